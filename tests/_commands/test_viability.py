"""``metapop viability`` gives what the library gives."""

import json

import numpy as np
import pytest

import metapop as mp
from metapop.cli import main

BASE = [
    "viability",
    "patches.csv",
    "--stages",
    "life.csv",
    "--initial",
    "counts.csv",
    "--horizon",
    "20",
    "--seed",
    "1",
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "patches.csv").write_text("id,x_km,y_km,area_ha,side\n<b>,0,0,2,w\nB,1,0,1,w\nC,3,0,3,e\n")
    (tmp_path / "life.csv").write_text(",young,adult\nyoung,0,0.8\nadult,0.35,0.7\n")
    (tmp_path / "births.csv").write_text(",young,adult\nyoung,0,0.8\nadult,0,0\n")
    (tmp_path / "counts.csv").write_text("id,Adult,Young\nC,12,3\n<b>,9,0\n")


def test_every_flag_reaches_the_model(capsys, tmp_path):
    flags = (
        "--quasi-extinction 8 --counted adult --density ceiling --K 30 --rate young=0.2 --scale 2km --json "
        "--noise variation:births=0.3,survival=0.4 --correlation-scale 1500m --output out.csv "
        "--report r.html "
        "--noise catastrophes:0.05,mortality=0.5 --regions side --habitat-change factor=0.5,years=9..20 "
        "--translocate source=C,<b>,destination=B,number=1,stages=adult,years=1..5,8"
    )
    assert main([*BASE, *flags.split()]) == 0
    found = json.loads(capsys.readouterr().out)
    land = mp.read_landscape("patches.csv")
    d = mp.DispersalMatrix.from_landscape(land, mp.Exponential(2), 0.2)
    noise = [
        mp.Demographic(1),
        mp.VitalVariation(0.3, 0.4, correlation=np.exp(-land.distances() / 1.5)),
        mp.Catastrophes(0.05, mortality=0.5, regions=["w", "w", "e"]),
    ]
    model = mp.Metapopulation(
        mp.read_stages("life.csv", density="ceiling", K=30), [d, d.replace(rate=0)], noise
    )
    actions = [
        mp.HabitatChange(None, 0.5, range(9, 21)),
        mp.Translocation(["C", "<b>"], "B", 1, stages="adult", years=[1, 2, 3, 4, 5, 8]),
    ]
    options = {"initial": [[0, 9], [0, 0], [3, 12]], "quasi_extinction": 8, "counted": "adult", "rng": 1}
    plan, baseline = model.viability(20, actions=actions, **options), model.viability(20, **options)
    assert found["risk"] == found["years"][-1]["risk"] == plan.value
    assert found["expected_minimum"] == plan.expected_minimum
    assert found["comparison"]["value"] == plan.compare(baseline).value
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert found["findings"][0] in page and "<b>" not in page and "&lt;b&gt;" in page
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 4


def test_text_says_what_was_assumed(capsys):
    assert main(BASE) == 0
    text = capsys.readouterr().out
    assert all(
        part in text
        for part in (
            "risk of dying out within 20 years",
            "leaves out 1 patch",
            "Nobody disperses",
            "first row",
        )
    )
    assert main([BASE[0], *BASE[2:], "--release", "patches=C,number=2"]) == 0
    assert "The plan lowers the risk" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--density ricker", "--density and --K go together"),
        ("--rate 0.1", "--scale"),
        ("--rate yung=0.1 --scale 1km", "Did you mean 'young'"),
        ("--harvest patches=Z,number=1", "no patch"),
        ("--release patches=B", "lacks number"),
        ("--report life.csv", "life.csv"),
        ("--fecundity births.csv,births.csv --output births.csv", "will not write over the input"),
        ("--harvest share=0.5,share=0.1", "each NAME once"),
        ("--harvest share=0.5,years=3..", "cannot read years"),
        ("--harvest share=0.5,years=1,5..3", "cannot read years"),
        ("--rate adult=0.1,adult=0.3 --scale 1km", "each stage once"),
        ("--rate =0.1 --scale 1km", "STAGE=SHARE"),
    ],
)
def test_bad_flags_are_named(capsys, flags, message):
    assert main([*BASE, *flags.split()]) != 0
    assert message in capsys.readouterr().err


def test_counts_by_id_are_not_joined_to_row_numbers(capsys, tmp_path):
    (tmp_path / "patches.csv").write_text("x_km,y_km,area_ha\n0,0,2\n1,0,1\n3,0,3\n")
    (tmp_path / "counts.csv").write_text("id,young,adult\n1,3,12\n2,0,9\n")
    assert main(BASE) == 2
    assert "only counts.csv came with IDs" in capsys.readouterr().err


def test_a_decline_without_chance_is_not_coloured_as_safe(tmp_path):
    (tmp_path / "life.csv").write_text(",young,adult\nyoung,0,0.1\nadult,0.1,0.1\n")
    assert main([*BASE, "--no-individuals", "--report", "r.html"]) == 0
    assert '<p id="answer" class="open">' in (tmp_path / "r.html").read_text(encoding="utf-8")
