import csv
import pickle

import dense_capacity as dense
import numpy as np
import pytest
import scipy.sparse
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import metapop as mp

TRIANGLE = [[0, 0], [3, 0], [0, 4]]
RADIUS = 6371.0088


def named():
    return mp.Landscape(TRIANGLE, [1, 2, 3], ids=["007", "D", "d"], length_unit="metres", area_unit="m²")


def test_distances_on_a_plane_and_a_torus():
    assert mp.Landscape(TRIANGLE, 1).distances().tolist() == [[0, 3, 4], [3, 0, 5], [4, 5, 0]]
    wrapped = mp.Landscape([[0, 0], [7, 0], [-10, 16]], 1, torus=(10, 20))
    assert wrapped.distances().tolist() == [[0, 3, 4], [3, 0, 5], [4, 5, 0]]


@given(lon=st.tuples(*[st.floats(-360, 360)] * 2), lat=st.tuples(*[st.floats(-90, 90)] * 2))
def test_great_circles_match_vincentys_formula(lon, lat):
    (a, b), turn = np.radians(lat), np.radians(lon[1] - lon[0])
    across = np.hypot(np.cos(b) * np.sin(turn), np.cos(a) * np.sin(b) - np.sin(a) * np.cos(b) * np.cos(turn))
    expected = RADIUS * np.arctan2(across, np.sin(a) * np.sin(b) + np.cos(a) * np.cos(b) * np.cos(turn))
    assert mp.Landscape.from_lonlat(lon, lat, 1).distances()[0, 1] == pytest.approx(expected, abs=1e-10)


def test_parnassius(data):
    tables = [list(csv.reader(path.read_text().splitlines())) for path in (data / "parnassius").glob("*.csv")]
    header, *rows = next(table for table in tables if any("Lon" in name for name in table[0]))
    rows = [row for row in rows if row and row[0]]
    lon, lat, areas = (
        np.array([float(row[next(k for k, name in enumerate(header) if word in name)]) for row in rows])
        for word in ("Lon", "Lat", "Area")
    )
    cap = mp.Landscape.from_lonlat(-lon, lat, areas).capacity(mp.Exponential(alpha=1))
    assert (cap.value, cap.patch_values.max()) == pytest.approx((236.01812, 75.56773), abs=5e-6)


def test_given_distances_are_never_oriented_silently():
    with pytest.raises(ValueError, match="rows='destination'"):
        mp.Landscape.from_distances([[0, 1], [2, 0]], 1)
    assert mp.Landscape.from_distances([[0, 1], [2, 0]], 1, rows="source").distances()[1, 0] == 1
    rounded = mp.Landscape.from_distances([[0, 0.1 + 0.2], [0.3, 0]], 1).distances()
    assert rounded[0, 1] == rounded[1, 0]


@pytest.mark.parametrize("form", [scipy.sparse.coo_array, scipy.sparse.csr_matrix, scipy.sparse.csc_array])
def test_in_sparse_distances_absent_is_unreachable_and_zero_is_touching(form):
    entries = form(([0.0, 0.0, 2.0, 2.0], ([0, 1, 1, 2], [1, 0, 2, 1])), shape=(3, 3))
    land = mp.Landscape.from_distances(entries, 1, xy=TRIANGLE)
    assert land.distances().tolist() == [[0, 0, np.inf], [0, 0, 2], [np.inf, 2, 0]]
    part = land.select([2, 1])
    assert (part.distances().tolist(), part.xy.tolist()) == ([[0, 2], [2, 0]], [[0, 4], [3, 0]])
    with pytest.raises(ValueError, match="unreachable"):
        land.with_corridor(0, 2)


def test_ids_are_exact_and_survive_edits():
    land = named()
    assert land.select(["d", "007"]).areas.tolist() == [3, 1]
    assert land.without("D").ids.tolist() == land.select(land.areas != 2).ids.tolist() == ["007", "d"]
    assert land.with_patch([1, 1], 2).with_patch([2, 2], 1).ids.tolist()[3:] == ["new1", "new2"]
    assert mp.Landscape(TRIANGLE, 1).without([0]).with_patch([1, 1], 1).ids.tolist() == [1, 2, 3]
    assert (land.index("d"), land.index(["D", "007"]).tolist()) == (2, [1, 0])
    for wrong in ("7", 7, "0077", ["d", "d"], []):
        with pytest.raises(ValueError, match=r"no patch|twice|none would be left"):
            land.select(wrong)


