"""Reading numbers as people write them: decimal commas, thousands, gaps, degrees and minutes."""

from __future__ import annotations

import contextlib
import dataclasses
import re
import unicodedata
import warnings
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from metapop._core import checks
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.wording import counted, either, option
from metapop.habitat import units
from metapop.habitat.labels import canonical
from metapop.io.tabular.table import PackedText, Table, cell_text

NOT_AVAILABLE = {
    "",
    "na",
    "n/a",
    "n.a.",
    "n.a",
    "#n/a",
    "#na",
    "<na>",
    "nan",
    "-nan",
    "null",
    "<null>",
    "\\n",
}
_NO_DATA = {"none", "nil", "nd", "n.d.", "n/d", "nodata", "no data", "missing", "unknown"}
MISSING = frozenset(NOT_AVAILABLE | _NO_DATA | {"-", "--", "---", "–", "—", ".", "?"})
WORDS = dict.fromkeys(("true", "t", "yes", "y", "present", "occupied"), "1")
WORDS |= dict.fromkeys(("false", "f", "no", "n", "absent", "empty", "unoccupied"), "0")
_GAP_CODES = (-999, -9999, -99999)
#: Codes that could also be real values, so that they only get a warning.
_SUSPECT_CODES = (99, 999, 9999, 99999, 999999, 999.9, 99.9, -1, -9, -99, -99.9, -999.9)
_WITH_UNIT = re.compile(r"([-+]?[\d.,][\d.,'’ ]*?(?:[eE][-+]?\d+)?)\s*([^\W\d].{0,20})")


def _grammar(point: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:{grouped}|\d+)(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][-+]?\d+)?")


_GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW])?\s*([-+])?{_PART}\s*(?:(?:°|o|d|deg|\s|[-:](?=\d))\s*"
    rf"(?:{_PART}\s*(?:(?:['’′`\s]|[-:](?=\d)|m|min)\s*"
    rf"""(?:{_PART}\s*(?:"|”|''|′′|’’|(?-i:s)|sec)?)?)?)?)?\s*([NSEW])?""",
    re.I,
)


def _tidy(cell: str) -> str:
    cell = cell.strip()
    return (
        cell
        if cell.isascii()
        else unicodedata.normalize("NFKC", canonical(cell).replace("´", "'")).replace("−", "-")
    )


def is_number(cell: str) -> bool:
    return len(cell) < 100 and any(grammar.fullmatch(_tidy(cell)) for grammar in _GRAMMAR.values())


def _decimal_evidence(cells: Iterable[Any]) -> dict[str, int]:
    """The first cell that can only have a decimal point, the first with a comma, and the first in doubt."""
    found: dict[str, int] = {}
    for at, cell in enumerate(cells):
        if isinstance(cell, str) and ("," in cell or "." in cell) and len(cell) < 100:
            fits = [mark for mark, grammar in _GRAMMAR.items() if grammar.fullmatch(_tidy(cell))]
            if fits:
                found.setdefault(fits[0] if len(fits) == 1 else "?", at)
            if "." in found or "," in found:
                break
    return found


def _decimal_mark(table: Table, column: int, cells: Sequence[str]) -> str:
    """The column's own cells decide; failing that, the rest of the table; failing that, the user."""
    if table.layout.decimal:
        return table.layout.decimal
    joined = "".join(cells)
    if "," not in joined and ("." not in joined or table.separator == ","):
        return "."
    own = _decimal_evidence(cells)
    if "?" not in own or len(own) > 1:
        return "," if "," in own else "."
    if table.marks is None:
        samples = map(table.sample, range(min(len(table.names), 500)))
        table.marks = {mark for sample in samples for mark in _decimal_evidence(sample)} - {"?"}
    others = set(table.marks)
    doubt = cells[own["?"]].strip()
    if "," in joined and len(others) == 1 and "." not in joined:
        return others.pop()
    if "," not in joined and "," not in others and (others or table.separator != ";"):
        return "."
    cause = f"{doubt!r} could be {doubt.replace(',', '.')} or {doubt.replace(',', '').replace('.', '')}"
    raise table.error(own["?"], column, f"{cause}: give the decimal mark with {either('decimal', '.', ',')}")


