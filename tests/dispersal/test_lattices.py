"""Lattices with eight neighbours or absorbing edges, against shifted copies of a grid."""

import numpy as np
import pytest
from scipy.signal import convolve2d

import metapop as mp

D = mp.DispersalMatrix
AROUND = {4: np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]), 8: np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]])}


@pytest.mark.parametrize("neighbours", [4, 8])
@pytest.mark.parametrize(("periodic", "edges"), [(True, "reflect"), (False, "reflect"), (False, "absorb")])
def test_a_step_is_a_convolution(neighbours, periodic, edges):
    d = D.lattice((4, 5), 0.6, periodic=periodic, edges=edges, neighbours=neighbours)
    x = np.random.default_rng(0).random((4, 5))

    def arriving(x):
        return 0.6 / neighbours * convolve2d(x, AROUND[neighbours], "same", "wrap" if periodic else "fill")

    leaving = 0.6 if edges == "absorb" else arriving(np.ones((4, 5)))
    found = mp.Metapopulation(mp.LocalMap.from_equations("x"), d).simulate(1, initial=x.ravel()).states[1]
    np.testing.assert_allclose(found, ((1 - leaving) * x + arriving(x)).ravel(), rtol=1e-13)
    assert d.subdominant() == pytest.approx(np.sort(abs(np.linalg.eigvals(d.toarray())))[-2], rel=1e-9)


def test_masked_cells_absorb():
    mask = np.ones((3, 3), dtype=bool)
    mask[1, 1] = False
    d = D.lattice((3, 3), 0.8, mask=mask, edges="absorb", neighbours=8)
    np.testing.assert_allclose(d.toarray().sum(axis=0), 0.9)


def test_bad_choices_are_named():
    with pytest.raises(ValueError, match="4 or 8 in 2"):
        D.lattice((4, 4), 0.1, neighbours=6)
    with pytest.raises(ValueError, match="periodic=False"):
        D.lattice((4, 4), 0.1, edges="absorb")
