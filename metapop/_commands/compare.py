"""Compare a landscape before and after a development or a restoration.

The second landscape is another file, or the first with --remove and --corridor. Patches are matched by ID.
AFTER is read with the same flags, unless it is given its own, such as --after-sheet.

examples:
  metapop compare today.csv planned.csv --surveys surveys.csv
  metapop compare patches.csv --species species.zip --remove 628,629 --group-by municipality
  metapop compare today.csv planned.csv --scale 1km --threshold 3
  metapop compare patches.csv --scale 1km --remove 628,629 --local ricker:r=2.833 --rate 0.1 --individuals 20
  metapop compare patches.csv --scale 1km --corridor A B --factor 0.25
  metapop compare --example --remove P037,P039 --horizon 50
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from metapop._commands import (
    _areas,
    _assessment,
    _options,
    _options_files,
    _populations,
    _report,
    _species,
    _subject,
    assess,
)
from metapop._commands._flags import no_effect
from metapop._commands._printing import print_json
from metapop._core import checks
from metapop._core.checks import Ints
from metapop._core.wording import as_flags, figure, percent
from metapop.habitat.patches import has_invented_ids, indices_of
from metapop.planning.wording import points

if TYPE_CHECKING:
    from metapop.habitat.landscape import Landscape
    from metapop.io.patches import Source
    from metapop.planning.scenarios import ScenarioComparison

FIRST = ("--surveys", "--species", "--remove", "--horizon", "--group-by", "--output", "--example")
_OCCUPANCY = ("occupancy_change", "occupancy_change_interval", "occupancy_change_clear")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="BEFORE", help="a table, GIS layer or raster of patches")
    parser.add_argument("after", nargs="?", metavar="AFTER", help="the same landscape after the change")
    parser.add_argument("--example", action="store_true", help="use the synthetic example in place of BEFORE")
    _subject.add_subject(parser)
    change = parser.add_argument_group("the change")
    add = change.add_argument
    add("--remove", action="append", default=[], metavar="ID,...", help="patches that are lost")
    add("--corridor", nargs=2, action="append", default=[], metavar=("A", "B"), help="a new corridor")
    _options.add_factor(change)
    answer = assess.add_answer(parser)
    _subject.add_objective(answer)
    answer.add_argument("--output", metavar="PATH", help="write each patch's change as .csv")
    _populations.add_populations(parser)
    _options_files.add_landscape(parser, file=False, second="after")
    _options.add_run(parser)


def _arrows(
    columns: dict[str, Any], name: str, rows: Ints | slice, show: Callable[[Any], str] = str
) -> list[str] | None:
    if f"{name}_before" not in columns:
        return None
    return _report.arrows(columns[f"{name}_before"][rows], columns[f"{name}_after"][rows], show)


def _print(found: ScenarioComparison, patches: dict[str, Any], most: int) -> None:
    _report.paragraphs(found.findings)
    if (areas := found.group_changes) is not None:
        shown = {"area": areas["name"], "empty at the end": _arrows(areas, "risk", slice(None), percent)}
        shown["change in points (95% interval)"] = _report.spans(
            areas["risk_change"], areas["risk_change_low"], areas["risk_change_high"], points, None
        )
        _report.table("Your areas", shown | {"beyond the noise": areas["clear"]})
    rows: Any = slice(most)
    columns = {
        "id": patches["id"],
        _report.headed("area", found.before.landscape.area_unit): _arrows(patches, "area", rows, figure),
        "value": _arrows(patches, "value", rows, figure),
    }
    _report.table("Patches whose first-order value changes most", columns)
    networks = found.network_changes()
    old, new = networks["capacity_before"], networks["capacity_after"]
    changed = ~np.isclose(old, new, rtol=1e-8, atol=0) | (
        networks["patches_before"] != networks["patches_after"]
    )
    if "risk_before" in networks:  # a network that is itself unchanged can lose its immigrants
        changed |= abs(networks["risk_after"] - networks["risk_before"]) > 0.01
    rows = np.flatnonzero(changed)[:most]
    columns = {
        "network": networks["network_before"][changed],
        "pieces": networks["pieces"][rows],
        "patches": _arrows(networks, "patches", rows),
        "capacity": _arrows(networks, "capacity", rows, figure),
        "above threshold": _arrows(networks, "persists", rows, lambda flag: "yes" if flag else "no"),
        "coherence": _arrows(networks, "coherence", rows),
        "risk": _arrows(networks, "risk", rows, percent),
        "survival coefficient": _arrows(networks, "survival_coefficient", rows, figure),
    }
    _report.table("Networks that change, each followed to its largest piece", columns, most)


def _shared_areas(
    args: argparse.Namespace, first: Source, second: Source, after: Landscape
) -> dict[str, list[Any]] | None:
    """The IDs in each area, from both files."""
    areas: dict[str, list[Any]] = {}
    for source in (first,) if second is first else (first, second):
        if (labels := _areas.labels(args, source)[0]) is None:
            return None
        known = np.isin(source.landscape.ids, np.append(first.landscape.ids, after.ids))
        for name, patch in zip(labels[known].tolist(), source.landscape.ids[known].tolist(), strict=True):
            areas.setdefault(name, []).append(patch)
    return {name: areas[name] for name in sorted(areas) if name}


def run(args: argparse.Namespace) -> None:
    from metapop.io import output
    from metapop.planning.scenarios import compare_scenarios

    _populations.populations(args, False)  # it needs no file, so a mistake shows at once
    factor = checks.number("--factor", args.factor, minimum=0)
    if args.after is None and not args.remove and not args.corridor:
        raise ValueError("say what changes: give a second file, --remove or --corridor")
    if not args.corridor:
        no_effect(args, "without --corridor", "factor")
    reach = _options.corridor_reach(factor) if args.corridor else 1.0
    reach = _subject.reach(args, reach, example_surveys=_subject.asks_for_runs(args))
    _report.check_csv(args.output, [args.file, args.after, *_species.paths(args)])
    first = _options_files.read_landscape(args, reach=reach)
    second = (
        first
        if args.after is None
        else _options_files.read_landscape(args, args.after, reach=reach, name="after")
    )
    if second is not first and has_invented_ids(first.landscape) and has_invented_ids(second.landscape):
        warnings.warn("neither file has a column of IDs, so patches are matched by their order", stacklevel=1)
    before, after, inputs = first.landscape, second.landscape, (*first.inputs, *second.inputs)
    _report.check_csv(args.output, inputs)
    after = after.without(_report.patch_ids(args.remove, after, "--remove"))
    for pair in args.corridor:
        indices_of(after, pair, "--corridor")
        after = after.with_corridor(*pair, factor=factor)
    areas = _shared_areas(args, first, second, after)
    described = _subject.describe(args, first)
    options = assess.settings(args, described, before) | _subject.objective(args)
    with as_flags({"groups": "group_by"}):
        found = compare_scenarios(
            before, after, described.given, groups=areas if described.is_species else None, **options
        )
    columns = found.to_dict()
    if args.output is not None:
        output.write_csv(args.output, _report.with_units(columns, before), inputs)
    size = abs(columns["value_change"])
    order = np.argsort(-size, kind="stable")[: min(args.top, int((size > 1e-8 * found.before.value).sum()))]
    patches = {name: column[order] for name, column in columns.items()}
    if args.json:
        keys: dict[str, Any] = {"capacity_change": found.value}
        keys |= _report.attributes(found, "relative_change", "risk_change", "risk_change_interval")
        keys |= _report.attributes(found, "lost", "added", "resized", "findings", "objective")
        keys |= _report.attributes_given(found, "risk_change_clear", *_OCCUPANCY, "connected_area_change")
        if found.group_changes is not None:
            keys["groups"] = _report.records(found.group_changes)
        tables = {
            "top_changes": _report.records(patches),
            "networks": _report.records(found.network_changes()),
        }
        sides = {"before": _assessment.summary(found.before), "after": _assessment.summary(found.after)}
        context = _report.context(found.before, described, first) | {"input_after": second.summary()}
        print_json(keys | tables | sides | context)
        return
    _print(found, patches, args.top)
    later = [f"After: {note}" for note in after.notes if note not in before.notes]
    count = len(before.notes)
    _report.closing([*before.notes, *later, *found.before.assumptions[count:]], args.output)
