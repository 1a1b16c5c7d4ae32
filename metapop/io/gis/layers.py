"""Opening a GIS layer: shapefile, GeoPackage, GeoJSON or a GeoPandas frame.

GDAL picks its driver by content, and some drivers fetch addresses. So it sees only files whose first
bytes prove their format, and GeoJSON, whose ``crs`` may be a link, is parsed here.
"""

from __future__ import annotations

import contextlib
import json
import re
import sqlite3
import struct
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from metapop._core import extras, memory
from metapop._core.parallel import pool
from metapop._core.wording import option
from metapop.io import files, limits
from metapop.io.gis.geo import shapely
from metapop.io.tabular import opening, text
from metapop.io.tabular.table import Column, Layout, Table

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from shapely import Geometry


class Layer(NamedTuple):
    """``crs`` is as the file gives it; ``assumed`` says that it is only the format's default."""

    table: Table
    geometry: np.ndarray
    crs: Any
    assumed: bool = False


def _layer(name: str, fields: dict[str, Column], geometry: np.ndarray, crs: object, layout: Layout) -> Layer:
    if not len(geometry):
        raise ValueError(f"{name} has no features")
    rows = np.arange(len(geometry)) + 1
    return Layer(
        Table(name, list(fields), list(fields.values()), rows, layout, noun="feature"), geometry, crs
    )


def from_frame(frame: GeoDataFrame, layout: Layout) -> Layer:
    table = opening.from_frame(frame, layout, without=frame.geometry.name)
    return Layer(table, np.array(frame.geometry.array, dtype=object), frame.crs)


def read_layer(path: Path, kind: str, layer: str | int | None, layout: Layout) -> Layer:
    if kind == "geojson":
        return _geojson(path, layout)
    if kind == "shapefile":
        with files.isolated(_checked_shapefile(path)) as stem:
            return _through_gdal(path.name, stem.with_suffix(".shp"), None, layout)
    log = {".gpkg-wal": wal} if (wal := path.with_name(path.name + "-wal")).is_file() else {}
    with files.isolated({".gpkg": path} | log, copies=bool(log)) as stem:
        chosen = opening.pick(
            path.name, "layer", _geopackage_layers(path.name, stem.with_suffix(".gpkg")), layer
        )
        return _through_gdal(f"{path.name}, layer {chosen!r}", stem.with_suffix(".gpkg"), chosen, layout)


def _checked_shapefile(path: Path) -> dict[str, Path]:
    parts = files.shapefile_parts(path)
    for suffix in (".shp", ".shx", ".dbf"):
        if suffix not in parts:
            raise FileNotFoundError(
                f"{path.name} is part of a shapefile, which needs {path.stem}{suffix} beside it"
            )
        start, size = files.first_bytes(parts[suffix]).ljust(100, b"\xff"), parts[suffix].stat().st_size
        if suffix == ".dbf":
            records, header, record = struct.unpack_from("<IHH", start, 4)
            good = size >= header + records * record
        else:
            declared = 2 * int.from_bytes(start[24:28], "big")  # the header counts 16-bit words
            good = start.startswith(b"\0\0\x27\x0a") and size >= max(100, declared)
        if not good:
            raise ValueError(f"{parts[suffix].name} is empty, truncated or no part of a shapefile")
    return parts


def _geopackage_layers(name: str, path: Path) -> list[str]:
    """Layers that are plain tables. Views and virtual tables are programs, so they are never read."""
    try:
        with contextlib.closing(sqlite3.connect(path.as_uri() + "?mode=ro", uri=True)) as database:
            entries = database.execute(
                "SELECT lower(name), type, sql FROM sqlite_master WHERE type != 'index'"
            )
            programs = {
                entry
                for entry, kind, sql in entries
                if kind == "view"
                or (kind == "table" and re.match(r"(?is)create\s+virtual(?!.*using\s+rtree\()", sql))
            }
            if any(entry.startswith(("gpkg_", "rtree_")) for entry in programs):
                raise sqlite3.DatabaseError("its own tables are views")
            found = database.execute(
                "SELECT table_name FROM gpkg_contents WHERE data_type = 'features'"
            ).fetchall()
    except sqlite3.Error as error:
        raise ValueError(f"{name} is damaged, truncated or not a GeoPackage ({error})") from None
    layers = [str(layer) for (layer,) in found if str(layer).lower() not in programs]
    if found and not layers:
        raise ValueError(f"{name} holds only views, which are not run: export the layer as a plain table")
    return layers


