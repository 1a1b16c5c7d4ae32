import csv
import json

import numpy as np
import pytest

from metapop.cli import main
from metapop.habitat.connectivity import network

# At 0.5 a step, and with no longer link, the numerator of a, b and c is 9 + 2·(1 + 1 + 1) = 15.
TABLE = """id,x (m),y (m),area (m2),built
=a,100,0,20000,yes
b,200,0,10000,yes
c,300,0,20000,yes
"""
ROW = ("p.csv", "--dispersal", "100m", "--min-probability", "0.3")


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.csv").write_text(TABLE)

    def run(*words, status=0):
        assert main(["connectivity", *map(str, words)]) == status
        out, run.err = capsys.readouterr()
        return run.err if status else json.loads(out) if "--json" in words else out

    return run


def column(path, name):
    with open(path, encoding="utf-8-sig") as file:
        return [float(row[name] or "nan") for row in csv.DictReader(file)]


def test_the_report_and_the_tables_hold_the_closed_form(run):
    text = run(*ROW, "--landscape-area", "0.1km2", "--betweenness", "--output", "o.csv", "--links", "l.csv")
    assert "3.872983 ha" in text and "PC is 0.15." in text and not run.err
    for name, parts in {
        "dPC": [8, 7, 8],
        "dPCintra": [4, 1, 4],
        "dPCflux": [4] * 3,
        "BC_PC": [0, 2, 0],
    }.items():
        assert column("o.csv", name) == pytest.approx(np.array(parts) * 100 / 15)
    assert column("o.csv", "dA") == [40, 20, 40] and column("o.csv", "BC") == [0, 1, 0]
    assert column("l.csv", "dPC") == pytest.approx([400 / 15] * 2) and column("l.csv", "to_x") == [200, 300]


def test_several_distances_get_their_own_columns(run):
    """In km, 300 m less 200 m rounds to under 0.1, yet a pair at the link distance has no link."""
    flags = ("--dispersal", "200m", "--probability", "0.25", "--link-distance", "100m,101m", "--json")
    found = run("p.csv", *flags, "--output", "o.csv", "--links", "l.csv", "--improve", "=a", "c")["indices"]
    assert [each["numerator"] for each in found] == pytest.approx([15, 9, 13 + 8 / 3])
    assert found[0]["improved"][0]["dPC"] == pytest.approx(100 * 6 / 15)
    assert column("o.csv", "dIIC_100m") == pytest.approx([400 / 9, 100 / 9, 400 / 9])
    assert column("o.csv", "dPCconnector_200m") == [0, 0, 0]
    assert np.isnan(column("l.csv", "dIIC_101m")).tolist() == [False, True, False]


def test_conefors_probabilities_and_nodes_to_add(run, tmp_path):
    (tmp_path / "nodes.txt").write_text("1\t2\t1\n2\t1\t0\n3\t2\t1\n")
    (tmp_path / "links.txt").write_text("1\t2\t0.1\n2\t3\t1\n1\t3\t0.05\n")
    words = ("nodes.txt", "--probabilities", "links.txt", "--output", "o.csv", "--links", "l.csv", "--json")
    assert run(*words)["indices"][0]["numerator"] == pytest.approx(8.4)
    assert column("o.csv", "existing") == [1, 0, 1] and column("l.csv", "probability") == pytest.approx(
        [0.05]
    )
    assert column("o.csv", "dPCconnector")[1] == pytest.approx(100 * 0.4 / 8.4)
    assert run(*words, "--min-probability", "0.1")["indices"][0]["candidates"][0]["dPC"] == pytest.approx(
        77.5
    )


def test_candidates_come_from_a_column_or_by_name(run, tmp_path):
    (tmp_path / "p.csv").write_text(TABLE.replace("10000,yes", "10000,no"))
    for flags in (("--existing", "built"), ("--add", "b")):
        found = run(*ROW, *flags, "--json")
        assert found["patches"] == 2 and found["indices"][0]["candidates"][0]["dPC"] == pytest.approx(700 / 8)


def test_edges_a_geopackage_and_a_map(run, tmp_path):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    squares = [shapely.box(x, 6.7e6, x + 100, 6.7e6 + 100) for x in (500_000, 500_200, 500_400)]
    geopandas.GeoDataFrame({"id": list("abc")}, geometry=squares, crs=3067).to_file("p.gpkg")
    run("p.gpkg", *ROW[1:], "--distance", "edge", "--output", "o.gpkg", "--links", "o.gpkg", "--map", "m.png")
    patches = geopandas.read_file("o.gpkg", layer="patches")
    assert patches["dPCconnector"].tolist() == pytest.approx([0, 100 * 0.5 / 5.5, 0], rel=2e-3)
    assert geopandas.read_file("o.gpkg", layer="links").length.tolist() == pytest.approx([200, 200])
    assert (tmp_path / "m.png").read_bytes().startswith(b"\x89PNG")


def test_bare_numbers_and_idle_flags_are_pointed_out(run):
    run("p.csv", "--link-distance", "100", "--landscape-area", "90000", "--probability", "0.1")
    for words in ("means 100 km", "means 90000 ha", "--probability has no effect"):
        assert words in run.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "give a distance"),
        ("--dispersal 0", "--dispersal must be above 0"),
        ("--dispersal 10,000m", "not inside one"),
        ("--dispersal 1km --probability 1", "--probability must be above 0 and below 1"),
        ("--dispersal 1km --kernel log-sech", "needs --shape"),
        ("--dispersal 1km --tol 2", "--tol must be"),
        ("--dispersal 1km --landscape-area 2ha", "--landscape-area is the whole study area"),
        ("--dispersal 1km --probabilities p.csv", "leave out --dispersal"),
        ("--dispersal 1km --add z", "--add names no patch"),
        ("--dispersal 1km --add =a,b,c", "every one is a candidate"),
        ("--dispersal 1km --improve b z", "--improve names no patch"),
        ("--dispersal 1km --map m.csv", "--map must end in"),
        ("--dispersal 1km --output o.csv --links o.csv", "only if it is a .gpkg"),
        ("--dispersal 1km --output o.csv --no-importance", "leave out --no-importance"),
        ("--link-distance 1km --betweenness --weights log", "goes with --dispersal"),
    ],
)
def test_refusals_name_the_flag(run, flags, message):
    assert message in run("p.csv", *flags.split(), status=2)


def test_importance_that_would_take_too_long_names_the_way_out(run, monkeypatch):
    monkeypatch.setattr(network, "MOST_STEPS", 1e3)
    monkeypatch.setattr(network, "_CHUNK", 1)
    words = ("--example", "--link-distance", "2km")
    assert "lower --link-distance, or take part of the landscape. --no-importance" in run(*words, status=2)
    assert "equivalent connected area" in run(*words, "--no-importance")
