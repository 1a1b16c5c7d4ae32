"""Regional stochasticity: a Gaussian field over the patches, with correlation exp(−d/scale).

Patches are drawn one after another in a fixed, shuffled order, each from its regression on the nearest
patches drawn before it. With all earlier patches in the regression this is exact. With the nearest few
it costs time and memory in proportion to the number of patches, where a Cholesky factor would cost its
square.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metapop._core import checks, exact, memory, seeds
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._kernels import occupancy as compiled
from metapop.habitat.geometry.distances import Coordinates, Geometry
from metapop.habitat.landscape import Landscape
from metapop.habitat.pairs import row_spans
from metapop.habitat.patches import geometry_of, map_coordinates

_EXACT = 128  # up to this many patches, every earlier patch is in the regression
_NEAREST = 40
_ALL_PAIRS = 6_000


class Field(NamedTuple):
    """Patch ``order[k]`` is Σ ``slopes[k]`` · field[``parents[k]``] + ``spread[k]`` · N(0, 1)."""

    order: NDArray[np.int32]
    parents: NDArray[np.int32]
    slopes: Floats
    spread: Floats


def shared_field(n: int) -> Field:
    """One draw for the whole landscape."""
    return Field(np.arange(n, dtype=np.int32), np.zeros((n, 1), np.int32), np.ones((n, 1)), np.eye(1, n)[0])


def checked_regional(sd: float, scale: float | None) -> tuple[float, float | None]:
    """The arguments ``regional_sd`` and ``regional_scale``."""
    sd = checks.number("regional_sd", sd, minimum=0, maximum=10)
    if scale is not None:
        return sd, checks.number("regional_scale", scale, above=0, finite=False)
    if sd > 0:
        raise ValueError(
            "regional_sd needs regional_scale, the distance over which the correlation of good and bad "
            "years falls by a factor e; regional_scale=inf gives the whole landscape the same year"
        )
    return sd, None


def regional_field(land: Landscape, scale: float, names: np.ndarray | None = None) -> Field:
    """Weather ignores corridors and least-cost paths, so coordinates are used wherever there are some.

    The patches' order follows from their ``names``, which are whole numbers: by default their positions.
    """
    n = len(land)
    if scale == np.inf or n == 1:
        return shared_field(n)
    geometry = map_coordinates(land) or geometry_of(land)
    count = n - 1 if n <= _EXACT else _NEAREST
    memory.require(24 * n * count, f"regional stochasticity over {n:,} patches", "use regional_scale=inf")
    order = np.argsort(seeds.keys(0, np.arange(n) if names is None else names), kind="stable")
    parents = _nearest_earlier(geometry, order, count)
    slopes, variance = np.empty((n, count)), np.empty(n)
    for span in row_spans(n, (count + 1) ** 2):
        members = np.column_stack([parents[span], order[span]])
        i, j = (ends.ravel() for ends in np.broadcast_arrays(members[:, :, None], members[:, None, :]))
        apart = geometry.between(i, j)
        if not geometry.symmetric:
            apart = (apart + geometry.between(j, i)) / 2
        covariance = exact.exp(np.where(i == j, 0.0, np.minimum(apart, 800 * scale)) / -scale)
        compiled.regress(
            covariance.reshape(-1, count + 1, count + 1), span.start, slopes[span], variance[span]
        )
        pool.tick()
    if not variance.min() > -1e-8:
        raise ValueError(
            f"exp(−d/{scale:g}) is not a valid correlation on this landscape's distances, as can happen on a "
            "torus or when they are not straight lines: use a shorter regional_scale, or regional_scale=inf"
        )
    return Field(order.astype(np.int32), parents.astype(np.int32), slopes, np.sqrt(np.maximum(variance, 0.0)))


def _nearest_earlier(geometry: Geometry, order: Ints, count: int) -> Ints:
    """For the k-th patch, the nearest among the k before it. Only the first k entries matter."""
    n = len(order)
    found = np.tile(np.arange(count), (n, 1))
    scanned = min(n, _ALL_PAIRS) if isinstance(geometry, Coordinates) else n
    first = geometry.subset(order[:scanned])
    for span in row_spans(scanned - count - 1, scanned):
        rows = np.arange(span.start, span.stop) + count + 1
        block = np.minimum(first.rows(rows)[:, : rows[-1]], 1e300)
        block[np.arange(rows[-1]) >= rows[:, None]] = np.inf
        # Ties go to the earlier patch: which of them a partition picks depends on the processor.
        last = np.partition(block, count - 1, axis=1)[:, count - 1, None]
        nearer, tied = block < last, block == last
        nearer |= tied & (tied.cumsum(axis=1) <= count - nearer.sum(axis=1, keepdims=True))
        found[rows] = np.nonzero(nearer)[1].reshape(-1, count)
        pool.tick()
    while scanned < n and isinstance(geometry, Coordinates):
        stop = min(n, scanned + scanned // 4)
        tree = geometry.subset(order[:stop]).search_tree
        for span in pool.spans(stop - scanned, 2048):
            rows = np.arange(span.start, span.stop) + scanned
            near = tree.query(tree.data[rows], k=2 * count)[1]
            near = np.take_along_axis(near, np.argsort(near >= rows[:, None], axis=1, kind="stable"), axis=1)
            found[rows] = np.where(near < rows[:, None], near, 0)[:, :count]
            pool.tick()
        scanned = stop
    return order[found]
