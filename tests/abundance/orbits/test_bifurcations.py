import numpy as np
import pytest
import two_patches as paper
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from two_patches import model

import metapop as mp


def check(found, *expected):
    assert [b.kind for b in found] == [kind for kind, _ in expected]
    assert_allclose([b.value for b in found], [value for _, value in expected], rtol=0, atol=1e-8)


def continued(system, period, guess, *arguments, **options):
    return system.bifurcations(system.periodic_orbit(period, guess), *arguments, max_step=0.05, **options)


def unequal(mean, spread=0.1):
    return model([mean + spread / 2, mean - spread / 2], 0.1)


@pytest.mark.slow
@settings(max_examples=12)
@given(st.floats(0.005, 0.24))
def test_the_equilibrium_appears_and_doubles_twice(rate):
    found = continued(model(2.5, rate), 1, 0.6, r=(0.5, 4))
    doubling = "period doubling"
    check(found, ("branch point", 1), (doubling, 3), (doubling, paper.spatial_doubling(rate)))
    assert "reached zero" in found.branch.reason
    assert_allclose(found.branch.points[:, 0, 0], 1 - 1 / found.branch.values, atol=1e-9)


@pytest.mark.slow
@settings(max_examples=12)
@given(st.floats(0.005, 0.135), st.floats(0.05, 0.95))
def test_the_life_of_the_out_of_phase_cycle(rate, share):
    born = paper.spatial_doubling(rate)
    r = born + (4 - born) * share
    found = continued(model(r, rate), 2, paper.out_of_phase(r, rate), r=(2.9, 4))
    stable = paper.pitchfork(rate), paper.neimark_sacker(rate)
    check(found, ("period doubling", born), ("branch point", stable[0]), ("neimark-sacker", stable[1]))
    assert found[2].rotation_number == pytest.approx(paper.rotation_number(rate), abs=1e-8)
    values = found.branch.values
    assert np.array_equal(found.branch.stable, (values > stable[0] - 1e-8) & (values < stable[1] + 1e-8))


def test_the_window_of_dispersal_rates_at_r_4():
    found = continued(model(4, 0.17), 2, [0.9, 0.5], rate=(0.05, 0.24))
    check(found, ("neimark-sacker", (13 - np.sqrt(73)) / 32), ("branch point", (1 - np.sqrt(3 / 8)) / 2))
    assert found[0].rotation_number == pytest.approx(0.438178, abs=1e-6)
    assert found.to_dict()["unstable_before"] == [2, 0]


@pytest.mark.parametrize("bounds", [(3.2, 3.6), (3.37, 3.5)])
def test_the_anti_phase_pair_meets_at_the_pitchfork(bounds):
    found = continued(model(3.5, 0.1), 2, paper.anti_phase(3.5, 0.1)[0], r=bounds)
    check(found, ("branch point", paper.pitchfork(0.1)))


def test_round_the_fold_of_period_three():
    found = continued(model(3.835, 0.1), 3, 0.152, r=(3.8, 3.84))
    assert [b.kind for b in found] == ["fold", "branch point"]
    assert found[0].value == pytest.approx(1 + np.sqrt(8), abs=1e-8)
    assert_allclose(found.branch.values[[0, -1]], 3.84)


