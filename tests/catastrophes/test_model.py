import pickle
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import metapop as mp

D = mp.DispersalMatrix
LAND = mp.Landscape.random(50, size=20, torus=True, rng=1)
PAPER = mp.CatastropheModel(mp.BevertonHolt(R=1.5, K=200), D.from_search(LAND, 0.25), probability=0.05)
TRANSFER = PAPER.dispersal.replace(rate=1).toarray()
METHODS = ["full", "averaged", "homogeneous"]


def holt(n, R=1.5, K=200.0):
    return R * n / (1 + (R - 1) * n / K)


def plain_mean_size(q, staying=0.75, x=0.05, grow=holt):
    founded = -np.expm1(-q)
    size, total = q / founded, 0.0
    for age in range(650):
        total, size = total + (1 - x) ** age * size, grow(staying * size + q)
    return total * x * founded / (x + founded)


def test_mean_size_matches_reference_values():
    assert PAPER.mean_size_slope() == pytest.approx(278.7503, abs=5e-5)
    assert_allclose(PAPER.mean_size([0, 1, 10]), [0, 35.9379, 91.4799], atol=5e-5)
    assert isinstance(PAPER.mean_size(1), float)
    assert PAPER.mean_size(1e-12) / 1e-12 == pytest.approx(PAPER.mean_size_slope())


@pytest.mark.parametrize("r", [0.8, 2.5])
def test_a_map_in_densities_is_scaled_by_n0(r):
    model, q = PAPER.replace(local=mp.Ricker(r), n0=80), np.array([0.1, 3.0])
    assert_allclose(model.mean_size(q), plain_mean_size(q, grow=lambda n: n * np.exp(r * (1 - n / 80))))


def test_users_maps_and_cycles():
    own = mp.LocalMap.from_function(holt, domain=(0, 400))
    assert PAPER.replace(local=own).mean_size(1) == pytest.approx(35.9379, abs=5e-5)
    # With no density dependence, a founder's line is a geometric series over pairs of seasons.
    seasons = mp.LocalMap.cycle([mp.BevertonHolt(R, K=1e30) for R in (1.0, 1.6)])
    a, b = 0.95 * 0.75 * 1.0, 0.95 * 0.75 * 1.6
    assert PAPER.replace(local=seasons).mean_size_slope() == pytest.approx((1 + (a + b) / 2) / (1 - a * b))


def test_the_survival_coefficient_is_the_papers_product():
    potentials = TRANSFER.sum(axis=1)
    mu, estimate = abs(np.linalg.eigvals(TRANSFER)).max(), potentials @ potentials / potentials.sum()
    assert PAPER.survival_coefficient() == pytest.approx(0.25 * 278.7503 * mu)
    assert PAPER.survival_coefficient(method="averaged") == pytest.approx(0.25 * 278.7503 * estimate)


def test_the_three_approximations_solve_their_equations():
    full, averaged, homogeneous = (PAPER.approximate(method=method) for method in METHODS)
    assert_allclose(full.immigration, 0.25 * TRANSFER @ full.sizes, rtol=1e-9)
    assert_allclose(full.sizes, plain_mean_size(full.immigration), rtol=1e-9)
    potentials = TRANSFER.sum(axis=1)
    estimate = potentials.mean() + potentials.var() / potentials.mean()
    size = plain_mean_size(optimize.brentq(lambda q: 0.25 * estimate * plain_mean_size(q) - q, 1, 100))
    assert_allclose(homogeneous.sizes, np.full(50, size), rtol=1e-9)
    assert_allclose(averaged.sizes, plain_mean_size(0.25 * size * potentials), rtol=1e-9)
    assert averaged.success == pytest.approx(potentials.mean() * size / averaged.value)
    assert potentials.mean() < averaged.success and averaged.value < homogeneous.value
    assert all(found.persists and found.converged for found in (full, averaged, homogeneous))


