"""Values between pairs of patches, from a square matrix or a from–to list."""

from __future__ import annotations

import contextlib
import dataclasses
import re
import warnings
from dataclasses import dataclass

import numpy as np

from metapop._core import checks, memory
from metapop._core.aliases import TableSource
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._core.wording import counted, either, listing, option
from metapop.habitat import units
from metapop.habitat.geometry.distances import places
from metapop.habitat.labels import canonical, coded, first_repeat
from metapop.io import files
from metapop.io.tabular import headers, numeric
from metapop.io.tabular.from_rows import TOTAL
from metapop.io.tabular.headers import Roles
from metapop.io.tabular.opening import read_table
from metapop.io.tabular.table import ColumnRoles, Layout, PackedText, Table, cell_text


@dataclass
class Square:
    """``values`` as the file has them, NaN in its gaps, with its columns in the order of its rows."""

    table: Table
    ids: list[str] | None
    values: Floats
    #: Where each row and column stands in the table; −1 for one that a triangle leaves out.
    row_at: Ints
    column_at: Ints

    def error(self, i: int, j: int, cause: str) -> ValueError:
        return self.table.error(int(self.row_at[i]), int(self.column_at[j]), cause)


@dataclass
class Listed:
    """One entry a row of the table. ``rows`` is what its header says of the first column, if anything."""

    table: Table
    ids: list[str]
    first: Ints
    second: Ints
    values: Floats
    rows: str | None
    unit: str | None

    def reverse(self) -> Ints:
        """The entry for each pair the other way round, or −1."""
        n = len(self.ids)
        return places(self.first * n + self.second, self.second * n + self.first)


Links = Square | Listed


def _top_row(table: Table) -> list[str]:
    tops = (c.blocks[0].partition("\0")[0] if isinstance(c, PackedText) else c[0] for c in table.columns)
    return [canonical(cell_text(cell)) for cell in tops]


def _headed(table: Table, names: list[str]) -> Table:
    """The table with its first row taken away, under these names."""
    if len(table) < 2:
        raise ValueError(f"{table.name} has no rows of data below its header")
    columns = [
        PackedText([*c.blocks[0].split("\0", 1)[1:], *c.blocks[1:]]) if isinstance(c, PackedText) else c[1:]
        for c in table.columns
    ]
    return dataclasses.replace(table, names=names, columns=columns, rows=table.rows[1:], headed=True)


def _is_value(cell: str) -> bool:
    return numeric.is_number(cell) or cell.lower() in ("inf", "infinity")


def _is_word(cell: str) -> bool:
    return not _is_value(cell) and cell.lower() not in numeric.MISSING


def _as_r_writes(label: str) -> str:
    """R's ``make.names``, which ``read.csv`` applies to a header and not to row names."""
    return re.sub(r"[^\w.]", ".", label if re.match(r"[^\W\d_]|\.(?!\d)", label) else "X" + label)


def _is_list(table: Table, top: list[str], distances: bool) -> bool:
    if {"from", "to"} <= set(map(headers.role_of, top)):
        return True
    if len(top) != 3:
        if _numbered_ends(top) and "weight" in map(headers.role_of, top):
            return True
        return len(table) > len(top) + 1 and len(top) < 12 and all(map(_is_word, top))
    first, second = table.text(0), table.text(1)
    body = first if table.headed else first[1:]
    if (
        not top[2]
        or not top[0]
        or (len(body) == 2 and {*top[1:]} in ({*body}, {*map(_as_r_writes, body)}) and _is_word(top[0]))
    ):
        return False
    if len(table) + table.headed not in (3, 4) or any(map(_is_word, second[1:])):
        return True
    if len(table) + table.headed == 4:  # a header over three rows, or four pairs
        if table.headed or all(map(_is_word, top)):
            diagonal = [table.text(at)[at + 1 - table.headed] for at in range(3)]
            return (
                all(map(str.isdecimal, body + second[-3:]))
                and set(diagonal) != {"0"}
                and (distances or max(map(int, body)) > 1)
            )
        return True
    if table.headed or _is_word(top[2]):
        return True
    names = first + second
    if distances and all(table.text(at)[at].strip("0.,") == "" for at in range(3)):
        return False
    return all(map(str.isdecimal, names)) and max(map(int, names)) > 1


