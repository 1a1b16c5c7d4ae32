import warnings

import numpy as np
import pytest
import two_patches as paper
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from two_patches import model

import metapop as mp
from metapop._core import seeds
from metapop.abundance.orbits.attractor import batched_attractor

APART = [0.9, 0.5]


@pytest.mark.parametrize(
    ("r", "rate", "initial", "kind", "period", "phase"),
    [
        (0.5, 0.1, APART, "extinct", None, None),
        (4.5, 0.1, APART, "extinct", None, None),
        (2.5, 0.1, APART, "fixed point", 1, None),
        (2.9999, 0.1, APART, "fixed point", 1, None),
        (3.0001, 0.1, APART, "cycle", 2, "strictly in-phase"),
        (3.835, 0.3, APART, "cycle", 3, "strictly in-phase"),
        (4, 0.17, APART, "cycle", 2, "strictly out-of-phase"),
        (3.5, 0.01, [0.87, 0.4], "cycle", 4, "anti-phase"),
        (4, 0.135, APART, "quasiperiodic", None, "approximately out-of-phase"),
        (3.6132, 0.01, [0.9, 0.4], "chaotic", None, "anti-phase"),  # Fig. 3a
        (3.625, 0.01, [0.9, 0.4], "chaotic", None, "approximately out-of-phase"),  # Fig. 3d
        (3.9, 0.07, APART, "chaotic", None, "uncorrelated"),  # Fig. 5
        (3.95, 0.07, APART, "chaotic", None, "uncorrelated"),  # Fig. 6
        (4, 0.22, APART, "chaotic", None, "approximately in-phase"),
        ([4, 3.4], 0.25, APART, "chaotic", None, "approximately in-phase"),  # Fig. 9
        ([3.95, 3.7], 0.1, APART, "chaotic", None, "approximately out-of-phase"),  # Fig. 14a
        ([4, 3.75], 0.1, APART, "chaotic", None, "uncorrelated"),  # Fig. 14b
        ([3.9, 0.5], 0.3, APART, "fixed point", 1, None),  # a sink steadies a chaotic source
    ],
)
def test_the_kinds_and_patterns_of_the_paper(r, rate, initial, kind, period, phase):
    found = model(r, rate).attractor(initial, rng=1)
    assert (found.kind, found.period, found.phase, found.settled) == (kind, period, phase, True)


@settings(max_examples=10)
@given(st.floats(0.005, 0.135), st.floats(0.05, 0.95))
def test_exponents_of_a_cycle_follow_from_its_multipliers(rate, share):
    r = paper.pitchfork(rate) * (1 - share) + paper.neimark_sacker(rate) * share
    found = model(r, rate).attractor(paper.out_of_phase(r, rate)[0] + 1e-4, rng=1)
    assert (found.period, found.dimension) == (2, 0)
    expected = np.sort(np.log(np.abs(paper.multipliers(r, rate))))[::-1] / 2
    assert_allclose(found.exponents, expected, atol=2e-3)


@settings(max_examples=8)
@given(st.sampled_from([3.7, 3.8, 3.9, 3.97]), st.floats(0.015, 0.05))
def test_in_phase_chaos_attracts_above_the_rate_of_equation_iii_3(r, margin):
    critical = (1 - np.exp(-mp.Logistic(r).lyapunov(100_000))) / 2
    assert model(r, critical + margin).attractor(0.3, rng=1).phase == "strictly in-phase"
    below = model(r, critical - margin).attractor(0.3, rng=1)
    assert not (below.phase == "strictly in-phase" and below.kind == "chaotic")


def test_dimension_and_hyperchaos_of_tent_maps():
    mixed, apart = (model(1.9, rate, local=mp.Tent).attractor(rng=1) for rate in (0.45, 0.05))
    assert mixed.dimension == pytest.approx(1 - np.log(1.9) / np.log(0.19), abs=1e-3)
    assert (mixed.hyperchaotic, apart.hyperchaotic, apart.dimension) == (False, True, 2)
    assert model(3.9, 0.05, n=6).attractor(k=2, rng=1).dimension is None


