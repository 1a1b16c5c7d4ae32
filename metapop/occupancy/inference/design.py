"""The terms of a fit, their columns and where their search starts."""

from __future__ import annotations

import dataclasses

import numpy as np

from metapop._core import checks
from metapop._core.checks import Floats, Ints
from metapop._core.wording import option
from metapop.occupancy.inference import covariates
from metapop.occupancy.inference.request import Request
from metapop.occupancy.rates import OccupancyRates
from metapop.occupancy.species import Species
from metapop.occupancy.surveys import Surveys
from metapop.occupancy.terms import Term, area_column, basic_terms, step_count

_MOST_STEPS = 20_000
_MOST_YEARS = 250  # with effects of their own
#: In a steady state, a patch effect moves the logit of occupancy twice as far as each log rate.
STEADY_LOADING = 2.0


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Design:
    """The year effects come last among the ``terms``, two for each step in turn."""

    model: OccupancyRates
    surveys: Surveys
    terms: tuple[Term, ...]
    #: By place in ``terms``: survey × patch, and for detection survey × patch × (one visit, or each).
    columns: dict[int, Floats]
    usual: dict[str, Floats]
    step: float
    spatial: bool
    detection: float  # unless a term acts on it
    first: Floats | None = None  # the state before the first survey, unless terms act on it

    def places(self, acts_on: str | None = None, kind: str | None = None) -> Ints:
        """Where the terms stand that act on this, or are of this kind."""
        chosen = [acts_on in (None, term.acts_on) and kind in (None, term.kind) for term in self.terms]
        return np.flatnonzero(chosen)

    @property
    def steps(self) -> list[int]:
        return step_counts(self.surveys.times, self.step)


def step_counts(times: Floats, step: float) -> list[int]:
    """The number of steps from each survey to the next."""
    if (times[-1] - times[0]) / step > _MOST_STEPS:
        raise ValueError(
            f"the surveys span over {_MOST_STEPS:,} steps of {step:g}: give their times in years, or the "
            f"species' time step in their unit, as in {option('step', float(f'{np.diff(times).min():.3g}'))}"
        )
    return [step_count(gap, step) for gap in np.diff(times)]


def effect_terms(request: Request) -> dict[Term, float]:
    """The terms of the effects and of detection, with their starting values."""
    found: dict[Term, float] = {}
    if "background" in request.effects:  # in units of 0.05 arrivals a step, so that 1 is a long stride
        found[
            Term("background", "background", link="positive", low=1e-7, high=200, spread=20 * request.step)
        ] = 0.1
    if "rescue" in request.effects:
        found[Term("rescue", "rescue", link="positive", low=0.0, high=40.0, spread=2.0)] = 0.0
    if "patches" in request.effects:
        found[Term("patch_sd", "patch_variance", link="root", low=1e-4, high=16.0)] = 0.2
        found[Term("initial_loading", "initial_loading", "auxiliary")] = STEADY_LOADING
    if request.detection is None:
        found[Term("detection", "detection", link="logit", low=-10.0, high=12.0)] = 0.5
    if request.fits_start:
        kind = "auxiliary" if request.spatial else "constant"
        found[Term("initial_occupancy", "initial", kind, "logit", -12.0, 12.0)] = 0.0  # type: ignore[arg-type]
    return found


def year_terms(steps: int) -> list[Term]:
    if steps > _MOST_YEARS:
        raise ValueError(
            f"the effect 'years' takes at most {_MOST_YEARS} steps, but the surveys span {steps:,}: give a "
            f"longer {option('step')}, or fewer surveys"
        )
    rates = ("colonization", "extinction")
    return [
        Term(f"{rate} in step {k}", rate, "year", low=-12.0, high=12.0)
        for k in range(steps)
        for rate in rates
    ]


