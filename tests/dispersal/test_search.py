import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import metapop as mp

D = mp.DispersalMatrix
LANES = mp.Landscape([[0, 0], [5, 5]], 1.0, torus=10)


def transfer(xy, radius=1.0, half_distance=3.0, torus=None):
    land = mp.Landscape(xy, 1.0, torus=torus)
    return D.from_search(land, 1.0, detection_radius=radius, half_distance=half_distance).toarray()


def cast_rays(xy, source, radius, half_distance, torus, rays):
    """One column of T from evenly spaced rays, each tried against every copy of every patch."""
    reach = half_distance * np.log2(1e9)
    copies = np.arange(-(k := int(reach / min(torus)) + 1), k + 1) if torus else np.zeros(1)
    shifts = np.stack(np.meshgrid(copies, copies), axis=-1).reshape(-1, 1, 2) * (torus or 0)
    offsets, patch = (xy + shifts - xy[source]).reshape(-1, 2), np.tile(np.arange(len(xy)), len(shifts))
    distance = np.hypot(*offsets.T)
    near = (patch != source) & (distance <= reach)
    (x, y), patch, distance = offsets[near].T, patch[near], distance[near]
    angle = (np.arange(rays)[:, None] + 0.5) * 2 * np.pi / rays
    foot, miss = np.cos(angle) * x + np.sin(angle) * y, np.cos(angle) * y - np.sin(angle) * x
    foot[(foot <= 0) | (abs(miss) > radius)] = np.inf
    winner = foot.argmin(axis=1)[np.isfinite(foot.min(axis=1))]
    return np.bincount(patch[winner], 2 ** (-distance[winner] / half_distance), len(xy)) / rays


@given(st.floats(0.01, 80), st.floats(0, 7), st.floats(0.05, 5))
def test_two_patches_in_a_plane(distance, angle, radius):
    share = np.arcsin(min(radius / distance, 1)) / np.pi * 2 ** (-distance / 3)
    found = transfer([[0, 0], [distance * np.cos(angle), distance * np.sin(angle)]], radius)
    assert_allclose(
        found, [[0, share], [share, 0]], rtol=1e-7 if abs(radius / distance - 1) < 1e-3 else 1e-11
    )


@pytest.mark.parametrize(
    ("n", "size", "torus", "radius", "half_distance"),
    [
        (40, 20, None, 1.0, 3.0),
        (40, 5, None, 1.5, 6.0),
        (20, 12, (12.0, 9.0), 1.0, 1.0),
        (3, 4, (4.0, 4.0), 0.1, 0.7),
        (4, 2, (2.0, 2.0), 3.0, 0.4),
    ],
)
def test_against_ray_casting(n, size, torus, radius, half_distance):
    xy = np.random.default_rng(n).uniform(-size / 2, size / 2, (n, 2))
    found, rays = transfer(xy, radius, half_distance, torus), 10_000
    for source in range(3):  # each end of an arc is misplaced by at most half a ray
        expected = cast_rays(xy, source, radius, half_distance, torus, rays)
        assert_allclose(found[:, source], expected, atol=2 / rays)


@pytest.mark.slow
def test_many_narrow_arcs_outgrow_the_first_buffers():
    xy = np.random.default_rng(0).uniform(0, 10, (600, 2))
    xy[0] = -1
    found = D.from_search(mp.Landscape(xy, 1.0), 1.0, detection_radius=1e-7, half_distance=2.0).toarray()
    distance = np.hypot(*(xy[1:] - xy[0]).T)
    assert np.median(abs(found[1:, 0] / (1e-7 / distance / np.pi * 2 ** (-distance / 2)) - 1)) < 1e-6


def test_a_near_patch_hides_a_far_one():
    found = transfer([[0, 0], [3, 0], [6, 0]])
    assert found[2, 0] == found[0, 2] == 0
    assert found[1, 0] == pytest.approx(np.arcsin(1 / 3) / np.pi / 2)


def test_on_a_torus_nobody_is_lost_but_by_death():
    xy = np.random.default_rng(1).uniform(0, 10, (50, 2))
    assert_allclose(transfer(xy, 1.0, 1e15, 10.0).sum(axis=0), 1, atol=1e-12)


@pytest.mark.slow
def test_rays_along_empty_lanes_are_given_up_with_a_warning():
    with pytest.warns(UserWarning, match="empty lanes"):
        assert_allclose(D.from_search(LANES, 1.0, half_distance=1e9).toarray(), [[0, 1], [1, 0]], atol=3e-3)


def test_patches_at_one_spot():
    far = np.arcsin(1 / 3) / np.pi / 2
    expected = [[0, 0.5, far / 2], [0.5, 0, far / 2], [far / 2, far / 2, 0]]
    assert_allclose(transfer([[0, 0], [0, 0], [3, 0]]), expected)
    assert_allclose(transfer([[1, 1], [1, 1]]), [[0, 0.5], [0.5, 0]])
    assert transfer([[1, 1]], torus=5.0) == 0


def test_ten_thousand_patches_are_sparse_and_the_same_on_any_workers():
    land = mp.Landscape.random(10_000, size=283, torus=True, rng=1)
    d = D.from_search(land, 0.25, workers=1)
    assert d.tosparse().nnz < 40 * len(land)
    assert d == D.from_search(land, 0.25, workers=3)


@pytest.mark.parametrize(
    ("land", "options", "message"),
    [
        (mp.Landscape.from_lonlat([0, 1], [0, 1], 1.0), {}, "plane or a torus"),
        (mp.Landscape.from_distances([[0, 1], [1, 0]], 1.0), {}, "coordinates"),
        (mp.Landscape.random(3, rng=1).with_corridor(0, 1), {}, "corridors"),
        (mp.Landscape.random(3, rng=1), {"detection_radius": 0}, "detection_radius must be above 0"),
        (LANES, {"half_distance": 1e9, "detection_radius": 1e-9}, "too many patches"),
    ],
)
def test_what_cannot_be_searched_is_refused(land, options, message):
    with pytest.raises(ValueError, match=message):
        D.from_search(land, 0.1, **options)


@pytest.mark.parametrize("n", [1, 30, 400])
def test_immigration_potential_beside_the_leading_eigenvalue(n):
    d = D.from_search(mp.Landscape.random(n, size=np.sqrt(8 * n), rng=4), 0.25)
    matrix = d.replace(rate=1).toarray()
    potentials, summary = matrix.sum(axis=1), d.potential_summary()
    assert_allclose(d.immigration_potential(), potentials)
    assert_allclose([summary.mean, summary.variance], [potentials.mean(), potentials.var()])
    assert summary.approximate_eigenvalue * potentials.sum() == pytest.approx(potentials @ potentials)
    assert summary.eigenvalue == pytest.approx(abs(np.linalg.eigvals(matrix)).max(), abs=1e-11)


def test_equal_coupling_has_equal_potentials():
    summary = D.equal(10**6, 0.1).potential_summary()
    assert (summary.mean, summary.variance, summary.approximate_eigenvalue, summary.value) == (1, 0, 1, 1)
