"""States over time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from metapop._core import checks
from metapop.abundance.simulation import Simulation
from metapop.abundance.system import matrices_of
from metapop.io.observed import ObservedSeries
from metapop.occupancy.simulation.simulate import OccupancySimulation
from metapop.occupancy.trajectory import OccupancyTrajectory
from metapop.plot._axes import COLOURS, GREY, axes, colour_bar, expect, legend, matplotlib, name_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


Course = Simulation | OccupancySimulation | OccupancyTrajectory | ObservedSeries


class _Course(NamedTuple):
    times: np.ndarray
    values: np.ndarray  # time × patch
    ids: np.ndarray
    clock: str
    meaning: str


def course(result: Course, replicate: int, species: int) -> _Course:
    kinds = (Simulation, OccupancySimulation, OccupancyTrajectory, ObservedSeries)
    expect(result, kinds, "simulate, trajectory or read_series")
    if isinstance(result, ObservedSeries):
        return _Course(result.times, result.values, result.ids, "time", "observed value")
    if isinstance(result, OccupancyTrajectory):
        return _Course(
            result.times, result.probabilities, result.model.landscape.ids, "time", "probability of occupancy"
        )
    states = result.states
    if states is None:
        raise ValueError("this simulation kept no states: run it with keep_states=True")
    runs = states[None] if result.replicates is None else states
    run = runs[checks.integer("replicate", replicate, maximum=len(runs) - 1)]
    if isinstance(result, OccupancySimulation):
        return _Course(result.times, run, result.model.landscape.ids, "time", "occupied")
    run = run.reshape(*run.shape[:2], -1)
    values = run[..., checks.integer("species", species, maximum=run.shape[2] - 1)]
    meaning = "density" if run.dtype.kind == "f" else "individuals"
    if run.shape[2] > 1:
        meaning += f" of species {species}"
    return _Course(result.times, values, matrices_of(result.model)[0].ids, "time (generations)", meaning)


def time_series(result: Course, *, replicate: int = 0, species: int = 0, ax: Axes | None = None) -> Axes:
    """Each patch over time. With more than seven, the mean stands over a sample of 50 in grey.

    Parameters
    ----------
    result : result of ``simulate``, ``trajectory`` or `read_series`
    replicate, species : int
        Which to show, by position.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    times, values, ids, clock, meaning = course(result, replicate, species)
    ax, count = axes(ax, clock, meaning), values.shape[1]
    if count < len(COLOURS) and values.dtype != bool:
        lines = [
            ax.plot(times, column, color=COLOURS[k], linewidth=1)[0] for k, column in enumerate(values.T)
        ]
        legend(ax, lines, [f"patch {name}" for name in ids], outside=True)
        return ax
    seen = ~np.isnan(values)
    mean = np.where(seen, values, 0).sum(axis=1) / np.where(seen.any(axis=1), seen.sum(axis=1), np.nan)
    if values.dtype == bool:
        ax.plot(times, mean, color=COLOURS[0])
        ax.set(ylabel="share of patches occupied", ylim=(0, 1.02))
        return ax
    some = ax.plot(times, values[:, :: -(-count // 50)], color=GREY, linewidth=0.5)
    legend(ax, [some[0], *ax.plot(times, mean, color=COLOURS[0])], ["patches", "mean"], outside=True)
    return ax


def space_time(result: Course, *, replicate: int = 0, species: int = 0, ax: Axes | None = None) -> Axes:
    """Every patch at every time, as colours: a checkerboard shows as one (Ben Zion, Yaari & Shnerb 2010).

    The parameters are those of `time_series`. Gaps are grey.

    Returns
    -------
    matplotlib.axes.Axes
    """
    times, values, ids, clock, meaning = course(result, replicate, species)
    ax, colours = axes(ax, clock, "patch"), matplotlib("cm").viridis.with_extremes(bad=GREY)
    gaps = np.diff(times)
    if len(gaps) and not np.allclose(gaps, gaps[0]):
        image: Any = ax.pcolormesh(times, np.arange(len(ids)), values.T, cmap=colours, shading="nearest")
    else:
        half = gaps[0] / 2 if len(gaps) else 0.5
        extent = (times[0] - half, times[-1] + half, -0.5, len(ids) - 0.5)
        image = ax.imshow(
            values.T, colours, aspect="auto", origin="lower", extent=extent, interpolation="nearest"
        )
    name_ticks(ax.yaxis, ids)
    colour_bar(ax, image, meaning, ticks=[0, 1] if values.dtype == bool else None)
    return ax
