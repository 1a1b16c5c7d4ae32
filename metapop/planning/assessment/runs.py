"""Runs of the populations of a whole landscape, reported by groups of patches."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metapop._core import memory, seeds
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool
from metapop._core.seeds import Keys
from metapop.abundance.engine import stepping
from metapop.abundance.model import Metapopulation
from metapop.local.interface import traits
from metapop.planning.assessment.populations import Populations

_RECORDED = 2**23  # numbers held at a time: 64 MB
_FEWEST_RUNS = 64  # in a batch, so that the threads and their vector lanes stay full


class Fates(NamedTuple):
    """Each is group × run."""

    #: The generation from which a group stays empty to the horizon, or −1 if it is occupied then.
    times: NDArray[np.int32]
    #: Whether the run stopped because numbers grew without bound, with the group still occupied.
    diverged: Bools

    @property
    def lost(self) -> Bools:
        """For each run, whether every group is empty at the horizon."""
        return self.times.min(axis=0) >= 0


class _Groups:
    def __init__(self, labels: Ints, needs_every_species: bool) -> None:
        self._order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
        self._starts, self._needs_every_species = np.cumsum(sizes) - sizes, needs_every_species

    def __len__(self) -> int:
        return len(self._starts)

    def occupied(self, record: Floats) -> Bools:
        """From run × generation × patch × species to run × generation × group."""
        present = np.logical_or.reduceat((record != 0)[:, :, self._order], self._starts, axis=2)
        if not self._needs_every_species:
            return present.max(axis=-1)
        together = present.min(axis=-1)
        # Hosts in one group and parasitoids in another have not ended the run, so neither group is lost.
        apart = present.max(axis=2).min(axis=-1) & ~together.max(axis=-1)
        return together | (apart[..., None] & present.any(axis=-1))


def _batch(model: Metapopulation, groups: _Groups, keys: Keys, horizon: int, workers: int | None) -> Fates:
    last_seen = np.zeros((len(keys), len(groups)), dtype=np.int64)
    diverged = np.zeros(last_seen.shape, dtype=bool)
    running, states, now = np.arange(len(keys)), None, 0
    while now < horizon and len(running):
        size = len(running) * len(model) * model.local.species
        steps = min(max(1, _RECORDED // size), 256, horizon - now)
        run = stepping.advance(
            model, keys[running], states, steps, start=now, stop=True, every=1, workers=workers
        )
        occupied = groups.occupied(run.record)
        latest = now + steps - occupied[:, ::-1].argmax(axis=1)
        last_seen[running] = np.where(occupied.any(axis=1), latest, last_seen[running] if now else -1)
        diverged[running] = occupied[:, -1] & (run.fates == stepping.DIVERGED)[:, None]
        going_on = run.fates == stepping.RUNNING
        running, states, now = running[going_on], run.states[going_on], now + steps
        pool.tick(len(keys) * steps)
    times = np.where(diverged | (last_seen == horizon), -1, last_seen + 1)
    return Fates(times.T.astype(np.int32), diverged.T)


def fates(
    model: Metapopulation,
    labels: Ints,
    options: Populations,
    seed: int,
    workers: int | None,
    progress: bool | None,
) -> Fates:
    """Simulate the whole of ``model``. ``labels`` numbers each patch's group from 0, and changes no draw."""
    groups, count = _Groups(labels, traits(model.local).ends_with_any), options.replicates
    what = f"{count:,} replicates of {len(groups):,} networks"
    memory.require(12 * len(groups) * count, what, "ask for fewer replicates")
    keys = seeds.keys(seeds.child(seed, 0), seeds.replicate_indices(count))
    with pool.job(count * options.horizon, "simulating", progress):
        parts = [
            _batch(model, groups, keys[span], options.horizon, workers)
            for span in pool.spans(count, max(_FEWEST_RUNS, _RECORDED // (8 * len(model))))
        ]
    return Fates(np.hstack([part.times for part in parts]), np.hstack([part.diverged for part in parts]))
