import ctypes
import subprocess
import sys
import types

import pytest

from metapop._core import memory


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        (
            "0::/slurm/job/step",
            {"slurm/job/memory.max": 2e6, "slurm/job/step/memory.max": "max", "memory.max": 9e6},
        ),
        (
            "5:cpu:/other\n4:memory:/job\n0::/",
            {"memory/job/memory.limit_in_bytes": 2e6, "other/memory.max": 1e6},
        ),
        ("0::/seen/only/by/the/host", {"memory.max": 2e6}),
    ],
)
def test_the_tightest_control_group_above_the_process_counts(tmp_path, monkeypatch, membership, limits):
    for name, value in (limits | {"cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value if isinstance(value, str) else int(value)}\n")
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory._installed.__wrapped__() == 2e6


def test_windows_is_asked_for_its_memory(monkeypatch):
    def answer(status):
        assert ctypes.sizeof(status) == int.from_bytes(bytes(status)[:4], "little") == 64
        ctypes.memmove(ctypes.addressof(status) + 8, (2**36).to_bytes(8, "little"), 8)
        return 1

    kernel32 = types.SimpleNamespace(GlobalMemoryStatusEx=answer)
    monkeypatch.setattr(ctypes, "windll", types.SimpleNamespace(kernel32=kernel32), raising=False)
    monkeypatch.setattr(memory, "sys", types.SimpleNamespace(platform="win32"))
    assert memory._physical() == 2**36


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(
    ("kind", "field", "name"), [("AS", "VmSize", "ulimit -v"), ("DATA", "VmData", "ulimit -d")]
)
def test_what_a_ulimit_leaves(kind, field, name):
    script = f"""
import os, re, resource
from metapop._core import memory
os.environ["METAPOP_MAX_GB"] = "100"
used = 1024 * int(re.search(r"{field}:\\s*(\\d+)", open("/proc/self/status").read())[1])
resource.setrlimit(resource.RLIMIT_{kind}, (used + 10**8,) * 2)
if resource.getrlimit(resource.RLIMIT_{kind})[0] != used + 10**8:
    raise SystemExit("ignored")
assert memory.limit() > 5e7
bytes(int(memory.limit()))
memory.require(1.01e8, "this", "do less")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    if done.stderr == "ignored\n":
        pytest.skip("qemu ignores a program's limits on memory")
    assert done.stderr.endswith(f"do less (or raise the limit with {name})\n")
