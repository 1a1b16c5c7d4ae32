"""Finding where the leading eigenvector of a large landscape can peak, before solving for it.

Let S·v = λ·v, with v ≥ 0 and max v = 1, and let λ₀ ≤ λ. Whenever v ≤ u, also v ≤ S·u/λ₀. Starting from
u = 1, a few rough products therefore rule out the peak wherever u falls under 1, which in most
landscapes is nearly everywhere. What is left always holds the peak, so it is a safe and local start.
"""

from __future__ import annotations

import numpy as np

from metapop._core.checks import Floats
from metapop.habitat.capacity.landscape_matrix import TreeMatrix, by_leaf
from metapop.habitat.geometry.leaf_tree import LEAF
from metapop.habitat.patches import distances_between

_NEIGHBOURS = 64  # patches in the block whose eigenvalue gives λ₀
_ROUGH = 2e-3  # a cell is skipped if it adds less than this share of λ₀ to a product
_SETTLED = 0.15  # a leaf whose upper bound u is under this cannot hold the peak, and is not updated


def _strongest_link(matrix: TreeMatrix) -> tuple[float, int]:
    """The largest entry of S among some that are likely to be large, and its row."""
    weights, n = matrix.weights, len(matrix.land)
    if matrix.diagonal:
        return float(weights.max() ** 2), int(weights.argmax())
    a = np.union1d(np.argpartition(weights[:n], -128)[-128:], np.arange(0, n, n // 128))
    b = np.where(a > 0, a - 1, 1)
    if matrix.corridors is not None:
        a, b = np.append(a, matrix.corridors[0]), np.append(b, matrix.corridors[1])
    distances = distances_between(matrix.land, matrix.tree.order[a], matrix.tree.order[b])
    entries = weights[a] * matrix.kernel._values(distances) * weights[b]
    return float(entries.max()), int(a[entries.argmax()])


def _local_value(matrix: TreeMatrix, slot: int, floor: float, heights: Floats) -> float:
    """The leading eigenvalue of a slot and those most strongly linked to it: a lower bound on λ."""
    unit = np.zeros(len(heights))
    unit[slot] = 1.0
    column = matrix.cut_product(unit, 1e-4 * floor, np.arange(matrix.tree.leaves))[0]
    partners = np.flatnonzero(column > 0)
    partners = partners[(partners != slot) & (matrix.weights[partners] > 0)]
    scores = column[partners] * matrix.weights[partners] ** 2 * heights[partners]
    block = matrix.dense(np.append(partners[np.argsort(-scores, kind="stable")[:_NEIGHBOURS]], slot))
    return float(np.linalg.eigvalsh(block)[-1]) * (1 - 1e-12)


def peak_region(matrix: TreeMatrix) -> tuple[Floats, float]:
    """Ones wherever the leading eigenvector may peak, and a lower bound on its eigenvalue."""
    weights, leaves = matrix.weights, np.arange(matrix.tree.leaves)
    ceiling = (weights > 0).astype(np.float64)
    floor, slot = _strongest_link(matrix)
    floor, tried = max(floor, _local_value(matrix, slot, floor, ceiling)), {slot}
    counts = []
    while True:
        sums, slack = matrix.cut_product(ceiling, _ROUGH * floor, leaves)
        image = sums.reshape(-1, LEAF).take(leaves, axis=0)
        image += slack[leaves, None]
        image *= weights.reshape(-1, LEAF).take(leaves, axis=0)
        top = int(image.argmax())
        if (slot := LEAF * int(leaves[top // LEAF]) + top % LEAF) not in tried:
            tried.add(slot)
            floor = max(floor, _local_value(matrix, slot, floor, sums))
        if floor == 0:
            return ceiling, 0.0
        with np.errstate(over="ignore"):
            image /= floor
        np.minimum(image, ceiling.reshape(-1, LEAF).take(leaves, axis=0), out=image)
        ceiling.reshape(-1, LEAF)[leaves] = image
        leaves = leaves[by_leaf(image.ravel()) > _SETTLED]
        # Stop once few leaves are left, or two more products have removed under a tenth of the work.
        counts.append(len(leaves) + 4 * np.count_nonzero(image == 1))
        if len(leaves) <= 32 or (len(counts) > 2 and counts[-1] > 0.9 * counts[-3]):
            return (ceiling > 0.999).astype(np.float64), floor
