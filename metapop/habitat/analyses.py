"""The analyses that a landscape offers as methods."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from metapop.habitat.capacity import Capacity
    from metapop.habitat.clumping import Clumping
    from metapop.habitat.landscape import Landscape


class Analyses:
    """The part of `Landscape` that hands over to other modules, each loaded on first use."""

    def capacity(
        self,
        kernel: Any,
        *,
        extinction_exponent: float = 1.0,
        emigration_exponent: float = 1.0,
        immigration_exponent: float = 0.0,
        self_colonization: bool = False,
        method: str = "auto",
        tol: float = 1e-9,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> Capacity:
        """The metapopulation capacity λ (Hanski & Ovaskainen 2000).

        λ is the leading eigenvalue of Wᵢⱼ = Aᵢ^(ex+im)·Aⱼ^em·k(dᵢⱼ), where A is area times quality. The
        species persists if λ exceeds its threshold δ. Memory is O(n) for patches with coordinates.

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
            are asymmetric). Shifted power iteration is slow where two clusters are close rivals.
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
        """
        from metapop.habitat.capacity import capacity

        return capacity(
            cast("Landscape", self),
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

    def after_loss(
        self,
        remaining: float,
        scenario: str = "random",
        *,
        order: Any = None,
        centre: Any = None,
        rng: Any = None,
    ) -> Landscape:
        """What is left when habitat is lost until about this share of the total area remains.

        The scenarios and their options are those of `Capacity.habitat_loss`, whose first replicate this
        is for the same ``rng``. At least one patch is left.
        """
        from metapop.habitat.loss import after_loss

        return after_loss(cast("Landscape", self), remaining, scenario, order, centre, rng)

    def clumping(
        self, *, alpha: float | None = None, extent: Any = None, progress: bool | None = None
    ) -> Clumping:
        """How clumped the patches are: 0 at random, above 0 clumped, below 0 evenly spaced.

        It is measured by the variance of the crowding index G(x) = Σᵢ exp(−α·dᵢₓ) over the region (Adler &
        Nuernberger 1994, Appendix), on the scale of ``Landscape.random(clumping=)``.

        Parameters
        ----------
        alpha : float, optional
            Per unit of length. By default 2·√(n/area), one over the mean distance to the nearest
            neighbour in a random pattern.
        extent : (xmin, xmax, ymin, ymax), optional
            The region, in the coordinates of ``xy``. By default the torus, or a rectangle round the patches.
        progress : bool, optional
        """
        from metapop.habitat.clumping import measure

        return measure(cast("Landscape", self), alpha=alpha, extent=extent, progress=progress)
