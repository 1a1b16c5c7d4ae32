import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from metapop._core import correlation
from metapop._core.correlation import correlation_matrix, pair_correlations, varying


def reference(values, least=3):
    sites = values.shape[1]
    found = np.full((sites, sites), np.nan)
    for a, b in np.ndindex(sites, sites):
        both = values[:, [a, b]][~np.isnan(values[:, [a, b]]).any(axis=1)]
        if len(both) >= least and np.ptp(both, axis=0).all():
            found[a, b] = np.corrcoef(both.T)[0, 1]
    return found


@given(st.integers(0, 10**6), st.integers(0, 12), st.integers(1, 7), st.floats(0, 0.6))
def test_both_routes_match_numpy_on_sparse_counts_with_gaps(seed, times, sites, missing):
    rng = np.random.default_rng(seed)
    values = rng.poisson(0.6, (times, sites)) * 0.1
    values[rng.random(values.shape) < missing] = np.nan
    expected = reference(values)
    np.testing.assert_allclose(correlation_matrix(values), expected, atol=1e-12)
    first, second = np.indices((sites, sites)).reshape(2, -1)
    np.testing.assert_allclose(pair_correlations(values, first, second), expected.ravel(), atol=1e-12)


def test_blocks_join_into_a_symmetric_matrix(monkeypatch):
    monkeypatch.setattr(correlation, "_BLOCK", 40)
    values = np.random.default_rng(1).normal(size=(9, 13))
    found = correlation_matrix(values)
    np.testing.assert_allclose(found, np.corrcoef(values.T), atol=1e-13)
    assert (found == found.T).all()


@pytest.mark.parametrize("factor", [1e-300, 1e300])
def test_extreme_magnitudes(factor):
    values = np.random.default_rng(2).normal(size=(20, 3))
    np.testing.assert_allclose(correlation_matrix(values * factor), np.corrcoef(values.T), atol=1e-13)


def test_an_outlier_outside_the_overlap_costs_no_digits():
    values = np.random.default_rng(3).normal(size=(20, 2))
    values[0] = 1e12, np.nan
    assert correlation_matrix(values)[0, 1] == pytest.approx(np.corrcoef(values[1:].T)[0, 1], abs=1e-13)


def test_constant_and_unseen_columns():
    values = np.array([[0.1, np.nan, 1], [0.1, np.nan, 2], [0.1, np.nan, 4]])
    assert varying(values).tolist() == [False, False, True]
    assert np.isnan(correlation_matrix(values)[0]).all()
