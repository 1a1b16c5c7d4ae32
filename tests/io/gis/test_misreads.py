"""Files that could be read wrongly without a word, and the advice that their refusals give."""

import ast
import re
import sqlite3
import zipfile

import numpy as np
import pytest

import metapop as mp

raw = pytest.importorskip("pyogrio.raw")
rasterio = pytest.importorskip("rasterio")
shapely = pytest.importorskip("shapely")
pyproj = pytest.importorskip("pyproj")

BOXES = [shapely.box(5e5 + 1000 * k, 7e6, 500_100 + 1000 * k, 7_000_100) for k in range(3)]
DEGREES = [shapely.box(20 + k / 10, 60, 20.01 + k / 10, 60.01) for k in range(3)]
GRID = "ncols 3\nnrows 2\nxllcorner 5e5\nyllcorner 7e6\ncellsize 100\n"


def layer(path, shapes=BOXES, crs="EPSG:3067", ids=(1, 2, 3), **options):
    column = np.array(ids, dtype=object if isinstance(ids[0], str) else np.int64)
    raw.write(
        str(path), shapely.to_wkb(shapes), [column], ["id"], crs=crs, geometry_type="Polygon", **options
    )
    return path


def tiff(path, cells, dtype="uint8", scale=1.0, offset=0.0, mask=None, bands=1, **options):
    cells = np.array(cells, dtype=dtype)
    options = {"transform": rasterio.Affine(100, 0, 5e5, 0, -100, 7e6), "crs": "EPSG:3067"} | options
    with rasterio.open(path, "w", "GTiff", *cells.shape[::-1], bands, dtype=dtype, **options) as file:
        file.write(np.stack([cells] * bands))
        file.scales, file.offsets = [scale] * bands, [offset] * bands
        if mask is not None:
            file.write_mask(np.array(mask, dtype=bool))
    return path


def advised(keyword, source, **options):
    """The first value that a refusal recommends for a keyword."""
    with pytest.raises(ValueError) as refusal:
        mp.read_landscape(source, **options)
    value = re.search(rf"{keyword}=(\{{.*?\}}|\[.*?\]|'.*?'|\d+)", str(refusal.value))[1]
    return {keyword: ast.literal_eval(value)}


def noted(land, words):
    return any(words in note for note in land.notes)


@pytest.mark.parametrize("code_page", [0, 0x57])
@pytest.mark.parametrize(
    ("encoding", "ids"), [("UTF-8", ["Åland", "Łąka", "湿地"]), ("CP1252", ["Åland", "Šuo", "l’œil"])]
)
def test_a_shapefile_without_its_cpg(tmp_path, encoding, ids, code_page):
    path = layer(tmp_path / "p.shp", ids=ids, encoding=encoding)
    path.with_suffix(".cpg").unlink()
    with open(path.with_suffix(".dbf"), "rb+") as file:
        file.seek(29)
        file.write(bytes([code_page]))
    land = mp.read_landscape(path)
    assert land.ids.tolist() == ids
    assert noted(land, "encoding")


def test_an_encoding_that_is_given_or_in_the_header(tmp_path):
    path = layer(tmp_path / "p.shp", ids=(ids := ["Łąka", "Żuraw", "b"]), encoding="CP1250")
    path.with_suffix(".cpg").write_text("UTF-8")
    assert len(mp.read_landscape(path, **advised("encoding", path))) == 3
    assert mp.read_landscape(path, encoding="cp1250").ids.tolist() == ids
    path.with_suffix(".cpg").unlink()
    with open(path.with_suffix(".dbf"), "rb+") as file:
        file.seek(29)
        file.write(b"\xc8")  # dBase's code for Windows-1250
    assert mp.read_landscape(path).ids.tolist() == ids


@pytest.mark.parametrize("name", ["p.gpkg", "p.shp", "p.geojson"])
@pytest.mark.parametrize("large", [617700169958293503, 9_100_000_000_000_000_001])
def test_long_integers_beside_a_null(tmp_path, name, large):
    path = layer(tmp_path / name, ids=[large, 0, large + 2], field_mask=[np.array([False, True, False])])
    assert mp.read_landscape(path, drop_incomplete=True).ids.tolist() == [str(large), str(large + 2)]


@pytest.mark.parametrize(
    ("scale", "offset", "classes"),
    [
        (0.1, 0, [0.3, 0.7]),
        (float(np.float32(0.1)), 0, [0.3, 0.7]),
        (0.1, -0.2, [0.1, 0.5]),
        (1 / 255, 0, [0.0117647, 7 / 255]),
    ],
)
def test_classes_of_a_scaled_raster(tmp_path, scale, offset, classes):
    path = tiff(tmp_path / "r.tif", [[2, 0, 3, 3, 0, 7, 0, 2]], scale=scale, offset=offset)
    land = mp.read_landscape(path, classes=[*classes, 9])
    assert land.areas.tolist() == [2e4, 1e4]
    assert noted(land, "has the value 9.")
    assert len(mp.read_landscape(path, **advised("classes", path))) == 1


