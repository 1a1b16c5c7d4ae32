"""Coupled maps in densities."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bench.experts.tools import exp, fast, fill_normal, inline, uniform
from metapop._core.checks import Bools, Floats, Ints

LANES = 80  # replicates side by side: they stay in the first cache, and divide 10,000


@inline
def logistic(x: float, r: float, normal: float) -> float:
    return r * x * (1 - x)


@inline
def ricker(x: float, r: float, normal: float) -> float:
    return x * exp(r * (1 - x))


@inline
def noisy(x: float, r: float, normal: float) -> float:
    return max(0.0, r * x * (1 - x)) * max(0.0, 1 + 0.025 * normal)


@inline
def _wrap(rows: Floats, width: int) -> None:
    """Copy the last and first rows of a flat array into the spare rows before and after them."""
    before, first, last, after = rows[:width], rows[width:], rows[-2 * width :], rows[-width:]
    for k in range(width):
        before[k] = last[k]
    for k in range(width):
        after[k] = first[k]


def ensemble(f: Callable[..., float]) -> Callable[..., float]:
    """The share of random starts on a ring that end coherent. One pass disperses and grows."""
    draws = f is noisy

    @fast
    def run(r: float, rate: float, n: int, high: float, samples: int, steps: int, seed: int) -> float:
        size, stay, share = n * LANES, 1 - rate, rate / 2
        y, z, normals = np.empty(size + 2 * LANES), np.empty(size + 2 * LANES), np.zeros(size)
        low, top, total = np.empty(LANES), np.empty(LANES), np.empty(LANES)
        coherent, counter = 0, seed << 40
        for _ in range(samples // LANES):
            for step in range(steps):
                if draws:
                    fill_normal(normals, counter)
                    counter += size
                own, right, out = y[LANES:], y[2 * LANES :], z[LANES:]
                if step == 0:
                    for k in range(size):
                        out[k] = f(high * uniform(counter + k), r, normals[k])
                    counter += size
                else:
                    for k in range(size):
                        out[k] = f(stay * own[k] + share * (y[k] + right[k]), r, normals[k])
                _wrap(z, LANES)
                y, z = z, y
            low[:], top[:], total[:] = 1e300, 0.0, 0.0
            for i in range(n):
                left, own, right = y[i * LANES :], y[(i + 1) * LANES :], y[(i + 2) * LANES :]
                for k in range(LANES):
                    x = stay * own[k] + share * (left[k] + right[k])
                    low[k], top[k], total[k] = min(low[k], x), max(top[k], x), total[k] + x
            for k in range(LANES):
                coherent += (total[k] > 0) & (top[k] - low[k] <= 0.1 * total[k] / n)
        return coherent / samples

    return run


@fast
def ricker_lattice(r: float, rate: float, start: Floats, steps: int) -> Floats:
    side = len(start)
    x, y = start.copy(), np.empty((side + 2, side + 2))
    for _ in range(steps):
        for i in range(side):
            now, grown = x[i], y[i + 1, 1:]
            for j in range(side):
                grown[j] = ricker(now[j], r, 0.0)
            y[i + 1, 0], y[i + 1, -1] = grown[side - 1], grown[0]
        _wrap(y.reshape(-1), side + 2)
        for i in range(side):
            now, above, row, below = x[i], y[i], y[i + 1], y[i + 2]
            for j in range(side):
                now[j] = (1 - rate) * row[j + 1] + rate / 4 * (
                    above[j + 1] + row[j] + row[j + 2] + below[j + 1]
                )
    return x


@fast
def beetle_rings(start: Floats, b: float, rate: float, steps: int) -> Floats:
    """The flour beetle map. ``start`` is run × patch × stage."""
    runs, n, _ = start.shape
    found, lanes = np.empty_like(start), min(runs, 40)
    adults = np.empty((n + 2) * lanes)
    own, right = adults[lanes:], adults[2 * lanes :]
    for first in range(0, runs, lanes):
        x = start[first : first + lanes].T.copy().reshape(3, -1)
        larvae, pupae, old = x[0], x[1], x[2]
        for _ in range(steps):
            for k in range(n * lanes):
                own[k] = pupae[k] * exp(max(-0.35 * old[k], -700.0)) + 0.04 * old[k]
            for k in range(n * lanes):
                pupae[k] = 0.7945 * larvae[k]
                larvae[k] = b * old[k] * exp(-0.01209 * larvae[k] - 0.01155 * old[k])
            _wrap(adults, lanes)
            for k in range(n * lanes):
                old[k] = (1 - rate) * own[k] + rate / 2 * (adults[k] + right[k])
        found[first : first + lanes] = x.reshape(3, n, lanes).T
    return found


@inline
def logistic_pair(x: float, y: float, r: float, rate: float) -> tuple[float, float]:
    f, g = x - x * x, y - y * y
    return r * (1 - rate) * f + r * rate * g, r * (1 - rate) * g + r * rate * f


@fast
def in_phase(r: float, rate: float, side: int, steps: int) -> Bools:
    """Which starts of two logistic patches end equal. A pass over a row takes two steps."""
    found, x, y = np.empty((side, side), dtype=np.bool_), np.empty(side), np.empty(side)
    for j in range(side):
        x[:], y[:] = (np.arange(side) + 0.5) / side, (j + 0.5) / side
        for _ in range(steps // 2):
            for i in range(side):
                u, v = logistic_pair(x[i], y[i], r, rate)
                x[i], y[i] = logistic_pair(u, v, r, rate)
        found[j] = np.abs(x - y) < 1e-5
    return found


@fast
def catastrophes(matrix: Floats, R: float, K: float, chance: float, steps: int, replicates: int) -> Ints:
    """One matrix product a step moves every replicate."""
    n, counter = len(matrix), 0
    states = np.empty((replicates, steps + 1, n), dtype=np.int64)
    sizes, moved, by_source = np.full((replicates, n), K), np.empty((replicates, n)), matrix.T.copy()
    flat_sizes, flat_moved = sizes.reshape(-1), moved.reshape(-1)
    states[:, 0] = K
    for step in range(1, steps + 1):
        np.dot(sizes, by_source, moved)
        for k in range(replicates * n):
            left = np.floor(flat_moved[k] + 0.5) * (uniform(counter + k) >= chance)
            flat_sizes[k] = np.floor(R * K * left / (K + (R - 1) * left) + 0.5)
        counter += replicates * n
        for replicate in range(replicates):
            row, out = sizes[replicate], states[replicate, step]
            for i in range(n):
                out[i] = np.int32(row[i])
    return states
