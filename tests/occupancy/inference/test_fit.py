import types

import numpy as np
import occupancy_reference as reference
import pandas as pd
import pytest
from occupancy_reference import small_model
from scipy.optimize import minimize

import metapop as mp

fit = mp.OccupancyModel.fit
TRUTH = small_model(n=120, size=12.0, colonization=0.15, extinction=0.3)
LAND, YEARS = TRUTH.landscape, np.array([1990, 1991, 1992, 1993.25, 1994, 1995.25, 1996, 1997])
SEEN = reference.surveys(TRUTH, YEARS, seed=1)
GAPPY = reference.surveys(TRUTH, YEARS, seed=1, missing=0.25)


def log_likelihood(model, seen):
    gain, loss = reference.rates(model)
    p = np.array(
        [reference.step(gain, loss, row, gap) for row, gap in zip(seen[:-1], np.diff(YEARS), strict=True)]
    )
    return np.log(np.where(seen[1:] > 0, p, 1 - p)).sum()


def test_the_maximum_is_scipys_on_a_plain_likelihood():
    names = ["colonization", "extinction", "scale", "extinction_exponent", "emigration_exponent"]

    def cost(x):
        return -log_likelihood(TRUTH.replace(**dict(zip(names, [*np.exp(x[:3]), *x[3:]], strict=True))), SEEN)

    best = minimize(cost, [-2, -1, 0, 1, 1])
    found = fit(LAND, SEEN, years=YEARS, exponents=["extinction", "emigration"])
    assert found.converged
    assert found.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    assert found.log_likelihood == pytest.approx(log_likelihood(found.model, SEEN), abs=1e-7)
    assert [found.estimates[n] for n in names] == pytest.approx([*np.exp(best.x[:3]), *best.x[3:]], rel=2e-3)


def test_units_change_the_estimates_as_they_should():
    other = mp.Landscape(LAND.xy * 1000, LAND.areas * 1e4)
    a, b = (fit(land, GAPPY, years=YEARS) for land in (LAND, other))
    for name, factor in {"colonization": 1e-4, "extinction": 1e4, "scale": 1000, "threshold": 1e8}.items():
        assert b.interval[name] == pytest.approx(np.multiply(a.interval[name], factor), rel=1e-4)
    assert not fit(other, GAPPY, years=YEARS, exponents=True).undetermined


def test_one_way_distances():
    apart = LAND.distances() * np.where(LAND.xy[:, :1] > LAND.xy[:, 0], 0.5, 2.0)
    land = mp.Landscape.from_distances(apart, LAND.areas, rows="destination")
    found = fit(land, SEEN, years=YEARS)
    assert found.log_likelihood == pytest.approx(log_likelihood(found.model, SEEN), abs=1e-7)


def coverage(trials, missing, draw=None, **options):
    truth, hits = {"colonization": 0.15, "extinction": 0.3, "scale": 1.0, "threshold": 2.0}, []
    for seed in range(trials):
        seen = draw(seed) if draw else reference.surveys(TRUTH, range(10), seed, missing)
        found = fit(LAND, seen, **options).interval
        hits.append([found[name][0] < value < found[name][1] for name, value in truth.items()])
    return np.mean(hits, axis=0)


def test_known_parameters_are_recovered_with_missing_visits():
    """Six errors within four standard errors: a false alarm has probability 4e-4."""
    truth = small_model(n=500, size=24.0, colonization=0.15, extinction=0.3, extinction_exponent=0.5)
    found = fit(truth.landscape, reference.surveys(truth, range(30), 1, missing=0.4), exponents=True)
    for name, value in zip(list(found.estimates)[:6], [0.15, 0.3, 1, 0.5, 1, 0], strict=True):
        assert abs(found.estimates[name] - value) < 4 * found.stderr[name] < 1


@pytest.mark.slow
def test_intervals_are_neither_narrow_nor_wide_with_missing_visits():
    """At 95%, a share of 500 falls outside these limits with probability 3e-4."""
    found = coverage(500, 0.3)
    assert ((found > 0.91) & (found < 0.984)).all()


@pytest.mark.slow
def test_errors_between_years_allow_for_regional_stochasticity():
    runs = TRUTH.simulate(
        14, burn_in=10, replicates=200, regional_sd=0.6, regional_scale=np.inf, rng=1
    ).states
    assert coverage(200, 0, runs.__getitem__, errors="model")[1] < 0.7
    assert coverage(200, 0, runs.__getitem__)[1] > 0.82


def long_table():
    when, where = np.nonzero(~np.isnan(GAPPY))
    table = pd.DataFrame({"Patch": where, "Year": YEARS[when], "Occupied": GAPPY[when, where] * 7})
    return table.sample(frac=1, random_state=1)


def test_every_form_of_surveys_gives_the_same_fit():
    expected, table, back = fit(LAND, GAPPY, years=YEARS), long_table(), slice(None, None, -1)
    for form in (
        table,
        table.convert_dtypes(),
        table.astype({"Patch": str}).to_dict("list"),
        table.astype({"Patch": float}),
        table.pivot(index="Year", columns="Patch", values="Occupied"),
        types.SimpleNamespace(values=GAPPY[back, back], times=YEARS[back], ids=LAND.ids[back].astype(str)),
    ):
        assert fit(LAND, form).estimates == expected.estimates
    dated = table.assign(
        Year=pd.to_datetime((1990 + table.Year.rank(method="dense")).astype(int).astype(str))
    )
    assert fit(LAND, dated).estimates == fit(LAND, GAPPY).estimates
    renamed = table.rename(columns={"Patch": "meadow", "Occupied": "nests"}).assign(plants=1)
    assert fit(LAND, renamed, columns={"patch": "meadow", "occupied": "nests"}) == expected
    assert fit(LAND, np.ma.masked_invalid(GAPPY), years=YEARS) == expected


