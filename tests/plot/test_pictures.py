import io

import numpy as np
import pytest

import metapop as mp

matplotlib = pytest.importorskip("matplotlib")
from matplotlib.figure import Figure  # noqa: E402

D, KERNEL = mp.DispersalMatrix, mp.Exponential(scale=1.0)
PAIR = mp.Metapopulation(mp.Logistic(4), D.equal(2, 0.17))
AGENTS = PAIR.replace(noise=[mp.Demographic(10)])
HOSTILE = ["$\\notmath{$", "_hidden", "<b>"]


def drawn(picture, *arguments, **options):
    """Draw and render on axes of our own, checking what every picture promises."""
    import matplotlib.pyplot as plt

    settings, ax = dict(matplotlib.rcParams), Figure(figsize=(4, 3)).subplots()
    assert picture(*arguments, ax=ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), format="raw", dpi=40)
    assert ax.get_xlabel() and ax.get_ylabel()
    assert dict(matplotlib.rcParams) == settings and not plt.get_fignums()
    return ax


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_patches_are_at_their_places_with_the_best_on_top():
    land = mp.Landscape([[0, 0], [1, 0], [5, 5]], [1, 2, 3], ids=HOSTILE, length_unit="km", area_unit="ha")
    capacity = land.capacity(KERNEL)
    ax = drawn(mp.plot.patches, capacity, names=3)
    order = np.argsort(capacity.patch_values)
    assert (ax.collections[0].get_offsets() == land.xy[order]).all()
    np.testing.assert_allclose(ax.collections[0].get_array(), capacity.patch_values[order])
    assert (ax.get_xlabel(), ax.figure.axes[1].get_ylabel()) == ("x (km)", "patch value (ha²)")
    assert {text.get_text() for text in ax.texts} == set(HOSTILE)


def test_a_landscape_across_the_antimeridian_stays_whole():
    land = mp.Landscape.from_lonlat([179.99, -179.99], [60, 60.01], [1, 1])
    ax = drawn(mp.plot.patches, land, [np.nan, 2])
    assert np.ptp(ax.collections[0].get_offsets()[:, 0]) == pytest.approx(0.02)
    assert ax.get_aspect() == pytest.approx(2, rel=1e-3)
    drawn(mp.plot.gains, land.capacity(KERNEL), resolution=5)


@pytest.mark.parametrize("xy", [[[0, 0]], [[0, 0], [1e6, 0]], [[1, 1], [1, 1]]])
def test_degenerate_landscapes_can_be_mapped(xy):
    capacity = mp.Landscape(xy, np.ones(len(xy))).capacity(KERNEL)
    assert len(drawn(mp.plot.patches, capacity).collections[0].get_offsets()) == len(xy)
    drawn(mp.plot.gains, capacity, resolution=4)


def test_gains_peak_beside_the_large_patch():
    capacity = mp.Landscape([[0, 0], [0, 1], [6, 3]], [9, 3, 1]).capacity(KERNEL)
    mesh = drawn(mp.plot.gains, capacity, resolution=40).collections[0]
    row, column = np.unravel_index(mesh.get_array().argmax(), (40, 40))
    assert np.hypot(*mesh.get_coordinates()[row, column]) < 0.3


def test_series_show_the_chosen_run_and_keep_names_as_text():
    model = mp.Metapopulation(mp.NicholsonBailey(1.2, 1, 1), D(np.eye(3), ids=HOSTILE))
    run = model.simulate(8, every=2, replicates=3, rng=1)
    ax = drawn(mp.plot.time_series, run, replicate=2, species=1)
    assert (ax.lines[1].get_xydata() == np.c_[run.times, run.states[2, :, 1, 1]]).all()
    assert legend_of(ax) == [f"patch {name}" for name in HOSTILE]
    assert (drawn(mp.plot.space_time, run).images[0].get_array() == run.states[0, :, :, 0].T).all()


