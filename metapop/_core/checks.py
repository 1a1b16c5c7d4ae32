"""Argument checks. Each error names the argument, the rule and the value."""

from __future__ import annotations

import math
import numbers
import reprlib
import sys
from collections.abc import Collection, Iterable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from metapop._core import memory

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
T = TypeVar("T")
A = TypeVar("A", bound=np.ndarray)


def brief(value: object) -> str:
    """A value as an error message shows it: on one line, and short."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape} and type {value.dtype}"
    if isinstance(value, int) and value.bit_length() > 200:
        return "a number of more than 60 digits"
    short = reprlib.Repr()
    short.maxstring = short.maxother = 60
    return " ".join(short.repr(value).splitlines())


def _rule(minimum: float | None, maximum: float | None, above: float | None) -> str:
    if minimum is not None and maximum is not None:
        return f"between {minimum:g} and {maximum:g}"
    parts = [
        f"{words} {bound:g}"
        for words, bound in (("above", above), ("at least", minimum), ("at most", maximum))
        if bound is not None
    ]
    return " and ".join(parts)


def _within(
    value: float | Floats, minimum: float | None, maximum: float | None, above: float | None
) -> bool | Bools:
    return (
        (minimum is None or value >= minimum)
        & (maximum is None or value <= maximum)
        & (above is None or value > above)
    )


def integer(name: str, value: object, *, minimum: int = 0, maximum: int = 2**53) -> int:
    """A whole number in range. ``1e4`` serves; ``True`` and ``2.5`` do not."""
    if type(value) is not int:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError(f"{name} must be a whole number, got {brief(value)}")
        if not math.isfinite(value) or value != math.floor(value):
            raise ValueError(f"{name} must be a whole number, got {brief(value)}")
        value = int(math.floor(value))  # noqa: RUF046  (NumPy may give a float)
    if value < minimum:
        raise ValueError(f"{name} must be at least {minimum:,}, got {brief(value)}")
    if value > maximum:
        raise ValueError(f"{name} must be at most {maximum:,}, got {brief(value)}")
    return int(value)


def number(
    name: str,
    value: object,
    *,
    minimum: float | None = None,
    maximum: float | None = None,
    above: float | None = None,
    finite: bool = True,
) -> float:
    """A real number in range. NaN never passes; infinity passes with ``finite=False``."""
    if type(value) is not float:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value[()]
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError(f"{name} must be a number, got {brief(value)}")
        try:
            value = float(value)
        except OverflowError:
            raise ValueError(f"{name} must be a finite number, got {brief(value)}") from None
    if math.isnan(value) or (finite and math.isinf(value)):
        raise ValueError(f"{name} must be a {'finite ' if finite else ''}number, got {value}")
    if not _within(value, minimum, maximum, above):
        raise ValueError(f"{name} must be {_rule(minimum, maximum, above)}, got {value!r}")
    return value


def array(
    name: str,
    value: object,
    *,
    ndim: int | Collection[int] | None = None,
    minimum: float | None = None,
    maximum: float | None = None,
    above: float | None = None,
    finite: bool = True,
    gaps: bool = False,
) -> Floats:
    """A read-only, contiguous float64 copy whose every entry is in range.

    ``gaps=True`` lets NaN and masked entries through, as NaN.
    """
    try:
        raw = np.asarray(value)
        if raw.dtype.kind not in "biufO" or value is None:
            raise TypeError
        if raw.dtype.kind == "O" and any(isinstance(entry, (str, bytes)) for entry in raw.flat):
            raise TypeError
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold real numbers in a regular shape, got {brief(value)}") from None
    allowed = [ndim] if isinstance(ndim, int) else ndim
    if allowed is not None and raw.ndim not in allowed:
        wanted = " or ".join(str(count) for count in allowed)
        raise ValueError(f"{name} must have {wanted} dimension(s), got shape {raw.shape}")
    if raw.size > 2**24:
        memory.require(
            10 * raw.size, f"a copy of {name}, of shape {raw.shape},", "pass a smaller or sparse array"
        )
    try:
        # On Windows and ARM Macs a long double is a double, and keeps its own name through a cast.
        values = np.array(raw, dtype=np.float64, order="C").view(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise TypeError(f"{name} must hold real numbers, got {brief(value)}") from None
    if type(value).__name__ == "MaskedArray":
        values[np.ma.getmaskarray(np.asanyarray(value))] = np.nan
    if 0 < values.size <= 8:  # quicker without NumPy
        entries = values.ravel().tolist()
        low, high = min(entries), max(entries) + 0 * sum(entries)  # the sum carries a NaN that max skips
    else:
        low, high = (float(values.min()), float(values.max())) if values.size else (math.nan, math.nan)
    highest = sys.float_info.max if maximum is None else maximum
    if -math.inf < low <= high <= highest and _within(low, minimum, None, above):
        return frozen(values)
    real = np.isfinite(values) if finite else ~np.isnan(values)
    good = real & _within(values, minimum, maximum, above)
    if gaps:
        good |= np.isnan(values)
    if not good.all():
        at = np.unravel_index(np.argmin(good), values.shape)
        rule = _rule(minimum, maximum, above) if real[at] else "finite" if finite else "a number"
        where = f" at {name}[{', '.join(map(str, at))}]" if at else ""
        raise ValueError(f"{name} must be {rule}, got {float(values[at])!r}{where}")
    return frozen(values)


def number_or_array(name: str, value: object, **bounds: float) -> float | Floats:
    """One number, or a non-empty row of them (one a patch, for example)."""
    if type(value) is float or isinstance(value, (numbers.Number, np.bool_)):
        return number(name, value, **bounds)  # type: ignore[arg-type]
    values = array(name, value, ndim=(0, 1), **bounds)  # type: ignore[arg-type]
    if values.size == 0:
        raise ValueError(f"{name} must hold at least one value, got none")
    return values if values.ndim else float(values)


def numbers_or_text(name: str, column: ArrayLike) -> np.ndarray:
    """A read-only column of floats with NaN for a gap; or, if it holds any text, of text with "" for one."""
    cells = column if isinstance(column, np.ndarray) else np.array(column, dtype=object)
    if cells.dtype.kind == "O":
        listed = [None if str(cell) in ("nan", "<NA>") else cell for cell in cells.flat]
        if any(isinstance(cell, str) for cell in listed):
            return frozen(
                np.array(["" if cell is None else str(cell) for cell in listed]).reshape(cells.shape)
            )
        cells = np.array(listed, dtype=object).reshape(cells.shape)
    return frozen(cells.copy()) if cells.dtype.kind == "U" else array(name, cells, gaps=True)


def is_row(value: object) -> bool:
    """Whether this is a sequence or an array of one dimension. Its entries may be anything."""
    if hasattr(value, "ndim"):
        return bool(value.ndim == 1)
    return isinstance(value, Sequence) and not isinstance(value, (str, bytes))


def choice(name: str, value: object, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}, got {brief(value)}")
    return value


def flag(name: str, value: object) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be True or False, got {brief(value)}")
    return bool(value)


def instance(name: str, value: object, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, got {brief(value)}")
    return value


def suggestion(word: str, options: Iterable[str]) -> str:
    """`` Did you mean 'x'?`` for the nearest option, or nothing."""
    import difflib

    near = difflib.get_close_matches(str(word), list(options), n=1)
    return f" Did you mean {near[0]!r}?" if near else ""


def frozen(values: A) -> A:
    """Make an array that we own read-only, and return it."""
    values.setflags(write=False)
    return values
