"""Print the table of ratios. Run it on an otherwise idle machine."""

from __future__ import annotations

import argparse
import importlib
import itertools
import pkgutil
from collections.abc import Callable, Sequence
from typing import Any

from threadpoolctl import threadpool_limits

from bench import cases, machine
from bench.case import CASES, PROBES, Case, Race, Skip


def _best(contestants: Sequence[Callable[[], Any]], first: Sequence[float], seconds: float) -> list[float]:
    """The best time of each, taking turns so that a slow spell of the machine hits all alike."""
    best, spent = list(first), list(first)
    for turn in range(200):
        for index, work in enumerate(contestants):
            if spent[index] < seconds or (turn == 0 and first[index] < 10):
                took = machine.timed(work)
                best[index], spent[index] = min(best[index], took), spent[index] + took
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


def _row(case: Case, seconds: float, record: list[float]) -> list[str]:
    """``record`` holds the best times of earlier passes, and is updated."""
    race, answers = case.prepare(), []
    contestants = [lambda: race.ours(1), race.theirs] + [lambda: race.ours(2)] * case.threads
    first = [machine.timed(lambda work=work: answers.append(work())) for work in contestants]
    race.agree(answers[0], answers[1])
    answers.clear()
    # The first call compiles and fills caches, so it counts only where it is too long to repeat.
    times = _best(contestants, [t if t >= 10 else min(t + 1e-9, 9.9) for t in first], seconds)
    record[:] = map(min, times, record or times)
    ours, theirs, *two = record
    theirs *= race.theirs_scale
    ratio = theirs / ours
    goal = f"{case.goal:.2g}×" if case.goal < 1 else f"{case.goal:g}×"
    return [
        case.work,
        case.against,
        _duration(ours),
        _duration(theirs),
        f"{ratio:.0f}×" if ratio >= 20 else f"{ratio:.1f}×" if ratio >= 2 else f"{ratio:.2f}×",
        goal + (" (missed)" if ratio < case.goal else ""),
        _share(race, ours),
        f"{ours / two[0]:.2f}×" if two else "",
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
    args = parser.parse_args()
    for module in pkgutil.iter_modules(cases.__path__):
        importlib.import_module(f"bench.cases.{module.name}")
    known: dict[str, Any] = PROBES if args.probes else {case.name: case for case in CASES}
    chosen = [name for name in known if not args.names or any(part in name for part in args.names)]
    if args.list or not chosen:
        print("\n".join(chosen or known))
        raise SystemExit(not chosen)
    print(machine.describe(), end="\n\n")
    races = ["Work", "Against", "Ours", "Theirs", "Ratio", "Goal", "Share of the limit", "Two threads"]
    header = ["What", "Measured", "Goal"] if args.probes else races
    _line(header)
    _line(["---"] * len(header))
    skipped = {}
    importlib.import_module("scipy.linalg")  # so that its BLAS is held to one thread too
    records: dict[str, list[float]] = {name: [] for name in chosen}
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
