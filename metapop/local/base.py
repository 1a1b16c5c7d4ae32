"""The interface that every local map shares."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Self

import numpy as np

from metapop._core import checks
from metapop._core.checks import Floats
from metapop._core.value import Value, cached

Parameter = float | Floats


class LocalMap(Value):
    """Growth inside one patch: x′ = f(x), clipped at zero.

    Use a built-in map such as `Logistic`, your own through `from_function`, or a `cycle` of maps.
    Every parameter is a number, or one value a patch.

    Attributes
    ----------
    species : int
        The number of species or stages. With more than one, they are the last axis of every state.
    """

    species: int = 1
    #: The kernels' code for this map, and the range of each parameter in the order that they read them.
    _kind: ClassVar[int]
    _ranges: ClassVar[dict[str, dict[str, float]]] = {}
    #: Whether a system has ended once any species is gone, rather than all.
    _ends_with_any = False
    #: Whether every orbit stays finite.
    _bounded = True
    #: Whether a kernel must take the GIL to call it.
    _calls_python = False

    def __init__(self) -> None:
        raise TypeError(
            "make a LocalMap with a built-in map such as Logistic(r), or LocalMap.from_function(f)"
        )

    @staticmethod
    def from_function(
        f: Callable[..., Any],
        *,
        species: int = 1,
        domain: Any = (0, 1),
        jacobian: Callable[..., Any] | None = None,
        max_slope: Any = None,
        compile: bool = False,
        extinct: str = "all",
        **parameters: Any,
    ) -> LocalMap:
        """A map from your own function. Every analysis accepts it.

        Parameters
        ----------
        f : callable
            ``f(x, **parameters)``, vectorised. ``x`` has shape (m,), or (m, species), and each parameter
            is a number or has shape (m,). The result has the shape of ``x``.
        species : int
            The number of species or stages.
        domain : (low, high)
            Where random starts are drawn. With several species, one such pair for all, or one for each.
        jacobian : callable, optional
            ``jacobian(x, **parameters)``, of shape (m,) or (m, species, species). Central differences
            stand in without it.
        max_slope : float or callable, optional
            A bound on abs(f′), or on the Jacobian's 2-norm, over all densities; or a function of the
            parameters that gives one. Coherence is never called inevitable without it.
        compile : bool
            Compile the functions with Numba, so that they run without the GIL. Needs the ``numba`` extra.
        extinct : {"all", "any"}
            Whether the system has died out once all species are gone, as suits stages, or once any is.
        **parameters
            Each a number, or one value a patch.
        """
        from metapop.local.function import FunctionMap

        return FunctionMap(f, species, domain, jacobian, max_slope, compile, extinct, parameters)

    @staticmethod
    def cycle(maps: Iterable[LocalMap]) -> LocalMap:
        """Periodic forcing: step t uses ``maps[t % len(maps)]``, and dispersal follows every step.

        Exponents and slope bounds are averages for one step, so the criteria of Earn, Levin & Rohani
        (2000) keep their form. The parameter ``r`` of the first map is named ``season0__r``.
        """
        from metapop.local.cycle import Cycle

        return Cycle(maps)

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The parameters, by name."""
        return {name: getattr(self, name) for name in self._ranges}

    @property
    def domain(self) -> Any:
        """(low, high), where random starts are drawn; with several species, one such pair for each."""
        limits = self._limits()
        return limits[0] if self.species == 1 else tuple(limits)

    @property
    def max_slope(self) -> Parameter | None:
        """sup abs(f′) over all densities, or None if no bound is known."""
        return None

    def replace(self, **changes: Any) -> Self:
        """A copy with other values of some parameters."""
        for name in changes:
            if name not in self.parameters:
                raise TypeError(
                    f"{self._name} has no parameter {name!r}; it has {', '.join(self.parameters) or 'none'}"
                )
        return self._replaced(changes)

    def __call__(self, x: Any, *, step: int = 0) -> Any:
        """f(x). The axes of ``x`` end in ([patch,] [species]); ``step`` picks the map of a cycle."""
        from metapop.local.packing import evaluate

        return evaluate(self, x, step, jacobian=False)

    def jacobian(self, x: Any, *, step: int = 0) -> Any:
        """f′(x), which is 0 where growth is clipped. With several species, [..., i, j] is ∂fᵢ/∂xⱼ."""
        from metapop.local.packing import evaluate

        return evaluate(self, x, step, jacobian=True)

    def lyapunov(
        self,
        steps: int = 10_000,
        *,
        burn_in: int = 1_000,
        initial: Any = None,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> Any:
        """The largest Lyapunov exponent of an isolated patch: μ = mean of log abs(f′(xₜ)).

        This is the μ of Earn, Levin & Rohani (2000). It is −∞ on a superstable orbit, and where growth
        is clipped to zero. An orbit that rounding drops onto an unstable fixed point, as in
        ``Tent(2)``, is averaged up to that moment, over several starts.

        Parameters
        ----------
        steps, burn_in : int
            The steps that are averaged, and those dropped before them.
        initial : float or array_like, optional
            The start, one value a species. By default, a fixed point near the middle of the domain.
        workers, progress : optional
            Threads to use (default: all), and whether to show a bar (default: on a terminal).

        Returns
        -------
        float or ndarray
            One exponent for each value of the parameters.

        Raises
        ------
        ValueError
            If the orbit diverges, as that of `NicholsonBailey` does.
        """
        from metapop.local.exponent import exponent

        return exponent(self, steps, burn_in, initial, workers, progress)

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            self.__dict__[name] = checks.number_or_array(name, value, **self._ranges[name])
        self._length  # noqa: B018  (checks that the arrays agree)

    def _replaced(self, changes: dict[str, Any]) -> Self:
        made = self._evolve()
        made._set(**changes)
        return made

    def _verify(self) -> None:
        self._replaced(self.parameters)

    @cached
    def _length(self) -> int | None:
        """How many values the parameters have, or None if each is one number."""
        length = None
        for name, value in self.parameters.items():
            if not isinstance(value, np.ndarray):
                continue
            if length is not None and length[0] != len(value):
                raise ValueError(
                    f"parameters must have the same number of values, got {length[0]} of {length[1]} "
                    f"and {len(value)} of {name}"
                )
            length = len(value), name
        return None if length is None else length[0]

    @property
    def _name(self) -> str:
        return type(self).__name__

    @property
    def _seasons(self) -> tuple[LocalMap, ...]:
        return (self,)

    def _limits(self) -> list[tuple[Parameter, Parameter]]:
        """The domain of each species."""
        raise NotImplementedError

    def _individuals(self) -> float:
        """The individuals at density 1 in a patch whose N₀ is 1."""
        return 1.0
