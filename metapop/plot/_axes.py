"""What every picture shares: axes, colours, and text that stays text."""

from __future__ import annotations

from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from metapop._core import checks
from metapop._core.extras import need
from metapop._core.wording import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.cm import ScalarMappable

#: The colour-blind-safe set of Okabe & Ito (2008).
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#F0E442", "#000000")
BLUE, RED, GREEN, ORANGE = COLOURS[:4]
GREY = "#BBBBBB"
#: Without these, Matplotlib would typeset a name that holds dollar signs.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def matplotlib(module: str) -> ModuleType:
    return need(f"matplotlib.{module}", "plot", "drawing")


def axes(ax: Axes | None, x: str, y: str) -> Axes:
    """The user's axes or new ones, labelled."""
    if ax is None:
        ax = matplotlib("pyplot").subplots(layout="compressed")[1]  # "constrained" clips the labels of maps
    found: Axes = checks.instance("ax", ax, matplotlib("axes").Axes)
    found.set_xlabel(printable(x), **LITERAL)
    found.set_ylabel(printable(y), **LITERAL)
    return found


def with_unit(label: str, unit: str | None) -> str:
    return f"{label} ({unit.replace('^2', '²').replace('m2', 'm²')})" if unit else label


def colour_bar(
    ax: Axes, image: ScalarMappable, label: str, *, shrink: float = 1.0, ticks: list[int] | None = None
) -> None:
    ax.figure.colorbar(image, ax=ax, shrink=shrink, ticks=ticks).set_label(printable(label), **LITERAL)


def legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str], *, outside: bool = False) -> None:
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.02, 1)} if outside else {}
    made = ax.legend(handles, ["."] * len(labels), fontsize="small", frameon=not outside, **place)
    for text, label in zip(made.get_texts(), labels, strict=True):
        text.set(text=printable(label), **LITERAL)


def name_ticks(axis: Axis, names: Sequence[object] | np.ndarray) -> None:
    """Label the places 0, 1, … of an axis, or an even sample of them."""
    places = range(0, len(names), -(-len(names) // 12))
    axis.set_ticks(places, [printable(names[place]) for place in places], **LITERAL)


def expect(value: object, kinds: type | tuple[type, ...], source: str) -> None:
    if not isinstance(value, kinds):
        raise TypeError(f"this picture draws the result of {source}, got {checks.brief(value)}")
