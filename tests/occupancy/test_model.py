import pickle

import pandas as pd
import pytest
from occupancy_reference import small_model

import metapop as mp


def test_replace_reaches_the_kernel():
    model = small_model()
    changed = model.replace(scale=2.0, extinction=1.0)
    assert changed == mp.OccupancyModel(
        model.landscape, mp.Exponential(2.0), colonization=0.5, extinction=1.0
    )
    assert changed.threshold == 2
    with pytest.raises(TypeError, match="Did you mean 'colonization'"):
        model.replace(colonisation=1)


def test_results_are_values_and_tables():
    model = small_model(n=40, size=6.0, colonization=0.15)
    run = model.simulate(12, rng=1)
    fit = mp.OccupancyModel.fit(model.landscape, run.states, until=9)
    settling = model.settling_time(model.landscape.without([0]))
    rows = [(model.equilibrium(), 40), (model.trajectory(3), 101), (run, 13), (fit, 4), (fit.forecast(), 3)]
    for result, count in [*rows, (settling, len(settling.times))]:
        assert pickle.loads(pickle.dumps(result)) == result
        assert len(pd.DataFrame(result.to_dict())) == count
    assert fit.model.simulate(2, initial=fit.occupancy, rng=1).states[0].tolist() == run.states[9].tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"colonization": 0}, "colonization must be above 0"),
        ({"extinction": -1}, "extinction must be at least 0"),
    ],
)
def test_bad_rates(options, message):
    with pytest.raises(ValueError, match=message):
        small_model(**options)


def test_rates_that_would_overflow_are_refused():
    model = mp.OccupancyModel(mp.Landscape([[0, 0]], 1e-200), mp.Exponential(1), colonization=1, extinction=1)
    with pytest.raises(ValueError, match="other units"):
        model.simulate(1)
