"""Published values, closed forms, error bounds and refusals."""

import pickle
import signal
import threading
import time

import brute_connectivity as brute
import numpy as np
import pytest
from numpy.testing import assert_allclose

import metapop as mp
from metapop.habitat.connectivity import changes, network

ROW = mp.Landscape([[0, 0], [1, 0], [2, 0]], [2, 1, 2], length_unit="km", area_unit="ha")
HALF = mp.Exponential.through(1, 0.5)


def test_makurhinis_values_on_the_forest(data):
    land, area = mp.read_landscape(data / "forest" / "nodes.csv"), 2_761_373.494
    kernel = mp.Exponential.through(distance=10_000, probability=0.5)
    pc = land.connectivity(kernel, min_probability=0.01, landscape_area=area)
    assert_allclose([pc.numerator, pc.value, pc.index], [2.135845e11, 462_152.1, 0.02801041], rtol=3e-7)
    parts = pc.importance()
    assert_allclose(
        [parts.total[2], parts.intra[2], parts.flux[2]], [0.1964884, 0.0568579, 0.1396305], atol=5e-8
    )
    iic = land.connectivity(link_distance=10_000, landscape_area=area)
    parts = iic.importance()
    assert_allclose(
        [iic.index, parts.total[2], parts.connector[2]], [0.0267796, 0.0611291, 6.17133e-6], rtol=2e-6
    )
    assert land.connectivity(kernel).betweenness(weights="inverse").value[:6].tolist() == [0, 1, 0, 23, 0, 17]


def test_a_link_needs_at_least_the_probability_but_less_than_the_distance():
    at_limit = mp.Exponential.through(1, 0.05)
    assert ROW.connectivity(at_limit, min_probability=0.05).numerator == pytest.approx(9 + 0.4 + 0.02)
    assert ROW.connectivity(link_distance=[1, np.nextafter(1, 2)]).to_dict()["numerator"] == pytest.approx(
        [9, 13 + 8 / 3]
    )


def test_several_kernels_give_a_sequence():
    profile = ROW.connectivity([HALF, mp.Gaussian.through(1, 0.25)], landscape_area=10)
    assert [pc.index for pc in profile] == pytest.approx([0.15, 0.115])
    assert len(profile) == 2 and profile[0] == ROW.connectivity(HALF, landscape_area=10)
    assert pickle.loads(pickle.dumps(profile))[1].importance().connector[1] > 0


def test_notes_say_when_the_answer_is_degenerate():
    (direct,) = ROW.connectivity(HALF).importance().notes
    assert "no patch is a connector" in direct and ROW.connectivity(HALF).index is None
    assert not ROW.connectivity(HALF, min_probability=0.01).notes
    assert "landscape's unit, km" in ROW.connectivity(link_distance=0.001).notes[0]
    assert (
        "candidates=" in ROW.with_attributes({"existing": [1, 0, 1]}).connectivity(link_distance=2).notes[0]
    )


@pytest.mark.parametrize("rule", ["exponential", "dropped", pytest.param("gaussian", marks=pytest.mark.slow)])
def test_the_bounds_cover_what_tol_leaves_out(rule):
    land, options = mp.Landscape.random(450, size=22, area_sd=1.5, rng=1), brute.RULES[rule]
    whole = brute.numerator(brute.link_costs(land, **options), land.areas, False)
    exact, rough = land.connectivity(**options), land.connectivity(**options, tol=0.05)
    assert exact.numerator == pytest.approx(whole, rel=1e-13)
    assert rough.value < whole**0.5 * (1 - 1e-9) and whole**0.5 <= rough.bounds[1] <= rough.value * 1.05**0.5
    assert_allclose(rough.importance().total, exact.importance().total, atol=100 * 0.05 / 50)


