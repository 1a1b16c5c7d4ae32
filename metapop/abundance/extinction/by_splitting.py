"""Long lifetimes by a weighted ensemble (Huber & Kim 1996).

Walkers that are heading for a crash are cloned and the others merged, with weights that keep every mean
as it was. A walker is graded by its total now, and at each of the next few generations without noise.
Its importance is the sum, over those generations, of 1 / (the weight that falls as low). So each factor
of rarity gets as many walkers as any other, with no levels to tune, down to the rate of extinction itself.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from metapop._core import exact, intervals, memory, seeds
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._core.result import RandomResult, result
from metapop._core.seeds import Keys
from metapop._kernels import ensemble, plan
from metapop.abundance.engine import stepping
from metapop.abundance.extinction.by_simulation import run_to_end
from metapop.abundance.extinction.estimate import Lifetime, log_interval, with_tail
from metapop.abundance.extinction.hazard import Hazard
from metapop.abundance.system import System
from metapop.dispersal.shares import transfer_matrix
from metapop.local.interface import traits

RUNS, STEPS = 20, 300
_RAREST = 1e-120
_WINDOW_GROWTH = 1.4  # each histogram covers the steps until the run is this much longer
_UNSEEN = 200  # over √(walkers × generations): the most that ensembles were found to miss; see `_unseen_risk`
_MOST_UNSEEN, _LARGEST_ERROR = 0.5, 0.25  # relative; beyond either, the interval cannot be trusted
_FEWEST_MIGRANTS = 5  # during the burn-in, for an empty patch to be refilled within it
_MORE = "raise walkers or max_steps"


@result
class SplittingLifetime(Lifetime, RandomResult):
    """A mean lifetime from independent weighted ensembles. See `Lifetime` for the mean and its error.

    Attributes
    ----------
    survival, hazard : ndarray
        Run × generation after the ``burn_in``: the chance of being alive at its start, and of dying out
        in it if so.
    decay_rate : float
        The chance of extinction in one generation, over the last four fifths of those.
    effective_runs : float
        (Σ d)² / Σ d² over the runs' extinctions d. Far fewer than the runs means that a few dominate.
    converged : bool
        False if the runs were too short or disagree too much for an interval, or the risk was still changing.
    """

    survival: Floats
    hazard: Floats
    decay_rate: float
    effective_runs: float
    converged: bool
    walkers: int
    look_ahead: int
    max_steps: int
    burn_in: int

    def to_dict(self) -> dict[str, Any]:
        """The survival curve and the hazard in each generation after the burn-in, over all runs."""
        alive, dying = self.survival.mean(axis=0), (self.survival * self.hazard).mean(axis=0)
        hazard = np.divide(dying, alive, out=np.zeros_like(alive), where=alive > 0)
        return {"generation": self.burn_in + np.arange(self.max_steps), "survival": alive, "hazard": hazard}


class Effort(NamedTuple):
    walkers: int
    look_ahead: int
    steps: int

    @property
    def burn_in(self) -> int:
        """Plain generations cost a tenth as much, and let slow changes of phase run their course."""
        return 5 * self.steps


def default_walkers(model: System) -> int:
    """Fewer in large systems, so that a run takes about as long."""
    return min(4_000, max(500, 64_000 // (len(model) * model.local.species)))


class _Rarity:
    """Histograms of the walkers' forecast totals, which say how rare each low total is.

    Two are kept, and the older is dropped from time to time, so that the start of the run is forgotten.
    """

    def __init__(self, rows: int) -> None:
        # By generation ahead and cell: the weight, and weight × total as foreseen and a step later.
        self.older, self.newer = np.zeros((2, 3, rows, ensemble.CELLS))
        self.older_since = self.newer_since = 0
        self.noise_limit = [-1] * rows  # the last cell in which noise, not the forecast, sets the total

    def floor(self, hazards: Floats) -> float:
        return max(
            float(hazards[self.older_since :].sum()) / max(len(hazards) - self.older_since, 1), _RAREST
        )

    def compare(self, cells: np.ndarray, foreseen: Floats, totals: Floats, weights: Floats) -> None:
        """Find how low a forecast must be for the next one to be twice as high, on average."""
        for row in range(2, cells.shape[1]):
            for kind, values in ((1, foreseen[:, row]), (2, totals[:, row - 1])):
                self.newer[kind, row] += np.bincount(
                    cells[:, row], weights * np.fmin(values, 64), ensemble.CELLS
                )
            before, after = (self.older[1:, row] + self.newer[1:, row]).cumsum(axis=1)
            self.noise_limit[row] = int(np.flatnonzero(after > 2 * before).max(initial=-1))

    def importance(self, now: int, floor: float) -> Floats:
        steps = now + 1 - self.older_since
        found = steps / np.maximum((self.older[0] + self.newer[0]).cumsum(axis=1), floor * steps)
        # Below its noise limit, a lower forecast is no more dangerous. In the first row that has a limit,
        # extinction hangs on one unlikely step, which only many walkers can find. So that row gets one
        # share of walkers for each halving between its rarity and the hazard, and fewer at higher totals.
        nearest = True
        for row, cell in enumerate(self.noise_limit):
            if cell >= 0:
                halvings = 1 - math.frexp(floor * found[row, cell])[1]
                found[row, :cell] = found[row, cell]
                found[row] *= 1 + (halvings if nearest else 0) * np.sqrt(found[row] / found[row, cell])
                nearest = False
        if now + 1 >= _WINDOW_GROWTH * self.newer_since:
            self.older, self.newer = self.newer, np.zeros_like(self.newer)
            self.older_since, self.newer_since = self.newer_since, now + 1
        return found


def _full_patches(model: System) -> Floats:
    """Patch × species: the numbers at the top of the map's domain, which is about twice the usual."""
    tops = np.column_stack([np.broadcast_to(high, len(model)) for _, high in traits(model.local).limits])
    return tops * np.broadcast_to(model._unit, len(model))[:, None]


