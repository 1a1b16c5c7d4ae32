"""Rates and risks. Each comparison allows five standard errors: a false alarm once in 1.7 million."""

import numpy as np
import pytest
from reference import D

import metapop as mp


def test_rates_under_catastrophes_alone():
    # Both patches are refilled before each year's catastrophes, unless both were lost.
    p = 0.3
    model = mp.Metapopulation(mp.BevertonHolt(2), D.equal(2, 0.5), [mp.Catastrophes(p)])
    found = model.extinction_rates(20_000, replicates=10, rng=1)
    assert found.global_rate == pytest.approx(p**2, abs=5 * found.global_stderr)
    assert found.local_rate == pytest.approx(p * (1 - p * (1 - p)), abs=5 * found.local_stderr)
    assert found.local_stderr < 0.002


def test_rates_match_a_numpy_loop():
    d, rng, runs, years = D.equal(10, 0.001), np.random.default_rng(0), 400, 500
    x, local, whole = rng.random((runs, 10)), np.zeros(runs), np.zeros(runs)
    for _ in range(years):
        y = np.maximum(3.9 * x * (1 - x), 0) @ d.toarray()
        shock = (rng.random(runs) < 0.1) * y.any(axis=1) * rng.normal(0, 0.35, runs)
        y = np.maximum(y + shock[:, None], 0)
        local += ((x > 0) & (y == 0)).mean(axis=1) / years
        whole += ~y.any(axis=1) / years
        x = np.where(y.any(axis=1, keepdims=True), y, rng.random((runs, 10)))
    model = mp.Metapopulation(mp.Logistic(3.9), d, [mp.GlobalShocks(0.1, 0.35)])
    found = model.extinction_rates(years, replicates=runs, rng=1)
    for ours, theirs in ((found.local_rate, local), (found.global_rate, whole)):
        assert ours == pytest.approx(theirs.mean(), abs=5 * theirs.std() * (2 / runs) ** 0.5)


def test_risk_under_catastrophes_is_geometric():
    model = mp.Metapopulation(mp.BevertonHolt(2), D.equal(3, 0.5), [mp.Catastrophes(0.4)])
    found = model.extinction_risk(10, replicates=50_000, rng=1)
    expected = 1 - (1 - 0.4**3) ** np.arange(11)
    np.testing.assert_allclose(found.to_dict()["risk"], expected, atol=5 * found.stderr)
    assert found.value == found.to_dict()["risk"][-1] == (50_000 - found.censored) / 50_000


@pytest.mark.parametrize(("rate", "lifetime"), [(0, 8.276), (0.05, 39.694), (0.17, 160.261), (0.5, 146.606)])
def test_lifetimes_match_the_exact_chain(rate, lifetime):
    model = mp.Metapopulation(mp.Logistic(4), D.equal(2, rate), [mp.Demographic(20)])
    times = model.extinction_risk(10**6, initial=[5, 10], replicates=20_000, rng=1).times
    assert times.mean() == pytest.approx(lifetime, abs=5 * times.std() / 20_000**0.5)


def test_risk_needs_noise():
    with pytest.raises(ValueError, match="needs a model with noise"):
        mp.Metapopulation(mp.Logistic(4), D.equal(2, 0.1)).extinction_risk()
