"""The decision commands with surveys, a saved species, or rates from the literature."""

import csv
import json

import numpy as np
import pytest
from occupancy_chain import chain

import metapop as mp
from metapop.cli import main

TABLE = "id,x (km),y (km),area (ha),parish\na,0,0,2.5,007\nb,0.6,0,1.5,007\nc,3,0,2,=East\nd,3.5,0.3,1,\n"
RATES = "p.csv --scale 1km --colonization 0.25 --extinction 0.45 --horizon 10 --seed 1"


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.csv").write_text(TABLE)

    def run(line, status=0, note=None):
        assert main(line.split()) == status
        out, err = capsys.readouterr()
        assert status or (note in err if note else not err)
        return err if status else json.loads(out) if "--json" in line else out

    return run


def rows(path):
    with open(path, encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_rates_from_the_literature(run):
    exact = chain(mp.read_landscape("p.csv"), 0.25, 0.45, 10)
    found = run(f"assess {RATES} --group-by parish --replicates 4000 --json --output out.csv --connectivity")
    assert found["risk"] == pytest.approx(exact.risk(), abs=0.032)  # 4 standard errors
    assert [area["name"] for area in found["groups"]] == ["007", "=East"]
    assert found["groups"][1]["risk"] == pytest.approx(exact.risk([2]), abs=0.032)
    assert rows("out.csv")[0]["loss_rank"] == "1" and "dPC_rank" in rows("out.csv")[0]
    assert run(f"assess {RATES} --group-by parish --connectivity --scales 500m,1km,2km").startswith(
        "The risk of losing"
    )
    assert run(f"reserve {RATES} --count 2 --json")["ids"] == ["a", "b"]
    assert "beyond the noise" in run(f"compare {RATES} --remove b --group-by parish").splitlines()[0]
    assert run(f"corridors {RATES} --top 2").startswith("The best corridor")


def test_surveys_and_a_saved_species_agree(run):
    from metapop.io.example_surveys import EXAMPLE_SURVEYS
    from metapop.io.landscapes import EXAMPLE

    short = "--horizon 5 --replicates 16 --top 1 --seed 1"
    run(f"fit {EXAMPLE} {EXAMPLE_SURVEYS} --auto --save s.zip --seed 1")
    saved = run(f"assess {EXAMPLE} --species s.zip {short} --json --report r.html")
    assert saved["risk_interval"] == run(f"assess --example {short} --json")["risk_interval"]
    last = mp.example_surveys().values[-1]
    assert sum(network["occupied"] for network in saved["networks"]) == saved["occupied"] == np.nansum(last)
    run(f"assess {EXAMPLE} --species s.zip {short} --scale 2km", note="--scale has no effect with --species")
    assert "will not write over" in run(f"assess {EXAMPLE} --species s.zip --report s.zip", status=2)


def test_restore_within_a_mask_and_from_a_list(run, tmp_path):
    pytest.importorskip("pyogrio")
    (tmp_path / "p.csv").write_text("id,lon,lat,area (ha)\na,20,60,2\nb,20.01,60,2\nc,20.1,60,1\n")
    ring = [[20.08, 59.99], [20.12, 59.99], [20.12, 60.01], [20.08, 60.01], [20.08, 59.99]]
    feature = {"type": "Feature", "properties": {}, "geometry": {"type": "Polygon", "coordinates": [ring]}}
    (tmp_path / "m.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    found = run(
        "restore p.csv --scale 1km --budget 3ha --site-area 1ha --within m.geojson --json --output s.geojson"
    )
    layer = json.loads((tmp_path / "s.geojson").read_text())["features"]
    assert found["cost"] == pytest.approx(3) and len(layer) == 3
    assert all(20.08 <= site["geometry"]["coordinates"][0] <= 20.12 for site in layer)
    (tmp_path / "o.csv").write_text("id;lon;lat;area\nnear;20.005;60;10000\nfar;21;60;10000\n")
    listed = f"restore {RATES} --budget 1ha --sites o.csv --output s.csv"
    assert "--sites-area-unit ha" in run(listed, status=2)
    assert run(f"{listed} --sites-area-unit m2").startswith("Restore 1 ha as 1 new patch")
    assert [row["id"] for row in rows("s.csv")] == ["near"]


@pytest.mark.parametrize(
    ("line", "note"),
    [
        ("reserve p.csv --scale 1km --budget 3ha --horizon 50", "--horizon has no effect without a species"),
        ("reserve p.csv --scale 1km --budget 3", "for a number of patches use --count"),
        ("assess p.csv --scale 1km --group-by parish", "--group-by has no effect"),
        ("assess p.csv --scale 1km --survey-sheet 2", "--survey-sheet has no effect"),
        ("assess p.csv --scale 1km --min-probability 0.1", "without --connectivity"),
        ("compare p.csv --scale 1km --remove a --factor 0.1", "--factor has no effect"),
        ("corridors p.csv --scale 1km --simulate 2", "--simulate has no effect"),
        (f"assess {RATES} --threshold 3", "--threshold has no effect"),
    ],
)
def test_flags_with_no_effect(run, line, note):
    run(line, note=note)


@pytest.mark.parametrize(
    "command", ["assess", "compare --remove a", "corridors", "reserve --count 1", "restore --budget 1"]
)
def test_an_output_is_refused_before_anything_is_read(run, command):
    assert "there is no folder" in run(
        f"{command} absent.csv --surveys absent.csv --output no/out.csv", status=2
    )


def test_the_second_landscape_has_its_own_flags_and_real_ids(run, tmp_path):
    (tmp_path / "q.csv").write_text("x,y,area\n0,0,25000\n600,0,15000\n")
    units = "--after-length-unit m --after-area-unit m2"
    assert "--after-length-unit" in run("compare p.csv q.csv --scale 1km", status=2)
    assert "cannot be matched" in run(f"compare p.csv q.csv --scale 1km {units}", status=2)
    (tmp_path / "q.csv").write_text("id,x,y,area\na,0,0,25000\nb,600,0,15000\n")
    found = run(f"compare p.csv q.csv --scale 1km {units} --json")
    assert (found["lost"], found["resized"]) == (["c", "d"], [])


def test_the_main_flags_head_the_help(run):
    text = run("assess --help")
    assert text.index("what most people need") < text.index("\n  --surveys") < text.index("\n  --scale ")


def test_sites_in_metres_are_not_converted_beside_patches_without_a_unit(run, tmp_path, capsys):
    (tmp_path / "bare.csv").write_text("id,x,y,area_ha\na,0,0,2\nb,1000,0,1\n")
    (tmp_path / "o.csv").write_text("id,x_m,y_m,area_ha\ns,500,0,1\n")
    line = ["restore", "bare.csv", "--budget", "1", "--sites", "o.csv", "--output", "s.csv"]
    assert main([*line, "--scale", "1000"]) == 2
    assert "--length-unit m" in capsys.readouterr().err
    assert main([*line, "--scale", "1km", "--length-unit", "m"]) == 0
    assert float(next(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))["x"]) == 500
