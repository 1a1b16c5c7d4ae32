import numpy as np
import pytest

import metapop as mp

Figure = pytest.importorskip("matplotlib.figure").Figure
ROW = mp.Landscape([[0, 0], [1, 0], [2, 0], [9, 0]], [2, 1, 2, 1])


def test_the_map_shows_the_part_asked_for_and_the_links():
    pc = ROW.connectivity(mp.Exponential.through(1, 0.5), min_probability=0.3, candidates=[3])
    ax = mp.plot.importance(pc.importance(), "flux", links=pc.link_importance(), ax=Figure().subplots())
    dots, lines = ax.collections
    shown = dict(zip(dots.get_offsets().data[:, 0], np.ma.filled(dots.get_array(), -1), strict=True))
    assert shown == pytest.approx({0: 400 / 15, 1: 400 / 15, 2: 400 / 15, 9: -1})
    assert sorted(line[:, 0].tolist() for line in lines.get_segments()) == [[0, 1], [1, 2]]


def test_the_map_refuses_other_results():
    iic = ROW.connectivity(link_distance=2)
    with pytest.raises(TypeError, match="Connectivity.importance"):
        mp.plot.importance(iic)
    with pytest.raises(ValueError, match="same landscape"):
        mp.plot.importance(
            iic.importance(), links=ROW.without(3).connectivity(link_distance=2).link_importance()
        )
