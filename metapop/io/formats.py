"""Telling a file's format from its first bytes, and finding the GIS file inside an archive."""

from __future__ import annotations

import codecs
import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

from metapop.io import files, foreign
from metapop.io.tabular import opening

_SIGNATURES = {
    "shapefile": rb"\x00\x00\x27\x0a",
    "geopackage": files.SQLITE,
    "tiff": files.TIFF,
    "grid": rb"(?i)\s*n(cols|rows)\s+\d+\s+[a-z]",
    "geojson": rb'\s*\{\s*"',
}


def format_of(path: Path) -> str:
    start = files.first_bytes(path)
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        start = start.decode("utf-16", "ignore").encode()
    start = start.removeprefix(codecs.BOM_UTF8)
    if path.suffix.lower() in (".shp", ".dbf", ".shx"):
        return "shapefile"
    other = "geojson" if path.suffix.lower() in (".geojson", ".json") else "table"
    return next((name for name, mark in _SIGNATURES.items() if re.match(mark, start)), other)


@contextlib.contextmanager
def located(
    source: object, layer: str | int | None = None, *, choosable: bool = True
) -> Iterator[tuple[Path, str | int | None]]:
    """The file, or the GIS file inside it if it is an archive, and what is left to choose of ``layer``.

    ``choosable`` says that the user has an option for the layer.
    """
    path = files.local(source)
    foreign.refuse(path)
    if files.first_bytes(path).startswith(files.ZIP) and not opening.is_workbook(path):
        pattern = r"\.(shp|gpkg|(geo)?json|tiff?|asc)$"
        inside = {name: name for name in files.members(path) if re.search(pattern, name, re.I)}
        stems = {Path(name).stem: name for name in inside}
        inside = stems if len(stems) == len(inside) else inside
        if inside:
            several = len(inside) > 1
            if several and not choosable:
                raise ValueError(
                    f"{path.name} holds {len(inside)} GIS files: unpack it, and name the one to use"
                )
            chosen = opening.pick(path.name, "layer", list(inside), layer if several else None)
            with files.unpacked(path, inside[chosen]) as member:
                yield member, None if several else layer
            return
    yield path, layer
