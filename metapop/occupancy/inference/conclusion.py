"""From the end of a search to a species, and what a reader of its numbers should be told."""

from __future__ import annotations

import numpy as np

from metapop._core.checks import Floats
from metapop._core.wording import option
from metapop.habitat.capacity.solution import EXPONENTS
from metapop.occupancy.inference.covariates import gap_notes
from metapop.occupancy.inference.estimation import Optimum
from metapop.occupancy.inference.search import inverse
from metapop.occupancy.inference.uncertainty import LEVEL, Summary, summarize
from metapop.occupancy.species import Species
from metapop.occupancy.surveys import Surveys, all_visits, transition_counts
from metapop.occupancy.terms import to_reported

_PAPERS = (1.0, 1.0, 0.0)  # the exponents of Hanski & Ovaskainen (2000)
_MUCH_WORSE = 30.0  # a score statistic; chance gives it once in a million fits
_FEW_CHANGES, _FEW_YEARS = 20, 6


def has_repeats(surveys: Surveys) -> bool:
    """Whether any patch was visited twice in a survey that found the species there."""
    return bool((((~np.isnan(all_visits(surveys))).sum(axis=2) > 1) & (surveys.values > 0)).any())


def visits_disagree(surveys: Surveys) -> bool:
    """Whether a visit ever missed a population that another visit of that survey found."""
    return bool(((all_visits(surveys) == 0).any(axis=2) & (surveys.values > 0)).any())


def _cannot_tell_misses(best: Optimum) -> bool:
    return best.request.detection is None and not has_repeats(best.likelihood.design.surveys)


def conclude(best: Optimum, seed: int) -> tuple[Summary, Species, Floats]:
    """The estimates, the species, and each patch's chance of having been occupied at each survey."""
    design = best.likelihood.design
    confounded = ("detection", "colonization", "extinction", "threshold", "initial")
    summary, posterior = summarize(best, seed, confounded if _cannot_tell_misses(best) else ())
    first, last, history = best.likelihood.states(best.theta)
    c, e = np.exp(np.clip(to_reported(posterior.terms)[:2] @ posterior.theta, -700, 700))
    fitted = {name: value for name, value in summary.estimates.items() if name in ("scale", *EXPONENTS)}
    species = Species(
        model=design.model.replace(colonization=c, extinction=e, **fitted),
        **posterior._asdict(),
        last=last,
        first=first if best.request.fits_start else None,
        usual=design.usual,
        surveyed=tuple(design.surveys.covariates),
        until=float(design.surveys.times[-1]),
        step=design.step,
        spatial=design.spatial,
        detection=design.detection,
        undetermined=summary.undetermined,
    )
    return summary, species, history


def exponent_notes(best: Optimum) -> list[str]:
    """A warning if the paper's exponents were held and a score test rejects them by far."""
    design = best.likelihood.design
    if (
        best.request.exponents
        or design.model._exponents != _PAPERS
        or not np.ptp(design.model.landscape.effective_areas)
    ):
        return []
    free = np.union1d(best.free, design.places(kind="area"))
    found, added = best.likelihood(best.theta, free), ~np.isin(free, best.free)
    information, score = found.informations.sum(axis=0), found.scores.sum(axis=0)[added]
    information[np.ix_(~added, ~added)] += best.prior.precision
    if score @ inverse(information)[np.ix_(added, added)] @ score < _MUCH_WORSE:
        return []
    return [
        "The paper's area exponents fit these surveys much worse than fitted ones would, so the threshold "
        f"and the patches' values may be far off. Fit them with {option('exponents', True)}."
    ]


def notes(best: Optimum, summary: Summary) -> list[str]:
    design, request = best.likelihood.design, best.request
    found = gap_notes(request.covariates, design.surveys, design.model.landscape)
    if request.detection == 1 and visits_disagree(design.surveys):
        found.append(
            "Some visits missed a population that others found, yet a survey is taken never to miss one, "
            f"which overstates extinction. Give {option('detection', 'fit')}."
        )
    if _cannot_tell_misses(best):
        found.append(
            "With one visit a survey, a missed population cannot be told from a lost one. Give repeat "
            f"visits, or a known probability, as in {option('detection', 0.8)}."
        )
    if summary.years_alike is not None and summary.years_alike < LEVEL:
        outcome = "allow for this" if summary.errors == "years" else "ignore this, and are too small"
        found.append(
            f"Years differ more than the model expects. The standard errors {outcome}. "
            f"{option('effects', ['years'])} models it."
        )
    if summary.undetermined:
        found.append(
            f"The surveys do not determine: {', '.join(summary.undetermined)}. Those estimates are arbitrary."
        )
    low, high = best.bounds
    stopped = [
        design.terms[k]
        for k in best.free
        if design.terms[k].kind not in ("auxiliary", "year") and not low[k] < best.theta[k] < high[k]
    ]
    absent = [
        term.name
        for term in stopped
        if term.link in ("positive", "root") and best.coefficients[term.name] <= term.low
    ]
    if absent:
        found.append(f"The surveys show no sign of: {', '.join(absent)}. The estimate is at its lower limit.")
    if limited := [term.name for term in stopped if term.name not in absent]:
        found.append(f"At the limit of the range searched: {', '.join(limited)}. Intervals are rough.")
    counts = transition_counts(design.surveys)
    if min(counts[0, 1], counts[1, 0]) < _FEW_CHANGES:
        found.append(f"With under {_FEW_CHANGES} colonisations or extinctions, the intervals are rough.")
    if "years" in request.effects and len(design.surveys.times) < _FEW_YEARS:
        found.append(f"With under {_FEW_YEARS} surveys, the spread of the years rests partly on its prior.")
    if any(term.source.lower() in ("year", "time") and term.acts_on != "detection" for term in design.terms):
        found.append("A projection holds the year at its mean: it does not carry a trend forward.")
    if best.found.impossible:
        found.append(
            f"Left out {best.found.impossible:,} of the changes, which the model rules out: no source is in "
            "reach."
        )
    if not best.converged:
        found.append("The search for the maximum did not converge.")
    return found
