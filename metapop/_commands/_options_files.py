"""Flags that say how to read each file.

A command's main file has the plain flags, such as ``--sheet``. Every other file has the same ones with its
own name in front, such as ``--survey-sheet``, and `reading` makes the advice of a refusal name those.
"""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import math
import textwrap
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from metapop._commands import _options, _options_kernel
from metapop._core import wording
from metapop._core.value import evolve

if TYPE_CHECKING:
    from metapop.io.distances import Distances
    from metapop.io.observed import ObservedSeries
    from metapop.io.patches import Source

_TABLE = ("columns", "header", "sheet", "encoding", "separator", "decimal", "missing")
_PATCHES = (
    *_TABLE,
    "length_unit",
    "area_unit",
    "areas",
    "drop_incomplete",
    "crs",
    "layer",
    "classes",
    "neighbours",
    "band",
)
_MEASURING = ("distance", "resistance", "max_distance", "distances", "rows")
_PAIRS_ONLY = ("form", "symmetric")
_PAIRS = (*_TABLE, "length_unit", "rows", *_PAIRS_ONLY)
#: These keep their plain names beside a landscape too, which has no such flags.
_SERIES_ONLY = ("where", "date_order", "yearly", "aggregate", "visits")
_SERIES = (*_TABLE, "length_unit", "rows", "sites", "exclude", *_SERIES_ONLY)


def _columns(text: str) -> dict[str, Any]:
    if "=" in text:
        return {role.lower(): name for role, name in _options.pairs(text, last_counts=True).items()}
    roles = [role.strip().lower() for role in text.split(",")]
    return {role: at + 1 for at, role in enumerate(roles) if role not in ("", "-", "_")}


def _classes(text: str) -> str | list[float]:
    try:
        return text if text in ("all", "ids") else [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"must be numbers between commas, all or ids, got {text[:60]!r}"
        ) from None


#: How argparse takes each keyword of the readers. A flag that is not given is None.
_FLAGS: dict[str, dict[str, Any]] = {
    "columns": {
        "type": _columns,
        "action": "append",
        "metavar": "ROLE=NAME,...",
        "help": "the columns for {}",
    },
    "header": {"type": int, "metavar": "ROW", "help": "the header's row (default: found)"},
    "sheet": {"metavar": "NAME", "help": "the sheet of a workbook"},
    "encoding": {"metavar": "NAME", "help": "such as cp1250 (default: found)"},
    "separator": {"metavar": "MARK", "help": "one character, tab or space (default: found)"},
    "decimal": {
        "choices": (".", ","),
        "metavar": "MARK",
        "help": "the decimal mark, . or , (default: found)",
    },
    "missing": {"action": "append", "metavar": "TEXT", "help": "another spelling of a missing value"},
    "length_unit": {"metavar": "UNIT", "help": "the unit of the file's lengths, such as m or km"},
    "area_unit": {"metavar": "UNIT", "help": "the unit of the file's areas, such as m2 or ha"},
    "areas": {"type": float, "metavar": "X", "help": "one area for every patch, if the file has none"},
    "drop_incomplete": {
        "action": "store_true",
        "help": "drop and count rows that lack a position or an area",
    },
    "crs": {"metavar": "CRS", "help": "the reference system of a file that names none, such as EPSG:3067"},
    "layer": {"metavar": "NAME", "help": "the layer of a GeoPackage or archive"},
    "classes": {
        "type": _classes,
        "metavar": "N,...",
        "help": "the raster values that are habitat; all; or ids, for one patch a value",
    },
    "neighbours": {"type": int, "choices": (4, 8), "help": "cells that join (default: 8)"},
    "band": {"type": int, "metavar": "N", "help": "the band of a habitat raster"},
    "distance": {"choices": ("centroid", "edge"), "help": "between what (default: centroid)"},
    "resistance": {"metavar": "RASTER", "help": "costs of movement, for least-cost distances"},
    "max_distance": {
        "metavar": "LENGTH",
        "help": "how far to search (default: as far as the kernel reaches)",
    },
    "distances": {"metavar": "FILE", "help": "a matrix, from-to list or Conefor file of distances"},
    "rows": {"choices": ("source", "destination"), "help": "what the rows of asymmetric --distances are"},
    "form": {"choices": ("matrix", "list"), "help": "a square matrix or a from-to list (default: found)"},
    "symmetric": {"action": "store_true", "help": "a pair that is listed once holds both ways"},
    "sites": {
        "type": _options.names,
        "action": "extend",
        "metavar": "NAME,...",
        "help": "read only these sites",
    },
    "exclude": {
        "type": _options.names,
        "action": "extend",
        "metavar": "NAME,...",
        "help": "columns or sites to leave out",
    },
    "where": {
        "type": _options.pairs,
        "action": "append",
        "metavar": "NAME=VALUE",
        "help": "read only these rows",
    },
    "date_order": {"choices": ("dmy", "mdy", "ymd"), "help": "for dates that read both ways"},
    "yearly": {"action": "store_true", "help": "keep only the year of each date"},
    "aggregate": {"choices": ("sum", "mean", "max", "min"), "help": "combine values for one site and time"},
    "visits": {
        "type": _options.whole(1),
        "nargs": "?",
        "const": True,
        "metavar": "N",
        "help": "repeated rows are visits; or each N numbered columns are one season (default: found)",
    },
}
_NEGATIONS = {
    "header": "there is no header",
    "visits": "numbers in the header are all times",
    "symmetric": "it holds one way",
}


