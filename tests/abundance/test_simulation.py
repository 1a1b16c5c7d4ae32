import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import MAPS, D, couplings, generation

import metapop as mp
from metapop._core import seeds
from metapop.abundance.engine import stepping

COUPLINGS = couplings()
NOISES = {
    "none": [],
    "individuals": [mp.Demographic(40)],
    "crowds": [mp.Demographic(1e5), mp.Environmental(0.1)],
    "all": [mp.Environmental(0.2, correlation=0.3), mp.GlobalShocks(0.3, 0.1), mp.Catastrophes(0.05)],
}


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("name", MAPS)
def test_each_step_matches_numpy_and_one_run_matches_many(name, coupling):
    model = mp.Metapopulation(MAPS[name], COUPLINGS[coupling])
    states = model.simulate(7, replicates=43, rng=1).states
    for t in range(7):
        np.testing.assert_allclose(
            states[:, t + 1], generation(model, states[:, t], t), rtol=1e-11, atol=1e-14
        )
    assert (model.simulate(7, replicates=[41], rng=1).states[0] == states[41]).all()


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("noise", list(NOISES)[1:])
@pytest.mark.parametrize("name", ["logistic", "ricker", "hassell", "hosts"])
def test_a_noisy_replicate_does_not_depend_on_the_others(name, noise, coupling):
    model = mp.Metapopulation(MAPS[name], COUPLINGS[coupling], NOISES[noise])
    states = model.simulate(12, replicates=21, rng=2, workers=1).states
    assert (model.simulate(12, replicates=[17], rng=2).states[0] == states[17]).all()
    assert (model.simulate(12, replicates=[20, 3, 5], rng=2).states == states[[20, 3, 5]]).all()
    assert (states >= 0).all()


@pytest.mark.parametrize("coupling", ["pair", "ring", "equal"])
@pytest.mark.parametrize("correlation", [0.0, 0.5])
@pytest.mark.parametrize("name", ["logistic", "ricker"])
def test_the_fused_loop_gives_the_noise_of_the_general_one(name, correlation, coupling):
    d = COUPLINGS[coupling]
    fused, general = (
        mp.Metapopulation(MAPS[name], d, [mp.Environmental(sd, correlation=correlation)])
        for sd in (0.1, np.full(len(d), 0.1))
    )
    for count in (1, 43):
        runs = [model.simulate(70, replicates=count, rng=1).states for model in (fused, general)]
        assert (runs[0] == runs[1]).all() and runs[0][:, 5].any()


@pytest.mark.parametrize("coupling", ["pair", "ring", "equal"])
@pytest.mark.parametrize(("r", "top"), [(3.99, 1.0), (3.99, 1.3), (4.0, 1.0), (4.4, 1.0)])
def test_a_long_stretch_clips_as_single_steps_do(r, top, coupling):
    model = mp.Metapopulation(mp.Logistic(r), COUPLINGS[coupling])
    starts = np.random.default_rng(1).uniform(0, top, (43, len(model)))
    stepped = model.simulate(40, initial=starts).states[:, -1]
    assert (model.simulate(0, burn_in=40, initial=starts).states[:, 0] == stepped).all()
    assert (model.simulate(40, initial=starts[starts.max(axis=1).argmax()]).states >= 0).all()


@pytest.mark.parametrize("noise", ["individuals", "crowds"])
@pytest.mark.parametrize("name", ["ricker", "hosts", "seasons"])
@pytest.mark.parametrize("shape", [(2101,), (9, 7, 5)])
def test_individuals_stepped_in_tiles_match_those_stepped_whole(shape, name, noise):
    d = D.lattice(shape, 0.3)
    model = mp.Metapopulation(MAPS[name], d.replace(sizes=np.linspace(1, 3, len(d))), NOISES[noise])
    states = model.simulate(4, replicates=17, rng=2, workers=1).states
    assert (model.simulate(4, replicates=[16], rng=2).states[0] == states[16]).all()
    if noise == "crowds":
        run = model.replace(noise=[mp.Demographic(1e12)]).simulate(1, replicates=9, rng=1, workers=1)
        np.testing.assert_allclose(run.densities[:, 1], generation(model, run.densities[:, 0]), atol=5e-5)


@pytest.mark.parametrize("noise", NOISES)
def test_workers_change_no_bit(noise):
    model = mp.Metapopulation(mp.Ricker(3), D.ring(10, 0.2), NOISES[noise])
    one, *others = (model.simulate(100, replicates=500, every=50, rng=3, workers=w) for w in (1, 2, 5))
    assert all(other == one for other in others)


