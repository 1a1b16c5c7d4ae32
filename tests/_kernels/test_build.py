"""What setup.py decides for machines other than this one."""

import os
import platform
import runpy
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

errors = pytest.importorskip("setuptools.errors")
pytest.importorskip("setuptools.command.build_ext")  # loaded now, while the platform is the real one
SETUP = Path(__file__).parents[2] / "setup.py"
ALL = ["baseline", "avx2", "avx512"]


@pytest.fixture
def setup_on(monkeypatch):
    def load(system, name, machine="x86_64", **environment):
        monkeypatch.setattr(os, "environ", environment)
        monkeypatch.setattr(sys, "platform", system)
        monkeypatch.setattr(sysconfig, "get_platform", lambda: name)
        monkeypatch.setattr(platform, "machine", lambda: machine)
        return runpy.run_path(str(SETUP))

    return load


@pytest.mark.parametrize(("machine", "paths"), [("x86_64", ALL), ("arm64", ["baseline"])])
def test_a_universal2_python_builds_for_the_mac_that_it_is_on(setup_on, machine, paths):
    assert list(setup_on("darwin", "macosx-10.9-universal2", machine)["possible_paths"]()) == paths
    assert os.environ["ARCHFLAGS"] == f"-arch {machine}"


def test_a_universal_wheel_gives_avx2_to_its_intel_half(setup_on):
    setup = setup_on("darwin", "macosx-10.9-universal2", "arm64", ARCHFLAGS="-arch arm64 -arch x86_64")
    assert setup["possible_paths"]()["avx2"] == ["-Xarch_x86_64", "-mavx2"]


@pytest.mark.parametrize(("zig", "paths", "flag"), [(True, ALL, "-O3"), (False, ["baseline"], "/O2")])
def test_windows_has_vector_paths_with_zig_alone(setup_on, monkeypatch, tmp_path, zig, paths, flag):
    (tmp_path / "ziglang").mkdir()
    monkeypatch.delitem(sys.modules, "ziglang", raising=False)
    monkeypatch.syspath_prepend(tmp_path)
    if not zig:
        monkeypatch.setitem(sys.modules, "ziglang", None)
    setup = setup_on("win32", "win-amd64")
    assert list(setup["possible_paths"]()) == paths and flag in setup["EXACT"]


@pytest.mark.parametrize(
    ("wanted", "usable", "built"),
    [
        ("", ALL[:2], ALL[:2]),
        ("widest", ALL, ["baseline", "avx512"]),
        ("all", ALL[:1], ALL),
        ("avx2", ALL, ALL[:2]),
    ],
)
def test_the_choice_of_paths(setup_on, wanted, usable, built):
    assert setup_on("linux", "linux-x86_64", METAPOP_PATHS=wanted)["chosen_paths"](ALL, usable) == set(built)


def test_an_editable_install_keeps_the_number_of_jobs(setup_on):
    from setuptools import Distribution

    commands = {"build_ext": setup_on("linux", "linux-x86_64")["BuildKernels"]}
    project = Distribution({"cmdclass": commands, "options": {"build_ext": {"parallel": 3}}})
    project.get_command_obj("build_ext").ensure_finalized()
    assert project.reinitialize_command("build_ext").parallel == 3


def test_a_misspelt_path_is_refused(setup_on):
    with pytest.raises(errors.OptionError, match="got 'avx'"):
        setup_on("linux", "linux-x86_64", METAPOP_PATHS="avx")["chosen_paths"](ALL, ALL)


@pytest.mark.skipif(sys.platform == "win32", reason="CC does not choose the compiler there")
def test_with_no_compiler_the_error_says_what_to_install(tmp_path):
    command = [sys.executable, shutil.copy(SETUP, tmp_path), "build_ext"]
    environment = os.environ | {"CC": str(tmp_path / "missing")}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    last = done.stderr.splitlines()[-1]
    assert done.returncode and "needs a C compiler" in last and "install" in last
