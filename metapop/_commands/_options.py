"""Types of flag, and the flags for seeds, threads and output. Other ``_options`` modules have the rest."""

from __future__ import annotations

import argparse
import csv
import re
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from collections.abc import Callable


def whole(minimum: int) -> Callable[[str], int]:
    """An argparse type for a whole number of at least ``minimum``. ``1e4`` serves."""

    def convert(text: str) -> int:
        try:
            value = int(text) if text.strip().isdecimal() else float(text)
            if value == int(value) >= minimum:
                return int(value)
        except (ValueError, OverflowError):
            pass
        raise argparse.ArgumentTypeError(f"must be a whole number of at least {minimum}, got {text[:40]!r}")

    return convert


def names(text: str) -> list[str]:
    """Names between commas. One that holds a comma goes in double quotes."""
    return next(csv.reader([text], skipinitialspace=True), [])


def pairs(text: str, *, last_counts: bool = False) -> dict[str, str | None]:
    """``a=1,b=2``. A comma that no ``name=`` follows belongs to the value."""
    parts = [part.partition("=") for part in re.split(r",(?=[^,=]+=)", text)]
    if not all(name.strip() and mark for name, mark, _ in parts):
        raise argparse.ArgumentTypeError(f"must be NAME=VALUE pairs between commas, got {text[:60]!r}")
    found = {name.strip(): value.strip() or None for name, _, value in parts}
    if not last_counts and any(found[name.strip()] != (value.strip() or None) for name, _, value in parts):
        raise argparse.ArgumentTypeError(f"must give each NAME once, got {text[:60]!r}")
    return found


def add_run(parser: argparse.ArgumentParser, *, seed: bool = True) -> None:
    """``--seed``, ``--workers``, ``--json`` and ``--quiet``."""
    group = parser.add_argument_group("running")
    if seed:
        group.add_argument("--seed", type=whole(0), metavar="N", help="repeat a run (default: a new seed)")
    group.add_argument("--workers", type=whole(1), metavar="N", help="threads (default: every core)")
    group.add_argument("--json", action="store_true", help="print JSON in place of the report")
    group.add_argument("--quiet", action="store_true", help="show no progress or warnings")


def add_factor(group: argparse._ArgumentGroup) -> None:
    meaning = "multiplies a corridor's distance; a barrier is above 1 (default: 0.5)"
    group.add_argument("--factor", type=float, default=0.5, metavar="X", help=meaning)


def corridor_reach(factor: float) -> float | None:
    """How many times as far distances must be searched, since a corridor brings far patches within reach."""
    return max(1.0, 1 / factor) if factor else None


def add_top(group: argparse._ArgumentGroup, meaning: str, default: int = 10) -> None:
    group.add_argument(
        "--top", type=whole(0), default=default, metavar="N", help=f"{meaning} (default: {default})"
    )


def running(args: argparse.Namespace) -> dict[str, Any]:
    """The ``workers`` and ``progress`` keywords of a long call."""
    return {"workers": args.workers, "progress": False if args.quiet else None}
