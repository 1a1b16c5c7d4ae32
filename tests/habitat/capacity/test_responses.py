import dense_capacity as dense
import numpy as np
import pandas as pd
import pytest

import metapop as mp
from metapop.habitat.capacity import neighbourhoods, removal

UNIT = mp.Exponential(scale=1.0)


def matrix(land, **options):
    return dense.matrix(land.distances(), land.effective_areas, **options)


def asymmetric(n, size):
    land = mp.Landscape.random(n, size=size, rng=n)
    distances = land.distances() * np.random.default_rng(n).uniform(0.5, 2, (n, n))
    return mp.Landscape.from_distances(distances, land.areas, rows="destination")


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize(("n", "size"), [(1, 1), (2, 1), (3, 2), (40, 5), (40, 60), (230, 70)])
def test_removal_loss_of_every_patch(n, size, diagonal):
    land = mp.Landscape.random(n, size=size, rng=n)
    cap, w = land.capacity(UNIT, self_colonization=diagonal), matrix(land, diagonal=diagonal)
    some = np.argsort(-cap.patch_values)[:60]
    np.testing.assert_allclose(cap.removal_loss()[some], dense.losses(w, some), atol=1e-9 * cap.value, rtol=0)


@pytest.mark.parametrize(("n", "size", "area_sd"), [(120, 5, 0.0), (220, 40, 0.7), (220, 25, 0.1)])
def test_removal_loss_by_quadrature(n, size, area_sd, monkeypatch):
    monkeypatch.setattr(removal, "_WHOLE_SPECTRUM", 10)
    land = mp.Landscape.random(n, size=size, area_sd=area_sd, rng=1)
    cap = land.capacity(UNIT)
    some = np.argsort(-cap.patch_values)[[*range(25), *range(25, n, 8)]]
    expected = dense.losses(matrix(land), some)
    np.testing.assert_allclose(cap.removal_loss()[some], expected, atol=1e-9 * cap.value, rtol=0)


@pytest.mark.parametrize("n", [10, 120])
def test_a_distant_rival_caps_the_loss(n):
    one = mp.Landscape.random(n, rng=2)
    land = mp.Landscape(np.r_[one.xy, one.xy + 2000], np.r_[one.areas, 0.99 * one.areas])
    cap, alone = land.capacity(UNIT), dense.losses(matrix(one), range(n))
    expected = np.r_[np.minimum(alone, (1 - 0.99**2) * cap.value), np.zeros(n)]
    np.testing.assert_allclose(cap.removal_loss(), expected, atol=1e-9 * cap.value, rtol=0)


@pytest.mark.parametrize(("n", "size"), [(2, 1), (25, 5), (25, 40)])
def test_removal_loss_with_asymmetric_distances(n, size):
    land = asymmetric(n, size)
    cap = land.capacity(UNIT)
    np.testing.assert_allclose(
        cap.removal_loss(), dense.losses(matrix(land), range(n)), atol=2e-9 * cap.value
    )


def test_removal_loss_follows_the_order_of_ids():
    cap = mp.Landscape([[0, 0], [1, 0], [0, 2]], [1, 2, 3], ids=["a", "b", "c"]).capacity(UNIT)
    np.testing.assert_allclose(cap.removal_loss(["c", "a", "c"]), cap.removal_loss()[[2, 0, 2]])
    assert cap.removal_loss("b").shape == (1,)
    assert cap.removal_loss([]).shape == (0,)


@pytest.mark.slow
def test_removal_loss_on_aland(data):
    from scipy.sparse.linalg import eigsh

    land = dense.aland(data)
    cap = land.capacity(UNIT)
    losses, w = cap.removal_loss(), matrix(land)
    for patch in np.argsort(-cap.patch_values)[[0, 1, 3, 6, 9, 30, 200, 900]]:
        rest = w.copy()
        rest[patch] = rest[:, patch] = 0
        assert losses[patch] == pytest.approx(cap.value - eigsh(rest, k=1, which="LA")[0][0], abs=2e-8)


