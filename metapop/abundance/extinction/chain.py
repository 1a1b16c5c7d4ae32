"""The Markov chain of the individuals in one or two patches, as a product of small matrices.

A state is the season and the counts just after growth, less those who will die on the way. Growth acts
on each patch alone. Dispersal is two one-way transfers, each of which thins one count and keeps the
total. No entry is found by subtraction, so the smallest probabilities keep their relative accuracy.
"""

from __future__ import annotations

import math

import numpy as np

from metapop._core import memory
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.wording import counted
from metapop._kernels import plan
from metapop.abundance.engine.agents import offspring_law
from metapop.abundance.extinction.hazard import law_slots
from metapop.abundance.system import System
from metapop.local.base import LocalMap
from metapop.local.interface import seasons_of, traits
from metapop.local.noise import Catastrophes, Demographic, empties_single_patches

#: The most individuals after growth, in all patches together, by the number of patches.
MOST_INDIVIDUALS = {1: 4_000, 2: 1_500}
_NEGLIGIBLE = 1e-150  # products of larger numbers are never subnormal, which would be slow
_INSTEAD = 'use method="splitting" or "simulation"'


def check_model(model: System) -> None:
    """Refuse what has no chain here."""
    others = [type(x).__name__ for x in model.noise if not isinstance(x, (Demographic, Catastrophes))]
    strikes = model._noise(Catastrophes)
    for wrong, rule in (
        (len(model) > 2, f"one or two patches, got {len(model):,}"),
        (model.local.species > 1, f"one species, got {model.local.species}"),
        (model._noise(Demographic) is None, "whole individuals, which Demographic noise gives"),
        (plan.STAGES in traits(model.local).codes, "a local map other than Stages"),
        (strikes and not empties_single_patches(strikes), "catastrophes that empty single patches"),
        (others, f"no noise but Demographic and Catastrophes, got {' and '.join(others)}"),
    ):
        if wrong:
            raise ValueError(f'method="exact" needs {rule}: {_INSTEAD}')


def _without_tiny(values: Floats) -> Floats:
    values[np.abs(values) < _NEGLIGIBLE] = 0.0
    return values


def _binomial(trials: Floats, chance: Floats, width: int) -> Floats:
    """Row i is the mass of Binomial(trials[i], chance[i]) at 0…width − 1, for any number of trials."""
    k, logs = np.arange(width), np.zeros((len(trials), width))
    failures = np.maximum(trials[:, None] - k, 0.0)
    with np.errstate(divide="ignore"):
        np.cumsum(np.log(failures[:, :-1] * chance[:, None] / k[1:]), axis=1, out=logs[:, 1:])
        logs += failures * np.maximum(np.log1p(-chance), -1e200)[:, None]
    return _without_tiny(np.exp(logs))


def _thinning(size: int, chance: float) -> Floats:
    return _binomial(np.arange(size, dtype=np.float64), np.full(size, chance), size)


def _in_patch(value: float | Floats, patch: int) -> float:
    return value if isinstance(value, float) else float(value[patch])