def read_links(
    source: TableSource,
    layout: Layout,
    form: str | None,
    columns: ColumnRoles,
    distances: bool,
    count: int | None = None,
) -> Links:
    """``layout.header`` is None to find out whether the first row holds labels.

    ``count`` is the number of patches, if it is known.
    """
    if form is not None:
        checks.choice("form", form, ("matrix", "list"))
    header = layout.header
    table = read_table(source, dataclasses.replace(layout, header=False), ragged=True, skip=(header or 1) - 1)
    top = table.names if table.headed else _top_row(table)
    if form == "list" or (form is None and (columns is not None or _is_list(table, top, distances))):
        if not table.headed and (header or (header is None and _is_word(top[-1]))):
            table = _headed(table, top)
        try:
            return _listed(table, columns, distances)
        except ValueError:
            with contextlib.suppress(ValueError):  # a header of two rows, a row of units, or one of totals
                if header is None and table.headed and files.is_path(source):
                    headed = read_table(source, dataclasses.replace(layout, header=True))
                    if {"from", "to"} <= set(map(headers.role_of, headed.names)) or _numbered_ends(
                        headed.names
                    ):
                        return _listed(headed, columns, distances)
            raise
    if not files.is_path(source):
        plain = top == list(map(str, range(len(top)))) and len(top) == len(table)
        return _square(table, not plain, len(top) > len(table))
    sides = table.text(0)
    ids = _ids_beside_zero(top, sides) if header is not False else None
    if ids and (header or _zero_is_a_corner(table, ids, distances, count)):
        table.notes.append(f"The first row and column of {table.name} were read as IDs.")
        table.columns[0] = ["", *ids]
        return _square(_headed(table, ["", *ids]), True, True)
    if header is None:
        header = _has_labels(table, top, sides, distances)
    if not header:
        return _square(table, False, _labelled(sides, len(top)))
    if not top[-1] and top[0] and len(top) == len(table):  # R writes nothing over the row names
        top = ["", *top[:-1]]
    table = _without_margins(_headed(table, top))
    return _square(table, True, _labelled(table.text(0), len(table.names)) or not top[0])


def _without_margins(table: Table) -> Table:
    """A labelled matrix without a last row or column of totals."""
    below, beside = (bool(TOTAL.fullmatch(cells[-1])) for cells in (table.text(0), table.names))
    if min(len(table), len(table.names)) < 2 or not (below or beside):
        return table
    table.notes.append(f"The totals of {table.name} were left out.")
    height, width = len(table) - below, len(table.names) - beside
    return dataclasses.replace(
        table, names=table.names[:width], columns=table.columns[:width], rows=table.rows[:height]
    )


def _ids_beside_zero(top: list[str], sides: list[str]) -> list[str] | None:
    """The IDs, if the first row and column could be them with a 0 in the corner, as Circuitscape writes."""
    whole = [re.fullmatch(r"(\d{1,18})(?:[.,]0*)?", cell) for cell in top + sides]
    spelled = [str(int(match[1])) for match in whole if match]
    if len(top) < 3 or len(spelled) < len(whole) or spelled[0] != "0":
        return None
    ids = spelled[1 : len(top)]
    return ids if ["0", *ids] == spelled[len(top) :] and len(set(ids)) == len(ids) else None


def _zero_is_a_corner(table: Table, ids: list[str], distances: bool, count: int | None) -> bool:
    """A symmetric matrix without labels starts alike, if its first values are whole and distinct."""
    if count is not None and count in (len(ids), len(ids) + 1):
        return count == len(ids)
    shown = min(len(ids), 200)
    first = np.array(ids[:shown], dtype=np.float64)
    inner = np.stack([numeric.measures(table, at + 1, finite=False)[1 : shown + 1] for at in range(shown)])
    inner = np.where(np.isfinite(inner) & (inner > 0), inner, np.nan)
    known = inner[~np.isnan(inner)]
    fractional = 2 * (known != np.rint(known)).sum() > len(known)
    if distances:  # true distances from a first patch would keep to the triangle inequality, up to rounding
        unlike = bool(
            ((abs(first - first[:, None]) > inner + 1) | (inner > first + first[:, None] + 1)).any()
        )
    else:
        unlike = first.max() > 1 and (fractional or not np.array_equal(inner, inner.T, equal_nan=True))
    counting = bool((np.diff(first) == 1).all()) and first[0] <= 1
    if (unlike and (fractional or not distances or (counting and shown > 2))) or (fractional and shown > 3):
        return True
    if shown > 2 and (fractional or (unlike and (np.diff(first) > 0).all())):
        warnings.warn(
            f"the first row of {table.name} was read as values, but could be IDs after a 0: settle it with "
            f"{either('header', 1, False)}",
            stacklevel=2,
        )
    return False


