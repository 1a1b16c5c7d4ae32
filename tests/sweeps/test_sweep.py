import math
import pickle
import sys
import time

import numpy as np
import pytest

import metapop as mp
from metapop._core import seeds
from metapop.abundance import model as abundance_model

MODEL = mp.Metapopulation(mp.Logistic(3.9), mp.DispersalMatrix.ring(4, 0.3))
OVER = {"r": [2.5, 3.2, 3.5, 3.7, 3.9, 4.0], "rate": [0.0, 0.1, 0.25, 0.5, 0.7]}
BATCHED = {
    "lyapunov": {"steps": 300, "burn_in": 50},
    "coherence_probability": {"samples": 200},
    "attractor": {"initial": [0.2, 0.3, 0.5, 0.7], "steps": 500, "burn_in": 200, "max_period": 16},
    "coherence": {},
}


def rate_of(model, rng):
    return model.dispersal.rate


def test_values_follow_the_closed_form_with_axes_in_order():
    """At a stable coherent fixed point, the largest exponent is log |2 − r| whatever the rate."""
    rs, rates = np.array([1.5, 2.4, 2.8]), [0.1, 0.3]
    found = mp.sweep(MODEL, "lyapunov", over={"r": rs, "rate": rates}, k=1, rng=1)
    assert found.shape == (3, 2) and list(found.axes) == ["r", "rate"]
    np.testing.assert_array_equal(found.axes["rate"], rates)
    np.testing.assert_allclose(found.values, np.log(abs(2 - rs))[:, None] * [1, 1], atol=1e-3)
    assert found.errors is found["stderr"] and not found.failed.any()
    assert (found.status == "ok").all() and (found.reasons == "").all()


@pytest.mark.parametrize("analysis", [name for name in BATCHED if name != "coherence"])  # it takes no seed
def test_each_cell_repeats_alone_from_its_seed(analysis):
    found = mp.sweep(MODEL, analysis, over=OVER, rng=7, **BATCHED[analysis])
    assert found.seeds.ravel().tolist() == seeds.children(7, np.arange(30)).tolist()
    assert len(set(found.seeds.flat)) == 30
    for i, j in [(0, 1), (2, 3), (4, 1), (5, 4)]:
        model = MODEL.replace(r=OVER["r"][i], rate=OVER["rate"][j])
        alone = getattr(model, analysis)(rng=found.seeds[i, j], **BATCHED[analysis])
        np.testing.assert_equal(found.values[i, j], getattr(alone, found.headline))


@pytest.mark.parametrize("analysis", BATCHED)
@pytest.mark.parametrize("rates", [OVER["rate"], [0.1, 2.0, 0.3, 0.4, math.nan]])
def test_lanes_change_no_bit_and_no_field(analysis, rates, monkeypatch):
    method, sizes = getattr(mp.Metapopulation, analysis), []
    hook = abundance_model.BATCHED[method]

    def counted(model, own, vary, **options):
        found = hook(model, own, vary, **options)
        sizes.append(len(own) if found else 0)
        return found

    monkeypatch.setitem(abundance_model.BATCHED, method, counted)
    over = {"rate": rates, "r": OVER["r"]}
    together = mp.sweep(MODEL, analysis, over=over, rng=2, workers=1, **BATCHED[analysis])
    assert sum(sizes) >= (30 if rates is OVER["rate"] else 8)
    monkeypatch.delitem(abundance_model.BATCHED, method)
    alone = mp.sweep(MODEL, analysis, over=over, rng=2, workers=3, **BATCHED[analysis])
    assert together.headline == alone.headline and list(together.fields) == list(alone.fields)
    for name, field in alone.fields.items():
        np.testing.assert_array_equal(together[name], field, err_msg=name, strict=True)
    assert together == alone


def test_every_batched_analysis_is_linked_and_tested():
    modules = [module for name, module in sys.modules.items() if name.startswith("metapop.abundance.")]
    written = {
        found for module in modules for name, found in vars(module).items() if name.startswith("batched_")
    }
    assert written == set(abundance_model.BATCHED.values())
    assert {method.__name__ for method in abundance_model.BATCHED} == set(BATCHED)


def test_lanes_serve_the_axes_that_a_model_maker_leaves(monkeypatch):
    def ring(n):
        assert type(n) is int
        return MODEL.replace(dispersal=mp.DispersalMatrix.ring(n, 0.3))

    over = {"r": np.linspace(3.5, 4, 9), "n": [3, 5], "steps": [50, 80]}
    found = mp.sweep(ring, "lyapunov", over=over, rng=1)
    for i, j, k in np.ndindex(found.shape):
        alone = (
            ring(over["n"][j]).replace(r=over["r"][i]).lyapunov(over["steps"][k], rng=found.seeds[i, j, k])
        )
        assert found.values[i, j, k] == alone.value


def test_progress_counts_cells(capsys):
    def slow(model, rng):
        time.sleep(0.11)
        return model.lyapunov(100, rng=rng)

    mp.sweep(MODEL, slow, over={"r": [3, 3.5, 3.7, 4]}, workers=1, progress=True)
    assert "sweep:  75%" in capsys.readouterr().err


