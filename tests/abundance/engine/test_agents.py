"""Individuals against exact laws. See `goodness` for the false-alarm rate."""

import numpy as np
import pytest
from goodness import assert_follows, assert_law
from hypothesis import given
from hypothesis import strategies as st
from reference import MAPS, D, couplings, generation, random_shares
from scipy import stats

import metapop as mp


def hub(n):
    """The last patch has far more links than the mean, so most share one column of its table."""
    links = np.zeros((n, n))
    links[-1, :-1] = links[:-1, -1] = np.linspace(1, 3, n - 1)
    return links


COUPLINGS = couplings() | {
    "wide": D(random_shares(45, 0.95, 3, loss=0.1), rows="destination"),
    "all to all": D.equal(40, 0.9),
    "one hub": D.from_graph(hub(60), 0.8, edges="share"),
}
#: With no parasitoids and c = 1 hosts neither breed nor die, so one step is dispersal alone.
STILL = mp.NicholsonBailey(1, 1, 1)


def step(local, d, noise, initial, replicates=60_000):
    model = mp.Metapopulation(local, d, noise)
    return model.simulate(0, burn_in=1, initial=initial, replicates=replicates, rng=7).states[:, 0]


def assert_binomial(draws, trials, chance, cap=np.inf):
    low, high = (stats.binom(np.floor(trials) + extra, chance) for extra in (0, 1))
    part = trials % 1
    assert_follows(
        draws,
        lambda k: np.where(k >= cap, 1, (1 - part) * low.cdf(k) + part * high.cdf(k)),
        low.mean(),
        high.std(),
    )
    assert draws.max() <= cap


@pytest.mark.parametrize(
    ("r", "n0", "n"),
    [(4, 20, 10), (4, 100, 3), (3.7, 100, 41), (3.33, 7.5, 4), (4, 10**4, 5000), (3.5, 1e9, 10**8 + 1)],
)
def test_logistic_offspring(r, n0, n):
    draws = step(mp.Logistic(r), D.equal(1, 0), [mp.Demographic(n0)], [n])[:, 0]
    assert_binomial(draws, r * n, 1 - n / n0, np.ceil(n0))


def test_a_crowded_logistic_patch_leaves_none():
    assert not step(mp.Logistic(4), D.equal(3, 0), [mp.Demographic(20)], [20, 21, 10**6], 50).any()


@pytest.mark.parametrize(("n0", "n"), [(20, 1), (20, 60), (20, 130), (50, 400), (10**5, 10**5)])
def test_ricker_offspring(n0, n):
    draws = step(mp.Ricker(2.833), D.equal(1, 0), [mp.Demographic(n0)], [n])[:, 0]
    assert_binomial(draws, np.exp(2.833) * n, np.exp(-n / n0))


def test_unequal_ricker_patches_of_unequal_size():
    r, sizes, n = np.array([1.0, 3.0]), np.array([1.0, 3.0]), np.array([12, 40])
    draws = step(mp.Ricker(r), D(np.eye(2), sizes=sizes), [mp.Demographic(20)], n)
    for i in range(2):
        assert_binomial(draws[:, i], np.exp(r[i]) * n[i], np.exp(-r[i] * n[i] / (2 * 20 * sizes[i] / 2)))


@pytest.mark.parametrize("n", [7, 5000])  # inside the table, and past it
@pytest.mark.parametrize("name", ["beverton-holt", "sigmoidal", "own"])
def test_other_maps_are_poisson(name, n):
    local = mp.Sigmoidal(3, 1.5) if name == "sigmoidal" else MAPS[name]
    n0 = 10**4 if name == "own" else 30
    draws = step(local, D.equal(1, 0), [mp.Demographic(n0)], [n])[:, 0]
    assert_law(draws, stats.poisson(n0 * local(n / n0)))


