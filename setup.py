"""Build the Cython kernels, once for each CPU path.

Each ``.pyx`` is translated once and compiled several times, into
``metapop/_kernels/<path>/``. ``metapop._kernels`` picks a folder at import.

Switches, read from the environment:

``METAPOP_CHECKED=1``
    Turn bounds checks on.
``METAPOP_PATHS=baseline,avx2``
    Build only these CPU paths.
"""

import os
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("metapop/_kernels")
CHECKED = os.environ.get("METAPOP_CHECKED") == "1"
GENERATED = Path("build", "checked" if CHECKED else "generated")
MSVC = sys.platform == "win32"
ABI3 = not sysconfig.get_config_var("Py_GIL_DISABLED")

# Chaos turns one bit into a different orbit, so nothing here may change a rounding.
EXACT = (
    ["/O2", "/fp:strict"]
    if MSVC
    else ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-fno-strict-aliasing"]
)
PATHS = {"baseline": []}
if not MSVC and sysconfig.get_platform().endswith("x86_64"):
    PATHS["avx2"] = ["-mavx2"]
    # This tuning keeps the compiler from adding 512-bit instructions of its own; ends.pxd gives their cost.
    PATHS["avx512"] = ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mavx512bw", "-mtune=skylake-avx512"]
if wanted := os.environ.get("METAPOP_PATHS"):
    PATHS = {name: flags for name, flags in PATHS.items() if name in ["baseline", *wanted.split(",")]}

# Cython's own support code, compiled once. It also registers itself under this bare name.
SHARED = "_metapop_cython"
# Modules without vector loops, which one build serves.
PLAIN = {"cpu", "ensemble", "leastcost", "paths", "plan", "search", "single", "tables", SHARED}


def extension(name: str, source: Path | str, flags: list[str]) -> Extension:
    return Extension(
        f"metapop._kernels.{name}",
        [str(source)],
        include_dirs=[str(KERNELS)],
        depends=[str(header) for header in KERNELS.glob("*.h")],
        define_macros=[("Py_LIMITED_API", "0x030B0000")] if ABI3 else [],
        py_limited_api=ABI3,
        extra_compile_args=flags,
    )


def builds(translated: Extension) -> list[Extension]:
    """Give each CPU path its own source name, so that object files do not collide."""
    name = translated.name.rpartition(".")[2]
    source = Path(translated.sources[0])
    if name in PLAIN:
        return [extension(name, source, EXACT + ["-DMP_SCALAR"] * (name == "single"))]
    found = []
    for path, flags in PATHS.items():
        wrapper = source.with_name(f"{name}_{path}.c")
        if not wrapper.exists():
            wrapper.write_text(f'#include "{source.name}"\n')
        found.append(extension(f"{path}.{name}", wrapper, EXACT + flags))
        found[-1].depends.append(str(source))
    return found


GENERATED.mkdir(parents=True, exist_ok=True)
translated = cythonize(
    [extension(source.stem, source, []) for source in sorted(KERNELS.glob("*.pyx"))]
    + [extension(SHARED, f"{SHARED}.c", [])],
    build_dir=str(GENERATED),
    shared_utility_qualified_name=f"metapop._kernels.{SHARED}",
    compiler_directives={
        "language_level": 3,
        "boundscheck": CHECKED,
        "initializedcheck": CHECKED,
        "wraparound": False,
        "cdivision": True,
        "auto_pickle": False,
        "binding": False,
    },
)
for path in PATHS:
    (KERNELS / path).mkdir(exist_ok=True)

setup(
    ext_modules=[build for module in translated for build in builds(module)],
    options={
        "build_ext": {"parallel": os.cpu_count()},
        "bdist_wheel": {"py_limited_api": "cp311"} if ABI3 else {},
    },
)
