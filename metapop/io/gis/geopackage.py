"""Writing one layer into a GeoPackage, whose other layers are kept.

A GeoPackage is an SQLite database, and a GIS may have it open. Replacing the file would leave that
program's log beside a database that it does not describe. So the layer is added to a private copy, and
SQLite writes the copy back in one transaction, under its own locks.
"""

from __future__ import annotations

import contextlib
import shutil
import sqlite3
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from metapop._core.parallel import pool
from metapop.io import files
from metapop.io.gis.geo import shapely
from metapop.io.gis.projections import Crs

_MARK = "Results from metapop"  # the description of a layer that a later run may replace
_PATIENCE = 2.0  # seconds to wait for another program's lock
_PAGES = 4096  # copied between two checks for Ctrl-C


def _is_database(path: Path) -> bool:
    return files.first_bytes(path).startswith(files.SQLITE)


@contextlib.contextmanager
def _opened(target: Path) -> Iterator[sqlite3.Connection]:
    try:
        with contextlib.closing(
            sqlite3.connect(target.resolve(), _PATIENCE, isolation_level=None)
        ) as database:
            yield database
    except sqlite3.Error as error:
        if "locked" in str(error):
            raise PermissionError(
                f"cannot write {str(target)!r}: another program has locked it; save and close it there, or "
                "choose another name"
            ) from None
        kind = OSError if "disk" in str(error) and "malformed" not in str(error) else ValueError
        raise kind(
            f"cannot add a layer to {str(target)!r} as a GeoPackage ({error}): choose another name"
        ) from None


def _layer_name(database: sqlite3.Connection, wanted: str) -> str:
    """``wanted``, unless that is one of the user's own layers in a file of several."""
    contents = dict(database.execute("SELECT table_name, description FROM gpkg_contents"))
    contents.pop("layer_styles", None)  # QGIS's, and no data
    if list(contents) == [wanted]:
        return wanted
    taken = {name.lower() for (name,) in database.execute("SELECT name FROM sqlite_master")}
    while wanted.lower() in taken and contents.get(wanted) != _MARK:
        wanted = f"metapop_{wanted}"
    return wanted


def check(target: Path) -> None:
    """Refuse an existing file to which no layer could be added now."""
    if not _is_database(target):
        files.check_replaceable(target)
        return
    with _opened(target) as database:
        database.execute("BEGIN EXCLUSIVE")
        database.execute("SELECT count(*) FROM gpkg_contents")
        database.execute("ROLLBACK")


def _copy(source: sqlite3.Connection, destination: sqlite3.Connection) -> None:
    def step(status: int, *_: int) -> None:
        if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):  # Python would retry for ever
            raise sqlite3.OperationalError("database is locked")
        pool.tick()

    source.backup(destination, pages=_PAGES, progress=step)


def _add_layer(
    path: Path, layer: str, geometry: np.ndarray, crs: Crs, fields: Mapping[str, np.ma.MaskedArray]
) -> None:
    import pyogrio.errors
    import pyogrio.raw

    one_of_each = geometry[np.unique(shapely.get_type_id(geometry), return_index=True)[1]]
    kinds = {shape.geom_type for shape in one_of_each}
    single = {kind.removeprefix("Multi") for kind in kinds}
    kind = max(kinds, key=len) if len(single) == 1 else "Unknown"
    if kind != "Unknown" and shapely.has_z(geometry).any():
        kind += " Z"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a missing CRS, and of extensions in the other layers
        try:
            pyogrio.raw.write(
                str(path),
                shapely.to_wkb(geometry),
                [column.data for column in fields.values()],
                list(fields),
                field_mask=[np.ma.getmaskarray(column) for column in fields.values()],
                layer=layer,
                driver="GPKG",
                geometry_type=kind,
                promote_to_multi=len(kinds) > len(single) == 1,
                crs=crs and crs.to_wkt(),
                dataset_options={"VERSION": "1.3"},  # older QGIS warns of 1.4
                layer_options={"DESCRIPTION": _MARK},
            )
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise OSError(f"could not write the GeoPackage: {error}") from None


def write(
    target: Path, layer: str, geometry: np.ndarray, crs: Crs, fields: Mapping[str, np.ma.MaskedArray]
) -> None:
    """Add or replace one layer, whole or not at all."""
    with files.isolated({}) as stem:
        scratch = stem.with_suffix(".gpkg")
        if not _is_database(target):
            _add_layer(scratch, layer, geometry, crs, fields)
            with files.whole(target) as draft:
                shutil.copyfile(scratch, draft)
                for ending in files.DATABASE_LOGS:  # SQLite would apply a deleted file's log to this one
                    Path(f"{target.resolve()}{ending}").unlink(missing_ok=True)
            return
        listed, version = "SELECT table_name FROM gpkg_contents", "PRAGMA data_version"
        with _opened(target) as database:
            before, name = database.execute(version).fetchall(), _layer_name(database, layer)
            with contextlib.closing(sqlite3.connect(scratch)) as copy:
                _copy(database, copy)
            _add_layer(scratch, name, geometry, crs, fields)
            with contextlib.closing(sqlite3.connect(scratch)) as copy:
                # pyogrio starts afresh, without a word, if GDAL cannot open the file.
                if not set(database.execute(listed)) <= set(copy.execute(listed)):
                    raise sqlite3.DatabaseError("GDAL cannot open it")
                if database.execute(version).fetchall() != before:
                    raise sqlite3.OperationalError("locked")  # another program has just saved an edit
                _copy(copy, database)
    if name != layer:
        warnings.warn(
            f"{target.name} has a layer {layer!r} of its own, which was kept; the results are in {name!r}",
            stacklevel=2,
        )
