"""The leading eigenvalue of a landscape matrix, by whichever method suits it."""

from __future__ import annotations

import numpy as np

from metapop._core.checks import Floats
from metapop._linalg import eigen, perron
from metapop._linalg.eigen import Eigenpair
from metapop.habitat.capacity.landscape_matrix import LandscapeMatrix, StoredMatrix, TreeMatrix
from metapop.habitat.capacity.peak import peak_region

_ROUGH = 2e-3  # the tolerance of the first stage
_DIRECT = 72  # patches up to which LAPACK is quicker than iterating


def _iterate(
    product: eigen.Product, cold: Floats, start: Floats | None, tol: float, method: str
) -> Eigenpair:
    if start is not None and start.any():
        # Some of the cold start stays in, or a rival cluster that has taken the lead could go unseen.
        cold = start / np.linalg.norm(start) + 0.05 * cold / np.linalg.norm(cold)
    return (eigen.power if method == "power" else eigen.lanczos)(product, cold, tol)


def _stored_tol(tol: float, method: str) -> float:
    """Products with a stored matrix are cheap, and a few more of them tell close rivals apart."""
    return tol if method == "power" else min(tol, 1e-7)


def solve_dense(
    block: Floats, tol: float, *, symmetric: bool, method: str = "auto", start: Floats | None = None
) -> Eigenpair:
    """For a dense array, such as `Capacity._block` gives for some of the patches."""
    if not symmetric:
        return perron.leading(block, tol, method)
    if method == "auto" and len(block) <= _DIRECT:
        return eigen.direct(block)
    if not (size := float(block.max())):
        return eigen.nothing(len(block))
    tol = _stored_tol(tol, method)
    return _iterate(lambda x, _: (block @ x / size, 0.0), np.ones(len(block)), start, tol, method).times(size)


def _in_stages(matrix: TreeMatrix, cold: Floats, start: Floats | None, tol: float) -> Eigenpair:
    """Exact products cost far more than rough ones, so first find where exactness matters."""
    rough = _iterate(matrix.multiply, cold, start, max(tol, _ROUGH), "lanczos")
    if rough.within(tol):
        return rough
    importance = eigen.importance(rough.right, tol)
    found = eigen.lanczos(matrix.stressing(importance).multiply, rough.right, tol, importance)
    return found._replace(products=rough.products + found.products)


def solve(
    matrix: LandscapeMatrix, tol: float, *, method: str = "auto", start: Floats | None = None
) -> Eigenpair:
    """The leading eigenpair. ``start``, a guess at the right eigenvector, and the answer go by patch."""
    n = len(matrix.land)
    if isinstance(matrix, TreeMatrix):
        cold, size = peak_region(matrix)
    else:
        assert isinstance(matrix, StoredMatrix)
        if not matrix.symmetric or n <= _DIRECT:
            return solve_dense(matrix.whole(), tol, symmetric=matrix.symmetric, method=method, start=start)
        cold, tol = np.ones(n), _stored_tol(tol, method)
        size = float(matrix.multiply(cold)[0].max())
    if not size:
        return eigen.nothing(n)
    scaled = matrix.reweighted(matrix.weights / size**0.5)
    scaled = scaled.remembering() if isinstance(scaled, TreeMatrix) else scaled
    start = None if start is None else matrix.to_slots(start)
    if isinstance(scaled, TreeMatrix) and method != "power":
        found = _in_stages(scaled, cold, start, tol)
    else:
        found = _iterate(scaled.multiply, cold, start, tol, method)
    vector = matrix.to_patches(found.right)
    return found.times(size)._replace(right=vector, left=vector)
