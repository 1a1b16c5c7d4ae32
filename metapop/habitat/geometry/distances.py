"""The distances between patches: from coordinates, or given as a dense or sparse matrix.

Everywhere, entry (i, j) is the distance to patch i from patch j, and infinity means unreachable.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from metapop._core import checks, memory
from metapop._core.checks import Floats, Ints
from metapop._core.value import Value, cached, evolve, rebuild
from metapop._kernels import proximity
from metapop.habitat.geometry.leaf_tree import LeafTree

if TYPE_CHECKING:
    from scipy.sparse import coo_array
    from scipy.spatial import KDTree

EARTH_RADIUS_KM = 6371.0088
PLANE, TORUS, SPHERE = range(3)


def _sin_cos(degrees: Floats) -> tuple[Floats, Floats]:
    """By Taylor series within 45° of an axis, for the same bits on every machine."""
    quarter = np.rint(degrees / 90)
    x = (degrees - 90 * quarter) * (math.pi / 180)
    square, sin, cos = x * x, np.ones_like(x), np.ones_like(x)
    for k in range(18, 0, -2):
        sin = 1 - sin * square / (k * (k + 1))
        cos = 1 - cos * square / (k * (k - 1))
    sin, turn = sin * x, quarter.astype(np.int64) % 4
    return np.choose(turn, [sin, cos, -sin, -cos]), np.choose(turn, [cos, -sin, -cos, sin])


class Coordinates(Value):
    """Points on a plane, on a torus of these sides, or in degrees on a sphere of this radius."""

    _fields = ("xy", "torus", "radius")
    xy: Floats
    torus: tuple[float, float] | None
    radius: float | None
    symmetric = True

    def __len__(self) -> int:
        return len(self.xy)

    @property
    def metric(self) -> tuple[int, float, float]:
        if self.radius is not None:
            return (SPHERE, self.radius, 0.0)
        return (PLANE, 0.0, 0.0) if self.torus is None else (TORUS, *self.torus)

    def embed(self, xy: Floats) -> Floats:
        """Coordinates as the compiled loops take them, of shape (3, count)."""
        points = np.zeros((3, len(xy)))
        if self.radius is not None:
            (sin_lon, cos_lon), (sin_lat, cos_lat) = _sin_cos(xy[:, 0]), _sin_cos(xy[:, 1])
            points[:] = cos_lat * cos_lon, cos_lat * sin_lon, sin_lat
        elif self.torus is not None:
            wrapped = xy % self.torus
            points[:2] = np.where(wrapped < self.torus, wrapped, 0.0).T
        else:
            points[:2] = xy.T
        return points

    @cached
    def points(self) -> Floats:
        return self.embed(self.xy)

    @cached
    def span(self) -> float:
        """At least the longest straight line between two embedded points."""
        return math.hypot(*np.ptp(self.points, axis=1))

    def along_surface(self, straight: Floats) -> Floats:
        """Straight lines between embedded points as distances. For searches: the last bit may vary."""
        return straight if self.radius is None else 2 * self.radius * np.arcsin(np.minimum(straight / 2, 1))

    def straight(self, distance: float | Floats) -> Floats:
        """At least the straight line between embedded points that are this far apart."""
        if self.radius is not None:
            distance = 2 * np.sin(np.minimum(distance / self.radius, math.pi) / 2)
        return np.asarray(distance) * (1 + 1e-12) + 1e-14 * self.span + (1e-15 if self.radius else 0.0)

    @cached
    def search_tree(self) -> KDTree:
        return self.tree_of(self.points[: 3 if self.radius else 2].T)

    def tree_of(self, points: Floats) -> KDTree:
        from scipy.spatial import KDTree

        box: Any = self.torus
        return KDTree(points, boxsize=box, balanced_tree=False)

    def leaf_tree(self, workers: int | None) -> LeafTree:
        if "_leaf_tree" not in self.__dict__:
            self._assign(_leaf_tree=LeafTree(self.points, workers))
        return self.__dict__["_leaf_tree"]

    def from_points(self, points: Floats) -> Floats:
        """The distances between some embedded points, as rows, and every patch."""
        out = np.empty((points.shape[1], len(self)))
        proximity.table(self.metric, np.ascontiguousarray(points), self.points, out)
        return out

    def rows(self, which: slice | Ints) -> Floats:
        return self.from_points(self.points[:, which])

    def between(self, i: Ints, j: Ints) -> Floats:
        out = np.empty(len(i))
        i, j = (np.ascontiguousarray(ends, dtype=np.int64) for ends in (i, j))
        proximity.pairs(self.metric, self.points, i, j, out)
        return out

    def subset(self, keep: Ints) -> Self:
        part = evolve(self, xy=self.xy[keep])
        part._assign(points=self.points.take(keep, axis=1))
        return part

    def scaled(self, factor: float) -> Self:
        if self.radius is not None:
            return evolve(self, radius=self.radius * factor)
        torus = self.torus and (self.torus[0] * factor, self.torus[1] * factor)
        return evolve(self, xy=self.xy * factor, torus=torus)

    def _verify(self) -> None:
        checked_xy("xy", self.xy, self.radius is not None)
        if self.xy.dtype != np.float64 or checked_torus(self.torus) != self.torus:
            raise ValueError("the coordinates of a landscape do not fit together")
        if self.radius is not None:
            checks.number("radius", self.radius, above=0)


class DenseDistances(Value):
    """A full matrix of distances."""

    _fields = ("matrix",)
    matrix: Floats

    def __len__(self) -> int:
        return len(self.matrix)

    @cached
    def symmetric(self) -> bool:
        return bool(np.array_equal(self.matrix, self.matrix.T))

    def rows(self, which: slice | Ints) -> Floats:
        return self.matrix[which].copy()

    def between(self, i: Ints, j: Ints) -> Floats:
        return self.matrix[i, j]

    def subset(self, keep: Ints) -> Self:
        return evolve(self, matrix=self.matrix[np.ix_(keep, keep)])

    def scaled(self, factor: float) -> Self:
        return evolve(self, matrix=self.matrix * factor)

    def _verify(self) -> None:
        matrix = self.matrix
        if matrix.shape != (len(self),) * 2 or matrix.dtype != np.float64 or not (matrix >= 0).all():
            raise ValueError("a matrix of distances must be square, with nothing negative")


class SparseDistances(Value):
    """The finite distances between different patches, under the sorted keys i·count + j."""

    _fields = ("count", "keys", "values")
    count: int
    keys: Ints
    values: Floats

    @classmethod
    def from_pairs(cls, count: int, i: Ints, j: Ints, values: Floats) -> Self:
        keys = i.astype(np.int64) * count + j
        order = np.argsort(keys, kind="stable")
        return rebuild(cls, {"count": count, "keys": keys[order], "values": values[order]})

    def __len__(self) -> int:
        return self.count

    @cached
    def ends(self) -> tuple[Ints, Ints]:
        return np.divmod(self.keys, self.count)

    @cached
    def starts(self) -> Ints:
        return np.searchsorted(self.keys, np.arange(self.count + 1, dtype=np.int64) * self.count)

    @cached
    def symmetric(self) -> bool:
        return bool(np.array_equal(self.between(*self.ends[::-1]), self.values))

    def _entries(self, rows: Ints) -> tuple[Ints, Ints]:
        """For every entry of these rows: its row's place among them, and its own place."""
        counts = self.starts[rows + 1] - self.starts[rows]
        row = np.repeat(np.arange(len(rows)), counts)
        return row, np.arange(len(row)) + (self.starts[rows + 1] - np.cumsum(counts))[row]

    def rows(self, which: slice | Ints) -> Floats:
        rows = np.arange(*which.indices(self.count)) if isinstance(which, slice) else which
        out = np.full((len(rows), self.count), np.inf)
        row, entry = self._entries(rows)
        out[row, self.ends[1][entry]] = self.values[entry]
        out[np.arange(len(rows)), rows] = 0.0
        return out

    def between(self, i: Ints, j: Ints) -> Floats:
        out = np.where(i == j, 0.0, np.inf)
        if len(self.keys):
            wanted = i.astype(np.int64) * self.count + j
            at = np.minimum(np.searchsorted(self.keys, wanted), len(self.keys) - 1)
            out = np.where(self.keys[at] == wanted, self.values[at], out)
        return out

    def subset(self, keep: Ints) -> Self:
        row, entry = self._entries(keep)
        column = places(keep, self.ends[1][entry])
        inside = column >= 0
        return self.from_pairs(len(keep), row[inside], column[inside], self.values[entry[inside]])

    def scaled(self, factor: float) -> Self:
        return evolve(self, values=self.values * factor)

    def _verify(self) -> None:
        keys, values = self.keys, self.values
        if not (
            (keys.dtype, values.dtype, keys.ndim, keys.shape) == (np.int64, np.float64, 1, values.shape)
            and (np.diff(keys, prepend=-1, append=self.count**2) > 0).all()
            and (values >= 0).all()
        ):
            raise ValueError("the arrays of a sparse matrix of distances do not fit together")


