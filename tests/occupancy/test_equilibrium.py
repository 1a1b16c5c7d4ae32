import numpy as np
import occupancy_reference as reference
import pytest
from hypothesis import given
from hypothesis import strategies as st
from occupancy_reference import small_model

import metapop as mp
from metapop.occupancy import rates
from metapop.occupancy.gain import Gain


def at_share(model, share):
    """The same model with δ = share × λ."""
    return model.replace(extinction=model.colonization * share * reference.capacity(model))


@pytest.mark.parametrize("margin", [0.9, 1e-3, 1e-6, 1e-10])
def test_coincident_equal_patches_are_the_levins_model(margin):
    land = mp.Landscape(np.zeros((5, 2)), 2.0)
    found = mp.OccupancyModel(
        land, mp.Exponential(1), colonization=1, extinction=16 * (1 - margin)
    ).equilibrium()
    assert found.converged
    assert found.iterations < 50
    assert np.abs(found.probabilities - margin).max() <= max(1e-9 * margin, 2e-15)
    assert found.empty_area == pytest.approx(10 * (1 - margin))


@given(st.floats(0.1, 10), st.floats(0.1, 10), st.floats(0, 5), st.floats(0.001, 0.999))
def test_two_patches_in_closed_form(a, b, distance, share):
    w = a * b * np.exp(-distance)
    land = mp.Landscape([[0, 0], [distance, 0]], [a, b])
    model = mp.OccupancyModel(land, mp.Exponential(1), colonization=1, extinction=share * w)
    np.testing.assert_allclose(model.equilibrium().probabilities, 1 - share, rtol=1e-8)


@given(st.integers(0, 1000), st.floats(1, 30), st.sampled_from([0.01, 0.3, 0.9, 0.9999]), st.booleans())
def test_clustered_landscapes_match_dense_newton(seed, size, share, own):
    options = {"extinction_exponent": 0.5, "immigration_exponent": 0.2, "self_colonization": own}
    model = at_share(small_model(seed, n=40, size=size, **options), share)
    found, expected = model.equilibrium(), reference.fixed_point(model)
    assert found.converged
    assert np.abs(found.probabilities - expected).max() < 1e-8 * expected.max()


@pytest.mark.parametrize(("scanned", "own"), [(0, False), (6000, True)])
def test_products_without_a_dense_matrix(scanned, own, monkeypatch):
    monkeypatch.setattr(rates, "_SMALL", 0)
    monkeypatch.setattr("metapop.occupancy.gain._SCANNED", scanned)
    model = at_share(small_model(n=410, size=40.0, self_colonization=own), 0.2)
    np.testing.assert_allclose(model.equilibrium().probabilities, reference.fixed_point(model), atol=1e-9)


@pytest.mark.parametrize("error", [1e-2, 1e-5, 1e-8])
@pytest.mark.parametrize("kernel", [mp.Exponential(1), mp.PowerLaw(1, 6)])
def test_a_cut_product_keeps_within_its_bound_at_every_patch(kernel, error):
    land = mp.Landscape.random(900, size=80, area_sd=1.5, rng=1)
    model = mp.OccupancyModel(land, kernel, colonization=0.3, extinction=0.2)
    (matrix, loss), p = reference.rates(model), np.random.default_rng(1).random(900)
    found, left_out = Gain(model, 1).bounded(p, error)
    missing, rounding = matrix @ p - found, 1e-14 * found
    assert (missing > rounding).any()
    assert (missing <= left_out + rounding).all()
    assert (left_out / loss <= error).all()


@pytest.mark.parametrize("margin", [1e-2, 1e-4, -1e-4])
def test_a_far_cluster_at_its_own_threshold_is_not_lost_to_rough_products(margin):
    near = mp.Landscape.random(320, size=25, area_sd=0.2, rng=1)
    capacity = reference.capacity(mp.OccupancyModel(near, mp.Exponential(1), colonization=1, extinction=1))
    land = mp.Landscape(np.vstack([near.xy, near.xy + 1e3]), np.append(near.areas, 3 * near.areas))
    model = mp.OccupancyModel(land, mp.Exponential(1), colonization=1, extinction=capacity * (1 - margin))
    found = model.equilibrium()
    assert found.converged
    np.testing.assert_allclose(found.probabilities, reference.fixed_point(model), rtol=0, atol=1e-9)


def test_areas_over_twelve_orders_of_magnitude():
    land = mp.Landscape.random(30, rng=2).with_areas(np.logspace(-6, 6, 30))
    for share in (1e-12, 0.5, 0.999):
        model = at_share(mp.OccupancyModel(land, mp.Exponential(1), colonization=1, extinction=1), share)
        np.testing.assert_allclose(model.equilibrium().probabilities, reference.fixed_point(model), rtol=1e-7)


def test_a_sink_is_occupied_and_a_pure_source_is_not():
    apart = np.full((4, 4), np.inf)
    apart[1, 0] = apart[1, 2] = apart[2, 1] = apart[3, 2] = 0.0
    np.fill_diagonal(apart, 0.0)
    land = mp.Landscape.from_distances(apart, 1.0, rows="destination")
    found = mp.OccupancyModel(land, mp.Exponential(1), colonization=1, extinction=0.25).equilibrium()
    np.testing.assert_allclose(found.probabilities, [0, 0.75, 0.75, 0.75], atol=1e-9)


@pytest.mark.parametrize("xy", [[[0, 0]], [[0, 0], [1e6, 0]], [[0, 0], [0, 0]]])
def test_at_or_below_the_threshold_nothing_is_occupied(xy):
    found = mp.OccupancyModel(
        mp.Landscape(xy, 1.0), mp.Exponential(1), colonization=1, extinction=1
    ).equilibrium()
    assert not found.persists
    assert found.converged
    assert not found.probabilities.any()


def test_without_extinction_everything_is_occupied():
    assert small_model(extinction=0).equilibrium().mean == 1
    lone = small_model(n=1, extinction=0).equilibrium()
    assert (lone.mean, lone.persists) == (1, True)


def test_empty_habitat_stays_constant_as_a_levins_landscape_shrinks():
    land = mp.Landscape(np.zeros((20, 2)), 1.0)
    model = mp.OccupancyModel(land, mp.Exponential(1), colonization=1, extinction=6, self_colonization=True)
    for lost, expected in [(1, 0.3), (10, 0.3), (16, 0.2)]:
        smaller = model.replace(land=land.without(range(lost)))
        assert smaller.empty_habitat(land) == pytest.approx(expected)


@pytest.mark.slow
def test_aland(data):
    land = mp.read_landscape(
        data / "aland/patch_data.csv", length_unit="km", area_unit="m2", drop_incomplete=True
    )
    model = mp.OccupancyModel(land.to_units(area="ha"), mp.Exponential(1), colonization=1, extinction=3)
    found = model.equilibrium()
    means = [found.mean, found.area_weighted, found.value_weighted]
    assert means == pytest.approx([0.061204, 0.259563, 0.844294], abs=1e-6)
