"""Snapshots and films of lattices."""

import numpy as np
import pytest

import metapop as mp

plt = pytest.importorskip("matplotlib.pyplot")
MASK = np.array([[1, 1, 0], [1, 1, 1]], dtype=bool)


def run(d):
    return mp.Metapopulation(mp.Ricker(2.8), d).simulate(4, every=2, rng=1)


def test_cells_are_drawn_in_their_places(tmp_path):
    found = run(mp.DispersalMatrix.lattice((2, 3), 0.2, mask=MASK))
    image = mp.plot.snapshot(found, step=2).images[0].get_array()
    assert (image.mask == ~MASK).all() and (image[MASK] == found.states[1]).all()
    ax = plt.subplots(figsize=(2, 2))[1]
    mp.plot.animation(found, ax=ax).save(tmp_path / "film.gif", writer="pillow", dpi=30)
    assert (ax.images[0].get_array()[MASK] == found.states[2]).all()
    with pytest.raises(ValueError, match="multiple of 2"):
        mp.plot.snapshot(found, step=1)
    with pytest.raises(ValueError, match="two dimensions"):
        mp.plot.snapshot(run(mp.DispersalMatrix.ring(4, 0.2)))
    plt.close("all")
