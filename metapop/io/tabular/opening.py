"""Opening a table from wherever it is: text, a workbook, an archive or a data frame."""

from __future__ import annotations

import itertools
import re
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from metapop._core import checks, extras
from metapop._core.aliases import TableSource
from metapop._core.wording import listing, option
from metapop.io import files, foreign, limits
from metapop.io.tabular import from_rows, sheet_sizes, text
from metapop.io.tabular.numeric import is_number
from metapop.io.tabular.table import Column, Layout, Name, Table, cell_text

_OLE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"


def is_workbook(path: Path) -> bool:
    start = files.first_bytes(path)
    if start.startswith(files.ZIP):
        return bool({"[Content_Types].xml", "content.xml"} & set(files.members(path)))
    return start.startswith(_OLE)


def pick(name: str, noun: str, options: list[str], wanted: Name | None) -> str:
    """The sheet or layer of this name or position from 1, or the only one."""
    if wanted is None:
        if len(options) == 1:
            return options[0]
        if not options:
            raise ValueError(f"{name} has no {noun} that holds data")
        advice = f"choose one, as with {option(noun, options[0])}"
        raise ValueError(f"{name} has {len(options)} {noun}s, {listing(options)}: {advice}")
    for same in (lambda entry: entry == wanted, lambda entry: entry.strip().lower() == str(wanted).lower()):
        if found := list(filter(same, options)):
            return found[0]
    if str(wanted) in map(str, range(1, len(options) + 1)):
        return options[int(wanted) - 1]
    raise ValueError(
        f"{name} has no {noun} {checks.brief(wanted)}: give {option(noun)} one of {listing(options)}, "
        "or a position from 1"
    )


def read_table(source: TableSource, layout: Layout, **how: object) -> Table:
    """``how`` holds options of `from_rows.build`."""
    shape: dict[str, Any] = how
    if not files.is_path(source):
        return from_frame(source, layout)
    path = files.local(source)
    foreign.refuse(path)
    notes: list[str] = []
    if is_workbook(path):
        name, rows = _sheet(path, layout.sheet, notes)
        return from_rows.build(name, rows, layout, notes, **shape)
    if files.first_bytes(path).startswith(files.ZIP):
        inside = [name for name in files.members(path) if re.search(r"\.(csv|tsv|txt|dat)$", name, re.I)]
        with files.unpacked(path, pick(path.name, "sheet", inside, layout.sheet)) as member:
            data = files.read_bytes(member)
    elif layout.sheet is not None:
        raise ValueError(f"{path.name} is not a workbook, so {option('sheet')} does not apply")
    else:
        data = files.read_bytes(path)
    content = text.decode(data, path.name, layout.encoding, notes)
    del data
    if re.match(r"\s*<[?!A-Za-z][^\n,;\t]*>", content[:4096]):
        raise ValueError(
            f"{path.name} is XML or a web page, not a table: export it as CSV, GeoPackage or GeoTIFF"
        )
    mark = text.separator_of(content, layout.separator)
    shape.update(cut_short=not content.endswith("\n"), quoted=content.startswith('"'))
    with text.rows(content, path.name, mark) as cells:
        return from_rows.build(path.name, cells, layout, notes, separator=mark, **shape)


def _holds_data(row: list[Any]) -> bool:
    cells = list(filter(None, map(cell_text, row)))
    return len(cells) > 1 and any(map(is_number, cells))


