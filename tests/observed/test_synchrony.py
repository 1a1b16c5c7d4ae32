import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import metapop as mp


def noise(seed, times=40, sites=8, memory=0.0):
    return lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=(times + 30, sites)), axis=0)[
        30:
    ]


def board(sites=8):
    return 5 + (-1.0) ** np.add.outer(np.arange(40), np.arange(sites)) + 0.3 * noise(1, sites=sites)


def test_correlations_with_gaps_are_those_of_pandas():
    values = np.where(noise(2) > 0.8, np.nan, noise(1))
    frame = pd.DataFrame(values, columns=list("abcdefgh"))
    found, expected = mp.synchrony(frame), frame.corr(min_periods=4).to_numpy()
    np.testing.assert_allclose(found.correlations, expected, atol=1e-12)
    assert found.mean_correlation == pytest.approx(expected[np.triu_indices(8, 1)].mean())
    assert pd.DataFrame(found.to_dict()).iloc[1].tolist() == ["a", "c", pytest.approx(expected[0, 2]), True]


def test_the_index_is_the_variance_of_the_total_over_its_largest_value():
    values = np.exp(noise(3) + noise(4, sites=1))
    expected = values.sum(axis=1).var() / values.std(axis=0).sum() ** 2
    for transform in ("none", "growth"):
        assert mp.synchrony(values, transform=transform).index == pytest.approx(expected)
    assert mp.synchrony(np.outer(values[:, 0], [1, 2, 3])).index == pytest.approx(1)
    assert mp.synchrony(np.outer(values[:, 0], [1, -1])).index == pytest.approx(0, abs=1e-12)


def test_every_way_of_naming_neighbours_finds_the_checkerboard():
    expected = np.diagonal(np.corrcoef(board().T), 1).mean()
    line = np.arange(8.0) * 0.1
    for options in (
        {"neighbours": "chain"},
        {"neighbours": [(k, k + 1) for k in range(7)]},
        {"neighbours": mp.DispersalMatrix.chain(8, 0.1)},
        {"positions": line},
        {"distances": abs(line[:, None] - line), "link_distance": 0.1},
        {"positions": mp.Landscape(np.c_[line, line], 1.0).select([3, 1, 2, 0, 7, 6, 5, 4]), "ids": range(8)},
    ):
        found = mp.synchrony(board(), **options)
        assert (found.verdict, found.neighbour_correlation) == ("alternate", pytest.approx(expected))


def test_verdicts():
    assert mp.synchrony(board(2)).verdict == "alternate"
    assert mp.synchrony(noise(1) + noise(2, sites=1)).verdict == "move together"
    assert mp.synchrony(noise(1), positions=np.arange(8), link_distance=0.5).verdict == "undetermined"
    assert mp.synchrony(np.outer([1, 5, 2], [1, 2]), min_overlap=3).verdict == "unrelated"


@pytest.mark.slow
@pytest.mark.parametrize("memory", [0.0, 0.7])
def test_independent_sites_are_seldom_called_related(memory):
    """At a rate of 7%, over 37 of 300 has probability 3e-4. Ignoring autocorrelation of 0.7 gives 25%."""
    verdicts = [
        mp.synchrony(noise(seed, memory=memory), neighbours="ring", workers=1).verdict for seed in range(300)
    ]
    assert 300 - verdicts.count("unrelated") <= 37


def test_differences_remove_a_shared_trend():
    values = np.column_stack([noise(5) + np.arange(40)[:, None], 0.1 * np.arange(40)])
    assert mp.synchrony(values).mean_correlation > 0.9
    found = mp.synchrony(values, transform="difference")
    expected = np.corrcoef(np.diff(values[:, :8], axis=0).T)
    np.testing.assert_allclose(found.correlations, expected, atol=1e-12)
    assert found.constant_sites.tolist() == [8]


def test_unusable_sites_are_named_and_left_out():
    values = noise(6, sites=6)
    values[:, 0], values[:, 2], values[2:, 3], values[:20, 4], values[20:, 5] = (
        0.1,
        np.nan,
        np.nan,
        np.nan,
        np.nan,
    )
    found = mp.synchrony(values, ids=list("uvwxyz"))
    left = (found.constant_sites, found.missing_sites, found.short_sites, found.ids)
    assert ["".join(part) for part in left] == ["u", "w", "x", "vyz"]
    assert found.undefined_pairs == 1
    assert not found.defined[1, 2]


def test_the_correlogram_averages_pairs_by_distance():
    values = board()
    found = mp.synchrony(values, positions=np.arange(8), bins=[0, 0.5, 1, 2, 3], rng=1)
    curve, matrix = found.correlogram, np.corrcoef(values.T)
    assert curve.pairs.tolist() == [7, 6, 5]
    np.testing.assert_allclose(curve.correlation, [np.diagonal(matrix, k).mean() for k in (1, 2, 3)])
    assert ((curve.low < curve.correlation) & (curve.correlation < curve.high)).all()
    assert found == mp.synchrony(
        values, positions=np.arange(8), bins=[0, 0.5, 1, 2, 3], rng=found.seed, workers=3
    )


@pytest.mark.slow
def test_the_band_covers_the_true_correlation():
    """At 95% coverage, under 0.89 of 200 has probability 2e-4."""
    xy = np.random.default_rng(0).random((30, 2)) * 10
    apart = np.linalg.norm(xy[:, None] - xy, axis=2)
    factor, hits = np.linalg.cholesky(np.exp(-apart / 3)), []
    for seed in range(200):
        curve = mp.synchrony(noise(seed, sites=30) @ factor.T, positions=xy, bins=5, rng=seed).correlogram
        truth = [
            np.exp(-apart[(apart > a) & (apart <= b)] / 3).mean() for a, b in np.c_[curve.start, curve.end]
        ]
        hits.append((curve.low < truth) & (truth < curve.high))
    assert np.mean(hits, axis=0).min() > 0.89


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.ones((9, 3)), {}, "3 are constant"),
        (np.empty((0, 3)), {}, "at least 2 sites"),
        (np.ones(9), {}, "2 dimension"),
        (noise(1), {"transform": "log"}, "at least 0"),
        (noise(1), {"link_distance": 1}, "needs distances"),
        (noise(1), {"positions": np.zeros((3, 2))}, r"shape \(8,\)"),
        (noise(1), {"neighbours": [(0, 9)]}, "not a site"),
        (noise(1), {"distances": np.tri(8)}, "symmetric"),
        (noise(1), {"ids": ["a"] * 8}, "distinct"),
    ],
)
def test_bad_input(values, options, message):
    with pytest.raises(ValueError, match=message):
        mp.synchrony(values, **options)


def test_budmoth(data):
    table = pd.read_csv(data / "budmoth/lbm.csv")
    found = mp.synchrony(mp.read_series(data / "budmoth/lbm.csv", length_unit="m"), rng=1)
    assert found.mean_correlation == pytest.approx(
        np.corrcoef(table.iloc[:, 2:])[np.triu_indices(135, 1)].mean()
    )
    assert found.verdict == "move together"
    assert found.correlogram.low[0] > found.correlogram.high[-1]


def test_mites(data):
    series = mp.read_series(
        data / "mites/prior_data.csv", columns={"id": "P", "value": "AvgFem", "group": "MP"}
    )
    with pytest.raises(ValueError, match="9 separate groups"):
        mp.synchrony(series)
    assert mp.synchrony(series.split()["Spa1"]).constant_sites.tolist() == ["A1", "A3", "C2"]
