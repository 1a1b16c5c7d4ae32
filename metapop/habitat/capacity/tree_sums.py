"""Sums over nearby patches through a tree of cells, with a bound on what the far ones add."""

from __future__ import annotations

import copy
from typing import Self

import numpy as np

from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._kernels import proximity, treesum
from metapop.habitat.geometry.distances import Coordinates
from metapop.habitat.geometry.leaf_tree import LEAF
from metapop.habitat.kernels import DispersalKernel

_BUDGET = 2**16  # pairs of leaves between two checks for Ctrl-C
_THREADED = 2**14  # pairs of leaves that are worth starting a thread for
_KEPT = 2**18  # pairs of leaves whose values of k a solve may keep: 134 MB
_MOST_PAIRS = 2e10  # in one sum: about a minute of one core


class TreeSums:
    """Σⱼ≠ᵢ k(dᵢⱼ)·wⱼ·xⱼ for every slot i, with no matrix, so that memory stays O(n)."""

    def __init__(self, geometry: Coordinates, kernel: DispersalKernel, workers: int | None) -> None:
        self.tree, self.kernel, self.metric = geometry.leaf_tree(workers), kernel, geometry.metric
        self._kept: dict[int, tuple[np.ndarray, ...]] | None = None
        self._pairs = 32 * self.tree.leaves
        # A table of upper bounds on k, which the compiled loop indexes by the leading bits of the squared
        # distance: 32 entries to each doubling, over 64 doublings.
        last = int(np.float64(max(geometry.span, 1e-100) ** 2).view(np.int64)) >> treesum.TABLE_SHIFT
        squares = (np.arange(last - 2046, last + 2, dtype=np.int64) << treesum.TABLE_SHIFT).view(np.float64)
        distances = geometry.along_surface(np.sqrt(squares)) * (1 - 1e-9)
        distances[0] = 0.0
        if geometry.radius:  # arcsin's last bit varies between machines, so round it away, downwards
            distances = distances.astype(np.float32).astype(np.float64) * (1 - 1e-6)
        self._ceilings = (kernel._ceiling(distances), squares[0], squares[-1])

    def between(self, a: Ints, b: Ints) -> Floats:
        """k between the slots a and b, pair by pair."""
        distances = np.empty(len(a))
        a, b = a.astype(np.int64, copy=False), b.astype(np.int64, copy=False)
        proximity.pairs(self.metric, self.tree.points, a, b, distances)
        return self.kernel._values(distances)

    def with_cache(self) -> Self:
        """A copy that caches kernel values between sums. It is not safe to share among threads."""
        changed = copy.copy(self)
        changed._kept = {} if self.kernel._compiled() else None
        return changed

    def _store(self, thread: int, workers: int) -> tuple[np.ndarray, ...]:
        """One thread's cache: a hash table, and blocks of kernel values. It never changes a result."""
        if self._kept is None:
            return ()
        if thread not in self._kept:
            leaves = self.tree.leaves
            entries = 2 ** max(min((leaves**2).bit_length(), 19), leaves.bit_length())
            blocks = np.empty((min(2 * leaves**2, _KEPT // min(workers, 8)), LEAF**2))
            self._kept[thread] = (np.zeros(entries + 1, dtype=np.int64), blocks)
        return self._kept[thread]

    def __call__(
        self, weights: Floats, heaviest: Floats, x: Floats, threshold: float, targets: Ints, workers: int
    ) -> tuple[Floats, Floats]:
        """The sums at the target leaves, and for each leaf the most that was left out of them.

        A cell is left out when it can add at most ``threshold``, after the sum is multiplied by the
        target leaf's ``heaviest`` weight. Each leaf's sum is the same whichever thread makes it.
        """
        tree, compiled = self.tree, self.kernel._compiled()
        targets = targets.astype(np.int64, copy=False)
        sources, masses = np.empty(len(x)), np.zeros(tree.levels[-1])
        treesum.weigh(tree.levels, weights, x, sources, masses)
        out, slack = np.zeros(len(x)), np.zeros(tree.leaves)
        cells = (tree.points, tree.boxes, tree.levels)
        given = (self.metric, compiled, *cells, *self._ceilings, sources, masses, heaviest, threshold)
        budget = _BUDGET if compiled else _BUDGET // 16

        def work(leaves: Ints, store: tuple[np.ndarray, ...] = ()) -> int:
            scratch = np.empty((2, tree.leaves + 2 * LEAF), dtype=np.int32)
            listed = None if compiled else np.empty((2, budget + tree.leaves), dtype=np.int64)
            done = pairs = 0
            while done < len(leaves):
                more, count = treesum.sums(*given, leaves[done:], out, slack, scratch, budget, listed, *store)
                if listed is not None and count:
                    self._add_listed(listed[0, :count], listed[1, :count], sources, out)
                done, pairs = done + more, pairs + count
                pool.tick()
            return pairs

        if len(targets) * LEAF * len(x) > _MOST_PAIRS:
            sample = targets[:: -(-len(targets) // 16)].copy()
            self._check_reach(work(sample) / len(sample) * len(targets) * LEAF**2)
        # The size of the previous sum predicts whether this one is large enough for threads.
        threads = min(workers, 1 + (self._pairs + 2 * len(targets)) // _THREADED)
        if threads == 1:
            self._pairs = work(targets, self._store(0, workers))
        else:
            owners = targets // LEAF % threads
            shares = [(targets[owners == k], self._store(k, workers)) for k in range(threads)]
            self._pairs = sum(pool.run(lambda share: work(*share), shares, workers=threads))
        return out, slack

    def _check_reach(self, pairs: float) -> None:
        if pairs > _MOST_PAIRS:
            raise ValueError(
                f"{self.kernel!r} reaches so far among {len(self.tree.order):,} patches that each step "
                f"needs about {pairs:.2g} pairs, over the limit of {_MOST_PAIRS:.0g}: loosen tol, use a "
                "thinner tail or a shorter scale, or select part of the landscape"
            )

    def _add_listed(self, targets: Ints, near: Ints, sources: Floats, out: Floats) -> None:
        """The sums over listed pairs of leaves, for a kernel that only Python can evaluate."""
        lanes = np.arange(LEAF)
        i, j = np.broadcast_arrays(
            LEAF * targets[:, None, None] + lanes[:, None], LEAF * near[:, None, None] + lanes
        )
        distances, n = np.empty(i.shape), len(self.tree.order)
        proximity.pairs(self.metric, self.tree.points, i.ravel(), j.ravel(), distances.reshape(-1))
        distances[(i == j) | (i >= n) | (j >= n)] = np.inf
        partial = np.einsum("pij,pj->pi", self.kernel._values(distances), sources.reshape(-1, LEAF)[near])
        starts = np.flatnonzero(np.diff(targets, prepend=-1))
        out.reshape(-1, LEAF)[targets[starts]] = np.add.reduceat(partial, starts)
