"""Holding both sides of a race to one set of x86 instructions."""

from __future__ import annotations

import os
import subprocess
import sys

_AVX512 = "X86_V4 AVX512F AVX512CD AVX512_SKX AVX512_CLX AVX512_CNL AVX512_ICL AVX512_SPR"
#: What each of our CPU paths asks of Numba, NumPy, OpenBLAS and glibc. From AVX2 on, they may fuse a
#: multiplication with an addition, which our kernels never do.
SETTINGS = {
    "baseline": {
        "NUMBA_CPU_NAME": "x86-64",
        "NUMBA_CPU_FEATURES": "",
        "NPY_DISABLE_CPU_FEATURES": f"X86_V3 AVX F16C FMA3 AVX2 {_AVX512}",
        "OPENBLAS_CORETYPE": "Nehalem",
        "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA,-AVX",
    },
    "avx2": {
        "NUMBA_CPU_NAME": "x86-64-v3",
        "NUMBA_CPU_FEATURES": "",
        "NPY_DISABLE_CPU_FEATURES": _AVX512,
        "OPENBLAS_CORETYPE": "Haswell",
    },
    # Left to itself, LLVM would use only half of each register.
    "avx512": {"NUMBA_CPU_NAME": "x86-64-v4", "NUMBA_CPU_FEATURES": "-prefer-256-bit"},
}


def restart_with(path: str) -> None:
    """Run this command again with the settings of ``path``, which libraries read only as they load."""
    wanted = SETTINGS[path] | {"METAPOP_CPU": path}
    if any(os.environ.get(name) != value for name, value in wanted.items()):
        command = [sys.executable, "-m", "bench", *sys.argv[1:]]
        raise SystemExit(subprocess.run(command, env=os.environ | wanted, check=False).returncode)
