"""Finding the pairs of patches that are near each other, without a dense matrix."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metapop._core import checks, memory
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop.habitat.geometry.distances import Coordinates, SparseDistances
from metapop.habitat.kernels import DispersalKernel, as_kernel
from metapop.habitat.patches import P, Pairs, Patches, distances_between, subset

_ALL_PAIRS = 6_000  # up to this many patches, looking at every pair is as quick as a search
_CHUNK = 2**19  # pairs looked at between two checks for Ctrl-C


class KernelMatrix(NamedTuple):
    """k(dᵢⱼ) in CSR form: rows are destinations, indices are sorted, no diagonal or zero is stored."""

    indptr: Ints
    indices: NDArray[np.int32]
    values: Floats


def row_spans(count: int, width: int) -> list[slice]:
    return pool.spans(count, max(1, _CHUNK // width))


def distance_rows(land: Patches) -> Iterator[tuple[slice, Floats]]:
    """The matrix of distances, corridors included, a few rows at a time. Its diagonal is infinite."""
    n = len(land)
    i, j, effective = land._corridor_pairs
    for rows in row_spans(n, n):
        block = land._geometry.rows(rows)
        block.reshape(-1)[rows.start :: n + 1] = np.inf
        if len(i):
            here = (i >= rows.start) & (i < rows.stop)
            block[i[here] - rows.start, j[here]] = effective[here]
        yield rows, block
        pool.tick()


def _uses_tree(land: Patches) -> bool:
    return isinstance(land._geometry, Coordinates) and len(land) > _ALL_PAIRS


def _tree_pairs(geometry: Coordinates, radii: Floats) -> Iterator[Pairs]:
    tree, straight = geometry.search_tree, geometry.straight(radii)
    # Patches are taken in the tree's order, so that each chunk is compact, among those of like radius.
    order = tree.indices[np.argsort(np.frexp(straight[tree.indices] ** 2)[1], kind="stable")]
    start, size = 0, 16
    while start < len(order):
        chunk = order[start : start + size]
        part = geometry.tree_of(tree.data[chunk])
        reach = float(straight[chunk].max())
        if size * len(order) > 64 * _CHUNK and size > 1 and part.count_neighbors(tree, reach) > 8 * _CHUNK:
            size //= 2
            continue
        found = part.sparse_distance_matrix(tree, reach, output_type="ndarray")
        i, j = chunk[found["i"]], found["j"].astype(np.int64)
        d = geometry.between(i, j)
        near = (d <= radii[i]) & (i != j)
        i, j, d = i[near], j[near], d[near]
        yield i, j, d
        if (unseen := d > radii[j]).any():
            yield j[unseen], i[unseen], d[unseen]
        start += size
        size = max(1, min(2 * size, size * _CHUNK // (len(found) + 1)))
        pool.tick()


def near_pairs(land: Patches, radius: float | Floats) -> Iterator[Pairs]:
    """In chunks, each ordered pair of different patches within the radius of either, corridors included."""
    geometry, n = land._geometry, len(land)
    radii = np.minimum(np.broadcast_to(radius, n), 1e150)
    if isinstance(geometry, SparseDistances):
        chunks: Iterator[Pairs] = iter([(*geometry.ends, geometry.values)])
    elif isinstance(geometry, Coordinates) and _uses_tree(land):
        chunks = _tree_pairs(geometry, radii)
    else:
        for rows, block in distance_rows(land):
            places = np.flatnonzero((block <= radii) | (block <= radii[rows, None]))
            i = places // n
            yield i + rows.start, places - i * n, block.ravel()[places]
        return
    a, b, effective = land._corridor_pairs
    for i, j, d in chunks:
        near = d <= np.maximum(radii[i], radii[j])
        if len(a):
            near &= ~np.isin(i * n + j, a * n + b)
        yield i[near], j[near], d[near]
    near = effective <= np.maximum(radii[a], radii[b])
    yield a[near], b[near], effective[near]


def nearest_distances(land: Patches) -> Floats:
    """From each patch to its nearest neighbour, in either direction; infinite if it has none."""
    geometry, n = land._geometry, len(land)
    nearest = np.full(n, np.inf)
    if isinstance(geometry, Coordinates) and _uses_tree(land):
        two = np.asarray(geometry.search_tree.query(geometry.search_tree.data, k=2)[1])
        own = np.arange(n)
        nearest = distances_between(land, own, np.where(two[:, 1] == own, two[:, 0], two[:, 1]))
        np.minimum.at(nearest, land._corridor_pairs[0], land._corridor_pairs[2])
    elif isinstance(geometry, SparseDistances):
        for i, j, d in near_pairs(land, np.inf):
            np.minimum.at(nearest, i, d)
            np.minimum.at(nearest, j, d)
    else:
        for rows, block in distance_rows(land):
            nearest[rows] = np.minimum(nearest[rows], block.min(axis=1))
            if not geometry.symmetric:
                np.minimum(nearest, block.min(axis=0), out=nearest)
    return nearest


def _reach(land: Patches, kernel: DispersalKernel, floors: Floats) -> Floats:
    """For each floor, a distance beyond which the kernel is under it, or is 0."""
    geometry = land._geometry
    if not isinstance(geometry, Coordinates) or not (kernel._compiled() or _uses_tree(land)):
        return np.full(len(floors), np.inf)
    grid = geometry.along_surface(geometry.span * np.exp2(np.arange(-1280, 2) / 32))
    above = np.searchsorted(-kernel._ceiling(grid), -np.maximum(floors * 0.999, 5e-324), side="right")
    return np.append(grid, np.inf)[above]


def _floors(land: Patches, kernel: DispersalKernel, tol: float) -> Floats:
    return tol * kernel._values(nearest_distances(land)) if tol else np.zeros(len(land))


def _sampled_count(land: Patches, radii: Floats) -> float:
    """About how many pairs are within the radii, from 64 patches; 0 where no tree is searched."""
    geometry, n = land._geometry, len(land)
    if not (isinstance(geometry, Coordinates) and _uses_tree(land)):
        return 0.0
    sample, tree = slice(None, None, n // 64), geometry.search_tree
    counts = tree.query_ball_point(tree.data[sample], geometry.straight(radii[sample]), return_length=True)
    return float(n * counts.mean())


def link_count(land: Patches, kernel: DispersalKernel, tol: float) -> float:
    """About how many entries `kernel_matrix` has for a large landscape of coordinates; 0 for any other."""
    return _sampled_count(land, _reach(land, kernel, _floors(land, kernel, tol))) if _uses_tree(land) else 0.0


def kernel_matrix(
    land: Patches, kernel: object, tol: float = 1e-12, *, advice: str = "use a shorter dispersal scale"
) -> KernelMatrix:
    """k(dᵢⱼ) as a sparse matrix, with the same bits on every machine for a built-in kernel.

    A pair is left out only if its k is under ``tol`` times k to the nearest neighbour, for both of its
    patches. So a remote patch keeps its links, and symmetric distances give a symmetric matrix.
    ``advice`` ends the error that refuses a matrix too large for memory.
    """
    law = as_kernel(kernel)
    return kernel_above(land, law, _floors(land, law, tol), advice)


def kernel_above(land: Patches, kernel: DispersalKernel, floors: Floats, advice: str) -> KernelMatrix:
    """k(dᵢⱼ) wherever it reaches the floor of either patch."""
    what = f"the matrix of {kernel!r} between {len(land):,} patches"
    return link_matrix(land, kernel._values, _reach(land, kernel, floors), what, advice, floors=floors)


def link_matrix(
    land: Patches,
    function: Callable[[Floats], Floats],
    radius: float | Floats,
    what: str,
    advice: str,
    *,
    floors: float | Floats = 0.0,
) -> KernelMatrix:
    """A function of distance over `near_pairs`, where it is above 0 and reaches either patch's floor."""
    n = len(land)
    radii, floors = np.broadcast_to(radius, n), np.broadcast_to(floors, n)
    memory.require(40 * _sampled_count(land, np.minimum(radii, 1e150)), what, advice)
    keys, values, stored = [], [], 0
    for i, j, d in near_pairs(land, radii):
        k = function(d)
        kept = (k > 0) & ((k >= floors[i]) | (k >= floors[j]))
        keys.append((i * n + j)[kept])
        values.append(k[kept])
        stored += len(keys[-1])
        memory.require(40 * stored, what, advice)
    return _assembled(n, keys, values, in_order=not (_uses_tree(land) or len(land._factors)))


