"""Each statistical test here has a false-alarm rate of at most 1e-4."""

import os
import subprocess
import sys

import numpy as np
import occupancy_reference as reference
import pytest
from occupancy_reference import small_model
from scipy import stats

import metapop as mp
from metapop._core import exact, seeds
from metapop._core.value import evolve
from metapop.occupancy.simulation import by_events, by_sums, regional, simulate


def assert_drawn_from(states, law):
    seen = np.bincount(states @ 2 ** np.arange(states.shape[1])[::-1], minlength=len(law))
    expected = law * len(states)
    assert not seen[law == 0].any()
    common = expected > 20
    seen, expected = (np.append(x[common], x[~common].sum()) for x in (seen, expected))
    used = expected > 1
    assert stats.chi2.sf(((seen - expected)[used] ** 2 / expected[used]).sum(), used.sum() - 1) > 1e-4


@pytest.mark.parametrize(
    ("options", "dt"),
    [
        ({}, 1.0),
        ({"colonization": 4.0, "extinction": 3.0}, 0.3),  # many events a step, so sums finish most draws
        ({"colonization": 300.0, "extinction": 500.0}, 1.0),  # the chance of no event underflows
        ({"self_colonization": True, "immigration_exponent": 0.5, "emigration_exponent": 0.3}, 1.0),
        ({"extinction_exponent": -0.5}, 0.1),
    ],
)
def test_the_joint_law_is_that_of_the_exact_chain(options, dt):
    model = small_model(n=5, **options)
    law = np.linalg.matrix_power(reference.chain(model, dt)[1], 3)[0b10010]
    run = model.simulate(3, initial=[1, 0, 0, 1, 0], dt=dt, replicates=100_000, rng=1)
    assert_drawn_from(run.states[:, -1], law)
    assert abs(run.value - law[0]) < 4.5 * np.sqrt(law[0] / 100_000)


def test_one_way_distances_carry_colonists_the_right_way():
    apart = np.array([[0, np.inf, 2.0], [0.5, 0, np.inf], [np.inf, 1.0, 0]])
    land = mp.Landscape.from_distances(apart, [1.0, 2.0, 0.5], rows="destination")
    model = mp.OccupancyModel(land, mp.Exponential(1.0), colonization=1.0, extinction=0.3)
    run = model.simulate(1, initial=[1, 0, 0], replicates=20_000, rng=2)
    assert not run.states[:, 1, 2].any()
    assert_drawn_from(run.states[:, 1], reference.chain(model)[1][0b100])


@pytest.mark.parametrize(("colonization", "share"), [(0.05, 0.4), (3.0, 0.01)])
def test_long_rows_give_each_patch_its_own_probability(colonization, share):
    model = small_model(n=300, size=8.0, colonization=colonization)
    start = (np.random.default_rng(3).random(300) < share) * 1.0
    expected = reference.step(*reference.rates(model), start)
    np.testing.assert_allclose(model.transition(start), expected, rtol=1e-9)
    run = model.simulate(1, initial=start, replicates=4_000, keep_states=False, rng=3)
    z = (run.incidence - expected) / np.sqrt(expected * (1 - expected) / 4_000)
    assert stats.chi2.sf((z**2).sum(), 300) > 5e-5
    assert abs(z.sum()) < 4.1 * np.sqrt(300)


def test_a_shared_year_mixes_the_chain_over_a_log_normal_factor():
    model = small_model(n=4)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    law = sum(
        w * reference.chain(model, factor=np.exp(z - 0.5))[1] for z, w in zip(nodes, weights, strict=True)
    )
    run = model.simulate(2, regional_sd=1.0, regional_scale=np.inf, replicates=100_000, rng=4)
    assert_drawn_from(run.states[:, -1], np.linalg.matrix_power(law / weights.sum(), 2)[-1])


def test_two_patches_share_bad_years_by_their_distance():
    land = mp.Landscape([[0, 0], [1, 0]], 1.0)
    model = mp.OccupancyModel(land, mp.Exponential(1.0), colonization=0.2, extinction=1.0)
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    rho, law = np.exp(-1 / 2), 0.0
    for a, b in np.ndindex(24, 24):
        z = np.array([nodes[a], rho * nodes[a] + np.sqrt(1 - rho**2) * nodes[b]])
        law = law + weights[a] * weights[b] * reference.chain(model, factor=np.exp(1.2 * z - 0.72))[1][-1]
    run = model.simulate(1, regional_sd=1.2, regional_scale=2.0, replicates=200_000, rng=5)
    assert_drawn_from(run.states[:, -1], law / weights.sum() ** 2)


