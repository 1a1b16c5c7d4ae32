import os
import pickle
import subprocess
import sys

import dense_capacity as dense
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import metapop as mp
from metapop import _kernels
from metapop.habitat.capacity import landscape_matrix

UNIT = mp.Exponential(scale=1.0)
sizes = st.floats(1e-3, 1e3)
landscapes = st.builds(mp.Landscape.random, st.integers(2, 120), rng=st.integers(0, 1000))


def agrees(cap, w, slack=3e-14):
    expected = dense.leading(w)
    assert cap.converged
    assert cap.bounds[0] * (1 - slack) <= expected <= cap.bounds[1] * (1 + slack)
    assert cap.bounds[0] <= cap.value <= cap.bounds[1] <= cap.bounds[0] + cap.tol * cap.value


@pytest.mark.parametrize("method", ["auto", "power", "lanczos"])
@given(a=sizes, b=sizes, d=st.floats(0, 600))
def test_two_patches(method, a, b, d):
    cap = mp.Landscape([[0, 0], [d, 0]], [a, b]).capacity(UNIT, method=method)
    assert cap.value == pytest.approx(a * b * np.exp(-d), rel=1e-9, abs=0)
    np.testing.assert_allclose(cap.patch_values, cap.value / 2, rtol=1e-8)


@given(n=st.integers(2, 150), area=sizes, d=st.floats(0, 20))
def test_equal_distances(n, area, d):
    cap = mp.Landscape.from_distances(d * (1 - np.eye(n)), area).capacity(UNIT)
    assert cap.value == pytest.approx((n - 1) * area**2 * np.exp(-d), rel=1e-9, abs=0)


@given(land=landscapes, factor=sizes, angle=st.floats(0, 7))
def test_scaling_relabelling_and_rigid_motion(land, factor, angle):
    cap, order = land.capacity(UNIT), np.argsort(land.areas)
    turned = land.xy @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]] + 17
    other = mp.Landscape(factor * turned[order], factor * land.areas[order]).capacity(mp.Exponential(factor))
    assert other.value == pytest.approx(factor**2 * cap.value, rel=2e-9)
    np.testing.assert_allclose(other.patch_values / factor**2, cap.patch_values[order], atol=1e-7 * cap.value)


@given(land=landscapes, x=st.floats(0, 5), area=st.floats(0.5, 5))
def test_a_new_patch_adds_capacity(land, x, area):
    assert land.with_patch([x, 2], area).capacity(UNIT).value > land.capacity(UNIT).value


KERNELS = [
    (UNIT, dense.exponential),
    (mp.Gaussian(1.5), lambda d: np.exp(-(d**2) / 4.5)),
    (mp.LogSech(0.5, 1.7), lambda d: 2 / np.pi * np.arctan((0.5 / d) ** 1.7)),
    (mp.PowerLaw(2, 1.5), lambda d: (1 + d / 2) ** -1.5),
    (UNIT.with_regional_stochasticity(gamma=0.9, beta=2), lambda d: np.exp(-d) * (1 - 0.9 * np.exp(-2 * d))),
    (lambda d: (d > 2) & (d < 3), lambda d: 1.0 * ((d > 2) & (d < 3))),
]


@pytest.mark.parametrize(("kernel", "formula"), KERNELS)
@pytest.mark.parametrize("n", [40, 150, 523])
def test_kernels_against_dense_numpy(kernel, formula, n, monkeypatch):
    monkeypatch.setattr(landscape_matrix, "_STORED_FUNCTION", 400)
    land = mp.Landscape.random(n, size=1.3 * n**0.5, rng=n)
    cap, w = land.capacity(kernel), dense.matrix(dense.planar(land.xy), land.areas, formula)
    agrees(cap, w)
    np.testing.assert_allclose(cap.patch_values, dense.patch_values(w), atol=1e-6 * cap.value)


@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-9, 1e-13])
@pytest.mark.parametrize("shape", ["torus", "globe", "corridors", "equal areas", "line"])
def test_bounds_hold_when_the_tail_is_cut(shape, tol):
    land = mp.Landscape.random(
        500, size=45, torus=shape == "torus", area_sd=0.7 * (shape != "equal areas"), rng=3
    )
    if shape == "globe":
        land = mp.Landscape.from_lonlat(179.5 + land.xy[:, 0] / 50, 60 + land.xy[:, 1] / 100, land.areas)
    if shape == "line":
        land = mp.Landscape(land.xy * [8, 0], land.areas)
    if shape == "corridors":
        a, b, c = np.argsort(-land.areas)[:3]
        top = np.argsort(-land.capacity(UNIT).patch_values)
        land = land.with_corridor(a, b, factor=0.01).with_corridor(a, c, factor=0)
        land = land.with_corridor(top[0], top[1], factor=5)
    agrees(land.capacity(UNIT, tol=tol), dense.matrix(land.distances(), land.areas))