def test_addition_gain_is_the_papers_equation_6():
    land = mp.Landscape.random(30, rng=3)
    cap, grid = land.capacity(UNIT), np.stack(np.meshgrid([0.0, 1, 2], [1.0, 4]), axis=-1)
    x = np.sqrt(dense.patch_values(matrix(land)) / cap.value)
    pull = np.exp(-np.linalg.norm(grid[..., None, :] - land.xy, axis=-1)) @ (land.areas * x)
    np.testing.assert_allclose(cap.addition_gain(grid, 0.5), 0.25 / cap.value * pull**2)
    assert cap.addition_gain([0, 1], 0.5) == pytest.approx(0.25 / cap.value * pull[0, 0] ** 2)


@pytest.mark.parametrize("diagonal", [False, True])
def test_addition_gain_tends_to_the_exact_gain_for_small_patches(diagonal):
    land = mp.Landscape.random(30, torus=True, rng=4)
    cap = land.capacity(UNIT, extinction_exponent=0.5, self_colonization=diagonal)
    before, after = (
        dense.leading(matrix(x, ex=0.5, diagonal=diagonal)) for x in (land, land.with_patch([6, 2], 0.01))
    )
    assert cap.addition_gain([6, 2], 0.01, exact=True) == pytest.approx(after - before, rel=1e-6)
    assert cap.addition_gain([6, 2], 0.01) == pytest.approx(after - before, rel=1e-3)


def test_addition_gain_beside_a_lone_patch():
    land = mp.Landscape([[0, 0]], 2.0)
    assert land.capacity(UNIT).addition_gain([1, 0], 3.0) == pytest.approx(6 / np.e)
    assert land.capacity(UNIT, self_colonization=True).addition_gain([900, 0], 3.0) == pytest.approx(5)
    with pytest.raises(ValueError, match="coordinates"):
        asymmetric(3, 1).capacity(UNIT).addition_gain([0, 0], 1)


def test_area_response_and_its_slope():
    land = mp.Landscape.random(20, rng=5).with_quality(np.linspace(1, 2, 20))
    cap, area = land.capacity(UNIT, extinction_exponent=0.5), land.areas[3]
    gone, low, high, large = cap.area_response(3, [0, area - 1e-4, area + 1e-4, 50])
    assert gone == pytest.approx(dense.leading(matrix(land.without([3]), ex=0.5)))
    assert large == pytest.approx(
        dense.leading(matrix(land.with_areas(np.where(land.ids == 3, 50, land.areas)), ex=0.5))
    )
    assert cap.area_sensitivity[3] == pytest.approx((high - low) / 2e-4, rel=1e-6)


@pytest.mark.parametrize("kind", ["plain", "searched", "asymmetric"])
def test_local_capacity_and_supporting_radius(kind, monkeypatch):
    land = (
        asymmetric(20, 6)
        if kind == "asymmetric"
        else mp.Landscape.random(70, size=12, rng=6).with_corridor(0, 1, factor=0.1)
    )
    if kind == "searched":
        monkeypatch.setattr(neighbourhoods, "_SEARCHED", 10)
        monkeypatch.setattr(neighbourhoods, "_FACTORED", 20)
    cap, w, distances = land.capacity(UNIT), matrix(land), land.distances()
    local, support = cap.local([2.5, 100]), cap.supporting_radius(0.7 * cap.value)
    for i in range(0, len(land), 3):
        near = np.flatnonzero(distances[i] <= 2.5)
        block = w[np.ix_(near, near)]
        assert local.capacities[i] == pytest.approx([dense.leading(block), cap.value])
        assert local.patch_values[i, 0] == pytest.approx(dense.patch_values(block)[near == i][0])
        for inside, persists in (
            (distances[i] <= support.radii[i], True),
            (distances[i] < support.radii[i], False),
        ):
            assert (dense.leading(w[np.ix_(inside, inside)]) > 0.7 * cap.value) == persists
    assert len(pd.DataFrame(local.to_dict())) == 2 * len(land)
    assert not cap.supporting_radius(1.01 * cap.value).supported.any()


