"""Viability against the branching process, a plain simulation, and the books of each action."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import metapop as mp

D = mp.DispersalMatrix
A = np.array([[0.0, 0.2, 0.7], [0.5, 0.3, 0.0], [0.0, 0.4, 0.7]])
B = np.array([[0.0, 0.0, 0.4], [0.4, 0.2, 0.1], [0.1, 0.3, 0.6]])
WHOLE = mp.Demographic(1)
STILL = mp.Stages(np.eye(3), np.zeros((3, 3)), ["egg", "young", "adult"])  # nobody is born, grows or dies


def exact_risks(matrices, moves, start, years):
    """The generating function: q[patch, stage] is the chance that one individual's line has ended."""
    matrices, q, risks = np.array(matrices), np.zeros(np.shape(start)), [0.0]
    for _ in range(years):
        lost = np.stack([(q[:, s] - 1) @ move for s, move in enumerate(moves)], axis=1)
        q = np.exp(matrices[:, 0] * lost[:, :1]) * (1 + np.einsum("pts,pt->ps", matrices[:, 1:], lost[:, 1:]))
        risks.append(np.prod(q**start))
    return np.array(risks)


@pytest.mark.parametrize("patches", [1, 2])
def test_risk_is_that_of_the_branching_process(patches):
    """The Dvoretzky–Kiefer–Wolfowitz bound over all years, with a false-alarm rate of 1e-6."""
    matrices, start = [A, B][:patches], np.array([[2, 1, 2], [0, 3, 1]])[:patches]
    uneven = D([[0.6, 0.1], [0.3, 0.9]], rows="destination")  # a tenth of the first patch die on the way
    dispersal = (
        [uneven, uneven.replace(rate=0), uneven.replace(rate=0.1)] if patches == 2 else [D.ring(1, 0)] * 3
    )
    model = mp.Metapopulation(mp.Stages(matrices, per="patch"), dispersal, [WHOLE])
    found = model.viability(30, initial=start, replicates=100_000, rng=1)
    exact = exact_risks(matrices, [d.toarray() for d in dispersal], start, 30)
    assert 0.2 < exact[-1] < 0.97 and abs(found.to_dict()["risk"] - exact).max() < 2.7 / 100_000**0.5


def test_a_managed_model_against_a_plain_simulation():
    """Three comparisons at 4.5 standard errors: false alarms 2e-5."""
    rng, runs = np.random.default_rng(1), 20_000
    x = np.tile([[5, 5, 20], [0, 0, 4]], (runs, 1, 1))
    lowest = x[..., 1:].sum(axis=(1, 2))
    for year in range(1, 16):
        crowding = 1 / (
            1 + (abs(np.linalg.eigvals(1.2 * A)).max() - 1) * x.sum(axis=2) / (40 if year < 8 else 10)
        )
        rates = 1.2 * A * crowding[..., None, None]
        y = np.zeros_like(x)
        y[..., 0] = rng.poisson((rates[..., 0, :] * x).sum(axis=2))
        for s in range(3):
            chances = np.concatenate([rates[..., 1:, s], np.zeros((runs, 2, 1))], axis=2)
            y[..., 1:] += rng.multinomial(x[..., s], chances)[..., :2]
        leaving = rng.binomial(y, 0.1)
        x = rng.binomial(y - leaving + leaving[:, ::-1], np.where(rng.random((runs, 1, 1)) < 0.1, 0.5, 1))
        x[:, 1, 1:] = rng.binomial(x[:, 1, 1:], 0.8)
        moved = np.minimum(x[:, 0, 2], 2)
        x[:, 0, 2] -= moved
        x[:, 1, 2] += rng.binomial(moved, 0.7)
        lowest = np.minimum(lowest, x[..., 1:].sum(axis=(1, 2)))
    life = mp.Stages(1.2 * A, density="beverton-holt", K=40)
    model = mp.Metapopulation(
        life, D.ring(2, 0.1), [WHOLE, mp.Catastrophes(0.1, mortality=0.5, regions="all")]
    )
    actions = [
        mp.Harvest(1, share=0.2, stages=[1, 2]),
        mp.Translocation(0, 1, 2, survival=0.7, stages=2),
        mp.HabitatChange(None, 0.25, range(8, 99)),
    ]
    options = {"quasi_extinction": 1, "counted": [1, 2], "actions": actions, "replicates": runs, "rng": 1}
    found = model.viability(15, initial=[[5, 5, 20], [0, 0, 4]], **options)
    pairs = (
        (found.value, lowest <= 1),
        (found.expected_minimum, lowest),
        (found.occupancy[-1, 0], x[:, 0, 1:].any(axis=1)),
    )
    assert 0.1 < found.value < 0.9
    for ours, sample in pairs:
        assert abs(ours - sample.mean()) < 4.5 * sample.std() * (2 / runs) ** 0.5


