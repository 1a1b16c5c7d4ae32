"""The examples in docstrings run as written."""

import doctest
import importlib
from pathlib import Path

import numpy as np
import pytest

import metapop as mp

PACKAGE = Path(mp.__file__).parent
MODULES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_examples_print_what_they_show(name, tmp_path, monkeypatch):
    """Each example has ``mp`` and ``np``, and an empty folder to write to."""
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testmod(importlib.import_module(name), globs={"mp": mp, "np": np}, verbose=False)
    assert tried and not failed
