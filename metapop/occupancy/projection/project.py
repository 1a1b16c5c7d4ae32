"""Runs of a fitted species from its last survey."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.aliases import Columns, Replicates, Seed
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool
from metapop._core.result import RandomResult, result
from metapop.habitat.landscape import Landscape
from metapop.occupancy.projection.engine import Projector, places_in
from metapop.occupancy.projection.risk import risk_error, risk_interval
from metapop.occupancy.simulation.simulate import table_of_runs
from metapop.occupancy.species import FittedSpecies

_CORE = 400  # patches that are tried alone first, when only survival is in question


@result
class OccupancyProjection(RandomResult):
    """Runs from the last fitted survey, each with its own parameters, present state and years.

    Attributes
    ----------
    value, interval
        The risk that every patch is empty at the horizon, and its 95% interval. The interval carries the
        uncertainty of the parameters, so more replicates do not shrink it to nothing.
    stderr : float
        The error of ``value`` that is due to the simulation alone.
    times : ndarray
        The time of each record, counted from ``start``.
    start : float
        The time of the last fitted survey.
    extinction_risk, extinction_risk_low, extinction_risk_high : ndarray
        The risk at each of ``times``, and its interval.
    extinction_times : ndarray
        For each run, the first time with no patch occupied; infinite if there was none.
    censored : int
        The number of runs with no such time.
    occupancy, area_occupancy : ndarray
        (replicate, record): the share of patches, and of area × quality, that is occupied.
    incidence : ndarray
        For each patch, the share of the runs in which it is occupied at the horizon.
    probabilities : ndarray
        (record, patch): the same at each of ``times``.
    states : ndarray of bool, or None
        (replicate, record, patch), with ``keep_states=True``.
    ids : ndarray
        The patches that were run.
    replicates, draws : ndarray
        The number of each run, and of its draw of the parameters.
    notes : tuple of str
        All that a reader of the numbers should be told.
    """

    value: float
    stderr: float
    interval: tuple[float, float]
    censored: int
    start: float
    times: Floats
    extinction_risk: Floats
    extinction_risk_low: Floats
    extinction_risk_high: Floats
    extinction_times: Floats
    occupancy: Floats
    area_occupancy: Floats
    probabilities: Floats
    states: Bools | None
    ids: np.ndarray
    replicates: Ints
    draws: Ints
    notes: tuple[str, ...]

    @property
    def incidence(self) -> Floats:
        """For each patch, the share of the runs in which it is occupied at the horizon."""
        return self.probabilities[-1]

    @property
    def mean_occupancy(self) -> Floats:
        """The share of patches occupied at each of ``times``, averaged over all runs, extinct ones too."""
        return self.occupancy.mean(axis=0)

    def to_dict(self) -> Columns:
        """One row a record: mean occupancy, the central 95% of runs, and the risk with its interval."""
        ends = (self.extinction_risk_low, self.extinction_risk_high)
        return table_of_runs(self.times, self.occupancy, self.area_occupancy, self.extinction_risk, ends)


def project(
    fit: FittedSpecies,
    horizon: float,
    *,
    land: Landscape | None = None,
    initial: ArrayLike | None = None,
    replicates: Replicates = 1_000,
    background: bool | None = None,
    keep_states: bool = False,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> OccupancyProjection:
    """Run the species forward from the last fitted survey, with all that is uncertain.

    Each run draws the present state of the patches that were not seen, and fresh years. Every eight runs
    share one draw of the parameters, which lets the interval tell their uncertainty from the runs' noise.

    Parameters
    ----------
    horizon : float
        How far to go, in the unit of the surveys' times.
    land : Landscape, optional
        A changed landscape, matched by ID. With the same ``rng``, its runs are paired with those of the
        original. New patches start empty. A covariate stays at each patch's mean over the fitted surveys
        unless ``land.attributes`` gives another value; a new patch without one gets the landscape's mean.
    initial : float or array_like, optional
        Whether, or with what probability, each patch that is run starts occupied.
    replicates : int or list of int
        How many runs, or which. A run depends only on its number and the seed.
    background : bool, optional
        Whether arrivals from outside the map go on, if the fit has them. They refill a dead landscape, so
        by default they count towards occupancy, but the risk comes from paired runs without them.
    keep_states : bool
        Keep each patch's state in each run and year, at a byte each.

    Examples
    --------
    >>> land = mp.Landscape.random(100, size=10.0, rng=1)
    >>> truth = mp.OccupancyModel(land, mp.Exponential(1.0), colonization=0.15, extinction=0.3)
    >>> fit = mp.OccupancyModel.fit(land, truth.simulate(10, burn_in=10, rng=1).states)
    >>> whole, part = (fit.project(30, land=x, replicates=80, rng=1) for x in (land, land.select(range(10))))
    >>> whole.value < part.value
    True
    """
    runs = Projector(fit, horizon=horizon, replicates=replicates, seed=rng)
    land, at = places_in(runs.species, land)
    if initial is None and (at < 0).all():
        raise ValueError(
            "land shares no patch ID with the fitted landscape, so every patch would start empty: make it "
            "from that one, with without() or with_patch(), or give initial="
        )
    arrivals = True if background is None else checks.flag("background", background)
    keep_states = checks.flag("keep_states", keep_states)
    notes = [*runs.notes, *_assumptions(runs, int((at < 0).sum()), background, initial is None)]
    found = runs.run(
        land,
        background=arrivals,
        keep_states=keep_states,
        initial=initial,
        workers=workers,
        progress=progress,
    )
    empty = found.occupied == 0
    if runs.has_background and background is None:
        with pool.job(None, "without arrivals", progress):
            empty = _empty_without_arrivals(runs, land, initial, found.incidence.mean(axis=0), workers)
    risk, low, high = risk_interval(empty, found.draw)
    return OccupancyProjection(
        value=float(risk[-1]),
        stderr=float(risk_error(empty[:, -1], found.draw)),
        interval=(float(low[-1]), float(high[-1])),
        censored=int((~empty.any(axis=1)).sum()),
        start=runs.start or 0.0,
        times=runs.times,
        extinction_risk=risk,
        extinction_risk_low=low,
        extinction_risk_high=high,
        extinction_times=np.where(empty.any(axis=1), runs.times[empty.argmax(axis=1)], np.inf),
        occupancy=found.occupied / len(land),
        area_occupancy=found.area,
        probabilities=found.incidence,
        states=found.states,
        ids=land.ids,
        replicates=runs.numbers,
        draws=found.draw,
        notes=tuple(notes),
        seed=runs.seed,
    )


def _empty_without_arrivals(
    runs: Projector, land: Landscape, initial: ArrayLike | None, incidence: Floats, workers: int | None
) -> Bools:
    """Run × time: whether every patch is empty, with no arrivals from outside.

    A run that lasts on the most occupied patches alone lasts on them all, so only the others are repeated.
    """
    empty, doubtful = np.zeros((len(runs.numbers), len(runs.times)), bool), np.ones(len(runs.numbers), bool)
    if len(land) > 2 * _CORE:
        core = np.sort(np.argsort(-incidence, kind="stable")[: max(_CORE, len(land) // 5)])
        start = None if initial is None else np.broadcast_to(initial, len(land))[core]
        doubtful = (
            runs.run(land, keep=core, initial=start, background=False, workers=workers).occupied[:, -1] == 0
        )
    if doubtful.any():
        again = runs.only(doubtful).run(land, initial=initial, background=False, workers=workers)
        empty[doubtful] = again.occupied == 0
    return empty


def _assumptions(runs: Projector, new: int, background: bool | None, from_survey: bool) -> list[str]:
    species, notes = runs.species, []
    if species.incidence:
        notes.append("The incidence function assumes that the survey found the species at a steady state.")
    if not species.has("colonization_sd"):
        notes.append("All years are taken to be alike. If there are bad years, the true risk is higher.")
    if not species.spatial:
        notes.append("Without space, empty patches are colonised even when all the others are empty too.")
    if not runs.has_background and background is not None:
        notes.append("background= has no effect, as the fit has no arrivals from outside.")
    elif runs.has_background and background is None:
        notes.append(
            "Arrivals from outside the map count towards occupancy. They would refill a dead landscape, so "
            "the risk and the extinction times come from paired runs without them."
        )
    elif runs.has_background and background:
        notes.append("Arrivals from outside refill the landscape, so the risk is only that of an empty year.")
    if new and from_survey:
        notes.append(f"New patches start empty: {new:,} of them.")
    return notes
