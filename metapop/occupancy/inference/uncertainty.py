"""Standard errors, intervals and draws of a fit's coefficients."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from metapop._core import exact, intervals, seeds
from metapop._core.aliases import Columns
from metapop._core.checks import Floats
from metapop.occupancy.inference.estimation import Optimum
from metapop.occupancy.inference.likelihood import expit
from metapop.occupancy.inference.search import inverse
from metapop.occupancy.inference.years import SPREAD_TERMS, Mixture
from metapop.occupancy.terms import Term, to_reported

LEVEL = 0.01  # of the test that years are alike
VAGUE = 5.0  # a standard error above this, in a logarithm, a logit or an exponent, says nothing
_WIDEST = 2.0  # the largest standard deviation with which a combination of coefficients is drawn
_DRAWS = 1_024
#: A missed source misleads the forecasts of all its neighbours at once, which the Fisher information ignores.
#: Above this share of missed populations, the errors come from leaving out whole surveys.
_MANY_MISSED = 0.25


class Summary(NamedTuple):
    """The fields of a fit that hold its estimates and their uncertainty."""

    estimates: dict[str, float]
    stderr: dict[str, float]
    interval: dict[str, tuple[float, float]]
    covariance: Floats
    errors: str
    years_alike: float | None
    undetermined: tuple[str, ...]


class Posterior(NamedTuple):
    """The terms that outlast the fit, with their coefficients and the draws of them."""

    terms: tuple[Term, ...]
    theta: Floats
    draws: Floats


def between_years(scores: Floats, informations: Floats) -> tuple[Floats, float]:
    """The covariance from leaving out each survey but the first in turn, and a test that years are alike.

    Each refit is one scoring step. The test is Rao's score test against separate parameters for each
    survey; the second value is its p-value.
    """
    from scipy.special import chdtrc

    used = np.flatnonzero(informations.any(axis=(1, 2)))
    whole = informations.sum(axis=0)
    shifts = np.array([inverse(whole - informations[t]) @ scores[t] for t in used if t])
    shifts -= shifts.mean(axis=0)
    statistic, degrees = 0.0, -len(whole)
    for t in used:
        values, vectors = np.linalg.eigh(informations[t])
        informed = values > 0.5  # the χ² law fails in directions that rest on almost no events
        statistic += ((scores[t] @ vectors)[informed] ** 2 / values[informed]).sum()
        degrees += informed.sum()
    alike = float(chdtrc(degrees, statistic)) if degrees > 0 else 1.0
    return shifts.T @ shifts * (len(shifts) - 1) / len(shifts), alike


def _observed(best: Optimum, expected: Floats) -> Floats:
    """The covariance from the curvature of an exact likelihood, unless that is flat in some direction."""
    if expected.diagonal().max() > VAGUE**2:
        return expected
    nudge, slopes = 1e-6, []
    for k in best.free:
        theta = best.theta.copy()
        theta[k] += nudge
        slopes.append((best.found.scores - best.likelihood(theta, best.free).scores).sum(axis=0) / nudge)
    curvature = (np.array(slopes) + np.transpose(slopes)) / 2 + best.prior.precision
    return inverse(curvature) if np.linalg.eigvalsh(curvature)[0] > VAGUE**-2 else expected


def _share_missed(best: Optimum) -> float:
    """The chance that a survey of a patch misses a population there, on average."""
    seen, visits = best.likelihood.design.surveys.values, best.likelihood.filter(best.theta)
    return float(np.mean([visits.missed(survey) for survey in range(len(seen))], where=~np.isnan(seen)))


def _year_errors(best: Optimum) -> tuple[Floats | None, float | None, int]:
    """The jackknife's covariance if it is chosen, the p-value that years are alike, and the pairs."""
    scores, informations = best.found.scores.copy(), best.found.informations.copy()
    scores[0] += best.prior.pull(best.theta[best.free])
    informations[0] += best.prior.precision
    pairs, asked = int(informations[1:].any(axis=(1, 2)).sum()), best.request.errors
    if asked == "years" and pairs < 3:
        raise ValueError(f"errors between years need at least 3 pairs of successive surveys, got {pairs}")
    if pairs < 2:
        return None, None, pairs
    varied, alike = between_years(scores, informations)
    # A factor for the year cannot be estimated without that year, and the exact model is left as it is.
    usable = best.request.spatial and (best.request.is_basic or varied.diagonal().max() < VAGUE**2)
    needed = alike < LEVEL or _share_missed(best) > _MANY_MISSED
    chosen = asked == "years" or (asked == "auto" and pairs >= 3 and needed and usable)
    return varied if chosen else None, alike, pairs