def _sheet(path: Path, wanted: Name | None, notes: list[str]) -> tuple[str, Iterator[list[Any]]]:
    calamine = extras.need("python_calamine", "excel", "reading a workbook")
    try:
        sheet_sizes.check(path, zipped=files.first_bytes(path).startswith(files.ZIP))
        with open(path, "rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
        names = list(book.sheet_names)
        if wanted is None and len(names) > 1:
            shown = [s.name for s in book.sheets_metadata if s.visible == calamine.SheetVisibleEnum.Visible]
            tops = {name: book.get_sheet_by_name(name).to_python(nrows=200) for name in shown}
            numeric = [name for name in shown if sum(map(_holds_data, tops[name])) > 1]
            names = numeric or [name for name in shown if tops[name]]
        name = pick(path.name, "sheet", names, wanted)
        sheet = book.get_sheet_by_name(name)
        above, before = sheet.start or (0, 0)
        rows = sheet.to_python(skip_empty_area=True)
        merged = getattr(sheet, "merged_cell_ranges", None)  # only .xlsx and .xls tell them
    except BaseException as error:  # a panic in the Rust library is no Exception
        damage = (calamine.CalamineError, zipfile.BadZipFile, EOFError)
        if not isinstance(error, damage) and type(error).__name__ not in ("PanicException", "error"):
            raise
        raise ValueError(f"{path.name} is a damaged, truncated or locked workbook ({error})") from None
    title = f"{path.name}, sheet {name!r}"
    notes.append(f"The table is {title}.")
    ranges = [
        (slice(a - above, c - above + 1), slice(b - before, d - before + 1))
        for (a, b), (c, d) in merged or ()
    ]
    if _fill_merged(rows, ranges):
        notes.append(f"Each merged cell of {title} counts in every row and column that it covers.")
    return title, itertools.chain([[]] * above, rows)


def _fill_merged(rows: list[list[Any]], ranges: list[tuple[slice, slice]]) -> bool:
    """A workbook keeps a merged value in its first cell only. Copy it to the rest, and say if any was.

    Rows that hold nothing else are titles or padding, and stay as they are.
    """
    filled, changed = [len(row) - row.count("") for row in rows] if ranges else [], False
    for down, across in ranges:
        if not (0 <= down.start < len(rows) and 0 <= across.start < len(rows[0])):
            continue
        value = rows[down.start][across.start]
        for at in range(len(rows))[down] if value != "" else ():
            if filled[at] > (at == down.start):
                width = len(rows[at][across])
                changed |= rows[at][across] != [value] * width
                rows[at][across] = [value] * width
    return changed


def _frame_column(values: object) -> Column:
    array = np.asarray(values) if not isinstance(values, (list, tuple)) else np.array(values, dtype=object)
    if array.ndim != 1:
        raise ValueError(f"each column of a table must be one row of cells, got shape {array.shape}")
    if array.dtype.kind in "iuf" and not hasattr(getattr(values, "dtype", None), "na_value"):
        return array
    if hasattr(values, "isna") and hasattr(values, "tolist"):
        gaps = values.isna().tolist()
        return [None if gap else cell for cell, gap in zip(values.tolist(), gaps, strict=True)]
    return list(array.astype("datetime64[us]").tolist() if array.dtype.kind == "M" else array.tolist())


def from_frame(frame: object, layout: Layout, without: object = None) -> Table:
    """A pandas frame or a dict of columns. An index that is more than a count of rows comes first."""
    if not (isinstance(frame, Mapping) or (hasattr(frame, "columns") and hasattr(frame, "items"))):
        raise TypeError(f"expected a path, a data frame or a dict of columns, got {checks.brief(frame)}")
    items = [(cell_text(name), cells) for name, cells in frame.items() if without is None or name != without]
    index = getattr(frame, "index", None)
    if index is not None and (type(index).__name__ != "RangeIndex" or index.name or index.start):
        levels = [(cell_text(name), index.get_level_values(at)) for at, name in enumerate(index.names)]
        taken = {name for name, _ in items}
        items = [level for level in levels if level[0] not in taken and (level[0] or index.is_unique)] + items
    columns = [_frame_column(values) for _, values in items]
    sizes = {len(column) for column in columns} | ({len(index)} if index is not None else set())  # type: ignore[arg-type]
    if len(sizes) > 1:
        raise ValueError(f"the columns of a table must be equally long, got lengths {sorted(sizes)}")
    if not any(sizes):
        raise ValueError("the data frame has no rows of data")
    limits.enforce(size := sizes.pop(), limits.ROWS, "the data frame", "rows")
    names = [name for name, _ in items]
    return Table("the data frame", names, columns, np.arange(size), layout, noun="position")
