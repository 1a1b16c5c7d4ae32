"""What a checkpoint costs, and what a second Dask worker gains."""

from __future__ import annotations

import importlib.util
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import metapop as mp
from bench.case import Skip, probe

Line = tuple[str, str, str]
_PAIR = mp.Metapopulation(mp.Logistic(3.9), mp.DispersalMatrix.equal(2, 0.1))


def _best_of(rounds: int, *runs: Callable[[], Any]) -> list[float]:
    """The least time of each run. They take turns, and must all give the same result."""
    best, results = [np.inf] * len(runs), []
    for _ in range(rounds):
        for at, run in enumerate(runs):
            began = time.perf_counter()
            results.append(run())
            best[at] = min(best[at], time.perf_counter() - began)
    assert all(found == results[0] for found in results) and not results[0].failed.any()
    return best


def _cheap(rows: int, checkpoint: bool) -> Any:
    grid = {"r": np.linspace(3.5, 4, rows), "rate": np.linspace(0, 0.5, 250)}
    with tempfile.TemporaryDirectory(dir=".") as folder:  # a real disk: the system's folder may be in memory
        path = Path(folder, "checkpoint") if checkpoint else None
        return mp.sweep(
            _PAIR,
            "lyapunov",
            grid,
            steps=1_000,
            burn_in=100,
            k=1,
            rng=1,
            workers=1,
            progress=False,
            checkpoint=path,
        )


def _peak(rows: int) -> int:
    tracemalloc.start()
    try:
        _cheap(rows, True)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@probe
def sweep_checkpoint(rows: int = 400) -> Iterator[Line]:
    plain, recorded = _best_of(5, lambda: _cheap(rows, False), lambda: _cheap(rows, True))
    cells = f"{250 * rows:,} cheap cells"
    yield f"sweep of {cells}, time a cell", f"{plain / (250 * rows) * 1e6:.1f} µs", ""
    yield f"sweep of {cells}, extra time with a checkpoint", f"{recorded / plain - 1:+.1%}", "at most +10%"
    small, large = _peak(rows), _peak(4 * rows)
    yield (
        f"sweep of {cells}, peak memory with a checkpoint",
        f"{small / 1e6:.0f} MB, and {(large - small) / (750 * rows):.0f} bytes for each further cell",
        "proportional to the results",
    )


@probe
def sweep_on_dask(steps: int = 4_000) -> Iterator[Line]:
    if importlib.util.find_spec("distributed") is None:
        raise Skip("needs the dask extra")
    from distributed import Client, LocalCluster

    model = mp.Metapopulation(mp.Ricker(3.0), mp.DispersalMatrix.ring(16, 0.1))
    grid = {"r": np.linspace(2.7, 3.5, 40), "rate": np.linspace(0.02, 0.5, 40)}

    def seconds(workers: int) -> tuple[float, Any]:
        local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
        local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        with (
            LocalCluster(n_workers=workers, threads_per_worker=1, **local) as cluster,
            Client(cluster) as client,
        ):
            how = {"rng": 1, "executor": client, "progress": False}
            mp.sweep(model, "lyapunov", grid, steps=10, burn_in=0, **how)  # the workers import metapop
            began = time.perf_counter()
            found = mp.sweep(model, "lyapunov", grid, steps=steps, **how)
            return time.perf_counter() - began, found

    (one, first), (two, second) = seconds(1), seconds(2)
    assert first == second and not first.failed.any()
    yield f"heavy sweep ({one:.0f} s), two Dask workers against one", f"{one / two:.2f}×", "at least 1.7×"
