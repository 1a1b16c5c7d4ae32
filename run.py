"""Run metapop or its checks from a clone, on any system. What they need is installed in .venv.

python run.py assess --example    any metapop command, with its options
python run.py demo                an assessment of the example landscape
python run.py test [ARGUMENTS]    the everyday suite; arguments go to pytest
python run.py slow [ARGUMENTS]    the tests that take long
python run.py lint                ruff, mypy and import-linter
python run.py docs                the manual, into docs/_build
python run.py bench [ARGUMENTS]   the table of speed ratios
python run.py install [NAMES]     only install, with the test extra or dependency groups if named
python run.py clean               remove all that was built
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if sys.platform == "win32" else "bin")
PYTHON = BIN / ("python.exe" if sys.platform == "win32" else "python")
KERNELS = ROOT / "metapop" / "_kernels"
BUILD_SWITCHES = ("METAPOP_PATHS", "METAPOP_CHECKED", "METAPOP_CFLAGS")

PYTEST = "python -m pytest -q -n auto --maxprocesses 4"
#: What each task needs installed, and its commands. The user's arguments go to the last.
TASKS = {
    "demo": ([], ["metapop assess --example"]),
    "test": (["test"], [PYTEST]),
    "slow": (["test", "browser"], [f"{PYTEST} -m slow"]),
    "lint": (["test", "lint"], ["ruff check .", "ruff format --check .", "mypy", "lint-imports"]),
    "docs": (["test", "docs"], ["sphinx-build -q -E -W --keep-going docs docs/_build"]),
    "bench": (["bench"], ["python -m bench"]),
}


def call(program: str, *arguments: str, folder: Path = ROOT) -> None:
    """Run a program of .venv, and end with its status if it fails."""
    if status := subprocess.call([BIN / program, *arguments], cwd=folder):
        sys.exit(status)


def pip_install(name: str, state: bytes, notice: str, *arguments: str) -> None:
    """Install, unless that was last done in the same ``state``."""
    stamp, digest = VENV / f".{name}", hashlib.sha256(state).hexdigest()
    if not stamp.exists() or stamp.read_text() != digest:
        print(notice, file=sys.stderr, flush=True)
        stamp.unlink(missing_ok=True)
        call("python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *arguments)
        stamp.write_text(digest)


def make_venv() -> None:
    try:
        venv.create(VENV, with_pip=True, symlinks=sys.platform != "win32")
    except (subprocess.CalledProcessError, SystemExit):
        shutil.rmtree(VENV, ignore_errors=True)
        sys.exit("This Python cannot set up pip. On Debian or Ubuntu, run 'sudo apt install python3-venv'.")


def install(needs: list[str]) -> None:
    if not PYTHON.exists():
        make_venv()
    os.environ.setdefault("METAPOP_PATHS", "widest")  # the quickest build that runs at full speed
    project = (ROOT / "pyproject.toml").read_bytes()
    sources = sorted(path for path in KERNELS.iterdir() if path.suffix in (".pyx", ".pxd", ".pxi", ".h"))
    state = project + b"".join(path.read_bytes() for path in (ROOT / "setup.py", *sources))
    state += repr([os.environ.get(name) for name in BUILD_SWITCHES]).encode()
    pip_install("built", state, "Compiling the kernels, which takes a minute or two.", "--editable", ".")
    for need in needs:
        if need == "test":  # by name, the copy installed above gains the extra without being compiled again
            pip_install(need, project, "Installing what the tests need.", "metapop-ecology[test]")
        else:
            pip_install("pip", b"", "Updating pip, for dependency groups.", "pip>=25.1")
            pip_install(f"group-{need}", project, f"Installing the tools for {need}.", "--group", need)


def clean() -> None:
    for folder in (VENV, ROOT / "build", ROOT / "dist", ROOT / "docs" / "_build", *ROOT.glob("*.egg-info")):
        shutil.rmtree(folder, ignore_errors=True)
    for module in (*KERNELS.rglob("*.so"), *KERNELS.rglob("*.pyd")):
        module.unlink()


def main(task: str = "--help", *arguments: str) -> None:
    if task in ("-h", "--help"):
        print(__doc__, end="")
    elif task == "clean":
        clean()
    elif task == "install":
        install(list(arguments))
    elif task in TASKS:
        needs, (*first, last) = TASKS[task]
        install(needs)
        for command in first:
            call(*command.split())
        call(*last.split(), *arguments)
    else:
        install([])
        call("metapop", task, *arguments, folder=Path.cwd())


if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"metapop needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    try:
        main(*sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
