"""A local map written on the command line: ``EQUATIONS:PARAMETER=VALUE,…``."""

from __future__ import annotations

import re
from typing import Any

from metapop._core import checks
from metapop.local.base import LocalMap

_DEFINITION = re.compile(r"\s*(let\s+)?(\w+)\s*'?\s*=(?!=)(.*)", re.S)
_EXAMPLE = '"x*exp(r*(1-x)):r=2.8" or "J=b*A/(1+A); A=s*(J+A):b=4,s=0.5,domain=0..5"'


def is_equation(text: str) -> bool:
    """Whether this is more than a map's name, which is words joined by dashes or spaces."""
    head = text.partition(":")[0].strip()
    return not re.fullmatch(r"[^\W\d]*(?:[\s–-][^\W\d]+)*", head) or "x" in re.split(r"[\s-]", head)


def _settings(text: str, flag: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for entry in text.split(",") if text.strip() else ():
        name, _, value = (part.strip() for part in entry.partition("="))
        if name in found:
            raise ValueError(f"{flag} gives {checks.brief(name)} twice")
        try:
            if name == "domain":
                found[name] = [float(end) for end in value.split("..")]
            else:
                found[name] = value if name == "extinct" else float(value)
        except ValueError:
            form = "domain=LOW..HIGH" if name == "domain" else "NAME=NUMBER"
            raise ValueError(
                f"{flag} needs {form}, got {checks.brief(entry)}; write it as {_EXAMPLE}"
            ) from None
    if "let" in found:
        raise ValueError(
            f'{flag} takes intermediate values among the equations, as in "let g=1+x; r*x/g:r=2"'
        )
    return found


def local_map(text: str, flag: str) -> LocalMap:
    """Equations are separated by ``;``. Each is ``NAME=…``, ``let NAME=…``, or just the next value of x."""
    written, _, settings = text.partition(":")
    equations: dict[str, str] = {}
    let: dict[str, str] = {}
    for part in filter(str.strip, written.split(";")):
        match = _DEFINITION.fullmatch(part)
        is_let, name, value = match.groups() if match else (None, "x", part)
        if name in equations or name in let:
            raise ValueError(f"{flag} defines {checks.brief(name)} twice; write it as {_EXAMPLE}")
        (let if is_let else equations)[name] = value.strip()
    options = _settings(settings, flag)
    try:
        return LocalMap.from_equations(equations, let=let, **options)
    except ValueError as error:
        raise ValueError(f"{flag}: {error}") from None