Given = DenseDistances | SparseDistances
Geometry = Coordinates | Given


def places(keep: Ints, wanted: Ints) -> Ints:
    """Where each wanted index stands in ``keep``, or −1."""
    order = np.argsort(keep, kind="stable")
    at = order[np.minimum(np.searchsorted(keep, wanted, sorter=order), len(keep) - 1)]
    return np.where(keep[at] == wanted, at, -1)


def checked_xy(name: str, xy: object, geographic: bool) -> Floats:
    points = checks.array(name, xy, minimum=-1e100, maximum=1e100)
    if points.size == 0:
        return points.reshape(0, 2)
    if points.ndim != 2 or points.shape[1] != 2:
        raise ValueError(f"{name} must have one row of two coordinates a patch, got shape {points.shape}")
    if geographic:
        checks.array("lon", points[:, 0], minimum=-360, maximum=360)
        checks.array("lat", points[:, 1], minimum=-90, maximum=90)
    return points


def checked_torus(torus: object, name: str = "torus") -> tuple[float, float] | None:
    if torus is None or torus is False:
        return None
    if isinstance(torus, (bool, np.bool_)) or checks.array(name, torus).shape not in ((), (2,)):
        raise TypeError(f"{name} must be a side, or a width and a height, got {checks.brief(torus)}")
    width, height = np.broadcast_to(checks.array(name, torus, above=0, maximum=1e100), 2).tolist()
    return width, height


