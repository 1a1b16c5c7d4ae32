"""Simulation and splitting, against the exact chain and each other.

Each comparison allows 4.5 standard errors: a false alarm in 1e5 for a simulation, and in about 500 for
splitting, whose error comes from ten runs.
"""

import math
import pickle

import numpy as np
import pytest
from lifetime_reference import LOGISTIC, LOGISTIC_LIFETIMES, RICKER, agents

import metapop as mp
from metapop._kernels import ensemble

LEAKY = mp.DispersalMatrix([[0.7, 0.1], [0.2, 0.75]], rows="destination", sizes=[1, 2])
SMALL = {"method": "splitting", "replicates": 10, "walkers": 500, "max_steps": 60, "rng": 1, "workers": 1}
WITH_CHAINS = [
    agents(LOGISTIC, 0.17, 20),
    agents(mp.Ricker([2.6, 2.1]), 0.7, 2.5),
    agents(mp.Logistic(3.7), 0, 9.5).replace(dispersal=LEAKY),
    agents(mp.BevertonHolt(2), 0, 5, mp.Catastrophes([0.1, 0.03])).replace(dispersal=LEAKY),
    agents(mp.LocalMap.cycle([mp.Ricker(2.5), mp.Tent(1.8)]), 0.2, 4),
]


def close(found, expected, error=0.0):
    assert abs(found.value - expected) < 4.5 * math.hypot(found.stderr, error)


@pytest.mark.parametrize("model", WITH_CHAINS)
def test_the_three_methods_agree(model):
    expected = model.extinction_time(method="exact").value
    simulated, split = model.extinction_time(replicates=20_000, rng=1), model.extinction_time(**SMALL)
    close(simulated, expected)
    close(split, expected)
    assert simulated.censored == 0 and simulated.value == simulated.times.mean()
    assert simulated.stderr < 0.01 * expected and split.stderr < 0.05 * expected


@pytest.mark.parametrize(
    ("local", "n0", "start", "rate", "expected"),
    [
        *LOGISTIC_LIFETIMES,
        (RICKER, 20, (40, 80), 0.3, 2.45029e4),
    ],
)
def test_simulation_meets_the_reference_values(local, n0, start, rate, expected):
    replicates = min(20_000, int(1e7 / expected))
    close(agents(local, rate, n0).extinction_time(start, replicates=replicates, rng=2), expected)


@pytest.mark.parametrize(("rate", "expected"), [(0.03, 1.45535e5), (0.1, 1.09994e6), (0.3, 2.45029e4)])
def test_splitting_meets_the_reference_values(rate, expected):
    found = agents(RICKER, rate, 20).extinction_time((40, 80), **SMALL)
    close(found, expected)
    assert found.converged and found.stderr < 0.1 * expected
    assert found.decay_rate == pytest.approx(1 / found.value, rel=0.01)


@pytest.mark.slow
def test_splitting_reaches_4e8_with_its_defaults():
    found = agents(RICKER, 0.1, 30).extinction_time((60, 120), method="splitting", rng=1)
    assert found.interval[0] < 3.92683e8 < found.interval[1]
    assert found.stderr < 0.05 * found.value


@pytest.mark.parametrize(
    "model",
    [
        agents(mp.NicholsonBailey(4, 1, 0.1), 0.018, 1, n=4),
        agents(RICKER, 0.1, 3, mp.Environmental(0.3, correlation=0.5), n=3),
        agents(RICKER, 0.1, 4, mp.GlobalShocks(0.1, 0.5), mp.Catastrophes(0.05), n=3),
        agents(mp.Logistic(3.5), 0.1, 1, n=3).replace(noise=[mp.Catastrophes(0.15)]),
    ],
)
def test_splitting_agrees_with_simulation_where_there_is_no_chain(model):
    simulated, split = (
        model.extinction_time(replicates=5_000, rng=3),
        model.extinction_time(**SMALL | {"max_steps": 120}),
    )
    close(split, simulated.value, simulated.stderr)
    assert split.stderr < 0.1 * split.value


def test_censoring_is_not_misled_by_unlucky_starts():
    # A fifth of the starts die at once. Time at risk / deaths would give about 400.
    starts = np.tile([[25, 50]] * 4 + [[100, 100]], (4_000, 1))
    found = agents(LOGISTIC, 0.15, 100).extinction_time(starts, max_steps=150, rng=1)
    close(found, 0.8 * 1218.409 + 0.2)
    assert found.stderr < 40 and found.censored == (~found.extinct).sum() > 13_000
    assert not found.lower_bound and "splitting" in found.reason


def test_the_censored_interval_covers():
    model = agents(LOGISTIC, 0.17, 20)
    runs = [
        model.extinction_time((5, 10), replicates=100, max_steps=60, rng=k, workers=1) for k in range(400)
    ]
    covered = sum(low < 160.261 < high for low, high in (run.interval for run in runs))
    assert 362 <= covered <= 395  # 380 ± 4 standard deviations


def test_a_population_that_never_ends_stops_at_the_budget():
    found = agents(mp.BevertonHolt(2), 0.1, 200).extinction_time(200, replicates=2, rng=1)
    assert (found.max_steps, found.censored, found.lower_bound) == (10**6, 2, True)
    assert found.interval == (found.value, math.inf) and found.value >= 10**6
    assert "lower bound" in found.reason and "splitting" in found.reason


def test_overflow_is_censored_and_named():
    model = agents(mp.LocalMap.from_function(lambda x: 50 * x), 0.1, 10)
    for found in model.extinction_time(10, replicates=5, rng=1), model.extinction_time(10, **SMALL):
        assert found.lower_bound and "overflowed" in found.reason


