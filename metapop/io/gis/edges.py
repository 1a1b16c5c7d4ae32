"""Distances between the nearest edges of shapes, on the plane or on the globe."""

from __future__ import annotations

import functools
import math

import numpy as np

from metapop._core.checks import Floats, Ints
from metapop._kernels import outlines
from metapop.habitat.geometry.distances import EARTH_RADIUS_KM
from metapop.io.gis import projections
from metapop.io.gis.geo import shapely
from metapop.io.gis.separations import Search
from metapop.io.gis.shapes import densified, simple_parts, unit_vectors
from metapop.io.patches import PatchRows

_GROUP = 16  # neighbouring shapes that share one search of the KD-tree


def _ranges(counts: Ints) -> tuple[Ints, Ints]:
    """For groups of these sizes, each member's group and its place in it."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def _balls(points: Floats, counts: Ints) -> Floats:
    """A centre and a radius round each consecutive group of points."""
    starts = np.cumsum(counts) - counts
    centres = (np.minimum.reduceat(points, starts) + np.maximum.reduceat(points, starts)) / 2
    radii = np.maximum.reduceat(np.linalg.norm(points - np.repeat(centres, counts, axis=0), axis=1), starts)
    return np.column_stack([centres, radii * (1 + 1e-12)])


def _pieces(patches: PatchRows, shapes: np.ndarray) -> tuple[Floats, Ints, Floats, Ints, Floats]:
    """The outlines as the compiled loop takes them. On the globe, points are in km from its centre."""
    parts, owner = simple_parts(shapes if patches.lonlat is None else densified(shapes, patches.crs))
    rings, part = shapely.get_rings(parts, return_index=True)
    bare = shapely.get_dimensions(parts) < 2
    owner = np.append(owner[part], owner[bare])
    order = np.argsort(owner, kind="stable")
    lines, owner = np.append(rings, parts[bare])[order], owner[order]
    xy, sizes = shapely.get_coordinates(lines), shapely.get_num_coordinates(lines).astype(np.int64)
    if patches.lonlat is None:
        points = np.column_stack([xy, np.zeros(len(xy))])
    else:
        points = EARTH_RADIUS_KM * unit_vectors(projections.to_degrees(patches.crs, xy))
    stride = outlines.PIECE - 1
    line, place = _ranges(np.maximum(1, -(-(sizes - 1) // stride)))
    ends = np.cumsum(sizes)
    first = (ends - sizes)[line] + stride * place
    counts = np.minimum(outlines.PIECE, ends[line] - first)
    piece, step = _ranges(counts)
    return (
        np.ascontiguousarray(np.pad(points.T, [(0, 0), (0, outlines.SPARE)])),
        np.column_stack([first, first + counts]),
        _balls(points[first[piece] + step], counts),
        np.searchsorted(owner[line], np.arange(len(shapes) + 1)).astype(np.int64),
        _balls(points, np.bincount(owner, sizes).astype(np.int64)),
    )


def edge_search(patches: PatchRows, reach: float) -> Search:
    """Shapes that touch or overlap are 0 apart. A KD-tree finds the others that are within reach."""
    from scipy.spatial import KDTree

    shapes = patches.shapes
    assert shapes is not None
    pieces, count = _pieces(patches, shapes), len(shapes)
    centres, radii = pieces[-1][:, :3], pieces[-1][:, 3]
    meeting = shapely.STRtree(shapes).query(shapes, predicate="intersects")
    meeting = meeting[:, np.argsort(meeting[0], kind="stable")]
    starts = np.searchsorted(meeting[0], np.arange(count + 1))
    tree, dense = KDTree(centres), not math.isfinite(reach)
    if not dense:
        sample = slice(None, None, 1 + count // 100)
        near = tree.query_ball_point(centres[sample], reach + 2 * radii[sample], return_length=True)
        dense = near.mean() > count / 7  # from here a full matrix is the smaller to build
    rank = np.argsort(np.argsort(radii, kind="stable"))

    groups = np.argsort(tree.indices) // _GROUP

    @functools.lru_cache(maxsize=256)
    def around(group: int) -> Ints:
        """In order, the shapes that may be within reach of a larger shape of this group."""
        members = tree.indices[group * _GROUP :][:_GROUP]
        middle = centres[members].mean(axis=0)
        radius = (np.linalg.norm(centres[members] - middle, axis=1) + 2 * radii[members]).max() + reach
        return np.sort(np.array(tree.query_ball_point(middle, radius * (1 + 1e-9)), dtype=np.int64))

    def row(i: int) -> tuple[Ints, Floats]:
        if dense:
            others = np.arange(i + 1, count, dtype=np.int64)
        else:  # the larger shape of a pair looks for the smaller
            others = around(int(groups[i]))
            others = others[rank[others] < rank[i]]
        gaps = np.empty(len(others))
        outlines.gaps(*pieces, i, others, reach, gaps)
        if patches.lonlat is not None:
            arcs = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(gaps / (2 * EARTH_RADIUS_KM), 1))
            gaps = np.where(gaps < np.inf, arcs, gaps)
        if starts[i + 1] - starts[i] > 1:
            met = meeting[1, starts[i] : starts[i + 1]]
            places = np.searchsorted(others, met)
            gaps[places[places < np.searchsorted(others, met, side="right")]] = 0.0
        return others, gaps

    return Search(row, dense, "Distances are from edge to edge", tree.indices)
