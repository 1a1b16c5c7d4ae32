"""Local maps from users' own functions."""

from __future__ import annotations

import keyword
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.checks import Floats
from metapop._core.value import cached, shown
from metapop._kernels import plan
from metapop.local.interface import Parameter, Setting
from metapop.local.own import OwnMap

_MOST_SPECIES = 1000
_DIVERGED = 1e150  # past this, a NaN is the orbit's overflow and not the function's fault


class FunctionMap(OwnMap):
    """A map that calls a user's function; see `LocalMap.from_function`."""

    _kind = plan.CALLBACK
    _fields = (
        "function",
        "species",
        "_domain",
        "_jacobian",
        "_max_slope",
        "_compile",
        "_ends_with_any",
        "_values",
    )
    function: Callable[..., Any]
    _jacobian: Callable[..., Any] | None
    _max_slope: float | Callable[..., ArrayLike] | None
    _compile: bool

    def __init__(
        self,
        function: Callable[..., Any],
        species: int,
        domain: ArrayLike,
        jacobian: Callable[..., Any] | None,
        max_slope: float | Callable[..., ArrayLike] | None,
        compile: bool,
        extinct: str,
        parameters: dict[str, Any],
    ) -> None:
        if not callable(function) or not (jacobian is None or callable(jacobian)):
            name, value = ("jacobian", jacobian) if callable(function) else ("f", function)
            raise TypeError(f"{name} must be a function, got {checks.brief(value)}")
        species = checks.integer("species", species, minimum=1, maximum=_MOST_SPECIES)
        if max_slope is not None and not callable(max_slope):
            max_slope = checks.number("max_slope", max_slope, minimum=0)
        self._assign(
            function=function,
            species=species,
            _jacobian=jacobian,
            _max_slope=max_slope,
            _compile=checks.flag("compile", compile),
        )
        self._begin(domain, extinct, parameters)
        self._addresses  # noqa: B018  (compiles now, so that a failure points here)

    def _set(self, /, **values: ArrayLike) -> None:
        for name in values:
            if not name.isidentifier() or keyword.iskeyword(name):
                raise ValueError(f"a parameter's name must be a Python identifier, got {checks.brief(name)}")
        super()._set(**values)

    def _replaced(self, changes: dict[str, Any]) -> Self:
        made = super()._replaced(changes)
        if not callable(self._max_slope) and made != self:  # a number bounds the old parameters only
            made._assign(_max_slope=None)
        return made

    def _verify(self) -> None:
        extinct = "any" if self._ends_with_any else "all"
        given = self.function, self.species, self._domain, self._jacobian, self._max_slope
        FunctionMap(*given, False, extinct, self._values)

    @property
    def max_slope(self) -> Parameter | None:
        if not callable(self._max_slope):
            return self._max_slope
        return checks.number_or_array("the result of max_slope", self._max_slope(**self._values), minimum=0)

    @property
    def _name(self) -> str:
        return getattr(self.function, "__name__", "the map's function")

    def _attach(self, made: plan.Plan, phase: int, setting: Setting) -> None:
        made.set_callback(phase, self._jacobian is not None, *self._addresses)

    @property
    def _cost(self) -> float:
        return self.species * (50.0 if self._calls_python else 3.0)

    @property
    def _calls_python(self) -> bool:  # type: ignore[override]
        return not self._compile

    @cached
    def _addresses(self) -> tuple[int, int]:
        """Where the compiled function and Jacobian are, or 0."""
        if not self._compile:
            return 0, 0
        from metapop.local.compiled import address

        names = tuple(self._values)
        value = address(self.function, names, self.species, False)
        return value, 0 if self._jacobian is None else address(self._jacobian, names, self.species, True)

    def _call(self, jacobian: bool, x: Floats, values: Floats | None, out: Floats) -> None:
        """Run the function for a kernel. The arrays are its own, with one row a species or parameter."""
        function = self._jacobian if jacobian and self._jacobian else self.function
        name = getattr(function, "__name__", "the map's function")
        parameters = {
            key: float(row[0]) if (row == row[0]).all() else row.copy()
            for key, row in zip(self._values, () if values is None else values, strict=True)
        }
        points = x[0].copy() if self.species == 1 else x.T.copy()
        try:
            with np.errstate(all="ignore"):
                returned = function(points, **parameters)
        except Exception as error:
            error.add_note(f"raised by {name}(x, **parameters), for x of shape {points.shape}")
            raise
        found = np.asarray(returned)
        shape = points.shape + points.shape[1:] if jacobian else points.shape
        if found.dtype.kind not in "biuf":
            raise TypeError(f"{name} must return real numbers, got {checks.brief(returned)}")
        if found.shape != shape and not (jacobian and found.shape == shape[1:]):
            raise ValueError(
                f"{name} must return shape {shape} for x of shape {points.shape}, got {found.shape}"
            )
        out[:] = np.broadcast_to(found, shape).reshape(len(points), -1).T
        if np.isnan(out).any():
            wrong = np.isnan(out).any(axis=0) & (x < _DIVERGED).all(axis=0)
            if wrong.any():
                at = int(wrong.argmax())
                given = "".join(
                    f", {key}={np.broadcast_to(value, len(points))[at]:g}"
                    for key, value in parameters.items()
                )
                raise ValueError(f"{name} returned NaN at x={x[:, at].squeeze().tolist()}{given}")

    def __repr__(self) -> str:
        options = [f"species={self.species}"] if self.species > 1 else []
        options += ["compile=True"] if self._compile else []
        values = [f"{name}={shown(value)}" for name, value in self._values.items()]
        return f"LocalMap.from_function({', '.join([self._name, *options, *values])})"
