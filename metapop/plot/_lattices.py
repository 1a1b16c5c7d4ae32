"""A lattice seen from above: at one step, or as a film."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from metapop._core import checks
from metapop.abundance.simulation import Simulation
from metapop.abundance.system import matrices_of
from metapop.dispersal.shares import layout_of
from metapop.plot._axes import GREY, axes, colour_bar, expect, matplotlib
from metapop.plot._series import course

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes


class _Film:
    """One species of one run, drawn on one colour scale."""

    def __init__(self, result: Simulation, replicate: int, species: int) -> None:
        expect(result, Simulation, "simulate")
        layout = layout_of(matrices_of(result.model)[0])
        if layout is None or len(layout[0]) != 2:
            raise ValueError(
                "this picture needs a DispersalMatrix.lattice of two dimensions; else use plot.space_time"
            )
        shape, _, mask = layout
        self.cells = np.ones(shape, dtype=bool) if mask is None else mask
        self.times, self.values, _, _, self.meaning = course(result, replicate, species)

    def open(self, ax: Axes | None, rows: slice) -> Axes:
        """Draw the first of these rows, on a scale that suits them all."""
        self.ax, shown = axes(ax, "column", "row"), self.values[rows]
        top = float(shown[np.isfinite(shown)].max(initial=0)) or 1.0
        colours = matplotlib("cm").viridis.with_extremes(bad=GREY)
        self.image = self.ax.imshow(self.cells, colours, vmin=0, vmax=top, interpolation="nearest")
        colour_bar(self.ax, self.image, self.meaning)
        self.show(rows.start)
        return self.ax

    def show(self, row: int) -> None:
        grid = np.full(self.cells.shape, np.nan)
        grid[self.cells] = self.values[row]
        self.image.set_data(grid)
        overflowed = ": the run has overflowed" if np.isnan(self.values[row]).any() else ""
        self.ax.set_title(f"generation {self.times[row]:,}{overflowed}")


def snapshot(
    result: Simulation,
    *,
    step: int | None = None,
    replicate: int = 0,
    species: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """The cells of a lattice at one step. Cells without a patch are grey.

    Parameters
    ----------
    result : result of ``simulate``, on a lattice of two dimensions
    step : int, optional
        One of ``result.times``; by default the last.
    replicate, species : int
        Which to show, by position.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    film = _Film(result, replicate, species)
    last = int(film.times[-1])
    row, between = divmod(last if step is None else checks.integer("step", step, maximum=last), result.every)
    if between:
        raise ValueError(
            f"step must be a multiple of {result.every}, as only those were recorded; got {step}"
        )
    return film.open(ax, slice(row, row + 1))


def animation(
    result: Simulation, *, fps: float = 10, replicate: int = 0, species: int = 0, ax: Axes | None = None
) -> FuncAnimation:
    """A film of `snapshot`, with a frame for each recorded step and ``fps`` frames a second.

    Returns
    -------
    matplotlib.animation.FuncAnimation
        Write it with ``.save("waves.gif")``, or show its ``.to_jshtml()`` in a notebook.
    """
    interval = 1000 / checks.number("fps", fps, minimum=0.01, maximum=1000)
    film = _Film(result, replicate, species)
    figure = film.open(ax, slice(0, None)).figure
    return matplotlib("animation").FuncAnimation(figure, film.show, len(film.times), interval=interval)
