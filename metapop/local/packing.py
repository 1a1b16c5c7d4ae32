"""Handing a local map to the kernels."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, memory
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.parallel.side_by_side import Varied
from metapop._kernels import block, growth, plan
from metapop.local.interface import ALONE, Growth, Parameter, Setting, species_axis

NO_KEY = checks.frozen(np.zeros(1, dtype=np.uint64))
_CHUNK = 2**16


def growth_cost(local: Growth) -> float:
    """Rough nanoseconds for one patch."""
    return max(season._cost for season in local._seasons)


def slots(local: Growth, setting: Setting = ALONE) -> list[Parameter]:
    """The plan's slots for this map alone: no noise, no dispersal."""
    values: list[Parameter] = [0.0] * plan.SPECIES_SLOTS
    values[plan.UNIT] = 1.0
    for low, high in local._limits():
        values += [0.0, low, high]
    return values + [value for season in local._seasons for value in season._slots(setting)]


def _call(seasons: Sequence[Any], phase: int, *arguments: object) -> None:
    seasons[phase]._call(*arguments)
    pool.tick()


def pack(
    local: Growth, n: int, values: list[Parameter], rule: int, cost: float, setting: Setting = ALONE
) -> plan.Plan:
    seasons = local._seasons
    phases = [(season._kind, len(season._slots(setting))) for season in seasons]
    made = plan.Plan(n, local.species, rule, phases, values, functools.partial(_call, seasons), cost)
    for phase, season in enumerate(seasons):
        season._attach(made, phase, setting)
    return made


def by_replicate(values: Sequence[Parameter] | Mapping[int, Parameter]) -> Varied | None:
    """Those slots that hold arrays, read as one value a replicate."""
    numbered = values.items() if isinstance(values, Mapping) else enumerate(values)
    arrays = {slot: value for slot, value in numbered if not isinstance(value, float)}
    return Varied(np.array(list(arrays), dtype=np.int64), np.array(list(arrays.values()))) if arrays else None


def evaluate(local: Growth, x: ArrayLike, step: int, *, jacobian: bool) -> Floats | float:
    """The map or its Jacobian at any array of points, broadcast against the parameters."""
    x, step, species = checks.array("x", x, minimum=0), checks.integer("step", step), local.species
    if species > 1 and x.shape[-1:] != (species,):
        raise ValueError(f"x must have the {species} species as its last axis, got shape {x.shape}")
    shape = x.shape[:-1] if species > 1 else x.shape
    if local._length is not None:
        if shape[-1:] not in ((), (1,), (local._length,)):
            raise ValueError(
                f"x must have {local._length} patches, as the parameters do, got shape {x.shape}"
            )
        shape = (*shape[:-1], local._length)
    tail = species_axis(local)
    count, width = int(np.prod(shape, dtype=np.int64)), species ** (1 + jacobian)
    memory.require(8 * count * (width + species), f"the result for x of shape {x.shape}", "pass fewer points")
    points = np.ascontiguousarray(np.broadcast_to(x, shape + tail)).reshape(count, species)
    found = np.empty((count, width))
    values = slots(local)
    for part in pool.spans(count, max(1, _CHUNK // width)):
        patches = np.arange(part.start, part.stop) % (local._length or 1)
        own = [value if isinstance(value, float) else value[patches] for value in values]
        found[part] = _evaluate_part(local, own, points[part], step, jacobian)
    found = found.reshape(shape + tail * (1 + jacobian))
    return found if found.ndim else float(found)


def _evaluate_part(
    local: Growth, values: list[Parameter], points: Floats, step: int, jacobian: bool
) -> Floats:
    lanes = block.Lanes(
        pack(local, len(points), values, plan.DENSITIES, 0.0), 1, NO_KEY, None, None, pool.tick
    )
    grown = np.empty_like(points)
    slopes = np.empty((local.species**2, growth.stride(lanes))) if jacobian else None
    growth.evaluate(lanes, step, points.reshape(-1), grown.reshape(-1), slopes)
    return grown if slopes is None else slopes[:, : len(points)].T
