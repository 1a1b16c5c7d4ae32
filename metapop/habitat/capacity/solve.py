"""The leading eigenvalue of a landscape matrix, by whichever method suits it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from metapop._core.checks import Floats
from metapop._linalg import eigen, perron
from metapop._linalg.eigen import Eigenpair
from metapop.habitat.capacity.landscape_matrix import LandscapeMatrix, StoredMatrix, TreeMatrix
from metapop.habitat.capacity.peak import peak_region

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ROUGH = 2e-3  # the tolerance of the first stage
_DIRECT = 72  # patches up to which LAPACK is quicker than iterating


def _iterate(
    product: eigen.Product, default_start: Floats, start: Floats | None, tol: float, method: str
) -> Eigenpair:
    if start is not None and start.any():
        # The guess may be 0 on another cluster whose eigenvalue is now the largest, so mix in the default.
        default_start = start / np.linalg.norm(start) + 0.05 * default_start / np.linalg.norm(default_start)
    return (eigen.power if method == "power" else eigen.lanczos)(product, default_start, tol)


def _stored_tol(tol: float, method: str) -> float:
    """Products with a stored matrix are cheap, and a few more separate nearly equal eigenvalues."""
    return tol if method == "power" else min(tol, 1e-7)


def solve_dense(
    block: Floats | csr_array,
    tol: float,
    *,
    symmetric: bool,
    method: str = "auto",
    start: Floats | None = None,
) -> Eigenpair:
    """For S as an array, which may be sparse only if it is asymmetric."""
    if not symmetric:
        return perron.leading(block, tol, method)
    assert isinstance(block, np.ndarray)
    if method == "auto" and len(block) <= _DIRECT:
        return eigen.direct(block)
    if not (size := float(block.max())):
        return eigen.nothing(len(block))
    tol = _stored_tol(tol, method)
    return _iterate(lambda x, _: (block @ x / size, 0.0), np.ones(len(block)), start, tol, method).times(size)


def _in_stages(matrix: TreeMatrix, default_start: Floats, start: Floats | None, tol: float) -> Eigenpair:
    """Exact products cost far more than rough ones, so first find where exactness matters."""
    rough = _iterate(matrix.multiply, default_start, start, max(tol, _ROUGH), "lanczos")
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
        default_start, size = peak_region(matrix)
    else:
        assert isinstance(matrix, StoredMatrix)
        if not matrix.symmetric or n <= _DIRECT:
            return solve_dense(matrix.whole(), tol, symmetric=matrix.symmetric, method=method, start=start)
        default_start, tol = np.ones(n), _stored_tol(tol, method)
        size = float(matrix.multiply(default_start)[0].max())
    if not size:
        return eigen.nothing(n)
    scaled = matrix.reweighted(matrix.weights / size**0.5)
    scaled = scaled.with_cache() if isinstance(scaled, TreeMatrix) else scaled
    start = None if start is None else matrix.to_slots(start)
    if isinstance(scaled, TreeMatrix) and method != "power":
        found = _in_stages(scaled, default_start, start, tol)
    else:
        found = _iterate(scaled.multiply, default_start, start, tol, method)
    vector = matrix.to_patches(found.right)
    return found.times(size)._replace(right=vector, left=vector)
