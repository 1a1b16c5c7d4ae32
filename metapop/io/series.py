"""Reading counts and surveys through time, in long or wide form."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from metapop._core import checks, memory
from metapop._core.aliases import TableSource
from metapop._core.checks import Floats, Ints
from metapop._core.wording import counted, either, listing, option
from metapop.habitat import units
from metapop.habitat.labels import coded, first_repeat
from metapop.io.observed import ObservedSeries
from metapop.io.tabular import dates, headers, numeric
from metapop.io.tabular.headers import Roles
from metapop.io.tabular.opening import read_table
from metapop.io.tabular.positions import Positions, read_positions
from metapop.io.tabular.table import ColumnRoles, Layout, Missing, Table, cell_text, composed, simplified

_ROLES = ("id", "time", "value", "group", "x", "y", "lon", "lat")


_REMARKS = re.compile(r"(note|remark|comment|observer)s?", re.I)


class _Records(NamedTuple):
    """One entry an observation: its row in the table, its site and its time by number, and its value."""

    row: Ints
    site: Ints
    time: Ints
    value: Floats
    sites: list[tuple[str, str]]  # group and name
    times: np.ndarray


def read_series(
    source: TableSource,
    *,
    columns: ColumnRoles = None,
    rows: str | None = None,
    where: Mapping[str, Any] | None = None,
    date_order: str | None = None,
    yearly: bool = False,
    aggregate: str | None = None,
    length_unit: str | None = None,
    header: bool | int | None = True,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    missing: Missing = (),
) -> ObservedSeries:
    """Read counts, densities or presences at several sites through time.

    In long form a row holds a site, a time and a value. In wide form a row is a site and the header
    holds the times, or a row is a time and the header holds the sites. The header tells which.

    Parameters
    ----------
    source : path, data frame or dict of columns
        A table, as for `read_landscape`.
    columns : dict or list, optional
        The column for each of ``id``, ``time``, ``value``, ``group``, ``x``, ``y``, ``lon`` and ``lat``
        whose name is not a usual one. ``group`` tells metapopulations apart.
    rows : {"site", "time"}, optional
        What a row of a wide table is, when its header does not tell.
    where : dict, optional
        Keep only the rows with this value, or one of these values, in each of these columns.
    date_order : {"dmy", "mdy", "ymd"}, optional
        Needed when dates such as 01/02/2020 all read both ways.
    yearly : bool
        Keep only the year of each time.
    aggregate : {"sum", "mean", "max", "min"}, optional
        How to combine several values for one site and time. Without it they are refused.
    length_unit : str, optional
        The unit of planar coordinates.
    header, sheet, encoding, separator, decimal, missing
        As for `read_landscape`.

    Returns
    -------
    ObservedSeries
        Its ``values`` are time × site, with NaN in the gaps.

    Examples
    --------
    >>> mp.read_series({"site": ["a", "b"], "2001": [4, 0], "2002": [6, 1]}).values.tolist()
    [[4.0, 0.0], [6.0, 1.0]]
    """
    for name, value, allowed in (
        ("rows", rows, ("site", "time")),
        ("date_order", date_order, ("dmy", "mdy", "ymd")),
        ("aggregate", aggregate, ("sum", "mean", "max", "min")),
    ):
        if value is not None:
            checks.choice(name, value, allowed)
    table = read_table(source, Layout(header, sheet, encoding, separator, decimal, missing))
    roles = Roles(table, columns, _ROLES)
    keep, filters = _selected(table, where)
    rows = rows or _form(roles, filters)
    positions = None if rows == "time" else read_positions(roles, units.length_unit(length_unit))
    if rows == "long":
        records = _long(roles, keep, filters, date_order)
    else:
        records = (_by_site if rows == "site" else _by_time)(roles, keep, filters, date_order)
    times = records.times
    if checks.flag("yearly", yearly):
        times = np.floor(dates.decimal_years(times) if times.dtype.kind == "M" else times).astype(np.int64)
    times, merged = np.unique(times, return_inverse=True)
    values = _arranged(table, records._replace(time=merged[records.time], times=times), aggregate)
    if roles.used:
        table.notes.append(roles.sentence())
    table.notes.append(
        f"{table.name} has {counted(values.shape[1], 'site')} at {counted(len(values), 'time')}, "
        f"with {counted(int(np.isnan(values).sum()), 'gap')}."
    )
    grouped, dated = "group" in roles.used, times.dtype.kind == "M"
    unit = positions.unit if positions else None
    return ObservedSeries(
        values=values,
        times=dates.decimal_years(times) if dated else times,
        dates=times if dated else None,
        ids=np.array([f"{group}/{name}" if grouped else name for group, name in records.sites]),
        groups=np.array([group for group, _ in records.sites]) if grouped else None,
        xy=_site_positions(roles, records, positions) if positions else None,
        geographic=unit == headers.DEGREES,
        length_unit="km" if unit == headers.DEGREES else unit,
        notes=tuple(dict.fromkeys(table.notes)),
    )


def _selected(table: Table, where: Mapping[str, object] | None) -> tuple[Ints, set[int]]:
    """The rows to read, and the columns that chose them."""
    keep, used = np.ones(len(table), dtype=bool), set()
    for name, wanted in ({} if where is None else checks.instance("where", where, dict)).items():
        used.add(column := table.find(name, "where"))
        several = isinstance(wanted, (list, tuple, set, range, np.ndarray))
        texts = {composed(cell_text(entry)) for entry in (wanted if several else [wanted])}
        cells = table.labels(column)
        if absent := texts - set(cells):
            raise ValueError(
                f"{table.name} has no {listing(sorted(absent))} in column {table.title(column)}, which "
                f"{option('where')} asks for: it has {listing(dict.fromkeys(cells), 12)}"
            )
        keep &= [cell in texts for cell in cells]
    if not keep.any():
        raise ValueError(f"no row of {table.name} meets every condition of {option('where')}")
    return np.flatnonzero(keep), used


def _header_times(table: Table, loose: bool) -> dict[int, str]:
    """The columns that are named for a time, such as 1972, X1961, count_2004, t3 or a date."""
    families: dict[str, dict[int, str]] = {}
    for at, name in enumerate(table.names):
        if dates.is_date(plain := re.sub(r"^X(?=\d)", "", name)):
            families.setdefault("a date", {})[at] = plain
        elif match := re.fullmatch(r"(\D*?)[ _.]*(\d{1,8}(?:\.\d+)?)", name):
            timed = re.fullmatch("t|time|yr|year|week|day|gen|generation|census|visit", match[1], re.I)
            if loose or timed or re.fullmatch(r"(1[6-9]|20)\d\d(\.\d+)?", match[2]):
                families.setdefault(match[1].lower(), {})[at] = match[2]
    found = sorted(families.values(), key=len, reverse=True)
    if len(found) > 1 and len(found[1]) > 1 and set(found[0].values()) & set(found[1].values()):
        first, second = (table.title(min(family)) for family in found[:2])
        raise ValueError(
            f"{table.name} has two sets of columns for the same times, from {first} and from {second}: "
            f"keep one"
        )
    return found[0] if found else {}


def _repeats_with_names(roles: Roles) -> bool:
    """Whether times are repeated beside a column of names, as only the long form has them."""
    table, (time, *_) = roles.table, roles.candidates("time")
    if "group" in roles.used or len(set(times := list(table.sample(time)))) == len(times):
        return False
    tops = (cell_text(table.sample(at)[0]) for at in range(len(table.names)) if at != time)
    return not all(numeric.is_number(cell) or cell.lower() in numeric.MISSING for cell in tops)


def _form(roles: Roles, filters: set[int]) -> str:
    table = roles.table
    if roles.candidates("time"):
        if not roles.candidates("id"):  # a slip of the keyboard should not turn the table round
            for at, name in enumerate(table.names):
                if difflib.get_close_matches(
                    name.lower(), ["population", "location", "locality"], cutoff=0.89
                ):
                    roles.used.setdefault("id", at)
        long = (
            roles.candidates("id") or "value" in roles.given or (not filters and _repeats_with_names(roles))
        )
        return "long" if long else "time"
    if len(_header_times(table, loose=bool(roles.candidates("id")))) > 1 and "value" not in roles.given:
        return "site"
    raise roles.absent(
        "the time",
        f"for long form say {option('columns', {'id': 'NAME', 'time': 'NAME', 'value': 'NAME'})}, and for "
        f"wide form {either('rows', 'site', 'time')}",
    )


def _filled(roles: Roles, role: str, keep: Ints) -> list[str]:
    """A column's text in the rows that are read, which must have no gap; empty text without the column."""
    if (column := roles.used.get(role)) is None:
        return [""] * len(keep)
    cells = roles.table.labels(column)
    cells = [cells[at] for at in keep.tolist()]
    if "" in cells:
        raise roles.table.error(
            keep[cells.index("")], column, f"the {'ID' if role == 'id' else role} is missing"
        )
    return cells


