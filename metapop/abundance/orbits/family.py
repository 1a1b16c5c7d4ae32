"""Models that depend on one or two numbers: parameters by name, or the arguments of a user's function."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from metapop._core import checks
from metapop._core.checks import Floats
from metapop.abundance.orbits.skeleton import seasons
from metapop.abundance.system import System, qualified_name


def _argument_names(function: Callable[..., Any], count: int) -> tuple[str, ...]:
    try:
        found = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        found = []
    names = [p.name for p in found if p.kind <= p.POSITIONAL_OR_KEYWORD]
    return tuple(names[:count] if len(names) >= count else ("parameter", "second parameter")[:count])


class Family:
    """What the user asked to vary. ``given`` holds the range or the values of each of ``names``.

    It reads ``f(name=range)``, ``f("name", range)`` and ``f(function, range)``.
    """

    def __init__(
        self,
        model: System,
        parameter: str | Callable[..., System] | None,
        given: Sequence[Any],
        named: dict[str, Any],
        example: str,
    ) -> None:
        count, self.model = len(given), model
        self.function = parameter if callable(parameter) else None
        absent = [value is None for value in given]
        if parameter is None and all(absent) and len(named) == count:
            self.names, self.given = tuple(named), tuple(named.values())
        elif not named and not any(absent) and (self.function or (isinstance(parameter, str) and count == 1)):
            self.names = _argument_names(self.function, count) if self.function else (str(parameter),)
            self.given = tuple(given)
        else:
            got = ", ".join(named if parameter is None else [checks.brief(parameter), *named]) or "none"
            raise TypeError(
                f"give {'one parameter' if count == 1 else 'two parameters'} to vary, as in {example}, or a "
                f"function that makes a model and then the same values; got {got}"
            )
        if not self.function and len({qualified_name(model, name) for name in self.names}) < count:
            raise ValueError(f"{' and '.join(self.names)} are the same parameter")

    def __call__(self, *values: float) -> System:
        if self.function is None:
            return self.model.replace(**dict(zip(self.names, map(float, values), strict=True)))
        made = self.function(*map(float, values))
        if not isinstance(made, System):
            raise TypeError(f"the function must return a Metapopulation, got {checks.brief(made)}")
        if made._shape != self.model._shape or seasons(made) != seasons(self.model):
            raise ValueError(
                f"the function must return models with the patches, species and seasons of this one, "
                f"whose states have shape {self.model._shape}; got shape {made._shape}"
            )
        return made

    def ranges(self) -> Floats:
        """parameter × (low, high), checked against what the model accepts."""
        found = []
        for name, given in zip(self.names, self.given, strict=True):
            ends = checks.array(f"the range of {name}", given, ndim=1)
            if len(ends) != 2 or ends[0] == ends[1]:
                raise ValueError(
                    f"the range of {name} must be two different numbers, got {checks.brief(given)}"
                )
            found.append(np.sort(ends))
        if self.function is None:
            for corner in np.transpose(found):
                self(*corner)
        return np.array(found)

    def values_in(self, model: System) -> Floats:
        """The values that the named parameters have in a model."""
        found = [model.parameters[qualified_name(model, name)] for name in self.names]
        for name, value in zip(self.names, found, strict=True):
            if np.ptp(value) > 0:
                raise ValueError(
                    f"{name} differs between patches: in place of its name, pass a function that makes "
                    "a model from one number"
                )
        return np.array([np.max(value) for value in found])
