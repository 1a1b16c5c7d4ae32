"""Orbits against a parameter."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from metapop._core import checks
from metapop.abundance.orbits.bifurcations import Bifurcations
from metapop.abundance.orbits.orbit_diagram import OrbitDiagram
from metapop.plot._axes import BLUE, COLOURS, axes, expect, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _pick(states: np.ndarray, patch: int, species: int) -> np.ndarray:
    """One patch and species from (value, point, patch[, species])."""
    states = states.reshape(*states.shape[:3], -1)
    patch = checks.integer("patch", patch, maximum=states.shape[2] - 1)
    return states[:, :, patch, checks.integer("species", species, maximum=states.shape[3] - 1)]


def orbit_diagram(
    result: OrbitDiagram, *, patch: int | None = 0, species: int = 0, ax: Axes | None = None
) -> Axes:
    """The long-run states against a parameter (Kendall & Fox 1998).

    Parameters
    ----------
    result : result of `Metapopulation.orbit_diagram`
    patch : int or None
        Which patch, by position; None shows the total.
    species : int
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    expect(result, OrbitDiagram, "orbit_diagram")
    states = (
        _pick(result.total[:, :, None], 0, species) if patch is None else _pick(result.states, patch, species)
    )
    ax = axes(ax, result.parameter, "total population" if patch is None else f"density in patch {patch}")
    values, many = np.repeat(result.values, states.shape[1]), states.size > 5000
    dots: dict[str, Any] = {"markersize": 1.0, "alpha": 0.4} if many else {"markersize": 2, "alpha": 1}
    ax.plot(values, states.ravel(), ".", color=BLUE, markeredgewidth=0, rasterized=many, **dots)
    ax.margins(x=0)
    return ax


def bifurcations(result: Bifurcations, *, patch: int = 0, species: int = 0, ax: Axes | None = None) -> Axes:
    """A continued orbit, solid where stable and dashed where not, with its bifurcations marked.

    Parameters
    ----------
    result : result of `Metapopulation.bifurcations`
    patch, species : int
        Which to show, by position.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    expect(result, Bifurcations, "bifurcations")
    branch = result.branch
    points = _pick(branch.points, patch, species)
    ax, stable = axes(ax, branch.parameter, f"density in patch {patch}"), branch.stable[:, None]
    handles = {
        "unstable": ax.plot(branch.values, points, "--", color=BLUE, linewidth=0.8)[0],
        "stable": ax.plot(branch.values, np.where(stable, points, np.nan), color=BLUE, linewidth=2)[0],
    }
    kinds = ["fold", "branch point", "period doubling", "neimark-sacker"]
    for found in result:
        heights, k = _pick(found.orbit.points[None], patch, species)[0], kinds.index(found.kind)
        handles[found.kind] = ax.plot(
            np.full(len(heights), found.value), heights, "osD^"[k], color=COLOURS[k + 1]
        )[0]
    legend(ax, list(handles.values()), list(handles))
    return ax
