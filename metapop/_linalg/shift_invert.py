"""Solving (shift·I − matrix)·y = x, which makes the eigenvalues near the shift the largest."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from metapop._core import memory
from metapop._core.checks import Floats, Ints
from metapop._linalg import factors

if TYPE_CHECKING:
    from scipy.sparse import csr_array


_FACTOR_BYTES = 250  # that its factors take, roughly, for each row and for each entry of the widest block
_WIDEST = 1500  # a sparse LU holds dense blocks about as wide as the graph


def along_tree(
    matrix: csr_array, step: Callable[[Ints, Ints], float | Floats], *, directed: bool = True
) -> Floats:
    """Sums of ``step(patch, parent)`` along a breadth-first tree, from patch 0 to each patch."""
    from scipy.sparse.csgraph import breadth_first_order

    parent = breadth_first_order(matrix, 0, directed=directed)[1]
    reached = np.flatnonzero(parent >= 0)
    total = np.zeros(len(parent))
    total[reached] = step(reached, parent[reached].astype(np.int64))
    parent = np.maximum(parent, 0)
    while parent.any():
        total, parent = total + total[parent], parent[parent]
    return total


def is_narrow(matrix: csr_array) -> bool:
    """Whether LU factors stay sparse: the graph is nearly a tree, or small sets of patches cut it."""
    from scipy import sparse

    n = matrix.shape[0]
    if n <= _WIDEST or sparse.triu(abs(matrix) + abs(matrix.T), 1).nnz < n + _WIDEST:
        return True
    depth = along_tree(abs(matrix), lambda patch, parent: 1.0, directed=False)
    width = int(np.bincount(depth.astype(np.int64)).max())
    return width <= _WIDEST and _FACTOR_BYTES * (n + width**2) < memory.limit()


def is_full(matrix: csr_array) -> bool:
    """Whether a dense copy is not much larger than the sparse one."""
    n = matrix.shape[0]
    return bool(12 * matrix.nnz > n * n and n <= 6000 and 24 * n * n < memory.limit())


def factorised(
    matrix: csr_array, shift: complex, *, definite: bool = False
) -> Callable[[np.ndarray], np.ndarray]:
    """A function that solves (shift·I − matrix)·y = x. ``definite`` vouches for a Cholesky factor."""
    from scipy import linalg, sparse
    from scipy.linalg import blas

    n = matrix.shape[0]
    if not is_full(matrix):
        shifted = (sparse.diags_array(np.full(n, shift)) - matrix).tocsc()
        ordering = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": 0.01,
            "options": {"SymmetricMode": True},
        }
        # A graph of few links a patch fills less, and is factorised sooner, with no padding of small blocks.
        return factors.sparse_lu(shifted, relax=1, panel_size=8, **ordering)
    dense = matrix.toarray().astype(type(shift), copy=False)
    dense *= -1
    dense.flat[:: n + 1] += shift
    if definite:
        factor = factors.cholesky(dense.T)
        return lambda x: blas.dtrsv(factor, blas.dtrsv(factor, x, lower=1), lower=1, trans=1)
    pivoted = factors.lu(dense.T)
    return lambda x: linalg.lu_solve(pivoted, x, trans=1, check_finite=False)
