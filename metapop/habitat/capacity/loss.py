"""Scenarios of habitat loss (Hanski & Ovaskainen 2000, Fig. 4)."""

from __future__ import annotations

from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, exact, memory, seeds
from metapop._core.aliases import PatchIds, Replicates, Seed
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._core.result import Result, result
from metapop.habitat.capacity.solution import Solution, capacity_without, matrix_of
from metapop.habitat.edits import with_areas
from metapop.habitat.geometry.distances import checked_xy
from metapop.habitat.patches import P, Patches, map_coordinates, subset

Scenario = Literal["random", "margins", "region", "shrink", "order"]
SCENARIOS = get_args(Scenario)


@result
class HabitatLoss(Result):
    """Capacity as habitat is lost.

    Attributes
    ----------
    scenario : str
    remaining : ndarray
        The shares of the total area that were asked to remain.
    value : ndarray
        The capacity at each, averaged over replicates.
    capacities, habitat : ndarray
        Of shape (replicate, share): the capacity, and the share of the area that really remains once
        whole patches are lost.
    seed : int or None
        Repeats a random scenario, as ``rng=``.
    capacity : Capacity
        Before any loss.
    """

    scenario: str
    remaining: Floats
    value: Floats
    capacities: Floats
    habitat: Floats
    seed: int | None
    capacity: Solution

    def habitat_needed(self, threshold: float) -> float:
        """The share of the area at which the mean capacity falls to ``threshold``, by interpolation.

        It is infinite if the capacity does not exceed the threshold even before any loss.
        """
        threshold = checks.number("threshold", threshold, minimum=0)
        if self.capacity.value <= threshold:
            return np.inf
        habitat = np.concatenate([[1.0], self.habitat.mean(axis=0), [0.0]])
        order = np.argsort(-habitat, kind="stable")
        habitat, values = habitat[order], np.concatenate([[self.capacity.value], self.value, [0.0]])[order]
        at = int(np.argmax(values <= threshold))
        return float(np.interp(threshold, values[[at, at - 1]], habitat[[at, at - 1]]))

    def to_dict(self) -> dict[str, Any]:
        """One row a share, with the mean, least and greatest capacity over replicates."""
        return {
            "remaining": self.remaining,
            "habitat": self.habitat.mean(axis=0),
            "capacity": self.value,
            "capacity_min": self.capacities.min(axis=0),
            "capacity_max": self.capacities.max(axis=0),
        }


def _check(scenario: str, order: PatchIds | None, centre: ArrayLike | None) -> None:
    checks.choice("scenario", scenario, SCENARIOS)
    for name, given, needs in (("order", order, "order"), ("centre", centre, "region")):
        if (given is not None) != (scenario == needs):
            raise TypeError(
                f"{name}= goes with scenario={needs!r}, and that needs it; got scenario={scenario!r}"
            )


def _sequence(
    land: Patches, scenario: str, order: PatchIds | None, centre: ArrayLike | None, seed: int, replicate: int
) -> Ints:
    """The positions of the patches, in the order in which they are lost."""
    if scenario == "random":
        keys = seeds.keys(seeds.keys(seed, [replicate]), np.arange(len(land)))
        return np.argsort(exact.uniform(keys), kind="stable")
    if order is not None:
        return land._distinct_indices(order, "order")
    coordinates = map_coordinates(land)
    if coordinates is None:
        raise ValueError(f"scenario={scenario!r} needs coordinates, and this landscape has only distances")
    if scenario == "region":
        site = checks.array("centre", centre, ndim=1)
        points = coordinates.embed(checked_xy("centre", site[None], land.geographic))
        if points.shape[1] != 1:
            raise ValueError("centre must be two coordinates, got none")
        return np.argsort(coordinates.from_points(points)[0], kind="stable")
    xy = coordinates.xy.copy()
    if land.geographic:
        xy[:, 0] = (xy[:, 0] - xy[0, 0] + 180) % 360
    low, high = xy.min(axis=0), xy.max(axis=0)
    outward = np.abs(xy - (low + high) / 2) / np.where(high > low, high - low, 1.0)
    return np.argsort(-outward.max(axis=1), kind="stable")


