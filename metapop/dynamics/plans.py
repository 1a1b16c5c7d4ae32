"""Handing a whole system to the kernels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from metapop._core import blocks, checks
from metapop._kernels import plan
from metapop.habitat.links import Links
from metapop.local import packing
from metapop.local.base import Parameter
from metapop.local.noise import Catastrophes, Environmental, GlobalShocks

if TYPE_CHECKING:
    from metapop.dynamics.system import System


def _coupling(links: Links, *, densities: bool) -> plan.Coupling:
    """The links as the kernels store them, made once for all rates."""
    scaled = densities and links.sizes is not None
    name = "_density_coupling" if scaled else "_coupling"
    if name not in links.__dict__:
        indptr, indices, weights, sizes = links.indptr, links.indices, links.weights, links.sizes
        if scaled and sizes is not None:
            if indptr is None or indices is None or weights is None:
                indptr, indices, weights = links._listed()
            weights = weights * (sizes[indices] / np.repeat(sizes, np.diff(indptr)))
        links._assign(**{name: plan.Coupling(links.keep, links.leave, indptr, indices, weights)})
    return links.__dict__[name]


def _rate_slot(species: int) -> int:
    return plan.SPECIES_SLOTS + plan.PER_SPECIES * species + plan.RATE


def pack(system: System) -> blocks.Packed:
    local, n, rule = system.local, system._shape[0], system._rule
    values = packing.slots(local)
    values[plan.UNIT] = system._unit
    for noise in system.noise:
        for name, slot in noise._slots.items():
            values[slot] = getattr(noise, name)
    links = 0
    for species, matrix in enumerate(system._matrices):
        values[_rate_slot(species)] = matrix.rate
        links += 0 if matrix._links.weights is None else len(matrix._links.weights)
    kinds = {type(noise): noise for noise in system.noise} if system.noise else {}
    environment: Any = kinds.get(Environmental)
    factor = None if environment is None else environment._factor
    cost = n * (packing.growth_cost(local) + 2 * len(system.noise)) + (0 if factor is None else n * n / 2)
    cost += (
        links / 2
        if rule != plan.AGENTS
        else 30 * n * local.species + min(10 * links, n * np.max(system._unit))
    )
    made = packing.pack(local, n, values, rule, cost)
    made.set_rules(local._ends_with_any, Environmental in kinds, GlobalShocks in kinds, Catastrophes in kinds)
    if environment is not None:
        made.set_correlation(environment.correlation if factor is None else 0.0, factor)
    stored = factor is not None
    if rule == plan.AGENTS:
        from metapop.dynamics.agents import equip

        stored |= equip(made, system, values)
    else:
        for species, matrix in enumerate(system._matrices):
            coupling = _coupling(matrix._links, densities=rule == plan.DENSITIES)
            made.set_coupling(species, coupling)
            stored |= coupling.kind in (plan.SPARSE, plan.DENSE)
    size = n * local.species
    lanes = blocks.best_lanes(
        size,
        reuses_matrix=stored,
        calls_python=local._calls_python,
        tiled=rule == plan.AGENTS,
        fused=made.fused,
    )
    return blocks.Packed(made, size, cost, lanes)


def can_vary(system: System, names: Any) -> bool:
    """Whether replicates that run side by side can differ in these parameters."""
    full = [system._qualified(name) for name in names]
    if system._rule != plan.DENSITIES or any(name.endswith("__correlation") for name in full):
        return False
    by_patch = {f"local__{name}" for name, v in system.local.parameters.items() if not isinstance(v, float)}
    return by_patch <= set(full) or not any(name.startswith("local__") for name in full)


def varied(system: System, vary: Mapping[str, Any] | None, count: int) -> blocks.Varied | None:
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
        part, _, parameter = system._qualified(name).partition("__")
        if part == "local":
            own[parameter] = values
        elif part.startswith("dispersal"):
            chosen = range(system.local.species) if part == "dispersal" else [int(part[len("dispersal") :])]
            slots |= dict.fromkeys(map(_rate_slot, chosen), values)
        else:
            slots[next(noise for noise in system.noise if noise._prefix == part)._slots[parameter]] = values
    if own:  # the domain may follow the parameters
        followed = enumerate(packing.slots(system.local.replace(**own)))
        slots |= {slot: value for slot, value in followed if not isinstance(value, float)}
    return packing.by_replicate(slots)
