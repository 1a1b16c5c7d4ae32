"""The colonisation rates C as a function of the occupancies p: the product that analyses repeat."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, memory
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._kernels import occupancy as compiled
from metapop.habitat import pairs
from metapop.habitat.capacity.landscape_matrix import TreeMatrix, landscape_matrix
from metapop.habitat.kernels import kernel_values
from metapop.habitat.landscape import Landscape
from metapop.occupancy.rates import OccupancyRates, chance_occupied, chances

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Product = Callable[[Floats], Floats]
_SCANNED = 6_000  # up to this many patches, it is quickest to look at every pair once
_CACHED = 50_000  # and up to this many, a cache holds a useful share of the kernel's values
_WEAK = 0.02  # a link is weak below this share of the link by which a typical colonist comes


def scanned(land: Landscape) -> bool:
    """Whether `scan` suits this landscape."""
    return len(land) <= _SCANNED and 12 * len(land) ** 2 <= memory.limit()


def scan(land: Landscape, entries: Callable[[slice, Floats], Floats], floors: Floats) -> pairs.KernelMatrix:
    """The sparse matrix of those ``entries(rows, distances)`` that reach the floor of their row or column."""
    n, floors = len(land), np.maximum(floors, 5e-324)
    indptr, indices, values = np.zeros(n + 1, np.int64), np.empty(n * n, np.int32), np.empty(n * n)
    for rows, block in pairs.distance_rows(land):
        compiled.compress(entries(rows, block), rows.start, floors, indptr, indices, values)
    return pairs.KernelMatrix(indptr, indices[: indptr[-1]], values[: indptr[-1]])


class Gain:
    """Products that leave out as much of the kernel's tail as each caller allows.

    An ``error`` bounds what is left out of every Cᵢ/Eᵢ, so that it is an error in a probability.
    """

    def __init__(self, model: OccupancyRates, workers: int | None) -> None:
        land, (self._attract, self._emit, loss) = model.landscape, model._factors
        self._dense, self.cuts = model._gain_matrix, False
        if self._dense is not None:
            return
        ones = np.ones(len(land))
        self._matrix = landscape_matrix(land, model.kernel, ones, model.self_colonization, workers=workers)
        if isinstance(self._matrix, TreeMatrix):
            # Where extinction is rare or absent, the error is measured against the strongest source.
            allowed = np.minimum(np.where(loss > 0, loss / self._attract, np.inf), self._emit.max())
            tree = self._matrix.stressing(self._matrix.to_slots(1 / allowed))
            self._matrix, self.cuts = tree.with_cache() if len(land) <= _CACHED else tree, True

    def bounded(self, p: Floats, error: float) -> tuple[Floats, Floats | float]:
        """C, and the most that was left out of each."""
        if self._dense is not None:
            return self._dense @ p, 0.0
        pool.tick()
        matrix, size = self._matrix, float(np.abs(p).max()) or 1.0
        sources, factor = matrix.to_slots(self._emit * (p / size)), self._attract * size
        if not isinstance(matrix, TreeMatrix):
            return matrix.multiply(sources)[0] * factor, 0.0
        sums, left_out = matrix.multiply_each(sources, error / size)
        return matrix.to_patches(sums) * factor, matrix.to_patches(left_out) * factor

    def within(self, share: float) -> Product:
        """The product whose error is this share of the largest entry of its argument."""
        return lambda p: self.bounded(p, share * float(np.abs(p).max()))[0]


def worth_storing(model: OccupancyRates) -> bool:
    """Whether the landscape is of the middling size that suits `stored_gain`."""
    return model._gain_matrix is None and scanned(model.landscape)


def stored_gain(model: OccupancyRates, tol: float) -> csr_array:
    """The matrix that takes p to C, with a share of about ``tol`` cut from each row."""
    from scipy.sparse import csr_array

    land, (attract, emit, _) = model.landscape, model._factors
    totals = np.empty(len(land))

    def shares(rows: slice, distances: Floats) -> Floats:
        weights = kernel_values(model.kernel, distances)
        np.fill_diagonal(weights[:, rows], float(model.self_colonization))
        weights *= emit
        totals[rows] = np.maximum(weights.sum(axis=1), 1e-300)
        return np.multiply(weights, 1 / totals[rows, None], out=weights)

    indptr, indices, values = scan(land, shares, np.full(len(land), min(tol / 100, 1e-2 / len(land))))
    values *= np.repeat(attract * totals, np.diff(indptr))
    return csr_array((values, indices, indptr.astype(np.int32)), shape=(len(land),) * 2)


def strongest_links(matrix: csr_array) -> csr_array:
    """A much sparser likeness of a `stored_gain`: each row's strong links, scaled up to the row's sum."""
    ones, strong = np.ones(matrix.shape[0]), matrix.copy()
    totals = matrix @ ones
    typical = matrix.power(2) @ ones / np.maximum(totals, 1e-300)
    strong.data[strong.data < np.repeat(_WEAK * typical, np.diff(strong.indptr))] = 0.0
    strong.eliminate_zeros()
    strong.data *= np.repeat(totals / np.maximum(strong @ ones, 1e-300), np.diff(strong.indptr))
    return strong


def transition(
    model: OccupancyRates, occupied: ArrayLike, *, dt: float = 1.0, workers: int | None = None
) -> Floats:
    """Each patch's probability of being occupied one step of `simulate` after this state.

    Parameters
    ----------
    occupied : array_like
        For each patch, 0, 1, or a probability, such as the ``occupancy`` of a fit.
    """
    now = chances(len(model.landscape), "occupied", occupied)
    dt = checks.number("dt", dt, above=0, maximum=1e30)
    return chance_occupied(now, Gain(model, workers).within(1e-17)(now) * dt, model._factors[2] * dt)
