"""Simulating a metapopulation."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, seeds
from metapop._core.aliases import Replicates, Seed
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._core.result import RandomResult, result
from metapop._core.value import cached
from metapop._kernels import plan
from metapop.abundance.engine import stepping
from metapop.abundance.system import System, is_random
from metapop.local.interface import seasons_of, traits
from metapop.local.packing import NO_KEY

_FIRST = np.zeros(1, dtype=np.int64)


@result
class Simulation(RandomResult):
    """The states of one run, or of several.

    Attributes
    ----------
    states : ndarray
        ([replicate,] row, patch[, species]): densities, or counts for a model with individuals.
        Row 0 is the state after the burn-in.
    extinct : bool or ndarray
        Whether each run had died out by its last step. Hosts and parasitoids stop when either is gone,
        and with individuals their later rows repeat the state at that step.
    diverged : bool or ndarray
        Whether each run overflowed. Its densities are NaN from then on; its counts stay where they
        were, cut at 2⁵³.
    ended : int or ndarray or None
        With individuals: the step, burn-in included, at which each run died out or overflowed, or −1.
    replicates : ndarray or None
        The numbers of the replicates; None for a single run.
    """

    states: np.ndarray
    extinct: Any
    diverged: Any
    ended: Any
    replicates: Ints | None
    burn_in: int
    every: int
    model: System

    @property
    def times(self) -> Ints:
        """The step of each row, counted from the end of the burn-in."""
        return np.arange(self.states.shape[self.replicates is not None]) * self.every

    @cached
    def densities(self) -> Floats:
        """The states as densities."""
        if self.model._rule == plan.DENSITIES:
            return self.states
        unit = np.reshape(self.model._unit, (-1, 1) if self.model.local.species > 1 else -1)
        return checks.frozen(self.states / unit)

    def to_dict(self) -> dict[str, Any]:
        """The long table: [replicate,] step, patch, [species,] and density or count."""
        axes = {} if self.replicates is None else {"replicate": self.replicates}
        axes |= {"step": self.times, "patch": self.model._matrices[0].ids}
        if self.model.local.species > 1:
            axes["species"] = np.arange(self.model.local.species)
        grids = np.meshgrid(*axes.values(), indexing="ij")
        columns = {name: grid.reshape(-1) for name, grid in zip(axes, grids, strict=True)}
        return columns | {
            "density" if self.model._rule == plan.DENSITIES else "count": self.states.reshape(-1)
        }


def simulate(
    model: System,
    steps: int,
    *,
    initial: ArrayLike | None = None,
    replicates: Replicates | None = None,
    burn_in: int = 0,
    every: int = 1,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Simulation:
    """Run the model: growth, then dispersal, then census, xᵢ′ = Σⱼ Mᵢⱼ·f(xⱼ) (Earn, Levin & Rohani 2000).

    Parameters
    ----------
    steps : int
        Generations after the burn-in.
    initial : array_like, optional
        Shape ([replicate,] patch[, species]), or one value for all patches. Counts, for a model with
        `Demographic` noise. By default each patch of each replicate is drawn from the map's domain.
    replicates : int or list of int, optional
        How many runs, or which: ``[7]`` reruns replicate 7 alone. By default one, with no replicate axis.
    burn_in : int
        Generations that are run first and not recorded.
    every : int
        Record every so many generations.
    rng : optional
        A seed, or anything that ``numpy.random.default_rng`` takes.
    workers, progress : optional
        Threads to use (default: all), and whether to show a bar (default: on a terminal).

    Returns
    -------
    Simulation
        Its ``states`` have shape ([replicate,] steps // every + 1, patch[, species]).

    Examples
    --------
    >>> model = mp.Metapopulation(mp.Logistic(3.9), mp.DispersalMatrix.equal(10, 0.5))
    >>> model.simulate(50, replicates=4, rng=1).states.shape
    (4, 51, 10)
    """
    steps, burn_in = checks.integer("steps", steps), checks.integer("burn_in", burn_in)
    every, seed = checks.integer("every", every, minimum=1), seeds.resolve(rng)
    indices = None if replicates is None else seeds.replicate_indices(replicates)
    count = None if indices is None else len(indices)
    states = None if initial is None else stepping.starts(model, initial, count)
    if indices is None and states is not None and np.asarray(initial).ndim > len(model._shape):
        indices = np.arange(len(states))
    counts = model._rule != plan.DENSITIES
    # An empty system is left alone unless the map itself brings immigrants.
    stop = counts and (traits(model.local).ends_with_any or not _has_inflow(model))
    deterministic = indices is None and states is not None and not is_random(model)
    keys = NO_KEY if deterministic else seeds.keys(seed, _FIRST if indices is None else indices)
    total = burn_in + steps
    run = stepping.advance(
        model, keys, states, total, stop=stop, every=every, skip=burn_in, workers=workers, progress=progress
    )
    record: np.ndarray = run.record
    fates, ended = run.fates, run.ended if counts else None
    if counts:
        record = _whole_numbers(record)
    elif not traits(model.local).bounded or stepping.DIVERGED in fates.tobytes():  # quicker than any()
        broken: Any = np.logical_or.accumulate(~np.isfinite(record).all(axis=(2, 3)), axis=1)
        record[broken], fates[broken[:, -1]] = np.nan, stepping.DIVERGED
    fate: Any = fates if indices is not None else fates.item()
    return Simulation(
        states=record.reshape(record.shape[indices is None : 2] + model._shape),
        extinct=fate == stepping.EXTINCT,
        diverged=fate == stepping.DIVERGED,
        ended=ended if ended is None or indices is not None else ended.item(),
        replicates=indices,
        burn_in=burn_in,
        every=every,
        model=model,
        seed=seed,
    )


def _whole_numbers(record: Floats) -> Ints:
    """Convert in place, a cache-sized part at a time."""
    flat = record.reshape(-1)
    for part in pool.spans(flat.size, 2**15):
        flat[part].view(np.int64)[:] = flat[part].astype(np.int64)
    return record.view(np.int64)


def _has_inflow(model: System) -> bool:
    empty = np.zeros(model._shape)
    return any(not traits(season).scalar and season(empty).any() for season in seasons_of(model.local))
