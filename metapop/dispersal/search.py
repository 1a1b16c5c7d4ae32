"""Straight-line search for patches (Adler & Nuernberger 1994), computed from the geometry."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from metapop._core import checks, exact, memory
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._kernels import search
from metapop.dispersal.entries import from_csr
from metapop.dispersal.links import Links
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import need_coordinates

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_HALVINGS = 29.897352853986263  # log₂(1e9): rays end where survival falls below 1e-9
_MOST_VISITS = 4_000_000  # cells and patches that one source may look at
_SOURCES = 256  # in one task
_LN2 = 0.6931471805599453


class _Buckets:
    """Distinct points sorted into cells that hold about two each."""

    def __init__(self, sites: Floats, torus: tuple[float, float] | None) -> None:
        corner = np.zeros(2) if torus else sites.min(axis=0)
        extent = np.array(torus) if torus else sites.max(axis=0) - corner
        side = max(math.sqrt(2 * extent[0] * extent[1] / len(sites)), 2 * extent.max() / len(sites), 1e-150)
        counts = np.maximum(extent // side, 1).astype(np.int64)
        steps = extent / counts if torus else np.maximum(extent / counts, side)
        cell = np.minimum((sites - corner) // steps, counts - 1).astype(np.int64)
        flat = cell[:, 1] * counts[0] + cell[:, 0]
        self.order = np.argsort(flat, kind="stable")
        starts = np.searchsorted(flat[self.order], np.arange(counts.prod() + 1))
        self.arguments: Any = (
            sites[self.order],
            cell[self.order],
            starts,
            *counts,
            steps.min(),
            *(torus or (0, 0)),
        )


def _arrivals(buckets: _Buckets, sources: slice, radius: float, half_distance: float) -> tuple[Any, ...]:
    """Destinations, sources and the share that arrives, summed over arcs and over copies round a torus.

    Last comes the largest share of a source's dispersers that were not followed to the end.
    """
    n, source, parts, most_lost = len(buckets.order), sources.start, [], 0.0
    scratch, pairs, found = np.empty((5, 1024, 4)), np.empty((2**15, 2), np.int64), np.empty((2**15, 2))
    while source < sources.stop:
        limits: Any = (radius, _HALVINGS * half_distance, half_distance, source, sources.stop)
        buffers: Any = (_MOST_VISITS, scratch, pairs, found)
        status, source, count, lost = search.sight(*buckets.arguments, *limits, *buffers)
        most_lost = max(most_lost, lost)
        if lost > 0.01 or (status == search.SCRATCH_FULL and scratch.shape[1] >= 2**16):
            raise ValueError(
                f"with detection_radius={radius:g} and half_distance={half_distance:g}, searchers pass too "
                "many patches to follow: shorten half_distance or widen detection_radius"
            )
        shares = found[:count, 0] / (2 * math.pi) * exact.exp(-_LN2 * (found[:count, 1] / half_distance))
        codes, which = np.unique(pairs[:count, 0] * n + pairs[:count, 1], return_inverse=True)
        parts.append((*np.divmod(codes, n), np.bincount(which, shares, len(codes)).astype(np.float64)))
        if status == search.SCRATCH_FULL:
            scratch = np.empty((5, 4 * scratch.shape[1], 4))
        elif status == search.OUTPUT_FULL and count == 0:
            pairs, found = np.empty((4 * len(pairs), 2), np.int64), np.empty((4 * len(pairs), 2))
        pool.tick()
    destination, origin, values = map(np.concatenate, zip(*parts, strict=True))
    memory.require(
        64 * len(values) * n / (sources.stop - sources.start),
        f"the search matrix of {n:,} patches",
        "shorten half_distance or widen detection_radius",
    )
    order = buckets.order
    return order[destination].astype(np.int32), order[origin].astype(np.int32), values, most_lost


def _among_twins(between_sites: csr_array, site: Ints) -> csr_array:
    """Patches at one spot share its arrivals, and half of those who leave one of them find another."""
    from scipy import sparse

    n, twins = len(site), np.bincount(site)[site]
    member = sparse.csr_array((np.ones(n), (np.arange(n), site)))
    filled = member.T @ np.ones(n)
    size = filled @ filled + filled @ (between_sites.astype(bool) @ filled)
    memory.require(64 * size, "the search matrix of patches at the same spots", "merge them")
    onward = sparse.diags_array(1 / twins) @ member @ between_sites @ member.T
    beside = (member @ member.T - sparse.eye_array(n)) @ sparse.diags_array(0.5 / np.maximum(twins - 1, 1))
    return (onward @ sparse.diags_array(np.where(twins > 1, 0.5, 1.0)) + beside).tocsr()


def links(
    land: Landscape, radius: float, half_distance: float, workers: int | None, progress: bool | None
) -> Links:
    from scipy import sparse

    geometry = need_coordinates(checks.instance("land", land, Landscape), "from_search")
    if land.geographic:
        raise ValueError("from_search needs a plane or a torus: project longitude and latitude first")
    if land.corridors:
        raise ValueError("from_search follows straight lines, so it cannot use the landscape's corridors")
    sites, site = np.unique(geometry.points[:2].T + 0.0, axis=0, return_inverse=True)
    site, count = site.reshape(-1), len(sites)
    matrix = sparse.csr_array((count, count))
    if count > 1:
        buckets = _Buckets(sites, geometry.torus)
        parts = pool.run(
            lambda sources: _arrivals(buckets, sources, radius, half_distance),
            pool.spans(count, _SOURCES),
            workers=workers,
            progress=progress,
            label="search",
        )
        *columns, lost = zip(*parts, strict=True)
        destination, source, values = map(np.concatenate, columns)
        if max(lost) > 1e-6:
            warnings.warn(
                f"with half_distance={half_distance:g}, up to {max(lost):.1g} of a patch's dispersers "
                "run along empty lanes for too long to follow, and count as dead",
                stacklevel=3,
            )
        matrix = sparse.csr_array((values, (destination, source)), shape=(count, count))
    matrix = matrix[site][:, site] if count == len(site) else _among_twins(matrix, site)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return from_csr(np.ones(len(site)), matrix.indptr, matrix.indices, matrix.data)
