import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import metapop as mp
from metapop._core.value import evolve
from metapop.habitat.patches import with_invented_ids
from metapop.observed.uncertainty import chance_variance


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
    assert mp.synchrony(np.outer(noise(1)[:, 0], [1, -1]) + noise(2, sites=2) / 2).verdict == "alternate"
    # Two unrelated sites with strict two-year cycles alternate half of the time.
    assert mp.synchrony(board(2)).verdict == "unrelated"
    assert mp.synchrony(noise(1) + noise(2, sites=1)).verdict == "move together"
    assert mp.synchrony(noise(1), positions=np.arange(8), link_distance=0.5).verdict == "undetermined"
    assert mp.synchrony(np.outer([1, 5, 2], [1, 2]), min_overlap=3).verdict == "unrelated"


def ricker(seed, times, r):
    x = np.ones((100 + times, 8))
    for t, shock in enumerate(np.random.default_rng(seed).normal(0, 0.2, x[1:].shape)):
        x[t + 1] = x[t] * np.exp(r * (1 - x[t]) + shock)
    return x[100:]


def long_cycle(seed, times):
    return lfilter([1], [1, -1.54, 0.9], noise(seed, times + 100), axis=0)[100:]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("series", "neighbours"),
    [
        (lambda seed: noise(seed, 12, memory=-0.9), "ring"),
        (lambda seed: noise(seed, 12, memory=0.9), "ring"),
        (lambda seed: noise(seed, 30), "ring"),
        (lambda seed: ricker(seed, 30, 2.2), "ring"),
        (lambda seed: ricker(seed, 15, 1.9), None),
        (lambda seed: np.where(noise(seed + 999, 30) > 0.8, np.nan, long_cycle(seed, 30)), "ring"),
    ],
)
def test_independent_sites_are_called_related_one_time_in_twenty(series, neighbours):
    """At 5%, a count outside 6 to 37 of 400 has probability 2e-4. A jackknife alone gives up to 28%."""
    verdicts = [mp.synchrony(series(seed), neighbours=neighbours, workers=1).verdict for seed in range(400)]
    assert 6 <= 400 - verdicts.count("unrelated") <= 37


@pytest.mark.slow
@pytest.mark.parametrize("memory", [-0.7, 0.0, 0.7])
def test_shared_noise_is_found_and_its_correlation_covered(memory):
    """At 95% coverage, under 0.89 of 200 has probability 2e-4."""
    series = (noise(seed, memory=memory) + noise(seed + 999, sites=1, memory=memory) for seed in range(200))
    found = [mp.synchrony(values, neighbours="ring", workers=1) for values in series]
    low, high = np.transpose([[each.interval, each.neighbour_interval] for each in found])
    assert ((low < 0.5) & (high > 0.5)).mean(axis=1).min() > 0.89 and (low > 0).mean() > 0.95


def test_the_variance_by_chance_is_that_of_dense_matrices():
    values = np.where(noise(2, sites=2) > 1, np.nan, noise(1, sites=2, memory=-0.9))
    shared = np.flatnonzero(~np.isnan(values).any(axis=1))
    centring, covariances = np.eye(len(shared)) - 1 / len(shared), []
    for x in values.T:
        variogram = np.array(
            [np.nanmean((x[lag:] - x[: 40 - lag]) ** 2) for lag in range(np.ptp(shared) + 1)]
        )
        covariances.append(centring @ variogram[abs(shared[:, None] - shared)] @ centring)
    a, b = covariances
    found = chance_variance(values, np.array([0]), np.array([1]))
    assert found == pytest.approx(np.trace(a @ b) / np.trace(a) / np.trace(b))


def table(values, ids, **fields):
    rows = {"year": np.repeat(np.arange(40), len(ids)), "site": np.tile(ids, 40), "count": 9 + values.ravel()}
    return evolve(mp.read_series(pd.DataFrame(rows)), **fields)


@pytest.mark.parametrize("geographic", [False, True])
def test_a_site_with_no_position_counts_among_all_pairs_only(geographic):
    values, xy = noise(1, sites=5), np.array([[0, 0], [np.nan, np.nan], [1, 0], [5, 0], [6, 0]])
    matrix = np.corrcoef(values.T)
    for found in (
        mp.synchrony(table(values, list("abcde"), xy=xy, geographic=geographic)),
        mp.synchrony(values, ids=list("abcde"), positions=xy, link_distance=1),
        mp.synchrony(
            values, ids=list("abcde"), positions=mp.Landscape(xy[[4, 0, 2, 3]], 1.0, ids=list("eacd"))
        ),
    ):
        assert found.neighbour_correlation == pytest.approx((matrix[0, 2] + matrix[3, 4]) / 2)
        assert found.mean_correlation == pytest.approx(matrix[np.triu_indices(5, 1)].mean())
        assert found.correlogram.pairs.sum() == 6 and found.reason.endswith("no position: 'b'")


def test_invented_ids_are_never_joined_to_real_ones():
    values, xy = noise(1, sites=4), [[0, 0], [1, 0], [5, 0], [6, 0]]
    real, invented = table(values, list("1234")), table(values, list("1234"), invented_ids=True)
    land = mp.Landscape(xy, 1.0, ids=[1, 3, 2, 4])
    for series, positions in ((invented, land), (real, with_invented_ids(land))):
        with pytest.raises(ValueError, match="cannot be matched"):
            mp.synchrony(series, positions=positions)
    assert mp.synchrony(real, positions=land).neighbours.tolist() == [[0, 2], [1, 3]]
    for positions in (with_invented_ids(land), mp.Landscape(xy, 1.0)):
        assert mp.synchrony(invented, positions=positions).neighbours.tolist() == [[0, 1], [2, 3]]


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
