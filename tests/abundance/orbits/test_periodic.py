import copy
import pickle

import numpy as np
import pytest
import two_patches as paper
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from two_patches import model

import metapop as mp

rates, shares = st.floats(0.005, 0.19), st.floats(0.02, 1)


def between(low, share):
    return low + (4 - low) * share


@given(st.floats(3.01, 4), rates)
def test_fixed_points_and_the_in_phase_cycle(r, rate):
    both, pair = np.array([1, 1 - 2 * rate]), model(r, rate)
    empty, full = pair.periodic_orbit(1, [0.01, 0.02]), pair.periodic_orbit(1, [0.7, 0.7])
    assert_allclose(empty.points, [[0, 0]], atol=1e-14)
    assert_allclose(empty.multipliers, r * both)
    assert_allclose(full.points, [[1 - 1 / r] * 2])
    assert_allclose(full.multipliers, (2 - r) * both)
    cycle = pair.periodic_orbit(2, paper.in_phase(r) + 1e-3)
    assert_allclose(cycle.points, paper.in_phase(r), atol=1e-12)
    assert_allclose(cycle.multipliers, (4 + 2 * r - r * r) * both**2, atol=1e-10)
    assert (full.phase, cycle.phase) == (None, "strictly in-phase")


@given(rates, shares)
def test_the_out_of_phase_cycle_and_its_multipliers(rate, share):
    r = between(paper.spatial_doubling(rate), share)
    found = model(r, rate).periodic_orbit(2, paper.out_of_phase(r, rate)[0] + 1e-5)
    assert_allclose(found.points, paper.out_of_phase(r, rate), atol=1e-11)
    assert_allclose(np.poly(found.multipliers), np.poly(paper.multipliers(r, rate)), atol=1e-9)
    assert found.phase == "strictly out-of-phase"
    assert found.stable == (paper.pitchfork(rate) < r < paper.neimark_sacker(rate))
    assert (found.multipliers[0].imag != 0) == (r > paper.focus(rate))


@settings(max_examples=10)
@given(rates, st.floats(0.2, 1))
def test_the_search_finds_the_four_two_cycles(rate, share):
    r = between(paper.pitchfork(rate), share)
    found = model(r, rate).periodic_orbits(2, starts=400, rng=1)
    anti = paper.anti_phase(r, rate)
    assert_allclose(paper.run(anti, r, rate, 2), anti, atol=1e-9)
    expected = np.concatenate([paper.in_phase(r), paper.out_of_phase(r, rate), anti, anti[:, ::-1]])
    points = np.concatenate([orbit.points for orbit in found])
    assert len(points) == 8
    assert np.abs(points[:, None] - expected).max(axis=2).min(axis=0).max() < 1e-9
    assert [orbit.phase for orbit in found].count("anti-phase") == 2


@pytest.mark.parametrize(("period", "count"), [(2, 1), (3, 2), (4, 3), (5, 6), (6, 9), (8, 30)])
def test_at_r_4_the_cycles_are_the_binary_necklaces_with_exponent_log_2(period, count):
    found = model(4, 0, n=1).periodic_orbits(period, rng=1)
    assert len(found) == count
    assert_allclose([abs(orbit.multipliers[0]) for orbit in found], 2**period)


@given(st.floats(1.5, 3.5), st.floats(0, 1), rates)
def test_unequal_patches_have_the_eigenvalues_of_equation_5(mean, spread, rate):
    root = np.sqrt(mean**2 * rate**2 + spread**2 * (1 - 2 * rate) / 4)
    empty = model([mean + spread / 2, mean - spread / 2], rate).periodic_orbit(1, 0)
    assert_allclose(empty.multipliers, [mean * (1 - rate) + root, mean * (1 - rate) - root])


@pytest.mark.parametrize(("r", "asked", "period"), [(3.2, 8, 2), (2.8, 6, 1), (3, 2, 1), (3.000001, 2, 2)])
def test_the_period_is_minimal(r, asked, period):
    found = model(r, 0.1).periodic_orbit(asked, paper.run([0.6, 0.6], r, 0.1, 1000))
    assert (found.period, len(found.points), found.converged) == (period, period, True)


