"""Choose the patches to keep, or the sites to restore, that give most capacity for a budget.

The cost of a patch is its area unless --cost names a column. Patches not chosen are taken to be lost.

examples:
  metapop reserve --example --budget 20%
  metapop reserve patches.csv --scale 1km --budget 50ha --lock-in A,B --output reserve.csv
  metapop reserve patches.csv --scale 1km --budget 250000 --cost price --lock-out-column built
  metapop reserve sites.csv --scale 1km --budget 10ha --restore-column candidate
"""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

import numpy as np

from metapop._commands import _options, _options_files, _options_kernel, _report
from metapop._commands._options_output import print_json
from metapop._core import checks, wording
from metapop._core.wording import figure, percent
from metapop.habitat.patches import indices_of
from metapop.planning.assessment.sentences import against_threshold, habitat_assumptions, sentence

if TYPE_CHECKING:
    from metapop._core.checks import Bools, Floats
    from metapop.io.patches import Source
    from metapop.planning.reserves.selection import Reserve

_SETS = {
    "lock-in": "patches that must be chosen",
    "lock-out": "patches that must not be",
    "restore": "sites that could be restored; the other patches exist already, and cost nothing",
}


def configure(parser: argparse.ArgumentParser) -> None:
    _options_kernel.add_kernel(parser)
    add = parser.add_argument_group("the choice").add_argument
    add(
        "--budget",
        required=True,
        metavar="AMOUNT",
        help="an area such as 50ha, a cost, or a share such as 20%%",
    )
    add("--cost", metavar="COLUMN", help="the column of costs (default: the area)")
    for name, meaning in _SETS.items():
        add(f"--{name}", action="append", default=[], metavar="ID,...", help=meaning)
        add(f"--{name}-column", metavar="COLUMN", help="the same, from a column of yes and no, or 1 and 0")
    add("--threshold", type=float, metavar="X", help="the capacity that the species needs")
    add("--curve", type=_options.whole(0), default=10, metavar="N", help="budgets on the curve (default: 10)")
    add("--top", type=_options.whole(0), default=20, metavar="N", help="chosen patches to show (default: 20)")
    add("--output", metavar="PATH", help="write each patch's results as .csv, .gpkg or .geojson")
    _options_files.add_landscape(parser)
    _options.add_run(parser, seed=False)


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
    marked[indices_of(land, _report.named(listed, land, f"--{name}"))] = True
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


def _findings(found: Reserve, threshold: float | None, unit: str | None) -> list[str]:
    restoring = bool((found.kept & ~found.selected).any())
    share = (
        f", {percent(found.value / found.full_capacity)} of what no limit would allow"
        if found.full_capacity
        else ""
    )
    said = [
        f"{'Restore' if restoring else 'Keep'} "
        f"{wording.counted(len(found.ids), 'site' if restoring else 'patch')}, for "
        f"{figure(found.cost)} of a budget of {figure(found.budget, unit)}: the capacity is "
        f"{figure(found.value, found.unit)}{share}."
    ]
    said += [sentence(found.reason)] if found.reason else []
    if restoring:
        said.append(f"With none of them it is {figure(found.base_capacity)}.")
    if threshold is not None:
        said.append(against_threshold(found.value, threshold, found.unit, "Its"))
    said.append(
        f"Taking patches by area would give {figure(found.by_area)}, "
        f"and by first-order value {figure(found.by_value)}. "
        + (
            "No choice is better."
            if found.optimal
            else "This is the best choice found, not a proven optimum."
        )
    )
    return said


def run(args: argparse.Namespace) -> None:
    from metapop.io import output
    from metapop.planning.reserves.selection import select_reserve

    threshold = None if args.threshold is None else checks.number("--threshold", args.threshold, minimum=0)
    _report.check_outputs([args.file], args.output)
    source = _options_files.read_landscape(args)
    land, (inside, outside, sites) = source.landscape, (_marked(args, source, name) for name in _SETS)
    if args.output is not None:
        output.check_patch_output(args.output, source)
    costs = _costs(args, source, sites)
    budget = _budget(args, source, float((costs if sites is None else costs[sites]).sum()))
    options = _options_kernel.exponents(args) | _options.running(args)
    options.update(locked_in=inside, locked_out=outside, restore=sites, curve=args.curve)
    with wording.as_flags({"locked_in": "lock_in", "locked_out": "lock_out"}):
        found = select_reserve(land, _options_kernel.kernel(args, land), budget, costs, **options)
    if args.output is not None:
        output.write_patches(args.output, source, _report.with_units(found.to_dict(), land))
    unit = land.area_unit if args.cost is None else None
    findings, curve = _findings(found, threshold, unit), found.curve
    order = np.flatnonzero(found.selected)[np.argsort(-found.patch_values[found.selected], kind="stable")]
    chosen = {
        "id": land.ids[order],
        "area": land.areas[order],
        "cost": found.costs[order],
        "value": found.patch_values[order],
    }
    if args.json:
        keys: dict[str, Any] = {"patches": len(land), "capacity": found.value}
        keys |= _report.attributes(
            found, "ids", "cost", "budget", "optimal", "full_capacity", "base_capacity"
        )
        keys |= _report.attributes(found, "by_area", "by_value")
        keys.update(threshold=threshold, persists=None if threshold is None else found.value > threshold)
        keys.update(findings=findings, chosen=_report.records(chosen), curve=_report.records(curve.to_dict()))
        print_json(keys | _report.context(args, found, source))
        return
    _report.paragraphs(findings)
    columns: dict[str, Any] = {"id": chosen["id"], _report.headed("area", land.area_unit): chosen["area"]}
    columns.update(cost=chosen["cost"] if args.cost else None, value=chosen["value"])
    _report.table("Chosen, by value within the reserve", columns, args.top)
    if args.curve:
        columns = {
            _report.headed("budget", unit): curve.budget,
            "patches": curve.patches,
            "capacity": curve.capacity,
        }
        _report.table(
            "Capacity against budget",
            columns | {"above threshold": None if threshold is None else curve.capacity > threshold},
        )
    _report.closing(habitat_assumptions(land, found.kernel, found.exponents), args.output)
