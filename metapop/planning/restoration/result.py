"""A plan of restoration."""

from __future__ import annotations

from typing import Any

import numpy as np

from metapop._core.aliases import Columns
from metapop._core.checks import Bools, Floats
from metapop._core.result import RandomResult, result
from metapop._core.wording import counted, figure, percent
from metapop.habitat.kernels import DispersalKernel
from metapop.habitat.landscape import Landscape
from metapop.planning import wording
from metapop.planning.assessment.sentences import habitat_assumptions
from metapop.planning.futures import Difference


@result
class Restoration(RandomResult):
    """The sites to restore, one entry each, the most useful for its area first.

    Attributes
    ----------
    value : float
        The whole gain, by the ``objective``. For persistence it is the fall in the risk.
    ids, kind, xy, area : ndarray
        The patch to enlarge, or a name for the new one; "enlarge" or "new"; where; and the area to add.
    listed_ids : ndarray or None
        Each site's ID in the user's own list of sites.
    capacity, connected_area, risk, occupancy : ndarray or None
        Before any site, and then after each in turn, so one entry more than there are sites. ``occupancy`` is
        the number of patches occupied, averaged over the years to the horizon.
    measured : ndarray of bool
        Where those were computed, or simulated on fresh runs. Elsewhere the screen shares out the gain.
    risk_change_interval, occupancy_change_interval : tuple of float or None
        95% intervals for the change from the whole plan.
    risk_change_clear, occupancy_change_clear : bool or None
        Whether that change is beyond the noise of the runs.
    cost, budget : float
        The area restored, and that allowed.
    candidates : int
        The number of sites that were screened.
    landscape, restored : Landscape
        Before and after.
    """

    value: float
    objective: str
    ids: np.ndarray
    listed_ids: np.ndarray | None
    kind: np.ndarray
    xy: Floats | None
    area: Floats
    measured: Bools
    capacity: Floats
    connected_area: Floats | None = None
    risk: Floats | None = None
    occupancy: Floats | None = None
    risk_change_interval: tuple[float, float] | None = None
    risk_change_clear: bool | None = None
    occupancy_change_interval: tuple[float, float] | None = None
    occupancy_change_clear: bool | None = None
    cost: float
    budget: float
    candidates: int
    unit: str | None
    threshold: float | None
    horizon: int | None = None
    replicates: int | None = None
    landscape: Landscape
    restored: Landscape
    kernel: DispersalKernel
    exponents: dict[str, Any]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.ids)

    def to_dict(self) -> Columns:
        """One row a site: each figure once it and those before it are restored, and its own change."""
        columns = {
            "order": np.arange(1, len(self) + 1),
            "id": self.ids if self.listed_ids is None else self.listed_ids,
            "kind": self.kind,
        }
        if self.xy is not None:
            columns.update(
                zip(("lon", "lat") if self.landscape.geographic else ("x", "y"), self.xy.T, strict=True)
            )
        columns["area"] = self.area
        for name in ("risk", "occupancy", "capacity", "connected_area"):
            if (totals := getattr(self, name)) is not None:
                columns |= {name: totals[1:], f"{name}_change": np.diff(totals)}
        return columns | {"measured": self.measured}

    def _change(self, name: str) -> Difference:
        totals, (low, high) = getattr(self, name), getattr(self, f"{name}_change_interval")
        return Difference(float(totals[-1] - totals[0]), low, high, getattr(self, f"{name}_change_clear"))

    @property
    def findings(self) -> tuple[str, ...]:
        """The plan in plain sentences, the main one first."""
        unit, new = self.landscape.area_unit, int((self.kind == "new").sum())
        parts = [
            counted(count, noun)
            for count, noun in ((new, "new patch"), (len(self) - new, "enlargement"))
            if count
        ]
        said = [
            f"Restore {figure(self.cost, unit)} as {' and '.join(parts)}, chosen for {self.objective} from "
            f"{counted(self.candidates, 'candidate')}."
        ]
        if self.cost < 0.99 * self.budget:
            said.append(f"No other site fits in the rest of the budget of {figure(self.budget, unit)}.")
        if self.risk is not None and self.occupancy is not None and self.horizon is not None:
            said.append(wording.risk_move(self.risk[0], self.risk[-1], self._change("risk"), self.horizon))
            said.append(wording.occupancy_move(self.occupancy[0], self._change("occupancy")))
        if (area := self.connected_area) is not None:
            said.append(
                f"The equivalent connected area goes from {figure(area[0])} to {figure(area[-1], unit)}."
            )
        before, after = self.capacity[[0, -1]]
        if self.threshold:
            said.append(
                f"Capacity goes from {figure(before / self.threshold, digits=3)} to "
                f"{figure(after / self.threshold, digits=3)} times the species' threshold."
            )
        else:
            share = f", by {percent(after / before - 1)}" if before else ""
            said.append(f"Capacity goes from {figure(before)} to {figure(after, self.unit)}{share}.")
        return (*said, *self.warnings)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the plan rests on, in plain sentences."""
        restored = (
            "Restored habitat is taken to be ready at once. A new patch starts empty, and is of ordinary "
            "quality."
        )
        return (*habitat_assumptions(self.landscape, self.kernel, self.exponents), restored, *self.notes)
