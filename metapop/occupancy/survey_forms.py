"""Surveys in their several forms, and `gather`, which matches them to a landscape by ID."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, memory
from metapop._core.aliases import Frame
from metapop._core.checks import Floats, Ints
from metapop._core.wording import option
from metapop.habitat import labels
from metapop.habitat.labels import as_text, distinct_text, locate
from metapop.habitat.patches import Patches, has_invented_ids
from metapop.occupancy.surveys import Surveys, gaps

_USUAL = {
    "site": ("patch", "patchid", "id", "site", "siteid"),
    "time": ("year", "time", "census", "survey", "date"),
    "value": ("occupied", "occupancy", "present", "presence", "count", "abundance", "value"),
}
_ROLES = {"patch": "site", "id": "site", "year": "time", "occupied": "value"}


class Series(Protocol):
    """The result of `read_series`, or anything like it."""

    @property
    def values(self) -> ArrayLike: ...
    @property
    def times(self) -> ArrayLike: ...
    @property
    def ids(self) -> ArrayLike: ...


#: What ``surveys`` may be.
SurveysLike = ArrayLike | Mapping[str, ArrayLike] | Frame | Series


def numbers(column: Any) -> Any:  # noqa: ANN401
    """A pandas column or frame with its missing values as NaN; anything else as it is."""
    if hasattr(column, "isna") and hasattr(column, "to_numpy"):
        return np.where(np.asarray(column.isna()), np.nan, column.to_numpy(dtype=object))
    return column


def decimal_years(name: str, times: ArrayLike) -> Floats:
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


class _Grid(NamedTuple):
    """Surveys in their own order, before they are matched to a landscape."""

    visits: ArrayLike  # [time,] patch[, visit]
    times: ArrayLike | None
    ids: object
    covariates: Mapping[str, ArrayLike]


def gather(
    surveys: SurveysLike,
    land: Patches | None,
    years: ArrayLike | None = None,
    columns: Mapping[str, str] | None = None,
    *,
    covariates: Collection[str] = (),
    repeats: bool = False,
) -> Surveys:
    """Put any accepted form of surveys in the order of the landscape, or with none in their own.

    A count above 0 means occupied. Of the other columns, those named in ``covariates`` are kept. With
    ``repeats``, a long table's rows for one patch and time are visits.
    """
    grid = _as_grid(surveys, land, years, columns, covariates, repeats)
    if years is not None and grid.times is not years:
        raise ValueError("years dates the rows of an array, but these surveys carry their own times")
    visits = checks.array("surveys", grid.visits, ndim=(1, 2, 3), minimum=0, gaps=True)
    visits = visits if visits.ndim == 3 else np.atleast_2d(visits)[:, :, None]
    count, width = visits.shape[:2]
    times = np.arange(count, dtype=np.float64) if grid.times is None else decimal_years("years", grid.times)
    if grid.ids is None and land is not None and width != len(land):
        raise ValueError(
            f"surveys must be years × patches, or years × patches × visits, with a column for each of the "
            f"{len(land):,} patches, got shape {np.shape(grid.visits)}"
        )
    if len(times) != count or len(np.unique(times)) < len(times):
        raise ValueError(
            f"years must hold a different time for each of the {count:,} surveys, "
            f"got {checks.brief(times.tolist())}"
        )
    ids = np.arange(width) if grid.ids is None else distinct_text(grid.ids, width, "the surveys' patch IDs")
    patches = ids if land is None else land.ids
    at = np.arange(width) if grid.ids is None or land is None else _matched(surveys, ids, land)
    _require(count * visits.shape[2], len(patches))
    order = np.argsort(times)
    order = order[~np.isnan(visits[order][:, at >= 0]).all(axis=(1, 2))]
    if not len(order):
        raise ValueError("surveys must hold at least one visit to a patch of the landscape, got none")

    def placed(values: np.ndarray) -> np.ndarray:
        found = gaps((len(order), len(patches), *values.shape[2:]), values)
        found[:, at[at >= 0]] = values[order][:, at >= 0]
        return found

    kept = {}
    for name, given in grid.covariates.items():
        column = checks.numbers_or_text(f"the covariate {name!r}", given)
        if column.shape not in (visits.shape, visits.shape[:2]):
            raise ValueError(f"the covariate {name!r} must have the surveys' shape, got {column.shape}")
        kept[name] = placed(column)
    seen = np.sign(placed(visits))
    return Surveys(
        values=np.fmax.reduce(seen, axis=2),
        times=times[order],
        ids=patches,
        unknown_ids=ids[at < 0].astype(str) if (at < 0).any() else np.array([], dtype=str),
        visits=seen if seen.shape[2] > 1 else None,
        covariates=kept,
    )


def column_names(surveys: object) -> list[str]:
    """The columns that these surveys offer as covariates."""
    names = surveys if isinstance(surveys, Mapping) else getattr(surveys, "covariates", None)
    return [
        name
        for name in (getattr(surveys, "columns", ()) if names is None else names)
        if isinstance(name, str)
    ]


def _as_grid(
    surveys: Any,  # noqa: ANN401
    land: Patches | None,
    years: ArrayLike | None,
    columns: Mapping[str, str] | None,
    covariates: Collection[str],
    repeats: bool,
) -> _Grid:
    frame = hasattr(surveys, "columns") and hasattr(surveys, "index")
    wanted = [name for name in column_names(surveys) if name in covariates]
    if isinstance(surveys, Mapping) or (frame and _is_long(surveys, land, columns)):
        return _from_long(surveys, columns, wanted, repeats)
    if columns is not None:
        raise ValueError("columns names the columns of a long table, but surveys is not a table")
    if frame:
        return _Grid(numbers(surveys), surveys.index if years is None else years, surveys.columns, {})
    if all(hasattr(surveys, part) for part in ("values", "times", "ids")):
        visits = getattr(surveys, "visits", None)
        kept = {name: surveys.covariates[name] for name in wanted}
        return _Grid(surveys.values if visits is None else visits, surveys.times, surveys.ids, kept)
    return _Grid(surveys, years, None, {})


def _matched(surveys: object, ids: np.ndarray, land: Patches) -> Ints:
    """Each surveyed patch's place in the landscape, or −1."""
    at, invented = locate(ids, land.ids), getattr(surveys, "invented_ids", None)
    if invented is None:  # a table in memory may well have been made from the landscape's own numbers
        invented = has_invented_ids(land) and bool((at >= 0).all())
    positional = land.ids.dtype.kind != "U" and np.array_equal(land.ids, np.arange(len(land)))
    unnamed = has_invented_ids(land) or (invented and positional)
    labels.refuse_invented_join("the surveys", invented, "the patches", unnamed, prefixes=("survey", ""))
    if getattr(surveys, "invented_ids", False) and len(ids) == len(land):
        # By position, since a raster's numbers start at 1 and a table's at 0.
        numbered = as_text(land.ids)
        return np.lexsort((numbered, np.char.str_len(numbered)))
    labels.refuse_namesakes(ids, land.ids)
    if len(ids) and (at < 0).all():
        raise ValueError(
            f"none of the surveys' patch IDs, such as {checks.brief(ids[0])}, is in the landscape, whose "
            f"IDs are like {checks.brief(land.ids[0])}"
        )
    return at


