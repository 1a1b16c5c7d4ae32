"""Finding the patches in a raster of habitat."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from metapop._core import checks, memory
from metapop._core.parallel import pool
from metapop._core.wording import counted, option
from metapop.io import limits
from metapop.io.gis import projections
from metapop.io.gis.geo import shapely
from metapop.io.gis.layers import Layer
from metapop.io.gis.raster_files import Raster, read_raster
from metapop.io.gis.shapes import from_layer
from metapop.io.patches import PatchRows, Request
from metapop.io.tabular.table import Table, cell_text

if TYPE_CHECKING:
    from affine import Affine
    from numpy.typing import ArrayLike

_SHOWN = 12  # values listed in a message


def _shown(values: np.ndarray) -> str:
    listed = ", ".join(str(_plain(value)) for value in values[:_SHOWN])
    return f"{listed}, …" if len(values) > _SHOWN else listed


def _plain(value: float) -> int | float:
    """A cell's value as a user would type it. Six digits find it again among `classes`."""
    return float(f"{value:g}") if value % 1 else int(value)


def _of_classes(raster: Raster, classes: ArrayLike) -> np.ndarray:
    """The cells of these values. A fraction, which no raster stores exactly, is matched to six digits."""
    wanted = checks.array("classes", list(classes) if isinstance(classes, (set, range)) else classes).ravel()
    values = raster.values
    if values.dtype.kind == "f" and len(held := np.unique(values[raster.known])):
        above = np.searchsorted(held, wanted).clip(max=len(held) - 1)
        below = (above - 1).clip(min=0)
        nearest = held[np.where(held[above] - wanted < wanted - held[below], above, below)]
        wanted = np.where(
            (nearest % 1 != 0) & np.isclose(nearest, wanted, rtol=5e-6, atol=0), nearest, wanted
        )
    habitat = raster.known & np.isin(values, wanted)
    if len(absent := np.setdiff1d(wanted, values[habitat])):
        raster.notes.append(f"No cell of {raster.name} has the value {_shown(absent)}.")
    return np.asarray(habitat)


