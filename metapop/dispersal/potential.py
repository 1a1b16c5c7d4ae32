"""Immigration potential: how well each patch is placed to receive dispersers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from metapop._core.checks import Floats
from metapop._core.result import Result, result
from metapop._linalg.components import Components
from metapop.dispersal.shares import Shares, directed_pairs, need_shares, transfer_matrix


def transfer(matrix: Shares) -> Callable[[Floats], Floats]:
    """The product with T, in O(n) for equal coupling."""
    if matrix._links.indptr is None:
        return lambda emitted: (emitted.sum() - emitted) / (len(emitted) - 1)
    links = transfer_matrix(matrix)
    return (links.toarray() if len(matrix) <= 128 else links).__matmul__


def leading_eigenvalue(matrix: Shares, weights: Floats) -> float:
    """The Perron root of T·diag(weights), for weights of at least 0."""
    largest = float(weights.max())
    if largest == 0:
        return 0.0
    weights = weights / largest
    if matrix._links.indptr is None:
        return largest * _equal_root(weights) / (len(weights) - 1)
    links = transfer_matrix(matrix).copy()
    links.data *= weights[links.indices]
    links.eliminate_zeros()
    return largest * Components(links, np.zeros(len(weights))).root


def _equal_root(weights: Floats) -> float:
    """The root μ of Σ wⱼ/(μ + wⱼ) = 1, which is that of (11ᵀ − I)·diag(w)."""
    from scipy.optimize import brentq

    if (weights == 1).all():
        return len(weights) - 1.0
    others = np.delete(weights, np.argmax(weights))
    if not others.any():
        return 0.0
    # The largest weight is 1. Moving its term to the right keeps a small root accurate.
    total = float(others.sum())
    root = brentq(
        lambda mu: (others / (mu + others)).sum() - mu / (mu + 1),
        total / 2,
        total + 2,
        xtol=1e-300,
        maxiter=2000,
    )
    return float(root)


@result
class PotentialSummary(Result):
    """Immigration potentials, and the leading eigenvalue that they approximate.

    Attributes
    ----------
    potentials : ndarray
        sᵢ = Σⱼ Tᵢⱼ.
    mean, variance : float
        E and V, with divisor n.
    approximate_eigenvalue : float
        E + V/E (Adler & Nuernberger 1994, Eq. 3.15); 0 when no disperser arrives anywhere.
    eigenvalue : float
        μ, the leading eigenvalue of T. It is also ``value``.
    dispersal : DispersalMatrix
    """

    potentials: Floats
    mean: float
    variance: float
    approximate_eigenvalue: float
    eigenvalue: float
    dispersal: Shares

    @property
    def value(self) -> float:
        return self.eigenvalue

    def to_dict(self) -> dict[str, Any]:
        return {"id": self.dispersal.ids, "potential": self.potentials}


def estimated_eigenvalue(potentials: Floats) -> float:
    """E + V/E."""
    mean = float(potentials.mean())
    return mean * (1 + float((potentials / mean).var())) if mean > 0 else 0.0


def potential_summary(matrix: Shares) -> PotentialSummary:
    """The potentials' mean E and variance V, and E + V/E beside the leading eigenvalue of T."""
    potentials = immigration_potential(matrix)
    return PotentialSummary(
        potentials=potentials,
        mean=float(potentials.mean()),
        variance=float(potentials.var()),
        approximate_eigenvalue=estimated_eigenvalue(potentials),
        eigenvalue=leading_eigenvalue(matrix, np.ones(len(matrix))),
        dispersal=matrix,
    )


def immigration_potential(matrix: Shares) -> Floats:
    """sᵢ = Σⱼ Tᵢⱼ: the arrivals in each patch if every patch sent one disperser.

    See Adler & Nuernberger 1994, Eq. 3.14, and `potential_summary`.
    """
    need_shares(matrix, "immigration_potential")
    if matrix._links.weights is None:
        return np.ones(len(matrix))
    return np.bincount(directed_pairs(matrix)[0], matrix._links.weights, len(matrix)).astype(np.float64)
