"""The samplers against exact mass functions. See `goodness` for the false-alarm rate."""

import numpy as np
import pytest
from goodness import assert_follows, assert_law
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from metapop._core import exact, seeds
from metapop._kernels import binomial, tables

DRAWS = 400_000  # enough to see a mean that is off by 0.01 sd


def sample(n, p, count=DRAWS, seed=1):
    out = np.empty(count)
    binomial.sample(
        np.full(count, float(n)), np.full(count, float(p)), seeds.keys(seed, np.arange(count)), out
    )
    return out


REGIMES = [
    (1, 0.3), (2, 0.5), (10, 0.001), (17, 0.93), (59, 0.5), (60, 0.5), (61, 0.49), (100, 0.299), (100, 0.301),
    (100, 0.7), (1000, 0.031), (1000, 0.969), (10**4, 0.25), (10**6, 0.5), (10**6, 2.9e-5), (10**6, 3.1e-5),
    (10**9, 0.999), (10**12, 1e-11), (10**12, 1e-9),
]  # fmt: skip


@pytest.mark.parametrize(("n", "p"), REGIMES)
def test_binomial_follows_its_mass_function(n, p):
    assert_law(sample(n, p), stats.binom(n, p))


@pytest.mark.slow
@pytest.mark.parametrize(("n", "p"), [(60, 0.5), (100, 0.29), (300, 0.11), (10**5, 0.4), (10**7, 3.1e-6)])
def test_binomial_with_twenty_million_draws(n, p):
    assert_law(sample(n, p, 20_000_000), stats.binom(n, p))


@pytest.mark.parametrize(("n", "p"), [(2**53, 0.5), (2**53 - 1, 0.3), (10**15, 0.9)])
def test_binomial_at_the_largest_counts(n, p):
    # The normal law is within 1e-7 of the binomial here (Berry–Esseen).
    draws, sd = sample(n, p), np.sqrt(n * p * (1 - p))
    assert_law(draws, stats.norm(n * p, sd))
    assert_law(draws % 16, stats.randint(0, 16))


@pytest.mark.parametrize("mean", [0.01, 3.0, 29.9, 30.1, 400.0, 1e7])
@pytest.mark.parametrize("n", [2.0**53, 2.0**120])
def test_a_tiny_chance_gives_the_poisson_law(mean, n):
    assert_law(sample(n, mean / n, 200_000), stats.poisson(mean))


@given(st.integers(0, 2**53), st.floats(0, 1))
def test_a_draw_is_a_whole_number_in_range(n, p):
    draws = sample(n, p, 64)
    assert ((draws >= 0) & (draws <= n) & (draws == np.floor(draws))).all()
    assert p not in (0, 1) or (draws == n * p).all()


def test_a_draw_does_not_depend_on_its_neighbours():
    rng = np.random.default_rng(0)
    n, p = np.floor(10 ** rng.uniform(0, 6, 1000)), rng.random(1000)
    keys, order, together, shuffled = (
        seeds.keys(3, np.arange(1000)),
        rng.permutation(1000),
        *np.empty((2, 1000)),
    )
    binomial.sample(n, p, keys, together)
    binomial.sample(n[order], p[order], keys[order], shuffled)
    assert (together[order] == shuffled).all()


@given(st.floats(0, 900), st.floats(0, 1), st.sampled_from([100, 1023]))
def test_an_alias_table_holds_the_mass_function(trials, chance, last):
    chance = round(chance, 12)
    table = np.empty((1, 1024))
    tables.alias(np.array([trials]), np.array([chance]), last, table)
    words = table.view(np.uint64)[0]
    own = ((words >> np.uint64(12)) & np.uint64(2**49 - 1)) / 2.0**49
    held = (own + np.bincount((words & np.uint64(4095)).astype(int), 1 - own, 1024)) / 1024
    k, part = np.arange(1024), trials % 1
    mass = (1 - part) * stats.binom.pmf(k, trials // 1, chance) + part * stats.binom.pmf(
        k, trials // 1 + 1, chance
    )
    expected = np.bincount(np.minimum(k, last), mass, 1024)
    np.testing.assert_allclose(held, expected, rtol=1e-9, atol=1e-13)
    assert not held[(k > np.ceil(trials)) | (k > last)].any()


def test_normal_variates_in_the_body_and_the_tail():
    z = exact.normal(seeds.keys(5, np.arange(4_000_000)))
    assert_follows(np.floor(z * 1000), lambda k: stats.norm.cdf((k + 1) / 1000), 0, 1000)
    beyond = (abs(z) > 4.04).sum()  # past the ziggurat's last layer
    assert stats.binomtest(beyond, len(z), 2 * stats.norm.sf(4.04)).pvalue > 1e-6


def test_streams_of_nearby_seeds_replicates_and_purposes_are_independent():
    count = 500_000
    keys = seeds.keys(0, np.arange(count + 1))
    u = exact.uniform(keys[:-1])
    for other in (
        exact.uniform(keys[1:]),
        exact.uniform(keys[:-1], 1),
        exact.uniform(seeds.keys(1, np.arange(count))),
    ):
        assert_law(np.floor(u * 12) * 12 + np.floor(other * 12), stats.randint(0, 144))


@pytest.mark.parametrize(
    ("ours", "theirs", "x"),
    [
        (exact.exp, np.exp, np.linspace(-708, 709.7, 100_001)),
        (exact.expm1, np.expm1, np.outer([-1, 1], np.geomspace(1e-300, 600, 50_000))),
        (
            exact.log,
            np.log,
            np.concatenate([np.geomspace(5e-324, 1e308, 50_000), np.linspace(0.5, 2, 50_000)]),
        ),
        (exact.log1p, np.log1p, np.outer([-1, 50], np.geomspace(1e-300, 0.999, 50_000))),
    ],
)
def test_elementary_functions_match_numpy(ours, theirs, x):
    np.testing.assert_array_max_ulp(ours(x), theirs(x), 4)


def test_elementary_functions_at_the_ends():
    np.testing.assert_equal(exact.exp([-np.inf, -800, 0, 800, np.nan]), [0, 0, 1, np.inf, np.nan])
    np.testing.assert_equal(exact.log([0, 1, np.inf, np.nan]), [-np.inf, 0, np.inf, np.nan])
    np.testing.assert_allclose(exact.power([0, 1, 9], 1.5), [0, 1, 27], rtol=1e-15)
