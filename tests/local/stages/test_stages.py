"""Stage matrices against dense algebra, exact laws, and popbio's published values."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import metapop as mp

D = mp.DispersalMatrix
A = np.array([[0.0, 0.4, 1.5], [0.5, 0.3, 0.1], [0.1, 0.45, 0.7]])
U = A * [[0], [1], [1]]
WHOLE = mp.Demographic(1)


def step(life, start, noise=(), runs=20_000, patches=1):
    model = mp.Metapopulation(life, D.ring(patches, 0), noise)
    return model.simulate(1, initial=start, replicates=runs, rng=1).states[:, 1].squeeze()


def leading(matrix):
    return abs(np.linalg.eigvals(matrix)).max()


def test_figures_against_their_definitions():
    life = mp.Stages(A)
    assert life.growth_rate == pytest.approx(leading(A), rel=1e-14)
    far = np.linalg.matrix_power(A, 200)
    np.testing.assert_allclose(life.stable_stages, far[:, 0] / far[:, 0].sum(), rtol=1e-12)
    np.testing.assert_allclose(life.reproductive_values, far[0] / far[0, 0], rtol=1e-12)
    nudges = 1e-6 * np.eye(9).reshape(9, 3, 3)
    slopes = np.reshape([(leading(A + h) - leading(A - h)) / 2e-6 for h in nudges], (3, 3))
    np.testing.assert_allclose(life.sensitivities, slopes, rtol=1e-7)
    np.testing.assert_allclose(life.elasticities, slopes * A / leading(A), rtol=1e-7)
    offspring = sum(A[0] @ np.linalg.matrix_power(U, age)[:, 0] for age in range(500))
    assert life.net_reproductive_rate == pytest.approx(offspring)
    assert life.generation_time == pytest.approx(np.log(offspring) / np.log(leading(A)))
    assert life.notes == ("The first row is taken as the births, and all other entries as survival.",)


@pytest.mark.parametrize(
    ("matrix", "rate", "stable", "word"),
    [
        ([[0, 2], [0.5, 0]], 1, [2 / 3, 1 / 3], "periodic"),
        ([[0.9, 0], [0.1, 0.5]], 0.9, [0.8, 0.2], "reducible"),
        ([[0.5, 0], [0.2, 0.5]], 0.5, [0, 1], "share λ"),
        (np.eye(40) / 2 + np.eye(40, k=-1) / 2, 0.5, np.eye(40)[-1], "share λ"),
        ([[0, 0], [0.5, 0]], 0, [0, 1], "λ is 0"),
    ],
)
def test_an_odd_matrix_is_an_answer_with_a_reason(matrix, rate, stable, word):
    life = mp.Stages(matrix)
    assert life.growth_rate == rate and word in " ".join(life.notes)
    np.testing.assert_allclose(life.stable_stages, stable, atol=0.01)
    assert np.isfinite([life.sensitivities, life.elasticities]).all()


def test_generation_time_at_replacement():
    assert mp.Stages([[0, 2], [0.5, 0]]).generation_time == pytest.approx(2)


def test_births_outside_the_first_row():
    matrix = [[0, 0, 30], [0.5, 0.2, 4], [0, 0.5, 0.1]]
    assert mp.Stages(matrix).growth_rate == pytest.approx(leading(matrix))
    for needs_split in (lambda life: life.net_reproductive_rate, lambda life: step(life, [1, 1, 1], [WHOLE])):
        with pytest.raises(ValueError, match=r"'stage 2' is 4\.1, over 1.*fecundity="):
            needs_split(mp.Stages(matrix))
    named = mp.Stages(matrix, ["adult"], ["seed", "young", "adult"])
    assert named.fecundity.tolist() == [[0, 0, 30], [0, 0, 4], [0, 0, 0]]


@pytest.mark.parametrize("density", ["ceiling", "beverton-holt", "ricker"])
def test_each_patch_settles_at_its_capacity(density):
    life = mp.Stages([A, 1.1 * A], density=density, K=600, per="patch")
    d = D.ring(2, 0).replace(sizes=[1, 3])
    found = mp.Metapopulation(life, d).viability(400, initial=[5, 5, 5])
    np.testing.assert_allclose(found.final_abundance, [300, 900], rtol=1e-9)
    counted = mp.Metapopulation(mp.Stages(A, density=density, K=6e6), d, [WHOLE])
    totals = counted.simulate(200, initial=[50, 50, 50], rng=1).states[-1].sum(axis=1)
    np.testing.assert_allclose(totals, [3e6, 9e6], rtol=0 if density == "ceiling" else 0.01)


@pytest.mark.parametrize("count", [3, 300])  # from tables, and past them
def test_survival_is_one_multinomial_and_births_are_poisson(count):
    """Each of the four checks has a false-alarm rate of 1e-6."""
    found = step(mp.Stages(A), [0, count, 0], [WHOLE])
    assert (found[:, 1:].sum(axis=1) <= count).all()
    laws = (
        stats.poisson(0.4 * count),
        stats.binom(count, 0.3),
        stats.binom(count, 0.45),
        stats.binom(count, 0.75),
    )
    for sample, law in zip([*found.T, found[:, 1:].sum(axis=1)], laws, strict=True):
        values = np.arange(sample.max() + 1)
        assert (
            abs(np.bincount(sample).cumsum() / len(sample) - law.cdf(values)).max() < 2.7 / len(sample) ** 0.5
        )


def test_a_ceiling_keeps_the_stages_in_proportion():
    found = step(mp.Stages(np.eye(3), np.zeros((3, 3)), density="ceiling", K=10), [1, 7, 22], [WHOLE])
    assert (found.sum(axis=1) == 10).all()
    np.testing.assert_allclose(found.mean(axis=0), [1 / 3, 7 / 3, 22 / 3], atol=0.017)  # 5 standard errors


@pytest.mark.parametrize("whole", [False, True])
def test_variation_has_the_stated_moments(whole):
    """Every tolerance is at least 5 standard errors."""
    correlation = [[1, 0.6], [0.6, 1]]
    noise = [mp.VitalVariation(0.4, 1.5, correlation=correlation, together=-0.3)] + [WHOLE] * whole
    found = step(mp.Stages([[0, 2], [0, 0.9]]), [0, 1e10], noise, patches=2) / 1e10
    births, survival = found[..., 0], found[..., 1]
    assert 0 < survival.min() < survival.max() < 1
    assert survival.mean() == pytest.approx(0.9, abs=0.005) and births.mean() == pytest.approx(2, abs=0.03)
    logit, log = np.log(survival / (1 - survival)), np.log(births)
    assert births.std() / 2 == pytest.approx(0.4, abs=0.02) and logit.std() == pytest.approx(1.5, abs=0.04)
    pairs = np.corrcoef([log[:, 0], log[:, 1], logit[:, 0], logit[:, 1]])
    np.testing.assert_allclose([pairs[0, 1], pairs[2, 3], pairs[0, 2]], [0.6, 0.6, -0.3], atol=0.035)


def test_environmental_noise_cannot_lift_survival_past_one():
    found = step(mp.Stages([[0, 0], [0, 0.9]]), [0, 50], [WHOLE, mp.Environmental(0.5)], 500)
    assert found.max() == 50 and found[:, 1].min() < 20


@pytest.mark.parametrize("shared", [True, False])
def test_years_are_drawn_whole_and_evenly(shared):
    years = [A, 2 * A, A.T]
    found = step(mp.Stages(years, shared_years=shared), [1, 2, 3], runs=3000, patches=2)
    drawn = np.isclose(found[:, :, None], np.dot(years, [1, 2, 3])).all(axis=-1)
    assert (drawn.sum(axis=-1) == 1).all()
    np.testing.assert_allclose(drawn.mean(axis=0), 1 / 3, atol=0.043)  # 5 standard errors
    assert (drawn[:, 0] == drawn[:, 1]).all(axis=1).mean() == pytest.approx(1 if shared else 1 / 3, abs=0.043)


def test_stochastic_growth_of_multiples_of_one_matrix():
    found = mp.Stages([A / 2, 1.5 * A]).stochastic_growth_rate(2000, rng=1)
    assert abs(found.log_value - np.log(leading(A) * 0.75**0.5)) < 5 * found.log_stderr < 0.01
    assert found.value == pytest.approx(np.exp(found.log_value))


@pytest.mark.parametrize("whole", [False, True])
def test_catastrophes_kill_a_share_of_a_region(whole):
    noise = [mp.Catastrophes(0.25, mortality=0.4, regions=["n", "s", "n"])] + [WHOLE] * whole
    left = step(mp.Stages([[1.0]], [[0.0]]), 1e8, noise, 4000, patches=3) / 1e8
    hit = left < 1
    np.testing.assert_allclose(left[hit], 0.6, rtol=1e-3)
    assert (hit[:, 0] == hit[:, 2]).all()
    np.testing.assert_allclose([hit[:, 0].mean(), hit.all(axis=1).mean()], [0.25, 0.0625], atol=0.035)


def test_a_partial_catastrophe_lowers_the_exponent():
    model = mp.Metapopulation(mp.Stages([[1.25]]), D.ring(1, 0), [mp.Catastrophes(1, mortality=0.2)])
    assert model.lyapunov(100, rng=1).value == pytest.approx(0, abs=1e-12)


def test_the_deterministic_analyses_take_the_mean_year():
    mean = mp.Stages(A, density="ricker", K=50)
    varied, steady = (
        mp.Metapopulation(life, D.ring(3, 0.2)) for life in (mean.replace(matrix=[0.9 * A, 1.1 * A]), mean)
    )
    assert varied.attractor(rng=1).period == 1 and "Noise is left out" in varied.attractor(rng=1).reason
    assert varied.coherence(steps=2000).growth == pytest.approx(steady.coherence(steps=2000).growth)
    by_patch = steady.replace(local=mean.replace(matrix=[A, A, 1.1 * A], per="patch"))
    assert by_patch.coherence().verdict == "not applicable"
    swept = mp.sweep(by_patch, "lyapunov", over={"K": [10, 20, 30, 40]}, k=1, rng=1)
    np.testing.assert_allclose(swept.value, by_patch.lyapunov(k=1, rng=1).value, atol=1e-6)


@pytest.mark.parametrize("method", ["simulation", "splitting"])
def test_lifetime_of_a_pure_death_process(method):
    model = mp.Metapopulation(mp.Stages([[0.8]], [[0.0]]), D.ring(2, 0.1), [WHOLE])
    found = model.extinction_time(method=method, initial=[3, 2], rng=1)
    assert abs(found.value - (1 - (1 - 0.8 ** np.arange(200)) ** 5).sum()) < 5 * found.stderr
    with pytest.raises(ValueError, match="other than Stages"):
        model.extinction_time(method="exact")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mp.Stages(A[:2]), "must be square"),
        (lambda: mp.Stages(A, density="ricker"), "go together"),
        (lambda: mp.Stages(A / 2, density="ricker", K=9), "growth rate above 1"),
        (lambda: mp.Stages(A, 2 * A), "cannot be larger"),
        (lambda: mp.Stages(A, "adlt", ["egg", "young", "adult"]), "Did you mean 'adult'"),
        (lambda: mp.Stages([[0, 1], [0.5, 1]]).net_reproductive_rate, "survive with chance 1"),
        (lambda: mp.Metapopulation(mp.Stages([A, A], per="patch"), D.ring(3, 0)), "3 patches"),
        (lambda: mp.Metapopulation(mp.Ricker(1), D.ring(3, 0), mp.VitalVariation(0.1)), "needs Stages"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_popbio():
    folder = Path(os.environ.get("METAPOP_DATA", "nowhere"), "stages")
    if not folder.exists():
        pytest.skip("METAPOP_DATA holds no stages")
    teasel, whale, tortoise = (
        mp.read_stages(folder / f"{name}.csv") for name in ("teasel", "whale", "tortoise_medhigh")
    )
    rates = [life.growth_rate for life in (teasel, whale, tortoise)]
    np.testing.assert_allclose(rates, [2.3340059, 1.0254413, 0.9580592], atol=5e-8)
    assert teasel.elasticities.max() == pytest.approx(0.2928, abs=5e-5)
    np.testing.assert_allclose(
        [whale.net_reproductive_rate, whale.generation_time], [2.013144, 27.85079], rtol=3e-7
    )
    e = tortoise.elasticities
    np.testing.assert_allclose(
        [e[0].sum(), e.trace(), e.trace(-1)], [0.043334, 0.698706, 0.257960], atol=5e-7
    )
    hudsonia = mp.read_stages(sorted(folder.glob("hudsonia*")))
    assert hudsonia.stochastic_growth_rate(rng=1).log_value == pytest.approx(-0.0363, abs=0.0006)
    options = {"quasi_extinction": 10, "counted": hudsonia.names[1:], "replicates": 40_000, "rng": 1}
    found = mp.Metapopulation(hudsonia, D.equal(1, 0)).viability(
        50, initial=[4264, 3, 30, 16, 25, 5], **options
    )
    assert found.value == pytest.approx(0.463, abs=0.01)
    for life in (teasel, hudsonia):
        with pytest.raises(ValueError, match="fecundity"):
            mp.Metapopulation(life, D.equal(1, 0), [WHOLE])


def test_a_new_matrix_does_not_turn_births_into_survival():
    life, more = mp.Stages([[0, 0.2], [0.5, 0.6]], fecundity=[1]), [[0, 0.3], [0.5, 0.6]]
    with pytest.raises(ValueError, match="give fecundity= too"):
        life.replace(matrix=more)
    assert life.replace(matrix=more, fecundity=[1]).net_reproductive_rate == pytest.approx(0.3 * 0.5 / 0.4)
    assert life.replace(matrix=[[0, 0.2], [0.5, 0.8]]).net_reproductive_rate == pytest.approx(0.2 * 0.5 / 0.2)
