"""Writing tables and per-patch results, whole or not at all."""

from __future__ import annotations

import csv
import json
import math
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from metapop._core import extras
from metapop._core.aliases import FilePath
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.wording import option
from metapop.io import files
from metapop.io.gis import projections
from metapop.io.gis.geo import shapely
from metapop.io.tabular.headers import DEGREES

if TYPE_CHECKING:
    from metapop.io.patches import PatchRows, Source

_FORMATS = (".csv", ".gpkg", ".geojson", ".json")
_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@＝＋－＠]")
_PLAIN_NUMBER = re.compile(r"-\d+(\.\d+)?")


def inert(text: str) -> str:
    """Text that a spreadsheet shows and does not run: an apostrophe goes before what could be a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text) else text


def _listed(column: Iterable[Any]) -> list[Any]:
    """Plain Python values, with None for NaN."""
    if isinstance(column, np.ndarray):
        column = (column.astype(str) if column.dtype.kind == "M" else column).tolist()
    plain = (cell.item() if isinstance(cell, np.generic) else cell for cell in column)
    return [None if cell != cell else cell for cell in plain]


def _csv_cell(cell: object) -> int | float | str:
    return cell if isinstance(cell, (int, float)) else "" if cell is None else inert(str(cell))


def write_csv(path: FilePath, columns: Mapping[str, Any], inputs: Iterable[object] = ()) -> None:
    """Write columns of equal length. Numbers keep every digit, a gap is empty, and text stays text."""
    cells: list[list[Any]] = [list(map(_csv_cell, _listed(column))) for column in columns.values()]
    if len(set(map(len, cells))) > 1:
        raise ValueError(f"the columns of a table must be equally long, got lengths {list(map(len, cells))}")
    names = [inert(str(name)) for name in columns]
    texts = "".join(cell for column in (names, *cells) for cell in column if isinstance(cell, str))
    # Excel needs the byte-order mark to know UTF-8, and in some countries splits cells at semicolons.
    encoding = "utf-8" if texts.isascii() else "utf-8-sig"
    quoting = csv.QUOTE_NONNUMERIC if re.search("[;\t\r]", texts) else csv.QUOTE_MINIMAL
    with (
        files.whole(path, inputs) as draft,
        open(draft, "w", newline="", encoding=encoding, errors="backslashreplace") as file,
    ):
        writer = csv.writer(file, quoting=quoting, lineterminator="\n")  # type: ignore[arg-type]
        writer.writerow(names)
        writer.writerows(zip(*cells, strict=True))


def check_patch_output(path: FilePath, source: Source, *, layer: str = "patches") -> Path:
    """Refuse, before any long work, an output that `write_patches` or `write_features` could not write."""
    is_package = files.is_path(path) and Path(path).suffix.lower() == ".gpkg"
    target = files.check_output(path, source.inputs, replace=not is_package)
    suffix = target.suffix.lower()
    if suffix not in _FORMATS:
        raise ValueError(
            f"cannot tell the format of {target.name!r}: end its name with .csv, .gpkg or .geojson"
        )
    if suffix != ".csv" and source.patches.xy is None:
        raise ValueError(f"{source.name} has no coordinates, so its {layer} can be written only as .csv")
    if is_package:
        from metapop.io.gis import geopackage

        for module in ("pyogrio", "shapely", "pyproj"):
            extras.need(module, "geo", "writing a GeoPackage")
        geopackage.check(target)
    elif suffix != ".csv" and source.patches.crs is not None and source.patches.crs.geodetic_crs is None:
        raise ValueError(
            f"{source.name} is on a local grid, which GeoJSON cannot hold: end the output's name with .gpkg"
        )
    return target


def write_patches(path: FilePath, source: Source, columns: Mapping[str, Any]) -> None:
    """Write one row a patch of ``source``, in its order, with its ID and its geometry or coordinates."""
    patches = source.patches
    _write(path, source, "patches", {"id": patches.ids} | dict(columns), patches.xy, patches.geometry)


def write_features(
    path: FilePath, source: Source, columns: Mapping[str, Any], xy: Floats, *, layer: str
) -> None:
    """Write points (n × 2) or straight lines (n × 2 × 2) in the coordinates of the input.

    ``xy`` is in the coordinates of ``source.landscape``, and ``layer`` names the layer of a GeoPackage.
    """
    own = projections.from_landscape(source, np.reshape(xy, (-1, 2))).reshape(np.shape(xy))
    _write(path, source, layer, columns, own, None)


def _write(
    path: FilePath,
    source: Source,
    layer: str,
    columns: Mapping[str, Any],
    xy: Floats | None,
    geometry: np.ndarray | None,
) -> None:
    """``geometry`` is the input's own, if it has any; otherwise ``xy`` gives points or lines."""
    target, patches = check_patch_output(path, source, layer=layer), source.patches
    fields = {name: column for name, column in columns.items() if name not in ("x", "y", "lon", "lat")}
    count = len(patches.kept if xy is None else xy)
    for name, column in fields.items():
        if len(column) != count:
            raise ValueError(f"column {name!r} must have {count:,} entries, got {len(column):,}")
    if target.suffix.lower() == ".csv":
        axes = ["lon", "lat"] if patches.unit == DEGREES else ["x", "y"]
        if xy is not None and xy.ndim == 3:
            axes = [f"{end}_{axis}" for end in ("from", "to") for axis in axes]
        places = {} if xy is None else dict(zip(axes, xy.reshape(count, len(axes)).T, strict=True))
        write_csv(target, ({"id": None} if "id" in fields else {}) | places | fields, source.inputs)
        return
    assert xy is not None
    if patches.crs is None and patches.unit != DEGREES:
        warnings.warn(
            f"{source.name} has no reference system, so a GIS cannot place {target.name} on a map until "
            f"it is given one; {option('crs')} does that",
            stacklevel=3,
        )
    if target.suffix.lower() == ".gpkg":
        from metapop.io.gis import geopackage

        typed = {name: _field(column) for name, column in fields.items()}
        geopackage.write(target, layer, _geometry(xy, geometry), projections.of_patches(patches), typed)
    else:
        with files.whole(target, source.inputs) as draft:
            _geojson(draft, patches, _geojson_shapes(patches, xy, geometry), fields)


