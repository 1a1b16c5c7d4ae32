import json
import socket
import sqlite3
import zipfile

import numpy as np
import pytest

import metapop as mp
from metapop.io import limits

gpd = pytest.importorskip("geopandas")
rasterio = pytest.importorskip("rasterio")
shapely = pytest.importorskip("shapely")
pyproj = pytest.importorskip("pyproj")

UTM, X, Y = "EPSG:32633", 500_000, 5_000_000
GEOD = pyproj.Geod(ellps="WGS84")


def box(x, y, width, height=None):
    return shapely.box(X + x, Y + y, X + x + width, Y + y + (height or width))


def frame(shapes, crs=UTM, **columns):
    return gpd.GeoDataFrame(columns, geometry=list(shapes), crs=crs)


def three():
    holed = box(0, 0, 100).difference(box(25, 25, 50))
    twin = shapely.MultiPolygon([box(400, 0, 100), box(600, 0, 100)])
    return frame(shapely.force_3d([holed, twin, box(0, 500, 10)], 7), id=["007", "NA", "å"], AREA=[0, 0, 0])


def raster(path, values, crs=UTM, cell=10, corner=(X, Y), nodata=-1, driver="GTiff"):
    values = np.asarray(values)
    height, width = values.shape
    transform = rasterio.Affine(cell, 0, corner[0], 0, -cell, corner[1] + cell * height)
    with rasterio.open(path, "w", driver, width, height, 1, crs, transform, "float64", nodata) as file:
        file.write(values, 1)
    return path


@pytest.mark.parametrize("name", ["a!b.shp", "t.gpkg", "t.geojson", "t.zip", None])
def test_formats(tmp_path, name):
    source = three()
    if name == "t.zip":
        source.to_file(tmp_path / "t.shp")
        with zipfile.ZipFile(source := tmp_path / name, "w") as archive:
            for suffix in ("shp", "shx", "dbf", "prj", "cpg"):
                archive.write(tmp_path / f"t.{suffix}", f"../folder/t.{suffix.upper()}")
                archive.writestr(f"__MACOSX/._t.{suffix}", "")
    elif name:
        source.to_file(tmp_path / name.replace("!", ""))
        for part in tmp_path.glob("ab.*"):
            part.rename(part.with_stem("a!b"))
        source = tmp_path / name
    land = mp.read_landscape(source, distance="edge")
    assert (land.ids.tolist(), land.length_unit, land.area_unit) == (["007", "NA", "å"], "m", "m2")
    assert land.areas.tolist() == [7500, 20_000, 100]
    assert land.distances()[0].tolist() == [0, 300, 400]
    assert mp.read_landscape(source).distances()[0, 1] == 500


def test_layers_and_points(tmp_path):
    three().to_file(path := tmp_path / "t.gpkg", layer="woods")
    frame(shapely.points([[X, Y], [X + 3, Y + 4]]), area_ha=[1, 2]).to_file(path, layer="ponds")
    with pytest.raises(ValueError, match="2 layers.*layer='woods'"):
        mp.read_landscape(path)
    ponds = mp.read_landscape(path, layer="ponds")
    assert (ponds.areas.tolist(), ponds.area_unit, ponds.distances()[0, 1]) == ([1, 2], "ha", 5)
    with pytest.raises(ValueError, match="needs polygons"):
        mp.read_landscape(path, layer="ponds", distance="edge")


@pytest.mark.filterwarnings("ignore:.*outside the area of use")
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "EPSG:4807", "EPSG:6933", "EPSG:3413"])
def test_true_sizes_whatever_the_crs(crs):
    local = three().set_geometry(three().force_2d().segmentize(10)).to_crs(crs)
    land = mp.read_landscape(local, distance="edge").to_units(length="m", area="m2")
    assert land.areas == pytest.approx(np.array([7500, 20_000, 100]) / 0.9996**2, rel=1e-4)
    assert land.distances()[0] == pytest.approx([0, 300, 400], rel=5e-3)
    assert mp.read_landscape(local).distances()[0, 1] == pytest.approx(0.5, rel=5e-3)


def test_feet():
    land = mp.read_landscape(frame([shapely.box(1e6, 2e5, 1e6 + 100, 2e5 + 100)], "EPSG:2263"))
    assert land.length_unit == "us-ft"
    assert land.to_units(area="m2").areas[0] == pytest.approx((100 * 1200 / 3937) ** 2)