def _by_value(values: np.ndarray, habitat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Labels from 1 for each value, in the order of its first cell, and the value of each label."""
    held, first, which = np.unique(values[habitat], return_index=True, return_inverse=True)
    order, labels = np.argsort(first), np.zeros(values.shape, np.int32)
    labels[habitat] = (np.argsort(order) + 1).astype(np.int32)[which]
    return labels, held[order]


def _are_ids(values: np.ndarray, habitat: np.ndarray, held: np.ndarray, groups: np.ndarray) -> bool:
    """Whether the values look like IDs, not like classes of land. ``groups`` labels the joined cells."""
    from scipy import ndimage

    if (held < 0).any():
        return False
    own = np.zeros(groups.max() + 1, values.dtype)
    own[groups[habitat]] = values[habitat]
    if len(held) == len(own) - 1 and (own[groups[habitat]] == values[habitat]).all():
        return True
    # Patches may touch, if they are whole numbers on a background and each is in one piece.
    if habitat.all() or (held % 1).any():
        return False
    labels = _by_value(values, habitat)[0]
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        if ndimage.label(labels[box] == label, np.ones((3, 3)))[1] > 1:
            return False
        pool.tick()
    return True


def _joined_across_antimeridian(labels: np.ndarray, count: int, neighbours: int) -> tuple[np.ndarray, int]:
    """Join the patches that meet where a raster of the whole globe closes."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    west, east = np.pad(labels[:, 0], 1), np.pad(labels[:, -1], 1)
    pairs = np.concatenate(
        [[west, np.roll(east, k)] for k in ((0,) if neighbours == 4 else (-1, 0, 1))], axis=1
    )
    a, b = pairs[:, pairs.all(axis=0)]
    total, merged = connected_components(
        coo_array((np.ones(len(a)), (a, b)), shape=(count + 1,) * 2), directed=False
    )
    return merged.astype(np.int32)[labels], total - 1


def _outlines(labels: np.ndarray, transform: Affine) -> np.ndarray:
    """A valid multipolygon for each label. Cells that meet only at a corner are separate parts."""
    from rasterio.features import shapes

    corners, sizes, polygon_of, owners = [], [], [], list[int]()
    for shape, label in shapes(labels, mask=labels > 0, connectivity=4, transform=transform):
        for ring in shape["coordinates"]:
            corners.append(np.array(ring))
            sizes.append(len(ring))
            polygon_of.append(len(owners))
        owners.append(int(label) - 1)
        pool.tick()
    rings = shapely.linearrings(np.concatenate(corners), indices=np.repeat(np.arange(len(sizes)), sizes))
    order = np.argsort(owners, kind="stable")
    polygons = shapely.polygons(rings, indices=polygon_of)
    return np.asarray(shapely.multipolygons(polygons[order], indices=np.array(owners)[order]))


def read_patches(
    path: Path, kind: str, request: Request, classes: ArrayLike | None, neighbours: int, band: int | None
) -> PatchRows:
    from scipy import ndimage

    if neighbours not in (4, 8):
        raise ValueError(f"neighbours must be 4 or 8, got {checks.brief(neighbours)}")
    if request.columns:
        raise ValueError(f"{path.name} is a raster, so {option('columns')} does not apply")
    raster = read_raster(path, kind, band, 16)
    name, values = raster.name, raster.values
    crs = projections.settle(name, raster.crs, request, raster.inner_points(), [])[0]
    geographic = crs is not None and crs.is_geographic
    word = classes if isinstance(classes, str) and classes in ("all", "ids") else None
    habitat = raster.known & (values != 0) if classes is None or word else _of_classes(raster, classes)
    held = np.unique(values[habitat])
    if not len(held):
        found = _shown(np.unique(values[raster.known])) or "all no-data"
        raise ValueError(f"{name} has no cell of habitat: its values are {found}")
    labels, count = ndimage.label(habitat, np.ones((3, 3)) if neighbours == 8 else None)
    if geographic and np.isclose(abs(raster.transform.a) * labels.shape[1], 360):
        labels, count = _joined_across_antimeridian(labels, count, neighbours)
    by_value = word == "ids" or (classes is None and len(held) > 1)
    if by_value and classes is None and not _are_ids(values, habitat, held, labels):
        raise ValueError(
            f"{name} holds several values ({_shown(held)}): say which are habitat, as with "
            f"{option('classes', [_plain(held[-1])])}, or {option('classes', 'all')} for every value but 0, "
            f"or {option('classes', 'ids')} if each value is one patch"
        )
    touching, count = by_value and len(held) > count, len(held) if by_value else count
    limits.enforce(count, limits.ROWS, name, "patches")
    memory.require(2000 * count, f"outlining {count:,} patches", "crop or coarsen the raster")
    if by_value:
        labels, own = _by_value(values, habitat)
        ids = list(map(cell_text, own.tolist()))
        note = f"In {name}, cells, whose values are the patches' IDs, form {counted(count, 'patch')}."
        if touching and classes is None:
            note += (
                f" Some touch: if the values are kinds of land, name the habitat with {option('classes')}."
            )
    else:
        ids = list(map(str, range(1, count + 1)))
        note = f"In {name}, cells of value {_shown(held)} form {counted(count, 'patch')}"
        note += f" by {neighbours} neighbours."
    table = Table(name, ["patch"], [ids], np.arange(count) + 1, notes=[*raster.notes, note], noun="patch")
    outlines = _outlines(labels, raster.transform)
    if geographic:  # a longer edge would later pass for a jump across the antimeridian
        outlines = shapely.segmentize(outlines, 90)
    patches = from_layer(Layer(table, outlines, raster.crs), request, trusted=True)
    patches.roles.used.clear()
    patches.invented_ids = not by_value
    return patches
