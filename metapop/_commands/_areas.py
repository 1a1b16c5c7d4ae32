"""Flags for layers of polygons, and for the user's own areas."""

from __future__ import annotations

import argparse
import os
from typing import TYPE_CHECKING

import numpy as np

from metapop._commands._flags import no_effect
from metapop._core import wording

if TYPE_CHECKING:
    from metapop.io.gis.overlays import Polygons
    from metapop.io.patches import Source

_READING = {"layer": "NAME", "crs": "CRS", "encoding": "NAME"}


def add_layer(parser: argparse.ArgumentParser, name: str) -> None:
    """How to read the polygons that ``--name`` gives."""
    listed = ", ".join(f"--{name}-{keyword}" for keyword in _READING)
    group = parser.add_argument_group(f"reading --{name}", f"As for the main file: {listed}.")
    for keyword, metavar in _READING.items():
        group.add_argument(f"--{name}-{keyword}", metavar=metavar, help=argparse.SUPPRESS)


def read_layer(
    args: argparse.Namespace, name: str, source: Source, *, lines: bool = False
) -> Polygons | None:
    if (path := getattr(args, name)) is None:
        return None
    from metapop.io.gis.overlays import read_polygons

    options = {keyword: getattr(args, f"{name}_{keyword}") for keyword in _READING}
    with wording.as_flags({keyword: f"{name}_{keyword}" for keyword in _READING}):
        return read_polygons(path, source, keyword=name, lines=lines, **options)


def add_groups(parser: argparse.ArgumentParser, group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--group-by", metavar="COLUMN|FILE", help="report on your own areas: a column, or a layer of polygons"
    )
    group.add_argument(
        "--group-by-column", metavar="COLUMN", help="the polygons' column of names (default: found)"
    )
    add_layer(parser, "group-by")


def labels(args: argparse.Namespace, source: Source) -> tuple[np.ndarray | None, Polygons | None]:
    """Each patch's area, or "" if it is in none; and the polygons, if that is where they came from."""
    if args.group_by is None:
        return None, None
    is_column = args.group_by in source.patches.table.names or not (
        os.path.exists(args.group_by)
        or os.path.splitext(args.group_by)[1].lower() in (".gpkg", ".shp", ".geojson", ".zip")
    )
    if is_column:
        no_effect(args, "when --group-by names a column", "group_by_column")
        table = source.patches.table
        names = np.array(table.labels(table.find(args.group_by, "group_by")))
        return names[source.patches.kept], None
    polygons = read_layer(args, "group_by", source)
    assert polygons is not None and source.landscape.xy is not None
    names = np.array([*polygons.labels(args.group_by_column, "group_by_column"), ""])
    return names[polygons.index_of(source.landscape.xy)], polygons
