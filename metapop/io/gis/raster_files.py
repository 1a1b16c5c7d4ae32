"""Reading one band of a GeoTIFF or an ASCII grid, with the side files that describe it."""

from __future__ import annotations

import re
import warnings
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from metapop._core import checks, memory
from metapop._core.wording import option
from metapop.io import files, limits
from metapop.io.gis.geo import rasterio
from metapop.io.tabular import text

if TYPE_CHECKING:
    from affine import Affine

_GRID_HEADER = re.compile(r"(?:\s*(?!nan|inf|na\b|null)[a-z_]{2,}[ \t]+\S+[ \t]*\n)*", re.I)
_NOT_NUMERIC = re.compile(r"[^-+\d.,eE\s]")
#: NaN and infinity as C libraries print them, those of older Windows included.
_NOT_FINITE = r"[-+]?(?:nan(?:\(\w*\))?|inf(?:inity)?|1[.,]#(?:inf|ind|[qs]nan|io|j|qo)\d*(?:e[-+]\d+)?)"
_GAP = -(2.0**100)  # stands for them in the grid that GDAL is given


class Raster(NamedTuple):
    name: str
    values: np.ndarray
    known: np.ndarray  # False in no-data cells
    transform: Affine
    crs: str | None
    notes: list[str]

    def inner_points(self) -> np.ndarray:
        """Four points a tenth of the way in from the corners, which may themselves be off the globe."""
        height, width = self.values.shape
        return transformed(
            self.transform, np.array([[x * width, y * height] for x in (0.1, 0.9) for y in (0.1, 0.9)])
        )


def transformed(transform: Affine, cells: np.ndarray) -> np.ndarray:
    """Columns and rows as coordinates; or, with the inverse transform, the other way."""
    a, b, c, d, e, f = transform[:6]
    return np.stack([a * cells[:, 0] + b * cells[:, 1] + c, d * cells[:, 0] + e * cells[:, 1] + f], axis=1)


class _Description(NamedTuple):
    """What an ``.aux.xml`` says. As in GDAL, it overrides the raster itself."""

    crs: str | None = None
    transform: Affine | None = None
    nodata: float | None = None
    scale: float | None = None
    offset: float | None = None


def _plain_grid(path: Path) -> bytes:
    """GDAL takes no byte-order mark, and reads a word in a cell as 0."""
    content = text.decode(files.read_bytes(path), path.name, None, []).lstrip()
    header = found[0] if (found := _GRID_HEADER.match(content)) else ""
    cells = content[len(header) :]
    marker = re.search(r"(?i)nodata_value\s+(\S+)", header)
    if marker and not re.fullmatch(r"[-+.,]*\d[-+\d.,eE]*", marker[1]):
        header = header.replace(marker[0], f"NODATA_value {_GAP!r}")
        cells = re.sub(rf"(?<!\S){re.escape(marker[1])}(?!\S)", "nan", cells)
    if _NOT_NUMERIC.search(cells):
        cells = re.sub(rf"(?i)(?<!\S){_NOT_FINITE}(?!\S)", repr(_GAP), cells)
    if word := _NOT_NUMERIC.search(cells):
        line = header.count("\n") + cells.count("\n", 0, word.start()) + 1
        before = re.split(r"\s", cells[max(0, word.start() - 40) : word.start()])[-1]
        cell = checks.brief(before + cells[word.start() : word.start() + 40].split()[0])
        raise ValueError(
            f"{path.name}, line {line}: {cell} is not a number; if it means no data, make it the header's "
            "NODATA_value"
        )
    return (header + cells).encode("ascii", "replace")


def _described(path: Path | None, band: int, notes: list[str]) -> _Description:
    """The file is parsed here, since GDAL would also open any other file or address that it names."""
    from xml.etree import ElementTree

    if path is None or not path.stat().st_size:
        return _Description()
    try:
        root = ElementTree.fromstring(files.read_bytes(path).decode("utf-8-sig", "replace").strip())
        stated = [
            root.findtext(f"PAMRasterBand[@band='{band}']/{tag}")
            for tag in ("NoDataValue", "Scale", "Offset")
        ]
        numbers = [np.nan if re.fullmatch(_NOT_FINITE, n.strip(), re.I) else float(n) for n in stated if n]
        nodata, scale, offset = (numbers.pop(0) if number else None for number in stated)
        terms = root.findtext("GeoTransform")
        transform = rasterio.Affine.from_gdal(*map(float, terms.split(","))) if terms else None
    except (ElementTree.ParseError, ValueError, TypeError):
        raise ValueError(f"{path.name}, which describes the raster, is damaged: mend or remove it") from None
    crs = root.findtext("SRS") or root.findtext("Metadata/GeodataXform/SpatialReference/WKT")
    found = _Description(crs or None, transform, nodata, scale, offset)
    titles = ("reference system", "position", "no-data value", "scale", "offset")
    if used := [title for title, value in zip(titles, found, strict=True) if value is not None]:
        notes.append(f"{path.name} gives the raster's {', '.join(used)}.")
    return found