@pytest.mark.parametrize("local", [mp.Ricker(2.8), mp.Stages([A, B], density="ceiling", K=20)])
def test_summaries_are_those_of_the_simulated_states(local):
    model = mp.Metapopulation(local, D.ring(4, 0.1), [mp.Demographic(2), mp.Catastrophes(0.15)])
    states = model.simulate(30, replicates=101, rng=1).states.reshape(101, 31, 4, -1).sum(axis=3)
    found, totals = (
        model.viability(30, quasi_extinction=3, replicates=101, rng=1, workers=2),
        states.sum(axis=2),
    )
    np.testing.assert_array_equal(found.totals, totals)
    np.testing.assert_allclose(found.occupancy, (states > 0).mean(axis=0))
    np.testing.assert_allclose(found.final_abundance, states[:, -1].mean(axis=0))
    fallen = np.minimum.accumulate(totals, axis=1) <= 3
    table = found.to_dict()
    assert table["risk"].tolist() == fallen.mean(axis=0).tolist() and found.value == table["risk"][-1] > 0.5
    assert found.median_time == np.argmax(table["risk"] >= 0.5)
    assert table["median"].tolist() == np.median(totals, axis=0).tolist()
    assert found.by_threshold([0, 3])["risk"].tolist() == [(totals[:, -1] == 0).mean(), found.value]


def test_a_run_does_not_depend_on_the_others():
    noise = [
        WHOLE,
        mp.VitalVariation(0.2, 0.3, correlation=0.5, together=0),
        mp.Catastrophes(0.1, mortality=0.5),
    ]
    model = mp.Metapopulation(mp.Stages([A, B], density="ceiling", K=90), D.lattice((9, 9), 0.2), noise)
    options = {
        "initial": [9, 9, 9],
        "actions": [mp.Harvest(None, 2), mp.Translocation([1, 2], 7, share=0.5)],
        "rng": 1,
    }
    alone, among = (model.viability(9, replicates=which, **options) for which in ([37], 70))
    assert alone.totals[0].tolist() == among.totals[37].tolist()


amounts = st.one_of(
    st.fixed_dictionaries({"number": st.integers(0, 80)}), st.fixed_dictionaries({"share": st.floats(0, 1)})
)
counts = st.lists(st.integers(0, 40), min_size=6, max_size=6)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(counts, amounts, st.sets(st.integers(0, 2), min_size=1), st.booleans(), st.booleans())
def test_nobody_is_made_lost_or_overdrawn(start, amount, stages, moved, whole):
    start, chosen = np.reshape(start, (2, 3)), np.isin(range(3), list(stages))
    model = mp.Metapopulation(STILL, D.ring(2, 0).replace(sizes=[1, 2]), [WHOLE] if whole else [])
    options = {"stages": sorted(stages), "years": 1, **amount}
    action = mp.Translocation(0, 1, **options) if moved else mp.Harvest(0, **options)
    runs = [
        model.viability(2, initial=start, counted=s, actions=action, replicates=[5], rng=1) for s in range(3)
    ]
    end = np.array([run.final_abundance for run in runs]).T
    taken = start[0] - end[0]
    assert (end >= 0).all() and (taken > -1e-12).all() and np.allclose(taken[~chosen], 0)
    assert not whole or (end == np.round(end)).all()
    np.testing.assert_allclose(end[1], start[1] + (taken if moved else 0), atol=1e-12)
    assert runs[0].handled[0] == pytest.approx(taken.sum(), abs=1e-12)
    if "number" in amount:
        assert taken.sum() == pytest.approx(min(amount["number"], start[0, chosen].sum()), abs=1e-12)


