"""Maps of a landscape."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, memory
from metapop._core.checks import Floats
from metapop._core.result import Result
from metapop._core.wording import figure, printable
from metapop.habitat.capacity.result import Capacity
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import Patches
from metapop.plot._axes import GREY, LITERAL, axes, colour_bar, expect, matplotlib, with_unit
from metapop.plot._places import places, value_range

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Normalize


def _map_axes(ax: Axes | None, land: Patches) -> tuple[Axes, Floats]:
    xy, aspect = places(land)
    planar = with_unit("x", land.length_unit), with_unit("y", land.length_unit)
    ax = axes(ax, *(("longitude (°E)", "latitude (°N)") if land.geographic else planar))
    ax.set_aspect(aspect)
    ax.ticklabel_format(useOffset=False)
    return ax, xy


def _marker_sizes(land: Patches) -> Floats:
    """Marker areas in proportion to patch areas, within what can be seen."""
    typical = float(np.clip(5000 / len(land), 0.6, 40))
    return np.clip(typical * land.areas / land.areas.mean(), min(typical, 2), max(10 * typical, 4))


def _scale(values: Floats) -> Normalize:
    ends = value_range(values)
    return (
        matplotlib("colors").Normalize() if ends is None else matplotlib("colors").LogNorm(*ends, clip=True)
    )


def patches(
    result: Landscape | Result,
    values: ArrayLike | None = None,
    *,
    label: str | None = None,
    names: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Map the patches, sized by area and coloured by value (Hanski & Ovaskainen 2000, Fig. 1).

    Values that span decades get a logarithmic scale, whose darkest colour takes all below a millionth
    of the largest.

    Parameters
    ----------
    result : Capacity, Assessment, Reserve or Landscape
        A landscape alone is coloured by area.
    values : array_like, optional
        One number a patch to show instead, such as occupancy. NaN is grey.
    label : str, optional
        What the colours mean.
    names : int
        How many of the highest patches to name.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    land: Any = getattr(result, "landscape", result)
    expect(land, Landscape, "capacity, assess or select_reserve, or a Landscape")
    own = getattr(result, "patch_values", None)
    if values is not None:
        values, meaning = checks.array("values", values, ndim=1, gaps=True), "value"
        if len(values) != len(land):
            raise ValueError(
                f"values must hold one number for each of {len(land):,} patches, got {len(values):,}"
            )
    elif own is None:
        values, meaning = land.areas, with_unit("area", land.area_unit)
    else:
        values, meaning = own, with_unit("patch value", getattr(result, "unit", None))
    names = checks.integer("names", names)
    ax, xy = _map_axes(ax, land)
    order = np.argsort(np.nan_to_num(values, nan=-np.inf), kind="stable")  # the best on top
    scale = _scale(values)
    dots = ax.scatter(
        xy[order, 0],
        xy[order, 1],
        s=_marker_sizes(land)[order],
        c=np.maximum(values[order], scale.vmin) if scale.vmin else values[order],
        norm=scale,
        cmap=matplotlib("cm").viridis.with_extremes(bad=GREY),
        linewidths=0.3 if len(land) <= 1000 else 0,
        edgecolors="black" if len(land) <= 1000 else "none",
        plotnonfinite=True,
        rasterized=len(land) > 5000,
    )
    colour_bar(ax, dots, meaning if label is None else label, shrink=0.8)
    for index in order[::-1][:names]:
        text = printable(land.ids[index])
        ax.annotate(text, tuple(xy[index]), (5, 5), textcoords="offset points", fontsize="small", **LITERAL)
    return ax


def gains(
    capacity: Capacity, area: float | None = None, *, resolution: int = 150, ax: Axes | None = None
) -> Axes:
    """Map what a new patch would add to the capacity at each place (Hanski & Ovaskainen 2000, eq. 6).

    Parameters
    ----------
    capacity : Capacity
    area : float, optional
        The new patch's area; by default the median.
    resolution : int
        Cells along each side.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    expect(capacity, Capacity, "Landscape.capacity")
    land, resolution = capacity.landscape, checks.integer("resolution", resolution, minimum=2, maximum=10_000)
    memory.require(200 * resolution**2, f"a grid of {resolution:,}² sites", "lower the resolution")
    area = float(np.median(land.areas)) if area is None else checks.number("area", area, above=0)
    xy, aspect = places(land)
    margin = 0.08 * (np.ptp(xy * [1, aspect], axis=0).max() or 1.0) / np.array([1, aspect])
    xs, ys = np.linspace(xy.min(axis=0) - margin, xy.max(axis=0) + margin, resolution).T
    sites = np.stack(np.meshgrid(xs, ys), axis=-1)
    if land.geographic:
        sites = np.stack([(sites[..., 0] + 180) % 360 - 180, np.clip(sites[..., 1], -90, 90)], axis=-1)
    gain = np.asarray(capacity.addition_gain(sites, area))
    ax, scale = _map_axes(ax, land)[0], _scale(gain.ravel())
    image = ax.pcolormesh(
        xs, ys, np.maximum(gain, scale.vmin or 0), norm=scale, cmap="viridis", rasterized=True
    )
    style: dict[str, Any] = {"c": "white", "linewidths": 0, "alpha": 0.75, "rasterized": len(land) > 5000}
    ax.scatter(xy[:, 0], xy[:, 1], _marker_sizes(land) / 2, **style)
    size = figure(area, land.area_unit, 3) if land.area_unit else f"area {figure(area, digits=3)}"
    colour_bar(ax, image, with_unit(f"gain from a new patch of {size}", capacity.unit), shrink=0.8)
    return ax
