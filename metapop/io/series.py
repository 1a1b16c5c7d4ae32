"""Reading counts and surveys through time, in long or wide form."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np

from metapop._core import checks
from metapop._core.aliases import TableSource
from metapop._core.value import evolve
from metapop._core.wording import counted, listing, option
from metapop.habitat import labels, units
from metapop.io.observed import ObservedSeries
from metapop.io.surveys import arranging, forms, not_sites
from metapop.io.surveys.records import Records, selected, texts
from metapop.io.tabular import dates, headers, numeric, time_columns
from metapop.io.tabular.headers import Roles
from metapop.io.tabular.opening import read_table
from metapop.io.tabular.positions import Positions, read_positions
from metapop.io.tabular.table import ColumnRoles, Layout, Missing, Name, Table

_ROLES = ("id", "time", "value", "visit", "group", "x", "y", "lon", "lat")
_FORMS = {"long": forms.long, "site": forms.by_site, "time": forms.by_time}


def read_series(
    source: TableSource,
    *,
    columns: ColumnRoles = None,
    rows: Literal["site", "time"] | None = None,
    where: Mapping[str, object] | None = None,
    sites: Name | Iterable[Name] | None = None,
    exclude: Name | Iterable[Name] = (),
    visits: bool | int | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    yearly: bool = False,
    aggregate: Literal["sum", "mean", "max", "min"] | None = None,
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
        The column for each of ``id``, ``time``, ``value``, ``visit``, ``group``, ``x``, ``y``, ``lon`` and
        ``lat`` whose name is not a usual one. ``group`` tells metapopulations apart. ``value`` may name a
        set of columns, as ``"y"`` does for ``y.1``, ``y.2`` and so on.
    rows : {"site", "time"}, optional
        What a row of a wide table is, when its header does not tell.
    where : dict, optional
        Keep only the rows with this value, or one of these values, in each of these columns.
    sites : list of str, optional
        Read only these sites, in this order. Where a row is a time, they are columns.
    exclude : list of str, optional
        Columns, or else sites, to leave out.
    visits : bool or int, optional
        By default, visits are read where the file marks them: columns such as ``det991`` and ``2004_v2``,
        or a column of visits beside one of years. True also takes repeated rows of a site and time for
        visits, and ``2004.2`` for a year and a visit. A number says how many numbered columns, such as
        ``y.1`` to ``y.27``, make one season. False takes ``det991`` for time 991.
    date_order : {"dmy", "mdy", "ymd"}, optional
        Needed when dates such as 01/02/2020 all read both ways.
    yearly : bool
        Keep only the year of each time.
    aggregate : {"sum", "mean", "max", "min"}, optional
        How to combine several values for one site and time. Without it they are refused, unless
        they are visits, of which the largest is taken.
    length_unit : str, optional
        The unit of planar coordinates.
    header, sheet, encoding, separator, decimal, missing
        As for `read_landscape`.

    Returns
    -------
    ObservedSeries
        Its ``values`` are time × site, with NaN in the gaps. The table's other columns are its
        ``covariates``.

    Examples
    --------
    >>> mp.read_series({"site": ["a", "b"], "2001": [4, 0], "2002": [6, 1]}).values.tolist()
    [[4.0, 0.0], [6.0, 1.0]]
    >>> mp.read_series({"site": ["a", "a"], "year": [2001, 2001], "n": [0, 3]}, visits=True).visits.tolist()
    [[[0.0, 3.0]]]
    """
    for name, value, allowed in (
        ("rows", rows, ("site", "time")),
        ("date_order", date_order, ("dmy", "mdy", "ymd")),
        ("aggregate", aggregate, ("sum", "mean", "max", "min")),
    ):
        if value is not None:
            checks.choice(name, value, allowed)
    if visits is not None:
        visits = (
            bool(visits)
            if isinstance(visits, (bool, np.bool_))
            else checks.integer("visits", visits, minimum=1)
        )
    table = read_table(source, Layout(header, sheet, encoding, separator, decimal, missing))
    unwanted = [] if exclude is None else texts(exclude, "exclude")
    excluded = {name: table.find(name, "exclude") for name in unwanted if table.has(name)}
    roles, family = _roles(table, columns, set(excluded.values()))
    wanted = None if sites is None else texts(sites, "sites")
    reading = forms.Reading(roles, *selected(table, where), date_order, visits, aggregate, wanted, family)
    form = rows or forms.form_of(reading)
    positions = None if form == "time" else read_positions(roles, units.length_unit(length_unit))
    records = _FORMS[form](reading)
    numeric.warn_of_gap_code(table, records.value)
    series = _arranged(reading, records, positions, checks.flag("yearly", yearly))
    names = [name for _, name in records.sites]
    keep = np.arange(len(names))
    if wanted is None:
        totals = not_sites.summaries(names, series.values, any_name=form == "time" and table.headed)
        if totals.any():
            left_out = listing(dict.fromkeys(names[at] for at in keep[totals]))
            table.notes.append(
                f"Left out {left_out} as a summary of the others; {option('sites')} chooses the sites."
            )
        keep = keep[~totals]
    elif form != "time":
        keep = _places(table, series, names, wanted, "sites")
    others = [name for name in unwanted if name not in excluded]
    keep = keep[~np.isin(keep, _places(table, series, names, others, "exclude"))]
    if not np.array_equal(keep, np.arange(len(names))):
        series = series.select(series.ids[keep])
    return evolve(series, notes=_notes(roles, series, aggregate))


