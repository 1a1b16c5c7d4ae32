"""The coordinates in a table, and the units of its columns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from metapop._core.checks import Floats
from metapop._core.wording import option
from metapop.habitat import units
from metapop.io.tabular import headers, numeric
from metapop.io.tabular.headers import DEGREES, Roles


class Positions(NamedTuple):
    """``xy`` has NaN in its gaps. ``unit`` is None if unknown, and degrees for longitude and latitude."""

    xy: Floats
    unit: str | None
    roles: tuple[str, str]


def settled_unit(name: str, keyword: str, given: str | None, stated: str | None, where: str) -> str | None:
    """The unit that the file states or the user gives. They must not disagree."""
    if given and stated and given != stated:
        raise ValueError(
            f"{name}: {where} says {stated}, but {option(keyword, given)} was given. That option says what "
            "the file holds, not what to convert to: leave it out"
        )
    return stated or given


def column_unit(roles: Roles, role: str, keyword: str, given: str | None) -> str | None:
    table, stated = roles.table, roles.unit(role)
    where = f"column {table.title(roles.used[role])}"
    if stated and stated not in (units.AREAS if keyword == "area_unit" else units.LENGTHS):
        if given:
            return given
        raise ValueError(f"{table.name}: {where} cannot be in {stated}; give its unit with {option(keyword)}")
    return settled_unit(table.name, keyword, given, stated, where)


def like_degrees(xy: Floats) -> bool:
    """Whether points are a small cloud, far from the origin, within the range of longitude and latitude."""
    xy = xy[np.isfinite(xy).all(axis=1)]
    if not len(xy) or (xy == np.rint(xy)).all():
        return False
    reach, extent = np.abs(xy).max(axis=0), np.ptp(xy, axis=0).max()
    return bool(reach.min() <= 90 and reach.max() <= 360 and 15 < reach.max() > 4 * extent > 0)


def read_positions(roles: Roles, length_unit: str | None, *, projected: bool = False) -> Positions | None:
    """Planar columns if there are any, else geographic ones. ``projected`` says that a CRS is known."""
    table = roles.table
    planar, geographic = (
        all(roles.candidates(role) for role in pair) for pair in (("x", "y"), ("lon", "lat"))
    )
    if roles.given & {"lon", "lat"}:
        planar = False
    for pair, whole in ((("x", "y"), planar), (("lon", "lat"), geographic)):
        if roles.given & set(pair) and not whole:
            other = next((role for role in pair if not roles.candidates(role)), None)
            if other is None:
                raise ValueError(f"{option('columns')} must name x and y, or lon and lat, but not both")
            raise roles.absent(other, f"name it with {option('columns', {other: 'NAME'})}")
    if not planar and not geographic:
        return None
    pair = ("x", "y") if planar else ("lon", "lat")
    for role in pair:
        roles.take(role)
    at = [roles.used[role] for role in pair]
    if planar and geographic:
        lon, lat = (table.names[roles.candidates(role)[0]] for role in ("lon", "lat"))
        table.notes.append(
            f"{table.name} has both planar and geographic coordinates, and the planar ones were used; "
            f"{option('columns', {'lon': lon, 'lat': lat})} chooses the others."
        )
    if not planar or DEGREES in map(roles.unit, pair):
        angles = [
            numeric.degrees(table, column, role, headers.describe(table.names[column]).hemisphere)
            for column, role in zip(at, ("lon", "lat"), strict=True)
        ]
        return Positions(np.stack(angles, axis=1), DEGREES, pair)
    read = (numeric.measures(table, roles.used[role], unit=roles.unit(role)) for role in pair)
    xy = np.stack([numeric.without_codes(table, *both) for both in zip(at, read, strict=True)], axis=1)
    found = {column_unit(roles, role, "length_unit", length_unit) for role in pair} - {None}
    if len(found) > 1:
        raise ValueError(
            f"{table.name}: columns {table.title(at[0])} and {table.title(at[1])} differ in unit"
        )
    if (huge := np.abs(xy) > 1e100).any():
        row, axis = np.argwhere(huge)[0]
        raise table.error(row, at[axis], f"{xy[row, axis]:g} is too large for a coordinate")
    if not found and not projected and like_degrees(xy):
        x, y = (table.names[column] or column + 1 for column in at)
        raise ValueError(
            f"{table.name}: columns {table.title(at[0])} and {table.title(at[1])} look like degrees. If they "
            f"are, say {option('columns', {'lon': x, 'lat': y})}; if not, give their unit, as with "
            f"{option('length_unit', 'km')}"
        )
    return Positions(xy, found.pop() if found else None, pair)
