"""Naming the formats that are not read, so that they are not taken for damaged tables."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from metapop.io import files

_LAYER = "export it from a GIS as a GeoPackage"
_RASTER = "export it from a GIS as a GeoTIFF"
_TABLE = "export the table as CSV"
_UNPACK = "unpack it, and name the file inside"

#: What a format is called, a pattern for its first bytes, the endings of its names, and what to do.
_FORMATS: list[tuple[str, bytes | None, str, str]] = [
    ("a KMZ file", None, ".kmz", _LAYER),
    ("a KML file", rb"(?s)\s*<.*\bopengis.net/kml|(\s*<\?xml[^>]*>)?\s*<kml\b", ".kml", _LAYER),
    ("a GPX file", rb"(\s*<\?xml[^>]*>)?\s*<gpx\b", ".gpx", _LAYER),
    ("a GML file", rb"(?s)\s*<.*\bopengis.net/gml", ".gml", _LAYER),
    ("an Esri file geodatabase", None, ".gdb .gdbtable", _LAYER),
    ("a FlatGeobuf file", rb"fgb.fgb", ".fgb", _LAYER),
    ("a MapInfo file", rb"(?i)!table\s|version\s+\d+\s+charset\s", ".mif", _LAYER),
    ("a CAD drawing", rb"AC10\d\d\x00", ".dxf .dwg", _LAYER),
    ("an ArcInfo interchange file", None, ".e00", _LAYER),
    ("a GIS project or style", None, ".qgz .qgs .qml .mxd .aprx .lyr .lyrx", "name the layer's own file"),
    ("an ArcInfo binary grid", rb"GRID1\.2", ".adf", _RASTER),
    ("an ERDAS Imagine raster", rb"EHFA_HEADER_TAG", ".img", _RASTER),
    ("a NetCDF file", rb"CDF[\x01\x02\x05]", ".nc", _RASTER),
    ("an HDF file", rb"\x89HDF|\x0e\x03\x13\x01", ".h5 .hdf", _RASTER),
    ("a GDAL virtual dataset", rb"\s*<(VRTDataset|OGRVRTDataSource)", ".vrt", "name the file it refers to"),
    ("a GRASS ASCII raster", rb"north:\s*\S+\s+south:", "", _RASTER),
    ("a raw raster", None, ".bil .bsq .bip .flt .rst .sdat .gri", _RASTER),
    ("a JPEG 2000 image", rb"\x00\x00\x00\x0cjP  ", ".jp2", _RASTER),
    ("a PNG or JPEG image", rb"\x89PNG|\xff\xd8\xff", "", _RASTER),
    ("an R data file", rb"RD[XA]\d\n|X\n\x00\x00\x00", ".rds .rda .rdata", "save it in R with write.csv"),
    ("a Parquet file", rb"PAR1[\x00-\x1f]", ".parquet .geoparquet", _TABLE),
    ("an Arrow or Feather file", rb"ARROW1\x00", ".feather", _TABLE),
    ("an Access database", rb"\x00\x01\x00\x00Standard (Jet|ACE)", ".mdb .accdb", _TABLE),
    ("an SPSS, Stata or SAS file", rb"\$FL[23]@|<stata_dta>", ".sav .dta .sas7bdat", _TABLE),
    ("a MATLAB file", rb"MATLAB \d\.\d MAT-file", "", _TABLE),
    ("a NumPy file", rb"\x93NUMPY", ".npz", _TABLE),
    ("a PDF document", rb"%PDF-", "", _TABLE),
    ("a text document", rb"\{\\rtf", ".doc .docx .odt", _TABLE),
    ("an Apple Numbers document", None, ".numbers", _TABLE),
    ("a 7-Zip archive", rb"7z\xbc\xaf", "", _UNPACK),
    ("a RAR archive", rb"Rar!\x1a", "", _UNPACK),
    ("a tar archive", rb"(?s).{257}ustar[\x00 ]", ".tgz .tar.gz", _UNPACK),
    ("an xz or bzip2 archive", rb"\xfd7zXZ|BZh\d1AY", "", _UNPACK),
]
_READ = (".csv", ".tsv", ".txt", ".dat", ".shp", ".gpkg", ".geojson", ".json", ".tif", ".tiff", ".asc")
_ABOUT = re.compile(r"(?i)(read_?me|licen[cs]e|metadata)[^/]*$")
_WORKBOOK_PARTS = ("[content_types].xml", "content.xml")


def _by_ending(name: str) -> tuple[str, str] | None:
    found = (entry for entry in _FORMATS if name.lower().endswith(tuple(entry[2].split())))
    return next(((title, advice) for title, _, _, advice in found), None)


def refuse(path: Path) -> None:
    """Raise if this is a known format that is not read, or a zip archive of nothing else."""
    start = files.first_bytes(path).removeprefix(codecs.BOM_UTF8)
    marked = (entry for entry in _FORMATS if entry[1] and re.match(entry[1], start))
    found = _by_ending(path.name) or next(((title, advice) for title, _, _, advice in marked), None)
    verb = "is"
    if found is None and start.startswith(files.ZIP):
        inside = [name.lower() for name in files.members(path) if not _ABOUT.search(name)]
        if not any(name.endswith(_READ) or name in _WORKBOOK_PARTS for name in inside):
            found, verb = next(filter(None, map(_by_ending, inside)), None), "holds"
    if found is not None:
        raise ValueError(f"{path.name} {verb} {found[0]}, which metapop does not read: {found[1]}")
