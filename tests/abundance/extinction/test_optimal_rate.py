import math

import numpy as np
import pytest
from lifetime_reference import agents, dense_chain, lifetimes, logistic_law

import metapop as mp

MODEL = agents(mp.Logistic(4), 0.1, 20)


def test_the_exact_optimum_beats_its_neighbours_in_a_dense_chain():
    def lifetime(rate):
        transition, side = dense_chain(
            [logistic_law(4, 10)] * 2, np.array([[1 - rate, rate], [rate, 1 - rate]])
        )
        return lifetimes(transition)[3 * side + 5 - 1]

    found = MODEL.replace(n0=10).optimal_rate(
        [0, 0.2, 0.4, 0.6, 0.9], method="exact", initial=(3, 5), proxies=False
    )
    assert lifetime(found.value - 5e-4) < found.lifetime > lifetime(found.value + 5e-4)
    assert found.lifetime == pytest.approx(lifetime(found.value))
    assert found.interval[0] < found.value < found.interval[1] < found.interval[0] + 1e-3
    assert not found.at_edge and "constancy" not in found.to_dict()


def test_simulation_finds_the_exact_optimum():
    best = MODEL.optimal_rate(method="exact", proxies=False).value
    found = MODEL.optimal_rate(replicates=4_000, rng=1)
    assert abs(found.value - best) < 4.5 * found.stderr < 0.06  # a false alarm in 1e4
    assert found.interval[0] < best < found.interval[1]
    assert {len(column) for column in found.to_dict().values()} == {19}
    assert found.constancy_rate == found.rates[np.nanargmax(found.constancy)]


@pytest.mark.slow
def test_the_interval_covers():
    best = MODEL.optimal_rate(method="exact", proxies=False).value
    runs = [MODEL.optimal_rate(replicates=300, proxies=False, rng=k, workers=1) for k in range(100)]
    assert sum(run.interval[0] <= best <= run.interval[1] for run in runs) >= 87  # 5e-4 if it covers 95%


def test_pest_control_and_the_edge():
    options = {"method": "exact", "initial": (5, 10), "proxies": False, "refine": False}
    found = MODEL.optimal_rate([0.5, 0.17, 0.05], goal="min", **options)
    np.testing.assert_allclose(found.lifetimes, [39.694, 160.261, 146.606], atol=5e-4)
    assert (found.value, found.interval, found.at_edge) == (
        0.05,
        (0.05, 0.17),
        True,
    ) and "end" in found.reason
    assert MODEL.optimal_rate([0.5, 0.17, 0.05], **options).value == 0.17


def test_lower_bounds_widen_the_answer():
    model = agents(mp.Logistic(4), 0.1, 200, n=4)
    found = model.optimal_rate(
        [0, 0.2, 0.3], replicates=20, max_steps=300, refine=False, proxies=False, rng=1
    )
    assert found.lower_bounds.tolist() == [False, True, True]
    assert found.stderr == math.inf and found.interval == (0, 0.3) and "splitting" in found.reason


def test_one_species_rate():
    both = [mp.DispersalMatrix.equal(2, 0.02)] * 2
    model = mp.Metapopulation(mp.NicholsonBailey(4, 1, 0.1), both, noise=[mp.Demographic(1)])
    with pytest.raises(ValueError, match="dispersal1__rate"):
        model.optimal_rate()
    found = model.optimal_rate([0.02, 0.5], parameter="dispersal1__rate", refine=False, proxies=False, rng=1)
    alone = model.replace(dispersal1__rate=0.5).extinction_time(rng=2)
    assert abs(found.lifetimes[1] - alone.value) < 4.5 * math.hypot(found.stderrs[1], alone.stderr)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rates": [0.1, 0.1]}, "two different"),
        ({"rates": [0.1, 2]}, "rates must be between"),
        ({"goal": "best"}, "goal must be one of"),
        ({"parameter": "r"}, "must be a dispersal rate"),
        ({"replicate": 5}, "Did you mean 'replicates'"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        MODEL.optimal_rate(**options)


def test_constancy_is_that_of_the_quasi_stationary_law():
    law = MODEL.extinction_time(method="exact").to_dict()
    total, chance = law["count_0"] + law["count_1"], law["probability"]
    expected = (total @ chance) ** 2 / (2 * (total - total @ chance) ** 2 @ chance)
    found = MODEL.lifetime_proxies(replicates=2_000, starts=2, rng=1)
    assert abs(found.constancy - expected) < 4.5 * found.constancy_stderr < 0.02 * expected  # 2e-4


def test_lowest_total_against_a_plain_loop():
    x = np.random.default_rng(0).random((20_000, 2))
    lowest = x.sum(axis=1)
    for _ in range(100):
        x = (4 * x * (1 - x)) @ [[0.83, 0.17], [0.17, 0.83]]
        lowest = np.minimum(lowest, x.sum(axis=1))
    found = MODEL.replace(rate=0.17).lifetime_proxies(replicates=2, starts=20_000, transient=100, rng=1)
    assert (
        abs(found.lowest_total - lowest.mean()) < 4.5 * math.sqrt(2) * found.lowest_total_stderr < 0.03
    )  # 1e-5


def test_degenerate_proxies_say_so():
    dead = MODEL.replace(n0=1).lifetime_proxies(starts=2, rng=1)
    assert dead.constancy is None and "burn-in" in dead.reason
    still = MODEL.replace(r=2.0, noise=[]).lifetime_proxies(burn_in=100, replicates=3, starts=2, rng=1)
    assert still.constancy == math.inf and "does not fluctuate" in still.reason


def test_doubts_reach_the_summary_from_every_rate_and_from_the_proxies():
    worst = MODEL.optimal_rate([0, 0.17], goal="min", refine=False, proxies=False, max_steps=300, rng=1)
    assert worst.value == 0 and "1 of 2 rates (0.17)" in worst.reason and "outlived" in worst.reason
    doomed = agents(mp.Logistic(0.1), 0.1, 20).optimal_rate([0, 0.2], refine=False, rng=1)
    assert "constancy is in doubt at 2 of 2 rates" in doomed.reason
