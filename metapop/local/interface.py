"""The data of a local map, and what other subjects may ask of it. `base` adds its analyses."""

from __future__ import annotations

from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from metapop._core import checks
from metapop._core.checks import Floats
from metapop._core.value import Value, cached, evolve, remembered
from metapop._kernels import plan

#: One number, or one value a patch.
Parameter = float | Floats
G = TypeVar("G", bound="Growth")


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

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The parameters, by name."""
        return {name: getattr(self, name) for name in self._ranges}

    @property
    def domain(self) -> Any:
        """(low, high), where random starts are drawn; with several species, one such pair for each."""
        limits = self._limits()
        return limits[0] if self.species == 1 else tuple(limits)

    @property
    def max_slope(self) -> Parameter | None:
        """sup abs(f′) over all densities, or None if no bound is known."""
        return None

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            self.__dict__[name] = checks.number_or_array(name, value, **self._ranges[name])
        self._length  # noqa: B018  (checks that the arrays agree)

    def _replaced(self, changes: dict[str, Any]) -> Self:
        made = evolve(self)
        made._set(**changes)
        return made

    def _verify(self) -> None:
        self._replaced(self.parameters)

    @cached
    def _length(self) -> int | None:
        """How many values the parameters have, or None if each is one number."""
        length = None
        for name, value in self.parameters.items():
            if not isinstance(value, np.ndarray):
                continue
            if length is not None and length[0] != len(value):
                raise ValueError(
                    f"parameters must have the same number of values, got {length[0]} of {length[1]} "
                    f"and {len(value)} of {name}"
                )
            length = len(value), name
        return None if length is None else length[0]

    @property
    def _name(self) -> str:
        return type(self).__name__

    @property
    def _seasons(self) -> tuple[Growth, ...]:
        return (self,)

    def _limits(self) -> list[tuple[Parameter, Parameter]]:
        """The domain of each species."""
        raise NotImplementedError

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
    limits: list[tuple[Parameter, Parameter]]
    ends_with_any: bool
    bounded: bool
    calls_python: bool


@remembered
def traits(local: Growth) -> Traits:
    codes = tuple(season._kind for season in local._seasons)
    scalar = local is local._seasons[0] and local._kind < plan.SCALAR_MAPS
    return Traits(
        codes,
        scalar,
        local._length,
        local._limits(),
        local._ends_with_any,
        local._bounded,
        local._calls_python,
    )


def seasons_of(local: G) -> tuple[G, ...]:
    """The maps that take turns: those of a cycle, or else the map itself."""
    return local._seasons  # type: ignore[return-value]


def individuals_at_unit_density(local: Growth) -> float:
    """In a patch whose N₀ is 1. It raises ``ValueError`` if the map cannot have individuals."""
    return local._individuals()
