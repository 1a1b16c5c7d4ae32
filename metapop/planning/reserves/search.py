"""Choosing the patches with the greatest capacity that a budget buys: a knapsack of an eigenvalue."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool
from metapop.habitat.capacity.landscape_matrix import StoredMatrix, dense_kernel
from metapop.habitat.capacity.result import Capacity
from metapop.habitat.capacity.solution import matrix_of
from metapop.habitat.capacity.solve import solve, solve_dense
from metapop.habitat.patches import subset
from metapop.planning.assessment.habitat import SMALL, Habitat

_STORED = 1_500  # patches up to which the whole matrix is kept
_TOL = 1e-6  # on residuals; the eigenvalue's own error is about its square
_BETTER = 1 + 1e-9  # a smaller gain is rounding


class Choice(NamedTuple):
    """A set of patches, the leading eigenvalue of S among them, and its vectors over all patches."""

    kept: Bools
    value: float
    right: Floats
    left: Floats


class Search:
    """``fixed`` patches are always kept. Those that are ``free`` cost more than 0, and share the budget."""

    def __init__(
        self, habitat: Habitat, whole: Capacity, costs: Floats, fixed: Bools, free: Bools, workers: int | None
    ) -> None:
        self._habitat, self._whole, self._costs, self._fixed, self._free = habitat, whole, costs, fixed, free
        self._weights, self._count = habitat.weights.values, len(costs)
        self._stored = self._block(np.arange(self._count)) if self._count <= _STORED else None
        self._matrix = matrix_of(whole, workers)
        self._by_size = np.flatnonzero(free)[np.argsort(-habitat.land.effective_areas[free], kind="stable")]

    def _block(self, members: Ints) -> Floats:
        weights = self._weights[members]
        block = dense_kernel(subset(self._habitat.land, members), self._habitat.kernel)
        np.fill_diagonal(block, self._whole.self_colonization)
        return block * weights * weights[:, None]

    def evaluate(self, kept: Bools, near: Choice | None = None) -> Choice:
        pool.tick()
        members, (right, left) = np.flatnonzero(kept), np.zeros((2, self._count))
        if not len(members):
            return Choice(kept, 0.0, right, left)
        if self._stored is None and len(members) > 400:
            matrix = self._matrix.reweighted(self._matrix.to_slots(self._weights * kept))
            found = solve(matrix, _TOL, start=None if near is None else near.right * kept)
            return Choice(kept, found.value, found.right, found.left)
        block = self._block(members) if self._stored is None else self._stored[members[:, None], members]
        start = None if near is None else near.right[members]
        found = solve_dense(block, _TOL, symmetric=self._habitat.symmetric, start=start)
        right[members], left[members] = found.right, found.left
        return Choice(kept, found.value, right, left)

    def _worth(self, choice: Choice) -> Floats:
        """(S·right)ⱼ·(Sᵀ·left)ⱼ: λ times the value of a kept patch, or the gain from another."""
        matrix = self._matrix
        if self._stored is not None:
            return (self._stored @ choice.right) * (choice.left @ self._stored)
        inflow = matrix.to_patches(matrix.multiply(matrix.to_slots(choice.right), 1e-9 * choice.value)[0])
        if isinstance(matrix, StoredMatrix) and not matrix.symmetric:
            return inflow * self._weights * (matrix.kernel_values.T @ (self._weights * choice.left))
        return inflow * inflow

    def _ranked(self, scores: Floats) -> Ints:
        """The free patches by falling score; ties go to the larger."""
        return self._by_size[np.argsort(-scores[self._by_size], kind="stable")]

    def _cheapest(self, worth: Floats) -> Ints:
        with np.errstate(over="ignore"):
            return self._ranked(worth / np.where(self._free, self._costs, 1.0))

    def _spent(self, kept: Bools) -> float:
        return float(self._costs[kept & self._free].sum())

    def _filled(self, kept: Bools, order: Ints, budget: float) -> Bools:
        """``kept``, and each patch in turn that still fits."""
        kept, left, order = kept.copy(), budget - self._spent(kept), order[~kept[order]]
        while len(order := order[self._costs[order] <= left]):
            totals = np.cumsum(self._costs[order])
            taken = int(np.searchsorted(totals, left, side="right"))
            kept[order[:taken]], left, order = True, left - totals[taken - 1], order[taken:]
        return kept

    def by_rank(self, budget: float) -> list[Choice]:
        """What ranking by area, and by first-order value in the whole landscape, would choose."""
        orders = self._by_size, self._ranked(self._whole.patch_values)
        return [self.evaluate(self._filled(self._fixed, order, budget)) for order in orders]

    def _climbed(self, choice: Choice, budget: float, rounds: int) -> Choice:
        """Choose afresh by worth for cost, given the present eigenvector, for as long as that helps."""
        for _ in range(rounds):
            kept = self._filled(self._fixed, self._cheapest(self._worth(choice)), budget)
            found = choice if (kept == choice.kept).all() else self.evaluate(kept, choice)
            if found.value <= choice.value * _BETTER:
                break
            choice = found
        return choice

    def _grown(self, seed: int, budget: float) -> Choice:
        """A reserve that spreads from one patch, taking in fixed ones only as it reaches them."""
        kept = np.arange(self._count) == seed
        choice, usable = Choice(kept, 0.0, kept * 1.0, kept * 1.0), self._free | self._fixed
        while True:
            worth = self._worth(choice)
            step = max(1, int(kept.sum()) * (1 + (self._count > 200)) // 2)
            fits = usable & ~kept & (self._fixed | (self._costs <= budget - self._spent(kept)))
            if not (fits & self._free).any() or kept.sum() > 200:
                return self.evaluate(self._filled(kept | self._fixed, self._cheapest(worth), budget), choice)
            order = self._cheapest(worth)
            order = order[fits[order]][:step]
            reached = fits & self._fixed & (worth >= worth[order].min())
            choice = self.evaluate(kept := self._filled(kept | reached, order, budget), choice)

    def _seeded(self, budget: float, count: int) -> Iterator[Choice]:
        """Reserves grown from strong patches, each outside the core of those grown before."""
        usable = self._fixed | (self._free & (self._costs <= budget))
        strength = self._worth(
            Choice(usable, self._whole.value / self._habitat.weights.factor, *[self._weights * usable] * 2)
        )
        strength *= self._weights**2
        for _ in range(count):
            if not usable.any():
                return
            seed = int(np.where(usable, strength, -1.0).argmax())
            yield (choice := self._grown(seed, budget))
            usable[seed] = False
            if self._count > SMALL:
                share = choice.right * choice.left
                usable &= share <= 1e-3 * share.max()

    def _moves(self, choice: Choice, budget: float, width: int) -> Iterator[Bools]:
        """Sets nearby: one patch forced in at the expense of others, or one forced out."""
        worth, costs = self._worth(choice), self._costs
        order, by_worth = self._cheapest(worth), self._ranked(worth)
        weakest = order[choice.kept[order]][::-1]
        outside = [row[~choice.kept[row] & (costs[row] <= budget)][:width] for row in (order, by_worth)]
        entrants = dict.fromkeys(np.column_stack(outside).ravel().tolist())
        slack = budget - self._spent(choice.kept)
        freed = np.cumsum(costs[weakest])
        for patch in entrants:
            enough = weakest[costs[weakest] >= costs[patch] - slack]
            several = weakest[: int(np.searchsorted(freed, costs[patch] - slack)) + 1]
            for leaving in (several, *enough[np.argsort(worth[enough])][: 1 + width // 4, None]):
                kept = choice.kept.copy()
                kept[leaving], kept[patch] = False, True
                if self._spent(kept) <= budget:
                    yield self._filled(kept, order, budget)
        for patch in weakest[:width]:
            kept = choice.kept.copy()
            kept[patch] = False
            yield self._filled(kept, order[order != patch], budget)

    def _exchanged(self, choice: Choice, budget: float, tries: int, seen: set[bytes]) -> Choice:
        """Take the first exchange that helps, until none does or the tries run out."""
        while tries > 0:
            for kept in self._moves(choice, budget, 16 if self._count <= 200 else 6):
                if (key := np.packbits(kept).tobytes()) in seen:
                    continue
                seen.add(key)
                found, tries = self.evaluate(kept, choice), tries - 1
                if found.value > choice.value * _BETTER:
                    choice = found
                    break
                if not tries:
                    break
            else:
                break
        return choice

    def best(self, budget: float, known: Iterable[Choice], *, thorough: bool) -> Choice:
        """The best set found. It is as good as each of ``known``, which must be within the budget."""
        if self._spent(self._free) <= budget:
            return self.evaluate(self._fixed | self._free)
        effort = (4 if self._count <= 200 else 2 if self._count <= 20_000 else 1) * (4 if thorough else 1)
        starts = [self.evaluate(self._filled(self._fixed, self._cheapest(self._whole.patch_values), budget))]
        for choice in known:
            kept = self._filled(choice.kept, self._cheapest(self._worth(choice)), budget)
            starts.append(choice if (kept == choice.kept).all() else self.evaluate(kept, choice))
        starts += self._seeded(budget, effort)
        distinct = {np.packbits(choice.kept).tobytes(): choice for choice in starts}
        starts = sorted(distinct.values(), key=lambda choice: -choice.value)[:effort]
        starts = sorted(
            (self._climbed(choice, budget, 3 * effort) for choice in starts), key=lambda c: -c.value
        )
        tries = effort * min(20, 2_000 // max(1, int(starts[0].kept.sum())))
        seen: set[bytes] = set()
        polished = [self._exchanged(choice, budget, tries, seen) for choice in starts[: max(1, effort // 3)]]
        return max(polished, key=lambda choice: choice.value)

    def exhaustive(self, budget: float) -> Choice:
        """The best of all sets to which nothing more can be added."""
        free, best, value = np.flatnonzero(self._free), self._fixed, -1.0
        members = np.flatnonzero(self._free | self._fixed)
        block = self._block(members) if 0 < len(members) <= SMALL else None
        for part in pool.spans(2 ** len(free), 2**11):
            chosen = (np.arange(part.start, part.stop)[:, None] >> np.arange(len(free)) & 1).astype(bool)
            left = budget - chosen @ self._costs[free]
            chosen = chosen[(left >= 0) & (chosen | (self._costs[free] > left[:, None])).all(axis=1)]
            sets = np.tile(self._fixed[members], (len(chosen), 1))
            sets[:, np.searchsorted(members, free)] = chosen
            if block is None:
                values = np.array([self.evaluate(self._with(members[row])).value for row in sets])
            else:
                values = self._habitat.leading(block * sets[:, :, None] * sets[:, None, :])
            if len(values) and values.max() > value:
                best, value = self._with(members[sets[values.argmax()]]), values.max()
            pool.tick()
        return self.evaluate(best)

    def _with(self, members: Ints) -> Bools:
        kept = np.zeros(self._count, dtype=bool)
        kept[members] = True
        return kept
