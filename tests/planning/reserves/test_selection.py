import decision_references as dense
import numpy as np
import pytest

import metapop as mp

KERNEL = mp.Exponential(1.0)


def brute_force(matrix, costs, budget, inside=(), outside=()):
    count = len(costs)
    sets = (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(bool)
    allowed = (
        (sets @ costs <= budget) & sets[:, list(inside)].all(axis=1) & ~sets[:, list(outside)].any(axis=1)
    )
    stack = matrix * sets[allowed, :, None] * sets[allowed, None, :]
    return (
        np.linalg.eigvalsh(stack) if np.allclose(matrix, matrix.T) else np.linalg.eigvals(stack).real
    ).max()


def problem(seed):
    rng = np.random.default_rng(seed)
    land = mp.Landscape.random(12, size=rng.choice([3, 6, 12]), rng=seed)
    costs = land.areas if seed % 2 else rng.lognormal(0, 0.7, 12)
    return land, costs, rng.uniform(0.15, 0.6) * costs.sum()


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(k, marks=pytest.mark.slow) for k in range(8, 80))]
)
def test_twelve_patches_against_exhaustive_search(seed):
    land, costs, budget = problem(seed)
    best = brute_force(dense.weights(land), costs, budget)
    exact, searched = (
        mp.select_reserve(land, KERNEL, budget, costs, curve=0, method=m) for m in ("auto", "search")
    )
    assert exact.optimal and exact.value == pytest.approx(best, rel=1e-8)
    assert 0.99 * best <= searched.value <= best * (1 + 1e-8)
    assert costs[searched.ids].sum() == pytest.approx(searched.cost)
    assert searched.cost <= budget


def ranked(land, scores, budget):
    kept = []
    for patch in np.argsort(-scores):
        if land.areas[[*kept, patch]].sum() <= budget:
            kept.append(patch)
    return dense.capacity(land.select(kept))


@pytest.mark.parametrize(("count", "size"), [(120, 14), pytest.param(1600, 50, marks=pytest.mark.slow)])
def test_it_beats_both_rankings_and_its_curve_rises(count, size):
    land = mp.Landscape.random(count, size=size, rng=5)
    budget = 10 * land.areas.mean()
    found = mp.select_reserve(land, KERNEL, budget, curve=4)
    assert found.value == pytest.approx(dense.capacity(land.select(found.ids)), rel=1e-8)
    assert found.by_area == pytest.approx(ranked(land, land.areas, budget), rel=1e-8)
    assert found.by_value == pytest.approx(ranked(land, land.capacity(KERNEL).patch_values, budget), rel=1e-8)
    assert found.value > (1 + 1e-6) * max(found.by_area, found.by_value)
    np.testing.assert_allclose(found.curve.budget, budget * np.array([0.5, 1, 1.5, 2]))
    assert (np.diff(found.curve.capacity) > 0).all() and (found.curve.cost <= found.curve.budget).all()
    assert found.curve.capacity[1] == found.value == pytest.approx(found.patch_values.sum())


@pytest.mark.parametrize("method", ["auto", "search"])
def test_locks_restoration_and_asymmetry(method):
    land, costs, _ = problem(2)
    budget, matrix, options = 0.5 * costs.sum(), dense.weights(land), {"method": method, "curve": 0}
    found = mp.select_reserve(land, KERNEL, budget, costs, locked_in=[0, 1], locked_out=[2, 3], **options)
    assert {0, 1} <= set(found.ids) and not {2, 3} & set(found.ids)
    assert found.value == pytest.approx(brute_force(matrix, costs, budget, (0, 1), (2, 3)), rel=0.01)

    found = mp.select_reserve(land, KERNEL, 2.5, costs, restore=range(5, 12), **options)
    assert found.ids.min() >= 5 and found.kept[:5].all()
    assert found.base_capacity == pytest.approx(dense.capacity(land.select(range(5))))
    assert found.value == pytest.approx(brute_force(matrix, costs * (np.arange(12) >= 5), 2.5), rel=0.01)

    distances = land.distances() * np.random.default_rng(0).uniform(0.5, 2, (12, 12))
    land = mp.Landscape.from_distances(distances, land.areas, rows="destination")
    found = mp.select_reserve(land, KERNEL, 0.6 * budget, costs, self_colonization=True, **options)
    assert found.value == pytest.approx(
        brute_force(dense.weights(land, own=True), costs, 0.6 * budget), rel=0.01
    )


@pytest.mark.parametrize("method", ["auto", "search"])
def test_budgets_at_the_edges(method, tmp_path):
    land = mp.Landscape([[0, 0], [1, 0], [2, 0]], [0.1, 0.2, 5], ids=list("abc"))
    nothing, lone, pair, everything = (
        mp.select_reserve(land, KERNEL, b, method=method) for b in (0, 0.1, 0.3, 99)
    )
    assert (len(nothing.ids), nothing.value, lone.value) == (0, 0, 0)
    assert "within the budget" in nothing.reason and "lone patch" in lone.reason
    assert pair.ids.tolist() == ["a", "b"]
    assert everything.optimal and everything.value == everything.full_capacity
    assert mp.select_reserve(land, KERNEL, 1, {"a": 9, "b": 0, "c": 1}, method=method).ids.tolist() == [
        "b",
        "c",
    ]
    mp.save(pair, tmp_path / "r.mp")
    assert mp.load(tmp_path / "r.mp") == pair


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"locked_in": [1], "locked_out": [1]}, "patch 1 is in both"),
        ({"locked_in": range(30)}, "more than the budget"),
        ({"costs": [1, 2]}, "one value for each of 30"),
        ({"costs": {0: 1}}, "none for patch 1"),
        ({"costs": -1}, "costs must be"),
        ({"method": "exhaustive"}, "up to 22"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        mp.select_reserve(mp.Landscape.random(30, rng=1), KERNEL, 5, **options)