def _geometry(xy: Floats, geometry: np.ndarray | None) -> np.ndarray:
    if geometry is not None:
        return geometry
    if not len(xy):
        return np.empty(0, dtype=object)
    return np.asarray(shapely.points(xy) if xy.ndim == 2 else shapely.linestrings(xy))


def _field(column: Iterable[object]) -> np.ma.MaskedArray:
    """A column as flags, integers, numbers or text, masked in its gaps."""
    cells = _listed(column)
    kinds = {type(cell) for cell in cells if cell is not None}
    if kinds == {bool}:
        data = np.array([bool(cell) for cell in cells])
    elif kinds <= {int, float}:
        data = np.array([cell or 0 for cell in cells], dtype=np.int64 if kinds == {int} else np.float64)
    else:
        data = np.array([None if cell is None else str(cell) for cell in cells], dtype=object)
    return np.ma.masked_array(data, [cell is None for cell in cells])


def _geojson_shapes(patches: PatchRows, xy: Floats, geometry: np.ndarray | None) -> list[str]:
    """In WGS 84, cut at 180° and with outer rings anticlockwise, as RFC 7946 requires."""
    from metapop.io.gis import antimeridian

    degrees = patches.unit == DEGREES
    crossing = degrees and xy.ndim == 3 and (np.ptp(antimeridian.wrapped(xy)[..., 0], axis=1) > 180).any()
    if patches.crs is None and geometry is None and not crossing:  # this much needs no extra
        kind, places = "Point" if xy.ndim == 2 else "LineString", antimeridian.wrapped(xy) if degrees else xy
        return [json.dumps({"type": kind, "coordinates": place}) for place in places.tolist()]
    shapes = _geometry(xy, geometry)
    if (crs := projections.of_patches(patches)) is not None:
        shapes = antimeridian.cut(projections.reprojected(shapes, crs, projections.parse("EPSG:4326")))
    polygons = shapely.get_dimensions(shapes) == 2
    return list(shapely.to_geojson(np.where(polygons, shapely.reverse(shapely.normalize(shapes)), shapes)))


def _geojson(draft: Path, patches: PatchRows, shapes: list[str], fields: dict[str, Any]) -> None:
    columns = {name: _listed(column) for name, column in fields.items()}
    unplaced = '"crs": null, ' if patches.crs is None and patches.unit != DEGREES else ""
    with open(draft, "w", encoding="utf-8") as file:
        file.write(f'{{"type": "FeatureCollection", {unplaced}"features": [')
        for at, shape in enumerate(shapes):
            row = {
                name: None if cells[at] in (math.inf, -math.inf) else cells[at]
                for name, cells in columns.items()
            }
            properties = json.dumps(row, allow_nan=False, default=str)
            file.write(",\n" if at else "\n")
            file.write(f'{{"type": "Feature", "properties": {properties}, "geometry": {shape}}}')
            pool.tick()
        file.write("\n]}\n")
