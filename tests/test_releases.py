"""Programs written against a release keep working, and its checkpoints resume. See fixtures/make.py."""

import json
import shutil

import numpy as np
import pytest
import surface
from numpy.testing import assert_allclose

RELEASES = sorted((surface.FIXTURES / "releases").iterdir())
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def recorded(release, part):
    return json.loads((release / f"{part}.json").read_text())


def still_accepts(old, new):
    """Whether every call that suited the old parameters means the same under the new."""
    if old is None or new is None:
        return old is new
    now = {name: (at, kind, default) for at, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR"):
            if kind not in (other for _, other, _ in now.values()):
                return False
            continue
        at, new_kind, new_default = now.pop(name, (None, None, None))
        in_place = new_kind is not None if kind == "KEYWORD_ONLY" else (at, new_kind) == (place, kind)
        if not in_place or default not in (None, new_default):
            return False
    return all(default is not None or kind.startswith("VAR") for _, kind, default in now.values())


def test_names_and_signatures(release):
    now = surface.names()
    old = recorded(release, "names")
    assert not [name for name in old if name not in now or not still_accepts(old[name], now[name])]


def test_flags(release):
    now = surface.flags()
    old = recorded(release, "flags")
    assert not [flag for flag in old if flag not in now]
    assert not [flag for flag in old if now[flag] and not (old[flag] and set(old[flag]) <= set(now[flag]))]


@pytest.mark.parametrize("command", surface.COMMANDS)
def test_json_keys(release, command):
    assert not set(recorded(release, "json")[command]) - set(surface.json_keys(command))


def test_checkpoints_know_public_functions_as_before(release):
    now = surface.digests()
    assert not [name for name, digest in recorded(release, "digests").items() if now[name] != digest]


@pytest.mark.parametrize("name", surface.SWEEPS)
def test_a_checkpoint_resumes_with_nothing_left_to_compute(release, name, tmp_path):
    if name == "by-study" and np.dtype(int).itemsize < 8:
        pytest.skip("its grid of whole numbers was recorded with 64 bits, and is another study with 32")
    sweep, expected = surface.SWEEPS[name]
    path = shutil.copy(release / f"{name}.checkpoint", tmp_path / "copy")
    assert_allclose(sweep(path), expected, atol=1e-4)
    assert path.read_bytes() == (release / f"{name}.checkpoint").read_bytes()
