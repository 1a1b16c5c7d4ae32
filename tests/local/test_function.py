import math

import numpy as np
import pytest
from reference import D, hosts, logistic

import metapop as mp


def failing(x):
    if np.any(x > 0.5):
        raise ZeroDivisionError("the user's own words")
    return x


def imaginary(x, a):
    return np.sqrt(a - x)


def short(x):
    return x[:1]


@pytest.fixture(params=[False, True], ids=["python", "compiled"])
def compile(request):
    if request.param:
        pytest.importorskip("numba")
    return request.param


def run(local):
    return mp.Metapopulation(local, D.ring(5, 0.3)).simulate(20, replicates=40, rng=1, workers=2)


def test_gives_the_bits_of_the_built_in_map(compile):
    own = mp.LocalMap.from_function(logistic, r=[3.5, 3.6, 3.7, 3.8, 3.9], compile=compile)
    assert (run(own).states == run(mp.Logistic(own.r)).states).all()


@pytest.mark.parametrize(
    ("function", "parameters", "error", "message"),
    [
        (failing, {}, ZeroDivisionError, "the user's own words"),
        (imaginary, {"a": 0.4}, ValueError, r"imaginary returned NaN at x=0\.\d+, a=0.4"),
        (short, {}, ValueError, r"short must return shape \(\d+,\)"),
    ],
)
def test_a_fault_in_the_function_reaches_the_user(compile, function, parameters, error, message):
    with pytest.raises(error, match=message):
        run(mp.LocalMap.from_function(function, compile=compile, **parameters))


def test_a_function_that_numba_cannot_compile_says_so():
    pytest.importorskip("numba")
    with pytest.raises(TypeError, match="leave out compile=True"):
        mp.LocalMap.from_function(lambda x: object(), compile=True)


def test_a_given_jacobian_is_used(compile):
    local = mp.LocalMap.from_function(logistic, jacobian=lambda x, r: r * (1 - 2 * x), r=3.0, compile=compile)
    assert local.jacobian([0.5, 0.25]).tolist() == [0, 1.5]


def test_two_species_match_the_built_in_map():
    own = mp.LocalMap.from_function(hosts, species=2, c=1.2, b=1.0, gamma=0.3, extinct="any")
    models = [mp.Metapopulation(local, D.equal(2, 0.1)) for local in (own, mp.NicholsonBailey(1.2, 1, 0.3))]
    a, b = (model.lyapunov(30, burn_in=0, initial=[[3, 1], [4, 0.5]], rng=1).exponents for model in models)
    np.testing.assert_allclose(a, b, atol=1e-7)


def test_a_parameter_that_is_one_number_arrives_as_a_float():
    local = mp.LocalMap.from_function(lambda x, r: x * math.exp(r) / (1 + x), r=1.0)
    assert local(1.0) == pytest.approx(math.e / 2)


def test_a_numeric_slope_bound_does_not_outlive_its_parameters():
    local = mp.LocalMap.from_function(logistic, r=3.0, max_slope=3.0)
    assert (local.replace(r=3.0).max_slope, local.replace(r=4.0).max_slope) == (3.0, None)


def test_differences_stay_inside_the_domain():
    local = mp.LocalMap.from_function(lambda x: np.sqrt(x**3) + np.sqrt((1 - x) ** 3))
    np.testing.assert_allclose(local.jacobian([0, 1]), [-1.5, 1.5], atol=0.01)
