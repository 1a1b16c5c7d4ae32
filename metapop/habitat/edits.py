"""Changed copies of a landscape."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from metapop._core import checks
from metapop._core.checks import Floats, Ints
from metapop.habitat import labels, units
from metapop.habitat.geometry import checked_xy, places

if TYPE_CHECKING:
    from metapop.habitat.landscape import Landscape


def per_patch(name: str, values: Any, count: int) -> Floats:
    found = checks.array(name, values, ndim=(0, 1), above=0)
    if found.ndim and len(found) != count:
        raise ValueError(f"{name} must hold one value for each of {count:,} patches, got {len(found):,}")
    return found if found.ndim else checks.frozen(np.full(count, found))


class Edits:
    """The part of `Landscape` that makes new landscapes from it."""

    def select(self, ids: Any) -> Landscape:
        """Only these patches, in this order. A boolean mask serves in place of IDs."""
        land = cast("Landscape", self)
        return land._subset(land._distinct_indices(ids, "ids"))

    def without(self, ids: Any) -> Landscape:
        """All but these patches. The rest keep their IDs."""
        land = cast("Landscape", self)
        return land._subset(np.delete(np.arange(len(land)), land._indices(ids)))

    def with_patch(self, xy: Any, area: float, *, id: Any = None, quality: float = 1.0) -> Landscape:
        """One more patch, at the end. Its ID is by default the next number, or ``"new1"``, ``"new2"``…"""
        land = cast("Landscape", self)
        geometry = land._positions("with_patch")
        site = checks.array("xy", xy)
        if site.shape not in ((2,), (1, 2)):
            raise ValueError(f"xy must be two coordinates, got shape {site.shape}")
        site = checked_xy("xy", site.reshape(1, 2), land.geographic)
        quality = checks.number("quality", quality, above=0)
        qualities = np.append(np.ones(len(land)) if land.quality is None else land.quality, quality)
        names = [*land.ids.tolist(), labels.unused(land.ids) if id is None else id]
        return land._evolve(
            _geometry=geometry._evolve(xy=np.concatenate([geometry.xy, site])),
            areas=np.append(land.areas, checks.number("area", area, above=0)),
            quality=None if land.quality is None and quality == 1 else qualities,
            _ids=None if land._ids is None and id is None else labels.checked_ids(names, len(names)),
        )

    def with_areas(self, areas: Any) -> Landscape:
        """The same patches with other areas."""
        land = cast("Landscape", self)
        return land._evolve(areas=per_patch("areas", areas, len(land)))

    def with_quality(self, quality: Any) -> Landscape:
        """The same patches with another quality, or with none."""
        land = cast("Landscape", self)
        return land._evolve(quality=None if quality is None else per_patch("quality", quality, len(land)))

    def with_corridor(self, a: Any, b: Any, *, factor: float = 0.5) -> Landscape:
        """Multiply the distance between patches ``a`` and ``b``, both ways, by ``factor``.

        Other pairs do not change. A factor above 1 is a barrier, and a second corridor between the same
        patches multiplies the first.
        """
        land = cast("Landscape", self)
        factor = checks.number("factor", factor, minimum=0, maximum=1e100)
        ends = np.sort([land._indices([a], "a")[0], land._indices([b], "b")[0]])
        if ends[0] == ends[1]:
            raise ValueError(f"a corridor must join two different patches, got {checks.brief(a)} twice")
        if np.isinf(land._geometry.between(ends, ends[::-1])).all():
            raise ValueError(
                f"patches {checks.brief(a)} and {checks.brief(b)} have no distance to shorten: "
                "they are unreachable from each other in the given distances"
            )
        same = (land._corridors == ends).all(axis=1)
        return land._evolve(
            _corridors=np.concatenate([land._corridors[~same], [ends]]),
            _factors=np.append(land._factors[~same], factor * land._factors[same].prod()),
        )

    def to_units(self, *, length: str | None = None, area: str | None = None) -> Landscape:
        """The same landscape in other units, such as ``length="km", area="ha"``."""
        land = cast("Landscape", self)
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
        return land._evolve(**changes)

    def _subset(self, keep: Ints) -> Landscape:
        """The patches at these distinct positions."""
        land = cast("Landscape", self)
        if not len(keep):
            raise ValueError("a landscape must have at least one patch, and none would be left")
        changes: dict[str, Any] = {}
        if len(land._factors):
            ends = places(keep, land._corridors)
            kept = (ends >= 0).all(axis=1)
            changes.update(_corridors=np.sort(ends[kept], axis=1), _factors=land._factors[kept])
        return land._evolve(
            areas=land.areas[keep],
            quality=None if land.quality is None else land.quality[keep],
            _ids=land.ids[keep],
            _geometry=land._geometry.subset(keep),
            _map=None if land._map is None else land._map.subset(keep),
            **changes,
        )
