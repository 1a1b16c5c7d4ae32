"""Habitat patches: where they are and how large."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, exact, memory, seeds
from metapop._core.aliases import PatchId, PatchIds, Rows, Seed, SparseMatrix
from metapop._core.checks import Ints
from metapop._core.value import evolve, rebuild
from metapop._core.wording import counted
from metapop.habitat import edits, labels, pairs, units
from metapop.habitat.capacity.loss import after_loss
from metapop.habitat.capacity.result import capacity
from metapop.habitat.clumping import clumping, rearranged
from metapop.habitat.connectivity.result import connectivity
from metapop.habitat.geometry.distances import (
    EARTH_RADIUS_KM,
    Coordinates,
    Geometry,
    checked_torus,
    checked_xy,
    given_distances,
)
from metapop.habitat.patches import Patches, indices_of, per_patch


class Landscape(Patches):
    """Habitat patches, with their areas and the distances between them.

    A landscape never changes: its methods return new ones.

    Parameters
    ----------
    xy : array_like of shape (n, 2)
        Planar coordinates. For degrees use `from_lonlat`.
    areas : array_like or float
        Above 0: one a patch, or one for all.
    ids : sequence of str or of int, optional
        Distinct names, 0…n−1 by default.
    quality : array_like or float, optional
        Above 0. It multiplies the area in every model.
    torus : float or (float, float), optional
        The side, or the width and height, at which distances wrap round.
    length_unit, area_unit : str, optional
        Such as ``"km"`` and ``"ha"``. They label results and allow `to_units`; nothing is converted.
    notes : sequence of str, optional
        Sentences about where the data came from, which reports repeat.

    Attributes
    ----------
    areas, quality, length_unit, area_unit, notes
        As given.
    seed : int or None
        The seed of a landscape made by `random`.

    Examples
    --------
    >>> mp.Landscape([[0, 0], [3, 4]], [2, 3], length_unit="km", area_unit="ha")
    Landscape(2 patches on a plane, total area 5 ha, lengths in km)
    """

    select = edits.select
    without = edits.without
    with_patch = edits.with_patch
    with_areas = edits.with_areas
    with_quality = edits.with_quality
    with_attributes = edits.with_attributes
    with_corridor = edits.with_corridor
    to_units = edits.to_units
    distances = pairs.distances
    networks = pairs.networks
    capacity = capacity
    connectivity = connectivity
    after_loss = after_loss
    clumping = clumping

    def __init__(
        self,
        xy: ArrayLike,
        areas: ArrayLike,
        *,
        ids: Iterable[PatchId] | None = None,
        quality: ArrayLike | None = None,
        torus: ArrayLike | None = None,
        length_unit: str | None = None,
        area_unit: str | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        self._fill(_planar(xy, torus), None, areas, ids, quality, length_unit, area_unit, notes)

    def _fill(
        self,
        geometry: Geometry,
        drawn: Coordinates | None,
        areas: ArrayLike,
        ids: Iterable[PatchId] | None,
        quality: ArrayLike | None,
        length_unit: str | None,
        area_unit: str | None,
        notes: Iterable[str],
    ) -> Self:
        if not (n := len(geometry)):
            raise ValueError("a landscape must have at least one patch, got none")
        if drawn is not None and len(drawn) != n:
            raise ValueError(f"the coordinates must be those of {n:,} patches, got {len(drawn):,}")
        self._assign(
            areas=per_patch("areas", areas, n),
            quality=None if quality is None else per_patch("quality", quality, n),
            length_unit=units.length_unit(length_unit),
            area_unit=units.area_unit(area_unit),
            notes=tuple(checks.instance("each note", note, str) for note in labels.listed(notes, "notes")),
            seed=None,
            _ids=None if ids is None else labels.checked_ids(ids, n),
            _geometry=geometry,
            _map=drawn,
            _corridors=np.empty((0, 2), dtype=np.int64),
            _factors=np.empty(0),
            _attributes={},
            _numbered=False,
        )
        return self

    @classmethod
    def from_lonlat(
        cls,
        lon: ArrayLike,
        lat: ArrayLike,
        areas: ArrayLike,
        *,
        ids: Iterable[PatchId] | None = None,
        quality: ArrayLike | None = None,
        area_unit: str | None = None,
        notes: Iterable[str] = (),
    ) -> Self:
        """Patches at degrees east and north.

        Distances are great circles in km, on a sphere of radius 6,371.0088 km. The other arguments are
        those of `Landscape`.

        Examples
        --------
        >>> round(float(mp.Landscape.from_lonlat([20, 20], [60, 61], 1.0).distances()[0, 1]), 1)
        111.2
        """
        geometry = _spherical(lon, lat)
        return object.__new__(cls)._fill(geometry, None, areas, ids, quality, "km", area_unit, notes)

    @classmethod
    def from_distances(
        cls,
        distances: ArrayLike | SparseMatrix,
        areas: ArrayLike,
        *,
        rows: Rows | None = None,
        ids: Iterable[PatchId] | None = None,
        quality: ArrayLike | None = None,
        xy: ArrayLike | None = None,
        lon: ArrayLike | None = None,
        lat: ArrayLike | None = None,
        length_unit: str | None = None,
        area_unit: str | None = None,
        notes: Iterable[str] = (),
    ) -> Self:
        """Patches with given distances, such as edge-to-edge or least-cost ones.

        Parameters
        ----------
        distances : array_like or SciPy sparse matrix of shape (n, n)
            Infinity means unreachable. In a sparse matrix so does an absent entry, and a stored 0 means
            that two patches touch.
        rows : {"destination", "source"}, optional
            What a row stands for. An asymmetric matrix needs it.
        xy, lon, lat : array_like, optional
            Planar coordinates, or degrees, used only for maps.
        areas, ids, quality, length_unit, area_unit, notes
            As for `Landscape`.

        Examples
        --------
        >>> downstream = mp.Landscape.from_distances([[0, 2], [np.inf, 0]], [1, 1], rows="source")
        >>> downstream.distances().tolist()
        [[0.0, inf], [2.0, 0.0]]
        """
        if (lon is None) != (lat is None) or (xy is not None and lon is not None):
            raise TypeError("for maps, give either xy, or both lon and lat")
        drawn = None if xy is None else _planar(xy, None)
        if lon is not None and lat is not None:
            drawn = _spherical(lon, lat)
        geometry = given_distances(distances, rows)
        return object.__new__(cls)._fill(geometry, drawn, areas, ids, quality, length_unit, area_unit, notes)

    @classmethod
    def random(
        cls,
        n: int,
        *,
        size: float = 5.0,
        torus: bool = False,
        clumping: float = 0.0,
        area_sd: float = 0.7,
        rng: Seed = None,
    ) -> Self:
        """``n`` patches at random in a square, with log-normal areas of median 1.

        Parameters
        ----------
        size : float
            The side of the square.
        torus : bool
            Whether distances wrap round its edges.
        clumping : float
            0 scatters patches independently; above 0 gathers them, and below 0 spaces them evenly.
        area_sd : float
            The standard deviation of the logarithm of area.
        rng : optional
            A seed or generator. The landscape's ``seed`` repeats it.

        Examples
        --------
        >>> len(mp.Landscape.random(50, size=10, rng=1))
        50
        """
        n = checks.integer("n", n, minimum=1)
        memory.require(100 * n, f"a landscape of {n:,} patches", "lower n")
        size = checks.number("size", size, above=0, maximum=1e100)
        area_sd = checks.number("area_sd", area_sd, minimum=0, maximum=30)
        torus, seed = checks.flag("torus", torus), seeds.resolve(rng)
        keys = seeds.keys(seed, np.arange(n))
        xy = size * np.stack([exact.uniform(keys, 101), exact.uniform(keys, 102)], axis=1)
        if clumping := checks.number("clumping", clumping):
            xy = rearranged(xy, size, clumping, seed)
        land = cls(xy, exact.exp(area_sd * exact.normal(keys, 103)), torus=size if torus else None)
        return evolve(land, seed=seed)

    def index(self, ids: PatchIds) -> int | Ints:
        """The position of one patch in every per-patch array, or an array of the positions of several."""
        found = indices_of(self, ids)
        return int(found[0]) if isinstance(ids, (str, int, np.generic)) else found

    def to_dict(self) -> dict[str, Any]:
        """The patches as columns that ``pandas.DataFrame`` accepts."""
        columns = {"id": self.ids}
        if self.xy is not None:
            columns.update(zip(("lon", "lat") if self.geographic else ("x", "y"), self.xy.T, strict=True))
        return columns | {"area": self.areas} | ({} if self.quality is None else {"quality": self.quality})

    def __repr__(self) -> str:
        where = "on a torus" if self.torus else "on the globe" if self.geographic else "on a plane"
        where = where if isinstance(self._geometry, Coordinates) else "at given distances"
        parts = [f"{counted(len(self), 'patch')} {where}"]
        parts.append(f"total area {self.areas.sum():.6g} {self.area_unit or ''}".rstrip())
        if self.length_unit:
            parts.append(f"lengths in {self.length_unit}")
        if len(self._factors):
            parts.append(counted(len(self._factors), "corridor"))
        return f"Landscape({', '.join(parts)})"


def _planar(xy: ArrayLike, torus: ArrayLike | None) -> Coordinates:
    points = checked_xy("xy", xy, False)
    return rebuild(Coordinates, {"xy": points, "torus": checked_torus(torus), "radius": None})


def _spherical(lon: ArrayLike, lat: ArrayLike) -> Coordinates:
    lon, lat = checks.array("lon", lon, ndim=1), checks.array("lat", lat, ndim=1)
    if len(lon) != len(lat):
        raise ValueError(f"lon and lat must have the same length, got {len(lon):,} and {len(lat):,}")
    xy = checked_xy("lon and lat", np.stack([lon, lat], axis=1), True)
    return rebuild(Coordinates, {"xy": xy, "torus": None, "radius": EARTH_RADIUS_KM})