class _Growth:
    """The law of one patch's next count in one season, as the kernels draw it."""

    def __init__(self, model: System, season: LocalMap, patch: int) -> None:
        self.season, self.values = season, [_in_patch(value, patch) for value in law_slots(model, season)]
        self.cap = math.ceil(self.values[plan.UNIT]) if traits(season).codes[0] == plan.LOGISTIC else math.inf

    def law(self, counts: Floats) -> tuple[Floats, Floats]:
        return offspring_law(self.season, list(self.values), counts)

    def reach(self, counts: Floats, tail: float) -> float:
        """A count that is exceeded with a chance below ``tail``, by Bernstein's inequality."""
        trials, chance = self.law(counts)
        mean, log = np.ceil(trials) * chance, -math.log(tail)
        bound = mean + log / 3 + np.sqrt(log * log / 9 + 2 * log * mean * (1 - chance))
        return min(float(np.nan_to_num(np.minimum(bound, np.ceil(trials)), nan=np.inf).max()), self.cap)

    def masses(self, counts: Floats, last: int) -> tuple[Floats, Floats]:
        """The mass at 0…last for each count of parents, and the chance of more."""
        trials, chance = self.law(counts)
        whole, width = np.floor(trials), last + 60 + int(12 * math.sqrt(last))
        mass, beyond = np.empty((len(counts), last + 1)), np.empty(len(counts))
        for rows in pool.spans(len(counts), 256):
            wide = _binomial(whole[rows], chance[rows], width)
            extra = ((trials - whole) * chance)[rows, None]  # the fractional trial is made, and succeeds
            wide[:, 1:] = wide[:, 1:] * (1 - extra) + wide[:, :-1] * extra
            wide[:, :1] *= 1 - extra
            mass[rows], within = wide[:, : last + 1], wide[:, : last + 1].sum(axis=1)
            beyond[rows] = np.where(within < 0.99, 1 - within, wide[:, last + 1 :].sum(axis=1))
            pool.tick()
        if last >= self.cap:
            mass[:, int(self.cap)] += mass[:, int(self.cap) + 1 :].sum(axis=1) + beyond
            mass[:, int(self.cap) + 1 :] = beyond[:] = 0.0
        return mass, beyond


def _random_start(model: System, patch: int) -> tuple[Floats, Floats]:
    """The counts and chances of a uniform draw from the domain, rounded at random."""
    low, high = (
        _in_patch(end, patch) * _in_patch(model._unit, patch) for end in traits(model.local).limits[0]
    )
    _need_room(high / 10, len(model))
    counts = np.arange(math.floor(low), math.ceil(high) + 1, dtype=np.float64)
    if high == low:
        return counts, 1 - np.abs(counts - low)
    below, above = (np.clip(end - counts, -1, 1) for end in (low, high))
    return counts, (above - below - (above * np.abs(above) - below * np.abs(below)) / 2) / (high - low)


def _need_room(individuals: float, patches: int) -> None:
    if individuals > MOST_INDIVIDUALS[patches]:
        raise memory.TooLargeError(
            f'the chain is too large for method="exact": it must follow more than '
            f"{MOST_INDIVIDUALS[patches]:,} individuals in {counted(patches, 'patch')}; {_INSTEAD}"
        )


def _transfer(joint: Floats, thinning: Floats) -> Floats:
    """Move a binomial share of the first count to the second. The result has its axes swapped."""
    rows, columns = joint.shape
    width = rows + columns - 1
    # Rows that are written one place longer than they are read turn [a, b] into [a, a + b], and back.
    flat = np.zeros(rows * (width + 1))
    flat.reshape(rows, -1)[:, :columns] = joint
    moved = np.zeros(rows * (width + 1))
    totals = min(width, len(thinning))
    by_total = flat[: rows * width].reshape(rows, width)[:, :totals]
    moved[: rows * width].reshape(rows, width)[:, :totals] = _without_tiny(
        thinning[:rows, :rows].T @ by_total
    )
    return moved.reshape(rows, -1)[:, :totals].T


