"""Lifetimes by running each replicate until it dies out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from metapop._core import seeds
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.intervals import Z95
from metapop._core.parallel import pool
from metapop._core.result import RandomResult, result
from metapop._core.seeds import Keys
from metapop.abundance.engine import stepping
from metapop.abundance.extinction.estimate import Lifetime, log_interval, with_tail
from metapop.abundance.system import System

_BUDGET = 2_000_000  # patch-generations for one replicate
_CALL = 12_000  # what one call of the engine costs, in patch-generations
_NO_DEATH = -math.log(0.025)  # the Poisson mean that gives no event 2.5% of the time


@result
class SimulatedLifetime(Lifetime, RandomResult):
    """A mean lifetime from runs to extinction. See `Lifetime` for the mean and its error.

    Attributes
    ----------
    times : ndarray
        The generation in which each run died out, or was stopped.
    extinct : ndarray
        Whether each run died out.
    diverged : int
        The censored runs that were stopped because they overflowed.
    max_steps : int
        The generation at which the other censored runs were stopped.
    """

    times: Ints
    extinct: Bools
    diverged: int
    max_steps: int

    def to_dict(self) -> dict[str, Any]:
        """The survival curve (Kaplan & Meier 1958): a step at each generation in which a run ended.

        ``low`` and ``high`` are a pointwise 95% band, from Greenwood's variance of log(−log survival).
        """
        generation, which = np.unique(np.append(self.times, 0), return_inverse=True)
        ended = np.bincount(which[:-1], minlength=len(generation))
        deaths = np.bincount(which[:-1][self.extinct], minlength=len(generation))
        at_risk = ended[::-1].cumsum()[::-1]
        survival = np.cumprod(1 - deaths / at_risk)
        variance = np.cumsum(deaths / at_risk / np.maximum(at_risk - deaths, 1))
        inside = (survival > 0) & (survival < 1)
        power = np.exp(Z95 * np.sqrt(variance) / -np.log(np.where(inside, survival, 0.5)))
        all_alike = 0.025 ** (1 / len(self.times))
        return {
            "generation": generation,
            "survival": survival,
            "low": np.where((survival == 1) & (generation > 0), all_alike, survival**power),
            "high": np.where(survival == 0, 1 - all_alike, survival ** (1 / power)),
            "at_risk": at_risk,
        }


def default_steps(model: System) -> int:
    """The budget of one replicate. It depends on the model alone, and so does where a run is censored."""
    return max(100, _BUDGET // (len(model) * model.local.species))


def run_to_end(
    model: System, keys: Keys, states: Floats | None, max_steps: int, share: float = 1.0
) -> tuple[Ints, Any, Any]:
    """The step at which each run stopped, its fate, and the states of those still going.

    Ended runs give up their lanes between chunks. Each run counts as ``share`` of progress.
    """
    times = np.full(len(keys), max_steps, dtype=np.int64)
    fates = np.full(len(keys), stepping.RUNNING, dtype=np.int8)
    alive, size = np.arange(len(keys)), len(model) * model.local.species
    now, exposure, shown = 0, 30.0, 0.0
    while len(alive) and now < max_steps:
        # This length balances the cost of a call against that of the lanes that idle until the next.
        lifetime = exposure / (len(times) - len(alive) + 1)
        steps = min(max_steps - now, 4 + int(math.sqrt(2 * lifetime * _CALL / (len(alive) * size))))
        run = stepping.advance(model, keys, states, steps, start=now, stop=True)
        now, exposure, states = now + steps, exposure + steps * len(alive), run.states
        over = run.fates.nonzero()[0]
        if len(over):
            times[alive[over]], fates[alive[over]] = run.ended[over], run.fates[over]
            going = (run.fates == stepping.RUNNING).nonzero()[0]
            alive, keys, states = alive[going], keys[going], states.take(going, axis=0)
        done = len(times) - len(alive) * (1 - now / max_steps)
        pool.tick(share * (done - shown))
        shown = done
    return times, fates, states


def _mean(times: Ints, extinct: Bools) -> tuple[float, float, tuple[float, float], bool]:
    """The mean, its error, its interval, and whether it is only a lower bound.

    Each censored run is given the mean remaining life, time at risk / deaths. That is measured after the
    first quarter of the time observed, so that deaths from unlucky starts do not pass for the lasting risk.
    """
    lived = times.astype(np.float64)
    late = np.maximum(lived - int(times.max()) // 4, 0.0)
    deaths = (extinct & (late > 0)).astype(np.float64)
    if not (extinct.all() or deaths.any()):
        value = float(lived.mean() + (1 - extinct.mean()) * late.sum() / _NO_DEATH)
        return value, math.inf, (value, math.inf), True
    value, stderr = with_tail(lived, (~extinct).astype(np.float64), late, deaths)
    return value, stderr, log_interval(value, stderr, len(times) - 1), False


def by_simulation(
    model: System,
    initial: Floats | None,
    indices: Ints,
    max_steps: int | None,
    seed: int,
    workers: int | None,
    progress: bool | None,
) -> SimulatedLifetime:
    keys, count = seeds.keys(seed, indices), len(indices)
    limit = default_steps(model) if max_steps is None else max_steps
    states = None if initial is None else stepping.allocate(model, count)
    if states is not None:
        states[:] = initial
    threads = pool.worker_count(workers)
    parts = pool.run(
        lambda part: run_to_end(model, keys[part], None if states is None else states[part], limit)[:2],
        pool.spans(count, -(-count // threads)),
        workers=threads,
        progress=progress,
        total=count,
        label="lifetimes",
    )
    times, fates = (np.concatenate(column) for column in zip(*parts, strict=True))
    extinct, diverged = fates == stepping.EXTINCT, int((fates == stepping.DIVERGED).sum())
    value, stderr, interval, lower_bound = _mean(times, extinct)
    censored, notes = count - int(extinct.sum()), []
    if censored > diverged:
        budget = "the default budget of " if max_steps is None else ""
        effect = (
            "and the lasting risk was too small to measure, so the value is a lower bound"
            if lower_bound
            else "and their remaining life is taken to be exponential"
        )
        notes.append(
            f"{censored - diverged:,} of {count:,} runs outlived {budget}{limit:,} generations, {effect}: "
            'use method="splitting", or raise max_steps'
        )
    if diverged:
        bound = ", so the value is a lower bound" if lower_bound else ""
        notes.append(f"{diverged:,} of {count:,} runs overflowed, and are censored at that step{bound}")
    return SimulatedLifetime(
        value=value,
        stderr=stderr,
        interval=interval,
        censored=censored,
        lower_bound=lower_bound,
        reason="; ".join(notes),
        method="simulation",
        initial=initial,
        model=model,
        times=times,
        extinct=extinct,
        diverged=diverged,
        max_steps=limit,
        seed=seed,
    )
