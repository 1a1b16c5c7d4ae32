"""Repeat visits, and the other columns of a file."""

import numpy as np
import pandas as pd
import pytest

import metapop as mp

NAN = np.nan
#: Time × site × visit.
VISITS = [[[0, 1], [0, 0]], [[2, NAN], [NAN, 3]]]
WIND = [[[1, 2], [5, 6]], [[3, 4], [7, 8]]]
ROWS = "a,9,0,1,2,NA,1,2,3,4\nb,7,0,0,NA,3,5,6,7,8\n"


@pytest.fixture
def read(tmp_path):
    def read(content, reader=mp.read_series, **options):
        (tmp_path / "s.csv").write_text(content, encoding="utf-8")
        return reader(tmp_path / "s.csv", **options)

    return read


def wide(pattern, seasons=("1999", "2000")):
    names = (pattern.format(stem, time, k) for stem in ("det", "wind") for time in seasons for k in (1, 2))
    return f"site,ele,{','.join(names)}\n{ROWS}"


LONG = "a,1999,1,0,1,9\na,1999,2,1,2,9\nb,1999,1,0,5,7\nb,1999,2,0,6,7\n"
LONG += "a,2000,1,2,3,9\na,2000,2,,4,9\nb,2000,1,,7,7\nb,2000,2,3,8,7\n"
FORMS = {
    "det991": (wide("{}{}{}", ("99", "00")), {}),
    "det19991": (wide("{}{}{}"), {}),
    "det_1999_1": (wide("{}_{}_{}"), {}),
    "1999_v1": (wide("{}{}_v{}").replace("det", ""), {}),
    "v1_1999": (wide("{0}_v{2}_{1}"), {}),
    "det1999.1": (wide("{}{}.{}"), {"visits": True}),
    "a column of visits": ("site,year,visit,n,wind,ele\n" + "".join(LONG.splitlines(True)[::-1]), {}),
    "a named column": ("site,year,k,n,wind,ele\n" + LONG, {"columns": {"visit": "k"}}),
    "repeated rows": ("site,year,k,n,wind,ele\n" + LONG, {"visits": True}),
    "a row a season": (
        "site,year,y.1,y.2,wind.1,wind.2,ele\na,1999,0,1,1,2,9\nb,1999,0,0,5,6,7\n"
        "a,2000,2,,3,4,9\nb,2000,,3,7,8,7\n",
        {},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_visits_agree(read, form):
    content, options = FORMS[form]
    series = read(content, **options).select(["a", "b"])
    assert series.times.tolist() == [1999, 2000]
    np.testing.assert_array_equal(series.visits, VISITS)
    assert series.values.tolist() == [[1, 0], [2, 3]]
    assert series.covariates["wind"].tolist() == WIND
    assert series.covariates["ele"].tolist() == [[9, 7], [9, 7]]


def test_numbered_columns_are_times_until_they_are_grouped(read):
    content = "site,ele,y.1,y.2,y.3,y.4,date.1,date.2,date.3,date.4\n" + ROWS
    plain = read(content)
    assert (plain.visits, plain.covariates["date"][:, 0].tolist()) == (None, [1, 2, 3, 4])
    with pytest.raises(ValueError, match="fall into seasons.*visits=2"):
        read(content, visits=True)
    with pytest.raises(ValueError, match="whole seasons of 3"):
        read(content, visits=3)
    grouped = read(content, visits=2)
    np.testing.assert_array_equal(grouped.visits, VISITS)
    assert grouped.covariates["date"].tolist() == WIND
    assert read(content, columns={"value": "date"}).values[:, 1].tolist() == [5, 6, 7, 8]


def test_a_covariate_of_the_season_goes_beside_visits(read):
    series = read("site,y.1,y.2,y.3,y.4,rain.1,rain.2\na,0,1,1,0,30,40\n", visits=2)
    assert series.covariates["rain"].tolist() == [[30], [40]]


def test_fractions_of_a_year_stay_times(read):
    assert read("site,2004.1,2004.2\na,1,2\n").times.tolist() == [2004.1, 2004.2]
    assert read("site,2004.25,2004.5\na,1,2\n", visits=True).times.tolist() == [2004.25, 2004.5]


def test_dated_visits_are_put_in_order(read):
    rows = "a,2001-02-01,5,2001\na,2001-01-03,4,2001\n"
    series = read("site,date,n,k\n" + rows, visits=True, yearly=True)
    assert (series.visits.tolist(), series.covariates["date"].tolist()) == ([[[4, 5]]], [[[3, 32]]])
    series = read("site,date,n,year\n" + rows, visits=True)  # the rows give the order
    assert (series.visits.tolist(), series.covariates["date"].tolist()) == ([[[5, 4]]], [[[32, 3]]])


def test_a_missed_visit_is_a_gap_and_a_doubled_one_is_refused(read):
    content = "site,year,visit,n\na,1,1,4\na,1,2,5\nb,1,2,6\n"
    np.testing.assert_array_equal(read(content).visits, [[[4, 5], [NAN, 6]]])
    with pytest.raises(ValueError, match="row 5.*already has a value"):
        read(content + "b,1,2,7\n")


def test_groups_keep_their_visits(read):
    rows = "A,p,1,1,x\nA,p,1,2,y\nB,p,1,3,z\n"
    parts = read("cage,site,year,n,who\n" + rows, columns={"group": "cage"}, visits=True).split()
    assert parts["A"].covariates["who"].tolist() == [[["x", "y"]]]
    np.testing.assert_array_equal(parts["B"].visits, [[[3, NAN]]])


def test_other_columns_become_attributes(read):
    content = (
        'id,x,y,area,cover,use,code,odd,odd,\na,0,0,1,0.5,none,007,#DIV/0!,"1,234",?\nb,1,0,,1,x,1,1,1,\n'
    )
    land = read(content + "c,2,0,1,NA,NA,12,2,2,\n", mp.read_landscape, drop_incomplete=True)
    found = land.attributes
    assert list(found) == ["cover", "use", "code", "odd (1)", "odd (2)"]
    np.testing.assert_array_equal(found["cover"], [0.5, NAN])
    np.testing.assert_array_equal(found["odd (1)"], [NAN, 2])
    assert (found["use"].tolist(), found["code"].tolist()) == (["none", ""], ["007", "12"])


def test_no_other_column_makes_a_frame_fail(monkeypatch):
    odd = {"lists": [[1], [2, 3]], "arrays": [np.ones(2), np.ones(3)], "huge": [10**400, 1], "z": [1j, 2j]}
    frame = pd.DataFrame({"x": [0, 1], "y": [0, 1], "area": [1, 2], "essay": ["a" * 10**6, ""]})
    frame = frame.assign(**{name: pd.Series(cells, dtype=object) for name, cells in odd.items()})
    monkeypatch.setenv("METAPOP_MAX_GB", "0.01")
    land = mp.read_landscape(frame)
    assert land.areas.tolist() == [1, 2]
    assert any("'essay'" in note and "too large" in note for note in land.notes)


def test_real_visits_and_covariates_match_pandas(data):
    path = data / "crossbill/crossbill.csv"
    series, frame = mp.read_series(path), pd.read_csv(path)
    assert series.times.tolist() == list(range(1999, 2008))
    for stem, found in (("det", series.visits), ("date", series.covariates["date"])):
        np.testing.assert_array_equal(found.transpose(1, 0, 2).reshape(267, 27), frame.filter(like=stem))
    np.testing.assert_array_equal(series.covariates["ele"][4], frame.ele)

    path = data / "aland/TotalPatchDat.csv"
    aland, frame = mp.read_series(path, columns={"value": "MelC"}), pd.read_csv(path, dtype={"Patch": str})
    for name in ("PL", "VS"):
        expected = frame.pivot(index="Year", columns="Patch", values=name)[aland.ids]
        np.testing.assert_array_equal(aland.covariates[name], expected)
