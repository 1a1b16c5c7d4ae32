import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from two_patches import model

import metapop as mp


def test_figure_9():
    found = model([4, 3.4], 0.25).return_maps(rng=1)
    assert_allclose(found.a, [0.066, -0.091], atol=0.005)
    assert_allclose(found.b, [3.58, 3.90], atol=0.02)
    assert found.range_ratio == pytest.approx(0.776, abs=0.002)
    for patch, x in enumerate(found.states.T):
        b, a = np.polyfit(x[:-1] * (1 - x[:-1]), x[1:], 1)
        assert_allclose([found.a[patch], found.b[patch]], [a, b])
        assert found.predict([0.5, 0.5])[patch] == pytest.approx(a + b / 4)


@pytest.mark.parametrize("rate", [0.25, 0.35, 0.45])
@pytest.mark.parametrize(("mean", "spread"), [(3.72, 0.1), (3.75, 0.4), (3.8, 0.3), (3.9, 0.2), (3.95, 0.05)])
def test_the_regressions_of_table_4(mean, spread, rate):
    table = [
        [0.593, -0.0862, 0.0552, 3.13, -0.532, -0.402],
        [2.27, -0.463, -0.157, -5.32, 1.27, 0.200],
        [-2.37, 0.487, -0.0574, 5.29, -1.26, -0.184],
        [-6.61, 1.31, 0.621, 13.7, -3.05, -0.834],
        [6.19, -1.20, 0.378, -10.4, 2.14, 0.216],
    ]
    g = 1 - 2 * rate
    slope, *fitted = spread * g * np.dot(table, np.outer([1, g], [1, mean, spread]).ravel())  # Eq. 3
    found = model([mean + spread / 2, mean - spread / 2], rate).return_maps(rng=1)
    assert 1 - found.range_ratio == pytest.approx(slope, abs=0.004)
    assert_allclose(found.a, fitted[:2], atol=0.008)
    assert_allclose(found.b - mean, fitted[2:], atol=0.024)


@settings(max_examples=10)
@given(st.floats(3.6, 3.8), st.floats(0, 0.2))
def test_complete_mixing_gives_the_logistic_map_at_the_mean_r(mean, half):
    found = model([mean + half, mean - half], 0.5).return_maps(500, rng=1)
    assert_allclose([*found.a, *found.b, found.mean_error], [0, 0, mean, mean, 0], atol=1e-10)


@settings(max_examples=10)
@given(st.floats(2, 3.5), st.floats(0, 1), st.floats(0, 0.5))
def test_the_effective_r_of_equation_6(mean, spread, rate):
    found = model([mean + spread / 2, mean - spread / 2], rate).return_maps(10, rng=1)
    root = np.sqrt(mean**2 * rate**2 + spread**2 * (1 - 2 * rate) / 4)
    assert found.effective_growth == pytest.approx(mean * (1 - rate) + root)


def test_the_rescue_effect_of_figure_6():
    low = [(model(3.95, rate).simulate(200_000, rng=1).states < 0.1).mean() for rate in (0, 0.07)]
    assert_allclose(low, [0.072, 0.019], atol=0.003)


def test_a_fixed_point_has_no_return_map_and_divergence_is_refused():
    found = model([2.5, 2], 0.1).return_maps(rng=1)
    assert not found.identified.any()
    assert (found.range_ratio, "no map" in found.reason) == (None, True)
    with pytest.raises(ValueError, match="without bound"):
        mp.Metapopulation(mp.Sigmoidal(10, 1e-9), mp.DispersalMatrix.ring(2, 0.1)).return_maps(initial=1)
