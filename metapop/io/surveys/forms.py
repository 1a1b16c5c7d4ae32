"""The three forms of a table of surveys: long, a row a site, and a row a time."""

from __future__ import annotations

import difflib
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from metapop._core.checks import Floats, Ints
from metapop._core.wording import counted, either, listing, option
from metapop.habitat import labels
from metapop.io.surveys import not_sites
from metapop.io.surveys.records import Records
from metapop.io.tabular import dates, headers, numeric, other_columns, time_columns
from metapop.io.tabular.headers import Roles
from metapop.io.tabular.other_columns import Allowance
from metapop.io.tabular.table import Table, cell_text, simplified
from metapop.io.tabular.time_columns import Family, Slot

_VISIT = re.compile(r"(visit|occasion)(id|no|nr|num|number)?")
#: These count visits only if the user says that there are some: a replicate may be a whole metapopulation.
_ANY_VISIT = re.compile(r"(visit|occasion|rep|replicate|round|survey)(id|no|nr|num|number)?")


@dataclass
class Reading:
    """A table, the rows to read, and what the user says of it."""

    roles: Roles
    keep: Ints
    filters: set[int]
    date_order: str | None
    visits: bool | int | None
    aggregate: str | None
    #: The names of the sites to read, if the user chooses them.
    sites: list[str] | None
    #: The columns of values, if there are several that differ by a time or a visit.
    family: Family | None

    @property
    def table(self) -> Table:
        return self.roles.table

    @property
    def taken(self) -> set[int]:
        return {*self.roles.used.values(), *self.filters, *self.roles.ignored}

    def free(self) -> list[int]:
        table, taken = self.table, self.taken
        if table.headed and headers.is_row_names(table.names[0]):
            taken.add(0)
        return [at for at, name in enumerate(table.names) if at not in taken and (name or not table.headed)]

    def families(self) -> list[Family]:
        return time_columns.families_of(self.table, self.taken)

    def filled(self, role: str) -> list[str]:
        """A column's text in the rows that are read, which must have no gap; empty without the column."""
        if (column := self.roles.used.get(role)) is None:
            return [""] * len(self.keep)
        cells = self.table.labels(column)
        cells = [cells[at] for at in self.keep.tolist()]
        if "" in cells:
            cause = f"the {'ID' if role == 'id' else role} is missing"
            raise self.table.error(self.keep[cells.index("")], column, cause)
        return cells

    def times(self) -> tuple[Ints, np.ndarray]:
        table, column, cells = self.table, self.roles.used["time"], self.filled("time")
        codes, distinct = labels.coded(cells)

        def error(label: str, cause: str) -> ValueError:
            return table.error(self.keep[cells.index(label)], column, cause)

        dated = "date" in table.names[column].lower() or self.date_order is not None
        return codes, dates.parse_times(distinct, self.date_order, dated, error)

    def values(self, columns: list[int]) -> Floats:
        """These columns, one after the other."""
        table = self.table
        read = (numeric.without_codes(table, at, numeric.numbers(table, at, words=True)) for at in columns)
        return np.concatenate([column[self.keep] for column in read])


def _repeats(table: Table, column: int) -> bool:
    return len(set(cells := list(table.sample(column)))) < len(cells)


def form_of(reading: Reading) -> str:
    """``long``, ``site`` or ``time``: what the header says that a row is."""
    roles, table = reading.roles, reading.table
    if not roles.candidates("time"):
        family = reading.family or time_columns.likeliest(table, reading.families())
        known = family and (
            reading.family or family.is_timed or family.is_named_as_counts or not family.times
        )
        if (
            family
            and len(family) > 1
            and "value" not in roles.given
            and (known or roles.candidates("id") or roles.id_like())
        ):
            return "site"
        years = [at for at in reading.free() if not_sites.holds_years(table, at)]
        if len(years) != 1 or "time" in roles.declined:
            advice = option("columns", {"id": "NAME", "time": "NAME", "value": "NAME"})
            raise roles.absent(
                "the time", f"for long form say {advice}, and for wide form {either('rows', 'site', 'time')}"
            )
        roles.used["time"] = years[0]
    time = roles.candidates("time")[0]
    repeated = "group" not in roles.used and _repeats(table, time)
    if not roles.candidates("id"):  # a slip of the keyboard should not turn the table round
        for at, name in enumerate(table.names):
            if difflib.get_close_matches(name.lower(), ["population", "location", "locality"], cutoff=0.89):
                roles.used.setdefault("id", at)
        if repeated and len(alike := roles.id_like()) == 1:
            roles.used.setdefault("id", alike[0])
    if roles.candidates("id") or "value" in roles.given:
        return "long"
    tops = (
        cell_text(table.sample(at)[0])
        for at in range(len(table.names))
        if at != time and at not in roles.ignored
    )
    named = not all(numeric.is_number(cell) or cell.lower() in numeric.MISSING for cell in tops)
    named |= any(len(table.names[at]) > 1 for at in roles.candidates("value"))
    return "long" if repeated and named and not reading.filters and not reading.sites else "time"


