"""Stochastic occupancy with no stored links, for landscapes that have too many.

A patch ends a step occupied if its uniform number is under a chance that rises with Cᵢ. A rough sum over
the tree of cells brackets Cᵢ, which settles most patches. Only the rest need a finer sum, so no part of
the kernel's tail is lost.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from metapop._core import exact, seeds
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool
from metapop._kernels import occupancy as compiled
from metapop.habitat.capacity.landscape_matrix import TreeMatrix
from metapop.habitat.geometry.leaf_tree import LEAF
from metapop.habitat.patches import need_coordinates
from metapop.occupancy.rates import OccupancyRates, chance_occupied
from metapop.occupancy.simulation.by_events import Runs

_CUTS = (3e-3, 1e-4, 1e-6, 1e-9, 1e-13, 0.0)  # the most that a cell may add to a chance and be left out


class Rates(NamedTuple):
    """Over one step, and by slot of the matrix."""

    matrix: TreeMatrix
    attract: Floats
    emit: Floats
    loss: Floats


def prepare(model: OccupancyRates, dt: float, tol: float, workers: int) -> Rates:
    land, (attract, emit, loss) = model.landscape, model._factors
    need_coordinates(land, 'method="sums"')
    matrix = TreeMatrix(land, model.kernel, np.ones(len(land)), model.self_colonization, workers)
    attract, emit, loss = map(matrix.to_slots, (attract * dt, emit, loss * dt))
    return Rates(matrix.stressing(attract / np.maximum(loss, 1.0)), attract, emit, loss)


def _step(rates: Rates, was: Bools, loss: Floats, u: Floats) -> Bools:
    matrix, sources = rates.matrix, rates.emit * was
    now, slots = np.zeros_like(was), np.arange(len(matrix.land))
    for cut in _CUTS:
        sums, slack = matrix.cut_product(sources, cut, np.unique(slots // LEAF))
        low, high = (
            u[slots] < chance_occupied(was[slots], rates.attract[slots] * bound, loss[slots])
            for bound in (sums[slots], sums[slots] + slack[slots // LEAF])
        )
        now[slots], slots = low, slots[low != high]
        if not len(slots):
            break
    return now


def _run_one(rates: Rates, runs: Runs, k: int) -> Bools:
    matrix, n, keys = rates.matrix, len(runs.initial), np.full(8, runs.keys[k])
    first, weather = np.empty((n, 1), dtype=np.uint8), np.empty((n if runs.sd else 1, 8))
    compiled.start(keys, runs.initial, first)
    state, patch_keys = first[:, 0] > 0, seeds.keys(keys[:1], np.arange(n))
    for step in range(runs.stop):
        if step:
            loss = rates.loss
            if runs.sd:
                compiled.draw_field(keys, step, *runs.field, weather)
                loss = loss * matrix.to_slots(exact.exp(runs.sd * weather[:, 0] - runs.sd**2 / 2))
            was, u = matrix.to_slots(state) > 0, matrix.to_slots(exact.uniform(patch_keys, step))
            state = matrix.to_patches(_step(rates, was, loss, u)) > 0
        if not state.any():
            runs.ended[k] = step
            pool.tick(runs.stop - step)
            break
        record, rest = divmod(step - runs.burn_in, runs.every)
        if record >= 0 and not rest:
            runs.counts[k, record], runs.sums[k, record] = state.sum(), runs.areas[state].cumsum()[-1]
            if len(runs.history):
                runs.history[k, record] = state
        pool.tick(1)
    return state


def run(rates: Rates, runs: Runs, workers: int, progress: bool | None) -> Ints:
    """As `by_events.run`. Runs take turns, and the threads share each sum."""
    final = np.zeros(len(runs.initial), dtype=np.int64)
    with pool.job(len(runs.keys) * runs.stop, "occupancy", progress):
        for k in range(len(runs.keys)):
            final += _run_one(rates, runs, k)
    return final
