"""Maps from equations in the analyses, in files and in the command."""

import numpy as np
import pytest
from reference import MAPS, couplings

import metapop as mp
from metapop._commands import _equations
from metapop.local.equations.maps import Formula
from metapop.sweeps.study_file import read_study

D, read = mp.DispersalMatrix, mp.LocalMap.from_equations
RICKER = read("x*exp(r*(1 - x))", domain=(0, 2), r=2.9)
NOISE = [mp.Environmental(0.1), mp.Catastrophes(0.02)]


@pytest.mark.parametrize("name", couplings())
@pytest.mark.parametrize("replicates", [1, 70])
def test_ricker_has_the_bits_of_the_built_in_map(name, replicates):
    d = couplings()[name]
    for r in (2.9, np.linspace(2, 3, len(d))):
        ours, built_in = (
            mp.Metapopulation(local.replace(r=r), d, NOISE).simulate(70, replicates=replicates, rng=1).states
            for local in (RICKER, mp.Ricker(2.9))
        )
        np.testing.assert_array_equal(ours, built_in)


def test_analyses_agree_with_the_built_in_map():
    ours, theirs = (
        mp.Metapopulation(local, D.ring(2, 0.17)) for local in (read("r*x*(1 - x)", r=3.9), mp.Logistic(3.9))
    )
    for analysis in (
        lambda model: model.lyapunov(500, rng=1).exponents,
        lambda model: model.basins(12, rng=1).fractions,
        lambda model: model.periodic_orbit(2, guess=[0.9, 0.5]).points,
        lambda model: model.coherence_ranges(steps=500).low,
        lambda model: mp.sweep(model, "lyapunov", over={"r": [3.3, 3.6, 3.9]}, steps=300, rng=1).value,
    ):
        np.testing.assert_allclose(analysis(ours), analysis(theirs), rtol=1e-5, atol=1e-9)


def test_individuals_have_the_exact_lifetime_of_the_same_function():
    text = read("R*x/(1 + (R - 1)*x/K)", domain=(0, 2), R=1.5, K=1)
    ours, theirs = (
        mp.Metapopulation(local, D.ring(2, 0.1), [mp.Demographic(3)])
        for local in (text, mp.BevertonHolt(1.5))
    )
    exact = theirs.extinction_time(method="exact").value
    assert ours.extinction_time(method="exact").value == pytest.approx(exact, rel=1e-9)
    found = ours.extinction_time(method="simulation", replicates=4000, rng=1)
    assert abs(found.value - exact) < 4.5 * found.stderr  # false alarms: 7e-6


def test_a_sweep_varies_what_is_computed_from_a_parameter():
    model = mp.Metapopulation(read("x*exp(sqrt(r)*(1 - x))", r=1.0), D.ring(3, 0.1))
    found = mp.sweep(model, "lyapunov", over={"r": np.linspace(0.1, 0.8, 20)}, k=1, rng=1)
    np.testing.assert_allclose(found.value, np.log(1 - np.sqrt(np.linspace(0.1, 0.8, 20))), atol=1e-9)


def test_immigration_revives_an_empty_system():
    model = mp.Metapopulation(read("0.5*x + 1"), D.ring(2, 0.1), [mp.Demographic(20)])
    assert model.simulate(5, initial=0, rng=1).states[-1].all()


@pytest.mark.parametrize(
    ("text", "largest"),
    [
        ("4*x*(1 - x)", 4),
        ("x*exp(2.8*(1 - x))", np.exp(2.8)),
        ("3*x/(1 + x^7)", 3 * 36 / 28),
        ("3*x/(1 + x^n)", 3 * 5.5**2 / 26),
        ("1.5*min(x, 1 - x)", 1.5),
        ("max(0, 0.8 - 3*abs(x - 0.4))", 3),
        ("1 + 0.5*sin(3*x)", 1.5),
        ("0.99*x + 1", 0.99),
        ("sqrt(x)", None),
        ("2*x", None),
        ("1/(x - 0.5)^2", None),
        ("where(x < 0.5, 0.1, 0.9)", None),
        ("0.1*x + 0.5*(x > 0.3)", None),
    ],
)
def test_the_slope_bound_is_true_and_tight(text, largest):
    bound = read(text, **({"n": 6.5} if "^n" in text else {})).max_slope
    assert bound is None if largest is None else largest <= bound <= largest * (1 + 1e-4)


