"""Spreading replicates over lanes and threads."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from metapop._core import memory
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._core.seeds import Keys
from metapop._kernels.block import Lanes
from metapop._kernels.plan import Plan

_VECTOR = 8  # lanes come in multiples of the widest vector
_ACROSS_PATCHES = 256  # above this size, one replicate fills vectors well by itself
_WORTH_A_THREAD = 4e5  # nanoseconds


class Workload(NamedTuple):
    """A plan for the kernels, and what decides how to run it."""

    plan: Plan
    size: int  # values in one state
    cost: float  # rough nanoseconds for one step of one replicate
    lanes: int  # the best number of replicates to run side by side


class Varied(NamedTuple):
    """Slots of a plan whose value differs by replicate: ``values`` is slot × (replicate, or 1)."""

    slots: Ints
    values: Floats


def best_lanes(
    size: int, *, reuses_matrix: bool, calls_python: bool, tiled: bool = False, fused: bool = False
) -> int:
    """Enough lanes to pay for each pass over a block, and few enough to keep it in the first cache."""
    if calls_python:
        return max(1, 2**15 // size // _VECTOR * _VECTOR)
    if reuses_matrix and tiled and size <= 2**13:  # its passes stay in cache by themselves
        return 128
    if reuses_matrix and size <= 2**18:  # a stored matrix is read once for all lanes
        return max(32 if size <= 2**14 else _VECTOR, min(256, 1024 // size // 32 * 32))
    most = 2**14 if tiled or fused else _ACROSS_PATCHES  # those two make few passes over the whole state
    return 1 if size > most else max(_VECTOR, min(256, 1024 // size // _VECTOR * _VECTOR))


def run_blocks(
    load: Workload,
    keys: Keys,
    work: Callable[[Lanes, slice], None],
    *,
    steps: int,
    varied: Varied | None = None,
    copies: int = 0,
    workers: int | None,
    progress: bool | None,
    label: str,
) -> None:
    """Call ``work(lanes, part)`` until every replicate is covered. No split changes a result.

    ``copies`` is the number of further state-sized arrays that the work keeps for each lane.
    """
    count = len(keys)
    threads = 1 if count == 1 and workers is None else pool.worker_count(workers)
    worthwhile = int(count * steps * load.cost * (1 + copies) / _WORTH_A_THREAD)
    tasks = 1 if threads == 1 else min(count, 12 * threads, worthwhile) or 1
    threads = min(tasks, threads)
    each = -(-count // threads)
    few = each < 3 or (load.lanes == _VECTOR and load.size > _ACROSS_PATCHES and (each < 6 or copies))
    if few or load.lanes == 1 or (copies >= 2 * _VECTOR and load.size * copies > _ACROSS_PATCHES):
        lanes = 1
    else:  # blocks of one size, with few lanes to spare
        lanes = max(_VECTOR, load.lanes // (1 + copies) // _VECTOR * _VECTOR)
        lanes = -(-each // (-(-each // lanes) * _VECTOR)) * _VECTOR
    memory.require(8 * (10 + copies) * load.size * lanes * threads, "the working space", "use fewer workers")

    def one(part: slice) -> None:
        if varied is None:
            block = Lanes(load.plan, lanes, keys[part], None, None, pool.tick)
        else:
            values = np.ascontiguousarray(varied.values[:, part if varied.values.shape[1] > 1 else slice(1)])
            block = Lanes(load.plan, lanes, keys[part], varied.slots, values, pool.tick)
        work(block, part)

    if not worthwhile and progress is None and pool.is_idle():  # too brief for a bar or a stop flag
        one(slice(None))
        return
    parts = pool.spans(count, -(-count // (tasks * lanes)) * lanes)
    pool.run(one, parts, workers=threads, progress=progress, total=count * steps, label=label)
