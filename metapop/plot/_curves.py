"""Curves of survival, lifetime, capacity and correlation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from metapop._core.wording import figure
from metapop.abundance.extinction.by_simulation import SimulatedLifetime
from metapop.abundance.extinction.by_splitting import SplittingLifetime
from metapop.abundance.extinction.optimal_rate import OptimalRate
from metapop.abundance.extinction.risk import ExtinctionRisk
from metapop.habitat.capacity.loss import HabitatLoss
from metapop.observed.synchrony import Synchrony
from metapop.planning.assessment.assess import Assessment
from metapop.planning.reserves.result import Reserve
from metapop.plot._axes import BLUE, COLOURS, GREEN, GREY, ORANGE, RED, axes, expect, legend, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAND: dict[str, Any] = {"color": BLUE, "alpha": 0.2, "linewidth": 0}


def survival(
    result: SimulatedLifetime | SplittingLifetime | ExtinctionRisk | Assessment, *, ax: Axes | None = None
) -> Axes:
    """The chance of still being alive at each generation, with its 95% band.

    A mean lifetime τ adds the curve exp(−t/τ), which Ben Zion, Yaari & Shnerb (2010) find to fit.

    Parameters
    ----------
    result : result of ``extinction_time`` by simulation or splitting, ``extinction_risk`` or `assess`
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    kinds = (SimulatedLifetime, SplittingLifetime, ExtinctionRisk, Assessment)
    expect(result, kinds, "extinction_time (by simulation or splitting), extinction_risk or assess")
    curve = result.risk_curve() if isinstance(result, Assessment) else result.to_dict()
    if "risk" in curve:
        curve |= {"survival": 1 - curve["risk"], "low": 1 - curve["high"], "high": 1 - curve["low"]}
    clock = "years" if getattr(result, "outlook", None) else "generations"
    ax, times = axes(ax, f"time ({clock})", "probability of survival"), curve["generation"]
    (line,) = ax.step(times, curve["survival"], where="post", color=BLUE)
    if "low" in curve:
        ax.fill_between(times, curve["low"], curve["high"], step="post", **_BAND)
    if isinstance(result, SimulatedLifetime) and not result.lower_bound:
        smooth = np.linspace(0, times[-1], 200)
        (fit,) = ax.plot(smooth, np.exp(-smooth / result.value), "--", color=RED, linewidth=1)
        legend(ax, [line, fit], ["simulated", f"exponential, mean {figure(result.value)}"])
    ax.set(ylim=(0, 1.02), xlim=(0, max(times[-1], 1)))
    return ax


def lifetime(result: OptimalRate, *, ax: Axes | None = None) -> Axes:
    """Mean lifetime against the dispersal rate, with the best rate and those that the proxies choose.

    Triangles are lower bounds. This is the bell of Ben Zion, Yaari & Shnerb (2010, Fig. 1).

    Parameters
    ----------
    result : result of `Metapopulation.optimal_rate`
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    expect(result, OptimalRate, "optimal_rate")
    ax = axes(ax, "dispersal rate (share a generation)", "mean lifetime (generations)")
    bounds = result.lower_bounds
    ax.plot(result.rates, result.lifetimes, color=BLUE, marker="o", markersize=3, markevery=list(~bounds))
    ax.plot(result.rates[bounds], result.lifetimes[bounds], "^", color=BLUE, fillstyle="none")
    ax.fill_between(
        result.rates, *np.where(np.isfinite(result.intervals), result.intervals, np.nan).T, **_BAND
    )
    ax.axvspan(*result.interval, color=RED, alpha=0.15, linewidth=0)
    marks = {f"best rate, {figure(result.value, digits=3)}": ax.axvline(result.value, color=RED)}
    proxies = (
        ("constancy", result.constancy_rate, GREEN, "--"),
        ("lowest total", result.lowest_total_rate, ORANGE, ":"),
    )
    for name, rate, colour, dashes in proxies:
        if rate is not None:
            marks[f"by {name}, {figure(rate, digits=3)}"] = ax.axvline(rate, color=colour, linestyle=dashes)
    legend(ax, list(marks.values()), list(marks))
    ax.set_yscale("log")
    return ax


def budget(result: Reserve, *, ax: Axes | None = None) -> Axes:
    """What each budget buys, by the reserve's objective, with the chosen reserve and the simple rules.

    Parameters
    ----------
    result : result of `select_reserve`
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    expect(result, Reserve, "select_reserve")
    land = result.landscape
    unit = result.cost_unit or (land.area_unit if np.array_equal(result.costs, land.areas) else None)
    name, meaning = {
        "persistence": ("risk", "risk of extinction"),
        "occupancy": ("occupancy", "patches occupied"),
        "connectivity": ("connected_area", with_unit("equivalent connected area", land.area_unit)),
        "capacity": ("capacity", with_unit("capacity", result.unit)),
    }[result.objective]
    ax = axes(ax, with_unit("budget", unit), meaning)
    marks = {
        "best found": ax.plot(result.curve.budget, getattr(result.curve, name), color=BLUE, marker=".")[0]
    }
    rules = {
        "chosen": result.capacity,
        "largest patches first": result.by_area,
        "highest values first": result.by_value,
    }
    if (others := result.alternatives) is not None and name != "capacity":
        labels = ["chosen", *(f"by {rule}" for rule in others["rule"][1:])]
        rules = dict(zip(labels, others[name], strict=True))
    for (label, value), marker, colour in zip(rules.items(), "osx^", COLOURS[1:], strict=False):
        marks[label] = ax.plot(result.budget, value, marker, color=colour)[0]
    if name == "capacity":
        marks["every patch"] = ax.axhline(result.full_capacity, color=GREY, linestyle="--")
    legend(ax, list(marks.values()), list(marks))
    ax.set_ylim(bottom=0)
    return ax


def habitat_loss(result: HabitatLoss, *, ax: Axes | None = None) -> Axes:
    """Capacity against the share of habitat left, replicates in grey (Hanski & Ovaskainen 2000, Fig. 4).

    Parameters
    ----------
    result : result of ``Capacity.habitat_loss``
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    expect(result, HabitatLoss, "habitat_loss")
    ax = axes(ax, "share of habitat left", with_unit("capacity", result.capacity.unit))
    if len(result.capacities) > 1:
        ax.plot(result.habitat.T, result.capacities.T, color=GREY, linewidth=0.5)
    ax.plot(result.remaining, result.value, color=BLUE)
    ax.set(xlim=(0, 1), ylim=(0, None))
    return ax


def correlogram(result: Synchrony, *, ax: Axes | None = None) -> Axes:
    """The correlation between sites against their distance, with its 95% band.

    Parameters
    ----------
    result : result of `synchrony`, with coordinates or distances
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    expect(result, Synchrony, "synchrony")
    curve = result.correlogram
    if curve is None:
        raise ValueError("there is no correlogram, because synchrony was given no coordinates or distances")
    ax = axes(ax, with_unit("distance", curve.length_unit), "correlation")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(curve.distance, curve.correlation, color=BLUE, marker="o", markersize=3)
    ax.fill_between(curve.distance, curve.low, curve.high, **_BAND)
    return ax
