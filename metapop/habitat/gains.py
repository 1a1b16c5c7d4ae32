"""How capacity responds to a new patch, or to a change in one patch's area."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from metapop._core import checks, pool
from metapop._core.checks import Floats
from metapop.habitat.geometry import checked_xy

if TYPE_CHECKING:
    from metapop.habitat.capacity import Capacity


def _plain(values: Floats) -> Any:
    return values if values.ndim else float(values)


def _new_weights(cap: Capacity, areas: Floats, name: str) -> Floats:
    with np.errstate(over="ignore"):
        weights = cap._weights.of(areas)
    if (weights > 1e70).any():
        raise ValueError(f"{name} is too far from the landscape's own areas to compute with: check its unit")
    return weights


def _first_order(cap: Capacity, sites: Floats, weights: Floats, workers: int | None) -> Floats:
    support = np.flatnonzero(cap._right)
    geometry = cap.landscape._positions("addition_gain").subset(support)
    sources, points = (cap._weights.values * cap._right)[support], geometry.embed(sites)

    def pull(span: slice) -> Floats:
        return cap.kernel._values(geometry.from_points(points[:, span])) @ sources

    spans = pool.spans(len(sites), max(1, 2**17 // len(support)))
    link = weights * np.concatenate(pool.run(pull, spans, workers=workers, progress=None))
    value = cap.value / cap._weights.factor
    if not cap.self_colonization:
        return link / value * link * cap._weights.factor
    half = (value - weights**2) / 2  # the new patch may hold more alone than the landscape does
    root = np.hypot(half, link) + np.abs(half)
    return np.where(half > 0, link * link / np.maximum(root, 1e-300), root) * cap._weights.factor


def addition_gain(
    cap: Capacity, xy: Any, area: Any, exact: bool, workers: int | None, progress: bool | None
) -> Any:
    """What `Capacity.addition_gain` does."""
    land = cap.landscape
    land._positions("addition_gain")
    sites, areas = checks.array("xy", xy), checks.array("area", area, above=0)
    if sites.shape[-1:] != (2,):
        raise ValueError(f"xy must have two coordinates along its last axis, got shape {sites.shape}")
    try:
        shape = np.broadcast_shapes(sites.shape[:-1], areas.shape)
    except ValueError:
        raise ValueError(
            f"area must be one number, or one a site in shape {sites.shape[:-1]}, got shape {areas.shape}"
        ) from None
    sites = checked_xy("xy", np.broadcast_to(sites, (*shape, 2)).reshape(-1, 2), land.geographic)
    areas = np.broadcast_to(areas, shape).ravel()
    weights = _new_weights(cap, areas, "area")
    if not (checks.flag("exact", exact) or cap.value == 0 or not len(sites)):
        with pool.job(None, "addition gain", progress):
            return _plain(_first_order(cap, sites, weights, workers).reshape(shape))
    unnamed = land._evolve(_ids=None)

    def gain(site: int) -> float:
        return max(cap._again(unnamed.with_patch(sites[site], areas[site])).value - cap.value, 0.0)

    gains = pool.run(gain, range(len(sites)), workers=workers, progress=progress, label="addition gain")
    return _plain(np.array(gains).reshape(shape))


def area_response(cap: Capacity, patch: Any, areas: Any, workers: int | None, progress: bool | None) -> Any:
    """What `Capacity.area_response` does."""
    land = cap.landscape
    (at,) = land._indices([patch], "patch")
    areas = checks.array("areas", areas, minimum=0)
    effective = np.where(areas > 0, areas, land.areas[at]) * (
        1.0 if land.quality is None else land.quality[at]
    )
    matrix = cap._matrix(1)

    def value(weight: float) -> float:
        weights = cap._weights.values.copy()
        weights[at] = weight
        return cap._solved(matrix, weights).value

    weights = (_new_weights(cap, effective, "areas") * (areas > 0)).ravel().tolist()
    values = pool.run(value, weights, workers=workers, progress=progress, label="area response")
    return _plain(np.array(values).reshape(areas.shape))
