"""Where patches go on a page."""

from __future__ import annotations

import numpy as np

from metapop._core.checks import Floats
from metapop.habitat.patches import Patches


def places(land: Patches) -> tuple[Floats, float]:
    """Coordinates to draw, and the length of a unit of y in units of x.

    Longitudes are unwrapped at their widest gap, so that a landscape across the antimeridian stays whole.
    """
    if land.xy is None:
        raise ValueError("a map needs coordinates, and this landscape has only distances")
    if not land.geographic:
        return land.xy, 1.0
    longitudes, latitudes = land.xy[:, 0] % 360, land.xy[:, 1]
    order = np.sort(longitudes)
    west = order[(np.diff(order, append=order[0] + 360).argmax() + 1) % len(order)]
    unwrapped = (longitudes - west) % 360 + (west + 180) % 360 - 180
    middle = np.radians((latitudes.min() + latitudes.max()) / 2)
    return np.column_stack([unwrapped, latitudes]), 1 / max(float(np.cos(middle)), 0.02)


def value_range(values: Floats) -> tuple[float, float] | None:
    """The ends of a logarithmic colour scale of at most six decades; None if a linear one serves."""
    known = values[np.isfinite(values)]
    if not len(known) or known.min() < 0 or known.max() < 1e-290 or np.median(known) > known.max() / 10:
        return None
    return max(float(known.min()), float(known.max()) * 1e-6), float(known.max())
