"""Climbing to the maximum of a likelihood, within bounds and under a normal prior."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from metapop._core.checks import Floats, Ints
from metapop.occupancy.inference.likelihood import Evaluation

_ROUNDS = 200


class Prior(NamedTuple):
    """Of the free coefficients. A precision of 0 is no prior."""

    centre: Floats
    precision: Floats  # a matrix

    def penalty(self, x: Floats) -> float:
        return float((x - self.centre) @ self.precision @ (x - self.centre) / 2)

    def pull(self, x: Floats) -> Floats:
        return self.precision @ (self.centre - x)


def inverse(information: Floats) -> Floats:
    """The inverse, with a huge but finite variance in directions that the data say nothing about."""
    values, vectors = np.linalg.eigh(information)
    return vectors / np.maximum(values, 1e-14 * max(values[-1], 1.0)) @ vectors.T


def maximize(
    likelihood: Callable[[Floats, Ints], Evaluation],
    theta: Floats,
    here: Evaluation,
    free: Ints,
    bounds: tuple[Floats, Floats],
    prior: Prior,
    tol: float,
) -> tuple[Floats, Evaluation, bool]:
    """Fisher scoring from ``theta``, whose evaluation is ``here``. Also returns whether it converged.

    It ends once the squared distance from the maximum, in standard errors, is under ``tol``. Where the model
    fits badly, the information is not the curvature and scoring crawls, so the last few steps correct it by
    BFGS updates.
    """
    low, high = bounds[0][free], bounds[1][free]
    history: list[tuple[Floats, Floats]] = []
    for _ in range(_ROUNDS):
        x, slope = theta[free], here.scores.sum(axis=0)
        gradient, curvature = slope + prior.pull(x), here.informations.sum(axis=0) + prior.precision
        for moved, change in history[-3:]:
            pushed = curvature @ moved
            if min(moved @ change, moved @ pushed) > 1e-12:
                curvature += np.outer(change, change) / (moved @ change)
                curvature -= np.outer(pushed, pushed) / (moved @ pushed)
        held = np.where(gradient > 0, x >= high, x <= low)
        step = _step(curvature, gradient, held, x <= low, x >= high, 0.0)
        promise = step @ gradient
        if promise < tol:
            return theta, here, True
        radius, damping = 1.0, 1e-9 * np.abs(gradient).max()
        while True:
            while np.abs(step).max() > radius:
                damping *= 2
                step = _step(curvature, gradient, held, x <= low, x >= high, damping)
            trial = theta.copy()
            trial[free] = np.clip(x + step, low, high)
            there = likelihood(trial, free)
            if there.height - prior.penalty(trial[free]) > here.height - prior.penalty(x):
                break
            radius = np.abs(step).max() / 3
            if radius < 1e-7:
                return theta, here, promise < max(1e-3, 10 * tol)
        moved = trial[free] - x
        history.append((moved, slope - there.scores.sum(axis=0) + prior.precision @ moved))
        if radius == 1.0 and np.abs(moved).max() > 0.4:
            history.clear()  # a long step says little about the curvature at its end
        theta, here = trial, there
    return theta, here, False


def _step(
    curvature: Floats,
    gradient: Floats,
    held: np.ndarray,
    lowest: np.ndarray,
    highest: np.ndarray,
    damping: float,
) -> Floats:
    """Newton's step, without those coefficients that it would take through the bound where they stand."""
    step = np.zeros(len(gradient))
    while not held.all():
        loose = ~held
        step[loose] = (
            inverse(curvature[np.ix_(loose, loose)] + damping * np.eye(loose.sum())) @ gradient[loose]
        )
        if not (blocked := np.where(step > 0, highest, lowest & (step < 0))).any():
            break
        held, step = held | blocked, np.zeros(len(gradient))
    return step