def _falls_apart(model: System, generations: int) -> bool:
    """Whether too few migrants move in this time to join three quarters of the population in one group.

    Such groups are lost and refilled more slowly than a run lasts, so its risk is not the lasting one.
    """
    from scipy.sparse.csgraph import connected_components

    matrix, usual = model._matrices[0], _full_patches(model)[:, 0] / 2
    links = transfer_matrix(matrix).tocoo(copy=True)
    # Times the source's number of links, since many thin links join patches as well as one thick one.
    migrants = (
        generations
        * matrix.rate
        * links.data
        * (usual * np.bincount(links.col, minlength=len(model)))[links.col]
    )
    links.data = migrants > (_FEWEST_MIGRANTS if model._rule == plan.AGENTS else 0)
    links.eliminate_zeros()
    groups = connected_components(links, directed=False)[1]
    return bool(np.bincount(groups, usual).max() < 0.75 * usual.sum())


def _settle(model: System, initial: Floats | None, keys: Keys, steps: int) -> tuple[Floats, float, float]:
    """Plain runs: the states of those that last, the mean time lived, and the share that overflowed."""
    states = None
    if initial is not None:
        chosen = (np.arange(len(keys)) + exact.uniform(keys[:1])) * len(initial) // len(keys)
        states = initial.take(chosen.astype(np.int64), axis=0, mode="clip")
    times, fates, states = run_to_end(model, keys, states, steps, share=0.0)
    return states, float(times.mean()), float((fates == stepping.DIVERGED).mean())


