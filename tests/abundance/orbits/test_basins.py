import tracemalloc

import numpy as np
import pytest
import two_patches as paper
from numpy.testing import assert_allclose
from two_patches import model

import metapop as mp


def ends(found, r, rate, steps):
    return paper.run(np.stack(np.meshgrid(found.x, found.y), axis=-1), r, rate, steps)


def test_the_checkerboard_matches_plain_iteration():
    found = model(3.5, 0.1).basins((60, 40), extent=[(0, 1), (0.2, 0.9)], rng=1)
    assert [(a.period, a.phase) for a in found.attractors] == [
        (4, "strictly in-phase"),
        (2, "strictly out-of-phase"),
    ]
    apart = np.ptp(ends(found, 3.5, 0.1, 1000), axis=-1) > 1e-6
    assert np.array_equal(found.labels, apart)
    share = apart.mean()
    assert_allclose(found.fractions, [1 - share, share])
    assert_allclose(found.stderrs, np.sqrt(share * (1 - share) / 2400))
    assert model(3.5, 0.1).basins((60, 40), extent=[(0, 1), (0.2, 0.9)], rng=1, workers=1) == found


def test_a_torus_beside_a_cycle():
    found = model(3.83, 0.1).basins(40, rng=1)
    assert [a.kind for a in found.attractors] == ["quasiperiodic", "cycle"]
    agrees = found.labels == (np.ptp(ends(found, 3.83, 0.1, 3000), axis=-1) < 1e-6)
    assert agrees.mean() > 0.85  # long chaotic transients magnify the last bit
    assert found.unresolved == 0


def test_a_chaotic_anti_phase_pair_has_mirrored_basins():
    found = model(3.6132, 0.01).basins(50, rng=1)
    one, other = (i for i, a in enumerate(found.attractors) if a.phase == "anti-phase")
    assert np.array_equal(found.labels == one, other == found.labels.T)
    assert found.fractions[one] > 0.2


def test_uncoupled_allee_patches_have_known_fractions():
    """Each survives from between the threshold and its other preimage. False alarms: 3 in 10,000."""
    from scipy.optimize import brentq

    upper = brentq(lambda x: x * np.exp(2 * (1 - x) * (x - 0.3)) - 0.3, 1, 2)
    alive = (upper - 0.3) / 2
    found = mp.Metapopulation(mp.AlleeRicker(2, 0.3), mp.DispersalMatrix.ring(2, 0)).basins(
        samples=20_000, rng=1
    )
    expected = [alive**2, alive * (1 - alive), alive * (1 - alive), (1 - alive) ** 2]
    assert (np.abs(found.fractions - expected) < 4 * found.stderrs).all()
    assert found.attractors[-1].kind == "extinct"
    assert np.array_equal(found.labels == 0, ((found.starts > 0.3) & (found.starts < upper)).all(axis=1))


def test_a_slice_of_a_larger_system():
    system = model(3.4, 0.05, n=4)
    found = system.basins(8, patches=(3, 1), initial=[0.4, 0, 0.8, 0], rng=1)
    for j, i in [(0, 0), (2, 5), (7, 3), (4, 4)]:
        end = system.simulate(0, initial=[0.4, found.y[j], 0.8, found.x[i]], burn_in=5000).states[0]
        assert np.abs(found.attractors[found.labels[j, i]].points - end).max(axis=1).min() < 1e-6


def test_too_many_attractors_leave_starts_unresolved():
    with pytest.warns(UserWarning, match="raise max_attractors"):
        found = model(3.5, 0.1).basins(20, max_attractors=1, max_steps=2000, rng=1)
    assert found.unresolved == (found.labels == -1).sum() > 0


def test_memory_does_not_grow_with_the_steps():
    peaks = []
    for steps in (500, 500, 20_000):
        tracemalloc.start()
        model(3.5, 0.1).basins(60, steps=steps, rng=1, workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"patches": (0, 0)}, "two different"),
        ({"patches": (0, 5)}, "no patch"),
        ({"extent": (1, 0)}, "low < high"),
        ({"resolution": 10**7}, "lower resolution"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        model(3.5, 0.1).basins(**options)
