"""Standard errors and 95% intervals."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from metapop._core.checks import Bools, Floats

Z95 = 1.959963984540054


def proportion(successes: int | np.ndarray, trials: int | np.ndarray) -> tuple[Any, Any, tuple[Any, Any]]:
    """A share, its standard error and Wilson's interval, which keeps a width at shares of 0 and 1."""
    share = successes / trials
    spread = share * (1 - share) / trials
    shrink = 1 + Z95**2 / trials
    centre = (share + Z95**2 / (2 * trials)) / shrink
    half = Z95 * np.sqrt(spread + (Z95 / (2 * trials)) ** 2) / shrink
    low, high = np.where(share == 0, 0.0, centre - half), np.where(share == 1, 1.0, centre + half)
    if low.ndim:
        return share, np.sqrt(spread), (low, high)
    return share, math.sqrt(spread), (float(low), float(high))


def student(degrees: float) -> float:
    """The 97.5% point of Student's t; infinite with no degrees of freedom."""
    if degrees < 1:
        return math.inf
    if degrees >= 200:  # the first terms of Fisher's expansion, good to 1e-6, spare an import of SciPy
        z = Z95
        return z + (z**3 + z) / (4 * degrees) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * degrees**2)
    from scipy.special import stdtrit

    return float(stdtrit(degrees, 0.975))


def mean(sample: Sequence[float] | np.ndarray) -> tuple[float, float, tuple[float, float]]:
    """The mean of independent values, its standard error and its interval (infinite for one value)."""
    count, centre = len(sample), float(np.mean(sample))
    error = float(np.std(sample, ddof=1)) / math.sqrt(count) if count > 1 else math.inf
    half = student(count - 1) * error
    return centre, error, (centre - half, centre + half)


def paired_risks(before: Bools, after: Bools) -> Floats:
    """The risk before and after, its change and the two ends of a 95% interval, from runs that share draws.

    Each holds whether runs died out, along its last axis. The interval combines the two Wilson intervals
    with the correlation of the runs, shrunk by a continuity correction (Newcombe's method), so it stays
    honest at risks of 0 and 1.
    """
    count = before.shape[-1]
    p, p_error, (p_low, p_high) = proportion(before.sum(axis=-1), count)
    q, q_error, (q_low, q_high) = proportion(after.sum(axis=-1), count)
    covariance, spread = (before & after).mean(axis=-1) - p * q, count * p_error * q_error
    covariance = np.where(covariance > 0, np.maximum(covariance - 0.5 / count, 0), covariance)
    correlation = covariance / np.where(spread > 0, spread, np.inf)

    def reach(x: Floats, y: Floats) -> Floats:
        return np.sqrt(np.maximum(x * x - 2 * correlation * x * y + y * y, 0))

    change = q - p
    return np.array(
        [p, q, change, change - reach(q - q_low, p_high - p), change + reach(q_high - q, p - p_low)]
    )
