"""Small line charts as SVG, so that the report needs no plotting library."""

from __future__ import annotations

import math
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from metapop._core.wording import figure, percent
from metapop.plot._axes import COLOURS

_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 460, 270, 62, 18, 12, 44
_DASHES = ("none", "6 3", "2 2", "8 3 2 3")


class Line(NamedTuple):
    """``band`` is shaded between its two rows. With ``dots`` the points are marked, and not joined."""

    label: str
    x: np.ndarray
    y: np.ndarray
    band: tuple[np.ndarray, np.ndarray] | None = None
    dots: bool = False


def _ticks(low: float, high: float, least_step: float = 0.0) -> list[float]:
    """Up to seven round numbers from ``low`` to ``high``."""
    decade = max(10 ** math.floor(math.log10((high - low) / 5)), least_step)
    step = next(decade * factor for factor in (1, 2, 5, 10) if (high - low) / (decade * factor) <= 6)
    return [step * k for k in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


class _Frame:
    """From values to the page."""

    def __init__(self, lines: Sequence[Line], log_x: bool, shares: bool) -> None:
        self._warp = np.log10 if log_x else np.asarray
        self.first = min(float(line.x[0]) for line in lines)
        self.last = max(self.first + 1, *(float(line.x[-1]) for line in lines))
        highest = max(
            float(np.max(line.y if line.band is None else [line.y, line.band[1]])) for line in lines
        )
        self.top = 1.0 if shares else 1.05 * highest or 1.0

    def across(self, x: ArrayLike) -> np.ndarray:
        first, last = self._warp([self.first, self.last])
        return np.asarray(_LEFT + (_WIDTH - _LEFT - _RIGHT) * (self._warp(x) - first) / (last - first))

    def up(self, y: ArrayLike) -> np.ndarray:
        return _HEIGHT - _BOTTOM - (_HEIGHT - _TOP - _BOTTOM) * np.asarray(y) / self.top

    def points(self, x: np.ndarray, y: np.ndarray) -> list[str]:
        """The first and last point in each column of pixels, so that a step keeps both of its ends."""
        moves = np.diff(np.round(self.across(x))) != 0
        keep = np.append(True, moves) | np.append(moves, True)
        return [f"{a:.1f},{b:.1f}" for a, b in zip(self.across(x)[keep], self.up(y)[keep], strict=True)]


def _grid(frame: _Frame, log_x: bool, shares: bool) -> list[str]:
    parts, bottom = [], frame.up(0)
    for tick in (0, 0.25, 0.5, 0.75, 1) if shares else _ticks(0, frame.top):
        y, label = frame.up(tick), percent(tick) if shares else figure(tick, digits=3)
        parts.append(f'<path class="rule" d="M{_LEFT} {y:.1f}H{_WIDTH - _RIGHT}"/>')
        parts.append(f'<text x="{_LEFT - 6}" y="{y + 4:.1f}" text-anchor="end">{label}</text>')
    decades = [10.0**power for power in range(int(math.log10(frame.last)) + 1)] if log_x else None
    for tick in decades or _ticks(frame.first, frame.last, 1):
        x = frame.across(tick)
        parts.append(f'<path class="rule" d="M{x:.1f} {_TOP}V{bottom + 4}"/>')
        parts.append(f'<text x="{x:.1f}" y="{bottom + 17}" text-anchor="middle">{figure(tick)}</text>')
    return parts


def chart(
    lines: Sequence[Line], x_label: str, y_label: str, *, log_x: bool = False, shares: bool = True
) -> str:
    """Shares from 0 to 100%, or else numbers from 0, with a legend if there are several lines."""
    frame, keys = _Frame(lines, log_x, shares), []
    parts = _grid(frame, log_x, shares)
    for k, line in enumerate(lines):
        colour, points = COLOURS[k % len(COLOURS)], frame.points(line.x, line.y)
        if line.band is not None:
            outline = frame.points(line.x, line.band[0]) + frame.points(line.x, line.band[1])[::-1]
            parts.append(f'<polygon points="{" ".join(outline)}" fill="{colour}" opacity="0.2"/>')
        if line.dots:  # a step of no length with round ends is a dot
            pen, path, sample = 'stroke-width="6" stroke-linecap="round"', "h0M".join(points) + "h0", "13 4h0"
        else:
            pen, path, sample = (
                f'stroke-width="2" stroke-dasharray="{_DASHES[k % 4]}"',
                "L".join(points),
                "0 4H26",
            )
        pen = f'fill="none" stroke="{colour}" {pen}'
        parts.append(f'<path d="M{path}" {pen}/>')
        swatch = f'<svg width="26" height="8"><path d="M{sample}" {pen}/></svg>'
        keys.append(f"<span>{swatch} {escape(line.label)}</span>")
    middle = 'text-anchor="middle"'
    parts.append(f'<text x="{(_LEFT + _WIDTH) / 2}" y="{_HEIGHT - 6}" {middle}>{escape(x_label)}</text>')
    turned = f'transform="translate(13 {frame.up(frame.top / 2)}) rotate(-90)"'
    parts.append(f"<text {turned} {middle}>{escape(y_label)}</text>")
    title = escape(f"{y_label} against {x_label}")
    opening = f'<svg class="chart" viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{title}">'
    drawing = opening + "".join(parts) + "</svg>"
    return drawing + (f'<p class="keys">{"".join(keys)}</p>' if len(lines) > 1 else "")
