"""What is known of a species, in the one form that forecasts and projections take."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from metapop._core import checks, exact
from metapop._core.checks import Floats, Ints
from metapop._core.result import Result, result
from metapop._core.value import cached
from metapop._core.wording import listing
from metapop.habitat.kernels import DispersalKernel
from metapop.habitat.patches import Patches
from metapop.occupancy.rates import OccupancyRates
from metapop.occupancy.terms import NODES, Term, area_column, basic_terms, encode, level_names, value_of

RATES = ("colonization", "emigration", "extinction")


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Species:
    """Saved files hold these fields, and those of `Term`, by name: a new one needs a default."""

    model: OccupancyRates  # for its landscape, its kernel and self-colonisation
    terms: tuple[Term, ...]
    theta: Floats
    #: Coefficients drawn from their uncertainty, a row each; None if they are taken as known.
    draws: Floats | None = None
    #: Patch × value of its lasting effect × (occupied, empty): probabilities after the last fitted survey.
    last: Floats
    #: The same before the first survey, where the fit estimated it.
    first: Floats | None = None
    #: For each term of a covariate, each patch's mean of its column over the fitted surveys.
    usual: dict[str, Floats] = dataclasses.field(default_factory=dict)
    #: The covariates that came with the surveys, and not with the landscape.
    surveyed: tuple[str, ...] = ()
    until: float | None = None
    step: float = 1.0
    spatial: bool = True
    incidence: bool = False  # whether it steps as Hanski's (1994) incidence function does
    detection: float = 1.0  # unless a term acts on it
    undetermined: tuple[str, ...] = ()

    def has(self, acts_on: str) -> bool:
        return any(term.acts_on == acts_on for term in self.terms)

    def stored(self) -> dict[str, Any]:
        """The fields, as values that a file can hold."""
        return vars(self) | {"terms": tuple(term._asdict() for term in self.terms)}

    def kernel_at(self, theta: Floats) -> DispersalKernel:
        log_scale = float(value_of(self.terms, theta, "scale"))
        if log_scale == value_of(self.terms, self.theta, "scale"):
            return self.model.kernel
        return self.model.kernel.replace(scale=float(exact.exp(log_scale)))

    def columns(self, land: Patches, at: Ints) -> dict[int, Floats]:
        """By place in `terms`, the column of each term that acts on a rate, for the patches of ``land``.

        ``at`` is each patch's place in the species' own landscape, or −1 for a new one.
        """
        found = {}
        for k, term in enumerate(self.terms):
            if term.acts_on not in RATES:
                continue
            if term.kind == "constant":
                found[k] = np.ones(len(land))
            elif term.kind == "area":
                found[k] = area_column(term, land)
            else:
                found[k] = self._covariate(term, land, at)
        return found

    def _covariate(self, term: Term, land: Patches, at: Ints) -> Floats:
        """The landscape's own value where it gives a new one; else the patch's mean, or that of them all."""
        usual = np.where(at >= 0, self.usual[term.name][at], 0.0)
        if (values := land.attributes.get(term.source)) is None:
            return usual
        fresh = np.ones(len(at), bool)
        if term.source in self.surveyed and term.source in (unused := self.model.landscape.attributes):
            # The fit took the surveys' column of this name, so only a change in the landscape's counts.
            fresh = (at < 0) | (level_names(values) != level_names(unused[term.source])[at])
        if term.kind == "level" and (unknown := set(level_names(values[fresh])) - {*term.levels, ""}):
            raise ValueError(
                f"the attribute {term.source!r} has the category {checks.brief(min(unknown))}, which the "
                f"fit never met: it knows {listing(term.levels)}"
            )
        given = np.full(len(at), np.nan)
        if fresh.any():
            given[fresh] = encode(term, values[fresh])
        return np.where(np.isnan(given), usual, given)

    def log_rates(self, columns: dict[int, Floats], theta: Floats) -> dict[str, Floats]:
        """For each of `RATES`, its logarithm by patch, or by row of ``theta`` and patch. No patch effects."""
        found = {name: np.zeros(theta.shape[:-1] + columns[0].shape) for name in RATES}
        for k, column in columns.items():
            found[self.terms[k].acts_on] += theta[..., k, None] * column
        return found

    def mean_effects(self, at: Ints) -> Floats:
        """The expected lasting effect of each patch, in standard deviations; 0 for a new one."""
        if self.last.shape[1] == 1:
            return np.zeros(len(at))
        return np.where(at >= 0, (self.last.sum(axis=2) * NODES).sum(axis=1)[at], 0.0)

    def typical_rates(self, land: Patches, at: Ints) -> tuple[Floats, Floats, Floats]:
        """aᵢ, bⱼ and Eᵢ of a median year at the estimate, where Cᵢ = aᵢ·Σⱼ k(dᵢⱼ)·bⱼ·pⱼ."""
        logs = self.log_rates(self.columns(land, at), self.theta)
        lasting = math.sqrt(value_of(self.terms, self.theta, "patch_variance")) * self.mean_effects(at)
        centre = next(term.centre for term in self.terms if term.kind == "area")
        shift = centre * self.model.emigration_exponent  # so that bⱼ is Aⱼ^em in the landscape's unit
        return (
            exact.exp(logs["colonization"] + lasting - shift),
            exact.exp(logs["emigration"] + shift),
            exact.exp(logs["extinction"] - lasting),
        )


def certain_state(occupied: Floats) -> Floats:
    """These chances of being occupied, for patches with no lasting effects."""
    return np.stack([occupied, 1 - occupied], axis=-1)[:, None, :]


def of_model(model: OccupancyRates) -> Species:
    """A model whose parameters are known, with every patch occupied."""
    terms = basic_terms(model)
    return Species(
        model=model,
        terms=tuple(terms),
        theta=np.array(list(terms.values())),
        last=certain_state(np.ones(len(model.landscape))),
    )


@result
class FittedSpecies(Result):
    """The base of the results that can be run forward."""

    _stored: dict[str, Any] | None = None

    @cached
    def _species(self) -> Species:
        if self._stored is None:
            return self._unstored_species()
        fields = dict(self._stored)
        return Species(terms=tuple(Term(**term) for term in fields.pop("terms")), **fields)

    def _unstored_species(self) -> Species:
        raise NotImplementedError

    def _verify(self) -> None:
        if self._stored is None:
            return
        species = self._species
        n, count = len(species.model.landscape), len(species.terms)
        states = [state for state in (species.first, species.last) if state is not None]
        if not (
            species.theta.shape == (count,)
            and (species.draws is None or (species.draws.shape[1:] == (count,) and len(species.draws)))
            and all(
                state.shape == (n, len(NODES) if species.has("patch_variance") else 1, 2) for state in states
            )
            and all(column.shape == (n,) for column in species.usual.values())
        ):
            raise ValueError("the arrays of a fitted species do not fit together")


#: What projections and the planning tools take as a species.
SpeciesLike = FittedSpecies | OccupancyRates


def is_species(value: object) -> bool:
    return isinstance(value, (FittedSpecies, OccupancyRates))


def as_species(species: SpeciesLike) -> Species:
    if isinstance(species, FittedSpecies):
        return species._species
    if isinstance(species, OccupancyRates):
        return of_model(species)
    raise TypeError(f"species must be a fit or an OccupancyModel, got {checks.brief(species)}")
