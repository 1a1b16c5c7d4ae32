"""Small calls, the import, and how time grows with the job and falls with threads."""

from __future__ import annotations

import functools
import timeit
from collections.abc import Callable, Iterator

import numpy as np

import metapop as mp
from bench import fresh, machine
from bench.case import probe


@probe
def small_calls() -> Iterator[tuple[str, str, str]]:
    def call() -> None:
        mp.Metapopulation(mp.Logistic(3.9), mp.DispersalMatrix.equal(2, 0.1)).simulate(
            100, initial=[0.3, 0.4]
        )

    best = min(timeit.repeat(call, number=500, repeat=15)) / 500
    yield "building a two-patch model and simulating 100 steps", f"{best * 1e6:.0f} µs", "under 100 µs"
    code = "import numpy, time; t = time.perf_counter(); import metapop; {}print(time.perf_counter() - t)"
    for what, use in (
        ("`import metapop`", ""),
        ("the same, and first use of `Metapopulation`", "metapop.Metapopulation; "),
    ):
        best = min(fresh.numbers(code.format(use))[0] for _ in range(7))
        yield f"{what}, after NumPy", f"{best * 1e3:.0f} ms", "" if use else "under 100 ms"


_GROWTH = """
import time, metapop as mp
def run(patches, steps, replicates):
    model = mp.Metapopulation(mp.Logistic(3.9), mp.DispersalMatrix.ring(patches, 0.1), {noise})
    start = time.perf_counter()
    model.simulate(0, burn_in=steps, replicates=replicates, rng=1, workers=1)
    return time.perf_counter() - start
run(3, 1, 1)
before = peak()
print(min(run{size} for _ in range(3)), peak() - before)
"""


@probe
def growth() -> Iterator[tuple[str, str, str]]:
    for name, noise, usual in (
        ("densities", "[]", (100, 1000, 2000)),
        ("individuals", "[mp.Demographic(100)]", (100, 100, 2000)),
    ):
        seconds, megabytes = fresh.numbers(_GROWTH.format(noise=noise, size=usual))
        size = "{:,} patches, {:,} steps, {:,} replicates".format(*usual)
        yield f"a ring in {name}: {size}", f"{seconds * 1e3:.0f} ms, {megabytes:.0f} MB", ""
        for axis, what in enumerate(("patches", "steps", "replicates")):
            larger = tuple(count * (10 if index == axis else 1) for index, count in enumerate(usual))
            longer, more = fresh.numbers(_GROWTH.format(noise=noise, size=larger))
            need = "the same memory" if what == "steps" else "10× the memory"
            yield f"ten times the {what}", f"{longer / seconds:.1f}× the time, {more:.0f} MB", f"10×, {need}"


@probe
def threads_at_size() -> Iterator[tuple[str, str, str]]:
    """Larger jobs than the races, since starting a thread takes half a millisecond.

    The figure is the median over pairs of runs. A best time on two threads needs both cores undisturbed
    at once, which a shared host seldom grants.
    """
    ring = mp.Metapopulation(mp.Logistic(3.4), mp.DispersalMatrix.ring(10, 0.5))
    wide = mp.Metapopulation(mp.Logistic(3.9), mp.DispersalMatrix.ring(64, 0.1))
    pair = mp.Metapopulation(mp.Logistic(4), mp.DispersalMatrix.equal(2, 0.17), [mp.Demographic(100)])
    grid = pair.replace(dispersal=mp.DispersalMatrix.lattice((32, 32), 0.17))
    many, rates = mp.Logistic(np.linspace(3.5, 4, 20_000)), {"rate": np.linspace(0.05, 0.2, 10)}
    jobs: dict[str, Callable[[int], object]] = {
        "logistic ensemble, 100,000 starts": lambda w: ring.coherence_probability(
            100_000, steps=200, rng=1, workers=w
        ),
        "exponents at 20,000 values of r": lambda w: many.lyapunov(workers=w),
        "a sweep of ten whole spectra": lambda w: mp.sweep(
            wide, "lyapunov", rates, steps=2000, burn_in=0, rng=1, workers=w
        ),
        "two-patch lifetimes, 20,000 replicates": lambda w: pair.extinction_time(
            (25, 50), replicates=20_000, rng=1, workers=w
        ),
        "lattice agents, 160 runs": lambda w: grid.simulate(0, burn_in=200, replicates=160, rng=1, workers=w),
    }
    for what, job in jobs.items():
        turns = [[machine.timed(functools.partial(job, workers)) for workers in (1, 2)] for _ in range(41)]
        one, two = np.transpose(turns)
        yield f"two threads against one: {what}", f"{np.median(one / two):.2f}×", "1.8×"