def test_years_patches_and_order():
    model = mp.Metapopulation(STILL, D.ring(2, 0).replace(ids=["a", "b"]), [WHOLE])
    actions = [
        mp.Release(["a", "b"], 7, years=[0, 2]),
        mp.Harvest("a", 100, years=2),
        mp.Release("a", 1, years=2030),
    ]
    found = model.viability(3, initial=[0, 0, 0], actions=actions, replicates=9, rng=1)
    assert (found.totals == [14, 14, 14, 14]).all() and found.final_abundance.tolist() == [0, 14]
    assert found.handled.tolist() == [28, 14, 0] and "past the horizon" in found.warnings[0]


@pytest.mark.parametrize(
    "local",
    [
        mp.Stages([[1e9]], density="ceiling", K=80),
        mp.BevertonHolt(1e15, 80),
        mp.LocalMap.from_equations("2*(K/2) + 0*x", K=80),
    ],
)
def test_capacity_follows_the_schedule(local):
    actions = [mp.HabitatChange(0, [0.5, 0.25], [2, 3]), mp.HabitatChange(None, 0.5, [3, 4])]
    found = mp.Metapopulation(local, D.ring(2, 0)).viability(5, initial=1, actions=actions)
    np.testing.assert_allclose(found.totals[0], [2, 160, 120, 50, 80, 160])


def test_the_paired_interval_covers():
    """A harvest of 3% a year from a pure death process, whose risks are known. False alarms: 1e-5."""
    model = mp.Metapopulation(mp.Stages([[0.8]], [[0.0]]), D.ring(1, 0), [WHOLE])
    exact, covered = (1 - (0.8 * 0.97) ** 6) ** 4 - (1 - 0.8**6) ** 4, 0
    for seed in range(200):
        plan, baseline = (
            model.viability(6, initial=4, actions=actions, replicates=100, rng=seed)
            for actions in (mp.Harvest(0, share=0.03), ())
        )
        low, high = plan.compare(baseline).interval
        covered += low <= exact <= high
    assert covered >= stats.binom(200, 0.95).ppf(1e-5)
    assert high - low < 1.2 * (plan.interval[1] - plan.interval[0])  # unpaired, it would be 1.4 times
    with pytest.raises(ValueError, match="same rng"):
        plan.compare(model.viability(6, initial=4, replicates=100, rng=1))


def test_limits_of_the_answer_are_said():
    exploding = mp.Metapopulation(mp.Stages(40 * A, 40 * A), D.equal(9, 0.2), [WHOLE])
    found = exploding.viability(60, initial=[9, 9, 9], replicates=9, rng=1)
    assert found.value == 0 and np.isfinite(found.totals).all() and "without bound" in found.warnings[0]
    certain = mp.Metapopulation(mp.Stages([[0.5]]), D.ring(1, 0)).viability(
        5, initial=[[64]], quasi_extinction=4
    )
    assert (certain.interval, certain.median_time, certain.expected_minimum) == ((1, 1), 4, 2)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: mp.Harvest(0), "either a number or a share"),
        (lambda: mp.Harvest(5, 1), "no patch"),
        (lambda: mp.Harvest([0, 0], 1), "twice"),
        (lambda: mp.Release(0, 1.5), "must be whole"),
        (lambda: mp.Release(0, 1, "adlt"), "Did you mean 'adult'"),
        (lambda: mp.Translocation(0, 0, 1), "also a source"),
        (lambda: mp.HabitatChange(0, 0.5), "parameter K"),
    ],
)
def test_bad_actions_are_named(action, message):
    with pytest.raises(ValueError, match=message):
        mp.Metapopulation(STILL, D.ring(2, 0), [WHOLE]).viability(3, initial=[1, 1, 1], actions=[action()])


def test_several_starts_without_noise_are_not_called_one_run():
    model = mp.Metapopulation(mp.Stages([[0.9]]), D.ring(3, 0.1))
    found = model.viability(10, initial=[[1, 1, 1], [50, 50, 50]], replicates=2, quasi_extinction=2)
    assert (found.value, found.warnings) == (0.5, ())  # 3 × 0.9¹⁰ is under 2, and 150 × 0.9¹⁰ is not
