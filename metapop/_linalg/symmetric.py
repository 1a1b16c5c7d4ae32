"""The ends of the spectrum of a sparse matrix that is similar to a symmetric one."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, Literal

import numpy as np

from metapop._core.checks import Floats
from metapop._linalg import arpack
from metapop._linalg.arpack import UnconvergedError
from metapop._linalg.shift_invert import along_tree, factorised, is_full, is_narrow

if TYPE_CHECKING:
    from scipy.sparse import csr_array


#: A symmetric matrix, and the diagonal scaling that makes it similar to another.
Form = tuple["csr_array", Floats]

_DENSE = 300  # up to this size the whole spectrum costs less than an iteration


def symmetrised(links: csr_array, guess: Floats | None = None) -> Form | None:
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


def largest(matrix: csr_array, bound: float, known: Floats | None = None) -> tuple[float, Floats]:
    """The largest eigenvalue of a symmetric matrix, which is at most ``bound``, and its vector.

    ``known`` is a unit eigenvector to leave out.
    """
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

    def pair(
        apply: arpack.Product, which: Literal["LA", "LM"], tol: float, restarts: int, basis: int
    ) -> tuple[float, Floats]:
        found = arpack.eigenpairs(
            apply, arpack.start(n), symmetric=True, which=which, tol=tol, restarts=restarts, basis=basis
        )
        vector = found.vectors[:, 0]
        return float(vector @ (matrix @ vector)), vector

    def lifted(x: Floats) -> Floats:
        # Lifting the spectrum makes the relative tolerance an absolute one, and puts `known` below the rest.
        return apart(matrix @ x + 3 * scale * x)

    if known is None:  # a leading eigenvalue often stands clear of the others
        with contextlib.suppress(UnconvergedError):
            return pair(lifted, "LA", 1e-12, 8, 24)
    if not (is_full(matrix) or is_narrow(matrix)):
        return pair(lifted, "LA", 1e-10, 2000, 48)
    shift = bound + 1e-11 * scale
    for _ in range(8):
        solve = factorised(matrix, shift, definite=shift > bound)

        def inverse(x: Floats, solve: arpack.Product = solve) -> Floats:
            return apart(solve(apart(x)))

        with contextlib.suppress(UnconvergedError):
            return pair(inverse, "LM", 1e-8, 8, 10)
        # The eigenvalue is at the edge of a crowd, far from the shift: locate it roughly and go nearer.
        value, vector = pair(inverse, "LM", 1e-3, 200, 24)
        if abs(shift - value) < 1e-11 * scale:
            return value, vector
        shift = value + 5e-3 * abs(shift - value)
    raise UnconvergedError(n)
