"""Tables that would be easy to read wrongly, and ordinary ones that would be easy to refuse."""

import subprocess
import sys
import warnings

import numpy as np
import pytest

import metapop as mp
from metapop.habitat import labels
from metapop.habitat.patches import has_invented_ids

COUNTS = np.array([[55, 41], [59, 43], [47, 45], [30, 21], [38, 33], [61, 50]])
YEARS = list(range(2001, 2007))
APART = np.array([[0, 1.5, 0.7, 2.2], [1.5, 0, 1.1, 0.9], [0.7, 1.1, 0, 1.8], [2.2, 0.9, 1.8, 0]])
NODES = {"id": ["1", "2", "4", "7"], "area": [3, 1.5, 2, 4]}


@pytest.fixture
def file(tmp_path):
    def file(content, name="t.csv"):
        if not isinstance(content, str):
            content = "".join(",".join(map(str, row)) + "\n" for row in content)
        (tmp_path / name).write_text(content, encoding="utf-8")
        return tmp_path / name

    return file


def workbook(path, rows, *merged):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Total", COUNTS.sum(axis=1)),
        ("Gesamt", COUNTS.sum(axis=1)),
        ("Mean count", COUNTS.mean(axis=1).round()),
        ("Estimated", list("NNYNNY")),
        ("Who", ["Ann", "", "Bo", "Bo", "Ann", ""]),
        ("Month", [5, 5, 6, 5, 6, 5]),
        ("Temp (°C)", [11, 14, 9, 12, 13, 10]),
        ("No.", range(1, 7)),
        ("Winter", [f"{year}/{year % 100 + 1:02}" for year in YEARS]),
    ],
)
def test_what_is_not_a_site(file, name, cells):
    columns = {"year": YEARS, "A": COUNTS[:, 0], "T": COUNTS[:, 1], name: cells}
    series = mp.read_series(file([columns, *zip(*columns.values(), strict=True)]))
    assert (series.ids.tolist(), series.values.tolist()) == (["A", "T"], COUNTS.tolist())
    assert "The sites are 'A', 'T'." in series.notes
    assert any(name in note for note in series.notes)


def test_sites_that_only_resemble_other_columns():
    near_2000 = [1990, 2010, 1985, 2040, 2001, 1999]
    sites = {"All Saints": [1, 9, 2, 7, 3, 3], "Big": near_2000, "A": COUNTS[:, 0], "B": COUNTS[:, 1]}
    assert mp.read_series({"year": YEARS} | sites).ids.tolist() == list(sites)
    seen = {"year": [1, 2], "A": [0, 1], "B": [1, 1], "C": ["no", "yes"]}
    assert mp.read_series(seen).values.tolist() == [[0, 1, 0], [1, 1, 1]]


@pytest.mark.parametrize("years", [YEARS, [f"{year}/{year % 100 + 1:02}" for year in YEARS]])
@pytest.mark.parametrize("rows", [None, "time"])
def test_years_under_any_name_are_the_times(years, rows):
    series = mp.read_series({"Winter": years, "A": COUNTS[:, 0], "B": COUNTS[:, 1]}, rows=rows)
    assert (series.times.tolist(), series.values.tolist()) == (YEARS, COUNTS.tolist())


def test_sites_are_chosen_and_excluded_in_every_form():
    by_time = {"year": [1, 2], "a": [1, 2], "b": [3, 4], "Total": [4, 6]}
    by_site = {"site": ["a", "b", "Total", "c"], "t1": [1, 3, 4, 0], "t2": [2, 4, 6, 0]}
    long = {"site": ["a", "b", "Total"] * 2, "year": [1, 1, 1, 2, 2, 2], "n": [1, 3, 4, 2, 4, 6]}
    for table in (by_time, by_site, long):
        assert mp.read_series(table, sites=["Total", "a"]).values.tolist() == [[4, 1], [6, 2]]
        assert mp.read_series(table, exclude="a").values[:, 0].tolist() == [3, 4]
        assert "Total" not in mp.read_series(table).ids
        with pytest.raises(ValueError, match="'z', which exclude= names"):
            mp.read_series(table, exclude=["z"])
    assert mp.read_series(by_site | {"t3": [9] * 4}, exclude="t1").times.tolist() == [2, 3]


def test_sites_that_share_a_name(file):
    rows = [["year", "Alder", "Newton", "Birch", "Newton"], [2001, 4, 10, 7, 1], [2002, 6, 14, 5, 3]]
    turned = [["site", 2001, 2002], *list(zip(*rows, strict=True))[1:]]
    for table in (rows, turned):
        series = mp.read_series(file(table))
        assert series.ids.tolist() == ["Alder", "Newton (1)", "Birch", "Newton (2)"]
        assert series.values.tolist() == [rows[1][1:], rows[2][1:]]
    with pytest.raises(ValueError, match="several sites are named 'Newton'"):
        labels.refuse_namesakes(series.ids, ["Alder", "Newton", "Birch"])
    with pytest.raises(ValueError, match="already has a value"):  # a row entered twice is no second site
        mp.read_series(file([*turned[:4], turned[2]]))


