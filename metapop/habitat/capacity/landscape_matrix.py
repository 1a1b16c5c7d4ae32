"""The landscape matrix as an operator.

The matrix W = diag(A^(ex+im))·K·diag(A^em) of Hanski & Ovaskainen (2000) is similar to S = D·K·D, with
the *weights* D = A^((ex+im+em)/2). S is symmetric when the distances are, and is what we solve.
"""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from metapop._core import memory
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool
from metapop._core.value import cached
from metapop.habitat import pairs
from metapop.habitat.capacity.tree_sums import TreeSums
from metapop.habitat.geometry.distances import Coordinates, SparseDistances
from metapop.habitat.geometry.leaf_tree import LEAF
from metapop.habitat.kernels import DispersalKernel
from metapop.habitat.patches import Patches, need_coordinates, subset

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_STORED = 400  # up to this many patches, storing the matrix is quicker than sums through a tree
_STORED_FUNCTION = 5_000  # the same limit for a user's function, which the tree evaluates slowly
_CELLS_LEFT_OUT = 32  # a first guess at one leaf's error, as a multiple of the threshold for skipping a cell


def dense_kernel(land: Patches, kernel: DispersalKernel) -> Floats:
    """k(dᵢⱼ) for every pair, with rows as destinations and a zero diagonal."""
    n = len(land)
    advice = "give coordinates or sparse distances, or select fewer patches"
    memory.require(8 * n * n, f"the dense matrix of {n:,} patches", advice)
    out = np.empty((n, n))
    for rows, block in pairs.distance_rows(land):
        out[rows] = kernel._values(block)
    return out


def weighted(k: Floats, weights: Floats, diagonal: bool) -> Floats:
    """Turn a dense K into S, in place."""
    k *= weights
    k *= weights[:, None]
    if diagonal:
        np.fill_diagonal(k, weights**2)
    return k


class LandscapeMatrix:
    """S = D·K·D. Its vectors are indexed by *slot*, which `to_slots` and `to_patches` translate.

    Attributes
    ----------
    weights : ndarray
        D by slot. A weight of 0 takes a patch out.
    diagonal : bool
        Whether K has ones on its diagonal.
    """

    def __init__(self, land: Patches, kernel: DispersalKernel, weights: Floats, diagonal: bool) -> None:
        self.land, self.kernel, self.diagonal = land, kernel, diagonal
        self.symmetric: bool = land._geometry.symmetric
        self.weights = self.to_slots(weights)

    def to_slots(self, values: Floats) -> Floats:
        return values

    def to_patches(self, values: Floats) -> Floats:
        return values

    def reweighted(self, weights: Floats) -> Self:
        """The same kernel and distances with other weights, given by slot."""
        changed = copy.copy(self)
        changed.weights = weights
        changed.__dict__.pop("_leaf_weights", None)
        return changed

    def multiply(self, x: Floats, error: float = 0.0) -> tuple[Floats, float]:
        """S·x, and a bound on the norm of its truncation error, which is at most ``error``."""
        raise NotImplementedError


class StoredMatrix(LandscapeMatrix):
    """K is a dense array or a SciPy CSR array, and nothing is left out."""

    def __init__(self, land: Patches, kernel: DispersalKernel, weights: Floats, diagonal: bool) -> None:
        super().__init__(land, kernel, weights, diagonal)
        self.kernel_values: Any
        if isinstance(land._geometry, SparseDistances) and len(land) > _STORED:
            from scipy.sparse import csr_array

            self.kernel_values = csr_array(
                pairs.kernel_matrix(land, kernel, 0.0)[::-1], shape=(len(land),) * 2
            )
        else:
            self.kernel_values = dense_kernel(land, kernel)

    def multiply(self, x: Floats, error: float = 0.0) -> tuple[Floats, float]:
        sources = self.weights * x
        sums = self.kernel_values @ sources
        return self.weights * (sums + sources if self.diagonal else sums), 0.0

    def whole(self) -> Floats | csr_array:
        """S itself, dense or sparse as K is."""
        if isinstance(self.kernel_values, np.ndarray):
            return weighted(self.kernel_values.copy(), self.weights, self.diagonal)
        from scipy.sparse import csr_array, diags

        weights = diags(self.weights)
        return csr_array(weights @ self.kernel_values @ weights + diags(self.weights**2 * self.diagonal))


