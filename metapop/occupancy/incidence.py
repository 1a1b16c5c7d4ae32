"""Hanski's (1994) incidence function: a model to run forward, from one survey."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, intervals
from metapop._core.aliases import Columns
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.result import result
from metapop._core.wording import figure, option
from metapop.habitat.kernels import DispersalKernel, KernelLike
from metapop.habitat.landscape import Landscape
from metapop.occupancy.inference.fit import survey_notes
from metapop.occupancy.inference.likelihood import Evaluation, expit, first_estimate
from metapop.occupancy.inference.neighbours import Neighbours
from metapop.occupancy.inference.search import Prior, inverse, maximize
from metapop.occupancy.inference.uncertainty import VAGUE, parameter_table, redrawn
from metapop.occupancy.model import OccupancyModel
from metapop.occupancy.projection.project import project
from metapop.occupancy.rates import EXPONENT_RANGE
from metapop.occupancy.species import FittedSpecies, Species, certain_state
from metapop.occupancy.survey_forms import SurveysLike, gather
from metapop.occupancy.surveys import Surveys
from metapop.occupancy.terms import basic_terms

_FAR = 1e6  # a minimum area further than this factor from every patch's is a mistake of units
_LOWEST_LOGIT = -25.0  # an occupied patch with less has no source in reach


@result
class IncidenceFit(FittedSpecies):
    """The incidence function that makes one survey most likely.

    Attributes
    ----------
    estimates, stderr, interval : dict
        By name: ``"x"``, ``"ey2"`` (e·y²), ``"e"`` and ``"y"``. Intervals are 95%. They take the kernel and
        ``minimum_area`` as known, and the survey as a steady state.
    minimum_area : float
        A₀, the area × quality at which a population is sure to be lost in a year.
    incidence : ndarray
        Each patch's fitted long-run chance of being occupied, Jᵢ.
    occupancy : ndarray
        The survey: 0 or 1, or Jᵢ where not visited.
    log_likelihood : float
        Of each patch given the others.
    until : float
        The time of the survey.
    undetermined, notes : tuple of str
    effects, comparison, checks
        Empty, and None: one survey supports none of them. They let this stand in for an `OccupancyFit`.
    """

    estimates: dict[str, float]
    stderr: dict[str, float]
    interval: dict[str, tuple[float, float]]
    minimum_area: float
    incidence: Floats
    occupancy: Floats
    log_likelihood: float
    converged: bool
    undetermined: tuple[str, ...]
    notes: tuple[str, ...]
    surveys: Surveys
    until: float
    effects: ClassVar[tuple[str, ...]] = ()
    comparison: ClassVar[None] = None
    checks: ClassVar[None] = None

    @property
    def landscape(self) -> Landscape:
        """The landscape that was fitted."""
        return self._species.model.landscape

    @property
    def kernel(self) -> DispersalKernel:
        """The dispersal kernel."""
        return self._species.model.kernel

    def to_dict(self) -> Columns:
        """One row for each parameter."""
        return parameter_table(self.estimates, self.stderr, self.interval)

    project = project


def fit_incidence(
    land: Landscape,
    occupied: SurveysLike,
    kernel: KernelLike,
    *,
    minimum_area: float | None = None,
    years: ArrayLike | None = None,
    columns: Mapping[str, str] | None = None,
    progress: bool | None = None,
) -> IncidenceFit:
    """Fit Hanski's incidence function to one survey, which is taken to show a steady state.

    A patch's long-run chance of being occupied is ::

        Jᵢ = 1/(1 + e·y²/(Sᵢ²·Aᵢˣ)),   Sᵢ = Σⱼ≠ᵢ k(dᵢⱼ)·Aⱼ·pⱼ.

    A logistic regression gives x and e·y², and e = A₀ˣ splits the two. The result's ``project`` takes the
    model's own yearly step: Cᵢ = Sᵢ²/(Sᵢ² + y²) and Eᵢ = min(1, e/Aᵢˣ)·(1 − Cᵢ).

    Parameters
    ----------
    occupied
        For each patch, a count or 0 or 1, with NaN where not visited; or one survey in any form that
        `OccupancyModel.fit` takes, with ``years`` and ``columns`` as there.
    kernel : DispersalKernel or function of distance
    minimum_area : float, optional
        A₀, the area at which a population is sure to be lost in a year. It sets how fast patches turn over,
        which one survey cannot show. By default it is that of the smallest occupied patch.

    References
    ----------
    Hanski, I. (1994). A practical model of metapopulation dynamics. Journal of Animal Ecology 63.

    Examples
    --------
    >>> land = mp.Landscape.random(200, size=14.0, rng=1)
    >>> truth = mp.OccupancyModel(land, mp.Exponential(1.0), colonization=0.1, extinction=0.3)
    >>> fit = mp.fit_incidence(land, truth.simulate(30, rng=1).states[-1], mp.Exponential(1.0))
    >>> fit.project(20, replicates=40, rng=1).incidence.shape
    (200,)
    """
    model = OccupancyModel(land, kernel, colonization=1.0, extinction=1.0)
    surveys = gather(occupied, land, years, columns)
    if len(surveys.times) > 1:
        raise ValueError(
            f"occupied must be one survey, got {len(surveys.times):,}: fit_species learns more from several"
        )
    with pool.job(None, "fit", progress):
        return from_last_survey(model, surveys, minimum_area)


def from_last_survey(model: OccupancyModel, surveys: Surveys, minimum_area: float | None) -> IncidenceFit:
    """``model`` gives the landscape and the kernel."""
    seen, areas = surveys.values[-1], model.landscape.effective_areas
    if (seen == 1).sum() < 2 or not (seen == 0).any():
        raise ValueError(
            "the survey does not determine an incidence function: that needs two occupied patches and an "
            f"empty one, but it shows {(seen == 1).sum():,} and {(seen == 0).sum():,}"
        )
    notes = [
        *survey_notes(surveys),
        "The incidence function assumes that the species is at a steady state, that no population was "
        "missed, and that years are alike. One survey cannot show a decline, and a second would test all "
        "this.",
    ]
    if minimum_area is None:
        minimum_area = float(areas[seen == 1].min())
        notes.append(
            f"The area at which extinction is certain was taken to be "
            f"{figure(minimum_area, model.landscape.area_unit)}, that of the smallest occupied patch. Risks "
            f"depend strongly on it: give {option('minimum_area')}."
        )
    minimum_area = checks.number(
        "minimum_area", minimum_area, minimum=areas.min() / _FAR, maximum=areas.max() * _FAR
    )

    neighbours = Neighbours(model, np.array([seen]), exact=True)
    log_scale = math.log(getattr(model.kernel, "scale", 1.0))
    neighbours.cover(log_scale)
    centre = float(np.log(areas).mean())
    design = np.column_stack([-np.ones(len(areas)), np.log(areas) - centre])
    sources = first_estimate(seen, design[:, 1])
    sums = neighbours.sums(log_scale, sources * areas)
    offset = 2 * np.log(np.maximum(sums, 1e-140))
    typical = float(np.median(offset[seen == 1]))
    stranded = (seen == 1) & (offset - typical < _LOWEST_LOGIT)
    if typical < -600:
        raise ValueError("most occupied patches have no other within the kernel's reach: check its scale")
    if stranded.any():
        notes.append(f"Left out {stranded.sum():,} of the occupied patches, which have no source in reach.")
    used = ~np.isnan(seen) & ~stranded
    x, y = design[used], seen[used]

    def likelihood(theta: Floats, _: object) -> Evaluation:
        logits = offset[used] + x @ theta
        p, total = expit(logits), (y * logits - np.logaddexp(0, logits)).sum()
        return Evaluation(np.array([total]), ((y - p) @ x)[None], (x.T * (p * (1 - p)) @ x)[None], 0)

    start, free = np.array([typical, 0.0]), np.arange(2)
    bounds = (np.array([typical - 50, EXPONENT_RANGE[0]]), np.array([typical + 50, EXPONENT_RANGE[1]]))
    flat = Prior(start, np.zeros((2, 2)))
    theta, found, converged = maximize(likelihood, start, likelihood(start, free), free, bounds, flat, 1e-12)
    incidence = np.exp(-np.logaddexp(0, -(offset + design @ theta)))

    # Neighbours explain each other, so their scores are correlated: each is in the other's sum.
    spread = np.where(used, incidence * (1 - incidence), 0.0)[:, None] * design
    reaching = np.array([neighbours.sums(log_scale, column * areas) for column in spread.T])
    echo = reaching @ (spread * (2 / np.maximum(sums, 1e-140))[:, None])
    bread = inverse(found.informations[0])
    covariance = bread @ (found.informations[0] + _positive((echo + echo.T) / 2)) @ bread
    covariance = np.where(np.abs(bread) < 1e6, covariance, bread)

    # Rows take log(e·y²) at the mean log area, and x, to x, log(e·y²), log e and log y.
    log_minimum = math.log(minimum_area)
    rows = np.array([[0, 1], [1, centre], [0, log_minimum], [0.5, (centre - log_minimum) / 2]])
    values, errors = rows @ theta, np.sqrt(np.abs((rows @ covariance @ rows.T).diagonal()))
    errors[errors > VAGUE * np.abs(rows).max(axis=1)] = np.inf
    estimates, stderr, interval = {}, {}, {}
    for name, value, error in zip(("x", "ey2", "e", "y"), values, errors, strict=True):
        points = value + intervals.Z95 * np.array([0, -error, error])
        with np.errstate(over="ignore"):
            points = points if name == "x" else np.exp(points)
        estimates[name], interval[name] = float(points[0]), (float(points[1]), float(points[2]))
        stderr[name] = float(error if name == "x" else error * points[0])
    if undetermined := tuple(name for name in stderr if stderr[name] == math.inf):
        notes.append(
            f"The survey does not determine: {', '.join(undetermined)}. Those estimates are arbitrary."
        )
    elif estimates["x"] <= 0:
        notes.append(
            "Large patches are not more often occupied than small ones, so the model suits this survey badly."
        )

    model = model.replace(
        colonization=1 / estimates["y"], extinction=estimates["e"], extinction_exponent=estimates["x"]
    )
    terms, occupancy = basic_terms(model), np.where(np.isnan(seen), incidence, seen)
    coefficients, drawn = np.array(list(terms.values())), np.array([-rows[3], rows[2], rows[0]])
    names = ["colonization", "extinction", "extinction_exponent"]
    species = Species(
        model=model,
        terms=tuple(terms),
        theta=coefficients,
        draws=redrawn(tuple(terms), coefficients, names, drawn @ covariance @ drawn.T),
        last=certain_state(occupancy),
        until=float(surveys.times[-1]),
        incidence=True,
        undetermined=("extinction",) if undetermined else (),
    )
    return IncidenceFit(
        estimates=estimates,
        stderr=stderr,
        interval=interval,
        minimum_area=minimum_area,
        incidence=incidence,
        occupancy=occupancy,
        log_likelihood=float(found.log_likelihoods[0]),
        converged=bool(converged),
        undetermined=undetermined,
        notes=tuple(notes),
        surveys=surveys,
        until=float(surveys.times[-1]),
        _stored=species.stored(),
    )


def _positive(matrix: Floats) -> Floats:
    """A symmetric matrix without its negative directions."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 0.0) @ vectors.T
