import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from survey_reference import World

import metapop as mp
from metapop._core.value import evolve

fit = mp.OccupancyModel.fit
WORLD = World(80, 1, food=0.5, drought=0.4, detection=0.7, effort=0.5)
LAND, SERIES = WORLD.land, WORLD.surveys(7, visits=2, missing=0.1)
COVARIATES = {"colonization": ["food"], "extinction": ["drought"], "detection": ["effort"]}


def long_table(series):
    time, patch, visit = np.nonzero(~np.isnan(series.visits))
    columns = {
        "drought": series.covariates["drought"][time, patch],
        "effort": series.covariates["effort"][time, patch, visit],
    }
    return pd.DataFrame({"patch": patch, "year": time, "count": series.visits[time, patch, visit], **columns})


def test_every_term_is_recovered_together():
    """Fourteen errors within four standard errors: a false alarm has probability 1e-3."""
    effects = {"patch_sd": 0.6, "background": 0.05, "rescue": 1.0, "year_sd": (0.4, 0.4)}
    world = World(500, 1, extinction=0.6, food=0.5, drought=0.4, detection=0.7, effort=0.5, **effects)
    names = ["years", "patches", "background", "rescue"]
    found = fit(world.land, world.surveys(visits=3), effects=names, detection="fit", covariates=COVARIATES)
    assert found.converged and not found.undetermined and len(found.estimates) == 14
    for name, value in found.estimates.items():
        assert abs(value - world.truth()[name]) < 4 * found.stderr[name], name
    for name in ("patch_sd", "colonization:food", "extinction:drought", "detection:effort"):
        assert found.stderr[name] < world.truth()[name] / 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "plan", "options"),
    [
        ({}, {"gap": 5}, {}),
        ({"detection": 0.5}, {"visits": 3}, {"detection": "fit"}),
        ({"year_sd": (0.5, 0.5)}, {}, {"effects": "years"}),
        ({"patch_sd": 0.6}, {}, {"effects": "patches"}),
    ],
)
def test_intervals_cover_and_extinction_is_unbiased(truth, plan, options):
    """At 94%, one of 20 shares of 100 is under 83% with probability 1e-3."""
    hits, ratios = [], []
    for seed in range(100):
        world = World(100, seed, **truth)
        found = fit(world.land, world.surveys(**plan), **options)
        names = [name for name in found.interval if world.truth()[name]]
        hits.append(
            [found.interval[name][0] <= world.truth()[name] <= found.interval[name][1] for name in names]
        )
        ratios.append(found.estimates["extinction"] / world.extinction)
    assert np.mean(hits, axis=0).min() >= 0.83
    assert np.median(ratios) == pytest.approx(1, abs=0.1)


def test_repeated_rows_are_visits_with_their_own_covariates():
    series = copy.deepcopy(SERIES)
    series.covariates["drought"][np.isnan(series.values)] = np.nan  # a long table has no row for these
    expected = fit(LAND, series, detection="fit", covariates=COVARIATES)
    table = long_table(series).sample(frac=1, random_state=1)
    for form in (table, table.convert_dtypes(), table.to_dict("list")):
        assert fit(LAND, form, detection="fit", covariates=COVARIATES).estimates == pytest.approx(
            expected.estimates
        )
    assert any("Filled" in note and "'drought'" in note for note in expected.notes)
    assert fit(LAND, SERIES.visits, detection=0.7).estimates == fit(LAND, table, detection=0.7).estimates
    assert any("detection='fit'" in note for note in fit(LAND, SERIES.visits).notes)


def test_coefficients_are_per_unit_and_factors_are_contrasts():
    food = LAND.attributes["food"]
    land = LAND.with_attributes(
        {"grams": 1000 * food + 5, "rich": np.where(food > 0, "yes", "no"), "flag": 1.0 * (food > 0)}
    )
    by = {
        name: fit(land, WORLD.states, covariates={"colonization": name}).estimates for name in land.attributes
    }
    assert by["grams"]["colonization:grams"] == pytest.approx(by["food"]["colonization:food"] / 1000)
    assert by["grams"]["colonization"] == pytest.approx(by["food"]["colonization"])
    assert by["rich"]["colonization:rich=yes"] == pytest.approx(by["flag"]["colonization:flag"], abs=0.01)


