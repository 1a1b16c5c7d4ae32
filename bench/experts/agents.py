"""Individuals, drawn from alias tables with no branch. Building the tables is part of the time."""

from __future__ import annotations

import numpy as np

from bench.experts.tools import U, fast, inline, random_bits, uniform
from metapop._core.checks import Floats, Ints

_LANES = 32  # runs side by side, so that no draw waits for the one before
_COLUMNS = 256  # the last 8 random bits choose a column, and an entry's last 8 bits are its alias
_GUIDES = 1024


@fast
def binomial_table(trials: Ints, chances: Floats, most: int) -> np.ndarray:
    """Walker's alias table of min(binomial, most), one row for each number of trials and its chance."""
    table = np.empty((len(trials), _COLUMNS), dtype=np.uint64)
    mass, small, large = np.empty(_COLUMNS), np.empty(_COLUMNS, np.int64), np.empty(_COLUMNS, np.int64)
    for row, (n, p) in enumerate(zip(trials, chances)):  # noqa: B905  (Numba's zip has no strict)
        mass[:], term = 0.0, _COLUMNS * (1 - p) ** n
        for k in range(min(n + 1, most)):
            mass[k] = term
            term = term * ((n - k) * p / ((k + 1) * (1 - p))) if term > 1e-200 else 0.0
        mass[most] = max(0.0, _COLUMNS - mass.sum()) if n >= most else 0.0
        smalls = larges = 0
        for k in range(_COLUMNS):
            table[row, k], small[smalls], large[larges] = k, k, k
            smalls, larges = smalls + (mass[k] < 1), larges + (mass[k] >= 1)
        while smalls and larges:
            poor, rich = small[smalls - 1], large[larges - 1]
            table[row, poor] = U(mass[poor] * 2.0**56) << U(8) | U(rich)
            mass[rich] -= 1 - mass[poor]
            if mass[rich] < 1:
                small[smalls - 1], larges = rich, larges - 1
            else:
                smalls -= 1
    return table.reshape(-1)


def thinning(rate: float, most: int = _COLUMNS - 1) -> np.ndarray:
    return binomial_table(np.arange(most + 1), np.full(most + 1, rate), most)


def births(n0: int, *, ricker: bool) -> np.ndarray:
    n = np.arange(2 * _COLUMNS if ricker else 5 * n0 + 1)
    if ricker:
        return binomial_table(17 * n, np.exp(-np.maximum(n, 1) / n0), _COLUMNS - 1)
    return binomial_table(4 * n, np.maximum(0, 1 - np.maximum(n, 1) / n0), n0)


@inline
def _draw(table: np.ndarray, row: int, counter: int) -> int:
    bits = random_bits(counter)
    column = bits & U(_COLUMNS - 1)
    entry = table[U(row) * U(_COLUMNS) + column]
    alias = entry & U(_COLUMNS - 1)
    return np.int64(alias ^ ((alias ^ column) * U(bits < entry)))


@fast
def pairs(born: np.ndarray, moved: np.ndarray, start: tuple[int, int], most: int, replicates: int) -> Floats:
    """Each run's length and final total. A lane whose run has ended takes the next."""
    found, lanes = np.empty((2, replicates)), min(_LANES, replicates)
    a, b, t, run = (
        np.full(lanes, start[0]),
        np.full(lanes, start[1]),
        np.zeros(lanes, np.int64),
        np.arange(lanes),
    )
    begun, counter = lanes, 0
    while lanes:
        for k in range(lanes):
            x, y = _draw(born, a[k], counter + 4 * k), _draw(born, b[k], counter + 4 * k + 1)
            net = _draw(moved, x, counter + 4 * k + 2) - _draw(moved, y, counter + 4 * k + 3)
            a[k], b[k], t[k] = x - net, y + net, t[k] + 1
        counter += 4 * lanes
        for k in range(lanes - 1, -1, -1):
            if a[k] + b[k] == 0 or t[k] == most:
                found[0, run[k]], found[1, run[k]] = t[k], a[k] + b[k]
                if begun < replicates:
                    a[k], b[k], t[k], run[k], begun = start[0], start[1], 0, begun, begun + 1
                else:
                    lanes -= 1
                    a[k], b[k], t[k], run[k] = a[lanes], b[lanes], t[lanes], run[lanes]
    return found


