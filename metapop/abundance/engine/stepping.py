"""Running a system on the kernels: the one door that the analyses use.

States here are float64 arrays of replicate × patch × species, whatever the number of species, and hold
counts when the model has individuals. Replicate k draws only from ``keys[k]`` and the step number, so a
run can be cut into calls anywhere (pass ``start=``), regrouped, or cloned under a new key.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from metapop._core import checks, memory
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import side_by_side
from metapop._core.seeds import Keys
from metapop._kernels import iterate, plan
from metapop._kernels.block import Lanes
from metapop.abundance.engine import plans
from metapop.abundance.engine.plans import workload
from metapop.abundance.system import System
from metapop.local.interface import traits

RUNNING, EXTINCT, DIVERGED = plan.RUNNING, plan.EXTINCT, plan.DIVERGED
MOST_INDIVIDUALS = 2.0**53


class Run(NamedTuple):
    """What `advance` returns.

    ``states`` is the last state of each replicate. ``record`` is replicate × row × patch × species, and
    is empty unless asked for. ``fates`` holds RUNNING, EXTINCT or DIVERGED, as each run stands at its
    end. ``ended`` is the step at which a run stopped, or −1; it is empty unless runs were watched.
    """

    states: Floats
    record: Floats
    fates: NDArray[np.int8]
    ended: Ints


_NO_RECORD, _NO_STEPS = np.empty(0), np.empty(0, dtype=np.int64)


def starts(system: System, initial: ArrayLike | None, count: int | None, name: str = "initial") -> Floats:
    """A user's starts as replicate × patch × species.

    ``initial`` is one value for all patches (one a species), one state, or one state a replicate. With
    ``count=None`` the number of replicates is taken from it.
    """
    counts = system._rule != plan.DENSITIES
    given = checks.array(name, initial, minimum=0, maximum=MOST_INDIVIDUALS if counts else None)
    shape = system._shape
    several = given.shape[1:] == shape and given.ndim > 0 and len(given) > 0
    if not (given.shape in (shape[1:], shape) or (several and count in (None, len(given)))):
        each = f"or {(count, *shape)}" if count else "with or without a leading axis"
        raise ValueError(
            f"{name} must have shape {shape}, {each} for the replicates; got shape {given.shape}"
        )
    if counts and (given != np.floor(given)).any():
        raise ValueError(
            f"{name} must be whole numbers of individuals, not densities, in a model with individuals; "
            f"got {float(given[given != np.floor(given)][0])!r}"
        )
    states = allocate(system, count or (len(given) if several else 1))
    states.reshape(-1, *shape)[:] = given
    return states


def allocate(system: System, count: int) -> Floats:
    shape = (count, system._shape[0], system.local.species)
    memory.require(
        8 * count * shape[1] * shape[2], f"the state of {count:,} replicates", "use fewer replicates"
    )
    return np.empty(shape)


def advance(
    system: System,
    keys: Keys,
    states: Floats | None,
    steps: int,
    *,
    start: int = 0,
    stop: bool = False,
    every: int | None = None,
    skip: int = 0,
    vary: Mapping[str, ArrayLike] | None = None,
    workers: int | None = 1,
    progress: bool | None = False,
    label: str = "simulating",
) -> Run:
    """Take each replicate from step ``start`` to step ``start + steps``.

    Parameters
    ----------
    states : ndarray or None
        A contiguous array such as `starts` gives, **changed in place**; or None for random starts.
    stop : bool
        Stop each run at its first step with no individuals (of either species, for hosts and
        parasitoids), or when it diverges. Its state then stays as it was at that step. Counts are
        always stopped before they overflow.
    every, skip : int
        With ``every``, record the state after ``skip``, ``skip + every``, … steps.
    vary : dict, optional
        One value a replicate for some parameters; see `plans.can_vary`.
    """
    count, load, fresh = len(keys), workload(system), states is None
    states = allocate(system, count) if states is None else states
    if states.shape != (count, system._shape[0], system.local.species):
        raise ValueError(f"states of shape {states.shape} do not fit {count} replicates of this model")
    record, fates, ended = _NO_RECORD, np.zeros(count, dtype=np.int8), _NO_STEPS
    if every is not None:
        rows = (steps - skip) // every + 1
        memory.require(
            8 * rows * states.size,
            f"recording {rows:,} states of {count:,} replicate(s)",
            "raise every=, or ask for fewer steps or replicates",
        )
        record = np.empty((count, rows, *states.shape[1:]))
    watched = stop or system._rule != plan.DENSITIES
    if watched:
        ended = np.full(count, -1, dtype=np.int64)

    def work(lanes: Lanes, part: slice) -> None:
        rows, steps_ended = record[part] if every else None, ended[part] if watched else None
        ignored = RUNNING if stop else EXTINCT
        iterate.advance(
            lanes,
            states[part],
            fresh,
            start,
            steps,
            rows,
            skip,
            every or 1,
            steps_ended,
            fates[part],
            ignored,
        )

    varied = plans.varied(system, vary, count) if vary else None
    side_by_side.run_blocks(
        load, keys, work, steps=steps, varied=varied, workers=workers, progress=progress, label=label
    )
    if watched and system._rule != plan.DENSITIES and (fates == DIVERGED).any():
        np.fmin(states, MOST_INDIVIDUALS, out=states)
    if watched and every:
        for k in np.flatnonzero(ended >= 0):
            record[k, max(0, -((start + skip - ended[k]) // every)) :] = states[k]
    return Run(states, record, fates, ended)


def is_extinct(system: System, states: Floats) -> NDArray[np.bool_]:
    """For states that end in patch × species, whether the system has died out."""
    gone = (states == 0).all(axis=-2)
    return gone.any(axis=-1) if traits(system.local).ends_with_any else gone.all(axis=-1)
