"""Maps that their equations define: `Formula`, the base of built-in ones, and a user's `EquationMap`."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.checks import Floats
from metapop._core.value import cached, shown
from metapop._core.wording import listing
from metapop._kernels import plan
from metapop.local.base import LocalMap
from metapop.local.equations import bounds, syntax, typeset
from metapop.local.equations.graph import PARAMETER, STATE, Graph
from metapop.local.equations.program import Compiled
from metapop.local.interface import Parameter, Setting
from metapop.local.own import OwnMap

MOST_SPECIES = 100
MOST_PARAMETERS = 2_000

#: Names, each with the text of its value.
Definitions = tuple[tuple[str, str], ...]


class _Text(NamedTuple):
    """All that decides a map's programs."""

    equations: Definitions
    let: Definitions
    parameters: tuple[str, ...]
    slopes: tuple[str, ...]


def _check_names(text: _Text) -> None:
    seen = set()
    for name in [*(name for name, _ in text.equations + text.let), *text.parameters]:
        if not name.isidentifier():
            raise ValueError(
                f"a name must be letters, digits and _, led by a letter; got {checks.brief(name)}"
            )
        if syntax.normal_name(name) in seen or name in syntax.FUNCTIONS:
            other = (
                "a function" if name in syntax.FUNCTIONS else "another state, intermediate value or parameter"
            )
            raise ValueError(f"the name {checks.brief(name)} is taken by {other}")
        seen.add(syntax.normal_name(name))


@functools.lru_cache(maxsize=128)
def _compile(text: _Text) -> Compiled:
    _check_names(text)
    graph, normal = Graph(), syntax.normal_name
    names = {normal(name): graph.leaf(STATE, at) for at, (name, _) in enumerate(text.equations)}
    names |= {normal(name): graph.leaf(PARAMETER, at) for at, name in enumerate(text.parameters)}
    for name, value in text.let:
        names[normal(name)] = graph.read(syntax.Source(value, f"the value of {name[:40]}"), names)
    roots = [
        graph.read(syntax.Source(value, f"the equation for {name[:40]}"), names)
        for name, value in text.equations
    ]
    slopes = [graph.read(syntax.Source(value, "the Jacobian"), names) for value in text.slopes]
    return Compiled(graph, roots, len(roots), len(text.parameters), slopes=slopes)


@functools.lru_cache(maxsize=1024)
def _slope_bound(
    text: _Text, parameters: tuple[float, ...], top: tuple[float, ...]
) -> bounds.SlopeBound | None:
    return bounds.slope_bound(_compile(text), parameters, np.array(top))


class Formula(LocalMap):
    """A map that the kernels run from its equations. A subclass gives ``_equations`` and ``_ranges``."""

    _kind = plan.EQUATIONS
    _bounded = False
    #: The next value of each species, and intermediate values that those may use.
    _equations: Definitions
    _let: Definitions = ()
    #: The Jacobian, row by row, only for a map whose last bits were released before it had equations.
    _slopes: ClassVar[tuple[str, ...]] = ()

    @cached
    def species(self) -> int:  # type: ignore[override]
        return len(self._equations)

    @property
    def _species_names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self._equations)

    @cached
    def _text(self) -> _Text:
        return _Text(self._equations, self._let, tuple(self.parameters), self._slopes)

    @cached
    def _slot_values(self) -> list[Parameter]:
        return _compile(self._text).slots(list(self.parameters.values()))

    def _slots(self, setting: Setting) -> list[Parameter]:
        return self._slot_values

    def _attach(self, made: plan.Plan, phase: int, setting: Setting) -> None:
        _compile(self._text).attach(made, phase)

    @property
    def _cost(self) -> float:
        return 2.0 + len(_compile(self._text).programs[0])

    @cached
    def _bounds(self) -> list[bounds.SlopeBound | None]:
        """One for each patch, or one for all."""
        values = [*self.parameters.values(), *(high for _, high in self._limits())]
        rows = np.column_stack([np.broadcast_to(value, self._length or 1) for value in values]).tolist()
        return [
            _slope_bound(self._text, tuple(row[: -self.species]), tuple(row[-self.species :])) for row in rows
        ]

    @property
    def max_slope(self) -> Parameter | None:
        """A proven bound on abs(f′), or on the Jacobian's 2-norm; None if interval arithmetic finds none.

        It holds from 0 up to densities that include the domain and that the map never exceeds.
        """
        slopes = [bound.slope for bound in self._bounds if bound]
        if len(slopes) < len(self._bounds):
            return None
        return checks.frozen(np.array(slopes)) if self._length else slopes[0]

    @property
    def _slope_reach(self) -> Floats | None:
        return (
            None if self.max_slope is None else np.min([bound.top for bound in self._bounds if bound], axis=0)
        )

    def _call(self, jacobian: bool, row: int, state: Sequence[float], slots: Sequence[float]) -> None:
        """The kernels found NaN in this row of the map, or of its Jacobian."""
        names = self._species_names
        values = zip([*names, *self.parameters], [*state, *slots], strict=False)
        point = ", ".join(f"{name}={value:g}" for name, value in values)
        what = (
            f"the slope of the equation for {names[row // self.species]}"
            if jacobian
            else f"the equation for {names[row]}"
        )
        raise ValueError(
            f"{what} is undefined (NaN) at {point}. Look for 0/0, 0*log(0), or the root or log of a "
            "negative number, and guard it as in where(x > 0, x*log(x), 0)"
        )

    def _repr_latex_(self) -> str:
        return typeset.latex(self._equations, self._let, self.parameters)


