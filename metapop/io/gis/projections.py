"""Coordinate reference systems: their units, their distortion, and the way to longitude and latitude."""

from __future__ import annotations

import math
import re
from typing import Any, TypeAlias

import numpy as np

from metapop._core import checks
from metapop._core.checks import Floats
from metapop._core.wording import option
from metapop.habitat import units
from metapop.io.gis.geo import pyproj, shapely
from metapop.io.patches import PatchRows, Request
from metapop.io.tabular.headers import DEGREES
from metapop.io.tabular.positions import settled_unit

#: A ``pyproj.CRS``, or None if unknown. Its own type makes each part optional, even where the kind of
#: system guarantees that part.
Crs: TypeAlias = Any

#: A map is measured as it is if its lengths are true to this share, which is as well as a sphere does.
TOLERANCE = 0.005


def parse(crs: object, what: str = "the CRS") -> Crs:
    """A horizontal pyproj CRS, or None for a placeholder that means unknown."""
    if crs is None:
        return None
    try:
        found = pyproj.CRS.from_user_input(int(crs) if isinstance(crs, str) and crs.isdecimal() else crs)
    except (pyproj.exceptions.CRSError, TypeError, ValueError):
        raise ValueError(
            f"{what}, {checks.brief(crs)}, is not a known reference system: give one with "
            f"{option('crs', 'EPSG:CODE')}"
        ) from None
    while found.is_bound or found.is_compound:
        found = found.source_crs if found.is_bound else found.sub_crs_list[0]
    if found.is_geocentric or found.is_vertical:
        raise ValueError(f"{what}, {checks.brief(found.name)}, does not describe places on a map")
    return None if re.match("undefined", found.name, re.I) else found


def settle(name: str, stated: object, request: Request) -> tuple[Crs, str]:
    """A GIS file's CRS, if it has one, and the unit of its coordinates."""
    given = parse(request.crs, option("crs").rstrip("="))
    crs = parse(stated, f"{name}: the CRS") if request.crs is None else given
    if crs is None:
        if request.length_unit is None:
            raise ValueError(
                f"{name} has no coordinate reference system: give it, as with {option('crs', 'EPSG:4326')} "
                f"for degrees, or give the unit of its coordinates, as with {option('length_unit', 'm')}"
            )
        return None, request.length_unit
    if crs.is_geographic:
        return crs, DEGREES
    axis = crs.axis_info[0]
    metres = axis.unit_conversion_factor
    unit = min(units.LENGTHS, key=lambda known: abs(math.log(units.LENGTHS[known] / metres)))
    if not math.isclose(units.LENGTHS[unit], metres, rel_tol=1e-4):
        raise ValueError(
            f"{name} is in {checks.brief(axis.unit_name)}, which is no unit of ours: reproject it to metres"
        )
    claimed = unit if {unit, request.length_unit} == {"ft", "us-ft"} else request.length_unit
    settled_unit(name, "length_unit", claimed, unit, "the CRS")
    return crs, unit


def of_patches(patches: PatchRows) -> Crs:
    """The patches' system. Degrees with no stated datum count as WGS 84."""
    return parse("EPSG:4326") if patches.crs is None and patches.unit == DEGREES else patches.crs


def to_degrees(crs: Crs, xy: Floats) -> Floats:
    """Longitude and latitude on the CRS's own datum, so that no grid of corrections is ever needed."""
    base = crs.geodetic_crs
    if not crs.is_geographic or crs.is_derived:
        xy = np.stack(
            pyproj.Transformer.from_crs(crs, base, always_xy=True).transform(*xy.T.tolist()), axis=1
        )
    degree = math.degrees(base.axis_info[0].unit_conversion_factor)
    return xy if math.isclose(degree, 1) else xy * degree


def on_globe(crs: Crs, xy: Floats) -> np.ndarray:
    """Which points are places on the Earth."""
    lonlat = to_degrees(crs, xy)
    return np.asarray((np.abs(lonlat[:, 0]) <= 360) & (np.abs(lonlat[:, 1]) <= 90))


def true_lengths(crs: Crs, start: Floats, end: Floats) -> Floats:
    """Geodesics in metres between points in the CRS's coordinates."""
    (a, b), geod = (to_degrees(crs, xy).T.tolist() for xy in (start, end)), crs.get_geod()
    return np.asarray(geod.inv(*a, *b)[2])


def distortion(crs: Crs, xy: Floats) -> float:
    """The largest relative error of a short length on the map near these points, in four directions."""
    extremes = np.concatenate([xy.argmin(axis=0), xy.argmax(axis=0)])
    sample = np.concatenate([xy[:: 1 + len(xy) // 200], xy[extremes]])
    step = 10 / crs.axis_info[0].unit_conversion_factor
    ways = [step * np.array([math.cos(turn), math.sin(turn)]) for turn in np.arange(4) * math.pi / 4]
    lengths = np.concatenate([true_lengths(crs, sample, sample + way) for way in ways])
    return float(np.abs(10 / np.nan_to_num(lengths, nan=1.0).clip(1e-9) - 1).max())


def is_flat(name: str, crs: Crs, xy: Floats, notes: list[str]) -> bool:
    """Whether lengths and areas near these points can be taken from the map as it is."""
    if crs is None or crs.geodetic_crs is None:
        return True
    if not (placed := on_globe(crs, xy)).all():
        x, y = xy[np.argmin(placed)]
        raise ValueError(
            f"{name}: ({x:.8g}, {y:.8g}) is not a place on the Earth in {checks.brief(crs.name)}; give "
            f"the true reference system with {option('crs', 'EPSG:CODE')}"
        )
    if crs.is_geographic:
        return False
    error = distortion(crs, xy)
    outcome = f"is true to {error:.2%} here, and was measured as it is"
    if error > TOLERANCE:
        outcome = f"distorts lengths by up to {error:.1%}, so everything was measured on the globe"
    notes.append(f"The projection of {name}, {checks.brief(crs.name)}, {outcome}.")
    return error <= TOLERANCE


def place_points(patches: PatchRows, request: Request) -> None:
    """Apply the user's CRS to the coordinates of a table."""
    name, xy = patches.table.name, patches.xy
    assert xy is not None
    crs, unit = settle(name, None, request)
    settled_unit(name, "crs", unit, patches.unit, "the header")
    patches.crs, patches.unit = crs, unit
    patches.lonlat = None if is_flat(name, crs, xy, patches.table.notes) else to_degrees(crs, xy)


def reprojected(shapes: np.ndarray, source: Crs, target: Crs) -> np.ndarray:
    if source.equals(target, ignore_axis_order=True):
        return shapes
    try:
        way = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise ValueError(
            f"there is no way from {checks.brief(source.name)} to {checks.brief(target.name)}: use one "
            f"CRS throughout"
        ) from None
    return np.asarray(shapely.transform(shapes, lambda xy: np.stack(way.transform(*xy.T.tolist()), axis=1)))
