"""Which patches to keep, or sites to restore, under a budget."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.aliases import Columns, PatchId, PatchIds, Seed
from metapop._core.checks import Bools, Floats
from metapop._core.parallel import pool
from metapop._core.wording import option
from metapop.habitat.kernels import KernelLike
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import indices_of
from metapop.occupancy.projection.risk import mean_interval, risk_interval
from metapop.occupancy.species import SpeciesLike
from metapop.planning import wording
from metapop.planning.futures import difference, lost, mean_occupied
from metapop.planning.habitat import SMALL
from metapop.planning.reserves.purse import Purse
from metapop.planning.reserves.result import BudgetCurve, Reserve
from metapop.planning.reserves.search import Search, by_value
from metapop.planning.subject import SIMULATED, Objective, Subject, either, note_unused
from metapop.planning.worth.capacity import CapacityWorth
from metapop.planning.worth.objectives import Judge, reported_runs, worth_of
from metapop.planning.worth.protocol import Sites
from metapop.planning.worth.simulated import MEASURES

Costs = ArrayLike | Mapping[PatchId, float] | None
METHODS = ("auto", "search", "exhaustive")
_AUTO_EXHAUSTIVE, _MOST_EXHAUSTIVE = 14, 22


def _costs(land: Landscape, costs: Costs) -> Floats:
    if costs is None:
        return land.areas
    if isinstance(costs, Mapping):
        found = np.full(len(land), np.nan)
        found[indices_of(land, list(costs), "costs")] = checks.array(
            "costs", list(costs.values()), ndim=1, minimum=0
        )
        if np.isnan(found).any():
            raise ValueError(f"costs has none for patch {checks.brief(land.ids[np.isnan(found).argmax()])}")
        costs = found
    found = checks.array("costs", costs, ndim=(0, 1), minimum=0, maximum=1e200)
    if found.ndim and len(found) != len(land):
        raise ValueError(f"costs must hold one value for each of {len(land):,} patches, got {len(found):,}")
    return np.full(len(land), found)


def _mask(land: Landscape, ids: PatchIds | None, name: str) -> Bools:
    mask = np.zeros(len(land), dtype=bool)
    mask[indices_of(land, () if ids is None else ids, name)] = True
    return mask


def _is_exhaustive(method: str, purse: Purse) -> bool:
    choices = int(purse.free.sum())
    if method == "exhaustive" and choices > _MOST_EXHAUSTIVE:
        raise ValueError(
            f"an exhaustive search takes up to {_MOST_EXHAUSTIVE} patches to choose from, got {choices:,}"
        )
    small = choices <= (_AUTO_EXHAUSTIVE if choices + purse.fixed.sum() <= SMALL else 6)
    return method == "exhaustive" or (method == "auto" and small)


def _budgets(curve: int | ArrayLike, budget: float, least: float, most: float) -> Floats:
    if isinstance(curve, numbers.Number):
        count = checks.integer("curve", curve, maximum=1000)
        points = np.linspace(least, min(2 * budget - least, most), count + 1)[1:]
        points = points[~np.isclose(points, budget, rtol=1e-9, atol=0)]
    else:
        points = checks.array("curve", curve, ndim=1, minimum=least * (1 - 1e-12))
    return np.unique(np.append(points, budget))


def _amount(land: Landscape, budget: float | None, count: int | None, costs: Costs) -> tuple[float, Floats]:
    """The budget and each patch's cost. A count is a budget in which every patch costs 1."""
    if (budget is None) == (count is None):
        raise ValueError(
            f"give either {option('budget')}, an area or a cost, or {option('count')}, a number of patches"
        )
    if count is None:
        return checks.number("budget", budget, minimum=0), _costs(land, costs)
    if costs is not None:
        raise ValueError(
            f"{option('count')} takes no account of {option('costs')}: give {option('budget')} in its place"
        )
    return float(checks.integer("count", count, minimum=1)), np.ones(len(land))


def _rules(
    subject: Subject, capacity: CapacityWorth, purse: Purse, budget: float, objective: str
) -> dict[str, Bools]:
    """What simple rules would choose. The search starts from these too."""
    orders = {"area": purse.by_size, "first-order value": purse.ranked(capacity.patch_values)}
    if subject.futures is not None and (past := subject.futures.past_in(subject.land)) is not None:
        seen = past.seen
        orders["past occupancy"] = purse.ranked(
            (seen > 0).sum(axis=0) / np.maximum((seen >= 0).sum(axis=0), 1)
        )
    rules = {name: purse.filled(purse.fixed, order, budget) for name, order in orders.items()}
    if objective != "capacity":
        rules["capacity"] = (
            Search(capacity, capacity, purse).best(budget, list(rules.values()), thorough=True).kept
        )
    return rules


