import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import metapop as mp

D = mp.DispersalMatrix
LOSSY = np.array([[0.7, 0.1, 0.0], [0.2, 0.9, 0.3], [0.0, 0.0, 0.6]])


@pytest.mark.parametrize("kind", [np.array, np.ndarray.tolist, sparse.csr_array, sparse.coo_matrix])
def test_a_matrix_comes_back_from_either_orientation(kind):
    d = D(kind(LOSSY), rows="destination")
    assert d == D(kind(LOSSY.T), rows="source")
    assert_allclose(d.toarray(), LOSSY, atol=1e-16)
    assert_allclose(d.tosparse().toarray(), LOSSY, atol=1e-16)
    assert d.rate == pytest.approx(0.4)
    assert_allclose(d.leaving, [0.3, 0.1, 0.4])


def test_a_new_rate_scales_all_that_leaves_and_shares_the_links():
    d = D(LOSSY, rows="destination")
    half = d.replace(rate=0.2)
    assert_allclose(half.toarray(), (np.eye(3) + LOSSY) / 2)
    assert half._links is d._links
    assert_allclose(d.replace(rate=0).replace(rate=0.4).toarray(), LOSSY, atol=1e-16)


def test_a_tiny_rate_keeps_its_digits():
    assert D([[1 - 1e-13, 1e-13], [1e-13, 1 - 1e-13]]).rate == 1e-13


def test_the_users_sparse_matrix_is_left_alone():
    mine = sparse.csr_array(([0.25, 0.25, 0.0, 0.5], [1, 1, 0, 0], [0, 3, 4]), shape=(2, 2))
    assert_array_equal(D(mine).toarray(), [[0, 0.5], [0.5, 0]])
    assert mine.nnz == 4 and mine.data.flags.writeable


def test_a_data_frame_is_matched_by_its_labels():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(LOSSY, index=list("abc"), columns=list("abc"))[["c", "a", "b"]]
    d = D(frame, rows="destination")
    assert d.ids.tolist() == ["a", "b", "c"]
    assert_allclose(d.toarray(), LOSSY, atol=1e-16)
    with pytest.raises(ValueError, match="same labels"):
        D(frame.rename(columns={"a": "z"}), rows="destination")


def test_sizes_scale_the_matrix_of_densities():
    sizes = np.array([1.0, 2.0, 5.0])
    d = D(LOSSY, rows="destination", sizes=sizes)
    assert_allclose(d._densities().toarray(), LOSSY * sizes / sizes[:, None])
    assert_array_equal(d.replace(sizes=[2, 2, 2]).sizes, 2)
    assert d.replace(sizes=None) == D(LOSSY, rows="destination")


@pytest.mark.parametrize(
    ("d", "expected"),
    [
        (D.equal(1, 0.3), [[10]]),
        (D.ring(1, 0.3), [[10]]),
        (D.lattice((1, 1), 0.3), [[10]]),
        (D.ring(2, 0.3), [[7, 3], [3, 7]]),
        (D.equal(3, 0.4), [[6, 2, 2], [2, 6, 2], [2, 2, 6]]),
        (D.ring(4, 0.4), [[6, 2, 0, 2], [2, 6, 2, 0], [0, 2, 6, 2], [2, 0, 2, 6]]),
        (D.chain(3, 0.4), [[8, 2, 0], [2, 6, 2], [0, 2, 8]]),
        (D.chain(3, 0.4, edges="share"), [[6, 2, 0], [4, 6, 4], [0, 2, 6]]),
        (D.lattice((2, 2), 0.4, mask=[[1, 1], [0, 1]]), [[8, 2, 0], [2, 6, 2], [0, 2, 8]]),
        (D.lattice((2, 2), 0.4, mask=[[1, 0], [0, 1]], edges="share"), [[10, 0], [0, 10]]),
    ],
)
def test_small_arrangements(d, expected):
    assert_allclose(d.toarray(), np.array(expected) / 10, atol=1e-15)
    assert pickle.loads(pickle.dumps(d)) == d
    d._verify()


def test_a_ring_of_two_is_equal_coupling():
    assert D.ring(2, 0.17) == D.equal(2, 0.17)