@pytest.mark.parametrize("method", ["auto", "power", "lanczos"])
@pytest.mark.parametrize("n", [30, 450])
def test_exponents_quality_and_self_colonisation(method, n):
    base, quality = mp.Landscape.random(n, size=n**0.5, rng=2), np.linspace(0.2, 2, n)
    options = {"extinction_exponent": 0.4, "emigration_exponent": 0.7, "immigration_exponent": 0.5}
    cap = base.with_quality(quality).capacity(UNIT, self_colonization=True, method=method, **options)
    w = dense.matrix(dense.planar(base.xy), base.areas * quality, ex=0.4, em=0.7, im=0.5, diagonal=True)
    agrees(cap, w)
    np.testing.assert_allclose(w @ cap.right_eigenvector, cap.value * cap.right_eigenvector, atol=1e-5)
    np.testing.assert_allclose(cap.left_eigenvector @ w, cap.value * cap.left_eigenvector, atol=1e-5)


@pytest.mark.parametrize("method", ["auto", "power", "lanczos"])
@pytest.mark.parametrize("n", [2, 12, 130])
def test_asymmetric_distances_use_both_eigenvectors(method, n):
    land = mp.Landscape.random(n, rng=4)
    distances = dense.planar(land.xy) * np.random.default_rng(n).uniform(0.3, 3, (n, n))
    cap = mp.Landscape.from_distances(distances.T, land.areas, rows="source").capacity(UNIT, method=method)
    w = dense.matrix(distances, land.areas)
    agrees(cap, w)
    np.testing.assert_allclose(cap.patch_values, dense.patch_values(w), atol=1e-8 * cap.value)
    np.testing.assert_allclose(w @ cap.right_eigenvector, cap.value * cap.right_eigenvector, atol=1e-7)


@pytest.mark.parametrize("n", [60, 450])
def test_a_river_whose_eigenvalue_defeats_general_solvers(n):
    """A tridiagonal Toeplitz matrix: λ = 2·√(ab)·cos(π/(n + 1))."""
    distances = scipy.sparse.diags([np.full(n - 1, 0.5), np.full(n - 1, 2.5)], [-1, 1])
    cap = mp.Landscape.from_distances(distances, 1.0, rows="destination").capacity(UNIT)
    assert cap.converged
    assert cap.value == pytest.approx(2 * np.exp(-1.5) * np.cos(np.pi / (n + 1)), rel=1e-9)
    shares = 2 / (n + 1) * np.sin(np.pi * np.arange(1, n + 1) / (n + 1)) ** 2
    np.testing.assert_allclose(cap.patch_values, cap.value * shares, atol=1e-6)


def test_one_way_links():
    stream = scipy.sparse.diags([np.ones(499)], [-1]).tolil()
    cap = mp.Landscape.from_distances(stream, 2.0, rows="destination").capacity(UNIT)
    assert (cap.value, cap.isolated) == (0, True)
    stream[10, 12] = 1.0  # closes a cycle of three
    cap = mp.Landscape.from_distances(stream, 2.0, rows="destination").capacity(UNIT)
    assert cap.value == pytest.approx(4 / np.e)
    assert np.flatnonzero(cap.patch_values).tolist() == [10, 11, 12]


def test_sparse_distances():
    land = mp.Landscape.random(450, size=20, rng=5)
    distances = dense.planar(land.xy)
    sparse = mp.Landscape.from_distances(scipy.sparse.csr_array(distances * (distances < 2)), land.areas)
    agrees(sparse.capacity(UNIT), dense.matrix(np.where(distances < 2, distances, np.inf), land.areas))


@pytest.mark.parametrize("n", [20, 300])
@pytest.mark.parametrize("lead", [0, 1e-6, 1e-3])
def test_the_better_of_two_close_rivals_wins(n, lead):
    one = mp.Landscape.random(n, size=n**0.5, rng=6)
    both = mp.Landscape(np.r_[one.xy, one.xy + 4096], np.r_[one.areas, one.areas * (1 + lead)])
    expected = dense.leading(dense.matrix(dense.planar(one.xy), one.areas)) * (1 + lead) ** 2
    cap = both.capacity(UNIT)
    assert cap.value == pytest.approx(expected, rel=1e-9)
    assert not lead or cap.patch_values[n:].sum() > 0.999 * cap.value


@pytest.mark.parametrize("n", [20, 102])
@pytest.mark.parametrize("tol", [1e-3, 1e-5])
def test_bounds_cover_rivals_closer_than_tol(n, tol):
    one = mp.Landscape.random(n, size=250, area_sd=3, rng=n)
    xy = np.concatenate([one.xy + 400 * k for k in range(4)])
    areas = np.concatenate([one.areas * (1 + lead * tol) for lead in (0, 0.01, 0.03, 0.3)])
    agrees(mp.Landscape(xy, areas).capacity(UNIT, tol=tol), dense.matrix(dense.planar(xy), areas))


def test_a_lattice_has_no_stronghold():
    xy = np.stack(np.meshgrid(np.arange(24.0), np.arange(24.0)), axis=-1).reshape(-1, 2)
    agrees(mp.Landscape(xy, 1.0).capacity(UNIT), dense.matrix(dense.planar(xy), np.ones(576)))


