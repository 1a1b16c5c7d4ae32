"""Printing: safe text, plain tables and strict JSON."""

from __future__ import annotations

import json
import math
import numbers
import os
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from metapop._core.wording import printable, table_cell


def say(*lines: object) -> None:
    """Print each argument on a line of its own, with any control character in it spelled out."""
    print("\n".join(map(printable, lines)))


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"  {note}")


def _shown_width(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def print_table(columns: Mapping[str, Iterable[Any]], *, digits: int = 6, indent: int = 2) -> None:
    """Columns under their headings: numbers to the right, text to the left, and a dash for a gap."""
    laid = []
    for heading, column in columns.items():
        values = list(column)
        cells = [printable(heading), *(table_cell(value, digits) for value in values)]
        width = max(map(_shown_width, cells))
        right = any(isinstance(value, numbers.Real) and not isinstance(value, bool) for value in values)
        pads = [" " * (width - _shown_width(cell)) for cell in cells]
        laid.append([pad + cell if right else cell + pad for cell, pad in zip(cells, pads, strict=True)])
    for row in zip(*laid, strict=True):
        print(" " * indent + "  ".join(row).rstrip())


def jsonable(value: object) -> object:
    """Plain Python values, with None for NaN and infinity, which JSON cannot hold."""
    if isinstance(value, (np.ndarray, np.generic)):
        value = (value.astype(str) if value.dtype.kind == "M" else value).tolist()
    if isinstance(value, Mapping):
        return {str(key): jsonable(entry) for key, entry in value.items()}
    if isinstance(value, (list, tuple)):
        return [jsonable(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def print_json(value: object) -> None:
    print(json.dumps(jsonable(value), indent=2, allow_nan=False))
