import numpy as np
import pytest
from survey_reference import World

import metapop as mp


def kept(fit):
    return {term for term, chosen in zip(fit.comparison.terms, fit.comparison.kept, strict=True) if chosen}


def test_it_keeps_the_terms_that_are_there_and_shows_what_they_earned():
    world = World(250, 1, year_sd=(0.6, 0.6), drought=0.5, detection=0.7)
    series = world.surveys(visits=2)
    fit = mp.fit_species(world.land, series, covariates=["drought", "food"], rng=1)
    assert kept(fit) == {"years", "extinction:drought"}
    options = {"effects": "years", "detection": "fit", "covariates": {"extinction": "drought"}}
    assert fit.estimates == pytest.approx(
        mp.OccupancyModel.fit(world.land, series, **options).estimates, abs=0.03
    )
    assert fit.checks.fitted_until == 6 and fit.checks.brier < fit.checks.brier_constant


def test_a_gain_is_the_difference_of_two_fits():
    world = World(100, 2, exponents=(0.2, 0.2, 0.6))
    series = world.surveys()
    plain, free = (mp.OccupancyModel.fit(world.land, series, exponents=asked) for asked in (False, True))
    table = mp.fit_species(world.land, series).comparison.to_dict()
    assert table["term"][0] == "area exponents" and table["kept"][0]
    assert table["aic_gain"][0] == pytest.approx(plain.aic - free.aic, abs=0.01)


@pytest.mark.slow
def test_it_seldom_keeps_a_term_that_is_not_there():
    """At 3.5% a fit, over 8 of 60 has probability 2e-4."""
    worlds = (World(100, seed) for seed in range(60))
    assert (
        sum(bool(kept(mp.fit_species(w.land, w.surveys(missing=0.2), covariates="food"))) for w in worlds)
        <= 8
    )


def test_few_surveys_fall_back_to_simpler_models_and_say_so():
    world = World(150, 3)
    seen = world.surveys(3).values
    for count in (2, 3):
        fit = mp.fit_species(world.land, seen[:count])
        assert not {"years", "patches"} & set(fit.comparison.terms)
        assert any("simpler model" in note for note in fit.notes)
        assert (fit.checks is None) == (count == 2) == any("not checked" in note for note in fit.notes)
    for surveys in (seen[0], seen[[0, 0, 0]]):
        fit = mp.fit_species(world.land, surveys, kernel=mp.Exponential(1.0))
        assert fit.estimates == mp.fit_incidence(world.land, seen[0], mp.Exponential(1.0)).estimates
        assert "does not determine the rates" in fit.notes[0]
    assert "rough guide" in mp.fit_species(world.land, seen[0]).notes[1]


def test_colonists_of_an_empty_landscape_came_from_outside():
    land = mp.Landscape([[x, 0] for x in range(4)], 1.0)
    fit = mp.fit_species(land, [[0, 0, 0, 0], [1, 0, 1, 1], [1, 0, 0, 1]])
    assert fit.effects == ("background",) and fit.estimates["background"] > 0.1


def test_a_constant_covariate_is_named():
    world = World(60, 4)
    fit = mp.fit_species(
        world.land.with_attributes({"same": np.ones(60)}), world.surveys(5), covariates="same"
    )
    assert any("do not determine extinction:same" in note for note in fit.notes)


@pytest.mark.slow
def test_aland(data):
    land = mp.read_landscape(
        data / "aland/patch_data.csv", length_unit="km", area_unit="m2", drop_incomplete=True
    )
    series = mp.read_series(data / "aland/TotalPatchDat.csv", columns={"value": "MelC"})
    assert mp.fit_species(land, series, covariates=["PL", "VS"], until=2012, rng=1).checks.brier < 0.076
    fit = mp.fit_species(land, series, covariates=["PL", "VS"], until=2009, rng=1)
    runs, seen = (
        fit.project(9, replicates=400, keep_states=True, rng=1).states[:, 1:],
        fit.surveys.values[10:],
    )
    assert np.nanmean((runs.mean(axis=0) - seen) ** 2) < 0.1
    square = np.unique(land.xy // 5, axis=0, return_inverse=True)[1].ravel()
    inside = []
    for members in (square == k for k in np.flatnonzero(np.bincount(square) >= 15)):
        for year, visited in enumerate(members & ~np.isnan(seen)):
            if visited.sum() >= 10:
                low, high = np.quantile(runs[:, year, visited].sum(axis=1), [0.05, 0.95])
                inside.append(low <= seen[year, visited].sum() <= high)
    assert np.mean(inside) >= 0.8
