"""The result of a sweep."""

from __future__ import annotations

import math
from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

from metapop._core import checks, extras, seeds
from metapop._core.checks import Bools
from metapop._core.parallel.grid_table import FAILURE
from metapop._core.result import RandomResult, result
from metapop._core.value import cached, shown

if TYPE_CHECKING:
    from xarray import Dataset

_SHORT_TEXT = 32  # longer text is held as shared Python strings, not in an array of fixed width


def _labels(axis: np.ndarray | tuple[Any, ...]) -> np.ndarray:
    """An axis as a table shows it: its own values, or a distinct text for each."""
    if isinstance(axis, np.ndarray):
        return axis
    texts = [
        item if isinstance(item, str) else getattr(item, "__name__", None) or shown(item) for item in axis
    ]
    repeated = max(Counter(texts).values()) > 1
    return np.array([f"{at}: {text}" for at, text in enumerate(texts)] if repeated else texts)


@result
class Sweep(RandomResult):
    """An analysis at every point of a grid. Its arrays have one axis for each parameter, in order.

    Each field of the analysis's result is an array here: ``sweep["verdict"]``, or ``sweep.verdict``.
    Where a cell failed or gave None, a number or flag is NaN and text is empty.

    Attributes
    ----------
    axes : dict
        The values of each parameter.
    model, analysis, options
        As they were given to `sweep`.
    seed : int
        The seed of the whole sweep, from which `seeds` follow.
    """

    axes: dict[str, Any]
    model: Any
    analysis: Any
    options: dict[str, Any]
    _columns: dict[str, np.ndarray]
    _texts: dict[str, tuple[str, ...]]  # for a field of text, its column indexes these

    def _verify(self) -> None:
        for name, data in self._columns.items():
            texts = self._texts.get(name)
            if data.shape[: len(self.shape)] != self.shape:
                raise ValueError(f"the field {name!r} does not have the shape of the grid")
            if texts is not None and not ((data >= 0) & (data < len(texts))).all():
                raise ValueError(f"the field {name!r} refers to text that is missing")
        if FAILURE not in self._columns or FAILURE not in self._texts:
            raise ValueError("the record of failed cells is missing")

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of values of each parameter."""
        return tuple(map(len, self.axes.values()))

    def _field(self, name: str) -> np.ndarray:
        data, texts = self._columns[name], self._texts.get(name)
        if texts is not None:
            data = np.array(texts, dtype=object if max(map(len, texts)) > _SHORT_TEXT else str)[data]
        return checks.frozen(data)

    @cached
    def fields(self) -> dict[str, np.ndarray]:
        """Every field of the results, by name."""
        return {name: self._field(name) for name in self._columns if name != FAILURE}

    @property
    def headline(self) -> str:
        """The name of the field in `values`: "value" if the analysis has one, or else its first."""
        return "value" if "value" in self.fields else next(iter(self.fields), "value")

    @property
    def values(self) -> np.ndarray:
        """The headline of each cell. If that is an array, its axes follow those of the grid."""
        return self.fields[self.headline] if self.fields else np.full(self.shape, np.nan)

    @property
    def errors(self) -> np.ndarray | None:
        """The standard errors of `values`, or None if the analysis gives none."""
        stem = self.headline.partition("_")[0]
        names = (f"{self.headline}_stderr", f"{stem}_stderr", "stderr")
        return next((self.fields[name] for name in names if name in self.fields), None)

    @cached
    def failed(self) -> Bools:
        """Whether each cell raised an error."""
        return checks.frozen(self._columns[FAILURE] != 0)

    @cached
    def reasons(self) -> np.ndarray:
        """The error of each failed cell, and empty text for the others."""
        return self._field(FAILURE)

    @cached
    def seeds(self) -> np.ndarray:
        """The seed of each cell. As ``rng=`` of the analysis, it repeats that cell alone."""
        found = seeds.children(self.seed, np.arange(math.prod(self.shape)))
        return checks.frozen(found.astype(np.int64).reshape(self.shape))

    def __getitem__(self, name: str) -> np.ndarray:
        if not isinstance(name, str) or name not in self.fields:
            raise KeyError(f"this sweep has no field {checks.brief(name)}; it has {', '.join(self.fields)}")
        return self.fields[name]

    def __getattr__(self, name: str) -> np.ndarray:
        if name[:1] in ("", "_") or name not in self.__dict__.get("_columns", ()):
            raise AttributeError(f"this sweep has no attribute or field {name!r}")
        return self.fields[name]

    def _variables(self) -> dict[str, np.ndarray]:
        """The fields and the record of each cell, under names that no axis has."""
        found: dict[str, np.ndarray] = {}
        own = {"failed": self.failed, "failure": self.reasons, "seed": self.seeds}
        for at, (name, data) in enumerate([*(self.fields or {"value": self.values}).items(), *own.items()]):
            is_field = at < max(1, len(self.fields))
            while name in self.axes or name in found or (is_field and name in own):
                name = f"result_{name}"
            found[name] = data
        return found

    def to_dict(self) -> dict[str, Any]:
        """One row a cell: parameters, fields, ``failed``, ``failure`` and ``seed``.

        A field that is an array has a column for each entry. One that is named like a parameter gets the
        prefix ``result_``.
        """
        count, depth = math.prod(self.shape), len(self.shape)
        places = np.unravel_index(np.arange(count), self.shape)
        table = {name: _labels(axis)[at] for (name, axis), at in zip(self.axes.items(), places, strict=True)}
        for name, data in self._variables().items():
            rows = data.reshape(count, *data.shape[depth:])
            for entry in np.ndindex(*data.shape[depth:]):
                table[f"{name}{list(entry) if entry else ''}"] = rows[(slice(None), *entry)]
        return table

    def to_xarray(self) -> Dataset:
        """The sweep as an ``xarray.Dataset``, with a dimension for each parameter."""
        xarray = extras.need("xarray", "xarray", "to_xarray()")
        variables = {
            name: ([*self.axes, *(f"{name}_{k}" for k in range(data.ndim - len(self.axes)))], data.copy())
            for name, data in self._variables().items()
        }
        facts = {"analysis": self._title, "seed": str(self.seed), "stream_version": self.stream_version}
        return xarray.Dataset(variables, {name: _labels(axis) for name, axis in self.axes.items()}, facts)

    @property
    def _title(self) -> str:
        named = isinstance(self.analysis, str)
        return self.analysis if named else getattr(self.analysis, "__name__", "function")

    def __repr__(self) -> str:
        grid = " × ".join(f"{len(axis)} {name}" for name, axis in self.axes.items())
        return (
            f"Sweep({self._title} over {grid}, fields=[{', '.join(self.fields)}], "
            f"failed={np.count_nonzero(self.failed)}, seed={self.seed})"
        )
