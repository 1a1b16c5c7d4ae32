"""Flags for management: ``--harvest``, ``--release``, ``--translocate`` and ``--habitat-change``."""

from __future__ import annotations

import argparse
import functools
import inspect
from collections.abc import Sequence
from typing import Any

from metapop._commands import _options
from metapop._core import checks
from metapop.abundance.viability.actions import Action, HabitatChange, Harvest, Release, Translocation

_FLAGS: dict[str, tuple[type[Action], str]] = {
    "--harvest": (Harvest, "patches=A,B,share=0.1,stages=adult"),
    "--release": (Release, "patches=A,number=20,years=1..10"),
    "--translocate": (Translocation, "source=A,destination=B,number=20,survival=0.8"),
    "--habitat-change": (HabitatChange, "patches=A,factor=0.5,years=10..50"),
}


def _tagged(flag: str, text: str) -> tuple[str, dict[str, str | None]]:
    return flag, _options.pairs(text)


def add_actions(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "management",
        "Each may be repeated; they act in the order given. The plan is compared with doing nothing.",
    )
    for flag, (_, example) in _FLAGS.items():
        kind = functools.partial(_tagged, flag)
        group.add_argument(
            flag, dest="actions", action="append", type=kind, metavar="SPEC", help=f"such as {example}"
        )
    parser.set_defaults(actions=[])


def _years(text: str) -> list[int]:
    years: list[int] = []
    for part in text.split(","):
        first, dots, last = part.partition("..")
        span = range(int(first), int(last if dots else first) + 1)
        checks.integer("the number of years", len(span), minimum=1, maximum=10**6)
        years += span
    return years


def _value(key: str, text: str, ids: Sequence[object]) -> object:
    if key in ("patches", "source", "destination"):
        known = {str(patch): patch for patch in ids}
        return [known.get(name, name) for name in ([text] if text in known else _options.names(text))]
    if key == "stages":
        return _options.names(text)
    return _years(text) if key == "years" else float(text)


def actions(args: argparse.Namespace, ids: Sequence[object]) -> list[Action]:
    """Without ``patches=``, an action applies to every patch."""
    found = []
    for flag, pairs in args.actions:
        kind, example = _FLAGS[flag]
        known, form = inspect.signature(kind).parameters, f"write it as {flag} {example}"
        given: dict[str, Any] = {"patches": None} if "patches" in known else {}
        for key, text in pairs.items():
            if key not in known:
                raise ValueError(f"{flag} takes {', '.join(known)}, not {checks.brief(key)}; {form}")
            try:
                given[key] = _value(key, text or "", ids)
            except (ValueError, OverflowError):
                raise ValueError(f"{flag} cannot read {key}={checks.brief(text)}; {form}") from None
        if lacking := [key for key, p in known.items() if p.default is p.empty and key not in given]:
            raise ValueError(f"{flag} lacks {' and '.join(lacking)}; {form}")
        try:
            found.append(kind(**given))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{flag}: {error}") from None
    return found