def test_the_antimeridian():
    jumping = shapely.Polygon([(179.9, 0), (-179.9, 0), (-179.9, 0.1), (179.9, 0.1)])
    split = shapely.MultiPolygon([shapely.box(179.9, 1, 180, 1.1), shapely.box(-180, 1, -179.9, 1.1)])
    source = frame([jumping, split, shapely.box(-179.8, 0, -179.7, 0.1)], "EPSG:4326")
    land, degree = mp.read_landscape(source), 6371.0088 * np.pi / 180
    plain = [abs(GEOD.geometry_area_perimeter(shapely.box(0, y, 0.2, y + 0.1))[0]) for y in (0, 1)]
    assert land.areas[:2] == pytest.approx(plain, rel=1e-5)
    assert land.distances()[0] == pytest.approx(degree * np.array([0, 1, 0.25]), rel=1e-5)
    edges = mp.read_landscape(source, distance="edge").distances()[0]
    assert edges == pytest.approx(degree * np.array([0, 0.9, 0.1]), rel=1e-5)


def test_a_missing_crs_asks():
    bare = three().set_crs(None, allow_override=True)
    with pytest.raises(ValueError, match="no coordinate reference system.*length_unit="):
        mp.read_landscape(bare)
    assert mp.read_landscape(bare, length_unit="ft").area_unit == "ft2"
    degrees = three().to_crs(4326).set_crs(None, allow_override=True)
    with pytest.raises(ValueError, match="look like degrees"):
        mp.read_landscape(degrees, length_unit="m")
    assert mp.read_landscape(degrees, crs="EPSG:4326").areas[0] == pytest.approx(7506, abs=1)
    with pytest.raises(ValueError, match="not a place on the Earth"):
        mp.read_landscape(bare, crs=4326)
    with pytest.raises(ValueError, match="the CRS says m"):
        mp.read_landscape(three(), length_unit="km")


def test_a_table_in_mercator():
    land = mp.read_landscape({"x": [0, 2000], "y": [8399738, 8399738], "area": [1, 1]}, crs="EPSG:3857")
    assert land.distances()[0, 1] == pytest.approx(1.0, rel=2e-3)


def test_bad_geometry_is_repaired_or_named():
    bowtie = shapely.Polygon(np.array([(0, 0), (10, 10), (10, 0), (0, 10)]) + np.array([X, Y]))
    overlap = shapely.MultiPolygon([box(0, 50, 10), box(5, 50, 10)])
    source = frame([bowtie, overlap, None, shapely.Polygon()], id=list("abcd"))
    with pytest.raises(ValueError, match="geometry is empty.*'c'.*drop_incomplete"):
        mp.read_landscape(source)
    land = mp.read_landscape(source, drop_incomplete=True)
    assert land.areas.tolist() == [50, 150]
    assert "Repaired 2 invalid polygons: 'a', 'b'." in land.notes


@pytest.mark.parametrize("limit", [None, 150.0, 3000.0])
def test_edge_distances_match_geos(limit):
    rng = np.random.default_rng(1)
    shapes = [shapely.Point(X, Y).buffer(300).difference(shapely.Point(X, Y).buffer(200)), box(-5, -5, 10)]
    for centre in rng.uniform(0, 2500, (60, 2)) + np.array([X, Y]):
        turns = np.linspace(0, 2 * np.pi, rng.choice([3, 8, 32, 33, 100]), endpoint=False)
        radii = rng.uniform(0.3, 1, len(turns)) * rng.choice([20, 100, 300])
        shapes.append(shapely.Polygon(centre + (radii * [np.cos(turns), np.sin(turns)]).T))
    expected = shapely.distance(np.array(shapes)[:, None], shapes)
    expected[expected > (limit or np.inf)] = np.inf
    land = mp.read_landscape(frame(shapes), distance="edge", max_distance=limit, workers=2)
    np.testing.assert_allclose(land.distances(), expected, atol=1e-8)


def test_the_search_stops_where_the_kernel_does():
    source = frame([box(0, 0, 10), box(280, 0, 10), box(0, 300, 10)])
    land = mp.read_landscape(source, distance="edge", kernel=mp.Exponential(10.0))
    assert land.distances()[0].tolist() == [0, 270, np.inf]  # exp(-27.6) is 1e-12