def test_corridors_scale_one_distance_and_follow_their_patches():
    land = named().with_corridor("d", "D").with_corridor("D", "d", factor=0.2)
    assert land.distances().tolist() == [[0, 3, 4], [3, 0, 0.5], [4, 0.5, 0]]
    assert land.select(["d", "D"]).distances()[0, 1] == 0.5
    assert (land.corridors, land.without("d").corridors) == ((("D", "d", 0.1),), ())
    assert [len(network) for network in land.networks(1)] == [2, 1]


def test_units():
    land = named().to_units(length="km", area="hectares")
    assert (land.length_unit, land.area_unit) == ("km", "ha")
    assert (land.distances()[1, 2], land.areas[2]) == pytest.approx((0.005, 3e-4))
    globe = mp.Landscape.from_lonlat([0, 1], [0, 0], 1).to_units(length="m")
    assert (globe.distances()[0, 1], globe.xy[1, 0]) == pytest.approx((1000 * RADIUS * np.pi / 180, 1))
    with pytest.raises(ValueError, match="without area_unit="):
        globe.to_units(area="ha")


def test_networks_are_chains_of_steps_largest_first():
    land = mp.Landscape(np.c_[[9, 0, 1, 2, 5, 6], np.zeros(6)], 1)
    assert [network.ids.tolist() for network in land.networks(1)] == [[1, 2, 3], [4, 5], [0]]


def test_random_landscapes():
    """Three tests at 1e-4 each."""
    land = mp.Landscape.random(20_000, size=3, area_sd=0.5, rng=1)
    for sample, law in (
        (land.xy[:, 0] / 3, "uniform"),
        (land.xy[:, 1] / 3, "uniform"),
        (np.log(land.areas) * 2, "norm"),
    ):
        assert scipy.stats.kstest(sample, law).pvalue > 1e-4
    unseeded = mp.Landscape.random(5, torus=True)
    assert unseeded == mp.Landscape.random(5, torus=True, rng=unseeded.seed)
    assert unseeded.torus == (5, 5)


def test_a_landscape_is_an_immutable_value():
    xy = np.array(TRIANGLE, dtype=float)
    land = mp.Landscape(xy, 1)
    xy[:] = 0
    np.testing.assert_array_equal(land.distances(), dense.planar(np.array(TRIANGLE)))
    assert pickle.loads(pickle.dumps(named())) == named() != land
    assert repr(named()) == "Landscape(3 patches on a plane, total area 6 m2, lengths in m)"
    with pytest.raises(ValueError, match="read-only"):
        land.areas[0] = 2


def test_a_dense_matrix_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setenv("METAPOP_MAX_GB", "1")
    with pytest.raises(ValueError, match=r"3.2 GB.*select"):
        mp.Landscape.random(20_000, rng=1).distances()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mp.Landscape([], []), "at least one patch"),
        (lambda: mp.Landscape([1, 2], [1, 2]), "two coordinates"),
        (lambda: mp.Landscape([[0, np.nan]], 1), r"xy\[0, 1\]"),
        (lambda: mp.Landscape(TRIANGLE, [1, -2, 3]), r"above 0, got -2.0 at areas\[1\]"),
        (lambda: mp.Landscape(TRIANGLE, [1, 2]), "each of 3 patches"),
        (lambda: mp.Landscape(TRIANGLE, 1, ids=["a", "b", "a"]), "distinct, got 'a'"),
        (lambda: mp.Landscape(TRIANGLE, 1, ids=["a", 1, 2]), "all text or all whole numbers"),
        (lambda: mp.Landscape(TRIANGLE, 1, torus=True), "torus must be a side"),
        (lambda: mp.Landscape(TRIANGLE, 1, length_unit="ha"), "length_unit must be one of"),
        (lambda: mp.Landscape.from_lonlat([20], [100], 1), "lat must be between -90 and 90"),
        (lambda: mp.Landscape.from_distances([[0, 1, 2]], 1), "square"),
        (lambda: mp.Landscape.from_distances([[1, 0.5], [0.5, 1]], 1), "diagonal"),
        (lambda: mp.Landscape.from_distances([[0, -1], [-1, 0]], 1), "at least 0"),
        (lambda: named().with_corridor("d", "d"), "two different patches"),
        (lambda: named().with_patch([0, 0], 1, id="d"), "distinct"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_attributes_follow_their_patches(tmp_path):
    land = mp.Landscape([[0, 0], [1, 0], [2, 0]], 1).with_attributes(
        {"n": [1, None, 3], "t": ["a", "b", None]}
    )
    mp.save(land.select([2, 1]).with_patch([5, 5], 1), tmp_path / "land")
    found = mp.load(tmp_path / "land").attributes
    np.testing.assert_equal(found, {"n": [3, np.nan, np.nan], "t": ["", "b", ""]})
    with pytest.raises(ValueError, match="one value for each of 3"):
        land.with_attributes({"n": [1]})