def test_failure_is_reported():
    growing = mp.LocalMap.from_function(lambda x: x + 1)
    found = mp.Metapopulation(growing, mp.DispersalMatrix.ring(2, 0.1)).periodic_orbit(1, [0.2, 0.5])
    assert not found.converged
    assert not found.stable
    assert "did not converge" in found.reason


def test_two_species_with_their_own_matrices():
    c, b, gamma, moves = 2.0, 1.5, 0.1, (0.1, 0.4)
    pair = mp.Metapopulation(mp.NicholsonBailey(c, b, gamma), [mp.DispersalMatrix.ring(2, m) for m in moves])
    parasitoids = np.log(c) / gamma
    hosts = parasitoids * c / (b * (c - 1))
    found = pair.periodic_orbit(1, [hosts * 1.1, parasitoids * 0.9])
    assert_allclose(found.points, [[[hosts, parasitoids]] * 2])
    local = np.array([[1, -gamma * hosts], [b * (1 - 1 / c), b * gamma * hosts / c]])
    across = np.diag(1 - 2 * np.array(moves)) @ local
    assert_allclose(np.poly(found.multipliers), np.polymul(np.poly(local), np.poly(across)))


def test_seasons_and_unequal_sizes():
    shares, sizes, rs = np.array([[0.8, 0.1], [0.15, 0.9]]), np.array([1.0, 2.0]), (2.0, 2.9)
    matrix = mp.DispersalMatrix(shares, rows="destination", sizes=sizes)
    seasonal = mp.Metapopulation(mp.LocalMap.cycle([mp.Logistic(r) for r in rs]), matrix)
    x = np.array([0.3, 0.4])
    for r in rs * 300:
        x = shares @ (sizes * r * x * (1 - x)) / sizes
    found = seasonal.periodic_orbit(4, [0.6, 0.6])
    assert (found.period, found.stable) == (2, True)
    assert_allclose(found.points[0], x)
    with pytest.raises(ValueError, match="multiple of the map's 2 seasons"):
        seasonal.periodic_orbit(3, 0.5)


def test_noise_is_left_out_and_the_result_says_so():
    noisy = model(2.5, 0.1, noise=[mp.Demographic(50), mp.Environmental(0.3)]).periodic_orbit(1, 0.5)
    assert_allclose(noisy.points, 0.6)
    assert "Noise is left out" in noisy.reason


def test_the_search_is_a_repeatable_list(tmp_path):
    found = model(3.6, 0.1).periodic_orbits(2, starts=100, divisors=True)
    assert isinstance(found, list)
    assert [orbit.period for orbit in found] == [1, 1, 2, 2, 2, 2][: len(found)]
    assert found.hits.sum() + found.failed == 100
    assert model(3.6, 0.1).periodic_orbits(2, starts=100, divisors=True, rng=found.seed) == found
    mp.save(found, tmp_path / "orbits")
    for again in (pickle.loads(pickle.dumps(found)), copy.copy(found), mp.load(tmp_path / "orbits")):
        assert again == found
        assert list(again) == found
    assert model(2.5, 0.1).periodic_orbits(2, starts=20, rng=1) == []


@pytest.mark.parametrize(
    ("period", "guess", "message"),
    [(0, 0.5, "period"), (2, [0.1] * 3, "shape"), (2, [[0.1, 0.2]] * 3, "all 2"), (1, [-1, 0], "at least 0")],
)
def test_bad_input(period, guess, message):
    with pytest.raises(ValueError, match=message):
        model(3.2, 0.1).periodic_orbit(period, guess)


def test_too_many_patches_are_refused():
    with pytest.raises(ValueError, match="at most 2,000"):
        model(3.2, 0.1, n=5000).periodic_orbit(1, 0.5)
