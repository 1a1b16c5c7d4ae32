"""Capacity as an objective: the leading eigenvalue of S among the chosen patches."""

from __future__ import annotations

import numpy as np

from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool
from metapop.habitat.capacity.landscape_matrix import StoredMatrix, dense_kernel
from metapop.habitat.capacity.solution import matrix_of
from metapop.habitat.capacity.solve import solve, solve_dense
from metapop.habitat.patches import subset
from metapop.planning.habitat import SMALL
from metapop.planning.subject import Subject
from metapop.planning.worth.protocol import Choice, ExactWorth, Sites

_STORED = 1_500  # patches up to which the whole matrix is kept
_DENSE = 400  # chosen patches up to which their own matrix is made
_TOL = 1e-6  # on residuals; the eigenvalue's own error is about its square


class CapacityWorth(ExactWorth):
    """A choice's state is its right and left eigenvectors, each times the factor of any enlargement."""

    def __init__(self, subject: Subject, sites: Sites) -> None:
        self._habitat, self._sites, self._count = subject.habitat_of(sites.land), sites, len(sites.land)
        self.whole = self._habitat.capacity(workers=subject.workers)
        self.patch_values = np.append(self.whole.patch_values, np.zeros(len(sites.hosts)))
        self._weights = self._habitat.weights.values
        #: The factor by which an enlargement multiplies its patch's weight.
        self._growth = np.ones(self._count)
        if len(sites.hosts):
            areas = subject.habitat_of(sites.enlarged).land.effective_areas
            self._growth = self._habitat.weights.of(areas) / self._weights
        self._stored = self._block(np.arange(self._count)) if self._count <= _STORED else None
        self._matrix = matrix_of(self.whole, subject.workers)

    def _block(self, members: Ints) -> Floats:
        weights = self._weights[members]
        block = dense_kernel(subset(self._habitat.land, members), self._habitat.kernel)
        np.fill_diagonal(block, self.whole.self_colonization)
        return block * weights * weights[:, None]

    def _factors(self, kept: Bools) -> Floats:
        return np.where(self._sites.larger(kept), self._growth, 1.0) * self._sites.present(kept)

    def evaluate(self, kept: Bools, near: Choice | None = None) -> Choice:
        pool.tick()
        factors, vectors = self._factors(kept), np.zeros((2, self._count))
        members, start = np.flatnonzero(factors), None if near is None else near.state[0]
        if not len(members):
            return Choice(kept, 0.0, vectors)
        if self._stored is None and len(members) > _DENSE:
            matrix = self._matrix.reweighted(self._matrix.to_slots(self._weights * factors))
            found = solve(matrix, _TOL, start=None if start is None else start * (factors > 0))
            return Choice(kept, found.value, np.array([found.right, found.left]) * factors)
        block = self._block(members) if self._stored is None else self._stored[members[:, None], members]
        block = block * factors[members] * factors[members, None]
        found = solve_dense(
            block, _TOL, symmetric=self._habitat.symmetric, start=None if start is None else start[members]
        )
        vectors[:, members] = found.right, found.left
        return Choice(kept, found.value, vectors * factors)

    def scores(self, choice: Choice) -> Floats:
        """(S·right)ⱼ·(Sᵀ·left)ⱼ: λ times the value of a kept patch, or the gain from another."""
        matrix, (right, left) = self._matrix, choice.state
        if self._stored is not None:
            found = (self._stored @ right) * (left @ self._stored)
        else:
            inflow = matrix.to_patches(matrix.multiply(matrix.to_slots(right), 1e-9 * choice.value)[0])
            found = inflow * inflow
            if isinstance(matrix, StoredMatrix) and not matrix.symmetric:
                found = inflow * self._weights * (matrix.kernel_values.T @ (self._weights * left))
        return self._sites.scores(found, found * self._growth**2)

    def values(self, sets: Bools) -> Floats:
        factors: np.ndarray = (
            np.array([self._factors(kept) for kept in sets]) if len(self._sites.hosts) else sets
        )
        members = np.flatnonzero(factors.any(axis=0))
        if not 0 < len(members) <= SMALL:
            return np.array([self.evaluate(kept).value for kept in sets]) * self._habitat.weights.factor
        factors = factors[:, members]
        return self._habitat.leading(
            np.asarray(self._block(members) * factors[:, :, None] * factors[:, None, :])
        )

    def seed(self, site: int) -> Choice:
        """One patch alone, from which a cluster can grow."""
        kept = np.arange(len(self._sites)) == site
        return Choice(kept, 0.0, np.tile(self._sites.present(kept) * 1.0, (2, 1)))

    def strengths(self, usable: Bools) -> Floats:
        """How good a seed each site is: large, and among large neighbours. An enlargement is no seed."""
        weights = self._weights * self._sites.present(usable)
        everything = Choice(usable, self.whole.value / self._habitat.weights.factor, np.tile(weights, (2, 1)))
        return self.scores(everything) * np.append(self._weights**2, np.zeros(len(self._sites.hosts)))

    def core(self, choice: Choice) -> Bools:
        """The sites that carry the choice's capacity."""
        share = np.append(choice.state.prod(axis=0), np.zeros(len(self._sites.hosts)))
        return share > 1e-3 * share.max()
