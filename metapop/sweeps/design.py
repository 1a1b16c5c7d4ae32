"""Checking a sweep before it starts, and deciding what each of its axes changes."""

from __future__ import annotations

import contextlib
import inspect
import itertools
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence, Sized
from typing import Any, TypeAlias

import numpy as np

from metapop._core import checks, memory
from metapop._core.value import Value
from metapop.abundance.engine import plans
from metapop.abundance.model import BATCHED
from metapop.abundance.system import System, qualified_name

#: Anything with ``replace`` and the method to run, a user's own class included, or a function that makes one.
Model: TypeAlias = Any
Axis = np.ndarray | tuple[Any, ...]
_OURS = ("rng", "workers", "progress")  # options that the sweep itself gives to each cell
_TRIES = 50  # cells in which to look for a first model


def _axis(name: str, given: object) -> Axis:
    """Numbers or text as an array, and anything else (matrices, kernels, starts) as a tuple."""
    unlisted = isinstance(given, (str, bytes, Mapping, set, frozenset)) or getattr(given, "ndim", 1) == 0
    if unlisted or not isinstance(given, Sized) or not isinstance(given, Iterable):
        raise TypeError(f"over[{name!r}] must be a list or array of values, got {checks.brief(given)}")
    if len(given) == 0:
        raise ValueError(f"over[{name!r}] must hold at least one value, got none")
    memory.require(100 * len(given), f"over[{name!r}]", "sweep fewer values")
    items = tuple(item.item() if isinstance(item, np.generic) else item for item in given)
    kinds = set(map(type, items))
    if kinds <= {int, float} or kinds in ({str}, {bool}):
        values = np.array(items)
        if values.dtype.kind != "O":
            return checks.frozen(values)
    return items


