import csv
import html
import json
import math

import pytest

import metapop as mp
from metapop._commands._populations import local_map
from metapop.cli import main

TABLE = """id,x (m),y (m),area (m2),price,new
007,0,0,20000,5,no
=A1,1000,0,30000,1,no
far,90000,0,10000,1,yes
"c,d",1000,2000,10000,2,yes
"""
CHAOS = ("--local", "ricker:r=2.833", "--rate", "0.1")


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.csv").write_text(TABLE)

    def run(command, *flags, status=0):
        assert main([command, "p.csv", "--scale", "1000m", *flags]) == status
        out, err = capsys.readouterr()
        if status:
            assert not out and err.count("\n") == 1
        return err if status else json.loads(out) if "--json" in flags else out

    return run


def rows(path):
    with open(path, encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_assess_reports_in_km_and_ha(run):
    flags = ("--threshold", "2", *CHAOS, "--individuals", "2", "--replicates", "20", "--seed", "1")
    found = run("assess", *flags, "--json", "--output", "out.csv")
    assert (found["patches"], found["persists"], found["units"]["capacity"]) == (4, True, "ha^2")
    assert [network["patches"] for network in found["networks"]] == [2, 1, 1]
    assert found["networks"][0]["capacity"] == pytest.approx(6 / math.e)
    assert found["networks"][1]["subdominant"] is None
    assert found["top_patches"][0]["id"] == "=A1"
    assert found["top_patches"][0]["removal_loss"] == pytest.approx(
        found["capacity"] - 2 * math.exp(-(5**0.5))
    )
    assert found["settings"]["local"] == {"name": "Ricker", "r": 2.833}
    assert found == run("assess", *flags, "--json", "--workers", "1")
    assert [(row["id"], row["network"]) for row in rows("out.csv")][:2] == [("007", "1"), ("'=A1", "1")]
    text = run("assess", *flags)
    assert text.startswith("The landscape's capacity") and text.isascii()


def test_catastrophes_and_scales(run):
    flags = ("--local", "beverton-holt:R=1.5,K=200", "--rate", "0.25", "--catastrophes", "0.05")
    found = run("assess", *flags, "--scales", "250m,4km", "--threshold", "2", "--json")
    first, second = found["networks"][:2]
    assert first["survival_coefficient"] > 1 and first["expected_size"] > 0
    assert (
        second["survival_coefficient"] == 0 < second["expected_size"] + found["networks"][2]["expected_size"]
    )
    varied = found["scale_sensitivity"]
    assert [row["scale"] for row in varied["scales"]][::3] == pytest.approx([0.25, 1, 4])
    assert 0.25 < varied["critical_scale"] < 1
    assert "only if the scale is above" in run("assess", *flags, "--scales", "250m,4km", "--threshold", "2")


def test_the_page_repeats_the_command(run, tmp_path):
    assert "Wrote my page.html." in run("assess", *CHAOS, "--individuals", "2", "--report", "my page.html")
    assert "--report 'my page.html'" in html.unescape((tmp_path / "my page.html").read_text(encoding="utf-8"))


def test_the_report_stays_short_with_many_networks(run, tmp_path):
    lines = (f"{k},{10 * (k // 2) + k % 2},0,{1 + 9 * (k < 4) / (k + 1)}\n" for k in range(3000))
    (tmp_path / "p.csv").write_text("id,x (km),y (km),area (ha)\n" + "".join(lines))
    text = run("assess", *CHAOS, "--top", "3")
    assert "the first 3 of 1,500" in text and text.count("\n") < 30


def test_corridors_from_a_file(run, tmp_path):
    for content in ('to,note,from\n007,x,"c,d"\n=A1,y,007\n', '"c,d",007\n007,=A1\n'):
        (tmp_path / "pairs.csv").write_text(content)
        found = run("corridors", "--candidates", "pairs.csv", *CHAOS, "--json", "--output", "out.csv")
        assert found["best"] == ["007", "=A1"]
        assert (
            [row["a"] for row in found["corridors"]]
            == [row["a"] for row in rows("out.csv")]
            == ["007", "c,d"]
        )
    assert run("corridors", "--pair", "007", "c,d", *CHAOS, "--individuals", "2").startswith(
        "The best corridor"
    )
    assert "will not write over" in run(
        "corridors", "--candidates", "pairs.csv", "--output", "pairs.csv", status=2
    )
    (tmp_path / "pairs.csv").write_text("a,b\n007,nowhere\n")
    assert "row 2, column 2: there is no patch 'nowhere'" in run(
        "corridors", "--candidates", "pairs.csv", status=2
    )


def test_reserve(run):
    found = run("reserve", "--budget", "50000m2", "--json", "--output", "out.csv")
    assert (found["ids"], found["capacity"]) == (["007", "=A1"], pytest.approx(6 / math.e))
    assert [row["selected"] for row in rows("out.csv")] == ["True", "True", "False", "False"]
    assert run("reserve", "--budget", "3", "--cost", "price", "--json")["ids"] == ["=A1", "c,d"]
    assert run("reserve", "--budget", "50%", "--restore-column", "new", "--json")["ids"] == ["c,d"]
    assert run("reserve", "--budget", "4", "--lock-in", "c,d", "--lock-out", "=A1,far", "--json")["ids"] == [
        "007",
        "c,d",
    ]
    assert run("reserve", "--budget", "1ha", "--restore", "far").startswith("Restore 1 site")


def test_compare(run, tmp_path):
    (tmp_path / "q.csv").write_text(TABLE.replace("=A1,1000,0,30000,1,no\n", ""))
    found = run("compare", "q.csv", "--threshold", "1", "--json", "--output", "out.csv")
    assert found["after"]["capacity"] == pytest.approx(2 * math.exp(-(5**0.5)))
    assert (found["lost"], found["before"]["persists"], found["after"]["persists"]) == (["=A1"], True, False)
    assert float(rows("out.csv")[1]["area_after_ha"]) == 0
    assert run("compare", "--remove", "=A1", "--json")["capacity_change"] == found["capacity_change"]
    assert run("compare", "--corridor", "007", "=A1", *CHAOS, "--individuals", "2").startswith(
        "Capacity rises"
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("assess", "--rate", "0.1"), "--rate needs --local"),
        (("assess", "--local", "riker:r=2", "--rate", "0.1"), "Did you mean 'ricker'"),
        (("assess", "--local", "ricker", "--rate", "0.1"), "write --local ricker:r=NUMBER"),
        (("assess", "--local", "ricker:k=2", "--rate", "0.1"), "cannot place 'k=2'"),
        (("assess", "--local", "ricker:r=fast", "--rate", "0.1"), "needs a number for r"),
        (("assess", *CHAOS, "--catastrophes", "0.1"), "--catastrophes needs --individuals"),
        (("assess", "--output", "p.csv"), "will not write over the input"),
        (("assess", "--report", "p.csv"), "will not write over the input"),
        (("assess", "--scales", "1km"), "two or more lengths"),
        (("corridors", "--pair", "007", "7"), "--pair names no patch with '7'"),
        (("reserve", "--budget", "5km"), "--budget"),
        (("reserve", "--budget", "5", "--lock-in-column", "price"), "yes and no"),
        (("compare",), "say what changes"),
    ],
)
def test_mistakes_get_one_line(run, words, message):
    assert message in run(*words, status=2)


