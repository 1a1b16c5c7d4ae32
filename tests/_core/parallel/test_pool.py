import io
import multiprocessing
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import metapop as mp
from metapop._core.parallel import pool

MODEL = mp.Metapopulation(mp.Ricker(3), mp.DispersalMatrix.ring(10, 0.2), [mp.Demographic(30)])


def simulate(seed):
    return MODEL.simulate(200, replicates=64, every=100, rng=seed, workers=2)


def test_results_come_in_the_order_of_the_tasks():
    assert pool.run(lambda k: k * k, range(100), workers=4) == [k * k for k in range(100)]


@pytest.mark.parametrize("failing", [0, 1, 2])
def test_an_error_stops_every_thread_and_nested_job(failing):
    def endless(_):
        while True:
            pool.tick()

    def work(k):
        if k == failing:
            raise KeyError(k)
        pool.run(endless, range(2), workers=2)

    before = threading.active_count()
    with pytest.raises(KeyError):
        pool.run(work, range(3), workers=3)
    assert threading.active_count() == before


def test_a_task_does_not_oversubscribe():
    assert pool.run(lambda _: pool.worker_count(None), range(2), workers=2) == [1, 1]


@pytest.mark.parametrize("progress", [True, False, None])
def test_a_bar_shows_only_when_wanted_and_leaves_no_thread(progress, monkeypatch):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    before = threading.active_count()
    MODEL.coherence_probability(100, progress=progress)
    assert ("coherence" in sys.stderr.getvalue()) == bool(progress)
    assert threading.active_count() == before


def test_calls_from_several_threads_at_once():
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(simulate, range(8))) == list(map(simulate, range(8)))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_calls_after_a_fork():
    expected = simulate(1)
    with multiprocessing.get_context("fork").Pool(1) as child:
        assert child.apply_async(simulate, (1,)).get(60) == expected


def test_tasks_hold_blas_to_one_thread_even_if_scipy_comes_between_them():
    """Left threaded, OpenBLAS hangs on Windows when two tasks call it at once."""
    script = """
import numpy as np, threadpoolctl
from metapop._core.parallel import pool

def allowed(_=None):
    return [found["num_threads"] for found in threadpoolctl.threadpool_info() if found["user_api"] == "blas"]

def nested(_):
    import scipy.linalg
    return pool.run(allowed, range(2), workers=1)[0]

def solve(seed):
    return np.linalg.eigvalsh(np.cov(np.random.default_rng(seed).random((100, 200))))[-1]

before = set(allowed())
assert {count for counts in pool.run(nested, range(2), workers=1) for count in counts} <= {1}
assert pool.run(solve, range(40), workers=2) == pool.run(solve, range(40), workers=1)
assert set(allowed()) == before
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)