def _lost(land: Patches, sequence: Ints, remaining: Floats) -> tuple[Ints, Floats]:
    """How many of the sequence to lose to come nearest to each share, and the share that then remains."""
    spared = np.delete(land.areas, sequence).sum()
    left = spared + np.append(np.cumsum(land.areas[sequence][::-1])[::-1], 0.0)
    left /= left[0]
    counts = np.array([np.abs(left - share).argmin() for share in remaining], dtype=np.int64)
    return counts, left[counts]


def after_loss(
    land: P,
    remaining: float,
    scenario: Scenario = "random",
    *,
    order: PatchIds | None = None,
    centre: ArrayLike | None = None,
    rng: Seed = None,
) -> P:
    """What is left when habitat is lost until about this share of the total area remains.

    The scenarios and their options are those of `Capacity.habitat_loss`, whose first replicate this
    is for the same ``rng``. At least one patch is left.

    Examples
    --------
    >>> land = mp.Landscape([[0, 0], [1, 0], [5, 0]], [2, 3, 4], ids=["a", "b", "c"])
    >>> land.after_loss(0.5, "order", order=["c", "a"]).ids.tolist()
    ['a', 'b']
    """
    _check(scenario, order, centre)
    share = checks.number("remaining", remaining, above=0, maximum=1)
    if scenario == "shrink":
        return with_areas(land, land.areas * share)
    sequence = _sequence(land, scenario, order, centre, seeds.resolve(rng), 0)
    count = min(_lost(land, sequence, np.array([share]))[0][0], len(land) - 1)
    return subset(land, np.delete(np.arange(len(land)), sequence[:count]))


def habitat_loss(
    cap: Solution,
    scenario: Scenario = "random",
    *,
    remaining: ArrayLike | None = None,
    order: PatchIds | None = None,
    centre: ArrayLike | None = None,
    replicates: Replicates = 10,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> HabitatLoss:
    """Capacity against the share of habitat that remains (Hanski & Ovaskainen 2000, Fig. 4).

    Parameters
    ----------
    scenario : {"random", "margins", "region", "shrink", "order"}
        Whole patches go at random; from the edges of the bounding box inwards; or outwards from
        ``centre``. Or every patch shrinks by the same share. Or patches go in the given ``order``.
    remaining : array_like, optional
        Shares of the total area; by default 1, 0.95, … 0.
    order : sequence of IDs, optional
        First to go first. Patches that it leaves out are never lost.
    centre : (float, float), optional
        Where a lost region starts.
    replicates : int or list of int
        Of the random scenario.
    rng : optional
        A seed or generator.

    References
    ----------
    Hanski, I. & Ovaskainen, O. (2000). The metapopulation capacity of a fragmented landscape.
    Nature 404, 755–758.

    Examples
    --------
    >>> cap = mp.Landscape([[0, 0], [1, 0]], [2, 3]).capacity(mp.Exponential(half_distance=1))
    >>> cap.habitat_loss("shrink", remaining=[1, 0.5]).value.round(6).tolist()
    [3.0, 0.75]
    """
    _check(scenario, order, centre)
    land, seed, runs = cap.landscape, seeds.resolve(rng), seeds.replicate_indices(replicates)
    remaining = np.arange(20, -1, -1) / 20 if remaining is None else remaining
    shares = np.atleast_1d(checks.number_or_array("remaining", remaining, minimum=0, maximum=1))
    runs = runs if scenario == "random" else runs[:1]
    memory.require(100 * len(runs) * len(shares), "the table of capacities", "ask for fewer replicates")
    capacities, habitat = np.zeros((2, len(runs), len(shares)))
    if scenario == "shrink":  # every entry of the matrix changes by the same factor
        habitat[0], capacities[0, shares > 0] = shares, cap.value * shares[shares > 0] ** cap._power
    else:
        with pool.job(capacities.size, "habitat loss", progress):
            matrix = matrix_of(cap, 1)
            for row, replicate in enumerate(runs):
                sequence = _sequence(land, scenario, order, centre, seed, replicate)
                counts, habitat[row] = _lost(land, sequence, shares)
                losses = [sequence[:count] for count in counts]
                capacities[row] = pool.run(
                    lambda lost: capacity_without(cap, matrix, lost), losses, workers=workers
                )
                pool.tick(len(shares))
    return HabitatLoss(
        scenario=scenario,
        remaining=shares,
        value=capacities.mean(axis=0),
        capacities=capacities,
        habitat=habitat,
        seed=seed if scenario == "random" else None,
        capacity=cap,
    )
