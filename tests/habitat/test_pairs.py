import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.csgraph import connected_components

import metapop as mp
from metapop.habitat import pairs
from metapop.habitat.capacity.landscape_matrix import landscape_matrix


def landscape(shape, n=300):
    land = mp.Landscape.random(n, size=40, torus=shape == "torus", rng=1)
    if shape == "globe":
        land = mp.Landscape.from_lonlat(land.xy[:, 0] * 9, 89.7 + land.xy[:, 1] / 140, land.areas)
    if shape == "remote":
        land = land.with_patch([200, 0], 1).with_patch(land.xy[5], 1)
    return land.with_corridor(0, 1, factor=0.01).with_corridor(
        2, np.argsort(land.distances()[2])[1], factor=9
    )


@pytest.mark.parametrize("searched", [False, True])
@pytest.mark.parametrize("shape", ["plane", "torus", "globe", "remote"])
def test_the_kernel_matrix_drops_only_what_it_says(shape, searched, monkeypatch):
    monkeypatch.setattr(pairs, "_CHUNK", 2**10)  # many chunks, and many bands of rows
    monkeypatch.setattr(pairs, "_ALL_PAIRS", 10 if searched else 6000)
    land = landscape(shape)
    full = np.exp(-land.distances()) * (1 - np.eye(len(land)))
    cut = scipy.sparse.csr_array(pairs.kernel_matrix(land, mp.Exponential(1), 1e-4)[::-1], shape=full.shape)
    assert cut.has_sorted_indices
    kept, floors = cut.toarray() > 0, 1e-4 * full.max(axis=1)
    np.testing.assert_allclose(cut.data, full[kept], rtol=1e-13)
    assert (kept == kept.T).all()
    assert (full < np.minimum.outer(floors, floors))[~kept].all()
    assert kept.mean() < 0.5
    count, labels = connected_components(land.distances() <= 2)
    assert {frozenset(network.ids) for network in land.networks(2)} == {
        frozenset(np.flatnonzero(labels == label)) for label in range(count)
    }


@pytest.mark.parametrize("error", [0, 1e-8, 1e-2])
@pytest.mark.parametrize("shape", ["plane", "torus", "globe", "remote"])
def test_a_product_is_within_its_own_bound(shape, error):
    land = landscape(shape, 451)
    full = np.exp(-land.distances()) * (1 - np.eye(len(land))) * np.outer(land.areas, land.areas)
    x = np.random.default_rng(0).standard_normal(len(land))
    matrix = landscape_matrix(land, mp.Exponential(1), land.areas)
    image, left_out = matrix.multiply(matrix.to_slots(x), error)
    assert np.linalg.norm(matrix.to_patches(image) - full @ x) <= left_out + 1e-12
    assert left_out <= error


@pytest.mark.parametrize("room", [100, 10**5])
def test_kept_kernel_values_change_no_bit(room, monkeypatch):
    monkeypatch.setattr("metapop.habitat.capacity.tree_sums._KEPT", room)
    land = landscape("plane", 451)
    plain = landscape_matrix(land, mp.Exponential(1), land.areas)
    keeping, leaves = plain.with_cache(), np.arange(plain.tree.leaves)
    for threshold in (1e-2, 1e-6, 1e-4, 1e-6):
        sums = [matrix.cut_product(plain.weights, threshold, leaves)[0] for matrix in (plain, keeping)]
        np.testing.assert_array_equal(*sums)
