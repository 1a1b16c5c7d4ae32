import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from reference import MAPS, D, logistic

import metapop as mp


def verdict(local, d):
    return mp.Metapopulation(local, d).coherence()


@given(st.floats(1.05, 2), st.floats(0, 1), st.integers(2, 30))
def test_the_tent_map_has_sharp_boundaries(slope, rate, n):
    product = slope * abs(1 - rate * n / (n - 1))  # both e^μ·|λ| and r·|λ|
    assume(abs(product - 1) > 1e-6)
    found = verdict(mp.Tent(slope), D.equal(n, rate))
    assert found.verdict == ("impossible" if product > 1 else "inevitable")
    assert (found.growth, found.bound) == pytest.approx((product, product), abs=1e-9)


def test_ranges_for_the_logistic_map_at_four():
    ranges = mp.Metapopulation(mp.Logistic(4), D.equal(2, 0.1)).coherence_ranges()
    assert ranges.verdicts == ("impossible", "possible", "inevitable", "possible", "impossible")
    np.testing.assert_allclose(ranges.high, [0.25, 0.375, 0.625, 0.75, 1], atol=1e-4)
    np.testing.assert_allclose(ranges["inevitable"], [(0.375, 0.625)], atol=1e-9)


def test_a_narrow_range_is_found_and_ricker_has_the_slope_exp_r():
    ranges = mp.Metapopulation(mp.Ricker(4.5), D.equal(7, 0.1)).coherence_ranges()
    np.testing.assert_allclose(
        ranges["inevitable"], [(1 + np.array([-1, 1]) * np.exp(-4.5)) * 6 / 7], atol=1e-8
    )


def test_a_zero_eigenvalue_does_not_prove_inevitability():
    d = D.from_densities(np.array([[3, 0, 3], [2, 2, 2], [1, 4, 1]]) / 6, rows="destination")
    local = mp.LocalMap.from_function(lambda x: 0.8 - 3 * abs(x - 0.4), max_slope=3)
    model = mp.Metapopulation(local, d)
    np.testing.assert_allclose(model.simulate(1, initial=[0.2, 0.4, 0.6]).states[1], [0.2, 0.4, 0.6])
    found = model.coherence(steps=100, burn_in=10)
    assert found.verdict == "possible" and found.paper_bound < 1e-6 and found.bound >= 1


def test_no_slope_bound_means_never_inevitable():
    model = mp.Metapopulation(mp.LocalMap.from_function(logistic, r=3.9), D.equal(2, 0.5))
    assert model.coherence(steps=100, burn_in=10).verdict == "possible"


def test_a_case_on_the_boundary_is_marginal():
    exponent = verdict(mp.Logistic(3.9), D.equal(2, 0.1)).local_exponent
    near, far = (
        verdict(mp.Logistic(3.9), D.equal(2, (1 - np.exp(-exponent)) / 2 + more)) for more in (1e-5, 0.01)
    )
    assert near.marginal and "within the exponent's error" in near.reason and not far.marginal


@pytest.mark.parametrize(
    ("local", "d", "words"),
    [
        (mp.Logistic(3), D.equal(1, 0), "One patch"),
        (mp.Logistic([3, 3.1]), D.equal(2, 0.1), "differ in r"),
        (mp.Logistic(3), D.chain(3, 0.2, edges="share"), "unequal sums"),
        (mp.NicholsonBailey(1.0001, 1, 0.1), D.equal(2, 0.1), "diverges"),
    ],
)
def test_not_applicable_says_why(local, d, words):
    found = verdict(local, d)
    assert found.verdict == "not applicable" and words in found.reason


def test_death_on_the_way_is_folded_into_the_map():
    lossy = verdict(mp.Logistic([3.5, 3.5]), D([[0.7, 0.1], [0.1, 0.7]]))
    assert lossy.local_exponent == pytest.approx(np.log(abs(2 - 0.8 * 3.5)))
    assert (lossy.subdominant, lossy.max_slope) == pytest.approx((0.75, 2.8))


def test_separate_groups_cannot_synchronise_chaos():
    found = verdict(mp.Logistic(3.9), D(np.kron(np.eye(2), np.full((2, 2), 0.5))))
    assert (found.verdict, found.subdominant) == ("impossible", pytest.approx(1))


