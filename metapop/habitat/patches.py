"""The data of a landscape, and what other subjects may ask of it. `landscape` adds its analyses."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from metapop._core import checks
from metapop._core.aliases import PatchId, PatchIds
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.value import Value, cached, evolve
from metapop.habitat import labels
from metapop.habitat.geometry.distances import Coordinates, Geometry, places

#: Destinations, sources and the distances between them.
Pairs = tuple[Ints, Ints, Floats]
#: Pairs of patch IDs, or a frame with two columns of them.
PatchPairs = Iterable[Sequence[PatchId]]
P = TypeVar("P", bound="Patches")


class Patches(Value):
    """Areas, names and distances: the fields of a `Landscape`."""

    _fields = (
        *("areas", "quality", "length_unit", "area_unit", "notes", "seed"),
        *("_ids", "_geometry", "_map", "_corridors", "_factors", "_attributes", "_numbered"),
    )
    _added = {2: {"_attributes": {}, "_numbered": False}}
    areas: Floats
    quality: Floats | None
    length_unit: str | None
    area_unit: str | None
    notes: tuple[str, ...]
    seed: int | None
    _ids: np.ndarray | None
    _geometry: Geometry
    _map: Coordinates | None  # where to draw patches whose distances were given
    _corridors: Ints  # one row a corridor: the places of its two patches
    _factors: Floats
    _attributes: dict[str, np.ndarray]
    _numbered: bool  # whether a reader made up the IDs, because the file has none

    def __len__(self) -> int:
        return len(self.areas)

    @cached
    def ids(self) -> np.ndarray:
        """The patches' names: an array of text, or of whole numbers."""
        return checks.frozen(np.arange(len(self))) if self._ids is None else self._ids

    @property
    def xy(self) -> Floats | None:
        """Coordinates of shape (n, 2): longitude and latitude if `geographic`, None if there are none."""
        return None if (drawn := map_coordinates(self)) is None else drawn.xy

    @property
    def geographic(self) -> bool:
        """Whether `xy` is in degrees."""
        return (drawn := map_coordinates(self)) is not None and drawn.radius is not None

    @property
    def torus(self) -> tuple[float, float] | None:
        """The width and height at which distances wrap round, if they do."""
        return None if (drawn := map_coordinates(self)) is None else drawn.torus

    @cached
    def effective_areas(self) -> Floats:
        """Area times quality: the A of every model."""
        if self.quality is None:
            return self.areas
        with np.errstate(over="ignore"):
            return checks.array("areas × quality", self.areas * self.quality, above=0)

    @property
    def attributes(self) -> dict[str, np.ndarray]:
        """Other columns of the patches, by name: numbers with NaN for a gap, or text with "" for one."""
        return {name: checks.frozen(column) for name, column in self._attributes.items()}

    @property
    def corridors(self) -> tuple[tuple[Any, Any, float], ...]:
        """Each corridor's two patches and its factor."""
        ends = self.ids[self._corridors].tolist()
        return tuple((a, b, factor) for (a, b), factor in zip(ends, self._factors.tolist(), strict=True))

    @cached
    def _id_order(self) -> Ints:
        return np.argsort(self.ids, kind="stable")

    def _distinct_indices(self, ids: PatchIds, name: str) -> Ints:
        found = indices_of(self, ids, name)
        ordered = np.sort(found)
        if (twice := ordered[1:][ordered[1:] == ordered[:-1]]).size:
            raise ValueError(
                f"{name} must name each patch once, got {checks.brief(self.ids[twice[0]])} twice"
            )
        return found

    @cached
    def _corridor_pairs(self) -> Pairs:
        """Both directions of every corridor, with its effective distance."""
        i, j = self._corridors.T.ravel(), self._corridors.T[::-1].ravel()
        d = self._geometry.between(i, j)
        return i, j, np.multiply(d, np.tile(self._factors, 2), out=d, where=d < np.inf)

    def _verify(self) -> None:
        n, ends = len(self._geometry), self._corridors
        rows = [row for row in (self.areas, self.quality) if row is not None]
        if not (
            isinstance(self._geometry, Geometry)
            and all(row.shape == (n,) and row.dtype == np.float64 for row in rows)
            and all(part is None or len(part) == n for part in (self._ids, self._map))
            and all(
                column.shape == (n,) and column.dtype.kind in "fU" for column in self._attributes.values()
            )
            and (ends.dtype, ends.shape) == (np.int64, (len(self._factors), 2))
            and ((ends >= 0) & (ends < n)).all()
            and n > 0
        ):
            raise ValueError("the arrays of a landscape do not fit together")
        checks.array("areas", rows, above=0)
        checks.array("corridor factors", self._factors, ndim=1, minimum=0)