@pytest.mark.parametrize("code", [999, 9999, -1])
def test_a_likely_gap_code_gets_a_warning(code):
    table = {"year": YEARS, "A": [3, code, 5, code, 8, 39], "B": [0, 1, 2, 3, 4, 9]}
    with pytest.warns(UserWarning, match=f"missing='{code}'"):
        mp.read_series(table)
    with warnings.catch_warnings(action="error"):
        assert mp.read_series(table, missing=str(code)).gaps.sum() == 2
        mp.read_series(table | {"B": [-3, 700, 1200, 3, 4, 12_000]})


def test_a_site_without_a_place_leaves_the_others_theirs():
    table = {"site": list("abcc"), "year": [1, 1, 1, 2], "n": [1] * 4, "x": [0, None, 5, 6], "y": [1] * 4}
    np.testing.assert_array_equal(mp.read_series(table).xy, [[0, 1], [np.nan] * 2, [np.nan] * 2])


@pytest.mark.parametrize("typed", ["Lé\xa0Mead", "Lé Me\u200bad", "Le\u0301\u202fMead\ufeff", "Lé Mead\xad"])
def test_ids_that_look_the_same_are_one(file, typed):
    series = mp.read_series(file(f"site,year,n\nLé Mead,1,4\n{typed},2,6\n"))
    assert (series.ids.tolist(), series.select([typed]).values.tolist()) == (["Lé Mead"], [[4], [6]])
    links = file("from,to,distance\nLé Mead,b,2\n", "links.csv")
    assert mp.read_landscape({"id": [typed, "b"], "area": [1, 1]}, distances=links).distances()[0, 1] == 2


def test_real_ids_are_found_and_invented_ones_are_never_joined(file):
    patches = {"x": [0, 1], "y": [0, 0], "area": [1, 1], "owner_id": [5, 5]}
    bare, named = mp.read_landscape(patches), mp.read_landscape(patches | {"ID_mare": [2, 1]})
    assert (has_invented_ids(bare), has_invented_ids(named), named.ids.tolist()) == (True, False, ["2", "1"])
    surveys = {"pres_2011": [0, 1], "pres_2012": [1, 1]}
    assert mp.read_series(surveys).invented_ids
    assert mp.read_series(surveys | {"QuadratID": [2, 1]}).ids.tolist() == ["2", "1"]
    assert mp.read_series({"ID_mare": [2, 1], "year": [1, 1], "n": [0, 1]}).ids.tolist() == ["2", "1"]
    links = file("from,to,share\n1,0,0.5\n")
    with pytest.raises(ValueError, match="only t.csv came with IDs.*columns="):
        mp.read_dispersal(links, ids=bare, rest_stay=True)
    with pytest.raises(ValueError, match="only t.csv came with IDs.*columns="):
        mp.read_landscape(patches, distances=links)
    assert mp.read_dispersal(file("0.5,0.5\n0.5,0.5\n"), ids=bare).toarray().sum() == 2


@pytest.mark.parametrize(
    "content",
    [
        "id,x,y,area\nA,0 m,0 m,2 ha\nB,1200.5 m,0 m,1.5 ha\nC,300 m,800 m,3 ha\n",
        "id;x;y;area\nA;0m;0 km;2ha\nB;1 200,5 m;0 km;15000 m²\nC;300 m;0,8 km;3 hectares\n",
        "id,x (m),y (m),area (ha)\nA,0,0,20000 m2\nB,1200.5,0,1.5\nC,300,800,3\n",
        "id,x,y,area\n,m,m,ha\nA,0,0,2\nB,1200.5,0,1.5\nC,300,800,3\n",
        '"Id,C,9","x_m,N,19,4","y_m,N,19,4","Area_ha,N,19,4"\nA,0,0,2\nB,1200.5,0,1.5\nC,300,800,3\n',
        "Id,C,9;x_m,N,19,4;y_m,N,19,4;Area_ha,N,19,4\nA;0;0;2\nB;1200,5;0;1,5\nC;300;800;3\n",
    ],
)
def test_units_in_cells_and_types_in_headers(file, content):
    land = mp.read_landscape(file(content))
    assert (land.ids.tolist(), land.length_unit, land.area_unit) == (list("ABC"), "m", "ha")
    np.testing.assert_allclose(np.c_[land.xy, land.areas], [[0, 0, 2], [1200.5, 0, 1.5], [300, 800, 3]])


def test_cells_whose_units_do_not_fit_are_refused(file):
    for areas in (["2 ha", "5 m2", "3"], ["2 ha", "5 km", "3 ha"]):
        with pytest.raises(ValueError, match="lacks a unit like the ha"):
            mp.read_landscape({"x": [0, 1, 2], "y": [0, 0, 0], "area": areas})
    with pytest.raises(ValueError, match="row 2.*missing"):  # a first patch with gaps is no row of units
        mp.read_landscape(file("id,x,y,area,unit\nA,-,-,-,ha\nB,1,1,1,ha\nC,2,2,2,ha\n"))


