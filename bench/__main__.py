"""Print the table of ratios. Run it on an otherwise idle machine."""

from __future__ import annotations

import argparse
import importlib
import itertools
import math
import pkgutil
from collections.abc import Callable, Sequence
from typing import Any

from numba.core import event
from threadpoolctl import threadpool_limits

from bench import cases, instructions, machine
from bench.case import CASES, PROBES, Case, Race, Skip

_LONG = 3.0  # seconds: a first call that takes this long, and compiles nothing, is not repeated


def _first(work: Callable[[], Any]) -> tuple[Any, float]:
    """The answer, and the time if it is too long to measure again, or else infinity."""
    answers = []
    with event.install_recorder("numba:compile") as compiled:
        took = machine.timed(lambda: answers.append(work()))
    return answers[0], took if took >= _LONG and not compiled.buffer else math.inf


def _best(sides: dict[str, Callable[[], Any]], first: dict[str, float], seconds: float) -> dict[str, float]:
    """The best time of each, taking turns so that a slow spell of the machine hits all alike."""
    best = dict(first)
    spent = {side: took if took < math.inf else 0.0 for side, took in first.items()}
    for _, (side, work) in itertools.product(range(200), sides.items()):
        if spent[side] < seconds:
            took = machine.timed(work)
            best[side], spent[side] = min(best[side], took), spent[side] + took
    return best


def _duration(seconds: float) -> str:
    if seconds >= 99.95:
        return f"{seconds:,.0f} s"
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"


def _share(race: Race, seconds: float) -> str:
    shares = []
    if race.flops and (peak := machine.operations()):
        shares.append((race.flops / seconds / peak, "arithmetic"))
    if race.traffic:
        shares.append((race.traffic / seconds / machine.bandwidth(), "memory"))
    return "{:.0%} of {}".format(*max(shares)) if shares else ""


def _against(ours: float, theirs: float, goal: float | None) -> list[str]:
    """A baseline's time, the ratio and its goal."""
    ratio = theirs / ours
    shown = f"{ratio:.0f}×" if ratio >= 20 else f"{ratio:.1f}×" if ratio >= 2 else f"{ratio:.2f}×"
    if goal is None:
        return [_duration(theirs), shown, ""]
    return [_duration(theirs), shown, f"{round(goal, 2):g}×" + (" (missed)" if ratio < goal else "")]


def _row(case: Case, seconds: float, record: dict[str, float]) -> list[str]:
    """``record`` holds the best times of earlier passes, and is updated."""
    race, answers, first = case.prepare(), {}, {}
    sides = {"ours": lambda: race.ours(1), "theirs": race.theirs}
    if race.expert:
        sides["expert"] = race.expert
    for side, work in sides.items():
        answers[side], first[side] = _first(work)
    race.agree(answers["ours"], answers["theirs"])
    if race.expert:
        (race.expert_agrees or race.agree)(answers["ours"], answers["expert"])
    answers.clear()
    if case.threads:
        sides["two"], first["two"] = lambda: race.ours(2), math.inf
    for side, took in _best(sides, first, seconds).items():
        record[side] = min(took, record.get(side, took))
    ours = record["ours"]
    return [
        case.work,
        _duration(ours),
        case.against,
        *_against(ours, record["theirs"] * race.theirs_scale, case.goal),
        *(
            _against(ours, record["expert"] * race.expert_scale, case.expert_goal)
            if race.expert
            else [""] * 3
        ),
        _share(race, ours),
        f"{ours / record['two']:.2f}×" if case.threads else "",
    ]


def _line(cells: Sequence[Any]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("names", nargs="*", help="run only the cases whose names contain one of these")
    parser.add_argument("--probes", action="store_true", help="measure times, memory and scaling instead")
    parser.add_argument("--seconds", type=float, default=2.0, help="time to spend on each side of a race")
    parser.add_argument(
        "--passes", type=int, default=1, help="keep the best times of several, to outlast a busy neighbour"
    )
    parser.add_argument("--list", action="store_true", help="print the names and stop")
    parser.add_argument(
        "--cpu",
        choices=instructions.SETTINGS,
        help="hold our kernels, Numba, NumPy and BLAS to these instructions",
    )
    args = parser.parse_args()
    if args.cpu:
        instructions.restart_with(args.cpu)
    for module in pkgutil.iter_modules(cases.__path__):
        importlib.import_module(f"bench.cases.{module.name}")
    known: dict[str, Any] = PROBES if args.probes else {case.name: case for case in CASES}
    chosen = [name for name in known if not args.names or any(part in name for part in args.names)]
    if args.list or not chosen:
        print("\n".join(chosen or known))
        raise SystemExit(not chosen)
    print(machine.describe() + (f"; baselines held to {args.cpu} too" if args.cpu else ""), end="\n\n")
    races = ["Work", "Ours", "Against", "Plain", "Ratio", "Goal", "Expert's", "Ratio", "Goal"]
    races += ["Share of the limit", "Two threads"]
    header = ["What", "Measured", "Goal"] if args.probes else races
    _line(header)
    _line(["---"] * len(header))
    skipped = {}
    importlib.import_module("scipy.linalg")  # so that its BLAS is held to one thread too
    records: dict[str, dict[str, float]] = {name: {} for name in chosen}
    with threadpool_limits(1):
        for left, name in itertools.product(reversed(range(1 if args.probes else args.passes)), chosen):
            try:
                for row in known[name]() if args.probes else [_row(known[name], args.seconds, records[name])]:
                    if not left:
                        _line(row)
            except Skip as reason:
                skipped[name] = f"skipped {name}: {reason}"
    print("\n".join(["", *skipped.values()]))


if __name__ == "__main__":
    main()