def implied_covariance(land, scale):
    order, parents, slopes, spread = regional.regional_field(land, scale)
    factor = np.zeros((len(land), len(land)))
    for k, patch in enumerate(order):
        factor[patch] = slopes[k, :k] @ factor[parents[k, :k]]
        factor[patch, k] += spread[k]
    return factor @ factor.T


@pytest.mark.parametrize(("n", "scanned", "error"), [(100, 6000, 1e-10), (700, 6000, 0.02), (700, 200, 0.02)])
def test_the_field_has_exponential_correlation(n, scanned, error, monkeypatch):
    monkeypatch.setattr(regional, "_ALL_PAIRS", scanned)
    land = mp.Landscape.random(n, size=10.0, rng=6)
    assert np.abs(implied_covariance(land, 2.0) - np.exp(-land.distances() / 2)).max() < error


def test_coincident_patches_share_their_year():
    land = mp.Landscape([[0, 0], [0, 0], [1, 0], [1, 0], [0, 0]], 1.0)
    np.testing.assert_allclose(implied_covariance(land, 1.0), np.exp(-land.distances()), atol=1e-12)


def test_distances_that_allow_no_such_correlation_are_refused():
    land = mp.Landscape.from_distances([[0, 0.01, 9], [0.01, 0, 0.01], [9, 0.01, 0]], 1.0)
    model = mp.OccupancyModel(land, mp.Exponential(1.0), colonization=1, extinction=1)
    with pytest.raises(ValueError, match="not a valid correlation"):
        model.simulate(1, regional_sd=1, regional_scale=1)


@pytest.mark.parametrize("weather", [{}, {"regional_sd": 0.8, "regional_scale": 1.0}])
def test_a_replicate_depends_only_on_its_number(weather, monkeypatch):
    model, options = small_model(n=30, size=5.0), {"initial": 0.3, "rng": 7} | weather
    whole = model.simulate(20, replicates=150, workers=1, **options)
    assert whole == model.simulate(20, replicates=150, workers=3, **options)
    monkeypatch.setattr(by_events, "_BUDGET", 100)
    some = model.simulate(20, replicates=[140, 3], **options)
    np.testing.assert_array_equal(some.states, whole.states[[140, 3]])
    np.testing.assert_array_equal(model.simulate(20, **options).states, whole.states[0])
    thinned = model.simulate(15, burn_in=5, every=4, **options)
    np.testing.assert_array_equal(thinned.states, whole.states[0, 5::4])
    assert thinned.times.tolist() == [5, 9, 13, 17]
    assert not np.array_equal(whole.states[0], whole.states[1])


@pytest.mark.parametrize("tol", [0.0, 1e-3])
def test_both_ways_of_finding_links_give_the_same_run(tol, monkeypatch):
    model = small_model(n=80, size=20.0, colonization=2.0)
    scanned = model.simulate(30, replicates=5, tol=tol, rng=1)
    monkeypatch.setattr("metapop.occupancy.gain._SCANNED", 0)
    assert scanned == model.simulate(30, replicates=5, tol=tol, rng=1)


@pytest.mark.parametrize(
    "options",
    [{}, {"kernel": mp.PowerLaw(0.3, 2.5)}, {"self_colonization": True, "immigration_exponent": 0.5}],
)
@pytest.mark.parametrize("cuts", [by_sums._CUTS, (1.0, 0.1, 0.0)])
def test_sums_settle_every_patch_as_the_dense_matrix_does(options, cuts, monkeypatch):
    monkeypatch.setattr(by_sums, "_CUTS", cuts)
    model = small_model(n=701, size=30.0, colonization=0.4).replace(**options)
    states = model.simulate(6, initial=0.5, method="sums", rng=3).states
    keys = seeds.keys(seeds.keys(3, [0]), np.arange(701))
    for t in range(6):
        chances = reference.step(*reference.rates(model), states[t] * 1.0)
        np.testing.assert_array_equal(states[t + 1], exact.uniform(keys, t + 1) < chances)
    assert 0.05 < states[-1].mean() < 0.95


