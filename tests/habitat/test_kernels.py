import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import metapop as mp
from metapop.habitat.kernels import KERNELS

FORMULAS = [
    (mp.Exponential, {}, lambda u: np.exp(-u)),
    (mp.Gaussian, {}, lambda u: np.exp(-u * u / 2)),
    (mp.LogSech, {"shape": 0.77}, lambda u: 2 / np.pi * np.arctan2(1, u**0.77)),
    (mp.PowerLaw, {"exponent": 2.5}, lambda u: (1 + u) ** -2.5),
]


def test_every_built_in_kernel_has_a_formula():
    assert {kind for kind, _, _ in FORMULAS} == set(KERNELS.values())


@pytest.mark.parametrize(("kind", "options", "formula"), FORMULAS)
@pytest.mark.parametrize("lonlat", [False, True])
def test_the_sums_over_a_large_landscape_use_each_formula(kind, options, formula, lonlat):
    land = mp.Landscape.random(450, rng=1)
    land = mp.Landscape.from_lonlat(*land.xy.T / 111, land.areas) if lonlat else land
    matrix = formula(land.distances() / 0.5) * np.outer(land.areas, land.areas) * (1 - np.eye(450))
    assert land.capacity(kind(0.5, **options)).value == pytest.approx(np.linalg.eigvalsh(matrix)[-1])


@pytest.mark.parametrize(("kind", "options", "formula"), FORMULAS)
@given(scale=st.floats(1e-3, 1e4))
def test_formulas_and_the_three_ways_to_give_a_scale(kind, options, formula, scale):
    u = np.r_[0, np.geomspace(1e-9, 25, 50), 1e30, np.inf]
    kernel = kind(scale, **options)
    np.testing.assert_allclose(kernel(u * scale), formula(u), rtol=1e-12)
    assert kind(alpha=1 / scale, **options).scale == pytest.approx(scale)
    assert kind(half_distance=scale, **options)(scale) == pytest.approx(0.5)
    assert kernel(kernel.half_distance) == pytest.approx(0.5)


@pytest.mark.parametrize("base", [mp.Exponential(1), mp.DispersalKernel.from_function(lambda d: np.exp(-d))])
def test_regional_stochasticity(base):
    d = np.array([0, 0.3, 4, np.inf])
    kernel = base.with_regional_stochasticity(gamma=0.8, beta=2)
    np.testing.assert_allclose(kernel(d), np.exp(-d) * (1 - 0.8 * np.exp(-2 * d)))


def test_kernels_are_values():
    kernel = mp.PowerLaw(2, 3).with_regional_stochasticity()
    assert pickle.loads(pickle.dumps(kernel)) == kernel
    assert kernel.replace(alpha=0.25, beta=3) == mp.PowerLaw(4, 3).with_regional_stochasticity(beta=3)
    assert repr(mp.LogSech(2, 1.5)) == "LogSech(scale=2, shape=1.5)"


def test_a_users_function_never_sees_a_patch_paired_with_itself():
    cap = mp.Landscape([[0, 0], [2, 0]], 3).capacity(lambda d: 1 / d)
    assert cap.value == pytest.approx(4.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mp.Exponential(), "exactly one"),
        (lambda: mp.Exponential(1, alpha=1), "got scale and alpha"),
        (lambda: mp.Gaussian(-1), "scale must be above 0"),
        (lambda: mp.LogSech(1), "shape must be a number"),
        (lambda: mp.Exponential(1)(-1), "distance must be at least 0"),
        (lambda: mp.Exponential(1).replace(sclae=2), "Did you mean 'scale'"),
        (lambda: mp.Exponential(1).with_regional_stochasticity(gamma=2), "gamma must be between"),
        (lambda: mp.DispersalKernel.from_function(math.exp)([1, 2]), "vectorised"),
        (lambda: mp.DispersalKernel.from_function(lambda d: d[:1])([1, 2]), "one real number for each"),
        (lambda: mp.DispersalKernel.from_function(lambda d: 1 / d)([1, 0]), "got inf at distance 0"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize("probability", [1e-9, 0.05, 0.5, 0.999])
def test_a_kernel_goes_through_the_probability_given(probability):
    shapes = {mp.Exponential: {}, mp.Gaussian: {}, mp.LogSech: {"shape": 0.77}, mp.PowerLaw: {"exponent": 3}}
    for kind, shape in shapes.items():
        assert kind.through(250, probability, **shape)(250) == pytest.approx(probability, rel=1e-12)
    assert mp.Exponential.through(2, 0.5).scale == 2 / np.log(2)


@pytest.mark.parametrize(("distance", "probability"), [(0, 0.5), (1, 0), (1, 1), (1, 50), (1e200, 0.5)])
def test_no_kernel_goes_through_an_impossible_point(distance, probability):
    with pytest.raises(ValueError, match="distance|probability"):
        mp.Exponential.through(distance, probability)