@pytest.mark.parametrize(("name", "driver"), [("r.tif", "GTiff"), ("r.asc", "AAIGrid")])
def test_raster_patches(tmp_path, name, driver):
    path = raster(tmp_path / name, [[1, 1, 0, 0, 2], [0, 0, 1, -1, 2], [3, 0, 0, 0, 1]], driver=driver)
    with pytest.raises(ValueError, match=r"several values \(1, 2, 3\).*classes="):
        mp.read_landscape(path)
    assert mp.read_landscape(path, classes=1).areas.tolist() == [300, 100]
    assert mp.read_landscape(path, classes=[1], neighbours=4).areas.tolist() == [200, 100, 100]
    land = mp.read_landscape(path, classes="all", distance="edge")
    assert (land.areas.tolist(), land.distances()[0].tolist()) == ([300, 300, 100], [0, 10, 10])
    assert land.xy[2].tolist() == [X + 5, Y + 5]
    with pytest.raises(ValueError, match="no cell of habitat"):
        mp.read_landscape(path, classes=-1)


def test_ascii_grids_as_editors_leave_them(tmp_path):
    grid = "ncols 2\r\nnrows 2\r\nxllcorner 1000\r\nyllcorner 0\r\ncellsize 10\r\n1 0\r\n1 1\r\n"
    (path := tmp_path / "r.txt").write_bytes(grid.encode("utf-16"))
    assert mp.read_landscape(path, length_unit="m").areas.tolist() == [300]
    for content, message in ((grid[:-5], "truncated"), (grid.replace("1 1", "1 NA"), "line 7: 'NA'")):
        path.write_bytes(content.encode())
        with pytest.raises(ValueError, match=message):
            mp.read_landscape(path, length_unit="m")


def test_a_raster_of_the_globe(tmp_path):
    cells = np.zeros((18, 36))
    cells[2, [0, -1]] = 1
    land = mp.read_landscape(raster(tmp_path / "r.tif", cells, "+proj=longlat +R=6371000", 10, (-180, -90)))
    band = 6371000**2 * np.radians(20) * (np.sin(np.radians(70)) - np.sin(np.radians(60)))
    assert land.areas == pytest.approx([band], rel=1e-6)


def reference_costs(costs, cells, size):
    from scipy.sparse.csgraph import dijkstra

    rows, columns = np.indices(costs.shape).reshape(2, -1)
    down, across = rows[:, None] - rows, columns[:, None] - columns
    weights = size * np.hypot(down, across) * (costs.ravel()[:, None] + costs.ravel()) / 2
    corner = costs[rows[:, None], columns]
    closed = np.isnan(weights) | (np.isnan(corner) & np.isnan(corner.T))
    weights[closed | (np.maximum(abs(down), abs(across)) > 1)] = 0
    return dijkstra(weights, indices=cells)[:, cells]


