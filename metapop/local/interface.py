"""The data of a local map, and what other subjects may ask of it. `base` adds its analyses."""

from __future__ import annotations

from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.checks import Floats, Ints
from metapop._core.value import Value, cached, evolve, remembered
from metapop._kernels import plan

#: One number, or one value a patch.
Parameter = float | Floats
#: (low, high) of one species.
Limits = tuple[Parameter, Parameter]
G = TypeVar("G", bound="Growth")


class Setting(NamedTuple):
    """What a model changes in how its map is run. Only stage matrices depend on it."""

    #: Whether a set of years is drawn from. Otherwise its mean stands for it.
    draws_years: bool = False
    #: The individuals at density 1, if there are individuals.
    unit: Parameter | None = None
    #: The standard deviation of the logit of survival, if vital rates vary.
    survival_sd: float | None = None


#: A map on its own, outside any model.
ALONE = Setting()


class Growth(Value):
    """The parameters of a `LocalMap`, and the private members that a subclass fills in."""

    species: int = 1
    #: The kernels' code for this map, and the range of each parameter in the order that they read them.
    _kind: ClassVar[int]
    _ranges: ClassVar[dict[str, dict[str, float]]] = {}
    #: Whether a system has ended once any species is gone, rather than all.
    _ends_with_any = False
    #: Whether every orbit stays finite.
    _bounded = True
    #: Whether a kernel must take the GIL to call it.
    _calls_python = False
    #: Whether patches differ in more than `parameters`, and whether each step draws one of several maps.
    _by_patch = False
    _is_random = False

    def __init_subclass__(cls) -> None:
        if cls._ranges:  # a built-in map is defined by its parameters alone
            cls._fields = tuple(cls._ranges)

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The parameters, by name."""
        return {name: getattr(self, name) for name in self._ranges}

    @property
    def domain(self) -> Limits | tuple[Limits, ...]:
        """(low, high), where random starts are drawn; with several species, one such pair for each."""
        limits = self._limits()
        return limits[0] if self.species == 1 else tuple(limits)

    @property
    def max_slope(self) -> Parameter | None:
        """sup abs(f′) over all densities, or None if no bound is known."""
        return None

    def _set(self, /, **values: ArrayLike) -> None:
        for name, value in values.items():
            self.__dict__[name] = checks.number_or_array(name, value, **self._ranges[name])
        self._length  # noqa: B018  (checks that the arrays agree)

    def _replaced(self, changes: dict[str, Any]) -> Self:
        made = evolve(self)
        made._set(**changes)
        return made

    def _of_patches(self, members: Ints) -> Self:
        arrays = {name: value for name, value in self.parameters.items() if isinstance(value, np.ndarray)}
        return self._replaced({name: value[members] for name, value in arrays.items()}) if arrays else self

    def _verify(self) -> None:
        self._replaced(self.parameters)

    @cached
    def _length(self) -> int | None:
        """How many values the parameters have, or None if each is one number."""
        lengths = {
            len(value): name for name, value in self.parameters.items() if isinstance(value, np.ndarray)
        }
        if len(lengths) > 1:
            found = " and ".join(f"{length} of {name}" for length, name in lengths.items())
            raise ValueError(f"parameters must have the same number of values, got {found}")
        return next(iter(lengths), None)

    @property
    def _name(self) -> str:
        return type(self).__name__

    @property
    def _seasons(self) -> tuple[Growth, ...]:
        return (self,)

    def _limits(self) -> list[Limits]:
        """The domain of each species."""
        return [(0.0, 1.0)]

    def _slots(self, setting: Setting) -> list[Parameter]:
        """What the kernels read for one season."""
        return list(self.parameters.values())

    def _attach(self, made: plan.Plan, phase: int, setting: Setting) -> None:
        """Give the plan whatever one season needs beyond its slots."""

    @property
    def _cost(self) -> float:
        """Rough nanoseconds for one patch, in one season."""
        return 3.0 * self.species

    @property
    def _slope_reach(self) -> Floats | None:
        """The density of each species up to which `max_slope` holds; None if it holds for all."""
        return None

    def _mean(self) -> Self:
        """The map with its mean in place of any random draw."""
        return self

    @property
    def _species_names(self) -> tuple[str, ...]:
        return tuple(f"species {at}" for at in range(self.species))

    def _individuals(self) -> float:
        """The individuals at density 1 in a patch whose N₀ is 1."""
        return 1.0


class Traits(NamedTuple):
    """What an analysis needs to know of a map, beyond its public attributes."""

    #: The kernels' code for each season's formula. A map that is no cycle has one season.
    codes: tuple[int, ...]
    #: Whether it is one built-in formula of one species, which the kernels have their own loops for.
    scalar: bool
    #: How many values each parameter has, or None if each is one number.
    patches: int | None
    #: (low, high) of the domain of each species.
    limits: list[Limits]
    ends_with_any: bool
    bounded: bool
    calls_python: bool
    by_patch: bool
    random: bool


@remembered
def traits(local: Growth) -> Traits:
    codes = tuple(season._kind for season in local._seasons)
    scalar = local is local._seasons[0] and local._kind < plan.SCALAR_MAPS
    flags = local._ends_with_any, local._bounded, local._calls_python, local._by_patch, local._is_random
    return Traits(codes, scalar, local._length, local._limits(), *flags)


def species_axis(local: Growth) -> tuple[int, ...]:
    """The end of a state's shape: one species has no axis."""
    return (local.species,) if local.species > 1 else ()


def seasons_of(local: G) -> tuple[G, ...]:
    """The maps that take turns: those of a cycle, or else the map itself."""
    return local._seasons  # type: ignore[return-value]


def individuals_at_unit_density(local: Growth) -> float:
    """In a patch whose N₀ is 1. It raises ``ValueError`` if the map cannot have individuals."""
    return local._individuals()


def slope_reach(local: Growth) -> Floats | None:
    """The density of each species up to which ``max_slope`` holds; None if it holds for all."""
    return local._slope_reach


def mean_map(local: G) -> G:
    """The map with its mean in place of any random draw."""
    return local._mean()


def map_of_patches(local: G, members: Ints) -> G:
    """The map of the patches at these positions, where it differs between patches."""
    return local._of_patches(members)


def species_names(local: Growth) -> tuple[str, ...]:
    return local._seasons[0]._species_names
