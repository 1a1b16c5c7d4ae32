"""A reserve, and how it compares with other choices."""

from __future__ import annotations

from typing import Any

import numpy as np

from metapop._core.aliases import Columns
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.result import Result, result
from metapop._core.value import fields_of
from metapop._core.wording import counted, figure, percent
from metapop.habitat.kernels import DispersalKernel
from metapop.habitat.landscape import Landscape
from metapop.planning import wording
from metapop.planning.assessment.sentences import against_threshold, habitat_assumptions, sentence


@result
class BudgetCurve(Result):
    """What is achieved with each of some rising budgets.

    Attributes
    ----------
    budget, cost, capacity, patches : ndarray
        Each budget, what is spent of it, the capacity that buys, and the number of patches chosen.
    risk, occupancy, connected_area : ndarray or None
        As for `Reserve`.
    """

    budget: Floats
    cost: Floats
    capacity: Floats
    patches: Ints
    risk: Floats | None = None
    occupancy: Floats | None = None
    connected_area: Floats | None = None
    _added = {2: dict.fromkeys(("risk", "occupancy", "connected_area"))}

    def to_dict(self) -> dict[str, Any]:
        """One row a budget."""
        return {name: column for name, column in fields_of(self).items() if column is not None}


@result
class Reserve(Result):
    """The patches chosen.

    Attributes
    ----------
    ids : ndarray
        The patches to keep, locked ones included; or, with ``restore``, the sites to restore.
    objective : str
    value : float
        By the objective: the chance of persisting, ``occupancy``, ``capacity`` or ``connected_area``.
    capacity : float
        The capacity of all that is kept, existing habitat included, in ``unit``.
    risk, risk_interval, occupancy, occupancy_interval
        With a species: the chance of losing it within ``horizon`` years, and the number of patches occupied,
        averaged over those years. They come from ``replicates`` runs that had no part in the choice.
    connected_area : float or None
        The equivalent connected area, if that is the objective.
    alternatives : dict or None
        As columns, the choice and then what simple rules would choose. ``clear`` is whether a rule differs
        from the choice, in the objective, by more than the noise of the runs.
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
    objective: str = "capacity"
    risk: float | None = None
    risk_interval: tuple[float, float] | None = None
    occupancy: float | None = None
    occupancy_interval: tuple[float, float] | None = None
    connected_area: float | None = None
    alternatives: Columns | None = None
    cost_unit: str | None = None
    threshold: float | None = None
    horizon: int | None = None
    replicates: int | None = None
    seed: int | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    _added = {
        2: {"objective": "capacity", "notes": (), "warnings": ()}
        | dict.fromkeys(("risk", "risk_interval", "occupancy", "occupancy_interval", "connected_area"))
        | dict.fromkeys(("alternatives", "cost_unit", "threshold", "horizon", "replicates", "seed"))
    }

    @property
    def capacity(self) -> float:
        """The capacity of all that is kept, whatever the objective."""
        return float(self.curve.capacity[np.searchsorted(self.curve.budget, self.budget)])

    def to_dict(self) -> dict[str, Any]:
        """One row for each patch of the landscape."""
        chosen = {"cost": self.costs, "selected": self.selected, "kept": self.kept}
        return self.landscape.to_dict() | chosen | {"value": self.patch_values}

    def _headline(self) -> str:
        restoring = bool((self.kept & ~self.selected).any())
        said = (
            f"{'Restore' if restoring else 'Keep'} {counted(len(self.ids), 'site' if restoring else 'patch')}"
        )
        if self.cost_unit == "patches":
            said += (
                ", with an area of "
                f"{figure(self.landscape.areas[self.selected].sum(), self.landscape.area_unit)}"
            )
        else:
            said += f", for {figure(self.cost)} of a budget of {figure(self.budget, self.cost_unit)}"
        if self.objective == "connectivity":
            return f"{said}: the equivalent connected area is {figure(self.value, self.landscape.area_unit)}."
        if self.objective != "capacity":
            return f"{said}, chosen for {self.objective}."
        if self.full_capacity:
            share = f", {percent(self.capacity / self.full_capacity)} of what no limit would allow"
        else:
            share = ""
        without = f" With none of them it is {figure(self.base_capacity)}." if restoring else ""
        return f"{said}: the capacity is {figure(self.capacity, self.unit)}{share}.{without}"

    def _beside_rules(self) -> list[str]:
        if (others := self.alternatives) is None or "clear" not in others:
            if self.objective != "capacity":
                return []
            return [
                f"Taking patches by area would give {figure(self.by_area)}, and by first-order value "
                f"{figure(self.by_value)}."
            ]
        # Where the risks are all but equal, the years survived or the patches occupied are what differ.
        name = "risk" if self.objective == "persistence" and np.ptp(others["risk"]) >= 0.01 else "occupancy"
        if self.objective == "persistence" and others["risk"].min() > 0.99:
            name = "years"
        show, subject = {
            "risk": (percent, "The risk would be"),
            "years": (wording.about, "The years that it lasts, on average, would be"),
            "occupancy": (wording.about, "The patches occupied would be"),
        }[name]
        clauses = [
            f"{show(value)} by {rule}{'' if clear else ' (within the noise of the runs)'}"
            for rule, value, clear in zip(
                others["rule"][1:], others[name][1:], others["clear"][1:], strict=True
            )
        ]
        return [f"{subject} {', '.join(clauses)}, against {show(others[name][0])} for this choice."]

    @property
    def findings(self) -> tuple[str, ...]:
        """The answer in plain sentences, the main one first."""
        said = [self._headline()]
        if self.risk is not None and self.risk_interval and self.occupancy is not None and self.horizon:
            setting = "With them" if (self.kept & ~self.selected).any() else "With nothing else left"
            said.append(
                f"{setting}, the risk of losing the species within "
                f"{counted(self.horizon, 'year')} is {wording.chance(self.risk, self.risk_interval)}. "
                f"It occupies about {wording.about(self.occupancy)} of the patches in an average year."
            )
        elif self.threshold is not None:
            said.append(against_threshold(self.capacity, self.threshold, self.unit, "Its"))
        said += self._beside_rules()
        said.append(
            "No choice is better." if self.optimal else "This is the best choice found, not a proven optimum."
        )
        return (*said, *([sentence(self.reason)] if self.reason else []), *self.warnings)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the answer rests on, in plain sentences."""
        return (*habitat_assumptions(self.landscape, self.kernel, self.exponents), *self.notes)
