import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from metapop import _kernels

SCRIPT = Path(__file__).parents[1] / "support" / "fingerprint.py"


def python(*arguments, cwd=None, **environment):
    return subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, cwd=cwd, capture_output=True, text=True
    )


@pytest.mark.skipif(len(_kernels.PATHS) < 2, reason="this machine has one CPU path")
def test_every_cpu_path_gives_the_same_bits():
    first, *others = (python(SCRIPT, METAPOP_CPU=path) for path in _kernels.PATHS)
    assert first.returncode == 0, first.stderr
    assert len(first.stdout.splitlines()) > 50
    for other in others:
        assert other.stdout.splitlines() == first.stdout.splitlines(), other.stderr


@pytest.mark.parametrize("path", _kernels.PATHS)
def test_the_environment_picks_the_build(path):
    found = python("-c", "from metapop._kernels import iterate; print(iterate.__file__)", METAPOP_CPU=path)
    assert Path(found.stdout.strip()).parent.name == path


def test_an_unknown_path_lists_the_known_ones():
    assert "METAPOP_CPU must be one of baseline" in python("-c", "import metapop", METAPOP_CPU="fast").stderr


def test_an_unbuilt_checkout_says_what_to_do(tmp_path):
    package = Path(_kernels.__file__).parents[1]
    shutil.copytree(
        package, tmp_path / "metapop", ignore=shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    )
    error = python("-c", "import metapop", cwd=tmp_path).stderr.splitlines()[-1]
    assert "kernels are not built" in error and "pip install -e ." in error


@pytest.mark.skipif(not Path("/proc/cpuinfo").exists(), reason="needs Linux's list of features")
def test_the_usable_paths_are_those_that_the_system_reports():
    if _kernels.baseline_instructions() != "SSE2":
        pytest.skip("this build has only the baseline")
    features = set(Path("/proc/cpuinfo").read_text().split())
    needs = {"baseline": set(), "avx2": {"avx2"}, "avx512": {"avx512f", "avx512dq", "avx512vl", "avx512bw"}}
    assert _kernels.supported_paths() == [path for path in needs if needs[path] <= features]
