"""Reading stage matrices, and the counts that a projection starts from."""

from __future__ import annotations

import contextlib
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.aliases import FilePath, Rows, TableSource
from metapop._core.checks import Floats
from metapop._core.wording import counted, listing, option
from metapop.io import files
from metapop.io.tabular import headers, numeric, pair_values
from metapop.io.tabular.opening import read_table
from metapop.io.tabular.table import Layout, Missing, Name, Table, simplified
from metapop.local.stages.life_cycle import StageNames
from metapop.local.stages.model import Density, Stages

_BLANKS = ("", "-", "–", "—", ".")  # how a printed matrix shows a transition that does not happen


class _Matrix(NamedTuple):
    file: str
    names: list[str] | None
    values: Floats


def _looks_transposed(matrix: Floats) -> bool:
    """Births, which alone can exceed 1, go to earlier stages, and growth goes to the next."""
    below, above = np.tril(matrix, -1), np.triu(matrix, 1)
    if max(below.max(), above.max()) > 1:
        return bool(above.max() <= 1)
    return bool(matrix.diagonal(1).all() and not matrix.diagonal(-1).all())


def _by_names(table: Table) -> pair_values.Square | None:
    """The matrix whose rows one column names, as the header does but for case and punctuation.

    Other columns may hold remarks. One of numbers means that rows are missing, and gives None.
    """
    places = {simplified(name): at for at, name in enumerate(table.names) if name}
    for side in range(len(table.names)):
        names = table.labels(side)
        columns = [places.get(simplified(name), side) for name in names]
        others = [at for at in range(len(table.names)) if at != side and at not in columns]
        if side in columns or len(set(columns)) < len(columns):
            continue
        if any(numeric.is_number(cell) for at in others for cell in table.text(at)):
            return None
        if remarks := [table.title(at) for at in others if any(table.text(at))]:
            warnings.warn(
                f"{table.name}: column {', '.join(remarks)} is no stage, and was left out", stacklevel=2
            )
        values = np.column_stack([numeric.numbers(table, column) for column in columns])
        return pair_values.Square(table, names, values, np.arange(len(names)), np.array(columns))
    return None


def _square(source: TableSource, layout: Layout) -> pair_values.Square:
    """As a matrix between patches is read; failing that, as a table with titles or remarks around it."""
    try:
        found = pair_values.read_links(source, layout, "matrix", None, distances=False)
    except ValueError as error:
        with contextlib.suppress(ValueError):
            table = read_table(source, replace(layout, header=layout.header or True))
            if layout.header is not False and (named := _by_names(table)):
                return named
        # Stage matrices are never read as lists, so that advice would not work.
        raise ValueError(str(error).partition(" For a from-to list")[0]) from None
    assert isinstance(found, pair_values.Square)
    return found


def _read_matrix(source: TableSource, layout: Layout) -> _Matrix:
    found = _square(source, layout)
    for i, j in np.argwhere(~(np.isfinite(found.values) & (found.values >= 0))):
        if min(found.row_at[i], found.column_at[j]) < 0:
            raise ValueError(
                f"{found.table.name} must hold a whole square matrix, with every stage in its "
                "rows and columns"
            )
        if found.table.text(found.column_at[j])[found.row_at[i]] not in _BLANKS:
            raise found.error(i, j, "a rate must be a number of at least 0; write 0 where nothing happens")
    return _Matrix(found.table.name, found.ids, np.nan_to_num(found.values))


def _in_order(matrix: _Matrix, first: _Matrix) -> Floats:
    """The values, with the stages in the order of the first matrix."""
    if matrix.values.shape != first.values.shape:
        raise ValueError(
            f"{matrix.file} has {len(matrix.values)} stages, but {first.file} has {len(first.values)}"
        )
    if matrix.names is None or first.names is None:
        return matrix.values
    if set(matrix.names) != set(first.names):
        raise ValueError(
            f"{matrix.file} has the stages {listing(matrix.names)}, but {first.file} has "
            f"{listing(first.names)}"
        )
    order = [matrix.names.index(name) for name in first.names]
    return matrix.values[np.ix_(order, order)]


def _is_table(source: object) -> bool:
    """Whether ``fecundity`` is a file or a frame, and not the name of a stage."""
    if isinstance(source, str):
        return os.path.isfile(source) or source.lower().endswith(
            (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".ods")
        )
    return files.is_path(source) or hasattr(source, "columns")


