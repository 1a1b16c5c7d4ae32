"""How messages and tables put things: options as keywords or as flags, lists, counts and numbers."""

from __future__ import annotations

import contextlib
import numbers
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar

import numpy as np

from metapop._core.checks import brief

_flags: ContextVar[Mapping[str, str] | None] = ContextVar("flags", default=None)


@contextlib.contextmanager
def as_flags(renamed: Mapping[str, str] | None = None) -> Iterator[None]:
    """Name options as flags. ``renamed`` gives those that are not simply the keyword with dashes."""
    token = _flags.set(renamed or {})
    try:
        yield
    finally:
        _flags.reset(token)


def option(keyword: str, value: object = None, *, prefix: str = "") -> str:
    """``length_unit='km'`` or ``--length-unit km``. ``prefix`` picks one of several files' flags."""
    renamed = _flags.get()
    if renamed is None:
        return f"{keyword}=" if value is None else f"{keyword}={value!r}"
    flag = renamed.get(keyword, keyword).replace("_", "-")
    flag = f"{prefix}-{flag}" if prefix else flag
    if value is None or value is True:
        return f"--{flag}"
    if value is False:
        return f"--no-{flag}"
    if isinstance(value, dict):
        value = ",".join(f"{key}={entry}" for key, entry in value.items())
    elif isinstance(value, list):
        value = ",".join(map(str, value))
    text = str(value)
    # argparse would take a separate word that starts with a dash for a flag, unless it is a number.
    joint = "=" if text.startswith("-") and not re.fullmatch(r"-\d*\.?\d+", text) else " "
    if re.search(r'[$`"!\\]', text):  # a shell reads these even inside double quotes
        text = shlex.quote(text)
    elif not all(letter.isalnum() or letter in "=,.:_-" for letter in text):
        text = f'"{text}"'
    return f"--{flag}{joint}{text}"


def option_name(keyword: str) -> str:
    """``length_unit`` or ``--length-unit``, as the subject of a sentence."""
    return option(keyword).rstrip("=")


def either(keyword: str, *values: object) -> str:
    return " or ".join(option(keyword, value) for value in values)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Some of a user's names, quoted, and a count of the rest."""
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(brief, names[:most])) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('ch') else 's'}"


def printable(text: object) -> str:
    """Text that a terminal shows and does not obey: control characters are spelled out."""
    return "".join(
        letter if letter.isprintable() or letter in "\xa0\u200d\u3000" else ascii(letter)[1:-1]
        for letter in str(text)
    )


def figure(value: float, unit: str | None = None, digits: int = 4) -> str:
    """A number to a few digits, with its unit."""
    text = f"{value:,.0f}" if 10**digits <= abs(value) < 1e12 else f"{value + 0.0:.{digits}g}"
    return f"{text} {unit}" if unit else text


def percent(share: float) -> str:
    """A share as a percentage that is 0 or 100 only if the share is."""
    if 0 < abs(share) < 0.001:
        return f"{100 * share:.2g}%"
    return ">99.9%" if 0.999 < share < 1 else f"{100 * share + 0.0:.1f}".removesuffix(".0") + "%"


def table_cell(value: object, digits: int = 6) -> str:
    """A value as a table shows it, with a dash for a gap."""
    if value is None or value != value:
        return "-"
    if isinstance(value, (bool, np.bool_)):
        return "yes" if value else "no"
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    return f"{value:.{digits}g}" if isinstance(value, numbers.Real) else printable(value)
