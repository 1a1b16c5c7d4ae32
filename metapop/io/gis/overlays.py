"""A layer of polygons laid over a landscape: a mask, groups of patches, or a coastline."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from metapop._core import checks
from metapop._core.aliases import FilePath
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.wording import counted, option
from metapop.habitat import units
from metapop.habitat.landscape import Landscape
from metapop.io import files
from metapop.io.formats import format_of, located
from metapop.io.gis import layers, projections, shapes
from metapop.io.gis.geo import shapely
from metapop.io.gis.projections import Crs
from metapop.io.patches import Source
from metapop.io.tabular.headers import DEGREES, Roles
from metapop.io.tabular.table import Layout, Table

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_NEARBY = 10  # a layer further from the patches than so many times their joint size is somewhere else


@dataclass(frozen=True)
class Polygons:
    """Valid shapes in the coordinates of a landscape. ``rows`` holds the position of each in ``table``."""

    shapes: np.ndarray
    table: Table
    rows: Ints
    inputs: tuple[Path, ...]
    geographic: bool

    @property
    def notes(self) -> list[str]:
        return self.table.notes

    def index_of(self, xy: Floats) -> Ints:
        """The first polygon that holds each point, its outline included, or −1."""
        found = np.full(len(xy), len(self.shapes), dtype=np.int64)
        tree = shapely.STRtree(self.shapes.copy())  # Shapely 2.0.0 leaves the array read-only
        for turn in (0, -360, 360) if self.geographic else (0,):
            point, polygon = tree.query(shapely.points(xy + np.array([turn, 0])), predicate="intersects")
            np.minimum.at(found, point, polygon)
        return np.where(found < len(self.shapes), found, -1)

    def labels(self, column: str | int | None = None, keyword: str = "columns") -> list[str]:
        """Each polygon's text in a column; by default its name or ID, or else its number from 1."""
        if column is not None:
            at: int | None = self.table.find(column, keyword)
        elif "name" in (names := [name.lower() for name in self.table.names]):
            at = names.index("name")
        else:
            at = next(iter(Roles(self.table, None, ("id",)).candidates("id")), None)
        cells = list(map(str, range(1, len(self.table) + 1))) if at is None else self.table.labels(at)
        return [cells[row] for row in self.rows]

    def rings(self) -> list[Floats]:
        """The points of every outline, hole and line."""
        parts = shapes.simple_parts(self.shapes)[0]
        lines = [*shapely.get_rings(parts), *parts[shapely.get_dimensions(parts) == 1]]
        return [shapely.get_coordinates(line) for line in lines]


def _opened(
    source: FilePath | GeoDataFrame, layer: str | int | None, layout: Layout, keyword: str
) -> layers.Layer:
    if not files.is_path(source):
        if not hasattr(source, "geometry") or not hasattr(source, "crs"):
            raise TypeError(f"{keyword} must be a path or a GeoPandas frame, got {checks.brief(source)}")
        return layers.from_frame(cast("GeoDataFrame", source), layout)
    with located(source, layer) as (path, layer):
        if (kind := format_of(path)) in ("table", "tiff", "grid"):
            raise ValueError(
                f"{option(keyword)} takes a shapefile, GeoPackage or GeoJSON, and {path.name} is not one"
            )
        return layers.read_layer(path, kind, layer, layout)


def _placed(
    name: str, geometry: np.ndarray, crs: Crs, land: Landscape, source: Source | None, notes: list[str]
) -> np.ndarray:
    """The shapes in the landscape's coordinates."""
    target = source.patches.crs if source else None
    if target is None and land.geographic:
        target = projections.parse("EPSG:4326")
    if crs is not None and target is not None:
        if not crs.equals(target, ignore_axis_order=True):  # straight edges bend in another system
            geometry = projections.reprojected(shapes.densified(geometry, crs), crs, target)
    elif crs is not None and crs.is_geographic:
        raise ValueError(
            f"{name} is in degrees, and the reference system of the patches is not known here: reproject the "
            "layer to theirs in a GIS"
        )
    else:
        notes.append(f"{name} was taken to be in the same reference system as the patches.")
        if crs is not None and land.length_unit:
            factor = units.factor(projections.unit_of(name, crs), land.length_unit)
            return np.asarray(shapely.transform(geometry, lambda xy: xy * factor))
    if source is None:
        return geometry
    return np.asarray(shapely.transform(geometry, lambda xy: projections.to_landscape(source, xy)))


