"""The algebra of projection matrices (Caswell 2001). Every function takes a stack, matrix × stage × stage."""

from __future__ import annotations

import contextlib

import numpy as np

from metapop._core.checks import Bools, Floats

#: How far above λ inverse iteration is shifted. The wider gaps serve where a repeated λ overflows the first.
_GAPS = (1e-10, 1e-5, 1e-2)
_NEGLIGIBLE = 1e-25  # of an eigenvector's largest entry: what inverse iteration leaves of a true 0


def _exceeds_root(matrices: Floats, trial: Floats) -> Bools:
    """σ > λ exactly if Gaussian elimination on σ·I − A meets only positive pivots."""
    rest, positive = matrices, np.ones(len(matrices), dtype=bool)
    with np.errstate(all="ignore"):
        while rest.shape[1]:
            pivot = trial - rest[:, 0, 0]
            positive &= pivot > 0
            detours = rest[:, 1:, :1] * (rest[:, :1, 1:] / pivot[:, None, None])
            rest = rest[:, 1:, 1:] + np.where(np.isnan(detours), 0, detours)
    return positive


def growth_rates(matrices: Floats) -> Floats:
    """The leading eigenvalue λ, by bisection on its bits.

    It feeds the orbits of density dependence, and LAPACK's last bits differ between machines.
    """
    low = np.zeros(len(matrices), dtype=np.int64)
    high = (2 * matrices.sum(axis=(1, 2)) + 1).view(np.int64)  # positive doubles order as their bits do
    while (high - low > 1).any():
        middle = low + (high - low) // 2
        above = _exceeds_root(matrices, middle.view(np.float64))
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return low.view(np.float64)


def leading_vectors(matrices: Floats, roots: Floats) -> Floats:
    """Right eigenvectors that sum to 1. Where several share λ, it is the one that equal numbers lead to."""
    identity = np.eye(matrices.shape[1])
    found = np.full(matrices.shape[:2], np.nan)
    for gap in _GAPS:
        left = ~np.isfinite(found).all(axis=1)
        shifted = np.where(roots > 0, roots * (1 + gap), gap)[left, None, None] * identity - matrices[left]
        vectors = np.ones((len(shifted), len(identity), 1))
        with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
            for _ in range(3):
                vectors = abs(np.linalg.solve(shifted, vectors))
                vectors /= vectors.sum(axis=1, keepdims=True)
            found[left] = vectors[..., 0]
    return found


def without_residue(vectors: Floats) -> Floats:
    return np.where(vectors < _NEGLIGIBLE * vectors.max(axis=1, keepdims=True), 0.0, vectors)


def sensitivities(stable: Floats, values: Floats) -> Floats:
    """∂λ/∂aᵢⱼ = vᵢ·wⱼ/⟨v, w⟩."""
    overlap = np.maximum((values * stable).sum(axis=1), 1e-300)
    return values[:, :, None] * stable[:, None, :] / overlap[:, None, None]


def peculiarities(matrices: Floats, roots: Floats) -> list[str]:
    """What a user should know about matrices that are not primitive."""
    stages = matrices.shape[1]
    reach = (matrices > 0) | np.eye(stages, dtype=bool)
    for _ in range(stages.bit_length()):
        reach = reach @ reach
    values = np.linalg.eigvals(matrices) / np.where(roots > 0, roots, np.inf)[:, None]
    at_root, on_circle = abs(values - 1) < 1e-7, abs(abs(values) - 1) < 1e-7
    reasons = {
        "Nobody lives long enough to replace themselves or to stay in a stage, so λ is 0.": roots == 0,
        "The matrix is reducible: some stages never lead to others, so λ is the growth of a population "
        "that starts with every stage.": ~reach.all(axis=(1, 2)),
        "The matrix is periodic: the shares of the stages cycle for ever, and the stable stages are their "
        "mean, once growth is taken out.": (on_circle & ~at_root).any(axis=1),
        "Several parts of the life cycle share λ, so the stable stages may depend on the start, and the "
        "sensitivities hold only for changes that keep those parts equal.": at_root.sum(axis=1) > 1,
    }
    return [text for text, applies in reasons.items() if applies.any()]
