"""Forecasts of each survey from the one before, scored against two baselines."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._core.result import Result, result
from metapop.occupancy.inference.likelihood import prepare
from metapop.occupancy.rates import OccupancyRates
from metapop.occupancy.surveys import Surveys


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
        Survey × patch, for every patch, visited or not.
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
    model: OccupancyRates
    surveys: Surveys

    @property
    def value(self) -> float:
        """The model's Brier score."""
        return self.brier

    def to_dict(self) -> dict[str, Any]:
        """One row for each survey."""
        counts = {"time": self.times, "patches": self.patches, "observed": self.observed}
        scores = dict(zip(("brier", "brier_last", "brier_constant"), self.scores.T, strict=True))
        return counts | {"expected": self.expected} | scores


def joined(old: Surveys, new: Surveys) -> Surveys:
    """Both sets of surveys, which must agree wherever both visited a patch at the same time."""
    times = np.union1d(old.times, new.times)
    a, b = np.full((2, len(times), len(old.ids)), np.nan)
    a[np.searchsorted(times, old.times)], b[np.searchsorted(times, new.times)] = old.values, new.values
    if (differ := a + b == 1).any():
        raise ValueError(
            f"these surveys contradict the fitted ones at time {times[differ.any(axis=1).argmax()]:g}: "
            "give later surveys their own times, with years= if they are a bare array"
        )
    unknown = np.union1d(old.unknown_ids, new.unknown_ids)
    return Surveys(values=np.fmax(a, b), times=times, ids=old.ids, unknown_ids=unknown)


def forecast(
    model: OccupancyRates,
    surveys: Surveys,
    fitted_until: float,
    rates: tuple[float, float],
    progress: bool | None,
) -> OccupancyForecast:
    """``rates`` holds the shares of empty patches colonised and of occupied ones lost."""
    with pool.job(None, "forecast", progress):
        likelihood, theta, _ = prepare(model, surveys, fit_scale=False)
        predicted = likelihood(theta, np.array([], dtype=np.int64)).predicted
    before, after, times = surveys.values[:-1], surveys.values[1:], surveys.times[1:]
    both = ~np.isnan(before + after)
    later = times > fitted_until
    chosen = both.any(axis=1) & (later if later.any() else True)
    if not chosen.any():
        raise ValueError(
            f"no patch was visited at both a survey after {fitted_until:g} and the one before it, so there "
            "is nothing to score"
        )
    before, after, both, predicted = before[chosen], after[chosen], both[chosen], predicted[chosen]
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
        model=model,
        surveys=surveys,
    )
