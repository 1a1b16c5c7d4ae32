"""The stochastic patch-occupancy model."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, intervals, memory, seeds
from metapop._core.aliases import Columns, Replicates, Seed
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool
from metapop._core.result import RandomResult, result
from metapop._core.value import cached
from metapop.habitat import pairs
from metapop.occupancy.equilibrium import initial_chances
from metapop.occupancy.rates import OccupancyRates
from metapop.occupancy.simulation import by_events, by_sums
from metapop.occupancy.simulation.by_events import Runs
from metapop.occupancy.simulation.regional import checked_regional, regional_field, shared_field

_MOST_LINKS = 10**8  # up to this many, method="auto" stores the links; finding them takes 4 GB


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

    def to_dict(self) -> Columns:
        """One row a record: mean occupancy, the central 95% of runs, and the risk with its interval."""
        risk, _, ends = self._risk
        return table_of_runs(
            self.times, np.atleast_2d(self.occupancy), np.atleast_2d(self.area_occupancy), risk, ends
        )


def table_of_runs(
    times: Floats, occupancy: Floats, area: Floats, risk: Floats, ends: tuple[Floats, Floats]
) -> Columns:
    """``occupancy`` and ``area`` are run × record, and ``ends`` those of the risk's interval."""
    low, high = np.quantile(occupancy, [0.025, 0.975], axis=0)
    return {
        "time": times,
        "occupancy": occupancy.mean(axis=0),
        "occupancy_low": low,
        "occupancy_high": high,
        "area_occupancy": area.mean(axis=0),
        "extinction_risk": risk.copy(),
        "extinction_risk_low": ends[0].copy(),
        "extinction_risk_high": ends[1].copy(),
    }


def simulate(
    model: OccupancyRates,
    steps: int,
    *,
    initial: ArrayLike | Literal["equilibrium"] | None = None,
    replicates: Replicates | None = None,
    burn_in: int = 0,
    every: int = 1,
    dt: float = 1.0,
    regional_sd: float = 0.0,
    regional_scale: float | None = None,
    keep_states: bool = True,
    method: Literal["auto", "events", "sums"] = "auto",
    tol: float = 1e-9,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> OccupancySimulation:
    """Run the stochastic model, in which each patch is either occupied or empty.

    With Cᵢ held at the step's start and g = 1 − exp(−(Cᵢ + Eᵢ)·dt), an empty patch is colonised with
    probability g·Cᵢ/(Cᵢ + Eᵢ), and an occupied one is lost with probability g·Eᵢ/(Cᵢ + Eᵢ).

    Parameters
    ----------
    steps : int
        Steps after the burn-in. There are ``steps // every + 1`` records, the first at its end.
    initial : float, array_like or "equilibrium", optional
        Whether, or with what probability, each patch starts occupied. By default all do.
    replicates : int or list of int, optional
        How many runs, or which. A run depends only on its number and the seed.
    dt : float
        The length of a step.
    regional_sd, regional_scale : float
        Regional stochasticity. Each step, Eᵢ is multiplied by exp(σzᵢ − σ²/2), whose mean is 1.
        σ is ``regional_sd``, and the standard normal zᵢ have correlation exp(−d/``regional_scale``).
    keep_states : bool
        False keeps only the summaries, and saves a byte for each patch, record and run.
    method : {"auto", "events", "sums"}
        Both draw from the same law. "events" stores the links, and is much the quicker. "sums" stores
        none, and needs coordinates; "auto" takes it above 100 million links.
    tol : float
        With "events", two patches are unlinked if k between them is under this share of k to each
        one's nearest patch.

    Examples
    --------
    >>> land = mp.Landscape([[0, 0], [1, 0]], [1, 1])
    >>> model = mp.OccupancyModel(land, mp.Exponential(1.0), colonization=0.1, extinction=2.0)
    >>> model.simulate(20, replicates=100, rng=1).value
    1.0
    """
    chances = initial_chances(model, initial, workers)
    steps, burn_in = checks.integer("steps", steps), checks.integer("burn_in", burn_in)
    every, dt = checks.integer("every", every, minimum=1), checks.number("dt", dt, above=0, maximum=1e30)
    sd, regional_scale = checked_regional(regional_sd, regional_scale)
    keep_states = checks.flag("keep_states", keep_states)
    tol = checks.number("tol", tol, minimum=0, maximum=0.1)
    numbers = seeds.replicate_indices(1 if replicates is None else replicates)
    seed, workers = seeds.resolve(rng), pool.worker_count(workers)
    n, runs, records, stop = len(chances), len(numbers), steps // every + 1, burn_in + steps + 1
    memory.require(
        runs * records * (32 + n if keep_states else 32),
        f"{records:,} records of {runs:,} run(s) on {n:,} patches",
        "raise every, or ask for fewer replicates" + (", or pass keep_states=False" if keep_states else ""),
    )
    with pool.job(None, "dispersal", progress):
        if checks.choice("method", method, ("auto", "events", "sums")) == "auto":
            method = (
                "sums" if pairs.link_count(model.landscape, model.kernel, tol) > _MOST_LINKS else "events"
            )
        route = by_sums if method == "sums" else by_events
        prepared: Any = route.prepare(model, dt, tol, workers)
        field = regional_field(model.landscape, regional_scale) if sd and regional_scale else shared_field(n)
    ended = np.full(runs, -1, dtype=np.int64)
    counts, sums = np.zeros((runs, records), dtype=np.int64), np.zeros((runs, records))
    history = np.zeros((runs, records, n) if keep_states else (0, 1, 1), dtype=np.uint8)
    keys, log = seeds.keys(seed, numbers), (ended, counts, sums, history)
    batch = Runs(keys, chances, stop, burn_in, every, sd, field, model._area_shares, *log)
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
        initial=chances,
        steps=steps,
        burn_in=burn_in,
        dt=dt,
        regional_sd=sd,
        regional_scale=regional_scale,
        method=method,
        tol=tol,
        seed=seed,
    )