def _roles(table: Table, columns: ColumnRoles, ignored: set[int]) -> tuple[Roles, time_columns.Family | None]:
    """The roles, and the set of columns that ``value`` names, if it names a set."""
    families, family = time_columns.families_of(table, ignored), None
    if isinstance(columns, Mapping) and (value := columns.get("value")) is not None:
        timed = "time" in columns or any(headers.role_of(name) == "time" for name in table.names)
        if not table.has(value) or not timed:
            family = time_columns.named(families, value)
        if family is None and not timed:  # one column stands for its set
            family = next((f for f in families if len(f) > 1 and table.find(value) in f.numbers), None)
        if family:
            columns = {role: name for role, name in columns.items() if role != "value"}
    roles = Roles(table, columns, _ROLES)
    roles.ignored |= ignored
    # y.1 is a coordinate only where no y.2 follows it.
    roles.nameless |= {at for f in families if len(f) > 1 and f.is_counts for at in f.numbers}
    return roles, family


def _arranged(
    reading: forms.Reading, records: Records, positions: Positions | None, yearly: bool
) -> ObservedSeries:
    table, roles, times = reading.table, reading.roles, records.times
    dated = times.dtype.kind == "M"
    order = np.unique(times, return_inverse=True)[1][records.time]
    visited = records.visit is not None or bool(reading.visits)
    if yearly:
        if dated and visited:
            records.by_record.setdefault(
                table.names[roles.used["time"]] if "time" in roles.used else "date",
                dates.day_of_year(times)[records.time],
            )
        times, dated = np.floor(dates.decimal_years(times) if dated else times).astype(np.int64), False
    records.times, merged = np.unique(times, return_inverse=True)
    records.time = merged[records.time]
    visit = arranging.visit_places(table, records, order, reading.aggregate) if visited else None
    if visit is None:
        roles.used.pop("visit", None)
        if dated and reading.visits:
            table.notes.append(
                f"Each date is a season of its own; {option('yearly', True)} makes them visits."
            )
    grouped, unit = "group" in roles.used, positions.unit if positions else None
    return ObservedSeries(
        values=arranging.values_of(table, records, reading.aggregate or (None if visit is None else "max")),
        times=dates.decimal_years(records.times) if dated else records.times,
        dates=records.times if dated else None,
        ids=np.array([f"{group}/{name}" if grouped else name for group, name in records.sites]),
        groups=np.array([group for group, _ in records.sites]) if grouped else None,
        xy=arranging.site_positions(table, records, positions.xy) if positions else None,
        geographic=unit == headers.DEGREES,
        length_unit="km" if unit == headers.DEGREES else unit,
        notes=(),
        visits=None if visit is None else arranging.by_visit(records, visit, records.value),
        covariates=arranging.covariates_of(table, records, visit, reading.date_order),
        invented_ids=records.invented_ids,
    )


def _places(
    table: Table, series: ObservedSeries, names: list[str], wanted: list[str], keyword: str
) -> np.ndarray:
    """The sites of these names, in every group, or of these IDs."""
    places: dict[str, list[int]] = {}
    for at, both in enumerate(zip(names, series.ids.tolist(), strict=True) if wanted else ()):
        for name in both:
            places.setdefault(labels.canonical(name), []).append(at)
    if absent := [name for name in wanted if name not in places]:
        raise ValueError(
            f"{table.name} has no {listing(absent)}, which {option(keyword)} names: its sites are "
            f"{listing(names)}, and {table.inventory()}"
        )
    return np.array(list(dict.fromkeys(at for name in wanted for at in places[name])), dtype=np.int64)


def _notes(roles: Roles, series: ObservedSeries, aggregate: str | None) -> tuple[str, ...]:
    table, (times, sites) = roles.table, series.values.shape
    notes = [*table.notes, roles.sentence()] if roles.used else list(table.notes)
    if series.covariates:
        notes.append(f"Other columns of {table.name}, kept as covariates: {listing(series.covariates)}.")
    if not series.invented_ids:
        notes.append(f"The sites are {listing(series.ids.tolist(), 12)}.")
    if series.visits is not None:
        most, span = series.visits.shape[2], f"{series.times[0]:g} to {series.times[-1]:g}"
        notes.append(
            f"There are up to {most:,} visits a time, from {span}; a value is their {aggregate or 'max'}."
        )
    gaps = counted(int(series.gaps.sum()), "gap")
    notes.append(f"{table.name} has {counted(sites, 'site')} at {counted(times, 'time')}, with {gaps}.")
    return tuple(dict.fromkeys(notes))
