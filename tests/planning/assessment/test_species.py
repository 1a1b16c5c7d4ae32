"""Assessments and comparisons with a species, against the exact chain.

Risks are held to 4 standard errors at the worst case of one half, so each false alarm has a chance under
1e-4.
"""

import json
import pickle

import numpy as np
import pytest
from occupancy_chain import chain

import metapop as mp
from metapop.planning.assessment.losses import rank_ranges
from metapop.planning.futures import difference
from metapop.planning.wording import risk_move

KERNEL, C, E, RUNS = mp.Exponential(1.0), 0.25, 0.45, 8000
LAND = mp.Landscape(
    [[0, 0], [0.6, 0], [0, 0.9], [3, 0], [3.5, 0.3], [9, 0]], [2.5, 1.5, 0.7, 2, 1, 1], ids=list("abcdef")
).with_attributes({"side": ["west"] * 3 + ["east", "east", ""]})
SPECIES = mp.OccupancyModel(LAND, KERNEL, colonization=C, extinction=E)
NEAR = 4 * 0.5 / RUNS**0.5


@pytest.fixture(scope="module")
def found():
    return mp.assess(LAND, SPECIES, horizon=15, replicates=RUNS, groups="side", rng=1)


@pytest.fixture(scope="module")
def fit():
    return mp.OccupancyModel.fit(mp.example_landscape(), mp.example_surveys(), effects=["years"], rng=1)


def test_risks_and_occupancy_are_those_of_the_whole_chain(found):
    exact = chain(LAND, C, E, 15)
    assert 0.2 < exact.risk() < 0.8
    assert found.risk == pytest.approx(exact.risk(), abs=NEAR)
    networks = [exact.risk([0, 1, 2]), exact.risk([3, 4]), exact.risk([5])]
    np.testing.assert_allclose(found.networks.risk, networks, atol=NEAR)
    assert found.groups.name.tolist() == ["east", "west"]
    np.testing.assert_array_equal(found.groups.risk, found.networks.risk[[1, 0]])
    assert (found.networks.ever_empty >= found.networks.risk).all()
    np.testing.assert_allclose(found.outlook.mean, exact.occupied, atol=3 * NEAR)
    assert found.threshold == pytest.approx(E / C) and found.capacity == pytest.approx(
        SPECIES.capacity().value
    )
    assert "downward" in " ".join(found.findings) and len(found.actions) == 3


def test_each_patchs_loss(found):
    whole, losses = chain(LAND, C, E, 15), found.losses
    without = [chain(LAND.without(name), C, E, 15) for name in losses.ids]
    risks = np.array([each.risk() - whole.risk() for each in without])
    np.testing.assert_allclose(losses.risk_change, risks, atol=NEAR)
    patches = [whole.mean_occupied - each.mean_occupied for each in without]
    np.testing.assert_allclose(losses.occupancy_loss, patches, atol=0.06)
    np.testing.assert_allclose(losses.screened, patches, rtol=0.6)
    assert losses.ranked_by == "persistence" and losses.ids[:2].tolist() == ["a", "b"]
    assert (losses.rank_low[0], losses.rank_high[0]) == (1, 1)
    assert found.to_dict()["loss_rank"][0] == 1


@pytest.mark.parametrize(("replicates", "paired"), [(16, 16), (200, 32), (2000, 200)])
def test_more_replicates_give_more_paired_runs_however_dear(replicates, paired, monkeypatch):
    monkeypatch.setattr("metapop.planning.assessment.losses._WORK", 1)
    found = mp.assess(LAND, SPECIES, horizon=15, replicates=replicates, rng=1)
    assert found.losses.replicates == paired
    assert ("so few paired runs" in " ".join(found.assumptions)) == (paired < 200)


def test_ranks_are_unsure_only_between_close_patches():
    """A factor that all losses share, however uncertain, moves no rank."""
    rng = np.random.default_rng(0)
    shared = rng.lognormal(0, 0.2, 100).repeat(8)[:, None]
    changes = shared * [9, 5.01, 5, 1] + rng.normal(0, 0.5, (800, 4))
    assert rank_ranges(changes, True, 1).T.tolist() == [[1, 1], [2, 3], [2, 3], [4, 4]]


