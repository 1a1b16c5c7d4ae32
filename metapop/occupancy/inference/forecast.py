"""Forecasts of each survey from the one before, scored against two baselines."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from metapop._core import exact, seeds
from metapop._core.aliases import Columns
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool
from metapop._core.parallel.blas import one_blas_thread
from metapop._core.result import Result, result
from metapop.occupancy.inference.design import of_species, year_terms
from metapop.occupancy.inference.likelihood import Evaluation, Likelihood
from metapop.occupancy.inference.neighbours import Neighbours
from metapop.occupancy.inference.search import Prior, maximize
from metapop.occupancy.inference.years import SPREAD_TERMS, year_covariance, year_precision
from metapop.occupancy.rates import OccupancyRates
from metapop.occupancy.species import Species
from metapop.occupancy.surveys import Surveys, transition_counts, up_to
from metapop.occupancy.terms import basic_terms, value_of

_POSSIBLE = 16  # years over which a forecast is averaged


@result
class OccupancyForecast(Result):
    """Each survey forecast from the earlier ones, with the parameters held at their fitted values.

    A Brier score is the mean of (forecast − outcome)², so lower is better. All three scores use the same
    patches: those visited at both the survey and the one before.

    Attributes
    ----------
    brier, brier_last, brier_constant : float
        Over all forecasts: the model; "as last year"; and constant transition rates, which gives every empty
        patch one chance of colonisation and every occupied one a chance of loss, from the fitted surveys.
    times : ndarray
        The surveys forecast.
    probabilities : ndarray
        Survey × patch, for every patch, visited or not: the chance of finding the species at the visits
        that were made, or where there were none, of its being there.
    patches, observed, expected : ndarray
        For each survey: the patches scored, how many were occupied, and how many the model expected.
    scores : ndarray
        Survey × 3: the three Brier scores of each survey.
    held_out : bool
        Whether these surveys all come after those that were fitted.
    """

    brier: float
    brier_last: float
    brier_constant: float
    held_out: bool
    times: Floats
    probabilities: Floats
    patches: Ints
    observed: Ints
    expected: Floats
    scores: Floats
    model: OccupancyRates | None
    surveys: Surveys

    @property
    def value(self) -> float:
        """The model's Brier score."""
        return self.brier

    def to_dict(self) -> Columns:
        """One row for each survey."""
        counts = {"time": self.times, "patches": self.patches, "observed": self.observed}
        scores = dict(zip(("brier", "brier_last", "brier_constant"), self.scores.T, strict=True))
        return counts | {"expected": self.expected} | scores