def _require(times: int, patches: int) -> None:
    memory.require(48 * times * patches, f"{times:,} surveys of {patches:,} patches", "give times as years")


def _plain(name: object) -> str:
    return re.sub(r"[\W_]", "", str(name)).lower()


def _is_long(frame: Frame, land: Patches | None, columns: object) -> bool:
    if columns is not None or any(_plain(name) in _USUAL["site"] + _USUAL["time"] for name in frame.columns):
        return True
    return land is not None and not (locate(frame.columns, land.ids) >= 0).any()


def _roles(headers: list[str], columns: Mapping[str, str] | None, covariates: list[str]) -> dict[str, str]:
    """The header of a long table's column for each role."""
    chosen = {}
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
            found = [header for header in left if _plain(header) in usual]
            if role == "value" and len(spare := [h for h in left if h not in covariates]) == 1:
                found = spare
            if len(found) != 1:
                raise ValueError(
                    f"cannot tell which of the surveys' columns {checks.brief(found or headers)} is "
                    f"{usual[0]!r}: name it, as in {example}"
                )
            chosen[role] = found[0]
    return chosen


def _from_long(
    table: Mapping[str, ArrayLike], columns: Mapping[str, str] | None, covariates: list[str], repeats: bool
) -> _Grid:
    chosen = _roles(list(table.keys()), columns, covariates)
    site, time, value = (f"the column {checks.brief(chosen[role])}" for role in _USUAL)
    ids, where = np.unique(as_text(table[chosen["site"]], site), return_inverse=True)
    times, when = np.unique(decimal_years(time, table[chosen["time"]]), return_inverse=True)
    seen = checks.array(value, numbers(table[chosen["value"]]), ndim=1, minimum=0, gaps=True)
    if not len(where) == len(when) == len(seen):
        raise ValueError(f"the surveys' columns differ in length: {len(where)}, {len(when)} and {len(seen)}")
    cells = when * len(ids) + where
    order, visit = np.argsort(cells, kind="stable"), np.empty(len(cells), np.int64)
    visit[order] = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
    most = int(visit.max(initial=0)) + 1
    if most > 1 and not repeats:
        row = visit.argmax()
        raise ValueError(
            f"surveys has {most} rows for patch {checks.brief(ids[where[row]])} in {times[when[row]]:g}: "
            f"combine them into one, or give {option('detection', 'fit')} if they are repeat visits"
        )
    _require(len(times) * most, len(ids))

    def on_grid(name: str, column: np.ndarray) -> np.ndarray:
        if column.shape != seen.shape:
            raise ValueError(f"the column {name!r} must have {len(seen):,} rows, got shape {column.shape}")
        found = gaps((len(times), len(ids), most), column)
        found[when, where, visit] = column
        return found

    kept = {
        name: on_grid(name, checks.numbers_or_text(f"the column {name!r}", numbers(table[name])))
        for name in covariates
        if name != chosen["time"] or _plain(name) not in ("year", "time")  # those two are always known
    }
    return _Grid(on_grid(value, seen), times, ids, kept)
