"""What reserves, restoration and corridors ask of an objective: a cheap screen, and a costly value."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from metapop._core.checks import Bools, Floats, Ints
from metapop._core.value import cached
from metapop.habitat.kernels import kernel_values
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import distances_between, subset
from metapop.planning.habitat import Habitat


class Sites:
    """All that may be chosen: the patches of ``land``, and then enlargements of some of them.

    A choice is a mask over these. An enlargement adds the area ``added`` to its patch in ``hosts``.
    """

    def __init__(self, land: Landscape, hosts: Ints | None = None, added: float = 0.0) -> None:
        self.land, self.added = land, added
        self.hosts = np.empty(0, dtype=np.int64) if hosts is None else hosts

    def __len__(self) -> int:
        return len(self.land) + len(self.hosts)

    @cached
    def enlarged(self) -> Landscape:
        """The landscape with every enlargement."""
        return self.resized(np.ones(len(self), dtype=bool))

    def present(self, kept: Bools) -> Bools:
        return kept[: len(self.land)]

    def larger(self, kept: Bools) -> Bools:
        """For each patch, whether the choice enlarges it."""
        found = np.zeros(len(self.land), dtype=bool)
        found[self.hosts[kept[len(self.land) :]]] = True
        return found

    def resized(self, kept: Bools) -> Landscape:
        """Every patch, chosen or not, with the chosen enlargements."""
        larger = self.larger(kept)
        return self.land.with_areas(self.land.areas + self.added * larger) if larger.any() else self.land

    def landscape(self, kept: Bools) -> Landscape | None:
        """What a choice leaves, or None if that is nothing."""
        members = np.flatnonzero(self.present(kept))
        return subset(self.resized(kept), members) if len(members) else None

    def scores(self, as_it_is: Floats, if_enlarged: Floats) -> Floats:
        """One score a site, from two for each patch."""
        return np.append(as_it_is, (if_enlarged - as_it_is)[self.hosts])


class Choice(NamedTuple):
    """A set of sites, its worth, and whatever its objective needs to score the other sites from it."""

    kept: Bools
    value: float
    state: Any = None


class Worth(Protocol):
    """More is better, and no value is negative."""

    #: How many evaluations a search can afford.
    allowance: float

    def evaluate(self, kept: Bools, near: Choice | None = None) -> Choice:
        """The worth of a choice. ``near`` is a similar one, which may save work."""

    def scores(self, choice: Choice) -> Floats:
        """The screen: for every site, about what it gives this choice, or would add to it."""

    def values(self, sets: Bools) -> Floats:
        """The worth of each row, in any one unit."""

    def best_of(self, choices: Sequence[Choice]) -> Choice:
        """The winner. An objective whose values are noisy measures them again."""


class ExactWorth:
    """What objectives without noise share."""

    allowance = np.inf

    def best_of(self, choices: Sequence[Choice]) -> Choice:
        return max(choices, key=lambda choice: choice.value)


class Candidates(NamedTuple):
    """Pairs of positions, and the change in k to ``a`` from ``b`` and back."""

    a: Ints
    b: Ints
    there: Floats
    back: Floats

    @classmethod
    def between(cls, habitat: Habitat, a: Ints, b: Ints, factor: float) -> Candidates:
        def change(i: Ints, j: Ints) -> Floats:
            old = distances_between(habitat.land, i, j)
            new = np.multiply(old, factor, out=old.copy(), where=old < np.inf)
            return kernel_values(habitat.kernel, new) - kernel_values(habitat.kernel, old)

        there = change(a, b)
        return cls(a, b, there, there if habitat.symmetric else change(b, a))

    def at(self, which: Ints | slice) -> Candidates:
        return Candidates(self.a[which], self.b[which], self.there[which], self.back[which])


class CorridorWorth(Protocol):
    """The change in worth from each of some corridors, taken alone."""

    #: Whether `screened` is already exact.
    all_exact: bool
    #: How often exact values may bring in new leaders: once, unless the screen is in the same unit.
    rounds: int

    def promise(self, found: Candidates) -> Floats:
        """The size of the change, roughly, and quickly enough for millions of pairs."""

    def screened(self, found: Candidates) -> Floats:
        """An estimate of the change, for thousands."""

    def exact(self, found: Candidates) -> Floats:
        """The change itself, for a few."""
