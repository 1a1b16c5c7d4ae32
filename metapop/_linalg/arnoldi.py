"""Arnoldi iteration with no restart, for a search that learns how many eigenvalues it needs as it goes.

ARPACK must be told that number first, and starts afresh when asked for more.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._linalg import arpack

_STRIDE = 10  # products between estimates


def estimates(apply: arpack.Product, n: int, most: int) -> Iterator[tuple[np.ndarray, Floats]]:
    """Ritz values of a real operator and their relative residuals, as the basis grows to ``most`` vectors."""
    basis, projected = np.empty((most + 1, n)), np.zeros((most + 1, most))
    first = arpack.start(n)
    basis[0] = first / np.linalg.norm(first)
    for size in range(1, most + 1):
        vector = apply(basis[size - 1])
        before = length = np.linalg.norm(vector)
        # Most of the overlap is with the latest vectors. A pass that cancels much leaves rounding errors
        # for another to remove, so taking those out first often spares a pass over the whole basis.
        for turn, rows in enumerate([slice(max(size - _STRIDE, 0), size), slice(size), slice(size)]):
            overlaps = basis[rows] @ vector
            vector = vector - overlaps @ basis[rows]
            projected[rows, size - 1] += overlaps
            previous, length = length, np.linalg.norm(vector)
            if turn and length > 0.5 * previous:
                break
        projected[size, size - 1] = length
        exhausted = length <= 1e-15 * before
        if exhausted or size % _STRIDE == 0:
            values, mixtures = np.linalg.eig(projected[:size, :size])
            values[values == 0] = 1e-300
            yield values, length * abs(mixtures[-1]) / abs(values)
        if exhausted:
            return
        basis[size] = vector / length
        pool.tick()
