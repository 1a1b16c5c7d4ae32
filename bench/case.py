"""What a benchmark is. Each file in ``bench/cases`` registers some with `case`."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any


class Skip(Exception):
    """Raised by a case that cannot run here, with the reason."""


@dataclass(frozen=True)
class Race:
    """Two ways to do the same work.

    Attributes
    ----------
    ours : callable
        Takes ``workers`` and does the work through the public interface.
    theirs : callable
        The baseline, on one thread.
    agree : callable
        Takes both answers, and raises ``AssertionError`` unless they are the same.
    theirs_scale : float
        Multiplies the baseline's time, when it does only a sample of the work.
    flops, traffic : float or None
        The arithmetic operations and bytes of main memory that the work needs, for the share of
        the machine's limit.
    expert : callable or None
        A second baseline, from `bench.experts`, where an expert's tricks apply.
    expert_scale : float
        As ``theirs_scale``.
    expert_agrees : callable or None
        In place of ``agree``, where fast-math parts the expert's chaotic orbits from ours.
    """

    ours: Callable[[int], Any]
    theirs: Callable[[], Any]
    agree: Callable[[Any, Any], None]
    theirs_scale: float = 1.0
    flops: float | None = None
    traffic: float | None = None
    expert: Callable[[], Any] | None = None
    expert_scale: float = 1.0
    expert_agrees: Callable[[Any, Any], None] | None = None


@dataclass(frozen=True)
class Case:
    name: str
    work: str
    against: str
    goal: float
    expert_goal: float | None
    threads: bool
    prepare: Callable[[], Race]


CASES: list[Case] = []
#: Measurements that are not races. Each yields lines of (what, measured, goal).
PROBES: dict[str, Callable[[], Any]] = {}


def case(
    work: str, against: str, goal: float, *, expert_goal: float | None = None, threads: bool = False
) -> Callable[[Any], Any]:
    """Register a function that prepares a `Race`. ``threads`` also times ours on two threads."""

    def register(prepare: Callable[[], Race]) -> Callable[[], Race]:
        CASES.append(Case(prepare.__name__, work, against, goal, expert_goal, threads, prepare))
        return prepare

    return register


def probe(measure: Callable[[], Any]) -> Callable[[], Any]:
    PROBES[measure.__name__] = measure
    return measure


def data(name: str) -> Path:
    path = Path(os.environ.get("METAPOP_DATA", ""), name)
    if not os.environ.get("METAPOP_DATA") or not path.exists():
        raise Skip(f"METAPOP_DATA holds no {name}")
    return path