class Chain:
    """One generation as a linear map on measures of shape season × count × count.

    Counts are followed as far as growth reaches with a chance of ``tail``. A lone patch is given a
    partner that is always empty.
    """

    def __init__(self, model: System, initial: Floats | None, tail: float) -> None:
        n, matrix = len(model), model._matrices[0].toarray()
        growth = [[_Growth(model, season, i) for season in seasons_of(model.local)] for i in range(n)]
        starts = [
            _random_start(model, i) if initial is None else (initial[:, i, 0].copy(), np.empty(0))
            for i in range(n)
        ]
        lasts = self._extent(growth, [counts for counts, _ in starts], matrix, tail)
        self.shape = (len(growth[0]), lasts[0] + 1, lasts[1] + 1 if n == 2 else 1)
        self.size, counts = math.prod(self.shape), np.arange(sum(lasts) + 1, dtype=np.float64)
        memory.require(
            1000 * self.size + 8 * (8 + self.shape[0]) * len(counts) ** 2, "the exact chain", _INSTEAD
        )
        arriving = np.minimum(matrix.sum(axis=0), 1.0)

        def masses(patch: int, season: int, parents: Floats) -> tuple[Floats, Floats]:
            if patch == n:
                return np.ones((1, 1)), np.zeros(1)
            mass, beyond = growth[patch][season].masses(parents, lasts[patch])
            if arriving[patch] < 1:
                mass = _without_tiny(mass @ _thinning(lasts[patch] + 1, arriving[patch]))
            return mass, beyond

        self._growth = [[masses(i, s, counts) for i in range(2)] for s in range(self.shape[0])]
        first = [masses(i, 0, parents)[0] for i, (parents, _) in enumerate(starts)]
        if initial is None:
            first = [chances[None] @ mass for (_, chances), mass in zip(starts, first, strict=True)]
        start = np.zeros(self.shape)
        start[0] = first[0].T @ (first[1] if n == 2 else np.ones((len(first[0]), 1))) / len(first[0])
        self.start = _without_tiny(start.reshape(-1))
        strikes = model._noise(Catastrophes)
        self._strikes = [] if strikes is None else [_in_patch(strikes.probability, i) for i in range(n)]
        self._swap, self._stays = False, []
        if n == 2:
            # Send a share from patch 0 to patch 1, then a share back. If most move, swap the patches first.
            shares = np.where(arriving > 0, matrix / np.maximum(arriving, 1e-300), np.eye(2))
            self._swap = bool(shares[1, 0] + shares[0, 1] > 1)
            shares = shares[:, ::-1] if self._swap else shares
            out = min(shares[1, 0] / shares[1, 1], 1.0) if shares[1, 1] > 0 else 0.0
            self._stays = [_staying(len(counts), chance) for chance in (out, shares[0, 1])]

    @staticmethod
    def _extent(growth: list[list[_Growth]], starts: list[Floats], matrix: Floats, tail: float) -> list[int]:
        """For each patch, a count that growth stays under while the parents come from such counts."""
        lasts = np.array([own[0].reach(start, tail) for own, start in zip(growth, starts, strict=True)])
        while True:
            _need_room(lasts.sum(), len(growth))
            lasts = np.ceil(lasts)
            moving = matrix * (1 - matrix) @ lasts
            parents = np.minimum(matrix @ lasts + 3 * np.sqrt(moving) + 3, lasts.sum())
            found = [
                max(season.reach(np.arange(int(most) + 1.0), tail) for season in own)
                for own, most in zip(growth, parents, strict=True)
            ]
            if (found <= lasts).all():
                return [int(last) for last in lasts]
            lasts = np.maximum(lasts, found)

    def census(self, grown: Floats) -> tuple[Floats, float]:
        """One season's measure after dispersal and catastrophes, less its mass at zero; and that mass."""
        joint = grown.T if self._swap else grown
        for stays in self._stays:
            joint = _transfer(joint, stays)
        joint = joint.copy()
        for axis, chance in enumerate(self._strikes):
            struck = chance * joint.sum(axis=axis)
            joint *= 1 - chance
            np.moveaxis(joint, axis, 0)[0] += struck
        dead, joint[0, 0] = float(joint[0, 0]), 0.0
        return joint, dead

    def step(self, measure: Floats) -> tuple[Floats, float, float]:
        """The next measure, the mass that died out, and the mass that grew past the largest counts."""
        after, dead, lost = np.empty(self.shape), 0.0, 0.0
        for season, grown in enumerate(measure.reshape(self.shape)):
            joint, died = self.census(grown)
            following = (season + 1) % len(after)
            (first, over_first), (second, over_second) = self._growth[following]
            half = _without_tiny(first.T @ joint)
            after[following] = half @ second
            dead += died
            lost += float(over_first @ joint.sum(axis=1) + half.sum(axis=0) @ over_second)
        pool.tick()
        return _without_tiny(after.reshape(-1)), dead, lost


def _staying(size: int, leaving: float) -> Floats:
    """Row n is the law of those who stay. It is counted by those who leave, as 1 − leaving may round."""
    gone, n = _thinning(size, leaving), np.arange(size)
    return np.tril(np.take_along_axis(gone, np.maximum(n[:, None] - n, 0), axis=1))
