"""Distances that must be searched for, edge to edge or by least cost, gathered a patch at a time."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metapop._core import memory
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._core.value import rebuild
from metapop._core.wording import option
from metapop.habitat.geometry.distances import DenseDistances, SparseDistances, known_symmetric
from metapop.io.patches import PatchRows

_BYTES_A_PAIR = 130  # at the peak of building a sparse matrix


class Search(NamedTuple):
    """``row(i)`` gives other patches and the distances to them. Each pair is in one row only.

    ``order`` is that in which to ask for the rows, if one keeps neighbours in the processor's cache.
    """

    row: Callable[[int], tuple[Ints, Floats]]
    dense: bool
    note: str
    order: Ints | None = None


def advice() -> str:
    return f"search less far with {option('max_distance')} or a shorter dispersal {option('kernel')}"


def measured(
    patches: PatchRows,
    search: Search,
    reach: float,
    unit: str | None,
    workers: int | None,
    progress: bool | None,
) -> DenseDistances | SparseDistances:
    """Symmetric distances in ``unit``; those beyond ``reach`` are unreachable."""
    from scipy.sparse import csr_array

    count = len(patches.kept)
    what = f"finding the distances between {count:,} patches"
    memory.require(9 * count**2 if search.dense else 0, what, advice())
    matrix, stored = np.full((count, count) if search.dense else (0, 0), np.inf), [0]

    order = np.arange(count) if search.order is None else search.order
    found: dict[int, tuple[Ints, Floats]] = {}

    def work(span: slice) -> None:
        for i in order[span].tolist():
            others, lengths = search.row(i)
            near = (lengths <= reach) & (lengths < np.inf)
            if not near.all():
                others, lengths = others[near], lengths[near]
            if search.dense:
                matrix[i, others] = lengths
            else:
                found[i] = others.astype(np.int32), lengths
                stored[0] += len(others)
            pool.tick(1)
        memory.require(_BYTES_A_PAIR * stored[0], what, advice())

    spans = pool.spans(count, max(1, min(64, count // 64)))
    pool.run(work, spans, workers=workers, progress=progress, total=count, label="distances")
    limit = f", as far as {reach:.4g} {unit or ''}".rstrip() if math.isfinite(reach) else ""
    patches.table.notes.append(f"{search.note}{limit}.")
    if search.dense:
        for rows in pool.spans(count, 256):
            upper, lower = matrix[rows, rows.start :], matrix[rows.start :, rows]
            np.minimum(upper, lower.T.copy(), out=upper)
            lower[...] = upper.T.copy()
            pool.tick()
        np.fill_diagonal(matrix, 0.0)
        return known_symmetric(rebuild(DenseDistances, {"matrix": matrix}))
    others, lengths = zip(*map(found.pop, range(count)), strict=True)
    values, starts = np.concatenate(lengths), np.cumsum([0, *map(len, others)])
    # SciPy sorts and mirrors in linear time. It drops zeros, so it is given each pair's number from 1.
    small = np.int32 if 2 * len(values) < 2**31 else np.int64
    numbers: NDArray[np.signedinteger] = np.arange(1, len(values) + 1, dtype=small)
    half = csr_array((numbers, np.concatenate(others), starts.astype(small)), shape=(count, count))
    half.sort_indices()
    both = half + half.T.tocsr()
    keys = np.repeat(np.arange(count, dtype=np.int64) * count, np.diff(both.indptr))
    keys += both.indices
    fields = {"count": count, "keys": keys, "values": values[both.data - 1]}
    return known_symmetric(rebuild(SparseDistances, fields))
