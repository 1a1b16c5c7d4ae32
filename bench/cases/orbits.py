"""Maps of basins and of the largest exponent, for two logistic patches (Kendall & Fox 1998)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

import metapop as mp
from bench.case import Race, case
from bench.experts import exponents as expert_exponents
from bench.experts import maps as expert_maps


def _two_patches(r: float, rate: float) -> mp.Metapopulation:
    return mp.Metapopulation(mp.Logistic(r), mp.DispersalMatrix.ring(2, rate))


@case("500 × 500 basin map of two logistic patches, 1,000 steps", "Numba loop", 5, threads=True)
def basin_map() -> Race:
    import numba

    r, rate, side, steps = 3.5, 0.1, 500, 1_000
    model = _two_patches(r, rate)

    @numba.njit
    def labelled(r: float, rate: float, side: int, steps: int) -> Any:
        # The loop is told what the two attractors look like; ours has to find them.
        in_phase = np.empty((side, side), dtype=np.bool_)
        for j in range(side):
            for i in range(side):
                x, y = (i + 0.5) / side, (j + 0.5) / side
                for _ in range(steps):
                    fx, fy = r * x * (1 - x), r * y * (1 - y)
                    x, y = (1 - rate) * fx + rate * fy, (1 - rate) * fy + rate * fx
                in_phase[j, i] = abs(x - y) < 1e-5
        return in_phase

    def agree(ours: Any, theirs: Any) -> None:
        phases = [found.phase for found in ours.attractors]
        assert sorted(phases) == ["strictly in-phase", "strictly out-of-phase"]
        assert ours.unresolved == 0
        assert np.array_equal(ours.labels == phases.index("strictly in-phase"), theirs)

    labelled(r, rate, 2, 2)
    return Race(
        ours=lambda workers: model.basins(side, steps=steps, rng=1, workers=workers),
        theirs=lambda: labelled(r, rate, side, steps),
        agree=agree,
        flops=12.0 * side**2 * steps,
        expert=lambda: expert_maps.in_phase(r, rate, side, steps),
    )


@case("200 × 200 map of the largest exponent over (r, D), 11,000 steps", "Numba loop", 5, threads=True)
def exponent_map() -> Race:
    import numba

    rs, rates = np.linspace(3, 3.99, 200), np.linspace(0.001, 0.3, 200)
    steps, burn_in, start = 10_000, 1_000, (0.3, 0.6)
    model = _two_patches(3.9, 0.1)

    @numba.njit
    def exponents(rs: Any, rates: Any, steps: int, burn_in: int, start: Any) -> Any:
        found = np.empty((len(rs), len(rates)))
        for i, r in enumerate(rs):
            for j, rate in enumerate(rates):
                x, y = start
                u, v, total = 0.8, 0.6, 0.0
                for t in range(-burn_in, steps):
                    du, dv = r * (1 - 2 * x) * u, r * (1 - 2 * y) * v
                    u, v = (1 - rate) * du + rate * dv, (1 - rate) * dv + rate * du
                    fx, fy = r * x * (1 - x), r * y * (1 - y)
                    x, y = (1 - rate) * fx + rate * fy, (1 - rate) * fy + rate * fx
                    if t % 8 == 7:  # one logarithm in eight steps is safe, and much faster
                        length = math.sqrt(u * u + v * v)
                        u, v = u / length, v / length
                        if t >= 0:
                            total += math.log(length)
                found[i, j] = total / steps
        return found

    def ours(workers: int) -> Any:
        over = {"r": rs, "rate": rates}
        options = {"k": 1, "steps": steps, "burn_in": burn_in, "initial": start}
        return mp.sweep(model, "lyapunov", over=over, rng=1, workers=workers, **options).values

    def agree(ours: Any, theirs: Any) -> None:
        # Chaotic orbits part after a few dozen steps, and a few then reach different attractors.
        errors = np.abs(ours - theirs)
        assert np.median(errors) < 1e-3
        assert np.mean(errors < 0.03) > 0.97

    exponents(rs[:1], rates[:1], 8, 8, start)
    return Race(
        ours=ours,
        theirs=lambda: exponents(rs, rates, steps, burn_in, start),
        agree=agree,
        flops=26.0 * len(rs) * len(rates) * (steps + burn_in),
        expert=lambda: expert_exponents.of_pairs(rs, rates, steps, burn_in, start),
    )
