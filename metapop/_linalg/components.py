"""The two largest eigenvalue moduli of the non-negative matrices base·I + rate·G, for one G and any rate.

The spectrum is the union of those of the strongly connected components. Splitting there makes one-way chains
exact, though they are defective, and leaves components with a simple Perron root.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.value import cached
from metapop._linalg import directed, symmetric

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Component:
    """An irreducible G of two or more patches. It keeps what does not depend on the rate."""

    def __init__(
        self,
        links: csr_array,
        diagonal: Floats,
        bounds: tuple[float, float],
        form: symmetric.Form | None = None,
    ) -> None:
        from scipy import sparse

        self.low, self.high = bounds
        self.floor = float((diagonal - links.T @ np.ones(len(diagonal))).min())  # Gershgorin's bound
        form = form or symmetric.symmetrised(links)
        self.is_symmetric = form is not None
        self.matrix = sparse.csr_array((form[0] if form else links) + sparse.diags_array(diagonal))
        self._scaling = form[1] if form else None

    @cached
    def _leading(self) -> tuple[float, Floats]:
        if self.low == self.high:
            # Equal column sums make the scaling the leading vector, and equal row sums its reciprocal.
            vector = np.asarray(self._scaling)
            if abs(self.matrix @ vector - self.high * vector).max() <= 1e-13 * (self.high - self.floor):
                return self.high, vector
        return symmetric.largest(self.matrix, self.high)

    @cached
    def root(self) -> float:
        if self.low == self.high:
            return self.high
        found = self._leading[0] if self.is_symmetric else directed.rightmost(self.matrix, self.high)
        return min(max(found, self.low), self.high)

    @cached
    def second(self) -> tuple[float, Floats]:
        return symmetric.largest(self.matrix, self.root, self._leading[1])

    @cached
    def lowest(self) -> tuple[float, Floats]:
        value, vector = symmetric.largest(-self.matrix, -self.floor)
        return -value, vector

    @cached
    def _others(self) -> np.ndarray:
        return directed.eigenvalues(self.matrix.toarray())

    def slowest(self, base: float, rate: float) -> tuple[float, Floats]:
        """The subdominant eigenvalue of a symmetric component, with its sign, and its vector."""
        value, vector = self.second
        if base + rate * value < -(base + rate * self.floor) and 2 * base < -rate * (value + self.lowest[0]):
            value, vector = self.lowest
        return base + rate * value, vector

    def second_modulus(self, base: float, rate: float) -> float:
        from scipy import sparse

        n, root = self.matrix.shape[0], base + rate * self.root
        if self.is_symmetric:
            found = abs(self.slowest(base, rate)[0])
        elif n <= directed.DENSE:
            found = float(abs(base + rate * self._others).max())
        else:
            found = directed.second_modulus(
                abs(base * sparse.eye_array(n) + rate * self.matrix).tocsr(), root
            )
        return min(found, root)


class Components:
    """G = links + diag(diagonal), split into its strongly connected components.

    ``form`` is the symmetric form of ``links``, if that is already known.
    """

    def __init__(self, links: csr_array, diagonal: Floats, form: symmetric.Form | None = None) -> None:
        from scipy.sparse.csgraph import connected_components

        count, self._label = connected_components(links, connection="strong")
        if count > 1:
            links = links.copy()
            links.data[np.repeat(self._label, np.diff(links.indptr)) != self._label[links.indices]] = 0
            links.eliminate_zeros()
        self._links, self._diagonal, self._form = links, diagonal, form if count == 1 else None
        self._order = np.argsort(self._label, kind="stable")
        self._starts = np.searchsorted(self._label[self._order], np.arange(count + 1))
        # A component's Perron root lies between its least and greatest column sums, and likewise row sums.
        low, high = np.full(count, -np.inf), np.full(count, np.inf)
        for oriented in (links, links.T):
            sums = oriented @ np.ones(len(diagonal)) + diagonal
            sums[abs(sums) <= 1e-13 * abs(diagonal)] = 0.0
            low = np.maximum(low, np.minimum.reduceat(sums[self._order], self._starts[:-1]))
            high = np.minimum(high, np.maximum.reduceat(sums[self._order], self._starts[:-1]))
        self._low, self._high = np.where(high - low <= 1e-14 * abs(high), high, low), high
        self._made: dict[int, Component] = {}

    def component(self, index: int) -> Component:
        if index not in self._made:
            links, members = self._links, self._order[self._starts[index] : self._starts[index + 1]]
            if len(members) < links.shape[0]:
                links = links[members][:, members]
                links.sort_indices()
            bounds = float(self._low[index]), float(self._high[index])
            self._made[index] = Component(links, self._diagonal[members], bounds, self._form)
        return self._made[index]

    def __len__(self) -> int:
        return len(self._high)

    def _roots(self, count: int) -> list[tuple[float, int]]:
        """The largest Perron roots, each with its component. Bounds spare most components."""
        best: list[tuple[float, int]] = []
        for index in map(int, np.lexsort((-self._low, -self._high))):
            low, high = float(self._low[index]), float(self._high[index])
            if len(best) == count and high <= best[-1][0]:
                break
            best = sorted([*best, (high if low == high else self.component(index).root, index)], reverse=True)
            del best[count:]
            pool.tick()
        return best

    @cached
    def root(self) -> float:
        """The rightmost eigenvalue of G."""
        return self._roots(1)[0][0]

    @cached
    def _two_roots(self) -> list[tuple[float, int]]:
        return self._roots(2)

    def second_modulus(self, base: float, rate: float) -> float:
        """It is the root of the second component, or belongs to the first."""
        (root, index), *rest = self._two_roots
        found = max(base + rate * rest[0][0], 0.0) if rest else 0.0
        if self._starts[index + 1] - self._starts[index] > 1 and found < base + rate * root:
            found = max(found, self.component(index).second_modulus(base, rate))
        return found
