"""What every map must satisfy."""

import pickle

import numpy as np
import pytest
from reference import MAPS, grow, logistic, stages

import metapop as mp
from metapop.local import maps

COMPILED = {
    "compiled": lambda: mp.LocalMap.from_function(logistic, r=3.7, max_slope=3.7, compile=True),
    "compiled stages": lambda: mp.LocalMap.from_function(stages, species=2, fecundity=12.0, compile=True),
}


@pytest.fixture(params=[*MAPS, *COMPILED])
def local(request):
    if request.param in MAPS:
        return MAPS[request.param]
    pytest.importorskip("numba")
    return COMPILED[request.param]()


def test_every_built_in_map_is_checked_here():
    assert set(maps.MAPS.values()) <= {type(local) for local in MAPS.values()}


def points(local, count=501, reach=1.3):
    low, high = np.array(local.domain).T
    return np.random.default_rng(0).uniform(
        low, reach * high, (count,) + (local.species,) * (local.species > 1)
    )


@pytest.mark.parametrize("step", [0, 4])
def test_kernel_matches_numpy(local, step):
    x = points(local)
    np.testing.assert_allclose(local(x, step=step), grow(local, x, step), rtol=1e-12)


def test_jacobian_matches_differences(local):
    x, h = points(local), 1e-7
    shifts = h * np.eye(local.species) if local.species > 1 else [h]
    columns = [(grow(local, x + shift) - grow(local, x - shift)) / (2 * h) for shift in shifts]
    expected = np.stack(columns, axis=-1) if local.species > 1 else columns[0]
    np.testing.assert_allclose(local.jacobian(x), expected, rtol=1e-6, atol=1e-7)


def test_slope_bound_is_the_largest_slope(local):
    if local.species > 1:
        assert (local.max_slope is None) != hasattr(local, "equations")
        return
    x = np.concatenate([np.geomspace(1e-12, 1e-3, 50), np.linspace(1e-3, 8, 40_000)])
    seasons = len(getattr(local, "maps", [local]))
    largest = np.prod([abs(local.jacobian(x, step=t)).max() for t in range(seasons)]) ** (1 / seasons)
    assert largest == pytest.approx(local.max_slope, rel=1e-5)
    assert largest <= local.max_slope * (1 + 1e-9)


def test_parameters_may_differ_by_patch(local):
    name, value = next(iter(local.parameters.items()))
    values, x = value * np.array([1, 0.9, 1.02]), points(local, 3)
    expected = [local.replace(**{name: v})(point) for v, point in zip(values, x, strict=True)]
    np.testing.assert_allclose(local.replace(**{name: values})(x), expected, rtol=1e-14)


def test_is_an_immutable_value(local):
    with pytest.raises(AttributeError, match="immutable"):
        local.species = 3
    if not callable(getattr(local, "_max_slope", None)):
        copy = pickle.loads(pickle.dumps(local))
        assert copy == local and hash(copy) == hash(local)
        assert (copy(points(local)) == local(points(local))).all()
    assert local != mp.Logistic(1.234)


@pytest.mark.parametrize("name", ["ricker", "beverton-holt", "hassell", "sigmoidal", "allee", "hosts"])
def test_domain_is_twice_the_equilibrium(name):
    middle = np.array(MAPS[name].domain).T[1] / 2
    np.testing.assert_allclose(grow(MAPS[name], middle), middle, rtol=1e-13)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: mp.Logistic(-1), ValueError, "r must be between 0"),
        (lambda: mp.Ricker([1, np.nan]), ValueError, r"finite, got nan at r\[1\]"),
        (lambda: mp.BevertonHolt(0.5), ValueError, "R must be between 1"),
        (lambda: mp.Logistic("3"), TypeError, "r must hold real numbers"),
        (lambda: mp.Logistic([]), ValueError, "at least one value"),
        (lambda: mp.Hassell([1, 2], [1, 2, 3], 1), ValueError, "2 of R and 3 of a"),
        (lambda: mp.Logistic(3).replace(K=1), TypeError, "no parameter 'K'"),
        (lambda: mp.Logistic([3, 4])([0.1, 0.2, 0.3]), ValueError, "2 patches"),
        (lambda: MAPS["hosts"]([1, 2, 3]), ValueError, "2 species"),
        (lambda: mp.LocalMap.cycle([]), ValueError, "at least one"),
        (lambda: mp.LocalMap.cycle([MAPS["hosts"], MAPS["tent"]]), ValueError, "same number of species"),
    ],
)
def test_bad_input_is_named(make, error, message):
    with pytest.raises(error, match=message):
        make()
