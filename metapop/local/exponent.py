"""The Lyapunov exponent of an isolated patch, for many parameter values at once."""

from __future__ import annotations

from typing import Any

import numpy as np

from metapop._core import blocks, checks, pool, seeds
from metapop._core.checks import Floats
from metapop._kernels import iterate, lyapunov, plan
from metapop.local import packing
from metapop.local.base import LocalMap

_START = 0.5318309886  # of the way across the domain: near the equilibrium, and on no special orbit
_GROUP = 32  # orbits that the kernel takes at once
_CALL = 2**24  # steps, over all orbits, in one call of it
_RESTARTS = 16


class DivergedError(ValueError):
    """An isolated patch has no bounded orbit, and so no exponent."""


def _built_in(local: LocalMap, x: Floats, steps: int, burn_in: int, workers: Any, progress: Any) -> Floats:
    """Σ log|f′| by the loop that keeps whole orbits in registers. ``x`` ends as the last state."""
    count = len(x)
    size = -(-count // _GROUP) * _GROUP
    parameters, state, logs = np.ones((3, size)), np.zeros(size), np.zeros(size)
    state[:count] = x
    for row, value in zip(parameters, local.parameters.values(), strict=False):
        row[:count] = value
    total = burn_in + steps
    stretch = _CALL // _GROUP
    threads = pool.worker_count(workers) if size * total > 2e6 else 1
    groups = max(1, min(stretch // total, -(-size // (_GROUP * threads))))

    def work(part: slice) -> None:
        for done in range(0, total, stretch):
            now = min(stretch, total - done)
            skip = min(max(burn_in - done, 0), now)
            lyapunov.uncoupled(local._kind, parameters, state, skip, now - skip, logs, part.start, part.stop)
            pool.tick(now * (part.stop - part.start))

    parts = pool.spans(size, groups * _GROUP)
    pool.run(work, parts, workers=threads, progress=progress, total=size * total, label="exponents")
    x[:] = state[:count]
    return logs[:count]


def _isolated(local: LocalMap) -> tuple[blocks.Packed, blocks.Varied | None]:
    """One patch a replicate, each with its own parameters."""
    values = packing.slots(local)
    cost = packing.growth_cost(local)
    shared: list[Any] = [value if isinstance(value, float) else 0.0 for value in values]
    made = packing.pack(local, 1, shared, plan.DENSITIES, cost)
    for species in range(local.species):
        made.set_coupling(species, plan.Coupling(np.ones(1), np.zeros(1), None, None, None))
    lanes = blocks.best_lanes(local.species, reuses_matrix=False, calls_python=local._calls_python)
    return blocks.Packed(made, local.species, cost, lanes), packing.by_replicate(values)


def _general(local: LocalMap, x: Floats, steps: int, burn_in: int, workers: Any, progress: Any) -> Floats:
    packed, varied = _isolated(local)
    logs, lost = np.zeros((len(x), 1, 1)), np.zeros((len(x), 1), dtype=np.int64)

    def work(lanes: Any, part: slice) -> None:
        lyapunov.spectrum(lanes, x[part, None], False, 0, burn_in, steps, False, logs[part], lost[part])

    keys = seeds.keys(0, np.zeros(len(x)))
    options = {"workers": workers, "progress": progress, "label": "exponents"}
    blocks.run_blocks(packed, keys, work, steps=burn_in + steps, varied=varied, copies=2, **options)
    return logs[:, 0, 0]


def _before_collapse(local: LocalMap, steps: int) -> float:
    """The mean of log|f′| over several orbits of one species, each up to where it stops moving."""
    period = len(local._seasons)
    steps = min(steps, 10_000) // period * period + period
    orbits = np.empty((_RESTARTS, steps + 1, 1, 1))

    fates = np.empty(_RESTARTS, dtype=np.int8)

    def work(lanes: Any, part: slice) -> None:
        iterate.advance(
            lanes, np.empty((_RESTARTS, 1, 1))[part], True, 0, steps, orbits[part], 0, 1, None, fates[part], 0
        )

    keys = seeds.keys(0, np.arange(_RESTARTS))
    blocks.run_blocks(_isolated(local)[0], keys, work, steps=steps, workers=1, progress=False, label="")
    x = orbits[:, :, 0, 0]
    moving = (x[:, :-period] != x[:, period:])[:, : steps - period]
    slopes = np.stack(
        [local.jacobian(x[:, t : steps - period : period], step=t) for t in range(period)], axis=-1
    )
    with np.errstate(divide="ignore"):
        logs = np.log(abs(slopes.reshape(_RESTARTS, -1)))
    return float(logs[moving].mean()) if moving.any() else float(np.log(abs(local.jacobian(x[0, 0]))))


def _one_of(local: LocalMap, index: int) -> LocalMap:
    return local.replace(
        **{name: v[index] for name, v in local.parameters.items() if not isinstance(v, float)}
    )


def exponent(local: LocalMap, steps: int, burn_in: int, initial: Any, workers: Any, progress: Any) -> Any:
    steps, burn_in = checks.integer("steps", steps, minimum=1), checks.integer("burn_in", burn_in)
    pool.worker_count(workers)
    x = np.empty((local._length or 1, local.species))
    if initial is None:
        for species, (low, high) in enumerate(local._limits()):
            x[:, species] = low + _START * (high - low)
    else:
        given = checks.array("initial", initial, minimum=0)
        if given.shape not in ((), x.shape, x.shape[1:], x.shape[: 1 + (local.species > 1)]):
            raise ValueError(f"initial must hold one value a species, got shape {given.shape}")
        x[:] = given.reshape(-1, local.species) if given.ndim else given
    moved = x.any(axis=1)
    if len(local._seasons) == 1 and local is local._seasons[0] and local._kind < plan.SCALAR_MAPS:
        found = _built_in(local, x[:, 0], steps, burn_in, workers, progress) / steps
    else:
        found = _general(local, x, steps, burn_in, workers, progress) / steps
    # An orbit that stops on a repelling point got there by rounding, clipping or overflow.
    lost = ~np.isfinite(x).all(axis=1) | np.isnan(found)
    stopped = (x == 0).any(axis=1) if local._ends_with_any else ~x.any(axis=1)
    stopped = stopped & moved & (found > 0)
    if local.species == 1 and len(local._seasons) == 1 and initial is None and not lost.any():
        stopped |= (local(x[:, 0]) == x[:, 0]) & (found > 0)
        if (found < -30).any():  # a fixed point within rounding of a turning point is superstable
            below, above = (local.jacobian(x[:, 0] * (1 + shift)) for shift in (-1e-15, 1e-15))
            found[(found < -30) & (np.sign(below) != np.sign(above))] = -np.inf
    if lost.any() or (stopped.any() and local.species > 1):
        culprit = _one_of(local, int((lost | stopped).argmax()))
        raise DivergedError(
            f"an isolated patch of {culprit!r} diverges, or swings until a species is lost, "
            "so it has no Lyapunov exponent"
        )
    for index in np.flatnonzero(stopped):
        found[index] = _before_collapse(_one_of(local, int(index)), steps)
    return found if local._length else float(found[0])
