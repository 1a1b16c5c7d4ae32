"""Fitting the occupancy model to surveys by maximum likelihood."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from metapop._core import checks, intervals
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.result import Result, result
from metapop._core.value import evolve
from metapop.habitat.kernels import Exponential
from metapop.habitat.landscape import Landscape
from metapop.occupancy.inference import likelihood as ml
from metapop.occupancy.inference.forecast import OccupancyForecast, forecast, joined
from metapop.occupancy.inference.uncertainty import LEVEL, NAMES, summarize
from metapop.occupancy.rates import EXPONENT_RANGE, EXPONENTS, OccupancyRates
from metapop.occupancy.surveys import Surveys, gather

ERRORS = ("auto", "model", "years")
_REACH = np.array([40, 20, 12, 0, 0, 0])  # how far the logarithms may move from their start


@result
class OccupancyFit(Result):
    """The parameters that make the surveys most likely.

    Attributes
    ----------
    model : OccupancyModel or None
        Ready to simulate. None after a single survey, which gives the threshold only.
    threshold : float
        δ = e/c.
    estimates, stderr, interval : dict
        By name: each fitted parameter, and ``"threshold"``. Intervals are 95%, and are made on the
        logarithm of all but the exponents. What the surveys do not determine is named in ``undetermined``
        and has an infinite standard error.
    covariance : ndarray
        Of the fitted parameters in that order, on the scale of the intervals.
    errors : str
        ``"model"`` for errors from the Fisher information, or ``"years"`` when they also allow for years
        that differ; ``"networks"`` after a single survey.
    years_alike : float or None
        The p-value of a test that all pairs of surveys share the same parameters.
    log_likelihood, aic : float or None
    transitions, colonizations, extinctions : int
        How often a patch was visited at two successive surveys, and the changes seen.
    impossible : int
        The changes that the model rules out, such as colonisations with no source in reach. They are left
        out of the likelihood.
    converged : bool
    notes : tuple of str
        All that a reader of the numbers should be told.
    occupancy : ndarray
        Each patch at the last fitted survey: 0 or 1 if visited, or else its estimated probability. It serves
        as ``initial=`` of a simulation.
    surveys : Surveys
        As they were matched to the landscape, with those after ``until``, the last time fitted.
    """

    model: Any
    threshold: float
    estimates: dict[str, float]
    stderr: dict[str, float]
    interval: dict[str, tuple[float, float]]
    covariance: Floats
    errors: str
    converged: bool
    notes: tuple[str, ...]
    occupancy: Floats
    surveys: Surveys
    until: float
    undetermined: tuple[str, ...] = ()
    years_alike: float | None = None
    log_likelihood: float | None = None
    aic: float | None = None
    transitions: int = 0
    colonizations: int = 0
    extinctions: int = 0
    impossible: int = 0

    @property
    def unknown_ids(self) -> np.ndarray:
        """The surveyed patches that the landscape lacks."""
        return self.surveys.unknown_ids

    def to_dict(self) -> dict[str, Any]:
        """One row for each parameter."""
        names = list(self.estimates)
        columns = {"estimate": self.estimates, "stderr": self.stderr}
        table = {"parameter": names} | {
            key: [found[name] for name in names] for key, found in columns.items()
        }
        return table | {
            end: [self.interval[name][k] for name in names] for k, end in enumerate(("low", "high"))
        }

    def forecast(
        self, surveys: Any = None, *, years: Any = None, columns: Any = None, progress: bool | None = None
    ) -> OccupancyForecast:
        """Forecast each survey after the fitted ones from those before it, and score the forecasts.

        With no later survey, the fitted ones are scored, and the result says that they were not held out.

        Parameters
        ----------
        surveys, years, columns : optional
            Further surveys, as for `OccupancyModel.fit`. Those that ``until=`` held back need not be
            given again.
        """
        if self.model is None:
            raise ValueError("one survey gives the threshold only, not the rates that a forecast needs")
        known = self.surveys
        if surveys is not None:
            known = joined(known, gather(surveys, known.ids, years, columns))
        empty, occupied = _counts(_until(self.surveys, self.until))
        rates = (self.colonizations / int(empty.sum()), self.extinctions / int(occupied.sum()))
        return forecast(self.model, known, self.until, rates, progress)


def _until(surveys: Surveys, time: float) -> Surveys:
    early = surveys.times <= time
    if not early.any():
        raise ValueError(
            f"until must be at least {surveys.times[0]:g}, the time of the first survey, got {time:g}"
        )
    return evolve(surveys, values=surveys.values[early], times=surveys.times[early])


def _counts(surveys: Surveys) -> np.ndarray:
    """How often each state (row) was followed by each state (column)."""
    codes = (2 * surveys.values[:-1] + surveys.values[1:]).ravel()
    return np.bincount(codes[~np.isnan(codes)].astype(np.int64), minlength=4).reshape(2, 2)


def _free(exponents: Any, fit_scale: bool) -> list[int]:
    if isinstance(exponents, (bool, np.bool_)):
        exponents = EXPONENTS if exponents else ()
    if isinstance(exponents, str):
        exponents = [exponents]
    if not isinstance(exponents, (list, tuple, set)):
        raise TypeError(f"exponents must be True, False or a list of names, got {checks.brief(exponents)}")
    short = [name.removesuffix("_exponent") for name in EXPONENTS]
    asked = {checks.choice("exponents", str(name).removesuffix("_exponent"), short) for name in exponents}
    return [0, 1] + [ml.SCALE] * fit_scale + [ml.EX + k for k, name in enumerate(short) if name in asked]


def _start(
    likelihood: ml.Likelihood, theta: Floats, apart: Floats, fit_scale: bool, counts: np.ndarray
) -> None:
    """A scale from how far colonists came, and rates that give about the numbers of changes seen."""
    seen, a = likelihood.surveys, likelihood.log_areas
    gained = (seen[:-1] == 0) & (seen[1:] == 1)
    if fit_scale:
        jumps = np.concatenate(
            [apart[np.ix_(seen[t] != 0, new)].min(axis=0, initial=np.inf) for t, new in enumerate(gained)]
        )
        jumps = jumps[(jumps > 0) & (jumps < np.inf)]
        if jumps.size:
            theta[ml.SCALE] = np.clip(math.log(max(2 * jumps.mean(), jumps.max() / 20)), -200, 200)
    sources = np.where(np.isnan(seen[:-1]), likelihood.first, seen[:-1]) * np.exp(theta[ml.EM] * a)
    pull = sources @ likelihood.weights(float(theta[ml.SCALE]))[0] * np.exp(theta[ml.IM] * a)
    risk = np.broadcast_to(np.exp(-theta[ml.EX] * a), pull.shape)
    if not pull[gained].any():
        raise ValueError(
            "no colonised patch had an occupied one within the kernel's reach, so the model cannot explain "
            "any colonisation: check the units of the scale and of the distances"
        )
    for state, exposure in enumerate((pull, risk)):
        at_risk = (seen[:-1] == state) & ~np.isnan(seen[1:])
        hazard = -math.log1p(-min(counts[state, 1 - state] / counts[state].sum(), 0.9))
        theta[state] = math.log(hazard / (exposure * likelihood.gaps[:, None])[at_risk].mean())


def fit(
    cls: type[OccupancyRates],
    land: Landscape,
    surveys: Any,
    *,
    years: Any = None,
    columns: Any = None,
    until: float | None = None,
    kernel: Any = None,
    fit_scale: bool | None = None,
    exponents: Any = False,
    extinction_exponent: float = 1.0,
    emigration_exponent: float = 1.0,
    immigration_exponent: float = 0.0,
    self_colonization: bool = False,
    errors: str = "auto",
    link_distance: float | None = None,
    progress: bool | None = None,
) -> OccupancyFit:
    """Estimate both rates and the dispersal scale from repeated surveys, by maximum likelihood.

    The likelihood is that of `simulate`, with one step from each survey to the next, over the patches
    visited at both. As a source, an unvisited patch counts at its probability given the earlier surveys.
    A visit is taken never to miss the species. One survey gives the threshold only, and needs ``kernel``.

    Parameters
    ----------
    surveys
        An array of years × patches in the landscape's order, with NaN where not visited; a long table, as
        a dict of columns or a DataFrame; a DataFrame with a column for each patch ID; or the result of
        `read_series`. A count above 0 means occupied.
    years : array_like, optional
        The time of each row of an array: 0, 1, 2… by default. They need not be evenly spaced.
    columns : dict, optional
        A long table's headers for ``"patch"``, ``"year"`` and ``"occupied"``, if they are unusual.
    until : float, optional
        Fit only the surveys up to this time, and keep the rest for the result's ``forecast()``.
    kernel : DispersalKernel or function, optional
        The kernel's family and shape: exponential by default.
    fit_scale : bool, optional
        False holds the kernel's scale. By default it is fitted, unless the kernel is a plain function.
    exponents : bool or list of str
        Also fit all three area exponents, or some of ``"extinction"``, ``"emigration"`` and
        ``"immigration"``. The others stay as the next three arguments give them.
    errors : {"auto", "model", "years"}
        Standard errors from the Fisher information; or no smaller than those from leaving out one year at
        a time. ``"auto"`` takes the second if a test at the 1% level finds that years differ.
    link_distance : float, optional
        For one survey: average the threshold over the networks at this distance.
    """
    template = cls(
        land,
        Exponential(1.0) if kernel is None else kernel,
        colonization=1.0,
        extinction=1.0,
        extinction_exponent=extinction_exponent,
        emigration_exponent=emigration_exponent,
        immigration_exponent=immigration_exponent,
        self_colonization=self_colonization,
    )
    surveys, kernel_given = gather(surveys, land.ids, years, columns), kernel is not None
    errors = checks.choice("errors", errors, ERRORS)
    scaled = hasattr(template.kernel, "scale")
    fit_scale = scaled if fit_scale is None else checks.flag("fit_scale", fit_scale)
    if fit_scale and not scaled:
        raise ValueError("fit_scale needs a built-in kernel: a function of distance has no scale to fit")
    if not fit_scale and not kernel_given:
        raise ValueError("fit_scale=False needs kernel=, with the scale to hold")
    free = np.array(_free(exponents, fit_scale))
    used = surveys if until is None else _until(surveys, checks.number("until", until))
    notes = []
    if count := len(surveys.unknown_ids):
        shown = ", ".join(map(checks.brief, surveys.unknown_ids[:3])) + f" and {count - 3:,} more" * (
            count > 3
        )
        notes.append(f"Left out {count:,} surveyed patch{'es' * (count > 1)} not in the landscape: {shown}.")
    if len(used.times) > 1 and (count := np.isnan(used.values).all(axis=0).sum()):
        notes.append(
            f"Never visited, so counted only at their estimated occupancy: {count:,} of the patches."
        )
    if len(used.times) == 1:
        return _from_one_survey(template, surveys, kernel_given, link_distance, notes, progress)
    counts = _counts(used)
    if not counts.any():
        raise ValueError(
            "no patch was visited at two successive surveys: give all visits of a season one time"
        )
    if not (counts[0, 1] and counts[1, 0]):
        raise ValueError(
            "fitting the rates needs colonisations and extinctions, at least one of each, but the surveys "
            f"show {counts[0, 1]:,} and {counts[1, 0]:,}. One survey alone gives the threshold"
        )

    with pool.job(None, "fit", progress):
        likelihood, theta, apart = ml.prepare(template, used, fit_scale=fit_scale)
        _start(likelihood, theta, apart, fit_scale, counts)
        low, high = theta - _REACH, theta + _REACH
        low[ml.EX :], high[ml.EX :] = EXPONENT_RANGE
        theta, found, converged = ml.maximize(likelihood, theta, free, low, high)

    log_area = float(np.log(template.landscape.effective_areas).mean())
    summary = summarize(theta, free, found, log_area, errors)
    estimates, undetermined = summary["estimates"], summary["undetermined"]
    if (alike := summary["years_alike"]) is not None and alike < LEVEL:
        outcome = "allow for this" if summary["errors"] == "years" else "ignore this, and are too small"
        notes.append(f"Years differ more than the model expects. The standard errors {outcome}.")
    if undetermined:
        notes.append(
            f"The surveys do not determine: {', '.join(undetermined)}. Those estimates are arbitrary."
        )
    if stopped := [NAMES[k] for k in free if not low[k] < theta[k] < high[k]]:
        notes.append(f"At the limit of the range searched: {', '.join(stopped)}. Intervals are rough.")
    if min(counts[0, 1], counts[1, 0]) < 20:
        notes.append("With under 20 colonisations or extinctions, the intervals are rough.")
    if impossible := int(found.impossible.sum()):
        notes.append(
            f"Left out {impossible:,} of the changes, which the model rules out: no source is in reach."
        )
    if not converged:
        notes.append("The search for the maximum did not converge.")
    height = found.log_likelihood
    return OccupancyFit(
        model=template.replace(**{name: estimates[name] for name in estimates if name in NAMES}),
        threshold=estimates["threshold"],
        converged=bool(converged),
        notes=tuple(notes),
        occupancy=np.where(np.isnan(used.values[-1]), found.predicted[-1], used.values[-1]),
        surveys=surveys,
        until=float(used.times[-1]),
        log_likelihood=height,
        aic=2 * len(free) - 2 * height,
        transitions=int(counts.sum()),
        colonizations=int(counts[0, 1]),
        extinctions=int(counts[1, 0]),
        impossible=impossible,
        **summary,
    )


def _from_one_survey(
    template: OccupancyRates,
    surveys: Surveys,
    kernel_given: bool,
    link_distance: float | None,
    notes: list[str],
    progress: bool | None,
) -> OccupancyFit:
    if not kernel_given:
        raise ValueError(
            "one survey gives the threshold only, not the rates or the scale: give kernel= with a known "
            "scale, or at least two surveys"
        )
    seen, log_areas = surveys.values[0], np.log(template.landscape.effective_areas)
    capacity = template.capacity(progress=progress)
    found = capacity.estimate_threshold(seen, link_distance=link_distance, progress=progress)
    error, networks = math.inf if found.stderr is None else found.stderr, int(found.used.sum())
    half = intervals.student(networks - 1) * error
    if found.reason:
        notes.append(f"The estimate is unreliable: {found.reason}.")
    if found.stderr is None:
        notes.append("It rests on one network, so it has no standard error: give a link distance for more.")
    notes.append("One survey gives the threshold only, if occupancy is steady: the rates need a second.")
    return OccupancyFit(
        model=None,
        threshold=found.value,
        estimates={"threshold": found.value},
        stderr={"threshold": error},
        interval={"threshold": (max(0.0, found.value - half), found.value + half)},
        covariance=np.empty((0, 0)),
        errors="networks",
        converged=capacity.converged,
        notes=tuple(notes),
        occupancy=ml.first_estimate(seen, log_areas - log_areas.mean()),
        surveys=surveys,
        until=float(surveys.times[0]),
        undetermined=NAMES[:3],
    )