@pytest.mark.parametrize("n", [2, 100, 500])
def test_edge_cases(n):
    coincident = mp.Landscape(np.ones((n, 2)), 3.0).capacity(UNIT)
    assert coincident.value == pytest.approx(9 * (n - 1))
    row = np.c_[np.arange(n), np.zeros(n)]
    apart = mp.Landscape(1e4 * row, 1.0).capacity(UNIT)
    assert (apart.value, apart.bounds, apart.isolated, apart.patch_values.any()) == (0, (0, 0), True, False)
    assert "scale" in apart.reason
    faint = mp.Landscape(690 * row, 1.0).capacity(UNIT)
    assert faint.value == pytest.approx(2 * np.exp(-690) * np.cos(np.pi / (n + 1)), rel=1e-9, abs=0)
    xy = mp.Landscape.random(n, size=30, rng=7).xy
    for areas in (np.logspace(-6, 6, n), np.r_[1e6, np.full(n - 1, 1e-6)]):
        agrees(mp.Landscape(xy, areas).capacity(UNIT), dense.matrix(dense.planar(xy), areas))


def test_one_patch():
    land = mp.Landscape([[0, 0]], [3.0], area_unit="km2")
    assert land.capacity(UNIT).value == 0
    assert "lone" in land.capacity(UNIT).reason
    cap = land.capacity(UNIT, self_colonization=True, extinction_exponent=0.5)
    assert (cap.value, cap.unit) == (pytest.approx(3**1.5), "km^3")


def test_power_iteration_says_when_it_has_not_converged():
    land = mp.Landscape([[0, 0], [1, 0], [900, 0], [901, 0]], [1, 1, 1, 1 + 1e-6])
    cap = land.capacity(UNIT, method="power")
    assert not cap.converged
    assert "method='auto'" in cap.reason


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": 1.0}, "kernel must be a dispersal kernel"),
        ({"kernel": mp.Exponential}, "kernel must be a dispersal kernel"),
        ({"kernel": lambda d: 1 - d}, "at least 0"),
        ({"method": "qr"}, "method must be one of"),
        ({"tol": 0}, "tol must be"),
        ({"workers": 0}, "workers must be"),
        ({"extinction_exponent": np.nan}, "extinction_exponent must be"),
        ({"extinction_exponent": 90}, "another unit"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mp.Landscape([[0, 0], [3, 0]], 1e6).capacity(**{"kernel": UNIT} | options)


def test_a_fat_tail_over_too_many_patches_is_refused_and_not_cut():
    with pytest.raises(ValueError, match="reaches so far"):
        mp.Landscape.random(200_000, size=5, rng=1).capacity(mp.PowerLaw(1, 0.5))


def test_workers_and_cpu_paths_give_the_same_bits():
    code = (
        "import metapop as mp, hashlib; land = mp.Landscape.random(5000, size=70, rng=1);"
        "cap = land.capacity(mp.Exponential(1), tol=1e-6, workers={});"
        "print(cap.bounds, hashlib.sha1(cap.patch_values).hexdigest())"
    )
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", code.format(workers)], env=os.environ | {"METAPOP_CPU": path}
        )
        for workers, path in [*enumerate(_kernels.PATHS, 1), (2, _kernels.PATH)]
    }
    assert len(outputs) == 1


def test_a_result_pickles_and_is_a_table():
    cap = mp.Landscape.random(9, rng=1).capacity(UNIT)
    assert pickle.loads(pickle.dumps(cap)) == cap
    assert cap.to_dict()["value"].sum() == pytest.approx(float(cap))


def test_the_r_package_metacapa():
    land = mp.Landscape.from_distances([[0, 2, 4], [2, 0, 3], [4, 3, 0]], [1, 1.5, 0.5])
    cap = land.capacity(UNIT, extinction_exponent=0.5, self_colonization=True)
    assert cap.value == pytest.approx(1.876679, abs=5e-7)


def test_aland(data):
    land = dense.aland(data)
    cap = land.capacity(UNIT)
    assert (len(land), cap.unit) == (4292, "ha^2")
    assert cap.value == pytest.approx(19.609169626, abs=2e-9)
    top = np.argsort(-cap.patch_values)[:3]
    assert land.ids[top].tolist() == ["628", "629", "4220"]
    np.testing.assert_allclose(cap.patch_values[top], [8.328945, 4.749834, 2.070030], atol=5e-7, rtol=0)
    assert cap.removal_loss(["628"]) == pytest.approx([0.655626], abs=5e-7)
    sizes = [len(network) for network in land.networks(1.5)]
    assert (len(sizes), sizes[:3]) == (38, [3112, 259, 247])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_bounds_hold_on_wide_landscapes(seed):
    land = mp.Landscape.random(1500, size=[30, 60, 150][seed % 3], area_sd=[0.1, 0.7][seed % 2], rng=seed)
    w = dense.matrix(dense.planar(land.xy), land.areas)
    for tol in (1e-4, 1e-9):
        agrees(land.capacity(UNIT, tol=tol), w)
