"""Coupled maps in densities. The baselines are Numba loops with no modulo and no allocation inside."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit

import metapop as mp
from bench.case import Race, case
from bench.experts import maps as expert
from bench.experts.tools import fast

D = mp.DispersalMatrix
jit = njit(error_model="numpy")
inline = njit(error_model="numpy", inline="always")


@inline
def logistic(x: float, r: float, rng: Any) -> float:
    return r * x * (1 - x)


@inline
def ricker(x: float, r: float, rng: Any) -> float:
    return x * np.exp(r * (1 - x))


@inline
def noisy(x: float, r: float, rng: Any) -> float:
    return max(0.0, r * x * (1 - x)) * max(0.0, 1 + 0.025 * rng.standard_normal())


@inline
def ring(y: Any, x: Any, rate: float) -> None:
    n, stay, share = len(x), 1 - rate, rate / 2
    x[0] = stay * y[0] + share * (y[1] + y[n - 1])
    for i in range(1, n - 1):
        x[i] = stay * y[i] + share * (y[i - 1] + y[i + 1])
    x[n - 1] = stay * y[n - 1] + share * (y[0] + y[n - 2])


def ensemble(f: Any) -> Any:
    """The share of random starts on a ring that end coherent."""

    @jit
    def run(r: float, rate: float, n: int, high: float, samples: int, steps: int, rng: Any) -> float:
        x, y, coherent = np.empty(n), np.empty(n), 0
        for _ in range(samples):
            for i in range(n):
                x[i] = high * rng.random()
            for _ in range(steps):
                for i in range(n):
                    y[i] = f(x[i], r, rng)
                ring(y, x, rate)
            low, top, total = x[0], x[0], 0.0
            for i in range(n):
                low, top, total = min(low, x[i]), max(top, x[i]), total + x[i]
            coherent += total > 0 and top - low <= 0.1 * total / n
        return coherent / samples

    return run


def same_shares(ours: Any, theirs: Any) -> None:
    """Two estimates from 10,000 starts each, within 5.5 standard errors."""
    pooled = (ours + theirs) / 2
    assert np.all(abs(ours - theirs) <= 5.5 * np.sqrt(2 * pooled * (1 - pooled) / 1e4)), (ours, theirs)
    assert np.any((pooled > 0.02) & (pooled < 0.98))


def rings(local: Any, f: Any, tuned_f: Any, operations: int, noise: Any = ()) -> Race:
    run, tuned, rng = ensemble(f), expert.ensemble(tuned_f), np.random.default_rng(1)

    def ours(workers: int) -> float:
        model = mp.Metapopulation(local, D.ring(10, 0.5), noise)
        return model.coherence_probability(10_000, steps=200, rng=1, workers=workers).value

    return Race(
        ours,
        lambda: run(local.r, 0.5, 10, local.domain[1], 10_000, 200, rng),
        same_shares,
        flops=2e7 * operations,
        expert=lambda: tuned(local.r, 0.5, 10, local.domain[1], 10_000, 200, 1),
    )


@case(
    "coherence probability, ring of 10 logistic patches, 10,000 starts, 200 steps",
    "Numba",
    10,
    expert_goal=2,
    threads=True,
)
def ensemble_logistic() -> Race:
    return rings(mp.Logistic(3.4), logistic, expert.logistic, 7)


@case("the same with Ricker patches", "Numba", 5, threads=True)
def ensemble_ricker() -> Race:
    return rings(mp.Ricker(2.4), ricker, expert.ricker, 41)


@case("the same with logistic patches and environmental noise", "Numba", 5, threads=True)
def ensemble_noise() -> Race:
    return rings(mp.Logistic(3.2), noisy, expert.noisy, 31, [mp.Environmental(0.025)])


@case("the same with a user's logistic map, `compile=True`", "the built-in map", 1 / 3)
def ensemble_compiled() -> Race:
    def probability(local: Any, workers: int) -> float:
        model = mp.Metapopulation(local, D.ring(10, 0.5))
        return model.coherence_probability(10_000, steps=200, rng=1, workers=workers).value

    own = mp.LocalMap.from_function(lambda x, r: r * x * (1 - x), r=3.4, compile=True)
    return Race(
        lambda w: probability(own, w),
        lambda: probability(mp.Logistic(3.4), 1),
        np.testing.assert_equal,
        flops=16e7,
    )


@case("surface of Earn et al.'s Fig. 2: 40 × 40 cells, 10,000 starts, 10 steps", "Numba", 5)
def coherence_surface() -> Race:
    rs, rates = np.linspace(1, 4, 40), np.linspace(0, 1, 40)
    run, tuned, rng = ensemble(logistic), expert.ensemble(expert.logistic), np.random.default_rng(1)
    model = mp.Metapopulation(mp.Logistic(3), D.ring(10, 0.5))
    return Race(
        lambda w: (
            mp.sweep(model, "coherence_probability", over={"r": rs, "rate": rates}, rng=1, workers=w).values
        ),
        lambda: np.array([[run(r, rate, 10, 1.0, 10_000, 10, rng) for rate in rates] for r in rs]),
        same_shares,
        flops=1600 * 1e5 * (80 + 17),
        expert=lambda: np.array(
            [[tuned(r, rate, 10, 1.0, 10_000, 10, rng.integers(2**20)) for rate in rates] for r in rs]
        ),
    )


@jit
def pair_orbit(r: float, rate: float, x: float, y: float, steps: int, out: Any) -> Any:
    out[0, 0], out[0, 1] = x, y
    for t in range(1, steps + 1):
        f, g = r * x * (1 - x), r * y * (1 - y)
        x, y = (1 - rate) * f + rate * g, (1 - rate) * g + rate * f
        out[t, 0], out[t, 1] = x, y
    return out


@jit
def ring_orbit(r: float, rate: float, start: Any, steps: int, out: Any) -> Any:
    y = np.empty_like(start)
    out[0] = start
    for t in range(steps):
        x = out[t]
        for i in range(len(y)):
            y[i] = r * x[i] * (1 - x[i])
        ring(y, out[t + 1], rate)
    return out


def trajectory(n: int) -> Race:
    steps, start = 2_000_000 // n, np.random.default_rng(1).random(n)
    model = mp.Metapopulation(mp.Logistic(3.9), D.ring(n, 0.1))

    def theirs(of_pair: Any = pair_orbit, of_ring: Any = ring_orbit) -> Any:
        out = np.empty((steps + 1, n))
        return of_pair(3.9, 0.1, *start, steps, out) if n == 2 else of_ring(3.9, 0.1, start, steps, out)

    tuned = fast(pair_orbit.py_func), fast(ring_orbit.py_func)
    return Race(
        lambda w: model.simulate(steps, initial=start, workers=w).states,
        theirs,
        np.testing.assert_array_equal,
        flops=16e6,
        traffic=8 * n * steps,
        expert=lambda: theirs(*tuned),
        expert_agrees=lambda ours, theirs: np.testing.assert_allclose(ours[:20], theirs[:20], atol=1e-9),
    )


@case("one trajectory of 2 logistic patches, 1,000,000 steps", "Numba", 1)
def trajectory_two() -> Race:
    return trajectory(2)


@case("one trajectory of a ring of 10, 200,000 steps", "Numba", 1)
def trajectory_ten() -> Race:
    return trajectory(10)


@jit
def ricker_pair_orbit(r: float, rate: float, x: float, y: float, steps: int) -> Any:
    out = np.empty((steps + 1, 2))
    out[0, 0], out[0, 1] = x, y
    for t in range(1, steps + 1):
        f, g = ricker(x, r, None), ricker(y, r, None)
        x, y = (1 - rate) * f + rate * g, (1 - rate) * g + rate * f
        out[t, 0], out[t, 1] = x, y
    return out


@case("one trajectory of 2 Ricker patches, 1,000,000 steps", "Numba", 1)
def trajectory_ricker() -> Race:
    model = mp.Metapopulation(mp.Ricker(2.6), D.equal(2, 0.02))  # not chaotic, so last bits do not grow
    tuned = fast(ricker_pair_orbit.py_func)
    return Race(
        lambda w: model.simulate(1_000_000, initial=[0.3, 0.4], workers=w).states,
        lambda: ricker_pair_orbit(2.6, 0.02, 0.3, 0.4, 1_000_000),
        lambda ours, theirs: np.testing.assert_allclose(ours, theirs, atol=1e-9),
        flops=2e6 * 40,
        traffic=16e6,
        expert=lambda: tuned(2.6, 0.02, 0.3, 0.4, 1_000_000),
    )


@jit
def lattice_run(r: float, rate: float, start: Any, steps: int) -> Any:
    side = len(start)
    x, y = start.copy(), np.empty((side + 2, side + 2))
    for _ in range(steps):
        for i in range(side):
            for j in range(side):
                y[i + 1, j + 1] = x[i, j] * np.exp(r * (1 - x[i, j]))
        for k in range(side + 2):
            y[0, k], y[-1, k] = y[-2, k], y[1, k]
        for k in range(side + 2):
            y[k, 0], y[k, -1] = y[k, -2], y[k, 1]
        for i in range(side):
            above, row, below = y[i], y[i + 1], y[i + 2]
            for j in range(side):
                x[i, j] = (1 - rate) * row[j + 1] + rate / 4 * (
                    above[j + 1] + row[j] + row[j + 2] + below[j + 1]
                )
    return x


@case("one run on a 256 × 256 Ricker lattice, 100 steps", "a Numba stencil loop", 2)
def lattice() -> Race:
    start = np.random.default_rng(1).uniform(0, 2, (256, 256))
    model = mp.Metapopulation(mp.Ricker(2.6), D.lattice((256, 256), 0.2))
    return Race(
        lambda w: model.simulate(100, every=100, initial=start.ravel(), workers=w).states[-1],
        lambda: lattice_run(2.6, 0.2, start, 100).ravel(),
        lambda ours, theirs: np.testing.assert_allclose(ours, theirs, atol=1e-6),
        flops=65536 * 100 * 43,
        expert=lambda: expert.ricker_lattice(2.6, 0.2, start, 100).ravel(),
    )