def _mask(path: Path, band: int, shape: tuple[int, ...], notes: list[str]) -> np.ndarray | bool:
    """The cells that a ``.msk`` file, itself a TIFF, leaves visible."""
    if not re.match(files.TIFF, files.first_bytes(path)):
        notes.append(f"{path.name} is not a TIFF, so it was not used as a mask.")
        return True
    with (
        files.isolated({".tif": path}) as stem,
        rasterio.open(stem.with_suffix(".tif"), driver="GTiff") as file,
    ):
        if file.shape != shape:
            raise ValueError(f"{path.name} is a mask of another size than its raster: mend or remove it")
        notes.append(f"The cells that {path.name} masks are no-data.")
        return np.asarray(file.read(min(band, file.count)) > 0)


def _scaled(stored: np.ndarray, scale: float, offset: float) -> np.ndarray:
    """The values as the decimals that they stand for: 3 × 0.1 is 0.3."""
    # A factor that has passed through single precision is taken at the digits that it had before.
    factors = [Decimal(str(np.float32(x)) if float(np.float32(x)) == x else repr(x)) for x in (scale, offset)]
    values = stored.astype(np.float64) * float(factors[0]) + float(factors[1])
    decimals = max(-int(factor.as_tuple().exponent) for factor in factors)
    return values.round(max(decimals, 0)) if stored.dtype.kind in "iu" and decimals <= 10 else values


def read_raster(
    path: Path, kind: str, band: int | None, bytes_a_cell: int, *, choosable: bool = True
) -> Raster:
    """One band. Only the one driver is allowed, and it sees only the raster and its world file.

    ``choosable`` says that the user has an option for the band.
    """
    name, suffix = path.name, ".tif" if kind == "tiff" else ".asc"
    options = {"driver": "GTiff"} if kind == "tiff" else {"driver": "AAIGrid", "DATATYPE": "Float64"}
    side, notes = files.side_files(path), list[str]()
    parts = {ending: side[ending] for ending in (".prj", *files.WORLD_FILES) if ending in side}
    errors, reading = rasterio.errors, name

    try:
        with (
            files.isolated(parts | ({suffix: path} if kind == "tiff" else {})) as stem,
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
                    advice = f"choose one, as with {option('band', 1)}" if choosable else "save one by itself"
                    raise ValueError(f"{name} has {file.count} bands: {advice}")
                band = checks.integer("band", 1 if band is None else band, minimum=1, maximum=file.count)
                about = _described(side.get(".aux.xml"), band, notes)
                transform = file.transform if about.transform is None else about.transform
                if transform.is_identity or not abs(transform.determinant) > 0:
                    raise ValueError(
                        f"{name} does not say where its cells are or how large: it is not georeferenced"
                    )
                values, nodata = file.read(band), file.nodatavals[band - 1]
                if values.dtype.kind == "c":
                    raise ValueError(f"{name} holds complex numbers")
                known = np.isfinite(values)
                by_value = rasterio.enums.MaskFlags.nodata in file.mask_flag_enums[band - 1]
                if about.nodata is None or not by_value:
                    known &= file.read_masks(band) > 0
                for gap in (
                    nodata if about.nodata is None else about.nodata,
                    _GAP if kind == "grid" else None,
                ):
                    if gap is not None:
                        known &= values != (values.dtype.type(gap) if values.dtype.kind == "f" else gap)
                scale = file.scales[band - 1] if about.scale is None else about.scale
                offset = file.offsets[band - 1] if about.offset is None else about.offset
                crs = about.crs or (file.crs.to_wkt() if file.crs else None)
            if ".msk" in side:
                reading = side[".msk"].name
                known &= _mask(side[".msk"], band, values.shape, notes)
            if not np.isfinite([scale, offset]).all():
                raise ValueError(f"{name} has a scale or an offset that is not a number")
            if (scale, offset) != (1, 0):
                values = _scaled(values, scale, offset)
                notes.append(f"The values of {name} are those stored × {scale:g} + {offset:g}, as it says.")
    except (errors.RasterioError, errors.RasterioIOError, errors.CRSError):  # unrelated classes in 1.3
        raise ValueError(f"{reading} is a damaged or truncated raster") from None
    if crs is None and ".prj" in side:
        crs = files.first_bytes(side[".prj"]).decode("latin-1").strip() or None
    return Raster(name, values, known, transform, crs, notes)
