"""Compare a landscape before and after a development or a restoration.

The second landscape is another file, or the first with --remove and --corridor. Patches are matched by ID.
AFTER is read with the same flags, unless it is given its own, such as --after-sheet.

examples:
  metapop compare today.csv planned.csv --scale 1km --threshold 3
  metapop compare patches.csv --scale 1km --remove 628,629 --local ricker:r=2.833 --rate 0.1 --individuals 20
  metapop compare patches.csv --scale 1km --corridor A B --factor 0.25
  metapop compare --example --remove P001,P002
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from metapop._commands import _options, _options_files, _options_kernel, _populations, _report, assess
from metapop._commands._options_output import print_json
from metapop._core import checks
from metapop._core.checks import Ints
from metapop._core.wording import figure, percent
from metapop.habitat.patches import has_invented_ids, indices_of

if TYPE_CHECKING:
    from metapop.planning.scenarios import ScenarioComparison


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="BEFORE", help="a table, GIS layer or raster of patches")
    parser.add_argument("after", nargs="?", metavar="AFTER", help="the same landscape after the change")
    parser.add_argument("--example", action="store_true", help="use the synthetic example in place of BEFORE")
    _options_kernel.add_kernel(parser)
    change = parser.add_argument_group("the change")
    add = change.add_argument
    add("--remove", action="append", default=[], metavar="ID,...", help="patches that are lost")
    add("--corridor", nargs=2, action="append", default=[], metavar=("A", "B"), help="a new corridor")
    _options.add_factor(change)
    assess.add_answer(parser).add_argument(
        "--output", metavar="PATH", help="write each patch's change as .csv"
    )
    _populations.add_populations(parser)
    _options_files.add_landscape(parser, file=False, second="after")
    _options.add_run(parser)


def _arrows(
    columns: dict[str, Any], name: str, rows: Ints | slice, show: Callable[[Any], str] = str
) -> list[str] | None:
    if f"{name}_before" not in columns:
        return None
    both = zip(
        map(show, columns[f"{name}_before"][rows]), map(show, columns[f"{name}_after"][rows]), strict=True
    )
    return [old if old == new else f"{old} -> {new}" for old, new in both]


def _print(found: ScenarioComparison, patches: dict[str, Any], most: int) -> None:
    _report.paragraphs(found.findings)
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


def run(args: argparse.Namespace) -> None:
    from metapop.io import output
    from metapop.planning.scenarios import compare_scenarios

    options = _populations.populations(args) | _options_kernel.exponents(args) | _options.running(args)
    factor = checks.number("--factor", args.factor, minimum=0)
    if args.after is None and not args.remove and not args.corridor:
        raise ValueError("say what changes: give a second file, --remove or --corridor")
    reach = 1.0 if not args.corridor else max(1.0, 1 / factor) if factor else None
    _report.check_csv(args.output, [args.file, args.after])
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
    after = after.without(_report.named(args.remove, after, "--remove"))
    for pair in args.corridor:
        indices_of(after, pair, "--corridor")
        after = after.with_corridor(*pair, factor=factor)
    options.update(
        threshold=args.threshold, top=args.top, link_distance=_populations.link_distance(args, before)
    )
    found = compare_scenarios(before, after, _options_kernel.kernel(args, before), **options)
    columns = found.to_dict()
    if args.output is not None:
        output.write_csv(args.output, _report.with_units(columns, before), inputs)
    size = abs(columns["value_change"])
    order = np.argsort(-size, kind="stable")[: min(args.top, int((size > 1e-8 * found.before.value).sum()))]
    patches = {name: column[order] for name, column in columns.items()}
    if args.json:
        keys = {"capacity_change": found.value}
        keys |= _report.attributes(found, "relative_change", "risk_change", "risk_change_interval")
        keys |= _report.attributes(found, "lost", "added", "resized", "findings")
        tables = {
            "top_changes": _report.records(patches),
            "networks": _report.records(found.network_changes()),
        }
        sides = {"before": assess.summary(found.before), "after": assess.summary(found.after)}
        context = _report.context(args, found.before, first) | {"input_after": second.summary()}
        print_json(keys | tables | sides | context)
        return
    _print(found, patches, args.top)
    later = [f"After: {note}" for note in after.notes if note not in before.notes]
    count = len(before.notes)
    _report.closing([*before.notes, *later, *found.before.assumptions[count:]], args.output)
