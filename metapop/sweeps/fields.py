"""What a sweep keeps of the thing that an analysis returns."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from metapop._core import checks
from metapop._core.result import Result, scalars_of

_PLAIN = frozenset({float, int, bool, str, complex, type(None)})


def _storable(name: str, value: Any) -> object:  # noqa: ANN401  (whatever an analysis returns)
    if type(value) in _PLAIN:
        return float(value) if type(value) is int and abs(value) >= 2**63 else value
    try:
        array = np.array(np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biufcU":
        raise TypeError(
            f"a sweep keeps numbers, text, arrays and dicts of them, but {name} is {checks.brief(value)}"
        )
    return array if array.ndim else array.item()


def _of_result(found: Result, dropped: Collection[str]) -> dict[str, Any]:
    row = {name: value for name, value in scalars_of(found).items() if name not in dropped}
    if "value" not in row:
        # With no headline number, the first field stands in for one, even if it is an array.
        own = (name for name in found._fields if name in row or type(getattr(found, name)) is np.ndarray)
        first = "value" if hasattr(found, "value") else next((n for n in own if n[0] != "_"), None)
        if first is not None:
            row = {first: getattr(found, first)} | row
    return row


def fields(found: object, dropped: Collection[str], keep: Collection[str]) -> dict[str, Any]:
    """The fields of one cell. ``dropped`` names those that only repeat an option; ``keep`` adds others."""
    if isinstance(found, (list, tuple)) and all(isinstance(item, Result) for item in found):
        rows = [fields(item, dropped, [name for name in keep if hasattr(item, name)]) for item in found]
        row: dict[str, Any] = {"count": len(rows)}
        for name in rows[0] if rows else ():
            gap = "" if any(isinstance(other.get(name), str) for other in rows) else np.nan
            row[name] = [gap if other.get(name) is None else other[name] for other in rows]
        if isinstance(found, Result):  # a list that also says how its items were found
            row |= {name: value for name, value in scalars_of(found).items() if name not in (*dropped, *row)}
    elif isinstance(found, Result):
        row = _of_result(found, dropped) | {name: getattr(found, name) for name in keep}
    elif isinstance(found, Mapping):
        row = dict(found)
        if not all(type(name) is str and name for name in row):
            raise TypeError(f"a dict from an analysis must have names as keys, got {checks.brief(list(row))}")
    else:
        row = {"value": found}
    return {name: _storable(name, value) for name, value in row.items()}
