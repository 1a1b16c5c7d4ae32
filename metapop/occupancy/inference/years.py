"""The spread of good and bad years.

Near its maximum the log-likelihood is quadratic in the coefficients, year effects included. They can then
all be integrated out in closed form, which leaves the likelihood of the two standard deviations and the
correlation (as in REML). With ten or twenty years that is far from normal, so it is sampled.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from metapop._core import exact
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop.occupancy.terms import Term

#: With the values from which a search starts.
SPREAD_TERMS = {
    Term("colonization_year_sd", "colonization_sd", link="log", low=-5.0, high=1.5): -0.7,
    Term("extinction_year_sd", "extinction_sd", link="log", low=-5.0, high=1.5): -0.7,
    Term("year_correlation", "year_correlation", link="tanh", low=-3.0, high=3.0): 0.0,
}
#: Each standard deviation σ has the prior exp(−σ²/(2·1.5²))/√σ, and the correlation 1/√(1 − ρ²). With these
#: powers, the mode is about as often too high as too low.
_PRIOR_SD = 1.5
_RIDGE = 1e-6  # keeps a coefficient that the surveys do not determine from making the matrix singular
_NUDGE = 1e-5  # for the slopes of the posterior
_BATCH = 100_000  # entries of the matrices that are solved at once
_SAMPLES, _TAILS = 384, 4  # of the importance sample, and the degrees of freedom of its t distribution


def year_covariance(spread: Floats) -> Floats:
    """Of one step's effects on log C and log E."""
    sd, correlation = np.exp(spread[:2]), math.tanh(spread[2])
    return np.outer(sd, sd) * [[1, correlation], [correlation, 1]]


def _cosh_sinh(angle: Floats) -> tuple[Floats, Floats]:
    """1 and ρ, over √(1 − ρ²), for ρ = tanh(angle)."""
    grown = exact.exp(angle)
    return (grown + 1 / grown) / 2, (grown - 1 / grown) / 2


def year_precision(spread: Floats, steps: int, size: int) -> Floats:
    """The prior precision of ``size`` coefficients that end with the effects of these steps.

    With several spreads, one a row, there is a matrix for each.
    """
    gain, loss = np.exp(-spread[..., :1]), np.exp(-spread[..., 1:2])
    cosh, sinh = _cosh_sinh(spread[..., 2:])
    found, first = np.zeros((*spread.shape[:-1], size, size)), np.arange(size - 2 * steps, size, 2)
    found[..., first, first], found[..., first + 1, first + 1] = (gain * cosh) ** 2, (loss * cosh) ** 2
    found[..., first, first + 1] = found[..., first + 1, first] = -gain * loss * cosh * sinh
    return found


class Quadratic(NamedTuple):
    """The log-likelihood about the free coefficients ``x``, which end with two effects for each step."""

    x: Floats
    gradient: Floats
    information: Floats
    steps: int

    def given(self, spreads: Floats, kept: int = 0) -> tuple[Floats, Floats, Floats]:
        """For each spread: its log posterior, and the mean and covariance of the first coefficients."""
        size = len(self.x)
        prior = year_precision(spreads, self.steps, size)
        precision = prior + self.information + np.diag(_RIDGE + 1e-12 * self.information.diagonal())
        pull, units = self.gradient - prior @ self.x, np.tile(np.eye(size, kept), (len(spreads), 1, 1))
        solved = np.linalg.solve(precision, np.concatenate([pull[:, :, None], units], axis=2))
        shift, log_sds, log_cosh = solved[:, :, 0], spreads[:, :2], np.log(_cosh_sinh(spreads[:, 2])[0])
        heights = ((pull * shift).sum(axis=1) - prior @ self.x @ self.x - np.linalg.slogdet(precision)[1]) / 2
        heights -= self.steps * (log_sds.sum(axis=1) - log_cosh)
        log_priors = (log_sds / 2 - np.exp(2 * log_sds) / (2 * _PRIOR_SD**2)).sum(axis=1) - log_cosh
        pool.tick()
        return heights + log_priors, (self.x + shift)[:, :kept], solved[:, :kept, 1:]

    def best_spread(self, start: Floats) -> Floats:
        """The mode of the posterior. On these scales it never lies at 0 or ±1 (Chung et al. 2013)."""
        from scipy.optimize import minimize

        base, bounds = self.given(start[None])[0][0], [(term.low, term.high) for term in SPREAD_TERMS]

        def cost(spread: Floats) -> tuple[float, Floats]:
            costs = base - self.given(spread + _NUDGE * np.eye(4, 3, -1))[0]
            return costs[0], (costs[1:] - costs[0]) / _NUDGE

        return minimize(
            cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-6, "gtol": 1e-3}
        ).x

    def laplace(self, spread: Floats) -> float:
        """What integrating over the year effects adds to the log-likelihood at their maximum."""
        own, prior = (
            slice(len(self.x) - 2 * self.steps, None),
            year_precision(spread, self.steps, 2 * self.steps),
        )
        volume = np.linalg.slogdet(self.information[own, own] + prior)[1] - np.linalg.slogdet(prior)[1]
        return -float(self.x[own] @ prior @ self.x[own] + volume) / 2

    def mixture(self, best: Floats) -> Mixture:
        """The posterior of the spread and the other coefficients, by importance sampling about its mode."""
        generator, kept = np.random.default_rng(0), len(self.x) - 2 * self.steps
        low, high = np.array([(term.low, term.high) for term in SPREAD_TERMS]).T
        centre, root = best, np.diag([0.5, 0.5, 0.6])
        for count in (_SAMPLES // 3, _SAMPLES):  # the first round only finds a better proposal
            z = generator.standard_normal((count // 2, 3)) / np.sqrt(
                generator.chisquare(_TAILS, (count // 2, 1)) / _TAILS
            )
            z = np.vstack([np.zeros(3), z, -z])
            spreads = centre + z @ root.T
            inside = ((spreads >= low) & (spreads <= high)).all(axis=1)
            spreads, z = spreads[inside], z[inside]
            batches = pool.spans(len(spreads), max(1, _BATCH // len(self.x) ** 2))
            parts = zip(*(self.given(spreads[batch], kept) for batch in batches), strict=True)
            logs, means, covariances = map(np.concatenate, parts)
            weights = logs + (_TAILS + 3) / 2 * np.log1p((z**2).sum(axis=1) / _TAILS)
            weights = np.exp(weights - weights.max())
            weights /= weights.sum()
            centre = weights @ spreads
            root = np.linalg.cholesky((spreads - centre).T * weights @ (spreads - centre) + 0.003 * np.eye(3))
        return Mixture(weights, spreads, means, covariances)


class Mixture(NamedTuple):
    """Weighted spreads, and given each the normal distribution of the other coefficients."""

    weights: Floats
    spreads: Floats
    means: Floats
    covariances: Floats

    def covariance(self) -> Floats:
        """Of the other coefficients and then the spread."""
        points, count = np.hstack([self.means, self.spreads]), self.means.shape[1]
        points = points - self.weights @ points
        found = points.T * self.weights @ points
        found[:count, :count] += np.tensordot(self.weights, self.covariances, 1)
        return found

    def spread_intervals(self) -> Floats:
        """A row for each part of the spread: its central 95%."""
        found = []
        for values in self.spreads.T:
            order = np.argsort(values)
            below = np.cumsum(self.weights[order]) - self.weights[order] / 2
            found.append(np.interp([0.025, 0.975], below, values[order]))
        return np.array(found)
