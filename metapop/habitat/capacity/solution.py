"""Solving for the metapopulation capacity (Hanski & Ovaskainen 2000), and the data of the answer."""

from __future__ import annotations

import math
from typing import Any, TypeVar

import numpy as np

from metapop._core import checks, exact
from metapop._core.aliases import PatchIds
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._core.result import Result, result
from metapop._core.value import cached
from metapop._linalg.eigen import Eigenpair
from metapop.habitat import units
from metapop.habitat.capacity.landscape_matrix import (
    LandscapeMatrix,
    dense_kernel,
    landscape_matrix,
    weighted,
)
from metapop.habitat.capacity.solve import solve
from metapop.habitat.kernels import DispersalKernel, KernelLike, as_kernel
from metapop.habitat.patches import Patches, indices_of, subset

S = TypeVar("S", bound="Solution")
EXPONENTS = ("extinction_exponent", "emigration_exponent", "immigration_exponent")


class Weights:
    """D = A^(power/2), scaled to at most 1 to avoid overflow. ``factor`` scales an eigenvalue back."""

    def __init__(self, areas: Floats, power: float) -> None:
        self._power = power
        self._reference = float(areas.max() if power >= 0 else areas.min())
        if abs(power * math.log10(self._reference)) > 290:
            raise ValueError(
                f"an area of {self._reference:g} to the power {power:g} is too extreme to compute with: "
                "give the areas in another unit"
            )
        self.factor: float = self._reference**power
        self.values = self.of(areas)

    def of(self, areas: Floats) -> Floats:
        """The weights of patches with these effective areas."""
        return exact.power(areas / self._reference, self._power / 2)


@result
class Solution(Result):
    """The fields of a `Capacity`, from which its further analyses start."""

    value: float
    bounds: tuple[float, float]
    unit: str | None
    patch_values: Floats
    converged: bool
    isolated: bool
    reason: str | None
    iterations: int
    landscape: Patches
    kernel: DispersalKernel
    extinction_exponent: float
    emigration_exponent: float
    immigration_exponent: float
    self_colonization: bool
    method: str
    tol: float
    # Eigenvectors of S = D·K·D, with left·right = 1. So a change dK moves λ by Σ leftᵢ·Dᵢ·dKᵢⱼ·Dⱼ·rightⱼ.
    _right: Floats
    _left: Floats

    @property
    def ids(self) -> np.ndarray:
        """The patches' IDs, in the order of ``patch_values``."""
        return self.landscape.ids

    @property
    def right_eigenvector(self) -> Floats:
        """Of W, at unit length: each patch's relative occupancy while the species is rare."""
        return self._eigenvector(self._right, 1)

    @property
    def left_eigenvector(self) -> Floats:
        """Of W, at unit length: each patch's relative worth as a source."""
        return self._eigenvector(self._left, -1)

    @property
    def area_sensitivity(self) -> Floats:
        """∂λ/∂(area) for each patch: (ex + im + em) times its value, over its area."""
        return self._power * self.patch_values / self.landscape.areas

    def to_dict(self) -> dict[str, Any]:
        """One row a patch: ``id``, ``area`` and ``value``."""
        return {"id": self.ids, "area": self.landscape.areas, "value": self.patch_values}

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        reason = f", reason={self.reason!r}" if self.reason else ""
        low, high = self.bounds
        return (
            f"Capacity(value={self.value:.10g}{unit}, bounds=({low:.12g}, {high:.12g}), "
            f"patches={len(self.landscape)}, kernel={self.kernel!r}{reason})"
        )

    @property
    def _power(self) -> float:
        return self.extinction_exponent + self.emigration_exponent + self.immigration_exponent

    @cached
    def _weights(self) -> Weights:
        return Weights(self.landscape.effective_areas, self._power)

    def _eigenvector(self, vector: Floats, sign: int) -> Floats:
        skew = sign * (self._power - 2 * self.emigration_exponent)
        vector = vector * Weights(self.landscape.effective_areas, skew).values
        vector /= vector.max() or 1.0
        return vector / (np.linalg.norm(vector) or 1.0)

    def _solved(self, matrix: LandscapeMatrix, weights: Floats, start: Floats | None = None) -> Eigenpair:
        """The capacity of `matrix_of` with other weights, by patch. A weight of 0 takes a patch out."""
        changed = matrix.reweighted(matrix.to_slots(weights))
        return solve(changed, self.tol, start=start).times(self._weights.factor)

    def _block(self, members: Ints) -> Floats:
        """The dense S of the patches at these positions, whose eigenvalue is their capacity."""
        k = dense_kernel(subset(self.landscape, members), self.kernel)
        return weighted(k, self._weights.values[members] * self._weights.factor**0.5, self.self_colonization)

    def _verify(self) -> None:
        if not self.patch_values.shape == self._right.shape == self._left.shape == (len(self.landscape),):
            raise ValueError("the arrays of a capacity do not fit its landscape")


