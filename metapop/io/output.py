"""Writing tables and per-patch results, whole or not at all."""

from __future__ import annotations

import csv
import json
import math
import re
import shutil
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from metapop._core import extras
from metapop._core.aliases import FilePath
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
    cells = [list(map(_csv_cell, _listed(column))) for column in columns.values()]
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


def check_patch_output(path: FilePath, source: Source) -> Path:
    """Refuse, before any long work, an output that `write_patches` could not write."""
    target = files.check_output(path, source.inputs)
    suffix = target.suffix.lower()
    if suffix not in _FORMATS:
        raise ValueError(
            f"cannot tell the format of {target.name!r}: end its name with .csv, .gpkg or .geojson"
        )
    if suffix != ".csv" and source.patches.xy is None:
        raise ValueError(f"{source.name} has no coordinates, so its results can be written only as .csv")
    if suffix == ".gpkg":
        for module in ("pyogrio", "shapely"):
            extras.need(module, "geo", "writing a GeoPackage")
    return target


def write_patches(path: FilePath, source: Source, columns: Mapping[str, Any]) -> None:
    """Write one row a patch of ``source``, in its order, with its ID and its geometry or coordinates."""
    target, patches = check_patch_output(path, source), source.patches
    fields = {"id": patches.ids} | {
        name: column for name, column in columns.items() if name not in ("x", "y", "lon", "lat")
    }
    for name, column in fields.items():
        if len(column) != len(patches.kept):
            raise ValueError(f"column {name!r} must have {len(patches.kept):,} entries, got {len(column):,}")
    if target.suffix.lower() == ".csv":
        axes = ("lon", "lat") if patches.unit == DEGREES else ("x", "y")
        places = {} if patches.xy is None else dict(zip(axes, patches.xy.T, strict=True))
        write_csv(target, {"id": None} | places | fields, source.inputs)
        return
    if patches.crs is None and patches.unit != DEGREES:
        warnings.warn(
            f"{source.name} has no reference system, so a GIS cannot place {target.name} on a map until "
            f"it is given one; {option('crs')} does that",
            stacklevel=2,
        )
    with files.whole(target, source.inputs) as draft:
        (_geopackage if target.suffix.lower() == ".gpkg" else _geojson)(draft, patches, fields)


def _geometry(patches: PatchRows) -> np.ndarray:
    return shapely.points(patches.xy) if patches.geometry is None else patches.geometry


def _field(column: Iterable[object]) -> tuple[np.ndarray, np.ndarray]:
    cells = _listed(column)
    gaps = np.array([cell is None for cell in cells])
    kinds = {type(cell) for cell in cells if cell is not None}
    if kinds <= {bool} and kinds:
        return np.array([bool(cell) for cell in cells]), gaps
    if kinds <= {int, float}:
        return np.array([cell or 0 for cell in cells], dtype=np.int64 if kinds == {int} else np.float64), gaps
    return np.array([None if cell is None else str(cell) for cell in cells], dtype=object), gaps


def _geopackage(draft: Path, patches: PatchRows, fields: dict[str, Any]) -> None:
    import pyogrio.errors
    import pyogrio.raw

    geometry = _geometry(patches)
    kinds = {
        shape.geom_type for shape in geometry[np.unique(shapely.get_type_id(geometry), return_index=True)[1]]
    }
    single = {kind.removeprefix("Multi") for kind in kinds}
    kind = "Unknown" if len(single) > 1 else max(kinds, key=len)
    data, gaps = zip(*map(_field, fields.values()), strict=True)
    crs = projections.of_patches(patches)
    with files.isolated({}) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        try:
            pyogrio.raw.write(
                str(scratch.with_suffix(".gpkg")),
                shapely.to_wkb(geometry),
                list(data),
                list(fields),
                field_mask=list(gaps),
                layer="patches",
                driver="GPKG",
                geometry_type=kind + " Z" * bool(kind != "Unknown" and shapely.has_z(geometry).any()),
                promote_to_multi=len(kinds) > len(single) == 1,
                crs=crs and crs.to_wkt(),
                dataset_options={"VERSION": "1.3"},  # older QGIS warns of 1.4
            )
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise OSError(f"could not write the GeoPackage: {error}") from None
        shutil.move(scratch.with_suffix(".gpkg"), draft)


def _geojson(draft: Path, patches: PatchRows, fields: dict[str, Any]) -> None:
    """In WGS 84, with outer rings anticlockwise, as RFC 7946 requires."""
    assert patches.xy is not None
    if patches.crs is None and patches.geometry is None:
        shapes = [json.dumps({"type": "Point", "coordinates": xy}) for xy in patches.xy.tolist()]
    else:
        geometry = _geometry(patches)
        if patches.crs is not None:
            geometry = projections.reprojected(geometry, patches.crs, projections.parse("EPSG:4326"))
        polygons = np.isin(shapely.get_type_id(geometry), (3, 6))
        geometry = np.where(polygons, shapely.reverse(shapely.normalize(geometry)), geometry)
        shapes = shapely.to_geojson(geometry).tolist()
    rows = zip(*map(_listed, fields.values()), strict=True)
    unplaced = patches.crs is None and patches.unit != DEGREES
    with open(draft, "w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", ' + '"crs": null, ' * unplaced + '"features": [')
        for at, (shape, row) in enumerate(zip(shapes, rows, strict=True)):
            finite = (None if isinstance(cell, float) and math.isinf(cell) else cell for cell in row)
            properties = json.dumps(dict(zip(fields, finite, strict=True)), allow_nan=False, default=str)
            file.write(
                f'{"," * (at > 0)}\n{{"type": "Feature", "properties": {properties}, "geometry": {shape}}}'
            )
            pool.tick()
        file.write("\n]}\n")
