import numpy as np
import pytest

import metapop as mp

VALUES = [[1, 4], [2.5, np.nan], [0, 6]]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "s.csv").write_text(content)
        return mp.read_series(tmp_path / "s.csv", **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        "site,year,count\nD,2003,0\nd,2001,4\nD,2001,1\nD,2002,2.5\nd,2003,6\n",
        "Yr;Plot;Adults\n2001;D;1\n2001;d;4\n2002;D;2,5\n2002;d;n/a\n2003;D;0\n2003;d;6\n",
        "site,2001,2002,2003\nD,1,2.5,0\nd,4,,6\n",
        "Survey\n\nWhere,X2003,X2001,X2002,notes\nD,0,1,2.5,wet\nd,6,4,-9999,\n",
        '"2001" "2002" "2003"\n"D" 1 2.5 0\n"d" 4 NA 6\n',
        "year,D,d,Remarks\n2001,1,4,ok\n2002,2.5,NA,\n2003,0,6,\n",
    ],
)
def test_long_and_wide_forms_agree(read, content):
    series = read(content)
    assert (series.ids.tolist(), series.times.tolist()) == (["D", "d"], [2001, 2002, 2003])
    np.testing.assert_array_equal(series.values, VALUES)
    assert series.gaps.sum() == 1
    np.testing.assert_array_equal(mp.read_series(series.to_dict()).values, VALUES)


def test_a_bare_table_must_say_its_rows(read):
    content = "1 4\n2.5 NA\n0 6\n"
    with pytest.raises(ValueError, match="rows='site' or rows='time'"):
        read(content)
    np.testing.assert_array_equal(read(content, header=False, rows="time").values, VALUES)
    np.testing.assert_array_equal(read(content, header=False, rows="site").values.T, VALUES)


@pytest.mark.parametrize(
    "pair",
    [
        ("1995-07-02", "2004-08-18 10:30:00"),
        ("2-Jul-95", "18-Aug-04"),
        ("02/07/1995", "18/08/2004"),
        ("7/2/95", "8/18/04"),
        ("2.7.1995", "18.8.2004"),
        ("July 2nd 1995", "Aug 18 2004"),
        ("19950702", "20040818"),
        ("34882", "38217"),
    ],
)
def test_dates(read, pair):
    series = read("site,date,n\na,{},1\na,{},2\n".format(*pair))
    assert series.dates.astype(str).tolist() == ["1995-07-02", "2004-08-18"]
    assert series.times == pytest.approx([1995 + 182 / 365, 2004 + 230 / 366], abs=1e-9)


def test_day_and_month_are_asked_for(read):
    content = "site,date,n\na,01/02/2020,1\na,03/02/2020,2\n"
    with pytest.raises(ValueError, match="row 2, column 'date'.*date_order='dmy'"):
        read(content)
    assert [str(read(content, date_order=way).dates[0]) for way in ("dmy", "mdy")] == [
        "2020-02-01",
        "2020-01-02",
    ]
    for wrong in ("31/02/2020", "02/13/2020", "soon"):
        with pytest.raises(ValueError, match=f"row 5.*{wrong}"):
            read(content + f"a,13/02/2020,1\na,{wrong},1\n")


def test_repeats_are_combined_grouped_or_refused(read):
    content = "cage,site,year,n\nA,p,1,1\nB,p,1,5\nA,q,1,yes\nA,p,2,NA\n"
    with pytest.raises(ValueError, match="row 3.*in row 2.*aggregate="):
        read(content)
    ways = ("sum", "mean", "max", "min")
    assert [read(content, aggregate=way).values[0, 0] for way in ways] == [6, 3, 5, 1]
    assert np.isnan(read(content, aggregate="sum").values[1]).all()
    grouped = read(content, columns={"group": "cage"})
    assert grouped.ids.tolist() == ["A/p", "B/p", "A/q"]
    assert grouped.split()["A"].values[0].tolist() == [1, 1]
    assert read(content, where={"cage": "B"}).values.tolist() == [[5]]
    with pytest.raises(ValueError, match="no 'C' in column 'cage'"):
        read(content, where={"cage": "C"})


def test_coordinates_follow_their_sites(read):
    series = read("site,lon,lat,year,n\na,1,2,1,0\nb,3,4,1,0\na,1,2,2,0\n").select(["b", "a"])
    assert series.geographic
    assert series.xy.tolist() == [[3, 4], [1, 2]]


def test_real_series_match_pandas(data):
    pd = pytest.importorskip("pandas")
    path = data / "aland/TotalPatchDat.csv"
    aland = mp.read_series(path, columns={"value": "MelC"})
    wide = pd.read_csv(path, dtype={"Patch": str}).pivot(index="Year", columns="Patch", values="MelC")
    np.testing.assert_array_equal(aland.values, wide[aland.ids])

    path = data / "pika/sampled_census_bodie.txt"
    np.testing.assert_array_equal(mp.read_series(path).values.T, pd.read_csv(path, sep="\t"))

    moths, frame = mp.read_series(data / "budmoth/lbm.csv"), pd.read_csv(data / "budmoth/lbm.csv")
    np.testing.assert_allclose(np.column_stack([moths.xy, moths.values.T]), frame)
    assert moths.times.tolist() == list(range(1961, 1999))

    mites = mp.read_series(
        data / "mites/prior_data.csv", columns={"id": "P", "value": "AvgFem", "group": "MP"}
    )
    assert [part.values.shape for part in mites.split().values()] == [(22, 9)] * 9
    assert str(mites.dates[0]) == "2011-05-10"

    path = data / "parnassius/PopulationAbunMark-Recap.csv"
    apollo = mp.read_series(path, columns={"value": "Est. N"}, yearly=True, aggregate="max")
    frame = pd.read_csv(path)
    wide = frame.pivot_table(
        "Est. N", pd.to_datetime(frame.Date, format="%d-%b-%y").dt.year, "Popualtion", "max"
    )
    np.testing.assert_allclose(apollo.values, wide[apollo.ids])


def test_an_unfamiliar_site_column_is_asked_for(read):
    with pytest.raises(ValueError, match="no column for the site.*'id': 'NAME'"):
        read("year,P,n\n1,A1,2\n1,A2,3\n")