def test_the_bound_of_several_species_covers_every_orbit():
    local = MAPS["beetle"]
    visited = mp.Metapopulation(local, D.equal(1, 0)).simulate(20, replicates=300, rng=1).states
    largest = np.linalg.norm(local.jacobian([[0, 0, 0], *visited.reshape(-1, 3)]), 2, axis=(1, 2)).max()
    assert largest <= local.max_slope < np.inf


def test_inevitable_says_how_far_it_is_proved():
    found = mp.Metapopulation(read("r*x*(1 - x)", r=3.9), D.equal(10, 0.8)).coherence()
    assert found.verdict == "inevitable" and "for starts up to 1," in found.reason


@pytest.mark.parametrize("growth", [2.0, 1.2])
def test_coherence_stops_at_once_on_a_diverging_patch(growth):
    calls = []

    def hosts(x):
        calls.append(1)
        escape = np.exp(-x[:, 1])
        return np.stack([growth * x[:, 0] * escape, x[:, 0] * (1 - escape)], axis=1)

    found = mp.Metapopulation(mp.LocalMap.from_function(hosts, species=2), D.ring(4, 0.1)).coherence()
    assert "diverges" in found.reason and len(calls) < 5000  # the whole run takes 110,000


def test_saved_whole_and_checked_on_loading(tmp_path):
    local = read({"P": "g*H", "H": "r*H"}, let={"g": "1 + P"}, domain={"H": (0, 3), "P": (1, 2)}, r=[1, 2])
    mp.save(local, tmp_path / "map.zip")
    back = mp.load(tmp_path / "map.zip")
    assert back == local and back.domain == ((1, 2), (0, 3)) and back([1, 2]).tolist() == [[4, 2], [4, 4]]
    assert local != read({"H": "r*H", "P": "g*H"}, let={"g": "1 + P"}, domain=local.domain, r=[1, 2])
    from metapop._core.value import evolve

    mp.save(evolve(local, _let=(("g", "open('x')"),)), tmp_path / "altered.zip")
    with pytest.raises(ValueError, match="unknown function 'open'"):
        mp.load(tmp_path / "altered.zip")


def test_a_new_built_in_map_is_one_short_class():
    class ThetaRicker(Formula):
        _equations = (("x", "x*exp(r*(1 - x^theta))"),)
        _ranges = {"r": {"minimum": 0.0}, "theta": {"minimum": 0.0}}

        def __init__(self, r, theta):
            self._set(r=r, theta=theta)

    local = ThetaRicker(0.5, 2).replace(theta=3)
    assert local.lyapunov() == pytest.approx(np.log(0.5)) and local.max_slope == pytest.approx(
        np.exp(0.5), 1e-5
    )


def test_the_command_line_form():
    assert _equations.local_map("x*exp(r*(1 - x)):r=2.9,domain=0..2", "--local") == RICKER
    found = _equations.local_map("let g=1+A; J'=b*A/g; A=(J==A)*J : b=4, extinct=any", "--local")
    assert found == read({"J": "b*A/g", "A": "(J==A)*J"}, let={"g": "1+A"}, extinct="any", b=4)
    assert not any(map(_equations.is_equation, ["ricker:2", "beverton-holt:R=2", "Beverton Holt", "rickr"]))
    assert all(map(_equations.is_equation, ["x", "2*x", "a-x:a=1", "x/(1+x)"]))
    with pytest.raises(ValueError, match="NAME=NUMBER"):
        _equations.local_map("r*x:2", "--local")


def test_a_study_file_takes_equations(tmp_path):
    study = (
        'analysis = "lyapunov"\ndispersal = {kind = "ring", n = 3, rate = 0.1}\ngrid = {r = [2.9]}\n'
        '[local]\nequations = "x*exp(r*(1 - x))"\ndomain = [0, 2]\n'
    )
    (tmp_path / "study.toml").write_text(study)
    assert read_study(tmp_path / "study.toml").model.local == RICKER
    (tmp_path / "study.toml").write_text(study.replace("1 - x", "1 - x/K"))
    with pytest.raises(ValueError, match="needs K, there or in"):
        read_study(tmp_path / "study.toml")
