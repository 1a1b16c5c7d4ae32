"""Rare extinctions: the time to a lifetime of 4e8, and how often the intervals cover exact values.

Run it alone with ``python -m bench.cases.lifetimes``.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import metapop as mp
from bench.case import probe

RICKER, SEEDS = mp.Ricker(math.log(17)), range(100, 160)
SMALL: dict[str, Any] = {"replicates": 8, "walkers": 500, "max_steps": 100}


def two_patches(local: mp.LocalMap, rate: float, n0: float, *noise: mp.Catastrophes) -> mp.Metapopulation:
    return mp.Metapopulation(local, mp.DispersalMatrix.equal(2, rate), noise=[mp.Demographic(n0), *noise])


@probe
def rare_extinction() -> Iterator[tuple[str, str, str]]:
    model = two_patches(RICKER, 0.1, 30)
    for method, goal in (("splitting", "3.92683e8 within 20%, in about 20 s"), ("exact", "3.92683e8")):
        began = time.perf_counter()
        found = model.extinction_time((60, 120), method=method, rng=1, workers=1)
        seconds, (low, high) = time.perf_counter() - began, found.interval
        measured = f"{found.value:.6g} ({low:.4g} to {high:.4g}) in {seconds:.1f} s"
        yield f"lifetime of two Ricker patches, N₀ = 30, by {method}", measured, goal


def models() -> dict[str, mp.Metapopulation]:
    return {
        "Ricker, N₀ = 30, D = 0.1": two_patches(RICKER, 0.1, 30),
        "Ricker, N₀ = 30, D = 0.02": two_patches(RICKER, 0.02, 30),
        "Ricker, N₀ = 30, D = 0.01": two_patches(RICKER, 0.01, 30),
        "Beverton–Holt, N₀ = 15": two_patches(mp.BevertonHolt(2), 0.1, 15),
        "logistic, r = 3.6, N₀ = 60": two_patches(mp.Logistic(3.6), 0.1, 60),
        "Ricker with catastrophes, N₀ = 20": two_patches(RICKER, 0.3, 20, mp.Catastrophes(0.002)),
    }


def coverage(model: mp.Metapopulation) -> str:
    exact = model.extinction_time(method="exact").value
    runs = [model.extinction_time(method="splitting", rng=k, workers=1, **SMALL) for k in SEEDS]
    covered = sum(run.interval[0] <= exact <= run.interval[1] for run in runs)
    silent = sum(run.converged and not run.interval[0] <= exact <= run.interval[1] for run in runs)
    ratios, doubted = np.array([run.value / exact for run in runs]), sum(not run.converged for run in runs)
    return (
        f"{covered} of {len(SEEDS)} cover {exact:.4g}; estimate / exact is {ratios.mean():.3f}, "
        f"with a spread of {ratios.std(ddof=1):.3f}; {doubted} warned; {silent} missed with no warning"
    )


@probe
def splitting_coverage() -> Iterator[tuple[str, str, str]]:
    for name, model in models().items():
        yield f"splitting intervals: {name}", coverage(model), "95%"


if __name__ == "__main__":
    for measure in (splitting_coverage, rare_extinction):
        for what, measured, _ in measure():
            print(f"{what}: {measured}", flush=True)
