"""The structure of a dispersal matrix, apart from its rate."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from metapop._core import memory
from metapop._core.checks import Floats, Ints
from metapop._core.value import Value


class Links(Value):
    """Who sends to whom: at rate d, the matrix is M = diag(keep − d·leave) + d·T.

    T holds shares of individuals, has rows as destinations, and has nothing on its diagonal. Matrices
    that differ only in their rate share one ``Links``, and with it whatever is cached on it.

    Attributes
    ----------
    keep, leave : ndarray
        One value a patch. ``keep`` is 1 unless the matrix was given in densities. ``leave`` is at
        least the column sum of T; the difference dies on the way.
    indptr, indices, weights : ndarray or None
        T in CSR form (int64, int32, float64), indices sorted, no zeros stored. None means equal
        coupling, T = 1/(n − 1), which is never stored.
    sizes : ndarray or None
        Patch sizes s, or None when they are equal. Densities move by diag(1/s)·M·diag(s).
    shares : bool
        Whether columns of M sum to at most 1, so that it can move individuals.
    """

    _fields = ("keep", "leave", "indptr", "indices", "weights", "sizes", "shares")
    keep: Floats
    leave: Floats
    indptr: Ints | None
    indices: NDArray[np.int32] | None
    weights: Floats | None
    sizes: Floats | None
    shares: bool

    def __len__(self) -> int:
        return len(self.leave)

    def csr(self) -> tuple[Ints, NDArray[np.int32], Floats]:
        """``indptr``, ``indices`` and ``weights``. Equal coupling stores none, and is listed pair by pair."""
        if self.indptr is not None and self.indices is not None and self.weights is not None:
            return self.indptr, self.indices, self.weights
        n = len(self)
        memory.require(40 * n * n, f"listing all pairs of {n:,} patches", "use fewer patches")
        sources = np.nonzero(~np.eye(n, dtype=bool))[1].astype(np.int32)
        return np.arange(n + 1, dtype=np.int64) * (n - 1), sources, np.full(len(sources), 1 / max(n - 1, 1))

    def _verify(self) -> None:
        """The kernels index by these arrays without checking."""
        n = len(self)
        rows = [self.keep, self.leave] + ([] if self.sizes is None else [self.sizes])
        good = n > 0 and all(row.shape == (n,) and row.dtype == np.float64 for row in rows)
        if good and self.indptr is not None:
            indptr, indices, weights = self.indptr, np.asarray(self.indices), np.asarray(self.weights)
            rows.append(weights)
            good = (
                (indptr.dtype, indices.dtype, weights.dtype) == (np.int64, np.int32, np.float64)
                and indptr.shape == (n + 1,)
                and indptr[0] == 0
                and indices.shape == weights.shape == (indptr[-1],)
                and bool((np.diff(indptr) >= 0).all() and ((indices >= 0) & (indices < n)).all())
            )
        if not (good and all(np.isfinite(row).all() and (row >= 0).all() for row in rows)):
            raise ValueError("the arrays of a dispersal matrix do not fit together")
