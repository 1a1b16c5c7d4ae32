import csv
import errno
import json
import os
import sys

import numpy as np
import pytest

from metapop.io import files, output
from metapop.io.landscapes import read_source


def test_csv_keeps_text_as_text_and_every_digit(tmp_path):
    ids = ["=A1", "+1", "@x", "-2+3", "-7", "007", "a;=b", "Å"]
    output.write_csv(
        path := tmp_path / "o.csv", {"id": np.array(ids), "=v": np.array([-1 / 3] * 7 + [np.nan])}
    )
    with open(path, encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["id", "'=v"]
    assert [row[0] for row in rows] == ["'=A1", "'+1", "'@x", "'-2+3", *ids[4:]]
    assert (float(rows[0][1]), rows[-1][1]) == (-1 / 3, "")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "o.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), files.whole(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])
    files.write_text(path, "new")
    assert (path.read_text(), list(tmp_path.iterdir())) == ("new", [path])


def test_never_over_an_input(tmp_path):
    (path := tmp_path / "p.csv").write_text("id,area\na,1\nb,1\n")
    (links := tmp_path / "d.csv").write_text("a,b,1\n")
    (alias := tmp_path / "alias.csv").hardlink_to(path)
    source = read_source(path, distances=links)
    for target in (path, links, alias):
        with pytest.raises(ValueError, match="over the input"):
            output.write_patches(target, source, {"value": [1, 2]})
    for name, message in (("o.gpkg", "no coordinates"), ("o.xls", "cannot tell the format")):
        with pytest.raises(ValueError, match=message):
            output.check_patch_output(tmp_path / name, source)


@pytest.mark.parametrize("name", ["o.gpkg", "o.geojson"])
def test_results_carry_the_geometry(tmp_path, name):
    gpd, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    shapes = [
        shapely.box(5e5, 0, 500_010, 10),
        None,
        shapely.MultiPolygon([shapely.box(5e5, 50, 500_020, 60)]),
    ]
    given = gpd.GeoDataFrame({"id": ["=A1", "gone", "007"]}, geometry=shapes, crs=32633)
    columns = {"value": np.array([0.5, np.nan]), "network": np.array([1, 2]), "persists": [True, False]}
    output.write_patches(tmp_path / name, read_source(given, drop_incomplete=True), columns)
    found = gpd.read_file(tmp_path / name)
    assert found.crs.to_epsg() == (32633 if name == "o.gpkg" else 4326)
    assert (found.id.tolist(), found.network.tolist()) == (["=A1", "007"], [1, 2])
    np.testing.assert_array_equal(found.value, columns["value"])
    assert (shapely.hausdorff_distance(found.to_crs(32633).geometry.values, shapes[::2]) < 1e-6).all()


def test_points_from_a_table(tmp_path):
    source = read_source({"lon": [20.5], "lat": [60.25], "area": [1]})
    output.write_patches(tmp_path / "o.geojson", source, {"value": [np.inf]})
    (feature,) = json.loads((tmp_path / "o.geojson").read_text())["features"]
    assert (feature["geometry"]["coordinates"], feature["properties"]) == (
        [20.5, 60.25],
        {"id": "0", "value": None},
    )
    output.write_patches(tmp_path / "o.csv", source, {"value": [2.0]})
    assert (tmp_path / "o.csv").read_text() == "id,lon,lat,value\n0,20.5,60.25,2.0\n"
    with pytest.warns(UserWarning, match="no reference system"):
        output.write_patches(tmp_path / "o.geojson", read_source({"x": [1], "y": [2], "area": [1]}), {})


def test_a_locked_output_is_refused_by_its_own_name(tmp_path, monkeypatch):
    def as_windows(source, _):
        raise PermissionError(errno.EACCES, "The file is being used by another process", str(source))

    (path := tmp_path / "results.csv").write_text("old")
    for step, call in (
        ("replace", lambda: files.write_text(path, "new")),
        ("rename", lambda: files.check_output(path)),
    ):
        monkeypatch.setattr(os, step, as_windows)
        with pytest.raises(PermissionError, match=r"^cannot write '.*results.csv'.*close it there$"):
            call()
        assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


@pytest.mark.skipif(sys.platform != "linux", reason="needs a folder that refuses even its owner")
def test_outputs_that_only_a_trial_shows_to_be_unwritable(tmp_path):
    for path in ("/proc/self/results.csv", tmp_path / ("a" * 300 + ".csv")):
        with pytest.raises(OSError, match="^cannot write"):
            files.check_output(path)
    files.write_text(tmp_path / ("a" * 250 + ".csv"), "fits")


def test_a_draft_is_made_where_it_inherits_the_folders_permissions(tmp_path):
    (plain := tmp_path / "plain.txt").touch()
    with files.whole(path := tmp_path / "o.txt") as draft:
        assert draft.parent == tmp_path.resolve()
        draft.touch()
    assert path.stat().st_mode == plain.stat().st_mode