def _column_times(roles: Roles, keep: Ints, order: str | None) -> tuple[Ints, np.ndarray]:
    table, column = roles.table, roles.used["time"]
    cells = _filled(roles, "time", keep)
    codes, labels = coded(cells)
    dated = "date" in table.names[column].lower() or order is not None
    return codes, dates.parse_times(
        labels, order, dated, lambda label, cause: table.error(keep[cells.index(label)], column, cause)
    )


def _values(table: Table, column: int, keep: Ints) -> Floats:
    return numeric.without_codes(table, column, numeric.numbers(table, column, words=True))[keep]


def _free(roles: Roles, filters: set[int]) -> list[int]:
    table, taken = roles.table, {*roles.used.values(), *filters}
    if table.headed and headers.is_row_names(table.names[0]):
        taken.add(0)
    return [at for at in range(len(table.names)) if at not in taken and (table.names[at] or not table.headed)]


def _long(roles: Roles, keep: Ints, filters: set[int], order: str | None) -> _Records:
    table = roles.table
    roles.take("time")
    if roles.take("id") is None:
        raise roles.absent("the site", f"name it with {option('columns', {'id': 'NAME'})}")
    if roles.take("value") is None:
        free = _free(roles, filters)
        counts = [at for at in free if any(numeric.is_number(cell_text(cell)) for cell in table.sample(at))]
        if len(found := counts or free) != 1:
            raise ValueError(
                f"{table.name} does not say which column holds the values: choose "
                f"{'one of ' + listing((table.names[at] for at in found), 14) if found else 'one'} with "
                f"{option('columns', {'value': 'NAME'})}"
            )
        roles.used["value"] = found[0]
    site, sites = coded(list(zip(_filled(roles, "group", keep), _filled(roles, "id", keep), strict=True)))
    alike: dict[tuple[str, str], list[str]] = {}
    for group, name in sites:
        alike.setdefault((group, simplified(name)), []).append(name)
    if pairs := [" and ".join(map(checks.brief, names[:3])) for names in alike.values() if len(names) > 1]:
        table.notes.append(f"IDs are exact, so these are different sites: {'; '.join(pairs[:5])}.")
    time, times = _column_times(roles, keep, order)
    return _Records(keep, site, time, _values(table, roles.used["value"], keep), sites, times)


