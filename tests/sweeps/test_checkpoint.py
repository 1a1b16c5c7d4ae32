import errno
import functools
import os
import random
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import sweep_work
from sweep_work import MODEL, OVER, calls, noisy, wait_for

import metapop as mp
from metapop._core import seeds
from metapop._core.parallel import checkpoint
from metapop._core.parallel.study_digest import digest

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals, fork and resource limits")
VALID = 110  # the cells of OVER that reach the analysis


@pytest.fixture(scope="module")
def unbroken():
    return mp.sweep(MODEL, noisy, OVER, rng=5, workers=1)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.checkpoint"


@pytest.fixture
def resume(path, tmp_path, monkeypatch):
    """Runs the study, and gives its result and the number of cells that had to be computed."""

    def run(**options):
        log = tmp_path / "resumed.log"
        log.unlink(missing_ok=True)
        with monkeypatch.context() as patch:
            patch.setenv("SWEEP_LOG", str(log))
            return mp.sweep(MODEL, noisy, OVER, **{"rng": 5, "checkpoint": path} | options), len(calls(log))

    return run


@pytest.fixture
def child(path):
    started = []

    def start(*arguments, **environment):
        command = [sys.executable, sweep_work.__file__, str(path), *arguments]
        started.append(
            subprocess.Popen(command, env=os.environ | environment, stderr=subprocess.PIPE, text=True)
        )
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


def test_a_finished_checkpoint_computes_nothing_and_lends_its_seed(resume, unbroken):
    assert resume() == (unbroken, VALID)
    assert resume() == (unbroken, 0)
    assert resume(rng=None, workers=3) == (unbroken, 0)


def test_ctrl_c_loses_no_finished_cell(path):
    seen = []

    def fragile(model, rng):
        seen.append(rng)
        if len(seen) == 38:
            raise KeyboardInterrupt
        return rng.random()

    before = threading.active_count()
    over = {"r": np.linspace(3, 4, 100)}
    with pytest.raises(KeyboardInterrupt):
        mp.sweep(MODEL, fragile, over, checkpoint=path, workers=1)
    found = mp.sweep(MODEL, fragile, over, checkpoint=path, workers=2)
    assert len(seen) == 101 and threading.active_count() == before
    assert found.values.tolist() == [np.random.default_rng(seed).random() for seed in found.seeds]


def test_a_file_cut_anywhere_or_damaged_gives_the_same_bits(path):
    def run():
        over = {"r": [-1, *np.linspace(3, 4, 29)], "rate": np.linspace(0, 1, 10)}
        return mp.sweep(MODEL, "lyapunov", over, steps=20, burn_in=0, rng=1, checkpoint=path, workers=1)

    expected, data = run(), path.read_bytes()
    first = data.index(checkpoint._MARKER, 30)
    for cut in [0, 5, 19, 25, 60, first - 1, first, first + 3, first + 30, len(data) // 2, len(data) - 1]:
        path.write_bytes(data[:cut])
        assert run() == expected and run() == expected
    for at in random.Random(1).sample(range(first, len(data)), 15):
        path.write_bytes(data[:at] + bytes([data[at] ^ 16]) + data[at + 1 :])
        assert run() == expected


def test_records_after_a_damaged_one_are_kept(path, resume, unbroken):
    resume(workers=1)
    data = bytearray(path.read_bytes())
    data[data.index(checkpoint._MARKER, 30) + 6] ^= 1  # the first record holds one cell, which failed
    path.write_bytes(data)
    assert resume() == (unbroken, 0)


def test_a_lack_of_memory_is_tried_again(path):
    seen = []

    def short(model, rng):
        seen.append(rng)
        if len(seen) == 1:
            raise MemoryError("no room")
        return 1.0

    assert mp.sweep(MODEL, short, {"r": [3, 4]}, checkpoint=path, workers=1).failed.tolist() == [True, False]
    assert mp.sweep(MODEL, short, {"r": [3, 4]}, checkpoint=path).values.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": MODEL.replace(sd=0.06)}, "different study.*model"),
        ({"analysis": "coherence_probability"}, "different study.*analysis"),
        ({"over": {"r": [3.0, 3.6], "rate": [0.1, 0.2]}}, "different study.*grid"),
        ({"over": {"rate": [0.1, 0.2], "r": [3.0, 3.5]}}, "different study.*grid"),
        ({"steps": 11}, "different study.*options"),
        ({"keep": ["exponents"]}, "different study.*options"),
        ({"rng": 2}, r"different study.*seed \(1, not 2\)"),
        ({}, "stream version 1, but this release has stream version 2"),
    ],
)
def test_another_study_is_refused_and_left_untouched(path, change, message, monkeypatch):
    call = {"model": MODEL, "analysis": "lyapunov", "over": {"r": [3.0, 3.5], "rate": [0.1, 0.2]}, "rng": 1}
    mp.sweep(**call, steps=10, checkpoint=path)
    path.write_bytes(before := path.read_bytes() + b"a torn tail")
    monkeypatch.setattr(seeds, "STREAM_VERSION", 1 if change else 2)
    with pytest.raises(ValueError, match=message):
        mp.sweep(**{"steps": 10} | call | change, checkpoint=path)
    assert path.read_bytes() == before