def _from_text(table: Table, column: int, cells: Sequence[str], words: bool) -> Floats:
    mark = _decimal_mark(table, column, cells)
    gaps = MISSING | table.layout.missing_words
    quick = {spelling: "nan" for word in gaps for spelling in (word, word.upper())}
    values, grammar, to_plain = np.empty(len(cells)), _GRAMMAR[mark], _TO_PLAIN[mark]
    for span in pool.spans(len(cells), 20_000):
        pool.tick()
        joined = "\0".join(cells[span])
        if "_" not in joined and ("." if mark == "," else ",") not in joined:
            plain = joined.replace(",", ".").split("\0") if mark == "," else cells[span]
            with contextlib.suppress(ValueError):
                values[span] = list(map(float, map(quick.get, cells[span], plain)))
                continue
        known = dict.fromkeys(cells[span], np.nan)
        for cell in known:
            tidy = _tidy(cell)
            if words:
                tidy = WORDS.get(tidy.lower(), tidy)
            if tidy.lower() in gaps:
                continue
            if len(tidy) < 400 and (grammar.fullmatch(tidy) or re.fullmatch(r"[-+]?inf(inity)?", tidy, re.I)):
                known[cell] = float(tidy.translate(to_plain))
                continue
            cause = f"{checks.brief(cell.strip())} is not a number"
            if is_number(tidy):
                cause += f" with the decimal mark {mark!r}, which the column has otherwise"
            elif len(tidy) <= 40 and not _WITH_UNIT.fullmatch(tidy):
                cause += f"; if it marks a gap, say so with {option('missing', cell.strip())}"
            raise table.error(cells.index(cell), column, cause)
        values[span] = list(map(known.__getitem__, cells[span]))
    return values


def numbers(table: Table, column: int, *, words: bool = False, finite: bool = True) -> Floats:
    """A column as numbers, with NaN in its gaps. ``words`` reads yes and no, and the like, as 1 and 0."""
    cells = table.cells(column)
    if isinstance(cells, np.ndarray):
        values = cells.astype(np.float64)
    elif isinstance(table.columns[column], PackedText):
        values = _from_text(table, column, cells, words)
    else:
        typed = [isinstance(cell, Real) and (words or not isinstance(cell, bool)) for cell in cells]
        texts = ["" if real else cell_text(cell) for cell, real in zip(cells, typed, strict=True)]
        values = _from_text(table, column, texts, words)
        values[typed] = [cell for cell, real in zip(cells, typed, strict=True) if real]
    for word in filter(is_number, table.layout.missing_words):
        with contextlib.suppress(ValueError):
            values[values == float(word)] = np.nan
    if finite and np.isinf(values).any():
        at = int(np.argmax(np.isinf(values)))
        raise table.error(at, column, f"{checks.brief(cell_text(cells[at]))} is not a finite number")
    return values


def measures(table: Table, column: int, *, unit: str | None = None, finite: bool = True) -> Floats:
    """As `numbers`, but cells may spell a unit, as ``2 ha`` does. ``table.cell_units`` then has the result's.

    ``unit`` is the header's. Without it, all are converted to the first unit of their kind in the table.
    """
    try:
        return numbers(table, column, finite=finite)
    except ValueError:
        first = next(
            (cell for cell in map(cell_text, table.sample(column)) if cell.lower() not in MISSING), "0"
        )
        if not first.lstrip("-+−")[:1].isdigit() and first[:1] not in ".,":  # plain text is not worth a scan
            raise
        cells = table.text(column)
        split = {cell: _split_unit(cell) for cell in dict.fromkeys(cells)}
        if not (spelled := list(dict.fromkeys(name for _, name in split.values() if name))):
            raise
    kind = units.LENGTHS if spelled[0] in units.LENGTHS else units.AREAS
    target = next(name for name in (unit, *table.cell_units.values(), spelled[0]) if name in kind)
    bare = unit if unit in kind else spelled[0] if len(spelled) == 1 else None
    for cell, (number, name) in split.items():
        if (name or bare) not in kind and is_number(number):
            cause = f"{checks.brief(cell)} lacks a unit like the {spelled[0]} of the other cells"
            raise table.error(cells.index(cell), column, cause)
    columns = list(table.columns)
    columns[column] = [split[cell][0] for cell in cells]
    values = numbers(dataclasses.replace(table, columns=columns), column, finite=finite)
    factors = {name: units.factor(name or bare or target, target) for name in (None, *spelled)}
    table.cell_units[column] = target
    if set(spelled) != {target}:
        table.notes.append(f"The cells of column {table.title(column)} were converted to {target}.")
    return values * [factors[split[cell][1]] for cell in cells]


