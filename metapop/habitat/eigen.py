"""The leading eigenvalue of a symmetric matrix with no negative entry: directly, by Lanczos or by power."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from metapop._core import pool
from metapop._core.checks import Floats
from metapop._kernels import treesum

#: Takes x and an error. Returns S·x, and a bound within that error on the length of what it left out.
Product = Callable[[Floats, float], tuple[Floats, float]]

ROUNDING = 1e-14  # allowed for in every bound, relative to the eigenvalue
MOST_PRODUCTS = 50_000
_BASIS, _KEPT = 32, 10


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


def _pair(value: float, image: Floats, residual: float, left_out: float, products: int) -> Eigenpair:
    """The image S·x is a better eigenvector than x, above all in its small entries."""
    vector = np.abs(image) / np.linalg.norm(image)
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
    x /= np.linalg.norm(x)
    image = matrix @ x
    value = float(x @ image)
    return _pair(value, image, float(np.linalg.norm(image - value * x)), 0.0, 0).times(size)


def power(product: Product, start: Floats, tol: float) -> Eigenpair:
    """Power iteration on S + θ/4, for a matrix scaled so that its eigenvalue is not far under 1."""
    x, value, residual = start / np.linalg.norm(start), 1.0, 1.0
    for count in range(1, MOST_PRODUCTS + 1):  # noqa: B007
        image, left_out = product(x, max(tol * value / 8, residual * 1e-4))
        value, residual = treesum.power_step(x, image, 0.25)
        if residual + 2 * (left_out + ROUNDING * value) <= 0.99 * tol * value:
            break
        pool.tick()
    return _pair(value, image, residual, left_out, count)


class _Subspace:
    """An orthonormal basis and its images, held only at the entries that any of them has touched."""

    def __init__(self, start: Floats) -> None:
        self.support = np.flatnonzero(start)
        self.outside = start == 0
        self.basis, self.images = np.zeros((2, _BASIS, len(start)))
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
        self.basis[k, :width] = vector
        self.images[k, : len(self.support)] = image[self.support]
        # The older images are the more exact.
        self.projected[k, : k + 1] = self.images[: k + 1, :width] @ vector
        self.size += 1

    def rows(self) -> tuple[Floats, Floats]:
        return self.basis[: self.size, : len(self.support)], self.images[: self.size, : len(self.support)]

    def shrink(self, values: Floats, mixtures: Floats) -> None:
        k = len(values)
        for rows in self.rows():
            rows[:k] = mixtures.T @ rows
        self.left_out[:k] = np.abs(mixtures.T) @ self.left_out[: self.size]
        self.projected[:k, :k] = np.diag(values)
        self.size = k


def lanczos(product: Product, start: Floats, tol: float) -> Eigenpair:
    """Thick-restart Lanczos, for a matrix scaled so that its eigenvalue is not far under 1.

    Late basis vectors hardly enter the answer, so their products may leave more out. What each left out
    is carried into the bounds, and the solve starts again from its answer if that is too much.
    """
    space = _Subspace(start)
    vector = start[space.support] / np.linalg.norm(start)
    value, allowance, share = 1.0, tol / 20, 1.0
    for count in range(1, MOST_PRODUCTS + 1):
        space.add(vector, product, allowance * value / share)
        values, mixtures = np.linalg.eigh(space.projected[: space.size, : space.size])
        (basis, images), value, mixture = space.rows(), float(values[-1]), mixtures[:, -1]
        x, image = mixture @ basis, mixture @ images
        vector = image - value * x
        residual = float(np.linalg.norm(vector))
        left_out = float(np.abs(mixture) @ space.left_out[: space.size])
        if residual + 2 * (left_out + ROUNDING * value) <= 0.99 * tol * value or count == MOST_PRODUCTS:
            break
        for _ in range(2):
            vector -= (basis @ vector) @ basis
        length = float(np.linalg.norm(vector))
        if length <= 0.1 * residual or residual <= 0.2 * left_out or length <= 1e-16 * value:
            if allowance < tol * 1e-6:  # only rounding is left
                break
            vector, space.size, allowance, share = x / np.linalg.norm(x), 0, allowance / 4, 1.0
            continue
        vector /= length
        share = min(1.0, 30 * residual / max(value, residual))
        if space.size == _BASIS:
            space.shrink(values[-_KEPT:], mixtures[:, -_KEPT:])
        pool.tick()
    return _pair(value, space.expanded(image), residual, left_out, count)
