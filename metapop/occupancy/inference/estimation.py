"""Finding the coefficients that make the surveys most likely, for one request after another."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from metapop._core.checks import Floats, Ints
from metapop._core.wording import option
from metapop.occupancy.inference import design as designs
from metapop.occupancy.inference import years
from metapop.occupancy.inference.likelihood import Evaluation, Likelihood, first_estimate
from metapop.occupancy.inference.neighbours import Neighbours
from metapop.occupancy.inference.request import Request
from metapop.occupancy.inference.search import Prior, maximize
from metapop.occupancy.rates import OccupancyRates
from metapop.occupancy.surveys import Surveys, transition_counts

_COLONIZATION, _EXTINCTION, _SCALE = range(3)  # the first of the `basic_terms`
_REACH = np.array([40, 20, 12])  # how far these logarithms may move from their start
_OVERRUN = 0.5  # in log scale: how far a search may outrun its links before they are found anew
_ROUNDS = 30  # of searches, between which the links and the spread of the years catch up


class Optimum(NamedTuple):
    """The end of a search."""

    request: Request
    likelihood: Likelihood
    theta: Floats
    free: Ints
    bounds: tuple[Floats, Floats]
    found: Evaluation
    prior: Prior  # without that of the year effects
    spread: Floats | None  # of the years
    converged: bool

    @property
    def coefficients(self) -> dict[str, float]:
        pairs = [*zip(self.likelihood.design.terms, self.theta, strict=True)]
        pairs += [] if self.spread is None else zip(years.SPREAD_TERMS, self.spread, strict=True)
        return {term.name: float(value) for term, value in pairs}

    @property
    def quadratic(self) -> years.Quadratic:
        x, (low, high) = self.theta[self.free], (ends[self.free] for ends in self.bounds)
        gradient = np.where((low < x) & (x < high), self.found.scores.sum(axis=0) + self.prior.pull(x), 0.0)
        information = self.found.informations.sum(axis=0) + self.prior.precision
        return years.Quadratic(x, gradient, information, len(self.likelihood.design.places(kind="year")) // 2)

    @property
    def precision(self) -> Floats:
        """Of all the free coefficients, given the spread of the years."""
        known = self.quadratic
        if self.spread is None:
            return known.information
        return known.information + years.year_precision(self.spread, known.steps, len(self.free))

    @property
    def is_conditional(self) -> bool:
        """Whether the log-likelihood is that given the first survey, whatever the effects."""
        return self.request.spatial and self.request.detection == 1

    @property
    def log_likelihood(self) -> float:
        total = float(self.found.log_likelihoods[int(self.is_conditional) :].sum())
        return total if self.spread is None else total + self.quadratic.laplace(self.spread)

    @property
    def parameters(self) -> int:
        """The number that AIC counts."""
        unscored = ("initial", "initial_loading") if self.is_conditional else ()
        terms = [self.likelihood.design.terms[k] for k in self.free]
        counted = sum(term.kind != "year" and term.acts_on not in unscored for term in terms)
        return counted + (0 if self.spread is None else len(self.spread))


def checked_counts(surveys: Surveys) -> Ints:
    """The `transition_counts`, which must show both kinds of change."""
    counts = transition_counts(surveys)
    if not counts.any():
        raise ValueError(
            "no patch was visited at two successive surveys: give all visits of a season one time"
        )
    if not (counts[0, 1] and counts[1, 0]):
        raise ValueError(
            "the surveys do not determine the rates: that needs colonisations and extinctions, at least one "
            f"of each, but they show {counts[0, 1]:,} and {counts[1, 0]:,}. One survey alone gives the "
            "threshold, or an incidence function"
        )
    return counts


class Estimator:
    """Fits of one set of surveys, which share their links."""

    def __init__(
        self, model: OccupancyRates, surveys: Surveys, request: Request, workers: int, *, exact: bool
    ) -> None:
        self.model, self.surveys, self.workers, self.exact = model, surveys, workers, exact
        self.counts = checked_counts(surveys)
        self.log_scale = math.log(getattr(model.kernel, "scale", 1.0))
        self.neighbours, self.first_sums = None, None
        if request.spatial:
            self.neighbours = Neighbours(model, surveys.values, exact=exact)
            if request.fit_scale:
                self.log_scale = self.neighbours.first_scale(self.log_scale)
            self.neighbours.cover(self.log_scale)
            areas = model.landscape.effective_areas
            self.first_sums = self.neighbours.sums(
                self.log_scale, (surveys.values[0] == 1) * np.sqrt(areas / areas.max())
            )
        self._rates: Floats | None = None

    def _first_rates(self, design: designs.Design, theta: Floats, request: Request) -> Floats:
        """Log rates that give about the numbers of changes seen."""
        seen, counts = self.surveys.values, self.counts
        logs = {
            term.name: theta[k] * design.columns[k][0]
            for k, term in enumerate(design.terms)
            if term.kind == "area"
        }
        powers = {name: np.exp(np.clip(values, -150, 150)) for name, values in logs.items()}
        pull = np.tile(powers["immigration_exponent"], (len(seen) - 1, 1))
        if self.neighbours is not None:
            unseen = first_estimate(seen[0], np.log(self.model.landscape.effective_areas))
            sent = np.where(np.isnan(seen[:-1]), unseen, seen[:-1]) * powers["emigration_exponent"]
            pull *= [self.neighbours.sums(self.log_scale, row) for row in sent]
        if not pull[(seen[:-1] == 0) & (seen[1:] == 1)].any():
            if "background" not in request.effects and request.detection == 1:
                raise ValueError(
                    "no colonised patch had an occupied one within the kernel's reach, so the model cannot "
                    "explain any colonisation: check the units of the scale and of the distances, or if no "
                    f"patch was occupied before them, allow arrivals from outside with "
                    f"{option('effects', ['background'])}"
                )
            pull += 1.0
        found, gaps = np.empty(2), np.diff(self.surveys.times)[:, None]
        for state, exposure in enumerate((pull, powers["extinction_exponent"])):
            at_risk = (seen[:-1] == state) & ~np.isnan(seen[1:])
            hazard = -math.log1p(-min(counts[state, 1 - state] / counts[state].sum(), 0.9))
            found[state] = math.log(hazard / (exposure * gaps)[at_risk].mean())
        return found

    def search(self, request: Request, start: Mapping[str, float] | None = None) -> Optimum:
        """The maximum for this request. ``start`` has coefficients by name, from an earlier search."""
        design, theta, free = designs.build(self.model, self.surveys, request, self.first_sums)
        if self._rates is None:
            self._rates = self._first_rates(design, theta, request)
        theta[:3] = *self._rates, self.log_scale
        low, high = np.array([(term.low, term.high) for term in design.terms]).T
        low[:3], high[:3] = theta[:3] - _REACH, theta[:3] + _REACH
        start, spread = start or {}, None
        theta[free] = np.clip(
            [start.get(design.terms[k].name, theta[k]) for k in free], low[free], high[free]
        )
        if "years" in request.effects:
            spread = np.array([start.get(term.name, first) for term, first in years.SPREAD_TERMS.items()])
        centres, precisions = designs.precisions(design)
        fixed = Prior(centres[free], np.diag(precisions[free]))
        likelihood, steps = Likelihood(design, self.neighbours, self.workers), sum(design.steps)
        tol = 1e-7 if spread is None and (self.exact or not request.spatial) else 1e-3
        found, settled = None, False
        for attempt in range(_ROUNDS):
            if (self.neighbours is not None and self.neighbours.cover(theta[_SCALE])) or found is None:
                found = likelihood(theta, free)
            ceiling, served = high.copy(), (-math.inf, math.inf)
            if self.neighbours is not None:
                served = (self.neighbours.shortest, self.neighbours.longest)
                ceiling[_SCALE] = min(high[_SCALE], served[1] + _OVERRUN)
            prior = fixed
            if spread is not None:
                prior = Prior(fixed.centre, fixed.precision + years.year_precision(spread, steps, len(free)))
            # The first search is rough if it may have to be repeated.
            rough = attempt == 0 and (spread is not None or served[1] < math.inf)
            theta, found, converged = maximize(
                likelihood, theta, found, free, (low, ceiling), prior, 3.0 if rough else tol
            )
            optimum = Optimum(request, likelihood, theta, free, (low, high), found, fixed, spread, converged)
            settled = not rough and served[0] <= theta[_SCALE] <= served[1]
            if spread is not None:
                before, spread = spread, optimum.quadratic.best_spread(spread)
                settled &= bool(np.abs(spread - before).max() < 0.03)
            if settled or not (converged or rough):
                break
        return optimum._replace(spread=spread, converged=converged and settled)
