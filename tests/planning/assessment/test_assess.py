import pickle

import decision_references as dense
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metapop as mp
from metapop._core import seeds
from metapop._core.intervals import paired_risks
from metapop.planning.assessment import runs

KERNEL = mp.Exponential(1.0)
CHAOS = {"local": mp.Ricker(2.833), "rate": 0.1}


@pytest.fixture(scope="module")
def land():
    """One network too large to be stacked, several small ones, and lone patches."""
    core, rest = mp.Landscape.random(60, size=5, rng=1), mp.Landscape.random(30, size=14, rng=2)
    return mp.Landscape(np.vstack([core.xy, rest.xy + 8]), np.append(core.areas, 0.3 * rest.areas))


def test_capacity_top_patches_and_networks_match_dense_algebra(land):
    found = mp.assess(land, KERNEL, threshold=0.05, top=4, extinction_exponent=0.5)
    whole = dense.capacity(land, ex=0.5)
    assert found.value == pytest.approx(whole, rel=1e-9)
    assert found.persists is True
    losses = [whole - dense.capacity(land.without([name]), ex=0.5) for name in found.top_patches.ids]
    np.testing.assert_allclose(found.top_patches.removal_loss, losses, rtol=1e-6)
    np.testing.assert_array_equal(found.top_patches.value, np.sort(found.patch_values)[:-5:-1])
    networks = land.networks(1.5)
    alone = np.array([dense.capacity(part, ex=0.5) for part in networks])
    assert found.networks.patches.tolist() == [len(part) for part in networks]
    assert {1, 2, 60} <= set(found.networks.patches)
    np.testing.assert_allclose(found.networks.capacity, alone, rtol=1e-8)
    np.testing.assert_array_equal(found.networks.persists, alone > 0.05)
    assert all((found.network[part.ids] == k + 1).all() for k, part in enumerate(networks))


def test_asymmetric_distances_and_self_colonization():
    distances = np.random.default_rng(0).uniform(0.5, 9, (9, 9)) * (1 - np.eye(9))
    land = mp.Landscape.from_distances(distances, np.arange(1.0, 10), rows="destination")
    found = mp.assess(land, KERNEL, link_distance=1.0, self_colonization=True, **CHAOS)
    alone = [dense.capacity(part, own=True) for part in land.networks(1.0)]
    assert len(alone) > 1
    np.testing.assert_allclose(found.networks.capacity, alone, rtol=1e-9)
    assert set(found.networks.coherence) == {"not applicable"}


def test_kappa_and_individuals_are_set_by_the_whole_landscape(land):
    found = mp.assess(land, KERNEL, **CHAOS, individuals=3, horizon=5, replicates=8, rng=1)
    for k, part in enumerate(land.networks(1.5)):
        model = found.model(k + 1)
        np.testing.assert_allclose(model.dispersal.toarray(), dense.shares(part, land, 0.1), atol=1e-10)
        assert model.noise[0].n0 == pytest.approx(3 * part.areas.mean() / land.areas.mean())
        if len(part) > 1:
            assert found.networks.subdominant[k] == pytest.approx(
                dense.subdominant(part, land, 0.1), abs=1e-9
            )
        assert found.networks.coherence[k] == model.coherence().verdict
    assert found.median_leaving == pytest.approx(np.median(1 - dense.shares(land, land, 0.1).diagonal()))


@pytest.mark.parametrize(
    ("r", "rate", "verdict"), [(4, 0.2, "impossible"), (4, 0.3, "possible"), (4, 0.4, "inevitable")]
)
def test_two_patch_verdicts(r, rate, verdict):
    """λ = 1 − 2·rate, e^μ = 2 and the largest slope is 4."""
    found = mp.assess(mp.Landscape([[0, 0], [1, 0]], 1), KERNEL, local=mp.Logistic(r), rate=rate)
    assert found.networks.coherence.tolist() == [verdict]
    assert found.networks.growth[0] == pytest.approx(2 * (1 - 2 * rate), rel=0.01)


def test_risk_agrees_with_a_plain_simulation():
    """Two Ricker patches. A false alarm has a chance of 6e-5, and a bias of 0.04 would show."""
    found = mp.assess(
        mp.Landscape([[0, 0], [1, 0]], 1),
        KERNEL,
        **CHAOS,
        individuals=4,
        horizon=30,
        replicates=10_000,
        rng=3,
    )
    rng = np.random.default_rng(4)
    starts = found.model().simulate(0, replicates=10_000, rng=5).states[:, 0]
    counts = starts.astype(np.int64)
    for _ in range(30):
        trials = np.floor(np.exp(2.833) * counts + rng.random(counts.shape)).astype(np.int64)
        counts = rng.binomial(trials, np.exp(-counts / 4))
        moving = rng.binomial(counts, 0.1)
        counts += moving[:, ::-1] - moving
    plain = (counts.sum(axis=1) == 0).mean()
    assert 0.1 < plain < 0.9
    assert abs(found.risk - plain) < 4 * np.sqrt(2 * plain * (1 - plain) / 10_000)
    wilson = stats.binomtest(round(found.risk * 10_000), 10_000).proportion_ci(method="wilson")
    assert found.risk_interval == pytest.approx(tuple(wilson))
    assert found.risk_curve(1)["risk"][-1] == found.risk_curve()["risk"][-1] == found.risk


