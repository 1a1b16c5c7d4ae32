"""Handing a whole system to the kernels."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, exact
from metapop._core.parallel import side_by_side
from metapop._core.value import fields_of, remembered
from metapop._kernels import plan
from metapop.abundance.engine import agents
from metapop.abundance.system import System, qualified_name
from metapop.dispersal.links import Links
from metapop.dispersal.shares import links_of
from metapop.local import packing
from metapop.local.interface import Parameter, Setting, traits
from metapop.local.noise import (
    Catastrophes,
    Correlated,
    Environmental,
    GlobalShocks,
    VitalVariation,
    correlation_of,
    kernel_slots,
    prefix_of,
    region_leaders,
)

# Rough nanoseconds among individuals: for one count's offspring, and for the moves along one link.
_DRAW_COST, _MOVE_COST = 30, 10


@remembered
def _coupling(links: Links) -> plan.Coupling:
    """The links as the kernels store them, made once for all rates."""
    return plan.Coupling(links.keep, links.leave, links.indptr, links.indices, links.weights)


@remembered
def _density_coupling(links: Links) -> plan.Coupling:
    """The same for moving densities, which scale with the sizes of the two patches."""
    if (sizes := links.sizes) is None:
        return _coupling(links)
    indptr, indices, weights = links.csr()
    weights = weights * (sizes[indices] / np.repeat(sizes, np.diff(indptr)))
    return plan.Coupling(links.keep, links.leave, indptr, indices, weights)


def _rate_slot(species: int) -> int:
    return plan.SPECIES_SLOTS + plan.PER_SPECIES * species + plan.RATE


def setting_of(system: System) -> Setting:
    variation = system._noise(VitalVariation)
    unit = system._unit if system._rule == plan.AGENTS else None
    return Setting(True, unit, None if variation is None else variation.survival)


def _set_noise(made: plan.Plan, system: System) -> None:
    environment, shocks, strikes = (
        system._noise(kind) for kind in (Environmental, GlobalShocks, Catastrophes)
    )
    made.set_rules(traits(system.local).ends_with_any, bool(environment), bool(shocks), bool(strikes))
    for noise in system.noise:
        if isinstance(noise, Environmental):
            made.set_correlation(*correlation_of(noise))
        elif isinstance(noise, VitalVariation):
            log_sd = math.sqrt(exact.log1p(noise.births * noise.births))
            made.set_variation(log_sd, noise.survival, noise.together, *correlation_of(noise))
        elif isinstance(noise, Catastrophes):
            made.set_catastrophes(noise.mortality, region_leaders(noise, len(system)))


@remembered
def workload(system: System) -> side_by_side.Workload:
    """The system as the kernels run it."""
    local, n, rule = system.local, system._shape[0], system._rule
    setting = setting_of(system)
    values = packing.slots(local, setting)
    values[plan.UNIT] = system._unit
    for noise in system.noise:
        for name, slot in kernel_slots(noise).items():
            values[slot] = getattr(noise, name)
    links = 0
    for species, matrix in enumerate(system._matrices):
        values[_rate_slot(species)] = matrix.rate
        links += 0 if (weights := links_of(matrix).weights) is None else len(weights)
    factors = sum(correlation_of(x)[1] is not None for x in system.noise if isinstance(x, Correlated))
    cost = n * (packing.growth_cost(local) + 2 * len(system.noise)) + factors * n * n / 2
    if rule == plan.AGENTS:
        cost += _DRAW_COST * n * local.species + min(_MOVE_COST * links, n * np.max(system._unit))
    else:
        cost += links / 2
    made = packing.pack(local, n, values, rule, cost, setting)
    _set_noise(made, system)
    stored = factors > 0
    if rule == plan.AGENTS:
        stored |= agents.set_samplers(made, system, values, setting)
    else:
        for species, matrix in enumerate(system._matrices):
            coupling = (_density_coupling if rule == plan.DENSITIES else _coupling)(links_of(matrix))
            made.set_coupling(species, coupling)
            stored |= coupling.kind in (plan.SPARSE, plan.DENSE)
    size = n * local.species
    lanes = side_by_side.best_lanes(
        size,
        reuses_matrix=stored,
        calls_python=traits(local).calls_python,
        tiled=rule == plan.AGENTS,
        fused=made.fused,
    )
    return side_by_side.Workload(made, size, cost, lanes)


def can_vary(system: System, names: Iterable[str]) -> bool:
    """Whether replicates that run side by side can differ in these parameters."""
    full = [qualified_name(system, name) for name in names]
    fixed = {
        f"{prefix_of(x)}__{name}"
        for x in system.noise
        for name in fields_of(x)
        if name not in kernel_slots(x)
    }
    if system._rule != plan.DENSITIES or fixed.intersection(full):
        return False
    if not any(name.startswith("local__") for name in full):
        return True
    by_patch = {f"local__{name}" for name, v in system.local.parameters.items() if not isinstance(v, float)}
    return by_patch <= set(full) and not traits(system.local).by_patch


def varied(system: System, vary: Mapping[str, ArrayLike] | None, count: int) -> side_by_side.Varied | None:
    """Check one value a replicate of each named parameter, and find their slots."""
    if not vary:
        return None
    if not can_vary(system, vary):
        raise ValueError(f"replicates of this model cannot differ in {', '.join(vary)}")
    slots: dict[int, Parameter] = {}
    own = {}
    for name, given in vary.items():
        values = checks.array(name, given, ndim=1)
        if len(values) != count:
            raise ValueError(f"{name} must have {count} values, one a replicate, got {len(values)}")
        for extreme in (values.min(), values.max()):  # every valid range is an interval
            system.replace(**{name: float(extreme)})
        part, _, parameter = qualified_name(system, name).partition("__")
        if part == "local":
            own[parameter] = values
        elif part.startswith("dispersal"):
            chosen = range(system.local.species) if part == "dispersal" else [int(part[len("dispersal") :])]
            slots |= dict.fromkeys(map(_rate_slot, chosen), values)
        else:
            noise = next(noise for noise in system.noise if prefix_of(noise) == part)
            slots[kernel_slots(noise)[parameter]] = values
    if own:  # the domain may follow the parameters
        followed = enumerate(packing.slots(system.local.replace(**own), setting_of(system)))
        slots |= {slot: value for slot, value in followed if not isinstance(value, float)}
    return packing.by_replicate(slots)
