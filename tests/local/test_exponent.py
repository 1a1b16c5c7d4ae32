import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import MAPS, grow, logistic

import metapop as mp


def test_the_logistic_map_at_four_has_log_two():
    assert mp.Logistic(4).lyapunov(200_000) == pytest.approx(np.log(2), abs=1e-4)


@given(st.floats(1.1, 2.9).filter(lambda r: abs(r - 2) > 0.01), st.floats(3.05, 3.44))
def test_fixed_points_and_two_cycles(settled, cycling):
    expected = [np.log(abs(2 - settled)), np.log(abs(4 + 2 * cycling - cycling**2)) / 2]
    np.testing.assert_allclose(mp.Logistic([settled, cycling]).lyapunov(), expected, atol=1e-6)


@pytest.mark.parametrize("slope", [0.5, 1.3, 2.0])
def test_the_tent_map_has_the_log_of_its_slope(slope):
    assert mp.Tent(slope).lyapunov() == pytest.approx(np.log(slope), abs=1e-12)


@pytest.mark.parametrize("local", [mp.Logistic(2), mp.Ricker(1), mp.Logistic(4.3), mp.Logistic(0)])
def test_superstable_and_clipped_orbits_give_minus_infinity(local):
    assert local.lyapunov() == -np.inf


@pytest.mark.parametrize("name", [name for name, local in MAPS.items() if local.species == 1])
def test_a_short_orbit_matches_numpy(name):
    local, x, logs = MAPS[name], 0.4321, []
    for t in range(24):
        logs.append(np.log(abs(grow(local, x + 1e-7, t) - grow(local, x - 1e-7, t)) / 2e-7))
        x = grow(local, x, t)
    assert local.lyapunov(19, burn_in=5, initial=0.4321) == pytest.approx(np.mean(logs[5:]), abs=1e-5)


def test_many_parameters_give_what_each_gives_alone():
    rs = np.linspace(2.5, 4, 301)
    together = mp.Logistic(rs).lyapunov(5000, workers=2)
    assert together[::50].tolist() == [mp.Logistic(r).lyapunov(5000) for r in rs[::50]]
    own = mp.LocalMap.from_function(logistic, jacobian=lambda x, r: r * (1 - 2 * x), r=rs)
    np.testing.assert_allclose(own.lyapunov(5000), together, atol=1e-6)


def test_a_linear_stage_model_has_the_log_of_its_growth_rate():
    leslie = np.array([[0.2, 1.1], [0.5, 0.3]])
    local = mp.LocalMap.from_function(lambda x: x @ leslie.T + 0.1, species=2)
    assert local.lyapunov(500) == pytest.approx(np.log(np.linalg.eigvals(leslie).max()), abs=1e-4)


def test_a_diverging_orbit_is_an_error():
    with pytest.raises(ValueError, match="diverges"):
        mp.NicholsonBailey(4, 1, 0.1).lyapunov()
