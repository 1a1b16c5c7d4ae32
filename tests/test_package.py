"""The shape of the package: its layers, its public names and what importing it costs."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import metapop as mp

PACKAGE = Path(mp.__file__).parent
LAYERS = ["_version", "_kernels", "_core", "habitat", "local", "dynamics", "models", "io", "studies", "plot"]


def rank(layer):
    return LAYERS.index(layer) if layer in LAYERS else len(LAYERS)  # the command comes last


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_each_layer_imports_only_from_those_before_it():
    files = list(PACKAGE.glob("*/**/*.py"))
    wrong = [
        f"{path.relative_to(PACKAGE)} imports {name}"
        for path in files
        for name in imported(path)
        if name.split(".")[0] == "metapop"
        and rank([*name.split("."), "all"][1]) > rank(path.relative_to(PACKAGE).parts[0])
    ]
    assert len(files) > 50 and not wrong


def test_the_public_names_load_only_numpy():
    code = (
        "import sys, numpy; before = set(sys.modules); from metapop import *; "
        "print(*{name.split('.')[0] for name in set(sys.modules) - before} - sys.stdlib_module_names)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert {name for name in loaded if "cython" not in name} <= {"metapop", "numpy"}


@pytest.mark.parametrize("name", mp.__all__)
def test_public_objects_are_documented(name):
    public = getattr(mp, name)
    members = inspect.getmembers(public, lambda member: callable(member) or isinstance(member, property))
    own = [member for key, member in members if not key.startswith("_")] if inspect.isclass(public) else []
    assert all(inspect.getdoc(each) for each in [public, *own])


def test_each_kernel_has_a_stub():
    stubs = {path.stem for path in (PACKAGE / "_kernels").glob("*.pyi")}
    built = {
        path.name.split(".")[0]
        for path in (PACKAGE / "_kernels").rglob("*")
        if path.suffix in (".so", ".pyd")
    }
    assert stubs == built - {"_metapop_cython"}
