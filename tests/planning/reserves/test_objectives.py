"""Reserves, restoration and corridors by each objective, against brute force."""

import itertools

import numpy as np
import pytest
from occupancy_chain import chain
from scipy.sparse.csgraph import shortest_path

import metapop as mp

KERNEL = mp.Exponential(1.0)


def species(land, c, e):
    return mp.OccupancyModel(land, KERNEL, colonization=c, extinction=e)


def every(land, count, c, e, years):
    return {
        ids: chain(land.select(ids), c, e, years) for ids in itertools.combinations(land.ids.tolist(), count)
    }


def connected_area(land, kernel):
    lengths = -np.log(kernel(land.distances())) + 1e-300
    return np.sqrt(land.areas @ np.exp(-shortest_path(lengths)) @ land.areas)


@pytest.mark.parametrize("method", ["search", "exhaustive"])
@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 6))])
def test_persistence_is_within_two_points_of_the_best(seed, method):
    land = mp.Landscape.random(10, size=5, rng=seed)
    found = mp.select_reserve(
        land, species(land, 0.12, 0.45), count=4, horizon=20, method=method, curve=0, rng=1
    )
    risks = {ids: each.risk() for ids, each in every(land, 4, 0.12, 0.45, 20).items()}
    own = risks[tuple(found.ids)]
    assert own < min(risks.values()) + 0.02
    assert 1 - found.value == pytest.approx(own, abs=0.045)  # 4 standard errors of 2,000 runs
    assert found.capacity == pytest.approx(land.select(found.ids).capacity(KERNEL).value)


@pytest.mark.parametrize(("c", "e"), [(0.1, 3.0), (3.0, 0.02)], ids=["doomed", "safe"])
def test_choices_differ_even_if_their_risks_do_not(c, e):
    land = mp.Landscape([[0, 0], [2, 0], [4, 0], [9, 0], [9.2, 0], [9, 0.2]], [1, 1, 1, 1.5, 1.5, 1.5])
    found = mp.select_reserve(land, species(land, c, e), count=3, horizon=30, curve=0, rng=1)
    assert found.risk in (0, 1) and found.ids.tolist() == [3, 4, 5]


def test_a_reserve_spreads_when_that_is_safer():
    """A tight cluster has the most capacity, but one disastrous year empties it. Far pairs differ."""
    xy = [
        [0, 0],
        [0.3, 0],
        [0, 0.3],
        [0.3, 0.3],
        [100, 0],
        [100.3, 0],
        *([200 + 9 * k, 0] for k in range(12)),
    ]
    land = mp.Landscape(xy, [1] * 6 + [0.1] * 12)
    years = {"regional_sd": 9.0, "regional_scale": 10.0}
    model = species(land, 5, 1e10)
    found = mp.select_reserve(land, model, count=4, horizon=20, curve=0, rng=1, **years)
    assert mp.select_reserve(land, KERNEL, count=4).ids.tolist() == [0, 1, 2, 3]
    assert {4, 5} < set(found.ids)
    spread, tight = (
        model.replace(land=land.select(ids)).simulate(20, replicates=4000, rng=2, **years)
        for ids in (found.ids, range(4))
    )
    assert spread.value < tight.value - 0.04


def test_occupancy_under_a_budget_with_locks(tmp_path):
    land = mp.Landscape.random(8, size=3, rng=3)
    found = mp.select_reserve(
        land, species(land, 0.3, 0.4), 3, 1, objective="occupancy", locked_in=[0], horizon=10, curve=2, rng=1
    )
    means = {ids: each.mean_occupied for ids, each in every(land, 3, 0.3, 0.4, 10).items() if 0 in ids}
    assert means[tuple(found.ids)] > 0.98 * max(means.values())
    assert found.value == found.occupancy == pytest.approx(means[tuple(found.ids)], abs=0.1)
    assert (np.diff(found.curve.occupancy) > 0).all() and (found.curve.cost <= found.curve.budget).all()
    mp.save(found, tmp_path / "r.mp")
    assert mp.load(tmp_path / "r.mp") == found