@given(st.integers(1, 6), st.integers(1, 6), st.booleans(), st.sampled_from(["reflect", "share"]))
def test_a_lattice_is_the_grid_graph(height, width, periodic, edges):
    networkx = pytest.importorskip("networkx")
    graph = networkx.grid_2d_graph(height, width, periodic=periodic)
    links = networkx.to_numpy_array(graph)
    degree = np.maximum(links.sum(axis=0), 1)
    moving = 0.3 * links / (degree if edges == "share" else degree.max())
    expected = moving + np.diag(1 - moving.sum(axis=0))
    lattice = D.lattice((height, width), 0.3, periodic=periodic, edges=edges)
    assert_allclose(lattice.toarray(), expected, atol=1e-15)
    for given_graph in (graph, links, sparse.csr_array(links)):
        assert_allclose(D.from_graph(given_graph, 0.3, edges=edges).toarray(), expected, atol=1e-15)


def test_directed_edges_go_from_their_tail_and_keep_names_and_weights():
    networkx = pytest.importorskip("networkx")
    graph = networkx.DiGraph([("up", "mid", {"weight": 3}), ("up", "low", {"weight": 1}), ("mid", "mid")])
    d = D.from_graph(graph, 0.4)
    assert d.ids.tolist() == ["up", "mid", "low"]
    assert_allclose(d.toarray(), [[0.6, 0, 0], [0.3, 1, 0], [0.1, 0, 1]])
    assert_allclose(D.from_graph(graph, 0.4, weight=None).toarray()[:, 0], [0.6, 0.2, 0.2])


def test_densities_are_used_as_they_are():
    matrix = [[1, 0], [0.45, 0.55]]
    d = D.from_densities(matrix, rows="destination")
    assert_array_equal(d.toarray(), matrix)
    assert_array_equal(d._densities().toarray(), matrix)


def test_regular_arrangements_load_no_scipy():
    code = (
        "import sys, metapop as mp; D = mp.DispersalMatrix\n"
        "from metapop.dispersal.spectrum import spectrum_of\n"
        "for d in D.equal(10**6, .1), D.ring(9, .1), D.chain(9, .1), D.lattice((4, 4), .1):\n"
        "    d.subdominant(); spectrum_of(d).contraction(.1)\n"
        "sys.exit('scipy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: D(LOSSY), "not symmetric"),
        (lambda: D(LOSSY, rows="from"), "rows must be one of"),
        (lambda: D([[1, 1], [0, 0]], rows="source", ids=["a", "b"]), "patch 'a'.*other orientation"),
        (lambda: D([[1e308, 1e308], [1e308, 1e308]]), "at most 1"),
        (lambda: D([[0.5, -0.1], [-0.1, 0.5]]), r"at least 0.*\[0, 1\]"),
        (lambda: D(sparse.csr_array([[0.5, np.nan], [0, 1]])), r"finite.*\[0, 1\]"),
        (lambda: D(np.ones((2, 3))), "square"),
        (lambda: D(np.empty((0, 0))), "at least one patch"),
        (lambda: D(np.eye(2), sizes=[1, 0]), "sizes must be above 0"),
        (lambda: D(np.eye(2), sizes=[1]), "each of 2 patches"),
        (lambda: D(np.eye(2), ids=["a", "a"]), "distinct"),
        (lambda: D(np.eye(2)).replace(rate=0.1), "identity"),
        (lambda: D.ring(0, 0.1), "n must be at least 1"),
        (lambda: D.ring(3, 1.5), "rate must be between 0 and 1"),
        (lambda: D.ring(3, 0.1).replace(rate=float("nan")), "rate must be"),
        (lambda: D.ring(3, 0.1).replace(n=4), "rate, sizes or ids"),
        (lambda: D.equal(10**6, 0.1).toarray(), "over the limit"),
        (lambda: D.lattice(16, 0.1), "shape must list"),
        (lambda: D.lattice((2, 2), 0.1, mask=[True] * 4), "lattice's shape"),
        (lambda: D.lattice((2, 2), 0.1, mask=np.zeros((2, 2))), "at least one cell"),
        (lambda: D.from_graph([[0, 1], [0, 0]], 0.1), "not symmetric"),
        (lambda: D.from_densities([[2]]).replace(rate=0.5), "no rate to change"),
        (lambda: D.from_densities([[2]]).immigration_potential(), "from_densities"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
