import numpy as np
import pytest

import metapop as mp
from metapop.abundance.coherence import orbit, verdict

D = mp.DispersalMatrix
SHORT = {"steps": 400, "burn_in": 100}


@pytest.mark.parametrize(
    ("local", "dispersal", "rs"),
    [
        (mp.Logistic(3.9), D.ring(6, 0.5), [0.5, 2.0, 3.2, 3.83, 3.9, 4.0]),  # extinct, superstable, chaotic
        (mp.Ricker(3.0), D.chain(4, 0.5), [0.1, 1.0, 2.6, 3.3]),
        (mp.Logistic(3.9), D.equal(1, 0.5), [3.0, 3.9]),
    ],
)
def test_cells_of_a_sweep_equal_single_verdicts_exactly(local, dispersal, rs):
    model, rates = mp.Metapopulation(local, dispersal), [0.0, 0.4, 0.9]
    vary = {"r": np.repeat(rs, 3), "rate": np.tile(rates, len(rs))}
    orbit._memory.cache_clear()
    together = verdict.batched_coherence(model, np.zeros(3 * len(rs), np.uint64), vary, **SHORT)
    orbit._memory.cache_clear()
    for cell, (r, rate) in enumerate(zip(*vary.values(), strict=True)):
        alone = model.replace(r=r, rate=rate).coherence(**SHORT)
        assert {name: [values[cell]] for name, values in together.items()} == alone.to_dict()


def test_a_sweep_follows_no_orbit_alone_and_finds_the_closed_form(monkeypatch):
    orbit._memory.cache_clear()
    monkeypatch.setattr(orbit, "_follow", None)
    rs, model = np.linspace(2.2, 2.9, 8), mp.Metapopulation(mp.Logistic(3), D.equal(2, 0.1))
    found = mp.sweep(model, "coherence", {"r": rs}, workers=1, **SHORT)
    np.testing.assert_allclose(found.values, 0.8 * (rs - 2), rtol=1e-4)