def _labelled(sides: list[str], width: int) -> bool:
    """Whether the first column names the rows. A matrix cut short by one row must not pass for that."""
    whole = all(not _is_value(cell) or cell.isdecimal() for cell in sides) and len(set(sides)) == len(sides)
    return all(map(_is_word, sides)) or (width == len(sides) + 1 and whole)


def _has_labels(table: Table, top: list[str], sides: list[str], distances: bool) -> bool:
    if any(map(_is_word, top[1:])) or (len(table) == len(top) + 1):
        return True
    if len(table) != len(top) or len(top) < 2:
        return not top[0]
    if not top[-1] and sorted(top[:-1]) == sorted(sides[1:]):
        return True
    if _is_value(top[0]):
        return False
    if _is_word(top[0]) or any(
        cell_text(table.cells(at)[at]).lower() not in numeric.MISSING for at in (1, -1)
    ):
        return True
    if not all(map(str.isdecimal, top[1:])) or top[0] or sorted(top) != sorted(sides):
        return False
    raise ValueError(
        f"{table.name} has an empty diagonal, so its first row could be labels or values: say "
        f"{either('header', 1, False)}"
    )


def _nonnegative(table: Table, column: int, unit: str | None = None) -> Floats:
    values = numeric.measures(table, column, unit=unit, finite=False)
    if (values < 0).any():
        at = int(np.argmax(values < 0))
        value = f"{values[at]:g}"
        raise table.error(
            at, column, f"{value} is negative; if it marks a gap, say {option('missing', value)}"
        )
    pool.tick()
    return values


def _square(table: Table, above: bool, beside: bool) -> Square:
    """``above`` and ``beside`` say where there are labels."""
    count, width = len(table), len(table.names) - beside
    if count != width:
        raise ValueError(
            f"{table.name} is not a square matrix: it has {counted(count, 'row')} and "
            f"{counted(width, 'column')} of values, and may be truncated. "
            f"For a from-to list say {option('form', 'list')}"
        )
    memory.require(40 * count**2, f"the matrix in {table.name}", "give the near pairs as a from-to list")
    across = [canonical(name) for name in table.names[beside:]] if above else None
    ids = table.labels(0) if beside else across
    row_at, column_at = np.arange(count), np.arange(count) + beside
    if ids is not None:
        if "" in ids:
            raise ValueError(f"{table.name}: label {ids.index('') + 1} of the matrix is empty")
        table.distinct(ids, row_at, 0 if beside else None)
    if beside and ids is not None and across is not None:
        if set(across) == set(mangled := list(map(_as_r_writes, ids))) and len(set(mangled)) == count:
            across = [ids[at] for at in map({name: at for at, name in enumerate(mangled)}.get, across)]  # type: ignore[index]
        if across[1:] == ids[:-1] and across[0] not in ids and ids[-1] not in across:  # as R prints a dist
            ids, row_at, column_at = [across[0], *ids], np.append(-1, row_at), np.append(column_at, -1)
        elif set(across) == set(ids):
            column_at = column_at[list(map({name: at for at, name in enumerate(across)}.__getitem__, ids))]
        elif across not in ([f"V{k + 1}" for k in range(count)], [str(k) for k in range(count)]):
            raise ValueError(
                f"{table.name}: the rows and columns must carry the same labels, but no column is labelled "
                f"{listing(sorted(set(ids) - set(across)), 5)}"
            )
    values = np.full((len(row_at), len(row_at)), np.nan)
    for j, column in enumerate(column_at.tolist()):
        if column >= 0:
            values[row_at >= 0, j] = _nonnegative(table, column)
    return Square(table, ids, values, row_at, column_at)