def _definitions(argument: str, given: object) -> Definitions:
    if not isinstance(given, Mapping) or not all(
        isinstance(part, str) for item in given.items() for part in item
    ):
        wanted = "text, or a dict" if argument == "equations" else "a dict"
        raise TypeError(f"{argument} must be {wanted} from names to text, got {checks.brief(given)}")
    return tuple((str(name), str(text)) for name, text in given.items())


def _all_definitions(equations: object, let: object) -> tuple[Definitions, Definitions]:
    written = _definitions("equations", {"x": equations} if isinstance(equations, str) else equations)
    named = _definitions("let", {} if let is None else let)
    checks.integer("the number of equations", len(written), minimum=1, maximum=MOST_SPECIES)
    length = sum(len(name) + len(text) for name, text in written + named)
    checks.integer("the length of the equations, in characters,", length, maximum=syntax.MOST_CHARACTERS)
    return written, named


def parameter_names(equations: object, let: object) -> list[str]:
    """The names that a user's equations read and do not define."""
    defined = _all_definitions(equations, let)
    sources = [
        syntax.Source(text, f"the equation for {name[:40]}") for part in defined for name, text in part
    ]
    read = [term.text for source in sources for term in syntax.parse(source) if term.kind == "name"]
    own = {syntax.normal_name(name) for part in defined for name, _ in part}
    return [name for name in dict.fromkeys(read) if name not in own]


class EquationMap(OwnMap, Formula):
    """A map from a user's equations; see `LocalMap.from_equations`."""

    _fields = ("_equations", "_let", "_domain", "_ends_with_any", "_values")

    def __init__(
        self,
        equations: str | Mapping[str, str],
        let: Mapping[str, str] | None,
        domain: ArrayLike | Mapping[str, ArrayLike],
        extinct: str,
        parameters: Mapping[str, ArrayLike],
    ) -> None:
        written, named = _all_definitions(equations, let)
        checks.integer("the number of parameters", len(parameters), maximum=MOST_PARAMETERS)
        self._assign(_equations=written, _let=named)
        if isinstance(domain, Mapping):
            if set(domain) != set(self.equations):
                raise ValueError(f"domain must name {listing(self.equations)}, got {listing(domain)}")
            domain = checks.array("domain", [domain[name] for name in self.equations])
        self._begin(domain, extinct, parameters)

    @classmethod
    def _written(cls, *arguments: Any) -> EquationMap:  # noqa: ANN401  (those of the constructor)
        """A new map, with a warning about parameters that change nothing."""
        made = cls(*arguments)
        used = parameter_names(made.equations, dict(made._let))
        if unused := [name for name in made._values if syntax.normal_name(name) not in used]:
            warnings.warn(f"no equation uses the parameter {listing(unused)}", stacklevel=3)
        return made

    @property
    def equations(self) -> dict[str, str]:
        """The text of each species' next value, in the order of the species."""
        return dict(self._equations)

    def _set(self, **values: ArrayLike) -> None:
        super()._set(**values)
        if not all(np.isfinite(self._slot_values[slot]).all() for slot in _compile(self._text).value_slots):
            given = ", ".join(f"{name}={shown(value)}" for name, value in self._values.items())
            raise ValueError(
                "a part of the equations that does not depend on the state is infinite or undefined"
                + (f", with {given}" if given else "")
            )

    def _verify(self) -> None:
        extinct = "any" if self._ends_with_any else "all"
        if EquationMap(self.equations, dict(self._let), self._domain, extinct, self._values) != self:
            raise ValueError("the fields of the equations do not fit together")

    def __hash__(self) -> int:
        return hash((self._equations, frozenset(v for v in self._values.values() if isinstance(v, float))))

    @property
    def _name(self) -> str:
        return "this map"

    def __repr__(self) -> str:
        parts = [repr(self.equations["x"] if list(self.equations) == ["x"] else self.equations)]
        if self._let:
            parts.append(f"let={dict(self._let)}")
        if (self._domain != (0, 1)).any():
            parts.append(f"domain={self.domain}")
        if self._ends_with_any:
            parts.append("extinct='any'")
        parts += [f"{name}={shown(value)}" for name, value in self._values.items()]
        return f"LocalMap.from_equations({', '.join(parts)})"
