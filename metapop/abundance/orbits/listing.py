"""A result that is also a list."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self, SupportsIndex

from metapop._core.result import Result, result
from metapop._core.value import fields_of


@result
class Listing(Result, list[Any]):  # type: ignore[misc]
    """A list of results, with attributes that say how they were found."""

    _items: tuple[Any, ...]

    @classmethod
    def _from_state(cls, state: Mapping[str, Any]) -> Self:
        made = list.__new__(cls)
        made.__setstate__(state)
        return made

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        super().__setstate__(state)
        self[:] = self._items

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        return self._from_state, (fields_of(self),)

    def __eq__(self, other: object) -> bool:
        return list(self) == other if type(other) is list else Result.__eq__(self, other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __repr__(self) -> str:
        return "[" + ",\n ".join(map(repr, self)) + "]"

    def _table(self, *names: str) -> dict[str, Any]:
        return {name: [getattr(item, name) for item in self] for name in names}
