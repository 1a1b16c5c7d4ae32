"""Capacity within a radius of each patch (Hanski & Ovaskainen 2000, Fig. 2)."""

from __future__ import annotations

import bisect
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, memory
from metapop._core.aliases import PatchIds
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool
from metapop._core.result import Result, result
from metapop._linalg.eigen import Eigenpair
from metapop.habitat.capacity.landscape_matrix import landscape_matrix
from metapop.habitat.capacity.solution import Solution, chosen
from metapop.habitat.capacity.solve import solve
from metapop.habitat.geometry.distances import Coordinates
from metapop.habitat.patches import Patches, distances_between, subset

_SEARCHED = 20_000  # above this many patches, a search tree finds neighbours sooner than a full scan
_FACTORED = 1_500  # up to this many patches, one Cholesky factorisation tests every radius at once
_RUN = 16  # patches in one task: each search starts from the size of the previous patch's circle


@result
class LocalCapacity(Result):
    """The capacity of the circle round each patch, and that patch's value in it.

    Attributes
    ----------
    ids : ndarray
        The patches at the centres.
    radius : float or ndarray
        In the landscape's unit of length.
    capacities, patch_values, counts : ndarray
        Of shape (patch,), or (patch, radius) for several radii: λ within the circle, the central patch's
        first-order value there, and the number of patches there.
    capacity : Capacity
        Of the whole landscape.
    """

    ids: np.ndarray
    radius: float | Floats
    capacities: Floats
    patch_values: Floats
    counts: Ints
    capacity: Solution

    @property
    def value(self) -> Floats:
        """``capacities``."""
        return self.capacities

    def to_dict(self) -> dict[str, Any]:
        """One row for each patch and radius."""
        return {
            "id": np.repeat(self.ids, np.size(self.radius)),
            "radius": np.tile(self.radius, len(self.ids)),
            "patches": self.counts.ravel(),
            "capacity": self.capacities.ravel(),
            "value": self.patch_values.ravel(),
        }


@result
class SupportingRadius(Result):
    """The smallest circle round each patch whose capacity exceeds the threshold.

    Attributes
    ----------
    ids : ndarray
        The patches at the centres.
    radii : ndarray
        In the landscape's unit of length; infinite where no circle is enough.
    supported : ndarray of bool
        Where some circle is.
    threshold : float
    capacity : Capacity
        Of the whole landscape.
    """

    ids: np.ndarray
    radii: Floats
    supported: Bools
    threshold: float
    capacity: Solution

    @property
    def value(self) -> Floats:
        """``radii``."""
        return self.radii

    def to_dict(self) -> dict[str, Any]:
        """One row a patch."""
        return {"id": self.ids, "radius": self.radii, "supported": self.supported}


def _within(land: Patches, centre: int, radius: float) -> tuple[Ints, Floats]:
    """The centre, then the patches within a radius of it from the nearest on; and their distances to it."""
    geometry = land._geometry
    if isinstance(geometry, Coordinates) and len(land) > _SEARCHED and radius < np.inf:
        tree, (i, j, _) = geometry.search_tree, land._corridor_pairs
        near = np.union1d(tree.query_ball_point(tree.data[centre], geometry.straight(radius)), j[i == centre])
    else:
        near = np.arange(len(land))
    distances = distances_between(land, np.full(len(near), centre), near)
    inside = (distances <= radius) & (distances < np.inf)
    near, distances = near[inside], distances[inside]
    order = np.lexsort((near != centre, distances))
    return near[order], distances[order]


def _solved(cap: Solution, members: Ints) -> Eigenpair:
    part, weights = subset(cap.landscape, members), cap._weights.values[members]
    found = solve(landscape_matrix(part, cap.kernel, weights, cap.self_colonization, workers=1), cap.tol)
    return found.times(cap._weights.factor)