def _split_unit(cell: str) -> tuple[str, str | None]:
    match = _WITH_UNIT.fullmatch(_tidy(cell)) if len(cell) < 100 else None
    unit = match and units.recognize(match[2])
    return (match[1], unit) if match and unit else (cell, None)


def warn_of_gap_code(table: Table, values: Floats) -> None:
    """Warn of a value such as 999 or −1 that stands far from all the others."""
    known = values[~np.isnan(values)]
    for code in {known.max(), known.min()}.intersection(_SUSPECT_CODES) if len(known) else ():
        others = known[known != code]
        far = (others >= 0).all() if code < 0 else len(others) > 2 and 3 * others.max() < code
        if len(others) and far and (abs(code) > 100 or code < 0 or len(known) - len(others) > 1):
            cells = counted(len(known) - len(others), "cell")
            note = (
                f"{table.name} has {code:g} in {cells}, while the rest run from {others.min():g} to "
                f"{others.max():g}; if it marks a gap, say so with {option('missing', f'{code:g}')}."
            )
            table.notes.append(note)
            warnings.warn(note, stacklevel=3)


def without_codes(table: Table, column: int, values: Floats) -> Floats:
    """Take −999 and −9999 for gaps where nothing else is negative."""
    coded = np.isin(values, _GAP_CODES)
    if coded.any() and not (values[~coded] < 0).any():
        table.notes.append(f"{values[coded][0]:g} in column {table.title(column)} was read as a gap.")
        return np.where(coded, np.nan, values)
    return values


def _angle(cell: str, axis: str, side: int) -> float | None:
    match = _ANGLE.fullmatch(cell) if len(cell) < 100 else None
    if match is None:
        with contextlib.suppress(ValueError):
            return None if "_" in cell else side * float(cell)
        return None
    before, sign, *parts, after = match.groups()
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts)
    letter = (before or after or "").upper()
    whole = [part.isdigit() for part in parts if part][:-1]
    if max(minutes, seconds) > 60 or not all(whole) or (before and after) or letter not in axis:
        return None
    if sign == "-" and letter in ("N", "E"):
        return None
    direction = (-1 if letter in "SW" else 1) if letter else (-side if sign == "-" else side)
    return direction * (degrees + minutes / 60 + seconds / 3600)


def degrees(table: Table, column: int, role: str, hemisphere: str | None) -> Floats:
    """Longitudes or latitudes as degrees east or north. ``hemisphere`` is the header's, if it has one."""
    axis, most, noun = ("EW", 360, "longitude") if role == "lon" else ("NS", 90, "latitude")
    cells, gaps = table.text(column), MISSING | table.layout.missing_words
    side = -1 if hemisphere == axis[1] else 1
    if side < 0 and all(cell.startswith(("-", "−")) or cell.lower() in gaps for cell in cells):
        side = 1  # the header and the signs say the same thing
    try:
        if "_" in "".join(cells):
            raise ValueError
        values = side * np.array([np.nan if cell.lower() in gaps else float(cell) for cell in cells])
    except ValueError:
        values = np.full(len(cells), np.nan)
        for at, cell in enumerate(cells):
            if cell.lower() not in gaps:
                if (angle := _angle(_tidy(cell), axis, side)) is None:
                    cause = f"{checks.brief(cell)} is not a {noun}, such as 51.017 or 51°01'01\"{axis[0]}"
                    raise table.error(at, column, cause) from None
                values[at] = angle
            if not at % 20_000:
                pool.tick()
    values[np.isin(side * values, _GAP_CODES)] = np.nan
    if (wrong := np.abs(values) > most).any():
        at = int(np.argmax(wrong))
        ways = either("columns", {"x": "NAME", "y": "NAME"}, {"lon": "NAME", "lat": "NAME"})
        cause = f"{checks.brief(cells[at])} is not a {noun}, which is within ±{most}°"
        raise table.error(at, column, f"{cause}; name planar or swapped columns with {ways}")
    return values