def _through_gdal(name: str, path: Path, layer: str | None, layout: Layout) -> Layer:
    pyogrio = extras.need("pyogrio", "geo", "reading a shapefile or GeoPackage")
    options = {"layer": layer, "encoding": None if layer else layout.encoding}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of measures, and of rings that are repaired later
            info = pyogrio.read_info(str(path), **options)
            limits.enforce(info["features"], limits.ROWS, name, "features")
            meta, fids, wkb, data = pyogrio.raw.read(
                str(path), return_fids=True, datetime_as_string=True, **options
            )
    except (UnicodeError, LookupError):
        raise ValueError(
            f"{name} has text in another encoding: give it, as with {option('encoding', 'cp1252')}"
        ) from None
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        cause = str(error).replace(str(path.parent), "")
        raise ValueError(f"{name} is damaged or truncated ({cause[:200]})") from None
    if wkb is None:
        raise ValueError(f"{name} has no geometry")
    fields: dict[str, Column] = {
        field: column if column.dtype.kind in "iuf" else column.tolist()
        for field, column in zip(meta["fields"].tolist(), data, strict=True)
    }
    if info.get("fid_column"):
        fields.setdefault(info["fid_column"], fids)
    lenient = "fix" if hasattr(shapely, "orient_polygons") else "ignore"  # both came with Shapely 2.1
    with np.errstate(invalid="ignore"):
        return _layer(name, fields, shapely.from_wkb(wkb, on_invalid=lenient), meta["crs"], layout)


def _shape(geometry: object) -> Geometry | None:
    """None for a geometry that cannot be read, which is then named as missing."""
    make = shapely.geometry.shape
    try:
        return make(geometry)
    except (shapely.errors.ShapelyError, ValueError, TypeError, LookupError, AttributeError, OverflowError):
        return None


def _geojson(path: Path, layout: Layout) -> Layer:
    name, notes = path.name, list[str]()
    memory.require(12 * path.stat().st_size, f"reading {name}", "save it as a GeoPackage")
    try:
        content = json.loads(text.decode(files.read_bytes(path), name, layout.encoding, notes), strict=False)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{name}, line {error.lineno}: the JSON is damaged or truncated ({error.msg})"
        ) from None
    except RecursionError:
        raise ValueError(f"{name} is nested too deeply to be GeoJSON") from None
    content = content if isinstance(content, dict) else {}
    features = [content] if content.get("type") == "Feature" else content.get("features")
    if not isinstance(features, list) or not all(
        isinstance(entry, dict) and "attributes" not in entry for entry in features
    ):
        raise ValueError(f"{name} is JSON, but not a GeoJSON feature collection")
    limits.enforce(len(features), limits.ROWS, name, "features")
    records: list[dict[str, Any]] = [
        entry["properties"] if isinstance(entry.get("properties"), dict) else {} for entry in features
    ]
    keys = dict.fromkeys(key for record in records for key in record)
    limits.enforce(len(keys) * len(records), 4 * limits.SHEET_CELLS, name, "properties")
    fields: dict[str, Column] = {key: [record.get(key) for record in records] for key in keys}
    if "id" not in map(str.lower, keys) and any("id" in entry for entry in features):
        fields["feature id"] = [entry.get("id") for entry in features]
    geometry = np.empty(len(features), dtype=object)
    with np.errstate(invalid="ignore"):
        for at, entry in enumerate(features):
            geometry[at] = _shape(entry.get("geometry"))
            pool.tick()
    crs = None if "crs" in content else "OGC:CRS84"
    if isinstance(stated := content.get("crs"), dict) and isinstance(about := stated.get("properties"), dict):
        crs = f"EPSG:{about['code']}" if "code" in about else about.get("name")
    layer = _layer(name, fields, geometry, crs, layout)
    layer.table.notes += notes
    return layer._replace(assumed="crs" not in content)
