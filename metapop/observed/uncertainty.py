"""Intervals for a mean of correlations between series that have memory or cycles.

Two unrelated series with the same cycle are strongly correlated by chance, and no resampling of a short
stretch shows that. So the size of chance correlations is worked out from each site's own variogram
(Dutilleul's modified t test, with time in place of space), and that decides whether an interval holds 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from metapop._core import intervals
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.correlation import standardised
from metapop._core.parallel import pool

_SAMPLED_VALUES = 2**18  # pairs × times from which the mean variance of a pair is found
_FEWEST_SAMPLED_PAIRS = 16
_EDGE = 1e-12  # how near to its limits a correlation is taken to come
_FEWEST_BLOCKS, _MOST_BLOCKS = 6, 20


def without_blocks(statistic: Callable[[Floats], Floats], values: Floats, workers: int) -> Floats:
    """The statistic with each of about √T runs of consecutive times left out in turn."""
    values = values[~np.isnan(values).all(axis=1)]
    count = min(len(values), max(_FEWEST_BLOCKS, math.isqrt(len(values))), _MOST_BLOCKS)
    blocks = np.array_split(np.arange(len(values)), count)
    return np.array(pool.run(lambda out: statistic(np.delete(values, out, axis=0)), blocks, workers=workers))


def jackknife_error(partial: Floats) -> Floats:
    return np.sqrt((len(partial) - 1) * partial.var(axis=0))


def _lagged_sums(x: Floats, y: Floats) -> Floats:
    """Σₜ x[t + lag]·y[t] for each column, with twice the rows: the negative lags wrap round to the end."""
    size = 2 * len(y)
    return np.fft.irfft(np.fft.rfft(x, size, axis=0) * np.fft.rfft(y, size, axis=0).conj(), size, axis=0)


def _variograms(values: Floats) -> Floats:
    """Each column's mean squared change over each lag. Unlike a covariance, it needs no mean."""
    x, seen = standardised(values), (~np.isnan(values)).astype(np.float64)
    squares = _lagged_sums(x * x, seen) + _lagged_sums(seen, x * x) - 2 * _lagged_sums(x, x)
    return squares / np.maximum(_lagged_sums(seen, seen).round(), 1)


def _sample(count: int, times: int) -> slice:
    return slice(None, None, -(-count // max(_FEWEST_SAMPLED_PAIRS, _SAMPLED_VALUES // times)))


def chance_variance(values: Floats, first: Ints, second: Ints) -> float:
    """The variance of one pair's correlation if its sites were unrelated, on average over these pairs.

    It is tr(A·B) / (tr A · tr B), where A and B are the two sites' covariances between their shared times,
    after centring. That is 1/(times − 1) for white noise, and 1 for a strict two-year cycle.
    """
    chosen = _sample(len(first), len(values))
    x, y = values[:, first[chosen]], values[:, second[chosen]]
    shared = (~np.isnan(x) & ~np.isnan(y)).astype(np.float64)
    times, a, b = shared.sum(axis=0), _variograms(x), _variograms(y)
    # A centred covariance is the centred variogram, up to a factor. Its traces need only these row sums.
    rows_a, rows_b = (_row_sums(own, shared) for own in (a, b))
    trace_a, trace_b = rows_a.sum(axis=0) / times, rows_b.sum(axis=0) / times
    product = (_lagged_sums(shared, shared) * a * b).sum(axis=0) - 2 * (rows_a * rows_b).sum(axis=0) / times
    found = np.clip(1 + product / (trace_a * trace_b), 0, 1)
    # The estimate is noisy in short series, so it is never let fall below that of white noise.
    return float(max(found.mean(), np.mean(1 / (times - 1))))


def _row_sums(variograms: Floats, shared: Floats) -> Floats:
    """For each shared time, the sum of the variogram over its lags to all the shared times."""
    size = len(variograms)
    spectrum = np.fft.rfft(variograms, axis=0) * np.fft.rfft(shared, size, axis=0)
    return np.fft.irfft(spectrum, size, axis=0)[: len(shared)] * shared


def _variance_ratio(values: Floats, matrix: Floats, linked: Bools) -> float:
    """How many times the variance of the mean grows if Gaussian sites are as correlated as these."""
    gradient = linked.astype(np.float64)
    np.fill_diagonal(gradient, -np.sum(matrix, axis=1, where=linked))
    x = standardised(values)
    product = x @ gradient @ x.T if len(x) < len(gradient) else gradient @ (x.T @ x)
    return max(float(np.einsum("ij,ji->", product, product)), 0.0) / np.count_nonzero(linked)


def interval(values: Floats, matrix: Floats, upper: Bools, partial: Floats) -> tuple[float, float]:
    """The 95% interval of the mean of ``matrix[upper]``, whose jackknife values are ``partial``."""
    from scipy.special import betaincinv

    linked, (first, second), value = upper | upper.T, np.nonzero(upper), float(matrix[upper].mean())
    variance = chance_variance(values, first, second) / len(first)
    # Among k sites that are all linked, the mean cannot fall below −1/(k − 1), so chance is skewed upwards.
    # Here k − 2 is the number of neighbours that the two ends of a link have in common.
    chosen = _sample(len(first), len(linked))
    depth = 1 / (1 + (linked[first[chosen]] & linked[second[chosen]]).sum(axis=1).mean())
    concentration = depth / variance - 1
    if concentration < 1e-3 or len(partial) < 4:  # three times leave no correlation to recompute
        return -1.0, 1.0
    # By chance alone, the mean follows a beta law from −depth to 1, with mean 0 and that variance.
    shapes = concentration * np.array([depth, 1]) / (1 + depth)
    by_chance = (1 + depth) * betaincinv(shapes[0], shapes[1], [0.025, 0.975]) - depth
    floor = depth if depth < 1 and len(first) == math.comb(len(linked), 2) and value > -depth else 1.0

    def fisher(r: Floats | float) -> Floats:
        """Fisher's z; for all pairs, that of an intraclass correlation."""
        return np.log(np.maximum(1 + r / floor, _EDGE) / np.maximum(1 - r, _EDGE)) / 2

    # The distances from z to the two ends: if the sites are unrelated, and if they are as observed.
    z, unrelated = float(fisher(value)), np.abs(fisher(by_chance))[::-1]
    stretch = floor / max((floor + value) * (1 - value), _EDGE)  # dz/dr at the value, over that at 0
    widening = max(1.0, stretch * math.sqrt(_variance_ratio(values, matrix, linked)))
    observed = np.maximum(
        widening * unrelated, intervals.student(len(partial) - 1) * jackknife_error(fisher(partial))
    )
    ends = np.array([_lower_end(z, unrelated[0], observed[0]), -_lower_end(-z, unrelated[1], observed[1])])
    low, high = ((1 - floor) + (1 + floor) * np.tanh(ends + math.log(floor) / 2)) / 2
    return min(value, float(low)), max(value, float(high))


def _lower_end(z: float, unrelated: float, observed: float) -> float:
    """The lowest true value within reach of z, if the reach changes linearly from 0 to z.

    So the end is above 0 exactly when chance alone would seldom give so high a z.
    """
    if z <= 0:
        return z - observed
    return z - unrelated if z <= unrelated else z * (z - unrelated) / (z + observed - unrelated)
