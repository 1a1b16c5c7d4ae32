"""A digest of what defines a study, the same in every process, so that a checkpoint can tell its own.

A user's function counts by its code and by the values that it reads from around it. What it also writes to,
such as a counter of its calls, is state and not definition, and is left out.
"""

from __future__ import annotations

import dis
import functools
import hashlib
import os
import types
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from metapop._core.value import Value, fields_of, fields_since
from metapop._legacy import released_name
from metapop._version import FORMAT

if TYPE_CHECKING:
    from scipy.sparse import coo_array

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
_WRITES = {"STORE_SUBSCR", "STORE_ATTR", "DELETE_SUBSCR", "COPY"}  # COPY begins an augmented assignment
_CHANGERS = {"append", "extend", "add", "update", "insert", "pop", "remove", "clear", "setdefault"}


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _codes(inner)


def _surroundings(function: types.FunctionType) -> dict[str, Any]:
    """The global and enclosed variables that a function reads and does not change."""
    read, changed = set(), set()
    for code in _codes(function.__code__):
        steps = list(dis.get_instructions(code))
        for at, step in enumerate(steps):
            if step.opname in ("STORE_GLOBAL", "STORE_DEREF"):
                changed.add(step.argval)
            elif step.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
                read.add(step.argval)
                after = steps[at + 1 : at + 3]
                if after[0].opname in ("LOAD_ATTR", "LOAD_METHOD") and after[0].argval in _CHANGERS:
                    changed.add(step.argval)
                if after[0].opname in _WRITES or (
                    after[0].opname[:4] == "LOAD" and after[-1].opname in _WRITES
                ):
                    changed.add(step.argval)
    known = {name: function.__globals__[name] for name in read if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        if cell != types.CellType():  # it is not empty
            known[name] = cell.cell_contents
    return {name: value for name, value in known.items() if name not in changed}


def _feed(
    value: object, update: Callable[[Any], None], open_ids: frozenset[int], home: str | None, file_format: int
) -> None:
    """``home`` is the module of the function being read: functions from elsewhere count by name alone."""

    def inside(tag: str, *parts: object, home: str | None = home) -> None:
        update(f"{tag}:{len(parts)}(".encode(errors="backslashreplace"))
        for part in parts:
            _feed(part, update, open_ids | {id(value)}, home, file_format)

    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, _PLAIN):
        update(f"{value!a},".encode())
    elif id(value) in open_ids:
        inside("again")
    elif isinstance(value, np.ndarray) and value.dtype.kind != "O":
        inside(f"{value.dtype.str}{value.shape}")
        update(np.ascontiguousarray(value).reshape(-1).view(np.uint8))
    elif isinstance(value, (tuple, list)):
        if set(map(type, value)) <= set(_PLAIN):
            update(f"{tuple(value)!a},".encode())
        else:
            inside("tuple", *value)
    elif isinstance(value, (set, frozenset)):
        inside("set", *sorted(digest(item, file_format) for item in value))
    elif isinstance(value, Value):
        later = fields_since(type(value), file_format)
        inside(type(value).__name__, {k: v for k, v in fields_of(value).items() if k not in later}, home=None)
    elif isinstance(value, Mapping) and value is not os.environ:
        inside("dict", *sorted(value.items(), key=lambda item: repr(item[0])))
    elif isinstance(value, types.CodeType):
        inside("code", value.co_code, value.co_consts, value.co_names, value.co_varnames)
    elif isinstance(value, types.FunctionType):
        if str(value.__module__).startswith("metapop."):
            inside(released_name(value.__module__, value.__qualname__))
        elif home not in (None, value.__module__):
            inside(value.__qualname__)
        else:
            given = (value.__defaults__, value.__kwdefaults__, _surroundings(value))
            inside(value.__name__, value.__code__, *given, home=value.__module__)
    elif isinstance(value, functools.partial):
        inside("partial", value.func, value.args, value.keywords)
    elif isinstance(value, types.MethodType):
        inside("method", value.__func__, value.__self__)
    elif isinstance(value, (type, types.ModuleType, types.BuiltinFunctionType, np.ufunc)):
        inside(value.__name__)
    elif isinstance(value, os.PathLike):
        inside("path", os.fspath(value))
    elif hasattr(type(value), "tocoo"):
        listed = cast("coo_array", value).tocoo()
        inside("sparse", listed.shape, listed.row, listed.col, listed.data)
    elif hasattr(type(value), "__array__"):
        array = np.asarray(value)
        inside("table", array.tolist() if array.dtype.kind == "O" else array)
    elif hasattr(value, "__wrapped__"):
        inside("wrapped", value.__wrapped__)
    elif home in (None, type(value).__module__) or isinstance(value, types.SimpleNamespace):
        call = vars(type(value)).get("__call__")
        inside(type(value).__qualname__, getattr(value, "__dict__", None), call, home=type(value).__module__)
    else:  # a logger, a lock or an open file is no part of the study
        inside(type(value).__qualname__)


def digest(value: object, file_format: int = FORMAT) -> str:
    """With an older ``file_format``, the digest that a release of that format made."""
    found = hashlib.sha256()
    _feed(value, found.update, frozenset(), None, file_format)
    return found.hexdigest()