def _sparse(entries: coo_array) -> SparseDistances:
    values = checks.array("distances.data", entries.data, minimum=0, finite=False)
    _check_diagonal(values[entries.row == entries.col])
    kept = (entries.row != entries.col) & (values < np.inf)
    found = SparseDistances.from_pairs(entries.shape[0], entries.row[kept], entries.col[kept], values[kept])
    if (twice := np.flatnonzero(np.diff(found.keys) == 0)).size:
        i, j = divmod(int(found.keys[twice[0]]), found.count)
        raise ValueError(f"distances must hold each pair once, got [{i}, {j}] twice")
    return found


def _check_diagonal(diagonal: Floats) -> None:
    if (wrong := diagonal[(diagonal != 0) & (diagonal < np.inf)]).size:
        raise ValueError(f"distances must be 0 from a patch to itself, got {wrong[0]:g} on the diagonal")


def given_distances(distances: object, rows: str | None) -> Given:
    """A user's matrix, checked and turned so that rows are destinations."""
    if rows is not None:
        checks.choice("rows", rows, ("destination", "source"))
    sparse = hasattr(distances, "tocoo")
    given: Any = (
        distances if sparse else checks.array("distances", distances, ndim=2, minimum=0, finite=False)
    )
    if len(given.shape) != 2 or given.shape[0] != given.shape[1]:
        raise ValueError(f"distances must be a square matrix, got shape {given.shape}")
    given = given.T if rows == "source" else given
    found: Given
    if sparse:
        memory.require(16 * given.shape[0], "distances", "pass fewer patches")
        found = _sparse(given.tocoo())
    else:
        _check_diagonal(given.diagonal())
        matrix = np.array(given, order="C")
        np.fill_diagonal(matrix, 0.0)
        found = rebuild(DenseDistances, {"matrix": matrix})
    return found if found.symmetric else _symmetrized(found, rows)


def _symmetrized(found: Given, rows: str | None) -> Given:
    """Treat differences of rounding as none. True asymmetry needs an orientation."""
    if isinstance(found, SparseDistances):
        field, there, back = "values", found.values, found.between(*found.ends[::-1])
    else:
        field, there, back = "matrix", found.matrix, found.matrix.T
    shorter = np.minimum(there, back)
    differs = np.maximum(there, back) > shorter * (1 + 1e-12)
    if not differs.any():
        return evolve(found, **{field: shorter})
    if rows is None:
        at = int(np.argmax(differs))
        i, j = divmod(int(found.keys[at]) if isinstance(found, SparseDistances) else at, len(found))
        raise ValueError(
            f"distances is not symmetric ([{i}, {j}] is {there.flat[at]:.15g} and [{j}, {i}] is "
            f"{back.flat[at]:.15g}): say which way it reads with rows='destination' or rows='source'"
        )
    return found


def known_symmetric(distances: Given) -> Given:
    """Vouch that these distances are the same both ways, which spares a pass over all of them."""
    distances._assign(symmetric=True)
    return distances
