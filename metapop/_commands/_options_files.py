"""Flags that say how to read a landscape or a series."""

from __future__ import annotations

import argparse
import dataclasses
import math
import re
from typing import TYPE_CHECKING, Any

from metapop._commands import _options_kernel
from metapop._core import wording
from metapop._core.value import evolve

if TYPE_CHECKING:
    from metapop.io.observed import ObservedSeries
    from metapop.io.patches import Source

_TABLE = ("columns", "header", "sheet", "encoding", "separator", "decimal", "missing", "length_unit")
_LANDSCAPE = (
    *("area_unit", "areas", "drop_incomplete", "distance", "distances", "rows", "resistance", "max_distance"),
    *("crs", "layer", "classes", "neighbours", "band"),
)
_SERIES = ("rows", "where", "date_order", "yearly", "aggregate")


def _pairs(text: str) -> dict[str, Any]:
    """``a=1,b=2``. A comma that no ``name=`` follows belongs to the value."""
    parts = [part.partition("=") for part in re.split(r",(?=[^,=]+=)", text)]
    if not all(name.strip() and mark for name, mark, _ in parts):
        raise argparse.ArgumentTypeError(f"must be NAME=VALUE pairs between commas, got {text[:60]!r}")
    return {name.strip(): value.strip() or None for name, _, value in parts}


def _columns(text: str) -> dict[str, Any]:
    if "=" in text:
        return {role.lower(): name for role, name in _pairs(text).items()}
    roles = [role.strip().lower() for role in text.split(",")]
    return {role: at + 1 for at, role in enumerate(roles) if role not in ("", "-", "_")}


def _classes(text: str) -> str | list[float]:
    try:
        return text if text == "all" else [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"must be numbers between commas, or all, got {text[:60]!r}"
        ) from None


def _add_table(group: argparse._ArgumentGroup, prefix: str, roles: str) -> None:
    def add(name: str, **details: Any) -> None:  # noqa: ANN401
        group.add_argument(f"--{prefix}{name}", **details)

    add("columns", type=_columns, action="append", metavar="ROLE=NAME,...", help=f"the columns for {roles}")
    add("length-unit", metavar="UNIT", help="the unit of the file's lengths, such as m or km")
    add("header", type=int, default=True, metavar="ROW", help="the header's row (default: found)")
    header = f"{prefix}header".replace("-", "_")
    group.add_argument(f"--no-{prefix}header", dest=header, action="store_false", help="there is no header")
    add("sheet", metavar="NAME", help="the sheet of a workbook")
    add("encoding", metavar="NAME", help="such as cp1250 (default: found)")
    add("separator", metavar="MARK", help="one character, tab or space (default: found)")
    add("decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or , (default: found)")
    add("missing", action="append", default=[], metavar="TEXT", help="another spelling of a missing value")


def _gathered(args: argparse.Namespace, names: dict[str, str]) -> dict[str, Any]:
    options = {keyword: getattr(args, name) for keyword, name in names.items()}
    if options["columns"]:
        options["columns"] = {role: name for given in options["columns"] for role, name in given.items()}
    return options


def add_landscape(parser: argparse.ArgumentParser, *, file: bool = True) -> None:
    """FILE or ``--example``, and how to read it. With ``file=False`` the caller adds its own paths."""
    if file:
        parser.add_argument("file", nargs="?", metavar="FILE", help="a table, GIS layer or raster of patches")
        parser.add_argument(
            "--example", action="store_true", help="use the synthetic example in place of FILE"
        )
    group = parser.add_argument_group("reading the patches")
    _add_table(group, "", "id, x, y, lon, lat, area and quality; or the roles in order, as id,x,y,area")
    add = group.add_argument
    add("--area-unit", metavar="UNIT", help="the unit of the file's areas, such as m2 or ha")
    add("--areas", type=float, metavar="X", help="one area for every patch, if the file has none")
    add("--drop-incomplete", action="store_true", help="drop and count rows that lack a position or an area")
    add("--crs", help="the reference system of a file that names none, such as EPSG:3067")
    add("--layer", metavar="NAME", help="the layer of a GeoPackage or archive")
    add("--classes", type=_classes, metavar="N,...", help="the raster values that are habitat, or all")
    add("--neighbours", "--neighbors", type=int, choices=(4, 8), default=8, help="(default: 8)")
    add("--band", type=int, metavar="N", help="the band of a habitat raster")
    add = parser.add_argument_group("distances").add_argument
    add("--distance", choices=("centroid", "edge"), default="centroid", help="(default: centroid)")
    add("--resistance", metavar="RASTER", help="costs of movement, for least-cost distances")
    add("--max-distance", metavar="LENGTH", help="how far to search (default: as far as the kernel reaches)")
    add("--distances", metavar="FILE", help="a matrix, from-to list or Conefor file of distances")
    add("--rows", choices=("source", "destination"), help="what the rows of asymmetric --distances are")


