import decision_references as dense
import numpy as np
import pandas as pd
import pytest

import metapop as mp

KERNEL = mp.Exponential(1.0)
CHAIN = mp.Landscape([[x, 0] for x in (0, 1, 2, 3, 4, 5, 20)], [1, 1, 3, 1, 1, 1, 2], ids=list("abcdefg"))


def test_a_development_that_cuts_a_network_in_two():
    after = CHAIN.without(["c", "g"]).with_patch([30, 0], 1, id="h").with_areas([1, 1, 1, 1, 0.5, 1])
    found = mp.compare_scenarios(CHAIN, after, KERNEL, threshold=1, local=mp.Ricker(2.833), rate=0.1)
    assert found.value == pytest.approx(dense.capacity(after) - dense.capacity(CHAIN))
    assert (found.lost.tolist(), found.added.tolist(), found.resized.tolist()) == (["c", "g"], ["h"], ["f"])
    assert "falls below the threshold" in found.findings[0]
    patches = pd.DataFrame(found.to_dict()).set_index("id")
    assert patches.loc[["c", "f", "h"], ["area_before", "area_after"]].to_numpy().tolist() == [
        [3, 0],
        [1, 0.5],
        [0, 1],
    ]
    assert patches["value_change"].sum() == pytest.approx(found.value)
    networks = pd.DataFrame(found.network_changes())
    assert networks[["pieces", "network_after", "patches_after"]].to_numpy().tolist() == [
        [2, 1, 3],
        [0, 0, 0],
    ]
    kept = after.select(list("def"))
    assert found.after.networks.subdominant[0] == pytest.approx(dense.subdominant(kept, CHAIN, 0.1))


def test_the_same_landscape_changes_nothing():
    options = {"local": mp.Ricker(2.833), "rate": 0.1, "individuals": 1, "replicates": 50}
    found = mp.compare_scenarios(CHAIN, CHAIN, KERNEL, **options)
    assert found.value == found.risk_change == 0
    assert found.before == found.after


def test_individuals_follow_area_across_scenarios():
    options = {"local": mp.Ricker(2), "rate": 0.1, "individuals": 4, "replicates": 2, "horizon": 1}
    found = mp.compare_scenarios(CHAIN, CHAIN.with_areas(CHAIN.areas / 2), KERNEL, **options)
    assert found.relative_change == pytest.approx(-0.75)
    assert found.after.model().noise[0].n0 == pytest.approx(found.before.model().noise[0].n0 / 2)


def test_scenarios_must_be_comparable():
    with pytest.raises(ValueError, match="same area_unit"):
        mp.compare_scenarios(CHAIN, mp.Landscape(CHAIN.xy, 1, area_unit="ha"), KERNEL)
    with pytest.raises(ValueError, match="IDs that are text"):
        mp.compare_scenarios(CHAIN, mp.Landscape(CHAIN.xy, 1), KERNEL)


def test_the_critical_scale_and_a_change_of_leader():
    """A tight pair of small patches leads at short scales, and a loose pair of large ones at long scales."""
    land = mp.Landscape([[0, 0], [0.1, 0], [500, 0], [503, 0]], [1, 1.01, 4, 4.01])
    found = mp.scale_sensitivity(land, KERNEL, threshold=2, top=2)
    scales = np.exp2(np.arange(-3, 4) / 3)
    np.testing.assert_allclose(
        found.capacity, np.maximum(1.01 * np.exp(-0.1 / scales), 16.04 * np.exp(-3 / scales))
    )
    assert found.critical_scale == pytest.approx(3 / np.log(16.04 / 2), rel=1e-7)
    assert found.robust is False
    assert (set(found.top_ids[0]), set(found.top_ids[-1]), len(found.always_top)) == ({0, 1}, {2, 3}, 0)
    assert pd.DataFrame(found.to_dict())["networks"].tolist() == [3] * 6 + [2]


def test_a_robust_verdict():
    found = mp.scale_sensitivity(CHAIN, KERNEL, [2, 1], threshold=0.1, top=1)
    assert (found.robust, found.critical_scale, found.always_top.tolist()) == (True, None, ["c"])
    with pytest.raises(ValueError, match="must have a scale"):
        mp.scale_sensitivity(CHAIN, lambda d: np.exp(-d))