def _assembled(n: int, keys: list[Ints], values: list[Floats], *, in_order: bool) -> KernelMatrix:
    """The matrix with these chunks of entries, under the keys i·n + j.

    It is sorted a band of rows at a time: one sort of it all could not be interrupted.
    """
    indptr = np.zeros(n + 1, dtype=np.int64)
    for at, key in enumerate(keys):
        if not in_order:
            order = np.argsort(key)
            keys[at], values[at] = key[order], values[at][order]
        np.add.at(indptr, key // n + 1, 1)
        pool.tick()
    np.cumsum(indptr, out=indptr)
    edges = np.unique([0, *np.searchsorted(indptr, np.arange(0, indptr[-1], 2 * _CHUNK)), n])
    cuts = np.array([np.searchsorted(key, edges * n) for key in keys])
    indices, found = np.empty(indptr[-1], dtype=np.int32), np.empty(indptr[-1])
    for band in range(len(edges) - 1):
        parts = list(map(slice, cuts[:, band], cuts[:, band + 1]))
        key = np.concatenate([chunk[part] for chunk, part in zip(keys, parts, strict=True)])
        value = np.concatenate([chunk[part] for chunk, part in zip(values, parts, strict=True)])
        rising = slice(None) if in_order else np.argsort(key, kind="stable")
        span = slice(indptr[edges[band]], indptr[edges[band + 1]])
        indices[span], found[span] = key[rising] % n, value[rising]
        pool.tick()
    return KernelMatrix(indptr, indices, found)


def network_labels(land: Patches, distance: float) -> Ints:
    """Each patch's network, numbered from the one with most patches; ties go by the first patch."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count, labels = len(land), np.arange(len(land))
    with pool.job(None, "networks"):
        for i, j, _ in near_pairs(land, distance):
            a, b = labels[i], labels[j]
            if (apart := a != b).any():
                ends = (a[apart].astype(np.int32), b[apart].astype(np.int32))
                graph = coo_array((np.ones(len(ends[0]), dtype=bool), ends), shape=(count, count))
                count, merged = connected_components(graph, directed=False)
                labels[:] = merged[labels]
            if count == 1:
                break
    _, first, sizes = np.unique(labels, return_index=True, return_counts=True)
    return np.argsort(np.lexsort((first, -sizes)))[labels]


def network_members(land: Patches, distance: float) -> list[Ints]:
    network = network_labels(land, checks.number("distance", distance, minimum=0, finite=False))
    return np.split(np.argsort(network, kind="stable"), np.cumsum(np.bincount(network))[:-1])


def networks(land: P, distance: float) -> list[P]:
    """The groups of patches joined by steps of at most ``distance``, those with most patches first.

    A step in either direction joins two patches.

    Examples
    --------
    >>> land = mp.Landscape([[0, 0], [1, 0], [5, 0]], [2, 3, 4], ids=["a", "b", "c"])
    >>> [network.ids.tolist() for network in land.networks(2.0)]
    [['a', 'b'], ['c']]
    """
    return [subset(land, members) for members in network_members(land, distance)]


def distances(land: Patches) -> Floats:
    """The dense matrix of distances, corridors included: rows are destinations, ∞ is unreachable."""
    n = len(land)
    memory.require(
        8 * n * n,
        f"a dense matrix of distances between {n:,} patches",
        "select some patches first; capacity and networks need no such matrix",
    )
    out = np.empty((n, n))
    for rows, block in distance_rows(land):
        out[rows] = block
    np.fill_diagonal(out, 0.0)
    return out
