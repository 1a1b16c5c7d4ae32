"""The long-run growth of a population whose matrix is drawn anew each year."""

from __future__ import annotations

import math

import numpy as np

from metapop._core import checks, intervals, seeds
from metapop._core.aliases import Seed
from metapop._core.result import RandomResult, result
from metapop.local.exponent import log_growth
from metapop.local.interface import Growth, Setting

_BURN_IN = 1_000  # years for the stages to forget their start


@result
class StochasticGrowth(RandomResult):
    """The stochastic growth rate λₛ: the factor by which almost every run grows in a year, in the long run.

    Attributes
    ----------
    value, interval
        λₛ, which compares with ``growth_rate``, and its 95% interval.
    log_value, log_stderr : float
        log λₛ, as it is often reported, and its standard error.
    """

    value: float
    interval: tuple[float, float]
    log_value: float
    log_stderr: float
    steps: int
    replicates: int

    def __repr__(self) -> str:
        return (
            f"<StochasticGrowth: value = λₛ = {self.value:.5g} (95% interval {self.interval[0]:.5g} to "
            f"{self.interval[1]:.5g}); log_value = log λₛ = {self.log_value:.4g} ± {self.log_stderr:.2g}>"
        )


def stochastic_growth(
    linear: Growth,
    known: float | None,
    steps: int,
    replicates: int,
    rng: Seed,
    workers: int | None,
    progress: bool | None,
) -> StochasticGrowth:
    """Of a map without density dependence. ``known`` is λ, if there is only one matrix."""
    steps, seed = checks.integer("steps", steps, minimum=1), seeds.resolve(rng)
    replicates = checks.integer("replicates", replicates, minimum=2, maximum=10**6)
    if known is None:
        # The map is linear, so small numbers near the empty state grow as any do, and nothing overflows.
        keys, empty = seeds.keys(seed, np.arange(replicates)), np.zeros((replicates, linear.species))
        logs = log_growth(linear, empty, steps, _BURN_IN, workers, progress, keys, Setting(draws_years=True))
        if np.isfinite(logs).all():
            mean, error, (low, high) = intervals.mean(logs / steps)
        else:  # some sequence of years leaves nobody
            known = 0.0
    if known is not None:
        error, mean = 0.0, math.log(known) if known else -math.inf
        low = high = mean
    return StochasticGrowth(
        value=math.exp(mean),
        interval=(math.exp(low), math.exp(high)),
        log_value=mean,
        log_stderr=error,
        steps=steps,
        replicates=replicates,
        seed=seed,
    )
