"""The built-in maps.

A new one is a `Formula`, defined by its equations as `NicholsonBailey` is. The maps of one species here have
their formulas in the kernels instead, where growth and dispersal are fused into one loop.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import exact
from metapop._core.checks import Floats
from metapop._kernels import plan
from metapop._registry import Family
from metapop.local.base import LocalMap
from metapop.local.equations.maps import Formula
from metapop.local.interface import Limits, Parameter

#: The built-in maps, for the command, study files and the conformance tests.
MAPS = Family[LocalMap]()

_NOT_NEGATIVE = {"minimum": 0.0, "maximum": 1e100}
_POSITIVE = {"minimum": 1e-100, "maximum": 1e100}
_EXPONENT = {"minimum": 0.0, "maximum": 100.0}


def _plain(value: Floats | float) -> Parameter:
    return value if isinstance(value, np.ndarray) and value.ndim else float(value)


def _twice(equilibrium: Floats | float) -> Limits:
    """From 0 to twice the equilibrium, or to 1 where there is none above zero."""
    if isinstance(equilibrium, float):
        return 0.0, 2 * min(float(equilibrium), 1e150) if equilibrium > 0 else 1.0
    return 0.0, _plain(np.where(equilibrium > 0, 2 * np.minimum(equilibrium, 1e150), 1.0))


@MAPS.member("logistic")
class Logistic(LocalMap):
    """The logistic map, f(x) = r·x·(1 − x) (May 1976).

    Individuals follow n′ = min(B(r·n, 1 − n/N₀), N₀), at density n/N₀ (Ben Zion, Yaari & Shnerb 2010).

    Parameters
    ----------
    r : float or array_like
        The maximum fecundity. Chaos begins near 3.57; above 4 almost every orbit ends at zero.

    References
    ----------
    May (1976). Nature 261.

    Examples
    --------
    >>> mp.Logistic(4)(0.25)
    0.75
    """

    _kind = plan.LOGISTIC
    _ranges = {"r": _NOT_NEGATIVE}
    r: Parameter

    def __init__(self, r: ArrayLike) -> None:
        self._set(r=r)

    @property
    def max_slope(self) -> Parameter:
        """r, at x = 0."""
        return self.r


@MAPS.member("tent")
class Tent(LocalMap):
    """The tent map, f(x) = slope·min(x, 1 − x), whose exponent is log(slope).

    Parameters
    ----------
    slope : float or array_like
        Chaos between 1 and 2.

    Examples
    --------
    >>> mp.Tent(1.5)(0.75)
    0.375
    """

    _kind = plan.TENT
    _ranges = {"slope": _NOT_NEGATIVE}
    slope: Parameter

    def __init__(self, slope: ArrayLike) -> None:
        self._set(slope=slope)

    @property
    def max_slope(self) -> Parameter:
        """The slope."""
        return self.slope


@MAPS.member("ricker")
class Ricker(LocalMap):
    """The Ricker map, f(x) = x·exp(r·(1 − x)) (Ricker 1954).

    Individuals follow n′ = B(eʳ·n, exp(−n/N₀)), at density n/(r·N₀) (Ben Zion, Yaari & Shnerb 2010).
    With unequal r of mean r̄, survival is exp(−rᵢ·n/(r̄·N₀)) and density is n/(r̄·N₀).

    Parameters
    ----------
    r : float or array_like
        The growth rate at low density, from 0 to 100. Chaos begins near 2.69.

    References
    ----------
    Ricker (1954). Journal of the Fisheries Research Board of Canada 11.

    Examples
    --------
    >>> mp.Ricker(2.8)(1.0)
    1.0
    """

    _kind = plan.RICKER
    _ranges = {"r": _EXPONENT}
    r: Parameter

    def __init__(self, r: ArrayLike) -> None:
        self._set(r=r)

    @property
    def max_slope(self) -> Parameter:
        """eʳ, at x = 0."""
        return _plain(np.exp(self.r))

    def _limits(self) -> list[Limits]:
        return [(0.0, 2.0)]

    def _individuals(self) -> float:
        mean = self.r if isinstance(self.r, float) else math.fsum(self.r) / len(self.r)
        if mean < 1e-100:
            raise ValueError(
                f"Ricker individuals need r above 0, because density is n/(r·n0); got r={mean!r}"
            )
        return mean


@MAPS.member("beverton-holt")
class BevertonHolt(LocalMap):
    """The Beverton–Holt map, f(x) = R·x / (1 + (R − 1)·x/K) (Beverton & Holt 1957).

    Parameters
    ----------
    R : float or array_like
        The growth factor at low density, at least 1.
    K : float or array_like
        The carrying capacity.

    References
    ----------
    Beverton & Holt (1957). On the Dynamics of Exploited Fish Populations.

    Examples
    --------
    >>> mp.BevertonHolt(2, K=100)(100)
    100.0
    """

    _kind = plan.BEVERTON_HOLT
    _ranges = {"R": {"minimum": 1.0, "maximum": 1e100}, "K": _POSITIVE}
    R: Parameter
    K: Parameter

    def __init__(self, R: ArrayLike, K: ArrayLike = 1) -> None:
        self._set(R=R, K=K)

    @property
    def max_slope(self) -> Parameter:
        """R, at x = 0."""
        return self.R

    def _limits(self) -> list[Limits]:
        return [_twice(self.K)]


@MAPS.member("hassell")
class Hassell(LocalMap):
    """The Hassell map, f(x) = R·x / (1 + a·x)^b (Hassell 1975).

    Parameters
    ----------
    R : float or array_like
        The growth factor at low density.
    a : float or array_like
        The scale of crowding.
    b : float or array_like
        Its strength: 1 is contest competition, and large values are scramble.

    References
    ----------
    Hassell (1975). Journal of Animal Ecology.

    Examples
    --------
    >>> round(mp.Hassell(8, 1, 2)(1), 9)
    2.0
    """

    _kind = plan.HASSELL
    _ranges = {"R": _NOT_NEGATIVE, "a": _POSITIVE, "b": _POSITIVE}
    _bounded = False
    R: Parameter
    a: Parameter
    b: Parameter

    def __init__(self, R: ArrayLike, a: ArrayLike, b: ArrayLike) -> None:
        self._set(R=R, a=a, b=b)

    @property
    def max_slope(self) -> Parameter:
        """R, at x = 0."""
        return self.R

    def _limits(self) -> list[Limits]:
        return [_twice(exact.expm1(np.minimum(exact.log(self.R) / self.b, 300)) / self.a)]


@MAPS.member("sigmoidal")
class Sigmoidal(LocalMap):
    """The map f(x) = a·x / (1 + xⁿ) (Maynard Smith & Slatkin 1973).

    Parameters
    ----------
    a : float or array_like
        The growth factor at low density.
    n : float or array_like
        How abruptly crowding sets in.

    References
    ----------
    Maynard Smith & Slatkin (1973). Ecology.

    Examples
    --------
    >>> mp.Sigmoidal(3, 7)(1)
    1.5
    """

    _kind = plan.SIGMOIDAL
    _ranges = {"a": _NOT_NEGATIVE, "n": _POSITIVE}
    _bounded = False
    a: Parameter
    n: Parameter

    def __init__(self, a: ArrayLike, n: ArrayLike) -> None:
        self._set(a=a, n=n)

    @property
    def max_slope(self) -> Parameter:
        """a·max(1, (n − 1)²/4n), the second only for n > 1."""
        return _plain(self.a * np.maximum(1, np.maximum(self.n - 1, 0) ** 2 / (4 * self.n)))

    def _limits(self) -> list[Limits]:
        return [_twice(exact.exp(exact.log(np.maximum(self.a - 1, 0)) / self.n))]


@MAPS.member("allee-ricker")
class AlleeRicker(LocalMap):
    """A Ricker map with a strong Allee effect, f(x) = x·exp(r·(1 − x)·(x − threshold)).

    Parameters
    ----------
    r : float or array_like
        The growth rate, from 0 to 100.
    threshold : float or array_like
        The density, between 0 and 1, below which the population declines.

    Examples
    --------
    >>> mp.AlleeRicker(2, threshold=0.2)(0.1) < 0.1
    True
    """

    _kind = plan.ALLEE_RICKER
    _ranges = {"r": _EXPONENT, "threshold": {"minimum": 0.0, "maximum": 1.0}}
    r: Parameter
    threshold: Parameter

    def __init__(self, r: ArrayLike, threshold: ArrayLike) -> None:
        self._set(r=r, threshold=threshold)

    @property
    def max_slope(self) -> Parameter:
        """The largest abs(f′), found at x = 0 and at the zeros of f″, a cubic."""

        def largest(r: float, threshold: float) -> float:
            m = 1 + threshold
            turns: Any = np.roots([4 * r, -4 * r * m, r * m * m - 6, 2 * m]).real if r > 1e-12 else []
            x = np.maximum([0.0, *turns], 0)
            return float(np.max(np.exp(r * (1 - x) * (x - threshold)) * abs(1 + r * x * (m - 2 * x))))

        return _plain(np.vectorize(largest)(self.r, self.threshold))

    def _limits(self) -> list[Limits]:
        return [(0.0, 2.0)]


@MAPS.member("nicholson-bailey")
class NicholsonBailey(Formula):
    """Hosts and parasitoids: H′ = c·H·exp(−γP), P′ = b·H·(1 − exp(−γP)) (Nicholson & Bailey 1935).

    An isolated patch oscillates ever more widely. Among individuals, U = B(H, exp(−γP/N₀)) hosts
    escape, H′ = c·U and P′ = b·(H − U); Ben Zion, Yaari & Shnerb (2010) have N₀ = 1. The system ends
    when either species is gone.

    Parameters
    ----------
    c : float or array_like
        The offspring of a host that escapes.
    b : float or array_like
        The parasitoids that come from one that does not.
    gamma : float or array_like
        The parasitoids' searching efficiency γ.

    References
    ----------
    Nicholson & Bailey (1935). Proceedings of the Zoological Society of London 105.

    Examples
    --------
    >>> mp.NicholsonBailey(c=2, b=1, gamma=0.1)([10, 0]).tolist()
    [20.0, 0.0]
    """

    _kind = plan.NICHOLSON_BAILEY  # individuals have their own rule
    _equations = (("H", "H*escape"), ("P", "H*attack"))
    _let = (("escape", "c*exp(-gamma*P)"), ("attack", "b*(0 - expm1(-gamma*P))"))
    _slopes = ("escape", "-gamma*H*escape", "attack", "gamma*H*b*exp(-gamma*P)")
    _ranges = {"c": _NOT_NEGATIVE, "b": _POSITIVE, "gamma": _POSITIVE}
    _ends_with_any = True
    species = 2
    c: Parameter
    b: Parameter
    gamma: Parameter

    def __init__(self, c: ArrayLike, b: ArrayLike, gamma: ArrayLike) -> None:
        self._set(c=c, b=b, gamma=gamma)

    @property
    def max_slope(self) -> None:
        """None: the slope grows with the number of hosts."""

    def _limits(self) -> list[Limits]:
        parasitoids = exact.log(np.maximum(self.c, 1)) / self.gamma
        hosts = parasitoids * (self.c / np.maximum(self.c - 1, 1e-16)) / self.b
        return [_twice(hosts), _twice(parasitoids)]
