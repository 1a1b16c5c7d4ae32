"""Where to put so many hectares, and what each step gains."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.aliases import Columns, FilePath, Seed
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool
from metapop._core.wording import figure, option, option_name
from metapop.habitat.kernels import KernelLike
from metapop.habitat.landscape import Landscape
from metapop.occupancy.species import SpeciesLike
from metapop.planning import wording
from metapop.planning.assessment.sentences import sentence
from metapop.planning.futures import difference, lost, mean_occupied
from metapop.planning.reserves.purse import Purse
from metapop.planning.reserves.search import Search
from metapop.planning.restoration import sites as candidates
from metapop.planning.restoration.result import Restoration
from metapop.planning.subject import Objective, Subject, note_unused
from metapop.planning.worth.capacity import CapacityWorth
from metapop.planning.worth.objectives import Judge, reported_runs, worth_of
from metapop.planning.worth.protocol import Sites

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

    from metapop.io.gis.overlays import Polygons

KINDS = ("both", "new", "enlarge")
#: The steps of a plan whose gain is computed or simulated: fewer where that leaves too few runs for each.
_MEASURED, _FEW_MEASURED, _ENOUGH_RUNS = 12, 4, 1_000
_MOST_STEPS = 1_000


def _listed(land: Landscape, listed: Landscape) -> Sites:
    if listed.xy is None or listed.geographic != land.geographic:
        raise ValueError(
            "the sites need coordinates of the same kind as the patches': "
            f"{'degrees' if land.geographic else 'x and y'}"
        )
    listed = listed.to_units(
        length=listed.length_unit and land.length_unit, area=listed.area_unit and land.area_unit
    )
    assert listed.xy is not None
    return Sites(candidates.with_sites(land, listed.xy, listed.areas, listed))


def _made(
    subject: Subject,
    within: FilePath | GeoDataFrame | Polygons | None,
    kind: str,
    area: float,
    notes: list[str],
) -> Sites:
    land, mask, boxes = subject.land, None, None
    hosts = np.arange(0 if kind == "new" else len(land))
    if within is not None:
        from metapop.io.gis.overlays import Polygons, read_polygons

        polygons = within if isinstance(within, Polygons) else read_polygons(within, land)
        notes += polygons.notes
        boxes = np.array([shape.bounds for shape in polygons.shapes])

        def mask(xy: Floats) -> Bools:
            return polygons.index_of(xy) >= 0

        assert land.xy is not None
        hosts = hosts[mask(land.xy)[hosts]]
    xy = np.empty((0, 2))
    if candidates.has_coordinates(land) and kind != "enlarge":
        xy = candidates.new_places(land, subject.habitat.scale, area, mask, boxes)
    elif kind == "new":
        candidates.with_sites(land, np.zeros((1, 2)), np.ones(1))  # raises, with the reason
    elif kind == "both":
        notes.append("Only enlargements were tried, because new patches need distances between centres.")
    if not len(xy) and not len(hosts):
        raise ValueError(
            f"there is no room for a site of {figure(area, land.area_unit)}: lower {option('site_area')}, "
            f"or widen {option('within')}"
        )
    if within is None:
        notes.append("No mask was given, so a site may fall on water or built land.")
    return Sites(candidates.with_sites(land, xy, np.full(len(xy), area)), hosts, area)


def _steps(
    judge: Judge, subject: Subject, goal: str, stages: list[Bools], measured: Ints, scores: Floats
) -> Columns:
    """After each step. Between the steps that are measured, the screen shares out the gain."""
    sets = [stages[k] for k in measured]
    columns: Columns = {"capacity": [judge.capacity(kept) for kept in sets]}
    if goal == "connectivity":
        columns["connected_area"] = [judge.connected_area(kept) for kept in sets]
    if subject.futures is not None:
        columns["risk"] = [lost(judge.runs(kept)).mean() for kept in sets]
        columns["occupancy"] = [mean_occupied(judge.runs(kept)).mean() for kept in sets]
    progress = np.append(0, np.cumsum(np.maximum(scores, 1e-9 * scores.max(initial=0) + 1e-300)))
    return {name: np.interp(progress, progress[measured], column) for name, column in columns.items()}


def plan_restoration(
    land: Landscape,
    species: KernelLike | SpeciesLike,
    budget: float,
    *,
    within: FilePath | GeoDataFrame | Polygons | Landscape | None = None,
    kind: Literal["both", "new", "enlarge"] = "both",
    site_area: float | None = None,
    objective: Objective | None = None,
    horizon: int = 50,
    replicates: int | None = None,
    initial: ArrayLike | None = None,
    regional_sd: float = 0.0,
    regional_scale: float | None = None,
    min_probability: float = 0.0,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
    **exponents: float,
) -> Restoration:
    """Where to restore an area of habitat, as new patches or enlargements, and what each site gains.

    It makes candidate sites, and chooses among them as `select_reserve` does with ``restore``. A new patch
    starts empty, with the mean covariates and a patch effect drawn afresh in each run.

    Parameters
    ----------
    land : Landscape
    species : fit, OccupancyModel, DispersalKernel or function of distance
    budget : float
        The area to restore, in the landscape's unit.
    within : path, GeoDataFrame or Landscape, optional
        Polygons that sites must lie in; or a landscape of the only sites to try, each with its own area.
    kind : {"both", "new", "enlarge"}
        New patches are tried on a grid, and each patch may be enlarged once.
    site_area : float, optional
        The area of each site. By default a tenth of the budget, or less if few patches are that large.
    objective, horizon, replicates, min_probability : optional
        As for `select_reserve`.
    initial, regional_sd, regional_scale, rng, workers, progress, **exponents : optional
        As for `assess`.

    Returns
    -------
    Restoration

    References
    ----------
    Hanski & Ovaskainen (2000). The metapopulation capacity of a fragmented landscape. Nature 404, 755–758.

    Examples
    --------
    >>> land = mp.Landscape([[0, 0], [1, 0], [5, 0]], [2, 3, 1], ids=["a", "b", "c"])
    >>> plan = mp.plan_restoration(land, mp.Exponential(1.0), budget=1, site_area=1, kind="enlarge")
    >>> plan.ids.tolist(), round(plan.value, 2)
    (['a'], 1.1)
    """
    subject = Subject(
        land,
        species,
        exponents,
        horizon=horizon,
        rng=rng,
        workers=workers,
        initial=initial,
        regional_sd=regional_sd,
        regional_scale=regional_scale,
    )
    goal, budget = (
        subject.objective(objective, min_probability),
        checks.number("budget", budget, above=0, maximum=1e100),
    )
    checks.choice("kind", kind, KINDS)
    if subject.futures is None:
        note_unused(
            "a kernel alone is not run forward",
            horizon=None if horizon == 50 else horizon,
            replicates=replicates,
        )
    notes: list[str] = []
    if isinstance(within, Landscape):
        note_unused(
            "the listed sites are new patches, with their own areas",
            site_area=site_area,
            kind=None if kind != "enlarge" else kind,
        )
        sites = _listed(land, within)
    else:
        area = candidates.default_site_area(land, budget)
        if site_area is not None:
            area = checks.number(
                option_name("site_area"), site_area, minimum=budget / _MOST_STEPS, maximum=budget
            )
        sites = _made(subject, within, kind, area, notes)
    exists = np.arange(len(sites)) < len(land)
    areas = np.append(sites.land.areas, np.full(len(sites.hosts), sites.added))
    purse, spare = Purse(np.where(exists, 0.0, areas), exists, ~exists, areas), budget * (1 + 1e-9)
    if areas[~exists].min() > spare:
        raise ValueError(
            f"the smallest site, of {figure(areas[~exists].min(), land.area_unit)}, is over the budget: "
            f"raise {option('budget')}"
        )
    with pool.job(None, "restoration", progress):
        capacity = CapacityWorth(subject, sites)
        worth = worth_of(subject, sites, goal, capacity, min_probability, len(land))
        search, rivals = Search(worth, capacity, purse), []
        if goal == "persistence":  # adding most to occupancy spreads the sites, which can be the safer plan
            other = worth_of(subject, sites, "occupancy", capacity, 0.0, len(land))
            rivals.append(purse.filled(exists, purse.cheapest(other.scores(other.evaluate(exists))), spare))
        kept = (
            search.exhaustive(spare) if (~exists).sum() <= 8 else search.best(spare, rivals, thorough=False)
        ).kept
        scores = (worth.scores(worth.evaluate(exists)) + worth.scores(worth.evaluate(kept))) / 2
        order = purse.cheapest(scores)
        order = order[kept[order]]
        stages = [exists | np.isin(np.arange(len(sites)), order[:k]) for k in range(len(order) + 1)]
        costly = (
            subject.futures is not None and reported_runs(subject, None, len(land) * _MEASURED) < _ENOUGH_RUNS
        )
        measured = np.unique(
            np.linspace(0, len(order), (_FEW_MEASURED if costly else _MEASURED) + 1).round().astype(np.int64)
        )
        judge = Judge(
            subject, sites, reported_runs(subject, replicates, len(land) * len(measured)), min_probability
        )
        totals = _steps(judge, subject, goal, stages, measured, scores[order])
        found: dict[str, Any] = {}
        if subject.futures is not None:
            before, after = judge.runs(exists), judge.runs(kept)
            for name, measure in (("risk", lost), ("occupancy", mean_occupied)):
                change = difference(measure(before), measure(after), before.draw)
                found |= {
                    f"{name}_change_interval": (change.low, change.high),
                    f"{name}_change_clear": change.clear,
                }
            found.update(horizon=subject.futures.horizon, replicates=judge.replicates)
            notes += wording.run_notes(subject.futures, judge.replicates)
        solved = judge.solved(kept)
    is_new = order < len(sites.land)
    patch = np.append(np.arange(len(sites.land)), sites.hosts)[order]
    ids = sites.land.ids[patch]
    names: Any = candidates.new_ids(land, int(is_new.sum()))
    ids = np.array([names.pop(0) if new else name for name, new in zip(ids.tolist(), is_new, strict=True)])
    restored, rows = sites.resized(kept), patch[is_new]
    restored = land.with_areas(restored.areas[: len(land)])
    listed = (
        within.select(within.ids[rows - len(land)]) if isinstance(within, Landscape) and len(rows) else None
    )
    if len(rows) and sites.land.xy is not None:
        restored = candidates.with_sites(restored, sites.land.xy[rows], areas[rows], listed)
    headline = {"persistence": "risk", "connectivity": "connected_area"}.get(goal, goal)
    gain = float(totals[headline][-1] - totals[headline][0])
    return Restoration(
        value=-gain if goal == "persistence" else gain,
        objective=goal,
        ids=ids,
        listed_ids=None if listed is None else listed.ids,
        kind=np.where(is_new, "new", "enlarge"),
        xy=None if sites.land.xy is None else sites.land.xy[patch],
        area=areas[order],
        measured=np.isin(np.arange(1, len(order) + 1), measured),
        cost=math.fsum(areas[order]),
        budget=budget,
        candidates=int((~exists).sum()),
        unit=subject.unit(capacity.whole.unit),
        threshold=subject.threshold,
        landscape=land,
        restored=restored,
        kernel=subject.kernel,
        exponents=subject.exponents,
        notes=tuple(notes),
        warnings=subject.warnings
        if solved is None or not solved.reason
        else (*subject.warnings, sentence(solved.reason)),
        seed=subject.seed,
        **totals,
        **found,
    )
