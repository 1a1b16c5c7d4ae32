"""Patches from a plain table."""

from __future__ import annotations

import numpy as np

from metapop._core.checks import Bools
from metapop._core.wording import counted, option
from metapop.io.gis.projections import place_points
from metapop.io.patches import ROLES, PatchRows, Request, complete, listed_areas, refuse_degrees_as_metres
from metapop.io.tabular.headers import DEGREES, Roles
from metapop.io.tabular.positions import read_positions
from metapop.io.tabular.table import Table


def from_table(table: Table, request: Request, *, placed: bool) -> PatchRows:
    """``placed`` says that distances are to come from coordinates, so that every patch needs them."""
    roles = Roles(table, request.columns, ROLES)
    if not table.headed and not roles.given:
        flagged = len(table.names) == 3 and set(table.text(2)) <= {"0", "1"}
        if placed or not (flagged or len(table.names) == 2) or request.areas is not None:
            roles_in_order = ["id", "x", "y", "area"] if placed else ["id", "area"]
            raise ValueError(
                f"{table.name} has no header, so say what its {counted(len(table.names), 'column')} hold, as "
                f"with {option('columns', roles_in_order[-len(table.names) :])}"
            )
        roles.used.update(id=0, area=1)  # Conefor's node file
        if flagged:
            table.names[2] = "existing"
            table.notes.append(
                f"The third column of {table.name} is the attribute 'existing'. Its 0 marks "
                f"{counted(table.text(2).count('0'), 'node')} yet to be added, which the landscape includes."
            )
    roles.take("id")
    unit = request.length_unit if placed else None  # otherwise it is the unit of the given distances
    found = read_positions(roles, unit, projected=request.crs is not None or not placed)
    if found is None and placed:
        lone = [b for a, b in ("xy", "yx", ("lon", "lat"), ("lat", "lon")) if roles.candidates(a)]
        raise roles.absent(
            lone[0] if lone else "coordinates",
            f"name them with {option('columns', {'x': 'NAME', 'y': 'NAME'})} (or lon and lat), or give "
            f"{option('distances', 'FILE')}",
        )
    areas, area_unit = listed_areas(roles, request)
    faults: list[tuple[Bools, int | None, str]] = []
    if found and placed:
        faults += [
            (np.isnan(found.xy[:, k]), roles.used[r], f"{r} is missing") for k, r in enumerate(found.roles)
        ]
    patches = complete(roles, request, areas, area_unit, faults)
    if found and not np.isnan(xy := found.xy[patches.kept]).any():
        patches.xy, patches.unit = xy, found.unit
        patches.lonlat = xy if found.unit == DEGREES else None
        if request.crs is not None:
            place_points(patches, request)
        elif placed:
            refuse_degrees_as_metres(patches)
    return patches
