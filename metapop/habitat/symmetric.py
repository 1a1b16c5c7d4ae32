"""The ends of the spectrum of a sparse matrix that is similar to a symmetric one."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from metapop._core import memory, pool
from metapop._core.checks import Floats
from metapop.habitat import factors

_DENSE = 300  # up to this size the whole spectrum costs less than an iteration
_WIDEST = 1500  # a sparse LU holds dense blocks about as wide as the graph


def operator(n: int, apply: Callable[[Any], Any], dtype: Any = np.float64) -> Any:
    """A SciPy operator that can be interrupted between products."""
    from scipy.sparse.linalg import LinearOperator

    def product(x: Any) -> Any:
        pool.tick()
        return apply(x.ravel())

    return LinearOperator((n, n), matvec=product, dtype=dtype)


def start(n: int) -> Floats:
    """A fixed starting vector with no structure, so that results repeat."""
    return np.random.default_rng(0).random(n) + 0.5


def along_tree(matrix: Any, step: Callable[[Any, Any], Any], *, directed: bool = True) -> Floats:
    """Sums of ``step(patch, parent)`` along a breadth-first tree, from patch 0 to each patch."""
    from scipy.sparse.csgraph import breadth_first_order

    parent = breadth_first_order(matrix, 0, directed=directed)[1]
    reached = np.flatnonzero(parent >= 0)
    total = np.zeros(len(parent))
    total[reached] = step(reached, parent[reached])
    parent = np.maximum(parent, 0)
    while parent.any():
        total, parent = total + total[parent], parent[parent]
    return total


def is_narrow(matrix: Any) -> bool:
    """Whether LU factors stay sparse: the graph is nearly a tree, or small sets of patches cut it."""
    from scipy import sparse

    n = matrix.shape[0]
    if n <= _WIDEST or sparse.triu(abs(matrix) + abs(matrix.T), 1).nnz < n + _WIDEST:
        return True
    depth = along_tree(abs(matrix), lambda patch, parent: 1.0, directed=False)
    width = int(np.bincount(depth.astype(np.int64)).max())
    return width <= _WIDEST and 2000 * (n + width**2) < 8 * memory.limit()


def factorised(matrix: Any, shift: complex, *, definite: bool = False) -> Callable[[Any], Any]:
    """A function that solves (shift·I − matrix)·y = x. ``definite`` vouches for a Cholesky factor."""
    from scipy import linalg, sparse
    from scipy.linalg import blas
    from scipy.sparse.linalg import splu

    n = matrix.shape[0]
    if not _is_full(matrix):
        shifted = (sparse.diags_array(np.full(n, shift)) - matrix).tocsc()
        options = {"SymmetricMode": True}
        return splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options=options).solve
    dense = matrix.toarray().astype(type(shift), copy=False)
    dense *= -1
    dense.flat[:: n + 1] += shift
    if definite:
        factor = factors.cholesky(dense.T)
        return lambda x: blas.dtrsv(factor, blas.dtrsv(factor, x, lower=1), lower=1, trans=1)
    pivoted = factors.lu(dense.T)
    return lambda x: linalg.lu_solve(pivoted, x, trans=1, check_finite=False)


def _is_full(matrix: Any) -> bool:
    """Whether a dense copy is not much larger than the sparse one."""
    n = matrix.shape[0]
    return bool(12 * matrix.nnz > n * n and n <= 6000 and 24 * n * n < memory.limit())


def symmetrised(links: Any, guess: Floats | None = None) -> tuple[Any, Floats] | None:
    """The symmetric matrix similar to ``links`` by a diagonal scaling, and that scaling, if there is one.

    That is so when linksᵢⱼ·πⱼ = linksⱼᵢ·πᵢ for some positive π; the scaling is √π with unit length.
    Only ``guess`` is tried for π if it is given. Otherwise the graph must be connected.
    """
    back = links.T.tocsr()
    if not (np.array_equal(links.indptr, back.indptr) and np.array_equal(links.indices, back.indices)):
        return None
    counts = np.diff(links.indptr)
    if guess is not None:
        there, here = links.data * guess[links.indices], back.data * np.repeat(guess, counts)
        here -= there
        if (abs(here) > 1e-12 * there + 1e-280 * guess.max()).any():
            return None
        scaling = np.sqrt(guess / guess.max())
    else:
        ratio = links.copy()
        ratio.data = np.log(links.data) - np.log(back.data)
        log_pi = along_tree(links, lambda patch, parent: np.ravel(ratio[patch, parent]))
        misfit = np.repeat(log_pi, counts) - log_pi[links.indices] - ratio.data
        if abs(misfit).max() > 1e-10 + 1e-14 * abs(log_pi).max():
            return None
        scaling = np.exp((log_pi - log_pi.max()) / 2)
    back.data = np.sqrt(back.data) * np.sqrt(links.data)
    return back, scaling / np.linalg.norm(scaling)


def _lanczos(n: int, apply: Callable[[Any], Any], which: Any, tol: float, restarts: int, ncv: int) -> Any:
    from scipy.sparse.linalg import eigsh

    found = eigsh(operator(n, apply), 1, which=which, v0=start(n), tol=tol, maxiter=restarts, ncv=ncv)
    return found[1][:, 0]


def largest(matrix: Any, bound: float, known: Floats | None = None) -> tuple[float, Floats]:
    """The largest eigenvalue of a symmetric matrix, which is at most ``bound``, and its vector.

    ``known`` is a unit eigenvector to leave out.
    """
    from scipy.sparse.linalg import ArpackNoConvergence

    n = matrix.shape[0]
    scale = float(abs(matrix.diagonal()).max() + abs(bound)) or float(abs(matrix).max()) or 1.0
    if n <= _DENSE:
        dense = matrix.toarray()
        if known is not None:
            dense -= 3 * (abs(dense).sum(axis=0).max() or 1.0) * np.outer(known, known)
        values, vectors = np.linalg.eigh(dense)
        return float(values[-1]), vectors[:, -1]

    def apart(x: Floats) -> Floats:
        return x if known is None else x - known * (known @ x)

    def pair(vector: Floats) -> tuple[float, Floats]:
        return float(vector @ (matrix @ vector)), vector

    def lifted(x: Floats) -> Floats:
        # Lifting the spectrum makes the relative tolerance an absolute one, and puts `known` below the rest.
        return apart(matrix @ x + 3 * scale * x)

    if known is None:  # a leading eigenvalue often stands clear of the others
        with contextlib.suppress(ArpackNoConvergence):
            return pair(_lanczos(n, lifted, "LA", 1e-12, 8, 24))
    try:
        if not (_is_full(matrix) or is_narrow(matrix)):
            return pair(_lanczos(n, lifted, "LA", 1e-10, 2000, 48))
        shift = bound + 1e-11 * scale
        for _ in range(8):
            solve = factorised(matrix, shift, definite=shift > bound)

            def inverse(x: Floats, solve: Any = solve) -> Floats:
                return apart(solve(apart(x)))

            with contextlib.suppress(ArpackNoConvergence):
                return pair(_lanczos(n, inverse, "LM", 1e-8, 8, 10))
            # The eigenvalue is at the edge of a crowd, far from the shift: locate it roughly and go nearer.
            value, vector = pair(_lanczos(n, inverse, "LM", 1e-3, 200, 24))
            if abs(shift - value) < 1e-11 * scale:
                return value, vector
            shift = value + 5e-3 * abs(shift - value)
    except ArpackNoConvergence:
        pass
    raise unconverged(n)


def unconverged(n: int) -> np.linalg.LinAlgError:
    return np.linalg.LinAlgError(
        f"the eigenvalues of this matrix of {n:,} patches lie too close together to be told apart"
    )
