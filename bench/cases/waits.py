"""The long waits that users meet first. ``python -m bench --probes wait`` runs them all."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

import metapop as mp
from bench import fresh
from bench.case import data, probe
from bench.machine import timed

Lines = Iterator[tuple[str, str, str]]
D = mp.DispersalMatrix


@probe
def wait_trajectory() -> Lines:
    path = data("aland/patch_data.csv")
    land = mp.read_landscape(path, length_unit="km", area_unit="m2", drop_incomplete=True).to_units(area="ha")
    model = mp.OccupancyModel(land, mp.Exponential(1.0), colonization=0.15, extinction=0.09)
    smaller = land.with_areas(0.7 * land.areas)
    for what, work in (
        ("occupancy trajectory on Åland, 100 years", lambda: model.trajectory(100)),
        ("the same for 10,000 years", lambda: model.trajectory(10_000)),
        ("its settling time after a loss of 30% of each patch", lambda: model.settling_time(smaller)),
    ):
        yield what, f"{timed(work):.1f} s", "5 s"


_EQUILIBRIUM = """
import time, metapop as mp
land = mp.Landscape.random({n}, size=({n} / 2) ** 0.5, area_sd=0.7, rng=1)
model = mp.OccupancyModel(land, mp.Exponential(1.0), colonization=0.05, extinction=0.3)
start = time.perf_counter()
assert model.equilibrium().converged
print(time.perf_counter() - start, peak())
"""


def _equilibrium(n: int, goal: str) -> Lines:
    seconds, megabytes = fresh.numbers(_EQUILIBRIUM.format(n=n))
    yield (
        f"equilibrium occupancy, {n:,} random patches, all cores",
        f"{seconds:.1f} s, {megabytes:.0f} MB",
        goal,
    )


@probe
def wait_equilibrium_100k() -> Lines:
    yield from _equilibrium(100_000, "")


@probe
def wait_equilibrium_million() -> Lines:
    yield from _equilibrium(1_000_000, "30 s")


@probe
def wait_directed(side: int = 316) -> Lines:
    """A current across a torus, given as a bare graph. Its eigenvalues have a closed form."""
    shift, same = sparse.eye_array(side, k=-1) + sparse.eye_array(side, k=side - 1), sparse.eye_array(side)
    east, north = sparse.kron(shift, same), sparse.kron(same, shift)
    matrix = D.from_graph(2 * east + 0.2 * east.T + 2 * north + 2 * north.T, 0.3, rows="destination")
    u = np.exp(2j * np.pi * np.arange(side) / side)
    exact = np.sort(abs(0.7 + 0.3 * ((2 * u + 0.2 / u)[:, None] + 2 * u + 2 / u) / 6.2), axis=None)[-2]
    seconds = timed(lambda: np.testing.assert_allclose(matrix.subdominant(), exact, rtol=1e-11))
    yield f"subdominant eigenvalue of a directed matrix of {side**2:,} patches", f"{seconds:.1f} s", "5 s"


@probe
def wait_coherence_grid() -> Lines:
    model, rates = mp.Metapopulation(mp.Logistic(3.9), D.ring(10, 0.5)), np.linspace(0, 1, 40)
    for what, over in (
        ("40 × 40 values of r and the rate", {"r": np.linspace(3, 4, 40), "rate": rates}),
        ("1,600 values of r", {"r": np.linspace(3.001, 3.999, 1600)}),
    ):
        seconds = timed(functools.partial(mp.sweep, model, "coherence", over, workers=1))
        yield f"coherence verdicts over {what}, one thread", f"{seconds:.2f} s", ""


@probe
def wait_second_thread() -> Lines:
    """Jobs of a second or more. The figure is the median over five pairs of runs."""
    ring = mp.Metapopulation(mp.Logistic(3.4), D.ring(10, 0.5))
    wide = mp.Metapopulation(mp.Logistic(3.9), D.ring(64, 0.1))
    pair = mp.Metapopulation(mp.Logistic(4), D.equal(2, 0.17), [mp.Demographic(100)])
    grid = pair.replace(dispersal=D.lattice((32, 32), 0.17))
    many, rates = mp.Logistic(np.linspace(3.5, 4, 400_000)), {"rate": np.linspace(0.05, 0.2, 20)}
    jobs: dict[str, Callable[..., object]] = {
        "logistic ensemble, 3,000,000 starts": functools.partial(
            ring.coherence_probability, 3_000_000, steps=200, rng=1
        ),
        "exponents at 400,000 values of r": many.lyapunov,
        "a sweep of 20 whole spectra": functools.partial(
            mp.sweep, wide, "lyapunov", rates, steps=2000, burn_in=0, rng=1
        ),
        "two-patch lifetimes, 120,000 replicates": functools.partial(
            pair.extinction_time, (25, 50), replicates=120_000, rng=1
        ),
        "lattice agents, 800 runs": functools.partial(grid.simulate, 0, burn_in=200, replicates=800, rng=1),
    }
    for what, job in jobs.items():
        one, two = np.transpose(
            [[timed(functools.partial(job, workers=w)) for w in (1, 2)] for _ in range(5)]
        )
        yield f"two threads against one: {what} ({one.min():.1f} s)", f"{np.median(one / two):.2f}×", "1.8×"