def test_grouping_and_workers_change_nothing():
    options = {"horizon": 10, "replicates": 64, "top": 0, "rng": 2}
    one = mp.assess(LAND, SPECIES, link_distance=0.1, workers=1, **options)
    other = mp.assess(LAND, species=SPECIES, link_distance=np.inf, groups=[1, 1, 2, 2, np.nan, 2], **options)
    assert one.outlook == other.outlook
    assert (other.groups.name.tolist(), other.groups.patches.tolist()) == (["1", "2"], [2, 3])


def test_a_start_and_shared_bad_years():
    start = [0, 0, 0, 1, 1, 0]
    found = mp.assess(LAND, SPECIES, horizon=5, initial=start, replicates=RUNS, top=0, rng=1)
    assert found.risk == pytest.approx(chain(LAND, C, E, 5, start).risk(), abs=NEAR)
    years = {"regional_sd": 1.5, "regional_scale": np.inf, "replicates": RUNS, "rng": 1}
    found = mp.assess(LAND, SPECIES, horizon=15, top=0, **years)
    assert found.risk == pytest.approx(SPECIES.simulate(15, **years).value, abs=1.5 * NEAR)


def test_a_fit_starts_from_its_last_survey(fit, tmp_path):
    land, last = mp.example_landscape(), mp.example_surveys().values[-1]
    found = mp.assess(land, fit, horizon=20, replicates=160, top=2, rng=3)
    future = fit.project(20, replicates=160, rng=3)
    assert (found.risk, found.risk_interval) == (future.value, future.interval)
    assert found.networks.occupied.tolist() == [(last[found.network == k] > 0).sum() for k in range(1, 11)]
    assert found.ratio_interval[0] < found.capacity / found.threshold < found.ratio_interval[1]
    assert found.losses.simulated.sum() == 3 and "Without surveys" not in " ".join(found.findings)
    mp.save(found, tmp_path / "a.mp")
    assert mp.load(tmp_path / "a.mp") == pickle.loads(pickle.dumps(found)) == found
    order = land.ids[::-1]
    turned = mp.assess(land.select(order), fit, horizon=20, replicates=160, top=0, rng=3)
    np.testing.assert_array_equal(turned.outlook.last_seen[::-1], found.outlook.last_seen)
    assert turned.outlook.value == pytest.approx(found.outlook.value, rel=0.01)


def test_patches_that_the_fit_never_saw(fit):
    land = mp.example_landscape()
    found = mp.assess(land.with_patch([5, 5], 1), fit, horizon=2, replicates=8, top=0)
    assert found.outlook.chance_now[-1] == 0 and "without 1 patch" in found.findings[-1]
    with pytest.raises(ValueError, match="no patch has an ID"):
        mp.assess(LAND, fit)


def test_one_survey_is_a_species_with_a_warning():
    land, seen = mp.example_landscape(), mp.example_surveys().values[-1]
    species = mp.fit_incidence(land, seen, KERNEL)
    found = mp.assess(land, species, horizon=5, replicates=16, top=1, rng=1)
    reserve = mp.select_reserve(
        land, species, count=3, horizon=5, replicates=16, curve=0, objective="capacity"
    )
    assert found.threshold is None and all("steady state" in each.findings[-1] for each in (found, reserve))


def test_areas_from_polygons(tmp_path):
    pytest.importorskip("pyogrio")
    land = mp.Landscape.from_lonlat([20, 20.01, 21], [60, 60, 60], 1)
    ring = [[19.9, 59.9], [20.1, 59.9], [20.1, 60.1], [19.9, 60.1], [19.9, 59.9]]
    feature = {
        "type": "Feature",
        "properties": {"name": "Near"},
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }
    (tmp_path / "a.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    found = mp.assess(
        land, SPECIES.replace(land=land), horizon=2, replicates=8, groups=tmp_path / "a.geojson"
    )
    assert (found.groups.name.tolist(), found.groups.patches.tolist()) == (["Near"], [2])