def _run(hazard: Hazard, skeleton: System, initial: Floats | None, effort: Effort, seed: int) -> Floats:
    """One ensemble's survival, hazard and overflowed weight, by generation after the burn-in.

    The last column holds the survival at the end, and the time lived and weight overflowed in the burn-in.
    """
    model, (walkers, look_ahead, steps) = hazard.model, effort
    room, found = walkers + int(ensemble.OCTAVES), np.zeros((3, steps + 1))
    keys = seeds.keys(seed, np.arange(room))  # one for each slot, so that clones draw different numbers
    offsets = exact.uniform(seeds.children(seed, np.arange(steps)))
    states, found[1, steps], found[2, steps] = _settle(model, initial, keys[:walkers], effort.burn_in)
    if not len(states):
        pool.tick(steps)
        return found
    unit = np.broadcast_to(model._unit, len(model))[:, None]
    typical = np.maximum(_full_patches(model).sum(axis=0), 1e-300)
    scale, rarity = unit / typical, _Rarity(look_ahead + 1)
    totals, cells = np.empty((room, look_ahead + 1)), np.empty((room, look_ahead + 1), dtype=np.int32)
    bins, parents = np.empty(room, dtype=np.int32), np.empty(room, dtype=np.int64)
    weights, alive = np.full(len(states), 1 / len(states)), len(states) / walkers
    forecast = None
    for now, clock in enumerate(range(effort.burn_in, effort.burn_in + steps)):
        count, floor = len(states), rarity.floor(found[1, :now])
        densities = states / (unit if np.ndim(model._unit) else model._unit)
        paths = stepping.advance(skeleton, keys[:count], densities, look_ahead, start=clock, every=1).record
        ensemble.grade(
            paths, scale, traits(model.local).ends_with_any, weights, totals, cells, rarity.newer[0]
        )
        if forecast is not None:
            rarity.compare(*forecast, totals[:count], weights)
        drawn = np.empty(room)
        importance = rarity.importance(now, floor)
        count = ensemble.resample(
            cells[:count], importance, weights, walkers, offsets[now], bins, parents, drawn
        )
        states, weights = states.take(parents[:count], axis=0), drawn[:count]
        # A mean of m offspring leaves none with a chance below exp(−m). Skip the walkers for which that is
        # under exp(−4) of the hazard. frexp gives log₂ without libm, and 0.7 is log 2.
        at_risk = totals[:, 1].take(parents[:count]) < (4 - 0.7 * math.frexp(floor)[1]) / typical[0]
        run, chances = hazard.advance(keys[:count], states, clock, at_risk)
        found[:2, now] = alive, (weights * chances).sum()
        survivors = parents[:count]
        if run.fates.any():
            found[2, now] = alive * weights[run.fates == stepping.DIVERGED].sum()
            going = np.flatnonzero(run.fates == stepping.RUNNING)
            states, weights, survivors = states.take(going, axis=0), weights[going], survivors[going]
            kept = float(weights.sum())
            alive *= kept
            if alive < 1e-200:
                pool.tick(steps - now)
                return found
            weights /= kept
        forecast = None if now % 3 else (cells.take(survivors, axis=0), totals.take(survivors, axis=0))
        pool.tick(1)
    found[0, steps] = alive
    return found


def _changing(exposure: Floats, deaths: Floats) -> bool:
    """Whether the hazard differs between the halves of these generations, by a fifth and beyond chance."""
    middle = deaths.shape[1] // 2
    early, late = (
        deaths[:, h].sum(axis=1) / exposure[:, h].sum() for h in (slice(middle), slice(middle, None))
    )
    change, error, _ = intervals.mean(late - early)
    return abs(change) > max(4 * error, 0.1 * float((early + late).mean()))


def _unseen_risk(rate: float, watched: int) -> float:
    """The hazard that ``watched`` generations of walkers may have missed, as a share of the ``rate`` found.

    Some ways to extinction are not foreseen, such as a spell with no migrants. They are sampled no more often
    than in a plain run, so short runs can all miss them, and agree on a lifetime that is too long. What is
    never seen in n tries has a chance of up to 3/n. For very rare extinctions that bound is useless, and one
    measured against exact chains of weakly coupled patches takes its place.
    """
    return min(3 / (watched * rate), _UNSEEN / math.sqrt(watched))


