"""The leading eigenvalue of a landscape matrix, by whichever method suits it."""

from __future__ import annotations

from typing import Any

import numpy as np

from metapop._core.checks import Floats
from metapop.habitat import eigen, perron
from metapop.habitat.eigen import Eigenpair
from metapop.habitat.product import CellMatrix, LandscapeMatrix, StoredMatrix
from metapop.habitat.stronghold import stronghold

_DIRECT = 72  # patches up to which LAPACK is quicker than iterating


def _whole(matrix: StoredMatrix) -> Any:
    weights = matrix.weights
    if isinstance(matrix.links, np.ndarray):
        return matrix.dense(np.arange(len(weights)))
    from scipy.sparse import csr_array, diags

    return csr_array(diags(weights) @ matrix.links @ diags(weights) + diags(weights**2 * matrix.diagonal))


def _iterate(product: eigen.Product, cold: Floats, start: Floats | None, tol: float, method: str) -> Eigenpair:
    if start is not None and start.any():
        # Some of the cold start stays in, or a rival cluster that has taken the lead could go unseen.
        cold = start / np.linalg.norm(start) + 0.05 * cold / np.linalg.norm(cold)
    return (eigen.power if method == "power" else eigen.lanczos)(product, cold, tol)


def solve_dense(
    block: Floats, tol: float, *, symmetric: bool, method: str = "auto", start: Floats | None = None
) -> Eigenpair:
    """For a dense array, such as `LandscapeMatrix.dense` gives for some of the patches."""
    if not symmetric:
        return perron.leading(block, tol, method)
    if method == "auto" and len(block) <= _DIRECT:
        return eigen.direct(block)
    if not (size := float(block.max())):
        return eigen.nothing(len(block))
    return _iterate(lambda x, _: (block @ x / size, 0.0), np.ones(len(block)), start, tol, method).times(size)


def solve(matrix: LandscapeMatrix, tol: float, *, method: str = "auto", start: Floats | None = None) -> Eigenpair:
    """The leading eigenpair. ``start``, a guess at the right eigenvector, and the answer go by patch."""
    n = len(matrix.land)
    if isinstance(matrix, CellMatrix):
        cold, size = stronghold(matrix)
    else:
        assert isinstance(matrix, StoredMatrix)
        if not matrix.symmetric or n <= _DIRECT:
            return solve_dense(_whole(matrix), tol, symmetric=matrix.symmetric, method=method, start=start)
        cold = np.ones(n)
        size = float(matrix.multiply(cold)[0].max())
    if not size:
        return eigen.nothing(n)
    scaled = matrix.reweighted(matrix.weights / size**0.5)
    found = _iterate(scaled.multiply, cold, None if start is None else matrix.to_slots(start), tol, method)
    vector = matrix.to_patches(found.right)
    return found.times(size)._replace(right=vector, left=vector)
