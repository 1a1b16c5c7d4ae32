"""A fit beside the surveys that it has not seen."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from metapop._core import intervals
from metapop._core.checks import choice
from metapop.occupancy.inference.held_out import OccupancyChecks
from metapop.occupancy.inference.results import OccupancyFit
from metapop.plot._axes import BLUE, GREY, RED, axes, expect, legend, matplotlib
from metapop.plot._maps import patches

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LARGEST_RESIDUAL = 3.0  # standard deviations, at which the map's colours end


def checks(
    result: OccupancyChecks | OccupancyFit,
    show: Literal["projection", "calibration", "years", "map"] = "projection",
    *,
    ax: Axes | None = None,
) -> Axes:
    """One check of a fitted species against surveys that were held out.

    Parameters
    ----------
    result : result of ``fit.check()``, or a fit
    show : {"projection", "calibration", "years", "map"}
        The patches found occupied, beside the projection and its band; how often a forecast came true; or
        the forecasts' residuals, by year or by patch.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    expect(result, (OccupancyChecks, OccupancyFit), "fit_species, OccupancyModel.fit or check")
    pictures = {"projection": _projection, "calibration": _calibration, "years": _years, "map": _map}
    picture = pictures[choice("show", show, pictures)]
    return picture(result.checks or result.check(rng=0) if isinstance(result, OccupancyFit) else result, ax)


def _time_axes(ax: Axes | None, label: str) -> Axes:
    ax = axes(ax, "survey", label)
    ax.xaxis.set_major_locator(matplotlib("ticker").MaxNLocator(6, integer=True))
    ax.ticklabel_format(axis="x", useOffset=False)
    return ax


def _projection(found: OccupancyChecks, ax: Axes | None) -> Axes:
    ax = _time_axes(ax, "visited patches found occupied")
    band = ax.vlines(found.times, found.low, found.high, color=BLUE, alpha=0.25, linewidth=10)
    (mean,) = ax.plot(found.times, found.projected, "_-", color=BLUE)
    (seen,) = ax.plot(found.times, found.observed, "o", color="black")
    ax.set_ylim(0, 1.35 * max(found.high.max(), found.observed.max(), 1))  # with room for the legend
    legend(ax, [seen, mean, band], ["observed", f"projected from {found.fitted_until:g}", "90% of runs"])
    return ax


def _calibration(found: OccupancyChecks, ax: Axes | None) -> Axes:
    ax, table = axes(ax, "chance forecast one survey ahead", "share found occupied"), found.calibration
    share, _, (low, high) = intervals.proportion(table["observed"] * table["visits"], table["visits"])
    (ideal,) = ax.plot([0, 1], [0, 1], color=GREY)
    ax.vlines(table["forecast"], low, high, color=BLUE)
    (dots,) = ax.plot(table["forecast"], share, "o", color=BLUE)
    legend(ax, [dots, ideal], ["observed, with 95% for independent visits", "perfect forecasts"])
    return ax


def _years(found: OccupancyChecks, ax: Axes | None) -> Axes:
    ax = _time_axes(ax, "occupied less forecast (% of visited)")
    width = 0.7 * np.diff(found.times, prepend=found.fitted_until).min()
    ax.bar(found.times, 100 * found.residuals, width, color=np.where(found.residuals > 0, BLUE, RED).tolist())
    ax.axhline(0, color="black", linewidth=0.8)
    return ax


def _map(found: OccupancyChecks, ax: Axes | None) -> Axes:
    if found.landscape is None:
        raise ValueError("a map needs coordinates, and this species was fitted without them")
    label = "occupied less forecast (standard deviations)"
    ax = patches(
        found.landscape, found.patch_residuals.clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL), label=label, ax=ax
    )
    dots = ax.collections[-1]
    dots.set_cmap("coolwarm_r")
    dots.set_norm(matplotlib("colors").Normalize(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL))
    return ax
