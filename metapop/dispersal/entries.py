"""Turning a user's square matrix into `Links`, without SciPy unless the matrix came from it."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, memory
from metapop._core.aliases import Frame, Rows, SparseMatrix
from metapop._core.checks import Floats, Ints
from metapop._core.value import evolve, rebuild
from metapop.dispersal.links import Links

MatrixLike: TypeAlias = ArrayLike | SparseMatrix | Frame

MOST_PATCHES = 2**31 - 2
_EXCESS = 1e-9  # shares may sum to this much over 1, as rounding


class Entries(NamedTuple):
    """A matrix by its diagonal and its other non-zero entries, sorted by destination and then source."""

    diagonal: Floats
    destination: Ints
    source: Ints
    values: Floats

    def sent(self) -> Floats:
        """Column sums without the diagonal."""
        return np.bincount(self.source, self.values, len(self.diagonal)).astype(np.float64)

    def transposed(self) -> Entries:
        order = np.argsort(self.source, kind="stable")
        return Entries(self.diagonal, self.source[order], self.destination[order], self.values[order])

    def links(self, weights: Floats, leave: Floats, *, shares: bool = True) -> Links:
        """These links with new weights. A matrix of densities keeps its diagonal."""
        n, kept = len(leave), weights > 0
        indptr = np.zeros(n + 1, dtype=np.int64)
        np.cumsum(np.bincount(self.destination[kept], minlength=n), out=indptr[1:])
        links = from_csr(leave, indptr, self.source[kept], weights[kept])
        return links if shares else evolve(links, keep=self.diagonal, shares=False)


def from_csr(
    leave: Floats, indptr: ArrayLike | None, indices: ArrayLike | None, weights: Floats | None
) -> Links:
    """Links that move shares of individuals between patches of equal size."""
    if indptr is not None:
        indptr, indices = np.asarray(indptr, dtype=np.int64), np.asarray(indices, dtype=np.int32)
    transfer = {"indptr": indptr, "indices": indices, "weights": weights}
    return rebuild(
        Links, {"keep": np.ones(len(leave)), "leave": leave, **transfer, "sizes": None, "shares": True}
    )


def as_ids(names: list[Any]) -> list[Any]:
    """Labels of any kind, such as the tuples that name a grid's nodes, as whole numbers or as text."""
    whole = all(isinstance(name, (int, np.integer)) and not isinstance(name, bool) for name in names)
    return names if whole else [str(name) for name in names]


def labelled(name: str, matrix: Any) -> tuple[MatrixLike, list[Any] | None]:  # noqa: ANN401
    """A data frame's values, with its columns in the order of its rows, and its labels."""
    if not (hasattr(matrix, "columns") and hasattr(matrix, "to_numpy") and hasattr(matrix, "index")):
        return matrix, None
    rows, columns = list(matrix.index), list(matrix.columns)
    values, place = matrix.to_numpy(), {str(label): at for at, label in enumerate(columns)}
    if len(rows) != len(columns):
        return values, None
    if set(place) == set(map(str, rows)) and len(place) == len(rows):
        return values[:, [place[str(label)] for label in rows]], as_ids(rows)
    for plain, other in ((rows, columns), (columns, rows)):
        if plain == list(range(len(plain))):
            return values, as_ids(other)
    raise ValueError(f"the rows and columns of {name} must carry the same labels, each once")


def _square(name: str, shape: tuple[int, ...]) -> int:
    if len(shape) != 2 or shape[0] != shape[1] or not 0 < shape[0] <= MOST_PATCHES:
        raise ValueError(f"{name} must be square, with at least one patch, got shape {shape}")
    return shape[0]


def _stored(name: str, matrix: Any) -> Entries:  # noqa: ANN401  (told apart by its methods)
    if hasattr(matrix, "tocsr"):
        n = _square(name, matrix.shape)
        if matrix.dtype.kind not in "biuf":
            raise TypeError(f"{name} must hold real numbers, got type {matrix.dtype}")
        memory.require(64 * (n + matrix.nnz), f"{name}, of {n:,} patches,", "use fewer patches or links")
        rowwise = matrix.tocsr().astype(np.float64)
        rowwise.sum_duplicates()
        rowwise.eliminate_zeros()
        row, column, values = np.repeat(np.arange(n), np.diff(rowwise.indptr)), rowwise.indices, rowwise.data
        good = np.isfinite(values) & (values >= 0)
        if not good.all():
            at = np.argmin(good)
            raise ValueError(
                f"{name} must be finite and at least 0, got {values[at]} at {name}[{row[at]}, {column[at]}]"
            )
        diagonal = rowwise.diagonal()
    else:
        dense = checks.array(name, matrix, minimum=0)
        _square(name, dense.shape)
        count = int(np.count_nonzero(dense))
        memory.require(64 * count, f"{name}, with {count:,} links,", "set the weakest links to 0")
        row, column = np.nonzero(dense)
        values, diagonal = dense[row, column], dense.diagonal().copy()
    off = row != column
    return Entries(diagonal, row[off], column[off].astype(np.int64), values[off])


def oriented(name: str, matrix: MatrixLike, rows: Rows | None) -> Entries:
    """The entries of a dense or sparse matrix. An asymmetric one must say what its rows are."""
    if rows is not None:
        checks.choice("rows", rows, ("destination", "source"))
    entries = _stored(name, matrix)
    if rows is not None:
        return entries if rows == "destination" else entries.transposed()
    other = entries.transposed()
    if not (
        np.array_equal(entries.destination, other.destination)
        and np.array_equal(entries.source, other.source)
        and (abs(entries.values - other.values) <= 1e-12 * entries.values).all()
    ):
        raise ValueError(
            f"{name} is not symmetric, so say what its rows are: rows='destination' if entry [i, j] goes "
            "from j to i, or rows='source' if it goes from i to j"
        )
    return entries


def from_shares(entries: Entries, ids: np.ndarray | None) -> tuple[Links, float]:
    """The links of a matrix of shares, and its rate: the largest share that leaves a patch."""
    sent = entries.sent()
    with np.errstate(over="ignore"):
        total = sent + entries.diagonal
    worst = int(np.argmax(total))
    if total[worst] > 1 + _EXCESS:
        received = np.bincount(entries.destination, entries.values, len(sent))
        swapped = (received <= 1 + _EXCESS - entries.diagonal).all()
        raise ValueError(
            f"the shares from patch {checks.brief(worst if ids is None else ids[worst])} must sum to at "
            f"most 1, got {total[worst]:.10g}. "
            + ("The other orientation would do: check rows=. " if swapped else "")
            + "Flows or weights can be scaled by DispersalMatrix.from_graph, and a matrix that acts on "
            "densities goes to DispersalMatrix.from_densities"
        )
    scale = np.maximum(total, 1.0)
    # Where nobody dies, the sum of the links is more accurate than 1 less the diagonal.
    leave = np.where(total > 1 - 1e-14, sent / scale, 1 - entries.diagonal)
    rate = float(leave.max())
    unit = rate or 1.0
    return entries.links(entries.values / scale[entries.source] / unit, leave / unit), rate
