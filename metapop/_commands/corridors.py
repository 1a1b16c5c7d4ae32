"""Rank corridors by what they do for the species, and flag those that raise its risk of extinction.

A corridor multiplies the distance between two patches by --factor. Each is judged alone.

examples:
  metapop corridors --example --horizon 50
  metapop corridors patches.csv --species species.zip --max-length 2km
  metapop corridors patches.csv --scale 1km --max-length 2km --output corridors.csv
  metapop corridors patches.csv --scale 1km --candidates pairs.csv --factor 0.25
  metapop corridors patches.csv --scale 1km --pair A B --local ricker:r=2.833 --rate 0.1 --individuals 20
  metapop corridors patches.csv --scale 1km --goal eradicate --factor 4
"""

from __future__ import annotations

import argparse
import warnings
from typing import TYPE_CHECKING, Any

from metapop._commands import (
    _options,
    _options_files,
    _options_kernel,
    _populations,
    _report,
    _species,
    _subject,
)
from metapop._commands._flags import no_effect
from metapop._commands._printing import print_json
from metapop._core import checks
from metapop.habitat.patches import has_invented_ids, indices_of
from metapop.planning.wording import about

if TYPE_CHECKING:
    from metapop.habitat.landscape import Landscape
    from metapop.planning.corridors.ranking import CorridorRanking

FIRST = ("--surveys", "--species", "--max-length", "--candidates", "--output", "--example")
_ENDS = (("a", "b"), ("from", "to"), ("source", "destination"), ("source", "target"), ("id1", "id2"))


