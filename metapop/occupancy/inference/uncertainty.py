"""Standard errors and intervals of a fitted occupancy model."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from metapop._core import intervals
from metapop._core.checks import Floats, Ints
from metapop.occupancy.inference.likelihood import COLONIZATION, EXTINCTION, Evaluation, inverse, uncentring
from metapop.occupancy.rates import EXPONENTS

NAMES = ("colonization", "extinction", "scale", *EXPONENTS)
LEVEL = 0.01  # of the test that years are alike
_VAGUE = 5.0  # a standard error above this, in a logarithm or an exponent, says nothing


def between_years(found: Evaluation) -> tuple[Floats, float]:
    """The covariance from leaving out each pair of surveys in turn, and a test that years are alike.

    Each refit is one scoring step. The test is Rao's score test against separate parameters for each
    pair; the second value is its p-value.
    """
    from scipy.special import chdtrc

    used = np.flatnonzero(found.informations.any(axis=(1, 2)))
    whole = found.informations.sum(axis=0)
    shifts = np.array([inverse(whole - found.informations[t]) @ found.scores[t] for t in used])
    shifts -= shifts.mean(axis=0)
    statistic, degrees = 0.0, -len(whole)
    for t in used:
        values, vectors = np.linalg.eigh(found.informations[t])
        informed = values > 0.5  # the χ² law fails in directions that rest on almost no events
        statistic += ((found.scores[t] @ vectors)[informed] ** 2 / values[informed]).sum()
        degrees += informed.sum()
    alike = float(chdtrc(degrees, statistic)) if degrees > 0 else 1.0
    return shifts.T @ shifts * (len(used) - 1) / len(used), alike


def summarize(theta: Floats, free: Ints, found: Evaluation, log_area: float, errors: str) -> dict[str, Any]:
    """The fields of a fit that hold its estimates and their uncertainty. ``log_area`` is the mean."""
    # Each row takes the likelihood's parameters to one that is reported; the last gives log δ.
    to_units = uncentring(log_area)
    rows = np.vstack([to_units[free], to_units[EXTINCTION] - to_units[COLONIZATION]])
    names, values, rows = [*(NAMES[k] for k in free), "threshold"], rows @ theta, rows[:, free]
    covariance = rows @ inverse(found.informations.sum(axis=0)) @ rows.T
    half = intervals.Z95 * np.sqrt(np.abs(covariance.diagonal()))
    pairs = int(found.informations.any(axis=(1, 2)).sum())
    if errors == "years" and pairs < 3:
        raise ValueError(f"errors between years need at least 3 pairs of successive surveys, got {pairs}")
    varied, alike = between_years(found) if pairs > 1 else (None, None)
    if errors == "auto":
        errors = "years" if pairs >= 3 and alike is not None and alike < LEVEL else "model"
    if errors == "years" and varied is not None:
        varied = rows @ varied @ rows.T
        half = np.maximum(half, intervals.student(pairs - 1) * np.sqrt(np.abs(varied.diagonal())))
        covariance = varied + np.diag(np.maximum(covariance.diagonal() - varied.diagonal(), 0.0))

    estimates, stderr, interval = {}, {}, {}
    for k, name in enumerate(names):
        value, error, reach = values[k], math.sqrt(abs(covariance[k, k])), half[k]
        # A rate's error grows with the exponents' when the unit of area is far from the patches' size.
        if not error < _VAGUE * np.abs(rows[k]).max():
            error = reach = math.inf
        ends = np.array([value - reach, value + reach])
        if name not in EXPONENTS:
            with np.errstate(over="ignore"):
                value, error, ends = np.exp(value), np.exp(value) * error, np.exp(ends)
        estimates[name], stderr[name], interval[name] = float(value), float(error), tuple(ends.tolist())
    return {
        "estimates": estimates,
        "stderr": stderr,
        "interval": interval,
        "covariance": covariance[:-1, :-1].copy(),
        "errors": errors,
        "years_alike": alike,
        "undetermined": tuple(name for name in names if stderr[name] == math.inf),
    }
