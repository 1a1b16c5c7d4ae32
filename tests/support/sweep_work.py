"""Analyses for sweeps that run in other processes. As a script, it runs one sweep with a checkpoint."""

import os
import sys
import time
from pathlib import Path

import numpy as np

import metapop as mp

MODEL = mp.Metapopulation(mp.Logistic(3.9), mp.DispersalMatrix.ring(4, 0.3), noise=[mp.Environmental(0.05)])
OVER = {"r": [-1.0, *np.linspace(3.5, 4, 11)], "rate": np.linspace(0, 0.6, 10)}


def noisy(model, rng):
    """A number, text and an array from one orbit. SWEEP_PAUSE slows it, and SWEEP_LOG notes each call."""
    time.sleep(float(os.environ.get("SWEEP_PAUSE", 0)))
    if "SWEEP_LOG" in os.environ:
        with open(os.environ["SWEEP_LOG"], "a") as log:
            log.write(f"{os.getpid()} {int(rng)}\n")
    last = model.simulate(20, rng=rng).states[-1]
    return {"value": last.mean(), "side": "high" if last[0] > 0.5 else "low", "last": last}


def threads_allowed(model, rng):
    import threadpoolctl

    from metapop._core.parallel import pool

    blas = [found["num_threads"] for found in threadpoolctl.threadpool_info() if found["user_api"] == "blas"]
    return max([pool.worker_count(None), *blas])


class Ballast:
    """A large option that notes each time a process unpacks it."""

    def __init__(self, log):
        self.log, self.data = str(log), np.zeros(200_000)

    def __setstate__(self, state):
        self.__dict__.update(state)
        with open(self.log, "a") as log:
            log.write(f"{os.getpid()}\n")


def laden(model, rng, ballast):
    return noisy(model, rng)


def calls(log):
    """(process, seed) of each call that SWEEP_LOG noted."""
    lines = Path(log).read_text().split("\n")[:-1] if Path(log).exists() else []
    return [tuple(map(int, line.split())) for line in lines]


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)


if __name__ == "__main__":
    if len(sys.argv) > 2:  # as on a disk with room for this many bytes
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]),) * 2)
    mp.sweep(MODEL, noisy, OVER, rng=5, checkpoint=sys.argv[1], workers=2)