def configure(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the corridors")
    add = group.add_argument
    add("--candidates", metavar="FILE|N", help="a table of pairs of IDs, or how many to try (default: 10000)")
    add("--pair", nargs=2, action="append", default=[], metavar=("A", "B"), help="one candidate")
    add("--max-length", metavar="LENGTH", help="the longest corridor to generate")
    _options.add_factor(group)
    add("--goal", choices=("conserve", "eradicate"), default="conserve", help="(default: conserve)")
    _options.add_top(group, "leaders to compute exactly and show")
    add(
        "--simulate",
        type=_options.whole(0),
        metavar="N",
        help="leaders to simulate (default: 3, or --top with a species)",
    )
    add("--output", metavar="PATH", help="write every candidate as .csv")
    _subject.add_objective(group)
    _subject.add_subject(parser)
    _populations.add_populations(parser)
    _options_files.add_landscape(parser)
    _options_files.add_table(parser, "candidates", columns=False)
    _options.add_run(parser)


def _read_pairs(args: argparse.Namespace, land: Landscape) -> list[tuple[Any, Any]]:
    """The columns named a and b, or from and to, or else the first two. A header is optional."""
    from metapop.io.tabular.opening import read_table
    from metapop.io.tabular.table import Layout

    with _options_files.reading(args, "candidates") as options:
        header = options.pop("header", None)
        table = read_table(args.candidates, Layout(**options, header=False), skip=(header or 1) - 1)
    known = set(land.ids.tolist())
    if has_invented_ids(land):
        warnings.warn(
            f"the patches have no IDs, so {table.name} is taken to hold their numbers as --output writes "
            "them",
            stacklevel=1,
        )
    if len(table.names) < 2:
        raise ValueError(f"{table.name} must have two columns of patch IDs, the ends of each corridor")
    columns = [table.labels(at) for at in range(len(table.names))]
    first = [column[0] for column in columns]
    lower = [name.lower() for name in first]
    headed = (first[0] not in known and first[1] not in known) if header is None else bool(header)
    ends = next(
        ([lower.index(a), lower.index(b)] for a, b in _ENDS if headed and {a, b} <= set(lower)), [0, 1]
    )
    for row in range(headed, len(table)):
        for end in ends:
            if columns[end][row] not in known:
                raise table.error(row, end, f"there is no patch {checks.brief(columns[end][row])}")
    return list(zip(columns[ends[0]][headed:], columns[ends[1]][headed:], strict=True))


def _candidates(args: argparse.Namespace, land: Landscape) -> int | list[tuple[Any, Any]]:
    listed = [tuple(pair) for pair in args.pair]
    indices_of(land, [end for pair in listed for end in pair], "--pair")
    if args.candidates is None:
        return listed or 10_000
    if not args.candidates.isdecimal():
        return listed + _read_pairs(args, land)
    if listed:
        raise ValueError("--pair cannot go with a number of --candidates to generate")
    return int(args.candidates)


def _print(found: CorridorRanking, most: int) -> None:
    _report.paragraphs(found.findings)
    verdicts = None
    if found.coherence_before is not None and found.coherence_after is not None:
        verdicts = _report.arrows(found.coherence_before[:most], found.coherence_after[:most])
    columns = {
        "a": found.a,
        "b": found.b,
        _report.headed("distance", found.landscape.length_unit): found.distance,
        "gain in connected area": found.gain if found.objective == "connectivity" else None,
        "capacity gain": None if found.objective in ("persistence", "occupancy") else found.capacity_gain,
        "occupied patches gained": _report.spans(
            found.occupancy_change, found.occupancy_change_low, found.occupancy_change_high, about, most
        ),
        "beyond the noise": None
        if found.clear is None or found.simulated is None
        else [
            clear if run else "not simulated"
            for clear, run in zip(found.clear[:most], found.simulated, strict=False)
        ],
        "|lambda|": _report.moduli(found.subdominant_before, most),
        "its change": found.subdominant_change,
        "coherence": verdicts,
        "change in risk (95% interval)": _report.risks(
            found.risk_change, found.risk_change_low, found.risk_change_high, most
        ),
        "": None
        if found.raises_both is None
        else ["raises risk" if flag else "" for flag in found.raises_both[:most]],
    }
    _report.table("Candidates, each taken alone", columns, most)


def run(args: argparse.Namespace) -> None:
    from metapop.io import output
    from metapop.planning.corridors.ranking import rank_corridors

    _populations.populations(args, False)  # it needs no file, so a mistake shows at once
    factor = checks.number("--factor", args.factor, minimum=0)
    reach = _options.corridor_reach(factor)
    reach = _subject.reach(args, reach, example_surveys=_subject.asks_for_runs(args))
    _report.check_csv(args.output, [args.file, args.candidates, *_species.paths(args)])
    source = _options_files.read_landscape(args, reach=reach)
    land, inputs = source.landscape, (*source.inputs, args.candidates)
    _report.check_csv(args.output, inputs)
    candidates, described = _candidates(args, land), _subject.describe(args, source)
    options = (
        _populations.populations(args, described.is_species) | described.options | _subject.objective(args)
    )
    if (simulate := args.simulate) is None:
        simulate = args.top if described.is_species else 3
    if described.is_species:
        runs = _subject.default_runs(options, len(land), landscapes=simulate + 1, fewest=64)
        options.setdefault("replicates", runs)
    if args.local is None:
        no_effect(args, "without --local", "link_distance")
    found = rank_corridors(
        land,
        described.given,
        candidates,
        factor=factor,
        goal=args.goal,
        max_length=None
        if args.max_length is None
        else _options_kernel.length(args.max_length, land, "--max-length"),
        exact=args.top,
        simulate=simulate,
        link_distance=_populations.link_distance(args, land),
        **options,
    )
    if args.output is not None:
        output.write_csv(args.output, _report.with_units(found.to_dict(), land), inputs)
    if args.json:
        keys = _report.attributes(
            found, "capacity", "objective", "goal", "factor", "ranked_by", "best", "findings"
        )
        keys.update(candidates=len(found), corridors=_report.records(found.to_dict()))
        print_json({"patches": len(land)} | keys | _report.context(found, described, source))
        return
    _print(found, args.top)
    _report.closing(found.assumptions, args.output)
