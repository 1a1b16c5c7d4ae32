import math

import numpy as np
import pytest
from lifetime_reference import (
    LOGISTIC,
    LOGISTIC_LIFETIMES,
    RICKER,
    agents,
    binomial_law,
    dense_chain,
    lifetime_by_elimination,
    lifetimes,
    logistic_law,
    poisson_law,
)

import metapop as mp

slow = pytest.mark.slow


def exact(model, initial=None):
    return model.extinction_time(initial, method="exact")


@pytest.mark.parametrize(
    ("local", "n0", "start", "rate", "expected"),
    [
        *LOGISTIC_LIFETIMES,
        pytest.param(RICKER, 20, (40, 80), 0.03, 1.45535e5, marks=slow),
        pytest.param(RICKER, 20, (40, 80), 0.1, 1.09994e6, marks=slow),
        pytest.param(RICKER, 20, (40, 80), 0.3, 2.45029e4, marks=slow),
        pytest.param(RICKER, 30, (60, 120), 0.1, 3.92683e8, marks=slow),
    ],
)
def test_reference_values(local, n0, start, rate, expected):
    found = exact(agents(local, rate, n0), start)
    assert found.value == pytest.approx(expected, abs=5e-4, rel=5e-6)
    assert found.interval[0] <= found.value <= found.interval[1] < found.value * (1 + 1e-6)
    assert (found.stderr, found.censored, found.lower_bound, found.reason) == (0, 0, False, "")


@pytest.mark.parametrize(
    "matrix",
    [
        [[0.8, 0.3], [0.2, 0.7]],
        [[0.6, 0.1], [0.15, 0.7]],  # some die on the way
        [[0.1, 0.7], [0.8, 0.25]],  # most move
        [[0, 1], [1, 0]],
        [[1, 1], [0, 0]],
        [[0.5, 0], [0.4, 0]],  # a patch from which nobody arrives
    ],
)
def test_unequal_patches_and_catastrophes_match_a_dense_chain(matrix):
    dispersal = mp.DispersalMatrix(matrix, rows="destination", sizes=[1, 2])
    noise = [mp.Demographic(6.5), mp.Catastrophes([0.02, 0.1])]
    model = mp.Metapopulation(mp.Logistic([3.7, 2.9]), dispersal, noise=noise)
    laws = logistic_law(3.7, 6.5 * 2 / 3), logistic_law(2.9, 6.5 * 4 / 3)
    transition, side = dense_chain(laws, np.array(matrix, float), (0.02, 0.1))
    expected = np.append(1, lifetimes(transition)).reshape(side, side)
    found = exact(model, [2, 5])
    assert found.value == pytest.approx(expected[2, 5], rel=1e-9)
    assert exact(model, [[2, 5], [0, 1]]).value == pytest.approx(
        (expected[2, 5] + expected[0, 1]) / 2, rel=1e-9
    )
    values, vectors = np.linalg.eig(transition[1:, 1:].T)
    law = np.append(0, abs(vectors[:, values.real.argmax()])).reshape(side, side)
    np.testing.assert_allclose(found.quasi_stationary, law / law.sum(), atol=1e-9)
    assert found.decay_rate == pytest.approx(1 - values.real.max(), rel=1e-8)
    assert found.to_dict()["probability"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("local", "n0", "law", "at_least"),
    [
        (mp.BevertonHolt(2), 60, poisson_law(lambda x: 2 * x / (1 + x), 60, 300), 1e13),
        (mp.BevertonHolt(3), 90, poisson_law(lambda x: 3 * x / (1 + 2 * x), 90, 400), 1e25),
        (mp.Ricker(1.0), 60, lambda n: binomial_law(math.e * n, math.exp(-n / 60), 300), 1e12),
        (mp.Hassell(5, 1, 3), 9, poisson_law(lambda x: 5 * x / (1 + x) ** 3, 9, 80), 10),
    ],
)
def test_one_patch_keeps_its_digits_at_any_lifetime(local, n0, law, at_least):
    expected = lifetime_by_elimination(np.array([law(n) for n in range(len(law(1)))]), 20)
    found = exact(agents(local, 0, n0, n=1), [20])
    assert expected > at_least
    assert found.value == pytest.approx(expected, rel=1e-7)
    assert found.quasi_stationary.ndim == 1


def test_two_patches_that_mix_fully_are_known_beyond_1e12():
    # With Poisson offspring, half of whom move, both patches are Poisson with the mean of the two means.
    def f(x):
        return np.where(x > 0, 1.0, 0.0)

    model = agents(mp.LocalMap.from_function(f), 0.5, 18)
    a, b = math.exp(-18), math.exp(-9)
    moves = np.array(
        [[1, 0, 0], [b * b, 2 * b * (1 - b), (1 - b) ** 2], [a * a, 2 * a * (1 - a), (1 - a) ** 2]]
    )
    expected = lifetime_by_elimination(moves, 2)
    assert expected > 1e15
    assert exact(model, [9, 9]).value == pytest.approx(expected, rel=1e-7)


@slow
def test_isolated_patches_linger_in_three_places():
    # The later of two exponential lifetimes has 3/2 of their mean.
    local = mp.Logistic(1.9)
    alone = exact(agents(local, 0, 90, n=1), [40]).value
    assert alone > 1e12
    assert exact(agents(local, 0, 90), [40, 40]).value == pytest.approx(1.5 * alone, rel=1e-7)


def test_a_cycle_of_maps():
    first, second = (np.array([logistic_law(r, 12)(n) for n in range(13)])[1:, 1:] for r in (3.5, 1.5))
    expected = np.linalg.solve(np.eye(12) - first @ second, 1 + first.sum(axis=1))
    model = agents(mp.LocalMap.cycle([mp.Logistic(3.5), mp.Logistic(1.5)]), 0, 12, n=1)
    assert exact(model, [4]).value == pytest.approx(expected[3], rel=1e-9)


def test_random_starts_are_uniform_and_rounded_at_random():
    each = np.append(1, lifetimes(np.array([logistic_law(3.5, 10)(n) for n in range(11)])))
    expected = (each.sum() - (each[0] + each[-1]) / 2) / 10
    assert exact(agents(mp.Logistic(3.5), 0, 10, n=1)).value == pytest.approx(expected, rel=1e-9)


def test_degenerate_chains_say_so():
    doomed = exact(agents(LOGISTIC, 0.1, 1))
    assert (doomed.value, doomed.quasi_stationary, doomed.decay_rate) == (1, None, None)
    assert len(doomed.to_dict()["probability"]) == 0
    assert exact(agents(LOGISTIC, 0.1, 10), [0, 0]).value == 1
    endless = exact(agents(mp.Logistic(1.9), 0, 900, n=1), [400])
    assert endless.lower_bound and endless.interval == (1e100, math.inf) and "beyond" in endless.reason


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (agents(LOGISTIC, 0.1, 20, n=3), "one or two patches"),
        (agents(mp.NicholsonBailey(4, 1, 0.1), 0.1, 1), "one species"),
        (agents(LOGISTIC, 0.1, 20, mp.Environmental(0.1)), "got Environmental"),
        (agents(LOGISTIC, 0.1, 20).replace(noise=[mp.Catastrophes(0.1)]), "whole individuals"),
        (agents(LOGISTIC, 0.1, 800), "too large"),
        (agents(RICKER, 0.1, 1e12), "too large"),
        (agents(mp.Hassell(3, 1, 0.01), 0.1, 5), "too large"),
    ],
)
def test_refusals_point_to_splitting(model, words):
    with pytest.raises(ValueError, match=f"{words}.*splitting"):
        exact(model)