def test_sums_and_events_share_their_start_their_bad_years_and_their_law():
    land = mp.Landscape.random(3000, size=40.0, rng=1).with_corridor(0, 1, factor=0.01)
    model = mp.OccupancyModel(land, mp.Exponential(0.5), colonization=0.6, extinction=0.5)
    options = {"initial": 0.5, "regional_sd": 1.0, "regional_scale": 50.0, "dt": 2.0, "rng": 2}
    events, sums = (model.simulate(1, replicates=20, method=m, **options) for m in ("events", "sums"))
    np.testing.assert_array_equal(events.states[:, 0], sums.states[:, 0])
    apart = (events.occupancy - sums.occupancy)[:, 1] / np.sqrt(0.5 / 3000)  # a variance of at most 1
    assert stats.chi2.sf((apart**2).sum(), 20) > 1e-4 and events.occupancy[:, 1].std() > 0.05


def test_auto_stores_no_links_when_there_are_too_many(monkeypatch):
    land = mp.Landscape.random(7000, size=300.0, rng=1)
    model = mp.OccupancyModel(land, mp.Exponential(1.0), colonization=1.0, extinction=0.5)
    assert model.simulate(1, rng=1).method == "events"
    monkeypatch.setattr(simulate, "_MOST_LINKS", 100_000)
    whole = model.simulate(7, replicates=2, rng=1, workers=1)
    part = model.simulate(4, burn_in=3, every=2, replicates=[1], rng=1, workers=2)
    assert whole.method == "sums" and (part.states[0] == whole.states[1, 3::2]).all()


def test_every_cpu_path_gives_the_same_bits():
    code = (
        "import hashlib, metapop as mp; land = mp.Landscape.random(200, size=9.0, rng=1);"
        "model = mp.OccupancyModel(land, mp.Exponential(1), colonization=.1, extinction=.5);"
        "model = model.replace(emigration_exponent=.7);"
        "run = model.simulate(30, replicates=11, regional_sd=.7, regional_scale=2, rng=1);"
        "print(hashlib.sha256(run.states.tobytes() + run.area_occupancy.tobytes()).hexdigest())"
    )
    from metapop._kernels import PATHS

    found = {
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"METAPOP_CPU": p})
        for p in PATHS
    }
    assert len(found) == 1


@pytest.mark.parametrize("method", ["events", "sums"])
def test_summaries_agree_with_the_states(method):
    model, options = small_model(extinction=1.5), {"replicates": 300, "dt": 0.5, "method": method, "rng": 8}
    run = model.simulate(12, **options)
    areas, alive = model.landscape.areas, run.states.any(axis=2)
    assert run.states.shape == (300, 13, 6)
    assert 0 < run.censored == alive[:, -1].sum() < 300
    np.testing.assert_allclose(run.occupancy, run.states.mean(axis=2))
    np.testing.assert_allclose(run.area_occupancy, run.states @ areas / areas.sum())
    np.testing.assert_allclose(run.incidence, run.states[:, -1].mean(axis=0))
    np.testing.assert_allclose(run.to_dict()["extinction_risk"], 1 - alive.mean(axis=0))
    np.testing.assert_array_equal(run.extinction_times, np.where(alive[:, -1], np.inf, alive.sum(axis=1) / 2))
    assert model.simulate(12, keep_states=False, **options) == evolve(run, states=None)


@pytest.mark.parametrize("xy", [[[0, 0]], [[0, 0], [1e6, 0]]])
def test_unconnected_patches_only_decay(xy):
    model = mp.OccupancyModel(mp.Landscape(xy, 2.0), mp.Exponential(1.0), colonization=1, extinction=1)
    run = model.simulate(3, replicates=40_000, rng=9)
    assert run.mean_occupancy == pytest.approx(np.exp(-0.5 * np.arange(4)), abs=0.011)


def test_no_extinction_and_no_start():
    assert small_model(extinction=0).simulate(50, initial=[1, 0, 0, 0, 0, 0], rng=1).states[-1].all()
    assert small_model().simulate(10**12, every=10**12, initial=0, rng=1).extinction_times.tolist() == [0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": [1, 0]}, "each of 6 patches"),
        ({"initial": 2}, "between 0 and 1"),
        ({"regional_sd": 1}, "needs regional_scale"),
        ({"method": "sum"}, "method must be one of"),
        ({"dt": 0}, "dt must be above 0"),
        ({"steps": 10**12}, "keep_states=False"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ValueError, match=message):
        small_model().simulate(**{"steps": 1} | options)
