import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import metapop as mp
from metapop.dispersal.spectrum import spectrum_of

D = mp.DispersalMatrix
LAND, KERNEL = mp.Landscape.random(30, size=8, rng=2), mp.Exponential(scale=1.0)


def attraction(land):
    return land.effective_areas[:, None] * np.exp(-land.distances()) * (1 - np.eye(len(land)))


def with_stayers(moving):
    return moving + np.diag(1 - moving.sum(axis=0))


@pytest.mark.parametrize("kernel", [KERNEL, lambda d: np.exp(-d)])
@pytest.mark.parametrize("land", [LAND, LAND.with_quality(np.linspace(0.2, 1, 30)).with_corridor(0, 1)])
def test_both_rules_follow_their_formulae(land, kernel):
    weights = attraction(land)
    balanced, fixed = (D.from_landscape(land, kernel, 0.2, rule=rule) for rule in ("balanced", "fixed"))
    assert_allclose(balanced.toarray(), with_stayers(0.2 * weights / weights.sum(axis=0).max()), atol=1e-15)
    assert_allclose(fixed.toarray(), with_stayers(0.2 * weights / weights.sum(axis=0)), atol=1e-15)
    assert_allclose(balanced.sizes, land.effective_areas)
    assert_allclose(balanced._densities().sum(axis=1), 1)
    assert balanced.median_leaving == pytest.approx(np.median(1 - balanced.toarray().diagonal()))
    assert spectrum_of(fixed).row_sum(0.2) is None


def test_a_copy_finds_the_balance_for_itself():
    d = D.from_landscape(LAND, KERNEL, 0.2)
    copy = pickle.loads(pickle.dumps(d))
    assert spectrum_of(copy).row_sum(0.2) == 1
    assert spectrum_of(copy).contraction(0.2) == pytest.approx(d.subdominant(), abs=1e-14)
    assert spectrum_of(d.replace(sizes=None)).row_sum(0.2) is None


def test_one_way_distances_do_not_balance():
    land = mp.Landscape.from_distances([[0, 1], [2, 0]], 1.0, rows="destination")
    d = D.from_landscape(land, KERNEL, 0.2)
    assert_allclose(d.toarray(), with_stayers(np.array([[0, 0.2], [0.2 / np.e, 0]])))
    assert spectrum_of(d).row_sum(0.2) is None


def test_a_reference_fixes_the_shares_of_parts_and_scenarios():
    whole, part = D.from_landscape(LAND, KERNEL, 0.2).toarray(), [3, 7, 11]
    d = D.from_landscape(LAND.select(part), KERNEL, 0.2, reference=LAND)
    assert d.ids.tolist() == part
    assert_allclose(d.toarray(), with_stayers(whole[np.ix_(part, part)] * (1 - np.eye(3))))
    larger = D.from_landscape(LAND.with_areas(4 * LAND.areas), KERNEL, 0.2, reference=LAND)
    assert larger.leaving.max() == pytest.approx(0.8)
    with pytest.raises(ValueError, match="at most 0.25"):
        larger.replace(rate=0.3)
    assert D.from_landscape(
        LAND.select(LAND.ids), KERNEL, 1.0, reference=LAND
    ).leaving.max() == pytest.approx(1)
    other = D.from_landscape(LAND.select(LAND.ids), mp.Exponential(scale=3.0), 0.2, reference=LAND)
    assert other.leaving.max() == pytest.approx(0.2)


@pytest.mark.parametrize("rule", ["balanced", "fixed"])
def test_patches_out_of_reach_keep_everyone(rule):
    far = mp.Landscape([[0, 0], [1e4, 0]], [1, 2])
    d = D.from_landscape(far, KERNEL, 0.2, rule=rule)
    assert_allclose(d.toarray(), np.eye(2))
    assert d.subdominant() == 1
    assert D.from_landscape(far.select([0]), KERNEL, 0.2, rule=rule).toarray() == 1


def test_a_reference_must_be_usable():
    with pytest.raises(ValueError, match="cannot set the scale"):
        D.from_landscape(LAND, KERNEL, 0.2, reference=LAND.select([0]))
    with pytest.raises(ValueError, match="length_unit"):
        D.from_landscape(LAND, KERNEL, 0.2, reference=mp.Landscape(LAND.xy, 1.0, length_unit="m"))


@pytest.mark.slow
def test_aland(data):
    pandas = pytest.importorskip("pandas")
    table = pandas.read_csv(data / "aland" / "patch_data.csv").dropna(subset=["X", "Y", "AREA"])
    land = mp.Landscape(table[["X", "Y"]].to_numpy(), table["AREA"].to_numpy() / 1e4)
    assert D.from_landscape(land, KERNEL, 0.1).median_leaving == pytest.approx(0.0286, abs=5e-5)
    largest = D.from_landscape(land.networks(1.5)[0], KERNEL, 0.1, reference=land)
    assert 1 - largest.subdominant() == pytest.approx(1.28412e-4, abs=5e-10)


def test_outflows_of_a_large_landscape_need_no_matrix():
    from metapop.dispersal import flows

    land = mp.Landscape.random(10_500, size=300.0, rng=1).with_corridor(0, 1, factor=0.01)
    found, some = flows.outflows(land, mp.Exponential(scale=1.0)), np.arange(0, 10_500, 100)
    distances = np.hypot(*(land.xy[:, None] - land.xy[some]).T)
    distances[0, 1] *= 0.01
    expected = np.where(distances > 0, np.exp(-distances), 0) @ land.areas
    np.testing.assert_allclose(found[some], expected, rtol=0, atol=1e-11 * found.max())
