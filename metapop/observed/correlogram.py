"""Correlation against distance, with a bootstrap band."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, memory
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool
from metapop._core.result import Result, result
from metapop.observed.uncertainty import chance_variance

_MOST_CLASSES = 1000


@result
class Correlogram(Result):
    """The mean correlation of the pairs of sites in each class of distance. Empty classes are left out.

    Attributes
    ----------
    distance, correlation, pairs : ndarray
        Each class's mean distance, mean correlation and number of pairs.
    start, end : ndarray
        Each class holds the distances above ``start`` and up to ``end``; the first includes its start.
    low, high : ndarray
        A pointwise 95% band, which allows for the choice of both sites and times.
    length_unit : str or None
    """

    distance: Floats
    correlation: Floats
    low: Floats
    high: Floats
    pairs: Ints
    start: Floats
    end: Floats
    length_unit: str | None
    resamples: int

    def to_dict(self) -> dict[str, Any]:
        """One row for each class."""
        names = ("distance", "start", "end", "pairs", "correlation", "low", "high")
        return {name: getattr(self, name) for name in names}


def distance_classes(apart: Floats, bins: ArrayLike | None) -> tuple[Floats, Ints]:
    """The edges, and each pair's class. Pairs outside every class get the number of classes."""
    if not checks.is_row(bins):
        reachable = apart[np.isfinite(apart)]
        count = min(15, math.isqrt(len(apart) // 2) + 1) if bins is None else bins
        count = checks.integer("bins", count, minimum=1, maximum=_MOST_CLASSES)
        cuts = np.quantile(reachable if reachable.size else 0.0, np.linspace(0, 1, count + 1), method="lower")
        edges = np.append(cuts[0], np.unique(cuts[1:]))
    else:
        edges = checks.array("bins", bins, ndim=1, minimum=0)
        if not 2 <= len(edges) <= _MOST_CLASSES + 1 or (np.diff(edges) <= 0).any():
            raise ValueError(
                f"bins must be a count, or 2 to {_MOST_CLASSES + 1:,} increasing edges, "
                f"got {checks.brief(bins)}"
            )
    # On a grid, distances that are equal but for rounding belong together.
    classes = np.searchsorted(edges[1:] * (1 + 1e-9), apart)
    classes[apart < edges[0] * (1 - 1e-9)] = len(edges) - 1
    return edges, classes


def correlogram(
    values: Floats,
    upper: Bools,
    correlations: Floats,
    apart: Floats,
    edges: Floats,
    classes: Ints,
    time_errors: Floats,
    degrees: int,
    resamples: int,
    seed: int,
    unit: str | None,
    workers: int,
) -> Correlogram:
    """Summarise the pairs marked in ``upper``.

    A resample draws sites with replacement, never pairs a site with itself, and adds an error for the
    choice of times: Student's t on ``degrees`` degrees of freedom, times the class's ``time_errors``, or
    times the error that unrelated sites would have if that is larger.
    """
    from scipy.sparse import csr_array

    sites = len(upper)
    memory.require(24 * sites * resamples, f"{resamples:,} resamples of {sites:,} sites", "lower resamples")
    generator = np.random.default_rng(seed)
    drawn = generator.multinomial(sites, np.full(sites, 1 / sites), resamples)
    blocks = [np.ascontiguousarray(drawn[span].T, dtype=np.float64) for span in pool.spans(resamples, 32)]
    noise = generator.standard_t(degrees, resamples)
    first, second = np.nonzero(upper)
    filled = np.flatnonzero(np.bincount(classes, minlength=len(edges))[:-1])

    def summarise(k: int) -> tuple[float, ...]:
        inside = np.flatnonzero(classes == k)
        found, at = correlations[inside], (first[inside], second[inside])
        matrices = [csr_array((entries, at), shape=upper.shape) for entries in (found, np.ones(len(found)))]
        parts = []
        for copies in blocks:
            parts.append([(copies * np.asarray(matrix @ copies)).sum(axis=0) for matrix in matrices])
            pool.tick()
        sums, counts = np.concatenate(parts, axis=1)
        sample = np.divide(sums, counts, out=np.full(resamples, found.mean()), where=counts > 0)
        error = max(time_errors[k], math.sqrt(chance_variance(values, *at) / len(inside)))
        band = np.clip(np.quantile(sample + noise * error, [0.025, 0.975]), -1, 1)
        return apart[inside].mean(), found.mean(), *(band if degrees > 2 else (-1, 1)), len(inside)

    table = np.reshape(pool.run(summarise, filled.tolist(), workers=workers), (-1, 5)).T.copy()
    return Correlogram(
        distance=table[0],
        correlation=table[1],
        low=table[2],
        high=table[3],
        pairs=table[4].astype(np.int64),
        start=edges[filled],
        end=edges[filled + 1],
        length_unit=unit,
        resamples=resamples,
    )
