"""Dispersal kernels: how the chance of reaching a patch falls with distance."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, exact
from metapop._core.checks import Floats
from metapop._core.value import Value, fields_of
from metapop._kernels import proximity
from metapop._registry import Family

#: The built-in kernels, for the command, study files and the conformance tests.
KERNELS = Family["ScaledKernel"]()

#: A built-in kernel as the compiled loops take it: kind, 1/scale, shape, gamma, beta.
Compiled = tuple[int, float, float, float, float]


class DispersalKernel(Value):
    """A function k(d) ≥ 0 of distance, in the landscape's own unit of length.

    Any vectorised function of distance serves wherever a kernel does. Calling a kernel evaluates it;
    an infinite distance means unreachable, and gives 0.

    Examples
    --------
    >>> mp.DispersalKernel.from_function(lambda d: 1 / (1 + d))(3.0)
    0.25
    """

    def __init__(self) -> None:
        raise TypeError("use Exponential, Gaussian, LogSech, PowerLaw or DispersalKernel.from_function")

    @staticmethod
    def from_function(function: Callable[[Floats], ArrayLike]) -> DispersalKernel:
        """A kernel from a function that takes an array of distances and returns one of the same shape.

        A plain function is accepted everywhere without this; wrapping it gives it a kernel's methods.
        """
        return as_kernel(function, "function")

    def __call__(self, distance: ArrayLike) -> float | Floats:
        """k at one distance, or at each of an array of them."""
        values = self._values(checks.array("distance", distance, minimum=0, finite=False))
        return values if values.ndim else float(values)

    def with_regional_stochasticity(self, *, gamma: float = 1.0, beta: float = 1.0) -> DispersalKernel:
        """This kernel times 1 − γ·exp(−βd) (Hanski & Ovaskainen 2000, Methods).

        Near neighbours tend to be empty in the same years, so they are worth less as sources.

        Parameters
        ----------
        gamma : float
            The correlation between patches that touch, from 0 to 1.
        beta : float
            The rate at which it decays, per unit of length.
        """
        return RegionalKernel(self, gamma=gamma, beta=beta)

    def replace(self, **parameters: object) -> Self:
        """A copy with some parameters changed, such as ``scale``."""
        state = fields_of(self)
        for name in parameters.keys() - state.keys():
            if name not in ("alpha", "half_distance") or "scale" not in state:
                raise TypeError(f"{self!r} has no parameter {name!r}.{checks.suggestion(name, state)}")
            state["scale"] = None
        return type(self)(**state | parameters)

    def _compiled(self) -> Compiled | None:
        return None

    def _values(self, distances: Floats) -> Floats:
        """k at distances that are known to be valid."""
        parameters = self._compiled()
        assert parameters is not None
        out = np.empty(distances.shape)
        proximity.decay(parameters, distances.ravel(), out.reshape(-1))
        return out

    def _ceiling(self, distances: Floats) -> Floats:
        """For each of some rising distances, the most that k is there or beyond."""
        return self._values(distances)


class ScaledKernel(DispersalKernel):
    """A built-in kernel: 1 at distance 0, and falling."""

    _fields: ClassVar[tuple[str, ...]] = ("scale",)
    _kind: ClassVar[int]
    scale: float

    def __init__(
        self, scale: float | None = None, *, alpha: float | None = None, half_distance: float | None = None
    ) -> None:
        options = {"scale": scale, "alpha": alpha, "half_distance": half_distance}
        given = [name for name, value in options.items() if value is not None]
        if len(given) != 1:
            raise TypeError(
                f"{type(self).__name__} needs exactly one of scale, alpha (1/scale) and half_distance, "
                f"got {' and '.join(given) or 'none'}"
            )
        name = given[0]
        value = checks.number(name, options[name], above=0)
        checks.number(name, value, minimum=1e-100, maximum=1e100)
        if name != "scale":
            value = checks.number(
                "scale", 1 / value if name == "alpha" else value / self._scales_to(0.5), above=0
            )
        self._assign(scale=value)

    @classmethod
    def through(cls, distance: float, probability: float = 0.5, **shape: float) -> Self:
        """The kernel that has this probability at this distance, as Conefor and Graphab ask for it.

        Parameters
        ----------
        distance : float
            In the landscape's unit of length.
        probability : float
            Between 0 and 1: 0.5 for a median dispersal distance, and often 0.05 for a maximum.
        **shape
            The ``shape`` of `LogSech`, or the ``exponent`` of `PowerLaw`.

        Examples
        --------
        >>> round(mp.Exponential.through(distance=10_000, probability=0.05)(10_000), 12)
        0.05
        """
        distance = checks.number("distance", distance, above=0)
        probability = checks.number("probability", probability)
        if not 0 < probability < 1:
            raise ValueError(f"probability must be above 0 and below 1, got {probability!r}")
        scales = cls(1.0, **shape)._scales_to(probability)
        if not 1e-100 * scales <= distance <= 1e100 * scales:
            raise ValueError(
                f"no {cls.__name__} of a usable scale has probability {probability:g} at {distance:g}"
            )
        return cls(distance / scales, **shape)

    @property
    def alpha(self) -> float:
        """1/scale."""
        return 1 / self.scale

    @property
    def half_distance(self) -> float:
        """The distance at which k is ½."""
        return self.scale * self._scales_to(0.5)

    def _scales_to(self, probability: float) -> float:
        """The distance at which k has this value, in scales."""
        raise NotImplementedError

    def _compiled(self) -> Compiled:
        shape = getattr(self, self._fields[1]) if len(self._fields) > 1 else 0.0
        return (self._kind, 1 / self.scale, shape, 0.0, 0.0)


@KERNELS.member("exponential")
class Exponential(ScaledKernel):
    """k(d) = exp(−d/scale) (Hanski & Ovaskainen 2000).

    Parameters
    ----------
    scale : float, optional
        The paper's average migration distance, 1/α, in the landscape's unit of length.
    alpha : float, optional
        1/scale, in place of it.
    half_distance : float, optional
        The distance at which k is ½, in place of the scale.

    References
    ----------
    Hanski, I. & Ovaskainen, O. (2000). The metapopulation capacity of a fragmented landscape.
    Nature 404, 755–758.

    Examples
    --------
    >>> mp.Exponential(half_distance=2)([0, 2, 4]).round(6).tolist()
    [1.0, 0.5, 0.25]
    """

    _kind = 0

    def _scales_to(self, probability: float) -> float:
        return -float(exact.log(probability))


@KERNELS.member("gaussian")
class Gaussian(ScaledKernel):
    """k(d) = exp(−d²/(2·scale²)), a thin tail.

    Parameters
    ----------
    scale : float, optional
        The standard deviation along one axis, in the landscape's unit of length.
    alpha, half_distance : float, optional
        1/scale, or the distance at which k is ½, in place of the scale.

    Examples
    --------
    >>> mp.Gaussian(half_distance=2)([0, 2, 4]).round(6).tolist()
    [1.0, 0.5, 0.0625]
    """

    _kind = 1

    def _scales_to(self, probability: float) -> float:
        return math.sqrt(-2 * exact.log(probability))


@KERNELS.member("log-sech")
class LogSech(ScaledKernel):
    """k(d) = (2/π)·atan((scale/d)^shape): the share of log-sech dispersal distances that exceed d.

    Its tail is fat, like d^(−shape).

    Parameters
    ----------
    scale : float, optional
        The median dispersal distance, where k is ½.
    shape : float
        Above 0. Smaller values give a fatter tail.
    alpha, half_distance : float, optional
        1/scale, or the scale by another name.

    Examples
    --------
    >>> round(mp.LogSech(scale=317, shape=0.77)(317), 6)
    0.5
    """

    _fields = ("scale", "shape")
    _kind = 2
    shape: float

    def __init__(
        self,
        scale: float | None = None,
        shape: float | None = None,
        *,
        alpha: float | None = None,
        half_distance: float | None = None,
    ) -> None:
        self._assign(shape=checks.number("shape", shape, above=0))
        super().__init__(scale, alpha=alpha, half_distance=half_distance)

    def _scales_to(self, probability: float) -> float:
        if probability == 0.5:  # tan(π/4) rounds to just under 1
            return 1.0
        return float(exact.power(math.tan(probability * math.pi / 2), -1 / self.shape))


@KERNELS.member("power-law")
class PowerLaw(ScaledKernel):
    """k(d) = (1 + d/scale)^(−exponent), a fat tail.

    Parameters
    ----------
    scale : float, optional
        In the landscape's unit of length.
    exponent : float
        Above 0. At 2 or less, far patches together outweigh near ones in a wide landscape.
    alpha, half_distance : float, optional
        1/scale, or the distance at which k is ½, in place of the scale.

    Examples
    --------
    >>> mp.PowerLaw(scale=1, exponent=2)([0, 1, 3]).round(6).tolist()
    [1.0, 0.25, 0.0625]
    """

    _fields = ("scale", "exponent")
    _kind = 3
    exponent: float

    def __init__(
        self,
        scale: float | None = None,
        exponent: float | None = None,
        *,
        alpha: float | None = None,
        half_distance: float | None = None,
    ) -> None:
        self._assign(exponent=checks.number("exponent", exponent, above=0))
        super().__init__(scale, alpha=alpha, half_distance=half_distance)

    def _scales_to(self, probability: float) -> float:
        return float(exact.expm1(-exact.log(probability) / self.exponent))


class FunctionKernel(DispersalKernel):
    """A user's function of distance."""

    _fields = ("function",)
    function: Callable[[Floats], ArrayLike]

    def __init__(self, function: Callable[[Floats], ArrayLike]) -> None:
        self._assign(function=function)

    def _raw(self, distances: Floats) -> Floats:
        with np.errstate(all="ignore"):
            try:
                values = np.asarray(self.function(distances))
            except (TypeError, ValueError) as error:
                raise type(error)(
                    f"the kernel function failed on an array of distances ({error}): it must be vectorised, "
                    "with np.exp and np.where in place of math.exp and if"
                ) from error
        if values.shape not in (distances.shape, ()) or values.dtype.kind not in "biuf":
            raise ValueError(
                f"the kernel function must return one real number for each of {len(distances)} distances, "
                f"got {checks.brief(values)}"
            )
        return np.broadcast_to(values, distances.shape)

    def _values(self, distances: Floats) -> Floats:
        out = np.zeros(distances.shape)
        reachable = distances < np.inf
        if reachable.any():
            out[reachable] = self._raw(distances[reachable])
            if not (out.min() >= 0 and out.max() < np.inf):
                at = np.argmin((out >= 0) & (out < np.inf))
                raise ValueError(
                    f"the kernel function must be finite and at least 0, got {out.flat[at]} "
                    f"at distance {distances.flat[at]:g}"
                )
        return out

    def _ceiling(self, distances: Floats) -> Floats:
        """Found from eight samples between each distance and the next."""
        steps = np.diff(distances, append=distances[-1])
        samples = (distances[:, None] + steps[:, None] * (np.arange(8) / 8)).ravel()
        values = np.fmin(np.abs(self._raw(samples), dtype=np.float64), 1e150)  # NaN counts as large
        return np.maximum.accumulate(values[::-1])[::-8].copy()


