"""The censuses of runs while they last, in independent groups whose spread gives a standard error."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import memory, seeds
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop.abundance.engine import stepping
from metapop.abundance.system import System

T = TypeVar("T")
_GROUPS = 20
_BATCH = 2**20  # values recorded at once


def by_group(
    model: System,
    initial: ArrayLike | None,
    indices: Ints,
    seed: int,
    burn_in: int,
    steps: int,
    keep: Callable[[Floats], Floats],
    summarise: Callable[[Floats], T],
    workers: int | None,
    progress: bool | None,
) -> list[T]:
    """``summarise`` each group's censuses after the burn-in, leaving out those from a run's end onwards.

    ``keep`` reduces a record of replicate × row × patch × species to what is needed, with the same two
    leading axes. A group with no census is left out.
    """
    keys, size = seeds.keys(seed, indices), len(model) * model.local.species
    states = None if initial is None else stepping.starts(model, initial, len(keys))
    groups = np.array_split(np.arange(len(keys)), min(len(keys), _GROUPS))
    width = keep(np.zeros((1, 1, len(model), model.local.species))).size
    memory.require(
        8 * steps * (3 * size + 6 * width * len(groups[0])) * min(len(groups), pool.worker_count(workers)),
        f"the censuses of {steps:,} generations",
        "ask for fewer steps or replicates",
    )

    def one(group: Ints) -> T | None:
        rows = []
        for span in pool.spans(len(group), max(1, _BATCH // (steps * size))):
            part = group[span]
            own = None if states is None else states[part]
            run = stepping.advance(
                model, keys[part], own, burn_in + steps, stop=True, every=1, skip=burn_in + 1
            )
            last = np.where(run.ended < 0, steps, run.ended - burn_in - 1)
            rows.append(keep(run.record)[np.arange(steps) < last[:, None]])
        found = np.concatenate(rows)
        return summarise(found) if len(found) else None

    found = pool.run(one, groups, workers=workers, progress=progress, label="censuses")
    return [summary for summary in found if summary is not None]
