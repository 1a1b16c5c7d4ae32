"""What a viability analysis returns, and the tables that follow from its runs."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, intervals
from metapop._core.aliases import Columns
from metapop._core.checks import Floats, Ints
from metapop._core.result import RandomResult, result
from metapop._core.value import cached, same
from metapop._core.wording import counted, figure, percent
from metapop.abundance.system import System
from metapop.abundance.viability.actions import Action
from metapop.abundance.viability.comparison import ViabilityComparison, compare_runs

_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
_THRESHOLDS = 200  # at most, in the default curve of risk by threshold


def first_years(totals: Floats, threshold: float) -> Ints:
    """The first year in which each run is at or below the threshold, or −1."""
    low = totals <= threshold
    return np.where(low.any(axis=1), low.argmax(axis=1), -1)


def risk_interval(hits: ArrayLike, runs: int, exact: bool) -> tuple[Any, tuple[Any, Any]]:
    """A share of runs and Wilson's interval; with ``exact``, all runs are alike and there is no error."""
    share, _, interval = intervals.proportion(np.asarray(hits)[()], runs)
    return share, (share, share) if exact else interval


@result
class Viability(RandomResult):
    """The risk of falling to a threshold, and how abundance goes.

    Intervals give the error of the simulation. They say nothing of errors in the model's rates.

    Attributes
    ----------
    value, interval
        The share of runs whose total was at or below ``quasi_extinction`` in any year from 0 to the
        horizon, and Wilson's 95% interval.
    expected_minimum, expected_minimum_interval
        The mean over runs of their smallest total (McCarthy & Thompson 2001), and its 95% interval.
    median_time : int or None
        The year by which half of the runs have fallen to the threshold; None if fewer do.
    totals : ndarray
        Replicate × year: the abundance of the ``counted`` stages in all patches. Column 0 is the start.
    occupancy : ndarray
        Year × patch: the share of runs in which a patch holds any of the counted stages.
    final_abundance : ndarray
        The mean of each patch at the horizon.
    handled : ndarray
        For each of ``actions``, the mean number that it took or released over the whole horizon.
    exact : bool
        Whether nothing was random, so that one run stands for all.
    warnings : tuple of str
        What limits the answer.
    """

    value: float
    interval: tuple[float, float]
    expected_minimum: float
    expected_minimum_interval: tuple[float, float]
    median_time: int | None
    quasi_extinction: float
    horizon: int
    counted: tuple[str, ...]
    totals: Floats
    occupancy: Floats
    final_abundance: Floats
    actions: tuple[Action, ...]
    handled: Floats
    replicates: Ints
    exact: bool
    warnings: tuple[str, ...]
    model: System

    @cached
    def times(self) -> Ints:
        """The year in which each run first fell to the threshold, or −1."""
        return checks.frozen(first_years(self.totals, self.quasi_extinction))

    @cached
    def minima(self) -> Floats:
        """Each run's smallest total."""
        return checks.frozen(self.totals.min(axis=1))

    def quantiles(self, levels: ArrayLike) -> Floats:
        """Of the total in each year: ([level,] year). Each is the total of some run."""
        shares = checks.array("levels", levels, ndim=(0, 1), minimum=0, maximum=1)
        return np.quantile(self.totals, shares, axis=0, method="inverted_cdf")

    def to_dict(self) -> Columns:
        """One row a year: the risk so far with its interval, and the mean and quantiles of the total."""
        fallen = np.bincount(self.times[self.times >= 0], minlength=self.horizon + 1).cumsum()
        risk, (low, high) = risk_interval(fallen, len(self.times), self.exact)
        columns = {"year": np.arange(self.horizon + 1), "risk": risk, "low": low, "high": high}
        spread = dict(zip(_QUANTILES, self.quantiles(list(_QUANTILES.values())), strict=True))
        return (
            columns | {"mean": self.totals.mean(axis=0)} | spread | {"occupied": self.occupancy.sum(axis=1)}
        )

    def by_threshold(self, thresholds: ArrayLike | None = None) -> Columns:
        """The risk within the horizon for other thresholds; by default over the range of the minima."""
        minima = np.sort(self.minima)
        if thresholds is None:
            thresholds = np.unique(
                [0, self.quasi_extinction, *minima[:: -(-len(minima) // _THRESHOLDS)], minima[-1]]
            )
        levels = checks.array("thresholds", thresholds, ndim=(0, 1), minimum=0).reshape(-1)
        risk, (low, high) = risk_interval(
            np.searchsorted(minima, levels, side="right"), len(minima), self.exact
        )
        return {"threshold": levels, "risk": risk, "low": low, "high": high}

    def by_patch(self) -> Columns:
        """One row a patch: its occupancy and mean abundance at the horizon, and its mean years occupied."""
        return {
            "id": self.model._matrices[0].ids,
            "occupancy": self.occupancy[-1],
            "years_occupied": self.occupancy[1:].sum(axis=0),
            "final_abundance": self.final_abundance,
        }

    def compare(self, baseline: Viability) -> ViabilityComparison:
        """This plan against another, on paired runs. Give both the same ``rng``.

        Paired runs meet the same good and bad years and the same catastrophes, so their difference is
        known better than either risk.
        """
        checks.instance("baseline", baseline, Viability)
        paired = () if self.exact or baseline.exact else ("seed", "replicates")
        for name in ("horizon", "quasi_extinction", "counted", *paired):
            if not same(getattr(self, name), getattr(baseline, name)):
                argument = f"rng; rerun this one with rng={baseline.seed}" if name == "seed" else name
                raise ValueError(f"plans are compared on paired runs, which need the same {argument}")
        fell, baseline_fell = np.broadcast_arrays(self.times >= 0, baseline.times >= 0)
        gains = self.minima - baseline.minima
        return compare_runs(fell, baseline_fell, gains, self.seed, self.exact and baseline.exact)

    @property
    def findings(self) -> tuple[str, ...]:
        """The answer in sentences."""
        event = (
            f"falling to {figure(self.quasi_extinction)} or fewer" if self.quasi_extinction else "dying out"
        )
        error = (
            ""
            if self.exact
            else f" (95% interval {percent(self.interval[0])} to {percent(self.interval[1])})"
        )
        low, middle, high = map(figure, self.quantiles([0.05, 0.5, 0.95])[:, -1])
        found = [
            f"The risk of {event} within {counted(self.horizon, 'year')} is {percent(self.value)}{error}.",
            f"The expected minimum is {figure(self.expected_minimum)}, from a start of "
            f"{figure(self.totals[:, 0].mean())}.",
            f"The median total at the end is {middle}; nine runs in ten are between {low} and {high}.",
        ]
        if self.median_time is not None:
            found.insert(1, f"Half of the runs get there by year {self.median_time:,}.")
        return (*found, *self.warnings)