def _numbered_ends(names: list[str]) -> list[int] | None:
    """Two columns such as ID1 and ID2, which say nothing of direction."""
    stems = [headers.describe(name).stem for name in names]
    for thing in ("id", "patch", "node", "site", "patchid", "nodeid"):
        for ends in ([f"{thing}1", f"{thing}2"], [f"{thing}a", f"{thing}b"]):
            if set(ends) <= set(stems):
                return list(map(stems.index, ends))
    return None


def _listed(table: Table, columns: ColumnRoles, distances: bool) -> Listed:
    if isinstance(columns, dict):
        columns = {"weight" if role == "value" else role: name for role, name in columns.items()}
    roles = Roles(table, columns, ("from", "to", "weight"))
    named = [roles.take(role) for role in ("from", "to")]
    if named == [None, None] and (ends := _numbered_ends(table.names)):
        roles.used.update({"from": ends[0], "to": ends[1]})
    weights = roles.candidates("weight")
    lengths = [at for at in weights if headers.describe(table.names[at]).unit in units.LENGTHS]
    if distances and len(lengths) == 1 < len(weights):  # Graphab's Dist is a cost, and its DistM a length
        roles.used["weight"], other = lengths[0], next(at for at in weights if at != lengths[0])
        table.notes.append(
            f"Distances are column {table.title(lengths[0])} of {table.name}, which has a unit of length; "
            f"{option('columns', {'value': table.names[other]})} chooses the other."
        )
    roles.take("weight")
    free = [at for at, name in enumerate(table.names) if at not in roles.used.values()]
    if table.headed and len(table.names) > 3:
        free = [at for at in free if not headers.is_row_names(table.names[at])]
    wanted = [role for role in ("from", "to", "weight") if role not in roles.used]
    if wanted and len(free) != len(wanted):
        advice = f"name them with {option('columns', {'from': 'NAME', 'to': 'NAME', 'value': 'NAME'})}"
        raise roles.absent("each of from, to and value", advice)
    roles.used.update(zip(wanted, free, strict=False))
    ends = sorted(roles.used[role] for role in ("from", "to"))
    labels = [table.labels(column) for column in ends]
    values = _nonnegative(table, roles.used["weight"], roles.unit("weight"))
    for column, cells in zip(ends, labels, strict=True):
        if "" in cells:
            raise table.error(cells.index(""), column, "the ID is missing")
    codes, ids = coded(labels[0] + labels[1])
    first, second = codes.reshape(2, -1)
    if twice := first_repeat((first * len(ids) + second).tolist()):
        pair = listing(cells[twice[0]] for cells in labels)
        raise table.error(twice[1], None, f"{pair} is repeated from {table.place(twice[0])}")
    rows = None if named == [None, None] else "source" if roles.used["from"] == ends[0] else "destination"
    return Listed(table, ids, first, second, values, rows, roles.unit("weight"))


def orientation(found: Links, rows: str | None) -> str | None:
    """What a row of a matrix is, or the first column of a list."""
    if rows is not None:
        checks.choice("rows", rows, ("source", "destination"))
    stated = found.rows if isinstance(found, Listed) else None
    if rows and stated and rows != stated:
        raise ValueError(
            f"{found.table.name}: the header says that each pair starts with its {stated}, but "
            f"{option('rows', rows)} was given: leave it out"
        )
    return rows or stated


def unoriented(found: Links) -> ValueError:
    what = "each row is" if isinstance(found, Square) else "the first column holds"
    return ValueError(
        f"{found.table.name} is not symmetric, so say what {what}: {either('rows', 'source', 'destination')}"
    )


def places_of(name: str, labels: list[str], ids: list[str], *, all_of_them: bool) -> Ints:
    """Where each label stands among the IDs, or −1. ``all_of_them`` refuses IDs that have no label."""
    known = {label: at for at, label in enumerate(ids)}
    if not known.keys() >= set(labels):
        known = {
            form(label): at for form in (_as_r_writes, canonical) for at, label in enumerate(ids)
        } | known
    found = np.array([known.get(label, -1) for label in labels], dtype=np.int64)
    if all_of_them and (absent := np.setdiff1d(np.arange(len(ids)), found)).size:
        raise ValueError(
            f"{name} has no row for {counted(len(absent), 'patch')}, "
            f"{listing((ids[at] for at in absent), 5)}: its labels are {listing(labels, 5)}, and are "
            "matched to the IDs as exact text"
        )
    return found
