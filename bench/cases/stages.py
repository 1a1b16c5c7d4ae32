"""Individuals in stages. The baseline skips empty stages, allocates nothing, and keeps only yearly totals."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np
from numba import njit

import metapop as mp
from bench.case import Race, case, probe

MATRIX = np.array(
    [
        [0.0, 0.0, 0.3, 0.9, 1.4],
        [0.45, 0.3, 0.0, 0.0, 0.0],
        [0.0, 0.35, 0.45, 0.0, 0.0],
        [0.0, 0.0, 0.3, 0.55, 0.0],
        [0.0, 0.0, 0.0, 0.25, 0.8],
    ]
)
START = np.array([40, 20, 15, 10, 10])
K, RATE, BIRTHS = 200, 0.05, 0.3


@njit(fastmath=True, error_model="numpy")
def stage_loop(
    matrix: np.ndarray, patches: int, years: int, runs: int, rng: np.random.Generator
) -> np.ndarray:
    stages, sd = len(matrix), np.sqrt(np.log1p(BIRTHS**2))
    chance = np.zeros((stages, stages))  # of each transition, among those not yet placed
    for j in range(stages):
        left = 1.0
        for i in range(1, stages):
            chance[j, i] = matrix[i, j] / left
            left -= matrix[i, j]
    totals = np.empty((runs, years + 1))
    x, y, grown = (
        np.empty((patches, stages), np.int64),
        np.empty((patches, stages), np.int64),
        np.empty(stages, np.int64),
    )
    for run in range(runs):
        x[:] = START
        totals[run, 0] = x.sum()
        for year in range(1, years + 1):
            y[:] = 0
            for p in range(patches):
                grown[:] = 0
                mean = 0.0
                for j in range(stages):
                    n = x[p, j]
                    mean += matrix[0, j] * n
                    for i in range(1, stages):
                        if n and chance[j, i] > 0:
                            moved = rng.binomial(n, chance[j, i])
                            grown[i] += moved
                            n -= moved
                grown[0] = rng.poisson(mean * np.exp(sd * rng.standard_normal() - sd * sd / 2))
                total = grown.sum()
                if total > K:
                    u, running, before = rng.random(), 0, 0
                    for i in range(stages):
                        running += grown[i]
                        upto = int(K * running / total + u)
                        grown[i], before = upto - before, upto
                for i in range(stages):
                    leaving = rng.binomial(grown[i], RATE) if grown[i] else 0
                    y[p, i] += grown[i] - leaving
                    if leaving:
                        back = rng.binomial(leaving, 0.5)
                        y[p - 1, i] += back
                        y[p + 1 - patches, i] += leaving - back
            x, y = y, x
            totals[run, year] = x.sum()
    return totals


def viability(patches: int, runs: int, workers: int) -> np.ndarray:
    life = mp.Stages(MATRIX, density="ceiling", K=K)
    noise = [mp.Demographic(1), mp.VitalVariation(births=BIRTHS)]
    model = mp.Metapopulation(life, mp.DispersalMatrix.ring(patches, RATE), noise)
    return model.viability(100, initial=START, replicates=runs, rng=1, workers=workers).totals


def same_means(ours: np.ndarray, theirs: np.ndarray) -> None:
    """In every year, within 5.5 standard errors."""
    error = np.sqrt(ours.var(axis=0) / len(ours) + theirs.var(axis=0) / len(theirs))
    assert (abs(ours.mean(axis=0) - theirs.mean(axis=0)) <= 5.5 * error).all()


@case("viability of 20 patches × 5 stages, 100 years, 1,000 runs", "Numba", 3, threads=True)
def stages_viability() -> Race:
    rng = np.random.default_rng(1)
    return Race(
        lambda workers: viability(20, 1_000, workers),
        lambda: stage_loop(MATRIX, 20, 100, 1_000, rng),
        same_means,
    )


@probe
def stages_scaling() -> Iterator[tuple[str, str, str]]:
    costs = []
    for patches in (100, 10_000):
        began = time.perf_counter()
        viability(patches, 80_000 // patches, 1)
        costs.append(time.perf_counter() - began)
    yield (
        "viability: time for a patch among 10,000, over that among 100",
        f"{costs[1] / costs[0]:.2f}",
        "about 1",
    )
