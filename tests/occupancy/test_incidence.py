import numpy as np
import pytest
from scipy.optimize import minimize
from survey_reference import World

import metapop as mp

KERNEL = mp.Exponential(1.0)


def step(world, occupied, x=1.0, e=0.3, y=5.0):
    """The chance of being occupied a year later, by Hanski (1994)."""
    sums = (occupied * world.areas) @ world.kernel
    gain = sums**2 / (sums**2 + y**2)
    return np.where(occupied, 1 - np.minimum(1, e / world.areas**x) * (1 - gain), gain)


def snapshot(n, seed):
    world, occupied = World(n, seed), np.ones(n)
    for _ in range(40):
        occupied = 1.0 * (world.rng.random(n) < step(world, occupied))
    return world, occupied


def test_it_is_a_logistic_regression_with_an_offset():
    world, occupied = snapshot(200, 1)
    offset = 2 * np.log((occupied * world.areas) @ world.kernel)

    def cost(p):
        logits = offset + p[0] * np.log(world.areas) - p[1]
        return (np.logaddexp(0, logits) - occupied * logits).sum()

    best, fit = minimize(cost, [1, 1]), mp.fit_incidence(world.land, occupied, KERNEL, minimum_area=0.3)
    x, ey2 = best.x[0], np.exp(best.x[1])
    assert fit.estimates == pytest.approx(
        {"x": x, "ey2": ey2, "e": 0.3**x, "y": (ey2 / 0.3**x) ** 0.5}, rel=1e-4
    )
    assert fit.log_likelihood == pytest.approx(-best.fun)
    assert any("steady state" in note for note in fit.notes)
    assert mp.fit_incidence(world.land, occupied, KERNEL).minimum_area == world.areas[occupied > 0].min()


def test_it_runs_forward_by_its_own_step():
    """A share of 4,000 runs has a standard error under 0.008; the parameters' spread adds under 0.03."""
    world, occupied = snapshot(300, 2)
    fit = mp.fit_incidence(world.land, occupied, KERNEL, minimum_area=0.3)
    expected = step(world, occupied, *(fit.estimates[name] for name in "xey"))
    future = fit.project(1, replicates=4_000, rng=1)
    assert future.incidence == pytest.approx(expected, abs=0.06)
    assert future.incidence.mean() == pytest.approx(expected.mean(), abs=0.005)


@pytest.mark.slow
def test_intervals_cover():
    """At 93%, a share of 200 is under 86% with probability 2e-4."""
    hits = []
    for seed in range(200):
        world, occupied = snapshot(200, seed)
        found = mp.fit_incidence(world.land, occupied, KERNEL, minimum_area=0.3).interval
        hits.append([found[name][0] < value < found[name][1] for name, value in {"x": 1, "ey2": 7.5}.items()])
    assert np.mean(hits, axis=0).min() > 0.86


def test_what_one_survey_cannot_show_is_said():
    world, occupied = snapshot(100, 3)
    fit = mp.fit_incidence(world.land.with_areas(2.0), occupied, KERNEL)
    assert "x" in fit.undetermined
    with pytest.raises(ValueError, match="different areas"):
        fit.project(5)
    for seen, message in ((np.ones(100), "an empty one"), ([occupied] * 2, "must be one survey")):
        with pytest.raises(ValueError, match=message):
            mp.fit_incidence(world.land, seen, KERNEL)
    with pytest.raises(ValueError, match="kernel's reach"):
        mp.fit_incidence(world.land, occupied, mp.Exponential(1e-6))
