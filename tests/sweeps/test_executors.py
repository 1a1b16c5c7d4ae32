"""Every cluster here is started by the test, on the loopback address."""

import concurrent.futures as futures
import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
import threadpoolctl
from sweep_work import MODEL, OVER, Ballast, calls, laden, noisy, threads_allowed, wait_for

import metapop as mp
from metapop._core.parallel.checkpoint import Checkpoint
from metapop.cli import main


@pytest.fixture(scope="module")
def unbroken():
    return mp.sweep(MODEL, noisy, OVER, rng=5, workers=1)


@pytest.fixture(scope="module")
def processes():
    with futures.ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    quiet = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options, **quiet) as cluster,
        distributed.Client(cluster, set_as_default=False) as made,
    ):
        yield made


@pytest.fixture(params=["threads", "processes", pytest.param("client", marks=pytest.mark.slow)])
def executor(request):
    if request.param == "threads":
        with futures.ThreadPoolExecutor(3) as threads:
            yield threads
    else:
        yield request.getfixturevalue(request.param)


class Inline(futures.Executor):
    """Runs each task at once, as a worker that has forgotten everything would, and counts them."""

    tasks = 0

    def submit(self, function, /, *arguments):
        from metapop._core.parallel import worker

        worker.unpacked.clear()
        self.tasks += 1
        future = futures.Future()
        future.set_result(function(*arguments))
        return future


def test_an_executor_changes_no_bit(executor, unbroken, tmp_path, capsys):
    path = tmp_path / "checkpoint"
    assert mp.sweep(MODEL, noisy, OVER, rng=5, executor=executor, checkpoint=path, progress=True) == unbroken
    assert "sweep:" in capsys.readouterr().err
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert mp.sweep(MODEL, noisy, OVER, rng=5, executor=executor, checkpoint=path) == unbroken
    idle = Inline()
    assert mp.sweep(MODEL, noisy, OVER, rng=5, executor=idle, checkpoint=path) == unbroken and not idle.tasks
    in_lanes = {"over": OVER, "steps": 100, "rng": 1}
    assert mp.sweep(MODEL, "lyapunov", executor=executor, **in_lanes) == mp.sweep(
        MODEL, "lyapunov", **in_lanes
    )


def test_an_interrupted_executor_keeps_its_batches_and_serves_again(
    executor, unbroken, tmp_path, monkeypatch
):
    starts, append = [], Checkpoint.append

    def interrupted(self, block):
        append(self, block)
        starts.append(block.start)
        if len(starts) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "append", interrupted)
    how = {"rng": 5, "executor": executor, "checkpoint": tmp_path / "checkpoint"}
    with pytest.raises(KeyboardInterrupt):
        mp.sweep(MODEL, noisy, OVER, **how)
    assert mp.sweep(MODEL, noisy, OVER, **how) == unbroken and len(set(starts)) == len(starts) > 3


def test_a_cell_on_an_executor_uses_one_thread(executor):
    assert mp.sweep(MODEL, threads_allowed, {"r": [3, 4]}, executor=executor).values.tolist() == [1, 1]


def test_sweeps_from_any_thread_limit_blas_and_then_restore_it():

    def allowed():
        return mp.sweep(MODEL, threads_allowed, {"r": [3, 4]}).values.tolist()

    assert allowed() == [1, 1]
    before = threadpoolctl.threadpool_info()
    with futures.ThreadPoolExecutor(3) as callers:
        assert [call.result() for call in [callers.submit(allowed) for _ in range(9)]] == [[1, 1]] * 9
        assert threadpoolctl.threadpool_info() == before and allowed() == [1, 1]


def test_lambdas_reach_other_processes(processes):
    pytest.importorskip("cloudpickle")
    model = MODEL.replace(local=mp.LocalMap.from_function(lambda x, a: a * x, a=1.0))
    found = mp.sweep(model, lambda m, rng: m.local(0.5), {"a": [1, 3]}, executor=processes)
    assert found.values.tolist() == [0.5, 1.5]
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent to other processes"):
        mp.sweep(MODEL, lambda m, rng: lock.locked(), {"r": [3]}, executor=processes)


def test_cheap_cells_go_out_in_few_batches():
    inline, over = Inline(), {"r": np.linspace(3, 4, 100), "rate": np.linspace(0, 1, 100)}
    found = mp.sweep(MODEL, "lyapunov", over, steps=5, burn_in=0, k=1, executor=inline, workers=2)
    assert inline.tasks < 100 and not found.failed.any()


def test_a_worker_that_lacks_a_large_study_is_sent_it(tmp_path, unbroken):
    found = mp.sweep(MODEL, laden, OVER, ballast=Ballast(tmp_path / "log"), rng=5, executor=Inline())
    np.testing.assert_array_equal(found.values, unbroken.values)


