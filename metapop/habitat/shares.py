"""What a dispersal matrix stores, and the forms in which the analyses read it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from metapop._core import checks
from metapop._core.checks import Floats, Ints
from metapop._core.value import Value
from metapop.habitat.links import Links


class Shares(Value):
    """Links and a rate: the private part of `DispersalMatrix`."""

    _fields = ("rate", "_links", "_max_rate", "_size", "_ids", "_layout")
    rate: float
    _links: Links
    _max_rate: float
    _size: float
    _ids: NDArray[Any] | None
    #: For rings, chains and lattices: (shape, periodic, mask). Patches are the mask's cells in C order.
    _layout: tuple[tuple[int, ...], bool, NDArray[np.bool_] | None] | None

    def __len__(self) -> int:
        return len(self._links)

    def _checked_rate(self, rate: Any) -> float:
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

    def _need_shares(self, what: str) -> None:
        if not self._links.shares:
            raise ValueError(
                f"{what} needs shares of individuals, but this matrix was made by from_densities"
            )

    def _staying(self) -> Floats:
        """The diagonal of M."""
        return np.maximum(self._links.keep - self.rate * self._links.leave, 0.0)

    def _transfer(self) -> Any:
        """T as a CSR array that shares the links' read-only arrays."""
        from scipy import sparse

        indptr, indices, weights = self._csr()
        indptr = indptr.astype(np.int32) if indptr[-1] < 2**31 else indptr
        return sparse.csr_array((weights, indices, indptr), shape=(len(self), len(self)))

    def _csr(self) -> tuple[Any, Any, Any]:
        links = self._links
        return links._listed() if links.indptr is None else (links.indptr, links.indices, links.weights)

    def _sparse(self) -> Any:
        """M as a CSR array."""
        from scipy import sparse

        return sparse.csr_array(self.rate * self._transfer() + sparse.diags_array(self._staying()))

    def _densities(self) -> Any:
        """The matrix that moves densities, diag(1/s)·M·diag(s), as a CSR array."""
        matrix, sizes = self._sparse(), self._links.sizes
        if sizes is not None:
            matrix.data *= sizes[matrix.indices] / np.repeat(sizes, np.diff(matrix.indptr))
        return matrix

    def _directed_pairs(self) -> tuple[Ints, Ints]:
        """The destination and source of each link, in the order of the links' weights."""
        indptr, indices, _ = self._csr()
        return np.repeat(np.arange(len(self)), np.diff(indptr)), indices.astype(np.int64)

    def _neighbours(self) -> tuple[Ints, Ints]:
        """Each pair a < b that is linked in either direction, once."""
        destination, source = self._directed_pairs()
        codes = np.minimum(destination, source) * len(self) + np.maximum(destination, source)
        return np.divmod(np.unique(codes), len(self))
