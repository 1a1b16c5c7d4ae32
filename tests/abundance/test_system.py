import pickle

import pytest
from reference import MAPS, D

import metapop as mp

NOISE = [mp.Demographic(20), mp.Environmental(0.1), mp.GlobalShocks(0.1, 0.3)]
MODEL = mp.Metapopulation(mp.Logistic(3.2), D.ring(4, 0.1), noise=NOISE)


def test_replace_reaches_every_part():
    noise = [mp.Demographic(50), mp.Environmental(0.1), mp.GlobalShocks(0.2, 0.5)]
    changed = MODEL.replace(r=3.9, rate=0.2, n0=50, probability=0.2, shocks__sd=0.5)
    assert changed == mp.Metapopulation(mp.Logistic(3.9), D.ring(4, 0.2), noise)
    assert MODEL.local.r == 3.2 and changed != MODEL
    assert MODEL.replace(local=mp.Ricker(1), r=2).local == mp.Ricker(2)


def test_an_ambiguous_name_lists_the_qualified_ones():
    with pytest.raises(ValueError, match="environmental__sd, shocks__sd"):
        MODEL.replace(sd=1)
    hosts = mp.Metapopulation(MAPS["hosts"], [D.ring(4, 0.1), D.ring(4, 0.2)])
    with pytest.raises(ValueError, match="dispersal0__rate, dispersal1__rate"):
        hosts.replace(rate=0.3)
    assert [d.rate for d in hosts.replace(dispersal1__rate=0.3).dispersal] == [0.1, 0.3]
    seasons = MODEL.replace(local=MAPS["seasons"], season1__r=2)
    assert [local.r for local in seasons.local.maps] == [3.2, 2, 3.9]


def test_a_model_that_has_run_still_pickles():
    run = MODEL.simulate(5, rng=1)
    assert pickle.loads(pickle.dumps(MODEL)).simulate(5, rng=1) == run


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"rat": 0.1}, ValueError, "Did you mean 'rate'"),
        ({"r": [3, 4]}, ValueError, "2 values, but there are 4 patches"),
        ({"environmental__sd": [1, 2]}, ValueError, "values for 2 patches"),
        ({"dispersal": [[1.0]]}, TypeError, "dispersal must be a DispersalMatrix"),
        ({"dispersal": [D.ring(4, 0.1)] * 2}, ValueError, "one a species"),
        ({"dispersal": D.from_densities([[2.0]])}, ValueError, "needs shares of individuals"),
        ({"local": mp.Ricker(0)}, ValueError, "r above 0"),
        ({"local": abs}, TypeError, "local must be a LocalMap"),
        ({"noise": [0.1]}, TypeError, "noise must list"),
        ({"noise": NOISE * 2}, ValueError, "each kind once"),
    ],
)
def test_parts_that_do_not_fit_are_named(changes, error, message):
    with pytest.raises(error, match=message):
        MODEL.replace(**changes)
