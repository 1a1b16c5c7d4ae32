"""A tree of boxes round the patches, through which a sum can pass over those that are far away."""

from __future__ import annotations

import numpy as np

from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._core.value import cached
from metapop._kernels import treesum

LEAF = treesum.LEAF


class LeafTree:
    """Points sorted into leaves of 8 near neighbours, and the leaves into a tree.

    A point's *slot* is its place in that order. The last leaf is filled with copies of the last point.
    """

    def __init__(self, points: Floats, workers: int | None) -> None:
        n = points.shape[1]
        rows = np.empty((n, 4))
        rows[:, :3], rows[:, 3] = points.T, np.arange(n)
        parts = [rows]
        while len(parts[0]) > 20_000:
            splits = pool.run(lambda part: treesum.arrange(part, False), parts, workers=workers)
            parts = [half for part, at in zip(parts, splits, strict=True) for half in (part[:at], part[at:])]
            parts.sort(key=len, reverse=True)
        pool.run(lambda part: len(part) > LEAF and treesum.arrange(part, True), parts, workers=workers)
        counts = [-(-n // LEAF)]
        while counts[-1] > LEAF:
            counts.append(-(-counts[-1] // LEAF))
        self.order: Ints = rows[:, 3].astype(np.int64)
        self.leaves = counts[0]
        self.points = np.empty((3, LEAF * self.leaves))
        self.points[:, :n], self.points[:, n:] = rows[:, :3].T, rows[-1, :3, None]
        self.levels = np.cumsum([0] + [-(-count // LEAF) * LEAF for count in counts], dtype=np.int64)
        self.boxes = np.zeros((6, self.levels[-1]))
        treesum.enclose(self.points, self.levels, np.array(counts, dtype=np.int64), self.boxes)

    @cached
    def slots(self) -> Ints:
        """Each point's slot."""
        slots = np.empty_like(self.order)
        slots[self.order] = np.arange(len(slots))
        return slots
