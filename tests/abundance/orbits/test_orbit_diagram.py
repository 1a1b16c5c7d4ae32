import numpy as np
import pytest
import two_patches as paper
from numpy.testing import assert_allclose
from two_patches import model

import metapop as mp


def test_known_orbits_and_their_totals():
    found = model(3, 0.3).orbit_diagram(r=[2.5, 3.2], points=2, rng=1)
    assert_allclose(found.states[0], 0.6)
    assert_allclose(np.sort(found.states[1], axis=0)[::-1], paper.in_phase(3.2))
    assert_allclose(found.total, found.states.sum(axis=2))
    assert len(found.to_dict()["density"]) == 8


def test_a_name_and_a_function_give_the_same_bits():
    values, options = np.linspace(0, 0.4, 9), {"replicates": 3, "points": 5, "rng": 1}
    named = model(3.9, 0.1).orbit_diagram(rate=values, **options)
    made = model(3.9, 0.1).orbit_diagram(lambda rate: model(3.9, rate), values, **options)
    assert named.states.shape == (9, 15, 2)
    assert np.array_equal(named.states, made.states)


def test_following_stays_with_one_of_two_attractors():
    values = np.linspace(3.4, 3.75, 8)
    found = model(3.4, 0.1).orbit_diagram(r=values, initial=paper.out_of_phase(3.4, 0.1)[0], follow=True)
    assert_allclose(found.states[:, -1].max(axis=1), [paper.out_of_phase(r, 0.1).max() for r in values])


def test_rounding_does_not_empty_a_tent_map():
    assert model(2, 0, 1, mp.Tent).orbit_diagram(slope=[2], rng=1).states.std() > 0.2


def test_divergence_is_masked():
    system = mp.Metapopulation(mp.Sigmoidal(10, 1), mp.DispersalMatrix.ring(2, 0.1))
    found = system.orbit_diagram(n=[1, 1e-9], initial=1.0)
    assert found.diverged.all(axis=1).tolist() == [False, True]
    assert_allclose(found.states[0], 9)
    assert np.isnan(found.total[1]).all()


@pytest.mark.parametrize(("options", "message"), [({"r": []}, "at least one"), ({"r": [-1]}, "between")])
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        model(3, 0.1).orbit_diagram(**options)
