"""Reading a landscape from a table, a GIS layer or a raster."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.aliases import FilePath, Rows, SparseMatrix, TableSource
from metapop._core.parallel import pool
from metapop._core.value import evolve
from metapop._core.wording import option, option_name
from metapop.habitat import units
from metapop.habitat.geometry.distances import Geometry
from metapop.habitat.kernels import KernelLike, as_kernel, kernel_ceiling
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import geometry_of, with_invented_ids
from metapop.io import files
from metapop.io.distances import Distances, matched
from metapop.io.formats import format_of, located
from metapop.io.matrices import SHARED_OPTIONS, distances_for
from metapop.io.patch_table import from_table
from metapop.io.patches import PatchRows, Request, Source, attributes
from metapop.io.tabular import numeric, opening
from metapop.io.tabular.headers import DEGREES
from metapop.io.tabular.table import ColumnRoles, Layout, Missing

if TYPE_CHECKING:
    from pyproj import CRS

EXAMPLE = Path(__file__).with_name("synthetic_patches.csv")
_NEGLIGIBLE = 1e-12  # of the kernel's peak


def read_landscape(
    source: TableSource,
    *,
    columns: ColumnRoles = None,
    length_unit: str | None = None,
    area_unit: str | None = None,
    drop_incomplete: bool = False,
    distance: Literal["centroid", "edge"] = "centroid",
    resistance: FilePath | None = None,
    distances: TableSource | Distances | ArrayLike | SparseMatrix | None = None,
    probabilities: TableSource | ArrayLike | None = None,
    rows: Rows | None = None,
    kernel: KernelLike | None = None,
    max_distance: float | str | None = None,
    areas: float | None = None,
    crs: str | int | CRS | None = None,
    layer: str | int | None = None,
    classes: ArrayLike | Literal["all", "ids"] | None = None,
    neighbours: int = 8,
    band: int | None = None,
    header: bool | int | None = True,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    missing: Missing = (),
    workers: int | None = None,
    progress: bool | None = None,
) -> Landscape:
    """Read habitat patches from a table, a GIS layer or a raster.

    The landscape is in the file's own units, or in km where distances are measured on the globe. Its
    ``notes`` say which columns and units were used, and what was dropped or repaired. The file's other
    columns are its ``attributes``.

    Parameters
    ----------
    source : path, data frame or dict of columns
        Delimited text, a workbook, a shapefile, GeoPackage, GeoJSON, GeoTIFF or ASCII grid, any of them
        zipped, or a pandas or GeoPandas frame. The content tells the format, not the name.
    columns : dict or list, optional
        The name, or position from 1, of the column for any of ``id``, ``x``, ``y``, ``lon``, ``lat``,
        ``area`` and ``quality``; or those roles in the order of the columns. The rest are found by their
        usual names, except ``quality``, which is used only when named.
    length_unit, area_unit : str, optional
        What the file holds, when neither its header nor its CRS says. Nothing is converted.
    drop_incomplete : bool
        Drop and count the rows that lack an ID, a position or an area above 0, instead of refusing them.
    distance : {"centroid", "edge"}
        Measure between centres, or between the nearest edges of polygons or raster patches.
    resistance : path, optional
        A raster of the cost of moving one unit of length. Distances are then least costs, and no-data
        cells are barriers.
    distances : path, data frame or result of `read_distances`, optional
        Distances to use in place of coordinates, matched by ID.
    probabilities : path, data frame or square array, optional
        Or probabilities of moving, as in Conefor's files. They become distances of −log p, without a unit,
        so that ``Exponential(scale=1)`` gives them back. 0, a gap and an unlisted pair are no link.
    rows : {"source", "destination"}, optional
        What the rows of asymmetric ``distances`` are.
    kernel : DispersalKernel or callable, optional
        Search for edge and least-cost distances only as far as this is above 10⁻¹² of its peak.
    max_distance : float or str, optional
        Or only this far, such as ``"5km"``. Patches further apart are unreachable. With neither, every
        pair is measured.
    areas : float, optional
        One area for every patch, for a file that has none.
    crs : str, optional
        The coordinate reference system of a file that names none, such as ``"EPSG:3067"``. One that
        contradicts the file's own is refused, unless the coordinates do not fit that one.
    layer, sheet : str or int, optional
        The layer or sheet, by name or by position from 1, when there are several.
    classes : number, list of numbers, "all" or "ids", optional
        The raster values that are habitat; ``"all"`` is every value but 0. With ``"ids"`` each value is
        one patch.
    neighbours : {8, 4}
        Whether raster cells that meet only at a corner are one patch.
    band : int, optional
        The band of a habitat raster that has several, from 1.
    header : bool or int
        True finds the header, False says that there is none, and a number gives its row from 1.
    encoding, separator, decimal : str, optional
        Override what is detected. ``decimal`` is ``"."`` or ``","``.
    missing : str or list of str, optional
        Spellings of a missing value, beyond the usual ones.
    workers, progress : optional
        Threads and progress bar for edge and least-cost distances.

    Examples
    --------
    >>> land = mp.read_landscape({"id": ["a", "b"], "x (km)": [0, 3], "y (km)": [0, 4], "area": [2, 1]})
    >>> float(land.distances()[0, 1]), land.length_unit
    (5.0, 'km')
    """
    return read_source(**locals()).landscape


def example_landscape() -> Landscape:
    """A synthetic landscape of 150 patches in several networks, in km and ha, for trying things out.

    It describes no real place. A dispersal scale of about 1 km suits it.

    Examples
    --------
    >>> len(mp.example_landscape())
    150
    """
    return example_source().landscape


def example_source(read_pairs: Callable[[int], Distances] | None = None, **options: object) -> Source:
    note = "This is the synthetic example that comes with metapop: it describes no real place."
    return read_source(EXAMPLE, remark=note, read_pairs=read_pairs, **options)


def _read_patches(
    source: TableSource, request: Request, layout: Layout, placed: bool, gis: dict[str, Any]
) -> PatchRows:
    if not files.is_path(source):
        if hasattr(source, "crs") and hasattr(source, "geometry"):
            from metapop.io.gis import layers, shapes

            return shapes.from_layer(layers.from_frame(source, layout), request)
        return from_table(opening.from_frame(source, layout), request, placed=placed)
    with located(source, gis.pop("layer")) as (path, layer):
        kind = format_of(path)
        if kind in ("tiff", "grid"):
            from metapop.io.gis import rasters

            return rasters.read_patches(path, kind, request, **gis)
        for name in ("classes", "band"):
            if gis[name] is not None:
                raise ValueError(f"{path.name} is not a raster, so {option(name)} does not apply")
        if kind != "table":
            from metapop.io.gis import layers, shapes

            return shapes.from_layer(layers.read_layer(path, kind, layer, layout), request)
        if layer is not None:
            raise ValueError(f"{path.name} is a table, so {option('layer')} does not apply")
        node_file = None if placed else lambda row: len(row) > 1 and numeric.is_number(row[1])
        return from_table(opening.read_table(path, layout, bare=node_file), request, placed=placed)


def kernel_reach(kernel: KernelLike) -> float:
    """The distance beyond which a kernel is negligible."""
    grid = np.exp2(np.arange(-640, 1280) / 16)
    ceiling = kernel_ceiling(as_kernel(kernel), grid)
    return float(np.append(grid, np.inf)[np.sum(ceiling > _NEGLIGIBLE * min(ceiling[0], 1.0))])


def _reach(kernel: KernelLike | None, max_distance: float | str | None, unit: str | None) -> float:
    if max_distance is None:
        return math.inf if kernel is None else kernel_reach(kernel)
    given = None
    if isinstance(max_distance, str):
        max_distance, given = units.parse_length(max_distance, option("max_distance"))
    limit = checks.number(option_name("max_distance"), max_distance, minimum=0, finite=False)
    return limit * (units.factor(given, unit) if given and unit else 1.0)


def read_source(
    source: TableSource,
    *,
    remark: str | None = None,
    read_pairs: Callable[[int], Distances] | None = None,
    **options: object,
) -> Source:
    """As `read_landscape`, with a record of the file beside the landscape.

    ``read_pairs`` reads the file of distances in the caller's own way, given the number of patches.
    """
    given: dict[str, Any] = read_landscape.__kwdefaults__ | options  # type: ignore[operator]
    layout = Layout(**{name: given[name] for name in Layout.__dataclass_fields__})
    request = Request(
        given["columns"],
        units.length_unit(given["length_unit"], option_name("length_unit")),
        units.area_unit(given["area_unit"], option_name("area_unit")),
        None if given["areas"] is None else checks.number("areas", given["areas"], above=0),
        given["crs"],
        checks.flag("drop_incomplete", given["drop_incomplete"]),
    )
    edge = checks.choice("distance", given["distance"], ("centroid", "edge")) == "edge"
    paired = "distances" if given["probabilities"] is None else "probabilities"
    resistance, distances = given["resistance"], given[paired]
    if paired != "distances" and given["distances"] is not None:
        raise ValueError(f"give either {option('distances')} or {option('probabilities')}, not both")
    if distances is not None and (edge or resistance is not None):
        other = option("distance", "edge") if edge else option("resistance")
        raise ValueError(f"give either {option(paired)} or {other}, not both")
    with pool.job(None, "reading", given["progress"]):
        gis = {name: given[name] for name in ("layer", "classes", "neighbours", "band")}
        patches = _read_patches(source, request, layout, distances is None, gis)
    unit, notes, geometry = "km" if patches.lonlat is not None else patches.unit, patches.table.notes, None
    if remark:
        notes[:] = [remark]
    if patches.roles.used:
        notes.append(patches.roles.sentence())
    if edge and patches.shapes is None:
        raise ValueError(
            f"{option('distance', 'edge')} needs polygons or a raster, and {patches.table.name} has neither"
        )
    if distances is not None:
        count = len(patches.table)
        pairs = read_pairs(count) if read_pairs else _read_distances(count, paired, given)
        geometry, unit = matched(
            pairs, patches, given["rows"], request.length_unit if paired == "distances" else None
        )
    elif edge or resistance is not None:
        from metapop.io.gis.edges import edge_search
        from metapop.io.gis.resistance import cost_search
        from metapop.io.gis.separations import measured

        reach = _reach(given["kernel"], given["max_distance"], unit)
        search = (
            edge_search(patches, reach)
            if resistance is None
            else cost_search(patches, resistance, edge, reach, unit, given["workers"])
        )
        geometry = measured(patches, search, reach, unit, given["workers"], given["progress"])
    notes.append(_units_sentence(patches, unit, geometry is None))
    paths = [files.local(path) for path in (source, distances, resistance) if files.is_path(path)]
    inputs = [part for path in paths for part in files.companions(path)]
    name = files.local(source).name if files.is_path(source) else patches.table.name
    others = attributes(patches)  # read first, as it may add to the notes
    land = evolve(_landscape(patches, unit, geometry), _attributes=others)
    land = with_invented_ids(land) if patches.invented_ids else land
    return Source(land, name, tuple(inputs), patches, patches.unit or unit, patches.area_unit)


def _read_distances(count: int, keyword: str, given: dict[str, Any]) -> Distances | ArrayLike | SparseMatrix:
    source, plain = given[keyword], keyword == "distances"
    if plain and (isinstance(source, (Distances, np.ndarray, list)) or hasattr(source, "tocoo")):
        return source
    if isinstance(source, (np.ndarray, list)):
        square = checks.array(keyword, source, ndim=2, gaps=True)
        source = {str(at): column for at, column in enumerate(square.T)}
    try:
        shared = {name: given[name] for name in SHARED_OPTIONS}
        return distances_for(count, source, probabilities=not plain, **shared)
    except ValueError as error:
        if re.search(r"\b(form|columns|header|sheet|separator)=", str(error)):
            way = (
                "Give that to read_distances, and its result to distances="
                if plain
                else "Or pass a data frame of from, to and probability"
            )
            error.args = (f"{error}. {way}",)
        raise


def _units_sentence(patches: PatchRows, unit: str | None, direct: bool) -> str:
    lengths = "Lengths " + (
        f"were read in {unit}" if unit else f"have no stated unit ({option('length_unit')})"
    )
    if patches.lonlat is not None and direct:
        lengths = f"Distances are great circles in km{', from degrees' if patches.unit == DEGREES else ''}"
    if patches.area_unit:
        return f"{lengths}; areas were read in {patches.area_unit}."
    return f"{lengths}; areas have no stated unit ({option('area_unit')})."


def _landscape(patches: PatchRows, unit: str | None, geometry: Geometry | None) -> Landscape:
    shared: dict[str, Any] = {
        "ids": patches.ids,
        "quality": patches.quality,
        "area_unit": patches.area_unit,
        "notes": list(dict.fromkeys(patches.table.notes)),
    }
    if patches.lonlat is not None:
        land = Landscape.from_lonlat(patches.lonlat[:, 0], patches.lonlat[:, 1], patches.areas, **shared)
    else:
        xy = np.zeros((len(patches.areas), 2)) if patches.xy is None else patches.xy
        land = Landscape(xy, patches.areas, length_unit=patches.unit or unit, **shared)
    if geometry is None:
        return land
    if unit and land.length_unit != unit:
        land = land.to_units(length=unit)
    # The matrix is ours and already checked, so it is not copied as from_distances would.
    return evolve(
        land, _geometry=geometry, _map=None if patches.xy is None else geometry_of(land), length_unit=unit
    )
