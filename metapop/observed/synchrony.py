"""Synchrony of observed series: do neighbouring sites alternate, move together, or neither?"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, seeds, wording
from metapop._core.aliases import Seed
from metapop._core.checks import Floats, Ints
from metapop._core.correlation import correlation_matrix, pair_correlations, varying
from metapop._core.parallel import pool
from metapop._core.result import RandomResult, result
from metapop.habitat.landscape import Landscape
from metapop.observed import uncertainty
from metapop.observed.correlogram import Correlogram, correlogram, distance_classes
from metapop.observed.sites import Neighbours, Series, neighbour_pairs, site_distances, site_table

TRANSFORMS = ("none", "log", "difference", "growth")


@result
class Synchrony(RandomResult):
    """How a set of series moves together.

    Attributes
    ----------
    verdict : str
        ``"alternate"``, ``"move together"`` or ``"unrelated"``, as the interval of the neighbour
        correlation lies below 0, above 0 or across it; ``"undetermined"`` when no neighbours have a
        correlation. ``reason`` gives the numbers.
    mean_correlation, stderr, interval
        The mean over all pairs of sites that have a correlation, its standard error from a jackknife
        over blocks of time, and its 95% interval, which also allows for each site's own memory and cycles.
    neighbour_correlation, neighbour_interval : float and tuple, or None
        The same over the pairs of neighbours. ``neighbour_rule`` says who they are.
    index : float
        φ = var(Σᵢ xᵢ) / (Σᵢ sd(xᵢ))² of Loreau & de Mazancourt (2008), from the untransformed values:
        0 for a constant total, 1 for perfect synchrony, about 1/n for n similar independent sites.
    correlations : ndarray
        Site × site, in the order of ``ids``. NaN where ``defined`` is False: the two sites share fewer
        than ``min_overlap`` times, or one is constant over them. ``undefined_pairs`` counts those.
    neighbours : ndarray or None
        Pairs of positions in ``ids``; None when every pair counts.
    correlogram : Correlogram or None
        Correlation against distance, when distances are known.
    ids : ndarray
        The sites used.
    constant_sites, missing_sites, short_sites : ndarray
        The sites left out: those that never vary, were never seen, or have fewer than ``min_overlap``
        values.
    """

    verdict: str
    reason: str
    mean_correlation: float
    stderr: float
    interval: tuple[float, float]
    neighbour_correlation: float | None
    neighbour_interval: tuple[float, float] | None
    neighbour_rule: str
    index: float
    correlations: Floats
    undefined_pairs: int
    neighbours: Ints | None
    correlogram: Correlogram | None
    ids: np.ndarray
    constant_sites: np.ndarray
    missing_sites: np.ndarray
    short_sites: np.ndarray
    transform: str
    min_overlap: int

    @property
    def value(self) -> float:
        """The mean correlation."""
        return self.mean_correlation

    @property
    def defined(self) -> np.ndarray:
        """Which entries of ``correlations`` exist."""
        return ~np.isnan(self.correlations)

    def to_dict(self) -> dict[str, Any]:
        """One row for each pair of sites that has a correlation."""
        first, second = np.nonzero(np.triu(self.defined, 1))
        beside = np.full(self.correlations.shape, self.neighbours is None)
        if self.neighbours is not None:
            beside[tuple(self.neighbours.T)] = True
        return {
            "a": self.ids[first],
            "b": self.ids[second],
            "correlation": self.correlations[first, second],
            "neighbours": beside[first, second],
        }


def synchrony(
    series: Series,
    *,
    ids: ArrayLike | None = None,
    positions: ArrayLike | Landscape | None = None,
    distances: ArrayLike | None = None,
    neighbours: Neighbours | None = None,
    link_distance: float | None = None,
    transform: str = "none",
    min_overlap: int = 4,
    bins: ArrayLike | None = None,
    resamples: int = 1000,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Synchrony:
    """Correlations between observed series, and whether neighbours alternate or move together.

    Each pair of sites gets Pearson's correlation over the times at which both were seen. Neighbours
    that alternate are the checkerboard of Ben Zion, Yaari & Shnerb (2010).

    Parameters
    ----------
    series : array, DataFrame or the result of `read_series`
        Time × site, in order of time, with NaN for gaps.
    ids : sequence, optional
        Names for the columns of a bare array.
    positions : Landscape or array, optional
        A landscape, matched by ID when the sites have names, or planar coordinates with a row for each
        site. By default, the coordinates that came with the series. A site whose coordinates are NaN
        counts among all pairs, but has no nearest neighbour and no place in the correlogram.
    distances : array, optional
        A symmetric site × site matrix, in place of ``positions``.
    neighbours : optional
        Pairs of IDs, a site × site matrix or `DispersalMatrix` whose nonzero entries are links, or
        ``"chain"`` or ``"ring"`` for the columns in order. By default each site's nearest sites, or every
        pair when distances are unknown.
    link_distance : float, optional
        Take as neighbours all sites within this distance.
    transform : {"none", "log", "difference", "growth"}
        Correlate x, log(1 + x), the change in x from one row to the next, or the change in log(1 + x).
        The last two remove shared trends.
    min_overlap : int
        The fewest shared times that give a pair a correlation.
    bins : int or sequence, optional
        The number of distance classes, which then hold about equally many pairs, or their edges.
    resamples : int
        Bootstrap resamples behind the correlogram's band. Nothing else is random.

    Returns
    -------
    Synchrony

    References
    ----------
    Ben Zion, Y., Yaari, G. & Shnerb, N. M. (2010). Optimizing metapopulation sustainability through a
    checkerboard strategy. PLoS Computational Biology 6, e1000643.

    Examples
    --------
    >>> shared, own = np.split(np.random.default_rng(1).normal(size=(30, 7)), [1], axis=1)
    >>> mp.synchrony(shared + own, neighbours="chain", rng=1).verdict
    'move together'
    """
    transform = checks.choice("transform", transform, TRANSFORMS)
    min_overlap = checks.integer("min_overlap", min_overlap, minimum=3)
    resamples = checks.integer("resamples", resamples, minimum=100, maximum=100_000)
    seed, workers = seeds.resolve(rng), pool.worker_count(workers)
    raw, names, naming = site_table(series, ids)
    values = _transformed(raw, transform)
    missing = np.isnan(raw).all(axis=0)
    short = ~missing & ((~np.isnan(values)).sum(axis=0) < min_overlap)
    constant = ~missing & ~short & ~varying(values)
    used = ~(missing | short | constant)
    if used.sum() < 2:
        raise ValueError(
            f"series must hold at least 2 sites that vary, with time down the rows; of its {len(used)} "
            f"column(s), {constant.sum()} are constant, {missing.sum()} were never seen and {short.sum()} "
            f"have fewer than min_overlap={min_overlap} values"
        )
    with pool.job(None, "synchrony", progress):
        apart, unit = site_distances(series, positions, distances, names, naming)
        unplaced = np.zeros(len(names), dtype=bool) if apart is None else np.isinf(apart.diagonal())
        pairs, rule = neighbour_pairs(neighbours, link_distance, apart, names, used)
        values = values[:, used]
        matrix = correlation_matrix(values, min_overlap=min_overlap)
        upper = np.triu(~np.isnan(matrix), 1)
        if not upper.any():
            raise ValueError(f"no two sites vary over min_overlap={min_overlap} or more shared times")
        every = matrix[upper]
        if apart is None and bins is not None:
            raise ValueError("bins needs distances: give positions= or distances=")
        if apart is not None:
            apart = apart[np.ix_(used, used)][upper]
            edges, classes = distance_classes(apart, bins)

        def means(part: Floats) -> Floats:
            """The mean correlation overall, then in each distance class."""
            found = _filled(correlation_matrix(part)[upper], every)
            if apart is None:
                return np.array([found.mean()])
            sums, counts = (np.bincount(classes, w, len(edges))[:-1] for w in (found, None))
            return np.append(found.mean(), sums / np.maximum(counts, 1))

        partial = uncertainty.without_blocks(means, values, workers)
        mean = float(every.mean())
        interval = uncertainty.interval(values, matrix, upper, partial[:, 0])
        near = (mean, interval) if pairs is None else _among(pairs, matrix, values, workers)
        if near and pairs is not None and near[0] > 0:
            # What all sites share may have varied little in these years. That doubt holds for neighbours too.
            high = near[0] + (1 - near[0]) * (interval[1] - mean) / max(1 - mean, 1e-12)
            near = near[0], (near[1][0], max(near[1][1], high))
        curve = None
        if apart is not None:
            errors = uncertainty.jackknife_error(partial[:, 1:])
            curve = correlogram(
                values,
                upper,
                every,
                apart,
                edges,
                classes,
                errors,
                len(partial) - 1,
                resamples,
                seed,
                unit,
                workers,
            )
    verdict, reason = _verdict(near, rule)
    if (unplaced & used).any():
        lacking = "the correlogram" if neighbours is not None else "neighbours and the correlogram"
        listed = wording.listing(names[unplaced & used].tolist())
        reason += f"; left out of {lacking} for having no position: {listed}"
    return Synchrony(
        verdict=verdict,
        reason=reason,
        mean_correlation=mean,
        stderr=float(uncertainty.jackknife_error(partial[:, 0])),
        interval=interval,
        neighbour_correlation=near[0] if near else None,
        neighbour_interval=near[1] if near else None,
        neighbour_rule=rule,
        index=_index(raw[:, used], matrix if transform == "none" else None),
        correlations=matrix,
        undefined_pairs=len(matrix) * (len(matrix) - 1) // 2 - len(every),
        neighbours=pairs,
        correlogram=curve,
        ids=names[used],
        constant_sites=names[constant],
        missing_sites=names[missing],
        short_sites=names[short],
        transform=transform,
        min_overlap=min_overlap,
        seed=seed,
    )


def _transformed(values: Floats, transform: str) -> Floats:
    if transform in ("log", "growth"):
        if (values < 0).any():
            raise ValueError(f"transform={transform!r} needs values of at least 0, got {np.nanmin(values):g}")
        values = np.log1p(values)
    if transform in ("difference", "growth"):
        change = np.diff(values / 2, axis=0)  # halved, so that it cannot overflow
        # A straight line's steps differ only by rounding, which must not pass for variation.
        high, low, size = (np.fmax.reduce(x, axis=0, initial=-1e308) for x in (change, -change, abs(values)))
        return np.where(high / 2 + low / 2 <= 1e-15 * size, change * 0.0, change)
    return values


def _filled(found: Floats, whole: Floats) -> Floats:
    """A pair that loses its correlation with a block keeps the one from the whole series."""
    return np.where(np.isnan(found), whole, found)


def _among(
    pairs: Ints, matrix: Floats, values: Floats, workers: int
) -> tuple[float, tuple[float, float]] | None:
    """The mean correlation of these pairs and its interval, unless none has a correlation."""
    first, second = pairs[~np.isnan(matrix[tuple(pairs.T)])].T
    if not len(first):
        return None
    whole, upper = matrix[first, second], np.zeros(matrix.shape, dtype=bool)
    upper[first, second] = True
    partial = uncertainty.without_blocks(
        lambda part: _filled(pair_correlations(part, first, second), whole).mean(), values, workers
    )
    return float(whole.mean()), uncertainty.interval(values, matrix, upper, partial)


def _verdict(near: tuple[float, tuple[float, float]] | None, rule: str) -> tuple[str, str]:
    if near is None:
        return "undetermined", f"no neighbours ({rule}) have a correlation"
    mean, (low, high) = near
    verdict = "move together" if low > 0 else "alternate" if high < 0 else "unrelated"
    reason = (
        f"neighbours ({rule}) have a mean correlation of {mean:.3f}, 95% interval {low:.3f} to {high:.3f}"
    )
    return verdict, reason + (", which includes 0" if verdict == "unrelated" else "")


def _index(values: Floats, matrix: Floats | None) -> float:
    """φ as Σ rᵢⱼσᵢσⱼ / (Σσᵢ)², which allows gaps. A pair with no correlation counts at the others' mean."""
    matrix = correlation_matrix(values) if matrix is None else matrix
    sd = np.nanstd(values / np.nanmax(np.abs(values)), axis=0, ddof=1)
    weights = np.outer(sd, sd) / sd.sum() ** 2
    own = np.trace(weights)
    known = np.triu(~np.isnan(matrix), 1) & (weights > 0)
    between = np.average(matrix[known], weights=weights[known]) if known.any() else 0.0
    return float(np.clip(own + (1 - own) * between, 0.0, 1.0))
