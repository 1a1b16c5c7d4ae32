"""Stochastic occupancy from stored links, by drawing each patch's last event of the step."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metapop._core import exact
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._core.seeds import Keys
from metapop._kernels import occupancy as compiled
from metapop.habitat import pairs
from metapop.habitat.kernels import kernel_values
from metapop.occupancy.gain import scan, scanned
from metapop.occupancy.rates import OccupancyRates
from metapop.occupancy.simulation.regional import Field

_BUDGET = 2_000_000  # draws between two checks for Ctrl-C


class Runs(NamedTuple):
    """The runs to make, and the arrays that record them, as the kernel `advance` describes."""

    keys: Keys
    initial: Floats
    stop: int
    burn_in: int
    every: int
    sd: float
    field: Field
    areas: Floats
    ended: Ints
    counts: Ints
    sums: Floats
    history: NDArray[np.uint8]


def _links(model: OccupancyRates, tol: float) -> pairs.KernelMatrix:
    """`pairs.kernel_matrix`, by a compiled pass where most pairs may be in it."""
    land = model.landscape
    if not scanned(land):
        advice = 'use method="sums", which stores no links, or raise tol'
        return pairs.kernel_matrix(land, model.kernel, tol, advice=advice)
    floors = tol * kernel_values(model.kernel, pairs.nearest_distances(land))
    return scan(land, lambda _, distances: kernel_values(model.kernel, distances), floors)


def prepare(model: OccupancyRates, dt: float, tol: float, workers: int) -> tuple[np.ndarray, ...]:
    """The rates over one step, as the kernel takes them."""
    n = len(model.landscape)
    indptr, indices, weights = _links(model, tol)
    if model.self_colonization:
        indices, weights = np.insert(indices, indptr[1:], np.arange(n)), np.insert(weights, indptr[1:], 1.0)
        indptr = indptr + np.arange(n + 1)
    if not len(weights):  # the kernel takes the address of the first entry
        indices, weights = np.zeros(1, np.int32), np.zeros(1)
    slotptr = np.append(0, np.cumsum(4 + np.diff(indptr) // 8))
    entry, before, totals = np.empty(slotptr[-1], np.int32), np.empty(slotptr[-1]), np.empty(n)
    attract, emit, loss = model._factors
    attract, loss = attract * dt, loss * dt
    for rows in pool.spans(n, max(1, _BUDGET * n // len(weights))):
        compiled.index_rows(
            indptr, indices, weights, attract, emit, slotptr, entry, before, totals, rows.start, rows.stop
        )
        pool.tick()
    if not totals.max() < 1e300:
        raise ValueError("the colonisation rates overflow: rescale the kernel, or the areas with to_units")
    return indptr, indices, weights, slotptr, entry, before, totals, loss, exact.exp(-(totals + loss))


def run(tables: tuple[np.ndarray, ...], runs: Runs, workers: int, progress: bool | None) -> Ints:
    """Fill the records. Returns the number of runs in which each patch ends occupied."""
    n, count = len(runs.initial), len(runs.keys)

    def block(span: slice) -> Ints:
        lanes = span.stop - span.start
        keys = np.pad(runs.keys[span], (0, -lanes % 8))
        state, spare = np.empty((2, n, lanes), dtype=np.uint8)
        weather = np.empty((n if runs.sd else 1, len(keys)))
        compiled.start(keys, runs.initial, state)
        inputs = (*tables, *runs.field, runs.sd, weather, keys, state, spare, runs.ended[span])
        outputs = (runs.areas, runs.counts[span], runs.sums[span], runs.history[span], _BUDGET)
        step = 0
        while step < runs.stop:
            arguments: Any = (*inputs, step, runs.stop, runs.burn_in, runs.every, *outputs)
            reached = compiled.advance(*arguments)
            pool.tick(lanes * (reached - step))
            step = reached
        return state.sum(axis=1, dtype=np.int64)

    # Runs share each row of the matrix while it is in the cache, so a block holds as many as it can.
    most = max(1, min(compiled.LANES, _BUDGET // n, 800 * _BUDGET // len(tables[1])))
    blocks = workers * -(-count // (most * workers))
    spans = pool.spans(count, -(-count // blocks))
    total = count * runs.stop
    finals = pool.run(block, spans, workers=workers, progress=progress, total=total, label="occupancy")
    return np.sum(finals, axis=0)
