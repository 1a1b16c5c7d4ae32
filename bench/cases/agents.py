"""Individuals. Each baseline is compiled with both of Numba's binomial samplers, and the faster one runs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import metapop as mp
from bench.case import Race, case, data
from bench.cases.maps import D, inline, jit
from bench.experts import agents as expert
from bench.machine import timed

RNG = np.random.default_rng(1)
TABLE_DRAW, SAMPLER_DRAW = 21, 130  # operations for one variate, integer ones included


@inline
def legacy(rng: Any, n: int, p: float) -> int:
    return np.random.binomial(n, p)  # noqa: NPY002


@inline
def generator(rng: Any, n: int, p: float) -> int:
    return rng.binomial(n, p)


def faster(build: Callable[[Any], Any], trial: Callable[[Any], Any]) -> Any:
    return min(
        map(build, (legacy, generator)), key=lambda run: min(timed(lambda: trial(run)) for _ in range(3))
    )


def same_mean(ours: Any, theirs: Any) -> None:
    error = np.sqrt(np.var(ours) / len(ours) + np.var(theirs) / len(theirs))
    assert abs(np.mean(ours) - np.mean(theirs)) < 5 * error, (np.mean(ours), np.mean(theirs), error)


def pair(draw: Any, *, ricker: bool) -> Any:
    @inline
    def grow(rng: Any, n: int, n0: int) -> int:
        if ricker:
            return draw(rng, 17 * n, np.exp(-n / n0)) if n else 0
        return min(draw(rng, 4 * n, 1 - n / n0), n0) if 0 < n < n0 else 0

    @jit
    def run(start: Any, n0: int, rate: float, most: int, replicates: int, rng: Any) -> Any:
        """Each run's length and final total."""
        found = np.empty((2, replicates))
        for k in range(replicates):
            a, b, t = start[0], start[1], 0
            while a + b > 0 and t < most:
                a, b = grow(rng, a, n0), grow(rng, b, n0)
                moved = draw(rng, a, rate) - draw(rng, b, rate)
                a, b, t = a - moved, b + moved, t + 1
            found[0, k], found[1, k] = t, a + b
        return found

    return run


@case(
    "mean lifetime, two logistic patches, N₀ = 100, 2,000 replicates",
    "Numba",
    50,
    expert_goal=4,
    threads=True,
)
def agents_two_patches() -> Race:
    run = faster(lambda draw: pair(draw, ricker=False), lambda run: run((25, 50), 100, 0.17, 10**9, 50, RNG))

    def ours(workers: int) -> Any:
        model = mp.Metapopulation(mp.Logistic(4), D.equal(2, 0.17), [mp.Demographic(100)])
        return model.extinction_time(initial=(25, 50), replicates=2000, rng=1, workers=workers)

    def agree(found: Any, times: Any) -> None:
        assert abs(found.value - times.mean()) < 5 * np.sqrt(2) * found.stderr

    def tuned() -> Any:
        tables = expert.births(100, ricker=False), expert.thinning(0.17, 100)
        return expert.pairs(*tables, (25, 50), 10**9, 2000)[0]

    # Runs differ in length by chance, so each baseline is timed on as many generations as ours made.
    generations = 2000 * ours(1).value
    scale = generations / run((25, 50), 100, 0.17, 10**9, 2000, np.random.default_rng(2))[0].sum()
    return Race(
        ours,
        lambda: run((25, 50), 100, 0.17, 10**9, 2000, np.random.default_rng(2))[0],
        agree,
        theirs_scale=scale,
        flops=generations * 4 * TABLE_DRAW,
        expert=tuned,
        expert_scale=generations / tuned().sum(),
    )


def totals(model: Any, steps: int, initial: Any, replicates: int, workers: int) -> Any:
    """The final total of each run, from a model that has not run before."""
    options = {"initial": initial, "replicates": replicates, "rng": 1, "workers": workers}
    return model.replace().simulate(0, burn_in=steps, **options).states.reshape(replicates, -1).sum(axis=1)


def pairs(*, ricker: bool, n0: int, rate: float, start: Any, operations: int) -> Race:
    run = faster(lambda draw: pair(draw, ricker=ricker), lambda run: run(start, n0, rate, 1000, 30, RNG))
    model = mp.Metapopulation(
        mp.Ricker(np.log(17)) if ricker else mp.Logistic(4), D.equal(2, rate), [mp.Demographic(n0)]
    )

    def tuned() -> Any:
        return expert.pairs(expert.births(n0, ricker=ricker), expert.thinning(rate), start, 1000, 1000)[1]

    return Race(
        lambda workers: totals(model, 1000, start, 1000, workers),
        lambda: run(start, n0, rate, 1000, 1000, RNG)[1],
        same_mean,
        flops=4e6 * operations,
        expert=tuned if operations == TABLE_DRAW else None,
    )


@case("two Ricker patches, N₀ = 20, 1,000 runs of 1,000 generations", "Numba", 15)
def agents_ricker() -> Race:
    return pairs(ricker=True, n0=20, rate=0.1, start=(40, 80), operations=TABLE_DRAW)


@case("the same with logistic patches of N₀ = 10⁶", "Numba", 2)
def agents_large_counts() -> Race:
    return pairs(ricker=False, n0=10**6, rate=0.05, start=(250_000, 400_000), operations=SAMPLER_DRAW)


