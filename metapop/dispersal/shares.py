"""What a dispersal matrix stores, and the forms in which the analyses read it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from metapop._core import checks
from metapop._core.checks import Floats, Ints
from metapop._core.value import Value, cached
from metapop.dispersal.links import Links

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: Of a ring, chain or lattice: (shape, periodic, mask). Patches are the mask's cells in C order.
Layout = tuple[tuple[int, ...], bool, NDArray[np.bool_] | None]


class Shares(Value):
    """Links and a rate: the fields of a `DispersalMatrix`."""

    _fields = ("rate", "_links", "_max_rate", "_size", "_ids", "_layout")
    rate: float
    _links: Links
    _max_rate: float
    _size: float
    _ids: NDArray[Any] | None
    _layout: Layout | None

    def __len__(self) -> int:
        return len(self._links)

    @cached
    def ids(self) -> NDArray[Any]:
        """The patches' names."""
        return checks.frozen(np.arange(len(self))) if self._ids is None else self._ids

    @cached
    def sizes(self) -> Floats:
        """The patches' sizes; 1 unless given."""
        sizes = self._links.sizes
        return checks.frozen(np.full(len(self), self._size)) if sizes is None else sizes

    def _checked_rate(self, rate: float) -> float:
        """``rate`` as a float, if this matrix can have it. Valid rates form an interval."""
        if type(rate) is float and 0 < rate <= self._max_rate and self._links.shares:
            return rate
        rate = checks.number("rate", rate, minimum=0, maximum=1)
        if not self._links.shares and rate != 1:
            raise ValueError(f"a matrix made by from_densities has no rate to change, got rate={rate!r}")
        if rate > self._max_rate:
            reason = (
                "or more than all of a patch's individuals would leave it"
                if self._max_rate
                else "because the identity matrix does not say where dispersers would go"
            )
            raise ValueError(f"rate must be at most {self._max_rate:.6g}, {reason}; got {rate!r}")
        return rate

    def _sparse(self) -> csr_array:
        """M as a CSR array."""
        from scipy import sparse

        return sparse.csr_array(self.rate * transfer_matrix(self) + sparse.diags_array(staying_shares(self)))

    def _densities(self) -> csr_array:
        """The matrix that moves densities, diag(1/s)·M·diag(s), as a CSR array."""
        matrix, sizes = self._sparse(), self._links.sizes
        if sizes is not None:
            matrix.data *= sizes[matrix.indices] / np.repeat(sizes, np.diff(matrix.indptr))
        return matrix


def need_shares(matrix: Shares, what: str) -> None:
    if not matrix._links.shares:
        raise ValueError(f"{what} needs shares of individuals, but this matrix was made by from_densities")


def staying_shares(matrix: Shares) -> Floats:
    """The diagonal of M."""
    return np.maximum(matrix._links.keep - matrix.rate * matrix._links.leave, 0.0)


def transfer_matrix(matrix: Shares) -> csr_array:
    """T as a CSR array that shares the links' read-only arrays."""
    from scipy import sparse

    indptr, indices, weights = matrix._links.csr()
    indptr = indptr.astype(np.int32) if indptr[-1] < 2**31 else indptr
    return sparse.csr_array((weights, indices, indptr), shape=(len(matrix), len(matrix)))


def directed_pairs(matrix: Shares) -> tuple[Ints, Ints]:
    """The destination and source of each link, in the order of the links' weights."""
    indptr, indices, _ = matrix._links.csr()
    return np.repeat(np.arange(len(matrix)), np.diff(indptr)), indices.astype(np.int64)


def links_of(matrix: Shares) -> Links:
    """Who sends to whom, apart from the rate."""
    return matrix._links


def max_rate(matrix: Shares) -> float:
    """The highest rate that ``replace`` accepts."""
    return matrix._max_rate


def layout_of(matrix: Shares) -> Layout | None:
    """Where the patches of a ring, chain or lattice lie; None for other matrices."""
    return matrix._layout
