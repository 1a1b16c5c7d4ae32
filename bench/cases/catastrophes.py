"""The simulation design of Adler & Nuernberger (1994)."""

from __future__ import annotations

from typing import Any

import numpy as np

import metapop as mp
from bench.case import Race, case
from bench.experts import maps as expert

PATCHES, STEPS, REPLICATES = 50, 1_000, 50


@case("catastrophes, 50 patches, 1,000 generations, 50 replicates", "a Numba loop", 3, threads=True)
def catastrophes() -> Race:
    import numba

    @numba.njit
    def loop(matrix: Any, R: float, K: float, chance: float) -> Any:
        np.random.seed(1)  # noqa: NPY002  (Numba's own generator)
        states = np.empty((REPLICATES, STEPS + 1, PATCHES), dtype=np.int64)
        for replicate in range(REPLICATES):
            sizes = np.full(PATCHES, K)
            states[replicate, 0] = sizes
            for step in range(1, STEPS + 1):
                moved = matrix @ sizes
                for i in range(PATCHES):
                    n = 0.0 if np.random.random() < chance else np.floor(moved[i] + 0.5)  # noqa: NPY002
                    sizes[i] = np.floor(R * n / (1 + (R - 1) * n / K) + 0.5)
                    states[replicate, step, i] = sizes[i]
        return states

    land = mp.Landscape.random(PATCHES, size=20, torus=True, rng=1)
    dispersal = mp.DispersalMatrix.from_search(land, 0.25)
    model, matrix = (
        mp.CatastropheModel(mp.BevertonHolt(1.5, 200), dispersal, probability=0.05),
        dispersal.toarray(),
    )

    def agree(ours: Any, theirs: Any) -> None:
        assert ours.shape == theirs.shape
        a, b = ours.mean(axis=(1, 2)), theirs.mean(axis=(1, 2))
        assert abs(a.mean() - b.mean()) < 5 * np.sqrt((a.var() + b.var()) / REPLICATES)

    return Race(
        ours=lambda workers: model.simulate(STEPS, replicates=REPLICATES, rng=1, workers=workers).states,
        theirs=lambda: loop(matrix, 1.5, 200.0, 0.05),
        agree=agree,
        flops=STEPS * REPLICATES * PATCHES * (2 * PATCHES + 35),
        expert=lambda: expert.catastrophes(matrix, 1.5, 200.0, 0.05, STEPS, REPLICATES),
    )
