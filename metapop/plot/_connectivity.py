"""The map of what patches and links add to a connectivity index."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np

from metapop._core import checks
from metapop.habitat.connectivity.importance import LinkImportance, PatchImportance
from metapop.habitat.patches import indices_of
from metapop.plot._axes import RED, expect, legend, matplotlib
from metapop.plot._maps import patches
from metapop.plot._places import places

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Part = Literal["total", "intra", "flux", "connector"]
_LINKS_DRAWN = 200
_LEADERS, _LEADER_SIZE = 10, 30.0  # a stepping stone can be tiny, so the leaders get at least this marker


def importance(
    result: PatchImportance,
    part: Part = "total",
    *,
    links: LinkImportance | None = None,
    names: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Map each patch's dPC or dIIC, or one part of it.

    Patches are sized by area, but the ten highest are always large enough to see.

    Parameters
    ----------
    result : PatchImportance
        From ``importance``, with any candidates in grey; or from ``candidate_gain``, with the existing
        patches in grey.
    part : {"total", "intra", "flux", "connector"}
        ``"connector"`` shows the stepping stones.
    links : LinkImportance, optional
        Its 200 most important links are drawn, wider the more they matter.
    names : int
        How many of the highest patches to name.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> pc = mp.Landscape.random(60, rng=1).connectivity(mp.Gaussian(0.3))
    >>> ax = mp.plot.importance(pc.importance(), "connector", links=pc.link_importance())
    """
    expect(result, PatchImportance, "Connectivity.importance or Connectivity.candidate_gain")
    checks.choice("part", part, get_args(Part))
    land = result.connectivity.landscape
    if links is not None:
        expect(links, LinkImportance, "Connectivity.link_importance, as links=")
        if links.connectivity.landscape != land:
            raise ValueError("links must come from the same landscape as the patches")
    values = np.full(len(land), np.nan)
    values[indices_of(land, result.ids)] = getattr(result, part)
    name = f"d{result.connectivity.name}{'' if part == 'total' else part}"
    label = f"{name} (% {'gained' if result.added else 'lost'})"
    ax = patches(
        result.connectivity,
        values,
        label=label,
        names=min(checks.integer("names", names), len(result.ids)),
        ax=ax,
    )
    dots: Any = ax.collections[-1]  # drawn from the least value to the greatest
    sizes, leaders = dots.get_sizes(), min(_LEADERS, int(np.sum(values > 0)))
    sizes[len(sizes) - leaders :] = np.maximum(sizes[len(sizes) - leaders :], _LEADER_SIZE)
    dots.set_sizes(sizes)
    if links is not None and links.value.any():
        _draw_links(ax, links)
    return ax


def _draw_links(ax: Axes, links: LinkImportance) -> None:
    land = links.connectivity.landscape
    leaders = np.argsort(-links.value, kind="stable")[: min(_LINKS_DRAWN, np.count_nonzero(links.value))]
    xy, top = places(land)[0], links.value.max()
    ends = np.stack([xy[indices_of(land, ids[leaders])] for ids in (links.a, links.b)], axis=1)
    widths = 0.3 + 3 * links.value[leaders] / top
    lines = matplotlib("collections").LineCollection(ends, linewidths=widths, colors=RED, zorder=0.9)
    ax.add_collection(lines)
    legend(ax, [lines], [f"link, up to {top:.2g}%"])
