"""Maps from equations. The baseline is the loop that a user would write in Numba."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np
from numba import njit

import metapop as mp
from bench.case import Race, case, probe
from bench.experts.maps import beetle_rings

D = mp.DispersalMatrix
#: Larvae, pupae and adults of the flour beetle (Costantino et al. 1997), at a cannibalism that gives chaos.
BEETLE = {"L": "b*A*exp(-c_el*L - c_ea*A)", "P": "(1 - mu_l)*L", "A": "P*exp(-c_pa*A) + (1 - mu_a)*A"}
RATES = {"b": 6.598, "c_el": 0.01209, "c_ea": 0.01155, "c_pa": 0.35, "mu_l": 0.2055, "mu_a": 0.96}


def beetles(equations: dict[str, str] = BEETLE) -> mp.Metapopulation:
    local = mp.LocalMap.from_equations(equations, domain=(0, 200), **RATES)
    return mp.Metapopulation(local, [D.ring(10, 0), D.ring(10, 0), D.ring(10, 0.1)])


@njit(fastmath=True, error_model="numpy")
def beetle_loop(start: np.ndarray, b: float, rate: float, steps: int) -> np.ndarray:
    states, n = start.copy(), start.shape[1]
    adults = np.empty(n)
    for x in states:
        for _ in range(steps):
            for i in range(n):
                larvae, pupae, old = x[i, 0], x[i, 1], x[i, 2]
                x[i, 0] = b * old * np.exp(-0.01209 * larvae - 0.01155 * old)
                x[i, 1] = 0.7945 * larvae
                adults[i] = pupae * np.exp(-0.35 * old) + 0.04 * old
            for i in range(n):
                x[i, 2] = (1 - rate) * adults[i] + rate / 2 * (adults[i - 1] + adults[i + 1 - n])
    return states


def beetle_race(runs: int, steps: int) -> Race:
    start = np.random.default_rng(1).uniform(0, 200, (runs, 10, 3))

    def ours(workers: int, steps: int = steps) -> np.ndarray:
        return beetles().simulate(0, burn_in=steps, initial=start, workers=workers).states[:, 0]

    def agree(*_: np.ndarray) -> None:
        """Chaos parts the long runs, so compare the first steps."""
        for loop in (beetle_loop, beetle_rings):
            np.testing.assert_allclose(ours(1, 20), loop(start, RATES["b"], 0.1, 20), rtol=1e-8)

    return Race(
        ours,
        lambda: beetle_loop(start, RATES["b"], 0.1, steps),
        agree,
        expert=lambda: beetle_rings(start, RATES["b"], 0.1, steps),
    )


@case("the beetle map by its equations, ring of 10, 2,000 runs of 500 steps", "Numba", 2.5, threads=True)
def equations_ensemble() -> Race:
    return beetle_race(2_000, 500)


@case("the same, one run of 500,000 steps", "Numba", 1)
def equations_trajectory() -> Race:
    return beetle_race(1, 500_000)


@case("Ricker by its equation, ring of 10, 10,000 starts, 200 steps", "the built-in map", 0.7)
def equations_ricker() -> Race:
    def probability(local: mp.LocalMap, workers: int) -> float:
        model = mp.Metapopulation(local, D.ring(10, 0.5))
        return model.coherence_probability(10_000, steps=200, rng=1, workers=workers).value

    own = mp.LocalMap.from_equations("x*exp(r*(1 - x))", domain=(0, 2), r=2.4)
    return Race(
        lambda w: probability(own, w), lambda: probability(mp.Ricker(2.4), 1), np.testing.assert_equal
    )


@probe
def equations_first_step() -> Iterator[tuple[str, str, str]]:
    times = []
    for spaces in range(1, 6):  # a new text each time, which no cache has seen
        began = time.perf_counter()
        beetles(BEETLE | {"P": BEETLE["P"] + " " * spaces}).simulate(1, rng=1)
        times.append(time.perf_counter() - began)
    yield "from the beetle map's text to its first step", f"{1e3 * np.median(times):.1f} ms", "under 50 ms"
