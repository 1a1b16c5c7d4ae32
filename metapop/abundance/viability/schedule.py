"""Turning a list of actions into the tables that the kernel reads."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from metapop._core import checks, memory
from metapop._core.aliases import PatchId
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._kernels import plan
from metapop._kernels.viability import Management
from metapop.abundance.engine.plans import setting_of
from metapop.abundance.system import System
from metapop.abundance.viability.actions import Action, HabitatChange, Harvest, Release, Translocation
from metapop.habitat import labels
from metapop.local import packing
from metapop.local.interface import species_names
from metapop.local.stages.life_cycle import stage_mask

_OUTSIDE = -1
_LEAST_CAPACITY = 1e-100  # a K of 0 would be divided by


def checked_actions(actions: Action | Sequence[Action]) -> tuple[Action, ...]:
    listed = tuple(actions) if checks.is_row(actions) else (actions,)  # type: ignore[arg-type]
    for action in listed:
        if not isinstance(action, (Harvest, Release, Translocation, HabitatChange)):
            raise TypeError(
                "actions must list Harvest, Release, Translocation or HabitatChange, got "
                f"{checks.brief(action)}"
            )
    return listed  # type: ignore[return-value]


def _places(model: System, patches: Sequence[PatchId] | None, name: str) -> Ints:
    if patches is None:
        return np.arange(len(model))
    ids = model._matrices[0].ids
    found = labels.positions(ids, np.argsort(ids), list(patches), name)
    if len(set(found.tolist())) < len(found):
        raise ValueError(f"{name} names a patch twice: {checks.brief(patches)}")
    return found


def _ends(model: System, action: Harvest | Release | Translocation) -> list[tuple[int, int]]:
    """The source and destination of each group that an action moves."""
    if isinstance(action, Translocation):
        sources = _places(model, action.source, "source").tolist()
        (destination,) = _places(model, [action.destination], "destination").tolist()
        if destination in sources:
            raise ValueError(f"the destination {checks.brief(action.destination)} is also a source")
        return [(source, destination) for source in sources]
    places = _places(model, action.patches, "patches").tolist()
    return [(at, _OUTSIDE) if isinstance(action, Harvest) else (_OUTSIDE, at) for at in places]


def _capacity_factors(model: System, changes: list[HabitatChange], horizon: int) -> Floats:
    """Year × patch."""
    memory.require(80 * horizon * len(model), "the capacity of each patch in each year", "shorten horizon")
    factors = np.ones((horizon + 1, len(model)))
    for change in changes:
        years = np.arange(1, horizon + 1) if change.years is None else np.array(change.years)
        within, places = years <= horizon, _places(model, change.patches, "patches")
        factors[np.ix_(years[within], places)] *= np.broadcast_to(change.factor, len(years))[within, None]
    return factors


def _capacities(
    model: System, changes: list[HabitatChange], horizon: int
) -> tuple[System, Ints, Floats, Ints]:
    """The model with a K for each patch, the slots that K changes, their values, and each year's row."""
    if not changes:
        return model, np.empty(0, dtype=np.int64), np.empty((0, 0, 0)), np.zeros(horizon + 1, dtype=np.int64)
    given = {name: K for name, K in model.local.parameters.items() if name.rpartition("__")[2] == "K"}
    if not given:
        raise ValueError(
            "HabitatChange needs a local map with a parameter K, such as Stages with density= and K="
        )
    distinct, rows = np.unique(_capacity_factors(model, changes, horizon), axis=0, return_inverse=True)
    model = model.replace(
        local=model.local.replace(**{name: np.broadcast_to(K, len(model)) for name, K in given.items()})
    )
    first = plan.SPECIES_SLOTS + plan.PER_SPECIES * model.local.species  # the first of the map's own slots
    usual = packing.slots(model.local, setting_of(model))
    changed = []
    for factors in distinct:
        pool.tick()
        local = model.local.replace(
            **{name: np.maximum(K * factors, _LEAST_CAPACITY) for name, K in given.items()}
        )
        values = packing.slots(local, setting_of(model))
        changed.append(
            {at: values[at] for at in range(first, len(values)) if not np.array_equal(values[at], usual[at])}
        )
    slots = sorted(set().union(*changed))
    schedule = np.array([[own.get(at, usual[at]) for at in slots] for own in changed], dtype=np.float64)
    return (
        model,
        np.array(slots, dtype=np.int64),
        schedule.reshape(len(changed), len(slots), len(model)),
        rows.reshape(-1).astype(np.int64),
    )


def management(model: System, actions: Sequence[Action], horizon: int) -> tuple[System, Management]:
    """The model to run, and the tables of its actions."""
    names = species_names(model.local)
    amounts, stages = np.zeros((len(actions), 3)), np.zeros((len(actions), len(names)))
    active, moves = np.zeros((horizon + 1, len(actions)), dtype=np.uint8), []
    for at, action in enumerate(actions):
        if not isinstance(action, (Harvest, Release, Translocation)):
            continue
        number = math.inf if action.number is None else action.number
        if model._rule != plan.DENSITIES and number != np.floor(number):
            raise ValueError(
                f"number must be whole in a model with individuals, got {number!r} in {action!r}"
            )
        share = getattr(action, "share", None)
        amounts[at] = number, 1.0 if share is None else share, getattr(action, "survival", 1.0)
        stages[at] = stage_mask("stages", action.stages, names)
        years = slice(1, None) if action.years is None else [year for year in action.years if year <= horizon]
        active[years, at] = True
        moves += [(at, *ends) for ends in _ends(model, action)]
    model, *capacities = _capacities(model, [a for a in actions if isinstance(a, HabitatChange)], horizon)
    return model, Management(
        np.array(moves, dtype=np.int64).reshape(-1, 3), amounts, stages, active, *capacities
    )
