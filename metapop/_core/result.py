"""The base of every result."""

from __future__ import annotations

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import numpy as np

from metapop._core.notebook import result_html
from metapop._core.seeds import STREAM_VERSION
from metapop._core.value import Value, fields_of, shown

R = TypeVar("R")


@dataclass_transform(frozen_default=True, kw_only_default=True, eq_default=False)
def result(cls: type[R]) -> type[R]:
    """Make a subclass of `Result` a frozen, keyword-only dataclass."""
    made: Any = dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)
    made._fields = tuple(field.name for field in dataclasses.fields(made))
    return made


@result
class Result(Value):
    """What an analysis returns. Its arrays are read-only."""

    def __post_init__(self) -> None:
        self.__setstate__(self.__dict__)

    def _scalars(self) -> dict[str, Any]:
        found = {}
        for name, field in fields_of(self).items():
            if name[0] == "_":
                continue
            if name in ("interval", "bounds") and isinstance(field, tuple):
                found[f"{name}_low"], found[f"{name}_high"] = field
            elif field is None or isinstance(field, (int, float, str, np.generic)):
                found[name] = field
        return found

    def to_dict(self) -> dict[str, Any]:
        """The result as columns that ``pandas.DataFrame`` accepts."""
        return {name: [field] for name, field in self._scalars().items()}

    def __repr__(self) -> str:
        parts = (
            f"{name}={shown(field)}"
            for name, field in fields_of(self).items()
            if name[0] != "_" and name != "stream_version" and not isinstance(field, Value)
        )
        return f"{type(self).__name__}({', '.join(parts)})"

    def _repr_html_(self) -> str:
        own_table = type(self).to_dict is not Result.to_dict
        return result_html(type(self).__name__, self._scalars(), self.to_dict() if own_table else {})


@result
class RandomResult(Result):
    """A result that drew random numbers. Pass its ``seed`` as ``rng=`` to repeat it."""

    seed: int
    stream_version: int = STREAM_VERSION


def scalars_of(found: Result) -> dict[str, Any]:
    """A result's single numbers and texts, with each interval as its two ends."""
    return found._scalars()