def test_unknown_patches_are_counted_and_named():
    found = fit(LAND.without([5, 7]), long_table())
    assert sorted(found.unknown_ids) == ["5", "7"]
    assert "2 surveyed patches not in the landscape" in found.notes[0]


def test_a_colonisation_without_a_source_is_left_out_and_counted():
    land = mp.Landscape(np.vstack([LAND.xy, [1e6, 0]]), np.append(LAND.areas, 1))
    seen = np.column_stack([SEEN, [0] * 7 + [1]])
    options = {"years": YEARS, "kernel": lambda d: np.exp(-d)}
    found = fit(land, seen, **options)
    assert found.impossible == 1
    assert found.estimates == pytest.approx(fit(LAND, SEEN, **options).estimates, rel=1e-3)


def test_what_the_surveys_cannot_determine_is_said():
    found = fit(mp.Landscape(np.zeros((120, 2)), 1.0), SEEN, exponents="extinction")
    assert set(found.undetermined) == {"scale", "extinction_exponent"}
    assert found.interval["scale"] == (0, np.inf)
    assert np.isfinite(found.stderr["threshold"])


def test_one_survey_gives_the_threshold_only():
    found = fit(LAND, SEEN[0], kernel=mp.Exponential(1.0))
    gain, loss = reference.rates(TRUTH)
    values, vectors = np.linalg.eigh(gain / loss[:, None] * 2)
    assert found.threshold == pytest.approx(values[-1] * (1 - vectors[:, -1] ** 2 @ SEEN[0]))
    assert found.model is None
    assert "threshold only" in found.notes[-1]
    with pytest.raises(ValueError, match="threshold only"):
        found.forecast()
    with pytest.raises(ValueError, match="threshold only"):
        fit(LAND, SEEN[:1])


def test_forecasts_and_baselines():
    found = fit(LAND, SEEN, years=YEARS, until=1994)
    assert found.estimates == fit(LAND, SEEN[:5], years=YEARS[:5]).estimates
    forecast, before, after = found.forecast(), SEEN[4:-1], SEEN[5:]
    expected = reference.step(*reference.rates(found.model), before, np.array([[1.25], [0.75], [1]]))
    np.testing.assert_allclose(forecast.probabilities, expected)
    constant = np.where(before > 0, SEEN[1:5][SEEN[:4] == 1].mean(), SEEN[1:5][SEEN[:4] == 0].mean())
    scores = [((guess - after) ** 2).mean() for guess in (expected, before, constant)]
    assert [forecast.brier, forecast.brier_last, forecast.brier_constant] == pytest.approx(scores)
    assert forecast.held_out
    early = fit(LAND, SEEN[:5], years=YEARS[:5])
    assert early.forecast(SEEN[5:], years=YEARS[5:]).brier == forecast.brier
    assert not early.forecast().held_out


def test_a_forecast_never_sees_its_own_or_later_surveys():
    changed = GAPPY.copy()
    changed[6:] = 1 - changed[6:]
    a, b = (fit(LAND, seen, years=YEARS, until=1994).forecast().probabilities for seen in (GAPPY, changed))
    np.testing.assert_array_equal(a[:2], b[:2])
    assert not np.allclose(a[2], b[2])


def test_later_surveys_without_times_are_refused():
    with pytest.raises(ValueError, match="contradict the fitted ones"):
        fit(LAND, SEEN[:5]).forecast(SEEN[5:])


@pytest.mark.parametrize(
    ("surveys", "options", "message"),
    [
        (SEEN.T, {}, "years × patches"),
        (-SEEN, {}, "at least 0"),
        (SEEN * np.nan, {}, "at least one visit"),
        (SEEN * 0, {}, "at least one of each"),
        (SEEN, {"years": [1] * 8}, "a different time"),
        (SEEN, {"until": -1}, "until must be at least 0"),
        (SEEN, {"exponents": ["area"]}, "exponents must be one of"),
        (SEEN, {"kernel": mp.Exponential(1e-9), "fit_scale": False}, "within the kernel's reach"),
        (SEEN[:3], {"errors": "years"}, "at least 3 pairs"),
        ({"patch": [1, 1], "year": [1, 1], "occupied": [0, 1]}, {}, "2 rows for patch '1' in 1"),
        ({"patch": ["a"], "year": [1], "occupied": [0]}, {}, "none of the surveys' patch IDs"),
        ({"patch": [1], "year": [1], "a": [0], "b": [0]}, {}, "cannot tell which"),
        ({"patch": [1, 2], "year": [1, 2], "occupied": [0, 1]}, {}, "two successive surveys"),
    ],
)
def test_bad_surveys(surveys, options, message):
    with pytest.raises(ValueError, match=message):
        fit(LAND, surveys, **options)


def test_a_landscape_with_too_many_links_is_refused(monkeypatch):
    monkeypatch.setenv("METAPOP_MAX_GB", "0.0002")
    with pytest.raises(ValueError, match=r"links between 120 patches.*networks\(\)"):
        fit(LAND, SEEN)


def test_pika_censuses_years_apart(data):
    rows = (data / "pika/sampled_census_bodie.txt").read_text().replace("NA", "nan").splitlines()
    counts = np.loadtxt(rows)
    xy = np.loadtxt((data / "pika/patch_coordinates.txt").read_text().splitlines()[1:])
    found = fit(mp.Landscape(xy, 1.0), counts[1:].T, years=counts[0])
    changes = np.diff(np.sign(counts[1:]), axis=1)
    assert (found.colonizations, found.extinctions) == ((changes == 1).sum(), (changes == -1).sum())
    assert found.converged
    assert not found.undetermined
