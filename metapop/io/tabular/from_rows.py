"""From rows of cells to a table: titles, the header, R's row names, blank and ragged rows."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from metapop._core.parallel import pool
from metapop._core.wording import counted, option
from metapop.io import limits
from metapop.io.tabular import headers
from metapop.io.tabular.numeric import is_number, numbers
from metapop.io.tabular.table import Column, Layout, PackedText, Table, cell_text, without_dbase_type
from metapop.io.tabular.text import WHITESPACE
from metapop.io.tabular.time_columns import YEAR

Row = list[str]
_HEAD = 200  # rows in which the header is looked for
_REMARK = re.compile(r"\s*(#( |#|$)|```|sep=.?$)")
TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.I)


def _width(row: Row) -> int:
    """Cells up to the last that holds something."""
    return next((at for at in range(len(row), 0, -1) if row[at - 1]), 0)


def _filled(row: Row) -> int:
    return len(row) - row.count("")


def _header_row(head: list[Row]) -> int:
    """The row with most familiar names above the data; failing that, the first as wide as the data."""
    used = [at for at, row in enumerate(head) if any(row)]
    usual = Counter(_filled(head[at]) for at in reversed(used)).most_common(1)[0][0]
    best, most = None, 1
    for at in used[:60]:
        count = sum(map(is_number, head[at][:200]))
        known = len({role for cell in head[at][:200] if (role := headers.role_of(cell))})
        if known > most and (best is None or not count):
            best, most = at, known
        if count >= 2 and _filled(head[at]) >= usual:
            break
    if best is not None:
        return best
    wide = (at for at in used if _filled(head[at]) >= max(min(usual, 2), usual - 1))
    return next((at for at in wide if not _REMARK.match(head[at][0])), used[0])


def _first_data_row(head: list[Row]) -> int:
    """Without a header, only remarks and lone words above wider rows are passed over."""
    wide = any(_filled(row) > 1 for row in head)
    for at, row in enumerate(head):
        lone = wide and _filled(row) == 1 and row[0] and not is_number(row[0]) and row[0].upper() != "NA"
        if any(row) and not lone and not _REMARK.match(row[0]):
            return at
    return len(head)


def _has_row_names(names: Row, body: list[Row], separator: str | None) -> bool:
    """R writes no name over its row names. An unquoted decimal comma gives one cell more too."""
    if not body or any(len(row) != len(names) + 1 for row in body) or not any(row[-1] for row in body):
        return False
    return separator != "," or not all(map(_has_split_number, body))


def _has_split_number(row: Row) -> bool:
    return any(a.lstrip("-").isdigit() and b.isdigit() for a, b in itertools.pairwise(row[1:]))


def _is_units(row: Row, below: Row) -> bool:
    """A row of data may have units too: after its numbers, or in a column that has them in the next row."""
    if any(is_number(cell) or re.match(r"[-+−]?[.,]?\d", cell) for cell in row[1:]) or is_number(row[0]):
        return False
    if any(_is_unit(cell) and cell == under for cell, under in zip(row, below, strict=False)):
        return False
    if not row[0] and not any(cell.strip("-–") for cell in row):
        return True
    others = [cell for cell in row if cell.strip("-–") and not _is_unit(cell)]
    return any(map(_is_unit, row[1:])) and len(others) <= 1 and "NA" not in others


def _is_unit(cell: str) -> bool:
    named = headers.describe(f"_ {cell}").unit and len(cell.split()) < 3
    return bool(named or re.fullmatch(r"[(\[].*[)\]]", cell))


def _untyped(row: Row) -> Row:
    """A row without dBase's type codes, if every cell has one."""
    if not any(row) or any(cell and without_dbase_type(cell) == cell for cell in row):
        return row
    return list(map(without_dbase_type, row))


def _seasons_over_visits(upper: Row, lower: Row | None = None) -> Row | None:
    """One header from two rows whose first cell is merged, and in which each year spans its visits."""
    years = list(filter(YEAR.fullmatch, upper))
    if (
        not lower
        or not upper
        or not upper[0]
        or upper[0] != lower[0]
        or not 0 < 2 * len(set(years)) <= len(years)
    ):
        return None
    if any(map(YEAR.fullmatch, lower)):
        return None
    pairs = zip(upper, lower, strict=False)
    return [f"{a}_{'v' if b.isdecimal() else ''}{b}" if YEAR.fullmatch(a) and b else b or a for a, b in pairs]


def _with_unit(file: str, name: str, written: str) -> str:
    own, unit = headers.describe(name).unit, headers.describe(f"_ {written}").unit
    if own and unit and own != unit:
        raise ValueError(f"{file}: column {name!r} is in {own}, but the row below its name says {unit}")
    return f"{name} ({written})" if unit and not own else name


