"""Refusing a workbook whose sheets are too large, before it is opened.

A sheet is held as a full rectangle, so one far cell in a small file could take all the memory. Each
scanner yields the cells in the rectangle so far. An ``.xls`` sheet states its own, within 65,536 × 256.
python-calamine 0.11.0 stops by itself at 100,000,000 cells, which is twice our limit and ignores memory.
"""

from __future__ import annotations

import re
import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from metapop._core import memory
from metapop.io import limits

_BYTES_A_CELL = 70  # the library's own copy, and our rows of Python objects


def _xlsx(file: IO[bytes]) -> Iterator[int]:
    rows = columns = 0
    while block := file.read(2**24) + file.readline(2**16):
        cells = re.findall(rb"""\br=["']([A-Z]{1,9})(\d{1,12})["'][^>/]*>""", block)
        for letters in {letters for letters, _ in cells}:
            place = sum(26**at * (letter - 64) for at, letter in enumerate(reversed(letters)))
            columns = max(columns, place)
        rows = max(rows, max((int(row) for _, row in cells), default=0))
        yield rows * columns


def _ods(file: IO[bytes]) -> Iterator[int]:
    """Like rows and cells are written once, with a count. Empty ones at the end cost nothing."""
    row = column = rows = columns = height = 0
    for kind, details in re.findall(rb"<table:(table|table-row|table-cell)\b(?!-)([^>]*)>", file.read()):
        repeated = re.search(rb"(?:rows|columns)-repeated=.(\d{1,15})", details)
        count = int(repeated[1]) if repeated else 1
        if kind == b"table":
            row = rows = columns = height = 0
        elif kind == b"table-row":
            row, height, column = row + height, count, 0
        else:
            column += count
            if b"value" in details:
                rows, columns = row + height, max(columns, column)
                yield rows * columns


#: A record's type and length, in groups of 7 bits with the lowest first.
_RECORD = re.compile(rb"([\x80-\xff]?[\0-\x7f])([\x80-\xff]{0,3}[\0-\x7f])")


def _xlsb(file: IO[bytes]) -> Iterator[int]:
    """A record of type 0 starts with a row's index, and one of types 2 to 11 with a filled cell's column."""
    data = file.read()
    at = row = rows = columns = 0
    while head := _RECORD.match(data, at):
        kind, at = head[1][0], head.end()
        place = int.from_bytes(data[at : at + 4], "little") + 1
        if kind == 0:
            row = place
        elif 2 <= kind <= 11 and (row > rows or place > columns):
            rows, columns = max(rows, row), max(columns, place)
            yield rows * columns
        for group, byte in enumerate(head[2]):
            at += (byte & 127) << 7 * group


_SCANNERS = {r"worksheets/[^/]+\.xml$": _xlsx, r"worksheets/[^/]+\.bin$": _xlsb, r"^content\.xml$": _ods}


def _xls(path: Path) -> Iterator[int]:
    """Each sheet has a record of type 0x200 and 14 bytes, with the ranges of its rows and its columns."""
    for record in re.findall(rb"\0\x02\x0e\0(.{12})\0\0", path.read_bytes(), re.S):
        top, bottom, left, right = struct.unpack("<IIHH", record)
        if top < bottom <= 65_536 and left < right <= 256:
            yield (bottom - top) * (right - left)


def _zipped(path: Path) -> Iterator[int]:
    with zipfile.ZipFile(path) as archive:
        for pattern, scan in _SCANNERS.items():
            for member in filter(re.compile(pattern).search, archive.namelist()):
                with archive.open(member) as file:
                    yield from scan(file)


def check(path: Path, *, zipped: bool) -> None:
    largest = 0
    for cells in _zipped(path) if zipped else _xls(path):
        limits.enforce(cells, limits.SHEET_CELLS, path.name, "cells in a sheet")
        largest = max(largest, cells)
    memory.require(_BYTES_A_CELL * largest, f"reading {path.name}", "clear its far cells, or save it as CSV")