def _by_site(roles: Roles, keep: Ints, filters: set[int], order: str | None) -> _Records:
    table = roles.table
    named = _header_times(table, loose=False) or _header_times(table, loose=True)
    if roles.take_id() is None and 0 not in {*named, *roles.used.values(), *filters}:
        cells = table.text(0)
        if len(set(cells)) == len(cells) and not any(map(numeric.is_number, cells)):
            roles.used["id"] = 0
    free = _free(roles, filters)
    named = {at: label for at, label in named.items() if at in free} or {
        at: str(k) for k, at in enumerate(free)
    }
    if not named:
        raise ValueError(f"{table.name} has no columns of values")
    if unused := [table.names[at] for at in free if at not in named]:
        table.notes.append(f"Columns of {table.name} that are not times were left out: {listing(unused)}.")
    times = dates.parse_times(
        list(named.values()), order, False, lambda _, cause: ValueError(f"{table.name}, header: {cause}")
    )
    names = _filled(roles, "id", keep) if "id" in roles.used else list(map(str, keep.tolist()))
    site, sites = coded(list(zip(_filled(roles, "group", keep), names, strict=True)))
    value = np.concatenate([_values(table, column, keep) for column in named])
    time = np.repeat(np.arange(len(named)), len(keep))
    return _Records(np.tile(keep, len(named)), np.tile(site, len(named)), time, value, sites, times)