def indices_of(land: Patches, ids: PatchIds, name: str = "ids") -> Ints:
    """Where these patches stand in every per-patch array. Errors call the argument ``name``."""
    return labels.positions(land.ids, land._id_order, ids, name)


def pair_indices(land: Patches, pairs: PatchPairs, name: str, rule: str) -> tuple[Ints, Ints]:
    """Where the two patches of each pair stand. ``rule`` says in an error what the argument must be."""
    if hasattr(pairs, "itertuples"):
        pairs = pairs.itertuples(index=False)
    if isinstance(pairs, (str, bytes)) or not hasattr(pairs, "__iter__"):
        raise TypeError(f"{name} must be {rule}, got {checks.brief(pairs)}")
    if isinstance(pairs, np.ndarray) and pairs.ndim != 1 and pairs.shape[1:] != (2,):
        raise ValueError(f"{name} must be {rule}, got {checks.brief(pairs)}")
    listed = pairs.tolist() if isinstance(pairs, np.ndarray) else list(pairs)
    for pair in listed:
        if isinstance(pair, (str, bytes)) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise ValueError(f"{name} must be {rule}, got the entry {checks.brief(pair)}")
    ends = indices_of(land, [end for pair in listed for end in pair], name)
    return ends[::2], ends[1::2]


def distances_between(land: Patches, i: Ints, j: Ints) -> Floats:
    """The distances to the patches at ``i`` from those at ``j``, corridors included."""
    d = land._geometry.between(i, j)
    if len(land._factors):
        a, b, effective = land._corridor_pairs
        at = places(a * len(land) + b, i.astype(np.int64) * len(land) + j)
        d = np.where(at >= 0, effective[at], d)
    return d


def need_coordinates(land: Patches, purpose: str) -> Coordinates:
    """The coordinates that the distances follow from, or an error that says what needs them."""
    if not isinstance(land._geometry, Coordinates):
        raise ValueError(f"{purpose} needs distances that follow from coordinates, but these were given")
    return land._geometry


def subset(land: P, keep: Ints) -> P:
    """The patches at these distinct positions."""
    if not len(keep):
        raise ValueError("a landscape must have at least one patch, and none would be left")
    changes: dict[str, Any] = {}
    if len(land._factors):
        ends = places(keep, land._corridors)
        kept = (ends >= 0).all(axis=1)
        changes.update(_corridors=np.sort(ends[kept], axis=1), _factors=land._factors[kept])
    return evolve(
        land,
        areas=land.areas[keep],
        quality=None if land.quality is None else land.quality[keep],
        _ids=land.ids[keep],
        _attributes={name: column[keep] for name, column in land._attributes.items()},
        _geometry=land._geometry.subset(keep),
        _map=None if land._map is None else land._map.subset(keep),
        **changes,
    )


def marked_as_candidates(land: Patches) -> Bools:
    """Where the attribute "existing" is 0, as for the nodes to add in Conefor's files."""
    marks = land._attributes.get("existing")
    return marks == 0 if marks is not None and marks.dtype.kind == "f" else np.zeros(len(land), dtype=bool)


def has_invented_ids(land: Patches) -> bool:
    """Whether a reader numbered the patches, so that their IDs must not be matched to real ones."""
    return land._numbered


def with_invented_ids(land: P) -> P:
    return evolve(land, _numbered=True)


def geometry_of(land: Patches) -> Geometry:
    """Where the distances come from. It knows nothing of corridors."""
    return land._geometry


def map_coordinates(land: Patches) -> Coordinates | None:
    """Where the patches lie, even if their distances were given."""
    return land._geometry if isinstance(land._geometry, Coordinates) else land._map


def per_patch(name: str, values: object, count: int) -> Floats:
    found = checks.array(name, values, ndim=(0, 1), above=0)
    if found.ndim and len(found) != count:
        raise ValueError(f"{name} must hold one value for each of {count:,} patches, got {len(found):,}")
    return found if found.ndim else checks.frozen(np.full(count, found))