def _reason(found: Eigenpair, land: Patches, tol: float, method: str) -> str | None:
    if not found.within(tol):
        advice = "use method='auto'" if method == "power" else "loosen tol"
        return f"the bounds are wider than tol after {found.products:,} iterations: {advice}"
    if found.value > 0:
        return None
    if len(land) == 1:
        return "a lone patch has no other to be recolonised from"
    if land._geometry.symmetric:
        return "the kernel is 0 between every two patches: check that its scale is in the landscape's unit"
    return "no chain of links leads from any patch back to itself"


def solved(
    kind: type[S],
    land: Patches,
    kernel: KernelLike,
    *,
    self_colonization: bool,
    method: str,
    tol: float,
    workers: int | None,
    progress: bool | None,
    start: Floats | None = None,
    **exponents: float,
) -> S:
    """The capacity of a landscape, as a result of this ``kind``."""
    kernel = as_kernel(kernel)
    exponents = {
        name: checks.number(name, value, minimum=-100, maximum=100) for name, value in exponents.items()
    }
    diagonal = checks.flag("self_colonization", self_colonization)
    checks.choice("method", method, ("auto", "power", "lanczos"))
    tol = checks.number("tol", tol, minimum=1e-13, maximum=0.1)
    if workers is not None:
        pool.worker_count(workers)
    power = sum(exponents.values())
    weights = Weights(land.effective_areas, power)
    with pool.job(None, "capacity", progress):
        matrix = landscape_matrix(land, kernel, weights.values, diagonal, workers=workers)
        found = solve(matrix, tol, method=method, start=start).times(weights.factor)
    # An iteration's residual understates its error if a second eigenvalue is very close, so claim only tol.
    if found.products and found.within(tol):
        found = found._replace(high=max(found.high, found.low + 0.99 * tol * found.value))
    return kind(
        value=found.value,
        bounds=(found.low, found.high),
        unit=land.area_unit and units.raised(land.area_unit, power),
        patch_values=found.value * (found.left * found.right),
        converged=found.within(tol),
        isolated=found.high == 0,
        reason=_reason(found, land, tol, method),
        iterations=found.products,
        landscape=land,
        kernel=kernel,
        self_colonization=diagonal,
        method=method,
        tol=tol,
        _right=found.right,
        _left=found.left,
        **exponents,
    )


def solve_again(cap: S, land: Patches, *, start: Floats | None = None, workers: int | None = None) -> S:
    """The same species in another landscape. ``start`` is a guess at its `leading_vector`."""
    options = {name: getattr(cap, name) for name in (*EXPONENTS, "self_colonization", "tol")}
    return solved(
        type(cap), land, cap.kernel, method="auto", workers=workers, progress=None, start=start, **options
    )


def matrix_of(cap: Solution, workers: int | None = None) -> LandscapeMatrix:
    """S, whose eigenvalues times ``_weights.factor`` are capacities."""
    return landscape_matrix(
        cap.landscape, cap.kernel, cap._weights.values, cap.self_colonization, workers=workers
    )


def leading_vector(cap: Solution) -> Floats:
    """The right eigenvector of `matrix_of`."""
    return cap._right


def chosen(cap: Solution, ids: PatchIds | None) -> Ints:
    """The positions of these patches, or with None of all."""
    return np.arange(len(cap.landscape)) if ids is None else indices_of(cap.landscape, ids)


def left_vector(cap: Solution) -> Floats:
    """The left eigenvector of `matrix_of`, scaled so that its product with the right one is 1."""
    return cap._left


def capacity_without(cap: Solution, matrix: LandscapeMatrix, lost: Ints | int) -> float:
    """The capacity once the patches at these positions are gone."""
    weights = cap._weights.values.copy()
    weights[lost] = 0.0
    return cap._solved(matrix, weights).value if weights.any() else 0.0