def test_merged_cells(tmp_path):
    rows = [["species", "site", "year", "count"]]
    rows += [
        [kind, "p", 2001, 1] if at == 0 else [None, None, 2001 + at, at] for kind in "AB" for at in (0, 1, 2)
    ]
    path = workbook(tmp_path / "a.xlsx", [["Counts"], *rows], "A1:D1", "A3:A5", "A6:A8", "B3:B5", "B6:B8")
    assert mp.read_series(path, where={"species": "A"}).values.tolist() == [[1], [1], [2]]
    with pytest.raises(ValueError, match="row 3.*as if merged"):
        mp.read_series(workbook(tmp_path / "b.xlsx", rows), where={"species": "A"})
    rows = [["site", 2001, None, 2002, None], [None, 1, 2, 1, 2], ["p", 0, 1, 1, 1], ["q", 0, 0, 1, 0]]
    series = mp.read_series(workbook(tmp_path / "c.xlsx", rows, "A1:A2", "B1:C1", "D1:E1"))
    assert series.visits.tolist() == [[[0, 1], [0, 0]], [[1, 1], [1, 0]]]


@pytest.mark.parametrize("ids", [[1, 2, 4, 7], [1.0, 2.0, 4.0, 7.0]])
def test_a_zero_in_the_corner_of_a_labelled_matrix(file, ids):
    path = file([[0, *ids], *([label, *row] for label, row in zip(ids, APART, strict=True))])
    assert mp.read_distances(path).ids.tolist() == NODES["id"]
    assert mp.read_landscape(NODES, distances=path).distances().tolist() == APART.tolist()
    assert len(mp.read_distances(path, header=False)) == 5
    flows = mp.read_dispersal(file("0,3,5\n3,0.5,0.1\n5,0.2,0.8\n"), rows="destination")
    assert flows.toarray().tolist() == [[0.5, 0.1], [0.2, 0.8]]


def test_points_on_a_line_are_not_taken_for_labels(file):
    apart = abs(np.arange(5) - np.arange(5)[:, None])
    assert mp.read_distances(file(apart)).toarray().tolist() == apart.tolist()


@pytest.mark.parametrize(
    "content",
    [
        "from,to,flow\n,,(n)\na,b,3\nb,a,1\n",
        "Ends,Ends,Values\nfrom,to,flow\na,b,3\nb,a,1\n",
        "from,to,flow\na,b,3\nb,a,1\nTotal,,4\n",
        ",a,b,Total\na,0,3,3\nb,1,0,1\nTotal,1,3,4\n",
    ],
)
def test_pairs_among_units_and_totals(file, content):
    found = mp.read_dispersal(file(content), rows="source", rate=0.75)
    assert found.toarray().tolist() == [[0.25, 0.25], [0.75, 0.75]]


def test_replicates_are_not_taken_for_visits():
    with pytest.raises(ValueError, match="already has a value"):
        mp.read_series({"replicate": [1, 2], "site": ["a", "a"], "year": [1, 1], "n": [3, 4]})


def test_graphab_links(file):
    pairs = [(i, j) for i in range(4) for j in range(i)]
    rows = [[NODES["id"][i], NODES["id"][j], 37 * APART[i, j], 1000 * APART[i, j]] for i, j in pairs]
    path = file([["Id", "ID1", "ID2", "Dist", "DistM"], *([f"{row[0]}-{row[1]}", *row] for row in rows)])
    land = mp.read_landscape(NODES, distances=path)
    np.testing.assert_allclose(land.to_units(length="km").distances(), APART)
    costs = mp.read_landscape(NODES, distances=mp.read_distances(path, columns={"value": "Dist"}))
    np.testing.assert_allclose(costs.distances(), 37 * APART)


def test_conefor_nodes_to_add_and_probabilities(file):
    nodes = file("1\t1.0\t1\n2\t1.5\t1\n3\t0.5\t0\n", "nodes.txt")
    expected = [[1, 0.5, 0], [0.5, 1, 0.25], [0, 0.25, 1]]
    for given in (file("1\t2\t0.5\n1\t3\t0\n2\t3\t0.25\n"), file(expected, "m.csv"), expected):
        land = mp.read_landscape(nodes, probabilities=given)
        np.testing.assert_allclose(np.exp(-land.distances()), expected)
    assert (land.xy, land.length_unit, land.attributes["existing"].tolist()) == (None, None, [1, 1, 0])
    with pytest.raises(ValueError, match="row 2.*from 0 to 1, got 7"):
        mp.read_landscape(nodes, probabilities=file("1 2 0.5\n2 3 7\n"))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_far_cell_is_refused_under_a_cap_on_memory(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["x", "y", "area"])
    book.active.cell(1_000_000, 45, "x")
    book.save(tmp_path / "far.xlsx")
    line = f'ulimit -v 1500000; exec "{sys.executable}" -m metapop assess "$0" --scale 1'
    done = subprocess.run(["sh", "-c", line, tmp_path / "far.xlsx"], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "reading far.xlsx needs" in done.stderr
