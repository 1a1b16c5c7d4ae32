"""The species' threshold δ from one survey (Hanski & Ovaskainen 2000, Fig. 3)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.aliases import PatchId
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool
from metapop._core.result import Result, result
from metapop.habitat.capacity.solution import Solution, solve_again
from metapop.habitat.pairs import network_members
from metapop.habitat.patches import Patches, subset


@result
class ThresholdEstimate(Result):
    """δ ≈ λ·(1 − p_λ), where p_λ is occupancy weighted by patch value.

    The arrays have one entry a network, in the order of `Landscape.networks`.

    Attributes
    ----------
    value : float
        The mean of the estimates of the networks that are ``used``.
    stderr : float or None
        Its standard error across those networks, if there are two or more.
    spread : (float, float)
        Their least and greatest estimates. As in the paper, the two extremes are left out, if at least
        two others remain.
    reliable : bool
        False if no network qualified. ``value`` is then that of the best occupied one, and ``reason``
        says so.
    sizes, capacities : ndarray
        Each network's number of patches, and its λ.
    coverage : ndarray
        The share of λ that the visited patches hold.
    occupancy, thresholds : ndarray
        p_λ over the visited patches, and the network's own estimate. NaN where not ``surveyed``.
    surveyed, used : ndarray of bool
        Whether any patch of value was visited, and whether the network counts in ``value``.
    """

    value: float
    stderr: float | None
    spread: tuple[float, float]
    reliable: bool
    reason: str | None
    sizes: Ints
    capacities: Floats
    coverage: Floats
    occupancy: Floats
    thresholds: Floats
    surveyed: Bools
    used: Bools
    link_distance: float | None
    minimum_occupancy: float
    capacity: Solution

    @property
    def predicted(self) -> Floats:
        """Each network's p_λ as the estimate predicts it: 1 − δ/λ, or 0 where λ ≤ δ."""
        ratio = np.ones(len(self.capacities))
        return 1 - np.divide(self.value, self.capacities, out=ratio, where=self.capacities > self.value)

    def to_dict(self) -> dict[str, Any]:
        """One row a network."""
        return {
            "patches": self.sizes,
            "capacity": self.capacities,
            "coverage": self.coverage,
            "occupancy": self.occupancy,
            "predicted": self.predicted,
            "threshold": self.thresholds,
            "surveyed": self.surveyed,
            "used": self.used,
        }

    def __float__(self) -> float:
        return self.value


def _survey(land: Patches, occupied: ArrayLike | Mapping[PatchId, float]) -> Floats:
    by_id = list(occupied.items()) if hasattr(occupied, "items") else []
    labels = [label for label, _ in by_id]
    # A pandas Series goes by ID unless its index is the default 0, 1, 2….
    if isinstance(occupied, Mapping) or labels != list(range(len(labels))):
        found = np.full(len(land), np.nan)
        found[land._distinct_indices(labels, "occupied")] = _shares([state for _, state in by_id])
        return found
    found = _shares(occupied)
    if len(found) != len(land):
        raise ValueError(
            f"occupied must hold one value for each of {len(land):,} patches, got {len(found):,}"
        )
    return found


def _shares(occupied: object) -> Floats:
    return checks.array("occupied", occupied, ndim=1, minimum=0, maximum=1, gaps=True)


def estimate_threshold(
    cap: Solution,
    occupied: ArrayLike | Mapping[PatchId, float],
    *,
    link_distance: float | None = None,
    minimum_occupancy: float = 0.3,
    workers: int | None = None,
    progress: bool | None = None,
) -> ThresholdEstimate:
    """The species' threshold from one survey at steady state: δ ≈ λ·(1 − p_λ).

    p_λ is occupancy weighted by patch value (Hanski & Ovaskainen 2000, eq. 4 and Fig. 3).

    Parameters
    ----------
    occupied : array_like or mapping
        For each patch True or False, or a probability, or NaN if it was not visited. A mapping goes
        by ID, and patches that it leaves out were not visited.
    link_distance : float, optional
        Estimate δ in each network at this distance and average, as the paper does. Without it the
        estimate rests on the landscape's strongest cluster alone.
    minimum_occupancy : float
        A network counts if its p_λ is above this, and the visited patches hold half of its capacity.

    References
    ----------
    Hanski, I. & Ovaskainen, O. (2000). The metapopulation capacity of a fragmented landscape.
    Nature 404, 755–758.

    Examples
    --------
    >>> cap = mp.Landscape([[0, 0], [1, 0]], [2, 3]).capacity(mp.Exponential(half_distance=1))
    >>> round(cap.estimate_threshold([True, False]).value, 6)
    1.5
    """
    land = cap.landscape
    survey = _survey(land, occupied)
    minimum = checks.number("minimum_occupancy", minimum_occupancy, minimum=0, maximum=1)
    if link_distance is not None:
        link_distance = checks.number("link_distance", link_distance, minimum=0, finite=False)
    networks = [np.arange(len(land))] if link_distance is None else network_members(land, link_distance)

    def measure(members: Ints) -> tuple[float, float, float]:
        own = cap if len(members) == len(land) else solve_again(cap, subset(land, members))
        shares = own.patch_values / own.value if own.value else np.full(len(members), 1 / len(members))
        visited = ~np.isnan(survey[members])
        coverage = float(shares[visited].sum())
        weighted = min(shares[visited] @ survey[members][visited] / coverage, 1.0) if coverage else np.nan
        return own.value, min(coverage, 1.0), float(weighted)

    rows = pool.run(measure, networks, workers=workers, progress=progress, label="networks")
    capacities, coverage, occupancy = np.array(rows).T.copy()
    informative = (coverage > 0) & (capacities > 0)
    if not informative.any():
        raise ValueError(
            "occupied says nothing of the threshold: no patch that adds to a network's capacity was visited"
            if capacities.any()
            else "the threshold cannot be estimated where every network's capacity is 0"
        )
    used, reason = informative & (coverage >= 0.5) & (occupancy > minimum), None
    if not used.any():
        best = np.lexsort((capacities, np.where(informative, occupancy * coverage, -1.0)))[-1]
        used[best] = True
        reason = (
            "the species was found nowhere that matters, so the threshold is at least this value"
            if occupancy[best] == 0
            else f"no network has half of its capacity visited and a weighted occupancy above {minimum:g}, "
            "so this rough value comes from the best occupied one"
        )
    thresholds = capacities * (1 - occupancy)
    estimates = np.sort(thresholds[used])
    inner = estimates[1:-1] if len(estimates) > 3 else estimates
    return ThresholdEstimate(
        value=float(estimates.mean()),
        stderr=float(estimates.std(ddof=1) / len(estimates) ** 0.5) if len(estimates) > 1 else None,
        spread=(float(inner[0]), float(inner[-1])),
        reliable=reason is None,
        reason=reason,
        sizes=np.array([len(members) for members in networks]),
        capacities=capacities,
        coverage=coverage,
        occupancy=occupancy,
        thresholds=thresholds,
        surveyed=coverage > 0,
        used=used,
        link_distance=link_distance,
        minimum_occupancy=minimum,
        capacity=cap,
    )
