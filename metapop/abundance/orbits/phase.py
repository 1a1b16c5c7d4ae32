"""The six patterns that a pair of patches can show (Kendall & Fox 1998, Table 1)."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from metapop._core.checks import Floats
from metapop.abundance.system import System
from metapop.dispersal.shares import directed_pairs, links_of

EQUAL = 1e-6  # of the largest density
CORRELATED = 0.5
_LAGS = 8
_CELLS = 256  # on each axis of the grid on which a cloud is compared with its mirror image
_FEWEST_RETURNS = 40  # to cells already visited; with fewer, the cloud is too sparse to judge


def alike(model: System, a: int, b: int, varied: Collection[str] = ()) -> bool:
    """Whether two patches have the same parameters and size, and links of the same weights."""
    own = [value for name, value in model.local.parameters.items() if f"local__{name}" not in varied]
    for matrix in model._matrices:
        own += [matrix.sizes, links_of(matrix).keep, links_of(matrix).leave]
    if not all(np.ndim(v) == 0 or abs(v[a] - v[b]) <= 1e-12 * abs(v[a]) for v in map(np.asarray, own)):
        return False
    for matrix in model._matrices:
        if (weights := links_of(matrix).weights) is not None:
            to, source = directed_pairs(matrix)
            there, back = (to == a) & (source == b), (to == b) & (source == a)
            for first, second in ((to == a, to == b), (source == a, source == b), (there, back)):
                one, other = np.sort(weights[first]), np.sort(weights[second])
                if len(one) != len(other) or not np.allclose(one, other, rtol=1e-12, atol=0):
                    return False
    return True


def _has_mirror_image(x: Floats, y: Floats) -> np.ndarray:
    """Whether swapping the patches moves each cloud of points off itself."""
    low = np.minimum(x, y).min(axis=1, keepdims=True)
    width = np.maximum(np.maximum(x, y).max(axis=1, keepdims=True) - low, 1e-300)
    i, j = (((v - low) / width * (_CELLS - 0.5)).astype(np.intp) for v in (x, y))
    half, found = x.shape[1] // 2, np.empty(len(x), dtype=bool)
    for row, (cells, swapped) in enumerate(zip(i * _CELLS + j, j * _CELLS + i, strict=True)):
        seen = np.zeros(_CELLS**2, dtype=bool)
        seen[cells[:half]] = True
        returns = np.count_nonzero(seen[cells[half:]])
        found[row] = returns >= _FEWEST_RETURNS and np.count_nonzero(seen[swapped[half:]]) < returns / 10
    return found


def patterns(x: Floats, y: Floats, *, periodic: bool, same: bool) -> tuple[np.ndarray, np.ndarray]:
    """The pattern and correlation of each pair of series, or None. A periodic series is one period long."""
    length = x.shape[1]
    size = np.maximum(np.maximum(x, y).max(axis=1, keepdims=True), 1e-300)
    x, y = x / size, y / size
    moves = [np.ptp(v, axis=1) > EQUAL * v.max(axis=1) for v in (x, y)]
    dx, dy = (v - v.mean(axis=1, keepdims=True) for v in (x, y))
    norm = np.maximum(np.sqrt((dx * dx).sum(axis=1) * (dy * dy).sum(axis=1)), 1e-300)

    def correlation(lag: int) -> Floats:
        return np.clip((dx * np.roll(dy, lag, axis=1)).sum(axis=1) / norm, -1, 1) * (moves[0] & moves[1])

    now, shifted = correlation(0), np.full(len(x), -1.0)
    alternate = np.zeros(len(x), dtype=bool)
    if not periodic:
        for lag in range(1, _LAGS + 1):
            shifted = np.maximum(shifted, np.minimum(correlation(lag), correlation(-lag)))
    elif length % 2 == 0:
        shifted = correlation(length // 2)
        alternate = np.abs(x - np.roll(y, length // 2, axis=1)).max(axis=1) <= EQUAL
    rules = {
        None: ~(moves[0] | moves[1]),
        "strictly in-phase": np.abs(x - y).max(axis=1) <= EQUAL,
        "strictly out-of-phase": alternate,
        "anti-phase": np.full(len(x), same) if periodic or not same else _has_mirror_image(x, y),
        "approximately out-of-phase": (shifted >= CORRELATED) & (1 - shifted < (1 - now) / 2),
        "approximately in-phase": now >= CORRELATED,
        "uncorrelated": np.ones(len(x), dtype=bool),
    }
    names = np.array(list(rules), dtype=object)[np.argmax(list(rules.values()), axis=0)]
    return names, np.where(moves[0] & moves[1], now.astype(object), None)  # type: ignore[call-overload]