def test_bad_years_are_shared_between_networks():
    """Eight far pairs, against plain NumPy. False alarms: 6e-5 each. Separate years would give 0.002."""
    land = mp.Landscape([[100 * pair + step, 0] for pair in range(8) for step in (0, 0.5)], 1)
    options = {"local": mp.Ricker(0.8), "rate": 0.1, "individuals": 100, "horizon": 40, "replicates": 1500}
    found = mp.assess(land, KERNEL, noise=[mp.Environmental(0.4, correlation=1.0)], **options, rng=1)
    rng = np.random.default_rng(0)
    counts = rng.integers(0, 160, (1500, 8, 2))
    for _ in range(40):
        year = np.maximum(0, 1 + 0.4 * rng.standard_normal((1500, 1, 1)))
        trials = np.floor(np.exp(0.8) * counts * year + rng.random(counts.shape)).astype(np.int64)
        counts = rng.binomial(trials, np.exp(-counts / 100))
        moving = rng.binomial(counts, 0.1)
        counts += moving[..., ::-1] - moving
    empty = counts.sum(axis=2) == 0
    assert len(found.networks) == 8
    assert found.risk == pytest.approx(empty.all(axis=1).mean(), abs=4 * np.sqrt(0.35 / 1500))
    assert found.networks.risk[3] == pytest.approx(empty[:, 3].mean(), abs=4 * np.sqrt(0.35 / 1500))


def test_the_link_distance_only_groups_the_results():
    grid = mp.Landscape(1.51 * np.indices((4, 4)).reshape(2, -1).T, 1)
    options = {"local": mp.Ricker(1.0), "rate": 0.05, "individuals": 8, "catastrophes": 0.15, "rng": 1}
    apart, joined = (mp.assess(grid, KERNEL, link_distance=d, horizon=30, **options) for d in (None, np.inf))
    assert (len(apart.networks), len(joined.networks)) == (16, 1)
    assert 0 < apart.risk == joined.risk < apart.networks.risk.min()
    np.testing.assert_array_equal(apart.expected_sizes, joined.expected_sizes)
    np.testing.assert_array_equal(apart.risk_curve()["risk"], joined.risk_curve()["risk"])
    one, other = (
        mp.rank_corridors(grid, KERNEL, [(0, 1)], link_distance=d, horizon=30, **options)
        for d in (None, np.inf)
    )
    assert one.whole_risk_before[0] == other.whole_risk_before[0] == joined.risk
    assert one.whole_risk_after[0] == other.whole_risk_after[0]


@pytest.mark.parametrize("local", [mp.Ricker(2.833), mp.NicholsonBailey(2, 1, 0.1)], ids=["one", "two"])
def test_the_times_of_networks_are_those_in_the_states_of_the_whole(local, monkeypatch):
    monkeypatch.setattr(runs, "_RECORDED", 1000)  # so that runs are cut into several calls
    land = mp.Landscape([[0, 0], [1, 0], [3, 0], [4, 0]], 1)
    found = mp.assess(land, KERNEL, local=local, rate=0.1, individuals=2, horizon=25, replicates=70, rng=2)
    again = found.model(None).extinction_risk(25, replicates=70, rng=seeds.child(2, 0))
    times = found.networks.extinction_times
    np.testing.assert_array_equal(np.where(times.min(axis=0) >= 0, times.max(axis=0), -1), again.times)
    if local.species == 1:
        states = found.model(None).simulate(25, replicates=70, rng=seeds.child(2, 0)).states
        for run, occupied in enumerate(states[:, :, 2:].any(axis=2)):
            assert times[1, run] == (-1 if occupied[-1] else np.flatnonzero(np.append(True, occupied))[-1])


def test_the_warnings_of_the_catastrophe_model_reach_every_summary():
    """A plain simulation of this landscape holds about 1,200 individuals."""
    land = mp.Landscape(
        np.random.default_rng(0).uniform(0, 3, (15, 2)), np.random.default_rng(1).lognormal(0, 0.5, 15)
    )
    options = {
        "local": mp.AlleeRicker(2, 0.2),
        "rate": 0.3,
        "individuals": 100,
        "catastrophes": 0.05,
        "replicates": 2,
    }
    found = mp.assess(land, KERNEL, **options)
    assert found.bistable and found.networks.bistable[0]
    assert found.expected_sizes.sum() == pytest.approx(1200, rel=0.15)
    compared = mp.compare_scenarios(land, land.without(0), KERNEL, **options)
    for summary in (found, compared, mp.scale_sensitivity(land, KERNEL, [1, 2], **options)):
        assert "bistable" in " ".join(summary.findings) and "Near the threshold" in " ".join(summary.findings)


