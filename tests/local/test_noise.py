"""Each check of a moment allows five standard errors: a false alarm once in 1.7 million."""

import numpy as np
import pytest
from goodness import assert_follows, assert_law
from reference import D
from scipy import stats

import metapop as mp

COUNT = 50_000


def step(noise, initial, local=None):
    """One step of patches that neither grow nor exchange."""
    model = mp.Metapopulation(local or mp.BevertonHolt(1), D.equal(len(initial), 0), noise)
    return model.simulate(0, burn_in=1, initial=initial, replicates=COUNT, rng=3).states[:, 0]


def test_environmental_noise_multiplies_growth_and_is_clipped():
    x = step([mp.Environmental([0.1, 1.0])], [2.0, 1.0])
    assert_follows(np.floor(x[:, 0] * 1e4), lambda k: stats.norm(2, 0.2).cdf((k + 1) / 1e4), 2e4, 2e3)
    assert stats.binomtest((x[:, 1] == 0).sum(), COUNT, stats.norm.cdf(-1)).pvalue > 1e-6


@pytest.mark.parametrize(
    "correlation",
    [0.0, 0.4, 1.0, np.exp(-abs(np.subtract.outer(range(9), range(9))) / 3), np.ones((9, 9)), np.eye(9)],
)
def test_environmental_noise_has_its_correlation(correlation):
    z = (step([mp.Environmental(0.05, correlation=correlation)], np.ones(9)) - 1) / 0.05
    expected = correlation if np.ndim(correlation) else correlation + (1 - correlation) * np.eye(9)
    np.testing.assert_allclose(z.T @ z / COUNT, expected, atol=5 * (2 / COUNT) ** 0.5)


def test_environmental_noise_is_independent_between_years():
    model = mp.Metapopulation(mp.LocalMap.from_function(np.ones_like), D.equal(1, 0), [mp.Environmental(0.1)])
    z = (model.simulate(20, replicates=2500, rng=1).states[:, 1:, 0] - 1) / 0.1
    np.testing.assert_allclose(z.T @ z / 2500, np.eye(20), atol=5 * (2 / 2500) ** 0.5)


def test_environmental_noise_scales_the_trials():
    x = step([mp.Demographic(100), mp.Environmental(0.2)], [20], mp.Logistic(2))[:, 0]
    variance = 40 * 0.8 * 0.2 + 0.8**2 * (8**2 + 1 / 6)  # the binomial, the trials, and their rounding
    assert x.mean() == pytest.approx(32, abs=5 * (variance / COUNT) ** 0.5)
    assert x.var() == pytest.approx(variance, rel=5 * (2 / COUNT) ** 0.5)


def test_a_shock_adds_one_draw_to_every_patch():
    added = step([mp.GlobalShocks(0.3, 0.5)], [10.0, 20.0, 0.0]) - [10, 20, 0]
    hit = added[:, 0] != 0
    assert stats.binomtest(hit.sum(), COUNT, 0.3).pvalue > 1e-6
    assert stats.kstest(added[hit, 0], stats.norm(0, 0.5).cdf).pvalue > 1e-6
    np.testing.assert_allclose(added[:, 1:], np.c_[added[:, 0], np.maximum(added[:, 0], 0)], atol=1e-12)


@pytest.mark.parametrize("more", [[], [mp.Demographic(50)]])
def test_a_shock_never_revives_an_extinct_system(more):
    assert not step([mp.GlobalShocks(1, 1), *more], [0, 0]).any()


def test_shocks_to_counts_are_in_units_of_density():
    hosts = step([mp.GlobalShocks(1, 0.1), mp.Demographic(30)], [[100, 0]], mp.NicholsonBailey(1, 1, 1))[
        :, 0, 0
    ]
    assert hosts.mean() == pytest.approx(100, abs=5 * 3.1 / COUNT**0.5)
    assert hosts.var() == pytest.approx(9 + 1 / 6, rel=5 * (2 / COUNT) ** 0.5)


def test_catastrophes_empty_patches_independently():
    assert_law(step([mp.Catastrophes(0.2)], np.ones(12)).sum(axis=1), stats.binom(12, 0.8))
    assert step([mp.Catastrophes([0, 1])], np.ones(2)).mean(axis=0).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        (-0.5, "between 0 and 1"),
        ([[1, 0.5], [0.2, 1]], "symmetric"),
        ([[1, -0.9, -0.9], [-0.9, 1, -0.9], [-0.9, -0.9, 1]], "semidefinite"),
        (np.ones((2, 3)), "square"),
    ],
)
def test_a_bad_correlation_is_named(correlation, message):
    with pytest.raises(ValueError, match=message):
        mp.Environmental(0.1, correlation=correlation)
