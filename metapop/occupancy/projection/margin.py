"""How far a landscape's capacity is from a species' threshold, and how surely."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from metapop.habitat.capacity.result import Capacity
from metapop.habitat.landscape import Landscape
from metapop.occupancy.projection.engine import places_in
from metapop.occupancy.species import Species, SpeciesLike, as_species
from metapop.occupancy.terms import to_reported, value_of

_NUDGE = 0.02  # in log scale, for the capacity's slope
_CAVEATS = {
    "colonization_sd": "The threshold is that of a median year. Runs of bad years can end a species above "
    "it.",
    "background": "Arrivals from outside are left out of the threshold: with them, no landscape stays empty.",
    "rescue": "The threshold is that for spreading when rare. With the rescue effect, a species that is "
    "already common can last below it.",
    "patch_variance": "Each patch counts at its expected lasting effect, which tends to understate the "
    "capacity.",
}


class Margin(NamedTuple):
    """The intervals are 95%, and None if the parameters are taken as known."""

    capacity: Capacity
    threshold: float
    threshold_interval: tuple[float, float] | None
    ratio: float
    ratio_interval: tuple[float, float] | None
    notes: tuple[str, ...]


def _is_plain(species: Species) -> bool:
    return not species.usual and not species.has("patch_variance")


def weighted_landscape(species: SpeciesLike, land: Landscape | None = None) -> Landscape:
    """The landscape whose capacity, with the paper's exponents, is this species' capacity.

    The matrix aᵢ·k(dᵢⱼ)·bⱼ/Eᵢ has the eigenvalues of wᵢ·k(dᵢⱼ)·wⱼ with w = √(a·b/E), so quality makes each
    patch's effective area that, times the root of the threshold.
    """
    known = as_species(species)
    land, at = places_in(known, land)
    attract, emit, loss = known.typical_rates(land, at)
    return land.with_quality(np.sqrt(attract * emit / loss * known.model.threshold) / land.areas)


def margin(
    species: SpeciesLike, land: Landscape | None = None, *, workers: int | None = None
) -> Margin | None:
    """None for a species that has no threshold: one fitted without space, or by the incidence function."""
    known = as_species(species)
    if known.incidence or not known.spatial:
        return None
    land, at = places_in(known, land)
    model = known.model.replace(land=land)
    threshold = model.threshold
    if not _is_plain(known):
        shape = {"extinction_exponent": 1, "emigration_exponent": 1, "immigration_exponent": 0}
        model = model.replace(land=weighted_landscape(species, land), **shape)
    capacity = model.capacity(workers=workers)
    ratio = capacity.value / threshold if threshold else math.inf
    notes = tuple(note for acts_on, note in _CAVEATS.items() if known.has(acts_on))
    if known.draws is None:
        return Margin(capacity, threshold, None, ratio, None, notes)
    if "threshold" in known.undetermined:
        return Margin(capacity, threshold, (0.0, math.inf), ratio, (0.0, math.inf), notes)

    # The logarithm of the ratio is nearly linear in the coefficients, with the patches' values as weights.
    shifts, shares = known.draws - known.theta, capacity.patch_values / (capacity.value or 1.0)
    columns = {k: np.atleast_1d(shares @ column) for k, column in known.columns(land, at).items()}
    logs = known.log_rates(columns, shifts)
    change = (logs["colonization"] + logs["emigration"] - logs["extinction"])[:, 0]
    drawn_sd, sd = (np.sqrt(value_of(known.terms, x, "patch_variance")) for x in (known.draws, known.theta))
    change += 2 * (drawn_sd - sd) * (shares @ known.mean_effects(at))
    if (wider := value_of(known.terms, shifts, "scale")).any() and capacity.value:
        nudged = model.replace(scale=model.kernel.scale * math.exp(_NUDGE))  # type: ignore[attr-defined]
        change += wider * math.log(nudged.capacity(workers=workers).value / capacity.value) / _NUDGE
    log_c, log_e = to_reported(known.terms)[:2] @ shifts.T
    return Margin(
        capacity, threshold, _central(threshold, log_e - log_c), ratio, _central(ratio, change), notes
    )


def _central(value: float, log_changes: np.ndarray) -> tuple[float, float]:
    low, high = value * np.exp(np.quantile(log_changes, [0.025, 0.975]).clip(-300, 300))
    return float(low), float(high)