@pytest.mark.parametrize("n", [3, 8])
def test_rings_of_ricker_patches_have_double_multipliers(n):
    found = continued(model(1.5, 0.1, n, mp.Ricker), 1, 1.0, r=(1, 3))
    modes = 1 - 0.1 * (1 - np.cos(2 * np.pi * np.arange(n // 2 + 1) / n))
    check(found, *(("period doubling", 1 + 1 / mode) for mode in modes))
    assert [b.multiplicity for b in found] == {3: [1, 2], 8: [1, 2, 2, 2, 1]}[n]
    assert found[-1].unstable_after == n


def test_crossings_that_cancel_within_one_step():
    def bump(x, p):
        return 0.5 - (1 + 1e-6 - (p - 0.3137) ** 2) * (x - 0.5)

    system = mp.Metapopulation(mp.LocalMap.from_function(bump, p=0.0), mp.DispersalMatrix.ring(1, 0))
    found = continued(system, 1, 0.5, p=(0, 1))
    assert_allclose([b.value for b in found], [0.3127, 0.3147], atol=1e-7)


def test_a_function_of_two_species():
    def delayed(x, r):
        return np.stack([r * x[:, 0] * (1 - x[:, 1]), x[:, 0]], axis=1)

    local = mp.LocalMap.from_function(delayed, species=2, r=1.5)
    found = continued(mp.Metapopulation(local, mp.DispersalMatrix.ring(2, 0.1)), 1, [0.3, 0.3], r=(1.2, 3))
    check(found, ("neimark-sacker", 2), ("neimark-sacker", 1 + 1 / 0.8**2))
    assert found[0].rotation_number == pytest.approx(1 / 6, abs=1e-8)


@pytest.mark.slow
def test_a_closed_branch():
    def circle(x, p):
        return x + 0.01 - (x - 0.5) ** 2 - p * p

    system = mp.Metapopulation(mp.LocalMap.from_function(circle, p=0.0), mp.DispersalMatrix.ring(1, 0))
    found = continued(system, 1, 0.62, p=(-0.5, 0.5))
    check(found, ("fold", -0.1), ("fold", 0.1))
    assert "loop" in found.branch.reason


def test_a_function_in_place_of_a_name():
    found = continued(unequal(2.8), 1, 0.6, unequal, (2.5, 3.1))
    assert [(b.kind, b.parameter) for b in found] == [("period doubling", "mean")]
    assert found[0].value == pytest.approx(2.991683, abs=1e-6)
    curve = unequal(2.8).bifurcation_curve(found[0], unequal, (2.5, 3.1), (0, 0.5), max_step=0.2)
    for (mean, spread), (x,) in zip(curve.values, curve.points, strict=True):
        r = mean + np.array([spread, -spread]) / 2
        assert_allclose(paper.step(x, r, 0.1), x)
        assert abs(np.linalg.det(np.array([[0.9, 0.1], [0.1, 0.9]]) * r * (1 - 2 * x) + np.eye(2))) < 1e-8
    assert sorted(curve["spread"][[0, -1]]) == pytest.approx([0, 0.5])


def test_the_start_may_lie_outside_the_range_or_on_a_bifurcation():
    check(continued(model(2.5, 0.1), 1, 0.6, "r", (3.1, 4)), ("period doubling", 3.25))
    check(continued(model(3, 0.1), 1, 0.6, r=(3.1, 2.9)), ("period doubling", 3))
    assert continued(model(2.5, 0.1), 1, 0.6, rate=(0, 1)) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("index", "form"), [(0, paper.spatial_doubling), (1, paper.pitchfork), (2, paper.neimark_sacker)]
)
def test_the_boundaries_of_table_3(index, form):
    system = model(3.6, 0.1)
    found = continued(system, 2, paper.out_of_phase(3.6, 0.1), r=(3, 4))
    curve = system.bifurcation_curve(found[index], r=(3, 4), rate=(0.01, 0.3), max_step=0.1)
    assert_allclose(curve["r"], form(curve["rate"]), rtol=0, atol=1e-8)
    assert (curve["rate"].min(), curve["r"].max(), curve.complete) == pytest.approx((0.01, 4, True))
    if index == 2:
        assert_allclose(curve.rotation_numbers, paper.rotation_number(curve["rate"]), atol=1e-8)


def test_a_curve_of_folds():
    system = model(3.835, 0, n=1)
    allee = mp.Metapopulation(mp.AlleeRicker(2, 0.3), mp.DispersalMatrix([[0.9]]))
    fold = continued(allee, 1, 0.9, threshold=(0.1, 0.9))[0]
    curve = allee.bifurcation_curve(fold, r=(1, 4), threshold=(0.1, 0.9), max_step=0.1)
    assert curve.kind == "fold"
    assert_allclose(curve["r"] * (1 - curve["threshold"]) ** 2 / 4, -np.log(0.9), atol=1e-9)
    with pytest.raises(ValueError, match="must hold the bifurcation"):
        allee.bifurcation_curve(fold, r=(3, 4), threshold=(0.1, 0.9))
    with pytest.raises(TypeError, match="two parameters"):
        system.bifurcation_curve(fold, r=(3, 4))


def test_a_lost_branch_warns():
    broken = mp.LocalMap.from_function(lambda x, p: x / 2 + np.where(p < 0.4, 0.1, 0.4), p=0.3)
    with pytest.warns(UserWarning, match="may have been missed"):
        found = continued(mp.Metapopulation(broken, mp.DispersalMatrix.ring(1, 0)), 1, 0.2, p=(0.3, 0.5))
    assert not found.branch.complete


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, TypeError, "one parameter"),
        ({"r": (2, 3), "rate": (0, 1)}, TypeError, "one parameter"),
        ({"rat": (0, 1)}, ValueError, "Did you mean 'rate'"),
        ({"rate": (0, 2)}, ValueError, "between 0 and 1"),
        ({"r": (3, 3)}, ValueError, "two different numbers"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        continued(model(2.5, 0.1), 1, 0.6, **options)


def test_a_parameter_that_differs_between_patches_needs_a_function():
    with pytest.raises(ValueError, match="pass a function"):
        continued(unequal(2.8), 1, 0.6, r=(2, 3))


def test_the_torus_boundary_ends_where_the_multipliers_become_real():
    found = continued(unequal(3.7, 0), 2, [0.85, 0.5], r=(3.7, 4))
    curve = unequal(3.7).bifurcation_curve(found[0], unequal, (3.5, 4), (0, 0.5), max_step=0.1)
    assert "became real" in curve.reason
    assert curve.rotation_numbers.max() == pytest.approx(0.5, abs=0.005)
