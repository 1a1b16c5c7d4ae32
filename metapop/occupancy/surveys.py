"""Surveys in their several forms, matched to a landscape by ID."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from metapop._core import checks, memory
from metapop._core.checks import Floats, Ints
from metapop._core.result import Result, result

_USUAL = {
    "site": ("patch", "patchid", "id", "site", "siteid"),
    "time": ("year", "time", "census", "survey", "date"),
    "value": ("occupied", "occupancy", "present", "presence", "count", "abundance", "value"),
}
_ROLES = {"patch": "site", "id": "site", "year": "time", "occupied": "value"}


@result
class Surveys(Result):
    """Which patches were occupied when.

    Attributes
    ----------
    values : ndarray
        Survey × patch, in the landscape's order: 1, 0, or NaN where not visited.
    times : ndarray
        Increasing. Dates have become decimal years. Times at which no patch was visited are left out.
    ids : ndarray
        The landscape's IDs.
    unknown_ids : ndarray
        Surveyed patches that the landscape lacks. They are neither fitted nor counted as sources.
    """

    values: Floats
    times: Floats
    ids: np.ndarray
    unknown_ids: np.ndarray

    def to_dict(self) -> dict[str, Any]:
        """One row for each visit."""
        when, where = np.nonzero(~np.isnan(self.values))
        return {"patch": self.ids[where], "year": self.times[when], "occupied": self.values[when, where] > 0}


def as_text(ids: Any, name: str = "ids") -> np.ndarray:
    """IDs as text, so that 7, 7.0 and "7" name the same patch."""
    try:
        listed = np.asarray(ids)
    except ValueError:  # rows of unequal length
        listed = np.empty(())
    if listed.ndim != 1:
        raise ValueError(f"{name} must be a list of names, got {checks.brief(ids)}")
    if listed.dtype.kind in "Uiu":
        return listed.astype(str)
    entries = listed.tolist()
    for row, entry in enumerate(entries):
        if entry is None or type(entry).__name__ == "NAType" or entry != entry:
            raise ValueError(f"{name} has no name at position {row}")
    return np.array(
        [int(x) if isinstance(x, float) and x.is_integer() else x for x in entries], object
    ).astype(str)


def distinct_text(ids: Any, count: int, name: str = "ids") -> np.ndarray:
    """`as_text` for the names of ``count`` columns."""
    text = as_text(ids, name)
    if len(text) != count:
        raise ValueError(f"{name} must hold {count:,} names, one for each column, got {len(text):,}")
    names, uses = np.unique(text, return_counts=True)
    if (uses > 1).any():
        raise ValueError(f"{name} must be distinct, got {checks.brief(names[uses.argmax()])} more than once")
    return text


def locate(wanted: Any, among: Any) -> Ints:
    """The position of each wanted ID among the others, or −1."""
    places = {name: k for k, name in enumerate(as_text(among).tolist())}
    return np.array([places.get(name, -1) for name in as_text(wanted).tolist()], dtype=np.int64)


def numbers(column: Any) -> Any:
    """A pandas column or frame with its missing values as NaN; anything else as it is."""
    if hasattr(column, "isna") and hasattr(column, "to_numpy"):
        return np.where(np.asarray(column.isna()), np.nan, column.to_numpy(dtype=object))
    return column


def decimal_years(name: str, times: Any) -> Floats:
    try:
        dates = np.asarray(times)
    except ValueError:  # rows of unequal length
        dates = np.empty(())
    if dates.dtype.kind != "M" or dates.ndim != 1:
        return checks.array(name, numbers(times), ndim=1)
    if np.isnat(dates).any():
        raise ValueError(f"{name} has no date at position {np.isnat(dates).argmax()}")
    year = dates.astype("datetime64[Y]")
    start, end, moment = (x.astype("datetime64[s]") for x in (year, year + np.timedelta64(1, "Y"), dates))
    return 1970 + year.astype(np.int64) + (moment - start) / (end - start)


def gather(surveys: Any, patches: np.ndarray, years: Any = None, columns: Any = None) -> Surveys:
    """Put any accepted form of surveys in the order of ``patches``. A count above 0 means occupied."""
    frame = hasattr(surveys, "columns") and hasattr(surveys, "index")
    times: Any = years
    ids: Any = None
    if isinstance(surveys, Mapping) or (frame and _is_long(surveys, patches, columns)):
        values, times, ids = _from_long(surveys, columns)
    elif columns is not None:
        raise ValueError("columns names the columns of a long table, but surveys is not a table")
    elif frame:
        values, times, ids = numbers(surveys), surveys.index if years is None else years, surveys.columns
    elif all(hasattr(surveys, part) for part in ("values", "times", "ids")):
        values, times, ids = surveys.values, surveys.times, surveys.ids
    else:
        values = surveys
    if years is not None and times is not years:
        raise ValueError("years dates the rows of an array, but these surveys carry their own times")
    values = np.atleast_2d(checks.array("surveys", values, ndim=(1, 2), minimum=0, gaps=True))
    times = np.arange(len(values), dtype=np.float64) if times is None else decimal_years("years", times)
    if ids is None and values.shape[1] != len(patches):
        raise ValueError(
            f"surveys must be years × patches, with a column for each of the {len(patches):,} patches, "
            f"got shape {values.shape}"
        )
    if len(times) != len(values) or len(np.unique(times)) < len(times):
        raise ValueError(
            f"years must hold a different time for each of the {len(values):,} surveys, "
            f"got {checks.brief(times.tolist())}"
        )
    unknown = np.array([], dtype=str)
    if ids is not None:
        ids = distinct_text(ids, values.shape[1], "the surveys' patch IDs")
        at = locate(ids, patches)
        if len(ids) and len(patches) and (at < 0).all():
            raise ValueError(
                f"none of the surveys' patch IDs, such as {checks.brief(ids[0])}, is in the landscape, whose "
                f"IDs are like {checks.brief(patches[0])}"
            )
        _require(len(values), len(patches))
        unknown, given, values = ids[at < 0], values, np.full((len(values), len(patches)), np.nan)
        values[:, at[at >= 0]] = given[:, at >= 0]
    order = np.argsort(times)
    order = order[~np.isnan(values[order]).all(axis=1)]
    if not len(order):
        raise ValueError("surveys must hold at least one visit to a patch of the landscape, got none")
    return Surveys(values=np.sign(values[order]), times=times[order], ids=patches, unknown_ids=unknown)


def _require(times: int, patches: int) -> None:
    memory.require(48 * times * patches, f"{times:,} surveys of {patches:,} patches", "give times as years")


def _plain(name: Any) -> str:
    return re.sub(r"[\W_]", "", str(name)).lower()


def _is_long(frame: Any, patches: np.ndarray, columns: Any) -> bool:
    if columns is not None or any(_plain(name) in _USUAL["site"] + _USUAL["time"] for name in frame.columns):
        return True
    return not (locate(frame.columns, patches) >= 0).any()


def _from_long(table: Any, columns: Any) -> tuple[Floats, Floats, np.ndarray]:
    headers, chosen = list(table.keys()), {}
    example = "columns={'patch': ..., 'year': ..., 'occupied': ...}"
    if columns is not None and not isinstance(columns, Mapping):
        raise TypeError(f"columns must be a mapping, as in {example}, got {checks.brief(columns)}")
    for key, header in (columns or {}).items():
        role = _ROLES.get(key, key)
        if role not in _USUAL:
            raise ValueError(
                f"columns takes the keys 'patch', 'year' and 'occupied', got {checks.brief(key)}"
            )
        if header not in headers:
            hint = checks.suggestion(header, map(str, headers))
            raise ValueError(f"surveys has no column {checks.brief(header)}.{hint}")
        chosen[role] = header
    for role, usual in _USUAL.items():
        if role not in chosen:
            left = [header for header in headers if header not in chosen.values()]
            found = left if role == "value" and len(left) == 1 else [h for h in left if _plain(h) in usual]
            if len(found) != 1:
                raise ValueError(
                    f"cannot tell which of the surveys' columns {checks.brief(found or headers)} is "
                    f"{usual[0]!r}: name it, as in {example}"
                )
            chosen[role] = found[0]
    site, time, value = (f"the column {checks.brief(chosen[role])}" for role in _USUAL)
    ids, where = np.unique(as_text(table[chosen["site"]], site), return_inverse=True)
    times, when = np.unique(decimal_years(time, table[chosen["time"]]), return_inverse=True)
    seen = checks.array(value, numbers(table[chosen["value"]]), ndim=1, minimum=0, gaps=True)
    if not len(where) == len(when) == len(seen):
        raise ValueError(f"the surveys' columns differ in length: {len(where)}, {len(when)} and {len(seen)}")
    _require(len(times), len(ids))
    cells, visits = np.unique(when * len(ids) + where, return_counts=True)
    if (visits > 1).any():
        row, column = divmod(cells[visits.argmax()], len(ids))
        raise ValueError(
            f"surveys has {visits.max()} rows for patch {checks.brief(ids[column])} in {times[row]:g}: "
            "combine them into one"
        )
    values = np.full((len(times), len(ids)), np.nan)
    values[when, where] = seen
    return values, times, ids