def _columns(
    terms: list[Term], model: OccupancyRates, surveys: Surveys, usual: dict[str, Floats]
) -> dict[int, Floats]:
    land, found = model.landscape, {}
    for k, term in enumerate(terms):
        if term.source:
            found[k] = covariates.column(term, surveys, land, usual[term.name])
        elif term.kind != "year":
            column = area_column(term, land) if term.kind == "area" else np.ones(len(land))
            found[k] = np.broadcast_to(column, surveys.values.shape)
            found[k] = found[k][:, :, None] if term.acts_on == "detection" else found[k]
    return found


def build(
    model: OccupancyRates, surveys: Surveys, request: Request, first_sums: Floats | None
) -> tuple[Design, Floats, Ints]:
    """The design, a start for its coefficients, and the places of those that are free.

    ``first_sums`` is each patch's connectivity to those seen occupied at the first survey.
    """
    land, values = model.landscape, basic_terms(model) | effect_terms(request)
    held = {"scale", *(term.name for term in values if term.kind == "area")} - set(request.exponents)
    held -= {"scale"} if request.fit_scale else set()
    for acts_on, name in request.covariates:
        made = covariates.terms_of(acts_on, name, surveys, land, factor=name in request.factors)
        values |= dict.fromkeys(made, 0.0)
    terms = list(values)
    if len({term.name for term in terms}) < len(terms):
        raise ValueError(
            f"two covariates give terms of one name: rename one of {checks.brief(request.covariates)}"
        )
    usual = {term.name: covariates.patch_means(term, surveys, land) for term in terms if term.source}
    columns = _columns(terms, model, surveys, usual)

    # What shapes the rates has also shaped the first survey. Leaving it out there would pass it off as
    # missed populations, or as patch effects.
    if request.fits_start:
        shapers = {"log area": np.log(land.effective_areas)}
        if first_sums is not None and first_sums.any():
            shapers["connectivity"] = np.log(first_sums + 0.05 * first_sums.mean())
        if request.spatial or "patches" in request.effects:
            of_rates = [
                name for acts_on, name in request.covariates if acts_on in ("colonization", "extinction")
            ]
            own = {name for acts_on, name in request.covariates if acts_on == "initial"}
            for name in sorted({*of_rates, *request.first_covariates} - own):
                for term in covariates.terms_of(
                    "colonization", name, surveys, land, factor=name in request.factors
                ):
                    shapers[term.name] = covariates.patch_means(term, surveys, land)
        for name, shaper in shapers.items():
            if shaper.std() > 1e-9:
                columns[len(terms)] = ((shaper - shaper.mean()) / shaper.std())[None]
                terms.append(Term(f"initial by {name}", "initial", "auxiliary"))
    steps = step_counts(surveys.times, request.step)
    if "years" in request.effects:
        terms += year_terms(sum(steps))
    design = Design(
        model=model,
        surveys=surveys,
        terms=tuple(terms),
        columns=columns,
        usual=usual,
        step=request.step,
        spatial=request.spatial,
        detection=request.detection or 1.0,
    )
    theta = np.array([values.get(term, 0.0) for term in terms])
    return design, theta, np.flatnonzero([term.name not in held for term in terms])


def of_species(species: Species, surveys: Surveys) -> tuple[Design, Floats]:
    """The design and coefficients that follow a fitted species through these surveys."""
    kept = [k for k, term in enumerate(species.terms) if term.acts_on != "initial"]
    terms = [species.terms[k] for k in kept]
    design = Design(
        model=species.model,
        surveys=surveys,
        terms=tuple(terms),
        columns=_columns(terms, species.model, surveys, species.usual),
        usual=species.usual,
        step=species.step,
        spatial=species.spatial,
        detection=species.detection,
        first=species.first,
    )
    return design, species.theta[kept]


def precisions(design: Design) -> tuple[Floats, Floats]:
    """A weak normal prior, as centres and precisions, that keeps the auxiliary terms finite."""
    centres, found = np.zeros(len(design.terms)), np.zeros(len(design.terms))
    found[design.places(kind="auxiliary")] = 1 / 3.0**2
    centres[design.places("initial_loading")], found[design.places("initial_loading")] = STEADY_LOADING, 1.0
    return centres, found
