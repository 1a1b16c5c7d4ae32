"""What the three ways to a mean lifetime have in common."""

from __future__ import annotations

import math

from metapop._core import intervals
from metapop._core.checks import Floats
from metapop._core.result import Result, result
from metapop.abundance.system import System


@result
class Lifetime(Result):
    """The mean number of generations until no individuals are left.

    Attributes
    ----------
    value, stderr : float
        The mean lifetime, and its standard error.
    interval : tuple of float
        A 95% interval; for the exact method, bounds on the numerical error.
    censored : int
        The runs that were stopped before they died out.
    lower_bound : bool
        Whether ``value`` is only a lower bound.
    reason : str
        What there is to know about a degenerate or doubtful answer; empty otherwise.
    method : {"simulation", "exact", "splitting"}
    initial : ndarray or None
        The starts as start × patch × species, or None for random ones.
    """

    value: float
    stderr: float
    interval: tuple[float, float]
    censored: int
    lower_bound: bool
    reason: str
    method: str
    initial: Floats | None
    model: System


def log_interval(value: float, stderr: float, degrees: float) -> tuple[float, float]:
    """Student's interval on the scale of the logarithm, which suits a skewed, positive estimate."""
    if degrees < 1 or not math.isfinite(stderr):
        return 1.0, math.inf
    factor = math.exp(min(intervals.student(degrees) * stderr / value, 700.0))
    return max(1.0, value / factor), value * factor


def with_tail(lived: Floats, surviving: Floats, exposure: Floats, deaths: Floats) -> tuple[float, float]:
    """lived + surviving · exposure / deaths, each a mean over independent runs, and its standard error.

    The error is by the delta method, and is infinite for one run.
    """
    value, influence, count = float(lived.mean()), lived, len(lived)
    if share := float(surviving.mean()):
        tail = share * float(exposure.sum() / deaths.sum())
        value += tail
        influence = lived + tail * (surviving / share + exposure / exposure.mean() - deaths / deaths.mean())
    return value, float(influence.std(ddof=1)) / math.sqrt(count) if count > 1 else math.inf