@pytest.mark.parametrize("recommended", [False, True])
def test_nothing_after_until_reaches_a_fit(recommended):
    def fitted(surveys, **options):
        if recommended:
            return mp.fit_species(LAND, surveys, covariates=["drought", "soil"], **options)
        covariates = COVARIATES | {"colonization": ["soil", "year"]}
        return fit(
            LAND, surveys, effects=["years", "patches"], detection="fit", covariates=covariates, **options
        )

    table = long_table(SERIES)
    table = table.assign(
        soil=np.where(table.patch % 2, "clay", "sand"), drought=table.drought.where(table.patch % 7 > 0)
    )
    early, late = table[table.year <= 4], table[table.year > 4]
    changed = late.assign(count=1 - late["count"], drought=100.0, effort=late.effort * 3, soil="peat")
    a, b, c = fitted(early), fitted(table, until=4), fitted(pd.concat([early, changed, changed]), until=4)
    for other in (b, c):
        assert other.estimates == pytest.approx(a.estimates, rel=1e-7)
        assert other.notes == a.notes
        np.testing.assert_allclose(other.occupancy_history, a.occupancy_history, atol=1e-7)
        np.testing.assert_allclose(
            other.project(3, replicates=8, rng=1).occupancy, a.project(3, replicates=8, rng=1).occupancy
        )
    np.testing.assert_allclose(a.forecast(late).probabilities, b.forecast().probabilities, atol=1e-7)


def test_a_forecast_sees_neither_its_own_year_nor_its_covariates():
    changed = copy.deepcopy(SERIES)
    changed.visits[5:], changed.covariates["drought"][5:] = 1 - changed.visits[5:], 9.0
    options = {"until": 4, "effects": ["years", "patches"], "covariates": {"extinction": "drought"}}
    a, b = (fit(LAND, series, **options).forecast().probabilities for series in (SERIES, changed))
    np.testing.assert_array_equal(a[0], b[0])
    assert not np.allclose(a[1], b[1])


def test_one_visit_cannot_tell_a_miss_from_a_loss():
    found = fit(LAND, SERIES.values, detection="fit")
    assert {"detection", "colonization", "extinction", "threshold"} <= set(found.undetermined)
    assert found.interval["detection"] == (0, 1)
    assert any("one visit a survey" in note for note in found.notes)
    with pytest.raises(ValueError, match="repeat visits"):
        found.project(10)


def test_constant_and_collinear_covariates_are_undetermined():
    land = LAND.with_attributes(
        {"same": np.full(80, 0.1), "twice": 2 * LAND.attributes["food"], "kind": ["a"] * 80}
    )
    for effects in ((), "years"):
        covariates = {"extinction": ["same", "kind"], "colonization": ["food", "twice"]}
        found = fit(land, WORLD.states, covariates=covariates, effects=effects)
        assert set(found.undetermined) == {
            "extinction:same",
            "extinction:kind=a",
            "colonization:food",
            "colonization:twice",
        }
        plain = fit(land, WORLD.states, covariates={"colonization": "food"}, effects=effects)
        future, expected = (each.project(5, replicates=400, rng=1) for each in (found, plain))
        assert future.mean_occupancy == pytest.approx(expected.mean_occupancy, abs=0.03)
        assert "do not determine" in future.notes[0]


@pytest.mark.parametrize(("exponents", "warned"), [((1, 1, 0), False), ((0.1, 0.2, 0.5), True)])
def test_the_plain_fit_says_when_the_papers_exponents_fit_much_worse(exponents, warned):
    world = World(300, 1, exponents=exponents, colonization=0.15)
    assert any("much worse" in note for note in fit(world.land, world.surveys()).notes) == warned


