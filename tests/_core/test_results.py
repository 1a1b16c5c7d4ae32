import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metapop as mp
from metapop._core import extras, intervals, memory


def test_results_are_frozen_tables():
    model = mp.Metapopulation(mp.Logistic(3.2), mp.DispersalMatrix(np.eye(2), ids=["<b>", "$x$"]))
    run, share = model.simulate(3, rng=1), model.coherence_probability(50, rng=1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        share.value = 1
    with pytest.raises(ValueError, match="read-only"):
        run.states[0] = 0
    assert pd.DataFrame(share.to_dict()).loc[0, "interval_high"] == share.interval[1]
    assert "&lt;b&gt;" in run._repr_html_() and "<b>" not in run._repr_html_()


@pytest.mark.parametrize("successes", [0, 1, 37, 200])
def test_wilson_interval_matches_scipy(successes):
    expected = stats.binomtest(successes, 200).proportion_ci(method="wilson")
    assert intervals.proportion(successes, 200)[2] == pytest.approx(tuple(expected), abs=1e-12)


@pytest.mark.parametrize("degrees", [1, 19, 200, 5000])
def test_student_point_matches_scipy(degrees):
    assert intervals.student(degrees) == pytest.approx(stats.t.ppf(0.975, degrees), abs=1e-6)


def test_the_memory_limit_can_be_set(monkeypatch):
    monkeypatch.setenv("METAPOP_MAX_GB", "0.5")
    with pytest.raises(MemoryError, match="the thing needs 600 MB, over the limit of 500 MB: shrink it"):
        memory.require(6e8, "the thing", "shrink it")


def test_a_missing_package_names_its_extra():
    with pytest.raises(ImportError, match="'geo' extra"):
        extras.need("no_such_package", "geo", "reading")
