"""Pictures over a grid of starts or parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.intervals import Z95
from metapop._core.wording import percent
from metapop.abundance.orbits.basins import Basins
from metapop.abundance.system import System, matrices_of
from metapop.dispersal.shares import max_rate
from metapop.plot._axes import BLUE, COLOURS, GREY, axes, colour_bar, expect, legend, matplotlib, name_ticks
from metapop.sweeps.result import Sweep
from metapop.sweeps.sweep import sweep as run_sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_VERDICTS = {
    "impossible": "#56B4E9",
    "possible": "#F2F2F2",
    "inevitable": "#E69F00",
    "not applicable": "#777777",
}


def _classes(
    ax: Axes, x: np.ndarray, y: np.ndarray, codes: np.ndarray, names: Sequence[str], colours: Sequence[str]
) -> None:
    """Colour each cell by the class that its code numbers."""
    palette = matplotlib("colors").ListedColormap(list(colours))
    ax.pcolormesh(
        x, y, codes, cmap=palette, vmin=-0.5, vmax=len(colours) - 0.5, shading="nearest", rasterized=True
    )
    present = np.unique(codes)
    swatches = [matplotlib("patches").Patch(facecolor=colours[code], edgecolor="grey") for code in present]
    legend(ax, swatches, [names[code] for code in present], outside=True)


def basins(result: Basins, *, ax: Axes | None = None) -> Axes:
    """Colour a grid of starts by the attractor that each reaches (Kendall & Fox 1998).

    Parameters
    ----------
    result : result of `Metapopulation.basins`, on a grid
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    expect(result, Basins, "basins")
    if result.x is None or result.y is None:
        raise ValueError("these basins come from random starts, and the picture needs a grid")
    labels = [f"starting density in patch {patch}" for patch in result.patches]
    if result.model.local.species > 1:
        labels = [f"{label}, species {k}" for label, k in zip(labels, result.species, strict=True)]
    ax = axes(ax, *labels)
    names, most = [], len(COLOURS) - 1
    for found, share in zip(result.attractors[:most], result.fractions, strict=False):
        kind = f"{found.period}-cycle" if found.kind == "cycle" else found.kind
        names.append(f"{kind}{f', {found.phase}' if found.phase else ''} ({percent(share)})")
    codes = np.where(result.labels < 0, len(names) + 1, np.minimum(result.labels, most))
    colours = [*COLOURS[: len(names)], COLOURS[-1], GREY]
    _classes(ax, result.x, result.y, codes, [*names, "other attractors", "unresolved"], colours)
    ax.set_box_aspect(1)
    return ax


def _along(axis: Axis, values: Sequence[object] | np.ndarray) -> np.ndarray:
    """Positions for a sweep's values: themselves if they are ordered numbers, or else named places."""
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "iuf":
        steps = np.diff(values)
        if (steps > 0).all() or (steps < 0).all():
            if len(values) > 2 and values.min() > 0 and np.allclose(np.diff(np.log(values), 2), 0, atol=1e-5):
                axis.axes.set(**{"xscale" if axis is axis.axes.xaxis else "yscale": "log"})
            return values
    name_ticks(axis, [str(value)[:30] for value in values])
    return np.arange(len(values))


def sweep(result: Sweep, field: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A sweep over one parameter as a curve with its 95% band, or over two as a coloured grid.

    Cells that failed are gaps, or grey.

    Parameters
    ----------
    result : result of `metapop.sweep`
    field : str, optional
        What to show, such as ``"kind"`` or ``"local_rate"``; by default the headline value.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    expect(result, Sweep, "sweep")
    values = result.values if field is None else result[checks.choice("field", field, result.fields)]
    if len(result.axes) not in (1, 2) or values.shape != result.shape:
        raise ValueError(
            f"this picture needs one value a cell, over one or two parameters; got shape {values.shape}"
        )
    names, field = list(result.axes), field or result.headline
    meaning = (
        result.analysis.replace("_", " ") if field == "value" and isinstance(result.analysis, str) else field
    )
    ax = axes(ax, names[0], names[1] if len(names) == 2 else meaning)
    positions = [
        _along(axis, result.axes[name]) for axis, name in zip((ax.xaxis, ax.yaxis), names, strict=False)
    ]
    if values.dtype.kind in "UO":
        kinds, codes = np.unique(values.astype(str), return_inverse=True)
        labels = [kind or "none" for kind in kinds.tolist()]
        if len(names) == 1:
            ax.plot(positions[0], codes, "o", color=BLUE, markersize=3)
            name_ticks(ax.yaxis, labels)
            return ax
        colours = [
            _VERDICTS.get(kind, COLOURS[k % len(COLOURS)]) if kind else GREY for k, kind in enumerate(kinds)
        ]
        _classes(ax, positions[0], positions[1], codes.reshape(values.shape).T, labels, colours)
    elif len(names) == 1:
        ax.plot(positions[0], values, color=BLUE, marker="o" if len(values) < 40 else "", markersize=3)
        if field == result.headline and result.errors is not None:
            half = np.where(np.isfinite(result.errors), Z95 * result.errors, np.nan)
            ax.fill_between(positions[0], values - half, values + half, color=BLUE, alpha=0.2, linewidth=0)
    else:
        _numbers(ax, positions, values.astype(float).T, meaning)
    return ax


def _numbers(ax: Axes, positions: Sequence[Any], values: np.ndarray, meaning: str) -> None:
    """A grid of numbers, in two hues about zero if they have both signs. Infinities take the end colours."""
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
    scale, colours = matplotlib("colors").Normalize(low, high), matplotlib("cm").viridis
    if low < 0 < high:
        scale, colours = matplotlib("colors").TwoSlopeNorm(0, low, high), matplotlib("cm").RdBu_r
    options: dict[str, Any] = {"norm": scale, "cmap": colours.with_extremes(bad=GREY), "rasterized": True}
    image = ax.pcolormesh(*positions, np.clip(values, low, high), shading="nearest", **options)
    colour_bar(ax, image, meaning)


def coherence_regions(model: System, *, ax: Axes | None = None, **over: ArrayLike) -> Axes:
    """Where coherence is impossible, possible and inevitable (Earn, Levin & Rohani 2000, Fig. 1).

    Parameters
    ----------
    model : Metapopulation
    ax : matplotlib.axes.Axes, optional
    **over
        Values for two parameters, such as ``r=rs, rate=rates``. With one, the other is the dispersal rate.

    Returns
    -------
    matplotlib.axes.Axes
    """
    expect(model, System, "Metapopulation")
    if len(over) == 1 and "rate" not in over:
        over["rate"] = np.linspace(0, max_rate(matrices_of(model)[0]), 101)
    if len(over) != 2:
        raise ValueError(
            f"give values for two parameters, or one besides the rate, as in r=values; got {list(over)}"
        )
    return sweep(run_sweep(model, "coherence", over=over, rng=0), "verdict", ax=ax)
