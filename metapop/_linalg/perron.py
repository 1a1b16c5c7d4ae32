"""The leading eigenvalue and both eigenvectors of an asymmetric matrix with no negative entry.

One-way links make such a matrix reducible, and a steady drift, as in a river, makes its eigenvalues so
sensitive that general solvers return wrong ones. So each strongly connected part is solved alone, and a
part that turns out sensitive is solved again by an iteration that rescales it as it goes.
"""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, Any

import numpy as np

from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._linalg import arpack, eigen, factors
from metapop._linalg.arpack import UnconvergedError
from metapop._linalg.eigen import ROUNDING, Eigenpair

if TYPE_CHECKING:
    from scipy.sparse import csc_array, csr_array

    Matrix = Floats | csr_array | csc_array


_DIRECT = 80
_NODA_STEPS = 2_000


def _parts(matrix: Matrix) -> list[Ints]:
    """The strongly connected parts."""
    n = matrix.shape[0]
    if isinstance(matrix, np.ndarray) and np.count_nonzero(matrix) - np.count_nonzero(
        matrix.diagonal()
    ) == n * (n - 1):
        return [np.arange(n)]
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(csr_array(matrix > 0), connection="strong")[1]  # type: ignore[arg-type]
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def _vector(matrix: Matrix, tol: float, method: str) -> tuple[Floats, int]:
    """An estimate of the right eigenvector, and the number of products that it took."""
    n = matrix.shape[0]
    x, count = np.ones(n), 0

    def product(vector: Floats, error: float = 0.0) -> tuple[Floats, float]:
        nonlocal count
        count += 1
        pool.tick()
        return matrix @ vector, 0.0

    if method == "power":
        x = eigen.power(product, x, max(tol * 1e-3, 4 * ROUNDING)).right
    elif n <= (_DIRECT if method == "auto" else 3):
        values, vectors = np.linalg.eig(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())
        x = vectors[:, np.argmax(values.real)]
    else:
        with contextlib.suppress(UnconvergedError):  # the rescaling iteration takes over
            x = arpack.eigenpairs(
                lambda v: product(v)[0], x, symmetric=False, which="LR", tol=tol * 1e-4, restarts=50
            ).vectors[:, 0]
    return np.abs(x) / np.linalg.norm(x), count


def _judged(matrix: Matrix, right: Floats, left: Floats, products: int) -> Eigenpair:
    """The two-sided Rayleigh quotient, give or take its residuals times its condition number."""
    overlap, image, back = float(left @ right), matrix @ right, left @ matrix
    if overlap < 1e-100:
        return Eigenpair(0.0, 0.0, np.inf, right, left, products)
    value = float(left @ image) / overlap
    residual = max(np.linalg.norm(image - value * right), np.linalg.norm(back - value * left))
    error = float(residual + value * 1e-16) / overlap + ROUNDING * value
    return Eigenpair(value, max(value - error, 0.0), value + error, right, left / overlap, products)


def _noda(matrix: Matrix, tol: float) -> Eigenpair:
    """Inverse iteration, shifted by the largest row sum, which λ never exceeds (Noda's iteration).

    Each step's vector is folded into the matrix by a diagonal similarity, so the row sums tend to λ and
    no vector has to span the eigenvector's range.
    """
    from scipy.linalg import lu_solve
    from scipy.sparse import coo_array, identity

    n, dense = matrix.shape[0], isinstance(matrix, np.ndarray)
    scaled: Any = matrix.copy() if dense else coo_array(matrix, copy=True)
    ones, logs, previous = np.ones(n), np.zeros(n), np.inf

    def solve(shift: float, b: Floats, transposed: bool) -> Floats:
        shifted: Any = shift * (np.eye(n) if dense else identity(n)) - (scaled.T if transposed else scaled)
        if dense:
            x = np.abs(lu_solve(factors.lu(np.asfortranarray(shifted)), b, check_finite=False))
        else:
            x = np.abs(factors.sparse_lu(shifted)(b))
        pool.tick()
        return np.maximum(x / x.max(), 1e-100)

    for steps in range(_NODA_STEPS):  # noqa: B007
        sums = scaled @ ones
        high = float(sums.max())
        shift = high * (1 + 1e-13)
        if high - sums.min() <= tol * high / 4 or previous - high <= 1e-15 * high:
            break
        x, previous = solve(shift, ones, False), high
        logs += np.log(x)
        if dense:
            scaled *= x / x[:, None]
        else:
            scaled.data *= x[scaled.col] / x[scaled.row]
    shares = solve(shift, solve(shift, ones, True), True)
    shares /= shares.sum()
    value = float(shares @ sums)
    low = max(float(sums.min()), value - float(shares @ np.abs(sums - value)))
    right = np.exp(np.clip(logs - logs[shares.argmax()], -340, 340))
    return Eigenpair(value, low * (1 - ROUNDING), high * (1 + ROUNDING), right, shares / right, steps)


def _irreducible(matrix: Matrix, tol: float, method: str) -> Eigenpair:
    if matrix.shape[0] == 1:
        value = float(matrix.sum())
        return Eigenpair(value, value * (1 - ROUNDING), value * (1 + ROUNDING), np.ones(1), np.ones(1), 0)
    size = float(matrix.max())
    matrix = matrix / size  # type: ignore[assignment]
    (right, there), (left, back) = _vector(matrix, tol, method), _vector(matrix.T, tol, method)
    found = _judged(matrix, right, left, there + back)
    return (found if found.within(tol) or method == "power" else _noda(matrix, tol)).times(size)


def leading(matrix: Matrix, tol: float, method: str = "auto") -> Eigenpair:
    """For a dense or CSR array. The vectors are those of the best strongly connected part, else 0."""
    n = matrix.shape[0]
    best, high, products, sums = eigen.nothing(n), 0.0, 0, matrix @ np.ones(n)
    diagonal = matrix.diagonal()
    parts = [(sums[part].max() if len(part) > 1 else diagonal[part[0]], part) for part in _parts(matrix)]
    for most, part in sorted(parts, key=lambda entry: -entry[0]):
        if most <= best.low:
            break
        found = _irreducible(matrix if len(part) == n else matrix[part][:, part], tol, method)
        high, products = max(high, found.high), products + found.products
        if found.value > best.value:
            right, left = np.zeros((2, n))
            right[part], left[part] = found.right, found.left
            best = found._replace(right=right, left=left)
    return best._replace(high=high, products=products)