def test_the_threshold_alone_never_promises_persistence():
    pair = mp.Landscape([[0, 0], [1, 0]], 1)
    found = mp.assess(pair, KERNEL, threshold=0.1, **CHAOS, individuals=1, rng=1)
    assert found.persists and found.risk > 0.9
    assert "may still die out by chance" in found.findings[0] and "disagree" in " ".join(found.findings)
    others = (
        mp.compare_scenarios(pair, pair, KERNEL, threshold=0.1),
        mp.scale_sensitivity(pair, KERNEL, threshold=0.1),
    )
    assert "persists" not in " ".join(text for each in (found, *others) for text in each.findings)


def test_a_seed_repeats_for_any_workers_and_the_result_travels(land, tmp_path):
    options = CHAOS | {"individuals": 1, "horizon": 10, "replicates": 16}
    first = mp.assess(land, KERNEL, **options, workers=1)
    again = mp.assess(land, KERNEL, **options, rng=first.seed, workers=2)
    np.testing.assert_array_equal(first.networks.extinction_times, again.networks.extinction_times)
    assert first.networks.risk.max() > first.risk
    mp.save(first, tmp_path / "a.mp")
    assert mp.load(tmp_path / "a.mp") == pickle.loads(pickle.dumps(first)) == first
    assert len(pd.DataFrame(first.to_dict())) == len(land)
    assert pd.DataFrame(first.networks.to_dict())["patches"].sum() == len(land)


def test_catastrophes_match_the_papers_two_patch_value():
    """d·v′(0)·μ with v′(0) = 278.7503 and μ = 1; a lone patch has 0."""
    land = mp.Landscape([[0, 0], [1, 0], [90, 0]], 1)
    found = mp.assess(land, KERNEL, local=mp.BevertonHolt(1.5, 200), rate=0.25, catastrophes=0.05)
    np.testing.assert_allclose(found.networks.survival_coefficient, [0.25 * 278.7503, 0], rtol=1e-6)
    size = found.expected_sizes[0]
    assert found.networks.expected_size.tolist() == pytest.approx([2 * size, 0])
    model = mp.CatastropheModel(
        mp.BevertonHolt(1.5, 200), mp.DispersalMatrix.equal(2, 0.25), probability=0.05
    )
    assert model.mean_size(0.25 * size) == pytest.approx(size, rel=1e-6)


def test_parameters_by_patch_follow_their_networks(land):
    r = np.linspace(2, 3, len(land))
    found = mp.assess(land, KERNEL, local=mp.Ricker(r), rate=0.1)
    np.testing.assert_array_equal(found.model(2).local.r, r[found.network == 2])
    assert set(found.networks.coherence) == {"not applicable"}


def test_a_function_serves_as_a_kernel(land):
    found = mp.assess(land, lambda d: 3 * np.exp(-d / 0.7), top=1)
    assert found.link_distance == pytest.approx(1.5 * 0.7)
    assert found.value == pytest.approx(3 * dense.capacity(land, 0.7))
    assert len(mp.assess(land, np.ones_like, top=0).networks) == 1


def test_degenerate_landscapes_are_answers():
    for land in (mp.Landscape([[0, 0]], 1), mp.Landscape([[0, 0], [1e5, 0]], 1)):
        found = mp.assess(land, KERNEL, threshold=0, **CHAOS, individuals=2, replicates=4)
        assert (found.value, found.persists) == (0, False)
        assert "is not above" in found.findings[0]
        assert found.reason


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"individuals": 5}, "individuals= needs local= and rate="),
        ({"local": mp.Ricker(2)}, "needs rate="),
        (CHAOS | {"rate": 2}, "rate must be between"),
        (CHAOS | {"catastrophes": 0.1}, "needs individuals="),
        (CHAOS | {"noise": [mp.Demographic(3)]}, "as individuals="),
        ({"threshold": -1}, "threshold must be at least 0"),
        ({"extinction_exponents": 1}, "Did you mean 'extinction_exponent'"),
    ],
)
def test_bad_options(land, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mp.assess(land, KERNEL, **options)


@pytest.mark.parametrize("shared", [0.0, 0.8])
def test_the_interval_for_a_change_in_risk_covers_it(shared):
    """4,000 studies: coverage has a standard error of 0.0035."""
    rng = np.random.default_rng(0)
    u = rng.random((4000, 100))
    v = np.where(rng.random(u.shape) < shared, u, rng.random(u.shape))
    *_, low, high = paired_risks(u < 0.2, v < 0.3)
    assert 0.935 < ((low < 0.1) & (high > 0.1)).mean() < 0.975


@pytest.mark.parametrize("seasons", [1, 2])
def test_each_network_gets_its_own_patches_stage_matrices(seasons):
    land = mp.Landscape([[0, 0], [30, 0], [1, 0]], [2, 3, 1])
    matrices, K = np.array([[[0, births], [0.5, 0.6]] for births in (1.5, 2, 2.5)]), np.array([10, 20, 30])

    def local(patches):
        life = mp.Stages(matrices[patches], [1], density="ricker", K=K[patches], per="patch")
        return life if seasons == 1 else mp.LocalMap.cycle([life, life])

    found = mp.assess(land, KERNEL, local=local([0, 1, 2]), rate=0.1, individuals=1, horizon=5, rng=1)
    assert (found.model(1).local, found.model(2).local) == (local([0, 2]), local([1]))
