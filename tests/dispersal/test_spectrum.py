import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, sparse

import metapop as mp
from metapop.dispersal.spectrum import spectrum_of

D = mp.DispersalMatrix
rates, seeds = st.floats(0, 1), st.integers(0, 10**6)
NILPOTENT = np.array([[3, 0, 3], [2, 2, 2], [1, 4, 1]]) / 6


def dense_subdominant(d):
    return np.sort(abs(np.linalg.eigvals(d.toarray())))[-2]


def shift(n):
    return sparse.csr_array((np.ones(n), ((np.arange(n) + 1) % n, np.arange(n))))


def graph(links, rate, **options):
    return D.from_graph(links, rate, rows="destination", **options)


def stochastic(n, seed, density=1.0):
    rng = np.random.default_rng(seed)
    weights = rng.random((n, n)) * (rng.random((n, n)) < density) + np.diag(rng.random(n))
    return weights / weights.sum(axis=1, keepdims=True)


@given(st.integers(2, 40), rates)
def test_equal_and_ring_spectra(n, rate):
    assert D.equal(n, rate).subdominant() == pytest.approx(abs(1 - rate * n / (n - 1)), abs=1e-14)
    modes = 1 - rate * (1 - np.cos(2 * np.pi * np.arange(1, n) / n))
    assert D.ring(n, rate).subdominant() == pytest.approx(abs(modes).max(), abs=1e-14)


@given(st.integers(2, 7), st.integers(1, 7), st.booleans(), st.sampled_from(["reflect", "share"]), rates)
def test_lattices_agree_with_dense_eigenvalues(height, width, periodic, edges, rate):
    d = D.lattice((height, width), rate, periodic=periodic, edges=edges)
    assert d.subdominant() == pytest.approx(dense_subdominant(d), abs=1e-12)


@given(st.integers(2, 25), seeds, st.sampled_from([0.05, 0.15, 1.0]), st.booleans(), st.floats(0.01, 1))
def test_directed_lossy_and_reducible_matrices(n, seed, density, lossy, rate):
    survival = np.random.default_rng(seed).uniform(0.5, 1, n) if lossy else 1
    d = D(stochastic(n, seed, density).T * survival, rows="destination")
    for each in (d, d.replace(rate=rate if d.rate else 0), D.from_densities(3 * d.toarray(), rows="source")):
        assert each.subdominant() == pytest.approx(dense_subdominant(each), abs=1e-10)


