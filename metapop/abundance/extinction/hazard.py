"""The chance of dying out in the next generation, worked out where it can be rather than waited for.

The last step to extinction is often the least likely, and cloning cannot split a single step.
"""

from __future__ import annotations

import math

import numpy as np

from metapop._core import exact, seeds
from metapop._core.checks import Bools, Floats
from metapop._core.seeds import Keys
from metapop._kernels import plan
from metapop.abundance.engine import stepping
from metapop.abundance.engine.agents import offspring_law
from metapop.abundance.system import System
from metapop.dispersal.shares import links_of
from metapop.local import packing
from metapop.local.base import LocalMap
from metapop.local.interface import Parameter, seasons_of, traits
from metapop.local.noise import Catastrophes, Environmental, GlobalShocks, empties_single_patches


def law_slots(model: System, season: LocalMap) -> list[Parameter]:
    values = packing.slots(season)
    values[plan.UNIT] = model._unit
    return values


class Hazard:
    """Steps walkers, and gives for each a number whose mean is its chance of dying out in that step."""

    def __init__(self, model: System) -> None:
        self.model, self.unstruck = model, model._without(Catastrophes)._without(GlobalShocks)
        self.environment, strikes = model._noise(Environmental), model._noise(Catastrophes)
        plain = not (model._noise(GlobalShocks) or traits(model.local).ends_with_any)
        self.strikes = (
            np.broadcast_to(strikes.probability, len(model))
            if strikes and plain and empties_single_patches(strikes)
            else None
        )
        matrix = model._matrices[0]
        links = links_of(matrix)
        sent = 1.0 if links.indices is None else np.bincount(links.indices, links.weights, len(model))
        lost = matrix.rate * (links.leave - sent)
        self.arriving = np.where(lost > 1e-14, 1 - lost, 1.0)
        self.slots = [law_slots(model, season) for season in seasons_of(model.local)]
        capped = any(traits(season).codes[0] == plan.LOGISTIC for season in seasons_of(model.local))
        self.has_law = (
            model._rule == plan.AGENTS
            and model.local.species == 1
            and plan.STAGES not in traits(model.local).codes  # whose offspring are a sum of draws
            and (self.environment is None or isinstance(self.environment.correlation, float))
            # The logistic cap changes how many set out, and with it the chance that all of them die.
            and ((self.arriving == 1).all() or not capped)
        )

    def advance(self, keys: Keys, states: Floats, now: int, at_risk: Bools) -> tuple[stepping.Run, Floats]:
        """One step, in place. The law of the offspring is used for the walkers ``at_risk`` only."""
        chosen = np.flatnonzero(at_risk & self.has_law)
        no_offspring = (
            self._no_offspring(keys[chosen], states.take(chosen, axis=0), now) if len(chosen) else 0.0
        )
        before = None
        if self.unstruck is not self.model:  # the same keys give the same births and moves
            before = stepping.advance(self.unstruck, keys, states.copy(), 1, start=now, stop=True)
        run = stepping.advance(self.model, keys, states, 1, start=now, stop=True)
        chances = (run.fates == stepping.EXTINCT).astype(np.float64)
        if before is not None and self.strikes is not None:
            chances = np.where(before.states.any(axis=2), self.strikes, 1.0).prod(axis=1)
        chances[chosen] = chances[chosen] - ((before or run).fates[chosen] == stepping.EXTINCT) + no_offspring
        return run, chances

    def _no_offspring(self, keys: Keys, states: Floats, now: int) -> Floats:
        """The chance that no offspring arrives anywhere, given a fresh draw of the environment."""
        (count, n, _), phase = states.shape, now % len(self.slots)
        season = seasons_of(self.model.local)[phase]
        values = [v if isinstance(v, float) else np.tile(v, count) for v in self.slots[phase]]
        trials, chance = (x.reshape(count, n) for x in offspring_law(season, values, states.reshape(-1)))
        chance *= self.arriving
        if self.environment is not None:
            fresh = seeds.keys(keys, np.full(count, ~now))  # a negative index, which no step of a run uses
            own = seeds.keys(np.repeat(fresh, n + 1), np.arange(count * (n + 1)))
            z, shared = exact.normal(own).reshape(count, n + 1), float(self.environment.correlation)
            z = math.sqrt(shared) * z[:, n:] + math.sqrt(1 - shared) * z[:, :n]
            trials *= np.maximum(1 + self.environment.sd * z, 0.0)
        whole = np.floor(trials)
        logs = whole * exact.log1p(-np.minimum(chance, 1 - 2**-53))
        fractions = 1 - (trials - whole) * chance
        # Column by column: the order is fixed, and NumPy reduces a short axis slowly.
        return exact.exp(sum(logs.T)) * math.prod(fractions.T)
