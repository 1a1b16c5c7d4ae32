"""Reading times: years, plain numbers, and dates in their usual spellings."""

from __future__ import annotations

import datetime
import itertools
import re
from collections.abc import Callable, Sequence

import numpy as np

from metapop._core import checks
from metapop._core.wording import either

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"(?:T|\s+)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[AP]M)?\s*(?:Z|UTC|[-+]\d\d:?(?:\d\d)?)?$", re.I
)
_NUMBER = re.compile(r"-?\d{1,15}(?:[.,]\d+)?")
#: A season that spans the new year, such as 2001/02.
SPAN = re.compile(r"((?:1[6-9]|20)\d\d)[/–-](\d\d|\d{4})")
_SPREADSHEET_ZERO = np.datetime64("1899-12-30")


def _parts(label: str) -> list[str]:
    day = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _CLOCK.sub("", label[:100]))
    return re.findall(r"\d{1,8}|[^\W\d_]+", day)


def _month(word: str) -> int | None:
    names = enumerate(_MONTHS.split(), start=1)
    return next((at for at, name in names if len(word) >= 3 and name.startswith(word.lower())), None)


def _full_year(short: int) -> int:
    """As POSIX reads %y."""
    return short + (2000 if short < 69 else 1900)


def full_years(short: list[str]) -> dict[str, str]:
    """Years of two digits as one run, which ends before their longest gap: 98, 99, 00 are 1998 to 2000."""
    ordered = sorted(map(int, short))
    last = ordered[int(np.argmax(np.diff([*ordered, ordered[0] + 100])))]
    return {year: str(_full_year(last) - (last - int(year)) % 100) for year in short}


def _date(label: str, order: str) -> datetime.date | None:
    """``order`` decides only what the label leaves open."""
    parts = _parts(label)
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) == 2 and 4 in map(len, parts):  # a month of a year
        year, month = sorted(parts, key=lambda part: not (part.isdigit() and len(part) == 4))
        parts = [year, month, "1"]
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif not parts[0].isdigit():
        order = "mdy"
    elif not parts[1].isdigit() and order != "ymd":
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        full = int(year) if len(year) == 4 else _full_year(int(year))
        found = datetime.date(full, _month(month) or int(month), int(day))
    except ValueError:
        return None
    return found if len(year) in (2, 4) else None


def is_date(label: str) -> bool:
    return not _NUMBER.fullmatch(label) and bool(_date(label, "dmy") or _date(label, "mdy"))


def parse_times(
    labels: Sequence[str], order: str | None, dated: bool, error: Callable[[str, str], ValueError]
) -> np.ndarray:
    """Numbers, or ``datetime64[D]``.

    ``dated`` says that the column is called a date, so that 20110510 and spreadsheets' day numbers are
    dates too. ``error`` takes a label and a cause, and says where the label stands.
    """
    spans = [span for label in labels if (span := SPAN.fullmatch(label))]
    if len(spans) == len(labels) > 1 and all(str(int(span[1]) + 1).endswith(span[2]) for span in spans):
        return np.array([int(span[1]) for span in spans], dtype=np.int64)
    if all(map(_NUMBER.fullmatch, labels)):
        values = np.array([float(label.replace(",", ".")) for label in labels])
        if dated and ((values > 10_000) & (values < 80_000)).all():
            return np.asarray(_SPREADSHEET_ZERO + values.astype(np.int64))
        if not (dated and all(len(label) == 8 and _date(label, "ymd") for label in labels)):
            return values.astype(np.int64) if (values == np.rint(values)).all() else values
    readings = [[_date(label, way) for label in labels] for way in ([order] if order else ["dmy", "mdy"])]
    whole = [dates for dates in readings if None not in dates]
    if not whole:
        best = min(readings, key=lambda dates: dates.count(None))
        plain = sum(bool(_NUMBER.fullmatch(label)) for label in labels) * 2 >= len(labels)
        label = next(itertools.filterfalse(_NUMBER.fullmatch, labels)) if plain else labels[best.index(None)]
        kind = "in the same order as the others" if is_date(label) and not plain else "like the others"
        raise error(label, f"{checks.brief(label)} is not a year, a number or a date {kind}")
    if whole[0] != whole[-1]:
        label = next(label for label, a, b in zip(labels, *whole, strict=True) if a != b)
        advice = either("date_order", "dmy", "mdy")
        raise error(label, f"{label!r} could have the day or the month first: say {advice}")
    return np.array(whole[0], dtype="datetime64[D]")


def decimal_years(dates: np.ndarray) -> np.ndarray:
    years = dates.astype("datetime64[Y]")
    start, end = years.astype("datetime64[D]"), (years + 1).astype("datetime64[D]")
    return np.asarray(1970 + years.astype(np.int64) + (dates - start) / (end - start))


def day_of_year(dates: np.ndarray) -> np.ndarray:
    """1 for 1 January."""
    return np.asarray((dates - dates.astype("datetime64[Y]")).astype(np.float64) + 1)
