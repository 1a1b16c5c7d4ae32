"""Least-cost distances between patches over a raster of costs."""

from __future__ import annotations

import math
import threading

import numpy as np

from metapop._core import checks
from metapop._core.aliases import FilePath
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._core.wording import counted, listing, option
from metapop._kernels import leastcost
from metapop.habitat import units
from metapop.io.formats import format_of, located
from metapop.io.gis import projections
from metapop.io.gis.geo import shapely
from metapop.io.gis.projections import Crs
from metapop.io.gis.raster_files import Raster, read_raster, transformed
from metapop.io.gis.separations import Search
from metapop.io.patches import PatchRows
from metapop.io.tabular.headers import DEGREES

_REASSIGN = "assign the true one to it in a GIS"  # crs= is about the patches
_BUDGET = 200_000  # cells settled between two checks for Ctrl-C


def _costs(raster: Raster) -> Floats:
    """With infinity for barriers, and all round."""
    if (wrong := raster.known & (raster.values <= 0)).any():
        row, column = np.argwhere(wrong)[0]
        raise ValueError(
            f"{raster.name}, row {row + 1}, column {column + 1}: a cost must be above 0, got "
            f"{raster.values[row, column]:g}; mark barriers with the raster's no-data value"
        )
    costs = np.full(np.add(raster.values.shape, 2), np.inf)
    np.copyto(costs[1:-1, 1:-1], raster.values, where=raster.known)
    return costs


def _steps(raster: Raster, crs: Crs, flat: bool, factor: float) -> Floats:
    """For each row, the lengths of the steps to a cell's neighbours and itself, times ``factor``."""
    height, width = raster.values.shape
    ways = np.array([(across, down) for down in (-1, 0, 1) for across in (-1, 0, 1)], dtype=np.float64)
    if flat:
        a, b, _, d, e, _ = raster.transform[:6]
        return np.tile(factor * np.hypot(ways @ [a, b], ways @ [d, e]), (height + 2, 1))
    lengths = []
    for column in (width / 2, 0.5, width - 0.5):
        start = np.repeat(np.column_stack([np.full(height, column), np.arange(height) + 0.5]), 9, axis=0)
        end = start + np.tile(ways, (height, 1))
        end[:, 1] = end[:, 1].clip(0, height)
        lengths.append(
            projections.true_lengths(
                crs, transformed(raster.transform, start), transformed(raster.transform, end)
            )
        )
    if not np.allclose(lengths[1:], lengths[0], rtol=0.02):
        raise ValueError(
            f"the cells of {raster.name} differ in true size by over 2% along a row: reproject it to a local "
            "CRS, or to longitude and latitude"
        )
    return np.pad(factor * lengths[0].reshape(height, 9), ((1, 1), (0, 0)), mode="edge")


def _cells(patches: PatchRows, raster: Raster, crs: Crs, edge: bool) -> list[np.ndarray]:
    """Each patch's cells in the bordered grid: those whose centres it covers, or the one at its centre."""
    own, centres = projections.of_patches(patches), shapely.points(patches.xy)
    if patches.shapes is not None:  # the centre of a ring or a crescent is not habitat
        outside = ~shapely.intersects(patches.shapes, centres)
        centres[outside] = shapely.point_on_surface(patches.shapes[outside])
    height, width = raster.values.shape

    def gridded(shapes: np.ndarray) -> np.ndarray:
        shapes = shapes if own is None or crs is None else projections.reprojected(shapes, own, crs)
        turn = np.zeros(len(shapes))
        if crs is not None and crs.is_geographic:  # longitudes as the raster counts them
            middle = transformed(raster.transform, np.array([[width / 2, 0]]))[0, 0]
            turn = 360 * np.rint((middle - shapely.bounds(shapes)[:, 0]) / 360)
        xy, owner = shapely.get_coordinates(shapes, return_index=True)
        xy[:, 0] += turn[owner]
        return np.asarray(shapely.set_coordinates(shapes.copy(), transformed(~raster.transform, xy)))

    with np.errstate(invalid="ignore"):
        places = shapely.get_coordinates(gridded(centres))
    if (off := ~((places >= 0) & (places <= [width, height])).all(axis=1)).any():
        raise ValueError(
            f"{raster.name} does not cover {counted(int(off.sum()), 'patch')}, "
            f"{listing((patches.all_ids[at] for at in patches.kept[off]), 5)}: check its extent and CRS"
        )
    column, row = np.minimum(places, [width - 1, height - 1]).astype(np.int64).T
    found = list(((row + 1) * (width + 2) + column + 1).astype(np.int32)[:, None])
    for at, shape in enumerate(gridded(patches.shapes) if edge and patches.shapes is not None else ()):
        left, top, right, bottom = np.clip(shape.bounds, 0, [width - 1, height - 1] * 2).astype(int)
        shapely.prepare(shape)
        across, down = np.arange(left, right + 1) + 0.5, np.arange(top, bottom + 1)[:, None] + 0.5
        row, column = np.nonzero(shapely.contains_xy(shape, across, down))
        if len(row):
            found[at] = ((row + top + 1) * (width + 2) + column + left + 1).astype(np.int32)
        pool.tick()
    return found


