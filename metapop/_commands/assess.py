"""What is the risk of losing the species, from the whole and from each area, and which patches matter most?

With --surveys it learns the species, and runs it forward from the last survey. With only --scale it gives the
habitat's capacity. Lengths are reported in km and areas in ha whenever the file's units are known.

examples:
  metapop assess --example --report report.html
  metapop assess patches.csv --surveys surveys.csv --horizon 50 --report report.html
  metapop assess patches.csv --species species.zip --group-by municipality --output results.gpkg
  metapop assess patches.csv --scale 1km --colonization 0.1 --extinction 0.4
  metapop assess patches.csv --scale 1km --threshold 3 --scales 500m,2km
  metapop assess patches.csv --scale 1km --local ricker:r=2.833 --rate 0.1 --individuals 20 --json
"""

from __future__ import annotations

import argparse
from typing import Any

from metapop._commands import (
    _areas,
    _assessment,
    _options,
    _options_files,
    _populations,
    _report,
    _sensitivity,
    _species,
    _subject,
)
from metapop._commands._flags import no_effect
from metapop._commands._printing import print_json
from metapop._core import wording
from metapop.habitat.landscape import Landscape

FIRST = ("--surveys", "--species", "--horizon", "--group-by", "--report", "--output", "--example")


def add_answer(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("the answer")
    _areas.add_groups(parser, group)
    group.add_argument(
        "--threshold", type=float, metavar="X", help="without a species: the capacity that it needs, in ha^2"
    )
    _options.add_top(group, "rows in each table")
    return group


def configure(parser: argparse.ArgumentParser) -> None:
    _subject.add_subject(parser)
    group = add_answer(parser)
    add = group.add_argument
    add("--connectivity", action="store_true", help="also rank the patches by the index PC")
    _subject.add_min_probability(group)
    add("--scales", metavar="LOW,HIGH", help="also try scales over this range, or three or more listed ones")
    add("--output", metavar="PATH", help="write each patch's results as .csv, .gpkg or .geojson")
    add("--report", metavar="PATH", help="write a page for people to read, as one HTML file")
    add("--background", metavar="FILE", help="lines or polygons, such as a coastline, for the report's map")
    _areas.add_layer(parser, "background")
    _populations.add_populations(parser)
    _options_files.add_landscape(parser)
    _options.add_run(parser)


def settings(args: argparse.Namespace, described: _subject.Described, land: Landscape) -> dict[str, Any]:
    """The keywords of `assess` that `compare` has too, but for the areas."""
    options = _populations.populations(args, described.is_species) | described.options
    options.update(top=args.top, link_distance=_populations.link_distance(args, land))
    if described.is_species:
        return {"replicates": _subject.default_runs(options, len(land), landscapes=2, fewest=200)} | options
    no_effect(args, _subject.WITHOUT_SPECIES, "group_by", "group_by_column")
    return options | {"threshold": args.threshold}


def run(args: argparse.Namespace) -> None:
    import metapop
    from metapop.io import output

    _populations.populations(args, False)  # it needs no file, so a mistake shows at once
    reach = _subject.reach(args, example_surveys=True)
    if reach is None:
        no_effect(args, "with a fit, whose intervals already allow for its scale", "scales")
    named = [args.file, *_species.paths(args), args.group_by, args.background]
    _report.check_outputs(named, args.output, args.report)
    source = _options_files.read_landscape(args, reach=reach and _sensitivity.reach(args))
    groups, polygons = _areas.labels(args, source)
    if args.report is None:
        no_effect(args, "without --report", "background")
    background = None if args.report is None else _areas.read_layer(args, "background", source, lines=True)
    layers = [layer for layer in (polygons, background) if layer is not None]
    _report.check_outputs(
        [*source.inputs, *(path for layer in layers for path in layer.inputs)], args.output, args.report
    )
    if args.output is not None:
        output.check_patch_output(args.output, source)
    scales = None if reach is None else _sensitivity.scales(args, source.landscape)
    land, described = source.landscape, _subject.describe(args, source)
    options = settings(args, described, land)
    asked: dict[str, Any] = {"groups": groups if described.is_species else None}
    if args.connectivity:
        asked.update(connectivity=True, min_probability=args.min_probability)
    else:
        no_effect(args, "without --connectivity", "min_probability")
    with wording.as_flags({"groups": "group_by"}):
        found = metapop.assess(land, described.given, **options, **asked)
    varied = None if scales is None else metapop.scale_sensitivity(land, described.given, scales, **options)
    if args.output is not None:
        output.write_patches(args.output, source, _report.with_units(found.to_dict(), land))
    if args.report is not None:
        outlines = [ring for layer in layers for ring in layer.rings()]
        metapop.plot.write_report(found, args.report, command=args.command_line, background=outlines)
    if args.json:
        extra = {} if varied is None else {"scale_sensitivity": _sensitivity.summary(varied)}
        print_json(_assessment.summary(found) | extra | _report.context(found, described, source))
        return
    _assessment.print_report(found, args.top)
    if varied is not None:
        _sensitivity.print_report(varied)
    _report.closing(
        [*found.assumptions, *(note for layer in layers for note in layer.notes)], args.output, args.report
    )
