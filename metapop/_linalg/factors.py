"""Factorisations of dense and sparse matrices.

The dense ones work a panel of columns at a time, so that Ctrl-C can stop a large one. They overwrite their
matrix, which is in Fortran order, and give what their namesakes in SciPy give. A large sparse one runs in
another process, for the same reason.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from metapop._core.checks import Floats
from metapop._core.parallel import pool

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_WHOLE = 1500  # up to this size one call of LAPACK is short enough
_PANEL = 256
# Roughly what SuperLU factorises in a second: so many entries, or a graph of this width.
_ENTRIES_A_SECOND = 1_500_000
_WIDTH_A_SECOND = 700


def _panels(n: int) -> list[slice]:
    return pool.spans(n, n if n <= _WHOLE else _PANEL)


def cholesky(a: Floats) -> Floats:
    """L with L·Lᵀ = a, in the lower triangle. The rest is arbitrary."""
    from scipy import linalg

    for panel in _panels(len(a)):
        start, stop = panel.start, panel.stop
        if start:
            a[start:, panel] -= (a[panel, :start] @ a[start:, :start].T).T
        a[panel, panel] = head = linalg.cho_factor(a[panel, panel], True, True, check_finite=False)[0]
        if stop < len(a):
            a[stop:, panel] = linalg.blas.dtrsm(1.0, head, a[stop:, panel], side=1, lower=1, trans_a=1)
        pool.tick()
    return a


def lu(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factors and pivots of a real or complex matrix, as ``scipy.linalg.lu_solve`` takes them."""
    from scipy import linalg

    n = len(a)
    routines: Any = linalg.get_lapack_funcs(("getrf", "laswp"), (a,))
    getrf, laswp = routines
    pivots = np.zeros(n, dtype=np.int32)
    for panel in _panels(n):
        start, stop = panel.start, panel.stop
        a[start:, panel], found, _ = getrf(a[start:, panel], overwrite_a=True)
        pivots[panel] = found + start
        for columns in _panels(n):
            if columns != panel:
                laswp(a[:, columns], pivots, k1=start, k2=stop - 1, overwrite_a=True)
            if columns.start >= stop:
                a[panel, columns] = linalg.solve_triangular(
                    a[panel, panel], a[panel, columns], lower=True, unit_diagonal=True, check_finite=False
                )
                a[stop:, columns] -= (a[panel, columns].T @ a[stop:, panel].T).T
            pool.tick()
    return a, pivots


def _is_slow(matrix: csc_array) -> bool:
    """Whether SuperLU may take over a second: it passes over each entry, and fills a dense block or more."""
    from scipy import sparse
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    n = matrix.shape[0]
    if n <= _WHOLE:
        return False
    if matrix.nnz > _ENTRIES_A_SECOND:
        return True
    place = np.argsort(reverse_cuthill_mckee(matrix))
    bandwidth = np.abs(place[matrix.indices] - np.repeat(place, np.diff(matrix.indptr))).max(initial=0)
    links = sparse.triu(abs(matrix) + abs(matrix.T), 1).nnz
    width = float(min(bandwidth, max(links - n, 0)))  # a tree fills nothing, however wide
    return bool(matrix.nnz / _ENTRIES_A_SECOND + (width / _WIDTH_A_SECOND) ** 3 > 1)


def sparse_lu(matrix: csc_array, **options: object) -> Callable[[np.ndarray], np.ndarray]:
    """A function that solves matrix·y = x, by SuperLU. ``options`` are those of SciPy's ``splu``."""
    from scipy.sparse.linalg import splu

    matrix = matrix.tocsc()
    if _is_slow(matrix):
        from metapop._linalg import superlu_process

        with contextlib.suppress(superlu_process.UnavailableError):
            return superlu_process.Factors(matrix, options, pool.tick).solve
    return splu(matrix, **options).solve  # type: ignore[call-overload]
