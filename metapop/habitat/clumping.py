"""Measuring how clumped patches are, and making them more or less so (Adler & Nuernberger 1994, Appendix).

The crowding index of a place is G = Σᵢ exp(−α·distance to patch i), and clumping is its variance over the
region. Opposite sides of the region are joined, so that its edges do not look empty.
"""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, exact, memory, seeds
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.result import Result, result
from metapop._kernels import search
from metapop.habitat import pairs
from metapop.habitat.geometry.distances import Coordinates
from metapop.habitat.kernels import Exponential
from metapop.habitat.patches import Patches, need_coordinates

_REACH, _STEPS = 10, 400  # on the grid, exp(−αd) is a table that ends at αd = 10
_BATCH = 4096  # patches placed between two checks for Ctrl-C
_ROUNDS = 24  # the most times that every patch is moved


class _Crowding:
    """G on a grid over a rectangle. Points are given as shares of its sides."""

    def __init__(self, sides: tuple[float, float], alpha: float, points: Floats) -> None:
        columns, rows = (max(2 * alpha * side, 48.0) for side in sides)
        memory.require(16 * columns * rows, f"the crowding index at alpha={alpha:g}", "lower alpha")
        self.values = np.zeros((int(rows), int(columns)))
        table = exact.exp(-np.arange(_REACH * _STEPS + 1) / _STEPS)
        steps = (_STEPS * alpha * sides[0] / int(columns), _STEPS * alpha * sides[1] / int(rows))
        self.arguments = (self.values, *steps, table)
        # Independent patches add their variances. One patch's depends a little on its place in a cell.
        places = (np.stack(np.divmod(np.arange(9), 3), axis=1) + 0.5) / 3
        self.random_variance = len(points) * sum(self._of_one(place, *steps, table) for place in places) / 9
        for span in pool.spans(len(points), _BATCH):
            search.accumulate(*self.arguments, points[span])
            pool.tick()

    def _of_one(self, place: Floats, step_x: float, step_y: float, table: Floats) -> float:
        rows, columns = self.values.shape
        window = np.zeros(
            (min(rows, 2 + int(2 * len(table) / step_y)), min(columns, 2 + int(2 * len(table) / step_x)))
        )
        search.accumulate(window, step_x, step_y, table, (place / window.shape[::-1])[None])
        return float((window * window).sum() / self.values.size - (window.sum() / self.values.size) ** 2)


def _default_alpha(count: int, sides: tuple[float, float]) -> float:
    """One over the mean distance to the nearest neighbour in a random pattern."""
    return 2 * math.sqrt(count / sides[0]) / math.sqrt(sides[1])


