"""The parts that the reports of decisions share, as text and as JSON."""

from __future__ import annotations

import shutil
import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from metapop._commands._printing import print_table, say
from metapop._core import checks
from metapop._core.checks import Floats
from metapop._core.value import Value, fields_of
from metapop._core.wording import figure, printable
from metapop._version import VERSION
from metapop.habitat.kernels import KERNELS
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import indices_of
from metapop.io import files
from metapop.planning.wording import share

if TYPE_CHECKING:
    from metapop._commands._subject import Described
    from metapop.io.patches import Source


def paragraphs(sentences: Iterable[str], indent: str = "") -> None:
    """Each sentence on its own line, wrapped if it goes to a terminal."""
    width = shutil.get_terminal_size((10_000, 0)).columns
    for sentence in sentences:
        hanging: dict[str, Any] = {"initial_indent": indent, "subsequent_indent": indent + "  "}
        say(*textwrap.wrap(printable(sentence), max(width, 40), break_on_hyphens=False, **hanging))


def table(title: str, columns: Mapping[str, Any], most: int | None = None, *, digits: int = 4) -> None:
    """The first rows of the columns that are not None, under a title."""
    shown = {heading: column for heading, column in columns.items() if column is not None}
    count = len(next(iter(shown.values())))
    if count and most != 0:
        whole = most is None or count <= most
        say("", title if whole else f"{title} (the first {most:,} of {count:,}; see --top)")
        print_table({heading: column[:most] for heading, column in shown.items()}, digits=digits)


def closing(sentences: Iterable[str], *written: str | None) -> None:
    say("", "Input and assumptions")
    paragraphs(sentences, "  ")
    if paths := [path for path in written if path is not None]:
        say("", f"Wrote {' and '.join(paths)}.")


def check_outputs(inputs: Iterable[Any], output: str | None, report: str | None = None) -> None:
    """Refuse files that could not be written. Call it before reading, which can itself be long."""
    inputs = list(inputs)
    targets = [
        files.check_output(path, inputs, replace=not path.lower().endswith(".gpkg")).resolve()
        for path in (output, report)
        if path is not None
    ]
    if len(set(targets)) < len(targets):
        raise ValueError("--output and --report name the same file: give one of them another name")


def check_csv(path: str | None, inputs: Iterable[Any]) -> None:
    """Refuse an ``--output`` table that could not be written, before any long work."""
    if path is not None and files.check_output(path, inputs).suffix.lower() != ".csv":
        raise ValueError(f"--output must end in .csv, got {checks.brief(path)}")


def with_units(columns: Mapping[str, Any], land: Landscape) -> dict[str, Any]:
    """Columns for a file. Areas and lengths may not be in the input's units, so their names say."""
    units = {"area": land.area_unit, "distance": land.length_unit}
    return {
        f"{name}_{unit}" if (unit := units.get(name.partition("_")[0])) else name: column
        for name, column in columns.items()
    }


def headed(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def spans(
    value: Floats | None,
    low: Floats | None,
    high: Floats | None,
    show: Callable[[float], str],
    most: int | None,
) -> list[str] | None:
    """Values with their intervals."""
    if value is None or low is None or high is None:
        return None
    rows = zip(value[:most], low[:most], high[:most], strict=True)
    return ["-" if np.isnan(x) else f"{show(x)} ({show(a)} to {show(b)})" for x, a, b in rows]


def risks(
    value: Floats | None, low: Floats | None, high: Floats | None, most: int | None = None
) -> list[str] | None:
    """Simulated chances with their intervals."""
    return spans(value, low, high, share, most)


def arrows(before: Iterable[Any], after: Iterable[Any], show: Callable[[Any], str] = str) -> list[str]:
    """Each value, or both if it changes."""
    both = zip(map(show, before), map(show, after), strict=True)
    return [old if old == new else f"{old} -> {new}" for old, new in both]


def moduli(values: Floats | None, most: int | None) -> list[str] | None:
    """abs(λ), with the digits that set it apart from 1."""
    if values is None:
        return None
    return [
        "-" if np.isnan(x) else f"1 - {figure(1 - x, digits=2)}" if 0.9999 < x < 1 else f"{x:.5f}"
        for x in values[:most]
    ]


def attributes(found: object, *names: str) -> dict[str, Any]:
    """Some of a result's attributes, as JSON keys."""
    return {name: getattr(found, name) for name in names}


def attributes_given(found: object, *names: str) -> dict[str, Any]:
    """As `attributes`, without those that are None."""
    return {name: value for name, value in attributes(found, *names).items() if value is not None}


def records(columns: Mapping[str, Any], most: int | None = None) -> list[dict[str, Any]]:
    """Columns as a list of JSON objects."""
    cells = [
        column[:most].tolist() if isinstance(column, np.ndarray) else column[:most]
        for column in columns.values()
    ]
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


def context(found: Any, described: Described, source: Source) -> dict[str, Any]:  # noqa: ANN401, RUF100
    """The JSON keys that say what was read and what was assumed."""
    kernel, options = found.kernel, getattr(found, "populations", None)
    land, shape = source.landscape, [getattr(kernel, name) for name in kernel._fields[1:2]]
    name = next((name for name, kind in KERNELS.items() if type(kernel) is kind), repr(kernel))
    settings = {
        "kernel": name,
        "scale": getattr(kernel, "scale", None),
        "shape": next(iter(shape), None),
        **found.exponents,
    }
    if getattr(found, "link_distance", None) is not None:
        settings["link_distance"] = found.link_distance
    if options is not None:
        settings |= fields_of(options) | {"local": _name_and_fields(options.local), "seed": found.seed}
        settings["noise"] = [_name_and_fields(kind) for kind in options.noise]
    units = {"length": land.length_unit, "area": land.area_unit, "capacity": found.unit}
    keys = {"units": units, "settings": settings, "input": source.summary(), "version": VERSION}
    if described.is_species:
        runs = getattr(found, "outlook", found)
        settings.update(horizon=runs.horizon, replicates=runs.replicates, seed=found.seed)
        names = ("estimates", "interval", "effects", "notes", "colonization", "extinction")
        keys["species"] = attributes(
            described.given, *(name for name in names if hasattr(described.given, name))
        )
    return keys


def _name_and_fields(part: Value) -> dict[str, Any]:
    return {"name": type(part).__name__, **fields_of(part)}


def patch_ids(texts: Iterable[str], land: Landscape, flag: str) -> list[str]:
    """The patches that some flags list between commas. An ID that holds a comma is given alone."""
    texts = list(texts)
    known = set(land.ids.tolist()) if texts else set()
    names = [name.strip() for text in texts for name in ([text] if text in known else text.split(","))]
    indices_of(land, names, flag)
    return names
