"""What a fit returns."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from metapop._core.aliases import Columns, Seed
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.result import Result, result
from metapop._core.value import evolve
from metapop.occupancy.inference.forecast import OccupancyForecast, forecast
from metapop.occupancy.inference.held_out import OccupancyChecks, check
from metapop.occupancy.inference.request import Request
from metapop.occupancy.inference.uncertainty import parameter_table, redrawn
from metapop.occupancy.projection.project import project
from metapop.occupancy.rates import OccupancyRates
from metapop.occupancy.species import FittedSpecies, Species, certain_state, of_model
from metapop.occupancy.survey_forms import SurveysLike, gather
from metapop.occupancy.surveys import Surveys, joined, up_to


@result
class TermComparison(Result):
    """What each term earned when `fit_species` tried it beside those that it had kept so far.

    Attributes
    ----------
    terms : tuple of str
        In the order tried.
    gains : ndarray
        The rise in the log-likelihood. For a term that later ones made needless, it is that beside them.
    parameters : ndarray
        How many each adds.
    p_values : ndarray
        Of the likelihood-ratio test. A term is ``kept`` if this is under ``level``.
    """

    terms: tuple[str, ...]
    gains: Floats
    parameters: Ints
    p_values: Floats
    kept: Bools
    level: float

    def to_dict(self) -> Columns:
        """One row for each term. ``aic_gain`` is how far it lowers the AIC."""
        return {
            "term": list(self.terms),
            "parameters": self.parameters,
            "gain": self.gains,
            "aic_gain": 2 * (self.gains - self.parameters),
            "p_value": self.p_values,
            "kept": self.kept,
        }


@result
class OccupancyFit(FittedSpecies):
    """The parameters that make the surveys most likely.

    Attributes
    ----------
    model : OccupancyModel or None
        The rates of an average patch in a median year, without the other terms: `project` runs them all.
        None without space, and after a single survey, which gives the threshold only.
    threshold : float or None
        δ = e/c. None without space.
    estimates, stderr, interval : dict
        By name: each fitted parameter, and ``"threshold"``. A covariate's is named as
        ``"extinction:grazing"``, per unit of it, and the other parameters hold at its mean. Intervals are
        95%, and are made on the logarithm of a rate, a scale or a year's standard deviation, and on the logit
        of a probability. What the surveys do not determine is named in ``undetermined`` and has an infinite
        standard error.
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
        Each patch's probability of being occupied at the last fitted survey: 0 or 1 if a visit left no doubt.
        It serves as ``initial=`` of a simulation.
    occupancy_history : ndarray or None
        Fitted survey × patch: the probability of having been occupied, given the patch's later surveys too.
    effects : tuple of str
    comparison : TermComparison or None
        From `fit_species`: what each term earned.
    checks : OccupancyChecks or None
        From `fit_species` or `with_checks`: how well surveys that were held out were forecast.
    surveys : Surveys
        As they were matched to the landscape, with those after ``until``, the last time fitted.
    """

    model: OccupancyRates | None
    threshold: float | None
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
    occupancy_history: Floats | None = None
    effects: tuple[str, ...] = ()
    comparison: TermComparison | None = None
    checks: OccupancyChecks | None = None
    _request: dict[str, Any] | None = None
    _added = {
        2: {"effects": ()}
        | dict.fromkeys(("occupancy_history", "comparison", "checks", "_request", "_stored"))
    }

    @property
    def unknown_ids(self) -> np.ndarray:
        """The surveyed patches that the landscape lacks."""
        return self.surveys.unknown_ids

    def to_dict(self) -> Columns:
        """One row for each parameter."""
        return parameter_table(self.estimates, self.stderr, self.interval)

    def _unstored_species(self) -> Species:
        """That of a fit from a release that kept only the model and the covariance of its parameters."""
        if self.model is None:
            raise ValueError(
                "one survey gives the threshold only, not the rates that a forecast needs: fit_incidence "
                "gives a model to run forward"
            )
        plain = of_model(self.model)
        draws = redrawn(plain.terms, plain.theta, list(self.estimates)[:-1], self.covariance)
        last = certain_state(self.occupancy)
        return dataclasses.replace(
            plain, draws=draws, last=last, until=self.until, undetermined=self.undetermined
        )

    def forecast(
        self,
        surveys: SurveysLike | None = None,
        *,
        years: ArrayLike | None = None,
        columns: Mapping[str, str] | None = None,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> OccupancyForecast:
        """Forecast each survey after the fitted ones from those before it, and score the forecasts.

        With no later survey, the fitted ones are scored, and the result says that they were not held out.

        Parameters
        ----------
        surveys, years, columns : optional
            Further surveys, as for `OccupancyModel.fit`. Those that ``until=`` held back need not be
            given again.
        """
        species, known = self._species, self.surveys
        if self._stored is None:  # it was fitted with one step from each survey to the next
            species = dataclasses.replace(species, step=math.inf)
        if surveys is not None:
            repeats = species.has("detection") or species.detection < 1 or known.visits is not None
            land, wanted = species.model.landscape, known.covariates
            known = joined(known, gather(surveys, land, years, columns, covariates=wanted, repeats=repeats))
            if species.first is not None and known.times[0] < self.surveys.times[0]:
                raise ValueError(
                    f"further surveys must not come before {self.surveys.times[0]:g}, the first fitted"
                )
        return forecast(species, known, up_to(self.surveys, self.until), workers, progress)

    def check(
        self, *, rng: Seed = None, workers: int | None = None, progress: bool | None = None
    ) -> OccupancyChecks:
        """How well the model forecasts surveys that it has not seen.

        Those after ``until`` are used. If there are none, the same terms are fitted again without the last
        third of the surveys.
        """
        species = self._species
        exponents = tuple(name for name in self.estimates if name.endswith("_exponent"))
        request = Request(**self._request or {"fit_scale": "scale" in self.estimates, "exponents": exponents})
        return check(species, request, self.surveys, rng, workers, progress)

    def with_checks(
        self, *, rng: Seed = None, workers: int | None = None, progress: bool | None = None
    ) -> Self:
        """A copy that carries the result of `check` as ``checks``, and keeps it when saved."""
        return evolve(self, checks=self.check(rng=rng, workers=workers, progress=progress))

    project = project
