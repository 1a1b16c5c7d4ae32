"""Released files and pickles open, and hold what closed forms say. `saved_examples` made each."""

import importlib
import pickle
import pkgutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import saved_examples
from saved_examples import EXPECTED

import metapop as mp
from metapop import _registry
from metapop._core.value import Value
from metapop.io.saving.json_tree import savable_class

FIXTURES = Path(__file__).parents[2] / "fixtures"
FUNCTIONS = [saved_examples.halved, saved_examples.cauchy]
SAVED = {name for name in _registry.HOMES if savable_class(name)}


def _descendants(kind):
    return {found for child in kind.__subclasses__() for found in (child, *_descendants(child))}


def test_every_value_class_can_be_saved_and_has_a_fixture():
    for module in pkgutil.walk_packages(mp.__path__, "metapop."):
        if module.name.split(".")[1] not in ("_kernels", "__main__"):
            try:
                importlib.import_module(module.name)
            except ImportError as error:
                assert "metapop" not in (error.name or "")  # only an extra may be absent
    ours = [kind for kind in _descendants(Value) if kind.__module__.startswith("metapop.")]
    # A class that only exists to be subclassed is never saved.
    assert not [kind for kind in ours if kind.__name__ not in SAVED and not kind.__subclasses__()]
    assert all(savable_class(kind.__name__) is kind for kind in ours if kind.__name__ in SAVED)
    assert {path.stem for path in FIXTURES.glob("format*/*.zip")} == set(EXPECTED) == set(SAVED)


def assert_holds_its_values(loaded, name):
    read, expected, *within = EXPECTED[name]
    assert type(loaded).__name__ == name and repr(loaded)
    found, wanted = (np.array(side, dtype=object) for side in (read(loaded), expected))
    assert found.shape == wanted.shape
    for one, other in zip(found.flat, wanted.flat, strict=True):
        close = (
            other
            if isinstance(other, (str, bool))
            else pytest.approx(other, abs=max([1e-8, *within]), nan_ok=True)
        )
        assert one == close


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("format*/*.zip")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_a_saved_file_holds_its_values(path):
    assert_holds_its_values(mp.load(path, FUNCTIONS), path.stem)


@pytest.mark.skipif(np.__version__ < "2", reason="the pickles name modules of NumPy 2")
@pytest.mark.parametrize("path", sorted(FIXTURES.glob("releases/*/pickles.zip")), ids=lambda p: p.parent.name)
def test_released_pickles_hold_their_values(path):
    with zipfile.ZipFile(path) as pickles:
        loaded = {name: pickle.loads(pickles.read(name)) for name in pickles.namelist()}
    for name, public in loaded.pop("public names").items():
        assert public is getattr(mp, name)
    assert len(loaded) > 80
    for name, value in loaded.items():
        assert_holds_its_values(value, name)
        assert pickle.loads(pickle.dumps(value)) == value


def test_every_class_comes_back_equal_and_as_the_same_bytes(tmp_path):
    examples = saved_examples.examples()
    assert set(examples) == set(SAVED)
    for name, example in examples.items():
        mp.save(example, tmp_path / "first")
        loaded = mp.load(tmp_path / "first", FUNCTIONS)
        assert loaded == example and repr(loaded) == repr(example), name
        mp.save(loaded, tmp_path / "second")
        assert (tmp_path / "second").read_bytes() == (tmp_path / "first").read_bytes(), name
