"""Links between the patches of a landscape, in proportion to Aᵢ·k(dᵢⱼ)."""

from __future__ import annotations

from typing import Any

import numpy as np

from metapop._core import checks
from metapop._core.checks import Floats
from metapop._core.value import remembered
from metapop.dispersal.entries import from_csr
from metapop.dispersal.links import Links
from metapop.habitat import pairs
from metapop.habitat.capacity.landscape_matrix import TreeMatrix
from metapop.habitat.geometry.distances import Coordinates
from metapop.habitat.kernels import DispersalKernel, KernelLike, as_kernel, compiled_kernel, kernel_values
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import geometry_of

RULES = ("balanced", "fixed")
_ALL_PAIRS = 10_000  # with more patches, outflows are summed over a tree
_ADVICE = "use a shorter dispersal scale, a larger tol, or one network at a time"


def _attractions(land: Landscape, kernel: KernelLike, tol: float) -> tuple[pairs.KernelMatrix, Floats]:
    """Aᵢ·k(dᵢⱼ) and its column sums."""
    matrix = pairs.kernel_matrix(land, kernel, tol, advice=_ADVICE)
    with np.errstate(over="ignore"):
        matrix.values[:] *= np.repeat(land.effective_areas, np.diff(matrix.indptr))
    return matrix, _finite(np.bincount(matrix.indices, matrix.values, len(land)).astype(np.float64))


def _finite(totals: Floats) -> Floats:
    if not np.isfinite(totals).all():
        raise ValueError("areas times the kernel overflow: use a larger unit of area")
    return totals


def _large_outflows(land: Landscape, law: DispersalKernel) -> Floats:
    """With coordinates, the sums need no matrix. What they leave out is about 1e-12 of the largest."""
    if not isinstance(geometry_of(land), Coordinates):
        return _attractions(land, law, 1e-12)[1]
    matrix = TreeMatrix(land, law, np.ones(len(land)), False, None)
    scale = float(land.effective_areas.max())
    areas, leaves = matrix.to_slots(land.effective_areas / scale), np.arange(matrix.tree.leaves)
    # A pair's own flow is a floor under the largest sum, and sets what is negligible.
    floor = float(kernel_values(law, pairs.nearest_distances(land)[[land.effective_areas.argmax()]])[0])
    with np.errstate(over="ignore"):
        return scale * matrix.to_patches(matrix.cut_product(areas, 1e-14 * floor, leaves)[0])


@remembered
def _last_outflows(land: Landscape) -> dict[str, Any]:
    return {}


def outflows(land: Landscape, kernel: KernelLike) -> Floats:
    """Σᵢ Aᵢ·k(dᵢⱼ) for each source j. The landscape remembers it for the last kernel.

    By the balanced rule, the shares that leave are rate times these, over their maximum.
    """
    law = as_kernel(kernel)
    last, totals = _last_outflows(land).get("entry", (None, None))
    # A user's function may have changed since, unless they froze it into a kernel themselves.
    if last is law or (compiled_kernel(law) and last == law):
        return totals
    if len(land) > _ALL_PAIRS:
        totals = _large_outflows(land, law)
    else:
        totals = np.zeros(len(land))
        with np.errstate(over="ignore"):
            for rows, block in pairs.distance_rows(land):
                totals += (kernel_values(law, block) * land.effective_areas[rows, None]).sum(axis=0)
    _last_outflows(land)["entry"] = law, checks.frozen(_finite(totals))
    return totals


def _unit(land: Landscape, kernel: KernelLike, reference: Landscape | None, largest: float) -> float:
    """The outflow of a patch that emits exactly the rate: rate/κ."""
    if reference is None or reference is land:
        return largest
    for name in ("length_unit", "area_unit"):
        if getattr(reference, name) != getattr(land, name):
            raise ValueError(
                f"reference must have the landscape's {name}, {getattr(land, name)!r}, "
                f"got {getattr(reference, name)!r}"
            )
    unit = float(outflows(reference, kernel).max())
    if unit < 1e-200 * largest:
        raise ValueError("no dispersers move between the patches of reference, so it cannot set the scale")
    return largest if unit < largest <= unit * (1 + 1e-12) else unit


def links(land: Landscape, kernel: KernelLike, rule: str, reference: Landscape | None, tol: float) -> Links:
    checks.instance("land", land, Landscape)
    if reference is not None:
        checks.instance("reference", reference, Landscape)
    (indptr, indices, weights), totals = _attractions(land, kernel, tol)
    if rule == "fixed":
        weights /= np.where(totals > 0, totals, 1.0)[indices]
        leave = (totals > 0).astype(np.float64)
    else:
        unit = _unit(land, kernel, reference, float(totals.max())) or 1.0
        weights /= unit
        leave = totals / unit
    if not weights.all():
        kept = np.flatnonzero(weights)
        indptr, indices, weights = np.searchsorted(kept, indptr), indices[kept], weights[kept]
    return from_csr(leave, indptr, indices, weights)
