"""How capacity responds to a new patch, or to a change in one patch's area."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.aliases import PatchId
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.value import evolve
from metapop.habitat.capacity.solution import Solution, matrix_of, solve_again
from metapop.habitat.edits import with_patch
from metapop.habitat.geometry.distances import checked_xy
from metapop.habitat.patches import indices_of, need_coordinates


def _scalar_or_array(values: Floats) -> float | Floats:
    return values if values.ndim else float(values)


def _new_weights(cap: Solution, areas: Floats, name: str) -> Floats:
    with np.errstate(over="ignore"):
        weights = cap._weights.of(areas)
    if (weights > 1e70).any():
        raise ValueError(f"{name} is too far from the landscape's own areas to compute with: check its unit")
    return weights


def _first_order(cap: Solution, sites: Floats, weights: Floats, workers: int | None) -> Floats:
    support = np.flatnonzero(cap._right)
    geometry = need_coordinates(cap.landscape, "addition_gain").subset(support)
    sources, points = (cap._weights.values * cap._right)[support], geometry.embed(sites)

    def inflow(span: slice) -> Floats:
        return cap.kernel._values(geometry.from_points(points[:, span])) @ sources

    spans = pool.spans(len(sites), max(1, 2**17 // len(support)))
    link = weights * np.concatenate(pool.run(inflow, spans, workers=workers, progress=None))
    value = cap.value / cap._weights.factor
    if not cap.self_colonization:
        return link / value * link * cap._weights.factor
    # The leading eigenvalue of [[λ, link], [link, weight²]], less λ, in a form that does not cancel.
    half = (value - weights**2) / 2
    root = np.hypot(half, link) + np.abs(half)
    return np.where(half > 0, link * link / np.maximum(root, 1e-300), root) * cap._weights.factor


def addition_gain(
    cap: Solution,
    xy: ArrayLike,
    area: ArrayLike,
    *,
    exact: bool = False,
    workers: int | None = None,
    progress: bool | None = None,
) -> float | Floats:
    """The capacity that one new patch would add, at each of some sites.

    To first order it is (A²/λ)·(Σⱼ k(dⱼ)·Aⱼ·xⱼ)² (Hanski & Ovaskainen 2000, eq. 6), with
    A^((ex+im+em)/2) for A under other exponents. That suits a patch that is small beside those that
    contribute most to λ. With self-colonisation the new patch's own term is added, and with λ = 0 the
    gain is exact.

    Parameters
    ----------
    xy : array_like of shape (..., 2)
        One site, a list, or a grid such as ``np.stack(np.meshgrid(xs, ys), axis=-1)``.
    area : float or array_like
        Of the new patch, times its quality: one for all sites, or one each.
    exact : bool
        Solve the landscape again for each site.

    Returns
    -------
    float or ndarray
        In the shape of the sites.

    Examples
    --------
    >>> cap = mp.Landscape([[0, 0], [1, 0]], [2, 3]).capacity(mp.Exponential(half_distance=1))
    >>> round(cap.addition_gain([2, 0], 1.0, exact=True), 3)
    0.572
    """
    land = cap.landscape
    need_coordinates(land, "addition_gain")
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
            return _scalar_or_array(_first_order(cap, sites, weights, workers).reshape(shape))
    unnamed = evolve(land, _ids=None)

    def gain(site: int) -> float:
        return max(solve_again(cap, with_patch(unnamed, sites[site], areas[site])).value - cap.value, 0.0)

    gains = pool.run(gain, range(len(sites)), workers=workers, progress=progress, label="addition gain")
    return _scalar_or_array(np.array(gains).reshape(shape))


def area_response(
    cap: Solution,
    patch: PatchId,
    areas: ArrayLike,
    *,
    workers: int | None = None,
    progress: bool | None = None,
) -> float | Floats:
    """The exact capacity if one patch had each of these areas. An area of 0 removes it.

    `area_sensitivity` is the slope of this curve at the present area, for all patches.

    Examples
    --------
    >>> cap = mp.Landscape([[0, 0], [1, 0]], [2, 3]).capacity(mp.Exponential(half_distance=1))
    >>> cap.area_response(0, [0, 2, 4]).round(6).tolist()
    [0.0, 3.0, 6.0]
    """
    land = cap.landscape
    (at,) = indices_of(land, [patch], "patch")
    areas = checks.array("areas", areas, minimum=0)
    effective = np.where(areas > 0, areas, land.areas[at]) * (
        1.0 if land.quality is None else land.quality[at]
    )
    matrix = matrix_of(cap, 1)

    def value(weight: float) -> float:
        weights = cap._weights.values.copy()
        weights[at] = weight
        return cap._solved(matrix, weights).value

    weights = (_new_weights(cap, effective, "areas") * (areas > 0)).ravel().tolist()
    values = pool.run(value, weights, workers=workers, progress=progress, label="area response")
    return _scalar_or_array(np.array(values).reshape(areas.shape))
