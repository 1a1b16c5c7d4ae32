"""A table as every reader sees it: named columns of cells that remember their rows."""

from __future__ import annotations

import datetime
import numbers
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from metapop._core import checks
from metapop._core.checks import Ints
from metapop._core.wording import listing, option
from metapop.habitat.labels import canonical, first_repeat
from metapop.io import limits

#: A column, sheet or layer: its name, or its position counted from 1.
Name = str | int
#: ``columns=``: the column for each role, or the roles in the order of the columns.
ColumnRoles = Mapping[str, Name | None] | Sequence[str | None] | None
#: ``missing=``: one more spelling of a gap, or several.
Missing = str | float | Iterable[str | float]


@dataclass
class Layout:
    """What the user says about how a table is written. None leaves it to be found."""

    header: bool | int | None = True
    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    missing: Missing = ()

    def __post_init__(self) -> None:
        if self.header is not None and not isinstance(self.header, bool):
            checks.integer("header, a row counted from 1,", self.header, minimum=1)
        if self.decimal is not None:
            checks.choice("decimal", self.decimal, (".", ","))
        for name in ("encoding", "separator"):
            if getattr(self, name) is not None:
                checks.instance(name, getattr(self, name), str)
        if not isinstance(self.sheet, str | None):
            checks.integer("sheet, a name or a number,", self.sheet)
        several = checks.is_row(self.missing) or isinstance(self.missing, (set, frozenset))
        words: list[object] = list(self.missing) if several else [self.missing]  # type: ignore[arg-type]
        if not all(isinstance(word, str | numbers.Real | None) for word in words):
            got = checks.brief(self.missing)
            raise TypeError(f"missing must be a word or a number, or a list of them, got {got}")
        self.missing_words = {cell_text(word).lower() for word in words}


class PackedText:
    """A column of text in one string a block, so that a table takes little more memory than its file."""

    def __init__(self, blocks: list[str]) -> None:
        self.blocks = blocks

    def cells(self) -> list[str]:
        return "\0".join(self.blocks).split("\0")


#: Text from a file, an array of numbers, or cells of any type from a workbook or a frame.
Column = PackedText | np.ndarray | list[Any]


def cell_text(cell: object) -> str:
    """A cell as its user sees it: 7.0 is ``7``, and a gap is empty."""
    if isinstance(cell, str):
        return cell.replace("\0", "").strip()
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, (float, np.floating)) and -1e16 < cell < 1e16 and cell == int(cell):
        return str(int(cell))
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return str(cell)


@dataclass
class Table:
    """``rows`` holds each row's number in the file, and ``noun`` what such a row is called."""

    name: str
    names: list[str]
    columns: list[Column]
    rows: Ints
    layout: Layout = field(default_factory=Layout)
    notes: list[str] = field(default_factory=list)
    separator: str | None = None
    noun: str = "row"
    headed: bool = True
    #: The decimal marks that its cells prove, once they have been looked for.
    marks: set[str] | None = None
    #: The unit of each column whose cells spell one, once it has been read.
    cell_units: dict[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def cells(self, column: int) -> Sequence[Any] | np.ndarray:
        stored = self.columns[column]
        return (stored.cells() if isinstance(stored, PackedText) else stored)[: len(self)]

    def sample(self, column: int) -> Sequence[Any] | np.ndarray:
        """The first cells of a column, cheaply."""
        stored = self.columns[column]
        cells = stored.blocks[0].split("\0") if isinstance(stored, PackedText) else stored
        return cells[: min(len(self), 1000)]

    def text(self, column: int) -> list[str]:
        cells = self.cells(column)
        if isinstance(self.columns[column], PackedText):
            return list(map(str.strip, cells))
        return list(map(cell_text, cells.tolist() if isinstance(cells, np.ndarray) else cells))

    def labels(self, column: int) -> list[str]:
        """A column of IDs: exact text, but for spaces around it and what `canonical` folds."""
        labels = self.text(column)
        if max(map(len, labels), default=0) > limits.ID:
            at = next(at for at, label in enumerate(labels) if len(label) > limits.ID)
            raise self.error(at, column, f"the ID is longer than the limit of {limits.ID:,} characters")
        return labels if "".join(labels).isascii() else list(map(canonical, labels))

    def title(self, column: int) -> str:
        name = self.names[column]
        return checks.brief(name) if name else str(column + 1)

    def place(self, at: int) -> str:
        return f"{self.noun} {self.rows[at]}"

    def error(self, at: int, column: int | None, cause: str) -> ValueError:
        where = "" if column is None else f", column {self.title(column)}"
        return ValueError(f"{self.name}, {self.place(at)}{where}: {cause}")

    def distinct(
        self, labels: list[str], at: Sequence[int] | Ints, column: int | None, advice: str = ""
    ) -> None:
        """Raise if an ID is repeated. ``at`` holds each one's position in the table."""
        if twice := first_repeat(labels):
            cause = f"the ID {checks.brief(labels[twice[0]])} is repeated from {self.place(at[twice[0]])}"
            raise self.error(at[twice[1]], column, cause + advice)

    def find(self, wanted: Name, keyword: str = "columns") -> int:
        """A column by its name, in any case and spacing, or by its position counted from 1."""
        if isinstance(wanted, str):
            for form in (str.strip, simplified, without_dbase_type):
                found = [at for at, name in enumerate(self.names) if name and form(name) == form(wanted)]
                if len(found) == 1:
                    return found[0]
                if found:
                    raise ValueError(
                        f"{self.name} has {len(found)} columns named {checks.brief(wanted)}: give "
                        f"{option(keyword)} a position, {' or '.join(str(at + 1) for at in found[:8])}"
                    )
        position = str(wanted).strip()
        if position.isdecimal() and len(position) < 10 and 1 <= int(position) <= len(self.names):
            return int(position) - 1
        raise ValueError(
            f"{self.name} has no column {checks.brief(wanted)}, which {option(keyword)} names: "
            f"{self.inventory()}.{checks.suggestion(str(wanted), self.names)}"
        )

    def has(self, wanted: Name) -> bool:
        """Whether a column has this name; or this position, in a table without names."""
        if not self.headed or not isinstance(wanted, str):
            return str(wanted).isdecimal()
        return simplified(wanted) in map(simplified, filter(None, self.names))

    def inventory(self) -> str:
        named = listing(filter(None, self.names), 14)
        return f"its columns are {named}" if named else f"it has {len(self.names)} unnamed columns"


def without_dbase_type(name: str) -> str:
    """A spreadsheet that opens a .dbf heads a column ``Area,N,19,4``."""
    return re.sub(r"(?<=.),(?:[CNF](?:,\d{1,3}){1,2}|[LDM](?:,\d{1,3}){0,2})$", "", name)


def simplified(name: str) -> str:
    """Without case, spacing or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold())) or name
