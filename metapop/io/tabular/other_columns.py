"""The columns that no role claims, kept as attributes or covariates. None may make a reading fail."""

from __future__ import annotations

import contextlib
import dataclasses
import re
from collections.abc import Iterable

import numpy as np

from metapop._core import memory
from metapop._core.parallel import pool
from metapop._core.wording import listing
from metapop.habitat import labels
from metapop.io.tabular import headers, numeric
from metapop.io.tabular.table import Layout, Table, cell_text, simplified

#: A leading zero, or more digits than a float holds, marks a code and not an amount.
_CODE = re.compile(r"0\d+|\d{16,}")
#: Text is stored at the width of its longest cell, so a column of outlines or essays could take gigabytes.
_MOST_TEXT_BYTES = 400_000_000
#: What a formula leaves where it has no value. A column with a role is refused for these.
_FAILED = {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "inf", "-inf"}


class Allowance:
    """The memory that one table's other columns may take together."""

    def __init__(self, table: Table) -> None:
        self.table, self.left = table, memory.limit() / 4

    def grants(self, name: str, size: int, *, text: bool) -> bool:
        if size > max(self.left, 1e5) or (text and size > _MOST_TEXT_BYTES):
            self.table.notes.append(f"Column {name} of {self.table.name} is too large to keep.")
            return False
        self.left -= size
        return True


def read_column(table: Table, column: int, allowance: Allowance) -> np.ndarray | None:
    """Numbers with NaN in the gaps if every cell is one, or else text with "" in them. None if too large."""
    pool.tick()
    # A frame's cells may be anything, even arrays, which have no text to compare.
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        if not any(
            _CODE.fullmatch(cell_text(cell)) for cell in table.sample(column) if not isinstance(cell, float)
        ):
            with contextlib.suppress(ValueError):
                layout = Layout(decimal=table.layout.decimal, missing=table.layout.missing_words | _FAILED)
                values = numeric.numbers(dataclasses.replace(table, layout=layout), column, finite=False)
                values = numeric.without_codes(table, column, np.where(np.isinf(values), np.nan, values))
                return values if allowance.grants(table.title(column), values.nbytes, text=False) else None
        return _text(table, column, allowance)
    return None


def _text(table: Table, column: int, allowance: Allowance) -> np.ndarray | None:
    codes, distinct = labels.coded(table.text(column))
    if not allowance.grants(table.title(column), 4 * len(codes) * max(map(len, distinct)), text=True):
        return None
    gaps = numeric.NOT_AVAILABLE | table.layout.missing_words  # "none" and "unknown" may be categories
    distinct = ["" if cell.lower() in gaps else labels.canonical(cell) for cell in distinct]
    words = [cell for cell in distinct[:200] if cell and not numeric.is_number(cell)]
    if 0 < 2 * len(words) < len(distinct[:200]):
        table.notes.append(
            f"Column {table.title(column)} of {table.name} was kept as text, for {words[0][:40]!r}."
        )
    elif len(distinct) <= 200 and (
        twice := labels.first_repeat(list(map(simplified, kinds := sorted({*words}))))
    ):
        table.notes.append(
            f"In column {table.title(column)}, {listing(kinds[at] for at in twice)} are two categories."
        )
    return np.array(distinct)[codes]


def by_name(table: Table, taken: Iterable[int], allowance: Allowance) -> dict[str, np.ndarray]:
    """Every named column but those ``taken``. Columns that share a name are numbered."""
    left_out = set(taken)
    free = [
        at for at, name in enumerate(table.names) if at not in left_out and not headers.is_row_names(name)
    ]
    names = labels.numbered_apart([labels.canonical(table.names[at]) for at in free])
    found = {name: read_column(table, at, allowance) for name, at in zip(names, free, strict=True)}
    return {name: column for name, column in found.items() if column is not None}