def hosts(draw: Any) -> Any:
    @jit
    def run(rate: float, replicates: int, rng: Any) -> Any:
        times = np.empty(replicates)
        for k in range(replicates):
            h, p, i, q, t = 20, 10, 10, 15, 0
            while h + i > 0 and p + q > 0:
                u, v = draw(rng, h, np.exp(-0.1 * p)), draw(rng, i, np.exp(-0.1 * q))
                h, p, i, q = 4 * u, h - u, 4 * v, i - v
                a, b = draw(rng, h, rate) - draw(rng, i, rate), draw(rng, p, rate) - draw(rng, q, rate)
                h, p, i, q, t = h - a, p - b, i + a, q + b, t + 1
            times[k] = t
        return times

    return run


@case("lifetimes of two Nicholson–Bailey patches, 50,000 replicates", "Numba", 2)
def agents_hosts() -> Race:
    run = faster(hosts, lambda run: run(0.018, 2000, RNG))

    def ours(workers: int) -> Any:
        model = mp.Metapopulation(mp.NicholsonBailey(4, 1, 0.1), D.equal(2, 0.018), [mp.Demographic(1)])
        return model.extinction_time(initial=[[20, 10], [10, 15]], replicates=50_000, rng=1, workers=workers)

    def agree(found: Any, times: Any) -> None:
        assert abs(found.value - times.mean()) < 5 * np.sqrt(2) * found.stderr

    flops = 50_000 * ours(1).value * (2 * SAMPLER_DRAW + 4 * TABLE_DRAW)
    return Race(
        ours,
        lambda: run(0.018, 50_000, RNG),
        agree,
        flops=flops,
        expert=lambda: expert.hosts(expert.thinning(0.018), 0.018, 50_000, RNG),
    )


def lattice(draw: Any) -> Any:
    @jit
    def run(side: int, rate: float, steps: int, replicates: int, rng: Any) -> Any:
        found = np.empty(replicates)
        for k in range(replicates):
            x, y = np.full((side, side), 40), np.zeros((side, side), dtype=np.int64)
            for _ in range(steps):
                y[:] = 0
                for i in range(side):
                    for j in range(side):
                        n = x[i, j]
                        n = min(draw(rng, 4 * n, 1 - n / 100), 100) if 0 < n < 100 else 0
                        leaving = draw(rng, n, rate)
                        across = draw(rng, leaving, 0.5)
                        left, up = draw(rng, across, 0.5), draw(rng, leaving - across, 0.5)
                        y[i, j] += n - leaving
                        y[i, j - 1] += left
                        y[i, j + 1 - side] += across - left
                        y[i - 1, j] += up
                        y[i + 1 - side, j] += leaving - across - up
                x, y = y, x
            found[k] = x.sum()
        return found

    return run


@case("32 × 32 lattice of logistic agents, N₀ = 100, 16 runs of 200 generations", "Numba", 15, threads=True)
def agents_lattice() -> Race:
    run = faster(lattice, lambda run: run(32, 0.17, 50, 1, RNG))
    model = mp.Metapopulation(mp.Logistic(4), D.lattice((32, 32), 0.17), [mp.Demographic(100)])
    return Race(
        lambda workers: totals(model, 200, 40, 16, workers),
        lambda: run(32, 0.17, 200, 16, RNG),
        same_mean,
        flops=1024 * 3200 * 5 * TABLE_DRAW,
        expert=lambda: expert.lattice(
            expert.births(100, ricker=False),
            expert.thinning(0.17, 100),
            expert.thinning(0.5, 100),
            32,
            200,
            16,
        ),
    )


def landscape(draw: Any) -> Any:
    @jit
    def run(start: Any, n0: Any, leave: Any, cumulative: Any, steps: int, replicates: int, rng: Any) -> Any:
        found = np.empty(replicates)
        for k in range(replicates):
            x, y = start.copy(), np.zeros_like(start)
            for _ in range(steps):
                y[:] = 0
                for j in range(len(x)):
                    if x[j] == 0:
                        continue
                    n = draw(rng, 17 * x[j], np.exp(-x[j] / n0[j]))
                    leaving = draw(rng, n, leave[j])
                    y[j] += n - leaving
                    for _ in range(leaving):
                        y[np.searchsorted(cumulative[j], rng.random())] += 1
                x, y = y, x
            found[k] = x.sum()
        return found

    return run


@case("Ricker agents on Åland, N₀ = 20, 200 runs of 50 generations", "Numba", 15, threads=True)
def agents_aland() -> Race:
    options = {"length_unit": "km", "area_unit": "m2", "drop_incomplete": True}
    land = mp.read_landscape(data("aland/patch_data.csv"), **options)
    d = D.from_landscape(land, mp.Exponential(scale=1.0), 0.1)
    model = mp.Metapopulation(mp.Ricker(np.log(17)), d, [mp.Demographic(20)])
    n0, moves = 20 * land.areas / land.areas.mean(), d.toarray().T.copy()
    np.fill_diagonal(moves, 0)
    leave, cumulative, start = moves.sum(axis=1), moves.cumsum(axis=1), np.ceil(2 * n0).astype(np.int64)
    cumulative /= np.maximum(cumulative[:, -1:], 1e-300)
    run = faster(landscape, lambda run: run(start, n0, leave, cumulative, 20, 1, RNG))
    guide = expert.guides(cumulative)
    return Race(
        lambda workers: totals(model, 50, start, 200, workers),
        lambda: run(start, n0, leave, cumulative, 50, 20, RNG),
        same_mean,
        theirs_scale=10,
        flops=len(land) * 1e4 * 2 * SAMPLER_DRAW,
        expert=lambda: expert.landscape(start, n0, leave, cumulative, guide, 50, 40, RNG),
        expert_scale=5,
    )
