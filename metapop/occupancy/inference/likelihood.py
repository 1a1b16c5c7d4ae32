"""The likelihood of repeated surveys under the stochastic occupancy model, and its maximum.

The parameters are, in this order: log c, log e, log scale, and the extinction, emigration and
immigration exponents. Areas are measured against their geometric mean, so that steps and bounds mean
the same in any unit.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from metapop._core import memory
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool
from metapop.habitat.kernels import kernel_values
from metapop.habitat.pairs import row_spans
from metapop.habitat.patches import geometry_of
from metapop.occupancy.rates import OccupancyRates
from metapop.occupancy.surveys import Surveys

COLONIZATION, EXTINCTION, SCALE, EX, EM, IM = range(6)
_FLOOR = 1e-280  # stands for the probability of a transition that the model rules out
_ROUNDS = 200
_DENSE = 400
_NUDGE = 1e-5  # in log scale, for the kernel's slope

#: Takes log scale, and gives the kernel between patches (source × target) and its slope in log scale.
Weights = Callable[[float], tuple[Floats, Floats | None]]


@dataclass(frozen=True)
class Evaluation:
    """One pass through the surveys. The first axis of each array is the pair of successive surveys."""

    log_likelihood: float
    scores: Floats
    informations: Floats
    predicted: Floats  # each patch's probability of being occupied at the later survey
    impossible: Bools  # transitions that were seen, but have no probability


def first_estimate(seen: Floats, log_areas: Floats) -> Floats:
    """The first survey, with each unvisited patch at a logistic regression of occupancy on log area."""
    visited = ~np.isnan(seen)
    design = np.column_stack([np.ones(len(seen)), log_areas / (log_areas.std() or 1.0)])
    known, ridge, slopes = design[visited], np.diag([0.2, 1.0]), np.zeros(2)
    for _ in range(0 if visited.all() else 50):
        p = 0.5 + 0.5 * np.tanh(known @ slopes / 2)
        gradient = known.T @ (seen[visited] - p) - ridge @ slopes
        if np.abs(gradient).max() < 1e-9:
            break
        slopes += np.clip(np.linalg.solve(known.T * (p * (1 - p)) @ known + ridge, gradient), -1, 1)
    return np.where(visited, seen, 0.5 + 0.5 * np.tanh(design @ slopes / 2))


class Likelihood:
    """Σ log P(state at a survey | the surveys before it), over patches visited at it and the one before.

    An unvisited patch counts as a source at the probability that the model gives it from the earlier
    surveys. That estimate depends on the parameters, and its slopes are carried forward with it.
    """

    def __init__(self, surveys: Floats, gaps: Floats, log_areas: Floats, weights: Weights) -> None:
        self.surveys, self.gaps, self.log_areas, self.weights = surveys, gaps, log_areas, weights
        self.visited = ~np.isnan(surveys)
        self.first = first_estimate(surveys[0], log_areas)

    def __call__(self, theta: Floats, free: Ints) -> Evaluation:
        """The value, with scores and Fisher information for the parameters listed in ``free``."""
        from scipy.sparse import csr_array

        a, (pairs, n) = self.log_areas, (len(self.gaps), len(self.log_areas))
        kernel, slope = self.weights(float(theta[SCALE]))
        logs = (theta[COLONIZATION] + theta[IM] * a, theta[EM] * a, theta[EXTINCTION] - theta[EX] * a)
        attract, emit, loss = np.exp(np.clip(logs, -150, 150))
        unit = np.eye(6)[free][:, :, None]
        d_attract = unit[:, COLONIZATION] + unit[:, IM] * a  # the slopes of the three logarithms
        d_emit = unit[:, EM] * a
        d_loss = unit[:, EXTINCTION] - unit[:, EX] * a

        x, dx = self.first, np.zeros((len(free), n))
        total, predicted, impossible = 0.0, np.empty((pairs, n)), np.zeros((pairs, n), dtype=bool)
        scores, informations = np.empty((pairs, len(free))), np.empty((pairs, len(free), len(free)))
        for t, gap in enumerate(self.gaps):
            sources = np.vstack([x, dx + x * d_emit]) * emit
            sources = csr_array(sources) if n > _DENSE else sources  # most patches were seen to be empty
            arriving = sources @ kernel * attract
            gain = arriving[0]
            d_gain = arriving[1:] + gain * d_attract
            if slope is not None:
                d_gain += unit[:, SCALE] * (sources[:1] @ slope * attract)
            rate = gain + loss
            kept, turned = np.exp(-rate * gap), -np.expm1(-rate * gap)
            up, down = gain / rate, loss / rate
            p, q = x * kept + turned * up, (1 - x) * kept + turned * down
            dp = kept * (dx + np.where(x > 0.5, 1 - x - down, up - x) * gap * (d_gain + loss * d_loss))
            dp += turned * down * (d_gain / rate - up * d_loss)

            both, outcome = self.visited[t] & self.visited[t + 1], self.surveys[t + 1]
            chance = np.where(outcome > 0, p, q)
            impossible[t] = both & (chance < _FLOOR)
            scored = both & (p >= _FLOOR) & (q >= _FLOOR)
            total += np.log(np.maximum(chance[both], _FLOOR)).sum()
            scores[t] = (dp[:, scored] / np.where(outcome > 0, p, -q)[scored]).sum(axis=1)
            whitened = dp[:, scored] / np.sqrt(p * q)[scored]
            informations[t] = whitened @ whitened.T
            predicted[t] = np.minimum(p, 1.0)
            x, dx = (
                np.where(self.visited[t + 1], outcome, predicted[t]),
                np.where(self.visited[t + 1], 0.0, dp),
            )
            pool.tick()
        total -= impossible.sum() * np.log(_FLOOR)
        return Evaluation(float(total), scores, informations, predicted, impossible)


def prepare(model: OccupancyRates, surveys: Surveys, *, fit_scale: bool) -> tuple[Likelihood, Floats, Floats]:
    """The likelihood, the model's own parameters, and the distances as source × target."""
    land, n = model.landscape, len(model.landscape)
    memory.require(
        8 * n * n * (2 + fit_scale),
        f"fitting {n:,} patches, with a dense matrix of their distances,",
        "fit one part of the landscape, from its networks() or select()",
    )
    apart = land.distances()
    apart = apart if geometry_of(land).symmetric else np.ascontiguousarray(apart.T)
    kernel, slope = np.empty((n, n)), np.empty((n, n)) if fit_scale else None

    @functools.lru_cache(maxsize=1)
    def weights(log_scale: float) -> tuple[Floats, Floats | None]:
        if slope is not None:
            wide, narrow = (model.kernel.replace(scale=math.exp(log_scale + h)) for h in (_NUDGE, -_NUDGE))
        for rows in row_spans(n, 16 * n):
            if slope is None:
                kernel[rows] = kernel_values(model.kernel, apart[rows])
            else:
                high, low = kernel_values(wide, apart[rows]), kernel_values(narrow, apart[rows])
                np.multiply(np.subtract(high, low, out=slope[rows]), 0.5 / _NUDGE, out=slope[rows])
                np.multiply(np.add(high, low, out=high), 0.5, out=kernel[rows])
            pool.tick()
        np.fill_diagonal(kernel, float(model.self_colonization))
        if slope is not None:
            np.fill_diagonal(slope, 0.0)
        return kernel, slope

    log_areas = np.log(land.effective_areas)
    own = np.log([model.colonization, model.extinction, getattr(model.kernel, "scale", 1.0)])
    theta = np.linalg.solve(uncentring(log_areas.mean()), np.append(own, model._exponents))
    likelihood = Likelihood(surveys.values, np.diff(surveys.times), log_areas - log_areas.mean(), weights)
    return likelihood, theta, apart


