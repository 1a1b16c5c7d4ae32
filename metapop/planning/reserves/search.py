"""Choosing the sites of greatest worth that a budget buys: a knapsack whose items depend on each other."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from metapop._core.checks import Bools, Floats
from metapop.planning.habitat import SMALL
from metapop.planning.reserves.purse import Purse
from metapop.planning.worth.capacity import CapacityWorth
from metapop.planning.worth.protocol import Choice, Worth

_BETTER = 1 + 1e-9  # a smaller gain is rounding
_FEW = 200  # sites up to which the search takes small steps and looks widely
_GREEDY_ROUNDS = 12
_FINALISTS = 24


def _key(kept: Bools) -> bytes:
    return np.packbits(kept).tobytes()


def _ordered(choices: Iterable[Choice]) -> list[Choice]:
    """Each set once, the best first, and of equals the larger."""
    return sorted(
        {_key(choice.kept): choice for choice in choices}.values(), key=lambda c: (-c.value, -c.kept.sum())
    )


def by_value(capacity: CapacityWorth, purse: Purse, budget: float) -> Bools:
    """What first-order value in the whole landscape, for its cost, would choose."""
    return purse.filled(purse.fixed, purse.cheapest(capacity.patch_values), budget)


class Search:
    """Whatever the ``worth``, good sets hold clusters, and ``capacity`` is the quick way to find those."""

    def __init__(self, worth: Worth, capacity: CapacityWorth, purse: Purse) -> None:
        self._worth, self._capacity, self._purse = worth, capacity, purse
        self._count, self._allowance = len(purse.costs), np.inf

    def _evaluate(self, kept: Bools, near: Choice | None = None) -> Choice:
        self._allowance -= 1
        return self._worth.evaluate(kept, near)

    def _grown(self, seed: int, budget: float) -> Choice:
        """A cluster that spreads from one patch, taking in fixed ones only as it reaches them."""
        purse, capacity = self._purse, self._capacity
        choice = capacity.seed(seed)
        while True:
            kept, scores = choice.kept, capacity.scores(choice)
            order = purse.cheapest(scores)
            fits = ~kept & (purse.fixed | (purse.free & (purse.costs <= budget - purse.spent(kept))))
            if not (fits & purse.free).any() or kept.sum() > _FEW:
                return capacity.evaluate(purse.filled(kept | purse.fixed, order, budget), choice)
            size = int(kept.sum())
            order = order[fits[order]][: max(1, size if self._count > _FEW else size // 2)]
            reached = fits & purse.fixed & (scores >= scores[order].min())
            choice = capacity.evaluate(purse.filled(kept | reached, order, budget), choice)

    def _clusters(self, budget: float, count: int, weights: Floats | float = 1.0) -> Iterator[Choice]:
        """Clusters grown from strong patches, each outside the core of those grown before."""
        purse = self._purse
        usable = purse.fixed | (purse.free & (purse.costs <= budget))
        strengths = self._capacity.strengths(usable) * weights
        usable[len(self._capacity.whole.landscape) :] = False
        for _ in range(count):
            if not usable.any():
                return
            seed = int(np.where(usable, strengths, -1.0).argmax())
            yield (choice := self._grown(seed, budget))
            usable[seed] = False
            if self._count > SMALL:
                usable &= ~self._capacity.core(choice)

    def _scouted(self, budget: float, count: int) -> list[Choice]:
        """Clusters, best first. Half grow from patches that are worth much alone, as occupied ones are."""
        alone = self._worth.scores(self._evaluate(self._purse.fixed))
        found = [*self._clusters(budget, count - count // 2), *self._clusters(budget, count // 2, alone)]
        return _ordered(self._evaluate(cluster.kept) for cluster in _ordered(found))

    def _spread(self, budget: float, count: int) -> Iterator[Bools]:
        """Two or three smaller clusters. One has the most capacity, but can be lost at once."""
        purse = self._purse
        for pieces, tried in ((2, 5), (3, 4)):
            parts = self._scouted(budget / pieces, count)
            for some in itertools.combinations(parts[:tried], pieces):
                kept = np.any([part.kept for part in some], axis=0)
                if purse.spent(kept) + purse.costs[purse.free].min() <= budget:
                    kept = purse.filled(
                        kept, purse.cheapest(self._worth.scores(self._evaluate(kept))), budget
                    )
                yield kept

    def _greedy(self, budget: float, rounds: int) -> Choice:
        """From what is fixed, add the best for their cost, and score again after each share of the budget."""
        purse, choice = self._purse, self._evaluate(self._purse.fixed)
        for share in np.arange(1, rounds + 1) / rounds:
            order = purse.cheapest(self._worth.scores(choice))
            order = order[~choice.kept[order] & (purse.costs[order] <= budget - purse.spent(choice.kept))]
            due = np.cumsum(purse.costs[order]) <= share * budget - purse.spent(choice.kept)
            if len(order := order if share == 1 else order[due]):
                choice = self._evaluate(purse.filled(choice.kept, order, budget), choice)
        return choice

    def _climbed(self, choice: Choice, budget: float, rounds: int) -> Choice:
        """Choose afresh by score for cost, given the present choice, for as long as that helps."""
        purse = self._purse
        for _ in range(int(min(rounds, self._allowance))):
            kept = purse.filled(purse.fixed, purse.cheapest(self._worth.scores(choice)), budget)
            found = choice if (kept == choice.kept).all() else self._evaluate(kept, choice)
            if found.value <= choice.value * _BETTER:
                break
            choice = found
        return choice

    def _exchanged(self, choice: Choice, budget: float, tries: int, seen: dict[bytes, float]) -> Choice:
        """Take the first exchange that helps, until none does or the tries run out."""
        width = 16 if self._count <= _FEW else 6 if self._worth is self._capacity else 12
        while tries > 0:
            for kept in self._purse.exchanges(choice.kept, self._worth.scores(choice), budget, width):
                if (key := _key(kept)) in seen:
                    continue
                found, tries = self._evaluate(kept, choice), tries - 1
                seen[key] = found.value
                if found.value > choice.value * _BETTER:
                    choice = found
                    break
                if not tries:
                    break
            else:
                break
        return choice

    def _starts(self, budget: float, effort: int) -> list[Choice]:
        purse, worth = self._purse, self._worth
        if worth is self._capacity:
            return list(self._clusters(budget, effort))
        count = int(min(6 * effort, self._allowance // 12))
        starts = self._scouted(budget, count) if count else []
        if count > 4:
            starts += [self._evaluate(kept) for kept in self._spread(budget, count // 2)]
        return (
            [*starts, self._greedy(budget, int(np.clip(self._allowance // 2, 1, _GREEDY_ROUNDS)))]
            if purse.free.any()
            else starts
        )

    def best(self, budget: float, known: Sequence[Bools], *, thorough: bool) -> Choice:
        """The best set found. Each of ``known``, which must be within the budget, competes to the end."""
        purse, worth = self._purse, self._worth
        if purse.spent(purse.free) <= budget:
            return self._evaluate(purse.fixed | purse.free)
        effort = (
            4 if self._count <= _FEW or worth is not self._capacity else 2 if self._count <= 20_000 else 1
        )
        effort *= 4 if thorough else 1
        self._allowance = worth.allowance
        starts, rivals = [self._evaluate(by_value(self._capacity, purse, budget))], []
        for choice in map(self._evaluate, known):
            kept = purse.filled(choice.kept, purse.cheapest(worth.scores(choice)), budget)
            rivals.append(choice if (kept == choice.kept).all() else self._evaluate(kept, choice))
        starts = _ordered([*starts, *rivals, *self._starts(budget, effort)])[:effort]
        climbed = _ordered([self._climbed(choice, budget, 3 * effort) for choice in starts])
        leaders = climbed[: max(1, effort // 3)]
        tries = effort * min(20, 2_000 // max(1, int(climbed[0].kept.sum())))
        tries, seen = int(min(tries, self._allowance / len(leaders))), dict[bytes, float]()
        polished = [self._exchanged(choice, budget, tries, seen) for choice in leaders]
        # A noisy value can have turned down a better set, so the near misses get another chance.
        missed = [
            Choice(np.unpackbits(np.frombuffer(key, np.uint8), count=self._count) > 0, value)
            for key, value in seen.items()
        ]
        finalists = [*_ordered(missed)[: _FINALISTS // 2], *climbed[: _FINALISTS // 4], *rivals, *polished]
        return worth.best_of(_ordered(finalists))

    def exhaustive(self, budget: float) -> Choice:
        """The best of all sets to which nothing more can be added."""
        purse, leaders = self._purse, list[Choice]()
        for sets in purse.full_sets(budget):
            values = self._worth.values(sets)
            best = np.argsort(-values, kind="stable")[: 2 * _FINALISTS]
            leaders = _ordered([*leaders, *(Choice(sets[at], values[at]) for at in best)])[: 2 * _FINALISTS]
        return self._worth.best_of(leaders)

    def resized(self, kept: Bools, budgets: Sequence[float], own: int) -> list[Bools]:
        """A choice for ``budgets[own]``, cut down and filled up to the others, by the screen alone."""
        purse, found = self._purse, {own: kept}
        rescore = self._worth.allowance > 4 * len(budgets)
        first = purse.cheapest(self._worth.scores(self._worth.evaluate(kept)))
        for k in (*reversed(range(own)), *range(own + 1, len(budgets))):
            near = found[k + 1 if k < own else k - 1]
            order = purse.cheapest(self._worth.scores(self._worth.evaluate(near))) if rescore else first
            start = purse.filled(purse.fixed, order[near[order]], budgets[k]) if k < own else near
            found[k] = purse.filled(start, order, budgets[k])
        return [found[k] for k in range(len(budgets))]
