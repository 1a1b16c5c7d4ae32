"""Opening a GIS layer: shapefile, GeoPackage, GeoJSON or a GeoPandas frame.

GDAL picks its driver by content, and some drivers fetch addresses. So it sees only files whose first
bytes prove their format, and GeoJSON, whose ``crs`` may be a link, is parsed here.
"""

from __future__ import annotations

import contextlib
import functools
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


#: Values of a dBase header's code page that writers leave whatever the text: none, and "the system's".
_VAGUE_CODE_PAGES = (0, 0x57)
_EXACT = 2**53  # up to here a float holds every integer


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
        parts, notes = _checked_shapefile(path), list[str]()
        encoding = layout.encoding or _unstated_encoding(parts, notes)
        with files.isolated(parts) as stem:
            found = _through_gdal(path.name, stem.with_suffix(".shp"), None, layout, encoding)
        found.table.notes += notes
        return found
    side = files.side_files(path)  # the logs hold what a GIS has saved but not yet merged
    logs = {f".gpkg{ending}": side[ending] for ending in ("-wal", "-journal") if ending in side}
    with files.isolated({".gpkg": path} | logs) as stem:
        chosen = opening.pick(
            path.name, "layer", _geopackage_layers(path.name, stem.with_suffix(".gpkg")), layer
        )
        return _through_gdal(
            f"{path.name}, layer {chosen!r}", stem.with_suffix(".gpkg"), chosen, layout, None
        )


def _checked_shapefile(path: Path) -> dict[str, Path]:
    endings = (".shp", ".shx", ".dbf", ".prj", ".cpg")
    parts = {ending: part for ending, part in files.side_files(path).items() if ending in endings}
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


def _unstated_encoding(parts: dict[str, Path], notes: list[str]) -> str | None:
    """The encoding of a shapefile that has no ``.cpg``, or None to leave it to GDAL."""
    if ".cpg" in parts and files.first_bytes(parts[".cpg"]).strip():
        return None
    table = parts[".dbf"]
    memory.require(4 * table.stat().st_size, f"reading {table.name}", "save it as a GeoPackage")
    data = table.read_bytes()
    records = int.from_bytes(data[8:10], "little")  # where they start; each field has 32 bytes before that
    names = [data[at : at + 11].partition(b"\0")[0] for at in range(32, records - 32, 32)]
    content = b" ".join([*names, data[records:]])
    if content.isascii():
        return None
    for encoding, title in (("utf-8", "UTF-8"), ("cp1252", "Windows-1252"), ("latin-1", "Latin-1")):
        with contextlib.suppress(UnicodeDecodeError):
            content.decode(encoding)
            notes.append(
                f"{table.name} has no .cpg file to name its encoding, and was read as {title}; "
                f"{option('encoding')} overrides that."
            )
            return encoding
        if data[29] not in _VAGUE_CODE_PAGES:
            break
    return None


def _geopackage_layers(name: str, path: Path) -> list[str]:
    """Layers that are plain tables. Views and virtual tables are programs, so they are never read."""
    try:
        with contextlib.closing(sqlite3.connect(path)) as database:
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
            if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'gpkg_contents'").fetchall():
                raise ValueError(
                    f"{name} is an SQLite or SpatiaLite database: export it from a GIS as a GeoPackage"
                )
            contents = database.execute("SELECT table_name, data_type FROM gpkg_contents").fetchall()
    except sqlite3.Error as error:
        raise ValueError(f"{name} is damaged, truncated or not a GeoPackage ({error})") from None
    found = [layer for layer, kind in contents if kind == "features"]
    if not found and any(kind in ("tiles", "2d-gridded-coverage") for _, kind in contents):
        raise ValueError(
            f"{name} holds a raster, which is not read from a GeoPackage: export it as a GeoTIFF"
        )
    layers = [str(layer) for layer in found if str(layer).lower() not in programs]
    if found and not layers:
        raise ValueError(f"{name} holds only views, which are not run: export the layer as a plain table")
    return layers


def _through_gdal(name: str, path: Path, layer: str | None, layout: Layout, encoding: str | None) -> Layer:
    pyogrio = extras.need("pyogrio", "geo", "reading a shapefile or GeoPackage")
    # Without ADJUST_TYPE, a shapefile's integers of 19 digits are floats. Latin-1 hands over the bytes as
    # they are, for Python to decode, since GDAL knows encodings by other names.
    options = {"layer": layer} if layer else {"ADJUST_TYPE": "YES", "encoding": encoding and "ISO-8859-1"}

    def decoded(cell: object) -> object:
        return cell.encode("latin-1").decode(encoding) if encoding and isinstance(cell, str) else cell

    fields: dict[str, Column] = {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of measures, and of rings that are repaired later
            info = pyogrio.read_info(str(path), **options)
            limits.enforce(info["features"], limits.ROWS, name, "features")
            read = functools.partial(pyogrio.raw.read, str(path), **options)
            meta, fids, wkb, data = read(return_fids=True, datetime_as_string=True)
            for field, declared, column in zip(meta["fields"].tolist(), info["dtypes"], data, strict=True):
                if column.dtype.kind not in "iuf":
                    column = list(map(decoded, column.tolist()))
                elif declared == "int64" and column.dtype.kind == "f" and (np.abs(column) >= _EXACT).any():
                    # A null turns the whole column into floats, so the other rows are read by themselves.
                    filled = fids[~np.isnan(column)]
                    (exact,) = read(columns=[field], fids=filled, read_geometry=False)[3]
                    column = list(
                        map(dict(zip(filled.tolist(), exact.tolist(), strict=True)).get, fids.tolist())
                    )
                fields[str(decoded(field))] = column
    except LookupError:
        raise ValueError(
            f"{name}: its encoding is not a known one; give one such as {option('encoding', 'cp1252')}"
        ) from None
    except UnicodeError:
        raise ValueError(
            f"{name} has text in another encoding: give it, as with {option('encoding', 'cp1252')}"
        ) from None
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        cause = str(error).replace(str(path.parent), "")
        raise ValueError(f"{name} is damaged or truncated ({cause[:200]})") from None
    if wkb is None:
        raise ValueError(f"{name} has no geometry")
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
        kind = (
            "TopoJSON"
            if content.get("type") == "Topology"
            else "Esri JSON"
            if "geometryType" in content
            else "JSON"
        )
        raise ValueError(
            f"{name} is {kind}, but not a GeoJSON feature collection: export it from a GIS as one"
        )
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
