import io

import numpy as np
import pytest
from survey_reference import World

import metapop as mp

figure = pytest.importorskip("matplotlib.figure")
WORLD = World(50, 1)
FIT = mp.OccupancyModel.fit(WORLD.land, WORLD.surveys(8), until=4).with_checks(rng=1)


def drawn(show):
    ax = figure.Figure(figsize=(4, 3)).subplots()
    assert mp.plot.checks(FIT, show, ax=ax) is ax
    ax.figure.savefig(io.BytesIO(), format="raw", dpi=30)
    return ax


def test_each_picture_shows_its_numbers():
    found = WORLD.states[5:].sum(axis=1)
    assert drawn("projection").lines[1].get_ydata().tolist() == found.tolist()
    assert [bar.get_height() for bar in drawn("years").patches] == pytest.approx(
        2 * (found - FIT.forecast().expected)
    )
    assert drawn("calibration").lines[1].get_ydata() == pytest.approx(FIT.checks.calibration["observed"])
    dots = drawn("map").collections[0]
    np.testing.assert_allclose(dots.get_array(), np.sort(FIT.checks.patch_residuals).clip(-3, 3))


def test_a_map_needs_positions():
    with pytest.raises(ValueError, match="fitted without them"):
        mp.plot.checks(mp.OccupancyModel.fit(None, WORLD.states, spatial=False), "map")
