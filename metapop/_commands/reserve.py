"""Choose the patches to protect that do most for the species, for a count, an area or a cost.

The cost of a patch is its area unless --cost names a column. Patches not chosen are taken to be lost.

examples:
  metapop reserve --example --count 20
  metapop reserve patches.csv --species species.zip --count 20 --output reserve.gpkg
  metapop reserve patches.csv --scale 1km --budget 50ha --lock-in A,B --output reserve.csv
  metapop reserve patches.csv --scale 1km --budget 250000 --cost price --lock-out-column built
  metapop reserve sites.csv --scale 1km --budget 10ha --restore-column candidate
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from metapop._commands import _options, _options_files, _options_kernel, _report, _species, _subject
from metapop._commands._flags import no_effect
from metapop._commands._printing import print_json
from metapop._core import checks, wording
from metapop._core.value import evolve
from metapop._core.wording import percent
from metapop.habitat.patches import indices_of

if TYPE_CHECKING:
    from metapop._core.checks import Bools, Floats
    from metapop.io.patches import Source
    from metapop.planning.reserves.result import Reserve

FIRST = ("--count", "--budget", "--surveys", "--species", "--objective", "--output", "--example")
_SETS = {
    "lock-in": "patches that must be chosen",
    "lock-out": "patches that must not be",
    "restore": "sites that could be restored; the other patches exist already, and cost nothing",
}


def configure(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the choice")
    add = group.add_argument
    add("--count", type=_options.whole(1), metavar="N", help="the number of patches")
    add("--budget", metavar="AMOUNT", help="or an area such as 50ha, a cost, or a share such as 20%%")
    _subject.add_objective(group)
    add("--cost", metavar="COLUMN", help="the column of costs (default: the area)")
    for name, meaning in _SETS.items():
        add(f"--{name}", action="append", default=[], metavar="ID,...", help=meaning)
        add(f"--{name}-column", metavar="COLUMN", help="the same, from a column of yes and no, or 1 and 0")
    add("--threshold", type=float, metavar="X", help="without a species: the capacity that it needs")
    add("--curve", type=_options.whole(0), default=10, metavar="N", help="budgets on the curve (default: 10)")
    _options.add_top(group, "chosen patches to show", 20)
    add("--output", metavar="PATH", help="write each patch's results as .csv, .gpkg or .geojson")
    _subject.add_subject(parser)
    _options_files.add_landscape(parser)
    _options.add_run(parser)


def _marked(args: argparse.Namespace, source: Source, name: str) -> Bools | None:
    key, land = name.replace("-", "_"), source.landscape
    listed, column = getattr(args, key), getattr(args, f"{key}_column")
    if not listed and column is None:
        return None
    values = np.zeros(len(land)) if column is None else source.numbers(column, f"{key}_column", gaps=True)
    for at in np.flatnonzero(~np.isin(values, (0, 1)) & ~np.isnan(values))[:1]:
        raise ValueError(
            f"--{name}-column must hold yes and no, or 1 and 0, got {values[at]:g} "
            f"for patch {checks.brief(land.ids[at])}"
        )
    marked = values == 1
    marked[indices_of(land, _report.patch_ids(listed, land, f"--{name}"))] = True
    return marked


def _costs(args: argparse.Namespace, source: Source, sites: Bools | None) -> Floats:
    """Habitat that exists already needs no cost."""
    if args.cost is None:
        return source.landscape.areas
    costs = source.numbers(args.cost, "cost", gaps=sites is not None)
    costs = costs if sites is None else np.where(sites, costs, 0.0)
    for at in np.flatnonzero(~(costs >= 0))[:1]:
        table = source.patches.table
        raise table.error(
            source.patches.kept[at], table.find(args.cost), "the cost must be a number of at least 0"
        )
    return costs


def _budget(args: argparse.Namespace, source: Source, total: float) -> float:
    text = args.budget.strip()
    if args.cost is None and not text.endswith("%"):
        return _options_kernel.area(text, source.landscape, "--budget")
    try:
        amount = float(text.removesuffix("%"))
    except ValueError:
        raise ValueError(
            f"--budget must be a number in the unit of the costs, or a share such as 20%, "
            f"got {checks.brief(text)}"
        ) from None
    return checks.number("--budget", amount, minimum=0) * (total / 100 if text.endswith("%") else 1)


def _amount(args: argparse.Namespace, source: Source, sites: Bools | None) -> dict[str, Any]:
    if args.count is not None:
        no_effect(args, "with --count", "cost")
        return {"count": args.count}
    costs = _costs(args, source, sites)
    return {
        "budget": _budget(args, source, float((costs if sites is None else costs[sites]).sum())),
        "costs": costs,
    }


def _chosen(found: Reserve) -> dict[str, Any]:
    order = np.flatnonzero(found.selected)[np.argsort(-found.patch_values[found.selected], kind="stable")]
    land = found.landscape
    return {
        "id": land.ids[order],
        "area": land.areas[order],
        "cost": found.costs[order],
        "value": found.patch_values[order],
    }


def _outcomes(columns: Mapping[str, Any], threshold: float | None) -> dict[str, Any]:
    """The figures of a curve or of the alternatives, under their headings."""
    risks = _report.risks(*map(columns.get, ("risk", "risk_low", "risk_high")))
    if risks is None and "risk" in columns:
        risks = [percent(risk) for risk in columns["risk"]]
    return {
        "risk": risks,
        "years it lasts": columns.get("years"),
        "patches occupied": columns.get("occupancy"),
        "connected area": columns.get("connected_area"),
        "capacity": columns["capacity"],
        "above threshold": None if threshold is None else columns["capacity"] > threshold,
    }


def _print(args: argparse.Namespace, found: Reserve) -> None:
    _report.paragraphs(found.findings)
    chosen, curve = _chosen(found), found.curve
    columns = {"id": chosen["id"], _report.headed("area", found.landscape.area_unit): chosen["area"]}
    columns.update(cost=chosen["cost"] if args.cost and not args.count else None, value=chosen["value"])
    _report.table("Chosen, by their share of the reserve's capacity", columns, args.top)
    if (others := found.alternatives) is not None:
        _report.table(
            "Beside simple rules", {"rule": others["rule"]} | _outcomes(others, found.threshold), digits=3
        )
    if len(curve.budget) > 1:
        columns = {
            _report.headed("budget", found.cost_unit): None if args.count else curve.budget,
            "patches": curve.patches,
        }
        _report.table("Other budgets", columns | _outcomes(curve.to_dict(), found.threshold))
    _report.closing(found.assumptions, args.output)


def run(args: argparse.Namespace) -> None:
    from metapop.io import output
    from metapop.planning.reserves.selection import select_reserve

    if (args.count is None) == (args.budget is None):
        raise ValueError("give either --count, a number of patches, or --budget, such as --budget 50ha")
    threshold = None if args.threshold is None else checks.number("--threshold", args.threshold, minimum=0)
    reach = _subject.reach(args, example_surveys=_subject.asks_for_runs(args))
    _report.check_outputs([args.file, *_species.paths(args)], args.output)
    source = _options_files.read_landscape(args, reach=reach)
    inside, outside, sites = (_marked(args, source, name) for name in _SETS)
    if args.output is not None:
        output.check_patch_output(args.output, source)
    amount = _amount(args, source, sites)
    land, described = source.landscape, _subject.describe(args, source)
    options = described.options | _subject.objective(args) | amount
    options.update(locked_in=inside, locked_out=outside, restore=sites, curve=args.curve)
    if args.cost is None and args.count is None and args.budget.strip().replace(".", "", 1).isdecimal():
        warnings.warn(
            f"--budget {args.budget} is an area in {land.area_unit or 'the unit of the file'}; for a number "
            "of patches use --count",
            stacklevel=1,
        )
    with wording.as_flags({"locked_in": "lock_in", "locked_out": "lock_out", "costs": "cost"}):
        found = select_reserve(land, described.given, **options)
    if not described.is_species:
        found = evolve(found, threshold=threshold)
    if args.output is not None:
        output.write_patches(args.output, source, _report.with_units(found.to_dict(), land))
    if not args.json:
        _print(args, found)
        return
    keys = {"patches": len(land)} | _report.attributes(
        found, "objective", "capacity", "ids", "cost", "budget"
    )
    keys |= _report.attributes(found, "optimal", "full_capacity", "base_capacity", "by_area", "by_value")
    keys.update(
        threshold=found.threshold,
        persists=None if found.threshold is None else found.capacity > found.threshold,
    )
    keys |= _report.attributes_given(
        found, "risk", "risk_interval", "occupancy", "occupancy_interval", "connected_area"
    )
    if found.alternatives is not None:
        keys["alternatives"] = _report.records(found.alternatives)
    keys.update(
        findings=found.findings,
        chosen=_report.records(_chosen(found)),
        curve=_report.records(found.curve.to_dict()),
    )
    print_json(keys | _report.context(found, described, source))
