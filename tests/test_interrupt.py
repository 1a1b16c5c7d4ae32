"""Ctrl-C stops every kind of long call within a second, and leaves no threads.

Each call runs in a child process, where a timer sends a signal every 20 ms of CPU time. Python handles one
only when it could also handle Ctrl-C, so the longest gap between two is the longest that Ctrl-C could have
waited at any moment so far. Then comes a real SIGINT. All times are CPU times, which load does not change.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial

import numpy as np
import pytest

import metapop as mp

D, KERNEL, ENDLESS = mp.DispersalMatrix, mp.Exponential(scale=1.0), 10**11
THREADS = 2


def land(n, density=1.0):
    return mp.Landscape.random(n, size=(n / density) ** 0.5, rng=1)


def ring(n, local=None, n0=None):
    noise = [mp.Demographic(n0)] if n0 else []
    return mp.Metapopulation(local or mp.Logistic(3.9), D.ring(n, 0.1), noise=noise)


def occupancy(n):
    return mp.OccupancyModel(land(n), KERNEL, colonization=1.0, extinction=3.0)


def endless(model):
    return partial(model.simulate, ENDLESS, every=ENDLESS)


def lifetime(n, n0, **options):
    return partial(ring(n, mp.Ricker(1.5), n0).extinction_time, **options)


def fit():
    model = occupancy(4_000)
    surveys = model.simulate(20, initial=0.5, rng=1).states
    return partial(mp.OccupancyModel.fit, model.landscape, surveys, exponents=True)


def catastrophes():
    links = D.from_landscape(land(2_000), KERNEL, 0.1)
    return mp.CatastropheModel(mp.BevertonHolt(1.5, 200), links, probability=0.05)


def csv():
    with open("patches.csv", "w") as file:
        file.write("x,y,area\n" + 3_000 * "".join(f"{k}.25,{k % 97}.5,1.5\n" for k in range(1_000)))
    return partial(mp.read_landscape, "patches.csv")


#: Each prepares a long call, and returns it.
CALLS = {
    "simulate densities": lambda: endless(ring(100_000)),
    "simulate replicates": lambda: partial(endless(ring(10)), replicates=1_000),
    "simulate agents": lambda: partial(endless(ring(1_000, mp.Ricker(1.5), 1_000)), replicates=64),
    "simulate a function": lambda: endless(ring(100, mp.LocalMap.from_function(lambda x: 3.9 * x * (1 - x)))),
    "lyapunov": lambda: partial(ring(1500).lyapunov, 10**7),
    "local lyapunov": lambda: partial(mp.Logistic(np.linspace(3.6, 4, 1_000)).lyapunov, 10**9),
    "coherence_probability": lambda: partial(ring(100).coherence_probability, 10**6, steps=10**5),
    "extinction_time": lambda: lifetime(20, 100, max_steps=10**9),
    "extinction_time exact": lambda: lifetime(2, 60, method="exact"),
    "extinction_time splitting": lambda: lifetime(4, 30, method="splitting", replicates=1_000),
    "basins": lambda: partial(ring(2).basins, 1_000, steps=100_000),
    "capacity": lambda: partial(land(1_000_000).capacity, KERNEL),
    "removal_loss": lambda: land(30_000).capacity(mp.Exponential(scale=2.0)).removal_loss,
    "from_landscape": lambda: partial(D.from_landscape, land(50_000, 0.5), KERNEL, 0.1),
    "subdominant": lambda: D.from_landscape(land(5_000, 0.5), KERNEL, 0.1).subdominant,  # a dense factor
    "from_search": lambda: partial(D.from_search, land(100_000, 0.01), 0.1),
    "occupancy simulate": lambda: endless(occupancy(10_000)),
    "occupancy equilibrium": lambda: occupancy(300_000).equilibrium,
    "occupancy trajectory": lambda: partial(occupancy(50_000).trajectory, 1_000),
    "occupancy fit": fit,
    "catastrophe approximate": lambda: catastrophes().approximate,
    "catastrophe simulate": lambda: endless(catastrophes()),
    "sweep": lambda: partial(mp.sweep, ring(4), "lyapunov", {"r": np.linspace(3, 4, 10_000)}, steps=10**7),
    "select_reserve": lambda: partial(mp.select_reserve, land(5_000), KERNEL, 2_000),
    "rank_corridors": lambda: partial(mp.rank_corridors, land(100_000), KERNEL, exact=1_000),
    "synchrony": lambda: partial(
        mp.synchrony, np.random.default_rng(1).random((100, 2_000)), positions=land(2_000).xy, resamples=10**5
    ),
    "read_landscape": csv,
    "simulate equations": lambda: endless(ring(1_000, mp.LocalMap.from_equations("r*x*(1 - x)", r=3.9))),
    "viability": lambda: partial(ring(1_000, mp.Ricker(1.5), 100).viability, 1_000, replicates=1_000),
    "connectivity": lambda: partial(land(30_000).connectivity, KERNEL, min_probability=0.01),
    "importance": lambda: land(3_000).connectivity(mp.Gaussian(1.0), min_probability=0.01).importance,
    "assess a species": lambda: partial(mp.assess, land(2_000), occupancy(2_000), replicates=10_000),
}


def interrupted(call, after):
    """Run a call, again if it ends early, and interrupt it after so many CPU-seconds."""
    found = {"gap": 0.0, "where": None, "calls": 0}
    last, due, sent = time.thread_time(), time.process_time() + after, None

    def look(_, frame):
        nonlocal last, sent
        gap, last = time.thread_time() - last, time.thread_time()
        if gap > found["gap"]:
            found.update(gap=gap, where=f"{frame.f_code.co_filename}:{frame.f_lineno}")
        if sent is None and time.process_time() > due:
            sent = time.thread_time(), time.process_time()
            signal.raise_signal(signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGPROF, look)
    signal.setitimer(signal.ITIMER_PROF, 0.02, 0.02)
    try:
        while sent is None:
            found["calls"] += 1
            call()
    except KeyboardInterrupt:
        found["stopped"] = True
    signal.setitimer(signal.ITIMER_PROF, 0)
    main, everyone = time.thread_time() - sent[0], time.process_time() - sent[1]
    return found | {"main": main, "everyone": everyone, "threads": threading.active_count()}


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGPROF"), reason="needs a timer of CPU time")
@pytest.mark.parametrize("name", CALLS)
def test_ctrl_c_stops_a_long_call(name, tmp_path):
    child = subprocess.run(
        [sys.executable, __file__, name, "2"],
        cwd=tmp_path,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert child.returncode == 0, child.stderr
    found = json.loads(child.stdout)
    assert found.get("stopped"), "the interrupt was swallowed"
    assert found["threads"] == 1
    assert found["gap"] + found["main"] < 1, found
    assert found["everyone"] < THREADS, found


if __name__ == "__main__":
    import scipy.sparse.linalg
    import scipy.spatial  # noqa: F401

    from metapop._core.parallel import pool

    usual = pool.worker_count
    pool.worker_count = lambda workers: min(usual(workers), THREADS)
    print(json.dumps(interrupted(CALLS[sys.argv[1]](), float(sys.argv[2]))))
    sys.exit(0)  # or Python 3.11 dies of an interrupt that passed through exec(), though it was caught


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs a signal for one thread")
def test_ctrl_c_stops_a_sparse_factorisation(monkeypatch):
    """It runs in a child, where this process's CPU timer cannot see it, and must die unfinished."""
    links, children, start = D.from_landscape(land(20_000, 0.125), KERNEL, 0.1), [], subprocess.Popen
    timer = threading.Timer(1.0, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))

    def started(*words, **options):
        children.append(start(*words, **options))
        timer.start()
        return children[0]

    monkeypatch.setattr(subprocess, "Popen", started)
    before, threads = os.times(), threading.active_count()
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            links.subdominant()
    finally:
        signal.signal(signal.SIGINT, usual)
    timer.join()
    assert children[0].returncode == -signal.SIGKILL and threading.active_count() == threads
    assert os.times().children_user - before.children_user < 2
