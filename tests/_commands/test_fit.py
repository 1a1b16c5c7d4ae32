import json

import numpy as np
import occupancy_reference as reference
import pandas as pd
import pytest

import metapop as mp
from metapop.cli import main

MODEL = reference.small_model(n=60, size=8.0, colonization=0.15, extinction=0.3)
SEEN = reference.surveys(MODEL, range(8), seed=1, missing=0.1)


@pytest.fixture
def files(tmp_path):
    land, (when, where) = MODEL.landscape, np.nonzero(~np.isnan(SEEN))
    patches = {"id": land.ids, "x": land.xy[:, 0] * 1000, "y": land.xy[:, 1] * 1000, "area": land.areas}
    pd.DataFrame(patches).to_csv(tmp_path / "patches.csv", index=False)
    visits = pd.DataFrame({"meadow": where, "season": when + 2000, "nests": SEEN[when, where] * 3, "rain": 1})
    visits.loc[len(visits)] = [999, 2000, 1, 1]
    visits.astype(int).to_csv(tmp_path / "surveys.csv", index=False)
    flags = [
        "--survey-columns",
        "id=meadow,time=season,value=nests",
        "--length-unit",
        "m",
        "--area-unit",
        "ha",
    ]
    return ["fit", tmp_path / "patches.csv", tmp_path / "surveys.csv", *flags]


def test_json_matches_the_library_in_km(files, capsys):
    assert main([*files, "--until", "2005", "--fit-exponents", "extinction", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    expected = mp.OccupancyModel.fit(MODEL.landscape, SEEN, until=5, exponents="extinction")
    assert report["estimates"] == pytest.approx(expected.estimates, rel=1e-6)
    assert report["forecast"]["brier"] == pytest.approx(expected.forecast().brier)
    assert report["unknown_ids"] == ["999"]


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        (["--until", "2005"], 0, "as last year"),
        ([], 0, "not in the landscape"),
        (["--until", "2000", "--scale", "1km"], 0, "threshold only"),
        (["--until", "2000"], 2, "needs --scale"),
        (["--fix-scale"], 2, "needs --scale"),
        (["--fit-exponents", "area"], 2, "must be all"),
        (["--auto"], 0, "lowers AIC by"),
        (["--auto", "--until", "2000"], 0, "incidence function"),
        (["--effects", "years,rescue", "--detection", "0.9"], 0, "extinction_year_sd"),
        (["--covariates", "extinction:rain"], 0, "do not determine: extinction:rain"),
        (["--covariates", "detection:rain"], 2, "need --detection fit"),
        (["--no-spatial"], 0, "colonization_probability"),
        (["--effects", "weather"], 2, "must be one of"),
    ],
)
def test_reports_and_refusals(files, capsys, flags, status, words):
    assert main([*files, *flags]) == status
    assert words in capsys.readouterr()[status > 0]


def test_the_threshold_is_not_taken_for_persistence(files, capsys):
    assert main(files) == 0
    printed = capsys.readouterr().out
    assert "times the threshold (95%" in printed and "persists" not in printed


def test_a_species_is_saved_with_its_checks_and_written_by_patch(files, tmp_path, capsys):
    saved, table = tmp_path / "species.zip", tmp_path / "patches_out.csv"
    assert main([*files, "--effects", "patches", "--save", saved, "--output", table, "--json"]) == 0
    report, fit, rows = json.loads(capsys.readouterr().out), mp.load(saved), pd.read_csv(table)
    assert fit.estimates == report["estimates"] and fit.checks.brier == report["checks"]["brier"]
    assert rows.found.tolist() == np.nansum(SEEN, axis=0).tolist()
    visited = ~np.isnan(SEEN[3])
    assert rows.occupancy_2003[visited].tolist() == SEEN[3, visited].tolist()
    assert rows.occupancy_2003[~visited].between(0, 1, inclusive="neither").all()
    before = files[2].read_bytes()
    for flag in ("--save", "--output"):
        assert main([*files, flag, files[2]]) == 2
    assert files[2].read_bytes() == before


def test_surveys_alone_are_fitted_without_space(files, capsys):
    assert main(["fit", *files[2:5], "--no-spatial", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["threshold"] is None
    assert main(["fit", *files[2:5]]) == 2
    assert "--no-spatial" in capsys.readouterr().err


@pytest.mark.slow
def test_aland_forecasts(data, capsys):
    paths = [data / "aland/patch_data.csv", data / "aland/TotalPatchDat.csv"]
    flags = (
        "--length-unit km --area-unit m2 --drop-incomplete --survey-columns value=MelC --until 2012 --json"
    )
    assert main(["fit", *paths, *flags.split(), "--fit-exponents", "all"]) == 0
    report = json.loads(capsys.readouterr().out)
    usable = pd.read_csv(paths[0]).dropna(subset=["AREA", "X", "Y"]).Patch
    seen = np.sign(pd.read_csv(paths[1]).pivot(index="Year", columns="Patch", values="MelC")[usable])
    scores = report["forecast"]
    assert scores["brier_last"] == pytest.approx(np.nanmean(seen.diff().loc[2013:] ** 2))
    assert scores["brier"] < scores["brier_constant"] < scores["brier_last"]
    assert len(report["unknown_ids"]) == 417