def _by_time(roles: Roles, keep: Ints, filters: set[int], order: str | None) -> _Records:
    table = roles.table
    if roles.take("time") is None:
        time, times = np.arange(len(keep)), np.arange(len(keep))
    else:
        time, times = _column_times(roles, keep, order)
    free = [at for at in _free(roles, filters) if not _REMARKS.fullmatch(table.names[at])]
    if not free:
        raise ValueError(f"{table.name} has no columns of values")
    names = [composed(table.names[at]) if table.headed else str(k) for k, at in enumerate(free)]
    if twice := first_repeat(names):
        raise ValueError(f"{table.name}, header: the site {checks.brief(names[twice[0]])} is repeated")
    try:
        value = np.concatenate([_values(table, column, keep) for column in free])
    except ValueError as error:
        advice = option("columns", {"id": "NAME", "value": "NAME"})
        raise ValueError(f"{error}. Each column was taken for a site; for long form say {advice}") from None
    group, groups = coded(_filled(roles, "group", keep))
    site = (group * len(free) + np.arange(len(free))[:, None]).ravel()
    sites = [(label, name) for label in groups for name in names]
    return _Records(np.tile(keep, len(free)), site, np.tile(time, len(free)), value, sites, times)


def _arranged(table: Table, records: _Records, aggregate: str | None) -> Floats:
    shape = len(records.times), len(records.sites)
    memory.require(
        24 * shape[0] * shape[1],
        f"a table of {shape[0]:,} times by {shape[1]:,} sites",
        f"choose fewer with {option('where')} or {option('yearly', True)}",
    )
    seen = ~np.isnan(records.value)
    cell, value = (records.time * shape[1] + records.site)[seen], records.value[seen]
    counts = np.bincount(cell, minlength=shape[0] * shape[1])
    if aggregate is None and counts.max() > 1:
        first, second = np.flatnonzero(seen)[cell == cell[np.argmax(counts[cell] > 1)]][:2]
        raise table.error(
            records.row[second],
            None,
            f"site {checks.brief(records.sites[records.site[first]][1])} already has a value for "
            f"{records.times[records.time[first]]}, in {table.place(records.row[first])}. Combine them with "
            f"{option('aggregate', 'mean')} (or sum, max, min), or tell metapopulations apart with "
            f"{option('columns', {'group': 'NAME'})} or {option('where', {'NAME': 'VALUE'})}",
        )
    values = np.full(len(counts), np.nan)
    if aggregate in ("max", "min"):
        (np.fmax if aggregate == "max" else np.fmin).at(values, cell, value)
    else:
        total = np.bincount(cell, value, minlength=len(counts))
        np.divide(total, counts if aggregate == "mean" else 1, out=values, where=counts > 0)
    return values.reshape(shape)


def _site_positions(roles: Roles, records: _Records, positions: Positions) -> Floats | None:
    table, xy = roles.table, positions.xy[records.row]
    known = np.flatnonzero(~np.isnan(xy).any(axis=1))[::-1]
    found = np.full((len(records.sites), 2), np.nan)
    found[records.site[known]] = xy[known]
    lacking = np.isnan(found[:, 0])
    lacking[records.site[known][(found[records.site[known]] != xy[known]).any(axis=1)]] = True
    if lacking.any():
        names = listing(records.sites[at][1] for at in np.flatnonzero(lacking))
        table.notes.append(
            f"The coordinates in {table.name} were left out: there is no single place for {names}."
        )
        return None
    return found