def _reported(
    link: str, value: float, error: float, ends: Floats
) -> tuple[float, float, tuple[float, float]]:
    """An estimate, its standard error and its interval, taken from the scale of the link to its own."""
    if link in ("positive", "root"):
        # Near 0 the variance grows with the value, as a count's does, so the interval leans upwards.
        half = (ends[1] - ends[0]) / 2
        lean = half * min(1.0, half / max(value, 1e-300)) / 2
        ends = np.maximum(ends + np.array([0, lean]), 0.0)
    points = np.array([value, *ends])
    with np.errstate(over="ignore"):
        if link == "log":
            points = np.exp(points)
            error *= points[0]
        elif link == "logit":
            points = np.where(np.isinf(points), points > 0, expit(points))
            error *= points[0] * (1 - points[0])
        elif link == "tanh":
            points = np.tanh(points)
            error *= 1 - points[0] ** 2
        elif link == "root":
            points = np.sqrt(points)
            error = min(error / (2 * points[0]), math.sqrt(error))
    return float(points[0]), float(error), (float(points[1]), float(points[2]))


def _yearly_chances(log_rates: Floats, step: float) -> Floats:
    """The logits of the chances of colonisation and of extinction in one step."""
    rates = np.exp(log_rates)
    chances = np.clip(-np.expm1(-rates.sum() * step) * rates / rates.sum(), 1e-300, 1 - 1e-15)
    return np.log(chances / (1 - chances))


def _draws(theta: Floats, covariances: Floats, means: Floats, seed: int) -> Floats:
    """A mirrored pair of draws about each of ``means``, from one covariance or from one for each."""
    values, vectors = np.linalg.eigh(covariances)
    count = values.shape[-1]
    z = exact.normal(seeds.keys(seed, np.arange(len(means) * count))).reshape(-1, count)
    shifts = (vectors @ (z * np.sqrt(np.clip(values, 0, _WIDEST**2)))[:, :, None])[:, :, 0]
    shifts = np.pad(shifts, ((0, 0), (0, len(theta) - count)))
    return np.stack([means + shifts, means - shifts], axis=1).reshape(-1, len(theta))


