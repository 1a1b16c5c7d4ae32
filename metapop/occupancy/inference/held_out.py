"""Checks of a fit against surveys that it has not seen."""

from __future__ import annotations

import numpy as np

from metapop._core import seeds
from metapop._core.aliases import Columns, Seed
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._core.parallel.blas import one_blas_thread
from metapop._core.result import RandomResult, result
from metapop.habitat.landscape import Landscape
from metapop.occupancy.inference.conclusion import conclude
from metapop.occupancy.inference.design import of_species
from metapop.occupancy.inference.estimation import Estimator
from metapop.occupancy.inference.forecast import forecast
from metapop.occupancy.inference.likelihood import Likelihood
from metapop.occupancy.inference.request import Request
from metapop.occupancy.projection.engine import Projector
from metapop.occupancy.species import Species
from metapop.occupancy.surveys import Surveys, up_to

_RUNS = 400
_BINS = np.array([0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9])  # between classes of forecast


@result
class OccupancyChecks(RandomResult):
    """A model fitted up to ``fitted_until``, beside the later surveys. `plot.checks` draws it.

    A *forecast* of a survey knows all the earlier ones. The *projection* knows none after ``fitted_until``.
    Counts are of visited patches in which the species was, or would be, found.

    Attributes
    ----------
    brier, brier_last, brier_constant : float
        The Brier scores of the forecasts and of two baselines, as in `OccupancyForecast`. Lower is better.
    brier_projected : float
        That of the projection, over all visited patches.
    times, patches, observed : ndarray
        For each later survey: its time, the patches visited, and how many were found occupied.
    expected : ndarray
        How many the forecast expected.
    projected, low, high : ndarray
        The projection's mean, and the central 90% of its runs.
    calibration : dict
        Columns with a row for each class of forecast: its mean ``"forecast"``, the share ``"observed"``
        occupied, and the number of ``"visits"``. In a sound model the first two agree.
    patch_residuals : ndarray
        For each of ``ids``: how much more often it was found occupied than forecast, in standard deviations.
        It is 0 with no visit. Clusters of one sign on the map point to a missing covariate.
    landscape : Landscape or None
        None if the fit had no positions.
    notes : tuple of str
    """

    fitted_until: float
    brier: float
    brier_last: float
    brier_constant: float
    brier_projected: float
    times: Floats
    patches: Ints
    observed: Ints
    expected: Floats
    projected: Floats
    low: Floats
    high: Floats
    calibration: dict[str, np.ndarray]
    ids: np.ndarray
    patch_residuals: Floats
    landscape: Landscape | None
    notes: tuple[str, ...]

    @property
    def value(self) -> float:
        """The forecasts' Brier score."""
        return self.brier

    @property
    def inside(self) -> int:
        """How many of the surveys lie inside the projection's 90% band."""
        return int(((self.low <= self.observed) & (self.observed <= self.high)).sum())

    @property
    def residuals(self) -> Floats:
        """For each survey: the share of the visited patches found occupied, less that forecast."""
        return (self.observed - self.expected) / self.patches

    def to_dict(self) -> Columns:
        """One row for each survey."""
        counts = {name: getattr(self, name) for name in ("patches", "observed", "expected")}
        bands = {name: getattr(self, name) for name in ("projected", "low", "high")}
        return {"time": self.times} | counts | {"residual": self.residuals} | bands


def _refitted(species: Species, request: Request, surveys: Surveys, workers: int) -> Species:
    """The same terms, without the last third of the surveys."""
    if (count := len(surveys.times)) < 3:
        raise ValueError(f"checks need at least 3 surveys, so that one can be held out, got {count}")
    early, request = up_to(surveys, surveys.times[count - count // 3 - 1]), request._replace(errors="auto")
    start = {term.name: value for term, value in zip(species.terms, species.theta, strict=True)}
    try:
        best = Estimator(species.model, early, request, workers, exact=False).search(request, start)
    except ValueError as error:
        raise ValueError(
            f"checks need a fit to the surveys up to {early.times[-1]:g} alone, but {error}"
        ) from error
    return conclude(best, 0)[1]


def check(
    species: Species,
    request: Request,
    surveys: Surveys,
    rng: Seed,
    workers: int | None,
    progress: bool | None,
) -> OccupancyChecks:
    seed, workers, notes = seeds.resolve(rng), pool.worker_count(workers), []
    with pool.job(None, "checks", progress), one_blas_thread():
        if surveys.times[-1] == species.until:
            species = _refitted(species, request, surveys, workers)
            notes.append(
                f"For these checks, the same terms were fitted again to the surveys up to {species.until:g}."
            )
        until = species.until or 0.0
        ahead = forecast(species, surveys, up_to(surveys, until), workers, None)
        rows = np.searchsorted(surveys.times, ahead.times)
        seen, visited = surveys.values[rows] > 0, ~np.isnan(surveys.values[rows])
        runs = Projector(species, horizon=ahead.times[-1] - until, replicates=_RUNS, seed=seed)
        outcome = runs.run(groups=[np.flatnonzero(row) for row in visited], workers=workers)
    design, theta = of_species(species, surveys)
    visits = Likelihood(design, None).filter(theta)
    found = np.array([1 - visits.missed(row) for row in rows])
    records = np.abs(runs.times[:, None] - (ahead.times - until)).argmin(axis=0)
    present = outcome.by_group[:, records, np.arange(len(rows))]
    totals = np.random.default_rng(seed).binomial(present, np.minimum(found.mean(axis=1, where=visited), 1.0))
    chances = np.where(visited, ahead.probabilities, 0.0)
    classes = np.digitize(chances[visited], _BINS)
    sizes = np.bincount(classes)
    low, high = np.quantile(totals, [0.05, 0.95], axis=0)
    land = species.model.landscape
    return OccupancyChecks(
        fitted_until=until,
        brier=ahead.brier,
        brier_last=ahead.brier_last,
        brier_constant=ahead.brier_constant,
        brier_projected=float(((outcome.incidence[records] * found - seen)[visited] ** 2).mean()),
        times=ahead.times,
        patches=visited.sum(axis=1),
        observed=seen.sum(axis=1),
        expected=chances.sum(axis=1),
        projected=totals.mean(axis=0),
        low=low,
        high=high,
        calibration={
            "forecast": np.bincount(classes, chances[visited])[sizes > 0] / sizes[sizes > 0],
            "observed": np.bincount(classes, seen[visited])[sizes > 0] / sizes[sizes > 0],
            "visits": sizes[sizes > 0],
        },
        ids=land.ids,
        patch_residuals=(seen - chances).sum(axis=0)
        / np.sqrt(np.maximum((chances * (1 - chances)).sum(axis=0), 1e-6)),
        landscape=land if land.xy is None or np.ptp(land.xy) else None,
        notes=tuple(notes),
        seed=seed,
    )
