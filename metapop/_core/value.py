"""The base of every model and result: an immutable value defined by named fields."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import numpy as np

if TYPE_CHECKING:
    from functools import cached_property as cached
else:

    class cached:
        """A property that is computed once.

        Unlike ``functools.cached_property`` on Python 3.11, it holds no lock, which would make threads
        queue behind one long computation and could hang a forked child.
        """

        def __init__(self, compute: Callable[..., object]) -> None:
            self.compute, self.name, self.__doc__ = compute, compute.__name__, compute.__doc__

        def __get__(self, owner: object, kind: type | None = None) -> object:
            if owner is None:
                return self
            value = owner.__dict__[self.name] = self.compute(owner)
            return value


__all__ = [
    "Value",
    "cached",
    "evolve",
    "fields_of",
    "fields_since",
    "rebuild",
    "remembered",
    "same",
    "shown",
    "verify",
]

V = TypeVar("V", bound="Value")
T = TypeVar("T")


def same(a: object, b: object) -> bool:
    """Equality that looks inside arrays and containers, and takes NaN to equal NaN."""
    if a is b:
        return True
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        if not (isinstance(a, np.ndarray) and isinstance(b, np.ndarray)):
            return False
        return bool(np.array_equal(a, b, equal_nan=a.dtype.kind in "fc" and b.dtype.kind in "fc"))
    if isinstance(a, (tuple, list)) and isinstance(b, (tuple, list)):
        return len(a) == len(b) and all(map(same, a, b))
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(same(a[key], b[key]) for key in a)
    return bool(a == b or (a != a and b != b))


def shown(value: object) -> str:
    """A field as ``repr`` shows it: long arrays and sequences by their size."""
    if isinstance(value, np.ndarray):
        if value.size > 6 or value.ndim > 1:
            return f"<{' × '.join(map(str, value.shape))} values>"
        value = value.tolist()
    if isinstance(value, (tuple, list)):
        if len(value) > 6:
            return f"<{len(value)} items>"
        inside = ", ".join(map(shown, value))
        return f"[{inside}]" if isinstance(value, list) else f"({inside}{',' * (len(value) == 1)})"
    if isinstance(value, float):
        return f"{value:.10g}"
    return repr(value)


class Value:
    """An immutable, picklable, comparable object.

    ``_fields`` names the attributes that define it; anything else is a cache, made again on demand
    (see `cached`). Fields hold only None, booleans, numbers, text, NumPy
    arrays, tuples, dicts with text keys, other values, and users' own functions. Saved files store
    them by name, so renaming one needs a migration, and a new one goes in ``_added``.
    """

    _fields: ClassVar[tuple[str, ...]] = ()
    #: By the file format that brought them: new fields, each with its value in older files and pickles.
    _added: ClassVar[dict[int, dict[str, object]]] = {}

    def _assign(self, **fields: object) -> None:
        self.__dict__.update(fields)

    @classmethod
    def _from_state(cls, state: Mapping[str, Any]) -> Self:
        """`rebuild`. Released pickles of results that are lists call it by this name."""
        value = object.__new__(cls)
        value.__setstate__(state)
        return value

    def _verify(self) -> None:
        """Raise ``ValueError`` unless the fields fit together; loading a file calls this."""

    def __getstate__(self) -> dict[str, Any]:
        return fields_of(self)

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        if self._added:
            state = fields_since(type(self), 1) | dict(state)
        self.__dict__.update(state)
        for field in state.values():
            if type(field) is np.ndarray:
                field.setflags(write=False)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: cannot set {name!r}")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: cannot delete {name!r}")

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Value) and type(other) is type(self) and same(fields_of(self), fields_of(other))
        )

    def __hash__(self) -> int:
        plain = [field for field in fields_of(self).values() if isinstance(field, (int, float, str))]
        return hash((type(self), *(field for field in plain if field == field)))

    def __repr__(self) -> str:
        public = (f"{name}={shown(field)}" for name, field in fields_of(self).items() if name[0] != "_")
        return f"{type(self).__name__}({', '.join(public)})"


def fields_of(value: Value) -> dict[str, Any]:
    """The fields that define a value, by name."""
    return {name: getattr(value, name) for name in value._fields}


def fields_since(kind: type[Value], file_format: int) -> dict[str, object]:
    """The fields that a file of this format lacks, with the values that they take when it is loaded."""
    return {name: value for at, new in kind._added.items() if at > file_format for name, value in new.items()}


def rebuild(kind: type[V], fields: Mapping[str, object]) -> V:
    """A value from fields that are known to be valid: nothing is checked."""
    return kind._from_state(fields)


def evolve(value: V, /, **fields: object) -> V:
    """A copy with some fields replaced, unchecked, and with nothing cached."""
    return rebuild(type(value), fields_of(value) | fields)


def verify(value: Value) -> None:
    """Raise unless a value that came from a file could have been made by its class."""
    value._verify()
    kind = type(value)
    if kind._verify is Value._verify and set(kind._fields) <= _arguments(kind):  # type: ignore[arg-type]
        kind(**fields_of(value))  # such a class leaves its checks to its constructor


@functools.cache
def _arguments(kind: type[Value]) -> set[str]:
    return set(inspect.signature(kind).parameters)


def remembered(compute: Callable[[V], T]) -> Callable[[V], T]:
    """`cached` for a function of one value, defined outside its class. The answer lives as long as it."""
    key = f"_{compute.__module__}.{compute.__name__}"

    @functools.wraps(compute)
    def recall(value: V) -> T:
        if key not in value.__dict__:
            value.__dict__[key] = compute(value)
        return value.__dict__[key]

    return recall