class RegionalKernel(DispersalKernel):
    """A kernel times 1 − γ·exp(−βd)."""

    _fields = ("base", "gamma", "beta")
    base: DispersalKernel
    gamma: float
    beta: float

    def __init__(self, base: DispersalKernel, *, gamma: float, beta: float) -> None:
        if isinstance(base, RegionalKernel):
            raise ValueError(f"{base!r} already has regional stochasticity: use replace(gamma=, beta=)")
        self._assign(
            base=as_kernel(base, "base"),
            gamma=checks.number("gamma", gamma, minimum=0, maximum=1),
            beta=checks.number("beta", beta, minimum=0),
        )

    @property
    def scale(self) -> float:
        """The scale of the kernel underneath."""
        return self.base.scale  # type: ignore[attr-defined]

    def replace(self, **parameters: object) -> Self:
        """A copy with ``gamma``, ``beta`` or a parameter of the kernel underneath changed."""
        own: dict[str, Any] = {name: parameters.pop(name, getattr(self, name)) for name in self._fields}
        return type(self)(own.pop("base").replace(**parameters), **own)

    def _compiled(self) -> Compiled | None:
        base = self.base._compiled()
        return base and (base[0], base[1], base[2], self.gamma, self.beta)

    def _values(self, distances: Floats) -> Floats:
        if self._compiled():
            return super()._values(distances)
        fall = exact.expm1(-self.beta * np.minimum(distances, 1e150))
        return np.asarray(self.base._values(distances) * ((1 - self.gamma) - self.gamma * fall))

    def _ceiling(self, distances: Floats) -> Floats:
        return self.base._ceiling(distances)

    def __repr__(self) -> str:
        return f"{self.base!r}.with_regional_stochasticity(gamma={self.gamma:.10g}, beta={self.beta:.10g})"


