"""The links of a fit, which must follow the scale as the search moves it."""

from __future__ import annotations

import math

import numpy as np

from metapop._core import memory
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._kernels import filtering
from metapop.habitat import pairs
from metapop.habitat.geometry.distances import Coordinates
from metapop.habitat.kernels import DispersalKernel, kernel_values
from metapop.habitat.patches import Patches, geometry_of
from metapop.occupancy import links
from metapop.occupancy.rates import OccupancyRates

_LINKS = 100_000  # up to this many links, nothing measurable is cut
#: The basic model keeps more: this many a patch, within these limits.
_EXACT_EACH, _EXACT_LINKS = 1_400, (6_000_000, 30_000_000)
_FIRST_LINKS = 40_000_000  # a starting scale that needs more is shortened
_NUDGE = 1e-5  # in log scale, for the kernel's slope
_MARGIN = 0.1  # in log scale: links are found for a scale this much longer


def jumps(land: Patches, seen: Floats) -> Floats:
    """Pair of surveys × patch: the distance from each colonised patch to the nearest seen occupied before."""
    gained, geometry = (seen[:-1] != 1) & (seen[1:] == 1), geometry_of(land)
    found = np.full(gained.shape, np.inf)
    if isinstance(geometry, Coordinates):
        for t in np.flatnonzero(gained.any(axis=1) & (seen[:-1] == 1).any(axis=1)).tolist():
            sources, targets = np.flatnonzero(seen[t] == 1), np.flatnonzero(gained[t])
            nearest = geometry.subset(sources).search_tree.query(geometry.search_tree.data[targets])[1]
            found[t, targets] = geometry.between(targets, sources[nearest])
            pool.tick()
    else:
        for i, j, d in pairs.near_pairs(land, np.inf):
            for t in range(len(gained)):
                came = np.flatnonzero(gained[t, i])
                came = came[seen[t, j[came]] == 1]
                np.minimum.at(found[t], i[came], d[came])
    return np.where(found < np.inf, found, 0.0)


class Neighbours:
    """The links, and their weights at the latest scale."""

    def __init__(self, model: OccupancyRates, seen: Floats, *, exact: bool) -> None:
        self.model, self.jumps, self._seen = model, jumps(model.landscape, seen), seen
        budget = np.clip(_EXACT_EACH * len(model.landscape), *_EXACT_LINKS) if exact else _LINKS
        self._budget = min(float(budget), memory.limit() / 100)
        self._weighed: tuple[float, bool] | None = None
        self._weights = np.empty((2, 0))
        self.links = links.by_tile(links.no_links(len(model.landscape)))
        self._beyond: float | None = None  # the reach with which the links were found
        #: The log scales that the links serve.
        self.shortest, self.longest = math.inf, -math.inf

    def _kernel(self, log_scale: float) -> DispersalKernel:
        kernel = self.model.kernel
        return kernel.replace(scale=math.exp(log_scale)) if hasattr(kernel, "scale") else kernel

    def first_scale(self, log_scale: float) -> float:
        """A log scale from how far colonists came, if any did."""
        came = self.jumps[(self.jumps > 0) & (self._seen[:-1] == 0)]
        if came.size:
            log_scale = float(np.clip(math.log(max(2 * came.mean(), came.max() / 20)), -200, 200))
        land = self.model.landscape
        for _ in range(8 if len(land) ** 2 > _FIRST_LINKS else 0):
            if links.reach(land, self._kernel(log_scale), 0)[1] <= _FIRST_LINKS:
                break
            log_scale -= 0.25
        return log_scale

    def cover(self, log_scale: float) -> bool:
        """Make the links serve this scale. Returns whether they may have changed."""
        if self.shortest <= log_scale <= self.longest:
            return False
        land, n = self.model.landscape, len(self.model.landscape)
        beyond, count = links.reach(land, self._kernel(log_scale + _MARGIN), self._budget)
        self._weighed = None
        if beyond != self._beyond:  # where the budget sets the reach, it is the same at any scale
            self._find_links(beyond, count)
        complete = beyond == math.inf or np.count_nonzero(self.links.distances < np.inf) >= n * (n - 1)
        self.shortest = -math.inf if complete else log_scale - 0.35
        self.longest = math.inf if complete else log_scale + _MARGIN
        return True

    def _find_links(self, beyond: float, count: float) -> None:
        land = self.model.landscape
        # A colonisation must keep its source, however remote, or it would count as impossible.
        own = (
            np.maximum(pairs.nearest_distances(land), self.jumps.max(axis=0, initial=0.0))
            if beyond < math.inf
            else 0.0
        )
        # The old links go first, so that memory never holds both.
        self._beyond, self._weights = None, np.empty((2, 0))
        self.links = links.by_tile(links.no_links(len(land)))
        self.links = links.by_tile(
            links.find_links(land, beyond + own, count, self_colonization=self.model.self_colonization)
        )
        self._beyond = beyond

    def weights(self, log_scale: float, *, slope: bool) -> Floats:
        """Two rows: the kernel on each link, and if asked its slope in log scale."""
        if self._weighed in ((log_scale, slope), (log_scale, True)):
            return self._weights
        distances = self.links.distances
        if self._weights.shape[1] != len(distances):
            self._weights = memory.aligned_zeros((2, len(distances)))
        self._weighed, found = None, self._weights
        kernel, wide, narrow = (self._kernel(log_scale + h) for h in (0.0, _NUDGE, -_NUDGE))
        for span in pool.spans(len(distances), 2**15):
            if slope:
                high, low = kernel_values(wide, distances[span]), kernel_values(narrow, distances[span])
                np.multiply(np.subtract(high, low, out=found[1, span]), 0.5 / _NUDGE, out=found[1, span])
                np.multiply(np.add(high, low, out=high), 0.5, out=found[0, span])
            else:
                found[0, span] = kernel_values(kernel, distances[span])
            pool.tick()
        found[:, self.links.own] = [[1.0], [0.0]]
        self._weighed = (log_scale, slope)
        return found

    def sums(self, log_scale: float, sent: Floats) -> Floats:
        """Σⱼ k(dᵢⱼ)·sentⱼ for each patch."""
        n, (starts, sources, patches, *_) = len(sent), self.links
        sums, unused = np.empty((3, n + links.TILE)), np.empty((n + links.TILE, 1))
        weights, amounts = self.weights(log_scale, slope=False), np.column_stack([sent, np.zeros(n)])
        filtering.spread(starts, sources, weights, np.zeros(n), amounts, unused, 0, sums, unused, 0, n)
        found = np.empty(n)
        found[patches] = sums[0, :n]
        return found
