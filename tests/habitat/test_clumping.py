import numpy as np
import pytest
from numpy.testing import assert_allclose

import metapop as mp


def crowding_variance(xy, side, alpha):
    axis = (np.arange(150) + 0.5) * side / 150
    dx, dy = (abs((axis[:, None] - along + side / 2) % side - side / 2) for along in xy.T)
    return np.exp(-alpha * np.hypot(dx[:, None], dy)).sum(axis=-1).var()


@pytest.mark.parametrize("torus", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_patterns_run_from_regular_to_clumped(torus):
    spacing = []
    for clumping in (-1.5, -0.5, 0.5, 1.5):
        land = mp.Landscape.random(200, size=40, torus=torus, clumping=clumping, rng=1)
        assert land == mp.Landscape.random(200, size=40, torus=torus, clumping=clumping, rng=1)
        assert land.xy.min() >= 0 and land.xy.max() < 40
        # Campbell's theorem: a Poisson pattern of density ρ has variance ρ·π/(2α²), less the mean's share.
        alpha = 2 * np.sqrt(200) / 40
        random = np.pi / 8 - (np.pi / 2) ** 2 / 200
        assert np.log2(crowding_variance(land.xy, 40, alpha) / random) / 2 == pytest.approx(
            clumping, abs=0.04
        )
        spacing.append(np.sort(land.distances())[:, 1].mean() * alpha)
    assert spacing == sorted(spacing, reverse=True) and spacing[0] > 1.3 and spacing[-1] < 0.8


def test_measures_against_plain_sums():
    land = mp.Landscape.random(50, size=20, torus=True, clumping=1, rng=2)
    found = land.clumping(alpha=0.4)
    assert found.variance == pytest.approx(crowding_variance(land.xy, 20, 0.4), rel=2e-3)
    assert found.random_variance == pytest.approx(50 * crowding_variance(np.zeros((1, 2)), 20, 0.4), rel=2e-3)
    assert_allclose(found.crowding, np.exp(-0.4 * land.distances()).sum(axis=1) - 1)
    assert land.clumping().value == pytest.approx(1, abs=0.05)


def test_a_square_grid_is_twice_as_spaced_as_random():
    grid = np.stack(np.divmod(np.arange(100), 10), axis=1)
    found = mp.Landscape(grid, 1.0, torus=10).clumping()
    assert found.nearest_neighbour_ratio == pytest.approx(2) and found.value < -2


def test_the_value_ignores_units_and_the_date_line():
    land = mp.Landscape.random(100, size=1, clumping=1, rng=3)
    value = land.clumping().value
    assert mp.Landscape(1000 * land.xy + 5e6, 1.0).clumping().value == pytest.approx(value, abs=1e-6)
    lon = (179.5 + land.xy[:, 0] + 180) % 360 - 180
    assert mp.Landscape.from_lonlat(lon, land.xy[:, 1], 1.0).clumping().value == pytest.approx(
        value, abs=0.01
    )
    assert land.clumping(extent=(0, 3, 0, 3)).value > value + 0.5


@pytest.mark.parametrize(
    ("land", "reason"),
    [
        (mp.Landscape.from_distances([[0, 2], [2, 0]], 1.0), "given distances"),
        (mp.Landscape([[0, 0], [2, 0]], 1.0), "no area"),
    ],
)
def test_without_a_region_only_the_patches_are_measured(land, reason):
    found = land.clumping()
    assert found.value is None and reason in found.reason
    assert_allclose(found.crowding, np.exp(-1))


def test_limits():
    with pytest.warns(UserWarning, match="beyond the reach of 5 patches"):
        mp.Landscape.random(5, clumping=3, rng=1)
    assert mp.Landscape.random(1, clumping=1, rng=1).clumping().reason == "one patch has no pattern"
    with pytest.raises(ValueError, match="round every patch"):
        mp.Landscape.random(9, rng=1).clumping(extent=(0, 1, 0, 1))