def _take_time_and_visit(reading: Reading) -> None:
    """A column of visits needs one of seasons beside it. With visits, a year is a better time than a date."""
    roles, names = reading.roles, reading.table.names
    timed = [at for at in reading.free() if headers.role_of(names[at]) == "time"]
    pattern = _ANY_VISIT if reading.visits else _VISIT
    counters = [at for at in reading.free() if pattern.fullmatch(headers.describe(names[at]).stem)]
    seasons = [at for at in timed if at not in counters]
    if (
        len(counters) == 1
        and (seasons or "time" in roles.used)
        and "visit" not in roles.declined
        and reading.visits is not False
    ):
        roles.used.setdefault("visit", counters[0])
    years = [at for at in seasons if re.search("year|yr|season", names[at], re.I)]
    if years and (reading.visits or "visit" in roles.given):
        roles.used.setdefault("time", years[0])
    roles.take("time")


def _visit_numbers(reading: Reading) -> Ints | None:
    if "visit" not in reading.roles.used or (reading.aggregate and not reading.visits):
        return None
    codes, names = labels.coded(reading.table.labels(reading.roles.used["visit"]))
    if all(name.isdecimal() for name in names):
        codes = np.argsort(np.argsort(list(map(float, names))))[codes]
    return codes[reading.keep]


def long(reading: Reading) -> Records:
    roles, table, keep = reading.roles, reading.table, reading.keep
    _take_time_and_visit(reading)
    if roles.take("id") is None:
        raise roles.absent("the site", f"name it with {option('columns', {'id': 'NAME'})}")
    family = reading.family
    if family is None and roles.take("value") is None:
        numbered = [f for f in reading.families() if len(f) > 1 and f.is_counts and f.times]
        if (family := time_columns.likeliest(table, numbered)) is None:
            free = reading.free()
            if len(found := [at for at in free if not_sites.holds_numbers(table, at)] or free) != 1:
                raise ValueError(
                    f"{table.name} does not say which column holds the values: choose "
                    f"{'one of ' + listing((table.names[at] for at in found), 14) if found else 'one'} with "
                    f"{option('columns', {'value': 'NAME'})}"
                )
            roles.used["value"] = found[0]
    site, sites = labels.coded(list(zip(reading.filled("group"), reading.filled("id"), strict=True)))
    alike: dict[tuple[str, str], list[str]] = {}
    for group, name in sites:
        alike.setdefault((group, simplified(name)), []).append(name)
    if pairs := [" and ".join(map(repr, names[:3])) for names in alike.values() if len(names) > 1]:
        table.notes.append(f"IDs are exact, so these are different sites: {'; '.join(pairs[:5])}.")
    time, times = reading.times()
    if family is None:
        value = reading.values([roles.used["value"]])
        records = Records(keep, site, time, value, sites, times, _visit_numbers(reading))
        return _with_covariates(reading, records)
    slots = {at: Slot("", k) for k, at in enumerate(family.numbers)}  # a row a season, and a column a visit
    row, site, time = (np.tile(part, len(slots)) for part in (keep, site, time))
    records = Records(row, site, time, reading.values(list(slots)), sites, times)
    return _with_covariates(reading, records, family, slots)


def by_site(reading: Reading) -> Records:
    roles, table, keep = reading.roles, reading.table, reading.keep
    family = reading.family or time_columns.likeliest(table, reading.families())
    roles.ignored |= set(family.numbers if family else ())
    if roles.take_id() is None and 0 not in reading.taken and "id" not in roles.declined:
        cells = table.text(0)
        if 2 * len(set(cells)) > len(cells) and not any(map(numeric.is_number, cells)) and all(cells):
            roles.used["id"] = 0
    slots = time_columns.slots_of(table, family, reading.visits) if family else _unnamed_slots(reading)

    def error(_: str, cause: str) -> ValueError:
        return ValueError(f"{table.name}, header: {cause}")

    time, spelled = labels.coded([slot.time for slot in slots.values()])
    times = dates.parse_times(spelled, reading.date_order, False, error)
    value, invented = reading.values(list(slots)), "id" not in roles.used
    if invented:
        table.notes.append(f"{table.name} has no column of IDs, so its sites are numbered from 0.")
    names = list(map(str, keep.tolist())) if invented else reading.filled("id")
    if not (reading.aggregate or reading.visits or "group" in roles.used):
        names = _namesakes_apart(table, names, value.reshape(len(slots), -1))
    site, sites = labels.coded(list(zip(reading.filled("group"), names, strict=True)))
    row, site, time = np.tile(keep, len(slots)), np.tile(site, len(slots)), np.repeat(time, len(keep))
    records = Records(row, site, time, value, sites, times, invented_ids=invented)
    return _with_covariates(reading, records, family, slots)


def _unnamed_slots(reading: Reading) -> dict[int, Slot]:
    """Columns whose names hold no time are times in their order."""
    table, free = reading.table, reading.free()
    columns = [
        at
        for at in free
        if not not_sites.is_total(table.names[at]) and not time_columns.CONDITIONS.fullmatch(table.names[at])
    ]
    if not columns:
        raise ValueError(f"{table.name} has no columns of values")
    if isinstance(reading.visits, bool) or reading.visits in (None, 1):
        return {at: Slot(str(k)) for k, at in enumerate(columns)}
    return time_columns.in_runs(table, columns, reading.visits)


