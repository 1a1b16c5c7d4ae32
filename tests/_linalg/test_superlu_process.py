import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from scipy import sparse

from metapop._core.parallel import pool
from metapop._linalg import factors, superlu_process


def lattice(side):
    line = sparse.diags([-1.0, 2.1, -1.0], [-1, 0, 1], shape=(side, side))
    return sparse.csc_array(sparse.kronsum(line, line))


@pytest.fixture
def children(monkeypatch):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(factors, "_is_slow", lambda _: True)
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1])
    return started


def test_only_a_slow_factorisation_leaves_the_process():
    star = sparse.coo_array((np.ones(9999), (np.zeros(9999, int), np.arange(1, 10_000))), shape=(10_000,) * 2)
    tangle = sparse.coo_array((np.ones(40_000), np.random.default_rng(1).integers(4000, size=(2, 40_000))))
    matrices = (lattice(100), star + star.T, tangle + tangle.T)
    assert [factors._is_slow(matrix.tocsc()) for matrix in matrices] == [False, False, True]


def test_the_child_solves_and_ends_with_its_solver(children):
    matrix, b = lattice(6) * (1 + 2j), np.arange(36.0)
    solve = factors.sparse_lu(matrix, permc_spec="MMD_AT_PLUS_A")
    for x in (b, b[::-1] * 1j):
        np.testing.assert_allclose(solve(x), np.linalg.solve(matrix.toarray(), x), rtol=1e-12)
    assert children[0].poll() is None
    del solve
    assert children[0].poll() is not None
    with pytest.raises(RuntimeError, match="singular"):
        factors.sparse_lu(sparse.csc_array(np.ones((2, 2))))


def test_an_interrupt_ends_the_child(children, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    monkeypatch.setattr(pool, "tick", interrupt)
    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        factors.sparse_lu(lattice(200))
    assert children[0].poll() is not None and threading.active_count() == threads


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs a signal for one thread")
def test_an_interrupt_waits_for_the_thread_that_reads_the_pipe(children, monkeypatch):
    caller, ended = threading.get_ident(), []

    def slow_to_end(*_):
        time.sleep(0.02)  # until the caller is waiting
        signal.pthread_kill(caller, signal.SIGINT)
        time.sleep(0.2)
        ended.append(True)

    monkeypatch.setattr(superlu_process.Factors, "_ask", slow_to_end)
    with pytest.raises(KeyboardInterrupt):
        factors.sparse_lu(lattice(3))
    assert ended and children[0].poll() is not None


def test_with_no_python_to_start_it_runs_here(children, monkeypatch):
    monkeypatch.setattr(sys, "executable", "/missing/python")
    np.testing.assert_allclose(lattice(3) @ factors.sparse_lu(lattice(3))(np.ones(9)), 1)
