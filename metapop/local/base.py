"""`LocalMap`: the base of every map, with its analyses and the ways to make one's own."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, Self

from numpy.typing import ArrayLike

from metapop import _registry
from metapop.local.exponent import lyapunov
from metapop.local.interface import Growth
from metapop.local.packing import evaluate


class LocalMap(Growth):
    """Growth inside one patch: x′ = f(x), clipped at zero.

    Use a built-in map such as `Logistic`, your own through `from_equations` or `from_function`,
    or a `cycle` of maps.
    Every parameter is a number, or one value a patch.

    Attributes
    ----------
    species : int
        The number of species or stages. With more than one, they are the last axis of every state.

    Examples
    --------
    >>> mp.LocalMap.cycle([mp.Logistic(4), mp.Tent(1)])(0.25, step=1)
    0.25
    """

    lyapunov = lyapunov

    def __init__(self) -> None:
        raise TypeError(
            "make a LocalMap with a built-in map such as Logistic(r), or LocalMap.from_equations(text)"
        )

    @staticmethod
    def from_equations(
        equations: str | Mapping[str, str],
        /,
        *,
        let: Mapping[str, str] | None = None,
        domain: ArrayLike | Mapping[str, ArrayLike] = (0, 1),
        extinct: Literal["all", "any"] = "all",
        **parameters: ArrayLike,
    ) -> LocalMap:
        """A map from your own equations, with an exact Jacobian. Every analysis accepts it.

        An equation may use numbers, ``pi``, ``+ - * /``, powers (``**`` or ``^``), ``exp``, ``expm1``,
        ``log``, ``sqrt``, ``abs``, ``min``, ``max``, ``sin``, ``cos``, ``tanh``, and comparisons, which are 1
        or 0, as in ``where(x < 1, a, b)``. The text is parsed, and never run as Python. A map may have
        100 species and 20,000 characters, nested 100 deep.

        Parameters
        ----------
        equations : str or dict
            The next value of ``x``; or that of each species by its name. All are updated at once.
        let : dict, optional
            Intermediate values by name. Each may use those before it.
        domain : (low, high)
            Where random starts are drawn: one pair for all species, or one for each, in a list or by name.
        extinct : {"all", "any"}
            Whether the system has died out once all species are gone, as suits stages, or once any is.
        **parameters
            Each a number, or one value a patch.

        Examples
        --------
        >>> logistic = mp.LocalMap.from_equations("r*x*(1 - x)", r=4)
        >>> logistic(0.25), logistic.jacobian(0.25)
        (0.75, 2.0)
        >>> stages = mp.LocalMap.from_equations({"J": "b*A/(1 + A)", "A": "s*(J + A)"}, b=4, s=0.5)
        >>> stages([3, 1]).tolist()
        [2.0, 2.0]
        """
        # A subclass cannot be imported by its own base, so it is found by name.
        return _registry.find("EquationMap")._written(equations, let, domain, extinct, parameters)

    @staticmethod
    def from_function(
        f: Callable[..., ArrayLike],
        *,
        species: int = 1,
        domain: ArrayLike = (0, 1),
        jacobian: Callable[..., ArrayLike] | None = None,
        max_slope: float | Callable[..., ArrayLike] | None = None,
        compile: bool = False,
        extinct: Literal["all", "any"] = "all",
        **parameters: ArrayLike,
    ) -> LocalMap:
        """A map from your own function. Every analysis accepts it.

        If the map can be written as equations, `from_equations` is much faster, and is saved whole.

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

        Examples
        --------
        >>> mp.LocalMap.from_function(lambda x, r: r * x / (1 + x), r=3)(2)
        2.0
        """
        return _registry.find("FunctionMap")(
            f, species, domain, jacobian, max_slope, compile, extinct, parameters
        )

    @staticmethod
    def cycle(maps: Iterable[LocalMap]) -> LocalMap:
        """Periodic forcing: step t uses ``maps[t % len(maps)]``, and dispersal follows every step.

        Exponents and slope bounds are averages for one step, so the criteria of Earn, Levin & Rohani
        (2000) keep their form. The parameter ``r`` of the first map is named ``season0__r``.

        Examples
        --------
        >>> year = mp.LocalMap.cycle([mp.Logistic(4), mp.Logistic(2)])
        >>> year(0.5, step=0), year(0.5, step=1)
        (1.0, 0.5)
        """
        return _registry.find("Cycle")(maps)

    def replace(self, /, **changes: ArrayLike) -> Self:
        """A copy with other values of some parameters."""
        for name in changes:
            if name not in self.parameters:
                raise TypeError(
                    f"{self._name} has no parameter {name!r}; it has {', '.join(self.parameters) or 'none'}"
                )
        return self._replaced(changes)

    def __call__(self, x: ArrayLike, *, step: int = 0) -> Any:  # noqa: ANN401  (a float or an array)
        """f(x). The axes of ``x`` end in ([patch,] [species]); ``step`` picks the map of a cycle."""
        return evaluate(self, x, step, jacobian=False)

    def jacobian(self, x: ArrayLike, *, step: int = 0) -> Any:  # noqa: ANN401  (a float or an array)
        """f′(x), which is 0 where growth is clipped. With several species, [..., i, j] is ∂fᵢ/∂xⱼ."""
        return evaluate(self, x, step, jacobian=True)
