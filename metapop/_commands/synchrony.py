"""Say whether neighbouring sites alternate, move together or are unrelated.

FILE holds counts or densities at several sites through time, with gaps allowed. Neighbours are each site's
nearest, if the sites have positions, or else every pair. Groups of sites are analysed one at a time.

examples:
  metapop synchrony counts.csv
  metapop synchrony counts.csv --positions sites.csv --link-distance 2km --transform growth
  metapop synchrony cages.csv --columns id=Patch,time=Date,value=Adults,group=Cage --neighbours 3x3
"""

from __future__ import annotations

import argparse
import re
from typing import TYPE_CHECKING, Any

from metapop._commands import _options, _options_files, _options_kernel
from metapop._commands._flags import no_effect
from metapop._commands._options import whole
from metapop._commands._printing import print_json, print_notes, print_table, say
from metapop._core import wording

if TYPE_CHECKING:
    from metapop.io.observed import ObservedSeries
    from metapop.observed.synchrony import Synchrony

_LEFT_OUT = {"constant_sites": "constant", "missing_sites": "never seen", "short_sites": "seen too seldom"}

FIRST = ("--columns", "--transform", "--positions", "--neighbours")


def _layout(text: str) -> str | tuple[int, int]:
    if text in ("chain", "ring"):
        return text
    if grid := re.fullmatch(r"(\d{1,6})[x×](\d{1,6})", text):
        return int(grid[1]), int(grid[2])
    raise argparse.ArgumentTypeError(f"must be chain, ring or a grid such as 3x4, got {text[:40]!r}")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("comparing").add_argument
    add(
        "--transform",
        choices=("none", "log", "difference", "growth"),
        default="none",
        help="correlate x, log(1 + x), or the change in either (default: none)",
    )
    add("--positions", metavar="FILE", help="a table of the sites' IDs and coordinates")
    add("--link-distance", metavar="LENGTH", help="take all sites within this distance as neighbours")
    add(
        "--neighbours",
        "--neighbors",
        type=_layout,
        metavar="LAYOUT",
        help="chain, ring or ROWSxCOLUMNS, with the sites in the order in which the file first has them",
    )
    add("--min-overlap", type=whole(3), default=4, metavar="N", help="times a pair needs (default: 4)")
    add("--bins", type=whole(1), metavar="N", help="classes of distance (default: up to 15)")
    add("--resamples", type=whole(100), default=1000, metavar="N", help="for the band (default: 1000)")
    _options_files.add_series(parser)
    _options_files.add_patches(parser, "positions")
    _options.add_run(parser)


def run(args: argparse.Namespace) -> None:
    from metapop._core import seeds

    series, seed = _options_files.read_series(args), seeds.resolve(args.seed)
    positions, unit, notes = None, series.length_unit, list(series.notes)
    if args.positions is not None:
        defaults = {"length_unit": args.length_unit, "areas": 1.0}
        positions = _options_files.read_patches(args, args.positions, "positions", **defaults).landscape
        unit = positions.length_unit
        notes += [note for note in positions.notes if "area " not in note and "areas " not in note]
    elif series.xy is None and (args.link_distance or args.bins):
        raise ValueError(
            "--link-distance and --bins need coordinates: give them in FILE, or with --positions"
        )
    if positions is None and series.xy is None:
        no_effect(args, "without coordinates, since there is no correlogram", "resamples")
    if args.link_distance and args.neighbours:
        raise ValueError("give --neighbours or --link-distance, not both")
    link = args.link_distance and _options_kernel.length(args.link_distance, unit, "--link-distance")
    options = {"positions": positions, "link_distance": link, "rng": seed} | _options.running(args)
    reports = []
    for group, part in ({"": series} if series.groups is None else series.split()).items():
        try:
            reports.append(_summary(_analyse(part, args, options), part))
        except ValueError as error:
            if series.groups is None:
                raise
            reports.append({"verdict": "undetermined", "reason": str(error)})
        reports[-1] = ({} if series.groups is None else {"group": group}) | reports[-1]
    if not any("sites" in report for report in reports):
        raise ValueError(reports[0]["reason"])
    if args.json:
        answer = reports[0] if series.groups is None else {"groups": reports}
        print_json(answer | {"transform": args.transform, "seed": seed, "reading": notes})
        return
    print_notes(notes)
    for report in reports:
        _print(report, seed)


def _analyse(series: ObservedSeries, args: argparse.Namespace, options: dict[str, Any]) -> Synchrony:
    import numpy as np

    from metapop.observed.synchrony import synchrony

    neighbours = args.neighbours
    if isinstance(neighbours, tuple):
        if neighbours[0] * neighbours[1] != len(series.ids):
            raise ValueError(
                f"--neighbours {neighbours[0]}x{neighbours[1]} does not fit {len(series.ids):,} sites"
            )
        grid = series.ids.reshape(neighbours)
        ends = [(lines[:-1].ravel(), lines[1:].ravel()) for lines in (grid, grid.T)]
        neighbours = np.hstack(ends).T
    names = ("transform", "min_overlap", "bins", "resamples")
    return synchrony(
        series, neighbours=neighbours, **{name: getattr(args, name) for name in names}, **options
    )


def _summary(found: Synchrony, series: ObservedSeries) -> dict[str, Any]:
    names = (
        *("verdict", "reason", "mean_correlation", "interval", "neighbour_correlation", "neighbour_interval"),
        *("neighbour_rule", "index", "undefined_pairs", *_LEFT_OUT),
    )
    curve = found.correlogram
    return {
        "sites": len(found.ids),
        "ids": found.ids,
        "times": len(series.times),
        **{name: getattr(found, name) for name in names},
        "length_unit": curve and curve.length_unit,
        "correlogram": curve and curve.to_dict(),
    }


def _print(report: dict[str, Any], seed: int) -> None:
    verdict = {"unrelated": "are unrelated", "undetermined": "cannot be compared"}.get(report["verdict"])
    title = f"{report['group']}: neighbours" if "group" in report else "Neighbours"
    reason = report["reason"]
    say("", f"{title} {verdict or report['verdict']}", f"  {reason[0].upper()}{reason[1:]}.")
    if "sites" not in report:
        return
    mean, (low, high) = report["mean_correlation"], report["interval"]
    say(
        f"  All pairs of {report['sites']:,} sites: {mean:.3f} ({low:.3f} to {high:.3f}).",
        f"  Loreau–de Mazancourt index: {report['index']:.3f} (1 is perfect synchrony).",
    )
    for key, why in _LEFT_OUT.items():
        if len(report[key]):
            say(f"  Left out as {why}: {wording.listing(report[key].tolist())}.")
    if report["undefined_pairs"]:
        say(f"  Pairs that share too little variation to compare: {report['undefined_pairs']:,}.")
    if curve := report["correlogram"]:
        unit = report["length_unit"] or "the file's unit"
        say("", f"Correlation against distance, in {unit} (bootstrap seed {seed})")
        headings = {"correlation": "correlation", "95% from": "low", "to": "high"}
        table = {"distance": curve["distance"], "pairs": curve["pairs"]}
        print_table(table | {name: curve[key].round(3) for name, key in headings.items()})