@pytest.mark.parametrize("coupling", ["landscape", "equal"])
def test_unequal_patches_each_have_their_own_mean_size(coupling):
    land, R, x = LAND.select(range(8)), np.linspace(1.4, 1.9, 8), np.linspace(0.05, 0.2, 8)
    d = D.from_landscape(land, mp.Exponential(scale=3.0), 0.2)
    d = d if coupling == "landscape" else D.equal(8, 0.2).replace(sizes=land.areas)
    model = mp.CatastropheModel(mp.BevertonHolt(R, K=200), d, probability=x)
    staying, capacity = d.toarray().diagonal(), 200 * land.areas / land.areas.mean()
    moving = d.toarray() - np.diag(staying)

    def v(q):
        return plain_mean_size(q, staying, x, lambda n: holt(n, R, capacity))

    slopes = v(np.full(8, 1e-13)) / 1e-13
    assert model.survival_coefficient() == pytest.approx(abs(np.linalg.eigvals(moving * slopes)).max())
    found = model.approximate()
    assert_allclose(found.sizes, v(moving @ found.sizes), rtol=1e-9)
    assert found.success == pytest.approx(1)
    if coupling == "landscape":  # immigration is then about in proportion to size, as this method takes it
        assert model.approximate(method="averaged").value == pytest.approx(found.value, rel=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_sizes_rise_from_zero_at_the_threshold(method):
    def pair(coefficient):
        arriving = coefficient / 278.7503200790613
        return PAPER.replace(dispersal=D([[0.75, arriving], [arriving, 0.75]])).approximate(method=method)

    below, above = pair(0.999), pair(1.001)
    assert not below.persists and not below.sizes.any() and below.success is None
    assert "below the threshold" in below.reason
    arriving = 1.001 / 278.7503200790613
    q = optimize.brentq(lambda q: arriving * plain_mean_size(q) / q - 1, 1e-9, 1, xtol=1e-18)
    assert_allclose(above.immigration, q, rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_an_established_population_can_last_below_the_threshold(method):
    model = PAPER.replace(dispersal=D([[0.5, 0.26], [0.26, 0.5]]))
    rare, established = (model.approximate(method=method, established=flag) for flag in (False, True))
    assert rare.survival_coefficient < 1 and rare.bistable and rare.value == 0
    q = optimize.brentq(lambda q: 0.26 * plain_mean_size(q, 0.5) - q, 1, 100)
    assert_allclose(established.immigration, q)


@pytest.mark.parametrize("method", METHODS)
def test_extreme_parameters_are_answers(method):
    for changes in ({"rate": 0}, {"rate": 1}, {"probability": 1}, {"dispersal": D.equal(1, 0.25)}):
        found = PAPER.replace(**changes).approximate(method=method)
        assert found.survival_coefficient < 1 and found.value == 0
    safe = PAPER.replace(probability=0, rate=0).approximate(method=method)
    assert safe.survival_coefficient == np.inf
    assert_allclose(safe.sizes, 200)
    # If everyone leaves and K individuals arrive, the patch holds g(K) = K.
    assert_allclose(PAPER.replace(probability=0, dispersal=D.ring(5, 1.0)).mean_size(200), 200)


def test_chaotic_growth_says_how_well_the_equations_hold():
    model = PAPER.replace(local=mp.Ricker(3.3), n0=100, dispersal=D.chain(5, 0.05), probability=0.25)
    found = model.approximate()
    sent = (model.dispersal.toarray() * (1 - np.eye(5))) @ found.sizes
    assert found.residual == pytest.approx(
        abs(sent - found.immigration).max() / found.immigration.max(), abs=1e-9
    )
    assert found.residual < 0.05 and found.converged == ("chaotic" not in found.reason)


def test_a_generation_rounds_as_the_paper_does():
    shares = np.array([[12, 3, 0], [2, 12, 1], [1, 0, 8]])
    model = mp.CatastropheModel(mp.BevertonHolt(1.5, 200), D(shares / 16, rows="destination"), probability=0)
    state, expected = [8, 0, 1], [[8, 0, 1]]
    for _ in range(40):
        moved = [(int(total) + 8) // 16 for total in shares @ state]
        state = [int(holt(Fraction(n), Fraction(3, 2), 200) + Fraction(1, 2)) for n in moved]
        expected.append(state)
    assert_array_equal(model.simulate(40, initial=[8, 0, 1], rng=1).states, expected)


@pytest.mark.parametrize(("R", "last"), [(1.5, 1), (1.8, 199)])
def test_one_founder_grows_only_at_the_higher_rate(R, last):
    model = PAPER.replace(R=R, probability=0, dispersal=D.equal(1, 0))
    assert model.simulate(60, initial=1, rng=1).states[-1, 0] == pytest.approx(last, abs=1 if R > 1.5 else 0)


def test_isolated_patches_are_lost_at_the_stated_rate():
    run = PAPER.replace(dispersal=D.equal(3, 0), probability=0.2).simulate(12, replicates=20_000, rng=1)
    assert_array_equal(run.states[:, 0], 200)
    gone = np.diff((1 - 0.8 ** np.arange(13)) ** 3, append=1)
    counts = np.bincount(np.minimum(run.extinction_times, 13).astype(int))[1:]
    assert stats.chisquare(counts, 20_000 * gone).pvalue > 1e-4  # a false alarm for one seed in 10,000
    assert run.censored == counts[-1]
    assert_allclose(run.occupancy, (0.8 ** np.arange(13)).mean(), atol=5 * 0.5 / np.sqrt(20_000))
    assert_allclose(run.mean_sizes, 200 * run.occupancy)


def test_the_full_approximation_is_near_the_simulation():
    run, found = PAPER.simulate(500, burn_in=300, replicates=40, rng=1), PAPER.approximate()
    assert run.value == pytest.approx(found.value, rel=0.02)
    assert_allclose(run.immigration, found.immigration, rtol=0.06)
    assert run.interval[0] < run.value < run.interval[1] and run.censored == 40


def test_a_replicate_reruns_alone():
    together = PAPER.simulate(50, replicates=20, rng=7, workers=2)
    assert_array_equal(PAPER.simulate(50, replicates=[13], rng=7).states[0], together.states[13])
    alone = PAPER.simulate(50, rng=7)
    assert_array_equal(alone.states, together.states[0])
    assert alone.extinction_times == np.inf and pickle.loads(pickle.dumps(alone)) == alone


def test_replace_takes_any_parameter():
    changed = PAPER.replace(R=1.8, rate=0.5, probability=0.1, n0=2)
    d = PAPER.dispersal.replace(rate=0.5)
    assert changed == mp.CatastropheModel(mp.BevertonHolt(1.8, 200), d, probability=0.1, n0=2)
    assert PAPER.replace(**changed.parameters) == changed


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PAPER.replace(local=mp.Ricker(2.0)), "needs n0="),
        (lambda: PAPER.replace(local=mp.BevertonHolt(2.0)), "needs n0="),
        (lambda: PAPER.replace(local=mp.NicholsonBailey(2, 1, 0.1), n0=9), "one species"),
        (lambda: PAPER.replace(dispersal=D.from_densities([[1]])), "from_densities"),
        (lambda: PAPER.replace(probability=1.5), "probability must be between 0 and 1"),
        (lambda: PAPER.replace(probability=[0.1, 0.2]), "2 patches"),
        (lambda: PAPER.replace(rat=0.1), "Did you mean 'rate'"),
        (lambda: PAPER.mean_size(-1), "q must be"),
        (lambda: PAPER.replace(R=np.linspace(1.5, 2, 50)).mean_size([1, 2]), "last axis"),
        (lambda: PAPER.approximate(method="exact"), "method must be one of"),
        (lambda: PAPER.simulate(5, initial=0.5), "whole numbers"),
        (lambda: PAPER.replace(local=mp.LocalMap.from_function(lambda x: 2 * x), n0=9).mean_size(1), "bound"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize("method", ["full", "averaged", "homogeneous"])
@pytest.mark.parametrize(
    ("dispersal", "probability", "words"),
    [
        (mp.DispersalMatrix.ring(50, 0.1), 0.27, "Near the threshold"),
        (mp.DispersalMatrix.ring(50, 0.002), 0.01, "under one immigrant"),
        (mp.DispersalMatrix.ring(2, 0.25), 0.07, "every 204 generations"),
        (mp.DispersalMatrix.ring(50, 0.25), 0.05, ""),
    ],
)
def test_an_approximation_far_above_the_simulation_says_so(dispersal, probability, words, method):
    model = mp.CatastropheModel(mp.BevertonHolt(1.8, K=200), dispersal, probability=probability)
    found = model.approximate(method=method)
    simulated = model.simulate(200, burn_in=300, replicates=40, rng=1).value
    if words:
        assert found.value > 2 * simulated and words in found.caveat and found.caveat in found.reason
    else:
        assert found.value == pytest.approx(simulated, rel=0.1) and not found.caveat
