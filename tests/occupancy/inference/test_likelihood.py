import itertools

import numpy as np
import occupancy_reference as reference
import pytest
from scipy.special import expit, logsumexp
from survey_reference import Series, World

import metapop as mp
from metapop.habitat.capacity.solution import EXPONENTS
from metapop.occupancy.inference import design, neighbours
from metapop.occupancy.inference.estimation import Estimator
from metapop.occupancy.inference.likelihood import Likelihood
from metapop.occupancy.inference.request import EFFECTS, Request
from metapop.occupancy.survey_forms import gather

fit = mp.OccupancyModel.fit


@pytest.mark.parametrize(("own", "detection"), [(False, None), (True, 1.0), (False, 0.7)])
def test_scores_are_the_slopes_of_the_likelihood_with_every_term(own, detection):
    world = World(30, 1, detection=0.6, colonization=0.15)
    series = world.surveys(5, visits=2, missing=0.25)
    series.times = np.array([0, 1, 3.2, 4, 5])
    covariates = (("colonization", "food"), ("extinction", "drought"), ("initial", "food"))
    covariates += (("detection", "effort"),) if detection is None else ()
    request = Request(True, EXPONENTS, EFFECTS, detection, covariates)
    model = mp.OccupancyModel(
        world.land, mp.Exponential(1.0), colonization=0.1, extinction=0.3, self_colonization=own
    )
    surveys = gather(series, world.land, covariates=["drought", "effort"])
    estimator = Estimator(model, surveys, request, 1, exact=True)
    made, theta, free = design.build(model, surveys, request, estimator.first_sums)
    likelihood, theta = Likelihood(made, estimator.neighbours), theta + world.rng.uniform(0, 0.3, len(theta))
    heights = [
        [likelihood(theta + h * e, free[:0]).height for h in (1e-5, -1e-5)] for e in np.eye(len(theta))
    ]
    slopes = np.array(heights) @ [5e4, -5e4]
    np.testing.assert_allclose(likelihood(theta, free).scores.sum(axis=0), slopes, rtol=1e-5, atol=1e-5)


def chances(gain, loss):
    turned = 1 - np.exp(-gain - loss)
    return turned * gain / (gain + loss), turned * loss / (gain + loss)


def test_without_space_the_likelihood_and_the_history_sum_over_every_path():
    world = World(60, 2, detection=0.6, effort=0.5, colonization=0.12)
    series = world.surveys(4, visits=3, missing=0.2)
    series.visits[world.rng.random(series.visits.shape) < 0.1] = np.nan
    series.times = np.array([0, 1, 3, 4])
    found = fit(None, series, spatial=False, detection="fit", covariates={"detection": "effort"})
    at, effort, made = found.estimates, series.covariates["effort"], ~np.isnan(series.visits)
    p = expit(
        np.log(at["detection"] / (1 - at["detection"]))
        + at["detection:effort"] * (effort - effort[made].mean())
    )
    gain, loss = chances(at["colonization"], at["extinction"])
    assert (gain, loss) == pytest.approx((at["colonization_probability"], at["extinction_probability"]))
    given = [~(series.visits > 0).any(axis=2), np.where(series.visits > 0, p, 1 - p).prod(axis=2, where=made)]
    move, paths = (
        np.array([[1 - gain, gain], [loss, 1 - loss]]),
        np.array(list(itertools.product((0, 1), repeat=5))),
    )
    joint = np.array(
        [
            (at["initial_occupancy"] if path[0] else 1 - at["initial_occupancy"])
            * move[path[:-1], path[1:]].prod()
            * np.prod([given[path[time]][k] for k, time in enumerate(series.times)], axis=0)
            for path in paths
        ]
    )
    assert found.log_likelihood == pytest.approx(np.log(joint.sum(axis=0)).sum(), abs=1e-8)
    np.testing.assert_allclose(
        found.occupancy_history, paths.T[series.times] @ joint / joint.sum(axis=0), atol=1e-9
    )
    assert found.model is None and found.threshold is None