def _joined(name: str, keyword: str) -> str:
    return f"{name}_{keyword}".replace("-", "_") if name else keyword


def _add(
    parser: argparse.ArgumentParser,
    title: str,
    name: str,
    keywords: Iterable[str],
    roles: str = "",
    **changed: dict[str, Any],
) -> None:
    """A group of flags for the file called ``name``. Those of a further file are listed in brief."""
    keywords = list(keywords)
    flags = {keyword: _joined(name, keyword).replace("_", "-") for keyword in keywords}
    brief = bool(name) and "where" not in keywords
    listed = ", ".join(f"--{flag}" for keyword, flag in flags.items() if keyword not in _PAIRS_ONLY)
    description = textwrap.fill(f"As for the main file: {listed}.", 100, break_on_hyphens=False)
    group = parser.add_argument_group(title, description if brief else None)
    for keyword, flag in flags.items():
        details: dict[str, Any] = (
            _FLAGS[keyword] | changed.get(keyword, {}) | {"dest": _joined(name, keyword), "default": None}
        )
        hidden = brief and keyword not in _PAIRS_ONLY
        details["help"] = argparse.SUPPRESS if hidden else details["help"].format(roles)
        spellings = [flag, flag.replace("neighbours", "neighbors")]
        if keyword in _SERIES_ONLY:
            spellings.insert(0, keyword.replace("_", "-"))
        spellings = list(dict.fromkeys(spellings))
        group.add_argument(*(f"--{spelling}" for spelling in spellings), **details)
        if keyword in _NEGATIONS:
            says = argparse.SUPPRESS if hidden else _NEGATIONS[keyword]
            opposites = (f"--no-{spelling}" for spelling in spellings)
            group.add_argument(
                *opposites, dest=details["dest"], action="store_false", default=None, help=says
            )
    known = parser.get_default("reading_flags") or {}
    parser.set_defaults(reading_flags=known | {name: [*known.get(name, ()), *keywords]})


def _given(args: argparse.Namespace, name: str) -> dict[str, Any]:
    """The keywords for which the file called ``name`` has flags that were given."""
    found = {keyword: getattr(args, _joined(name, keyword)) for keyword in args.reading_flags[name]}
    options = {keyword: value for keyword, value in found.items() if value is not None}
    if "columns" in options:
        options["columns"] = {role: column for given in found["columns"] for role, column in given.items()}
    if "where" in options:
        options["where"] = {}
        for column, value in (pair for given in found["where"] for pair in given.items()):
            options["where"].setdefault(column, []).append(value)
    return options


@contextlib.contextmanager
def reading(args: argparse.Namespace, name: str) -> Iterator[dict[str, Any]]:
    """The reader's keywords for the file called ``name``. Inside the block, advice names its flags."""
    renamed = {key: _joined(name, key) for key in args.reading_flags[name] if key not in _SERIES_ONLY}
    with wording.as_flags(renamed):
        yield _given(args, name)


def add_table(parser: argparse.ArgumentParser, name: str, *, columns: bool = True) -> None:
    """How to read the plain table that ``--name`` gives."""
    _add(parser, f"reading --{name}", name, _TABLE if columns else _TABLE[1:])


def add_probabilities(parser: argparse.ArgumentParser) -> None:
    """How to read the file that a command's own ``--probabilities`` gives."""
    _add(parser, "reading --probabilities", "probabilities", (key for key in _PAIRS if key != "length_unit"))


def add_patches(parser: argparse.ArgumentParser, name: str) -> None:
    """How to read the further file of patches or polygons that ``--name`` gives."""
    _add(parser, f"reading --{name}", name, _PATCHES)


def add_landscape(parser: argparse.ArgumentParser, *, file: bool = True, second: str | None = None) -> None:
    """FILE or ``--example``, and how to read it. With ``file=False`` the caller adds its own paths.

    ``second`` names another landscape, whose flags default to those of the first.
    """
    if file:
        parser.add_argument("file", nargs="?", metavar="FILE", help="a table, GIS layer or raster of patches")
        parser.add_argument(
            "--example", action="store_true", help="use the synthetic example in place of FILE"
        )
    roles = "id, x, y, lon, lat, area and quality; or the roles in order, as id,x,y,area"
    _add(parser, "reading the patches", "", _PATCHES, roles)
    _add(parser, "distances", "", _MEASURING)
    _add(parser, "reading --distances", "distances", _PAIRS)
    if second:
        _add(parser, f"reading the {second} file, where it differs", second, _PATCHES + _MEASURING)
        _add(parser, f"reading --{second}-distances", f"{second}-distances", _PAIRS)