def test_maps_by_name():
    assert (
        local_map("BevertonHolt:r=1.5, k=200")
        == local_map("beverton-holt:1.5,200")
        == mp.BevertonHolt(1.5, 200)
    )


@pytest.mark.parametrize("more", [(), pytest.param((*CHAOS, "--individuals", "20"), marks=pytest.mark.slow)])
def test_aland(data, capsys, more):
    flags = "--scale 1km --length-unit km --area-unit m2 --drop-incomplete --threshold 3 --top 3 --json"
    assert main(["assess", str(data / "aland/patch_data.csv"), *flags.split(), *more]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["patches"], found["input"]["dropped"], len(found["networks"])) == (4292, 685, 38)
    assert found["capacity"] == pytest.approx(19.609169626, abs=3e-8)
    values = {patch["id"]: patch["value"] for patch in found["top_patches"]}
    assert values == pytest.approx({"628": 8.328945, "629": 4.749834, "4220": 2.070030}, abs=1e-6)
    assert found["top_patches"][0]["removal_loss"] == pytest.approx(0.655626, abs=1e-6)
    assert [network["patches"] for network in found["networks"][:3]] == [3112, 259, 247]
    if more:
        assert found["median_leaving"] == pytest.approx(0.0286, abs=5e-5)
        assert 1 - found["networks"][0]["subdominant"] == pytest.approx(1.28412e-4, rel=1e-5)
