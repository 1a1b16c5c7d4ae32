"""The data of an assessment."""

from __future__ import annotations

from typing import Any

import numpy as np

from metapop._core import checks, intervals, memory
from metapop._core.checks import Floats, Ints
from metapop._core.result import RandomResult, Result, result
from metapop.abundance.model import Metapopulation
from metapop.habitat.kernels import DispersalKernel
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import indices_of, subset
from metapop.planning.assessment.groups import Groups
from metapop.planning.assessment.losses import PatchLosses
from metapop.planning.assessment.networks import Networks
from metapop.planning.assessment.outlook import Outlook
from metapop.planning.assessment.populations import Populations

#: The columns of `Networks` that the table of patches repeats.
_OF_NETWORK = ("patches", "capacity", "persists", "coherence", "risk", "survival_coefficient", "bistable")


@result
class TopPatches(Result):
    """The patches of highest value, best first.

    Attributes
    ----------
    ids, area, network : ndarray
        Their names, areas and network numbers.
    value : ndarray
        Each one's first-order share of the capacity.
    removal_loss : ndarray
        The exact fall in capacity if that patch alone is lost.
    """

    ids: np.ndarray
    area: Floats
    network: Ints
    value: Floats
    removal_loss: Floats

    def __len__(self) -> int:
        return len(self.ids)

    def to_dict(self) -> dict[str, Any]:
        """One row a patch."""
        return {"id": self.ids} | {name: getattr(self, name) for name in self._fields[1:]}


@result
class Assessed(RandomResult):
    """The fields and tables of `Assessment`, which adds their sentences."""

    value: float
    capacity: float
    bounds: tuple[float, float]
    unit: str | None
    reason: str | None
    threshold: float | None
    persists: bool | None
    patch_values: Floats
    network: Ints
    top_patches: TopPatches
    networks: Networks
    local_exponent: float | None = None
    max_slope: float | None = None
    median_leaving: float | None = None
    risk: float | None = None
    risk_interval: tuple[float, float] | None = None
    expected_sizes: Floats | None = None
    landscape: Landscape
    kernel: DispersalKernel
    exponents: dict[str, Any]
    link_distance: float
    populations: Populations | None
    _reference: Landscape
    survival_coefficient: float | None = None
    bistable: bool | None = None
    size_caveat: str | None = None
    species: Any = None
    outlook: Outlook | None = None
    groups: Groups | None = None
    losses: PatchLosses | None = None
    threshold_interval: tuple[float, float] | None = None
    ratio_interval: tuple[float, float] | None = None
    connected_area: float | None = None
    importance: Floats | None = None
    cautions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    _added = {
        2: dict.fromkeys(("survival_coefficient", "bistable", "size_caveat", "species", "outlook", "groups"))
        | dict.fromkeys(("losses", "threshold_interval", "ratio_interval", "connected_area", "importance"))
        | {"cautions": (), "notes": ()}
    }

    def to_dict(self) -> dict[str, Any]:
        """One row a patch. ``removal_loss`` is computed for the top patches only, and is NaN elsewhere."""
        land, count = self.landscape, len(self.landscape)
        rank, loss = np.empty(count, dtype=np.int64), np.full(count, np.nan)
        order = np.argsort(-self.patch_values, kind="stable")
        rank[order] = np.arange(1, count + 1)
        loss[order[: len(self.top_patches)]] = self.top_patches.removal_loss
        columns = land.to_dict() | {"value": self.patch_values, "rank": rank, "removal_loss": loss}
        if self.expected_sizes is not None:
            columns["expected_size"] = self.expected_sizes
        if (outlook := self.outlook) is not None:
            columns |= {} if outlook.last_seen is None else {"last_seen": outlook.last_seen}
            columns |= {"chance_now": outlook.chance_now, "chance_then": outlook.chance_then}
        if self.losses is not None:
            rows, losses = np.argsort(indices_of(land, self.losses.ids)), self.losses.to_dict()
            renamed = {name: f"loss_{name}" if name.startswith("rank") else name for name in losses}
            columns |= {renamed[name]: losses[name][rows] for name in losses if name not in ("id", "network")}
        if self.importance is not None:
            columns |= {
                "dPC": self.importance,
                "dPC_rank": np.argsort(np.argsort(-self.importance, kind="stable")) + 1,
            }
        columns["network"] = self.network
        for name in _OF_NETWORK:
            if (column := getattr(self.networks, name)) is not None:
                columns[f"network_{name}"] = column[self.network - 1]
        return columns

    def risk_curve(self, network: int | None = None) -> dict[str, Any]:
        """The chance of extinction by each generation, as columns: generation, risk, low and high.

        Parameters
        ----------
        network : int, optional
            A network's number, for the chance that it is empty from then to the horizon. By default, the
            whole landscape.
        """
        if (outlook := self.outlook) is not None:
            if network is not None:
                raise ValueError(
                    "with a species a network can be recolonised, so see networks.risk and "
                    "networks.ever_empty"
                )
            return {
                "generation": outlook.times,
                "risk": outlook.risk,
                "low": outlook.risk_low,
                "high": outlook.risk_high,
            }
        times = self.networks.extinction_times
        if times is None or self.populations is None:
            raise ValueError("there is no risk curve, because the assessment was made without individuals")
        horizon = self.populations.horizon
        memory.require(48 * horizon, f"a curve of {horizon:,} generations", "use networks.extinction_times")
        if network is not None:
            times = times[self._row(network), None]
        ends = times.max(axis=0)[(times >= 0).all(axis=0)]
        dead = np.bincount(ends, minlength=horizon + 1).cumsum()
        risk, _, (low, high) = intervals.proportion(dead, times.shape[1])
        return {"generation": np.arange(horizon + 1), "risk": risk, "low": low, "high": high}

    def model(self, network: int | None = 1) -> Metapopulation:
        """The model of one network alone, or with None that of the whole landscape, which was simulated."""
        if self.populations is None:
            raise ValueError("there is no model, because the assessment was made without local and rate")
        if network is None:
            return self.populations._model(self._reference, self.kernel, self.landscape)
        members = np.flatnonzero(self.network == self._row(network) + 1)
        return self.populations._model(self._reference, self.kernel, subset(self.landscape, members), members)

    def _row(self, network: int) -> int:
        return checks.integer("network", network, minimum=1, maximum=len(self.networks)) - 1
