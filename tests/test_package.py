"""The shape of the package: its private and public names, and what importing it costs."""

import ast
import inspect
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest
from saved_examples import examples

import metapop as mp

PACKAGE = Path(mp.__file__).parent
#: Underscore names of named tuples and argparse, which are not ours.
STANDARD = {"_fields", "_replace", "_asdict"}
STANDARD |= {"_ArgumentGroup", "_actions", "_action_groups", "_group_actions", "_option_string_actions"}


def private_names(tree):
    """The underscore attributes that a file defines, and those that it reads from objects other than self."""
    defined, read = set(), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.ClassDef):
            members = (getattr(item, "targets", [getattr(item, "target", item)])[0] for item in node.body)
            defined |= {getattr(member, "name", None) or getattr(member, "id", None) for member in members}
        elif isinstance(node, ast.Attribute) and re.match("_[a-zA-Z]", node.attr):
            own = ast.unparse(node.value) in ("self", "cls", "super()")
            (defined if own or isinstance(node.ctx, ast.Store) else read).add(node.attr)
    return defined, read


def test_no_subject_reads_the_private_attributes_of_another():
    defined, read = defaultdict(set), defaultdict(set)
    for path in PACKAGE.glob("*/**/*.py"):
        subject = path.relative_to(PACKAGE).parts[0]
        own, others = private_names(ast.parse(path.read_text(encoding="utf-8")))
        defined[subject] |= own
        read[subject] |= others - STANDARD
    assert len(read) > 10
    assert not {
        subject: names - defined[subject] for subject, names in read.items() if names - defined[subject]
    }


def test_every_returned_class_can_be_named():
    named = {getattr(module, name) for module in (mp, mp.results) for name in module.__all__}
    parts = {"Coordinates", "DenseDistances", "SparseDistances", "Links"}
    assert {name for name, item in examples().items() if type(item) not in named} == parts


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
