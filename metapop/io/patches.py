"""Patches as a file holds them, before they become a landscape."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from metapop._core import checks
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.wording import counted, listing, option
from metapop.habitat import units
from metapop.habitat.landscape import Landscape
from metapop.io.tabular import numeric, other_columns
from metapop.io.tabular.headers import Roles
from metapop.io.tabular.positions import column_unit, like_degrees
from metapop.io.tabular.table import ColumnRoles, Name, Table

ROLES = ("id", "x", "y", "lon", "lat", "area", "quality")


@dataclass(frozen=True)
class Request:
    """What the user says about the patches in a file."""

    columns: ColumnRoles = None
    length_unit: str | None = None
    area_unit: str | None = None
    areas: float | None = None
    crs: Any = None
    drop_incomplete: bool = False


@dataclass
class PatchRows:
    """The complete rows of a file. ``xy`` and ``shapes`` are in its own coordinates, in ``unit``."""

    roles: Roles
    kept: Ints
    all_ids: list[str]
    areas: Floats
    area_unit: str | None
    quality: Floats | None
    xy: Floats | None = None
    unit: str | None = None
    crs: Any = None
    #: Degrees east and north, when distances are to be measured on the globe.
    lonlat: Floats | None = None
    #: Valid shapes to measure, and the file's own to write out again.
    shapes: np.ndarray | None = None
    geometry: np.ndarray | None = None
    #: Whether the reader numbered the patches, because the file does not name them.
    invented_ids: bool = False

    @property
    def table(self) -> Table:
        return self.roles.table

    @property
    def ids(self) -> list[str]:
        whole = len(self.kept) == len(self.all_ids)
        return self.all_ids if whole else [self.all_ids[at] for at in self.kept.tolist()]


@dataclass(frozen=True)
class Source:
    """Where a landscape came from: for reports, for its other columns, and to write results beside it."""

    landscape: Landscape
    name: str
    inputs: tuple[Path, ...]
    patches: PatchRows = field(repr=False)
    #: The units that the file holds, which the landscape may since have been converted from.
    length_unit: str | None
    area_unit: str | None

    @property
    def dropped(self) -> int:
        return len(self.patches.all_ids) - len(self.patches.kept)

    @property
    def columns(self) -> dict[str, str]:
        names = self.patches.table.names
        return {role: names[at] or str(at + 1) for role, at in self.patches.roles.used.items()}

    def numbers(self, column: Name, keyword: str = "columns", *, gaps: bool = False) -> Floats:
        """Another column as numbers, such as costs. Yes and no are 1 and 0."""
        table = self.patches.table
        values = numeric.numbers(table, at := table.find(column, keyword), words=True)[self.patches.kept]
        if not gaps and np.isnan(values).any():
            raise table.error(self.patches.kept[np.argmax(np.isnan(values))], at, "the value is missing")
        return values

    def summary(self) -> dict[str, Any]:
        """For JSON."""
        return {
            "file": self.name,
            "columns": self.columns,
            "length_unit": self.length_unit,
            "area_unit": self.area_unit,
            "dropped": self.dropped,
            "notes": list(self.landscape.notes),
        }


def amounts(roles: Roles, role: str) -> Floats:
    """A column of areas or qualities."""
    table, column = roles.table, roles.used[role]
    values = numeric.without_codes(table, column, numeric.measures(table, column, unit=roles.unit(role)))
    numeric.warn_of_gap_code(table, values[~(values < 0)])
    if (values < 0).any():
        at = int(np.argmax(values < 0))
        raise table.error(at, column, f"the {role} must be above 0, got {values[at]:g}")
    return values


def listed_areas(roles: Roles, request: Request) -> tuple[Floats, str | None]:
    """Areas from a column, or one for all."""
    if request.areas is not None:
        if "area" in roles.given:
            raise ValueError(f"give either {option('areas')} or a column for the area, not both")
        roles.table.notes.append(f"Every patch was given the area {request.areas:g}.")
        return np.full(len(roles.table), request.areas), request.area_unit
    if roles.take("area") is None:
        advice = (
            f"name it with {option('columns', {'area': 'NAME'})}, or make all equal with {option('areas', 1)}"
        )
        raise roles.absent("the area", advice)
    return amounts(roles, "area"), column_unit(roles, "area", "area_unit", request.area_unit)


def complete(
    roles: Roles,
    request: Request,
    areas: Floats,
    unit: str | None,
    faults: list[tuple[Bools, int | None, str]],
) -> PatchRows:
    """Add IDs and quality; refuse or drop incomplete rows. A fault is a mask, a column and a cause."""
    table, column = roles.table, roles.take_id()
    if column is None:
        ids = list(map(str, range(len(table))))
        table.notes.append(f"{table.name} has no column of IDs, so its patches are numbered from 0.")
    else:
        ids = table.labels(column)
        faults.append((np.array([not label for label in ids]), column, "the ID is missing"))
    quality = amounts(roles, "quality") if "quality" in roles.used else None
    if quality is None and (unused := [name for name in table.names if name.lower() == "quality"]):
        table.notes.append(
            f"Habitat quality was not used; {option('columns', {'quality': unused[0]})} uses it."
        )
    for role, values in (("area", areas), ("quality", quality)):
        if values is not None:
            faults.append((np.isnan(values), roles.used.get(role), f"the {role} is missing"))
            faults.append((values == 0, roles.used.get(role), f"the {role} is 0"))
    bad = np.logical_or.reduce([mask for mask, _, _ in faults])
    if count := int(bad.sum()):
        first = int(np.argmax(bad))
        where, cause = next((where, cause) for mask, where, cause in faults if mask[first])
        if column is not None and ids[first]:
            cause += f" for patch {checks.brief(ids[first])}"
        if count == len(table):
            raise table.error(first, where, f"{cause}, and no {table.noun} is complete")
        rows = counted(count, f"incomplete {table.noun}")
        if not request.drop_incomplete:
            raise table.error(first, where, f"{cause}; {option('drop_incomplete', True)} drops the {rows}")
        named = listing((ids[at] or table.place(int(at)) for at in np.flatnonzero(bad)), 5)
        table.notes.append(f"Dropped {rows} of {len(table):,}: {named}.")
    kept = np.flatnonzero(~bad)
    patches = PatchRows(roles, kept, ids, areas[kept], unit, None if quality is None else quality[kept])
    patches.invented_ids = column is None
    if column is not None:
        advice = f"; if the IDs are in another column, name it with {option('columns', {'id': 'NAME'})}"
        table.distinct(patches.ids, kept, column, advice)
    return patches


def attributes(patches: PatchRows) -> dict[str, np.ndarray]:
    """The columns that have no role, for the patches that are kept."""
    table = patches.table
    if table.noun == "patch":  # a raster has no columns
        return {}
    found = other_columns.by_name(table, patches.roles.used.values(), other_columns.Allowance(table))
    return {name: checks.frozen(column[patches.kept]) for name, column in found.items()}


def refuse_degrees_as_metres(patches: PatchRows) -> None:
    """Coordinates that look like degrees, and are too close in metres to hold the patches, are degrees."""
    xy, unit = patches.xy, patches.unit
    if xy is None or unit not in ("m", "ft", "us-ft") or not like_degrees(xy):
        return
    if patches.shapes is None:
        total = patches.areas.sum() * units.factor(patches.area_unit, f"{unit}2") if patches.area_unit else 0
        if total < 100 * np.ptp(xy, axis=0).max() ** 2:
            return
    elif np.ptp(xy, axis=0).max() > 3:
        return
    raise ValueError(
        f"{patches.table.name}: the coordinates look like degrees, not {unit}. If they are, give "
        f"{option('crs', 'EPSG:4326')} in place of the unit"
    )
