import errno
import hashlib
import io
import json
import math
import os
import random
import sys
import zipfile

import numpy as np
import pytest

import metapop as mp
from metapop._core.value import same
from metapop.io.saving import archive
from metapop.io.saving import container as container

RING = mp.DispersalMatrix.ring(5, 0.3)
MODEL = mp.Metapopulation(mp.Logistic(3.9), RING, noise=[mp.Environmental(0.1)])


@pytest.fixture
def path(tmp_path):
    mp.save(MODEL.simulate(4, rng=11), tmp_path / "run.zip")
    return tmp_path / "run.zip"


def rezip(path, change):
    """Change the members of a file, as an editor of zip archives would."""
    with zipfile.ZipFile(path) as zipped:
        members = {name: zipped.read(name) for name in zipped.namelist()}
    change(members)
    with zipfile.ZipFile(path, "w") as zipped:
        for name, data in members.items():
            zipped.writestr(name, data)


def rewrite(path, change):
    """Change the contents of a file, and make its checksums right again."""
    with open(path, "rb") as file:
        document, arrays = container.read(file, 99)
    change(document, arrays)
    with open(path, "wb") as file:
        container.write(file, document, arrays)


def test_plain_values_keep_their_types_and_bits(tmp_path):
    arrays = [np.array(3), np.empty((0, 2)), np.arange(6.0).reshape(2, 3).T[::2], np.array(["é", "\n"])]
    arrays += [np.array([1 + 2j]), np.array([True]), np.array([2**64 - 1], np.uint64), np.ones(2, np.float32)]
    arrays += [np.array(["2020-02-29"], "datetime64[D]")]
    plain = [
        None,
        True,
        2**70,
        -0.0,
        0.1 + 0.2,
        math.nan,
        -math.inf,
        1j,
        "\ud800",
        (1, (2.0,)),
        [],
        {"class": 1},
    ]
    mp.save({"arrays": arrays, "plain": plain, "swapped": np.arange(3, dtype=">i4")}, tmp_path / "x")
    loaded = mp.load(tmp_path / "x")
    assert repr(loaded["plain"]) == repr(plain) and loaded["swapped"].tolist() == [0, 1, 2]
    for found, array in zip(loaded["arrays"], arrays, strict=True):
        np.testing.assert_array_equal(found, array, strict=True)
        assert not found.flags.writeable


def test_numpy_alone_opens_a_file_and_finds_what_made_it(path):
    with np.load(path, allow_pickle=False) as file:
        document = json.loads(file["metapop.json"])
        fields = document["object"]["fields"]
        np.testing.assert_array_equal(file[fields["states"]["array"]], MODEL.simulate(4, rng=11).states)
    assert (document["format"], document["version"], fields["seed"]) == (archive.FORMAT, mp.__version__, 11)
    assert fields["model"]["fields"]["local"] == {"class": "Logistic", "fields": {"r": 3.9}}


def test_a_loaded_result_repeats_its_run(path):
    run = mp.load(path)
    assert same(run.model.simulate(4, rng=run.seed).states, run.states)


def test_functions_are_saved_by_name_and_must_be_given_again(tmp_path):
    def slope(x):
        return 0 * x + 0.5

    half, third = (lambda x: x / 2), (lambda x: x / 3)
    mp.save(
        [mp.LocalMap.from_function(half, jacobian=slope), mp.LocalMap.from_function(third)], tmp_path / "f"
    )
    with pytest.raises(ValueError, match="'slope', '<lambda>#2': supply each again, as functions={'slope': "):
        mp.load(tmp_path / "f", [half])
    first, second = mp.load(tmp_path / "f", {"<lambda>": half, "<lambda>#2": third, "slope": slope})
    assert (first(0.6), second(0.75), first.jacobian(0.6)) == (0.3, 0.25, 0.5)
    with pytest.raises(TypeError, match="functions must be a dict"):
        mp.load(tmp_path / "f", {"slope": 3})


@pytest.mark.parametrize(
    "node",
    [
        {"class": "this.s", "fields": {}},
        {"class": "Value", "fields": {}},
        {"type": "this"},
        {"function": "this"},
    ],
)
def test_a_name_in_a_file_imports_nothing(path, node):
    rewrite(path, lambda document, _: document.update(object=node))
    with pytest.raises(ValueError, match="does not know|no part of the format"):
        mp.load(path)
    assert "this" not in sys.modules


