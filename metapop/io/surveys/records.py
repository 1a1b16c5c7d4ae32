"""Observations one by one, as every form of table gives them, and the choice of rows to read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from metapop._core import checks
from metapop._core.checks import Floats, Ints
from metapop._core.wording import listing, option
from metapop.habitat.labels import canonical, listed
from metapop.io.tabular.table import Table, cell_text


@dataclass
class Records:
    """One entry an observation: its row in the table, its site and its time by number, and its value."""

    row: Ints
    site: Ints
    time: Ints
    value: Floats
    sites: list[tuple[str, str]]  # group and name
    times: np.ndarray
    #: What puts the visits of one season in order, if the file numbers them.
    visit: Ints | None = None
    #: Covariates with an entry for each row of the table, and those with one for each observation.
    by_row: dict[str, np.ndarray] = field(default_factory=dict)
    by_record: dict[str, np.ndarray] = field(default_factory=dict)
    invented_ids: bool = False


def texts(wanted: object, keyword: str) -> list[str]:
    """One name or value, or several, as a table's labels would spell them."""
    several = listed(wanted, keyword) if isinstance(wanted, Iterable) else [wanted]
    if any(isinstance(entry, Iterable) and not isinstance(entry, str) for entry in several):
        raise TypeError(f"{keyword} must hold names or numbers, got {checks.brief(wanted)}")
    return [canonical(cell_text(entry)) for entry in several]


def _looks_merged(cells: list[str]) -> bool:
    """Whether each value stands once, at the top of a run of empty cells."""
    filled = list(filter(None, cells))
    return bool(cells[0]) and 1 < len(filled) == len(set(filled)) <= len(cells) / 2


def selected(table: Table, where: Mapping[str, object] | None) -> tuple[Ints, set[int]]:
    """The rows to read, and the columns that chose them."""
    keep, used = np.ones(len(table), dtype=bool), set()
    for name, wanted in ({} if where is None else checks.instance("where", where, dict)).items():
        used.add(column := table.find(name, "where"))
        allowed, cells = set(texts(wanted, "where")), table.labels(column)
        if absent := allowed - set(cells):
            raise ValueError(
                f"{table.name} has no {listing(sorted(absent))} in column {table.title(column)}, which "
                f"{option('where')} asks for: it has {listing(dict.fromkeys(cells), 12)}"
            )
        if "" not in allowed and _looks_merged(cells):
            cause = f"the cell is empty, as if merged with the one above, so {option('where')} would miss it"
            raise table.error(cells.index(""), column, f"{cause}: fill in the column")
        keep &= [cell in allowed for cell in cells]
    if not keep.any():
        raise ValueError(f"no row of {table.name} meets every condition of {option('where')}")
    return np.flatnonzero(keep), used
