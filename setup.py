"""Build the Cython kernels, once for each CPU path.

Each ``.pyx`` is translated once and compiled several times, into
``metapop/_kernels/<path>/``. ``metapop._kernels`` picks a folder at import.

Switches, read from the environment:

``METAPOP_PATHS``
    The CPU paths to build beside the baseline: ``usable`` (the default) for those that this machine runs,
    ``widest`` for the last of these, ``all`` for a wheel that others will use, or names such as ``avx2``.
``METAPOP_CHECKED=1``
    Turn bounds checks on.
``METAPOP_CFLAGS``
    Compiler flags that come after ours, and so override them.
"""

import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from setuptools import Extension, errors, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("metapop/_kernels")
CHECKED = os.environ.get("METAPOP_CHECKED") == "1"
GENERATED = Path("build", "checked" if CHECKED else "generated")
ABI3 = not sysconfig.get_config_var("Py_GIL_DISABLED")

# MSVC has no vector types. The `ziglang` package brings Clang with Windows' headers, and pip installs it.
ZIG = sysconfig.get_platform() == "win-amd64" and importlib.util.find_spec("ziglang") is not None
MSVC = sys.platform == "win32" and not ZIG

# Chaos turns one bit into a different orbit, so nothing here may change a rounding.
EXACT = (
    ["/O2", "/fp:strict"]
    if MSVC
    else ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-fno-strict-aliasing"]
)
# This tuning keeps the compiler from adding 512-bit instructions of its own; ends.pxd gives their cost.
# Zig, which builds for Windows and cross-builds for macOS, refuses -mtune.
TUNING = "-mtune=skylake-avx512" if "linux" in sysconfig.get_platform() else "-mprefer-vector-width=256"
X86_PATHS = {"avx2": ["-mavx2"], "avx512": ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mavx512bw", TUNING]}

# Cython's own support code, compiled once. It also registers itself under this bare name.
SHARED = "_metapop_cython"
# Modules without vector loops, which one build serves.
PLAIN = {"cpu", "ensemble", "leastcost", "paths", "plan", "search", "single", "tables", SHARED}

PROBE = """\
#include <Python.h>
#include "cpu.h"
int main(void) { printf("%d", mp_usable_paths()); return 0; }
"""
HOW_TO_GET_A_COMPILER = {
    "win32": "Run 'pip install ziglang' (x86-64 only), or install Microsoft's Build Tools for Visual Studio "
    "with 'Desktop development with C++'.",
    "darwin": "Run 'xcode-select --install'.",
    "linux": "Run 'sudo apt install build-essential python3-dev' on Debian or Ubuntu, or "
    "'sudo dnf install gcc python3-devel' on Fedora.",
}


def architectures() -> list[str]:
    """What the compiler builds for. A universal2 Python's own platform does not tell."""
    if sys.platform == "darwin":
        flags = os.environ.setdefault("ARCHFLAGS", f"-arch {platform.machine()}")
        return [word for word in flags.split() if word != "-arch"]
    return [sysconfig.get_platform().rpartition("-")[2].replace("amd64", "x86_64")]


def possible_paths() -> dict[str, list[str]]:
    """The compiler's flags for each CPU path of the target, narrowest first."""
    targets = architectures()
    paths: dict[str, list[str]] = {"baseline": []}
    if "x86_64" in targets and not MSVC:
        # In a universal build, the flags must reach only the Intel half.
        prefix = ["-Xarch_x86_64"] if len(targets) > 1 else []
        for path, flags in X86_PATHS.items():
            paths[path] = [word for flag in flags for word in (*prefix, flag)]
    return paths


def chosen_paths(possible: list[str], usable: list[str]) -> set[str]:
    wanted = os.environ.get("METAPOP_PATHS") or "usable"
    names = {"all": possible, "usable": usable, "widest": usable[-1:]}.get(wanted, wanted.split(","))
    if unknown := set(names) - {"baseline", *X86_PATHS}:
        raise errors.OptionError(
            "METAPOP_PATHS must be usable, widest, all or a list of baseline, avx2 and avx512, "
            f"got {min(unknown)!r}"
        )
    return {"baseline", *names} & set(possible)


def translation(name: str) -> Path:
    return GENERATED / f"{name}.c" if name == SHARED else GENERATED / KERNELS / f"{name}.c"


class Kernel(Extension):
    """One build of one module: for a CPU path, or with no path for all of them."""

    def __init__(self, module: str, path: str | None, flags: list[str]) -> None:
        self.path, self.translation = path, translation(module)
        # Each path has its own source name, so that object files do not collide.
        source = self.translation.with_stem(f"{module}_{path}") if path else self.translation
        super().__init__(
            f"metapop._kernels.{path}.{module}" if path else f"metapop._kernels.{module}",
            [source.as_posix()],
            include_dirs=[str(KERNELS)],
            depends=[file.as_posix() for file in (self.translation, *KERNELS.glob("*.h"))],
            define_macros=[("Py_LIMITED_API", "0x030B0000")] if ABI3 else [],
            py_limited_api=ABI3,
            extra_compile_args=EXACT + flags + shlex.split(os.environ.get("METAPOP_CFLAGS", "")),
        )


def kernels() -> list[Kernel]:
    found = []
    for module in [*sorted(source.stem for source in KERNELS.glob("*.pyx")), SHARED]:
        if module in PLAIN:
            found.append(Kernel(module, None, ["-DMP_SCALAR"] if module == "single" else []))
        else:
            found += [Kernel(module, path, flags) for path, flags in possible_paths().items()]
    return found


def translate() -> None:
    from Cython.Build import cythonize

    modules = {source.stem: source.as_posix() for source in sorted(KERNELS.glob("*.pyx"))}
    modules[SHARED] = f"{SHARED}.c"
    cythonize(
        [Extension(f"metapop._kernels.{name}", [source]) for name, source in modules.items()],
        build_dir=str(GENERATED),
        # Cython's pool of processes hangs under wine, and is untried on macOS.
        nthreads=min(os.cpu_count() or 1, 8) if sys.platform == "linux" else 0,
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


class BuildKernels(build_ext):
    """Checks the compiler, chooses the CPU paths, translates and compiles."""

    # An editable install looks the options up again under this name. Without it, one core would compile.
    command_name = "build_ext"

    def run(self) -> None:
        self.packages = [Path(self.build_lib)]
        if self.inplace:
            self.packages.append(Path())
        super().run()

    def build_extensions(self) -> None:
        possible = list(possible_paths())
        paths = chosen_paths(possible, possible[: self.count_usable_paths()])
        self.extensions = [kernel for kernel in self.extensions if kernel.path in (None, *paths)]
        if MSVC:
            self.warn("MSVC builds scalar kernels, which are several times slower; see docs/install.md.")
        for package in self.packages:
            for path in paths:
                (package / KERNELS / path).mkdir(parents=True, exist_ok=True)
            for path in X86_PATHS.keys() - paths:  # left by an earlier build, it would be imported
                shutil.rmtree(package / KERNELS / path, ignore_errors=True)
        translate()
        for kernel in self.extensions:
            if not (wrapper := Path(kernel.sources[0])).exists():
                wrapper.write_text(f'#include "{kernel.translation.name}"\n')
        super().build_extensions()

    def count_usable_paths(self) -> int:
        """Ask this processor, through a small program that also shows whether there is a compiler."""
        source = GENERATED / "probe.c"
        source.parent.mkdir(parents=True, exist_ok=True)
        source.write_text(PROBE)
        program = Path(self.build_temp, "probe.exe" if ZIG else "probe").resolve()
        try:
            if ZIG:
                self.run_zig(["-s", str(source)], program)
            else:
                objects = self.compiler.compile([str(source)], self.build_temp, include_dirs=[str(KERNELS)])
        except (errors.CCompilerError, errors.BaseError, OSError) as error:
            advice = HOW_TO_GET_A_COMPILER.get(sys.platform, "Install GCC or Clang.")
            raise errors.PlatformError(
                f"{error}\nmetapop needs a C compiler and Python's headers. {advice}"
            ) from None
        if len(possible_paths()) == 1:
            return 1
        try:
            if not ZIG:
                self.compiler.link_executable(objects, str(program))
            return int(subprocess.check_output([program]))
        except (errors.LinkError, OSError, subprocess.CalledProcessError):  # as in a cross-build
            return len(possible_paths())

    def build_extension(self, ext: Kernel) -> None:
        if not ZIG:
            return super().build_extension(ext)
        # On Windows, setuptools drives only MSVC and GCC, and GCC does not align the stack for AVX.
        compiled, linked = (Path(self.build_temp, ext.name + suffix) for suffix in (".obj", ".pyd"))
        macros = [f"-D{name}={value}" for name, value in ext.define_macros or [("Py_GIL_DISABLED", "1")]]
        name = "python3.lib" if ABI3 else f"python3{sys.version_info.minor}t.lib"
        libraries = [str(file) for folder in self.library_dirs for file in Path(folder).glob(name)][:1]
        # In a single step, Zig would build its C runtime again for each path's instructions.
        self.run_zig(["-c", *macros, *ext.extra_compile_args, *ext.sources], compiled)
        self.run_zig(["-shared", "-s", str(compiled), *libraries], linked)
        shutil.copyfile(linked, self.get_ext_fullpath(ext.name))  # alone, as Zig writes other files beside it

    def run_zig(self, arguments: list[str], output: Path) -> None:
        output.parent.mkdir(parents=True, exist_ok=True)
        # With no target named, Zig would use every instruction that this processor has.
        command = [sys.executable, "-m", "ziglang", "cc", "-target", "x86_64-windows-gnu", "-O3"]
        command += [f"-I{folder}" for folder in (KERNELS, *self.include_dirs)]
        if subprocess.call([*command, *arguments, "-o", str(output)]):
            raise errors.CompileError(f"Zig could not build {output}")


if __name__ == "__main__":  # Cython's worker processes import this file
    setup(
        ext_modules=kernels(),
        cmdclass={"build_ext": BuildKernels},
        options={
            "build_ext": {"parallel": os.cpu_count()},
            "bdist_wheel": {"py_limited_api": "cp311"} if ABI3 else {},
        },
    )
