"""Dense NumPy versions of what the decision studies compute."""

import numpy as np


def weights(land, scale=1.0, ex=1.0, em=1.0, im=0.0, own=False):
    k = np.exp(-land.distances() / scale)
    np.fill_diagonal(k, own)
    areas = land.effective_areas
    return areas[:, None] ** (ex + im) * k * areas**em


def leading(matrix):
    if not len(matrix):
        return 0.0
    symmetric = np.allclose(matrix, matrix.T, rtol=1e-13, atol=0)
    return (np.linalg.eigvalsh(matrix) if symmetric else np.linalg.eigvals(matrix).real).max()


def capacity(land, scale=1.0, **exponents):
    return leading(weights(land, scale, **exponents))


def _attraction(land):
    return land.effective_areas[:, None] * (np.exp(-land.distances()) - np.eye(len(land)))


def shares(part, whole, rate):
    """M for some patches, with κ set by the whole landscape, at a scale of 1."""
    moves = _attraction(part) * rate / _attraction(whole).sum(axis=0).max()
    return moves + np.diag(1 - moves.sum(axis=0))


def subdominant(part, whole, rate):
    roots = np.sqrt(part.effective_areas)
    similar = shares(part, whole, rate) * roots / roots[:, None]
    symmetric = np.allclose(similar, similar.T, rtol=1e-12, atol=0)
    return np.sort(abs(np.linalg.eigvalsh(similar) if symmetric else np.linalg.eigvals(similar)))[-2]