def rearranged(xy: Floats, size: float, clumping: float, seed: int) -> Floats:
    """Move patches in a square until the variance of G is 4^clumping times that of a random pattern.

    A random patch goes to the most (or least) crowded of m random places, so that the chance of a place
    rises (or falls) with its G. At first m = 2, which is linear in the rank of G, and m grows each round
    until the goal is met.
    """
    n = len(xy)
    clumping = checks.number("clumping", clumping, minimum=-100, maximum=100)
    if n == 1:
        return xy
    points = np.ascontiguousarray(xy / size)
    with pool.job(None, "clumping"):
        field = _Crowding((1.0, 1.0), _default_alpha(n, (1.0, 1.0)), points)
        variance = float(field.values.var())
        goal = field.random_variance * float(exact.power(4.0, clumping))
        sign, candidates, turn, stalled = math.copysign(1, goal - variance), 2, 0, 0
        for _ in range(_ROUNDS):
            before = variance
            for span in pool.spans(max(n, 32), min(_BATCH, 2**21 // candidates)):
                if sign * (goal - variance) <= 1e-3 * goal:
                    return points * size
                wanted, turn = (goal - variance) * field.values.size, turn + 1
                move = (seeds.child(seed, turn), span.stop - span.start, candidates, wanted)
                variance += search.relocate(*field.arguments, points, *move) / field.values.size
                pool.tick()
            variance = float(field.values.var())
            candidates = min(candidates + (candidates + 1) // 2, 4096)
            stalled = stalled + 1 if sign * (variance - before) < 0.01 * before and candidates > 100 else 0
            if stalled == 3:
                break
    reached = math.log(variance / field.random_variance, 4)
    if abs(reached - clumping) > 0.05:
        message = (
            f"clumping={clumping:g} is beyond the reach of {n:,} patches, which stopped at {reached:.2f}"
        )
        warnings.warn(message, stacklevel=3)
    return points * size


@result
class Clumping(Result):
    """How clumped a landscape's patches are.

    The measures that need a region are None when there is none, and ``reason`` says why.

    Attributes
    ----------
    value : float or None
        log₄(variance / random_variance): below 0 for regular patterns, about 0 for random ones and above 0
        for clumped ones. It is on the scale of ``Landscape.random(clumping=...)``.
    variance, random_variance : float or None
        The variance of the crowding index over the region, which is the paper's measure, and what is
        expected of as many patches placed independently.
    crowding : ndarray
        The crowding index at each patch, from the other patches, by the landscape's own distances.
    nearest_neighbour_ratio : float or None
        The mean distance to the nearest patch over ½·√(area/n), its value in a large random pattern.
    alpha : float
    extent : tuple or None
        The region, as (xmin, xmax, ymin, ymax).
    reason : str or None
    landscape : Landscape
    """

    value: float | None
    variance: float | None
    random_variance: float | None
    crowding: Floats
    nearest_neighbour_ratio: float | None
    alpha: float
    extent: tuple[float, ...] | None
    reason: str | None
    landscape: Patches

    def to_dict(self) -> dict[str, Any]:
        return {"id": self.landscape.ids, "crowding": self.crowding}


def _region(land: Patches, extent: ArrayLike | None) -> tuple[Floats, Floats] | str:
    """Coordinates, and the corners of the rectangle that holds them; or why there is none."""
    geometry, n = land._geometry, len(land)
    if extent is not None and (not isinstance(geometry, Coordinates) or land.torus):
        raise ValueError("extent does not apply to a torus, or to a landscape of given distances")
    if not isinstance(geometry, Coordinates):
        return "given distances say nothing of the places between patches"
    if land.torus:
        return geometry.points[:2].T, np.array([(0.0, 0.0), land.torus])
    xy = geometry.xy.copy()
    if land.geographic:  # longitudes run on from the given edge, or from the widest gap between them
        lon = np.sort(xy[:, 0] % 360)
        west = lon[(np.argmax(np.diff(lon, append=lon[0] + 360)) + 1) % n]
        west = west if extent is None else checks.array("extent", extent).flat[0]
        xy[:, 0] = west + (xy[:, 0] % 360 - west) % 360
    if extent is None:
        low, high = xy.min(axis=0), xy.max(axis=0)
        if (high - low <= 1e-9 * (high - low).max()).any():
            return "the patches enclose no area: pass extent="
        margin = (high - low) / (n - 1)  # n uniform values span (n − 1)/(n + 1) of their range, on average
        return xy, np.array([low - margin, high + margin])
    given = checks.array("extent", extent, minimum=-1e100, maximum=1e100)
    corners = given.reshape(2, 2).T if given.shape == (4,) else np.zeros((2, 2))
    if (corners[1] <= corners[0]).any() or (xy < corners[0]).any() or (xy > corners[1]).any():
        raise ValueError(
            f"extent must be (xmin, xmax, ymin, ymax) round every patch, got {checks.brief(extent)}"
        )
    return xy, corners


def _sides(land: Patches, corners: Floats) -> tuple[float, float]:
    width, height = (corners[1] - corners[0]).tolist()
    if not land.geographic:
        return width, height
    degree = math.radians(need_coordinates(land, "clumping").radius or 0.0)
    return width * degree * max(math.cos(math.radians(corners[:, 1].mean())), 1e-6), height * degree


def _at_patches(land: Patches, alpha: float) -> Floats:
    total, kernel = np.zeros(len(land)), Exponential(alpha=alpha)
    for i, _, distance in pairs.near_pairs(land, 25 / alpha):
        np.add.at(total, i, kernel._values(distance))
    return total


def clumping(
    land: Patches,
    *,
    alpha: float | None = None,
    extent: ArrayLike | None = None,
    progress: bool | None = None,
) -> Clumping:
    """How clumped the patches are: 0 at random, above 0 clumped, below 0 evenly spaced.

    It is measured by the variance of the crowding index G(x) = Σᵢ exp(−α·dᵢₓ) over the region (Adler &
    Nuernberger 1994, Appendix), on the scale of ``Landscape.random(clumping=)``.

    Parameters
    ----------
    alpha : float, optional
        Per unit of length. By default 2·√(n/area), one over the mean distance to the nearest
        neighbour in a random pattern; with no region, one over that distance in this landscape.
    extent : (xmin, xmax, ymin, ymax), optional
        The region, in the coordinates of ``xy``. By default the torus, or a rectangle round the patches.
        Degrees are mapped to a plane at the region's middle latitude.
    progress : bool, optional

    References
    ----------
    Adler, F. R. & Nuernberger, B. (1994). Persistence in patchy irregular landscapes.
    Theoretical Population Biology 45, 41–75.

    Examples
    --------
    >>> round(mp.Landscape.random(200, torus=True, clumping=1, rng=1).clumping().value, 1)
    1.0
    """
    region, n = _region(land, extent), len(land)
    alpha = None if alpha is None else checks.number("alpha", alpha, minimum=1e-100, maximum=1e100)
    found: dict[str, Any] = dict.fromkeys(
        ("value", "variance", "random_variance", "nearest_neighbour_ratio", "extent", "reason")
    )
    with pool.job(None, "clumping", progress):
        nearest = pairs.nearest_distances(land)
        spacing = float(nearest[nearest < np.inf].mean()) if (nearest < np.inf).any() else 0.0
        if isinstance(region, str) or n == 1:
            found["reason"] = region if n > 1 else "one patch has no pattern"
            alpha = alpha or 1 / (spacing or 1.0)
        else:
            xy, corners = region
            sides = _sides(land, corners)
            alpha = alpha or _default_alpha(n, sides)
            if alpha * max(sides) < 0.01:
                raise ValueError(
                    f"alpha must be at least {0.01 / max(sides):g} in this region, got {alpha!r}"
                )
            field = _Crowding(
                sides, alpha, np.ascontiguousarray((xy - corners[0]) / (corners[1] - corners[0]))
            )
            variance = float(field.values.var())
            found.update(
                value=math.log(variance / field.random_variance, 4),
                variance=variance,
                random_variance=field.random_variance,
                nearest_neighbour_ratio=spacing * _default_alpha(n, sides),
                extent=tuple(corners.T.ravel().tolist()),
            )
        return Clumping(crowding=_at_patches(land, alpha), alpha=alpha, landscape=land, **found)
