"""Intervals over the draws of the parameters, with the noise of the runs taken out."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import intervals
from metapop._core.checks import Floats, Ints


def _variances(values: Floats, draw: Ints) -> tuple[Floats, Floats]:
    """The variance of the expected value between draws, and that of the mean of all runs.

    The first is the usual estimate of a one-way analysis of variance. That can fall below 0 by chance, so
    it is bent smoothly up to half its own standard error there, as a prior that is flat in its root would.
    """
    _, which, sizes = np.unique(draw, return_inverse=True, return_counts=True)
    runs, draws = len(values), len(sizes)
    if draws == 1 or draws == runs:  # the two sources of variance cannot be told apart
        total = values.var(axis=0, ddof=1) if runs > 1 else np.full(values.shape[1:], np.inf)
        return total if draws > 1 else np.zeros_like(total), total / runs
    order, by_draw = np.argsort(which, kind="stable"), sizes.reshape(-1, *[1] * (values.ndim - 1))
    means = np.add.reduceat(values[order], np.cumsum(sizes) - sizes) / by_draw
    within = ((values - means[which]) ** 2).sum(axis=0) / (runs - draws)
    among = (by_draw * (means - values.mean(axis=0)) ** 2).sum(axis=0) / (draws - 1)
    each = (runs - (sizes**2).sum() / runs) / (draws - 1)
    between, error = (among - within) / each, within / each * np.sqrt(2 / (draws - 1) + 2 / (runs - draws))
    return (between + np.hypot(between, error)) / 2, among / runs


def mean_interval(values: ArrayLike, draw: Ints) -> tuple[Floats, Floats, Floats]:
    """The mean over the runs (the first axis), and the 95% interval of its expected value."""
    numbers = np.asarray(values, dtype=np.float64)
    mean, half = numbers.mean(axis=0), intervals.Z95 * np.sqrt(sum(_variances(numbers, draw)))
    return mean, mean - half, mean + half


def risk_error(lost: ArrayLike, draw: Ints) -> Floats:
    """The standard error of a risk that is due to the simulation alone."""
    return np.sqrt(_variances(np.asarray(lost, dtype=np.float64), draw)[1])


def risk_interval(lost: ArrayLike, draw: Ints) -> tuple[Floats, Floats, Floats]:
    """The share of the runs (the first axis) that are ``lost``, and the 95% interval of the true risk.

    The risk varies between draws of the parameters as a beta distribution with the variance found. The
    interval always holds Wilson's, which is the error of the simulation, and is all of it with one draw.
    """
    from scipy.special import betaincinv

    outcomes = np.asarray(lost, dtype=np.float64)
    risk, _, (low, high) = intervals.proportion(outcomes.sum(axis=0), len(outcomes))
    if (draw != draw[0]).any():
        mixed = (risk > 0) & (risk < 1)
        mean = np.where(mixed, risk, 0.5)
        share = np.clip(sum(_variances(outcomes, draw)) / (mean * (1 - mean)), 1e-9, 0.99)
        ends = [betaincinv(mean * (1 / share - 1), (1 - mean) * (1 / share - 1), q) for q in (0.025, 0.975)]
        ends = [np.round(end, 6) for end in ends]  # a tail of 1e-18 is the beta's, and not the surveys'
        low, high = (
            np.where(mixed, np.minimum(low, ends[0]), low),
            np.where(mixed, np.maximum(high, ends[1]), high),
        )
    return risk, np.asarray(low)[()], np.asarray(high)[()]
