import contextlib
import dataclasses
import json
import sqlite3

import numpy as np
import pytest

from metapop.io import output
from metapop.io.gis import geopackage
from metapop.io.landscapes import read_source

gpd = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")
pyproj = pytest.importorskip("pyproj")


def frame(count=3):
    left = 5e5 + 1000 * np.arange(count)
    return gpd.GeoDataFrame(
        {"id": np.arange(count)}, geometry=shapely.box(left, 7e6, left + 100, 7_000_100), crs=3067
    )


def write(path, count):
    output.write_patches(path, read_source(frame(count)), {"value": np.arange(count) / 2})


def sizes(path):
    with contextlib.closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        names = [name for (name,) in database.execute("SELECT table_name FROM gpkg_contents")]
        return {name: database.execute(f"SELECT count(*) FROM {name}").fetchone()[0] for name in names}


def test_other_layers_are_kept_and_ours_is_replaced(tmp_path):
    for name in ("roads", "rivers"):
        frame(2).to_file(path := tmp_path / "project.gpkg", layer=name)
    for count in (5, 4):
        write(path, count)
        assert sizes(path) == {"roads": 2, "rivers": 2, "patches": count}
    assert gpd.read_file(path, layer="patches").value.tolist() == [0, 0.5, 1, 1.5]
    assert list(tmp_path.iterdir()) == [path]


def test_a_raster_in_the_package_is_kept(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    transform = rasterio.Affine(10, 0, 5e5, 0, -10, 7e6)
    with rasterio.open(
        path := tmp_path / "map.gpkg", "w", "GPKG", 4, 4, 1, "EPSG:3067", transform, "uint8"
    ) as file:
        file.write(np.ones((1, 4, 4), "uint8"))
    with pytest.raises(ValueError, match="holds a raster"):
        read_source(path)
    write(path, 3)
    assert sizes(path) == {"map": 1, "patches": 3}


def test_the_users_own_layer_of_patches_is_kept(tmp_path):
    for name in ("roads", "Patches"):
        frame(2).to_file(path := tmp_path / "project.gpkg", layer=name)
    for count in (5, 4):
        with pytest.warns(UserWarning, match="results are in 'metapop_patches'"):
            write(path, count)
        assert sizes(path) == {"roads": 2, "Patches": 2, "metapop_patches": count}


def test_a_package_that_a_gis_has_open(tmp_path, monkeypatch):
    monkeypatch.setattr(geopackage, "_PATIENCE", 0.01)
    write(path := tmp_path / "results.gpkg", 3)
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as gis:
        gis.executescript("PRAGMA journal_mode=wal; CREATE TABLE styles(a); INSERT INTO styles VALUES (1)")
        write(path, 500)
        assert gis.execute("SELECT count(*) FROM patches, styles").fetchall() == [(500,)]
        stale = (tmp_path / "results.gpkg-wal").read_bytes()
        gis.execute("BEGIN IMMEDIATE")
        with pytest.raises(PermissionError, match="results.gpkg.*another program"):
            output.check_patch_output(path, read_source(frame()))
    assert sizes(path) == {"patches": 500}
    path.unlink()
    (tmp_path / "results.gpkg-wal").write_bytes(stale)
    write(path, 2)
    assert (list(tmp_path.iterdir()), sizes(path)) == ([path], {"patches": 2})


def test_another_database_is_not_written_over(tmp_path):
    with contextlib.closing(sqlite3.connect(path := tmp_path / "data.gpkg")) as database:
        database.execute("CREATE TABLE counts(n)")
    with pytest.raises(ValueError, match="cannot add a layer"):
        output.check_patch_output(path, read_source(frame()))


@pytest.mark.parametrize(("crs", "lon", "lat"), [(3460, 180, -16.8), (3031, 0, -90), (4326, 180, 60)])
def test_geojson_is_cut_at_the_antimeridian(tmp_path, crs, lon, lat):
    from shapely.affinity import rotate

    centre = shapely.Point(pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat))
    radius = 0.1 if crs == 4326 else 5000
    ring = centre.buffer(radius, quad_segs=90).difference(centre.buffer(radius / 2, quad_segs=90))
    ring = rotate(ring, 0.3)
    source = read_source(gpd.GeoDataFrame(geometry=[ring], crs=crs))
    output.write_patches(path := tmp_path / "o.geojson", source, {})
    shape = shapely.geometry.shape(json.loads(path.read_text())["features"][0]["geometry"])
    assert shape.is_valid and shape.bounds[::2] == (-180, 180)
    parts = shapely.get_parts(shape)
    assert len(parts) == (1 if lat == -90 else 2) and all(part.exterior.is_ccw for part in parts)
    area = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shape)[0]
    assert area == pytest.approx(source.landscape.areas[0], rel=2e-3)


@pytest.mark.filterwarnings("ignore:.*outside the area of use")
@pytest.mark.parametrize(
    ("crs", "name"), [(3067, "o.gpkg"), (3857, "o.geojson"), (4326, "o.geojson"), (4807, "o.gpkg")]
)
def test_points_and_lines_return_to_the_files_system(tmp_path, crs, name):
    source = read_source(frame().to_crs(crs))
    source = dataclasses.replace(source, landscape=source.landscape.to_units(length="km"))
    xy, centres = source.landscape.xy, shapely.get_coordinates(frame().centroid.values)
    for layer, places, expected in (("sites", xy, centres), ("links", xy[None, :2], centres[:2])):
        output.write_features(tmp_path / name, source, {"gain": np.ones(len(places))}, places, layer=layer)
        found = gpd.read_file(tmp_path / name, layer=layer if name == "o.gpkg" else None).to_crs(3067)
        np.testing.assert_allclose(
            shapely.get_coordinates(found.geometry.values), expected, rtol=0, atol=0.05
        )


def test_no_features_and_lines_in_a_table(tmp_path):
    source = read_source(frame())
    for name in ("o.gpkg", "o.geojson", "o.csv"):
        output.write_features(tmp_path / name, source, {"gain": []}, np.empty((0, 2)), layer="sites")
    assert sizes(tmp_path / "o.gpkg") == {"sites": 0}
    output.write_features(
        tmp_path / "o.csv", source, {"gain": [5]}, np.array([[[1, 2], [3, 4]]]), layer="links"
    )
    assert (tmp_path / "o.csv").read_text() == "from_x,from_y,to_x,to_y,gain\n1.0,2.0,3.0,4.0,5\n"
