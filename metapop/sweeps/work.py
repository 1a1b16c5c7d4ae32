"""Computing the cells of a sweep: side by side in lanes where the analysis can, and otherwise one by one."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from metapop._core import seeds
from metapop._core.checks import Ints
from metapop._core.parallel import grid_table, pool
from metapop._core.parallel.grid_table import FAILURE, Batch, Part
from metapop._core.value import cached
from metapop.sweeps.design import Design
from metapop.sweeps.fields import fields

_LANES = 16


class CellSeed(int):
    """A cell's seed. It serves as ``rng=``, and has the methods of ``numpy.random.default_rng(seed)``."""

    @cached
    def _generator(self) -> np.random.Generator:
        return np.random.default_rng(int(self))

    def __getattr__(self, name: str) -> object:
        if name[0] == "_" or not hasattr(np.random.Generator, name):
            raise AttributeError(f"a seed has no attribute {name!r}")
        return getattr(self._generator, name)


class SweepWork:
    """The work that the grid runner hands out. ``threads`` is how many each cell may use."""

    def __init__(self, design: Design, seed: int, threads: int = 1) -> None:
        self.design, self.seed, self.threads = design, seed, threads
        self.least = _LANES if design.in_lanes else 1

    def __call__(self, start: int, stop: int, seconds: float, keep: Callable[[Batch], None]) -> None:
        parts: list[Part] = []
        single = np.arange(start, stop)
        if self.design.in_lanes:
            single = np.sort(np.concatenate([self._side_by_side(g, parts) for g in self._groups(single)]))
        may_end_early, deadline = not parts, time.perf_counter() + 2 * seconds
        rows: list[tuple[int, dict[str, Any]]] = []
        lasting = True
        try:
            for cell, seed, values in self._listed(single):
                try:
                    row = self._alone(values, seed)
                except Exception as error:
                    row = {FAILURE: f"{type(error).__name__}: {error}"}
                    lasting &= not isinstance(error, (MemoryError, OSError))  # another try may succeed
                rows.append((cell, row))
                pool.tick()
                if may_end_early and time.perf_counter() > deadline:
                    break
        finally:
            if len(rows) == len(single) or (rows and may_end_early):
                end = start + len(rows) if may_end_early else stop
                keep(Batch(start, end, parts + grid_table.from_rows(rows), lasting))

    def _listed(self, cells: Ints) -> Iterator[tuple[int, int, dict[str, Any]]]:
        """Each cell with its seed and its values."""
        axes = self.design.axes
        values = [
            axis[at].tolist() if isinstance(axis, np.ndarray) else [axis[i] for i in at]
            for axis, at in zip(axes.values(), np.unravel_index(cells, self.design.shape), strict=True)
        ]
        own = seeds.children(self.seed, cells).tolist() if len(cells) else []
        for cell, seed, *chosen in zip(cells.tolist(), own, *values, strict=True):
            yield cell, seed, dict(zip(axes, chosen, strict=True))

    def _alone(self, values: dict[str, Any], seed: int) -> dict[str, Any]:
        design = self.design
        model, options = design.model_at(values), design.options_at(values)
        if not isinstance(design.analysis, str):
            return fields(design.analysis(model, CellSeed(seed), **options), design.dropped, design.keep)
        if "rng" in design.accepted:
            options["rng"] = seed
        if "workers" in design.accepted:
            options["workers"] = self.threads
        return fields(getattr(model, design.analysis)(**options), design.dropped, design.keep)

    def _groups(self, cells: Ints) -> list[Ints]:
        """The cells, in groups that differ only in parameters that lanes can vary."""
        design = self.design
        key = np.zeros(len(cells), dtype=np.int64)
        places = np.unravel_index(cells, design.shape)
        for name, size, at in zip(design.axes, design.shape, places, strict=True):
            if name not in design.in_lanes:
                key = key * size + at
        order = np.argsort(key, kind="stable")
        return np.split(cells[order], np.flatnonzero(np.diff(key[order])) + 1)

    def _side_by_side(self, cells: Ints, parts: list[Part]) -> Ints:
        """Add to ``parts`` the cells that run in lanes, and return those that must run alone."""
        design = self.design
        if len(cells) < 2:
            return cells
        at = dict(zip(design.axes, np.unravel_index(cells, design.shape), strict=True))
        vary = {name: np.asarray(design.axes[name], dtype=np.float64)[at[name]] for name in design.in_lanes}
        shared = {name: value for name, value in next(self._listed(cells[:1]))[2].items() if name not in vary}
        try:
            model = design.model_at(shared)
            batched = design.batched(model, vary)
        except Exception:
            return cells
        try:
            found = batched and batched(
                model, seeds.children(self.seed, cells), vary, **design.options_at(shared)
            )
        except Exception:  # some cell is at fault: look for it by halves
            if len(cells) <= 4:
                return cells
            return np.concatenate([self._side_by_side(half, parts) for half in np.array_split(cells, 2)])
        if not found or any(name not in found for name in design.keep):
            return cells
        columns = {
            name: values
            for name, values in found.items()
            if name in design.keep or (name not in design.dropped and np.ndim(values) < 2)
        }
        parts += grid_table.from_arrays(cells, columns)
        return cells[:0]