@fast
def hosts(moved: np.ndarray, rate: float, replicates: int, rng: np.random.Generator) -> Floats:
    """Tables serve dispersal and the chances of escape. The escapes themselves need a sampler."""
    times, escape, counter = np.empty(replicates), np.exp(-0.1 * np.arange(1024)), 0

    def escaping(n: int, parasitoids: int) -> int:
        return rng.binomial(n, escape[min(parasitoids, 1023)]) if n and parasitoids else n

    def leaving(n: int, counter: int) -> int:
        return _draw(moved, n, counter) if n < _COLUMNS else rng.binomial(n, rate)

    for k in range(replicates):
        h, p, i, q, t = 20, 10, 10, 15, 0
        while h + i > 0 and p + q > 0:
            u, v = escaping(h, p), escaping(i, q)
            h, p, i, q = 4 * u, h - u, 4 * v, i - v
            a, b = (
                leaving(h, counter) - leaving(i, counter + 1),
                leaving(p, counter + 2) - leaving(q, counter + 3),
            )
            h, p, i, q, t, counter = h - a, p - b, i + a, q + b, t + 1, counter + 4
        times[k] = t
    return times


@fast
def lattice(
    born: np.ndarray, moved: np.ndarray, halves: np.ndarray, side: int, steps: int, runs: int
) -> Floats:
    found, counter, n = np.empty(runs), 0, side * side
    stay, leaving, across, left, up = np.empty((5, n), dtype=np.int64)
    for run in range(runs):
        x = np.full(n, 40)
        for _ in range(steps):
            for k in range(n):
                grown = _draw(born, x[k], counter + k)
                leaving[k] = _draw(moved, grown, counter + n + k)
                stay[k] = grown - leaving[k]
            for k in range(n):
                across[k] = _draw(halves, leaving[k], counter + 2 * n + k)
                left[k] = _draw(halves, across[k], counter + 3 * n + k)
                up[k] = _draw(halves, leaving[k] - across[k], counter + 4 * n + k)
            counter += 5 * n
            for k in range(n):  # the side is a power of two, so masks wrap the edges
                row = k & -side
                west, east = U(row | (k - 1) & (side - 1)), U(row | (k + 1) & (side - 1))
                north, south = U((k - side) & (n - 1)), U((k + side) & (n - 1))
                sideways = left[east] + across[west] - left[west]
                x[k] = stay[k] + sideways + up[south] + leaving[north] - across[north] - up[north]
        found[run] = x.sum()
    return found


def guides(cumulative: Floats) -> np.ndarray:
    """For each source, where to start the search for a destination."""
    return np.array([row.searchsorted(np.arange(_GUIDES) / _GUIDES) for row in cumulative], dtype=np.uint16)


@fast
def landscape(
    start: Ints,
    n0: Floats,
    leave: Floats,
    cumulative: Floats,
    guide: np.ndarray,
    steps: int,
    runs: int,
    rng: np.random.Generator,
) -> Ints:
    """Every run takes its turn at a patch while that patch's destinations are in the cache."""
    x, counter = np.repeat(start, runs).reshape(-1, runs).astype(np.int32), 0
    y = np.empty_like(x)
    for _ in range(steps):
        y[:] = 0
        for j in range(len(x)):
            row, starts = cumulative[j], guide[j]
            for k in range(runs):
                if x[j, k] == 0:
                    continue
                n = rng.binomial(17 * x[j, k], np.exp(-x[j, k] / n0[j]))
                leaving = rng.binomial(n, leave[j])
                y[j, k] += n - leaving
                for _ in range(leaving):
                    u, counter = uniform(counter), counter + 1
                    target = U(starts[int(u * _GUIDES)])
                    while row[target] < u:
                        target += U(1)
                    y[target, k] += 1
        x, y = y, x
    return x.sum(axis=0)