def test_crs_never_overrides_a_credible_file(tmp_path):
    for name in ("d.gpkg", "d.geojson"):
        path = layer(tmp_path / name, DEGREES, "EPSG:4326", **({"RFC7946": "YES"} if "json" in name else {}))
        with pytest.raises(ValueError, match="is in 'WGS 84.*but crs= says.*leave it out"):
            mp.read_landscape(path, crs="EPSG:3857")
    with pytest.raises(ValueError, match="leave it out"):
        mp.read_landscape(tiff(tmp_path / "r.tif", [[1]]), crs="EPSG:32634")
    for same in (3067, "EPSG:25835", pyproj.CRS(3067).to_wkt("WKT1_ESRI")):
        assert mp.read_landscape(layer(tmp_path / "p.shp"), crs=same).distances()[0, 1] == 1000


@pytest.mark.parametrize("name", ["p.gpkg", "p.shp"])
def test_crs_mends_a_file_that_cannot_be_right(tmp_path, name):
    path = layer(tmp_path / name, DEGREES, "EPSG:3067")
    land = mp.read_landscape(path, **advised("crs", path))
    assert land.distances()[0, 1] == pytest.approx(5.56, abs=0.01)
    assert noted(land, "do not fit")
    assert mp.read_landscape(layer(path, BOXES, "EPSG:4326"), crs=3067).distances()[0, 1] == 1000


@pytest.mark.parametrize(
    ("crs", "north", "east"),
    [(3021, 6580000, 1628000), (2393, 6680000, 3110000), (31467, 5540000, 3480000), (2178, 5790000, 7500000)],
)
def test_northing_first_tables(crs, north, east):
    for first, second in ((north, east), (east, north)):
        land = mp.read_landscape({"X": [first, first + 1000], "Y": [second] * 2, "area": [1, 1]}, crs=crs)
        assert (land.xy[0].tolist(), land.distances()[0, 1]) == ([east, north], 1000)
        assert noted(land, "as the northing") == (first == north)


def test_coordinates_outside_the_area_of_use():
    swapped = {"x": [7e6, 7_001_000], "y": [5e5, 5e5], "area": [1, 1]}
    land = mp.read_landscape(swapped, crs=3067, **advised("columns", swapped, crs=3067))
    assert land.xy[0].tolist() == [5e5, 7e6]
    british = {"x": [4e5, 401_000], "y": [3e5, 3e5], "area": [1, 1]}
    assert mp.read_landscape(british, **advised("length_unit", british, crs=3067)).distances()[0, 1] == 1000
    degrees = {"x": [20.0, 20.1], "y": [60.1, 60.1], "area": [3, 4]}
    for crs in (3067, 32634, 3857):
        land = mp.read_landscape(degrees, **advised("crs", degrees, crs=crs))
        assert land.distances()[0, 1] == pytest.approx(5.54, abs=0.01)
    finnmark = {"x": [1_050_000, 1_051_000], "y": [7.85e6] * 2, "area": [1, 1]}  # all Norway uses zone 33
    assert noted(mp.read_landscape(finnmark, crs=32633), "outside the area of use")
    assert not noted(mp.read_landscape(british, crs=27700), "outside")


@pytest.mark.parametrize("zipped", [False, True])
def test_side_files_are_read_as_gdal_reads_them(tmp_path, zipped):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False):
        tiff(tmp_path / "m.tif", [[1, 1, 1, 1]], mask=[[1, 0, 1, 1]])
    tiff(tmp_path / "a.tif", [[2, 9, 2, 2, 4]], nodata=4, crs="EPSG:32635")
    (tmp_path / "a.tif.aux.xml").write_text(
        f"<PAMDataset><SRS>{pyproj.CRS(3067).to_wkt()}</SRS>"
        "<GeoTransform>4e5, 10, 0, 7e6, 0, -10</GeoTransform>"
        '<PAMRasterBand band="1"><NoDataValue>9</NoDataValue><Scale>0.5</Scale></PAMRasterBand></PAMDataset>'
    )
    for name, side, classes in (("m.tif", "m.tif.msk", 1), ("a.tif", "a.tif.aux.xml", [1, 2, 4.5])):
        with rasterio.open(path := tmp_path / name) as file:
            area = (file.read_masks(1) > 0).sum() * abs(file.transform.determinant)
            centre = file.xy(0, 0)
        if zipped:
            with zipfile.ZipFile(path := tmp_path / f"{name}.zip", "w") as archive:
                for part in (name, side):
                    archive.write(tmp_path / part, part)
        land = mp.read_landscape(path, classes=classes)
        assert (len(land), land.areas.sum(), tuple(land.xy[0])) == (2, area, centre)
        assert noted(land, side)


