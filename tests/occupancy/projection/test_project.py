import dataclasses

import numpy as np
import occupancy_reference as reference
import pytest
from scipy.stats import beta
from survey_reference import World

import metapop as mp
from metapop.occupancy.projection import project
from metapop.occupancy.projection.engine import Projector
from metapop.occupancy.projection.margin import margin
from metapop.occupancy.projection.risk import mean_interval, risk_interval
from metapop.occupancy.species import as_species

WORLD = World(60, 1, patch_sd=0.5, background=0.05, year_sd=(0.5, 0.5), food=0.5, extinction=0.5)
LAND, SERIES = WORLD.land, WORLD.surveys(12, missing=0.1)
EFFECTS = ["years", "patches", "background", "rescue"]
FIT = mp.OccupancyModel.fit(
    LAND, SERIES, effects=EFFECTS, covariates={"colonization": "food", "extinction": "drought"}
)
PLAIN = mp.OccupancyModel.fit(LAND, SERIES)


@pytest.mark.parametrize("options", [{}, {"self_colonization": True, "immigration_exponent": 0.5}])
def test_a_known_model_follows_the_exact_chain(options):
    """Seven shares of 40,000 runs, each within 4.4 standard errors: a false alarm has probability 1e-4."""
    model = reference.small_model(colonization=0.25, **options)
    states, chain = reference.chain(model)
    exact = np.linalg.matrix_power(chain, 8)[-1]
    found = Projector(model, horizon=8, replicates=40_000, seed=1).run(groups=[[0, 1]])
    assert found.incidence[-1] == pytest.approx(exact @ states, abs=0.011)
    assert (found.by_group[:, -1, 0] == 0).mean() == pytest.approx(
        exact @ (states[:, :2].sum(axis=1) == 0), abs=0.011
    )


@pytest.mark.parametrize("scale", [1.0, np.inf])
def test_regional_stochasticity_is_that_of_simulate(scale):
    """Two risks of 10,000 runs differ by 0.03 with probability 2e-5."""
    model, options = (
        reference.small_model(n=8, colonization=0.2),
        {"regional_sd": 1.5, "regional_scale": scale},
    )
    found = Projector(model, horizon=15, replicates=10_000, seed=1, **options).run()
    expected = model.simulate(15, replicates=10_000, rng=2, **options)
    assert (found.occupied[:, -1] == 0).mean() == pytest.approx(expected.value, abs=0.03)
    assert found.occupied[:, -1].std() / 8 == pytest.approx(expected.occupancy[:, -1].std(), abs=0.012)


def test_every_term_runs_as_in_an_independent_simulation():
    """With known parameters, and new patches, whose effects are fresh. Limits are 4.5 standard errors."""
    values = {
        "background": 0.6,
        "rescue": 3.0,
        "patch_sd": 0.49,
        "colonization:food": 0.4,
        "year_correlation": -0.7,
    }
    species = as_species(FIT)
    theta = np.array([values.get(term.name, x) for term, x in zip(species.terms, species.theta, strict=True)])
    land = mp.Landscape(LAND.xy, LAND.areas, ids=100 + np.arange(60)).with_attributes(LAND.attributes)
    known = dataclasses.replace(species, theta=theta, draws=None)
    found = Projector(known, horizon=6, replicates=16_000, seed=1).run(land, initial=0.3)
    at, food = FIT.estimates, LAND.attributes["food"]
    world = World(
        60, 1, at["colonization"], at["extinction"], at["scale"], background=0.03, rescue=1.5, food=0.4 /
        food.std(), year_sd=(at["colonization_year_sd"], at["extinction_year_sd"]),
        year_correlation=np.tanh(-0.7),
    )  # fmt: skip
    world.effects = 0.7 * world.rng.normal(size=(16_000, 60))
    world.attract, runs = world.attract * np.exp(world.effects), 1.0 * (world.rng.random((16_000, 60)) < 0.3)
    for _ in range(6):
        runs = world.step(runs)
    assert found.incidence[-1] == pytest.approx(runs.mean(axis=0), abs=0.04)
    assert found.occupied[:, -1].mean() == pytest.approx(runs.sum(axis=1).mean(), abs=0.55)
    assert found.occupied[:, -1].std() == pytest.approx(runs.sum(axis=1).std(), abs=0.35)


def test_runs_start_from_the_last_survey_and_its_first_year_is_the_forecast():
    fit = mp.OccupancyModel.fit(LAND, SERIES, effects=["patches"], until=10)
    future, seen = fit.project(1, replicates=8_000, keep_states=True, rng=1), SERIES.values[10]
    assert (future.states[:, 0, ~np.isnan(seen)] == seen[~np.isnan(seen)]).all()
    assert future.probabilities[0] == pytest.approx(fit.occupancy, abs=0.04)
    assert future.incidence == pytest.approx(fit.forecast().probabilities[0], abs=0.06)
    assert (future.start, future.states.mean(axis=0).tolist()) == (10, future.probabilities.tolist())


def test_a_run_depends_only_on_its_number_and_the_seed():
    whole = FIT.project(10, replicates=30, keep_states=True, rng=1, workers=1)
    some = FIT.project(10, replicates=[29, 3], keep_states=True, rng=1)
    assert (some.states == whole.states[[29, 3]]).all()
    assert FIT.project(10, replicates=1, rng=1).stderr == np.inf
    assert FIT.project(10, replicates=30, keep_states=True, rng=1, workers=3) == whole