def test_a_failed_cell_keeps_its_reason_and_loses_no_other():
    found = mp.sweep(MODEL, "lyapunov", over={"rate": [-1, 0.1, 0.2, 7, 0.3, 0.4]}, steps=100, rng=1)
    assert found.failed.tolist() == [True, False, False, True, False, False]
    np.testing.assert_array_equal(np.isnan(found.values), found.failed)
    assert "rate must be between 0 and 1, got 7" in found.reasons[3]
    assert found.status[0] == "" and found.reasons[1] == ""


def test_a_sweep_in_which_all_fail_warns():
    with pytest.warns(UserWarning, match="every cell.*steps must be at least 1"):
        found = mp.sweep(MODEL, "lyapunov", over=OVER, steps=0)
    assert np.isnan(found.values).all() and found.errors is None and len(found.to_dict()["value"]) == 30


def test_a_function_gets_a_seed_that_also_draws():
    def draw(model, rng, shift):
        return {"own": rng.random() + shift, "orbit": model.simulate(3, rng=rng).states[-1, 0]}

    found = mp.sweep(MODEL, draw, over={"r": [3.0, 3.9]}, shift=10, rng=3)
    for at, r in enumerate([3.0, 3.9]):
        assert found["own"][at] == np.random.default_rng(found.seeds[at]).random() + 10
        assert found["orbit"][at] == MODEL.replace(r=r).simulate(3, rng=found.seeds[at]).states[-1, 0]


def test_gaps_ragged_arrays_and_mixed_types_join_alike_on_any_workers():
    def odd(model, rng, n):
        return {
            "row": np.arange(n),
            "whole": n,
            "maybe": None if n == 2 else n,
            "either": "a" if n < 3 else 1.5,
        }

    found = mp.sweep(MODEL, odd, over={"n": [1, 2, 3]}, workers=1, rng=1)
    nan = math.nan
    np.testing.assert_array_equal(found.values, [[0, nan, nan], [0, 1, nan], [0, 1, 2]])
    np.testing.assert_array_equal(found.whole, np.array([1, 2, 3], np.int64), strict=True)
    np.testing.assert_array_equal(found.maybe, [1, nan, 3])
    assert found.either.tolist() == ["a", "a", "1.5"]
    assert found == mp.sweep(MODEL, odd, over={"n": [1, 2, 3]}, workers=3, rng=1)


def test_what_cannot_be_kept_fails_its_cell():
    found = mp.sweep(MODEL, lambda model, rng: model if model.local.r > 3 else 1.0, over={"r": [3, 4]})
    assert found.failed.tolist() == [False, True] and "keeps numbers, text, arrays" in found.reasons[1]


def test_array_fields_are_kept_on_request():
    """At r = 2.5, a ring of four at rate 0.3 has exponents log |−0.5·(1, 0.7, 0.7, 0.4)|."""
    found = mp.sweep(MODEL, "lyapunov", over={"r": [2.5, 2.5]}, keep=["exponents"], rng=1)
    np.testing.assert_allclose(found.exponents[1], np.log(0.5 * np.array([1, 0.7, 0.7, 0.4])), atol=1e-3)
    assert found.to_dict()["exponents[3]"][1] == found.exponents[1, 3]


def test_a_list_of_results_gives_padded_arrays():
    """The coherent fixed point of the logistic map doubles its period at r = 3, and not before."""
    pair = mp.Metapopulation(mp.Logistic(2.5), mp.DispersalMatrix.equal(2, 0.2))
    orbit = pair.periodic_orbit(1, [0.6, 0.6])
    found = mp.sweep(pair, lambda m, rng, top: m.bifurcations(orbit, r=(2.5, top)), over={"top": [2.9, 3.2]})
    assert found["count"].tolist() == [0, 1] and found.kind.tolist() == [[""], ["period doubling"]]
    np.testing.assert_allclose(found.values, [[math.nan], [3]])


def test_axes_may_be_parts_and_their_parameters():
    parts = [mp.Hassell(5, 1, 2), mp.Hassell(9, 1, 2)]
    found = mp.sweep(MODEL, lambda m, rng: m.local(1.0), over={"local": parts, "b": [1, 3]})
    np.testing.assert_allclose(found.values, [[5 / 2, 5 / 8], [9 / 2, 9 / 8]])
    assert found.to_dict()["local"].tolist() == [repr(part) for part in parts for _ in range(2)]


@pytest.mark.parametrize(
    "arguments",
    [
        (lambda rate: MODEL.replace(rate=rate), {"rate": [0.1, 0.2]}),
        (lambda m: MODEL.replace(rate=m), {"rate": [0.1, 0.2]}),
        (lambda **values: MODEL.replace(**values), {"rate": [0.1, 0.2]}),
        (MODEL, {lambda m: MODEL.replace(rate=m): [0.1, 0.2]}),
    ],
)
def test_a_function_may_make_the_models(arguments):
    assert mp.sweep(arguments[0], rate_of, over=arguments[1]).values.tolist() == [0.1, 0.2]