def _predictions(species: Species, surveys: Surveys, wanted: Bools, workers: int) -> Floats:
    """For each ``wanted`` survey but the first, the chance of finding the species, from the earlier ones.

    The effects of a year are unknown when it is forecast, so the forecast averages over them. Afterwards
    they are estimated, so that a bad year is not blamed on the patches.
    """
    design, theta = of_species(species, surveys)
    neighbours = None
    if species.spatial:
        # The links are those of the fit, so that not even they depend on later surveys.
        fitted = up_to(surveys, max(surveys.times[0], species.until or 0.0)).values
        neighbours = Neighbours(
            species.model, fitted, exact=len(species.terms) == len(basic_terms(species.model))
        )
        neighbours.cover(float(value_of(species.terms, species.theta, "scale")))
    if varied := species.has("colonization_sd"):
        spread = np.array([value_of(species.terms, species.theta, term.acts_on) for term in SPREAD_TERMS])
        design = dataclasses.replace(design, terms=(*design.terms, *year_terms(sum(design.steps))))
        theta = np.append(theta, np.zeros(2 * sum(design.steps)))
    likelihood = Likelihood(design, neighbours, workers)
    running = likelihood.filter(theta)
    running.start()
    running.observe(0, likelihood.scored[0])
    found, ends = [], len(design.columns) + 2 * np.cumsum([0, *design.steps])
    for survey in range(1, len(surveys.times)):
        if varied:
            own, before = np.arange(ends[survey - 1], ends[survey]), running.state.copy()
            if wanted[survey - 1]:
                occupied = []
                for effects in _possible_years(spread, len(own) // 2):
                    theta[own] = effects  # the filter reads this same array
                    running.advance(survey)
                    occupied.append(running.state[:, :, 0].sum(axis=1))
                    running.state[:] = before
            theta[own] = _likeliest_years(likelihood, theta, own, spread, survey, before)
        running.advance(survey)
        if wanted[survey - 1]:
            chance = np.mean(occupied, axis=0) if varied else running.state[:, :, 0].sum(axis=1)
            missed = np.where(np.isnan(surveys.values[survey]), 0.0, running.missed(survey))
            found.append(np.minimum(chance, 1.0) * (1 - missed))
        running.observe(survey, likelihood.scored[survey])
    return np.array(found)


def _possible_years(spread: Floats, steps: int) -> Floats:
    """Rows of effects for some steps, mirrored, and with exactly the covariance of the years."""
    count = max(_POSSIBLE // 2, 2 * steps)
    z = exact.normal(seeds.keys(0, np.arange(count * 2 * steps))).reshape(count, 2 * steps)
    z = np.linalg.qr(z)[0] * math.sqrt(count)
    effects = (z.reshape(count, steps, 2) @ np.linalg.cholesky(year_covariance(spread)).T).reshape(count, -1)
    return np.vstack([effects, -effects])


def _likeliest_years(
    likelihood: Likelihood, theta: Floats, own: Ints, spread: Floats, survey: int, before: Floats
) -> Floats:
    """The effects of the steps that lead to this survey, from the state ``before`` them."""

    def evaluate(trial: Floats, free: Ints) -> Evaluation:
        running = likelihood.filter(trial, free)
        running.state[:] = before
        running.advance(survey)
        total, score, information, impossible = running.observe(survey, likelihood.scored[survey])
        return Evaluation(np.array([total]), score[None], information[None], impossible)

    start, limit = theta.copy(), np.full(len(theta), 12.0)
    start[own] = 0.0
    prior = Prior(np.zeros(len(own)), year_precision(spread, len(own) // 2, len(own)))
    return maximize(evaluate, start, evaluate(start, own), own, (-limit, limit), prior, 0.1)[0][own]


def forecast(
    species: Species, surveys: Surveys, fitted: Surveys, workers: int | None, progress: bool | None
) -> OccupancyForecast:
    """Score the ``surveys`` after the ``fitted`` ones, or if there are none, those."""
    counts, fitted_until = transition_counts(fitted), fitted.times[-1]
    rates = counts[0, 1] / counts[0].sum(), counts[1, 0] / counts[1].sum()
    before, after, times = surveys.values[:-1], surveys.values[1:], surveys.times[1:]
    both = ~np.isnan(before + after)
    later = times > fitted_until
    chosen = both.any(axis=1) & (later if later.any() else True)
    if not chosen.any():
        raise ValueError(
            f"no patch was visited at both a survey after {fitted_until:g} and the one before it, so there "
            "is nothing to score"
        )
    with pool.job(None, "forecast", progress), one_blas_thread():
        predicted = _predictions(species, surveys, np.asarray(chosen), pool.worker_count(workers))
    before, after, both = before[chosen], after[chosen], both[chosen]
    guesses = (predicted, before, np.where(before > 0, 1 - rates[1], rates[0]))
    squares = np.column_stack([((guess - after) ** 2).sum(axis=1, where=both) for guess in guesses])
    patches = both.sum(axis=1)
    brier, last, constant = (math.fsum(column) / int(patches.sum()) for column in squares.T)
    return OccupancyForecast(
        brier=brier,
        brier_last=last,
        brier_constant=constant,
        held_out=bool(later.any()),
        times=times[chosen],
        probabilities=predicted,
        patches=patches,
        observed=(both & (after > 0)).sum(axis=1),
        expected=predicted.sum(axis=1, where=both),
        scores=squares / patches[:, None],
        model=species.model if species.spatial else None,
        surveys=surveys,
    )
