"""Links of regular arrangements and of graphs."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, memory
from metapop._core.aliases import Rows
from metapop._core.checks import Bools
from metapop.dispersal.entries import MOST_PATCHES, Entries, as_ids, from_csr, labelled, oriented
from metapop.dispersal.links import Links

Edges = Literal["reflect", "share"]
EDGES = ("reflect", "share")
LATTICE_EDGES = (*EDGES, "absorb")
_CACHED = 4096  # arrangements of up to this many patches are built once


class Graph(Protocol):
    """A NetworkX graph."""

    def is_directed(self) -> bool: ...


def spread(entries: Entries, edges: str) -> Links:
    """Links whose weights are divided by the largest total leaving a patch, or by the source's own."""
    if len(entries.values) and not 1e-100 < entries.values.max() < 1e100:
        entries = entries._replace(values=entries.values / entries.values.max())
    degree = entries.sent()
    unit = np.full(len(degree), degree.max()) if edges == "reflect" else degree.copy()
    unit[unit == 0] = 1.0
    return entries.links(entries.values / unit[entries.source], degree / unit)


def _equal(n: int) -> Links:
    if n <= 2:
        return lattice((n,), False, "reflect")
    memory.require(16 * n, f"n={n:,}", "use fewer patches")
    return from_csr(np.ones(n), None, None, None)


def _offsets(dimensions: int, diagonal: bool) -> list[tuple[int, ...]]:
    """The steps from a cell to its neighbours."""
    steps = itertools.product((-1, 0, 1), repeat=dimensions)
    return [step for step in steps if any(step) and (diagonal or sum(map(abs, step)) == 1)]


def _lattice(
    shape: tuple[int, ...], periodic: bool, edges: str, diagonal: bool, mask: Bools | None = None
) -> Links:
    cells, offsets = math.prod(shape), _offsets(len(shape), diagonal)
    memory.require(65 * len(offsets) * cells, f"an arrangement of {cells:,} patches", "use fewer patches")
    if periodic:  # round an axis of one or two cells, several steps lead to the same cell
        wrapped = {tuple(np.mod(step, shape).tolist()) for step in offsets}
        offsets = [step for step in wrapped if any(step)]
    n = cells if mask is None else int(mask.sum())
    number = np.full(shape, -1)
    number[np.ones(shape, dtype=bool) if mask is None else mask] = np.arange(n)
    codes = [np.empty(0, dtype=np.int64)]
    for step in offsets:
        near = np.roll(number, step, axis=tuple(range(len(shape))))
        for axis in () if periodic else np.flatnonzero(step):
            np.moveaxis(near, axis, 0)[0 if step[axis] > 0 else -1] = -1  # these came round the border
        codes.append((number.astype(np.int64) * n + near)[(number >= 0) & (near >= 0)])
    destination, source = np.divmod(np.sort(np.concatenate(codes)), n)
    entries = Entries(np.zeros(n), destination, source, np.ones(len(source)))
    if edges == "absorb":
        return entries.links(entries.values / len(offsets), np.ones(n))
    return spread(entries, edges)


_small_equal = functools.lru_cache(64)(_equal)
_small_lattice = functools.lru_cache(64)(_lattice)


def equal(n: int) -> Links:
    return _small_equal(n) if n <= _CACHED else _equal(n)


def lattice(
    shape: tuple[int, ...], periodic: bool, edges: str, mask: Bools | None = None, *, diagonal: bool = False
) -> Links:
    """Links between cells that share a side, or with ``diagonal`` any point. No pair is linked twice."""
    if mask is None and math.prod(shape) <= _CACHED:
        return _small_lattice(shape, periodic, edges, diagonal)
    return _lattice(shape, periodic, edges, diagonal, mask)


def has_diagonals(neighbours: int | None, dimensions: int) -> bool:
    """Whether this many neighbours include the cells that touch only at a corner."""
    sides, touching = 2 * dimensions, 3**dimensions - 1
    if neighbours is not None and checks.integer("neighbours", neighbours) not in (sides, touching):
        allowed = " or ".join(map(str, sorted({sides, touching})))
        raise ValueError(f"neighbours must be {allowed} in {dimensions} dimension(s), got {neighbours}")
    return neighbours not in (None, sides)


def checked_shape(shape: Sequence[int]) -> tuple[int, ...]:
    if not checks.is_row(shape) or not 0 < len(shape) <= 8:
        raise TypeError(f"shape must list the lattice's sides, such as (16, 16), got {checks.brief(shape)}")
    sides = tuple(checks.integer("each side of shape", side, minimum=1) for side in shape)
    if math.prod(sides) > MOST_PATCHES:
        raise ValueError(f"shape must have at most {MOST_PATCHES:,} cells, got {sides}")
    return sides


def checked_mask(mask: ArrayLike | None, shape: tuple[int, ...]) -> Bools | None:
    """The cells that hold a patch, or None if all do."""
    if mask is None:
        return None
    values = checks.array("mask", mask)
    if values.shape != shape:
        raise ValueError(f"mask must have the lattice's shape {shape}, got {values.shape}")
    if ((values != 0) & (values != 1)).any():
        raise ValueError("mask must hold only True (a patch) and False (none)")
    if not values.any():
        raise ValueError("mask must be True in at least one cell, got none")
    return None if values.all() else checks.frozen(values == 1)


def graph(
    adjacency: Any,  # noqa: ANN401  (told apart by its methods)
    edges: str,
    rows: Rows | None,
    weight: str | None,
) -> tuple[Links, list[Any] | None]:
    """The links of a matrix or a NetworkX graph, and the names of its nodes if it has any."""
    if not hasattr(adjacency, "is_directed"):
        adjacency, names = labelled("adjacency", adjacency)
    else:
        import networkx

        if rows is not None:
            raise ValueError("rows does not apply to a NetworkX graph, whose edges have their own direction")
        names, rows = as_ids(list(adjacency)), "source"
        if not names:
            raise ValueError("adjacency must have at least one node, got none")
        try:
            adjacency = networkx.to_scipy_sparse_array(adjacency, weight=weight, dtype=float)
        except (TypeError, ValueError):
            raise TypeError(f"the {weight!r} of each edge of adjacency must be a number") from None
    entries = oriented("adjacency", adjacency, rows)
    if weight is None:
        entries = entries._replace(values=np.ones(len(entries.values)))
    return spread(entries, edges), names