def _read(
    found: layers.Layer, land: Landscape, source: Source | None, given_crs: object, lines: bool
) -> tuple[np.ndarray, Ints]:
    table = found.table
    if land.xy is None:
        raise ValueError(f"the patches have no coordinates, so {table.name} cannot be laid over them")
    geometry = shapely.force_2d(found.geometry)
    usable = (shapely.get_dimensions(geometry) >= (1 if lines else 2)) & _is_finite(geometry)
    kind, rows = "polygon or line" if lines else "polygon", np.flatnonzero(usable)
    if not len(rows):
        raise ValueError(f"{table.name} holds no {kind}")
    if skipped := len(geometry) - len(rows):
        table.notes.append(f"Passed over {counted(skipped, 'feature')} of {table.name} with no {kind}.")
    corners = shapely.bounds(geometry[rows])[:, :2]
    crs = projections.chosen(table.name, shapes.stated_crs(found, given_crs), given_crs, corners, table.notes)
    geometry = geometry[rows]
    if crs is not None and projections.unit_of(table.name, crs) == DEGREES:
        geometry[:] = [shapes.unwrapped(shape) for shape in geometry]
    geometry = _placed(table.name, geometry, crs, land, source, table.notes)
    # A projection has no coordinates for some distant parts of a map of the world.
    finite = _is_finite(geometry)
    geometry, rows = geometry[finite], rows[finite]
    if land.geographic:
        geometry[:] = [shapes.unwrapped(shape) for shape in geometry]
    for at in np.flatnonzero((shapely.get_dimensions(geometry) == 2) & ~shapely.is_valid(geometry)):
        geometry[at] = shapes.repaired(geometry[at])
    if not len(rows) or not _is_near(geometry, land):
        raise ValueError(
            f"{table.name} lies nowhere near the patches: check that it covers them, and that both are in "
            f"the systems that they name; if it names none, give its own with {option('crs', 'EPSG:CODE')}"
        )
    return geometry, rows


def _is_finite(geometry: np.ndarray) -> Bools:
    return np.asarray(np.isfinite(shapely.bounds(geometry)).all(axis=1))


def _is_near(geometry: np.ndarray, land: Landscape) -> bool:
    assert land.xy is not None
    low, high = shapely.total_bounds(geometry).reshape(2, 2)
    if land.geographic:  # longitudes may be counted either way, so only degrees as such are asked for
        return bool(max(-low[1], high[1]) <= 90)
    gap = np.maximum(low - land.xy.max(axis=0), land.xy.min(axis=0) - high).max()
    return bool(gap <= _NEARBY * ((high - low).max() + np.ptp(land.xy, axis=0).max()))


def read_polygons(
    source: FilePath | GeoDataFrame,
    where: Source | Landscape,
    *,
    layer: str | int | None = None,
    crs: object = None,
    encoding: str | None = None,
    keyword: str = "within",
    lines: bool = False,
) -> Polygons:
    """Read polygons, and with ``lines`` lines too, in the coordinates of a landscape.

    Only a `Source` knows the patches' reference system. Over a bare planar landscape, the layer must be in
    the same projection. ``keyword`` is the option that gave the file.
    """
    land = where.landscape if isinstance(where, Source) else where
    try:
        found = _opened(source, layer, Layout(encoding=encoding), keyword)
        geometry, rows = _read(found, land, where if isinstance(where, Source) else None, crs, lines)
    except ValueError as error:
        if re.search(r"\b(layer|crs|encoding)=", str(error)):  # no public function has these for polygons
            way = f"Give that to GeoPandas's read_file or set_crs, and the frame to {option(keyword)}"
            error.args = (f"{error}. {way}",)
        raise
    inputs = files.companions(files.local(source)) if files.is_path(source) else []
    return Polygons(geometry, found.table, rows, tuple(inputs), land.geographic)