@pytest.mark.parametrize("name", ["processes", pytest.param("client", marks=pytest.mark.slow)])
def test_a_large_study_is_unpacked_once_a_worker(name, request, tmp_path, unbroken):
    log = tmp_path / "log"
    found = mp.sweep(MODEL, laden, OVER, ballast=Ballast(log), rng=5, executor=request.getfixturevalue(name))
    np.testing.assert_array_equal(found.values, unbroken.values)
    assert 1 <= len(calls(log)) == len(set(calls(log))) <= 2


def test_an_interrupt_stops_cells_that_run_on_a_thread_executor(monkeypatch):
    began = threading.Event()

    def endless(model, rng):
        began.set()
        return model.lyapunov(10**13, rng=rng)

    def interrupted(*arguments, real=futures.wait):
        monkeypatch.setattr(futures, "wait", real)
        assert began.wait(60)
        raise KeyboardInterrupt

    monkeypatch.setattr(futures, "wait", interrupted)
    with futures.ThreadPoolExecutor(1) as executor:
        with pytest.raises(KeyboardInterrupt):
            mp.sweep(MODEL, endless, {"r": [3.9] * 9}, executor=executor)
        assert executor.submit(int, "7").result(60) == 7


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_killing_a_dask_worker_changes_no_bit(client, unbroken, tmp_path):
    log, unpacked = tmp_path / "log", tmp_path / "unpacked"
    client.run(lambda: os.environ.update(SWEEP_PAUSE="0.05", SWEEP_LOG=str(log)))
    ours = set(client.run(os.getpid).values())
    with futures.ThreadPoolExecutor(1) as background:
        how = {
            "rng": 5,
            "executor": client,
            "checkpoint": tmp_path / "checkpoint",
            "ballast": Ballast(unpacked),
        }
        running = background.submit(mp.sweep, MODEL, laden, OVER, **how)
        wait_for(lambda: len(calls(log)) >= 15)
        victim = calls(log)[-1][0]
        assert victim in ours and not running.done()
        os.kill(victim, signal.SIGKILL)
        found = running.result(120)
    client.wait_for_workers(2, timeout=60)
    client.run(lambda: [os.environ.pop(name, None) for name in ("SWEEP_PAUSE", "SWEEP_LOG")])
    assert found.fields.keys() == unbroken.fields.keys()
    for name, field in unbroken.fields.items():
        np.testing.assert_array_equal(found[name], field)
    assert victim not in client.run(os.getpid).values()
    assert not [name for name in client.cluster.scheduler.worker_plugins if name.startswith("metapop")]


@pytest.mark.slow
def test_the_command_runs_on_a_scheduler(client, tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(
        'seed = 1\nanalysis = "lyapunov"\n[dispersal]\nkind = "ring"\nrate = 0.2\n[local]\nkind = "ricker"\n'
        "[grid]\nr = [1.5, 3.0]\nn = [3, 4]\n"
    )
    before = client.cluster.scheduler.n_tasks
    assert main(["sweep", study, "-o", tmp_path / "far.csv", "--scheduler", client.scheduler.address]) == 0
    assert main(["sweep", study, "-o", tmp_path / "near.csv"]) == 0
    assert (tmp_path / "far.csv").read_bytes() == (tmp_path / "near.csv").read_bytes()
    assert client.cluster.scheduler.n_tasks > before


@pytest.mark.slow
@pytest.mark.parametrize("stop", ["SIGTERM", "SIGKILL"])
def test_a_lost_scheduler_gets_one_line(tmp_path, stop):
    pytest.importorskip("distributed")
    serve = (
        "import distributed, time; cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=1, "
        "processes=False, protocol='tcp', host='127.0.0.1', dashboard_address=None, silence_logs=50, "
        "scheduler_kwargs={'dashboard': False, 'dashboard_address': '127.0.0.1:0'}); "
        "print(cluster.scheduler_address, flush=True); time.sleep(300)"
    )
    (study := tmp_path / "study.toml").write_text(
        'analysis = "coherence_probability"\n[dispersal]\nkind = "ring"\nn = 10\nrate = 0.5\n'
        '[local]\nkind = "logistic"\n[grid]\nr = {start = 3.6, stop = 4.0, count = 200000}\n'
    )
    checkpoint = tmp_path / "study.csv.checkpoint"
    with contextlib.ExitStack() as stack:

        def start(*words, **streams):
            child = stack.enter_context(subprocess.Popen([sys.executable, *words], text=True, **streams))
            stack.callback(child.kill)
            return child

        scheduler = start("-c", serve, stdout=subprocess.PIPE)
        address = scheduler.stdout.readline().strip()
        run = start("-m", "metapop", "sweep", study, "--scheduler", address, stderr=subprocess.PIPE)
        wait_for(lambda: checkpoint.exists() and checkpoint.stat().st_size > 1000)
        scheduler.send_signal(getattr(signal, stop, signal.SIGTERM))
        (line,) = run.communicate(timeout=25)[1].splitlines()
    assert run.returncode == 2 and f"scheduler at {address} was lost" in line and checkpoint.name in line
