"""What differs between systems: open files, read-only flags, memory, pipes and the default integer."""

import os
import stat
import subprocess
import sys

import numpy as np
import pytest

import metapop as mp
from metapop import cli
from metapop._core import memory

on_windows = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")


@pytest.fixture(params=["patches.shp", "patches.gpkg"])
def layer(request, tmp_path):
    raw, shapely = pytest.importorskip("pyogrio.raw"), pytest.importorskip("shapely")
    left = 5e5 + 1000 * np.arange(3)
    shapes = shapely.to_wkb(shapely.box(left, 7e6, left + 100, 7_000_100))
    path = tmp_path / request.param
    raw.write(str(path), shapes, [np.arange(3)], ["id"], crs="EPSG:3067", geometry_type="Polygon")
    return path


def test_an_input_that_is_open_elsewhere_is_read(layer):
    with open(layer, "rb"):  # as in QGIS, this handle forbids deletion on Windows
        assert mp.read_landscape(layer).areas == pytest.approx([1e4] * 3, rel=1e-2)


def test_a_read_only_input_stays_read_only(layer):
    layer.chmod(stat.S_IREAD)
    assert len(mp.read_landscape(layer)) == 3
    assert not layer.stat().st_mode & stat.S_IWRITE


@on_windows
def test_an_output_that_is_open_elsewhere_is_refused_before_the_work(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(mp, "assess", lambda *_, **__: pytest.fail("the work began"))
    with open(path := tmp_path / "results.csv", "w"):
        assert cli.main(["assess", "--example", "--scale", "1km", "--output", str(path)]) == 2
    error = capsys.readouterr().err
    assert "results.csv'" in error and "close it there" in error and ".metapop-" not in error


@on_windows
def test_the_memory_is_what_windows_reports():
    import ctypes
    import mmap

    # PERFORMANCE_INFORMATION as 13 words: the first begins with its size, and the fifth counts the pages.
    information = (ctypes.c_size_t * 13)(104)
    assert ctypes.windll.kernel32.K32GetPerformanceInfo(information, 104)
    assert memory._physical() == pytest.approx(information[4] * mmap.PAGESIZE, rel=0.01)


def test_a_report_prints_in_an_encoding_without_its_letters(tmp_path):
    (tmp_path / "p.csv").write_text("id,x_km,y_km,area_ha\nŁąka,0,0,2\nλίμνη,1,0,3\n", encoding="utf-8")
    command = [sys.executable, "-m", "metapop", "assess", tmp_path / "p.csv", "--scale", "1km"]
    done = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True)
    assert done.returncode == 0 and rb"\u0141\u0105ka" in done.stdout


def test_capacity_past_the_size_that_is_solved_densely():
    land = mp.Landscape.random(600, size=25.0, rng=1)
    matrix = np.outer(land.areas, land.areas) * np.exp(-land.distances())
    np.fill_diagonal(matrix, 0)
    found = land.capacity(mp.Exponential(scale=1.0)).value
    assert found == pytest.approx(np.linalg.eigvalsh(matrix)[-1], rel=1e-8)
