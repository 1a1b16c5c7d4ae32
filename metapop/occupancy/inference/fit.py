"""Fitting the occupancy model to surveys by maximum likelihood."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, intervals, seeds
from metapop._core.aliases import Seed
from metapop._core.parallel import pool
from metapop._core.parallel.blas import one_blas_thread
from metapop._core.wording import counted, listing, option
from metapop.habitat.kernels import Exponential, KernelLike
from metapop.habitat.landscape import Landscape
from metapop.occupancy.inference import conclusion
from metapop.occupancy.inference import request as requests
from metapop.occupancy.inference.covariates import check_names
from metapop.occupancy.inference.estimation import Estimator, Optimum
from metapop.occupancy.inference.likelihood import first_estimate
from metapop.occupancy.inference.request import Names, Request
from metapop.occupancy.inference.results import OccupancyFit
from metapop.occupancy.rates import OccupancyRates
from metapop.occupancy.survey_forms import SurveysLike, column_names, gather
from metapop.occupancy.surveys import Surveys, transition_counts, up_to


def fit(
    cls: type[OccupancyRates],
    land: Landscape | None,
    surveys: SurveysLike,
    *,
    years: ArrayLike | None = None,
    columns: Mapping[str, str] | None = None,
    until: float | None = None,
    kernel: KernelLike | None = None,
    fit_scale: bool | None = None,
    exponents: bool | Names = False,
    extinction_exponent: float = 1.0,
    emigration_exponent: float = 1.0,
    immigration_exponent: float = 0.0,
    self_colonization: bool = False,
    effects: Names = (),
    detection: float | Literal["fit"] = 1.0,
    covariates: Mapping[str, Names] | None = None,
    factors: Names = (),
    step: float = 1.0,
    spatial: bool = True,
    errors: Literal["auto", "model", "years"] = "auto",
    link_distance: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> OccupancyFit:
    """Estimate both rates, the dispersal scale and further terms from repeated surveys.

    The likelihood is that of `simulate`, with the rates ::

        Iᵢ = c·Aᵢ^im·exp(covariates + year + uᵢ)·Σⱼ k(dᵢⱼ)·Aⱼ^em·pⱼ,      Cᵢ = Iᵢ + background,
        Eᵢ = e/Aᵢ^ex·exp(covariates + year − uᵢ)·(1 + Iᵢ·step)^−rescue,

    where uᵢ is a patch's lasting effect. As a source, a patch that was not seen counts at its probability
    given the earlier surveys. One survey gives the threshold only, and needs ``kernel``. `fit_species`
    chooses the terms for you.

    Parameters
    ----------
    land : Landscape or None
        None needs ``spatial=False``.
    surveys
        An array of years × patches, or years × patches × visits, in the landscape's order and with NaN where
        not visited; a long table, as a dict of columns or a DataFrame; a DataFrame with a column for each
        patch ID; or the result of `read_series`. A count above 0 means occupied.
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
    effects : list of str
        Any of ``"years"``, good and bad years shared by all patches; ``"patches"``, a lasting effect of each;
        ``"background"``, arrivals from outside the map; and ``"rescue"``, fewer losses where many arrive.
    detection : float or "fit"
        The chance that a visit finds the species where it is. Fitting it needs repeat visits. Unless it is
        1, a long table's rows for one patch and year are visits.
    covariates : dict, optional
        For any of ``"colonization"``, ``"extinction"``, ``"detection"`` and ``"initial"`` (the occupancy at
        the first survey): columns of the surveys or of ``land.attributes``, or ``"year"``. Text is a factor.
        The rates take a value at the start of a step. Gaps are filled, with a note.
    factors : list of str
        Numeric covariates to take as categories, such as the year.
    step : float
        The model's time step. A gap between surveys is cut into about gap/step equal steps.
    spatial : bool
        False gives each patch a colonisation rate that does not depend on the others: the dynamic occupancy
        model of MacKenzie et al. (2003).
    errors : {"auto", "model", "years"}
        Standard errors from the Fisher information; or no smaller than those from leaving out one year at
        a time. With space, ``"auto"`` takes the second if a test at the 1% level finds that years differ,
        or if surveys miss over a quarter of the populations.
    link_distance : float, optional
        For one survey: average the threshold over the networks at this distance.
    rng : optional
        Seeds the draws of the parameters that ``project`` uses. Estimates are not random, and by default the
        draws are the same each time.

    References
    ----------
    Hanski, I. & Ovaskainen, O. (2000). The metapopulation capacity of a fragmented landscape. Nature 404.

    MacKenzie, D. I. et al. (2003). Estimating site occupancy, colonization, and local extinction when a
    species is detected imperfectly. Ecology 84.

    Examples
    --------
    >>> land = mp.Landscape.random(150, size=12.0, rng=1)
    >>> truth = mp.OccupancyModel(land, mp.Exponential(1.0), colonization=0.15, extinction=0.3)
    >>> fit = mp.OccupancyModel.fit(land, truth.simulate(12, burn_in=10, rng=1).states)
    >>> low, high = fit.interval["extinction"]
    >>> low < 0.3 < high
    True
    """
    request = requests.verified(
        Request(
            exponents=requests.checked_exponents(exponents),
            effects=requests.checked_effects(effects),
            detection=requests.checked_detection(detection),
            covariates=requests.checked_covariates(covariates),
            factors=requests.names("factors", factors),
            step=checks.number("step", step, minimum=1e-30, maximum=1e30),
            spatial=checks.flag("spatial", spatial),
            errors=checks.choice("errors", errors, requests.ERRORS),
        )
    )
    wanted = [name for _, name in request.covariates]
    land, known = matched(
        land, surveys, years, columns, wanted, spatial=request.spatial, repeats=request.detection != 1
    )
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
    used = known if until is None else up_to(known, checks.number("until", until))
    notes = survey_notes(used)
    if request.spatial:
        request = request._replace(fit_scale=scale_is_fitted(template, kernel is not None, fit_scale))
    else:
        request = request._replace(
            fit_scale=False, exponents=tuple(e for e in request.exponents if e != "emigration_exponent")
        )
        if kernel is not None or fit_scale is not None or self_colonization:
            notes.append("Without space, the kernel, its scale and self-colonisation have no effect.")
    seed, workers = 0 if rng is None else seeds.resolve(rng), pool.worker_count(workers)
    if len(used.times) == 1:
        if not request.is_basic:
            raise ValueError(
                "one survey gives the threshold only, with no effects, covariates or imperfect detection, "
                "and needs space: give at least two surveys"
            )
        return _from_one_survey(template, known, kernel is not None, link_distance, notes, progress)
    if link_distance is not None:
        notes.append(f"{option('link_distance')} has no effect with more than one survey.")
    with pool.job(None, "fit", progress), one_blas_thread():
        best = Estimator(template, used, request, workers, exact=request.is_basic).search(request)
        return result_of(best, known, notes + conclusion.exponent_notes(best), seed)


def matched(
    land: Landscape | None,
    surveys: SurveysLike,
    years: ArrayLike | None,
    columns: Mapping[str, str] | None,
    covariates: Collection[str],
    *,
    spatial: bool,
    repeats: bool,
) -> tuple[Landscape, Surveys]:
    """The landscape, and the surveys in its order. With none, every surveyed site has area 1."""
    if land is None and spatial:
        raise TypeError(
            f"land must be a Landscape, got None: with no positions, give {option('spatial', False)}"
        )
    land = None if land is None else checks.instance("land", land, Landscape)
    known = gather(surveys, land, years, columns, covariates=covariates, repeats=repeats)
    if land is None:
        land = Landscape(np.zeros((len(known.ids), 2)), 1.0, ids=known.ids)
    check_names(covariates, known, land, column_names(surveys))
    return land, known


def scale_is_fitted(template: OccupancyRates, kernel_given: bool, fit_scale: bool | None) -> bool:
    scaled = hasattr(template.kernel, "scale")
    fit_scale = scaled if fit_scale is None else checks.flag("fit_scale", fit_scale)
    if fit_scale and not scaled:
        raise ValueError("fit_scale needs a built-in kernel: a function of distance has no scale to fit")
    if not fit_scale and not kernel_given:
        raise ValueError("fit_scale=False needs kernel=, with the scale to hold")
    return fit_scale


def survey_notes(surveys: Surveys) -> list[str]:
    notes = []
    if count := len(surveys.unknown_ids):
        patches = counted(count, "surveyed patch")
        notes.append(f"Left out {patches} not in the landscape: {listing(surveys.unknown_ids, 3)}.")
    if len(surveys.times) > 1 and (count := np.isnan(surveys.values).all(axis=0).sum()):
        notes.append(
            f"Never visited, so counted only at their estimated occupancy: {count:,} of the patches."
        )
    return notes


def result_of(best: Optimum, surveys: Surveys, notes: list[str], seed: int) -> OccupancyFit:
    """The fit that a search ended at. ``surveys`` includes those that were held back."""
    summary, species, history = conclusion.conclude(best, seed)
    counts, height = transition_counts(best.likelihood.design.surveys), best.log_likelihood
    return OccupancyFit(
        model=species.model if species.spatial else None,
        threshold=summary.estimates.get("threshold"),
        converged=bool(best.converged),
        notes=(*notes, *conclusion.notes(best, summary)),
        occupancy=history[-1].copy(),
        occupancy_history=history,
        surveys=surveys,
        until=float(surveys.times[len(history) - 1]),
        log_likelihood=height,
        aic=2 * best.parameters - 2 * height,
        transitions=int(counts.sum()),
        colonizations=int(counts[0, 1]),
        extinctions=int(counts[1, 0]),
        impossible=best.found.impossible,
        effects=best.request.effects,
        _request=best.request._asdict(),
        _stored=species.stored(),
        **summary._asdict(),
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
        occupancy=first_estimate(seen, log_areas),
        surveys=surveys,
        until=float(surveys.times[0]),
        undetermined=("colonization", "extinction", "scale"),
    )
