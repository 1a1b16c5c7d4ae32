"""A species' future in a landscape, beside its past."""

from __future__ import annotations

from typing import Any

import numpy as np

from metapop._core.aliases import Columns
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._core.result import Result, result
from metapop.habitat.landscape import Landscape
from metapop.occupancy.projection.risk import mean_interval, risk_interval
from metapop.planning import wording
from metapop.planning.assessment.groups import BAND, Groups, prospects
from metapop.planning.futures import Futures
from metapop.planning.habitat import Partition


@result
class Outlook(Result):
    """The whole landscape, year by year. Numbers are of patches occupied.

    Attributes
    ----------
    horizon, replicates : int
    start : float or None
        The year of the last survey.
    present : float
        The number at the start, unvisited patches included.
    value, interval : float and tuple of float
        The mean number at the horizon, and the 95% interval of that mean.
    trend, trend_interval : float and tuple of float
        Its mean change a year, from the start to the horizon, and the 95% interval.
    decline : float
        The chance that fewer are occupied at the horizon than at the start.
    times, mean, low, high : ndarray
        Years from the start; the mean number then, and the range of nine runs in ten.
    risk, risk_low, risk_high : ndarray
        The chance of having been lost by then, and its 95% interval.
    past_times, past_surveyed, past_occupied, past_estimated : ndarray or None
        Each survey's year, the patches visited and those found occupied, and the number allowing for the
        rest.
    last_seen : ndarray or None
        For each patch at the last survey: 1 if found, 0 if not, NaN if not visited.
    chance_now, chance_then : ndarray
        Each patch's chance of being occupied at the start, and at the horizon.
    arrivals : bool
        Whether the fit has arrivals from outside the map. The numbers include them, and the risk does not.
    notes : tuple of str
        What the runs rest on.
    """

    horizon: int
    replicates: int
    start: float | None
    present: float
    value: float
    interval: tuple[float, float]
    trend: float
    trend_interval: tuple[float, float]
    decline: float
    times: Floats
    mean: Floats
    low: Floats
    high: Floats
    risk: Floats
    risk_low: Floats
    risk_high: Floats
    past_times: Floats | None = None
    past_surveyed: Ints | None = None
    past_occupied: Ints | None = None
    past_estimated: Floats | None = None
    last_seen: Floats | None = None
    chance_now: Floats
    chance_then: Floats
    arrivals: bool
    notes: tuple[str, ...]

    def to_dict(self) -> Columns:
        """One row a year."""
        names = ("mean", "low", "high", "risk", "risk_low", "risk_high")
        return {"time": self.times} | {name: getattr(self, name) for name in names}


class Projected:
    """Runs of a landscape. ``unaided`` has no arrivals from outside, and ``runs`` has any fitted."""

    def __init__(
        self, futures: Futures, land: Landscape, parts: Partition, groups: dict[str, Ints], replicates: int
    ) -> None:
        self._futures, self._land, self._groups = futures, land, groups
        self._networks = parts.all_members()
        members = [*self._networks, *groups.values()]
        self.unaided = self.runs = futures.run(replicates, land, groups=members)
        pool.tick(replicates)
        if futures.has_background:
            self.runs = futures.run(replicates, land, groups=members, background=True)
            pool.tick(replicates)
        self._present, self._past = futures.present_in(land), futures.past_in(land)
        self._seen = None if self._past is None else self._past.seen[-1]

    def _prospects(self, which: slice, members: list[Ints]) -> Columns:
        columns = prospects(
            self.runs.by_group[..., which], self.runs.draw, members, self._present, self._seen
        )
        if self._futures.has_background:
            columns["risk_unaided"] = (self.unaided.by_group[:, -1, which] == 0).mean(axis=0)
        return columns

    def networks(self) -> Columns:
        """The fields of `Networks`."""
        return self._prospects(slice(len(self._networks)), self._networks)

    def by_area(self) -> np.ndarray:
        """Run × time × area."""
        return self.runs.by_group[..., len(self._networks) :]

    def groups(self) -> Groups | None:
        if not (members := list(self._groups.values())):
            return None
        return Groups(
            name=np.array(list(self._groups)),
            patches=np.array([len(each) for each in members]),
            area=np.array([self._land.areas[each].sum() for each in members]),
            **self._prospects(slice(len(self._networks), None), members),
        )

    def outlook(self) -> Outlook:
        futures, runs = self._futures, self.runs
        counts: np.ndarray = runs.occupied
        value, least, most = map(float, mean_interval(counts[:, -1], runs.draw))
        trend, *ends = map(float, mean_interval((counts[:, -1] - counts[:, 0]) / futures.horizon, runs.draw))
        risk, risk_low, risk_high = risk_interval(self.unaided.occupied == 0, runs.draw)
        low, high = np.quantile(counts, BAND, axis=0, method="nearest").astype(np.float64)
        past: dict[str, Any] = {}
        if self._past is not None:
            times, seen, chances = self._past
            past.update(
                past_times=times, past_surveyed=(seen >= 0).sum(axis=1), past_occupied=(seen > 0).sum(axis=1)
            )
            past.update(past_estimated=None if chances is None else chances.sum(axis=1), last_seen=self._seen)
        return Outlook(
            horizon=futures.horizon,
            replicates=len(counts),
            start=futures.start,
            present=float(self._present.sum()),
            value=value,
            interval=(max(least, 0.0), min(most, len(self._land))),
            trend=trend,
            trend_interval=(ends[0], ends[1]),
            decline=float((counts[:, -1] < counts[:, 0]).mean()),
            times=futures.times,
            mean=counts.mean(axis=0),
            low=low,
            high=high,
            risk=risk,
            risk_low=risk_low,
            risk_high=risk_high,
            chance_now=self._present,
            chance_then=runs.incidence[-1].copy(),
            arrivals=futures.has_background,
            notes=wording.run_notes(futures, len(counts), background=True),
            **past,
        )
