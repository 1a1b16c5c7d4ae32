"""Small line charts as SVG, so that the report needs no plotting library."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from metapop._core.wording import figure, percent
from metapop.plot._axes import COLOURS

_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 460, 270, 62, 18, 12, 44
_DASHES = ("", "6 3", "2 2", "8 3 2 3")


class Line(NamedTuple):
    label: str
    x: np.ndarray
    y: np.ndarray
    band: tuple[np.ndarray, np.ndarray] | None = None


def _ticks(high: float) -> list[float]:
    """Round whole-number or decimal steps from 0 up to ``high``."""
    decade = 10 ** math.floor(math.log10(high / 5))
    step = next(decade * factor for factor in (1, 2, 5, 10) if high / (decade * factor) <= 6)
    return [step * k for k in range(int(high / step + 1e-9) + 1)]


def chart(lines: Sequence[Line], x_label: str, y_label: str, *, log_x: bool = False) -> str:
    """Shares from 0 to 100% against a count, with a legend if there are several lines."""
    last = max(2.0, *(float(line.x[-1]) for line in lines))
    warp: Callable[[Any], Any] = np.log10 if log_x else np.asarray

    def across(x: ArrayLike) -> np.ndarray:
        return _LEFT + (_WIDTH - _LEFT - _RIGHT) * warp(x) / warp(last)

    def up(y: ArrayLike) -> np.ndarray:
        return _HEIGHT - _BOTTOM - (_HEIGHT - _TOP - _BOTTOM) * np.asarray(y)

    def path(x: np.ndarray, y: np.ndarray) -> str:
        keep = np.unique(np.round(across(x), 0), return_index=True)[1]  # one point a pixel
        keep = np.sort(np.append(keep, len(x) - 1))
        return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(across(x)[keep], up(y)[keep], strict=True))

    parts = []
    for share in (0, 0.25, 0.5, 0.75, 1):
        parts.append(f'<path class="rule" d="M{_LEFT} {up(share)}H{_WIDTH - _RIGHT}"/>')
        parts.append(f'<text x="{_LEFT - 6}" y="{up(share) + 4}" text-anchor="end">{percent(share)}</text>')
    ticks = [10.0**power for power in range(int(math.log10(last)) + 1)] if log_x else _ticks(last)
    for tick in ticks:
        parts.append(f'<path class="rule" d="M{across(tick):.1f} {_TOP}V{up(0) + 4}"/>')
        parts.append(
            f'<text x="{across(tick):.1f}" y="{up(0) + 17}" text-anchor="middle">{figure(tick)}</text>'
        )
    keys = []
    for k, line in enumerate(lines):
        colour = COLOURS[k % len(COLOURS)]
        stroke = (
            f'fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{_DASHES[k % 4] or "none"}"'
        )
        if line.band is not None:
            outline = f"{path(line.x, line.band[0])} {path(line.x[::-1], line.band[1][::-1])}"
            parts.append(f'<polygon points="{outline}" fill="{colour}" opacity="0.2"/>')
        parts.append(f'<polyline points="{path(line.x, line.y)}" {stroke}/>')
        keys.append(
            f'<span><svg width="26" height="8"><path d="M0 4H26" {stroke}/></svg> {escape(line.label)}</span>'
        )
    parts.append(
        f'<text x="{(_LEFT + _WIDTH) / 2}" y="{_HEIGHT - 6}" text-anchor="middle">{escape(x_label)}</text>'
    )
    parts.append(
        f'<text transform="translate(13 {up(0.5)}) rotate(-90)" text-anchor="middle">{escape(y_label)}</text>'
    )
    title = escape(f"{y_label} against {x_label}")
    opening = f'<svg class="chart" viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{title}">'
    drawing = opening + "".join(parts) + "</svg>"
    return drawing + (f'<p class="keys">{"".join(keys)}</p>' if len(lines) > 1 else "")
