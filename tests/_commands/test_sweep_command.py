import csv
import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest

import metapop as mp
from metapop._core.parallel import checkpoint
from metapop.cli import main

RING = """
seed = 3
[dispersal]
kind = "ring"
n = 4
[local]
kind = "logistic"
[analysis]
name = "lyapunov"
steps = 2000
[grid]
r = { start = 2.2, stop = 2.8, count = 4 }
rate = [0.1, 0.3]
"""
PAIR = """
[landscape]
file = "data/patches.csv"
length_unit = "m"
area_unit = "ha"
[kernel]
"""


@pytest.fixture
def run(tmp_path):
    """Runs a study, and gives the exit status and the table."""
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "patches.csv").write_text("id,x,y,area\na,0,0,2\nb,1000,0,3\n")

    def go(text, *flags):
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        output = tmp_path / "result.csv"
        status = main(["sweep", tmp_path / "study.toml", "--output", output, *flags])
        rows = list(csv.DictReader(output.read_text("utf-8-sig").splitlines())) if output.exists() else None
        return status, rows

    return go


def numbers(rows, name="value"):
    return [float(row[name]) for row in rows]


def test_a_study_gives_the_closed_form_and_leaves_no_checkpoint(run, tmp_path, capsys):
    status, rows = run(RING)
    assert status == 0 and "8 cells (4 r × 2 rate), with seed 3" in capsys.readouterr().out
    np.testing.assert_allclose(numbers(rows), np.log(np.repeat([0.2, 0.4, 0.6, 0.8], 2)), atol=2e-3)
    assert {path.name for path in tmp_path.iterdir()} == {"data", "study.toml", "result.csv"}