def test_other_models_and_landscapes():
    """Two unit patches a distance 1 apart have capacity exp(−1/scale), and occupancy 1 − δ/capacity."""
    land, scales = mp.Landscape([[0, 0], [1, 0]], [1, 1]), np.array([1.0, 2.0])
    kernels = {"kernel": [mp.Exponential(scale) for scale in scales]}
    np.testing.assert_allclose(mp.sweep(land, "capacity", over=kernels).values, np.exp(-1 / scales))
    occupancy = mp.OccupancyModel(land, mp.Exponential(1), colonization=1, extinction=0.1)
    found = mp.sweep(occupancy, "equilibrium", over={"scale": scales}, keep=["probabilities"])
    np.testing.assert_allclose(found.probabilities[:, 0], 1 - 0.1 * np.exp(1 / scales), rtol=1e-6)
    local = mp.sweep(mp.Logistic(4), "lyapunov", over={"r": [2.5, 2.8]})
    np.testing.assert_allclose(local.values, np.log([0.5, 0.8]), atol=1e-6)
    struck = mp.CatastropheModel(mp.BevertonHolt(R=1.5, K=200), MODEL.dispersal, probability=0.05)
    runs = mp.sweep(struck, "simulate", over={"probability": [0.0, 1.0]}, steps=3, keep=["states"], rng=1)
    assert runs.states[0, -1].min() > 0 and runs.states[1, -1].max() == 0


@pytest.mark.parametrize(
    ("analysis", "over", "options", "message"),
    [
        ("lyapunof", OVER, {}, "no analysis 'lyapunof'. Did you mean 'lyapunov'"),
        ("_verify", OVER, {}, "no analysis '_verify'"),
        ("lyapunov", {"rte": [0.1]}, {}, "no parameter 'rte'.*Did you mean 'rate'"),
        ("lyapunov", OVER, {"step": 5}, "no option 'step'.*Did you mean 'steps'"),
        ("simulate", OVER, {}, "needs the option steps="),
        ("lyapunov", {"steps": [5]}, {"steps": 5}, "steps is given twice"),
        ("lyapunov", {"r": [3], "local__r": [4]}, {}, "one parameter twice"),
        ("lyapunov", OVER, {"keep": ["exponent"]}, "no field 'exponent'.*Did you mean 'exponents'"),
        ("lyapunov", {}, {}, "over must be a dict"),
        ("lyapunov", {"r": []}, {}, "at least one value"),
        ("lyapunov", {"r": 3.0}, {}, "must be a list or array"),
        ("lyapunov", dict.fromkeys("abcdef", range(1000)), {}, "cells needs .* over the limit"),
        (lambda model: 1, OVER, {}, r"function of \(model, rng\)"),
        (rate_of, OVER, {"extra": 1}, "rate_of has no option 'extra'"),
        (3, OVER, {}, "analysis must be"),
        ("lyapunov", OVER, {"executor": "dask"}, "executor must be"),
        ("lyapunov", OVER, {"workers": 0}, "workers must be at least 1"),
    ],
)
def test_mistakes_are_refused_before_any_cell_runs(analysis, over, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mp.sweep(MODEL, analysis, over=over, **options)


def test_results_too_large_are_refused_after_the_first_cells(monkeypatch):
    monkeypatch.setenv("METAPOP_MAX_GB", "0.01")
    made = []
    with pytest.raises(ValueError, match="the result of 1,000 cells needs .*return less"):
        mp.sweep(MODEL, lambda m, rng: made.append(1) or np.zeros(10_000), over={"r": [3] * 1000}, workers=1)
    assert len(made) == 1


def test_tables_have_one_row_a_cell():
    pandas = pytest.importorskip("pandas")
    found = mp.sweep(MODEL, lambda m, rng: {"r": 10 * m.local.r + m.dispersal.rate, "seed": 1}, over=OVER)
    frame = pandas.DataFrame(found.to_dict())
    assert list(frame) == ["r", "rate", "result_r", "result_seed", "failed", "failure", "seed"]
    np.testing.assert_array_equal(frame.result_r, 10 * frame.r + frame.rate)
    pytest.importorskip("xarray")
    assert found.to_xarray().result_r.sel(r=3.5, rate=0.25) == 35.25


def test_a_result_is_an_immutable_picklable_value():
    rs = np.array([3.0, 3.9])
    found = mp.sweep(MODEL, "lyapunov", over={"r": rs}, steps=50)
    rs[0] = 0
    assert found.axes["r"][0] == 3 and not found.values.flags.writeable
    assert pickle.loads(pickle.dumps(found)) == found
    assert found == mp.sweep(found.model, found.analysis, found.axes, rng=found.seed, **found.options)
    assert "lyapunov over 2 r" in repr(found) and "<table>" in found._repr_html_()
    with pytest.raises(KeyError, match="it has value"):
        found["verdict"]