def read_stages(
    source: TableSource | Sequence[TableSource],
    fecundity: FilePath | Sequence[FilePath] | ArrayLike | StageNames | None = None,
    *,
    density: Density | None = None,
    K: ArrayLike | None = None,
    per: Literal["year", "patch"] = "year",
    shared_years: bool = True,
    rows: Rows | None = None,
    header: bool | int | None = None,
    sheet: Name | Sequence[Name] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    missing: Missing = (),
) -> Stages:
    """Read a stage matrix, or several, from text files or workbooks.

    The stages may be named along the top, down the side, both or neither. A blank cell or a dash is 0.

    Parameters
    ----------
    source : path, data frame, or list of them
        Several are a set of years, or with ``per="patch"`` one a patch.
    fecundity : path, list of paths, or list of stages, optional
        The births alone, as one matrix for all or one for each; or the fertile stages, as for `Stages`.
    density, K, per, shared_years
        As for `Stages`.
    rows : {"destination", "source"}, optional
        What a row is. By default a destination, as in Caswell (2001), with a warning if it looks otherwise.
    sheet : name, position or list of them, optional
        Several sheets of one workbook count as several files.
    header, encoding, separator, decimal, missing
        As for `read_distances`.

    Examples
    --------
    >>> _ = open("life.csv", "w").write(",young,adult\\nyoung,,4\\nadult,0.5,1\\n")
    >>> mp.read_stages("life.csv").growth_rate
    2.0
    """
    turned = rows is not None and checks.choice("rows", rows, ("destination", "source")) == "source"
    layout = Layout(header, None, encoding, separator, decimal, missing)
    sheets = list(sheet) if isinstance(sheet, (list, tuple, range)) else [sheet]
    sources = list(source) if isinstance(source, (list, tuple)) else [source]
    found = [_read_matrix(each, replace(layout, sheet=name)) for each in sources for name in sheets]  # type: ignore[arg-type]
    if not found:
        raise ValueError("source must name at least one file, got none")
    first = next((matrix for matrix in found if matrix.names), found[0])

    def stacked(matrices: list[_Matrix]) -> Floats:
        values = np.array([_in_order(matrix, first) for matrix in matrices])
        values = values.swapaxes(1, 2) if turned else values
        return values if len(values) > 1 or (matrices is found and per == "patch") else values[0]

    odd = [matrix.file for matrix in found if _looks_transposed(_in_order(matrix, first))]
    if odd and rows is None:
        warnings.warn(
            f"{odd[0]} looks transposed: each column should hold what one stage becomes, with births in the "
            f"top rows. It was read as it is. Give {option('rows', 'source')} to turn it, or "
            f"{option('rows', 'destination')} if it is right",
            stacklevel=2,
        )
    births = list(fecundity) if isinstance(fecundity, (list, tuple)) else [fecundity]
    if births and all(
        _is_table(each) and not (isinstance(each, str) and each in (first.names or ())) for each in births
    ):
        fecundity = stacked([_read_matrix(each, layout) for each in births])  # type: ignore[arg-type]
    return Stages(stacked(found), fecundity, first.names, density, K, per=per, shared_years=shared_years)  # type: ignore[arg-type]


class Counts(NamedTuple):
    """Row × stage, with each row's patch if the file names it."""

    table: Table
    ids: list[str] | None
    values: Floats


def read_counts(source: TableSource, stages: Sequence[str], **layout: object) -> Counts:
    """A table with a row a patch and a column a stage. Columns of other names are taken in order."""
    table = read_table(source, Layout(**layout))  # type: ignore[arg-type]
    known = set(map(simplified, table.names))
    columns = [table.find(name, "header") for name in stages if simplified(name) in known]
    others = [at for at in range(len(table.names)) if at not in columns]
    named = [at for at in others if headers.role_of(table.names[at]) == "id"]
    spare = len(table.names) > len(stages)
    id_column = named[0] if named else 0 if spare and 0 in others else None
    others = [at for at in others if at != id_column]
    if not columns and len(others) == len(stages):
        columns = others
        table.notes.append(
            f"The columns of {table.name} were taken as the stages in order: {listing(stages)}."
        )
    elif len(columns) < len(stages):
        lacking = [name for name in stages if simplified(name) not in known]
        raise ValueError(
            f"{table.name} needs a column for each stage, and lacks {listing(lacking)}: {table.inventory()}"
        )
    elif others:
        table.notes.append(
            f"Left out {counted(len(others), 'column')} of {table.name}: "
            f"{listing(table.names[at] for at in others)}."
        )
    values = np.column_stack([numeric.numbers(table, column) for column in columns])
    for row, stage in np.argwhere(~(values >= 0))[:1]:
        raise table.error(row, columns[stage], "a count must be a number of at least 0; write 0 for none")
    ids = None if id_column is None else table.labels(id_column)
    if ids is not None:
        table.distinct(ids, range(len(ids)), id_column)
    return Counts(table, ids, values)