def _named(function: Callable[..., Any], skip: int = 0) -> tuple[dict[str, inspect.Parameter], bool]:
    """A function's parameters after the first ``skip``, and whether it takes any other keyword."""
    try:
        found = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return {}, True
    if skip > len(found) and not any(p.kind is p.VAR_POSITIONAL for p in found):
        raise TypeError(f"analysis must be a function of (model, rng), got one of {len(found)} argument(s)")
    named = {p.name: p for p in found[skip:] if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    return named, any(p.kind is p.VAR_KEYWORD for p in found)


def _refusal(model: Model, name: str, value: object) -> Exception | None:
    """Why the model has no such parameter, or None if it has one."""
    if not hasattr(model, "replace"):
        return ValueError(
            f"{name!r} is no option of the analysis, and a {type(model).__name__} has no replace"
        )
    errors = []
    for tried in (value, ...):  # an unknown name draws the same complaint whatever its value
        try:
            model.replace(**{name: tried})
        except Exception as error:
            errors.append(error)
        else:
            return None
    return errors[0] if str(errors[0]) == str(errors[1]) and name in str(errors[0]) else None


def _check_kept(method: object, keep: Collection[str]) -> None:
    """Refuse a field that the result does not have, if the method says which result it returns."""
    kind = getattr(method, "__globals__", {}).get(getattr(method, "__annotations__", {}).get("return"))
    if isinstance(kind, type) and issubclass(kind, Value) and not kind.__subclasses__():
        known = [name for name in (*kind._fields, *dir(kind)) if name[0] != "_"]
        for name in keep:
            if name not in known:
                raise ValueError(
                    f"a {kind.__name__} has no field {name!r} to keep.{checks.suggestion(name, known)}"
                )


class Design:
    """A checked sweep. Each axis goes to the maker of models, to ``replace``, or to the analysis."""

    def __init__(
        self,
        model: Model,
        analysis: str | Callable[..., Any],
        over: object,
        options: dict[str, Any],
        keep: Sequence[str] = (),
    ) -> None:
        if not isinstance(over, Mapping) or not over:
            raise TypeError(f"over must be a dict from parameters to their values, got {checks.brief(over)}")
        if not isinstance(analysis, str) and not callable(analysis):
            raise TypeError(
                f"analysis must be a name or a function of (model, rng), got {checks.brief(analysis)}"
            )
        self.keep: tuple[Any, ...] = tuple(keep) if isinstance(keep, (list, tuple)) else (keep,)
        if not all(isinstance(name, str) for name in self.keep):
            raise TypeError(f"keep must list names of fields, got {checks.brief(keep)}")
        self.axes: dict[str, Axis] = {}
        for name, values in over.items():
            if callable(name) and sum(map(callable, over)) == 1:
                model, name = name, next(iter(_named(name)[0]), "parameter")
            if not isinstance(name, str) or not name or name in self.axes:
                raise TypeError(f"the keys of over must be distinct names, got {checks.brief(name)}")
            self.axes[name] = _axis(name, values)
        self.shape = tuple(map(len, self.axes.values()))
        self.count = math.prod(self.shape)
        memory.require(100 * self.count, f"a grid of {self.count:,} cells", "sweep fewer values")
        self.model, self.analysis, self.options = model, analysis, options
        self.makes_models = callable(model) and (isinstance(model, type) or not hasattr(model, "replace"))
        self.made_from: list[str] = []
        self.by_position = False
        self._last: tuple[Any, Any, Any] = None, None, None
        self.replaced: list[str] = []
        self.as_options: list[str] = []
        self.in_lanes: list[str] = []
        if self.makes_models:
            self._bind_maker()
        self._route(self._first_model())

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_last": (None, None, None)}

    def _bind_maker(self) -> None:
        named, takes_any = _named(self.model)
        needed = [name for name, p in named.items() if p.default is p.empty]
        self.made_from = [name for name in self.axes if name in named or takes_any]
        by_keyword = self.axes.keys() & {name for name, p in named.items() if p.kind is not p.POSITIONAL_ONLY}
        if not by_keyword.issuperset(needed):
            if len(needed) > len(self.axes) or by_keyword.intersection(needed):
                raise TypeError(
                    f"the function that makes models takes {', '.join(needed)}, but over has "
                    f"{', '.join(self.axes)}"
                )
            self.made_from, self.by_position = list(self.axes)[: len(needed)], True

    def _first_model(self) -> Model:
        """A model to check names against. Cells spread over the grid are tried until one gives a model."""
        spread = np.unique(np.linspace(0, self.count - 1, _TRIES).astype(np.int64))
        for cell in itertools.chain(spread[:-1], range(min(self.count, _TRIES))):
            with contextlib.suppress(Exception):
                return self.model_at(self.values_at(cell))
        return self.model_at(self.values_at(self.count - 1))

    def _route(self, model: Model) -> None:
        if isinstance(self.analysis, str):
            title, method = self.analysis, getattr(model, self.analysis, None)
            if title[:1] == "_" or not callable(method):
                kind = type(model)
                known = [name for name in dir(kind) if name[0] != "_" and callable(getattr(kind, name))]
                raise ValueError(
                    f"a {kind.__name__} has no analysis {checks.brief(title)}."
                    + checks.suggestion(title, known)
                )
            named, takes_any = _named(method)
            _check_kept(method, self.keep)
        else:
            title = getattr(self.analysis, "__name__", "the analysis")
            named, takes_any = _named(self.analysis, skip=2)
        self.accepted = frozenset(named)
        repeated = named if isinstance(self.analysis, str) else ()
        self.dropped = frozenset({"seed", "stream_version", *repeated})
        offered = [name for name in named if name not in _OURS]
        for name in self.options:
            if name in self.axes:
                raise TypeError(f"{name} is given twice: in over, and as an option")
            if name not in offered and not takes_any:
                raise TypeError(
                    f"{title} has no option {name!r}; it has {', '.join(offered) or 'none'}."
                    f"{checks.suggestion(name, offered)}"
                )
        first = {name: value for name, value in self.values_at(0).items() if name not in self.made_from}
        parts = {name: value for name, value in first.items() if isinstance(value, (Value, list, tuple))}
        whole = model  # the parameters may be those of parts that the grid swaps in
        with contextlib.suppress(Exception):
            whole = model.replace(**{name: part for name, part in parts.items() if name in model._fields})
        for name, value in first.items():
            refusal = _refusal(whole, name, value)
            if refusal is None:
                self.replaced.append(name)
            elif name in offered:
                self.as_options.append(name)
            else:
                refusal.add_note(
                    f"over may also name an option of {title}: {', '.join(offered) or 'it has none'}"
                )
                raise refusal
        for name in offered:
            given = name in self.options or name in self.as_options
            if named[name].default is inspect.Parameter.empty and not given:
                raise TypeError(f"{title} needs the option {name}=")
        if isinstance(whole, System):
            full = [qualified_name(whole, name) for name in self.replaced if name not in whole._fields]
            if len(set(full)) < len(full):
                raise ValueError(f"over names one parameter twice, among {', '.join(self.replaced)}")
        numeric = [n for n in self.replaced if getattr(self.axes[n], "dtype", np.dtype("O")).kind in "if"]
        for names in (numeric, *([name] for name in reversed(numeric))):
            if names and not self.in_lanes and self.batched(whole, names):
                self.in_lanes = names

    def values_at(self, cell: int) -> dict[str, Any]:
        """The value of each axis in one cell."""
        return {
            name: axis[at].item() if isinstance(axis, np.ndarray) else axis[at]
            for (name, axis), at in zip(self.axes.items(), np.unravel_index(cell, self.shape), strict=True)
        }

    def model_at(self, values: Mapping[str, Any]) -> Model:
        model = self.model
        if self.makes_models:
            own = {name: values[name] for name in self.made_from}
            key = tuple(
                repr(value) if isinstance(value, (int, float)) else id(value) for value in own.values()
            )
            made_for, _, model = self._last
            if made_for != key:  # neighbouring cells often share one, and what it has cached
                model = self.model(*own.values()) if self.by_position else self.model(**own)
                self._last = key, own, model
        changes = {name: values[name] for name in self.replaced if name in values}
        return model.replace(**changes) if changes else model

    def options_at(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return self.options | {name: values[name] for name in self.as_options}

    def batched(self, model: Model, names: Collection[str]) -> Callable[..., Any] | None:
        """The batched form of the analysis, if it has one and lanes of this model can differ in ``names``."""
        if not isinstance(self.analysis, str) or not isinstance(model, System):
            return None
        found = BATCHED.get(getattr(type(model), self.analysis, object))
        try:
            return found if found is not None and plans.can_vary(model, names) else None
        except ValueError:
            return None
