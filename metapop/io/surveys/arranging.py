"""From observations one by one to arrays by time, site and visit."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from metapop._core import checks, memory
from metapop._core.checks import Floats, Ints
from metapop._core.wording import listing, option
from metapop.io.surveys.records import Records
from metapop.io.tabular import dates
from metapop.io.tabular.other_columns import Allowance
from metapop.io.tabular.table import Table


def _cells(records: Records) -> Ints:
    return records.time * len(records.sites) + records.site


def _require(*shape: int) -> None:
    sizes = " by ".join(
        f"{size:,} {noun}" for size, noun in zip(shape, ("times", "sites", "visits"), strict=False)
    )
    advice = f"choose fewer with {option('where')} or {option('yearly', True)}"
    memory.require(24 * math.prod(shape), f"a table of {sizes}", advice)


def _refuse_repeats(table: Table, records: Records, places: Ints, ways: str) -> None:
    """Raise if two observations with a value have the same place."""
    seen = np.flatnonzero(~np.isnan(records.value))
    repeated = np.bincount(places[seen])[places[seen]] > 1
    if repeated.any():
        first, second = seen[places[seen] == places[seen[np.argmax(repeated)]]][:2]
        raise table.error(
            records.row[second],
            None,
            f"site {checks.brief(records.sites[records.site[first]][1])} already has a value for "
            f"{records.times[records.time[first]]}, in {table.place(records.row[first])}. Combine them with "
            f"{option('aggregate', 'mean')} (or sum, max, min), {ways}or tell metapopulations apart with "
            f"{option('columns', {'group': 'NAME'})} or {option('where', {'NAME': 'VALUE'})}",
        )


def visit_places(table: Table, records: Records, order: Ints, aggregate: str | None) -> Ints | None:
    """Each observation's visit, from 0, or None if no site has two in a season.

    The file's own numbers are kept, so that a missed second visit is a gap. Without them, or if they count
    on through the seasons, the visits of a season follow ``order``, and then those numbers or the rows.
    """
    cell, given = _cells(records), records.visit
    _require(len(records.times), len(records.sites))
    if (most := np.bincount(cell).max()) < 2:
        return None
    if given is not None:
        slot = cell * (given.max() + 1) + given
        if len(np.unique(slot)) == len(slot) and given.max() < 2 * most:
            return given
        if aggregate is None:
            places = np.unique(slot * (order.max() + 1) + order, return_inverse=True)[1]
            _refuse_repeats(table, records, places, "")
    rank = np.lexsort((records.row, order, cell) if given is None else (given, order, cell))
    found = np.empty_like(cell)
    found[rank] = np.arange(len(cell)) - np.searchsorted(cell[rank], cell[rank])
    return found


def values_of(table: Table, records: Records, aggregate: str | None) -> Floats:
    """Time × site."""
    _require(*(shape := (len(records.times), len(records.sites))))
    if aggregate is None:
        _refuse_repeats(
            table, records, _cells(records), f"keep them as visits with {option('visits', True)}, "
        )
    return _combined(_cells(records), records.value, math.prod(shape), aggregate).reshape(shape)


def _combined(cell: Ints, value: Floats, size: int, aggregate: str | None) -> Floats:
    seen, values = ~np.isnan(value), np.full(size, np.nan)
    cell, value = cell[seen], value[seen]
    if aggregate in ("max", "min"):
        (np.fmax if aggregate == "max" else np.fmin).at(values, cell, value)
    else:
        counts, total = np.bincount(cell, minlength=size), np.bincount(cell, value, minlength=size)
        np.divide(total, counts if aggregate == "mean" else 1, out=values, where=counts > 0)
    return values


def by_visit(records: Records, visit: Ints, column: np.ndarray) -> np.ndarray:
    """Time × site × visit, with gaps where there was no visit."""
    shape = len(records.times), len(records.sites), int(visit.max()) + 1
    _require(*shape)
    found = np.full(shape, "" if column.dtype.kind == "U" else np.nan, column.dtype)
    found[records.time, records.site, visit] = column
    return found


def _days_of_the_year(table: Table, name: str, column: np.ndarray, order: str | None) -> np.ndarray:
    """Dates of visits as numbers, since a category for each date would be of no use. Other text stays."""
    if column.dtype.kind == "U" and dates.is_date(str(column[np.argmax(column != "")])):
        spelled, codes = np.unique(column[column != ""], return_inverse=True)
        with contextlib.suppress(ValueError):
            days = dates.parse_times(spelled.tolist(), order, True, lambda _, cause: ValueError(cause))
            found = np.full(len(column), np.nan)
            found[column != ""] = dates.day_of_year(days)[codes]
            table.notes.append(f"The covariate {checks.brief(name)} is the day of the year.")
            return found
    return column


def covariates_of(
    table: Table, records: Records, visit: Ints | None, date_order: str | None
) -> dict[str, np.ndarray]:
    """Time × site; or time × site × visit for those that differ between the visits of a season.

    Where rows are combined, numbers are averaged, and text that differs is a gap.
    """
    cell, shape = _cells(records), (len(records.times), len(records.sites))
    found, allowance = {}, Allowance(table)
    depth = 1 if visit is None else int(visit.max()) + 1
    for name, column in (records.by_row | records.by_record).items():
        size = column.itemsize * max(math.prod(shape) * depth, len(cell))
        if not allowance.grants(checks.brief(name), size, text=column.dtype.kind == "U"):
            continue
        column = column if name in records.by_record else column[records.row]
        if visit is not None:
            column = _days_of_the_year(table, name, column, date_order)
        text = column.dtype.kind == "U"
        known = column != "" if text else ~np.isnan(column)
        flat = np.full(math.prod(shape), "" if text else np.nan, column.dtype)
        flat[cell[known]] = column[known]
        differs = known & (flat[cell] != column)
        if visit is not None and differs.any():
            found[name] = checks.frozen(by_visit(records, visit, column))
            continue
        if text:
            flat[cell[differs]] = ""
        elif differs.any():
            flat = _combined(cell, column, len(flat), "mean")
        found[name] = checks.frozen(flat.reshape(shape))
    return found


def site_positions(table: Table, records: Records, xy: Floats) -> Floats | None:
    """NaN for a site that has no place, or several. None if that is true of all."""
    xy = xy[records.row]
    known = np.flatnonzero(~np.isnan(xy).any(axis=1))
    found = np.full((len(records.sites), 2), np.nan)
    found[records.site[known]] = xy[known]
    unplaced = np.flatnonzero(np.isnan(found[:, 0]))
    moving = np.unique(records.site[known][(found[records.site[known]] != xy[known]).any(axis=1)])
    found[moving] = np.nan
    for sites, fault in ((unplaced, "no coordinates"), (moving, "more than one place")):
        if len(sites):
            names = listing(records.sites[at][1] for at in sites)
            table.notes.append(f"{table.name} gives {fault} for {names}, left without a position.")
    return None if np.isnan(found).all() else found
