"""Pearson correlations between the columns of a time × site array with gaps (NaN).

Each pair uses the times at which both sites were seen. A pair with too few such times, or with a
site that is constant over them, has no correlation: it is NaN here, and the caller says why.
"""

from __future__ import annotations

import numpy as np

from metapop._core import memory
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool

_BLOCK = 2**18  # numbers handled at once


def varying(values: Floats) -> Bools:
    """Which columns take at least two different values."""
    high = np.fmax.reduce(values, axis=0, initial=-np.inf)
    return high > np.fmin.reduce(values, axis=0, initial=np.inf)


def _scaled(values: Floats) -> Floats:
    """Each column times a power of two, which is exact, so that no square overflows or underflows."""
    return np.ldexp(values, -np.frexp(np.fmax.reduce(np.abs(values), axis=0, initial=0.0))[1])


def _centred(values: Floats, seen: Bools) -> Floats:
    """Deviations from the mean of the seen values; exactly 0 in gaps and in constant columns."""
    if len(values) == 0:
        return values
    first = np.take_along_axis(values, seen.argmax(axis=0)[None], axis=0)
    shifted = np.where(seen, values - first, 0.0)
    return np.where(seen, shifted - shifted.sum(axis=0) / np.maximum(seen.sum(axis=0), 1), 0.0)


def standardised(values: Floats) -> Floats:
    """Columns that vary, centred and scaled to length 1, with 0 in their gaps."""
    centred = _centred(_scaled(values), ~np.isnan(values))
    return centred / np.linalg.norm(centred, axis=0)


def _ratio(products: Floats, left: Floats, right: Floats, enough: Bools) -> Floats:
    spread = np.sqrt(np.maximum(left, 0.0)) * np.sqrt(np.maximum(right, 0.0))
    found = np.divide(products, spread, out=np.full(spread.shape, np.nan), where=enough & (spread > 0))
    return np.clip(found, -1.0, 1.0)


def pair_correlations(values: Floats, first: Ints, second: Ints, *, min_overlap: int = 3) -> Floats:
    """The correlation of columns ``first[k]`` and ``second[k]``, for each k."""
    values = np.asfortranarray(_scaled(values))
    found = np.empty(len(first))
    for span in pool.spans(len(first), max(1, _BLOCK // max(1, len(values)))):
        x, y = values[:, first[span]], values[:, second[span]]
        seen = ~(np.isnan(x) | np.isnan(y))
        x, y = _centred(x, seen), _centred(y, seen)
        sums = ((x * y).sum(axis=0), (x * x).sum(axis=0), (y * y).sum(axis=0))
        found[span] = _ratio(*sums, seen.sum(axis=0) >= min_overlap)
        pool.tick()
    return found


def correlation_matrix(values: Floats, *, min_overlap: int = 3) -> Floats:
    """The correlation of every pair of columns, as a symmetric matrix."""
    sites = values.shape[1]
    memory.require(8 * sites**2, f"the correlations of {sites:,} sites", "use fewer sites")
    seen = ~np.isnan(values)
    x, present = _centred(_scaled(values), seen), seen.astype(np.float64)
    squares = x * x
    commonest = _commonest(values)
    unusual = (seen & (values != commonest)).astype(np.float64)
    found = np.empty((sites, sites))
    for rows in pool.spans(sites, max(1, _BLOCK // max(1, sites))):
        rest = slice(rows.start, sites)
        overlap = present[:, rows].T @ present[:, rest]
        enough = overlap >= min_overlap
        # Counts are often 0 throughout an overlap. Find those pairs by counting, which is exact.
        enough &= unusual[:, rows].T @ present[:, rest] > 0
        enough &= present[:, rows].T @ unusual[:, rest] > 0
        count = np.maximum(overlap, 1.0)
        sum_a, sum_b = x[:, rows].T @ present[:, rest], present[:, rows].T @ x[:, rest]
        raw_a, raw_b = squares[:, rows].T @ present[:, rest], present[:, rows].T @ squares[:, rest]
        left, right = raw_a - sum_a**2 / count, raw_b - sum_b**2 / count
        block = _ratio(x[:, rows].T @ x[:, rest] - sum_a * sum_b / count, left, right, enough)
        # These differences cancel where a site barely varies over an overlap: centre such pairs afresh.
        a, b = np.nonzero(enough & ((left <= 1e-4 * raw_a) | (right <= 1e-4 * raw_b)))
        if len(a):
            block[a, b] = pair_correlations(values, a + rows.start, b + rows.start, min_overlap=min_overlap)
        square = block[:, : len(block)]
        square[...] = np.where(np.tri(len(block), dtype=bool), square.T, square)
        found[rows, rest], found[rest, rows] = block, block.T
        pool.tick()
    np.fill_diagonal(found, np.where(np.isnan(found.diagonal()), np.nan, 1.0))
    return found


def _commonest(values: Floats) -> Floats:
    """Each column's lower median: its commonest value, when one value fills most of it."""
    if len(values) == 0:
        return np.zeros(values.shape[1])
    middle = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0) // 2
    return np.take_along_axis(np.sort(values, axis=0), middle[None], axis=0)[0]