def _search_limit(args: argparse.Namespace, given: str | None, reach: float | None) -> str | None:
    from metapop.io.landscapes import kernel_reach

    if given is not None:
        return f"{_options_kernel.length(given, 'km', '--max-distance')!r}km"
    if reach is None or _options_kernel.scale_text(args) is None:
        return None
    limit = reach * kernel_reach(_options_kernel.kernel(args, "km"))
    if isinstance(link := getattr(args, "link_distance", None), str):
        limit = max(limit, _options_kernel.length(link, "km", "--link-distance"))
    return f"{limit!r}km" if math.isfinite(limit) else None


def _distances_reader(
    args: argparse.Namespace, name: str, patches: dict[str, Any]
) -> Callable[[int], Distances]:
    """Reads the file of distances, given the number of patches. It inherits what files tend to share."""
    from metapop.io.matrices import SHARED_OPTIONS, distances_for

    def read(count: int) -> Distances:
        shared = {keyword: patches[keyword] for keyword in SHARED_OPTIONS if keyword in patches}
        kind = "probabilities" if "probabilities" in patches else "distances"
        with reading(args, f"{name}-{kind}" if name else kind) as own:
            options = shared | _given(args, kind) | own
            return distances_for(count, patches[kind], probabilities=kind != "distances", **options)

    return read


def _read_source(args: argparse.Namespace, path: str | None, options: dict[str, Any]) -> Source:
    from metapop.io import landscapes

    options["workers"] = getattr(args, "workers", None)
    options["progress"] = False if getattr(args, "quiet", False) else None
    return landscapes.example_source(**options) if path is None else landscapes.read_source(path, **options)


def _in_km_and_ha(source: Source) -> Source:
    land = source.landscape
    converted = land.to_units(length=land.length_unit and "km", area=land.area_unit and "ha")
    return dataclasses.replace(source, landscape=converted)


def read_patches(args: argparse.Namespace, path: str, name: str, **defaults: object) -> Source:
    """The file that `add_patches` describes, in km and ha as far as its units are known."""
    with reading(args, name) as options:
        return _in_km_and_ha(_read_source(args, path, defaults | options))


def read_landscape(
    args: argparse.Namespace, path: str | None = None, *, reach: float | None = 1.0, name: str = ""
) -> Source:
    """The file's record, whose ``landscape`` is in km and ha as far as its units are known.

    Edge and least-cost distances are searched to ``reach`` times as far as the kernel of the flags
    reaches: pass more if larger scales will be tried, and None for every pair. ``name`` is the ``second``
    of `add_landscape`, to read that file.
    """
    example = path is None and args.example
    path = args.file if path is None else path
    if (path is None) != example:
        raise ValueError("give either a FILE of patches or --example")
    options = _given(args, "") | _given(args, name)
    options["max_distance"] = _search_limit(args, options.get("max_distance"), reach)
    if getattr(args, "probabilities", None) is not None:
        options["probabilities"] = args.probabilities
    if options.keys() & {"distances", "probabilities"}:
        options["read_pairs"] = _distances_reader(args, name, dict(options))
    elif not name and (idle := _given(args, "distances")):
        raise ValueError(f"{wording.option(next(iter(idle)), prefix='distances')} needs --distances FILE")
    with reading(args, name):
        source = _read_source(args, path, options)
    _options_kernel.warn_of_bare_scale(args, source.landscape.length_unit)
    return _in_km_and_ha(source)


def add_series(
    parser: argparse.ArgumentParser, *, prefix: str = "", metavar: str = "FILE", flag: str | None = None
) -> None:
    """The file ``series``, which is positional unless it has a ``flag``, and how to read it.

    Beside `add_landscape`, pass a ``prefix`` such as ``"survey-"``.
    """
    parser.set_defaults(series_name=(name := prefix.rstrip("-")))
    says = "a table of sites through time, in long or wide form"
    if flag:
        parser.add_argument(flag, dest="series", metavar=metavar, help=says)
    else:
        parser.add_argument("series", metavar=metavar, help=says)
    rows = {"choices": ("site", "time"), "help": "what a row of a wide table is (default: found)"}
    _add(
        parser,
        "reading the series",
        name,
        _SERIES,
        "id, time, value, visit, group, x, y, lon and lat",
        rows=rows,
    )


def read_series(args: argparse.Namespace, **defaults: object) -> ObservedSeries:
    """The series, with planar coordinates in km if their unit is known. Flags override ``defaults``."""
    from metapop.habitat import units
    from metapop.io import series

    with reading(args, args.series_name) as given:
        options: dict[str, Any] = defaults | given
        found = series.read_series(args.series, **options)
    if found.xy is None or found.geographic or found.length_unit is None:
        return found
    return evolve(found, xy=found.xy * units.factor(found.length_unit, "km"), length_unit="km")