def test_a_fit_with_every_part_is_saved_whole(tmp_path):
    found = fit(
        LAND, SERIES, effects=["years", "patches"], detection="fit", covariates=COVARIATES
    ).with_checks(rng=1)
    mp.save(found, tmp_path / "species.zip")
    for back in (mp.load(tmp_path / "species.zip"), pickle.loads(pickle.dumps(found))):
        assert back == found
        assert back.project(3, replicates=8, rng=1) == found.project(3, replicates=8, rng=1)
    assert back.check(rng=1) == found.checks


def test_a_fit_of_the_first_release_can_be_run_forward():
    world = World(150, 2)
    new = fit(world.land.with_areas(1e4 * world.areas), world.surveys(), exponents=True, errors="model")
    old = evolve(new, _stored=None, _request=None, occupancy_history=None)
    a, b = (each.project(5, replicates=800, rng=1).occupancy[:, -1] for each in (old, new))
    assert (a.mean(), a.std()) == pytest.approx((b.mean(), b.std()), abs=0.01)
    assert old.check(rng=1).brier == pytest.approx(new.check(rng=1).brier, rel=1e-2)


def test_checks_count_what_was_seen_and_forecast():
    found = fit(LAND, SERIES, detection=0.7, until=3)
    checks, ahead, later = found.check(rng=1), found.forecast(), SERIES.values[4:]
    visited = ~np.isnan(later)
    assert checks.observed.tolist() == np.nansum(later, axis=1).tolist()
    assert checks.expected == pytest.approx((ahead.probabilities * visited).sum(axis=1))
    assert checks.projected[0] == pytest.approx(checks.expected[0], abs=1.5)
    assert checks.calibration["observed"] @ checks.calibration["visits"] == pytest.approx(
        checks.observed.sum()
    )
    assert (np.sign(checks.patch_residuals) == np.sign(np.nansum(later - ahead.probabilities, axis=0))).all()
    refitted = fit(LAND, SERIES, detection=0.7).check(rng=1)
    assert refitted.fitted_until == 4
    assert refitted.brier == pytest.approx(
        fit(LAND, SERIES, detection=0.7, until=4).forecast().brier, rel=1e-2
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effects": ["year"]}, "effects must be one of"),
        ({"detection": 0}, "detection must be between"),
        ({"detection": "auto"}, "must be one of 'fit'"),
        ({"covariates": ["food"]}, "what each acts on"),
        ({"covariates": {"growth": "food"}}, "each key of covariates"),
        ({"covariates": {"extinction": "fod"}}, "Did you mean 'food'"),
        ({"covariates": {"detection": "effort"}}, "need detection='fit'"),
        ({"covariates": {"extinction": "food"}, "factors": "food"}, "80 categories"),
        ({"factors": "food"}, "not among the covariates"),
        ({"effects": "rescue", "spatial": False}, "between patches"),
        ({"step": 1e-4}, "step=1.0"),
        ({"effects": "years", "step": 0.01}, "at most 250 steps"),
        ({"effects": "years", "until": 0}, "at least two surveys"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(LAND, SERIES, **options)


def test_invented_ids_are_never_joined_to_real_ones(tmp_path):
    patches = pd.DataFrame(
        {"id": np.arange(1, 81), "x": LAND.xy[:, 0], "y": LAND.xy[:, 1], "area": LAND.areas}
    )
    surveys = pd.DataFrame(WORLD.states.T.astype(int), columns=range(2001, 2008))
    surveys.insert(0, "id", patches.id)
    read = {}
    for named in (True, False):
        for name, table, reader in (("land", patches, mp.read_landscape), ("seen", surveys, mp.read_series)):
            table.iloc[:, 0 if named else 1 :].to_csv(tmp_path / "table.csv", index=False)
            read[name, named] = reader(tmp_path / "table.csv")
    expected = fit(LAND, WORLD.states).estimates
    for named in (True, False):
        assert fit(read["land", named], read["seen", named]).estimates == pytest.approx(expected)
        with pytest.raises(ValueError, match="came with IDs"):
            fit(read["land", named], read["seen", not named])
    assert fit(LAND, read["seen", False]).estimates == pytest.approx(expected)
    with pytest.raises(ValueError, match="came with IDs"):
        fit(read["land", False], surveys.melt("id", var_name="year").astype(int))