@pytest.mark.parametrize(
    ("kind", "shape", "message"), [("O", (1,), "never saved"), ("<f8", (10**12,), "size")]
)
def test_arrays_of_objects_or_of_a_false_size_are_refused(path, kind, shape, message):
    def forge(members):
        header = io.BytesIO()
        np.lib.format.write_array_header_1_0(header, {"descr": kind, "fortran_order": False, "shape": shape})
        document = json.loads(members["metapop.json"])
        name, data = next(iter(document["arrays"])), header.getvalue() + bytes(8)
        members[f"{name}.npy"], document["arrays"][name] = data, hashlib.sha256(data).hexdigest()
        members["metapop.json"] = json.dumps(document).encode()
        members["metapop.sha256"] = hashlib.sha256(members["metapop.json"]).hexdigest()

    rezip(path, forge)
    with pytest.raises(ValueError, match=message):
        mp.load(path)


def test_a_truncated_or_flipped_file_is_never_misread(path):
    good, data = mp.load(path), path.read_bytes()
    for size in [*range(0, len(data), 97), len(data) - 1]:
        path.write_bytes(data[:size])
        with pytest.raises(ValueError, match="truncated" if size else "not a zip"):
            mp.load(path)
    refused = 0
    for at in random.Random(1).sample(range(len(data)), 200):
        path.write_bytes(data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :])
        try:
            assert mp.load(path) == good  # such as a date in the zip's index
        except ValueError:
            refused += 1
    assert refused > 120


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda m: m.update({"metapop.json": m["metapop.json"].replace(b"3.9", b"3.8")}),
            "json does not match",
        ),
        (lambda m: m.update({"0.states.npy": m["0.states.npy"][:-1] + b"\1"}), "'0.states' does not match"),
        (lambda m: m.pop("0.states.npy"), "added to it or taken from it"),
        (lambda m: m.pop("metapop.json"), "holds no metapop.json"),
        (lambda m: m.update({"metapop.json": b"[" * 100_000}), "damaged"),
        (
            lambda m: m.update({"metapop.json": b'{"format": 99, "version": "9.0"}'}),
            "format 99, from metapop '9.0'",
        ),
    ],
)
def test_an_edited_or_newer_file_is_refused(path, change, message):
    rezip(path, change)
    with pytest.raises(ValueError, match=message):
        mp.load(path)


def _fields(document, *names):
    node = document["object"]
    for name in names:
        node = node["fields"][name]
    return node["fields"]


@pytest.mark.parametrize(
    ("saved", "change", "message"),
    [
        (
            RING,
            lambda d, a: a.update({n: a[n] + 5 for n in a if n.endswith("indices")}),
            "Links is not valid",
        ),
        (RING, lambda d, a: _fields(d).update(rate=7.0), "rate must be between"),
        (MODEL, lambda d, a: _fields(d, "local").update(r="high"), "Logistic is not valid"),
        (MODEL, lambda d, a: _fields(d).pop("noise"), r"missing or unknown fields: \['noise'\]"),
        (MODEL, lambda d, a: _fields(d).update(simulate=1), "unknown fields"),
        (mp.Exponential(1), lambda d, a: _fields(d).update(scale=-1.0), "scale must be"),
    ],
)
def test_right_checksums_do_not_excuse_invalid_contents(path, saved, change, message):
    mp.save(saved, path)
    rewrite(path, change)
    with pytest.raises(ValueError, match=message):
        mp.load(path)


def test_migrations_carry_an_old_file_forward_in_order(path, monkeypatch):
    mp.save(mp.Logistic(1.0), path)
    steps = {
        archive.FORMAT: lambda document, _: _fields(document).update(r=_fields(document)["r"] + 0.5),
        archive.FORMAT + 1: lambda document, _: _fields(document).update(r=_fields(document)["r"] * 2),
    }
    monkeypatch.setattr(archive, "FORMAT", archive.FORMAT + 2)
    monkeypatch.setattr(archive, "MIGRATIONS", steps)
    assert mp.load(path).r == 3
    mp.save(mp.Logistic(1.0), path)
    assert mp.load(path).r == 1


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file_and_nothing_else(path, monkeypatch, error):
    def failing(*_):
        raise error

    before = path.read_bytes()
    monkeypatch.setattr(zipfile.ZipFile, "writestr", failing)
    with pytest.raises(type(error)):
        mp.save(MODEL, path)
    assert path.read_bytes() == before and os.listdir(path.parent) == [path.name]


def test_what_cannot_be_saved_is_named(path):
    class Mine(mp.Logistic):
        pass

    for thing, message in [(Mine(3), "Mine is not one of"), ({1}, "cannot save set"), (path, "object first")]:
        with pytest.raises(TypeError, match=message):
            mp.save(thing, path)
    with pytest.raises(FileNotFoundError):
        mp.load(path.with_name("absent"))


def test_a_file_too_large_for_memory_is_refused(path, monkeypatch):
    mp.save(np.zeros(2_000_000, dtype=bool), path)
    monkeypatch.setenv("METAPOP_MAX_GB", "0.001")
    with pytest.raises(ValueError, match="loading this file needs 2"):
        mp.load(path)
