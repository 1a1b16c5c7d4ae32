import numpy as np
import pytest

import metapop as mp

DISTANCES = [[0, 2, 4], [2, 0, 3], [4, 3, 0]]
SHARES = np.array([[0.5, 0.25, 0.125], [0.1, 0.9, 0], [0, 0.2, 0.7]])  # rows are sources


@pytest.fixture
def file(tmp_path):
    def file(content, name="m.txt"):
        (tmp_path / name).write_text(content)
        return tmp_path / name

    return file


@pytest.mark.parametrize(
    "content",
    [
        "0 2 4\n2 0 3\n4 3 0\n",
        "NA,2,4\n2,NA,3\n4,3,NA\n",
        "0\n2 0\n4 3 0\n",
        "2\n4 3\n",
        "0,2,4\n0,0,3\n0,0,0\n",
        ",3,1,2\n2,3,2,0\n1,4,0,2\n3,0,4,3\n",
        '"","X1","X2","X3"\n"1",0,2,4\n"2",2,0,3\n"3",4,3,0\n',
        '"3" "2" "1"\n"3" 0 3 4\n"2" 3 0 2\n"1" 4 2 0\n',
        "Distances\nid;1;2;3;9\n1;0;2;4;1\n2;2;0;3;1\n3;4;3;0;1\n9;1;1;1;0\n",
        ",1,2\n2,2,\n3,4,3\n",
        "3\t2\t3\n1\t2\t2\n1\t3\t4\n",
        "id1,id2,dist\n1,2,2\n1,3,4\n2,3,3\n",
        "note,to,from,distance\nx,1,2,2\nx,2,1,2\nx,1,3,4\nx,2,3,3\nx,1,1,0\n",
    ],
)
def test_forms_of_one_matrix(file, content):
    land = mp.read_landscape(file("id,area\n1,1\n2,1.5\n3,0.5\n", "p.csv"), distances=file(content))
    assert land.distances().tolist() == DISTANCES


def test_conefor_files_give_the_metacapa_figure(file):
    nodes, links = file("1\t1\n2\t1.5\n3\t0.5\n", "nodes.txt"), file("1\t2\t2\n1\t3\t4\n2\t3\t3\n")
    land = mp.read_landscape(nodes, distances=mp.read_distances(links, length_unit="km"))
    capacity = land.capacity(mp.Exponential(1.0), extinction_exponent=0.5, self_colonization=True)
    assert (capacity.value, land.length_unit) == (pytest.approx(1.876679, abs=1e-6), "km")


def test_unlisted_pairs_are_unreachable_and_zero_touches(file):
    patches = file("id,x (m),y (m),area\na,0,0,1\nb,1000,0,1\nc,0,0,1\ngone,0,0,\n", "p.csv")
    land = mp.read_landscape(
        patches, distances=file("from,to,dist_km\na,b,0\na,gone,1\n"), drop_incomplete=True
    )
    assert land.distances().tolist() == [[0, 0, np.inf], [0, 0, np.inf], [np.inf, np.inf, 0]]
    assert (land.length_unit, land.xy[1, 0]) == ("km", 1)


def test_orientation_is_explicit(file):
    for content in (",a,b\na,0,1\nb,5,0\n", "a b 1\nb a 5\n"):
        with pytest.raises(ValueError, match="rows='source' or rows='destination'"):
            mp.read_distances(file(content))
        assert mp.read_distances(file(content), rows="source").toarray().tolist() == [[0, 5], [1, 0]]
        assert mp.read_distances(file(content), rows="destination").toarray().tolist() == [[0, 1], [5, 0]]
    listed = mp.read_distances(file("to,from,d\na,b,1\nb,a,5\n")).to_dict()
    assert list(zip(*listed.values(), strict=True)) == [("b", "a", 1), ("a", "b", 5)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0 1 2 3\n1 0 1.5 2\n", "not a square"),
        ("0 1 2 3\n1 0 1 2\n2.5 1 0 1\n", "not a square"),
        ("0 1 2 3\n1 0 1 2\n2 1 0 1\n3 2", "truncated"),
        (",a,b\na,0,1\nc,1,0\n", "same labels"),
        (",a,b\na,0,-1\nb,1,0\n", "row 2, column 'b'.*negative"),
        (",a,b\na,7,1\nb,1,0\n", "row 2, column 'a'.*itself"),
        (",a,z\na,0,1\nz,1,0\n", "no row for 1 patch, 'b'"),
        ("a b 1\nb c 1\n", "names 'c'"),
        ("a b 1\na b 2\n", "row 2.*repeated from row 1"),
        ("0 2.5 4\n2.5 0 3\n4 3 0\n", "each of the 2 rows"),
    ],
)
def test_refusals(file, content, message):
    with pytest.raises(ValueError, match=message):
        mp.read_landscape({"id": ["a", "b"], "area": [1, 1]}, distances=file(content))


@pytest.mark.parametrize(
    "content",
    [
        ".5 .25 .125\n.1 .9 0\n0 .2 .7\n",
        "id,c,a,b\nb,0,.1,.9\nc,.7,0,.2\na,.125,.5,.25\n",
        "c,c,.7\nc,b,.2\na,a,.5\na,b,.25\na,c,.125\nb,a,.1\nb,b,.9\n",
    ],
)
def test_dispersal_is_matched_by_label(file, content):
    for rows, expected in (("source", SHARES.T), ("destination", SHARES / SHARES.sum(axis=0))):
        found = mp.read_dispersal(file(content), rows=rows, ids=list("abc"), normalize=rows == "destination")
        np.testing.assert_allclose(found.toarray(), expected, atol=1e-15)
    with pytest.raises(ValueError, match="rows="):
        mp.read_dispersal(file(content))


def test_frames_are_matched_by_label():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(SHARES, index=list("abc"), columns=list("abc"))
    for source in (frame[list("cab")], pd.DataFrame(SHARES)):
        np.testing.assert_allclose(mp.read_dispersal(source, rows="source").toarray(), SHARES.T, atol=1e-15)


def test_a_list_of_movers_says_who_stays(file):
    path = file("from,to,share\na,b,0.25\n")
    with pytest.warns(UserWarning, match="rest_stay=True"):
        assert mp.read_dispersal(path).toarray().tolist() == [[0, 0], [0.25, 0]]
    assert mp.read_dispersal(path, rest_stay=True).toarray().tolist() == [[0.75, 0], [0.25, 1]]
    assert mp.read_dispersal(path, rate=0.5, symmetric=True).toarray().tolist() == [[0.5, 0.5], [0.5, 0.5]]


def test_real_matrices(data):
    path = data / "reefs/reefFlow.csv"
    with pytest.raises(ValueError, match="does not hold shares.*rate=0.1.*normalize=True"):
        mp.read_dispersal(path, rows="source")
    flows = np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:]
    np.fill_diagonal(flows, 0)
    flows *= 0.2 / flows.sum(axis=1).max()
    found = mp.read_dispersal(path, rows="source", rate=0.2).toarray()
    np.testing.assert_allclose(found, flows.T + np.diag(1 - flows.sum(axis=1)), atol=1e-14)

    path = data / "pika/inter_patch_distances.txt"
    pika = mp.read_landscape(data / "pika/patch_coordinates.txt", areas=1, distances=path)
    assert np.array_equal(pika.distances(), np.loadtxt(path.read_text().splitlines()))
