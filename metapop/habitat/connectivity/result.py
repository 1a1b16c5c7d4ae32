"""`Landscape.connectivity`, and its results with the analyses that start from them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, overload

import numpy as np

from metapop._core import checks
from metapop._core.aliases import Columns, PatchIds
from metapop._core.checks import Bools, Floats
from metapop._core.result import Result, result
from metapop._core.wording import counted, figure, option, option_name
from metapop.habitat.connectivity import betweenness, importance
from metapop.habitat.connectivity.graph import PatchGraph
from metapop.habitat.connectivity.index import ConnectivityIndex
from metapop.habitat.kernels import KernelLike
from metapop.habitat.patches import Patches, indices_of, marked_as_candidates


@result
class Connectivity(ConnectivityIndex):
    """The probability of connectivity, PC, or the integral index of connectivity, IIC.

    Attributes
    ----------
    name : {"PC", "IIC"}
    value : float
        The equivalent connected area: that of one patch with the same index. It lies between the root of
        the summed squares of the areas, if nothing is connected, and the total area.
    bounds : (float, float)
        Around ``value``. They cover the improbable paths that ``tol`` left out, but not rounding.
    numerator : float
        Σ aᵢ·aⱼ·p*ᵢⱼ, the square of ``value``. Conefor calls it PCnum or IICnum.
    index : float or None
        PC or IIC itself: the numerator over the square of ``landscape_area``. None without that area.
    unit : str or None
        Of ``value``.
    notes : tuple of str
        What to bear in mind when reading the result.
    landscape, kernel, min_probability, link_distance, landscape_area, tol
        What it was computed from.
    """

    candidate_gain = importance.candidate_gain
    link_importance = importance.link_importance
    link_gain = importance.link_gain
    importance = importance.importance
    betweenness = betweenness.betweenness


@result
class ConnectivityProfile(Result):
    """One landscape's connectivity at several dispersal distances. It is a sequence of `Connectivity`.

    Attributes
    ----------
    results : tuple of Connectivity
        In the order of the kernels or link distances.
    """

    results: tuple[Connectivity, ...]

    @property
    def value(self) -> Floats:
        """Each equivalent connected area."""
        return np.array([found.value for found in self])

    def to_dict(self) -> Columns:
        """One row a kernel or link distance."""
        rows = [found.to_dict() for found in self]
        return {name: [row[name][0] for row in rows] for name in rows[0]}

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, at: int) -> Connectivity:
        return self.results[at]

    def __iter__(self) -> Iterator[Connectivity]:
        return iter(self.results)


def _notes(graph: PatchGraph, existing: Bools, flux: Floats) -> Iterator[str]:
    if graph.direct:
        yield (
            "With this kernel, distances between centres and no link dropped, the direct link is always the "
            "best path, so no patch is a connector. Stepping stones count with distances between edges, with "
            f"{option('min_probability', 0.01)}, or with a Gaussian kernel."
        )
    if existing.sum() > 1 and flux[existing].sum() <= 1e-9 * np.sum(graph.areas[existing] ** 2):
        unit = f", {graph.land.length_unit}" if graph.land.length_unit else ""
        yield (
            "The patches are all but unconnected, so the index reflects their areas alone. Check that the "
            f"dispersal distance is in the landscape's unit{unit}."
        )
    if marked := int((marked_as_candidates(graph.land) & existing).sum()):
        yield (
            f"The attribute 'existing' is 0 for {counted(marked, 'patch')}, counted here as "
            "habitat. To leave them out, pass candidates=land.attributes['existing'] == 0."
        )


def _computed(
    graph: PatchGraph, existing: Bools, landscape_area: float | None, progress: bool | None
) -> Connectivity:
    inflow, outflow = graph.flows(existing, progress)
    areas, flux = graph.areas[existing], graph.areas * (inflow + outflow)
    intra = float(np.sum(areas * areas))
    numerator = intra + float(np.sum(areas * inflow[existing]))
    left_out = graph.tol * intra if graph.direct else graph.tol / len(graph.land) * float(areas.sum()) ** 2
    return Connectivity(
        name="IIC" if graph.hops else "PC",
        value=math.sqrt(numerator),
        bounds=(math.sqrt(numerator), math.sqrt(numerator + left_out)),
        numerator=numerator,
        index=None if landscape_area is None else numerator / landscape_area / landscape_area,
        unit=graph.land.area_unit,
        notes=tuple(_notes(graph, existing, flux)),
        landscape=graph.land,
        kernel=graph.kernel,
        min_probability=graph.min_probability,
        link_distance=graph.link_distance,
        landscape_area=landscape_area,
        tol=graph.tol,
        _existing=existing,
        _flux=flux,
    )


def _checked_area(land: Patches, existing: Bools, area: float | None) -> float | None:
    if area is None:
        return None
    name, habitat = option_name("landscape_area"), float(land.areas[existing].sum())
    if (area := checks.number(name, area, above=0)) < habitat * (1 - 1e-9):
        raise ValueError(
            f"{name} is the whole study area, so it must be at least the "
            f"{figure(habitat, land.area_unit, 7)} of habitat, "
            f"got {figure(area, land.area_unit, 7)}: check its unit"
        )
    return area


@overload
def connectivity(
    land: Patches,
    kernel: KernelLike | None = None,
    *,
    min_probability: float = 0.0,
    link_distance: float | None = None,
    landscape_area: float | None = None,
    candidates: PatchIds = (),
    tol: float | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Connectivity: ...
@overload
def connectivity(
    land: Patches,
    kernel: Sequence[KernelLike] | None = None,
    *,
    min_probability: float = 0.0,
    link_distance: Sequence[float] | Floats | None = None,
    landscape_area: float | None = None,
    candidates: PatchIds = (),
    tol: float | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> ConnectivityProfile: ...
def connectivity(
    land: Patches,
    kernel: KernelLike | Sequence[KernelLike] | None = None,
    *,
    min_probability: float = 0.0,
    link_distance: float | Sequence[float] | Floats | None = None,
    landscape_area: float | None = None,
    candidates: PatchIds = (),
    tol: float | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Connectivity | ConnectivityProfile:
    """The probability of connectivity, PC, or with ``link_distance`` the integral index, IIC.

    Both are Σᵢⱼ aᵢ·aⱼ·p*ᵢⱼ over the square of the landscape's area, where a is area times quality. For PC,
    p*ᵢⱼ is the largest product of the links' probabilities along any path from i to j. For IIC it is
    1/(1 + the fewest links). It is 1 for i = j, and 0 where there is no path.

    Parameters
    ----------
    kernel : DispersalKernel or callable, or a list of them
        For PC: a link's probability at each distance, such as ``Exponential.through(10_000, 0.5)``.
    min_probability : float
        Links less probable than this are dropped. Paths of several links may still be less probable.
    link_distance : float or list of float
        For IIC, in place of a kernel: patches strictly closer than this are linked.
    landscape_area : float, optional
        The study area, habitat or not, in the landscape's unit of area. Only ``index`` needs it.
    candidates : list of IDs or a mask, optional
        Patches that do not exist yet. They are left out, and `Connectivity.candidate_gain` scores them.
    tol : float, optional
        The largest share of PC's numerator that may be lost by leaving out improbable paths. By default 0
        up to 500 patches, 1e-12 up to 50,000, and 1e-6 beyond. IIC is always exact.
    workers : int, optional
        Threads; by default all usable cores. The result does not depend on it.
    progress : bool, optional
        Whether to show a bar; by default on a terminal, once the call has run a while.

    Returns
    -------
    Connectivity or ConnectivityProfile
        With ``value``, the equivalent connected area, ``index``, ``importance`` and more. A list of kernels
        or of link distances gives a profile, which holds one result for each.

    References
    ----------
    Pascual-Hortal, L. & Saura, S. (2006). Comparison and development of new graph-based landscape
    connectivity indices. Landscape Ecology 21, 959–967.

    Saura, S. & Pascual-Hortal, L. (2007). A new habitat availability index to integrate connectivity in
    landscape conservation planning. Landscape and Urban Planning 83, 91–103.

    Examples
    --------
    >>> land = mp.Landscape([[0, 0], [1, 0]], [3, 5])
    >>> pc = land.connectivity(mp.Exponential.through(distance=1, probability=0.5), landscape_area=10)
    >>> round(pc.value, 6), round(pc.index, 6)
    (7.0, 0.49)
    >>> land.connectivity(link_distance=[0.5, 2]).value.round(2).tolist()
    [5.83, 7.0]
    """
    existing = np.ones(len(land), dtype=bool)
    existing[indices_of(land, () if candidates is None else candidates, "candidates")] = False
    if not existing.any():
        raise ValueError("at least one patch must exist already, but every one is a candidate")
    area = _checked_area(land, existing, landscape_area)
    kernels, distances = _listed("kernel", kernel), _listed("link_distance", link_distance)
    graphs = [
        PatchGraph(
            land, each, min_probability=min_probability, link_distance=distance, tol=tol, workers=workers
        )
        for each in kernels
        for distance in distances
    ]
    results = []
    while graphs:  # all were checked first; each is let go, with its links, before the next finds its own
        results.append(_computed(graphs.pop(0), existing, area, progress))
    if checks.is_row(kernel) or checks.is_row(link_distance):
        return ConnectivityProfile(results=tuple(results))
    return results[0]


def _listed(name: str, given: object) -> list[Any]:
    listed = list(given) if isinstance(given, Iterable) and checks.is_row(given) else [given]
    if not listed:
        raise ValueError(f"{name} must hold at least one value, got none")
    return listed
