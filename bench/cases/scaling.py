"""Small calls, the import, and how time grows with the job."""

from __future__ import annotations

import timeit
from collections.abc import Iterator

import metapop as mp
from bench import fresh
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
