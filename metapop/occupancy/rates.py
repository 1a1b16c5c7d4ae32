"""The rates of colonisation and extinction that every occupancy analysis starts from."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, exact
from metapop._core.checks import Bools, Floats
from metapop._core.value import Value, cached, fields_of
from metapop.habitat.capacity.landscape_matrix import dense_kernel
from metapop.habitat.capacity.result import Capacity
from metapop.habitat.capacity.solution import EXPONENTS
from metapop.habitat.kernels import DispersalKernel, KernelLike, as_kernel
from metapop.habitat.landscape import Landscape

EXPONENT_RANGE = (-10.0, 10.0)
_SMALL = 600  # up to this many patches, a product leaves nothing out


class OccupancyRates(Value):
    """The parameters of an `OccupancyModel`."""

    _fields = ("landscape", "kernel", "colonization", "extinction", *EXPONENTS, "self_colonization")
    landscape: Landscape
    kernel: DispersalKernel
    colonization: float
    extinction: float
    extinction_exponent: float
    emigration_exponent: float
    immigration_exponent: float
    self_colonization: bool

    def __init__(
        self,
        land: Landscape,
        kernel: KernelLike,
        *,
        colonization: float,
        extinction: float,
        extinction_exponent: float = 1.0,
        emigration_exponent: float = 1.0,
        immigration_exponent: float = 0.0,
        self_colonization: bool = False,
    ) -> None:
        low, high = EXPONENT_RANGE
        exponents = zip(
            EXPONENTS, (extinction_exponent, emigration_exponent, immigration_exponent), strict=True
        )
        self._assign(
            landscape=checks.instance("land", land, Landscape),
            kernel=as_kernel(kernel),
            colonization=checks.number("colonization", colonization, above=0),
            extinction=checks.number("extinction", extinction, minimum=0),
            self_colonization=checks.flag("self_colonization", self_colonization),
            **{name: checks.number(name, value, minimum=low, maximum=high) for name, value in exponents},
        )

    @property
    def threshold(self) -> float:
        """δ = e/c: the equation has an occupied equilibrium where the capacity exceeds it."""
        return self.extinction / self.colonization

    def replace(self, **parameters: Any) -> Self:  # noqa: ANN401
        """A copy with some arguments changed, or some parameters of the kernel, such as ``scale``."""
        state = fields_of(self)
        state["land"] = state.pop("landscape")
        state |= {name: parameters.pop(name) for name in state if name in parameters}
        if parameters:
            kernel = as_kernel(state["kernel"])
            known = {*state, *kernel._fields, *getattr(kernel, "base", kernel)._fields}
            for name in parameters.keys() - known - {"alpha", "half_distance"}:
                raise TypeError(
                    f"{type(self).__name__} has no parameter {name!r}.{checks.suggestion(name, known)}"
                )
            state["kernel"] = kernel.replace(**parameters)
        return type(self)(**state)

    def _verify(self) -> None:
        self.replace()

    def capacity(self, **options: Any) -> Capacity:  # noqa: ANN401
        """The capacity for this kernel and these exponents. Options go to `Landscape.capacity`."""
        shape = {name: getattr(self, name) for name in (*EXPONENTS, "self_colonization")}
        return self.landscape.capacity(self.kernel, **shape, **options)

    @property
    def _exponents(self) -> tuple[float, float, float]:
        return self.extinction_exponent, self.emigration_exponent, self.immigration_exponent

    @cached
    def _factors(self) -> tuple[Floats, Floats, Floats]:
        """c·A^im, A^em and e/A^ex for each patch."""
        with np.errstate(all="ignore"):
            ex, em, im = (exact.power(self.landscape.effective_areas, power) for power in self._exponents)
            found = self.colonization * im, em, self.extinction / ex
        if not all(((row > 1e-80) & (row < 1e80)).all() for row in found[: 3 if self.extinction else 2]):
            raise ValueError(
                "the rates times the powers of the areas must lie between 1e-80 and 1e80: use other units of "
                "area or time"
            )
        return found if self.extinction else (found[0], found[1], np.zeros(len(em)))

    @cached
    def _area_shares(self) -> Floats:
        areas = self.landscape.effective_areas
        return areas / areas.cumsum()[-1]  # a running sum has one order on every machine

    @cached
    def _gain_matrix(self) -> Floats | None:
        """For a small landscape, the matrix that takes p to C."""
        if len(self.landscape) > _SMALL:
            return None
        weights = dense_kernel(self.landscape, self.kernel)
        np.fill_diagonal(weights, float(self.self_colonization))
        return self._factors[0][:, None] * weights * self._factors[1]


def chance_occupied(now: Floats | Bools, arriving: Floats, loss: Floats) -> Floats:
    """After one step, for the rates of colonisation and extinction over that step."""
    arriving = np.clip(arriving, 0.0, 1e300)
    rate = arriving + loss
    return np.minimum(now * exact.exp(-rate) - exact.expm1(-rate) * arriving / np.maximum(rate, 1e-300), 1)


def chances(n: int, name: str, given: ArrayLike) -> Floats:
    """A probability for each of ``n`` patches."""
    found = checks.array(name, given, ndim=(0, 1), minimum=0, maximum=1)
    if found.ndim and len(found) != n:
        raise ValueError(f"{name} must be one value, or one for each of {n:,} patches, got {len(found):,}")
    return found if found.ndim else np.full(n, found)


def comparable(model: OccupancyRates, name: str, other: object) -> Landscape:
    land = checks.instance(name, other, Landscape)
    for unit in ("length_unit", "area_unit"):
        own, theirs = getattr(model.landscape, unit), getattr(land, unit)
        if own and theirs and own != theirs:
            raise ValueError(f"{name} must have the model's {unit}, {own!r}, got {theirs!r}: use to_units")
    return land
