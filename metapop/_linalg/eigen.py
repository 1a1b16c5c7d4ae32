"""The leading eigenvalue of a symmetric matrix S with no negative entry: directly, by Lanczos or by power.

SciPy's solvers need exact products. Ours may be inexact: a product with a large landscape's matrix is far
quicker if it leaves out distant patches. So each solver here tells the product how much it may leave out,
and adds what was left out to the bounds on the eigenvalue.

Below, x is the present estimate of the eigenvector, θ = x·S·x that of the eigenvalue λ, and the *residual*
is S·x − θ·x. Some eigenvalue always lies within the residual's length of θ.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._kernels import treesum

#: Takes x and an error. Returns S·x, and a bound within that error on the length of what it left out.
Product = Callable[[Floats, float], tuple[Floats, float]]

ROUNDING = 1e-14  # allowed for in every bound, relative to the eigenvalue
MOST_PRODUCTS = 50_000
# A new basis vector gets a weight in the answer of about the residual over the gap to the next eigenvalue.
# We take that gap to be a twentieth of λ.
_INVERSE_GAP = 20
# Where the eigenvector is tiny, a residual r moves λ by about r² over the gap to the strongest cluster of
# patches there. We take that gap to be at least a thousandth of λ.
_AMPLIFIED = 1e3
_BASIS = 32  # vectors held before a restart
_KEPT = 10  # the best of them, which a restart keeps
_SHIFT = 0.25  # power iteration adds this share of θ to the diagonal, or it would swing between ±λ


class Eigenpair(NamedTuple):
    """An eigenvalue between two bounds, and its vectors, with left·right = 1 (or 0 if the value is)."""

    value: float
    low: float
    high: float
    right: Floats
    left: Floats
    products: int

    def times(self, factor: float) -> Eigenpair:
        return self._replace(value=self.value * factor, low=self.low * factor, high=self.high * factor)

    def within(self, tol: float) -> bool:
        return self.high - self.low <= tol * self.value


def nothing(count: int) -> Eigenpair:
    return Eigenpair(0.0, 0.0, 0.0, np.zeros(count), np.zeros(count), 0)


def _length(x: Floats) -> float:
    return math.sqrt(x @ x)


def _pair(value: float, image: Floats, residual: float, left_out: float, products: int) -> Eigenpair:
    """The answer. Its vector is ``image``, S·x, which is more accurate than x where that is small."""
    vector = np.abs(image) / _length(image)
    margin = left_out + ROUNDING * value
    return Eigenpair(value, max(value - margin, 0.0), value + residual + margin, vector, vector, products)


def direct(matrix: Floats) -> Eigenpair:
    """By LAPACK. Clusters that tie share the eigenvector."""
    if not (size := float(matrix.max())):
        return nothing(len(matrix))
    matrix = matrix / size
    values, vectors = np.linalg.eigh(matrix)
    tied = vectors[:, values >= values[-1] * (1 - 2e-15)]
    x = tied @ tied.sum(axis=0)
    x /= _length(x)
    image = matrix @ x
    value = float(x @ image)
    return _pair(value, image, _length(image - value * x), 0.0, 0).times(size)


def power(product: Product, start: Floats, tol: float) -> Eigenpair:
    """Power iteration on S + θ/4, for a matrix scaled so that its eigenvalue is not far under 1."""
    x, value, residual = start / _length(start), 1.0, 1.0
    for count in range(1, MOST_PRODUCTS + 1):  # noqa: B007
        image, left_out = product(x, max(tol * max(value, 1.0) / 8, residual * 1e-4))
        value, residual = treesum.power_step(x, image, _SHIFT)
        if residual + 2 * (left_out + ROUNDING * value) <= 0.99 * tol * value:
            break
        pool.tick()
    return _pair(value, image, residual, left_out, count)


class _Subspace:
    """An orthonormal basis, and the product of S with each of its vectors (their ``images``).

    In a large landscape these are 0 nearly everywhere, so only the entries in ``support`` are stored.
    ``projected`` is S in this basis, and ``left_out`` is the error of each product.
    """

    def __init__(self, start: Floats) -> None:
        self.support = np.flatnonzero(start != 0)
        self.outside = start == 0
        self.basis, self.images = np.zeros((2, _BASIS, min(len(start), 2**13)))
        self.projected, self.left_out = np.zeros((_BASIS, _BASIS)), np.zeros(_BASIS)
        self.size = 0

    def expanded(self, vector: Floats) -> Floats:
        full = np.zeros(len(self.outside))
        full[self.support[: len(vector)]] = vector
        return full

    def add(self, vector: Floats, product: Product, error: float) -> None:
        k, width = self.size, len(vector)
        image, self.left_out[k] = product(self.expanded(vector), error)
        if len(self.support) < len(image):
            new = np.flatnonzero((image != 0) & self.outside)
            self.support, self.outside[new] = np.append(self.support, new), False
        if len(self.support) > self.basis.shape[1]:
            wider = np.zeros((2, _BASIS, min(len(image), 2 * len(self.support))))
            wider[:, :k, : self.basis.shape[1]] = self.basis[:k], self.images[:k]
            self.basis, self.images = wider
        self.basis[k, :width] = vector
        self.images[k, : len(self.support)] = image[self.support]
        basis, images = self.basis[: k + 1, :width], self.images[: k + 1, :width]
        self.projected[k, : k + 1], self.projected[: k + 1, k] = images @ vector, basis @ images[k]
        self.size += 1

    def rows(self) -> tuple[Floats, Floats]:
        return self.basis[: self.size, : len(self.support)], self.images[: self.size, : len(self.support)]

    def mixtures(self) -> Floats:
        """The eigenvectors of ``projected``, the leading one last: each weighs the basis into an x."""
        projected = self.projected[: self.size, : self.size]
        values, mixtures = np.linalg.eigh(
            projected
        )  # it reads the lower triangle, whose products left least out
        if self.left_out[: self.size].any():
            # Inexact products make ``projected`` a little asymmetric, which eigh ignores. Correct the leading
            # vector by first-order perturbation theory, wherever the correction is small enough to trust.
            pull, gaps = (projected @ mixtures[:, -1]) @ mixtures, values[-1] - values
            small = np.abs(pull) < 1e-2 * gaps
            mixtures[:, -1] += mixtures[:, small] @ (pull[small] / gaps[small])
            mixtures[:, -1] /= _length(mixtures[:, -1])
        return mixtures

    def shrink(self, mixtures: Floats) -> None:
        """Restart with only the best estimates as the basis."""
        mixtures = np.linalg.qr(mixtures[:, : -_KEPT - 1 : -1])[0]
        for rows in self.rows():
            rows[:_KEPT] = mixtures.T @ rows
        self.left_out[:_KEPT] = np.abs(mixtures.T) @ self.left_out
        self.projected[:_KEPT, :_KEPT] = mixtures.T @ self.projected @ mixtures
        self.size = _KEPT


def importance(x: Floats, tol: float) -> Floats:
    """How much an error in each entry of S·x matters to the eigenvalue, from a fair guess at x.

    If v is the true eigenvector and r = S·x − θ·x, then λ − θ = r·v / x·v. So an error matters in
    proportion to the eigenvector. The factor 8 allows for a poor guess, and the floor keeps the squared
    term of `_AMPLIFIED` within the tolerance.
    """
    return np.clip(8 * x, min(2 * (_AMPLIFIED * tol) ** 0.5, 1.0), 1.0)


def lanczos(product: Product, start: Floats, tol: float, weights: Floats | None = None) -> Eigenpair:
    """Thick-restart Lanczos, for a matrix scaled so that its eigenvalue is not far under 1.

    Each new basis vector has less weight in the answer than the last, so its product may leave more out.
    If the errors add up to too much, the solve starts again from its answer, with stricter products.
    With ``weights`` from `importance`, the product measures its error after multiplying by them.
    """
    space = _Subspace(start)
    vector = start[space.support] / _length(start)
    # ``allowance`` is the error that one product may add to the answer, and ``share`` the weight that the
    # next basis vector is expected to have in it.
    value, allowance, share = 1.0, tol / 6, 1.0
    least = 1.0 if weights is None else float(weights.min())
    for count in range(1, MOST_PRODUCTS + 1):  # noqa: B007
        space.add(vector, product, allowance * max(value, 1.0) / share)
        (basis, images), mixtures = space.rows(), space.mixtures()
        x, image = mixtures[:, -1] @ basis, mixtures[:, -1] @ images
        value = float(x @ image)
        vector = image - value * x
        residual = length = _length(vector)
        left_out = float(np.abs(mixtures[:, -1]) @ space.left_out[: space.size])
        squared = 0.0
        if weights is not None:
            squared = _AMPLIFIED * (length + left_out / least) ** 2 / value
            residual = float(np.abs(vector) @ np.abs(x))
            left_out *= _length(x / weights[space.support])
        if 2 * residual + squared + 2 * (left_out + ROUNDING * value) <= 0.99 * tol * value:
            break
        # The residual becomes the next basis vector. If little of it is new, or it is smaller than the
        # products' own errors, it is mostly error and more steps would not help.
        vector -= (basis @ vector) @ basis
        fresh = _length(vector)
        if fresh <= max(0.5 * length, 1e-16 * value) or max(residual, length * least) <= 0.1 * left_out:
            if allowance < tol * 1e-6:  # only rounding is left
                break
            vector, space.size, allowance, share = x / _length(x), 0, allowance / 4, 1.0
            continue
        vector /= fresh
        share = min(1.0, _INVERSE_GAP * length / max(value, length))
        if space.size == _BASIS:
            space.shrink(mixtures)
        pool.tick()
    return _pair(value, space.expanded(image), residual + squared, left_out, count)