def test_seasons_use_the_mean_exponent_and_slope():
    found = verdict(mp.LocalMap.cycle([mp.Tent(1.2), mp.Tent(1.9)]), D.equal(2, 0.1))
    assert (np.exp(found.local_exponent), found.max_slope) == pytest.approx([np.sqrt(1.2 * 1.9)] * 2)


def test_an_allee_map_is_judged_on_its_living_attractor():
    assert verdict(mp.AlleeRicker(3, 0.5), D.ring(5, 0.1)).local_exponent == pytest.approx(np.log(0.5))


def test_unequal_dispersal_can_destabilise_a_stable_equilibrium():
    jacobian = np.array([[1.3, -1.0], [0.8, -0.4]])
    local = mp.LocalMap.from_function(
        lambda x: 5 + (x - 5) @ jacobian.T, species=2, domain=(4.9, 5.1), max_slope=2
    )
    model = mp.Metapopulation(local, [D.equal(2, 0.01), D.equal(2, 0.5)])
    found = model.coherence(steps=200, burn_in=100)
    assert found.local_exponent < 0 and found.verdict == "impossible"
    assert found.growth == pytest.approx(
        abs(np.linalg.eigvals(np.diag([0.98, 0]) @ jacobian)).max(), rel=1e-6
    )
    assert model.replace(dispersal0__rate=0.49).coherence(steps=200, burn_in=100).verdict == "possible"
    assert model.replace(dispersal0__rate=0.5).coherence(steps=200, burn_in=100).verdict == "inevitable"


@pytest.mark.parametrize(
    ("modulus", "expected"), [(0.7, "impossible"), (-0.5, "possible"), (0.2j, "inevitable")]
)
def test_criteria_from_field_estimates(modulus, expected):
    found = mp.coherence_criteria(subdominant=modulus, local_exponent=0.5, max_slope=4)
    assert found.verdict == expected
    assert (found.possible_below, found.inevitable_below) == pytest.approx((np.exp(-0.5), 0.25))


def test_field_estimates_must_be_consistent():
    with pytest.raises(ValueError, match="cannot exceed the largest"):
        mp.coherence_criteria(subdominant=0.5, local_exponent=1, max_slope=2)


@pytest.mark.parametrize(
    ("d", "r", "expected"),
    [
        (D.equal(10, 0.2), 3.2, 0.462),
        (D.equal(10, 0.5), 3.9, 0.955),
        (D.ring(10, 0.5), 3.2, 0.667),
        (D.ring(10, 0.5), 3.7, 0.186),
    ],
)
def test_probability_matches_an_independent_computation(d, r, expected):
    found = mp.Metapopulation(mp.Logistic(r), d).coherence_probability(600_000, rng=1)
    assert found.value == pytest.approx(expected, abs=0.001 + 5 * found.stderr)


@pytest.mark.parametrize("noise", [[], [mp.Demographic(30), mp.Catastrophes(0.2)]])
@pytest.mark.parametrize("name", ["ricker", "stages"])
def test_probability_counts_the_runs_of_simulate(name, noise):
    model = mp.Metapopulation(MAPS[name], D.ring(3, 0.5).replace(sizes=[1, 1.1, 1]), noise)
    run = model.simulate(6, replicates=2000, rng=2)
    x = run.densities[:, -1].reshape(2000, 3, -1)
    spread = (np.ptp(x, axis=1) / (x.mean(axis=1) + 1e-300)).max(axis=1)
    tolerance = 1.0001 * np.median(spread)  # so that about half pass
    coherent = (np.ptp(x, axis=1) <= tolerance * x.mean(axis=1)).all(axis=1) & ~run.extinct
    found = model.coherence_probability(2000, steps=6, tolerance=tolerance, rng=2)
    assert (found.value, found.extinct) == (coherent.mean(), run.extinct.sum())
    assert found.interval[0] < found.value < found.interval[1]


def test_an_empty_system_is_extinct_not_coherent():
    found = mp.Metapopulation(mp.Logistic(0), D.ring(3, 0.1)).coherence_probability(100, rng=1)
    assert (found.value, found.extinct) == (0, 100)