def _search_limit(args: argparse.Namespace, reach: float | None) -> str | None:
    from metapop.io.landscapes import kernel_reach

    if args.max_distance is not None:
        return f"{_options_kernel.length(args.max_distance, 'km', '--max-distance')!r}km"
    if reach is None or _options_kernel.scale_text(args) is None:
        return None
    limit = reach * kernel_reach(_options_kernel.kernel(args, "km"))
    if isinstance(link := getattr(args, "link_distance", None), str):
        limit = max(limit, _options_kernel.length(link, "km", "--link-distance"))
    return f"{limit!r}km" if math.isfinite(limit) else None


def read_landscape(args: argparse.Namespace, path: str | None = None, *, reach: float | None = 1.0) -> Source:
    """The file's record, whose ``landscape`` is in km and ha as far as its units are known.

    Edge and least-cost distances are searched to ``reach`` times as far as the kernel of the flags
    reaches: pass more if larger scales will be tried, and None for every pair.
    """
    from metapop.io import landscapes

    example = path is None and args.example
    path = args.file if path is None else path
    if (path is None) != example:
        raise ValueError("give either a FILE of patches or --example")
    options = _gathered(args, {name: name for name in _TABLE + _LANDSCAPE})
    options["max_distance"] = _search_limit(args, reach)
    options["workers"] = getattr(args, "workers", None)
    options["progress"] = False if getattr(args, "quiet", False) else None
    with wording.as_flags():
        source = landscapes.example_source(**options) if example else landscapes.read_source(path, **options)
    land = source.landscape
    _options_kernel.warn_of_bare_scale(args, land.length_unit)
    converted = land.to_units(length=land.length_unit and "km", area=land.area_unit and "ha")
    return dataclasses.replace(source, landscape=converted)


def add_series(parser: argparse.ArgumentParser, *, prefix: str = "", metavar: str = "FILE") -> None:
    """The positional ``series`` and how to read it.

    Beside `add_landscape`, pass a ``prefix`` such as ``"survey-"`` for the flags that both have.
    """
    parser.set_defaults(series_prefix=prefix)
    parser.add_argument("series", metavar=metavar, help="a table of sites through time, in long or wide form")
    group = parser.add_argument_group("reading the series")
    _add_table(group, prefix, "id, time, value, group, x, y, lon and lat")
    add = group.add_argument
    add(f"--{prefix}rows", choices=("site", "time"), help="what a row of a wide table is (default: found)")
    add("--where", type=_pairs, action="append", metavar="NAME=VALUE", help="read only these rows")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="for dates that read both ways")
    add("--yearly", action="store_true", help="keep only the year of each date")
    add("--aggregate", choices=("sum", "mean", "max", "min"), help="combine values for one site and time")


def read_series(args: argparse.Namespace) -> ObservedSeries:
    """The series, with planar coordinates in km if their unit is known."""
    from metapop.habitat import units
    from metapop.io import series

    prefix = args.series_prefix.replace("-", "_")
    names = {name: name for name in _SERIES} | {name: prefix + name for name in (*_TABLE, "rows")}
    options = _gathered(args, names)
    options["where"] = {}
    for name, value in (pair for given in args.where or () for pair in given.items()):
        options["where"].setdefault(name, []).append(value)
    with wording.as_flags(names):
        found = series.read_series(args.series, **options)
    if found.xy is None or found.geographic or found.length_unit is None:
        return found
    return evolve(found, xy=found.xy * units.factor(found.length_unit, "km"), length_unit="km")