def _measures(judge: Judge, subject: Subject, objective: str, sets: Sequence[Bools]) -> Columns:
    """One row a set."""
    columns: Columns = {"capacity": np.array([judge.capacity(kept) for kept in sets])}
    if objective == "connectivity":
        columns["connected_area"] = np.array([judge.connected_area(kept) for kept in sets])
    if subject.futures is not None:
        columns["risk"] = np.array([lost(judge.runs(kept)).mean() for kept in sets])
        columns["occupancy"] = np.array([mean_occupied(judge.runs(kept)).mean() for kept in sets])
    return columns


def _alternatives(judge: Judge, subject: Subject, objective: str, sets: dict[str, Bools]) -> Columns:
    columns = {"rule": np.array(list(sets))} | _measures(judge, subject, objective, list(sets.values()))
    if subject.futures is not None:
        runs = [judge.runs(kept) for kept in sets.values()]
        columns["risk_low"], columns["risk_high"] = np.array(
            [risk_interval(lost(each), each.draw)[1:] for each in runs]
        ).T
        columns["years"] = np.array(
            [
                subject.futures.times[
                    (each.occupied > 0).sum(axis=1).clip(max=each.occupied.shape[1] - 1)
                ].mean()
                for each in runs
            ]
        )
        if measure := MEASURES.get(objective):
            columns["clear"] = np.array(
                [difference(measure(runs[0]), measure(each), each.draw).clear for each in runs]
            )
    return columns


def _simulated(judge: Judge, subject: Subject, kept: Bools) -> dict[str, Any]:
    """The fields of a `Reserve` that need a species."""
    if subject.futures is None:
        return {}
    runs = judge.runs(kept)
    risk, low, high = map(float, risk_interval(lost(runs), runs.draw))
    occupancy, least, most = map(float, mean_interval(mean_occupied(runs), runs.draw))
    return {
        "risk": risk,
        "risk_interval": (low, high),
        "occupancy": occupancy,
        "occupancy_interval": (max(least, 0.0), min(most, float(kept.sum()))),
        "threshold": subject.threshold,
        "horizon": subject.futures.horizon,
        "replicates": judge.replicates,
        "seed": subject.seed,
        "notes": wording.run_notes(subject.futures, judge.replicates),
    }