class TreeMatrix(LandscapeMatrix):
    """K is never stored: products go through a tree of cells, and leave out what cannot matter."""

    def __init__(
        self, land: Patches, kernel: DispersalKernel, weights: Floats, diagonal: bool, workers: int | None
    ) -> None:
        self.workers = pool.worker_count(workers)
        self.sums = TreeSums(need_coordinates(land, "a product without a matrix"), kernel, self.workers)
        self.tree = self.sums.tree
        super().__init__(land, kernel, weights, diagonal)
        self.corridors: pairs.Pairs | None = None  # slots, and the change in k
        if len(land._factors):
            i, j, effective = land._corridor_pairs
            i, j = self.tree.slots[i], self.tree.slots[j]
            self.corridors = (i, j, kernel._values(effective) - self.sums.between(i, j))
        # A product's error as a multiple of the threshold for skipping one cell. Each product refines it.
        self._error_per_threshold = 300.0

    def to_slots(self, values: Floats | Bools) -> Floats:
        out = np.zeros(LEAF * self.tree.leaves)
        out[: len(values)] = values[self.tree.order]
        return out

    def to_patches(self, values: Floats | Bools) -> Floats:
        out = np.empty(len(self.land))
        out[self.tree.order] = values[: len(out)]
        return out

    @cached
    def _leaf_weights(self) -> Floats:
        return _leaf_lengths(self.weights)

    def with_cache(self) -> Self:
        """The same matrix, caching kernel values between products. It is not safe to share among threads."""
        changed = copy.copy(self)
        changed.sums = self.sums.with_cache()
        return changed

    def stressing(self, importance: Floats) -> Self:
        """The same matrix, with each slot's truncation error multiplied by its ``importance``."""
        changed = copy.copy(self)
        changed._leaf_weights = _leaf_lengths(self.weights * importance)
        return changed

    def cut_product(self, x: Floats, threshold: float, leaves: Ints) -> tuple[Floats, Floats]:
        """K·D·x at these leaves, and for each leaf a bound on what that leaves out."""
        sums, slack = self.sums(self.weights, self._leaf_weights, x, threshold, leaves, self.workers)
        if self.corridors is not None:
            i, j, change = self.corridors
            np.add.at(sums, i, change * self.weights[j] * x[j])
        if self.diagonal:
            sums += self.weights * x
        return sums, slack

    def multiply(self, x: Floats, error: float = 0.0) -> tuple[Floats, float]:
        while True:
            threshold = error / self._error_per_threshold
            sums, slack = self.cut_product(x, threshold, np.arange(self.tree.leaves))
            left_out = float(np.linalg.norm(slack * self._leaf_weights))
            if threshold > 0:
                self._error_per_threshold = max(1.0, self._error_per_threshold / 4, 2 * left_out / threshold)
            if left_out <= error:
                sums *= self.weights
                return sums, left_out

    def multiply_each(self, x: Floats, error: float) -> tuple[Floats, Floats]:
        """S·x, and a bound on each slot's truncation error. Each is at most ``error``, not just their norm.

        A sample of leaves finds a threshold at which nearly all will pass, and the rest are summed again.
        """
        leaves, threshold = np.arange(self.tree.leaves), error / _CELLS_LEFT_OUT
        sample = leaves[:: max(64, len(leaves) // 256)].copy()
        worst = float((self.cut_product(x, threshold, sample)[1] * self._leaf_weights).max())
        if worst > 0:
            threshold *= min(0.8 * error / worst, _CELLS_LEFT_OUT)
        sums, slack = self.cut_product(x, threshold, leaves)
        errors = slack * self._leaf_weights
        while len(leaves := np.flatnonzero(errors > error)):
            threshold *= error / errors.max() / 2
            closer, left_out = self.cut_product(x, threshold, leaves)
            sums.reshape(-1, LEAF)[leaves], slack[leaves] = closer.reshape(-1, LEAF)[leaves], left_out[leaves]
            errors = slack * self._leaf_weights
        return sums * self.weights, np.repeat(slack, LEAF) * self.weights

    def dense(self, slots: Ints) -> Floats:
        """The rows and columns of S at these slots."""
        k = dense_kernel(subset(self.land, self.tree.order[slots]), self.kernel)
        return weighted(k, self.weights[slots], self.diagonal)


def by_leaf(values: Floats) -> Floats:
    """The largest of each leaf's values."""
    for _ in range(3):  # three halvings of a leaf's 8 slots are much quicker than max(axis=1)
        values = np.maximum(values[::2], values[1::2])
    return values


def _leaf_lengths(values: Floats) -> Floats:
    """The Euclidean norm of each leaf's values, scaled first so that tiny ones do not underflow."""
    largest = by_leaf(values)
    shares = values.reshape(-1, LEAF) / np.where(largest > 0, largest, 1.0)[:, None]
    return largest * np.sqrt(np.einsum("ij,ij->i", shares, shares))


def landscape_matrix(
    land: Patches,
    kernel: DispersalKernel,
    weights: Floats,
    diagonal: bool = False,
    *,
    workers: int | None = None,
) -> LandscapeMatrix:
    """diag(weights)·K·diag(weights), in the form that suits the landscape's size and distances."""
    if isinstance(land._geometry, Coordinates) and len(land) > (
        _STORED if kernel._compiled() else _STORED_FUNCTION
    ):
        return TreeMatrix(land, kernel, weights, diagonal, workers)
    return StoredMatrix(land, kernel, weights, diagonal)
