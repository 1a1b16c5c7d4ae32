"""The pairs of patches that are near enough to matter to a fit or a projection.

Patches are put in *slots*, so that each *tile* of 8 slots holds near neighbours. An *entry* joins one source
to a whole tile, and is a vector of 8 distances: infinite where there is no link.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metapop._core import memory
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._kernels.filtering import TILE
from metapop.habitat import pairs
from metapop.habitat.geometry.distances import Coordinates, SparseDistances
from metapop.habitat.kernels import DispersalKernel, kernel_values
from metapop.habitat.patches import Patches, geometry_of

if TYPE_CHECKING:
    from scipy.sparse import csc_array, csr_array

_ITSELF = -1.0  # stands for the distance from a patch to itself, while links are sorted
#: The share of the kernel's weight that is cut off: the least that is worth a link, and the most ever.
_LEAST_CUT, _MOST_CUT = 1e-10, 1e-3
_SAMPLE = 64  # patches from which the reach is judged
_BYTES = 36  # that a link takes at the most, while it is found or weighed
_ENTRY_BYTES = 25 * TILE  # its distances, weights and their slopes
_ADVICE = "use a kernel with a shorter reach, or one part of the landscape, from networks() or select()"


class SourceLinks(NamedTuple):
    """Source j has the entries from ``starts[j]`` up to ``stops[j]``. For work that skips most sources."""

    starts: Ints
    stops: Ints
    tiles: NDArray[np.int32]  # of each entry
    slots: Ints  # of each patch
    width: int  # the number of slots
    distances: Floats  # of one entry after another
    own: Ints  # the places in ``distances`` of the links of patches to themselves, which have weight 1

    def weights(self, kernel: DispersalKernel) -> Floats:
        values = kernel_values(kernel, self.distances)
        values[self.own] = 1.0
        return values

    def among(self, keep: Ints) -> SourceLinks:
        """The links between the patches at these positions. The others' slots stay, unread."""
        return self._replace(starts=self.starts[keep], stops=self.stops[keep], slots=self.slots[keep])


class TileLinks(NamedTuple):
    """Tile t has the entries from ``starts[t]`` up to ``starts[t + 1]``. For work that threads share."""

    starts: Ints
    sources: NDArray[np.int32]  # of each entry
    patches: Ints  # in each slot
    distances: Floats
    own: Ints


def by_tile(links: SourceLinks) -> TileLinks:
    """The links of a whole landscape, in the other order."""
    order = np.argsort(links.tiles, kind="stable")
    sources = np.repeat(np.arange(len(links.slots), dtype=np.int32), links.stops - links.starts)
    moved_to = np.empty_like(order)
    moved_to[order] = np.arange(len(order))
    return TileLinks(
        np.searchsorted(links.tiles[order], np.arange(links.width // TILE + 1)),
        sources[order],
        np.argsort(links.slots),
        links.distances.reshape(-1, TILE)[order].ravel(),
        TILE * moved_to[links.own // TILE] + links.own % TILE,
    )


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
    memory.require(_BYTES * expected, what, _ADVICE)
    own = np.arange(n if self_colonization else 0, dtype=np.int32)
    sources, targets, distances, count = [own], [own], [np.full(len(own), _ITSELF)], 0
    for i, j, d in pairs.near_pairs(land, radii):
        sources.append(j.astype(np.int32))
        targets.append(i.astype(np.int32))
        distances.append(d)
        count += len(d)
        memory.require(_BYTES * count, what, _ADVICE)
    ends = (_joined(targets), _joined(sources))
    matrix = coo_array((_joined(distances), ends), shape=(n, n)).tocsr()
    del ends
    geometry = geometry_of(land)
    slots = geometry.leaf_tree(None).slots if isinstance(geometry, Coordinates) else _slots_by_links(matrix)
    matrix = matrix[np.argsort(slots)]
    by_source = matrix.tocsc()
    del matrix
    return _tiled(by_source, slots, what)


def _slots_by_links(matrix: csr_array) -> Ints:
    """Where there are no coordinates: each patch that has no slot yet fills a tile with its nearest."""
    slots, used = np.full(matrix.shape[0], -1, np.int64), 0
    for patch in range(len(slots)):
        if slots[patch] < 0:
            slots[patch], used = used, used + 1
            row = slice(matrix.indptr[patch], matrix.indptr[patch + 1])
            near = matrix.indices[row][np.argsort(matrix.data[row], kind="stable")]
            near = near[slots[near] < 0][: -used % TILE]
            slots[near], used = used + np.arange(len(near)), used + len(near)
            pool.tick()
    return slots


def _tiled(matrix: csc_array, slots: Ints, what: str) -> SourceLinks:
    """``matrix`` has the distances from each source, in a column, to rising slots."""
    pool.tick()
    # This is where a large fit needs the most memory, so arrays as long as the links are few and reused.
    tiles = matrix.indices // TILE
    begins = np.ones(len(tiles) + 1, dtype=bool)  # whether a link is the first of its entry
    begins[1:-1] = tiles[1:] != tiles[:-1]
    begins[matrix.indptr] = True
    tiles = tiles[begins[:-1]].astype(np.int32)
    memory.require(_ENTRY_BYTES * len(tiles), what, _ADVICE)
    entries = begins.astype(np.int64)
    np.cumsum(entries, out=entries)
    entries -= 1
    pool.tick()
    starts, places = entries[matrix.indptr], entries[:-1]
    places *= TILE
    places += matrix.indices % TILE
    own = places[matrix.data == _ITSELF]
    distances = np.full(TILE * len(tiles), np.inf)
    distances[places] = matrix.data
    distances[own] = 0.0
    return SourceLinks(starts[:-1], starts[1:], tiles, slots, TILE * -(-len(slots) // TILE), distances, own)


def _joined(chunks: list[np.ndarray]) -> np.ndarray:
    """One array of the chunks, which are let go at once to save memory."""
    whole = np.concatenate(chunks)
    chunks.clear()
    return whole


def no_links(n: int) -> SourceLinks:
    zeros, slots, width = np.zeros(n, np.int64), np.arange(n, dtype=np.int64), TILE * -(-n // TILE)
    return SourceLinks(zeros, zeros, np.empty(0, np.int32), slots, width, np.empty(0), zeros[:0])