def _lengths(patches: PatchRows, raster: Raster, crs: Crs, unit: str | None) -> Floats:
    """The steps between cells, in the landscape's unit."""
    if crs is None:  # the raster is in the patches' own coordinates
        crs = projections.of_patches(patches)
        if patches.lonlat is None:
            return _steps(raster, None, True, 1.0)
    own = projections.unit_of(raster.name, crs)
    if patches.crs is None and patches.unit != DEGREES and (own == DEGREES or patches.unit != own):
        shared = "" if own == DEGREES else f", or {option('length_unit', own)} if they share the raster's"
        raise ValueError(
            f"{raster.name} is in {own}, but the coordinates of {patches.table.name} are in "
            f"{patches.unit or 'no stated unit'}: give their {option('crs')}{shared}"
        )
    flat = projections.is_flat(raster.name, crs, raster.inner_points(), [], _REASSIGN)
    return _steps(raster, crs, flat, units.factor(own if flat else "m", unit or "m"))


def cost_search(
    patches: PatchRows, source: FilePath, edge: bool, reach: float, unit: str | None, workers: int | None
) -> Search:
    """A step between neighbouring cells costs its length times the mean of their costs."""
    with located(source, choosable=False) as (path, _):
        if (kind := format_of(path)) not in ("tiff", "grid"):
            raise ValueError(
                f"{option('resistance')} takes a GeoTIFF or an ASCII grid, and {checks.brief(path.name)} "
                f"is neither"
            )
        raster = read_raster(path, kind, None, 24 + 28 * pool.worker_count(workers), choosable=False)
    patches.table.notes += raster.notes
    crs = projections.parse(raster.crs, f"{raster.name}: the CRS", _REASSIGN)
    grid, steps = _costs(raster), _lengths(patches, raster, crs, unit)
    cells, costs = _cells(patches, raster, crs, edge), grid.ravel()
    flat, count = np.concatenate(cells), len(cells)
    if not edge and (stranded := [patches.all_ids[at] for at in patches.kept[costs[flat] == np.inf]]):
        patches.table.notes.append(
            f"Nothing can reach {counted(len(stranded), 'patch')} on no-data in {raster.name}: "
            f"{listing(stranded, 5)}."
        )
    owners = np.repeat(np.arange(count, dtype=np.int32), list(map(len, cells)))
    order = np.argsort(flat, kind="stable")
    flat, owners = flat[order], owners[order]
    # Patches may share a cell: `first` and `following` chain the entries of each cell.
    following = np.where(np.append(np.diff(flat) == 0, False), np.arange(len(flat)) + 1, -1).astype(np.int32)
    first = np.full(len(costs), -1, dtype=np.int32)
    held, entry = np.unique(flat, return_index=True)
    first[held] = entry
    scratch = threading.local()

    def row(i: int) -> tuple[Ints, Floats]:
        if not hasattr(scratch, "arrays"):
            size = len(costs)
            scratch.arrays = np.full(size, np.inf), np.empty((3, size), dtype=np.int32), np.zeros(size)
        best, state, limit = np.full(count, np.inf), np.zeros(3, dtype=np.int64), np.array([reach])
        about = (costs, grid.shape[1], steps, first, following, owners, cells[i], i, edge)
        reached, work, keys = scratch.arrays
        while not leastcost.advance(*about, reached, work, keys, state, limit, best, _BUDGET):
            pool.tick()
        others = np.flatnonzero(best < np.inf)
        return others, best[others]

    ends = "edge to edge" if edge else "centre to centre"
    return Search(row, not math.isfinite(reach), f"Distances are least costs over {raster.name}, from {ends}")