def test_patch_and_year_effects_are_integrated_out():
    world = World(150, 3, patch_sd=0.8)
    seen = world.surveys(6).values
    found = fit(None, seen, spatial=False, effects="patches")
    at, z = found.estimates, np.linspace(-6, 6, 201)[:, None, None]
    effect = at["patch_sd"] * z

    def height(loading):
        gain, loss = chances(at["colonization"] * np.exp(effect), at["extinction"] / np.exp(effect))
        p = np.where(seen[:-1] > 0, 1 - loss, gain)
        first = expit(
            np.log(at["initial_occupancy"] / (1 - at["initial_occupancy"])) + loading * effect[:, 0]
        )
        logs = np.log(np.where(seen[1:] > 0, p, 1 - p)).sum(axis=1) + np.log(
            np.where(seen[0] > 0, first, 1 - first)
        )
        return (logsumexp(logs - z[:, 0] ** 2 / 2, axis=0) - logsumexp(-(z**2) / 2)).sum()

    assert found.log_likelihood == pytest.approx(max(map(height, np.arange(0.5, 4, 0.1))), abs=0.3)

    seen = World(300, 4, year_sd=(0.6, 0.6)).surveys(8).values
    found = fit(None, seen, spatial=False, effects="years")
    at, (a, b) = found.estimates, np.meshgrid(*[np.linspace(-5, 5, 151)] * 2)
    second = at["year_correlation"] * a + (1 - at["year_correlation"] ** 2) ** 0.5 * b
    gain, loss = chances(
        at["colonization"] * np.exp(at["colonization_year_sd"] * a),
        at["extinction"] * np.exp(at["extinction_year_sd"] * second),
    )
    total = np.log(np.where(seen[0] > 0, at["initial_occupancy"], 1 - at["initial_occupancy"])).sum()
    for codes in (2 * seen[:-1] + seen[1:]).astype(int):
        logs = np.tensordot(np.bincount(codes, minlength=4), np.log([1 - gain, gain, loss, 1 - loss]), 1)
        total += logsumexp(logs - (a**2 + b**2) / 2) - logsumexp(-(a**2 + b**2) / 2)
    assert found.log_likelihood == pytest.approx(total, abs=0.1)


def test_a_gap_is_several_steps_through_unseen_states():
    world = World(80, 5)
    series = world.surveys(5, gap=3)
    found = fit(world.land, series)
    p = series.values[:-1]
    for _ in range(3):
        p = reference.step(*reference.rates(found.model), p)
    assert found.log_likelihood == pytest.approx(np.log(np.where(series.values[1:] > 0, p, 1 - p)).sum())
    in_months = fit(world.land, series.values, years=12 * series.times, step=12)
    assert in_months.estimates["extinction"] == pytest.approx(found.estimates["extinction"] / 12)


def test_cutting_far_links_and_threads_change_little(monkeypatch):
    world = World(400, 6, scale=0.6, colonization=0.25)
    series = world.surveys(5, missing=0.2)
    whole = fit(world.land, series, workers=1)
    monkeypatch.setattr("metapop.occupancy.inference.likelihood._THREADED", 0)
    assert fit(world.land, series, workers=3) == whole
    monkeypatch.setattr(neighbours, "_EXACT_LINKS", (0, 0))
    assert fit(world.land, series).estimates == pytest.approx(whole.estimates, rel=0.01)


def test_crossbill_agrees_with_unmarked(data):
    """The values are those of colext in the R package unmarked 1.5.1."""
    series = mp.read_series(data / "crossbill/crossbill.csv")
    found = fit(None, series, spatial=False, detection="fit")
    assert found.log_likelihood == pytest.approx(-2594.71768, abs=1e-4)
    names = ("initial_occupancy", "colonization_probability", "extinction_probability", "detection")
    assert [found.estimates[name] for name in names] == pytest.approx(
        [0.311069, 0.123113, 0.173647, 0.516695], abs=1e-4
    )
    assert found.stderr["detection"] / (0.516695 * (1 - 0.516695)) == pytest.approx(0.05639, abs=1e-5)
    visits = np.where(np.isnan(series.covariates["date"]), np.nan, series.visits)
    dated = Series(series.values, series.times, series.ids, visits, {})
    assert fit(None, dated, spatial=False, detection="fit").log_likelihood == pytest.approx(
        -2592.748653, abs=1e-4
    )
    by_year = fit(
        None, dated, spatial=False, detection="fit", covariates={"detection": "year"}, factors="year"
    )
    assert by_year.aic == pytest.approx(5111.3086, abs=2e-3)