def build(
    name: str,
    rows: Iterator[list[Any]],
    layout: Layout,
    notes: list[str],
    *,
    separator: str | None = None,
    ragged: bool = False,
    skip: int = 0,
    cut_short: bool = False,
    quoted: bool = False,
    bare: Callable[[Row], bool] | None = None,
) -> Table:
    """``separator`` is None for a workbook, whose cells have types.

    ``cut_short`` says that the file lacks its last line end, and ``quoted`` that it starts with a quote.
    ``bare`` tells from the first row that there is no header. ``ragged`` lets rows differ in length, and
    ``skip`` passes over the first ones.
    """
    given = layout.header if type(layout.header) is int else 0
    raw = list(itertools.islice(rows, min(given + skip, limits.ROWS) + _HEAD))
    raw[:skip] = [[] for _ in raw[:skip]]
    limits.enforce(max(map(len, raw), default=0), limits.COLUMNS, name, "columns")
    head = [[cell_text(cell) for cell in row] for row in raw]
    head = [_untyped(row) for row in head]
    if not any(map(any, head)):
        raise ValueError(f"{name} is empty")
    if given and (given > len(head) or not any(head[given - 1])):
        raise ValueError(f"{name} has nothing in row {given}, which {option('header')} names")
    start = top = _first_data_row(head)
    headed = bool(layout.header) and not (bare and not given and top < len(head) and bare(head[top]))
    names: Row = []
    if headed:
        top = given - 1 if given else _header_row(head)
        names, start = list(head[top]), top + 1
        for upper in (top, top - 1):
            if not given and upper >= 0 and (joined := _seasons_over_visits(*head[upper : upper + 2])):
                names, top, start = joined, upper, upper + 2
                break
        if names[0] == "#" and separator == WHITESPACE:
            del names[0]
        names[0] = names[0].removeprefix("# ")
        body = [row for row in head[start:] if any(row) and not _REMARK.match(row[0])]
        if _has_row_names(names, body, None if quoted else separator):
            names.insert(0, "")
        if len(body) > 1 and body[0] is head[start] and _is_units(body[0], body[1]):
            below = zip(names, body[0] + [""] * len(names), strict=False)
            names = [_with_unit(name, label, unit.strip("()[]")) for label, unit in below]
            start += 1
            if any(cell.strip("-–") for cell in body[0]):
                notes.append(f"Row {start} of {name} was read as the units of its columns.")
    if skipped := sum(map(any, head[:top])):
        notes.append(f"Passed over {counted(skipped, 'row')} above the table in {name}.")
    width = len(names) if headed else max(map(_width, head[start:]), default=0)
    table = Table(name, names, [], np.empty(0, np.int64), layout, notes, separator, headed=headed)
    _fill(table, itertools.chain(raw[start:], rows), start + 1, width, ragged, cut_short)
    return table


def _fill(table: Table, rows: Iterator[list[Any]], number: int, width: int, ragged: bool, cut: bool) -> None:
    typed = table.separator is None
    blocks: list[tuple[int, list[Any]]] = []
    places, last, short = [], [], False
    while block := list(itertools.islice(rows, max(16, 20_000 // (width + 1)))):
        filled = [any(map(cell_text, row)) if typed else bool("".join(row).strip()) for row in block]
        if set(map(len, block)) != {width} or not all(filled):
            for at, row in enumerate(block):
                if not filled[at] or (len(row) != width and _REMARK.match(str(row[0]))):
                    filled[at] = False
                    continue
                used = _width([cell_text(cell) for cell in row]) if len(row) > width else len(row)
                short = len(row) < max(_width(table.names), 0 if table.headed else width)
                if ragged:
                    limits.enforce(width := max(width, used), limits.COLUMNS, table.name, "columns")
                elif used > width or (short and table.separator == WHITESPACE):
                    raise _ragged(table, number + at, used, width)
        else:
            short = False
        kept = np.flatnonzero(filled)
        places.append(number + kept)
        number += len(block)
        if block := list(itertools.compress(block, filled)):
            columns = itertools.islice(itertools.zip_longest(*block, fillvalue=""), width)
            blocks.append((len(block), list(columns if typed else map("\0".join, columns))))
            last = block[-1]
        pool.tick()
    if not blocks:
        raise ValueError(f"{table.name} has no rows of data{' below its header' if table.headed else ''}")
    table.rows = np.concatenate(places)
    if short and cut:
        raise table.error(-1, None, f"the file ends after {len(last)} of {width} cells, so it is truncated")
    table.names += [""] * (width - len(table.names))
    table.columns = [_column(blocks, at, typed) for at in range(width)]
    while len(table.names) > 1 and not table.names[-1] and not any(table.text(len(table.names) - 1)):
        del table.names[-1], table.columns[-1]
    if table.headed:
        _drop_totals(table, [cell_text(cell) for cell in last[: len(table.names)]])


def _column(blocks: list[tuple[int, list[Any]]], at: int, typed: bool) -> Column:
    if typed:
        return [cell for size, block in blocks for cell in (block[at] if at < len(block) else [""] * size)]
    return PackedText([block[at] if at < len(block) else "\0" * (size - 1) for size, block in blocks])


def _ragged(table: Table, number: int, cells: int, width: int) -> ValueError:
    if table.separator == WHITESPACE:
        advice = "with spaces between cells, write NA in a gap and quote text that holds a space"
    else:
        advice = f"quote any cell that holds {table.separator!r}"
    other = "the header has" if table.headed else "other rows have"
    return ValueError(
        f"{table.name}, row {number}: it has {counted(cells, 'cell')} where {other} {width}; {advice}, "
        f"or give {option('separator')} or the header's row with {option('header')}"
    )


def _drop_totals(table: Table, last: Row) -> None:
    """Leave out a last row that is labelled as a total and is one."""
    if len(table) < 2 or not any(map(TOTAL.fullmatch, last)):
        return
    for column in (at for at, cell in enumerate(last) if is_number(cell)):
        try:
            values = numbers(table, column)
        except ValueError:
            continue
        if np.isclose(np.nansum(values[:-1]), values[-1], rtol=5e-3):
            table.notes.append(f"Row {table.rows[-1]} of {table.name} holds totals, and was left out.")
            table.rows = table.rows[:-1]
            return