@pytest.mark.parametrize("limit", [None, 250.0])
def test_least_costs_match_scipy(tmp_path, limit, monkeypatch):
    monkeypatch.setattr("metapop.io.gis.resistance._BUDGET", 7)
    rng = np.random.default_rng(2)
    costs = np.where(rng.random((18, 22)) < 0.3, np.nan, rng.uniform(0.5, 6, (18, 22)))
    cells = rng.choice(np.flatnonzero(costs > 0), 25)
    cells[1] = cells[0]
    table = {"x": X + 10 * (cells % 22) + 5, "y": Y + 175 - 10 * (cells // 22), "area": np.ones(25)}
    path = raster(tmp_path / "c.tif", np.nan_to_num(costs, nan=-1))
    land = mp.read_landscape(table, length_unit="m", resistance=path, max_distance=limit, workers=2)
    expected = reference_costs(costs, cells, 10)
    expected[expected > (limit or np.inf)] = np.inf
    np.testing.assert_allclose(land.distances(), expected, rtol=1e-12)


def test_least_costs_from_edges_and_across_systems(tmp_path):
    costs = np.full((3, 12), 2.0)
    costs[:, 9] = costs[:, 0] = -1
    path = raster(tmp_path / "c.tif", costs)
    source = frame([box(0, 0, 20, 30), box(60, 0, 20, 30), box(100, 0, 20, 30)])
    assert mp.read_landscape(source, resistance=path, distance="edge").distances()[0].tolist() == [
        0,
        80,
        np.inf,
    ]
    degrees = mp.read_landscape(source.to_crs(4326), resistance=path, distance="edge")
    assert degrees.distances()[0, 1] == pytest.approx(0.08)
    with pytest.raises(ValueError, match="does not cover 1 patch"):
        mp.read_landscape(frame([box(500, 0, 10)]), resistance=path)
    with pytest.raises(ValueError, match="row 1, column 1: a cost must be above 0"):
        mp.read_landscape(source, resistance=raster(path, costs, nodata=None))
    globe = raster(path, np.ones((1, 11)), "EPSG:4326", 0.01, (179.95, 59.995))
    land = mp.read_landscape({"lon": [179.955, -179.945], "lat": [60, 60], "area": [1, 1]}, resistance=globe)
    assert land.distances()[0, 1] == pytest.approx(GEOD.inv(0, 60, 0.1, 60)[2] / 1000, rel=1e-6)


@pytest.mark.parametrize("name", ["t.shp", "t.dbf", "t.gpkg", "t.geojson", "t.tif"])
@pytest.mark.parametrize("share", [0, 0.6])
def test_cut_files_get_one_line(tmp_path, name, share):
    path = tmp_path / name
    if name == "t.tif":
        raster(path, np.ones((40, 40)))
    else:
        three().to_file(path.with_suffix(".shp") if name == "t.dbf" else path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=rf"^{name}.*(empty|truncated)"):
        mp.read_landscape(path)


def test_too_many_cells(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "RASTER_CELLS", 99)
    with pytest.raises(ValueError, match="limit of 99 cells"):
        mp.read_landscape(raster(tmp_path / "r.tif", np.ones((10, 10))))


def test_views_are_not_run(tmp_path):
    three().to_file(path := tmp_path / "t.gpkg", layer="woods")
    database = sqlite3.connect(path)
    database.executescript("ALTER TABLE woods RENAME TO kept; CREATE VIEW woods AS SELECT * FROM kept")
    database.close()
    with pytest.raises(ValueError, match="only views"):
        mp.read_landscape(path)


def test_no_file_opens_an_address(tmp_path, monkeypatch):
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/a"
        vector = f'<OGRVRTDataSource><OGRVRTLayer name="a"><SrcDataSource>/vsicurl/{url}</SrcDataSource>'
        vector += "</OGRVRTLayer></OGRVRTDataSource>"
        grid = '<VRTDataset rasterXSize="2" rasterYSize="2"><VRTRasterBand dataType="Byte" band="1">'
        grid += f"<SimpleSource><SourceFilename>/vsicurl/{url}</SourceFilename></SimpleSource>"
        grid += "</VRTRasterBand></VRTDataset>"
        linked = json.loads(three().to_json()) | {"crs": {"type": "link", "properties": {"href": url}}}
        three().to_file(tmp_path / "a.shp")
        contents = {"a.shp": vector, "b.gpkg": vector, "c.tif": grid, "d.geojson": json.dumps(linked)}
        for name, content in contents.items():
            (tmp_path / name).write_text(content)
        for source in (url, f"/vsicurl/{url}", *(tmp_path / name for name in contents)):
            with pytest.raises(ValueError):
                mp.read_landscape(source)
            with pytest.raises(ValueError):
                mp.read_landscape(three(), resistance=source)
        for sidecar in ("r.tif.msk", "r.tif.ovr"):
            (tmp_path / sidecar).write_text(grid)
        assert (
            len(mp.read_landscape(raster(tmp_path / "made.tif", np.ones((2, 2))).rename(tmp_path / "r.tif")))
            == 1
        )
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


@pytest.mark.parametrize("suffix", ["shp", "tif"])
def test_the_mpc_figure(data, suffix):
    land = mp.read_landscape(data / f"five-polygons/MPC_patchex.{suffix}", distance="edge")
    capacity = land.capacity(mp.LogSech(317, 0.77), extinction_exponent=0.5, self_colonization=True)
    assert capacity.value == pytest.approx(369482018, abs=0.5)


def test_reefs_have_true_areas(data):
    land, reefs = mp.read_landscape(data / "reefs/reefs.shp"), gpd.read_file(data / "reefs/reefs.shp")
    assert land.ids.tolist() == reefs.pu_id.astype(str).tolist()
    equal_area = reefs.make_valid().to_crs("+proj=cea +R=6378137").area
    assert land.areas == pytest.approx(equal_area, rel=1e-4)
