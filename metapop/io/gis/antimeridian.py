"""Cutting shapes in longitude and latitude at 180°, as GeoJSON asks (RFC 7946, section 3.1.9)."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop.io.gis.geo import shapely
from metapop.io.gis.shapes import simple_parts

if TYPE_CHECKING:
    from shapely import Geometry


def wrapped(lonlat: Floats) -> Floats:
    """With longitudes from −180 to 180."""
    lon = lonlat[..., 0]
    return np.stack([np.where(np.abs(lon) > 180, (lon + 180) % 360 - 180, lon), lonlat[..., 1]], axis=-1)


def _continuous(line: Geometry) -> Floats:
    """Its points, with each edge going the short way round, unless it spans the whole map."""
    points = shapely.get_coordinates(line)
    steps = np.diff(points[:, 0])
    turns = np.where(np.abs(steps) == 360, 0, np.rint(steps / 360))
    points[1:, 0] -= 360 * np.cumsum(turns)
    return np.asarray(points)


def _pieces(shape: Geometry) -> np.ndarray:
    """The parts of a continuous shape in each turn of the globe, moved to between −180 and 180."""
    from shapely.affinity import translate

    west, _, east, _ = shape.bounds
    found = []
    for turn in range(math.floor((west + 180) / 360), math.floor((east + 180) / 360) + 1):
        inside = shape.intersection(shapely.box(360 * turn - 180, -91, 360 * turn + 180, 91))
        found.append(translate(inside, -360 * turn))
    parts = simple_parts(np.array(found))[0]
    return np.asarray(parts[shapely.get_dimensions(parts) == shapely.get_dimensions(shape)])


def _enclosed(ring: Geometry) -> Geometry:
    points = _continuous(ring)
    if turn := 360 * round((points[-1, 0] - points[0, 0]) / 360):
        # It goes round a pole. Repeated east and west, it spans the map, and is closed along the pole.
        points = np.vstack([points[:-1] + np.array([k * turn, 0]) for k in range(-2, 3)])
        pole = math.copysign(90, points[:, 1].mean())
        cap = shapely.make_valid(shapely.Polygon([*points, (points[-1, 0], pole), (points[0, 0], pole)]))
        return cap.intersection(shapely.box(-180, -90, 180, 90))
    return shapely.union_all(_pieces(shapely.make_valid(shapely.Polygon(points))))


def _cut_part(part: Geometry) -> Geometry:
    if part.geom_type == "Point":
        return shapely.transform(part, wrapped)
    if part.geom_type != "Polygon":
        return shapely.multilinestrings(_pieces(shapely.LineString(_continuous(part))))
    shell, *holes = map(_enclosed, shapely.get_rings(part))
    return shell.difference(shapely.union_all(holes))


def cut(shapes: np.ndarray) -> np.ndarray:
    """The same places, with no edge across the antimeridian and no longitude beyond it."""
    west, _, east, _ = shapely.bounds(shapes).T
    shapes = shapes.copy()
    for at in np.flatnonzero((east - west > 180) | (west < -180) | (east > 180)):
        shapes[at] = shapely.union_all([_cut_part(part) for part in simple_parts(shapes[at : at + 1])[0]])
        pool.tick()
    return shapes
