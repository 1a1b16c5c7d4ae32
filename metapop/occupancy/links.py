"""The pairs of patches that are near enough to matter to a fit or a projection, listed by source."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metapop._core import memory
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop.habitat import pairs
from metapop.habitat.geometry.distances import SparseDistances
from metapop.habitat.kernels import DispersalKernel, kernel_values
from metapop.habitat.patches import Patches, geometry_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ITSELF = -1.0  # stands for the distance from a patch to itself, while links are sorted
#: The share of the kernel's weight that is cut off: the least that is worth a link, and the most ever.
_LEAST_CUT, _MOST_CUT = 1e-10, 1e-3
_SAMPLE = 64  # patches from which the reach is judged
_BYTES = 36  # that a link takes at the most, while it is found or weighed


class SourceLinks(NamedTuple):
    """Source j has the links from ``starts[j]`` up to ``starts[j + 1]``, with rising targets."""

    starts: Ints
    targets: NDArray[np.int32]
    distances: Floats
    own: Ints  # the links of patches to themselves, which have weight 1

    def weights(self, kernel: DispersalKernel) -> Floats:
        values = kernel_values(kernel, self.distances)
        values[self.own] = 1.0
        return values

    def among(self, keep: Ints) -> SourceLinks:
        """The links between the patches at these positions, which are numbered anew."""
        from scipy.sparse import csr_array

        n, marked = len(self.starts) - 1, self.distances.copy()
        marked[self.own] = _ITSELF
        return _from_matrix(csr_array((marked, self.targets, self.starts), shape=(n, n))[keep][:, keep])


def reach(land: Patches, kernel: DispersalKernel, budget: float) -> tuple[float, float]:
    """How far beyond its nearest neighbour a patch is linked, and about how many links that makes.

    Within a ``budget`` of links, nothing measurable is cut. Beyond it, the cut takes 0.1% of the kernel's
    weight at the most, whatever the shape of its tail.
    """
    n, geometry = len(land), geometry_of(land)
    if isinstance(geometry, SparseDistances):
        return math.inf, len(geometry.values)
    if n * n <= budget and n <= 2_000:
        return math.inf, n * n
    rows = np.unique(np.linspace(0, n - 1, _SAMPLE).astype(np.int64))
    apart = np.array(geometry.rows(rows))
    apart[np.arange(len(rows)), rows] = np.inf
    weights = kernel_values(kernel, apart)
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300) * len(rows)
    beyond = (apart - np.minimum(apart.min(axis=1, keepdims=True), 1e300)).ravel()
    order = np.argsort(beyond, kind="stable")
    tails = np.cumsum(weights.ravel()[order[::-1]])[::-1]
    most, least = (int((tails > cut).sum()) for cut in (_LEAST_CUT, _MOST_CUT))
    kept = max(least, min(most, int(budget * len(rows) / n)))
    return float(beyond[order[min(kept, len(order) - 1)]]), kept * n / len(rows)


def find_links(
    land: Patches, radii: float | Floats, expected: float, *, self_colonization: bool
) -> SourceLinks:
    """The pairs within the radius of either patch. ``expected`` is about their number."""
    from scipy.sparse import coo_array

    n = len(land)
    what = f"the links between {n:,} patches"
    advice = "use a kernel with a shorter reach, or one part of the landscape, from networks() or select()"
    memory.require(_BYTES * expected, what, advice)
    own = np.arange(n if self_colonization else 0, dtype=np.int32)
    sources, targets, distances, count = [own], [own], [np.full(len(own), _ITSELF)], 0
    for i, j, d in pairs.near_pairs(land, radii):
        sources.append(j.astype(np.int32))
        targets.append(i.astype(np.int32))
        distances.append(d)
        count += len(d)
        memory.require(_BYTES * count, what, advice)
    ends = (_joined(sources), _joined(targets))
    return _from_matrix(coo_array((_joined(distances), ends), shape=(n, n)).tocsr())


def _from_matrix(matrix: csr_array) -> SourceLinks:
    pool.tick()
    matrix.sort_indices()
    own = np.flatnonzero(matrix.data == _ITSELF)
    matrix.data[own] = 0.0
    targets = matrix.indices.astype(np.int32, copy=False)
    return SourceLinks(matrix.indptr.astype(np.int64), targets, matrix.data, own)


def _joined(chunks: list[np.ndarray]) -> np.ndarray:
    """One array of the chunks, which are let go at once to save memory."""
    whole = np.concatenate(chunks)
    chunks.clear()
    return whole


def no_links(n: int) -> SourceLinks:
    return SourceLinks(np.zeros(n + 1, np.int64), np.empty(0, np.int32), np.empty(0), np.empty(0, np.int64))