def test_occupancy_over_time():
    model = mp.OccupancyModel(mp.Landscape.random(20, rng=1), KERNEL, colonization=1.0, extinction=1.0)
    run, course = model.simulate(10, rng=1), model.trajectory(5)
    np.testing.assert_allclose(drawn(mp.plot.time_series, run).lines[0].get_ydata(), run.occupancy)
    np.testing.assert_allclose(drawn(mp.plot.time_series, course).lines[-1].get_ydata(), course.mean)
    drawn(mp.plot.space_time, run)


def test_orbits_and_basins():
    diagram = PAIR.orbit_diagram(rate=[0.16, 0.17], rng=1)
    assert (
        drawn(mp.plot.orbit_diagram, diagram, patch=None).lines[0].get_ydata() == diagram.total.ravel()
    ).all()
    found = PAIR.bifurcations(PAIR.periodic_orbit(2, [0.89, 0.48]), rate=(0.1, 0.22))
    assert set(legend_of(drawn(mp.plot.bifurcations, found))) == {
        "stable",
        "unstable",
        "neimark-sacker",
        "branch point",
    }
    basins = PAIR.replace(r=3.3, rate=0.05).basins(resolution=12, rng=1)
    ax = drawn(mp.plot.basins, basins)
    assert (ax.collections[0].get_array() == basins.labels).all() and len(legend_of(ax)) == 2


def test_sweeps_put_the_first_parameter_across():
    found = mp.sweep(
        PAIR, lambda m, rng: m.local.r + m.dispersal.rate, over={"r": [1, 2, 3], "rate": [0.1, 0.5, 7]}
    )
    cells = drawn(mp.plot.sweep, found).collections[0].get_array()
    assert cells[:2].tolist() == [[1.1, 2.1, 3.1], [1.5, 2.5, 3.5]] and cells.mask[2].all()
    curve = mp.sweep(AGENTS, "extinction_risk", over={"n0": [5, 10, 20]}, rng=1)
    ax = drawn(mp.plot.sweep, curve)
    assert ax.get_xscale() == "log" and (ax.lines[0].get_ydata() == curve.values).all()
    assert legend_of(drawn(mp.plot.coherence_regions, PAIR, r=[3, 4])) == [
        "impossible",
        "inevitable",
        "possible",
    ]


def test_curves():
    risk = AGENTS.extinction_risk(30, rng=1)
    assert drawn(mp.plot.survival, risk).lines[0].get_ydata()[-1] == 1 - risk.value
    assert drawn(mp.plot.survival, AGENTS.extinction_time(rng=1)).lines[0].get_ydata()[[0, -1]].tolist() == [
        1,
        0,
    ]
    best = AGENTS.optimal_rate(rng=1, replicates=100)
    assert (drawn(mp.plot.lifetime, best).lines[0].get_ydata() == best.lifetimes).all()
    land = mp.Landscape.random(10, rng=1)
    reserve, loss = mp.select_reserve(land, KERNEL, 5), land.capacity(KERNEL).habitat_loss("shrink")
    assert (drawn(mp.plot.budget, reserve).lines[0].get_ydata() == reserve.curve.capacity).all()
    assert (drawn(mp.plot.habitat_loss, loss).lines[0].get_ydata() == loss.value).all()


@pytest.mark.parametrize("name", [name for name in mp.plot.__all__ if name != "write_report"])
def test_the_wrong_result_is_named(name):
    with pytest.raises(TypeError, match="draws the result of"):
        getattr(mp.plot, name)([1, 2])


@pytest.mark.parametrize("stretch", [0.5, 1, 2])
def test_a_new_figure_holds_all_the_labels_of_a_map(stretch):
    import matplotlib.pyplot as plt

    land = mp.example_landscape()
    capacity = mp.Landscape(land.xy * [stretch, 1], land.areas).capacity(KERNEL)
    figure = mp.plot.patches(capacity).figure
    figure.draw_without_rendering()
    used = figure.get_tightbbox()
    plt.close(figure)
    assert (used.min >= 0).all() and (used.max <= figure.get_size_inches()).all()
