"""Reading GeoTIFF and ASCII grids, and finding the patches in a raster of habitat."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from metapop._core import checks, memory
from metapop._core.parallel import pool
from metapop._core.wording import counted, option
from metapop.io import files, limits
from metapop.io.gis import projections
from metapop.io.gis.geo import rasterio, shapely
from metapop.io.gis.layers import Layer
from metapop.io.gis.shapes import from_layer
from metapop.io.patches import PatchRows, Request
from metapop.io.tabular import text
from metapop.io.tabular.table import Table, cell_text

if TYPE_CHECKING:
    from affine import Affine
    from numpy.typing import ArrayLike

_NOT_NUMERIC = re.compile(r"[^-+\d.,eE\s]")


class Raster(NamedTuple):
    name: str
    values: np.ndarray
    known: np.ndarray  # False in no-data cells
    transform: Affine
    crs: str | None


def _plain_grid(path: Path) -> bytes:
    """GDAL takes no byte-order mark, and reads a word in a cell as 0."""
    content = text.decode(files.read_bytes(path), path.name, None, []).lstrip()
    header = re.match(r"(?:\s*(?!nan)[a-z_]{2,}[ \t]+\S+[ \t]*\n)*", content, re.I)
    if header and (word := _NOT_NUMERIC.search(content.replace("nan", "000"), header.end())):
        line = content.count("\n", 0, word.start()) + 1
        cell = checks.brief(content[word.start() : word.start() + 40].split()[0])
        raise ValueError(f"{path.name}, line {line}: {cell} is not a number; use the header's NODATA_value")
    return content.encode("ascii", "replace")


def read_raster(path: Path, kind: str, band: int | None, bytes_a_cell: int) -> Raster:
    """One band. Only the one driver is allowed, and it sees only the files that place the raster."""
    name, suffix = path.name, ".tif" if kind == "tiff" else ".asc"
    options = {"driver": "GTiff"} if kind == "tiff" else {"driver": "AAIGrid", "DATATYPE": "Float64"}
    parts = files.beside(path, (".prj", ".tfw")) | ({suffix: path} if kind == "tiff" else {})
    try:
        with (
            files.isolated(parts) as stem,
            rasterio.Env(GDAL_PAM_ENABLED="NO"),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")
            if kind == "grid":
                stem.with_suffix(suffix).write_bytes(_plain_grid(path))
            with rasterio.open(stem.with_suffix(suffix), **options) as file:
                cells = file.width * file.height
                limits.enforce(cells, limits.RASTER_CELLS, name, "cells")
                memory.require(bytes_a_cell * cells, f"{name}, of {cells:,} cells,", "crop or coarsen it")
                if band is None and file.count > 1:
                    raise ValueError(
                        f"{name} has {file.count} bands: choose a habitat raster's with {option('band', 1)}"
                    )
                index = checks.integer("band", 1 if band is None else band, minimum=1, maximum=file.count)
                if file.transform.is_identity or not abs(file.transform.determinant) > 0:
                    raise ValueError(
                        f"{name} does not say where its cells are or how large: it is not georeferenced"
                    )
                values, known = file.read(index), file.read_masks(index) > 0
                scale, offset = file.scales[index - 1], file.offsets[index - 1]
                crs, transform = file.crs.to_wkt() if file.crs else None, file.transform
            if crs is None and (prj := stem.with_suffix(".prj")).exists():
                crs = files.first_bytes(prj).decode("latin-1").strip() or None
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError):
        raise ValueError(f"{name} is a damaged or truncated raster") from None
    if values.dtype.kind == "c":
        raise ValueError(f"{name} holds complex numbers")
    if (scale, offset) != (1, 0):
        values = values * float(scale) + offset
    return Raster(name, values, known & (values == values), transform, crs)


def _habitat(raster: Raster, classes: ArrayLike | None) -> np.ndarray:
    if classes is None or (isinstance(classes, str) and classes == "all"):
        return np.asarray(raster.known & (raster.values != 0))
    wanted = checks.array("classes", list(classes) if isinstance(classes, (set, range)) else classes).ravel()
    if raster.values.dtype.kind == "f":
        wanted = wanted.astype(raster.values.dtype)
    return np.asarray(raster.known & np.isin(raster.values, wanted))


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
    crs = projections.settle(raster.name, raster.crs, request)[0]
    habitat = _habitat(raster, classes)
    labels, count = ndimage.label(habitat, np.ones((3, 3)) if neighbours == 8 else None)
    if crs is not None and crs.is_geographic and np.isclose(abs(raster.transform.a) * labels.shape[1], 360):
        labels, count = _joined_across_antimeridian(labels, count, neighbours)
    limits.enforce(count, limits.ROWS, raster.name, "patches")
    memory.require(2000 * count, f"outlining {count:,} patches", "crop or coarsen the raster")
    held = np.unique(raster.values[habitat if count else raster.known])
    shown = ", ".join(f"{value:g}" for value in held[:12]) + (", …" if len(held) > 12 else "")
    if not count:
        raise ValueError(f"{raster.name} has no cell of habitat: its values are {shown or 'all no-data'}")
    ids, meaning = list(map(str, range(1, count + 1))), f"cells of value {shown}"
    if classes is None and len(held) > 1:
        own = np.zeros(count + 1, raster.values.dtype)
        own[labels[habitat]] = raster.values[habitat]
        if len(held) != count or (held < 0).any() or (own[labels[habitat]] != raster.values[habitat]).any():
            raise ValueError(
                f"{raster.name} holds several values ({shown}): say which are habitat, as with "
                f"{option('classes', [float(f'{held[-1]:g}') if held[-1] % 1 else int(held[-1])])}, or "
                f"{option('classes', 'all')} for every value but 0"
            )
        ids, meaning = list(map(cell_text, own[1:].tolist())), "cells, whose values are the patches' IDs,"
    note = f"In {raster.name}, {meaning} form {counted(count, 'patch')} by {neighbours} neighbours."
    table = Table(raster.name, ["patch"], [ids], np.arange(count) + 1, notes=[note], noun="patch")
    layer = Layer(table, _outlines(labels, raster.transform), raster.crs)
    patches = from_layer(layer, request, trusted=True)
    patches.roles.used.clear()
    return patches