def test_candidate_nodes_are_not_counted_silently():
    land = LAND.with_attributes({"existing": [1, 1, 1, 1, 1, 0]})
    for found in (
        mp.assess(land, KERNEL),
        mp.select_reserve(land, KERNEL, 3),
        mp.rank_corridors(land, KERNEL),
    ):
        assert "marks 1 patch as not there yet" in found.findings[-1]
    assert not mp.select_reserve(land, KERNEL, 3, restore=["f"]).warnings
    assert "marks 1 patch" in mp.select_reserve(land, KERNEL, 3, restore=["e"]).warnings[0]
    assert "is 0 for 1 patch" in land.connectivity(KERNEL, candidates=["e"]).notes[-1]
    assert "candidates=" not in " ".join(mp.assess(land, KERNEL, connectivity=True).assumptions)


def test_options_with_no_effect_and_bad_ones():
    with pytest.warns(UserWarning, match="threshold= has no effect"):
        mp.assess(LAND, SPECIES, threshold=3, horizon=2, replicates=8, top=0)
    with pytest.warns(UserWarning, match="groups= has no effect"):
        assert "Without surveys this cannot tell" in mp.assess(LAND, KERNEL, groups="side").findings[-1]
    for options, message in (({"groups": "moor"}, "neither a file"), ({"initial": [1, 0]}, "each of 6")):
        with pytest.raises(ValueError, match=message):
            mp.assess(LAND, SPECIES, **options)


def test_a_comparison_is_paired():
    after = LAND.without("c").with_patch([3, 0.5], 2, id="g")
    found = mp.compare_scenarios(
        LAND, after, SPECIES, horizon=15, replicates=RUNS, groups={"east": list("deg")}, rng=1
    )
    old, new = chain(LAND, C, E, 15), chain(after, C, E, 15, [1] * 5 + [0])
    assert found.risk_change == pytest.approx(new.risk() - old.risk(), abs=NEAR)
    assert found.occupancy_change == pytest.approx(new.mean_occupied - old.mean_occupied, abs=0.06)
    assert found.group_changes["risk_change"][0] == pytest.approx(
        new.risk([2, 3, 5]) - old.risk([3, 4]), abs=NEAR
    )
    assert found.risk_change_clear and "beyond the noise" in found.findings[0]
    idle = mp.compare_scenarios(LAND, LAND.without("f"), SPECIES, horizon=15, replicates=400, rng=1)
    assert abs(idle.risk_change) <= 0.005 and "within the noise" in idle.findings[0]


@pytest.mark.parametrize(("kept", "saved"), [(0.2, 0.2), (0.02, 0.02), (0.08, 0.0), (0.1, 0.04)])
def test_a_change_in_risk_is_covered_and_seldom_called_clear_in_error(kept, saved):
    """400 studies: a rate of 5% has a standard error of 1.1 points."""
    luck, draw = np.random.default_rng(0).random((400, 200)), np.zeros(200, dtype=np.int64)
    found = [difference(run < saved, run > 1 - kept, draw) for run in luck]
    assert np.mean([each.low <= kept - saved <= each.high for each in found]) > 0.91
    assert kept != saved or np.mean([each.clear for each in found]) < 0.08


def test_a_change_whose_interval_reaches_zero_is_not_called_sure():
    """All the runs that are saved share a few draws of the rates, so for most rates nothing changes."""
    before, draw = np.arange(1000) < 80, np.arange(1000) // 8
    change = difference(before, np.zeros(1000, dtype=bool), draw)
    assert change.clear and "could be next to nothing" in risk_move(0.08, 0, change, 50)


def test_corridors_are_ranked_by_what_they_do_to_the_risk():
    found = mp.rank_corridors(LAND, SPECIES, factor=0.1, simulate=6, horizon=15, replicates=RUNS, rng=1)
    risks = np.array(
        [
            chain(LAND.with_corridor(a, b, factor=0.1), C, E, 15).risk()
            for a, b in zip(found.a, found.b, strict=True)
        ]
    )
    np.testing.assert_allclose(found.risk_after[:6], risks[:6], atol=NEAR)
    assert found.best == (found.a[0], found.b[0]) and risks[0] < risks.min() + 0.02
    assert found.simulated.sum() == 6 and found.ranked_by == "risk_change"
    pest = mp.rank_corridors(LAND, SPECIES, factor=5, goal="eradicate", horizon=15, replicates=800, rng=1)
    assert pest.best == ("a", "b") and pest.risk_change[0] > 0
