"""A landscape as a graph, and the numerator Σ aᵢ·aⱼ·p*ᵢⱼ of PC or IIC for any subset of its patches."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from metapop._core import checks
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool
from metapop._core.value import cached
from metapop._core.wording import option, option_name
from metapop.habitat import pairs
from metapop.habitat.capacity.landscape_matrix import LandscapeMatrix, landscape_matrix
from metapop.habitat.connectivity.network import ONE_HOP, Network
from metapop.habitat.geometry.distances import Coordinates
from metapop.habitat.kernels import Exponential, KernelLike, PowerLaw, as_kernel
from metapop.habitat.patches import Patches, subset

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: The least probability that is kept even with ``tol=0``: a product of smaller ones soon underflows.
SMALLEST = 1e-290
_ROUNDING = 1e-12  # a probability within this share of a limit counts as being at it


def default_tol(count: int) -> float:
    return 0.0 if count <= 500 else 1e-12 if count <= 50_000 else 1e-6


class PatchGraph:
    """The links of a landscape for one species. Patches go by position, and ``kept`` is a mask of them.

    Attributes
    ----------
    direct : bool
        Whether the direct link is always the best path, so that no path need be searched for.
    only_corridors : bool
        Whether it would be but for corridors, so that a best path can turn only at the end of one.
    floor : float
        Paths less probable than this are left out. It is tol/n, and (Σa)² ≤ n·Σa², so they are at most
        ``tol`` of the numerator of any subset.
    """

    def __init__(
        self,
        land: Patches,
        kernel: KernelLike | None = None,
        *,
        min_probability: float = 0.0,
        link_distance: float | None = None,
        tol: float | None = None,
        workers: int | None = None,
    ) -> None:
        if (kernel is None) == (link_distance is None):
            raise TypeError("give either a kernel, for PC, or link_distance=, for IIC")
        self.land, self.workers, self.hops = land, workers, kernel is None
        self.kernel = None if kernel is None else as_kernel(kernel)
        self.min_probability = checks.number(
            option_name("min_probability"), min_probability, minimum=0, maximum=1
        )
        self.link_distance = link_distance
        self.tol = (
            default_tol(len(land))
            if tol is None
            else checks.number(option_name("tol"), tol, minimum=0, maximum=0.1)
        )
        if link_distance is not None:
            self.link_distance = checks.number(
                option_name("link_distance"), link_distance, above=0, finite=False
            )
            self.tol = 0.0
            if tol:
                raise ValueError(f"{option('tol')} goes with PC: IIC is always exact")
            if self.min_probability:
                raise ValueError(
                    f"{option('min_probability')} goes with PC: the links of IIC have no probability"
                )
        pool.worker_count(workers)
        self.areas, self.symmetric = land.effective_areas, land._geometry.symmetric
        if not 1e-140 < self.areas.max() < 1e140:
            raise ValueError(
                f"an area of {self.areas.max():g} is too extreme to square: give the areas in another unit"
            )
        self.floor = max(self.tol / len(land), SMALLEST)
        # −log k is concave in the distance for these kernels, so between points no detour beats a link.
        self._no_detours = isinstance(land._geometry, Coordinates) and type(kernel) in (Exponential, PowerLaw)
        self.only_corridors = (
            self._no_detours and not self.min_probability and bool((land._factors <= 1).all())
        )
        self.direct = self.only_corridors and not len(land._factors)

    @property
    def advice(self) -> str:
        """How a user can make the graph smaller."""
        if self.hops:
            return f"lower {option('link_distance')}, or take part of the landscape"
        least = min(max(10 * self.min_probability, 0.01), (1 + self.min_probability) / 2)
        drop = f"drop more of the weak links, as with {option('min_probability', float(f'{least:.3g}'))}"
        loosen = f" loosen {option('tol')}," if self.tol else ""
        return f"{drop},{loosen} or take part of the landscape"

    def link_worths(self, distances: Floats) -> Floats:
        """The worth of links of these lengths: a probability or `ONE_HOP`, and 0 where there is no link."""
        if self.kernel is None:
            assert self.link_distance is not None
            return np.where(distances < self.link_distance, ONE_HOP, 0.0)
        found = self._probabilities(self.kernel._values(distances))
        return np.where(found >= self.min_probability * (1 - _ROUNDING), found, 0.0)

    def _probabilities(self, values: Floats) -> Floats:
        if values.max(initial=0) > 1 + _ROUNDING:
            raise ValueError(f"the kernel must give probabilities, which are at most 1, got {values.max():g}")
        return np.minimum(values, 1.0, out=values)

    @cached
    def links(self) -> csr_array:
        """The worth of every link, with a row for each source."""
        from scipy.sparse import csr_array

        if self.kernel is None:
            assert self.link_distance is not None
            what = f"the list of links shorter than {self.link_distance:g}"
            found = pairs.link_matrix(self.land, self.link_worths, self.link_distance, what, self.advice)
        else:
            least = max(self.min_probability * (1 - _ROUNDING), self.floor)
            found = pairs.kernel_above(self.land, self.kernel, np.full(len(self.land), least), self.advice)
            self._probabilities(found.values)
        starts = found.indptr.astype(np.int32) if len(found.values) < 2**31 else found.indptr
        matrix = csr_array((found.values, found.indices, starts), shape=(len(self.land),) * 2)
        return matrix if self.symmetric else matrix.T.tocsr()

    def _network(self, members: Ints, links: csr_array, present: int, transit: int) -> Network:
        weights = self.areas[members]
        weights[present:] = 0.0
        return Network(
            members, links, weights, present, transit, self.floor, self.hops, self.advice, self.workers
        )

    @cached
    def _order(self) -> Ints:
        """The patches with neighbours together, which searches need for their speed."""
        n = len(self.land)
        return self._network(np.arange(n), self.links, n, n).neighbourhood_order()

    def mask(self, kept: Bools | None) -> Bools:
        return np.ones(len(self.land), dtype=bool) if kept is None else kept

    def network(self, kept: Bools | None, absent: Ints | None = None, *, detours: int = 1) -> Network:
        """The kept patches, and some ``absent`` ones at which paths can only start or end.

        Links with this many better ``detours`` are left out: see `Network.pruned`. 0 keeps them all.
        """
        members = self._order[self.mask(kept)[self._order]]
        present = transit = len(members)
        if self.only_corridors and detours == 1:
            ends = np.isin(members, self.land._corridors)
            members, transit = np.append(members[ends], members[~ends]), int(ends.sum())
        members = members if absent is None else np.append(members, absent)
        found = self._network(members, self.links[members][:, members], present, transit)
        return found.pruned(detours) if detours and not (self.hops or self._no_detours) else found

    def _direct_matrix(self, land: Patches) -> LandscapeMatrix:
        assert self.kernel is not None
        return landscape_matrix(land, self.kernel, np.ones(len(land)), workers=self.workers)

    @cached
    def _whole_matrix(self) -> LandscapeMatrix:
        return self._direct_matrix(self.land)

    def _direct_inflow(self, matrix: LandscapeMatrix, areas: Floats) -> Floats:
        matrix = matrix.reweighted(matrix.weights)  # a copy, so that earlier products cannot affect this one
        sums, _ = matrix.multiply(matrix.to_slots(areas), self.tol * float(np.linalg.norm(areas)))
        return matrix.to_patches(sums)

    def flows(self, kept: Bools | None = None, progress: bool | None = None) -> tuple[Floats, Floats]:
        """For every patch k, kept or not, Σⱼ aⱼ·p*ⱼₖ and Σⱼ aⱼ·p*ₖⱼ over the other kept patches."""
        kept, n = self.mask(kept), len(self.land)
        with pool.job(None, "links", progress):
            if self.direct:
                return (inflow := self._direct_inflow(self._whole_matrix, self.areas * kept)), inflow
            network = self.network(kept, np.flatnonzero(~kept))
        inflow = network.by_patch(network.inflow(progress), n)
        return inflow, inflow if self.symmetric else network.by_patch(network.reversed().inflow(progress), n)

    def patch_scores(self, kept: Bools | None = None) -> Floats:
        """Intra plus flux: the least that the numerator loses with a kept patch, or gains from another."""
        inflow, outflow = self.flows(kept)
        return self.areas * (self.areas + inflow + outflow)

    def numerator(self, kept: Bools | None = None) -> float:
        """Σ aᵢ·aⱼ·p*ᵢⱼ over the kept patches."""
        if not (kept := self.mask(kept)).any():
            return 0.0
        if self.direct:
            areas = self.areas[kept]
            inflow = self._direct_inflow(self._direct_matrix(subset(self.land, np.flatnonzero(kept))), areas)
        else:
            network = self.network(kept)
            areas, inflow = network.weights, network.inflow()
        return float(np.sum(areas * (areas + inflow)))

    def connected_area(self, kept: Bools | None = None) -> float:
        """The equivalent connected area of the kept patches."""
        return math.sqrt(self.numerator(kept))