#: What ``kernel=`` takes: a kernel, or any vectorised function of distance.
KernelLike = DispersalKernel | Callable[[Floats], ArrayLike]


def as_kernel(kernel: object, name: str = "kernel") -> DispersalKernel:
    """A kernel as it is, or a user's function of distance wrapped as one."""
    if isinstance(kernel, DispersalKernel) and type(kernel).__call__ is DispersalKernel.__call__:
        return kernel
    if isinstance(kernel, type) or not callable(kernel):
        raise TypeError(
            f"{name} must be a dispersal kernel, such as Exponential(scale=1.0), or a function of distance, "
            f"got {checks.brief(kernel)}"
        )
    return FunctionKernel(kernel)


def distance_at(kernel: ScaledKernel, probability: float) -> float:
    """The distance at which a built-in kernel falls to a probability above 0."""
    return kernel.scale * kernel._scales_to(probability) if probability < 1 else 0.0


def kernel_values(kernel: DispersalKernel, distances: Floats) -> Floats:
    """k at distances that are known to be valid. Calling the kernel would check and copy them."""
    return kernel._values(distances)


def kernel_ceiling(kernel: DispersalKernel, distances: Floats) -> Floats:
    """For each of some rising distances, the most that k is there or beyond."""
    return kernel._ceiling(distances)


def compiled_kernel(kernel: DispersalKernel) -> Compiled | None:
    """The kernel as the compiled loops take it; None for a user's function."""
    return kernel._compiled()
