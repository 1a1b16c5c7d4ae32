"""The user's own areas, and how the species fares in any groups of patches."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Union

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.aliases import Columns, FilePath, PatchIds
from metapop._core.checks import Floats, Ints
from metapop._core.result import Result, result
from metapop._core.value import fields_of
from metapop._core.wording import listing, option
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import indices_of
from metapop.occupancy.projection.risk import risk_interval

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

#: An attribute's name, a layer of polygons, one label a patch, or the patches of each group.
Grouping = Union[FilePath, "GeoDataFrame", ArrayLike, Mapping[str, PatchIds]]
#: The quantiles between which nine runs in ten fall.
BAND = (0.05, 0.95)


@result
class Groups(Result):
    """One entry for each of the user's areas, from runs of the whole landscape.

    Attributes
    ----------
    name, patches, area : ndarray
    surveyed, occupied : ndarray or None
        The patches that the last survey visited, and those where it found the species.
    present : ndarray
        The patches expected to be occupied at the start, unvisited ones included.
    risk, risk_low, risk_high : ndarray
        The chance that all its patches are empty at the horizon, and its 95% interval.
    risk_unaided : ndarray or None
        If the fit has arrivals from outside the map: that chance without them, as for the whole landscape.
    ever_empty : ndarray
        The chance that they all are in some year up to then, the present included.
    expected, expected_low, expected_high : ndarray
        The patches occupied at the horizon: the mean, and the range of nine runs in ten.
    decline : ndarray
        The chance that fewer are occupied then than now.
    """

    name: np.ndarray
    patches: Ints
    area: Floats
    surveyed: Ints | None = None
    occupied: Ints | None = None
    present: Floats
    risk: Floats
    risk_low: Floats
    risk_high: Floats
    risk_unaided: Floats | None = None
    ever_empty: Floats
    expected: Floats
    expected_low: Floats
    expected_high: Floats
    decline: Floats

    def __len__(self) -> int:
        return len(self.name)

    def to_dict(self) -> Columns:
        """One row an area."""
        return {name: column for name, column in fields_of(self).items() if column is not None}


def prospects(
    counts: np.ndarray, draw: Ints, members: Sequence[Ints], present: Floats, seen: Floats | None
) -> Columns:
    """The fields that groups and networks share, from the patches occupied as run × time × group."""
    last = counts[:, -1]
    columns: Columns = dict(
        zip(("risk", "risk_low", "risk_high"), risk_interval(last == 0, draw), strict=True)
    )
    columns["expected_low"], columns["expected_high"] = np.quantile(
        last, BAND, axis=0, method="nearest"
    ).astype(np.float64)
    columns.update(expected=last.mean(axis=0), decline=(last < counts[:, 0]).mean(axis=0))
    columns["ever_empty"] = (counts.min(axis=1) == 0).mean(axis=0)
    columns["present"] = np.array([present[each].sum() for each in members])
    if seen is not None:
        columns["surveyed"] = np.array([(seen[each] >= 0).sum() for each in members])
        columns["occupied"] = np.array([(seen[each] > 0).sum() for each in members])
    return columns


def is_layer(groups: object, land: Landscape) -> bool:
    if isinstance(groups, str):
        return groups not in land.attributes and os.path.exists(groups)
    return isinstance(groups, os.PathLike) or hasattr(groups, "geometry")


def _labels(land: Landscape, groups: Any) -> np.ndarray:  # noqa: ANN401, RUF100
    if is_layer(groups, land):
        from metapop.io.gis.overlays import read_polygons

        polygons = read_polygons(groups, land, keyword="groups")
        assert land.xy is not None
        return np.array([*polygons.labels(), ""])[polygons.index_of(land.xy)]
    if isinstance(groups, str):
        if groups not in land.attributes:
            raise ValueError(
                f"{option('groups')} names neither a file nor a column, got {checks.brief(groups)}: "
                f"the landscape's attributes are {listing(land.attributes) or 'none'}"
            )
        groups = land.attributes[groups]
    if isinstance(groups, (list, tuple)) and any(
        isinstance(label, (list, tuple, np.ndarray)) for label in groups
    ):
        raise ValueError(
            "groups must be a flat list of labels, or a dict of each area's IDs, got nested lists"
        )
    if np.shape(groups) != (len(land),):
        raise ValueError(
            f"groups must hold one label for each of {len(land):,} patches, got shape {np.shape(groups)}"
        )
    return checks.numbers_or_text("groups", groups)


def by_label(labels: np.ndarray) -> dict[str, Ints]:
    """The positions that bear each label. A gap, which is NaN or empty text, is in no group."""
    known = np.flatnonzero(labels != "" if labels.dtype.kind == "U" else ~np.isnan(labels))
    names, which, sizes = np.unique(labels[known], return_inverse=True, return_counts=True)
    parts = np.split(known[np.argsort(which, kind="stable")], np.cumsum(sizes))
    return {
        name if isinstance(name, str) else f"{name:.15g}": part
        for name, part in zip(names.tolist(), parts, strict=False)
    }


def members_of(land: Landscape, groups: Grouping | None) -> dict[str, Ints]:
    """The positions of each group's patches, by its name."""
    if groups is None:
        return {}
    if isinstance(groups, Mapping):
        found = {
            str(name): np.unique(indices_of(land, ids, f"the group {name!r}")) for name, ids in groups.items()
        }
    else:
        found = by_label(_labels(land, groups))
    if not found:
        raise ValueError(
            f"no patch is in any of the {option('groups')} areas: check that they cover the patches"
        )
    return found
