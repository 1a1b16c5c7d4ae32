import numpy as np
import occupancy_reference as reference
import pytest
from occupancy_reference import small_model
from scipy.integrate import solve_ivp

import metapop as mp
from metapop.occupancy import rates, trajectory


def levins(n, extinction):
    land = mp.Landscape(np.zeros((n, 2)), 1.0)
    return mp.OccupancyModel(
        land, mp.Exponential(1), colonization=1, extinction=extinction, self_colonization=True
    )


def test_equal_patches_grow_logistically():
    found = levins(4, 1.0).trajectory(5, initial=0.01)
    np.testing.assert_allclose(found.mean, 0.75 / (1 + 74 * np.exp(-3 * np.linspace(0, 5, 101))), rtol=1e-6)


@pytest.mark.parametrize(("small", "scanned", "error"), [(600, 6000, 1e-7), (0, 6000, 1e-4), (0, 0, 1e-4)])
def test_against_an_explicit_solver(small, scanned, error, monkeypatch):
    monkeypatch.setattr(rates, "_SMALL", small)
    monkeypatch.setattr("metapop.occupancy.gain._SCANNED", scanned)
    model, times = small_model(n=25, size=8.0, emigration_exponent=0.5), [0, 0, 0.5, 3, 10]
    (gain, loss), start = reference.rates(model), np.arange(25) % 3 == 0
    path = solve_ivp(
        lambda _, p: gain @ p * (1 - p) - loss * p,
        (0, 10),
        start * 1.0,
        dense_output=True,
        rtol=1e-11,
        atol=1e-12,
    )
    np.testing.assert_allclose(
        model.trajectory(times, initial=start).probabilities, path.sol(times).T, atol=error
    )


@pytest.mark.parametrize("scanned", [6000, 0])
def test_without_a_dense_jacobian_steps_still_grow_long(scanned, monkeypatch):
    """With the diagonal alone, this takes thousands of steps."""
    monkeypatch.setattr(rates, "_SMALL", 0)
    monkeypatch.setattr("metapop.occupancy.gain._SCANNED", scanned)
    monkeypatch.setattr(trajectory, "_MOST_STEPS", 300)
    found = levins(5, 4.99).trajectory([10, 100, 3000], tol=1e-6)
    np.testing.assert_allclose(found.mean, 0.002 / (1 - 0.998 * np.exp(-0.01 * found.times)), atol=2e-6)


def test_stiff_rates_reach_the_equilibrium():
    land = mp.Landscape.random(12, rng=2).with_areas(np.logspace(-6, 6, 12))
    model = mp.OccupancyModel(land, mp.Exponential(1), colonization=1e-3, extinction=100)
    np.testing.assert_allclose(
        model.trajectory([1e9]).probabilities[0], reference.fixed_point(model), atol=1e-8
    )


def test_a_lone_patch_decays_and_an_empty_landscape_stays_empty():
    model = mp.OccupancyModel(mp.Landscape([[0, 0]], 2.0), mp.Exponential(1), colonization=1, extinction=1)
    assert model.trajectory([2.0]).mean[0] == pytest.approx(np.exp(-1), rel=1e-6)
    assert not model.trajectory(10, initial=0).probabilities.any()


@pytest.mark.parametrize("extinction", [2.0, 4.99, 5.01, 8.0])
def test_settling_time_of_the_levins_model(extinction):
    """From p₀, dp/dt = r·p − 5p² gives 1/p = 5/r + (1/p₀ − 5/r)·exp(−rt)."""
    model, r = levins(10, extinction), 5 - extinction
    start, end = 1 - extinction / 10, max(0, r / 5)
    goal = end + 0.05 * (start - end)
    found = model.settling_time(model.landscape.without(range(5)))
    assert found.settled
    assert found.value == pytest.approx(-np.log((1 / goal - 5 / r) / (1 / start - 5 / r)) / r, rel=1e-5)
    assert found.debt == pytest.approx(start - end)


def test_at_the_threshold_decay_is_algebraic():
    model = levins(10, 5.0)
    changed = model.landscape.without(range(5))
    assert model.settling_time(changed, remaining=0.001).value == pytest.approx(999 / 2.5, rel=1e-5)
    cut_short = model.settling_time(changed, remaining=0.001, max_time=7)
    assert (cut_short.settled, cut_short.value) == (False, 7)


def test_patches_are_matched_by_id_not_position():
    model = small_model(n=10)
    same = model.settling_time(model.landscape.select(range(9, -1, -1)))
    assert (same.settled, same.value) == (True, 0)
    assert model.settling_time(model.landscape.with_patch([1, 1], 3.0)).debt < 0


def test_bad_requests(monkeypatch):
    model = small_model()
    with pytest.raises(ValueError, match="must not decrease"):
        model.trajectory([2, 1])
    with pytest.raises(ValueError, match="shares no patch ID"):
        model.settling_time(mp.Landscape([[0, 0]], 1.0, ids=["x"]))
    monkeypatch.setattr(trajectory, "_MOST_STEPS", 3)
    with pytest.raises(ValueError, match="reached only time"):
        model.trajectory(10)