def summarize(best: Optimum, seed: int, confounded: tuple[str, ...] = ()) -> tuple[Summary, Posterior]:
    """``confounded`` names the terms that are known to be undetermined, whatever the information says."""
    count = len(best.likelihood.design.columns)  # all but the year effects
    terms, theta, free = (
        best.likelihood.design.terms[:count],
        best.theta[:count],
        best.free[best.free < count],
    )
    low, high = (ends[:count] for ends in best.bounds)
    mixture: Mixture | None = None
    if best.spread is None:
        covariance = inverse(best.found.informations.sum(axis=0) + best.prior.precision)
        covariance = covariance if best.request.spatial else _observed(best, covariance)
        varied, alike, pairs = _year_errors(best)
        drawn = covariance if varied is None else _at_least(varied, covariance)
        free_draws = _draws(theta[free], drawn, np.tile(theta[free], (_DRAWS // 2, 1)), seed)
    else:
        mixture, varied, alike, pairs = best.quadratic.mixture(best.spread), None, None, 0
        covariance, free = mixture.covariance(), np.append(free, count + np.arange(3))
        terms, theta = (*terms, *SPREAD_TERMS), np.append(theta, best.spread)
        low, high = np.append(low, [-np.inf] * 3), np.append(high, [np.inf] * 3)
        marks = (
            np.arange(_DRAWS // 2) * (math.sqrt(5) - 1) / 2 + 0.5
        ) % 1  # any run of these is evenly spread
        chosen = np.minimum(np.searchsorted(np.cumsum(mixture.weights), marks), len(mixture.weights) - 1)
        means = np.hstack([mixture.means, mixture.spreads])[chosen]
        free_draws = _draws(theta[free], mixture.covariances[chosen], means, seed)
    draws = np.tile(theta, (_DRAWS, 1))
    draws[:, free] = np.clip(free_draws, low[free], high[free])

    # Each row takes the coefficients to one that is reported.
    to_units, shown = to_reported(terms), [k for k in free if terms[k].kind != "auxiliary"]
    names, links = [terms[k].name for k in shown], [terms[k].link for k in shown]
    rows, values = to_units[shown], to_units[shown] @ theta
    if best.request.spatial:
        names, links, rows = (
            [*names, "threshold"],
            [*links, "log"],
            np.vstack([rows, to_units[1] - to_units[0]]),
        )
        values = rows @ theta
    else:
        chances = _yearly_chances(theta[:2], best.request.step)
        nudged = [_yearly_chances(theta[:2] + 1e-6 * unit, best.request.step) for unit in np.eye(2)]
        slopes = np.pad((nudged - chances).T / 1e-6, ((0, 0), (0, len(theta) - 2)))
        names, links = (
            [*names, "colonization_probability", "extinction_probability"],
            [*links, "logit", "logit"],
        )
        rows, values = np.vstack([rows, slopes]), np.append(values, chances)
    sizes, rows = np.abs(rows[:, free]).max(axis=1), rows[:, free]
    covariance = rows @ covariance @ rows.T
    half = intervals.Z95 * np.sqrt(np.abs(covariance.diagonal()))
    if varied is not None:
        varied = rows @ varied @ rows.T
        half = np.maximum(half, intervals.student(pairs - 1) * np.sqrt(np.abs(varied.diagonal())))
        covariance = _at_least(varied, covariance)
    errors, ends = np.sqrt(np.abs(covariance.diagonal())), np.column_stack([values - half, values + half])
    if mixture is not None:
        ends[len(shown) - 3 : len(shown)] = mixture.spread_intervals()

    found = {}
    for k, name in enumerate(names):
        # A rate's error grows with the exponents' when the unit of area is far from the patches' size.
        if errors[k] < VAGUE * sizes[k] and not name.startswith(confounded):
            found[name] = _reported(links[k], values[k], errors[k], ends[k])
        else:
            estimate, _, widest = _reported(links[k], values[k], 0.0, np.array([-np.inf, np.inf]))
            found[name] = (estimate, math.inf, widest)
    summary = Summary(
        estimates={name: parts[0] for name, parts in found.items()},
        stderr={name: parts[1] for name, parts in found.items()},
        interval={name: parts[2] for name, parts in found.items()},
        covariance=covariance[: len(shown), : len(shown)].copy(),
        errors="model" if varied is None else "years",
        years_alike=alike,
        undetermined=tuple(name for name, parts in found.items() if parts[1] == math.inf),
    )
    kept = [k for k, term in enumerate(terms) if term.kind != "auxiliary"]
    return summary, Posterior(tuple(terms[k] for k in kept), theta[kept], draws[:, kept])


def _at_least(covariance: Floats, other: Floats) -> Floats:
    """The first covariance, with no variance below the other's."""
    return covariance + np.diag(np.maximum(other.diagonal() - covariance.diagonal(), 0.0))


def redrawn(
    terms: tuple[Term, ...], theta: Floats, names: list[str], covariance: Floats, seed: int = 0
) -> Floats:
    """Draws of the coefficients, from the ``covariance`` of these parameters as they are reported."""
    free = [[term.name for term in terms].index(name) for name in names]
    back = np.linalg.inv(to_reported(terms)[np.ix_(free, free)])
    draws = np.tile(theta, (_DRAWS, 1))
    draws[:, free] = _draws(theta[free], back @ covariance @ back.T, draws[::2, free], seed)
    return draws


def parameter_table(
    estimates: dict[str, float], stderr: dict[str, float], interval: dict[str, tuple[float, float]]
) -> Columns:
    """One row for each parameter."""
    return {
        "parameter": list(estimates),
        "estimate": list(estimates.values()),
        "stderr": [stderr[name] for name in estimates],
        "low": [interval[name][0] for name in estimates],
        "high": [interval[name][1] for name in estimates],
    }