@pytest.mark.parametrize(("system", "start"), [(model(2, 0, 1, mp.Tent), 0.3), (model(4, 0, 1), 0.75)])
def test_rounding_does_not_hold_an_orbit_on_an_unstable_point(system, start):
    found = system.attractor(start, rng=1)
    assert found.kind == "chaotic"
    assert found.largest_exponent == pytest.approx(np.log(2), abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_chaos_of_figure_7_is_a_transient(seed):
    found = model(4, 0.1992).attractor(rng=seed)
    assert (found.kind, found.period, found.phase) == ("cycle", 4, "strictly out-of-phase")
    end = paper.run(found.points[0], 4, 0.1992, 20_000)
    assert_allclose(end, found.points[0], atol=1e-5)
    assert_allclose(paper.run(end + np.array([1e-7, 0]), 4, 0.1992, 20_000), end, rtol=0, atol=1e-10)


@pytest.mark.parametrize(("r", "kind"), [(1, "extinct"), (3, "fixed point")])
def test_an_orbit_that_has_not_arrived_warns(r, kind):
    with pytest.warns(UserWarning, match="has not settled"):
        found = model(r, 0.1).attractor(APART)
    assert (found.kind, found.settled) == (kind, False)


def test_a_period_too_long_to_see_warns():
    with pytest.warns(UserWarning, match="raise max_period"):
        found = model(3.55, 0.3).attractor(APART, max_period=4)
    assert (found.kind, found.period) == ("cycle", None)


def test_divergence_seasons_and_a_chosen_pair():
    ring = mp.DispersalMatrix.ring(4, 0.05).replace(ids=list("abcd"))
    lost = mp.Metapopulation(mp.Sigmoidal(10, 1e-9), ring).attractor(1.0)
    assert (lost.kind, lost.largest_exponent, lost.dimension) == ("diverged", None, None)
    seasonal = mp.LocalMap.cycle([mp.Logistic(r) for r in (2, 2.5, 1.5)])
    assert mp.Metapopulation(seasonal, ring).attractor(rng=1).period == 3
    board = mp.Metapopulation(mp.Logistic(3.4), ring)
    assert board.attractor(APART * 2).phase == "strictly out-of-phase"
    assert board.attractor(APART * 2, patches=("a", "c")).phase == "strictly in-phase"
    with pytest.raises(ValueError, match="two patches"):
        board.attractor(patches=["a"])


def test_a_batch_gives_what_its_cells_give_alone():
    vary = {
        "r": np.array([0.5, 3, 3.5, 3.9, 4, 4, 4]),
        "rate": np.array([0, 0.1, 0.1, 0.3, 0.135, 0.1992, 0.24]),
    }
    cells = seeds.children(1, np.arange(7))
    together = batched_attractor(model(3, 0.2), cells, vary, confirm=10_000)
    for i, seed in enumerate(cells.tolist()):
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            alone = model(vary["r"][i], vary["rate"][i]).attractor(rng=seed, confirm=10_000)
        assert {name: values[i] for name, values in together.items()} == {
            name: getattr(alone, name) for name in together
        }


def test_the_map_of_dynamics():
    over = {"r": [2.5, 3.2, 3.9], "rate": [0.3, 0.4]}
    found = mp.sweep(model(3, 0.1), "attractor", over=over, rng=1)
    assert found["kind"].tolist() == [["fixed point"] * 2, ["cycle"] * 2, ["chaotic"] * 2]


@pytest.mark.parametrize("rate", [0.01, 0.03, 0.05, 0.09, 0.11])
def test_the_out_of_phase_attractor_is_hyperchaotic_on_the_fitted_curve(rate):
    r = paper.two_piece_chaos(rate)
    found = model(r, rate).attractor(initial=paper.out_of_phase(r, rate)[0] + [0.01, 0], rng=1)
    assert (found.kind, found.phase) == ("chaotic", "approximately out-of-phase")
    assert min(found.exponents) > 0