def _namesakes_apart(table: Table, names: list[str], values: Floats) -> list[str]:
    """Number the few rows that share a name. If many do, or one is a copy, they are not different sites."""
    counts = Counter(names)
    shared = [name for name, count in counts.items() if count > 1]
    if not shared or 2 * len(shared) >= len(counts):
        return names
    rows = [at for at, name in enumerate(names) if counts[name] > 1]
    copied = len({(names[at], values[:, at].tobytes()) for at in rows}) < len(rows)
    seen = Counter((names[at], time) for at in rows for time in np.flatnonzero(~np.isnan(values[:, at])))
    if copied or max(seen.values(), default=0) < 2:  # rows that never overlap are one site's history
        return names
    return _numbered(table, names, f"; {option('aggregate', 'sum')} takes them for one")


def _numbered(table: Table, names: list[str], advice: str = "") -> list[str]:
    apart = labels.numbered_apart(names)
    if changed := [new for old, new in zip(names, apart, strict=True) if old != new]:
        table.notes.append(
            f"Sites of {table.name} that share a name were numbered: {listing(changed)}{advice}."
        )
    return apart


def by_time(reading: Reading) -> Records:
    roles, table, keep = reading.roles, reading.table, reading.keep
    _take_time_and_visit(reading)
    untimed = "time" not in roles.used and "time" not in roles.declined
    if untimed and (free := reading.free()) and not_sites.holds_years(table, free[0]):
        roles.used["time"] = free[0]
    time, times = reading.times() if "time" in roles.used else (np.arange(len(keep)), np.arange(len(keep)))
    free = reading.free()
    names = [labels.canonical(table.names[at]) if table.headed else str(k) for k, at in enumerate(free)]
    name_of = dict(zip(free, _numbered(table, names), strict=True))
    if reading.sites is None:
        unlike = set(not_sites.unlike_values(table, free))
        columns = [at for at in free if at not in unlike]
        if unlike:
            left_out = listing(table.names[at] or at + 1 for at in sorted(unlike))
            table.notes.append(f"Not taken for sites: {left_out}; {option('sites')} chooses the columns.")
    else:
        column_of = {name: at for at, name in name_of.items()} if table.headed else {}
        columns = [
            column_of[name] if name in column_of else table.find(name, "sites") for name in reading.sites
        ]
        columns = list(dict.fromkeys(columns))
    if not columns:
        raise ValueError(f"{table.name} has no columns of values")
    try:
        value = reading.values(columns)
    except ValueError as error:
        raise ValueError(
            f"{error}. Each column was taken for a site: leave one out with {option('exclude', ['NAME'])}, "
            f"or for long form say {option('columns', {'id': 'NAME', 'value': 'NAME'})}"
        ) from None
    group, groups = labels.coded(reading.filled("group"))
    site = (group * len(columns) + np.arange(len(columns))[:, None]).ravel()
    sites = [(label, name_of.get(at, table.names[at])) for label in groups for at in columns]
    records = Records(np.tile(keep, len(columns)), site, np.tile(time, len(columns)), value, sites, times)
    if (visit := _visit_numbers(reading)) is not None:
        records.visit = np.tile(visit, len(columns))
    records.invented_ids = not table.headed
    roles.ignored |= set(columns)
    return _with_covariates(reading, records)


def _with_covariates(
    reading: Reading, records: Records, family: Family | None = None, slots: dict[int, Slot] | None = None
) -> Records:
    """Add the columns that are left: those of the same times or visits as ``family``, and the rest."""
    table, allowance, slots = reading.table, Allowance(reading.table), slots or {}
    reading.roles.ignored |= set(slots)
    if visits := [slot.visit for slot in slots.values() if slot.visit is not None]:
        records.visit = np.repeat(np.unique(visits, return_inverse=True)[1], len(reading.keep))
    for other in reading.families():
        if family and (columns := time_columns.beside(other, family, slots)):
            reading.roles.ignored |= set(other.numbers)
            read = {
                at: other_columns.read_column(table, at, allowance) for at in set(columns) if at is not None
            }
            parts = [None if at is None else read[at] for at in columns]
            records.by_record[other.stem] = _stacked(parts, reading.keep)
    records.by_row = other_columns.by_name(table, reading.taken - reading.filters, allowance)
    if slots:
        span = f"{table.title(min(slots))} to {table.title(max(slots))}"
        table.notes.append(f"The values of {table.name} are in {counted(len(slots), 'column')}, {span}.")
    return records


def _stacked(parts: list[np.ndarray | None], keep: Ints) -> np.ndarray:
    """Columns one after the other, with gaps for those that are absent. If any is text, all are."""
    columns = [np.full(len(keep), np.nan) if part is None else part[keep] for part in parts]
    if any(column.dtype.kind == "U" for column in columns):
        columns = [np.array(list(map(cell_text, column.tolist()))) for column in columns]
    return np.concatenate(columns)
