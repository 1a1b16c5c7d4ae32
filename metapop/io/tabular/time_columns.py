"""Sets of columns that share a name and differ by a time or a visit: ``X1961``, ``y.1``, ``2004_v2``."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from metapop._core import checks
from metapop._core.wording import counted, option
from metapop.io.tabular import dates
from metapop.io.tabular.table import Table, simplified

YEAR = re.compile(r"(1[6-9]|20)\d\d(\.\d+)?")
#: What is often recorded beside the counts.
CONDITIONS = re.compile(
    "date|jdate|julian|doy|temp|temperature|wind|rain|rainfall|precip|precipitation|weather|clouds?|effort"
    "|duration|dur|observers?|notes?|remarks?|comments?",
    re.I,
)
_TIME = re.compile("t|time|yr|year|week|day|gen|generation|census|visit", re.I)
_VISIT = re.compile("v|vis|visit|r|rep|replicate|round|s|survey|occasion", re.I)
_VALUE = re.compile(
    "|y|n|c|det|detect(ed|ions?)?|counts?|pres(ent|ence)?|occ(upied|upancy)?|abund(ance)?", re.I
)


class Slot(NamedTuple):
    """The time of a column, as text, and its visit if it has one."""

    time: str
    visit: int | None = None


@dataclass
class Family:
    """The numbers in each column's name, and the time that it spells if it is read as one time."""

    stem: str
    numbers: dict[int, tuple[str, ...]] = field(default_factory=dict)
    times: dict[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def is_timed(self) -> bool:
        """Whether the names say that they are times, as ``y.1`` and ``soil2`` do not."""
        return bool(_TIME.fullmatch(self.stem)) or all(
            YEAR.fullmatch(first) or dates.is_date(first) for first, *_ in self.numbers.values()
        )

    @property
    def is_named_as_counts(self) -> bool:
        """Whether no site would be named so, as one might be S1, N2 or 3."""
        return bool(_VALUE.fullmatch(self.stem)) and (len(self.stem) > 1 or self.stem == "y")

    @property
    def is_counts(self) -> bool:
        """Whether these are likelier to be the values than the columns beside them."""
        return bool(_VALUE.fullmatch(self.stem) or _VISIT.fullmatch(self.stem))


def _parsed(name: str) -> tuple[str, tuple[str, ...], str | None] | None:
    """A name's stem; its time, or its time and visit; and the one time that it can be read as."""
    plain = re.sub(r"^X(?=\d)", "", name)
    numbers, words = re.findall(r"\d+", plain), re.findall(r"[^\W\d_]+", plain)
    if dates.is_date(plain) or dates.SPAN.fullmatch(plain):
        return "", tuple(numbers) if len(numbers) == 2 and not words else (plain,), plain
    if match := re.fullmatch(r"(\D*?)[ _.]*(\d{1,8}(?:\.\d{1,8})?)", name if words else plain):
        return match[1], tuple(numbers), match[2]
    if len(numbers) == 1 and YEAR.fullmatch(numbers[0]):
        return "_".join(words), tuple(numbers), numbers[0]
    if len(numbers) == 2 and max(map(len, numbers)) <= 4:
        numbers.sort(key=lambda number: not YEAR.fullmatch(number))
        return "_".join(word for word in words if not _VISIT.fullmatch(word)), tuple(numbers), None
    return None


def families_of(table: Table, taken: Collection[int]) -> list[Family]:
    found: dict[tuple[str, bool], Family] = {}
    for at, name in enumerate(table.names):
        if at not in taken and len(name) < 200 and (parsed := _parsed(name)):
            stem, numbers, time = parsed
            family = found.setdefault((stem.lower(), time is None), Family(stem))
            family.numbers[at] = numbers
            if time is not None:
                family.times[at] = time
    return [family for family in found.values() if family.times or _paired(family)]


def named(families: list[Family], wanted: object) -> Family | None:
    """The family with this stem, which may be written ``y``, ``y.`` or ``y.*``."""
    fitting = [f for f in families if len(f) > 1 and f.stem and simplified(f.stem) == simplified(str(wanted))]
    return max(fitting, key=len, default=None)


def likeliest(table: Table, families: list[Family]) -> Family | None:
    """The family that holds the values. Others for the same times must be known for what they are."""
    if not families:
        return None
    best = max(families, key=lambda f: (len(f) > 1, f.is_timed or f.is_counts, len(f), f.is_timed))
    shared = set(best.numbers.values())
    rivals = [f for f in families if f is best or (len(f) > 1 and shared & set(f.numbers.values()))]
    possible = [f for f in rivals if not CONDITIONS.fullmatch(f.stem)] or rivals
    possible = [f for f in possible if f.is_counts] or possible
    if len(possible) > 1:
        first, second = (table.title(min(family.numbers)) for family in possible[:2])
        example = possible[0].stem or table.names[min(possible[0].numbers)]
        raise ValueError(
            f"{table.name} has two sets of columns for the same times, from {first} and from {second}: "
            f"choose the values, as with {option('columns', {'value': example})}"
        )
    return possible[0]


def _paired(family: Family) -> dict[int, Slot] | None:
    """Names with two numbers, if the second ones count visits. pandas renames a second 2004 to 2004.1."""
    slots = {at: Slot(time, int(rest[0]) if rest else 0) for at, (time, *rest) in family.numbers.items()}
    seen = {slot.visit for slot in slots.values()}
    return slots if seen != {0} and seen - {0} == set(range(1, len(seen - {0}) + 1)) else None


def _packed(family: Family) -> dict[int, Slot] | None:
    """Names such as det991 and det992, in which the last digit counts the visits of each season."""
    codes = list(family.times.values())
    if family.is_timed or {*map(len, codes)} not in ({2}, {3}, {5}) or not "".join(codes).isdecimal():
        return None
    seasons: dict[str, list[int]] = {}
    for code in codes:
        seasons.setdefault(code[:-1], []).append(int(code[-1]))
    counting = all(sorted(visits) == list(range(1, len(visits) + 1)) for visits in seasons.values())
    if not counting or not 1 < len(seasons) < len(codes):
        return None
    years = dates.full_years(list(seasons)) if len(codes[0]) == 3 else {season: season for season in seasons}
    return {at: Slot(years[code[:-1]], int(code[-1])) for at, code in family.times.items()}


def slots_of(table: Table, family: Family, visits: bool | int | None) -> dict[int, Slot]:
    """Each column's time and visit. ``visits`` is the reader's option."""
    paired = _paired(family)
    if paired and (visits or not family.times):
        return paired
    if visits is not False and (packed := _packed(family)):
        return packed
    first = table.title(min(family.times))
    if paired and visits is None:
        table.notes.append(
            f"{first} was read as one time; {option('visits', True)} reads a year and a visit."
        )
    if visits is True and len(family) > 1 and (not family.is_timed or _VISIT.fullmatch(family.stem)):
        even = next(size for size in (3, 2, 4, 5, len(family)) if len(family) % size == 0)
        raise ValueError(
            f"{table.name} does not say how its {len(family):,} columns from {first} fall into seasons: "
            f"give the visits in each, as with {option('visits', even)}"
        )
    if isinstance(visits, bool) or visits in (None, 1):
        return {at: Slot(time) for at, time in family.times.items()}
    ordered = sorted(
        family.times, key=lambda at: int(family.times[at]) if family.times[at].isdecimal() else at
    )
    return in_runs(table, ordered, visits)


def in_runs(table: Table, columns: list[int], visits: int) -> dict[int, Slot]:
    """Each ``visits`` columns in a row are one season. Seasons are counted from 1."""
    if len(columns) % visits:
        raise ValueError(
            f"{table.name} has {counted(len(columns), 'column')} of values from {table.title(columns[0])}, "
            f"which do not make whole seasons of {checks.brief(visits)} visits: check {option('visits')}"
        )
    return {at: Slot(str(k // visits + 1), k % visits + 1) for k, at in enumerate(columns)}


def beside(other: Family, values: Family, slots: dict[int, Slot]) -> list[int | None] | None:
    """For each column of values, the column of another family that is of its visit or of its season."""
    columns = {numbers: at for at, numbers in other.numbers.items()}
    by_visit = [columns.get(values.numbers[at]) for at in slots]
    by_season = [columns.get((slot.time,), columns.get((slot.time[-2:],))) for slot in slots.values()]
    ways = (by_visit, by_season) if None in by_season else (by_season, by_visit)
    fitting = (way for way in ways if 2 * len(set(way) - {None}) > len(other) > 1)
    return max(fitting, key=lambda way: len(set(way) - {None}), default=None) if other.stem else None