def local(
    cap: Solution,
    radius: ArrayLike,
    ids: PatchIds | None = None,
    *,
    workers: int | None = None,
    progress: bool | None = None,
) -> LocalCapacity:
    """The capacity within a radius of each patch, and the patch's value there.

    A patch of no weight in the whole landscape can matter most in its own neighbourhood (Hanski & Ovaskainen
    2000, Fig. 2). Corridors count, and asymmetric distances are those towards the central patch.

    Parameters
    ----------
    radius : float or array_like
        One radius or several, in the landscape's unit of length.
    ids : optional
        The central patches; by default all.

    Examples
    --------
    >>> land = mp.Landscape([[0, 0], [1, 0], [5, 0]], [2, 3, 4], ids=["a", "b", "c"])
    >>> land.capacity(mp.Exponential(half_distance=1)).local(2.0).capacities.round(6).tolist()
    [3.0, 3.0, 0.0]
    """
    centres = chosen(cap, ids)
    radius = checks.number_or_array("radius", radius, minimum=0, finite=False)
    radii, shape = np.atleast_1d(radius), (len(centres), *np.shape(radius))
    memory.require(50 * len(centres) * len(radii), "the table of local capacities", "pass fewer ids or radii")
    table = np.empty((3, len(centres), len(radii)))

    def fill(row: int) -> None:
        members, distances = _within(cap.landscape, centres[row], radii.max())
        counts = np.searchsorted(distances, radii, side="right")
        for count in np.unique(counts):
            if count == len(cap.landscape):
                value, own = cap.value, cap.patch_values[centres[row]]
            else:
                found = _solved(cap, members[:count])
                value, own = found.value, found.value * found.left[0] * found.right[0]
            table[:, row, counts == count] = [[value], [own], [count]]

    pool.run(fill, range(len(centres)), workers=workers, progress=progress, label="local capacity")
    capacities, values, counts = table.reshape(3, *shape)
    return LocalCapacity(
        ids=cap.ids[centres],
        radius=radius,
        capacities=capacities,
        patch_values=values,
        counts=counts.astype(np.int64),
        capacity=cap,
    )


def _fewest(cap: Solution, members: Ints, too_few: int, threshold: float) -> int:
    """How many of the first members it takes for λ to exceed the threshold; 0 if all are not enough."""
    if cap.landscape._geometry.symmetric and len(members) <= _FACTORED and threshold > 0:
        from scipy.linalg.lapack import dpotrf

        # λ < δ in a leading block just when δ·I − S is positive definite there, and Cholesky's
        # factorisation names the first block in which it is not.
        block = -cap._block(members)
        block.flat[:: len(members) + 1] += threshold * (1 + 1e-14)
        return int(dpotrf(block.T, lower=True, clean=False, overwrite_a=True)[1])
    if _solved(cap, members).value <= threshold:
        return 0
    counts = range(len(members))  # λ never falls as patches are added
    return bisect.bisect(counts, threshold, too_few + 1, key=lambda n: _solved(cap, members[:n]).value)


def supporting_radius(
    cap: Solution,
    threshold: float,
    ids: PatchIds | None = None,
    *,
    workers: int | None = None,
    progress: bool | None = None,
) -> SupportingRadius:
    """The smallest radius round each patch within which the capacity exceeds ``threshold``.

    These are the circles of Hanski & Ovaskainen (2000, Fig. 1b), found exactly.

    Examples
    --------
    >>> land = mp.Landscape([[0, 0], [1, 0], [5, 0]], [2, 3, 4], ids=["a", "b", "c"])
    >>> land.capacity(mp.Exponential(half_distance=1)).supporting_radius(2.0).radii.tolist()
    [1.0, 1.0, 5.0]
    """
    centres = chosen(cap, ids)
    threshold, land = checks.number("threshold", threshold, minimum=0), cap.landscape
    radii = np.full(len(centres), np.inf)

    def search(rows: slice) -> None:
        size = 32
        for row in range(rows.start, rows.stop):
            too_few, reach = 0, 0.0
            members, distances = _within(land, centres[row], reach)
            while True:
                while len(members) < size and reach < np.inf:
                    reach = _wider(land, reach)
                    members, distances = _within(land, centres[row], reach)
                if count := _fewest(cap, members[:size], too_few, threshold):
                    radii[row], size = distances[count - 1], count + count // 8 + 8
                    break
                if reach == np.inf and size >= len(members):
                    break
                too_few, size = size, size + size // 2
                pool.tick()
            pool.tick(1)

    runs = pool.spans(len(centres), _RUN) if cap.value > threshold else []
    pool.run(search, runs, workers=workers, progress=progress, total=len(centres), label="supporting radius")
    return SupportingRadius(
        ids=cap.ids[centres], radii=radii, supported=radii < np.inf, threshold=threshold, capacity=cap
    )


def _wider(land: Patches, reach: float) -> float:
    """The next radius within which to look for neighbours."""
    geometry = land._geometry
    if not isinstance(geometry, Coordinates) or len(land) <= _SEARCHED:
        return np.inf
    span = float(geometry.along_surface(np.array(geometry.span)))
    return np.inf if reach >= span else max(2 * reach, span / len(land) ** 0.5)