def select_reserve(
    land: Landscape,
    kernel: KernelLike | SpeciesLike | None = None,
    budget: float | None = None,
    costs: Costs = None,
    *,
    species: KernelLike | SpeciesLike | None = None,
    count: int | None = None,
    objective: Objective | None = None,
    locked_in: PatchIds | None = None,
    locked_out: PatchIds | None = None,
    restore: PatchIds | None = None,
    curve: int | ArrayLike = 10,
    method: Literal["auto", "search", "exhaustive"] = "auto",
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
) -> Reserve:
    """The patches that do most for a species, among those that a budget buys.

    Patches that are not chosen are taken to be lost. The search grows clusters from strong patches, combines
    them, and exchanges patches. It also starts from what simple rules would choose. With a species, the
    choice is then judged on fresh runs.

    Parameters
    ----------
    land : Landscape
    kernel, species : DispersalKernel, function of distance, fit or OccupancyModel
        Two names for one argument.
    budget : float, optional
        In the unit of the costs.
    costs : array_like, float or dict, optional
        One a patch, or by ID. By default the area.
    count : int, optional
        In place of a budget: the number of patches.
    objective : {"persistence", "occupancy", "capacity", "connectivity"}, optional
        The chance of lasting to the horizon, which is the default with a species; the patches occupied, on
        average over those years; the capacity, which is the default with a kernel; or the equivalent
        connected area.
    locked_in, locked_out : sequence, optional
        The IDs of patches that must be chosen, at their cost, and of those that must not be.
    restore : sequence, optional
        The IDs of sites that could be restored, which start empty. All other patches then exist already,
        and cost nothing.
    curve : int or array_like
        The number of budgets for the curve, in equal steps up to twice ``budget``; or those budgets. For
        capacity each has its own search. Otherwise the choice is cut down or filled up to each.
    method : {"auto", "search", "exhaustive"}
        "auto" tries every set if there are at most 14 patches to choose from. "exhaustive" takes up to 22.
    horizon : int
        Years.
    replicates : int, optional
        The fresh runs that judge the choice: by default 2,000, and fewer for hundreds of patches.
    min_probability : float
        For connectivity, as in `Landscape.connectivity`.
    initial, regional_sd, regional_scale, rng, workers, progress, **exponents : optional
        As for `assess`.

    Returns
    -------
    Reserve

    References
    ----------
    Hanski & Ovaskainen (2000). The metapopulation capacity of a fragmented landscape. Nature 404, 755–758.

    Examples
    --------
    >>> land = mp.Landscape([[0, 0], [1, 0], [5, 0]], [2, 3, 1], ids=["a", "b", "c"])
    >>> mp.select_reserve(land, mp.Exponential(1.0), budget=5).ids.tolist()
    ['a', 'b']
    >>> species = mp.OccupancyModel(land, mp.Exponential(1.0), colonization=0.3, extinction=0.3)
    >>> mp.select_reserve(land, species, count=2, horizon=20, rng=1).ids.tolist()
    ['a', 'b']
    """
    checks.instance("land", land, Landscape)
    checks.choice("method", method, METHODS)
    offered = np.ones(len(land), dtype=bool) if restore is None else _mask(land, restore, "restore")
    subject = Subject(
        land,
        either(kernel, species),
        exponents,
        horizon=horizon,
        rng=rng,
        workers=workers,
        initial=initial,
        empty=None if restore is None else offered,
        regional_sd=regional_sd,
        regional_scale=regional_scale,
    )
    goal = subject.objective(objective, min_probability)
    budget, prices = _amount(land, budget, count, costs)
    if subject.futures is None:
        note_unused(
            "a kernel alone is not run forward",
            horizon=None if horizon == 50 else horizon,
            replicates=replicates,
        )
    inside, outside = _mask(land, locked_in, "locked_in"), _mask(land, locked_out, "locked_out")
    for both in land.ids[inside & outside][:1]:
        raise ValueError(
            f"patch {checks.brief(both)} is in both {option('locked_in')} and {option('locked_out')}"
        )
    prices = np.where(offered, prices, 0.0)
    base = (inside | ~offered) & ~outside
    fixed = base | ((prices == 0) & ~outside)
    purse, least = Purse(prices, fixed, ~fixed & ~outside, land.effective_areas), math.fsum(prices[fixed])
    if least > budget * (1 + 1e-12):
        raise ValueError(
            f"the patches that are locked in cost {least:.10g}, more than the budget of {budget:.10g}"
        )
    exhaustive = _is_exhaustive(method, purse)
    budgets = _budgets(curve, budget, least, least + math.fsum(prices[purse.free]))
    if count is not None:
        budgets = np.unique(np.floor(budgets + 1e-9).clip(min=1))
    spare = np.maximum(budgets * (1 + 1e-12) - least, 0.0).tolist()  # so that 0.1 + 0.2 fits in 0.3
    at, sites = int(np.searchsorted(budgets, budget)), Sites(land)
    with pool.job(len(budgets) if goal == "capacity" else None, "reserve", progress):
        capacity = CapacityWorth(subject, sites)
        size = max(int(by_value(capacity, purse, spare[at]).sum()), 1)
        judge = Judge(
            subject, sites, reported_runs(subject, replicates, size * (len(budgets) + 4)), min_probability
        )
        rules = _rules(subject, capacity, purse, spare[at], goal)
        search = Search(worth_of(subject, sites, goal, capacity, min_probability, size), capacity, purse)

        def best(k: int, known: list[Bools]) -> Bools:
            known += rules.values() if k == at else ()
            return (
                search.exhaustive(spare[k]) if exhaustive else search.best(spare[k], known, thorough=k == at)
            ).kept

        found: list[Bools] = []
        if goal == "capacity":
            for k in range(len(budgets)):
                found.append(best(k, found[-1:]))
                pool.tick(1)
        else:
            found = search.resized(best(at, []), spare, at)
        kept, measures = found[at], _measures(judge, subject, goal, found)
        patch_values = np.zeros(len(land))
        if (chosen := judge.solved(kept)) is not None:
            patch_values[kept] = chosen.patch_values
        compared = None
        if goal != "capacity" or subject.futures is not None:
            shown = {name: rule for name, rule in rules.items() if name != "first-order value"}
            compared = _alternatives(judge, subject, goal, {"chosen": kept} | shown)
        headline = {"persistence": "risk", "connectivity": "connected_area"}.get(goal, goal)
        value = float(measures[headline][at])
        costs_are_areas = np.array_equal(prices[offered], land.areas[offered])
        return Reserve(
            ids=land.ids[kept & offered],
            objective=goal,
            value=1 - value if goal == "persistence" else value,
            connected_area=value if goal == "connectivity" else None,
            unit=subject.unit(capacity.whole.unit),
            cost=math.fsum(prices[kept]),
            budget=budget,
            optimal=(exhaustive and goal not in SIMULATED) or bool((kept == ~outside).all()),
            reason="no patch that may be chosen is within the budget" if chosen is None else chosen.reason,
            full_capacity=judge.capacity(~outside),
            base_capacity=judge.capacity(base),
            by_area=judge.capacity(rules["area"]),
            by_value=judge.capacity(rules["first-order value"]),
            alternatives=compared,
            warnings=subject.warnings,
            cost_unit="patches" if count else land.area_unit if costs_are_areas else None,
            curve=BudgetCurve(
                budget=budgets,
                cost=np.array([math.fsum(prices[each]) for each in found]),
                patches=np.array([(each & offered).sum() for each in found]),
                **measures,
            ),
            selected=kept & offered,
            kept=kept,
            costs=prices,
            patch_values=patch_values,
            landscape=land,
            kernel=subject.kernel,
            exponents=subject.exponents,
            **_simulated(judge, subject, kept),
        )