def test_a_lifetime_is_that_of_its_own_run_whatever_runs_beside_it():
    model = agents(LOGISTIC, 0.17, 20)
    many = model.extinction_time(replicates=300, rng=5, workers=3)
    np.testing.assert_array_equal(many.times, model.simulate(5_000, replicates=300, every=5_000, rng=5).ended)
    assert model.extinction_time(replicates=[217], rng=5).times[0] == many.times[217]
    assert model.extinction_time(replicates=300, rng=5, workers=1) == many == pickle.loads(pickle.dumps(many))
    few = SMALL | {"replicates": 3, "max_steps": 20}
    split = model.extinction_time(**few)
    assert split == model.extinction_time(**few | {"workers": 2})
    np.testing.assert_array_equal(
        model.extinction_time(**few | {"replicates": [2]}).hazard[0], split.hazard[2]
    )


def test_the_survival_curve_is_the_share_still_alive():
    found = agents(LOGISTIC, 0.17, 20).extinction_time(replicates=500, max_steps=200, rng=1)
    curve = found.to_dict()
    expected = [((found.times > t) | ~found.extinct).mean() for t in curve["generation"]]
    np.testing.assert_allclose(curve["survival"], expected)
    assert (curve["low"] <= curve["survival"]).all() and (curve["survival"] <= curve["high"]).all()
    assert curve["high"][-1] - curve["low"][-1] == pytest.approx(3.92 * math.sqrt(0.29 * 0.71 / 500), rel=0.1)


def test_splitting_says_when_it_has_not_got_there():
    found = agents(mp.BevertonHolt(2), 0.1, 1e6, n=5).extinction_time(10**6, **SMALL | {"replicates": 2})
    assert found.lower_bound and not found.converged and found.interval[1] == math.inf
    # A million individuals shrink by a tenth a generation, so the risk is still rising after 120.
    fading = agents(mp.LocalMap.from_function(lambda x: 0.9 * x), 0.1, 10)
    slow = fading.extinction_time(10**6, **SMALL | {"max_steps": 20})
    assert not slow.converged and "max_steps" in slow.reason


@pytest.mark.slow
def test_short_splitting_runs_cover_at_weak_coupling():
    """At 95%, over 6 misses in 30 have probability 6e-4. The spread of the runs alone misses 38%."""
    model, short = agents(RICKER, 0.02, 30), SMALL | {"replicates": 8, "max_steps": 100}
    exact = model.extinction_time(method="exact").value
    runs = [model.extinction_time(**short | {"rng": seed}) for seed in range(100, 130)]
    assert sum(run.interval[0] < exact < run.interval[1] for run in runs) >= 24
    assert sum(run.converged for run in runs) >= 24


def test_splitting_warns_of_a_run_that_is_too_short_and_the_advice_works():
    model = agents(RICKER, 0.02, 30)
    short = model.extinction_time(**SMALL | {"walkers": 200, "max_steps": 40})
    assert not short.converged and "too short" in short.reason
    longer = model.extinction_time(**SMALL | {"max_steps": 100})
    assert not longer.reason and longer.interval[0] < 5.71569e6 < longer.interval[1]  # from the chain


@pytest.mark.parametrize(("rate", "n0"), [(0, 15), (1e-5, 25)])
def test_splitting_warns_when_patches_are_refilled_more_slowly_than_it_runs(rate, n0):
    """Its value is then 3 times too high, or 5 times too low."""
    model = agents(mp.BevertonHolt(2), rate, n0)
    found, exact = model.extinction_time(**SMALL), model.extinction_time(method="exact").value
    assert not found.converged and "refill" in found.reason and found.interval[0] < exact < found.interval[1]


def test_resampling_keeps_the_total_and_each_walkers_mean_weight():
    rng, room = np.random.default_rng(0), 40 + ensemble.OCTAVES
    cells, weights = rng.integers(0, 8, (30, 2), dtype=np.int32), rng.dirichlet(np.ones(30))
    importance, kept = np.exp(rng.normal(0, 2, (2, ensemble.CELLS))), np.zeros(30)
    for offset in (np.arange(1_000) + 0.5) / 1_000:
        bins, parents, drawn = np.empty(room, np.int32), np.empty(room, np.int64), np.empty(room)
        count = ensemble.resample(cells, importance, weights, 40, offset, bins, parents, drawn)
        assert drawn[:count].sum() == pytest.approx(1)
        kept += np.bincount(parents[:count], drawn[:count], 30) / 1_000
    np.testing.assert_allclose(kept, weights, atol=3e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "guess"}, "method must be one of"),
        ({"max_steps": 0}, "max_steps must be at least 1"),
        ({"replicates": 0}, "replicates must be at least 1"),
        ({"initial": [0.3, 0.4]}, "whole numbers"),
        ({"initial": [[1, 2], [3, 4]], "replicates": 3}, "initial must have shape"),
        ({"walkers": 100}, "belong to"),
        ({"method": "splitting", "look_ahead": 0}, "look_ahead must be at least 1"),
        ({"method": "splitting", "walkers": 10**12}, "lower walkers"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(ValueError, match=words):
        agents(LOGISTIC, 0.1, 20).extinction_time(**options)


def test_a_model_without_noise_is_refused():
    with pytest.raises(ValueError, match="needs a model with noise"):
        agents(LOGISTIC, 0.1, 20).replace(noise=[]).extinction_time()
