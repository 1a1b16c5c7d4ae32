"""The recommended fit: try each term in turn, and keep those that the surveys support."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, seeds
from metapop._core.aliases import Seed
from metapop._core.parallel import pool
from metapop._core.parallel.blas import one_blas_thread
from metapop._core.value import evolve
from metapop._core.wording import figure, option
from metapop.habitat import pairs
from metapop.habitat.capacity.solution import EXPONENTS
from metapop.habitat.kernels import Exponential, KernelLike
from metapop.habitat.landscape import Landscape
from metapop.occupancy.incidence import IncidenceFit, from_last_survey
from metapop.occupancy.inference import request as requests
from metapop.occupancy.inference.conclusion import has_repeats, visits_disagree
from metapop.occupancy.inference.estimation import Estimator, Optimum
from metapop.occupancy.inference.fit import matched, result_of, scale_is_fitted, survey_notes
from metapop.occupancy.inference.request import Names, Request
from metapop.occupancy.inference.results import OccupancyFit, TermComparison
from metapop.occupancy.inference.search import inverse
from metapop.occupancy.inference.uncertainty import VAGUE
from metapop.occupancy.model import OccupancyModel
from metapop.occupancy.survey_forms import SurveysLike
from metapop.occupancy.surveys import Surveys, transition_counts, up_to

LEVEL = 0.005  # of each test, so that with about ten terms a false one is kept in under one fit in twenty
_SURVEYS = 4  # that year effects and patch effects need
_CHANGES = 5  # colonisations, and extinctions, that any further term needs


class _Candidate(NamedTuple):
    """A term to try: some entries of one field of a `Request`."""

    name: str
    field: Literal["exponents", "effects", "covariates"]
    entries: tuple

    def added(self, request: Request) -> Request:
        return request._replace(**{self.field: getattr(request, self.field) + self.entries})

    def removed(self, request: Request) -> Request:
        left = tuple(entry for entry in getattr(request, self.field) if entry not in self.entries)
        return request._replace(**{self.field: left})  # type: ignore[arg-type]


class _Trial(NamedTuple):
    gain: float
    parameters: int
    p_value: float
    names: frozenset[str]  # of the coefficients that it added


def fit_species(
    land: Landscape | None,
    surveys: SurveysLike,
    *,
    covariates: Names | Mapping[str, Names] = (),
    factors: Names = (),
    years: ArrayLike | None = None,
    columns: Mapping[str, str] | None = None,
    until: float | None = None,
    kernel: KernelLike | None = None,
    fit_scale: bool | None = None,
    detection: float | Literal["fit"] | None = None,
    step: float = 1.0,
    minimum_area: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> OccupancyFit | IncidenceFit:
    """The recommended fit: the occupancy model with the terms that the surveys support.

    It tries in turn the area exponents, good and bad years, each covariate, arrivals from outside, lasting
    patch effects and the rescue effect. A term is kept if a likelihood-ratio test passes at the 0.5% level,
    and dropped again if later ones make it needless. The result's ``comparison`` shows what each earned, and
    its ``checks`` how well the model forecasts surveys that were held out.

    With few surveys it tries fewer terms, and with one it fits the incidence function; its notes say so.
    The other arguments are those of `OccupancyModel.fit`.

    Parameters
    ----------
    land : Landscape or None
        None gives the model without space.
    covariates : list of str, or dict
        Columns of either table. Each is tried on colonisation, on extinction and, if that is fitted, on
        detection. A dict, as for `OccupancyModel.fit`, says where to try each.
    detection : float or "fit", optional
        By default it is fitted if repeat visits ever disagree, and is otherwise 1.
    kernel, fit_scale : optional
        With one survey, the scale of a kernel that is given is held, unless ``fit_scale`` is True.
    minimum_area : float, optional
        For one survey, as in `fit_incidence`.

    Examples
    --------
    >>> land = mp.Landscape.random(150, size=12.0, rng=1)
    >>> truth = mp.OccupancyModel(land, mp.Exponential(1.0), colonization=0.15, extinction=0.3)
    >>> runs = truth.simulate(12, burn_in=10, regional_sd=0.8, regional_scale=np.inf, rng=1)
    >>> mp.fit_species(land, runs.states, rng=1).effects
    ('years',)
    """
    placed = requests.checked_covariates(covariates) if isinstance(covariates, Mapping) else None
    wanted = requests.names("covariates", covariates if placed is None else [name for _, name in placed])
    spatial, seed = land is not None, 0 if rng is None else seeds.resolve(rng)
    land, known = matched(land, surveys, years, columns, wanted, spatial=spatial, repeats=True)
    used = known if until is None else up_to(known, checks.number("until", until))
    template = OccupancyModel(
        land, Exponential(1.0) if kernel is None else kernel, colonization=1, extinction=1
    )
    if detection is None:
        detection = "fit" if visits_disagree(used) else 1.0
    base = Request(
        fit_scale=spatial and scale_is_fitted(template, kernel is not None, fit_scale),
        detection=requests.checked_detection(detection),
        factors=requests.names("factors", factors),
        step=checks.number("step", step, minimum=1e-30, maximum=1e30),
        spatial=spatial,
    )
    if placed is None:
        targets = ("colonization", "extinction", "detection")[: 3 if base.detection is None else 2]
        placed = tuple((target, name) for name in wanted for target in targets)
    requests.verified(base._replace(covariates=placed))
    base = base._replace(first_covariates=tuple({name: None for at, name in placed if at != "detection"}))
    counts, notes = transition_counts(used), survey_notes(used)
    with pool.job(None, "fit", progress), one_blas_thread():
        if spatial and not (counts[0, 1] and counts[1, 0]):
            unused = bool(placed) or base.detection != 1
            return _by_incidence(
                template, used, minimum_area, unused, find_scale=kernel is None or fit_scale is True
            )
        if minimum_area is not None:
            notes.append(f"{option('minimum_area')} has no effect, as the surveys show the rates.")
        if not spatial and kernel is not None:
            notes.append("Without space, the kernel has no effect.")
        if base.detection == 1 and not has_repeats(used):
            notes.append("With one visit a survey, each is taken never to miss the species.")
        colonised = ((used.values[:-1] == 0) & (used.values[1:] == 1)).any(axis=1)
        if spatial and (used.values[:-1][colonised] == 0).all():
            base = base._replace(effects=("background",))
            notes.append(
                "No patch was occupied before any colonisation, so arrivals from outside were included."
            )
        estimator = Estimator(template, used, base, pool.worker_count(workers), exact=False)
        best, comparison = _select(estimator, base, _candidates(estimator, base, placed, notes), notes)
        fit = evolve(result_of(best, known, notes, seed), comparison=comparison)
        del estimator, best  # their links would double the memory that the checks need
        return checked_if_possible(fit, seed, workers=workers)


def checked_if_possible(
    fit: OccupancyFit, seed: int, *, workers: int | None, progress: bool | None = None
) -> OccupancyFit:
    """The fit with its checks, or with a note that says why it has none."""
    try:
        return fit.with_checks(rng=seed, workers=workers, progress=progress)
    except ValueError as error:
        return evolve(fit, notes=(*fit.notes, f"The model was not checked on surveys held out: {error}."))


def _candidates(
    estimator: Estimator, base: Request, covariates: tuple[tuple[str, str], ...], notes: list[str]
) -> list[_Candidate]:
    """The terms that these surveys could show, in the order to try them."""
    if min(estimator.counts[0, 1], estimator.counts[1, 0]) < _CHANGES:
        notes.append(
            f"With under {_CHANGES} colonisations or extinctions, only the simplest model was fitted: the "
            "paper's area exponents, no covariates, and all years alike."
        )
        return []
    found = []
    if np.ptp(estimator.model.landscape.effective_areas):
        found.append(_Candidate("area exponents", "exponents", EXPONENTS))
    effects = ["years", "background", "patches", "rescue"] if base.spatial else ["years", "patches"]
    if len(estimator.surveys.times) < _SURVEYS:
        effects = [name for name in effects if name not in ("years", "patches")]
        notes.append(
            f"With under {_SURVEYS} surveys, a simpler model was fitted, without good and bad years or "
            "lasting patch effects. If years differ, risks are higher and less certain than it shows."
        )
    tried = [_Candidate(name, "effects", (name,)) for name in effects if name not in base.effects]
    # Years come before the covariates, which could otherwise take the credit for a good year.
    first = 1 if "years" in effects else 0
    return [
        *found,
        *tried[:first],
        *(_Candidate(":".join(pair), "covariates", (pair,)) for pair in covariates),
        *tried[first:],
    ]


def _wald(best: Optimum, names: frozenset[str]) -> tuple[float, bool]:
    """The p-value that these coefficients are at their usual values, and whether they are determined."""
    from scipy.special import chdtrc

    terms = best.likelihood.design.terms
    own = np.flatnonzero([terms[k].name in names for k in best.free])
    covariance = inverse(best.precision)[np.ix_(own, own)]
    usual = dict(zip(EXPONENTS, best.likelihood.design.model._exponents, strict=True))
    shifts = np.array([best.theta[k] - usual.get(terms[k].name, 0.0) for k in best.free[own]])
    p_value = float(chdtrc(len(own), shifts @ inverse(covariance) @ shifts))
    return p_value, bool(covariance.diagonal().max() < VAGUE**2)


def _trial(candidate: _Candidate, without: Optimum, with_it: Optimum) -> _Trial:
    from scipy.special import chdtrc

    def names(best: Optimum) -> set[str]:
        terms = [best.likelihood.design.terms[k] for k in best.free]
        return {term.name for term in terms if term.kind not in ("year", "auxiliary")}

    gain = max(0.0, with_it.log_likelihood - without.log_likelihood)
    added = frozenset(names(with_it) - names(without))
    parameters = len(added) or with_it.parameters - without.parameters
    p_value = float(chdtrc(parameters, 2 * gain))
    if with_it.found.impossible < without.found.impossible:
        p_value = 0.0  # it explains changes that were ruled out, and so left out of the likelihood
    elif candidate.name == "patches":
        # This term brings a better model of the first survey, which alone must not earn it its place.
        p_value = max(p_value / 2, _wald(with_it, added)[0] / 10)
    elif candidate.field == "effects":
        p_value /= 2  # none of these can be negative, so half of the time chance earns them nothing
    return _Trial(gain, parameters, p_value, added)


def _select(
    estimator: Estimator, base: Request, candidates: list[_Candidate], notes: list[str]
) -> tuple[Optimum, TermComparison]:
    best, trials = estimator.search(base), {}
    for candidate in candidates:
        richer = estimator.search(candidate.added(best.request), best.coefficients)
        trials[candidate] = trial = _trial(candidate, best, richer)
        if trial.p_value < LEVEL:
            best = richer
        elif candidate.field == "covariates" and not _wald(richer, trial.names)[1]:
            notes.append(
                f"The surveys do not determine {candidate.name}: it is constant, or follows from other terms."
            )
    for candidate in [candidate for candidate, trial in trials.items() if trial.p_value < LEVEL][:-1]:
        if trials[candidate].names and _wald(best, trials[candidate].names)[0] > LEVEL / 5:
            simpler = estimator.search(candidate.removed(best.request), best.coefficients)
            trials[candidate] = _trial(candidate, simpler, best)
            best = best if trials[candidate].p_value < LEVEL else simpler
    if estimator.neighbours is not None:  # later searches may have moved the links
        estimator.neighbours.cover(best.coefficients["scale"])
    p_values = np.array([trial.p_value for trial in trials.values()])
    effects = requests.checked_effects(best.request.effects)
    return best._replace(request=best.request._replace(effects=effects)), TermComparison(
        terms=tuple(candidate.name for candidate in trials),
        gains=np.array([trial.gain for trial in trials.values()]),
        parameters=np.array([trial.parameters for trial in trials.values()], dtype=np.int64),
        p_values=p_values,
        kept=p_values < LEVEL,
        level=LEVEL,
    )


def _by_incidence(
    model: OccupancyModel, surveys: Surveys, minimum_area: float | None, unused: bool, *, find_scale: bool
) -> IncidenceFit:
    """The fallback where the surveys show no rates."""
    reason = (
        "There is one survey" if len(surveys.times) == 1 else "The surveys do not show both kinds of change"
    )
    notes = [
        f"{reason}, which does not determine the rates, so a simpler model was fitted: the incidence "
        "function."
    ]
    if unused:
        notes.append("It takes no covariates, and no imperfect detection.")
    if not find_scale:
        fit = from_last_survey(model, surveys, minimum_area)
    else:
        nearest = pairs.nearest_distances(model.landscape)
        nearest = nearest[(nearest > 0) & (nearest < math.inf)]
        spacing = float(np.median(nearest)) if len(nearest) else 1.0
        fits = []
        for scale in spacing * 1.5 ** np.arange(10):
            fits.append(from_last_survey(model.replace(scale=scale), surveys, minimum_area))
            if len(fits) > 2 and fits[-1].log_likelihood < fits[-2].log_likelihood < fits[-3].log_likelihood:
                break
        fit = max(fits, key=lambda found: found.log_likelihood)
        scale = figure(fit.kernel.scale, model.landscape.length_unit, 2)  # type: ignore[attr-defined]
        notes.append(
            f"The dispersal scale, {scale}, is the one that best fits the pattern. That is a rough guide, "
            f"and the intervals ignore its error: if it is known, give {option('kernel')}."
        )
    return evolve(fit, notes=(*notes, *fit.notes))
