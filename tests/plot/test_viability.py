"""The pictures of viability draw the result's own numbers."""

import numpy as np
import pytest

import metapop as mp

plt = pytest.importorskip("matplotlib.pyplot")


def test_fan_risk_and_elasticities():
    life = mp.Stages([[0, 0.8], [0.3, 0.7]], names=["$young", "adult$"])
    found = mp.Metapopulation(life, mp.DispersalMatrix.ring(2, 0.1), [mp.Demographic(1)]).viability(
        20, initial=[5, 9], quasi_extinction=4, replicates=51, rng=1
    )
    assert (mp.plot.abundance_fan(found).lines[0].get_ydata() == np.median(found.totals, axis=0)).all()
    assert mp.plot.risk_curve({"now": found}).lines[0].get_ydata()[-1] == found.value
    x, y = mp.plot.risk_curve(found, by="threshold").lines[0].get_data()
    assert y[x == 4] == found.value
    image = mp.plot.elasticities(life).images[0].get_array()
    assert image.mask[0, 0] and image[1, 0] == life.elasticities[1, 0]
    plt.close("all")
