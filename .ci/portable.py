"""Check that the installed metapop gives here what it gave on x86-64 Linux.

python portable.py record FOLDER            on x86-64 Linux: write inputs, and their results
python portable.py check FOLDER [PARTS]     elsewhere: fingerprint, files, job and tests, or those named
python portable.py fingerprint FOLDER       print the fingerprint of one CPU path
"""

import contextlib
import json
import os
import platform
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import metapop as mp
from metapop import _kernels

HERE = Path(__file__).resolve().parent
TESTS = HERE.parent / "tests"
# The suite makes these with NumPy's power, whose last bit depends on the machine, so they travel as files.
RANDOM_MATRICES = ("sparse", "dense")
PATCHES = 2000
JOB = "--surveys surveys.csv --scale 1km --fix-scale --horizon 50 --replicates 16 --seed 1 --quiet --json"
# Fits pass through each platform's own BLAS and stop at a tolerance, so their last digits differ.
TOLERANCE = 1e-4


def python(*arguments: object, folder: Path = Path(), **environment: str) -> str:
    command = [sys.executable, *map(str, arguments)]
    return subprocess.check_output(command, cwd=folder, env=os.environ | environment, text=True)


def print_fingerprint(folder: Path) -> None:
    """The suite's fingerprint, from the same inputs as on Linux."""
    sys.path.insert(0, str(TESTS / "support"))
    import reference

    matrices = reference.couplings()
    for name in RANDOM_MATRICES:
        if not (path := folder / f"{name}.zip").exists():
            mp.save(matrices[name], path)
        matrices[name] = mp.load(path)
    reference.couplings = lambda: matrices
    runpy.run_module("fingerprint", run_name="__main__")


def fingerprint(folder: Path, path: str) -> list[str]:
    return python(HERE / "portable.py", "fingerprint", folder, METAPOP_CPU=path).splitlines()


def simulation(land: mp.Landscape) -> mp.results.OccupancySimulation:
    model = mp.OccupancyModel(land, mp.Exponential(scale=1.0), colonization=0.15, extinction=0.4)
    return model.simulate(2, initial=0.5, rng=1)


def main_job(inputs: Path) -> dict[str, object]:
    report = Path("report.html").resolve()
    printed = python(
        "-m", "metapop", "assess", "patches.csv", *JOB.split(), "--report", report, folder=inputs
    )
    assert report.read_text(encoding="utf-8").rstrip().endswith("</html>")
    return json.loads(printed)


def record(folder: Path) -> None:
    folder.mkdir()
    land = mp.Landscape.random(PATCHES, size=PATCHES**0.5, rng=1)
    run = simulation(land)
    patches = [
        f"{at},{x},{y},{area}" for at, ((x, y), area) in enumerate(zip(land.xy, land.areas, strict=True))
    ]
    surveys = [f"{at},{2020 + year},{int(held)}" for (year, at), held in np.ndenumerate(run.states)]
    (folder / "patches.csv").write_text("\n".join(["id,x_km,y_km,area_ha", *patches]))
    (folder / "surveys.csv").write_text("\n".join(["id,year,occupied", *surveys]))
    (folder / "job.json").write_text(json.dumps(main_job(folder)))
    (folder / "fingerprint.txt").write_text("\n".join(fingerprint(folder, _kernels.PATH)))
    mp.save(land, folder / "landscape.zip")
    mp.save(run, folder / "simulation.zip")


def check_fingerprint(folder: Path) -> None:
    assert _kernels.supported_paths() == _kernels.PATHS, "a CPU path is missing from this build"
    assert _kernels.baseline_instructions() in ("SSE2", "NEON"), "this build has no vector kernels"
    expected = (folder / "fingerprint.txt").read_text().splitlines()
    for path in _kernels.PATHS:
        found = fingerprint(folder, path)
        wrong = [line for line, right in zip(found, expected, strict=True) if line != right]
        assert not wrong, f"the {path} kernels give other bits: {wrong}"


def check_files(folder: Path) -> None:
    """What Linux saved opens here, and what is saved here is the same file."""
    run = simulation(mp.load(folder / "landscape.zip"))
    assert run == mp.load(folder / "simulation.zip")
    mp.save(run, "simulation.zip")
    assert Path("simulation.zip").read_bytes() == (folder / "simulation.zip").read_bytes()


def leaves(tree: object, name: str = "") -> dict[str, object]:
    if not isinstance(tree, dict | list):
        return {name: tree}
    branches = tree.items() if isinstance(tree, dict) else enumerate(tree)
    return {at: leaf for key, branch in branches for at, leaf in leaves(branch, f"{name}/{key}").items()}


def check_job(folder: Path) -> None:
    found, expected = leaves(main_job(folder)), leaves(json.loads((folder / "job.json").read_text()))
    assert found.keys() == expected.keys(), found.keys() ^ expected.keys()
    numbers = [name for name, value in expected.items() if isinstance(value, int | float)]
    wrong = {
        name: (found[name], expected[name])
        for name in numbers
        if not np.isclose(found[name], expected[name], rtol=TOLERANCE)
    }
    assert len(numbers) > 50 and not wrong, wrong


def check_tests(_: Path) -> None:
    lines = (HERE / "portable-tests").read_text().splitlines()
    chosen = [f"{TESTS}{os.sep}{line}" for line in lines if line and not line.startswith("#")]
    subprocess.check_call([sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *chosen])


CHECKS = {"fingerprint": check_fingerprint, "files": check_files, "job": check_job, "tests": check_tests}


def main(action: str, name: str, *parts: str) -> None:
    folder = Path(name).resolve()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):  # away from any checkout
        if action != "check":
            {"record": record, "fingerprint": print_fingerprint}[action](folder)
            return
        print(f"{platform.system()} {platform.machine()}, NumPy {np.__version__}, {_kernels.DESCRIPTION}")
        for part in parts or CHECKS:
            began = time.monotonic()
            CHECKS[part](folder)
            print(f"{part}: passed in {time.monotonic() - began:.0f} s", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
