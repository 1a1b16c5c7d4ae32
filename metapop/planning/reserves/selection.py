"""Which patches to keep, or sites to restore, under a budget."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.aliases import PatchId, PatchIds
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool
from metapop._core.result import Result, result
from metapop._core.value import fields_of
from metapop._core.wording import option
from metapop.habitat.capacity.result import Capacity
from metapop.habitat.kernels import DispersalKernel, KernelLike
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import indices_of, subset
from metapop.planning.assessment.habitat import SMALL, Habitat
from metapop.planning.reserves.search import Choice, Search

Costs = ArrayLike | Mapping[PatchId, float] | None
METHODS = ("auto", "search", "exhaustive")
_AUTO_EXHAUSTIVE, _MOST_EXHAUSTIVE = 14, 22


@result
class BudgetCurve(Result):
    """The best capacity found for each of some rising budgets.

    Attributes
    ----------
    budget, cost, capacity, patches : ndarray
        Each budget, what is spent of it, the capacity that buys, and the number of patches chosen.
    """

    budget: Floats
    cost: Floats
    capacity: Floats
    patches: Ints

    def to_dict(self) -> dict[str, Any]:
        """One row a budget."""
        return fields_of(self)


@result
class Reserve(Result):
    """The patches chosen.

    Attributes
    ----------
    ids : ndarray
        The patches to keep, locked ones included; or, with ``restore``, the sites to restore.
    value : float
        The capacity of all that is kept, existing habitat included, in ``unit``.
    cost, budget : float
    optimal : bool
        Whether every other choice is known to be no better.
    reason : str or None
        Why the capacity is 0, if it is.
    full_capacity, base_capacity : float
        The capacity with all that may be chosen, and with only what is locked in or exists already.
    by_area, by_value : float
        The capacity that the budget buys if patches are taken by area, or by first-order value.
    curve : BudgetCurve
    selected, kept : ndarray of bool
        For each patch, whether it is in ``ids``; and whether it is, or exists already.
    costs, patch_values : ndarray
        For each patch, its cost, and its first-order value within the reserve.
    """

    ids: np.ndarray
    value: float
    unit: str | None
    cost: float
    budget: float
    optimal: bool
    reason: str | None
    full_capacity: float
    base_capacity: float
    by_area: float
    by_value: float
    curve: BudgetCurve
    selected: Bools
    kept: Bools
    costs: Floats
    patch_values: Floats
    landscape: Landscape
    kernel: DispersalKernel
    exponents: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        """One row for each patch of the landscape."""
        chosen = {"cost": self.costs, "selected": self.selected, "kept": self.kept}
        return self.landscape.to_dict() | chosen | {"value": self.patch_values}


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


def _budgets(curve: int | ArrayLike, budget: float, least: float, most: float) -> Floats:
    if isinstance(curve, numbers.Number):
        count = checks.integer("curve", curve, maximum=1000)
        points = np.linspace(least, min(2 * budget - least, most), count + 1)[1:]
        points = points[~np.isclose(points, budget, rtol=1e-9, atol=0)]
    else:
        points = checks.array("curve", curve, ndim=1, minimum=least * (1 - 1e-12))
    return np.unique(np.append(points, budget))


def select_reserve(
    land: Landscape,
    kernel: KernelLike,
    budget: float,
    costs: Costs = None,
    *,
    locked_in: PatchIds | None = None,
    locked_out: PatchIds | None = None,
    restore: PatchIds | None = None,
    curve: int | ArrayLike = 10,
    method: str = "auto",
    workers: int | None = None,
    progress: bool | None = None,
    **exponents: float,
) -> Reserve:
    """The patches whose capacity (Hanski & Ovaskainen 2000) is greatest, among those that a budget buys.

    Patches that are not chosen are taken to be lost. The search grows reserves from strong patches,
    chooses afresh by value for cost within each, and then exchanges patches. It also starts from the
    rankings by area and by first-order value, so it is never worse than either.

    Parameters
    ----------
    land : Landscape
    kernel : DispersalKernel or function of distance
    budget : float
        In the unit of the costs.
    costs : array_like, float or dict, optional
        One a patch, or by ID. By default the area.
    locked_in, locked_out : sequence, optional
        The IDs of patches that must be chosen, at their cost, and of those that must not be.
    restore : sequence, optional
        The IDs of sites that could be restored. All other patches then exist already, and cost nothing.
    curve : int or array_like
        The number of budgets for the curve, in equal steps up to twice ``budget``; or those budgets.
    method : {"auto", "search", "exhaustive"}
        "auto" tries every set if there are at most 14 patches to choose from. "exhaustive" takes up to 22.
    workers, progress, **exponents : optional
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
    """
    habitat, method = Habitat(land, kernel, exponents), checks.choice("method", method, METHODS)
    budget, prices = checks.number("budget", budget, minimum=0), _costs(land, costs)
    inside, outside = _mask(land, locked_in, "locked_in"), _mask(land, locked_out, "locked_out")
    for both in land.ids[inside & outside][:1]:
        raise ValueError(
            f"patch {checks.brief(both)} is in both {option('locked_in')} and {option('locked_out')}"
        )
    sites = np.ones(len(land), dtype=bool) if restore is None else _mask(land, restore, "restore")
    prices = np.where(sites, prices, 0.0)
    base = (inside | ~sites) & ~outside
    fixed = base | ((prices == 0) & ~outside)
    free, least = ~fixed & ~outside, math.fsum(prices[fixed])
    if least > budget * (1 + 1e-12):
        raise ValueError(
            f"the patches that are locked in cost {least:.10g}, more than the budget of {budget:.10g}"
        )
    choices, most = int(free.sum()), least + math.fsum(prices[free])
    if method == "exhaustive" and choices > _MOST_EXHAUSTIVE:
        raise ValueError(
            f"an exhaustive search takes up to {_MOST_EXHAUSTIVE} patches to choose from, got {choices:,}"
        )
    small = choices <= (_AUTO_EXHAUSTIVE if (~outside).sum() <= SMALL else 6)
    exhaustive = method == "exhaustive" or (method == "auto" and small)
    budgets = _budgets(curve, budget, least, most)
    values: dict[bytes, Capacity] = {}

    def capacity(kept: Bools) -> Capacity | None:
        if (key := np.packbits(kept).tobytes()) not in values and kept.any():
            values[key] = habitat.capacity(subset(land, np.flatnonzero(kept)), workers=workers)
        return values.get(key)

    def value(kept: Bools) -> float:
        return float(capacity(kept) or 0.0)

    with pool.job(len(budgets), "reserve", progress):
        search = Search(habitat, habitat.capacity(workers=workers), prices, fixed, free, workers)
        found: list[Choice] = []
        for amount in budgets.tolist():
            spare = max(amount * (1 + 1e-12) - least, 0.0)  # so that 0.1 + 0.2 fits in 0.3
            known = found[-1:]
            if amount == budget:
                ranked = search.by_rank(spare)
                known += ranked
            found.append(
                search.exhaustive(spare)
                if exhaustive
                else search.best(spare, known, thorough=amount == budget)
            )
            pool.tick(1)
        kept, patch_values = found[int(np.searchsorted(budgets, budget))].kept, np.zeros(len(land))
        if (chosen := capacity(kept)) is not None:
            patch_values[kept] = chosen.patch_values
        return Reserve(
            ids=land.ids[kept & sites],
            value=value(kept),
            unit=search._whole.unit,
            cost=math.fsum(prices[kept]),
            budget=budget,
            optimal=exhaustive or bool((kept == ~outside).all()),
            reason="no patch that may be chosen is within the budget" if chosen is None else chosen.reason,
            full_capacity=value(~outside),
            base_capacity=value(base),
            by_area=value(ranked[0].kept),
            by_value=value(ranked[1].kept),
            curve=BudgetCurve(
                budget=budgets,
                cost=np.array([math.fsum(prices[choice.kept]) for choice in found]),
                capacity=np.array([value(choice.kept) for choice in found]),
                patches=np.array([(choice.kept & sites).sum() for choice in found]),
            ),
            selected=kept & sites,
            kept=kept,
            costs=prices,
            patch_values=patch_values,
            landscape=land,
            kernel=habitat.kernel,
            exponents=habitat.exponents,
        )
