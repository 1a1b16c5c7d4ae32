"""The stochastic patch-occupancy model."""

from __future__ import annotations

from typing import Any

import numpy as np

from metapop._core import checks, intervals, memory, pool, seeds
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.result import RandomResult, result
from metapop._core.value import cached
from metapop.dynamics import occupancy_events, occupancy_sums
from metapop.dynamics.occupancy import OccupancyRates
from metapop.dynamics.occupancy_events import Runs
from metapop.dynamics.occupancy_field import regional_field, shared_field
from metapop.habitat import pairs

_MOST_LINKS = 10**8  # that are stored unasked: finding them takes 4 GB


@result
class OccupancySimulation(RandomResult):
    """Runs of the stochastic patch-occupancy model.

    Without ``replicates`` there is one run, and no array has a replicate axis.

    Attributes
    ----------
    times : ndarray
        The time of each record, counted from the start of the burn-in.
    states : ndarray of bool, or None
        ([replicate,] record, patch). None with ``keep_states=False``.
    occupancy, area_occupancy : ndarray
        ([replicate,] record): the share of patches, and of area × quality, that is occupied.
    incidence : ndarray
        For each patch, the share of the runs in which it is occupied at the end.
    extinction_times : ndarray
        For each run, the first time with no patch occupied; infinite if it outlived the simulation.
    value, stderr, interval
        The risk of extinction by the end, with its standard error and Wilson's 95% interval.
    censored : int
        The number of runs that outlived the simulation.
    replicates : ndarray or None
        The number of each run. Pass some of them as ``replicates=`` to repeat those alone.
    method : str
        "events" or "sums": the sampler that ran.
    """

    value: float
    stderr: float
    interval: tuple[float, float]
    censored: int
    times: Floats
    states: Bools | None
    occupancy: Floats
    area_occupancy: Floats
    incidence: Floats
    extinction_times: Floats
    replicates: Ints | None
    model: OccupancyRates
    initial: Floats
    steps: int
    burn_in: int
    dt: float
    regional_sd: float
    regional_scale: float | None
    method: str
    tol: float

    @cached
    def _risk(self) -> tuple[Floats, Floats, tuple[Floats, Floats]]:
        runs = np.atleast_2d(self.occupancy)
        return intervals.proportion((runs == 0).sum(axis=0), len(runs))

    @property
    def mean_occupancy(self) -> Floats:
        """The share of patches occupied at each of ``times``, averaged over all runs, extinct ones too."""
        return np.atleast_2d(self.occupancy).mean(axis=0)

    @property
    def extinction_risk(self) -> Floats:
        """The share of the runs that are extinct at each of ``times``."""
        return self._risk[0].copy()

    def to_dict(self) -> dict[str, Any]:
        """One row a record: mean occupancy, the central 95% of runs, and the risk with its interval."""
        low, high = np.quantile(np.atleast_2d(self.occupancy), [0.025, 0.975], axis=0)
        return {
            "time": self.times,
            "occupancy": self.mean_occupancy,
            "occupancy_low": low,
            "occupancy_high": high,
            "area_occupancy": np.atleast_2d(self.area_occupancy).mean(axis=0),
            "extinction_risk": self.extinction_risk,
            "extinction_risk_low": self._risk[2][0].copy(),
            "extinction_risk_high": self._risk[2][1].copy(),
        }


def simulate(
    model: OccupancyRates,
    steps: int,
    *,
    initial: Floats,
    replicates: Any,
    burn_in: int,
    every: int,
    dt: float,
    regional_sd: float,
    regional_scale: float | None,
    keep_states: bool,
    method: str,
    tol: float,
    rng: Any,
    workers: int | None,
    progress: bool | None,
) -> OccupancySimulation:
    steps, burn_in = checks.integer("steps", steps), checks.integer("burn_in", burn_in)
    every, dt = checks.integer("every", every, minimum=1), checks.number("dt", dt, above=0, maximum=1e30)
    sd = checks.number("regional_sd", regional_sd, minimum=0, maximum=10)
    if regional_scale is not None:
        regional_scale = checks.number("regional_scale", regional_scale, above=0, finite=False)
    if sd > 0 and regional_scale is None:
        raise ValueError(
            "regional_sd needs regional_scale, the distance over which the correlation of good and bad "
            "years falls by a factor e; regional_scale=inf gives the whole landscape the same year"
        )
    keep_states, tol = (
        checks.flag("keep_states", keep_states),
        checks.number("tol", tol, minimum=0, maximum=0.1),
    )
    numbers = seeds.replicate_indices(1 if replicates is None else replicates)
    seed, workers = seeds.resolve(rng), pool.worker_count(workers)
    n, runs, records, stop = len(initial), len(numbers), steps // every + 1, burn_in + steps + 1
    memory.require(
        runs * records * (32 + n * keep_states),
        f"{records:,} records of {runs:,} run(s) on {n:,} patches",
        "raise every, or ask for fewer replicates" + ", or pass keep_states=False" * keep_states,
    )
    with pool.job(None, "dispersal", progress):
        if checks.choice("method", method, ("auto", "events", "sums")) == "auto":
            method = (
                "sums" if pairs.link_count(model.landscape, model.kernel, tol) > _MOST_LINKS else "events"
            )
        route = occupancy_sums if method == "sums" else occupancy_events
        prepared: Any = route.prepare(model, dt, tol, workers)
        field = regional_field(model.landscape, regional_scale) if sd and regional_scale else shared_field(n)
    ended = np.full(runs, -1, dtype=np.int64)
    counts, sums = np.zeros((runs, records), dtype=np.int64), np.zeros((runs, records))
    history = np.zeros((runs, records, n) if keep_states else (0, 1, 1), dtype=np.uint8)
    keys, log = seeds.keys(seed, numbers), (ended, counts, sums, history)
    batch = Runs(keys, initial, stop, burn_in, every, sd, field, model._area_shares, *log)
    final = route.run(prepared, batch, workers, progress)
    extinct = int((ended >= 0).sum())
    risk, stderr, interval = intervals.proportion(extinct, runs)
    shown: Any = 0 if replicates is None else slice(None)
    return OccupancySimulation(
        value=risk,
        stderr=stderr,
        interval=interval,
        censored=runs - extinct,
        times=(burn_in + every * np.arange(records, dtype=np.float64)) * dt,
        states=history.view(np.bool_)[shown] if keep_states else None,
        occupancy=counts[shown] / n,
        area_occupancy=np.where(counts == n, 1.0, np.minimum(sums, 1.0))[shown],
        incidence=np.divide(final, runs),
        extinction_times=np.where(ended < 0, np.inf, ended * dt),
        replicates=None if replicates is None else numbers,
        model=model,
        initial=initial,
        steps=steps,
        burn_in=burn_in,
        dt=dt,
        regional_sd=sd,
        regional_scale=regional_scale,
        method=method,
        tol=tol,
        seed=seed,
    )
