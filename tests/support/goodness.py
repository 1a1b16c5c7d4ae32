"""A chi-squared test of counts against an exact mass function."""

import numpy as np
from scipy import stats

#: Each call raises a false alarm with this probability; the suite makes about 200.
FALSE_ALARM = 1e-6


def assert_follows(draws, cdf, mean, sd):
    """Compare ``draws`` with the law whose distribution function is ``cdf``, in bins out to 4 sd."""
    edges = np.unique(np.floor(mean + sd * np.linspace(-4, 4, 161)))
    below = np.asarray(cdf(edges), dtype=float)
    keep = (below * len(draws) > 20) & ((1 - below) * len(draws) > 20)
    edges, below = edges[keep], below[keep]
    assert len(edges), "the law is too narrow to test"
    observed = np.bincount(np.searchsorted(edges, draws), minlength=len(edges) + 1)
    expected = np.diff(below, prepend=0, append=1) * len(draws)
    possible = expected > 0
    assert not observed[~possible].any()
    statistic = ((observed - expected)[possible] ** 2 / expected[possible]).sum()
    assert stats.chi2.sf(statistic, possible.sum() - 1) > FALSE_ALARM, (statistic, possible.sum())


def assert_law(draws, law):
    assert_follows(draws, law.cdf, law.mean(), law.std())
