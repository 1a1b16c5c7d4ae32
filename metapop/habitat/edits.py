"""Changed copies of a landscape."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.aliases import PatchId, PatchIds
from metapop._core.value import evolve
from metapop.habitat import labels, units
from metapop.habitat.geometry.distances import checked_xy
from metapop.habitat.patches import P, indices_of, need_coordinates, per_patch, subset


def select(land: P, ids: PatchIds) -> P:
    """Only these patches, in this order. A boolean mask serves in place of IDs.

    Examples
    --------
    >>> land = mp.Landscape([[0, 0], [1, 0], [5, 0]], [2, 3, 4], ids=["a", "b", "c"])
    >>> land.select(land.areas > 2).ids.tolist()
    ['b', 'c']
    """
    return subset(land, land._distinct_indices(ids, "ids"))


def without(land: P, ids: PatchIds) -> P:
    """All but these patches. The rest keep their IDs."""
    return subset(land, np.delete(np.arange(len(land)), indices_of(land, ids)))


def with_patch(land: P, xy: ArrayLike, area: float, *, id: PatchId | None = None, quality: float = 1.0) -> P:
    """One more patch, at the end. Its ID is by default the next number, or ``"new1"``, ``"new2"``…

    Examples
    --------
    >>> mp.Landscape([[0, 0]], 2.0).with_patch([1, 0], 3.0).areas.tolist()
    [2.0, 3.0]
    """
    geometry = need_coordinates(land, "with_patch")
    site = checks.array("xy", xy)
    if site.shape not in ((2,), (1, 2)):
        raise ValueError(f"xy must be two coordinates, got shape {site.shape}")
    site = checked_xy("xy", site.reshape(1, 2), land.geographic)
    quality = checks.number("quality", quality, above=0)
    qualities = np.append(np.ones(len(land)) if land.quality is None else land.quality, quality)
    names = [*land.ids.tolist(), labels.unused(land.ids) if id is None else id]
    return evolve(
        land,
        _geometry=evolve(geometry, xy=np.concatenate([geometry.xy, site])),
        areas=np.append(land.areas, checks.number("area", area, above=0)),
        quality=None if land.quality is None and quality == 1 else qualities,
        _attributes={
            name: np.append(old, "" if old.dtype.kind == "U" else np.nan)
            for name, old in land._attributes.items()
        },
        _ids=None if land._ids is None and id is None else labels.checked_ids(names, len(names)),
    )


def with_areas(land: P, areas: ArrayLike) -> P:
    """The same patches with other areas."""
    return evolve(land, areas=per_patch("areas", areas, len(land)))


def with_quality(land: P, quality: ArrayLike | None) -> P:
    """The same patches with another quality, or with none."""
    return evolve(land, quality=None if quality is None else per_patch("quality", quality, len(land)))


def with_attributes(land: P, columns: Mapping[str, ArrayLike]) -> P:
    """The same patches with more `attributes`, or other values of some.

    Parameters
    ----------
    columns : dict or DataFrame
        One value a patch under each name: numbers, or text for a category. NaN and None are gaps.

    Examples
    --------
    >>> land = mp.Landscape([[0, 0], [1, 0]], [2, 3]).with_attributes({"grazed": ["yes", "no"]})
    >>> land.without(0).attributes["grazed"].tolist()
    ['no']
    """
    if not hasattr(columns, "items"):
        raise TypeError(f"columns must be a dict of columns by name, got {checks.brief(columns)}")
    added = {}
    for name, column in columns.items():
        label = f"the attribute {checks.instance('the name of an attribute', name, str)!r}"
        if np.shape(column) != (len(land),):
            raise ValueError(
                f"{label} must hold one value for each of {len(land):,} patches, got shape {np.shape(column)}"
            )
        added[name] = checks.numbers_or_text(label, column)
    return evolve(land, _attributes=land._attributes | added)


def with_corridor(land: P, a: PatchId, b: PatchId, *, factor: float = 0.5) -> P:
    """Multiply the distance between patches ``a`` and ``b``, both ways, by ``factor``.

    Other pairs do not change. A factor above 1 is a barrier, and a second corridor between the same
    patches multiplies the first.

    Examples
    --------
    >>> mp.Landscape([[0, 0], [4, 0]], 1.0).with_corridor(0, 1, factor=0.25).distances().tolist()
    [[0.0, 1.0], [1.0, 0.0]]
    """
    factor = checks.number("factor", factor, minimum=0, maximum=1e100)
    ends = np.sort([indices_of(land, [a], "a")[0], indices_of(land, [b], "b")[0]])
    if ends[0] == ends[1]:
        raise ValueError(f"a corridor must join two different patches, got {checks.brief(a)} twice")
    if np.isinf(land._geometry.between(ends, ends[::-1])).all():
        raise ValueError(
            f"patches {checks.brief(a)} and {checks.brief(b)} have no distance to shorten: "
            "they are unreachable from each other in the given distances"
        )
    same = (land._corridors == ends).all(axis=1)
    return evolve(
        land,
        _corridors=np.concatenate([land._corridors[~same], [ends]]),
        _factors=np.append(land._factors[~same], factor * land._factors[same].prod()),
    )


def to_units(land: P, *, length: str | None = None, area: str | None = None) -> P:
    """The same landscape in other units, such as ``length="km", area="ha"``."""
    changes: dict[str, Any] = {}
    length, area = units.length_unit(length, "length"), units.area_unit(area, "area")
    for name, wanted in (("length_unit", length), ("area_unit", area)):
        if wanted is not None and getattr(land, name) is None:
            raise ValueError(f"cannot convert to {wanted}: the landscape was made without {name}=")
    if length and land.length_unit:
        factor = units.factor(land.length_unit, length)
        drawn = None if land._map is None else land._map.scaled(factor)
        changes.update(length_unit=length, _geometry=land._geometry.scaled(factor), _map=drawn)
    if area and land.area_unit:
        changes.update(area_unit=area, areas=land.areas * units.factor(land.area_unit, area))
    return evolve(land, **changes)