def test_connectivity_in_every_tool():
    land, kernel = mp.Landscape.random(9, size=4, rng=2), mp.Gaussian(1.0)
    areas = {ids: connected_area(land.select(ids), kernel) for ids in itertools.combinations(range(9), 4)}
    for method in ("search", "exhaustive"):
        found = mp.select_reserve(land, kernel, count=4, objective="connectivity", method=method)
        assert found.value == pytest.approx(max(areas.values())) == areas[tuple(found.ids)]
    whole, ranking = connected_area(land, kernel), mp.rank_corridors(land, kernel, objective="connectivity")
    gains = [
        connected_area(land.with_corridor(a, b), kernel) - whole
        for a, b in zip(ranking.a, ranking.b, strict=True)
    ]
    assert ranking.gain[0] == pytest.approx(max(gains)) == gains[0]
    change = mp.compare_scenarios(land, land.without(3), kernel, objective="connectivity")
    assert change.connected_area_change == pytest.approx(connected_area(land.without(3), kernel) - whole)
    assert change.findings[0].startswith("The equivalent connected area")
    lost = 100 * (1 - (connected_area(land.without(3), kernel) / whole) ** 2)
    assert mp.assess(land, kernel, connectivity=True).to_dict()["dPC"][3] == pytest.approx(lost)
    plan = mp.plan_restoration(land, kernel, 1, site_area=1, kind="enlarge", objective="connectivity")
    enlarged = [connected_area(land.with_areas(land.areas + row), kernel) for row in np.eye(9)]
    assert (plan.ids.tolist(), plan.value) == ([np.argmax(enlarged)], pytest.approx(max(enlarged) - whole))


def test_restoration_by_capacity_beats_every_enlargement_and_a_grid():
    land = mp.Landscape.random(12, size=4, rng=1)
    plan = mp.plan_restoration(land, KERNEL, 1, site_area=1)
    others = [land.with_areas(land.areas + row) for row in np.eye(12)]
    others += [land.with_patch(xy, 1) for xy in itertools.product(np.arange(5.0), repeat=2)]
    assert plan.capacity[-1] == pytest.approx(plan.restored.capacity(KERNEL).value)
    assert plan.capacity[-1] > 0.99 * max(each.capacity(KERNEL).value for each in others)


def test_listed_sites_start_empty_and_gain_what_the_chain_says(tmp_path):
    land = mp.Landscape([[0, 0], [1, 0], [2.5, 0]], [1.5, 1, 1], ids=list("abc"))
    sites = mp.Landscape(
        [[40, 0], [0.5, 0.2], [3, 2], [1.7, 0]], [2, 1, 1, 1], ids=["far", "mid", "off", "step"]
    )
    plan = mp.plan_restoration(
        land, species(land, 0.4, 0.3), 2, within=sites, horizon=15, replicates=8000, rng=1
    )
    assert plan.to_dict()["id"].tolist() == ["mid", "step"]
    stages = [
        chain(plan.restored.select(plan.restored.ids[: 3 + k]), 0.4, 0.3, 15, [1] * 3 + [0] * k)
        for k in range(3)
    ]
    np.testing.assert_allclose(plan.risk, [each.risk() for each in stages], atol=0.023)
    np.testing.assert_allclose(plan.occupancy, [each.mean_occupied for each in stages], atol=0.07)
    assert plan.value == plan.risk[0] - plan.risk[-1] and plan.risk_change_clear
    mp.save(plan, tmp_path / "p.mp")
    assert mp.load(tmp_path / "p.mp") == plan


def test_new_patches_keep_clear_of_others_and_given_distances_allow_only_enlargements():
    land = mp.Landscape.from_lonlat([20, 20.002, 20.01], [60, 60, 60], [4, 3, 1], area_unit="ha")
    plan = mp.plan_restoration(land, KERNEL, 6, site_area=2, kind="new")
    radii = np.sqrt(plan.restored.areas / 100 / np.pi)
    assert (
        len(plan) == 3 and (plan.restored.distances() + np.eye(6) > 0.99 * (radii + radii[:, None]))[3:].all()
    )
    given = mp.Landscape.from_distances(land.distances(), land.areas)
    assert set(mp.plan_restoration(given, KERNEL, 2, site_area=1).kind) == {"enlarge"}
    with pytest.raises(ValueError, match="use kind='enlarge'"):
        mp.plan_restoration(given, KERNEL, 2, kind="new")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either budget=, an area or a cost, or count="),
        ({"budget": 1, "count": 1}, "either budget="),
        ({"count": 1, "costs": 2}, "takes no account"),
        ({"count": 1, "objective": "persistence"}, "needs a species"),
        ({"count": 1, "objective": "beauty"}, "objective must be one of"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        mp.select_reserve(mp.Landscape.random(3, rng=1), KERNEL, **options)


def test_a_barrier_that_clearly_harms_the_species_is_not_the_best():
    land = mp.Landscape([[0, 0], [1, 0], [2, 0], [30, 0]], [2, 3, 1, 1], ids=list("abcd"))
    options = {"factor": 4, "horizon": 30, "replicates": 800, "rng": 1}
    arguments = land, species(land, 0.3, 0.3), [("a", "b"), ("a", "d"), ("b", "c")]
    found = mp.rank_corridors(*arguments, **options)
    assert found.clear.any() and found.best is None
    assert mp.rank_corridors(*arguments, goal="eradicate", **options).best == ("a", "b")
