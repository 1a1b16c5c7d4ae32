"""Metapopulation capacity (Hanski & Ovaskainen 2000)."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from metapop._core import checks, exact, pool
from metapop._core.checks import Floats, Ints
from metapop._core.result import Result, result
from metapop._core.value import cached
from metapop.habitat import units
from metapop.habitat.eigen import Eigenpair
from metapop.habitat.kernels import DispersalKernel, as_kernel
from metapop.habitat.product import LandscapeMatrix, dense_kernel, landscape_matrix, weighted
from metapop.habitat.responses import Responses
from metapop.habitat.solve import solve

if TYPE_CHECKING:
    from metapop.habitat.landscape import Landscape


class Weights:
    """D = A^(power/2) over its largest value, against overflow, and the factor that undoes that."""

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

    def of(self, areas: Any) -> Floats:
        """The weights of patches with these effective areas."""
        return exact.power(areas / self._reference, self._power / 2)


@result
class Capacity(Responses, Result):
    """The capacity of a landscape for one species, and what each patch adds to it.

    Attributes
    ----------
    value : float
        λ. The species persists if it exceeds the threshold δ, extinction rate over colonisation rate.
    bounds : (float, float)
        Around λ, and at most ``tol`` × λ apart when ``converged``. They cover the solver's residual,
        everything that was left out of the kernel's tail, and rounding in the solve. With symmetric
        distances the lower bound is certain. The upper one assumes, as any iterative solver must, that
        the eigenvalue it settled on is the leading one. The start always covers the leading
        eigenvector's peak, so a rival can pass for λ only when it is within a modest multiple of
        ``tol``. Residuals where the eigenvector is tiny enter by their square, magnified a thousandfold.
        With asymmetric distances the bounds are first-order ones that allow for the eigenvalue's
        condition number. Above 5,000 patches the tail of a user's function is bounded from samples,
        about 0.2% of the distance apart.
    patch_values : ndarray
        λ·xᵢ², or λ times the product of the left and right eigenvectors' entries; they sum to λ. They
        are first-order, and can be ten times the true loss: see `removal_loss`. Values far under
        ``tol`` × λ are not resolved, and may be 0.
    unit : str or None
        The unit of ``value``, such as ``"ha^2"``, if the unit of area is known.
    converged : bool
        Whether ``bounds`` are as close as ``tol`` asks.
    isolated : bool
        Whether no patch can be recolonised, so that λ is 0.
    reason : str or None
        Why, if the answer is isolated or did not converge.
    iterations : int
        The solver's products with the matrix; 0 for a direct solve.
    """

    value: float
    bounds: tuple[float, float]
    unit: str | None
    patch_values: Floats
    converged: bool
    isolated: bool
    reason: str | None
    iterations: int
    landscape: Landscape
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
        unit, reason = (
            f" {self.unit}" if self.unit else "",
            f", reason={self.reason!r}" if self.reason else "",
        )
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

    def _matrix(self, workers: int | None = None) -> LandscapeMatrix:
        """S, whose eigenvalues times ``_weights.factor`` are capacities."""
        return landscape_matrix(
            self.landscape, self.kernel, self._weights.values, self.self_colonization, workers=workers
        )

    def _solved(self, matrix: LandscapeMatrix, weights: Floats, start: Floats | None = None) -> Eigenpair:
        """The capacity of `_matrix` with other weights, by patch. A weight of 0 takes a patch out."""
        changed = matrix.reweighted(matrix.to_slots(weights))
        return solve(changed, self.tol, start=start).times(self._weights.factor)

    def _without(self, matrix: LandscapeMatrix, lost: Ints | int) -> float:
        """The capacity once the patches at these positions are gone."""
        weights = self._weights.values.copy()
        weights[lost] = 0.0
        return self._solved(matrix, weights).value if weights.any() else 0.0

    def _block(self, members: Ints) -> Floats:
        """The dense S of the patches at these positions, whose eigenvalue is their capacity."""
        k = dense_kernel(self.landscape._subset(members), self.kernel)
        return weighted(k, self._weights.values[members] * self._weights.factor**0.5, self.self_colonization)

    def _again(self, land: Landscape, *, start: Floats | None = None, workers: int | None = None) -> Capacity:
        """The same species in another landscape. ``start`` is a guess at its ``_right``."""
        names = (
            "extinction_exponent",
            "emigration_exponent",
            "immigration_exponent",
            "self_colonization",
            "tol",
        )
        options = {name: getattr(self, name) for name in names}
        return capacity(
            land, self.kernel, method="auto", workers=workers, progress=None, start=start, **options
        )

    def _verify(self) -> None:
        if not self.patch_values.shape == self._right.shape == self._left.shape == (len(self.landscape),):
            raise ValueError("the arrays of a capacity do not fit its landscape")


def _reason(found: Eigenpair, land: Landscape, tol: float, method: str) -> str | None:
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


def capacity(
    land: Landscape,
    kernel: Any,
    *,
    self_colonization: bool,
    method: str,
    tol: float,
    workers: int | None,
    progress: bool | None,
    start: Floats | None = None,
    **exponents: Any,
) -> Capacity:
    """What `Landscape.capacity` does."""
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
    if found.products and found.within(tol):  # a rival just under λ can make the residual too small
        found = found._replace(high=max(found.high, found.low + 0.99 * tol * found.value))
    return Capacity(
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
