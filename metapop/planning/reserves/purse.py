"""The sets of sites that a budget buys."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool


class Purse:
    """``fixed`` sites are always kept. Those that are ``free`` cost more than 0, and share the budget."""

    def __init__(self, costs: Floats, fixed: Bools, free: Bools, sizes: Floats) -> None:
        self.costs, self.fixed, self.free = costs, fixed, free
        self.by_size = np.flatnonzero(free)[np.argsort(-sizes[free], kind="stable")]

    def ranked(self, scores: Floats) -> Ints:
        """The free sites by falling score; ties go to the larger."""
        return self.by_size[np.argsort(-scores[self.by_size], kind="stable")]

    def cheapest(self, scores: Floats) -> Ints:
        """The free sites by falling score for their cost."""
        with np.errstate(over="ignore"):
            return self.ranked(scores / np.where(self.free, self.costs, 1.0))

    def spent(self, kept: Bools) -> float:
        return float(self.costs[kept & self.free].sum())

    def filled(self, kept: Bools, order: Ints, budget: float) -> Bools:
        """``kept``, and each site in turn that still fits."""
        kept, left, order = kept.copy(), budget - self.spent(kept), order[~kept[order]]
        while len(order := order[self.costs[order] <= left]):
            totals = np.cumsum(self.costs[order])
            taken = int(np.searchsorted(totals, left, side="right"))
            kept[order[:taken]], left, order = True, left - totals[taken - 1], order[taken:]
        return kept

    def exchanges(self, chosen: Bools, scores: Floats, budget: float, width: int) -> Iterator[Bools]:
        """Sets nearby: one site forced in at the expense of others, or one forced out."""
        costs, order = self.costs, self.cheapest(scores)
        weakest = order[chosen[order]][::-1]
        outside = [row[~chosen[row] & (costs[row] <= budget)][:width] for row in (order, self.ranked(scores))]
        slack, freed = budget - self.spent(chosen), np.cumsum(costs[weakest])
        for site in dict.fromkeys(np.column_stack(outside).ravel().tolist()):
            enough = weakest[costs[weakest] >= costs[site] - slack]
            several = weakest[: int(np.searchsorted(freed, costs[site] - slack)) + 1]
            for leaving in (several, *enough[np.argsort(scores[enough])][: 1 + width // 4, None]):
                kept = chosen.copy()
                kept[leaving], kept[site] = False, True
                if self.spent(kept) <= budget:
                    yield self.filled(kept, order, budget)
        for site in weakest[:width]:
            kept = chosen.copy()
            kept[site] = False
            yield self.filled(kept, order[order != site], budget)

    def full_sets(self, budget: float) -> Iterator[Bools]:
        """In batches of rows, every set to which nothing more can be added."""
        free = np.flatnonzero(self.free)
        for part in pool.spans(2 ** len(free), 2**11):
            chosen = (np.arange(part.start, part.stop)[:, None] >> np.arange(len(free)) & 1).astype(bool)
            left = budget - chosen @ self.costs[free]
            chosen = chosen[(left >= 0) & (chosen | (self.costs[free] > left[:, None])).all(axis=1)]
            if len(chosen):
                sets = np.tile(self.fixed, (len(chosen), 1))
                sets[:, free] = chosen
                yield sets
            pool.tick()