def test_a_foreign_or_ruined_file_is_left_untouched(path, resume):
    resume()
    good = path.read_bytes()
    ruined = [(good[:at] + b"\xff" + good[at + 1 :], "damaged at its start") for at in (20, 25, 60)]
    for data, message in [(b"id,x,y\n", "not a metapop checkpoint"), *ruined]:
        path.write_bytes(data)
        with pytest.raises(ValueError, match=message):
            resume()
        assert path.read_bytes() == data


def test_functions_count_by_their_code_and_by_what_they_read():
    def scaled(factor):
        return lambda model, rng: factor * model.local.r

    def helped(helper):
        return lambda model, rng: helper(model, rng)

    def twice(x, k):
        return k * x

    different = [
        *(lambda m, rng: 1, lambda m, rng: 2, lambda m, rng: m.a, lambda m, rng: m.b, lambda m, rng, k=1: 1),
        *map(scaled, (2, 3, [2], {"k": 2}, {"k": 3}, np.ones(2), np.ones(3), MODEL, MODEL.replace(r=3))),
        *(helped(scaled(2)), helped(scaled(3)), functools.partial(twice, k=1), functools.partial(twice, k=2)),
        *(mp.LocalMap.from_function(lambda x: x / 2), mp.LocalMap.from_function(lambda x: x / 3)),
    ]
    assert len(set(map(digest, different))) == len(different)
    assert digest(helped(scaled(2))) == digest(helped(scaled(2)))


def test_what_a_function_writes_to_is_no_part_of_the_study():
    count, tally = 0, {"calls": 0}

    def counting(model, rng):
        nonlocal count
        count += 1
        tally["calls"] += 1
        return counting

    before = digest(counting)
    counting(None, None)
    assert digest(counting) == before


def test_a_checkpoint_in_use_by_this_process_is_refused(path):
    def nested(model, rng):
        return mp.sweep(model, "lyapunov", {"r": [3]}, checkpoint=path).values

    with pytest.warns(UserWarning, match="in use by another run"):
        mp.sweep(MODEL, nested, {"r": [3]}, checkpoint=path)


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_worker_does_not_keep_the_lock(path):
    read, write = os.pipe()
    with checkpoint.Checkpoint(path, {}, 1, 1, any_seed=False):
        if (pid := os.fork()) == 0:
            os.write(write, b".")
            time.sleep(60)
            os._exit(0)
        os.read(read, 1)
    try:
        with checkpoint.Checkpoint(path, {}, 1, 2, any_seed=True) as again:
            assert again.seed == 1
    finally:
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
        os.close(read), os.close(write)


@posix
@pytest.mark.slow
def test_a_running_child_holds_the_checkpoint_until_it_is_interrupted(child, resume, unbroken, tmp_path):
    log = tmp_path / "child.log"
    process = child(SWEEP_PAUSE="0.2", SWEEP_LOG=str(log))
    wait_for(lambda: len(calls(log)) >= 4)
    with pytest.raises(ValueError, match="in use by another run"):
        resume()
    process.send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in process.communicate()[1]
    found, computed = resume()
    assert found == unbroken and computed <= VALID - len(calls(log)) + 1  # Ctrl-C cuts one cell short


@posix
@pytest.mark.parametrize("kills", [2, pytest.param(12, marks=pytest.mark.slow)])
def test_kills_at_random_moments_change_no_bit(kills, child, resume, unbroken, tmp_path):
    chance, log = random.Random(kills), tmp_path / "child.log"
    for _ in range(kills):
        target = len(calls(log)) + chance.randint(2, 80 // kills)
        process = child(SWEEP_PAUSE="0.03", SWEEP_LOG=str(log))
        wait_for(lambda target=target: len(calls(log)) >= target)
        time.sleep(chance.uniform(0, 0.03))
        process.kill()
        assert process.wait() == -signal.SIGKILL
    found, computed = resume()
    assert found == unbroken and 0 < computed < VALID


@posix
def test_a_full_disk_stops_the_sweep_and_the_same_call_carries_on(child, resume, unbroken, path):
    message = child("6000").communicate()[1]
    assert f"Errno {errno.EFBIG}] cannot write the checkpoint" in message and path.stat().st_size == 6000
    found, computed = resume()
    assert found == unbroken and 0 < computed < VALID