def test_changed_landscapes_give_paired_runs():
    def states(land=None):
        return FIT.project(20, land=land, replicates=40, keep_states=True, rng=1).states

    whole, runs = states(), Projector(FIT, horizon=20, replicates=40, seed=1)
    for keep in (np.arange(59, 4, -1), np.arange(10, 30)):
        part = states(LAND.select(keep))
        assert (part <= whole[:, :, keep]).all() and (part < whole[:, :, keep]).any()
        assert (runs.run(keep=keep, keep_states=True).states == part).all()
    added = states(LAND.with_patch(LAND.xy.mean(axis=0), 10.0))
    assert not added[:, 0, -1].any() and added[:, -1, -1].any()
    for better in (
        added[:, :, :60],
        states(LAND.with_areas(2 * LAND.areas)),
        states(LAND.with_corridor(0, 1, factor=0.01)),
    ):
        assert (better >= whole).all() and (better > whole).any()


def test_a_covariate_can_be_given_another_value():
    assert FIT.estimates["colonization:food"] > 0
    land = LAND.with_attributes({"food": LAND.attributes["food"] + 2})
    fed, usual = (FIT.project(10, land=each, replicates=200, rng=1) for each in (land, None))
    assert fed.incidence.mean() > usual.incidence.mean()
    dry = Projector(FIT).rates(
        LAND.with_attributes({"drought": SERIES.covariates["drought"].mean(axis=0) + 1})
    )
    assert dry[2] / Projector(FIT).rates()[2] == pytest.approx(np.exp(FIT.estimates["extinction:drought"]))


def test_a_column_of_both_tables_counts_only_where_it_is_changed_and_categories_must_be_known():
    land = LAND.with_attributes({"drought": np.full(60, 5.0), "soil": ["clay", "sand"] * 30})
    fit = mp.OccupancyModel.fit(land, SERIES, covariates={"extinction": ["drought", "soil"]})
    runs, usual = Projector(fit), SERIES.covariates["drought"].mean(axis=0)
    assert any("Both tables" in note for note in fit.notes)
    assert runs.rates(land.with_attributes({"drought": usual}))[2] == pytest.approx(runs.rates()[2])
    with pytest.raises(ValueError, match="'peat', which the fit never met"):
        fit.project(5, land=land.with_attributes({"soil": ["peat"] * 60}))


@pytest.mark.parametrize("core", [400, 5])
def test_the_risk_is_judged_without_arrivals_from_outside(monkeypatch, core):
    monkeypatch.setattr(project, "_CORE", core)
    options = {"land": LAND.select(np.arange(25)), "replicates": 200, "rng": 1}
    default, on, off = (FIT.project(40, background=choice, **options) for choice in (None, True, False))
    assert on.value < off.value < 1
    assert (default.value, default.interval) == (off.value, off.interval)
    assert (default.extinction_times == off.extinction_times).all() and (
        default.occupancy == on.occupancy
    ).all()
    assert any("without them" in note for note in default.notes)


def test_a_risks_interval_is_that_of_the_draws_without_the_noise_of_the_runs():
    rng, draw = np.random.default_rng(1), np.repeat(np.arange(5_000), 8)
    risks = np.column_stack([rng.beta(4, 9, 5_000), np.full(5_000, 0.3), np.zeros(5_000)])
    _, low, high = risk_interval(rng.random((40_000, 3)) < risks[draw], draw)
    assert (low[0], high[0]) == pytest.approx(beta(4, 9).ppf([0.025, 0.975]), abs=0.025)
    assert low[1] < 0.3 < high[1] < low[1] + 0.2
    assert low[2] == 0 < high[2] < 0.001
    _, low, high = mean_interval(rng.normal(size=5_000)[draw] + 3 * rng.normal(size=40_000), draw)
    assert (low, high) == pytest.approx((-1.96, 1.96), abs=0.2)


@pytest.mark.slow
def test_a_risks_interval_covers_the_true_risk():
    """At 93%, under 48 of 60 has probability 2e-4."""
    hits = 0
    for seed in range(60):
        world = World(80, seed)
        fit, left = mp.OccupancyModel.fit(world.land, world.surveys()), world.land.xy[:, 0] < 4
        low, high = fit.project(50, land=world.land.select(left), rng=seed).interval
        world.attract, runs = world.attract * left, np.tile(world.states[-1] * left, (500, 1))
        for _ in range(50):
            runs = world.step(runs)
        hits += low <= np.mean(~runs.any(axis=1)) <= high
    assert hits >= 48


def test_the_margin_is_an_eigenvalue_with_the_interval_of_its_draws():
    fit = mp.OccupancyModel.fit(LAND, SERIES, covariates={"extinction": "food"})
    food, apart = (
        LAND.attributes["food"] - LAND.attributes["food"].mean(),
        LAND.distances() + 1e9 * np.eye(60),
    )

    def ratio(log_c, log_e, log_scale, slope):
        matrix = np.exp(log_c - log_e - slope * food)[:, None] * np.outer(LAND.areas, LAND.areas)
        return np.linalg.eigvals(matrix * np.exp(-apart / np.exp(log_scale))).real.max()

    *logs, slope, _ = fit.estimates.values()
    centre, found = [*np.log(logs), slope], margin(fit)
    assert found.ratio == pytest.approx(ratio(*centre))
    draws = np.random.default_rng(1).multivariate_normal(centre, fit.covariance, 400)
    assert found.ratio_interval == pytest.approx(
        np.quantile([ratio(*x) for x in draws], [0.025, 0.975]), rel=0.2
    )
    assert margin(PLAIN).capacity.value == PLAIN.model.capacity().value


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": -1}, "horizon must be between"),
        ({"horizon": 1e12}, "shorter horizon"),
        ({"horizon": 5, "initial": [1, 0]}, "one for each of 60"),
        ({"horizon": 5, "land": mp.Landscape([[0, 0]], [1], ids=["far"])}, "shares no patch ID"),
    ],
)
def test_bad_projections(options, message):
    with pytest.raises(ValueError, match=message):
        PLAIN.project(**options)