def test_no_radius_supports_a_patch_that_is_cut_off():
    distances = [[0, 1, np.inf], [1, 0, np.inf], [np.inf, np.inf, 0]]
    cap = mp.Landscape.from_distances(distances, 1.0).capacity(UNIT)
    assert cap.supporting_radius(0.1).radii.tolist() == [1, 1, np.inf]


@pytest.mark.parametrize(
    "options",
    [
        {"scenario": "random", "rng": 1},
        {"scenario": "margins"},
        {"scenario": "shrink"},
        {"scenario": "region", "centre": (1, 1)},
        {"scenario": "order", "order": range(59, 5, -1)},
    ],
)
def test_habitat_loss_matches_the_landscape_that_is_left(options):
    land = mp.Landscape.random(60, rng=7)
    curve = land.capacity(UNIT).habitat_loss(remaining=[1, 0.6, 0.3], replicates=2, **options)
    for step, share in enumerate(curve.remaining):
        left = land.after_loss(share, **options)
        assert curve.capacities[0, step] == pytest.approx(dense.leading(matrix(left)))
        assert curve.habitat[0, step] == pytest.approx(left.areas.sum() / land.areas.sum())
        assert abs(curve.habitat[0, step] - share) <= land.areas.max() / land.areas.sum() / 2


def test_which_patches_each_scenario_takes():
    land = mp.Landscape(np.c_[np.arange(5), np.zeros(5)], 1.0)
    assert land.after_loss(0.6, "margins").ids.tolist() == [1, 2, 3]
    assert land.after_loss(0.6, "region", centre=(2.9, 1)).ids.tolist() == [0, 1, 4]
    assert land.after_loss(0.2, "order", order=[3, 0]).ids.tolist() == [1, 2, 4]
    with pytest.raises(TypeError, match="order="):
        land.after_loss(0.5, order=[1])


def test_random_loss_replicates_stand_alone():
    cap = mp.Landscape.random(30, rng=8).capacity(UNIT)
    curve = cap.habitat_loss(replicates=3)
    again = cap.habitat_loss(replicates=[2], rng=curve.seed, workers=1)
    np.testing.assert_array_equal(again.capacities[0], curve.capacities[2])
    assert curve.value[-1] == 0
    assert cap.habitat_loss("shrink").habitat_needed(cap.value / 4) == pytest.approx(0.5)
    assert curve.habitat_needed(2 * cap.value) == np.inf


def test_the_threshold_of_an_equilibrium_is_recovered():
    """Among equal patches at equal distances p = 1 − δ/λ exactly."""
    xy = np.array([[0, 0], [1, 0], [50, 0], [51, 0], [90, 0], [91, 0], [200, 0]])
    land = mp.Landscape(xy, [3, 3, 2, 2, 1.2, 1.2, 9])
    capacities = np.array([9, 4, 1.44]) / np.e
    survey = np.r_[np.repeat(1 - 0.5 / capacities, 2), 1]
    estimate = land.capacity(UNIT).estimate_threshold(survey, link_distance=2)
    assert (estimate.value, estimate.reliable) == (pytest.approx(0.5), True)
    assert estimate.used.tolist() == [True, True, False, False]
    np.testing.assert_allclose(estimate.predicted, [*survey[:6:2], 0])


def test_surveys_with_gaps_by_id_and_empty():
    land = mp.Landscape([[0, 0], [1, 0], [0, 2]], [1, 2, 3], ids=["a", "b", "c"])
    cap, values = land.capacity(UNIT), dense.patch_values(matrix(land))
    expected = cap.value * values[1] / (values[1] + values[2])
    for survey in ([np.nan, 0, 1], {"c": True, "b": False}, pd.Series({"c": 1, "b": 0})):
        assert float(cap.estimate_threshold(survey)) == pytest.approx(expected)
    absent = cap.estimate_threshold([False] * 3)
    assert (absent.value, absent.reliable) == (cap.value, False)
    for survey, message in (([1, 0], "each of 3"), ([2, 0, 0], "between 0 and 1"), ([np.nan] * 3, "visited")):
        with pytest.raises(ValueError, match=message):
            cap.estimate_threshold(survey)
