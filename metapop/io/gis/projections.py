"""Coordinate reference systems: their units, their distortion, and the way to longitude and latitude."""

from __future__ import annotations

import contextlib
import math
import re
import warnings
from typing import Any, TypeAlias

import numpy as np

from metapop._core import checks
from metapop._core.checks import Floats
from metapop._core.wording import option, option_name
from metapop.habitat import units
from metapop.io.gis.geo import pyproj, shapely
from metapop.io.patches import PatchRows, Request, Source
from metapop.io.tabular.headers import DEGREES
from metapop.io.tabular.positions import like_degrees, settled_unit

#: A ``pyproj.CRS``, or None if unknown. Its own type makes each part optional, even where the kind of
#: system guarantees that part.
Crs: TypeAlias = Any

#: A map is measured as it is if its lengths are true to this share, which is as well as a sphere does.
TOLERANCE = 0.005
#: Degrees of arc outside a system's area of use that pass without a word, and that are no longer credible.
NEAR, FAR = 1.0, 10.0
_SAME_DEGREES = 1e-6  # about 10 cm


def parse(crs: object, what: str = "the CRS", advice: str | None = None) -> Crs:
    """A horizontal pyproj CRS, or None for a placeholder that means unknown."""
    if crs is None:
        return None
    try:
        found = pyproj.CRS.from_user_input(int(crs) if isinstance(crs, str) and crs.isdecimal() else crs)
    except (pyproj.exceptions.CRSError, TypeError, ValueError):
        advice = advice or f"give one with {option('crs', 'EPSG:CODE')}"
        raise ValueError(f"{what}, {checks.brief(crs)}, is not a known reference system: {advice}") from None
    while found.is_bound or found.is_compound:
        found = found.source_crs if found.is_bound else found.sub_crs_list[0]
    if found.is_geocentric or found.is_vertical:
        raise ValueError(f"{what}, {checks.brief(found.name)}, does not describe places on a map")
    return None if re.match("undefined", found.name, re.I) else found


def _same_places(a: Crs, b: Crs, xy: Floats) -> bool:
    """Whether two systems read these coordinates alike, as the many spellings of one projection do."""
    if a.equals(b, ignore_axis_order=True):
        return True
    if a.geodetic_crs is None or b.geodetic_crs is None:
        return False
    return bool(np.allclose(from_greenwich(a, xy), from_greenwich(b, xy), rtol=0, atol=_SAME_DEGREES))


def chosen(name: str, stated: object, given: object, xy: Floats, notes: list[str]) -> Crs:
    """The file's own system, or the user's. That replaces only one which cannot be right for ``xy``."""
    if given is None:
        return parse(stated, f"{name}: the CRS")
    users, xy = parse(given, option_name("crs")), sample(xy)
    try:
        own = parse(stated)
    except ValueError:
        return users
    if own is None or users is None or own.geodetic_crs is None:
        return own if users is None else users
    if not len(xy) or _same_places(own, users, xy):
        return own
    if degrees_outside(own, xy) <= FAR and (own.is_geographic or not like_degrees(xy)):
        raise ValueError(
            f"{name} is in {checks.brief(own.name)}, but {option('crs')} says {checks.brief(users.name)}. "
            "That option is for a file that names no system, and converts nothing: leave it out, or, if the "
            "file is wrong, assign the true system to it in a GIS"
        )
    notes.append(
        f"{name} names {checks.brief(own.name)}, which its coordinates do not fit, so "
        f"{checks.brief(users.name)} was used."
    )
    return users


def unit_of(name: str, crs: Crs) -> str:
    if crs.is_geographic:
        return DEGREES
    axis = crs.axis_info[0]
    metres = axis.unit_conversion_factor
    unit = min(units.LENGTHS, key=lambda known: abs(math.log(units.LENGTHS[known] / metres)))
    if not math.isclose(units.LENGTHS[unit], metres, rel_tol=1e-4):
        raise ValueError(
            f"{name} is in {checks.brief(axis.unit_name)}, which is no unit of ours: reproject it to metres"
        )
    return unit


