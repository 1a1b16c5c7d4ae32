import numpy as np
import pytest
from lifetime_reference import agents

import metapop as mp

D, UP, DOWN = mp.DispersalMatrix, 0.893799, 0.484989


def measures(found):
    return found.value, found.neighbour_correlation, found.staggered


@pytest.mark.parametrize(
    ("dispersal", "up"),
    [
        (D.equal(2, 0.17), [1, 0]),
        (D.ring(6, 0.17), [1, 0, 1, 0, 1, 0]),
        (D.lattice((4, 4), 0.17), np.indices((4, 4)).sum(axis=0).ravel() % 2),
        (D.from_graph(np.kron(np.eye(2), [[0, 1], [1, 0]]), 0.17), [1, 0, 0, 1]),  # two separate pairs
    ],
)
def test_a_flawless_checkerboard(dispersal, up):
    model = mp.Metapopulation(mp.Logistic(4), dispersal)
    found = model.checkerboard(20, burn_in=0, initial=np.where(up, UP, DOWN), replicates=1)
    assert measures(found) == pytest.approx((1, -1, 1), abs=1e-6)


def test_pairs_and_synchrony():
    ring = mp.Metapopulation(mp.Logistic(4), D.ring(4, 0.34))
    pairs = ring.checkerboard(20, burn_in=0, initial=[UP, UP, DOWN, DOWN], replicates=1)
    assert measures(pairs) == pytest.approx((0, 0, 0), abs=1e-6)
    links = pairs.to_dict()
    assert dict(zip(zip(links["a"], links["b"], strict=True), links["correlation"].round(), strict=True)) == {
        (0, 1): 1, (1, 2): -1, (2, 3): 1, (0, 3): -1,
    }  # fmt: skip
    assert measures(ring.replace(r=3.2).checkerboard(initial=0.3)) == pytest.approx((-1, 1, 0), abs=1e-6)


def test_unrelated_patches_on_an_odd_ring():
    found = mp.Metapopulation(mp.Ricker(3.5), D.ring(5, 0)).checkerboard(rng=1)
    assert abs(found.value) < 4.5 * found.stderr < 0.03  # a false alarm in 4,000
    assert found.staggered is None and "odd length" in found.reason


def test_correlation_is_that_of_the_quasi_stationary_law():
    model = agents(mp.Logistic(4), 0.17, 20)
    law = model.extinction_time(method="exact").to_dict()
    spread = np.cov(law["count_0"], law["count_1"], aweights=law["probability"])
    found = model.checkerboard(burn_in=20, replicates=1_000, rng=1)
    error = abs(found.neighbour_correlation - spread[0, 1] / spread[0, 0])
    assert error < 4.5 * found.neighbour_correlation_stderr < 0.03  # a false alarm in 4,000
    assert found == model.checkerboard(burn_in=20, replicates=1_000, rng=1, workers=1)


def test_links_count_by_their_weight():
    graph = D.from_graph([[0, 3, 0], [3, 0, 1], [0, 1, 0]], 0.2)
    model = mp.Metapopulation(mp.Logistic(3.9), graph, noise=[mp.Environmental(0.001)])
    plain = np.corrcoef(model.simulate(300, rng=4).states[101:].T)
    found = model.checkerboard(200, replicates=1, rng=4)
    assert found.neighbour_correlation == pytest.approx(0.75 * plain[0, 1] + 0.25 * plain[1, 2])


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (agents(mp.Logistic(3), 0, 100, n=1), "no two patches"),
        (agents(mp.Logistic(4), 0.1, 2), "ended too soon"),
        (mp.Metapopulation(mp.Logistic(2.5), D.ring(4, 0.1)), "does not fluctuate"),
    ],
)
def test_what_cannot_be_measured_says_why(model, words):
    found = model.checkerboard(rng=1)
    assert measures(found) == (None, None, None) and words in found.reason and not found.defined.any()


def test_dense_graphs_keep_their_strongest_links():
    found = mp.Metapopulation(mp.Logistic(3.9), D.equal(100, 0.9)).checkerboard(10, replicates=1, rng=1)
    assert len(found.links) == 2_000 and "of 4,950 links" in found.reason and found.value == pytest.approx(-1)