def uncentring(mean_log_area: float) -> Floats:
    """The matrix that takes the parameters here to those for areas in the landscape's own unit."""
    matrix = np.eye(6)
    matrix[COLONIZATION, [EM, IM]], matrix[EXTINCTION, EX] = -mean_log_area, mean_log_area
    return matrix


def inverse(information: Floats) -> Floats:
    """The inverse, with a huge but finite variance in directions that the data say nothing about."""
    values, vectors = np.linalg.eigh(information)
    return vectors / np.maximum(values, 1e-14 * max(values[-1], 1.0)) @ vectors.T


def _height(found: Evaluation) -> float:
    return found.log_likelihood + found.impossible.sum() * np.log(_FLOOR)


def maximize(
    likelihood: Likelihood, theta: Floats, free: Ints, low: Floats, high: Floats
) -> tuple[Floats, Evaluation, bool]:
    """Fisher scoring within bounds. Returns the parameters, their evaluation, and whether it converged.

    Where the model fits badly, the information is not the curvature and scoring crawls, so the last few
    steps correct it by BFGS updates.
    """
    here = likelihood(theta, free)
    history: list[tuple[Floats, Floats]] = []
    for _ in range(_ROUNDS):
        gradient, curvature = here.scores.sum(axis=0), here.informations.sum(axis=0)
        for moved, change in history[-3:]:
            pushed = curvature @ moved
            if min(moved @ change, moved @ pushed) > 1e-12:
                curvature += np.outer(change, change) / (moved @ change)
                curvature -= np.outer(pushed, pushed) / (moved @ pushed)
        loose = ~np.where(gradient > 0, theta[free] >= high[free], theta[free] <= low[free])
        if not loose.any():
            return theta, here, True
        curvature, step = curvature[np.ix_(loose, loose)], np.zeros(len(free))
        step[loose] = inverse(curvature) @ gradient[loose]
        promise = step @ gradient
        if promise < 1e-7:  # the squared distance from the maximum, in standard errors
            return theta, here, True
        radius, damping = 1.0, 1e-9 * np.abs(gradient).max()
        while True:
            while np.abs(step).max() > radius:
                damping *= 2
                step[loose] = inverse(curvature + damping * np.eye(loose.sum())) @ gradient[loose]
            trial = theta.copy()
            trial[free] = np.clip(theta[free] + step, low[free], high[free])
            there = likelihood(trial, free)
            if _height(there) > _height(here):
                break
            radius = np.abs(step).max() / 3
            if radius < 1e-7:
                return theta, here, promise < 1e-3
        history.append(((trial - theta)[free], gradient - there.scores.sum(axis=0)))
        if radius == 1.0 and np.abs(history[-1][0]).max() > 0.4:
            history.clear()  # a long step says little about the curvature at its end
        theta, here = trial, there
    return theta, here, False
