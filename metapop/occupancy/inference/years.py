"""The spread of good and bad years.

Near its maximum the log-likelihood is quadratic in the coefficients, year effects included. They can then
all be integrated out in closed form, which leaves the likelihood of the two standard deviations and the
correlation (as in REML). With ten or twenty years that is far from normal, so it is sampled.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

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
_SAMPLES, _TAILS = 384, 4  # of the importance sample, and the degrees of freedom of its t distribution


def year_covariance(spread: Floats) -> Floats:
    """Of one step's effects on log C and log E."""
    sd, correlation = np.exp(spread[:2]), math.tanh(spread[2])
    return np.outer(sd, sd) * [[1, correlation], [correlation, 1]]


def year_precision(spread: Floats, steps: int, size: int) -> Floats:
    """The prior precision of ``size`` coefficients, of which the last are the effects of these steps."""
    found, block = np.zeros((size, size)), np.linalg.inv(year_covariance(spread))
    first = np.arange(size - 2 * steps, size, 2)
    for row, column in np.ndindex(2, 2):
        found[first + row, first + column] = block[row, column]
    return found


class Quadratic(NamedTuple):
    """The log-likelihood about the free coefficients ``x``, which end with two effects for each step."""

    x: Floats
    gradient: Floats
    information: Floats
    steps: int

    def given(self, spread: Floats) -> tuple[float, Floats, np.ndarray]:
        """The log posterior of a spread; and given it the coefficients' mean, and their precision's root."""
        from scipy.linalg import cho_solve

        size = len(self.x)
        prior = year_precision(spread, self.steps, size)
        ridge = _RIDGE + 1e-12 * self.information.diagonal()
        root = np.linalg.cholesky(self.information + prior + np.diag(ridge))
        pull = self.gradient - prior @ self.x
        shift = cho_solve((root, True), pull, check_finite=False)
        log_cosh = math.log(math.cosh(spread[2]))
        height = (pull @ shift - self.x @ prior @ self.x) / 2 - np.log(root.diagonal()).sum()
        height -= self.steps * (spread[0] + spread[1] - log_cosh)
        log_prior = (spread[:2] / 2 - np.exp(2 * spread[:2]) / (2 * _PRIOR_SD**2)).sum() - log_cosh
        return float(height + log_prior), self.x + shift, root

    def best_spread(self, start: Floats) -> Floats:
        """The mode of the posterior. On these scales it never lies at 0 or ±1 (Chung et al. 2013)."""
        from scipy.optimize import minimize

        base, bounds = self.given(start)[0], [(term.low, term.high) for term in SPREAD_TERMS]
        options = {"eps": 1e-5, "ftol": 1e-6, "gtol": 1e-3}
        return minimize(
            lambda s: base - self.given(s)[0], start, method="L-BFGS-B", bounds=bounds, options=options
        ).x  # type: ignore[call-overload]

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
            logs, means, covariances = [], [], []
            for spread in spreads:
                height, mean, factor = self.given(spread)
                logs.append(height)
                means.append(mean[:kept])
                covariances.append(_leading_covariance(factor, kept))
                pool.tick()
            weights = np.array(logs) + (_TAILS + 3) / 2 * np.log1p((z**2).sum(axis=1) / _TAILS)
            weights = np.exp(weights - weights.max())
            weights /= weights.sum()
            centre = weights @ spreads
            root = np.linalg.cholesky((spreads - centre).T * weights @ (spreads - centre) + 0.003 * np.eye(3))
        return Mixture(weights, spreads, np.array(means), np.array(covariances))


def _leading_covariance(root: np.ndarray, count: int) -> Floats:
    from scipy.linalg import solve_triangular

    half = solve_triangular(root, np.eye(len(root), count), lower=True, check_finite=False)
    return half.T @ half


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