def test_the_example_gives_the_bits_of_the_library(tmp_path, capsys):
    study = shutil.copy(Path(__file__).parents[2] / "examples" / "study.toml", tmp_path)
    assert main(["sweep", study, "-o", tmp_path / "result.zip", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["grid"] == {"r": 16, "rate": 4}
    model = mp.Metapopulation(mp.Logistic(3), mp.DispersalMatrix.ring(10, 0), noise=[mp.Environmental(0.01)])
    over = {"r": np.linspace(2.5, 4, 16), "rate": [0.1, 0.2, 0.4, 0.6]}
    expected = mp.sweep(model, "coherence_probability", over, samples=2000, rng=1)
    np.testing.assert_array_equal(mp.load(tmp_path / "result.zip").values, expected.values)
    assert main(["sweep", study]) == 0 and main(["sweep", study]) == 2
    assert "study.csv' exists" in capsys.readouterr().err


def test_the_grid_may_change_the_topology(run, tmp_path):
    """A ring of n at rate d has subdominant eigenvalue 1 − d·(1 − cos 2π/n)."""
    text = 'analysis = "coherence"\n[dispersal]\nkind = "ring"\n[local]\nkind = "ricker"\nr = 1\n[grid]\n'
    _, rows = run(text + "n = [4, 6]\nrate = { start = 0.01, stop = 0.04, count = 3, log = true }")
    expected = [1 - d * (1 - math.cos(2 * math.pi / n)) for n in (4, 6) for d in (0.01, 0.02, 0.04)]
    np.testing.assert_allclose(numbers(rows, "subdominant"), expected)
    assert main(["sweep", tmp_path / "study.toml", "-o", tmp_path / "result.zip"]) == 0
    assert 'kind = "ring"' in mp.load(tmp_path / "result.zip").model


def test_a_landscape_is_read_beside_the_study_and_worked_in_km(run):
    _, rows = run('analysis = "capacity"' + PAIR + '[grid]\nscale = ["500m", "2km"]')
    np.testing.assert_allclose(numbers(rows), [6 * math.exp(-2), 6 * math.exp(-0.5)])
    _, rows = run(
        'analysis = "equilibrium"'
        + PAIR
        + "scale = 1\n[model]\ncolonization = 1\n[grid]\nextinction = [2, 2.4]"
    )
    assert [row["persists"] for row in rows] == ["True", "False"]  # the capacity is 6/e = 2.21


def test_seasons_noise_and_the_catastrophe_model(run):
    seasons = '[[local]]\nkind = "logistic"\nr = 2\n[[local]]\nkind = "logistic"\n'
    noise = '[[noise]]\nkind = "catastrophes"\n[[noise]]\nkind = "global-shocks"\nprobability = 0\nsd = 1\n'
    analysis = '[analysis]\nname = "simulate"\nsteps = 2\ninitial = 0.5\n'
    analysis += '[dispersal]\nkind = "equal"\nn = 2\nrate = 0\n'
    _, rows = run(
        seasons + noise + analysis + "[grid]\nseason1__r = [1, 3]\ncatastrophes__probability = [0, 1]"
    )
    assert numbers(rows, "states[2, 0]") == [0.25, 0, 0.75, 0]
    parts = 'scale = 1\n[dispersal]\nrate = 0.2\n[local]\nkind = "beverton-holt"\nR = 1.5\nK = 100\n'
    _, rows = run(
        'analysis = "approximate"'
        + PAIR
        + parts
        + '[model]\nkind = "catastrophe"\n[grid]\nprobability = [0.01, 0.9]'
    )
    assert [row["persists"] for row in rows] == ["True", "False"]


def test_failed_cells_are_rows_with_reasons(run, capsys):
    status, rows = run(RING.replace("[0.1, 0.3]", '[0.1, 0.3, "=1+1"]'))
    assert status == 0 and "4 cells failed" in capsys.readouterr().err
    assert (rows[2]["rate"], rows[2]["value"], rows[2]["failed"]) == ("'=1+1", "", "True")
    assert "rate must be a number" in rows[2]["failure"]
    assert run(RING.replace("2000", "0"))[0] == 2


def test_it_checkpoints_by_default_and_carries_on_with_the_same_seed(run, tmp_path, monkeypatch, capsys):
    text, written = RING.replace("seed = 3", "").replace("count = 4", "count = 200"), []
    append = checkpoint.Checkpoint.append

    def interrupted(self, block):
        append(self, block)
        written.append((block.start, self.seed))
        if len(written) == 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint.Checkpoint, "append", interrupted)
    assert run(text, "--workers", 1) == (130, None) and "carries on" in capsys.readouterr().err
    assert run(text.replace("2000", "2001"))[0] == 2 and "different study" in capsys.readouterr().err
    _, rows = run(text)
    assert len(set(written)) == len(written) > 1
    assert run(text, "--seed", written[0][1], "--no-checkpoint") == (0, rows)
    assert run(text, "--checkpoint", tmp_path / "kept")[0] == 0 and (tmp_path / "kept").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seed", "sede", "unknown key 'sede' in study.toml. Did you mean 'seed'?"),
        ("[dispersal]", "[dispersion]", "unknown key 'dispersion' in study.toml. Did you mean 'dispersal'?"),
        ("n = 4", "n = 4\nrat = 1", "unknown key 'rat' in [dispersal] of kind 'ring'. Did you mean 'rate'?"),
        ('kind = "ring"', 'knid = "ring"', "unknown key 'knid' in [dispersal]. Did you mean 'kind'?"),
        ("logistic", "logistc", "unknown kind 'logistc' in [local]. Did you mean 'logistic'?"),
        ("lyapunov", "lyapunof", "Did you mean 'lyapunov'?"),
        ("lyapunov", "__class__", "unknown analysis"),
        ("name =", "nmae =", "unknown key 'nmae' in [analysis]. Did you mean 'name'?"),
        ("steps", "step", "unknown key 'step' in [analysis] of lyapunov. Did you mean 'steps'?"),
        ("steps = 2000", 'checkpoint = "x"', "unknown key 'checkpoint'"),
        ("rate =", "rates =", "unknown key 'rates' in [grid]. Did you mean 'rate'?"),
        ("count", "cont", "unknown key 'cont' in the range of r. Did you mean 'count'?"),
        ("count = 4", "count = 1e15", "over the limit"),
        ("[0.1, 0.3]", "0.1", "rate in [grid] must be a list"),
        ("n = 4", "", "[dispersal] of kind 'ring' needs n"),
        ("n = 4", "n = -4", "in [dispersal], n must be at least 1"),
        ("[local]", "[kernel]\nscale = 1\n[local]", "[kernel] is not used"),
        ('"ring"\nn = 4', '"landscape"', "needs a section [landscape]"),
        ("seed = 3", "seed = ", "not valid TOML"),
    ],
)
def test_a_mistake_in_the_file_is_named(run, old, new, message, tmp_path, capsys):
    assert run(RING.replace(old, new)) == (2, None)
    assert message in capsys.readouterr().err and not list(tmp_path.glob("result*"))


def test_outputs_are_checked_before_the_work(run, tmp_path, capsys):
    text = 'analysis = "capacity"' + PAIR + "[grid]\nscale = [1]"
    for output, message in [
        ("data/patches.csv", "over the input"),
        ("no/x.csv", "no folder"),
        ("x.xls", ".csv or"),
    ]:
        assert run(text, "--output", tmp_path / output)[0] == 2 and message in capsys.readouterr().err
