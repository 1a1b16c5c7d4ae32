"""Periodic forcing, as a cycle of maps."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from metapop._core import checks
from metapop._core.checks import Ints
from metapop._core.value import cached
from metapop.local.base import LocalMap
from metapop.local.interface import Parameter


class Cycle(LocalMap):
    """Maps that take turns; see `LocalMap.cycle`. Random starts come from the first one's domain."""

    _fields = ("maps",)
    maps: tuple[LocalMap, ...]

    def __init__(self, maps: Iterable[LocalMap]) -> None:
        if not isinstance(maps, Iterable):
            raise TypeError(f"maps must be a list of local maps, got {checks.brief(maps)}")
        listed = [checks.instance("each of maps", local, LocalMap) for local in maps]
        self._assign(maps=tuple(season for local in listed for season in local._seasons))
        self._verify()

    def _verify(self) -> None:
        if not self.maps:
            raise ValueError("maps must hold at least one local map, got none")
        if len({checks.instance("each of maps", local, LocalMap).species for local in self.maps}) > 1:
            counts = [local.species for local in self.maps]
            raise ValueError(f"the maps of a cycle must have the same number of species, got {counts}")
        self._length  # noqa: B018  (checks that the arrays agree)

    @cached
    def species(self) -> int:  # type: ignore[override]
        return self.maps[0].species

    @cached
    def _ends_with_any(self) -> bool:  # type: ignore[override]
        return any(local._ends_with_any for local in self.maps)

    @cached
    def _bounded(self) -> bool:  # type: ignore[override]
        return all(local._bounded for local in self.maps)

    @cached
    def _calls_python(self) -> bool:  # type: ignore[override]
        return any(local._calls_python for local in self.maps)

    @cached
    def _by_patch(self) -> bool:  # type: ignore[override]
        return any(local._by_patch for local in self.maps)

    @cached
    def _is_random(self) -> bool:  # type: ignore[override]
        return any(local._is_random for local in self.maps)

    def _mean(self) -> Self:
        return type(self)(local._mean() for local in self.maps) if self._is_random else self

    @cached
    def _length(self) -> int | None:
        lengths = {local._length for local in self.maps if local._length}
        if len(lengths) > 1:
            raise ValueError(f"parameters must have the same number of values, got {sorted(lengths)}")
        return next(iter(lengths), None)

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {
            f"season{index}__{name}": value
            for index, local in enumerate(self.maps)
            for name, value in local.parameters.items()
        }

    @property
    def max_slope(self) -> Parameter | None:
        """The geometric mean of the maps' bounds, if each holds wherever the other maps may lead."""
        product: Any = 1.0
        for local in self.maps:
            if (bound := local.max_slope) is None or local._slope_reach is not None:
                return None
            product = product * bound ** (1 / len(self.maps))
        return product if np.ndim(product) else float(product)

    @property
    def _seasons(self) -> tuple[LocalMap, ...]:
        return self.maps

    def _replaced(self, changes: dict[str, Any]) -> Self:
        own: list[dict[str, Any]] = [{} for _ in self.maps]
        for name, value in changes.items():
            season, _, parameter = name.partition("__")
            own[int(season.removeprefix("season"))][parameter] = value
        return type(self)(local._replaced(changed) for local, changed in zip(self.maps, own, strict=True))

    def _of_patches(self, members: Ints) -> Self:
        return type(self)(local._of_patches(members) for local in self.maps) if self._length else self

    def _limits(self) -> list[tuple[Parameter, Parameter]]:
        return self.maps[0]._limits()

    def _individuals(self) -> float:
        return sum(local._individuals() for local in self.maps) / len(self.maps)

    def __repr__(self) -> str:
        return f"LocalMap.cycle({list(self.maps)})"
