import itertools

import decision_references as dense
import numpy as np
import pandas as pd
import pytest

import metapop as mp

KERNEL = mp.Exponential(1.0)
CHAOS = {"local": mp.Ricker(2.833), "rate": 0.1}
MEADOWS = mp.Landscape(
    [[0, 0], [2.4, 0], [-1.4, 1.6], [3.9, -1.5]], [10, 10, 2, 2], ids=["West", "East", "Fen", "Heath"]
)


def true_gains(land, found, rows=slice(None)):
    changed = (
        land.with_corridor(a, b, factor=found.factor)
        for a, b in zip(found.a[rows], found.b[rows], strict=True)
    )
    return np.array([dense.capacity(each) for each in changed]) - dense.capacity(land)


def test_two_patches_have_closed_forms():
    found = mp.rank_corridors(
        mp.Landscape([[0, 0], [2, 0]], [2, 2]), KERNEL, [(0, 1)], link_distance=3, **CHAOS
    )
    assert found.value == pytest.approx(4 * (np.exp(-1) - np.exp(-2)))
    assert found.first_order_gain[0] == pytest.approx(found.value)
    assert found.subdominant_before[0] == pytest.approx(0.8)
    assert found.subdominant_change[0] == pytest.approx(0.2 - 0.2 * np.e)
    assert (found.coherence_before[0], found.coherence_after[0]) == ("impossible", "possible")


@pytest.mark.parametrize(("factor", "goal"), [(0.5, "conserve"), (0.0, "conserve"), (4.0, "eradicate")])
@pytest.mark.parametrize("count", [9, 28])
def test_leaders_are_those_of_brute_force(count, factor, goal):
    land = mp.Landscape.random(count, size=8, rng=count)
    found = mp.rank_corridors(land, KERNEL, factor=factor, goal=goal)
    assert sorted(zip(found.a, found.b, strict=True)) == list(itertools.combinations(range(count), 2))
    truth = true_gains(land, found)
    np.testing.assert_allclose(
        found.capacity_gain[found.exact], truth[found.exact], atol=1e-8 * found.capacity
    )
    np.testing.assert_allclose(abs(found.capacity_gain[:10]), np.sort(abs(truth))[:-11:-1], rtol=1e-6)
    np.testing.assert_allclose(found.capacity_gain, truth, atol=0.02 * abs(truth).max())
    assert found.best == (found.a[0], found.b[0])


def test_the_screen_sees_a_rival_cluster_take_the_lead():
    """Two large patches far from the leading cluster: their corridor has no first-order gain."""
    crowd = mp.Landscape.random(600, size=25, area_sd=0.3, rng=1)
    side = np.sqrt(0.9 * dense.capacity(crowd) * np.exp(2))
    land = crowd.with_patch([80, 0], side).with_patch([82, 0], side)
    found = mp.rank_corridors(land, KERNEL, 200, exact=2)
    assert found.best == (600, 601)
    assert found.first_order_gain[0] < 1e-6
    np.testing.assert_allclose(found.capacity_gain[:4], true_gains(land, found, slice(4)), rtol=0.02)


def test_asymmetric_distances():
    distances = np.random.default_rng(0).uniform(0.5, 5, (30, 30)) * (1 - np.eye(30))
    land = mp.Landscape.from_distances(distances, np.linspace(1, 3, 30), rows="destination")
    found = mp.rank_corridors(land, KERNEL, exact=3, link_distance=np.inf, **CHAOS)
    assert len(found) == 30 * 29 // 2
    np.testing.assert_allclose(found.capacity_gain[:3], true_gains(land, found, slice(3)), rtol=1e-5)
    after = dense.subdominant(land.with_corridor(*found.best), land, 0.1)
    assert found.subdominant_before[0] + found.subdominant_change[0] == pytest.approx(after)
    np.testing.assert_array_equal(np.isnan(found.subdominant_change), ~found.exact)