def test_a_barrier_that_only_the_aux_xml_marks(tmp_path):
    habitat, costs = tiff(tmp_path / "h.tif", [[1, 0, 1]]), tiff(tmp_path / "c.tif", [[1, 255, 1]])
    side = tmp_path / "c.tif.aux.xml"
    side.write_text(
        '<PAMDataset><PAMRasterBand band="1"><NoDataValue>255</NoDataValue></PAMRasterBand></PAMDataset>'
    )
    assert mp.read_landscape(habitat, resistance=costs).distances()[0, 1] == np.inf
    side.write_text("<PAMDataset><PAMRast")
    with pytest.raises(ValueError, match="c.tif.aux.xml.*damaged"):
        mp.read_landscape(habitat, resistance=costs)


def test_advice_about_costs_names_no_option_of_the_patches(tmp_path):
    habitat, costs = tiff(tmp_path / "h.tif", [[1, 0, 1]]), tiff(tmp_path / "c.tif", [[1, 1, 1]], bands=2)
    with zipfile.ZipFile(both := tmp_path / "both.zip", "w") as archive:
        for path in (habitat, costs):
            archive.write(path, path.name)
    for resistance in (costs, both, tiff(tmp_path / "d.tif", [[1, 1, 1]], crs="EPSG:4326")):
        with pytest.raises(ValueError, match=rf"^{resistance.name}[^=]*$"):
            mp.read_landscape(habitat, resistance=resistance)
    assert len(mp.read_landscape(costs, **advised("band", costs))) == 1


@pytest.mark.parametrize(
    "gap", ["NaN", "nan", "-nan(ind)", "-1.#INF", "1.#QNAN", "-1.#IND00", "-inf", "NA", "*"]
)
def test_spellings_of_no_data(tmp_path, gap):
    headers = [f"NODATA_value {gap}\n"] + ([] if gap in ("NA", "*") else ["", "NODATA_value -9999\n"])
    for header in headers:
        (path := tmp_path / "g.asc").write_text(f"{GRID}{header}{gap} {gap} 1\n1 {gap} 1\n")
        assert mp.read_landscape(path, length_unit="m").areas.tolist() == [2e4, 1e4]


def test_ids_of_patches_that_touch(tmp_path):
    cells = np.array([[7, 7, 5, 0, 0], [0, 0, 0, 2, 0], [9, 0, 0, 2, 2]])
    land = mp.read_landscape(tiff(tmp_path / "r.tif", cells), distance="edge")
    assert (land.ids.tolist(), land.areas.tolist()) == (["7", "5", "2", "9"], [2e4, 1e4, 3e4, 1e4])
    assert land.distances()[1].tolist() == [0, 0, 0, pytest.approx(100 * 2**0.5)]
    cells[0, 4] = 9  # in two pieces, as a kind of land would be
    with pytest.raises(ValueError, match="classes='ids' if each value is one patch"):
        mp.read_landscape(path := tiff(tmp_path / "r.tif", cells))
    land = mp.read_landscape(path, classes="ids")
    assert dict(zip(land.ids, land.areas, strict=True)) == {"7": 2e4, "5": 1e4, "9": 2e4, "2": 3e4}
    for values, dtype in (([[1, 1, 2, 2]], "uint8"), ([[0.2, 0.3, 0]], "float32")):
        with pytest.raises(ValueError, match="several values"):
            mp.read_landscape(tiff(path, values, dtype))


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.kmz", {"doc.kml": "<kml/>"}, "is a KMZ"),
        ("a.zip", {"a.gdb/a00000001.gdbtable": "", "README.txt": "About"}, "holds an Esri file geodatabase"),
        ("a.xml", b'<?xml version="1.0"?>\n<kml xmlns="x"/>', "is a KML"),
        ("a.rds", b"\x1f\x8b\x08", "R data file"),
        ("a", b"CDF\x01\0\0", "NetCDF"),
        ("a.csv", b"PAR1\x15\x04", "Parquet"),
        ("a.json", b'{"type": "Topology"}', "TopoJSON"),
    ],
)
def test_other_formats_are_named(tmp_path, name, content, words):
    if isinstance(content, bytes):
        (tmp_path / name).write_bytes(content)
    else:
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            for member, text in content.items():
                archive.writestr(member, text)
    with pytest.raises(ValueError, match=words):
        mp.read_landscape(tmp_path / name)


def test_reading_leaves_no_trace(tmp_path):
    def state():
        found = {path.name: (path.read_bytes(), path.stat()) for path in tmp_path.iterdir()}
        return {name: (data, about.st_mode, about.st_ctime_ns) for name, (data, about) in found.items()}

    paths = [
        layer(tmp_path / "p.shp"),
        layer(tmp_path / "p.gpkg"),
        tiff(tmp_path / "p.tif", [[1, 0, 1, 0, 1]]),
    ]
    gis = sqlite3.connect(paths[1])
    gis.executescript("PRAGMA journal_mode=wal; DELETE FROM p WHERE id = 2")  # saved only in the log
    paths[0].chmod(0o444)
    before = state()
    assert [len(mp.read_landscape(path)) for path in paths] == [3, 2, 3]
    assert state() == before
    gis.close()
