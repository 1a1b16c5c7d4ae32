"""From a layer's geometry to patches: repair, true areas and centres."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.wording import counted, listing, option_name
from metapop.habitat import units
from metapop.io.gis import projections
from metapop.io.gis.geo import shapely
from metapop.io.gis.layers import Layer
from metapop.io.gis.projections import Crs
from metapop.io.patches import PatchRows, Request, complete, listed_areas, refuse_degrees_as_metres
from metapop.io.tabular.headers import DEGREES, Roles

if TYPE_CHECKING:
    from shapely import Geometry

_POINT, _POLYGON, _COLLECTION = 0, 3, 7  # Shapely's codes; those above a polygon's have parts


def simple_parts(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points, lines and polygons inside some shapes, in order, and the shape that each is from."""
    parts, owner = shapely.get_parts(shapes, return_index=True)
    while (shapely.get_type_id(parts) > _POLYGON).any():
        parts, inner = shapely.get_parts(parts, return_index=True)
        owner = owner[inner]
    solid = ~shapely.is_empty(parts)
    return parts[solid], owner[solid]


def densified(shapes: np.ndarray, crs: Crs) -> np.ndarray:
    """With a point at least every kilometre or so, so that edges keep their course on the globe."""
    step = 0.01 if crs.is_geographic else 1000 / crs.axis_info[0].unit_conversion_factor
    return np.asarray(shapely.segmentize(shapes, max(step, np.nansum(shapely.length(shapes)) / 5e6)))


def unit_vectors(lonlat: Floats) -> Floats:
    lon, lat = np.radians(lonlat).T.copy()  # on a column, NumPy 1 may round differently each time
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)


def unwrapped(shape: Geometry) -> Geometry:
    """A shape whose edges jump across the antimeridian, with longitudes from 0 to 360 instead."""
    parts = simple_parts(np.array([shape]))[0]
    lines = [*shapely.get_rings(parts), *parts[shapely.get_type_id(parts) < _POLYGON]]
    jumps = np.concatenate([np.abs(np.diff(shapely.get_coordinates(line)[:, 0])) for line in lines])
    if not ((jumps > 180) & (jumps < 360)).any():
        return shape
    return shapely.transform(shape, lambda xy: np.where(xy < [0, -np.inf], xy + 360, xy))


def repaired(shape: Geometry) -> Geometry:
    """Overlapping parts are joined: repairing them together would cut the overlap out."""
    parts = simple_parts(shapely.make_valid(simple_parts(np.array([shape]))[0]))[0]
    return shapely.union_all(parts[shapely.get_type_id(parts) == _POLYGON])


def measured_on_globe(shapes: np.ndarray, crs: Crs) -> tuple[Floats, Floats]:
    """Areas in m² on the CRS's ellipsoid, and centres in degrees."""
    parts, owner = simple_parts(shapes)
    rings, part = shapely.get_rings(densified(parts, crs), return_index=True)
    corners = projections.to_degrees(crs, shapely.get_coordinates(rings)) if len(rings) else np.empty((0, 2))
    geod, sizes = crs.get_geod(), np.empty(len(rings))
    ends = np.cumsum(shapely.get_num_coordinates(rings)).tolist()
    for at, (start, stop) in enumerate(zip([0, *ends], ends, strict=False)):
        sizes[at] = abs(geod.polygon_area_perimeter(*corners[start:stop].T)[0])
        pool.tick()
    areas = np.bincount(part, np.where(np.diff(part, prepend=-1) > 0, sizes, -sizes), len(parts))
    totals = np.bincount(owner, areas, len(shapes)).astype(np.float64)
    middles = projections.to_degrees(crs, shapely.get_coordinates(shapely.centroid(parts)))
    weights = np.where(totals[owner] > 0, areas, 1.0)
    x, y, z = (np.bincount(owner, weights * axis, len(shapes)) for axis in unit_vectors(middles).T)
    centres = np.degrees(np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=1))
    alone = np.bincount(owner)[owner] == 1
    centres[owner[alone]] = middles[alone]
    return totals, centres


def stated_crs(layer: Layer, given: object) -> object:
    """The system that a layer names. GeoJSON's default yields to another datum, or to large numbers."""
    if not layer.assumed:
        return layer.crs
    projected = (np.abs(shapely.bounds(layer.geometry)) > [360, 90, 360, 90]).any()
    users = projections.parse(given, option_name("crs"))
    return None if projected or (users is not None and not users.is_projected) else layer.crs


def from_layer(layer: Layer, request: Request, *, trusted: bool = False) -> PatchRows:
    """``trusted`` shapes are known to be valid, and not to jump across the antimeridian."""
    table, shapes = layer.table, shapely.force_2d(layer.geometry)
    xy, owner = shapely.get_coordinates(shapes, return_index=True)
    shapes[owner[~(np.abs(xy) < 1e100).all(axis=1)]] = None
    bounds = shapely.bounds(shapes)
    stated = stated_crs(layer, request.crs)
    crs, unit = projections.settle(table.name, stated, request, bounds[:, :2], table.notes)
    swap = "swap its coordinates in a GIS"
    projections.check_area_of_use(
        table.name, crs, bounds[:, :2], table.notes, stated=stated is not None, swap=swap
    )
    polygonal, invalid = shapely.get_dimensions(shapes) == 2, np.zeros(len(shapes), dtype=bool)
    if not trusted:
        for at in np.flatnonzero((bounds[:, 2] - bounds[:, 0] > 180) & (unit == DEGREES)):
            shapes[at] = unwrapped(shapes[at])
        with np.errstate(invalid="ignore"):
            invalid = polygonal & ~shapely.is_valid(shapes)
        for at in np.flatnonzero(invalid | (polygonal & (shapely.get_type_id(shapes) == _COLLECTION))):
            shapes[at] = repaired(shapes[at])
            pool.tick()
    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    centres, lonlat, areas = np.full((len(shapes), 2), np.nan), None, shapely.area(shapes)
    centres[present] = shapely.get_coordinates(shapely.centroid(shapes[present]))
    area_unit: str | None = f"{unit}2"
    if present.any() and not projections.is_flat(table.name, crs, centres[present], table.notes):
        lonlat, area_unit = centres.copy(), "m2"
        areas[present], lonlat[present] = measured_on_globe(shapes[present], crs)
    roles = Roles(table, request.columns, ("id", "area", "quality"))
    if "area" in roles.given or request.areas is not None or (present.any() and not polygonal.any()):
        areas, area_unit = listed_areas(roles, request)
    elif present.any():
        areas = np.where(polygonal, areas, np.nan)
        if request.area_unit and area_unit:
            areas, area_unit = areas * units.factor(area_unit, request.area_unit), request.area_unit
        table.notes.append(f"Areas were measured from the geometry of {table.name}.")
    patches = complete(
        roles, request, areas, area_unit, [(~present, None, "the geometry is empty or unreadable")]
    )
    kept = patches.kept
    if mended := [patches.all_ids[at] for at in kept[invalid[kept]]]:
        table.notes.append(f"Repaired {counted(len(mended), 'invalid polygon')}: {listing(mended, 5)}.")
    patches.lonlat = None if lonlat is None else lonlat[kept]
    patches.xy = patches.lonlat if unit == DEGREES else centres[kept]
    patches.crs, patches.unit, patches.geometry = crs, unit, layer.geometry[kept]
    patches.shapes = shapes[kept] if (shapely.get_type_id(shapes[kept]) != _POINT).any() else None
    refuse_degrees_as_metres(patches)
    return patches
