"""Candidates for restoration: places for new patches, and patches that could be enlarged."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from metapop._core.checks import Bools, Floats
from metapop._core.wording import option
from metapop.habitat import units
from metapop.habitat.geometry.distances import Coordinates
from metapop.habitat.labels import unused
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import geometry_of, has_invented_ids, with_invented_ids

Mask = Callable[[Floats], Bools]
_NEW = (600, 2_000)  # the places that are kept: four for each patch, within these limits
_REACH = 2.0  # in dispersal scales: how far from a patch new ones are tried, unless a mask says where
_STEPS, _MOST_STEPS = 10, 40
_GRID = 400  # points along a side, at the most


def default_site_area(land: Landscape, budget: float) -> float:
    """A tenth of the budget; or less, down to a fortieth, to stay within the sizes that patches have."""
    return budget / min(max(math.ceil(budget / float(np.quantile(land.areas, 0.95))), _STEPS), _MOST_STEPS)


def has_coordinates(land: Landscape) -> bool:
    """Whether the distances to a new patch can be worked out."""
    return isinstance(geometry_of(land), Coordinates)


def _radius(land: Landscape, area: Floats | float) -> Floats:
    """Of a round patch, in the unit of length; 0 if the units are not known."""
    if not (land.length_unit and land.area_unit):
        return np.zeros(np.shape(area))
    metres = np.sqrt(np.asarray(area) * units.factor(land.area_unit, "m2") / np.pi)
    return np.asarray(metres * units.factor("m", land.length_unit))


def _grid(geometry: Coordinates, low: Floats, high: Floats, spacing: float) -> Floats:
    """Points in a box, about ``spacing`` apart, or further if they would be too many."""
    steps = np.full(2, spacing)
    if geometry.radius is not None:
        steps = np.degrees(steps / geometry.radius) / [
            max(math.cos(math.radians((low[1] + high[1]) / 2)), 0.05),
            1,
        ]
    counts = np.clip(np.floor((high - low) / steps), 1, _GRID).astype(int)
    axes = (low[k] + (high[k] - low[k]) * (np.arange(counts[k]) + 0.5) / counts[k] for k in (0, 1))
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)


def new_places(land: Landscape, scale: float, area: float, mask: Mask | None, boxes: Floats | None) -> Floats:
    """A grid near the patches, or within the mask, whose sites overlap neither a patch nor each other.

    ``boxes`` has the bounds of each polygon of the mask, so that the smallest gets a point too.
    """
    geometry, own = geometry_of(land), float(_radius(land, area))
    assert isinstance(geometry, Coordinates)
    if not 0 < scale < math.inf:
        scale = float(geometry.along_surface(np.array(geometry.span))) or 1.0
    spacing = max(scale / 3, 2 * own)
    if boxes is None:
        margin = (
            math.degrees(scale / geometry.radius) if geometry.radius else 0.0 if geometry.torus else scale
        )
        xy = _grid(geometry, geometry.xy.min(axis=0) - margin, geometry.xy.max(axis=0) + margin, spacing)
    else:
        xy = np.vstack([_grid(geometry, box[:2], box[2:], spacing) for box in boxes])
    if geometry.radius is not None:
        xy = np.column_stack([(xy[:, 0] + 180) % 360 - 180, xy[:, 1].clip(-90, 90)])
    xy = xy if mask is None else xy[mask(xy)]
    if not len(xy):
        return xy
    points = geometry.embed(xy)[: 3 if geometry.radius else 2].T
    straight, nearest = geometry.search_tree.query(points, k=list(range(1, min(4, len(land)) + 1)))
    apart = geometry.along_surface(np.asarray(straight))
    usable = (apart > _radius(land, land.areas)[nearest] + own).all(axis=1)
    if mask is None:
        usable &= apart[:, 0] <= _REACH * scale
    # Where there are too many, those among the most habitat are kept.
    habitat = (land.effective_areas[nearest] * np.exp(-apart / scale)).sum(axis=1)
    order = np.flatnonzero(usable)[np.argsort(-habitat[usable], kind="stable")][
        : np.clip(4 * len(land), *_NEW)
    ]
    if not len(order):
        return xy[:0]
    clashes = geometry.tree_of(points[order]).query_pairs(float(geometry.straight(1.99 * own)))
    return xy[np.delete(order, [later for _, later in clashes])]


def new_ids(land: Landscape, count: int) -> list[int] | list[str]:
    first = unused(land.ids)
    if isinstance(first, int):
        return list(range(first, first + count))
    taken = set(land.ids.tolist())
    return [name for k in range(1, count + len(taken) + 1) if (name := f"new{k}") not in taken][:count]


def with_sites(land: Landscape, xy: Floats, areas: Floats, listed: Landscape | None = None) -> Landscape:
    """The landscape with many more patches at its end. ``listed`` gives their quality and attributes."""
    if not len(xy):
        return land
    if not has_coordinates(land):
        raise ValueError(
            "new patches need distances that follow from coordinates, but these were given or measured: "
            f"use {option('kind', 'enlarge')}"
        )
    quality = None
    if land.quality is not None or (listed is not None and listed.quality is not None):
        own = np.ones(len(xy)) if listed is None else listed.effective_areas / listed.areas
        quality = np.append(np.ones(len(land)) if land.quality is None else land.quality, own)
    shared: dict[str, Any] = {
        "ids": [*land.ids.tolist(), *new_ids(land, len(xy))],
        "quality": quality,
        "area_unit": land.area_unit,
        "notes": land.notes,
    }
    xy, areas = np.vstack([geometry_of(land).xy, xy]), np.append(land.areas, areas)  # type: ignore[union-attr]
    if land.geographic:
        joined = Landscape.from_lonlat(xy[:, 0], xy[:, 1], areas, **shared).to_units(length=land.length_unit)
    else:
        joined = Landscape(xy, areas, torus=land.torus, length_unit=land.length_unit, **shared)
    for a, b, factor in land.corridors:
        joined = joined.with_corridor(a, b, factor=factor)
    joined = joined.with_attributes(_attributes(land, listed, len(areas) - len(land)))
    return with_invented_ids(joined) if has_invented_ids(land) else joined


def _attributes(land: Landscape, listed: Landscape | None, count: int) -> dict[str, np.ndarray]:
    """Each attribute of either, with gaps for the patches of the other."""
    old, new, columns = land.attributes, {} if listed is None else listed.attributes, {}
    for name, column in (new | old).items():
        gap = "" if column.dtype.kind == "U" else np.nan
        fits = name in new and new[name].dtype.kind == column.dtype.kind
        columns[name] = np.append(
            old.get(name, np.full(len(land), gap)), new[name] if fits else np.full(count, gap)
        )
    return columns
