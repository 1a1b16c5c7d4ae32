import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import MAPS, D, couplings, generation

import metapop as mp
from metapop.abundance import lyapunov

COUPLINGS = couplings()


def by_qr(model, x, steps, burn_in):
    """All exponents, by differences and LAPACK's QR."""
    q, logs = np.linalg.qr(np.random.default_rng(0).normal(size=(x.size, x.size)))[0], 0
    shifts = 1e-7 * np.eye(x.size).reshape(-1, *x.shape)
    orbit = model.simulate(burn_in + steps, initial=x).states
    for t, x in enumerate(orbit[:-1]):
        jacobian = (generation(model, x + shifts, t) - generation(model, x - shifts, t)).reshape(
            x.size, -1
        ).T / 2e-7
        q, r = np.linalg.qr(jacobian @ q)
        logs += np.log(abs(r.diagonal())) * (t >= burn_in)
    return np.sort(logs)[::-1] / steps


@pytest.mark.parametrize(
    ("name", "coupling"),
    [
        ("logistic", "pair"),
        ("ricker", "chain"),
        ("hassell", "dense"),
        ("stages", "chain"),
        ("seasons", "pair"),
        ("ricker", "sparse"),
    ],
)
def test_the_spectrum_matches_qr(name, coupling):
    model = mp.Metapopulation(MAPS[name], COUPLINGS[coupling])
    x = model.simulate(0, burn_in=6, rng=1).states[0]
    found, expected = model.lyapunov(600, burn_in=300, initial=x, rng=1), by_qr(model, x, 600, 300)
    np.testing.assert_allclose(found.exponents, expected, atol=0.01)  # the two start from different vectors
    assert found.exponents.sum() == pytest.approx(expected.sum(), abs=1e-4)
    for k in (1, 2):
        np.testing.assert_allclose(
            model.lyapunov(600, burn_in=300, initial=x, k=k, rng=1).exponents, found.exponents[:k], atol=0.01
        )


@given(st.floats(3.6, 3.99), st.floats(0.05, 0.45), st.integers(2, 12), st.booleans())
def test_a_coherent_orbit_has_the_local_exponent_plus_the_matrix_spectrum(r, rate, n, ring):
    modes = (
        1 - rate * (1 - np.cos(2 * np.pi * np.arange(n) / n))
        if ring
        else [1] + [1 - rate * n / (n - 1)] * (n - 1)
    )
    model = mp.Metapopulation(mp.Logistic(r), (D.ring if ring else D.equal)(n, rate))
    x = model.simulate(3000, initial=0.3, burn_in=1000).states[:-1, 0]
    expected = np.log(abs(r * (1 - 2 * x))).mean() + np.log(np.sort(np.abs(modes))[::-1])
    np.testing.assert_allclose(model.lyapunov(3000, initial=0.3, rng=1).exponents, expected, atol=1e-3)


def test_a_singular_matrix_gives_minus_infinity():
    found = mp.Metapopulation(mp.Logistic(4), D.equal(2, 0.5)).lyapunov(rng=1)
    assert found.exponents.tolist() == [pytest.approx(np.log(2), abs=0.002), -np.inf]


def test_the_exponent_along_a_noisy_orbit():
    model = mp.Metapopulation(mp.Logistic(3.3), D.equal(1, 0), [mp.Environmental(0.03)])
    x = model.simulate(2000, rng=8).states[:, 0]
    slopes = x[1:] / (x[:-1] * (1 - x[:-1])) * (1 - 2 * x[:-1])
    assert model.lyapunov(2000, burn_in=0, rng=8).value == pytest.approx(
        np.log(abs(slopes)).mean(), abs=1e-10
    )


def test_catastrophes_remove_directions():
    model = mp.Metapopulation(mp.BevertonHolt(3), D.equal(6, 0.3), [mp.Catastrophes(0.01)])
    found = model.lyapunov(2000, rng=1)
    assert found.exponents[-1] == -np.inf and -np.inf < found.value < 0


def test_the_standard_error_matches_the_spread_over_seeds():
    model = mp.Metapopulation(mp.Logistic(3.9), D.ring(4, 0.05))
    found = lyapunov.batched_lyapunov(model, np.arange(400, dtype=np.uint64), {}, k=1, steps=4000)
    assert found["value"].std() == pytest.approx(found["stderr"].mean(), rel=0.2)  # 5.6 standard errors


@pytest.mark.parametrize("k", [1, 2, 5])
@pytest.mark.parametrize("coupling", ["pair", "chain", "equal", "sparse", "dense"])
def test_orbits_side_by_side_have_the_bits_of_single_ones(coupling, k):
    model = mp.Metapopulation(mp.Ricker(3), COUPLINGS[coupling])
    k = min(k, len(model))
    vary = {"r": np.linspace(2, 3.4, 19), "rate": np.linspace(0, 0.3, 19)}
    found = lyapunov.batched_lyapunov(model, np.arange(19, dtype=np.uint64), vary, steps=203, burn_in=10, k=k)
    for cell in (0, 11, 18):
        alone = model.replace(r=vary["r"][cell], rate=vary["rate"][cell]).lyapunov(
            203, burn_in=10, k=k, rng=cell
        )
        assert (alone.value, alone.stderr) == (found["value"][cell], found["stderr"][cell])


@pytest.mark.parametrize(
    ("local", "initial", "status", "value"),
    [
        (mp.Logistic(2), 0.5, "superstable", -np.inf),
        (mp.Logistic(0.5), 0.3, "extinct", np.log(0.5)),
        (mp.NicholsonBailey(4, 1, 0.1), [1, 0], "diverged", np.nan),
    ],
)
def test_a_degenerate_orbit_says_so(local, initial, status, value):
    found = mp.Metapopulation(local, D.ring(3, 0.1)).lyapunov(initial=initial, rng=1)
    assert found.status == status and found.reason
    assert found.value == pytest.approx(value, nan_ok=True)
