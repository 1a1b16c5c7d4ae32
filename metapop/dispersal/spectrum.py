"""How fast dispersal evens out differences between patches, at any rate.

M = base·I + rate·G with G = T − diag(leave) and base = 1; a matrix of densities is its own G, with base 0.
What does not depend on the rate is computed once, and kept with the links.
"""

from __future__ import annotations

import contextlib
import math
from typing import TYPE_CHECKING

import numpy as np

from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.value import cached, evolve
from metapop._linalg import arpack, symmetric
from metapop._linalg.components import Component, Components
from metapop.dispersal.shares import Shares, directed_pairs, transfer_matrix

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_DENSE_NORM = 600  # patches, up to which a norm is found from the dense matrix


class Spectrum:
    """The spectral quantities of every matrix that shares some links. Get one from `spectrum_of`."""

    def __init__(self, matrix: Shares) -> None:
        links = matrix._links
        self._built_balanced = links.__dict__.get("balanced", False)  # from_landscape spares us the check
        # An equal copy of the links, so that they and this cache do not keep each other alive.
        self._matrix = evolve(matrix, _links=evolve(links))
        self._base = 1.0 if links.shares else 0.0
        self._diagonal = -links.leave if links.shares else links.keep

    @cached
    def _closed_form(self) -> tuple[float, float] | None:
        """The second and the lowest eigenvalue of G, for equal coupling and whole regular lattices."""
        n, weights, layout = len(self._matrix), self._matrix._links.weights, self._matrix._layout
        if weights is None:
            return -n / (n - 1), -n / (n - 1)
        if layout is None or layout[2] is not None or (weights != weights[0]).any():
            return None
        indptr, indices, _ = self._matrix._links.csr()
        near_corner = np.array(np.unravel_index(indices[: indptr[1]], layout[0]))
        sent = near_corner.shape[1] * weights[0]
        if np.count_nonzero(near_corner, axis=0).max() > 1 or self._matrix._links.leave[0] > sent * (
            1 + 1e-9
        ):
            return None  # the first cell has a diagonal neighbour, or loses some over the border
        # Along an axis, the modes of a ring are 2 − 2cos(2πk/side) and of a chain 2 − 2cos(πk/side).
        second, lowest = math.inf, 0.0
        for side in (side for side in layout[0] if side > 1):
            unit, last = (
                (2 * math.pi / side, side // 2) if layout[1] and side > 2 else (math.pi / side, side - 1)
            )
            second = min(second, 2.0 if side == 2 else 4 * math.sin(unit / 2) ** 2)
            lowest += 2.0 if side == 2 else 4 * math.sin(unit * last / 2) ** 2
        return -second * float(weights[0]), -lowest * float(weights[0])

    @cached
    def _balanced(self) -> tuple[csr_array, Floats] | None:
        """S^−½·T·S^½ and √s, if equal densities send equal flows both ways along every link."""
        links, sizes = transfer_matrix(self._matrix), self._matrix.sizes
        if not self._built_balanced:
            return symmetric.symmetrised(links, sizes)
        unit = np.sqrt(sizes / sizes.sum())
        scaled = unit[links.indices]
        scaled *= links.data
        scaled /= np.repeat(unit, np.diff(links.indptr))
        return type(links)((scaled, links.indices, links.indptr), shape=links.shape), unit

    @cached
    def _components(self) -> Components:
        return Components(transfer_matrix(self._matrix), self._diagonal, self._balanced)

    @cached
    def _row_sums(self) -> tuple[float, float]:
        """The least and greatest row sum of G, in densities."""
        links, sizes = self._matrix._links, self._matrix.sizes
        if self._built_balanced:
            return 0.0, 0.0
        if links.weights is None:
            sums = (sizes.sum() - sizes) / sizes / (len(sizes) - 1)
        else:
            destination, source = directed_pairs(self._matrix)
            sums = np.bincount(destination, links.weights * sizes[source], len(sizes)) / sizes
        sums = sums + self._diagonal
        return float(sums.min()), float(sums.max())

    def subdominant(self, rate: float) -> float:
        """The second largest modulus among the eigenvalues of M; 0 for one patch."""
        if len(self._matrix) == 1:
            return 0.0
        if rate == 0:
            return 1.0
        if self._closed_form is not None:
            return min(max(abs(1 + rate * value) for value in self._closed_form), 1.0)
        return self._components.second_modulus(self._base, rate)

    def row_sum(self, rate: float) -> float | None:
        """The sum that all rows of the density matrix share, or None if equal densities do not stay equal.

        It is also the Perron root of M. Divide `subdominant` and `contraction` by it to fold it into the
        local map. Sums within 1e-9 (times the rate) count as equal, and such a sum near 1 is exactly 1.
        """
        low, high = (self._base + rate * total for total in self._row_sums)
        slack = 1e-9 * (rate if self._base else high)
        if high - low > slack:
            return None
        return 1.0 if abs(high - 1) <= slack else max((low + high) / 2, 0.0)

    def contraction(self, rate: float) -> float:
        """A factor by which every step shrinks the differences between densities; never below |λ|.

        It is the smaller of Dobrushin's coefficient of the density matrix D, and ‖P·S^½·D·S^−½·P‖₂ with
        P projecting out √s. The rows of D must have a common sum.
        """
        total, modulus = self._common_sum(rate), self.subdominant(rate)
        regular = len(self._matrix) == 1 or (self._closed_form and self._matrix._links.sizes is None)
        if regular or modulus >= total or self._balanced is not None:
            return modulus
        densities = evolve(self._matrix, rate=rate)._densities()
        norm = _projected_norm(densities, self._matrix.sizes, total)
        return max(_dobrushin(densities, total, min(norm, total)), modulus)

    def slowest_mode(self, rate: float) -> tuple[float, Floats]:
        """The subdominant eigenvalue λ, with its sign, and its pattern of densities v.

        Flows must balance. Then Σ sᵢ·vᵢ = 0 and Σ sᵢ·vᵢ² = 1, and adding w to the flows Mᵢⱼ·sⱼ = Mⱼᵢ·sᵢ,
        out of those who stay, changes λ by −w·(vᵢ − vⱼ)² to first order.
        """
        self._common_sum(rate)
        if self._balanced is None or len(self._matrix) == 1:
            raise ValueError("the slowest mode needs two or more patches, with equal flows both ways")
        value, vector = self.whole.slowest(self._base, rate)
        return value, vector / np.sqrt(self._matrix.sizes)

    @cached
    def whole(self) -> Component:
        if len(self._components) == 1:
            return self._components.component(0)
        root = self._components.root
        return Component(transfer_matrix(self._matrix), self._diagonal, (root, root), self._balanced)

    def _common_sum(self, rate: float) -> float:
        total = self.row_sum(rate)
        if total is None:
            raise ValueError("the rows of the density matrix have unequal sums, so no coherent state exists")
        return total


def _projected_norm(densities: csr_array, sizes: Floats, total: float) -> float:
    """‖P·B·P‖₂ for B = S^½·D·S^−½, or infinity if it cannot be found. As B·√s ∝ √s, it is ‖P·B‖₂."""
    from scipy import sparse

    n, unit = len(sizes), np.sqrt(sizes / sizes.sum())
    scaled = sparse.csr_array(sparse.diags_array(unit) @ densities @ sparse.diags_array(1 / unit))
    back = scaled.T @ unit
    if n <= _DENSE_NORM:
        return float(np.linalg.norm(scaled.toarray() - np.outer(unit, back), 2))
    with contextlib.suppress(np.linalg.LinAlgError):
        thin = (np.diff(scaled.indptr) ** 2.0).sum() < 200 * n
        if thin and abs(back - total * unit).max() < 1e-13 * total * unit.max():
            return math.sqrt(max(symmetric.largest((scaled.T @ scaled).tocsr(), total**2, unit)[0], 0.0))
        (value,), _ = arpack.eigenpairs(
            lambda x: scaled.T @ (scaled @ x) - back * (back @ x) + total**2 * x,
            arpack.start(n),
            symmetric=True,
            which="LA",
            tol=1e-10,
            restarts=30,
            basis=30,
        )
        return math.sqrt(max(value * (1 + 1e-10) - total**2, 0.0))
    return math.inf


def _dobrushin(densities: csr_array, total: float, ceiling: float) -> float:
    """min(ceiling, ½·max over pairs of rows of Σⱼ|Dᵢⱼ − Dₖⱼ|), from the least overlap of two rows.

    The ceiling is also returned if the comparison would take more than 2e9 steps.
    """
    n, columns = densities.shape[0], densities.tocsc()
    if (np.diff(columns.indptr) ** 2.0).sum() > 2e9:
        return ceiling
    found = 0.0
    for row in np.argsort(np.diff(densities.indptr), kind="stable"):
        span = slice(densities.indptr[row], densities.indptr[row + 1])
        shared = columns[:, densities.indices[span]]
        lesser = np.minimum(shared.data, np.repeat(densities.data[span], np.diff(shared.indptr)))
        found = max(found, total - float(np.bincount(shared.indices, lesser, n).min()))
        if found >= ceiling:
            return ceiling
        pool.tick()
    return found


def spectrum_of(matrix: Shares) -> Spectrum:
    """The subdominant modulus, row sum, contraction factor and slowest mode, each at any rate."""
    cache = matrix._links.__dict__
    return cache.get("_spectrum") or cache.setdefault("_spectrum", Spectrum(matrix))


def subdominant(matrix: Shares) -> float:
    """abs(λ), the second largest modulus among the eigenvalues of M (Earn, Levin & Rohani 2000).

    Dispersal alone shrinks the differences between patches by this factor a generation, in the
    long run. Patches that fall into separate groups, and lose nobody, give 1. One patch gives 0.
    Large sparse matrices are never made dense.

    Examples
    --------
    >>> round(mp.DispersalMatrix.ring(4, 0.2).subdominant(), 12)
    0.8
    """
    return spectrum_of(matrix).subdominant(matrix.rate)
