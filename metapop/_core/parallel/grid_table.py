"""What the cells of a grid return, and how it joins into one array a field.

The joined arrays depend only on what each cell returned: not on how the cells were grouped, nor on the
order in which they finished.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from metapop._core import memory
from metapop._core.checks import Ints

#: The field that holds why a cell failed. No result has a field of this name.
FAILURE = ""
_ADVICE = "sweep fewer cells, or return less from each"
_WIDEST = {"b": np.bool_, "i": np.int64, "u": np.int64, "f": np.float64, "c": np.complex128}


class Column(NamedTuple):
    """One field of some cells, cell first. Text is held as indices into ``labels``."""

    data: np.ndarray
    labels: Sequence[str] | None = None


class Part(NamedTuple):
    """Cells, ascending, that returned the same fields. A field that was None has no column."""

    cells: Ints
    columns: dict[str, Column | None]


class Batch(NamedTuple):
    """The finished cells ``start`` to ``stop``. One that is not ``lasting`` stays out of checkpoints."""

    start: int
    stop: int
    parts: list[Part]
    lasting: bool = True


def column(values: list[Any] | np.ndarray) -> Column:
    """Numbers, flags or text, in one of the few types that are stored."""
    if isinstance(values, list) and isinstance(values[0], str):
        texts, shape = values, (len(values),)
    else:
        data = np.asarray(values)
        if data.dtype.kind != "U":
            huge = data.dtype.kind == "O" or (data.dtype.kind == "u" and data.max(initial=0) >= 2**63)
            return Column(np.ascontiguousarray(data, np.float64 if huge else _WIDEST[data.dtype.kind]))
        if data.size and (data == data.flat[0]).all():
            return Column(np.zeros(data.shape, np.int32), [str(data.flat[0])])
        texts, shape = data.ravel().tolist(), data.shape
    codes = {text: code for code, text in enumerate(dict.fromkeys(texts))}
    indices = np.fromiter(map(codes.__getitem__, texts), np.int32, len(texts))
    return Column(indices.reshape(shape), list(map(str, codes)))


def from_rows(rows: Iterable[tuple[int, Mapping[str, Any]]]) -> list[Part]:
    """Parts from (cell, fields) pairs. A field is None, a number, a flag, text or an array."""
    groups: dict[Any, list[tuple[int, Mapping[str, Any]]]] = {}
    for cell, row in rows:
        kinds = [(v.shape, v.dtype.kind) if type(v) is np.ndarray else type(v) for v in row.values()]
        groups.setdefault((*row, *kinds), []).append((cell, row))
    return [
        Part(
            np.array([cell for cell, _ in group], dtype=np.int64),
            {
                name: None if first is None else column([row[name] for _, row in group])
                for name, first in group[0][1].items()
            },
        )
        for group in groups.values()
    ]


def from_arrays(cells: Ints, arrays: Mapping[str, Any]) -> list[Part]:
    """Parts from one array a field, or one value for all cells. None or a mask marks a cell without it."""
    fields, gaps = {}, {}
    for name, given in arrays.items():
        values = fields[name] = np.asarray(given) if np.ndim(given) else np.full(len(cells), given)
        gap = np.equal(values, np.array(None)) if values.dtype.kind == "O" else np.ma.getmask(given)
        if gap.any():
            gaps[name] = gap
    pattern = sum(
        (gap.astype(np.int64) << bit for bit, gap in enumerate(gaps.values())), np.zeros_like(cells)
    )
    parts = []
    for chosen in (np.flatnonzero(pattern == kind) for kind in np.unique(pattern)):
        columns: dict[str, Column | None] = dict.fromkeys(fields)
        for name, values in fields.items():
            if name not in gaps or not gaps[name][chosen[0]]:
                columns[name] = column(
                    values[chosen].tolist() if values.dtype.kind == "O" else values[chosen]
                )
        parts.append(Part(cells[chosen], columns))
    return parts


def require_room(batch: Batch, count: int) -> None:
    """Refuse a grid of ``count`` cells whose results would not fit, if they were like these."""
    size = sum(found.data.nbytes for part in batch.parts for found in part.columns.values() if found)
    memory.require(2 * size * count / (batch.stop - batch.start), f"the result of {count:,} cells", _ADVICE)


def join(finished: Iterable[Batch], count: int) -> dict[str, Column]:
    """Every field over all cells. What a cell lacks is NaN, or empty text; short arrays are padded so."""
    pieces: dict[str, list[tuple[Ints, Column]]] = {}
    for part in sorted((part for batch in finished for part in batch.parts), key=lambda part: part.cells[0]):
        for name, found in part.columns.items():
            pieces.setdefault(name, []).extend([] if found is None else [(part.cells, found)])
    return {name: _joined(found, count) for name, found in pieces.items()}


def _joined(pieces: list[tuple[Ints, Column]], count: int) -> Column:
    if not pieces:
        return Column(np.full(count, np.nan))
    depth = max(found.data.ndim for _, found in pieces)
    shapes = [(found.data.shape + (1,) * depth)[1:depth] for _, found in pieces]
    shape = (count, *map(max, zip(*shapes, strict=True)))
    memory.require(8 * math.prod(shape), f"a field of shape {shape}", _ADVICE)
    labels = None
    if any(found.labels is not None for _, found in pieces):
        pieces = [(c, column(f.data.astype(str)) if f.labels is None else f) for c, f in pieces]
        labels = sorted({"", *(label for _, found in pieces for label in found.labels or ())})
        codes = {label: code for code, label in enumerate(labels)}
        whole = np.zeros(shape, np.int32)
    else:
        kind = np.result_type(*{found.data.dtype for _, found in pieces})
        complete = sum(found.data.size for _, found in pieces) == math.prod(shape)
        whole = (
            np.empty(shape, kind) if complete else np.full(shape, np.nan, np.result_type(kind, np.float64))
        )
    for (cells, (data, own)), size in zip(pieces, shapes, strict=True):
        if own is not None:
            data = np.array([codes[label] for label in own], np.int32)[data]
        place: Any = (cells, *map(slice, size))
        whole[place] = data.reshape(len(cells), *size)
    return Column(whole, labels)