def test_hosts_escape_or_become_parasitoids():
    draws = step(mp.NicholsonBailey(4, 1, 0.1), D.equal(1, 0), [mp.Demographic(2)], [50, 14])[:, 0]
    assert_law(draws[:, 0] / 4, stats.binom(50, np.exp(-0.7)))
    assert (draws[:, 0] / 4 + draws[:, 1] == 50).all()


@pytest.mark.parametrize("count", [9, 150, 10**6])
@pytest.mark.parametrize("coupling", [name for name in COUPLINGS if name != "one"])
def test_individuals_move_by_their_column(coupling, count):
    d = COUPLINGS[coupling]
    source, initial = len(d) - 1, np.zeros((len(d), 2))
    initial[source, 0] = count
    draws = step(STILL, d, [mp.Demographic(1)], initial, 6000)[..., 0]
    shares = d.toarray()[:, source]
    assert not draws[:, shares == 0].any()
    order = np.argsort(shares[:-1])
    for group in (order[-1:], order[-2:], order[::-2]):  # any set of targets is binomial
        assert_law(draws[:, group].sum(axis=1), stats.binom(count, shares[group].sum()))
    if shares.sum() < 1 - 1e-9:
        assert_law(draws.sum(axis=1), stats.binom(count, shares.sum()))


@given(st.sampled_from([name for name in COUPLINGS if name not in ("sparse", "wide")]), st.integers(0, 14))
def test_individuals_are_conserved(coupling, digits):
    d = COUPLINGS[coupling]
    initial = np.zeros((len(d), 2))
    initial[:, 0] = np.random.default_rng(digits).integers(0, 10**digits + 1, len(d))
    assert (step(STILL, d, [mp.Demographic(10**digits)], initial, 9).sum(axis=1) == initial.sum(axis=0)).all()


@pytest.mark.parametrize("coupling", ["ring", "sparse"])
@pytest.mark.parametrize("name", MAPS)
def test_a_step_of_many_individuals_is_the_deterministic_step(name, coupling):
    model = mp.Metapopulation(MAPS[name], COUPLINGS[coupling], [mp.Demographic(1e12)])
    run = model.simulate(3, rng=1)
    assert run.states.dtype == np.int64
    for t in range(3):
        expected = generation(model, run.densities[t], t)
        np.testing.assert_allclose(run.densities[t + 1], expected, rtol=2e-6, atol=5e-5)


def test_a_run_stops_when_either_species_is_gone():
    run = mp.Metapopulation(mp.NicholsonBailey(4, 1, 0.1), D.equal(2, 0.02), [mp.Demographic(1)]).simulate(
        500, replicates=50, rng=1
    )
    assert run.extinct.all() and not run.diverged.any()
    for states, ended in zip(run.states, run.ended, strict=True):
        assert states[1:ended].sum(axis=1).all() and not states[ended].sum(axis=0).all()
        assert (states[ended:] == states[ended]).all()


@pytest.mark.parametrize("d", [D.ring(3, 0.1), D.equal(40, 0.5)])
def test_counts_stop_before_they_overflow(d):
    local = mp.LocalMap.from_function(lambda x: 1e3 * x)
    run = mp.Metapopulation(local, d, [mp.Demographic(1)]).simulate(200, initial=1000, rng=1)
    assert run.diverged and run.ended == (5 if len(d) == 3 else 4)
    assert run.states.min() > 0 and run.states.max() <= 2**53


def test_a_map_with_immigrants_refills_an_empty_system():
    local = mp.LocalMap.from_function(lambda x: 0.5 + 0 * x)
    states = mp.Metapopulation(local, D.equal(1, 0), [mp.Demographic(1)]).simulate(3000, rng=1).states
    assert_law(states[1:, 0], stats.poisson(0.5))


def test_densities_are_not_taken_for_counts():
    with pytest.raises(ValueError, match="whole numbers of individuals"):
        step(mp.Logistic(4), D.equal(2, 0.1), [mp.Demographic(20)], [0.3, 0.4])