def test_defective_matrices_keep_full_accuracy():
    assert D.from_densities(NILPOTENT, rows="destination").subdominant() < 1e-14
    lazy = D(0.6 * np.eye(3) + 0.4 * NILPOTENT, rows="destination")
    assert lazy.subdominant() == pytest.approx(0.6, abs=1e-14)
    # Four steps forget where a walk on the de Bruijn graph began: its Jordan blocks have up to 4 rows.
    links = np.zeros((16, 16))
    links[np.arange(32) % 16, np.arange(32) // 2] = 0.5
    assert D(0.5 * np.eye(16) + 0.5 * links, rows="destination").subdominant() == pytest.approx(
        0.5, abs=1e-12
    )


def test_separate_groups_and_one_patch():
    two = linalg.block_diag(D.ring(5, 0.3).toarray(), D.chain(3, 0.1).toarray())
    assert D(two).subdominant() == 1
    assert D(np.eye(3)).subdominant() == 1
    assert D.equal(1, 0.5).subdominant() == 0


def test_one_hundred_thousand_patches():
    n = 100_000
    down, modes = sparse.eye_array(n, k=-1), np.exp(2j * np.pi / n)
    assert graph(down, 0.3).subdominant() == pytest.approx(0.7, abs=1e-15)
    assert graph(shift(n), 1.0).subdominant() == 1
    assert 1 - graph(shift(n), 0.3).subdominant() == pytest.approx(1 - abs(0.7 + 0.3 * modes), rel=1e-5)
    assert 1 - graph(shift(n) + shift(n).T, 0.3).subdominant() == pytest.approx(
        0.3 * (1 - modes.real), rel=1e-5
    )
    pairs = sparse.kron(sparse.eye_array(n // 2), [[0, 1], [1, 0]])
    assert graph(pairs, 0.3).subdominant() == 1


def test_a_river_is_accurate_though_far_from_normal():
    n = 5_000
    down = sparse.eye_array(n, k=-1)
    exact = 0.6 + 2 * np.sqrt(0.3 * 0.1) * np.cos(np.pi / n)
    assert graph(3 * down + down.T, 0.4).subdominant() == pytest.approx(exact, abs=1e-12)


def test_the_most_negative_eigenvalue_can_win():
    links = shift(1001) + shift(1001).T
    assert graph(links, 1.0).subdominant() == pytest.approx(np.cos(np.pi / 1001), abs=1e-13)


@pytest.mark.parametrize(
    ("side", "rate"), [(40, 0.3), (33, 1.0), (120, 0.3), pytest.param(200, 0.3, marks=pytest.mark.slow)]
)
def test_a_current_across_a_torus(side, rate):
    x, y = sparse.kron(shift(side), sparse.eye_array(side)), sparse.kron(sparse.eye_array(side), shift(side))
    u = np.exp(2j * np.pi * np.arange(side) / side)
    modes = 1 - rate + rate * ((2 * u + 0.2 / u)[:, None] + 2 * u + 2 / u) / 6.2
    found = graph(2 * x + 0.2 * x.T + 2 * y + 2 * y.T, rate).subdominant()
    assert found == pytest.approx(np.sort(abs(modes).ravel())[-2], abs=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["random", "undirected", "search", "masked"])
def test_iterations_agree_with_dense_eigenvalues(kind):
    n, rng = 1_200, np.random.default_rng(1)
    links = sparse.csr_array((np.ones(4 * n), (rng.integers(0, n, 4 * n), np.arange(4 * n) % n))) + shift(n)
    d = {
        "random": lambda: graph(links, 0.3, edges="share"),
        "undirected": lambda: graph(links + links.T, 1.0),
        "search": lambda: D.from_search(mp.Landscape.random(n, size=100, rng=1), 0.25),
        "masked": lambda: D.lattice((35, 35), 0.3, mask=rng.random((35, 35)) < 0.98),
    }[kind]()
    assert d.subdominant() == pytest.approx(dense_subdominant(d), abs=1e-11)


def plain_contraction(densities, sizes):
    unit = np.sqrt(sizes / sizes.sum())
    apart = np.eye(len(sizes)) - np.outer(unit, unit)
    norm = np.linalg.norm(apart @ (unit[:, None] * densities / unit) @ apart, 2)
    return min(norm, max(abs(densities - row).sum(axis=1).max() / 2 for row in densities))


@given(st.integers(2, 12), seeds, st.sampled_from([0.3, 1.0]), st.sampled_from([1.0, 0.8]))
def test_contraction_is_the_smaller_of_two_norms(n, seed, density, total):
    densities = total * stochastic(n, seed, density)
    spectrum = spectrum_of(D.from_densities(densities, rows="destination"))
    assert spectrum.row_sum(1.0) == pytest.approx(total)
    assert spectrum.contraction(1.0) == pytest.approx(plain_contraction(densities, np.ones(n)), abs=1e-12)


@given(st.integers(2, 12), seeds)
def test_contraction_weighs_patches_by_size(n, seed):
    densities = stochastic(n, seed)
    sizes = abs(linalg.null_space(densities.T - np.eye(n), rcond=1e-10)[:, 0])
    d = D(sizes[:, None] * densities / sizes, rows="destination", sizes=sizes)
    assert spectrum_of(d).contraction(d.rate) == pytest.approx(plain_contraction(densities, sizes), abs=1e-10)


def test_contraction_of_large_matrices():
    assert spectrum_of(graph(shift(2000), 0.3)).contraction(0.3) == pytest.approx(
        abs(0.7 + 0.3 * np.exp(2j * np.pi / 2000)), abs=1e-12
    )
    densities = stochastic(610, 1, 0.02)
    norm = np.linalg.norm(densities - densities.mean(axis=0), 2)
    found = spectrum_of(D.from_densities(densities, rows="destination")).contraction(1.0)
    assert found == pytest.approx(min(norm, 1), abs=1e-8)


def test_contraction_is_sound_where_the_eigenvalue_and_singular_value_are_not():
    assert spectrum_of(D.from_densities(NILPOTENT, rows="destination")).contraction(1.0) >= 1 / 3
    one_way = D.from_densities([[1, 0], [0.45, 0.55]], rows="destination")
    assert spectrum_of(one_way).contraction(1.0) == pytest.approx(0.55)


def test_row_sums():
    assert spectrum_of(D.chain(4, 0.3)).row_sum(0.3) == 1
    assert spectrum_of(D.chain(4, 0.3, edges="share")).row_sum(1e-12) is None
    assert spectrum_of(D.equal(3, 0.3).replace(sizes=[1, 2, 3])).row_sum(0.3) is None
    assert spectrum_of(D([[0.6, 0.3], [0.3, 0.6]])).row_sum(0.4) == pytest.approx(0.9)


@pytest.mark.parametrize("n", [12, 400])
def test_the_slowest_mode_is_a_unit_eigenvector(n):
    d = D.from_landscape(mp.Landscape.random(n, size=8, rng=3), mp.Exponential(scale=1.0), 0.2)
    value, pattern = spectrum_of(d).slowest_mode(0.2)
    assert value == pytest.approx(dense_subdominant(d), abs=1e-13)
    assert_allclose(d._densities() @ pattern, value * pattern, atol=1e-9)
    assert_allclose([d.sizes @ pattern, d.sizes @ pattern**2], [0, 1], atol=1e-9)