@pytest.mark.parametrize("coupling", ["pair", "ring", "equal", "sparse"])
@pytest.mark.parametrize("noise", NOISES)
def test_burn_in_and_every_pick_rows_of_the_same_run(noise, coupling):
    model = mp.Metapopulation(mp.Logistic(3.9), COUPLINGS[coupling], NOISES[noise])
    whole, part = model.simulate(300, rng=4), model.simulate(231, burn_in=69, every=7, rng=4)
    assert (part.states == whole.states[69::7]).all()
    assert (part.states == model.simulate(231, burn_in=69, every=7, rng=4, replicates=9).states[0]).all()
    assert part.times.tolist() == list(range(0, 232, 7))


def test_species_may_disperse_differently():
    model = mp.Metapopulation(MAPS["hosts"], [D.ring(6, 0.1), D.equal(6, 0.7)])
    states = model.simulate(1, replicates=5, rng=1).states
    np.testing.assert_allclose(states[:, 1], generation(model, states[:, 0]), rtol=1e-12)


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_parameters_varied_by_lane_give_the_bits_of_separate_runs(coupling):
    model = mp.Metapopulation(mp.BevertonHolt(2.0), COUPLINGS[coupling], [mp.Environmental(0.1)])
    vary = {"K": np.linspace(1, 9, 37), "rate": np.linspace(0, 0.3, 37), "sd": np.linspace(0, 0.3, 37)}
    together = stepping.advance(model, seeds.keys(5, np.arange(37)), None, 9, vary=vary).states[..., 0]
    for k in (0, 19, 36):
        alone = model.replace(**{name: values[k] for name, values in vary.items()})
        assert (alone.simulate(9, replicates=[k], rng=5).states[0, -1] == together[k]).all()


@given(st.sampled_from([name for name in COUPLINGS if name != "sparse"]), st.integers(0, 100))
def test_dispersal_conserves_density(coupling, seed):
    states = mp.Metapopulation(mp.BevertonHolt(1), COUPLINGS[coupling]).simulate(20, rng=seed).states
    np.testing.assert_allclose(states.sum(axis=1), states[0].sum(), rtol=1e-12)


def test_random_starts_fill_the_domain_independently():
    starts = (
        mp.Metapopulation(mp.Ricker(2), D.ring(3, 0.1)).simulate(0, replicates=100_000, rng=1).states[:, 0]
    )
    # Five standard errors: a false alarm once in 100,000.
    np.testing.assert_allclose(starts.mean(axis=0), 1, atol=5 * (1 / 3 / 1e5) ** 0.5)
    np.testing.assert_allclose(np.cov(starts.T), np.eye(3) / 3, atol=5 / 3 / 1e5**0.5)


def test_the_recorded_seed_repeats_a_run():
    model = mp.Metapopulation(mp.Logistic(3.9), D.ring(4, 0.1))
    for rng in (None, np.random.default_rng(1), np.random.SeedSequence(4), [1, 2], 2**80):
        run = model.simulate(5, rng=rng)
        assert model.simulate(5, rng=run.seed) == run == pickle.loads(pickle.dumps(run))


def test_divergence_is_nan_beside_a_mask():
    run = mp.Metapopulation(mp.NicholsonBailey(4, 1, 0.1), D.equal(2, 0.1)).simulate(600, initial=[5, 0])
    assert run.diverged is True and run.extinct is False
    broken = np.isnan(run.states).all(axis=(1, 2))
    assert broken.argmax() == int(np.log(np.finfo(float).max / 5) / np.log(4)) + 1
    assert np.isfinite(run.states[~broken]).all() and broken[-1]


def test_a_dying_population_reaches_zero():
    assert mp.Metapopulation(mp.Logistic(0.9), D.ring(3, 0.1)).simulate(0, burn_in=8000, rng=1).extinct


def test_the_table_is_long():
    run = mp.Metapopulation(MAPS["hosts"], D.ring(3, 0.1)).simulate(4, every=2, replicates=[5, 9], rng=1)
    table = pd.DataFrame(run.to_dict()).set_index(["replicate", "step", "patch", "species"])
    assert len(table) == 36 and table.loc[(9, 4, 2, 1), "density"] == run.states[1, 2, 2, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": -1}, "steps must be at least 0"),
        ({"steps": 2.5}, "steps must be a whole number"),
        ({"initial": [0.1, 0.2]}, r"initial must have shape \(3,\)"),
        ({"initial": [0.1, -0.2, 0.1]}, r"at least 0, got -0.2 at initial\[1\]"),
        ({"initial": np.ones((4, 3)), "replicates": 5}, r"or \(5, 3\)"),
        ({"replicates": [1, 1]}, "distinct"),
        ({"steps": 10**13}, "TB.*every="),
        ({"replicates": 10**12}, "fewer replicates"),
        ({"workers": 0}, "workers must be at least 1"),
        ({"rng": -1}, "rng must be"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        mp.Metapopulation(mp.Logistic(3), D.ring(3, 0.1)).simulate(**({"steps": 5} | options))