@pytest.mark.parametrize("rule", ["gaussian", "iic"])
def test_threads_and_chunks_change_nothing(rule, monkeypatch):
    land, options = brute.landscape("points", 90, 5), brute.RULES[rule] | {"candidates": range(9)}

    def everything(workers):
        found = land.connectivity(**options, workers=workers)
        analyses = (found.importance, found.candidate_gain, found.link_importance, found.betweenness)
        return np.concatenate([[found.value], *(analysis(workers=workers).value for analysis in analyses)])

    whole = everything(1)
    monkeypatch.setattr(network, "_CHUNK", 2**11)
    monkeypatch.setattr(changes, "_HELD", 600)
    chunked = everything(3)
    assert np.array_equal(everything(1), chunked)
    assert_allclose(chunked, whole, rtol=1e-12)
    kept = np.arange(90) >= 9
    wanted = brute.numerator(
        brute.link_costs(land, **brute.RULES[rule]), land.effective_areas, rule == "iic", kept
    )
    assert whole[0] ** 2 == pytest.approx(wanted, rel=1e-13)


@pytest.mark.slow
def test_a_lattice_of_100_000_patches_has_its_closed_form():
    """With links to the four neighbours p* is q^(|Δx| + |Δy|), so the numerator is a square."""
    side, q = 317, 0.5
    land = mp.Landscape(np.indices((side, side)).reshape(2, -1).T, 1.0)
    found = land.connectivity(mp.Gaussian.through(1, q), min_probability=0.4)
    steps = np.arange(side)
    assert (
        found.bounds[0]
        <= np.sum(q ** np.abs(steps - steps[:, None]))
        <= found.bounds[1]
        < found.value * (1 + 1e-6)
    )


def test_too_much_work_is_refused_with_its_size_and_a_way_out(monkeypatch):
    land = mp.Landscape.random(20_000, size=30, rng=1)
    monkeypatch.setenv("METAPOP_MAX_GB", "1")
    with pytest.raises(MemoryError, match=r"20,000 patches needs .* GB.*min_probability=0.01"):
        land.connectivity(mp.LogSech(1, 2))
    with pytest.raises(MemoryError, match="lower link_distance="):
        land.connectivity(link_distance=20)
    found = land.select(range(1500)).connectivity(mp.Gaussian(1), min_probability=0.01, candidates=[0])
    monkeypatch.setattr(network, "MOST_STEPS", 1e5)
    monkeypatch.setattr(network, "_CHUNK", 2**18)
    with pytest.raises(
        ValueError, match=r"1,499 patches and .* links, needs about .* steps.*min_probability=0.1"
    ):
        found.importance()
    with pytest.raises(ValueError, match="candidates needs about .* steps"):
        found.candidate_gain()


def test_ctrl_c_stops_the_importance():
    found = mp.Landscape.random(5000, size=20, rng=1).connectivity(link_distance=0.5)
    timer = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    timer.start()
    start = time.process_time()
    with pytest.raises(KeyboardInterrupt):
        found.importance(workers=2)
    timer.join()
    assert time.process_time() - start < 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ROW.connectivity(), "either a kernel"),
        (lambda: ROW.connectivity(HALF, link_distance=1), "either a kernel"),
        (lambda: ROW.connectivity(1000), "must be a dispersal kernel"),
        (lambda: ROW.connectivity([]), "at least one value"),
        (lambda: ROW.connectivity(lambda d: 3 / d), "at most 1, got 3"),
        (lambda: ROW.connectivity(HALF, min_probability=5), "min_probability must be between 0 and 1"),
        (lambda: ROW.connectivity(link_distance=1, min_probability=0.1), "goes with PC"),
        (lambda: ROW.connectivity(link_distance=1, tol=0.1), "always exact"),
        (lambda: ROW.connectivity(link_distance=[1, -1]), "link_distance must be above 0"),
        (lambda: ROW.connectivity(HALF, landscape_area=4), "at least the 5 ha of habitat"),
        (lambda: ROW.with_areas(1e200).connectivity(HALF), "another unit"),
        (lambda: ROW.connectivity(HALF).candidate_gain(), "no candidates"),
        (lambda: ROW.connectivity(HALF).link_importance((0, 1)), "list of pairs"),
        (lambda: ROW.connectivity(HALF).link_importance([(1, 1)]), "two different patches"),
        (lambda: ROW.connectivity(HALF, candidates=1).link_gain([(0, 1)]), "the candidate 1"),
        (lambda: ROW.connectivity(link_distance=1).link_gain([(0, 1)], 0.5), "goes with PC"),
        (lambda: ROW.connectivity(link_distance=1).betweenness(weights="log"), "goes with PC"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
