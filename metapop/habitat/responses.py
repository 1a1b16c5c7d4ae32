"""The questions that a capacity answers, as its methods. Each hands over to a module of its own."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from metapop._core.checks import Floats, Ints

if TYPE_CHECKING:
    from metapop.habitat.capacity import Capacity
    from metapop.habitat.loss import HabitatLoss
    from metapop.habitat.neighbourhoods import LocalCapacity, SupportingRadius
    from metapop.habitat.threshold import ThresholdEstimate


class Responses:
    """The part of `Capacity` that asks what would change it. ``workers`` and ``progress`` are as there."""

    @property
    def _capacity(self) -> Capacity:
        return cast("Capacity", self)

    def _chosen(self, ids: Any) -> Ints:
        land = self._capacity.landscape
        return np.arange(len(land)) if ids is None else land._indices(ids)

    def removal_loss(
        self, ids: Any = None, *, workers: int | None = None, progress: bool | None = None
    ) -> Floats:
        """The capacity that is lost by removing each patch alone: λ − λ(without it), within ``tol`` × λ.

        It can be far less than the patch's first-order value, when another cluster takes over.

        Parameters
        ----------
        ids : optional
            One patch or several; by default all.

        Returns
        -------
        ndarray
            In the order of ``ids``.
        """
        from metapop.habitat.removal import removal_loss

        return removal_loss(self._capacity, self._chosen(ids), workers, progress)

    def addition_gain(
        self,
        xy: Any,
        area: Any,
        *,
        exact: bool = False,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> Any:
        """The capacity that one new patch would add, at each of some sites.

        To first order it is (A²/λ)·(Σⱼ k(dⱼ)·Aⱼ·xⱼ)² (Hanski & Ovaskainen 2000, eq. 6), with
        A^((ex+im+em)/2) for A under other exponents. That suits a patch that is small beside those that
        hold up λ. With self-colonisation the new patch's own term is added, and with λ = 0 the gain is exact.

        Parameters
        ----------
        xy : array_like of shape (..., 2)
            One site, a list, or a grid such as ``np.stack(np.meshgrid(xs, ys), axis=-1)``.
        area : float or array_like
            Of the new patch, times its quality: one for all sites, or one each.
        exact : bool
            Solve the landscape again for each site.

        Returns
        -------
        float or ndarray
            In the shape of the sites.
        """
        from metapop.habitat.gains import addition_gain

        return addition_gain(self._capacity, xy, area, exact, workers, progress)

    def area_response(
        self, patch: Any, areas: Any, *, workers: int | None = None, progress: bool | None = None
    ) -> Any:
        """The exact capacity if one patch had each of these areas. An area of 0 removes it.

        `area_sensitivity` is the slope of this curve at the present area, for all patches.
        """
        from metapop.habitat.gains import area_response

        return area_response(self._capacity, patch, areas, workers, progress)

    def local(
        self, radius: Any, ids: Any = None, *, workers: int | None = None, progress: bool | None = None
    ) -> LocalCapacity:
        """The capacity within a radius of each patch, and the patch's value there.

        A patch of no weight in the whole landscape can hold up its own neighbourhood (Hanski & Ovaskainen
        2000, Fig. 2). Corridors count, and asymmetric distances are those towards the central patch.

        Parameters
        ----------
        radius : float or array_like
            One radius or several, in the landscape's unit of length.
        ids : optional
            The central patches; by default all.
        """
        from metapop.habitat.neighbourhoods import local_capacity

        return local_capacity(self._capacity, radius, self._chosen(ids), workers, progress)

    def supporting_radius(
        self, threshold: float, ids: Any = None, *, workers: int | None = None, progress: bool | None = None
    ) -> SupportingRadius:
        """The smallest radius round each patch within which the capacity exceeds ``threshold``.

        These are the circles of Hanski & Ovaskainen (2000, Fig. 1b), found exactly.
        """
        from metapop.habitat.neighbourhoods import supporting_radius

        return supporting_radius(self._capacity, threshold, self._chosen(ids), workers, progress)

    def habitat_loss(
        self,
        scenario: str = "random",
        *,
        remaining: Any = None,
        order: Any = None,
        centre: Any = None,
        replicates: Any = 10,
        rng: Any = None,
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
        """
        from metapop.habitat.loss import habitat_loss

        return habitat_loss(
            self._capacity, scenario, remaining, order, centre, replicates, rng, workers, progress
        )

    def estimate_threshold(
        self,
        occupied: Any,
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
        """
        from metapop.habitat.threshold import estimate_threshold

        return estimate_threshold(
            self._capacity, occupied, link_distance, minimum_occupancy, workers, progress
        )