def by_splitting(
    model: System,
    initial: Floats | None,
    indices: Ints,
    effort: Effort,
    seed: int,
    workers: int | None,
    progress: bool | None,
) -> SplittingLifetime:
    runs, (walkers, look_ahead, steps) = len(indices), effort
    size = (len(model) * model.local.species + 2) * (look_ahead + 12) * (walkers + int(ensemble.OCTAVES))
    memory.require(
        8 * size * min(runs, pool.worker_count(workers)) + 80 * runs * steps,
        f"splitting with {walkers:,} walkers",
        "lower walkers, look_ahead, max_steps or workers",
    )
    hazard, skeleton = Hazard(model), model._without()
    found = pool.run(
        lambda own: _run(hazard, skeleton, initial, effort, own),
        seeds.children(seed, indices).tolist(),
        workers=workers,
        progress=progress,
        total=runs * steps,
        label="splitting",
    )
    alive, hazards, overflowed = np.stack(found, axis=1)
    early = hazards[:, -1]
    survival, hazards, surviving = alive[:, :-1], hazards[:, :-1], alive[:, -1] + overflowed.sum(axis=1)
    late, lived = slice(steps // 5, None), early + survival.sum(axis=1)
    exposure, dying = survival[:, late], (survival * hazards)[:, late]
    deaths = dying.sum(axis=1)
    rate = float(deaths.sum() / exposure.sum()) if deaths.sum() > 0 else 0.0
    effective = float(1 / ((deaths / deaths.sum()) ** 2).sum()) if rate else 0.0
    reason, lower_bound = "", bool(rate < _RAREST and surviving.any())
    if lower_bound:
        value = float(lived.mean())
        stderr, interval = math.inf, (value, math.inf)
        reason = f"no run came near extinction, so the value is a lower bound: {_MORE}"
    else:
        value, stderr = with_tail(lived, surviving, exposure.sum(axis=1), deaths)
        # The runs' extinctions have a heavy tail, so their variance is known only half as well.
        interval = log_interval(value, stderr, runs // 2)
        if value > 1.01 * lived.mean():  # the tail matters
            unseen = _unseen_risk(rate, walkers * dying.size) * (1 - float(lived.mean()) / value)
            interval = (max(1.0, interval[0] / (1 + unseen)), interval[1])
            if _falls_apart(model, effort.burn_in):
                interval = (float(lived.mean()), math.inf)
                reason = (
                    "the runs were too short for migrants to refill an empty patch, so the value may be far "
                    'off: raise max_steps, or for isolated patches use method="exact" or "simulation"'
                )
            elif effective < min(4.0, runs / 2):
                interval = (float(lived.mean()), math.inf)
                reason = f"a few runs hold nearly all the risk, so the value may be far too high: {_MORE}"
            elif runs > 1 and _changing(exposure, dying):
                reason = "the risk of extinction was still changing when the runs ended: raise max_steps"
            elif unseen > _MOST_UNSEEN or stderr > _LARGEST_ERROR * value:
                reason = f"the runs were too short to measure the risk, so the value may be far off: {_MORE}"
    converged = not reason
    if overflowed.any():
        share = f"{overflowed.sum() / runs:.3g} of the weight overflowed, and is censored at that step"
        reason = "; ".join(filter(None, (reason, share)))
    return SplittingLifetime(
        value=value,
        stderr=stderr,
        interval=interval,
        censored=runs * lower_bound,
        lower_bound=lower_bound,
        reason=reason,
        method="splitting",
        initial=initial,
        model=model,
        survival=survival.copy(),
        hazard=hazards.copy(),
        decay_rate=rate,
        effective_runs=effective,
        converged=converged,
        walkers=walkers,
        look_ahead=look_ahead,
        max_steps=steps,
        burn_in=effort.burn_in,
        seed=seed,
    )
