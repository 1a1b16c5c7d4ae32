"""What this machine can do at best."""

from __future__ import annotations

import ctypes
import functools
import platform
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from metapop import _kernels

# Twelve independent chains of multiplications and additions, unfused as in the kernels.
_SOURCE = """
typedef double vec __attribute__((vector_size(8 * WIDTH)));
double spin(long turns, double a, double b) {
    vec x[12], sum = {0};
    for (int i = 0; i < 12; i++) x[i] = sum + (a + i);
    for (long t = 0; t < turns; t++)
        for (int i = 0; i < 12; i++) x[i] = x[i] * a + b;
    for (int i = 0; i < 12; i++) sum += x[i];
    return sum[0];
}
"""
_BUILDS = {"baseline": (2, []), "avx2": (4, ["-mavx2"]), "avx512": (8, ["-mavx512f"])}


def timed(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


@functools.cache
def _spin() -> Any:
    width, flags = _BUILDS[_kernels.PATH]
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(folder, "spin.c"), Path(folder, "spin.so")
        source.write_text(_SOURCE)
        command = ["cc", "-O3", "-ffp-contract=off", "-shared", "-fPIC", f"-DWIDTH={width}", *flags]
        try:
            subprocess.run([*command, str(source), "-o", str(library)], check=True)
        except (OSError, subprocess.CalledProcessError):
            return None
        spin = ctypes.CDLL(str(library)).spin
    spin.argtypes = [ctypes.c_long, ctypes.c_double, ctypes.c_double]
    return spin


@functools.cache
def operations(threads: int = 1) -> float | None:
    """Arithmetic operations a second on this CPU path; None without a C compiler."""
    if (spin := _spin()) is None:
        return None
    turns = 2_000_000
    with ThreadPoolExecutor(threads) as pool:
        best = min(
            timed(lambda: list(pool.map(lambda _: spin(turns, 0.5, 0.5), range(threads)))) for _ in range(100)
        )
    return 24 * _BUILDS[_kernels.PATH][0] * turns * threads / best


@functools.cache
def bandwidth() -> float:
    """Bytes a second to and from main memory: the better of reading and copying."""
    source, target = np.ones(2**25), np.ones(2**25)
    read = min(timed(source.max) for _ in range(3))
    copy = min(timed(lambda: np.copyto(target, source)) for _ in range(3))
    return source.nbytes / min(read, copy / 2)


def describe() -> str:
    name = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        models = [line.partition(":")[2] for line in info.read_text().splitlines() if "model name" in line]
        name = models[0].strip() if models else name
    one, two = operations(), operations(2)
    peak = (
        f"{one / 1e9:.1f} G operations/s (two, {two / one:.2f}× that)" if one and two else "an unknown rate"
    )
    return f"{name}; {_kernels.PATH} kernels; one thread reaches {peak} and {bandwidth() / 1e9:.1f} GB/s"
