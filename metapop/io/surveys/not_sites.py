"""Telling sites from the years, totals and remarks that people keep beside them."""

from __future__ import annotations

import re

import numpy as np

from metapop._core.checks import Bools, Floats
from metapop.io.tabular import dates, headers, numeric, time_columns
from metapop.io.tabular.table import Table, cell_text

_TOTAL = re.compile(r"(grand|sub|yearly|annual|row)?[ _.]?(totals?|sum)([ _.](count|n|all|of .*))?:?", re.I)
_SUMMARY = re.compile(r"(all|overall|combined|pooled|tot|total|sum|mean|average|avg)(\b|_).*", re.I)
_FEWEST_TIMES = 5  # in fewer, a site may well rise by one a year, or equal the sum of the others


def _filled(table: Table, column: int) -> list[str]:
    gaps = numeric.MISSING | table.layout.missing_words
    return [cell for cell in map(cell_text, table.sample(column)) if cell.lower() not in gaps]


def holds_numbers(table: Table, column: int) -> bool:
    return any(map(numeric.is_number, _filled(table, column)))


def holds_years(table: Table, column: int) -> bool:
    """Whether a column runs through years with few left out, as counts near 2,000 would not."""
    cells = _filled(table, column)
    if not all(
        dates.SPAN.fullmatch(cell) or (len(cell) == 4 and time_columns.YEAR.fullmatch(cell)) for cell in cells
    ):
        return False
    steps = np.diff([int(cell[:4]) for cell in dict.fromkeys(cells)])
    return (
        len(steps) > 1 and bool((steps > 0).all() or (steps < 0).all()) and bool(np.median(abs(steps)) <= 2)
    )


def _counts_rows(name: str, cells: list[str]) -> bool:
    numbering = re.fullmatch(r"#|x|n[or]?\.?|num(ber)?|row|index|obs|record", name, re.I)
    return (
        bool(numbering) and len(cells) >= _FEWEST_TIMES and cells == [str(k + 1) for k in range(len(cells))]
    )


def unlike_values(table: Table, columns: list[int]) -> list[int]:
    """The columns of a wide table that hold times, conditions, remarks or row numbers."""
    cells = {at: _filled(table, at) for at in columns}
    numbered = [at for at in columns if any(map(numeric.is_number, cells[at]))]
    counts = any(set(cells[at]) - {"0", "1"} for at in numbered)

    def is_unlike(at: int) -> bool:
        name = table.names[at]
        if time_columns.CONDITIONS.fullmatch(headers.describe(name).stem) or _counts_rows(name, cells[at]):
            return True
        if (len(name) > 1 and headers.role_of(name) == "time") or holds_years(table, at):
            return True
        if len(numbered) < 2 or not cells[at] or any(map(numeric.is_number, cells[at])):
            return False
        # Beside columns of 0 and 1, yes and no are presences.
        return counts or not all(cell.lower() in numeric.WORDS for cell in cells[at])

    return list(filter(is_unlike, columns))


def is_total(name: str) -> bool:
    return bool(_TOTAL.fullmatch(name))


def summaries(names: list[str], values: Floats, *, any_name: bool) -> Bools:
    """The sites that are called a total, or that are the sum or the mean of the others.

    ``any_name`` lets an exact sum prove itself, as under a heading in another language.
    """
    found = np.array(list(map(is_total, names)))
    hinted = np.array([bool(_SUMMARY.fullmatch(name)) for name in names]) & ~found
    plain = values[:, ~found & ~hinted] if found.any() or hinted.any() else values
    if plain.shape[1] < 2 or not (any_name or hinted.any()):
        return found & ~found.all()
    total, seen = np.nansum(plain, axis=1), np.maximum((~np.isnan(plain)).sum(axis=1), 1)
    for at in np.flatnonzero(hinted):
        known = ~np.isnan(values[:, at])
        rounding = 0.5 if np.nanmax(total / seen) > 5 else 0.05
        found[at] = known.any() and any(
            np.allclose(values[known, at], summary[known], rtol=5e-3, atol=rounding)
            for summary in (total, total / seen)
        )
    if any_name and (total > 2).sum() >= _FEWEST_TIMES and (plain > 0).any(axis=0).sum() > 2:
        found |= np.isclose(2 * values, total[:, None], rtol=1e-9, atol=0).all(axis=0)
    return found
