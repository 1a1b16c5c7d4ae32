"""The data of a ranking of corridors."""

from __future__ import annotations

from typing import Any

import numpy as np

from metapop._core.checks import Bools, Floats
from metapop._core.result import RandomResult, result
from metapop._core.value import fields_of
from metapop.habitat.kernels import DispersalKernel
from metapop.habitat.landscape import Landscape
from metapop.planning.assessment.populations import Populations

RISKS = ("risk_before", "risk_after", "risk_change", "risk_change_low", "risk_change_high")
OCCUPANCY = ("occupancy_change", "occupancy_change_low", "occupancy_change_high")


@result
class RankedCorridors(RandomResult):
    """The fields and tables of `CorridorRanking`, which adds their sentences."""

    value: float
    capacity: float
    unit: str | None
    best: tuple[Any, Any] | None
    goal: str
    ranked_by: str
    factor: float
    a: np.ndarray
    b: np.ndarray
    distance: Floats
    capacity_gain: Floats
    first_order_gain: Floats
    exact: Bools
    subdominant_before: Floats | None = None
    subdominant_change: Floats | None = None
    coherence_before: np.ndarray | None = None
    coherence_after: np.ndarray | None = None
    simulated: Bools | None = None
    risk_before: Floats | None = None
    risk_after: Floats | None = None
    risk_change: Floats | None = None
    risk_change_low: Floats | None = None
    risk_change_high: Floats | None = None
    raises_both: Bools | None = None
    landscape: Landscape
    kernel: DispersalKernel
    exponents: dict[str, Any]
    link_distance: float | None
    populations: Populations | None
    whole_risk_before: Floats | None = None
    whole_risk_after: Floats | None = None
    whole_risk_change: Floats | None = None
    whole_risk_change_low: Floats | None = None
    whole_risk_change_high: Floats | None = None
    marginal: Bools | None = None
    warnings: tuple[str, ...] = ()
    objective: str = "capacity"
    gain: Floats | None = None
    occupancy_change: Floats | None = None
    occupancy_change_low: Floats | None = None
    occupancy_change_high: Floats | None = None
    clear: Bools | None = None
    horizon: int | None = None
    replicates: int | None = None
    notes: tuple[str, ...] = ()
    _added = {
        2: {"warnings": (), "notes": (), "objective": "capacity"}
        | dict.fromkeys(
            (
                "marginal",
                "gain",
                "clear",
                "horizon",
                "replicates",
                *OCCUPANCY,
                *(f"whole_{name}" for name in RISKS),
            )
        )
    }

    def __len__(self) -> int:
        return len(self.a)

    def to_dict(self) -> dict[str, Any]:
        """One row a candidate."""
        return {name: column for name, column in fields_of(self).items() if isinstance(column, np.ndarray)}