def settle(name: str, stated: object, request: Request, xy: Floats, notes: list[str]) -> tuple[Crs, str]:
    """A file's CRS, if it has one, and the unit of its coordinates. ``xy`` holds some of them."""
    crs = chosen(name, stated, request.crs, xy, notes)
    if crs is None:
        if request.length_unit is None:
            raise ValueError(
                f"{name} has no coordinate reference system: give it, as with {option('crs', 'EPSG:4326')} "
                f"for degrees, or give the unit of its coordinates, as with {option('length_unit', 'm')}"
            )
        return None, request.length_unit
    unit = unit_of(name, crs)
    if unit != DEGREES and {unit, request.length_unit} != {"ft", "us-ft"}:
        settled_unit(name, "length_unit", request.length_unit, unit, "the CRS")
    return crs, unit


def sample(xy: Floats) -> Floats:
    """About 200 of the finite points, the outermost included."""
    xy = xy[np.isfinite(xy).all(axis=1)]
    if not len(xy):
        return xy
    return np.concatenate([xy[:: 1 + len(xy) // 200], xy[xy.argmin(axis=0)], xy[xy.argmax(axis=0)]])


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


def from_greenwich(crs: Crs, xy: Floats) -> Floats:
    """As `to_degrees`, also for a datum that counts longitude from Paris or Ferro."""
    meridian = crs.prime_meridian
    return to_degrees(crs, xy) + np.array(
        [math.degrees(meridian.longitude * meridian.unit_conversion_factor), 0]
    )


def _landscape_factor(source: Source) -> float:
    """What turns the file's planar coordinates into the landscape's."""
    own, unit = source.patches.unit, source.landscape.length_unit
    return units.factor(own, unit) if own and unit else 1.0


def to_landscape(source: Source, xy: Floats) -> Floats:
    """Coordinates like those of the file, as the landscape has them."""
    patches = source.patches
    if patches.lonlat is None:
        return xy * _landscape_factor(source)
    return xy if patches.crs is None else to_degrees(patches.crs, xy)


def from_landscape(source: Source, xy: Floats) -> Floats:
    """The inverse of `to_landscape`."""
    crs = source.patches.crs
    if source.patches.lonlat is None:
        return xy / _landscape_factor(source)
    if crs is None:
        return xy
    xy = xy / math.degrees(crs.geodetic_crs.axis_info[0].unit_conversion_factor)
    return np.stack(
        pyproj.Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True).transform(*xy.T.tolist()), axis=1
    )


def _area_of_use(crs: Crs) -> tuple[float, float, float, float] | None:
    """West, south, east and north. Older WKT does not carry them, but may give the system's code."""
    area = crs.area_of_use
    if area is None and (code := crs.to_json_dict().get("id")):
        with contextlib.suppress(pyproj.exceptions.CRSError):
            area = pyproj.CRS.from_authority(code["authority"], code["code"]).area_of_use
    return area and area.bounds


def degrees_outside(crs: Crs, xy: Floats) -> float:
    """How far the furthest point is from the area that the system is meant for; infinite if off the Earth."""
    if not on_globe(crs, xy).all():
        return math.inf
    if (area := _area_of_use(crs)) is None:
        return 0.0
    (west, south, east, north), (lon, lat) = area, from_greenwich(crs, xy).T
    width, past_west = (east - west) % 360 or 360, (lon - west) % 360
    across = np.minimum(past_west - width, 360 - past_west).clip(min=0) * np.cos(np.radians(lat))
    return float(np.hypot(across, np.maximum(south - lat, lat - north).clip(min=0)).max())


def _fits_swapped(crs: Crs, xy: Floats) -> bool:
    """Whether the points are in or close to the area of use once their axes are exchanged."""
    reach = FAR / 2 if degrees_outside(crs, xy) > FAR else NEAR
    return degrees_outside(crs, xy[:, ::-1]) <= reach


def check_area_of_use(name: str, crs: Crs, xy: Floats, notes: list[str], *, stated: bool, swap: str) -> None:
    """Refuse or note coordinates outside the area of a projection, which suggest the wrong one.

    A system is often used some way beyond its area, so one that the file has ``stated`` is refused only
    where the cause is plain. ``swap`` is the advice for exchanging the axes.
    """
    if crs is None or crs.geodetic_crs is None or not len(xy := sample(xy)):
        return
    outside = degrees_outside(crs, xy)
    # Some projections have their origin inside their area, but no survey lies within a few metres of it.
    if crs.is_projected and like_degrees(xy) and _area_of_use(crs) and (outside > FAR or not stated):
        raise ValueError(
            f"{name}: the coordinates look like degrees, not like {checks.brief(crs.name)}. If they are, "
            f"give {option('crs', 'EPSG:4326')}"
        )
    if outside <= NEAR:
        return
    swapped_fits = _fits_swapped(crs, xy)
    if outside == math.inf and not swapped_fits:
        return  # `is_flat` names the point
    where = (
        "off the Earth in"
        if outside == math.inf
        else f"up to {111 * outside:,.0f} km outside the area of use of"
    )
    problem = f"{name}: the coordinates lie {where} {checks.brief(crs.name)}"
    if outside > FAR and swapped_fits and (outside == math.inf or not crs.is_geographic):
        raise ValueError(f"{problem}, but fit it with the northing first: {swap}")
    if outside > FAR and not crs.is_geographic and not stated:
        raise ValueError(
            f"{problem}. Give their true system with {option('crs')}, or, to measure on the map as it is, "
            f"only their unit, as with {option('length_unit', unit_of(name, crs))}"
        )
    notes.append(f"{problem}; check the system{' and the order of the axes' if swapped_fits else ''}.")
    if outside > FAR:
        warnings.warn(notes[-1], stacklevel=2)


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
    near = sample(xy)
    step = 10 / crs.axis_info[0].unit_conversion_factor
    ways = [step * np.array([math.cos(turn), math.sin(turn)]) for turn in np.arange(4) * math.pi / 4]
    lengths = np.concatenate([true_lengths(crs, near, near + way) for way in ways])
    return float(np.abs(10 / np.nan_to_num(lengths, nan=1.0).clip(1e-9) - 1).max())


def is_flat(name: str, crs: Crs, xy: Floats, notes: list[str], advice: str | None = None) -> bool:
    """Whether lengths and areas near these points can be taken from the map as it is."""
    if crs is None or crs.geodetic_crs is None:
        return True
    if not (placed := on_globe(crs, xy)).all():
        x, y = xy[np.argmin(placed)]
        advice = advice or f"give the true reference system with {option('crs', 'EPSG:CODE')}"
        raise ValueError(
            f"{name}: ({x:.8g}, {y:.8g}) is not a place on the Earth in {checks.brief(crs.name)}; {advice}"
        )
    if crs.is_geographic:
        return False
    error = distortion(crs, xy)
    outcome = f"is true to {error:.2%} here, and was measured as it is"
    if error > TOLERANCE:
        outcome = f"distorts lengths by up to {error:.1%}, so everything was measured on the globe"
    notes.append(f"The projection of {name}, {checks.brief(crs.name)}, {outcome}.")
    return error <= TOLERANCE


def _easting_first(patches: PatchRows, crs: Crs, xy: Floats) -> Floats:
    """Many national grids call the northing X. The area of use tells whether this table does."""
    table, used = patches.table, patches.roles.used
    if crs is None or crs.geodetic_crs is None or not len(sample(xy)):
        return xy
    east, north = ("x", "y") if "x" in used else ("lon", "lat")
    first, second = (table.names[used[role]] or used[role] + 1 for role in (east, north))
    swap = option("columns", {east: second, north: first})
    northing_first = [axis.direction for axis in crs.axis_info[:2]] == ["north", "east"]
    by_letter = east == "x" and "east" not in str(first).lower() and east not in patches.roles.given
    if northing_first and by_letter and _fits_swapped(crs, sample(xy)):
        if degrees_outside(crs, sample(xy)) > NEAR:
            xy, used[east], used[north] = xy[:, ::-1].copy(), used[north], used[east]
            table.notes.append(
                f"Column {first!r} was read as the northing, as {checks.brief(crs.name)} defines it."
            )
        else:
            table.notes.append(
                f"Column {first!r} was read as east, although {checks.brief(crs.name)} puts north first; "
                f"{swap} exchanges them."
            )
    check_area_of_use(table.name, crs, xy, table.notes, stated=False, swap=f"give {swap}")
    return xy


def place_points(patches: PatchRows, request: Request) -> None:
    """Apply the user's CRS to the coordinates of a table."""
    name, notes, xy = patches.table.name, patches.table.notes, patches.xy
    assert xy is not None
    crs, unit = settle(name, None, request, xy, notes)
    settled_unit(name, "crs", unit, patches.unit, "the header")
    patches.xy = xy = _easting_first(patches, crs, xy)
    patches.crs, patches.unit = crs, unit
    patches.lonlat = None if is_flat(name, crs, xy, notes) else to_degrees(crs, xy)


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
