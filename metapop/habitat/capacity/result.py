"""`Landscape.capacity`, and its result with the analyses that start from it."""

from __future__ import annotations

from typing import Literal

from metapop._core.result import result
from metapop.habitat.capacity import gains, loss, neighbourhoods, removal, threshold
from metapop.habitat.capacity.solution import Solution, solved
from metapop.habitat.kernels import KernelLike
from metapop.habitat.patches import Patches


@result
class Capacity(Solution):
    """The capacity of a landscape for one species, and what each patch adds to it.

    Attributes
    ----------
    value : float
        λ. If it exceeds the threshold δ, extinction rate over colonisation rate, the deterministic
        model has an equilibrium with occupied patches. A finite network can still die out by chance.
    bounds : (float, float)
        Around λ, and at most ``tol`` × λ apart when ``converged``. They cover the solver's residual,
        everything that was left out of the kernel's tail, and rounding in the solve. With symmetric
        distances the lower bound is certain. The upper one assumes, as any iterative solver must, that
        the eigenvalue it settled on is the leading one. The start always covers the leading
        eigenvector's peak, so another eigenvalue can pass for λ only within a modest multiple of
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

    removal_loss = removal.removal_loss
    addition_gain = gains.addition_gain
    area_response = gains.area_response
    local = neighbourhoods.local
    supporting_radius = neighbourhoods.supporting_radius
    habitat_loss = loss.habitat_loss
    estimate_threshold = threshold.estimate_threshold


def capacity(
    land: Patches,
    kernel: KernelLike,
    *,
    extinction_exponent: float = 1.0,
    emigration_exponent: float = 1.0,
    immigration_exponent: float = 0.0,
    self_colonization: bool = False,
    method: Literal["auto", "power", "lanczos"] = "auto",
    tol: float = 1e-9,
    workers: int | None = None,
    progress: bool | None = None,
) -> Capacity:
    """The metapopulation capacity λ (Hanski & Ovaskainen 2000).

    λ is the leading eigenvalue of Wᵢⱼ = Aᵢ^(ex+im)·Aⱼ^em·k(dᵢⱼ), where A is area times quality. A rare
    species can increase, in the deterministic model, if λ exceeds its threshold δ. That says nothing of
    extinction by chance. Memory is O(n) for patches with coordinates.

    Parameters
    ----------
    kernel : DispersalKernel or callable
        k, in the landscape's unit of length.
    extinction_exponent, emigration_exponent, immigration_exponent : float
        ex, em and im: extinction goes as A^(−ex), emigration as A^em and immigration as A^im.
    self_colonization : bool
        Whether a patch can recolonise itself, with k = 1. Otherwise the diagonal of W is 0.
    method : {"auto", "power", "lanczos"}
        ``"auto"`` solves small landscapes directly and the rest by Lanczos (Arnoldi, if the distances
        are asymmetric). Shifted power iteration is slow where two clusters have similar capacities.
    tol : float
        The widest that the result's ``bounds`` may be, relative to λ; at least 1e-13.
    workers : int, optional
        Threads; by default all usable cores. The result does not depend on it.
    progress : bool, optional
        Whether to show a bar; by default on a terminal, once the call has run a while.

    Returns
    -------
    Capacity
        With ``value``, ``bounds``, ``patch_values``, ``removal_loss`` and more.

    References
    ----------
    Hanski, I. & Ovaskainen, O. (2000). The metapopulation capacity of a fragmented landscape.
    Nature 404, 755–758.

    Examples
    --------
    Two patches have λ = A₁·A₂·k(d).

    >>> land = mp.Landscape([[0, 0], [1, 0]], [2, 3])
    >>> round(land.capacity(mp.Exponential(half_distance=1)).value, 6)
    3.0
    """
    return solved(
        Capacity,
        land,
        kernel,
        extinction_exponent=extinction_exponent,
        emigration_exponent=emigration_exponent,
        immigration_exponent=immigration_exponent,
        self_colonization=self_colonization,
        method=method,
        tol=tol,
        workers=workers,
        progress=progress,
    )