@pytest.mark.parametrize(
    ("count", "size", "rate"), [(12, 6, 0.1), (60, 9, 0.1), (60, 3, 0.8), (340, 12, 0.1)]
)
def test_subdominant_changes_match_dense_algebra(count, size, rate):
    land = mp.Landscape.random(count, size=size, rng=3)
    networks = land.networks(1.5)
    pairs = np.random.default_rng(0).permutation(count)[:12].reshape(6, 2)
    found = mp.rank_corridors(land, KERNEL, pairs, exact=3, local=mp.Ricker(2.833), rate=rate)
    for at, (a, b) in enumerate(zip(found.a, found.b, strict=True)):
        part = land.select(np.concatenate([each.ids for each in networks if a in each.ids or b in each.ids]))
        before, after = (dense.subdominant(each, land, rate) for each in (part, part.with_corridor(a, b)))
        assert found.subdominant_before[at] == pytest.approx(before, abs=1e-9)
        assert found.subdominant_change[at] == pytest.approx(
            after - before, rel=1e-4 if found.exact[at] else 0.5, abs=1e-10
        )


def test_the_best_corridor_by_capacity_can_shorten_life():
    options = CHAOS | {"individuals": 3, "link_distance": 3, "replicates": 1000, "rng": 1}
    found = mp.rank_corridors(MEADOWS, KERNEL, **options)
    assert (found.a[0], found.b[0]) == ("West", "East")
    assert found.raises_both.tolist() == [True] + [False] * 5
    assert found.best == (found.a[1], found.b[1])
    assert found.simulated.tolist() == [True] * 3 + [False] * 3
    assert "Beware the corridor between West and East" in found.findings[1]
    assert found.risk_before[0] == mp.assess(MEADOWS, KERNEL, **options).risk
    built = mp.compare_scenarios(MEADOWS, MEADOWS.with_corridor("West", "East"), KERNEL, **options)
    assert built.risk_change == found.risk_change[0]
    pest = mp.rank_corridors(MEADOWS, KERNEL, goal="eradicate", **options)
    assert (pest.ranked_by, pest.best) == ("subdominant_change", ("West", "East"))


def test_no_corridor_lowers_a_pests_capacity():
    found = mp.rank_corridors(MEADOWS, KERNEL, goal="eradicate")
    assert found.best is None
    assert "Try barriers" in found.findings[0]


def test_candidates_from_a_frame_and_within_a_length(tmp_path):
    found = mp.rank_corridors(MEADOWS, KERNEL, max_length=2.2)
    assert sorted(zip(found.a, found.b, strict=True)) == [("East", "Heath"), ("West", "Fen")]
    again = mp.rank_corridors(MEADOWS, KERNEL, pd.DataFrame(found.to_dict())[["a", "b"]])
    np.testing.assert_array_equal(again.capacity_gain, found.capacity_gain)
    mp.save(found, tmp_path / "c.mp")
    assert mp.load(tmp_path / "c.mp") == found


@pytest.mark.parametrize("rate", [0.0, 0.1])
def test_networks_that_nothing_joins(rate):
    half = mp.Landscape.random(20, size=2, rng=1)
    land = mp.Landscape(
        np.vstack([half.xy, half.xy + np.array([1e4, 0])]), np.append(half.areas, half.areas / 2)
    )
    found = mp.rank_corridors(
        land, KERNEL, [(0, 20), (1, 21)], factor=1e-4, exact=1, local=mp.Ricker(2), rate=rate
    )
    assert found.subdominant_before.tolist() == pytest.approx([1, 1])
    after = dense.subdominant(land.with_corridor(*found.best, factor=1e-4), land, rate)
    assert found.subdominant_change[0] == pytest.approx(after - 1, abs=1e-10)


def test_an_isolated_landscape_gains_from_its_first_link():
    land = mp.Landscape(np.column_stack([1e3 * np.arange(30), np.zeros(30)]), np.arange(1, 31))
    found = mp.rank_corridors(land, KERNEL, factor=0.001, max_length=1e3)
    assert (found.capacity, found.best) == (0, (28, 29))
    assert found.value == pytest.approx(29 * 30 / np.e)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"candidates": [("West", "West")]}, "two different patches"),
        ({"candidates": [("West", "Moor")]}, "names no patch with 'Moor'"),
        ({"candidates": ["West", "East"]}, "pairs of patch IDs"),
        ({"candidates": []}, "got none"),
        ({"max_length": 0.1}, "raise max_length"),
        ({"goal": "kill"}, "goal must be one of"),
        ({"factor": -1}, "factor must be"),
        (CHAOS | {"rate": 0.9}, "lower the rate"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        mp.rank_corridors(MEADOWS, KERNEL, **options)
