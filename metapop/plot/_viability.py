"""Viability: abundance and risk over the years, and which rates matter."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np

from metapop._core import checks
from metapop.abundance.viability.result import Viability
from metapop.local.stages.model import Stages
from metapop.plot._axes import BLUE, COLOURS, RED, axes, colour_bar, expect, legend, name_ticks

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_MOST_WRITTEN = 12  # stages, up to which each elasticity is written in its cell


def abundance_fan(result: Viability, *, ax: Axes | None = None) -> Axes:
    """The median total of each year, inside the middle 50% and 90% of the runs, and the threshold.

    Returns
    -------
    matplotlib.axes.Axes
    """
    expect(result, Viability, "viability")
    ax, table = axes(ax, "year", "total abundance"), result.to_dict()
    drawn: dict[str, Artist] = {"median": ax.plot(table["year"], table["median"], color=BLUE)[0]}
    for label, low, high, alpha in (("50% of runs", "q25", "q75", 0.35), ("90% of runs", "q05", "q95", 0.15)):
        drawn[label] = ax.fill_between(table["year"], table[low], table[high], color=BLUE, alpha=alpha, lw=0)
    if result.quasi_extinction:
        drawn["threshold"] = ax.axhline(result.quasi_extinction, color=RED, linestyle="--")
    legend(ax, list(drawn.values()), list(drawn))
    ax.set(xlim=(0, result.horizon), ylim=(0, None))
    return ax


def risk_curve(
    result: Viability | Mapping[str, Viability],
    *,
    by: Literal["year", "threshold"] = "year",
    ax: Axes | None = None,
) -> Axes:
    """The risk of quasi-extinction, with its 95% interval.

    Parameters
    ----------
    result : result of ``viability``, or a dict of them by the names of their plans
    by : {"year", "threshold"}
        The risk so far in each year, or the risk within the horizon for each threshold.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    plans = dict(result) if isinstance(result, Mapping) else {"": result}
    checks.choice("by", by, ("year", "threshold"))
    for plan in plans.values():
        expect(plan, Viability, "viability")
    ax, lines = axes(ax, by, "risk of quasi-extinction"), []
    for at, plan in enumerate(plans.values()):
        table, colour = plan.to_dict() if by == "year" else plan.by_threshold(), COLOURS[at % len(COLOURS)]
        lines += ax.step(table[by], table["risk"], where="post", color=colour)
        ax.fill_between(
            table[by], table["low"], table["high"], step="post", color=colour, alpha=0.2, linewidth=0
        )
    if isinstance(result, Mapping):
        legend(ax, lines, list(map(str, plans)))
    ax.set(xlim=(0, None), ylim=(0, 1.02))
    return ax


def elasticities(life: Stages, *, patch: int = 0, ax: Axes | None = None) -> Axes:
    """The elasticity of λ to each entry of the matrix. Entries that are 0 are left white.

    ``patch`` picks a matrix by position, if patches have their own.

    Returns
    -------
    matplotlib.axes.Axes
    """
    expect(life, Stages, "Stages or read_stages")
    stack = life.elasticities.reshape(-1, life.species, life.species)
    at = checks.integer("patch", patch, maximum=len(stack) - 1)
    present = (
        life.matrix[at] if life.per == "patch" else life.matrix.reshape(-1, *stack.shape[1:]).sum(axis=0)
    ) > 0
    values, ax = stack[at], axes(ax, "from", "to")
    colour_bar(ax, ax.imshow(np.where(present, values, np.nan), "viridis", vmin=0), "elasticity of λ")
    for row, column in np.argwhere(present) if life.species <= _MOST_WRITTEN else ():
        shade = "black" if values[row, column] > 0.6 * values.max() else "white"
        ax.text(column, row, f"{values[row, column]:.2f}", ha="center", va="center", color=shade)
    name_ticks(ax.xaxis, life.names)
    name_ticks(ax.yaxis, life.names)
    ax.tick_params(axis="x", labelrotation=45)
    return ax
