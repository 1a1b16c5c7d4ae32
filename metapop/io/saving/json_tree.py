"""Values as a tree that JSON can hold, with their arrays beside it; and back."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from metapop import _registry
from metapop._core import checks
from metapop._core.value import Value, fields_of, fields_since, rebuild, verify

_PLAIN = {type(None), bool, int, str}
ARRAY_KINDS = "biufcUM"
_BASES = ("LocalMap", "DispersalKernel")  # public, but only their subclasses have instances


def savable_class(name: str) -> type[Value] | None:
    """The class that a file means by this name, if it may be saved.

    Files are read by these names for ever. A class may move, but renaming it or a field needs a migration.
    """
    found = _registry.find(name) if name in _registry.HOMES and name not in _BASES else None
    return found if isinstance(found, type) and issubclass(found, Value) else None


class Encoder:
    """Turns values into a tree, collecting their ``arrays`` and the names of their ``functions``."""

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self.functions: dict[str, Any] = {}
        self._names: dict[int, str] = {}

    def tree(self, value: object, where: str) -> object:
        if isinstance(value, np.generic) and value.dtype.kind in "biufcU":
            value = value.item()
        if value is None or isinstance(value, (int, str)):
            return value
        if isinstance(value, float):
            return value if math.isfinite(value) else {"float": repr(value)}
        if isinstance(value, complex):
            return {"complex": self.tree((value.real, value.imag), where)}
        if type(value) is np.ndarray and value.dtype.kind in ARRAY_KINDS:
            name = self._names.setdefault(id(value), f"{len(self.arrays)}.{where.rpartition('.')[2]}")
            self.arrays[name] = value
            return {"array": name}
        if isinstance(value, (tuple, list)) and not isinstance(value, Value):
            plain = set(map(type, value)) <= _PLAIN
            items = list(value) if plain else [self.tree(item, where) for item in value]
            return items if isinstance(value, tuple) else {"list": items}
        if isinstance(value, dict) and all(isinstance(key, str) for key in value):
            return {"dict": {key: self.tree(item, where) for key, item in value.items()}}
        if isinstance(value, Value):
            name = type(value).__name__
            if savable_class(name) is not type(value):
                raise TypeError(f"cannot save {where}: {name} is not one of metapop's own classes")
            fields = {key: self.tree(field, f"{where}.{key}") for key, field in fields_of(value).items()}
            return {"class": name, "fields": fields}
        if isinstance(value, type) and savable_class(name := value.__name__) is value:
            return {"type": name}
        if callable(value):
            return {"function": self._function_name(value)}
        raise TypeError(
            f"cannot save {where}: a file holds metapop's own objects, numbers, "
            f"text and arrays, but this is {checks.brief(value)}"
        )

    def _function_name(self, function: object) -> str:
        """Its own name; a second function of that name is ``name#2``."""
        name = stem = function_name(function)
        count = 1
        while self.functions.setdefault(name, function) != function:
            count += 1
            name = f"{stem}#{count}"
        return name


def function_name(function: object) -> str:
    named = getattr(function, "func", function)  # a partial goes by the function inside it
    return str(getattr(named, "__name__", type(named).__name__))


class Decoder:
    """Rebuilds values from a tree that nobody vouches for. Each is verified before anything holds it."""

    def __init__(
        self, arrays: Mapping[str, np.ndarray], functions: Mapping[str, Any], file_format: int
    ) -> None:
        self._arrays, self._functions, self._format = arrays, functions, file_format

    def value(self, tree: object) -> Any:  # noqa: ANN401  (whatever was saved)
        match tree:
            case None | int() | float() | str():
                return tree
            case list():
                return tuple(tree if set(map(type, tree)) <= _PLAIN else map(self.value, tree))
            case {"class": str(name), "fields": dict(fields)}:
                return self._instance(name, fields)
            case {"array": str(name)} if name in self._arrays:
                return self._arrays[name]
            case {"float": "nan" | "inf" | "-inf" as text}:
                return float(text)
            case {"complex": [real, imaginary]}:
                return complex(self.value(real), self.value(imaginary))
            case {"list": list(items)}:
                return list(map(self.value, items))
            case {"dict": dict(items)}:
                return {key: self.value(item) for key, item in items.items()}
            case {"type": str(name)}:
                return self._class(name)
            case {"function": str(name)} if name in self._functions:
                return self._functions[name]
        raise ValueError(f"it holds {checks.brief(tree)}, which is no part of the format")

    def _class(self, name: str) -> type[Value]:
        found = savable_class(name)
        if found is None:
            raise ValueError(f"it holds a {checks.brief(name)}, which this release of metapop does not know")
        return found

    def _instance(self, name: str, fields: dict[str, Any]) -> Value:
        kind = self._class(name)
        stored = [key for key in kind._fields if key not in fields_since(kind, self._format)]
        odd = sorted(set(fields) ^ set(stored))
        if odd:
            raise ValueError(f"its {name} has missing or unknown fields: {checks.brief(odd)}")
        made = rebuild(kind, {key: self.value(fields[key]) for key in stored})
        try:
            with np.errstate(all="ignore"):
                verify(made)
        except MemoryError:
            raise
        except Exception as error:
            raise ValueError(f"its {name} is not valid: {error}") from error
        return made
