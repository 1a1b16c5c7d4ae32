"""What a program can rely on: names, signatures, flags, JSON keys, and the names in checkpoints."""

import argparse
import contextlib
import importlib
import inspect
import io
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import saved_examples

import metapop as mp
from metapop import cli
from metapop._core.parallel.study_digest import digest

FIXTURES = Path(__file__).parents[1] / "fixtures"
_POPULATIONS = "--local ricker:r=2.833 --rate 0.1 --individuals 5 --horizon 5 --replicates 4 --seed 1"
COMMANDS = [
    f"assess --example --threshold 3 --scales 500m,1km,2km --noise shocks:0.1,0.3 {_POPULATIONS}",
    "assess --example --local beverton-holt:R=1.5,K=200 --rate 0.25 --catastrophes 0.05 --seed 1",
    f"compare --example --remove P001 --threshold 3 {_POPULATIONS}",
    f"corridors --example --candidates 20 {_POPULATIONS}",
    "reserve --example --budget 5% --threshold 3 --curve 2",
    "fit patches.csv surveys.csv --until 6",
    "synchrony surveys.csv --positions patches.csv --seed 1 --resamples 100",
    "sweep study.toml --output sweep.csv",
]


def _signature(function, skip=0):
    """[name, kind, default] of each parameter. A default that is no plain value is only said to exist."""
    plain = (type(None), bool, int, float, str, tuple)
    return [
        [
            p.name,
            p.kind.name,
            None if p.default is p.empty else repr(p.default) if type(p.default) in plain else "?",
        ]
        for p in list(inspect.signature(function).parameters.values())[skip:]
    ]


def _members(name, kind, example=None):
    for key in dir(kind if example is None else example):
        if key[0] != "_" and not (issubclass(kind, list) and hasattr(list, key)):
            found = inspect.getattr_static(kind, key, None)
            is_method = inspect.isfunction(found) or isinstance(found, (classmethod, staticmethod))
            yield (
                f"{name}.{key}",
                _signature(getattr(kind, key), inspect.isfunction(found)) if is_method else None,
            )


def names():
    """The signature of each public function and method, and None for each attribute."""
    found = {f"plot.{name}": _signature(getattr(mp.plot, name)) for name in mp.plot.__all__}
    for name in mp.__all__:
        public = getattr(mp, name)
        found[name] = _signature(public)
        found.update(_members(name, public) if inspect.isclass(public) else ())
    internal = ("Coordinates", "DenseDistances", "SparseDistances", "Links")
    for name, example in saved_examples.examples().items():
        if name not in internal:
            found.update(_members(name, type(example), example))
            columns = example.to_dict() if hasattr(example, "to_dict") else ()
            found.update(dict.fromkeys(f"{name}.to_dict()[{column!r}]" for column in columns))
    return found


def digests():
    """How a checkpoint knows each public function, should a sweep make its models with one."""
    found = {}
    for name in mp.__all__:
        public = getattr(mp, name)
        found[name] = digest(public)
        for key, member in inspect.getmembers(public) if inspect.isclass(public) else ():
            if key[0] != "_" and inspect.isroutine(member) and hasattr(member, "__call__"):  # noqa: B004
                found[f"{name}.{key}"] = digest(member)
    return found


def flags():
    """The choices that each flag takes, or None if it takes anything."""
    found = {}
    for command in cli._names():
        parser = argparse.ArgumentParser()
        importlib.import_module(f"metapop._commands.{command}").configure(parser)
        for action in parser._actions:
            found |= {
                f"{command} {flag}": action.choices and list(action.choices) for flag in action.option_strings
            }
    return found


def _keys(value, path=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from _keys(item, f"{path}.{key}")
    for item in value if isinstance(value, list) else ():
        yield from _keys(item, f"{path}[]")


def _write_inputs():
    land = mp.Landscape.random(30, rng=1)
    model = mp.OccupancyModel(land, mp.Exponential(1.0), colonization=0.3, extinction=0.8)
    patches = (
        f"p{k},{x},{y},{area}\n" for k, (x, y, area) in enumerate(np.column_stack([land.xy, land.areas]))
    )
    Path("patches.csv").write_text("id,x,y,area\n" + "".join(patches))
    visits = (
        f"p{k},{year},{seen:d}\n" for (year, k), seen in np.ndenumerate(model.simulate(8, rng=1).states)
    )
    Path("surveys.csv").write_text("id,year,count\n" + "".join(visits))
    shutil.copy(FIXTURES / "study.toml", ".")


def json_keys(command):
    """The path to each key in what a command prints."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        _write_inputs()
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert cli.main([*command.split(), "--json", "--quiet"]) == 0
    return sorted(set(_keys(json.loads(printed.getvalue()))))


def _sweep_by_name(checkpoint):
    model = mp.Metapopulation(mp.Logistic(2.5), mp.DispersalMatrix.ring(3, 0.1), [mp.Environmental(0.0)])
    return mp.sweep(model, "lyapunov", {"r": [2.5, 2.8]}, checkpoint=checkpoint).values


def _sweep_by_method(checkpoint):
    land, kernel = mp.Landscape([[0, 0], [1, 0]], [2, 3]), mp.Exponential(2.0)
    return mp.sweep(
        land.with_areas, "capacity", {"areas": [1.0, 2.0]}, kernel=kernel, checkpoint=checkpoint
    ).values


def _sweep_by_study(checkpoint):
    table = Path(checkpoint).with_suffix(".csv")
    words = ["sweep", FIXTURES / "study.toml", "--checkpoint", checkpoint, "--output", table, "--quiet"]
    assert cli.main(words) == 0
    return np.genfromtxt(table, delimiter=",", names=True, encoding="utf-8-sig")["value"]


#: Sweeps that take the path of a checkpoint, and the values that closed forms give them.
SWEEPS = {
    "by-name": (_sweep_by_name, np.log([0.5, 0.8])),
    "by-method": (_sweep_by_method, np.array([1, 4]) * np.exp(-1 / 2)),
    "by-study": (_sweep_by_study, np.log([0.5, 0.8, 0.5, 0.8])),
}
