"""From a stage matrix and counts: what is the risk of falling to a threshold, and does management help?

Without a FILE of patches, each row of --initial is an isolated patch.

examples:
  metapop viability patches.csv --stages life.csv --initial counts.csv --horizon 50 --quasi-extinction 20
  metapop viability --stages 1985.csv 1986.csv --fecundity small,large --initial counts.csv --report r.html
  metapop viability patches.csv --stages life.csv --initial counts.csv --density ceiling --K 200 \\
      --rate juvenile=0.1 --scale 2km --translocate source=A,destination=B,number=20,stages=adult
"""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

import numpy as np

from metapop._commands import _actions, _options, _options_files, _report, _stage_model
from metapop._commands._printing import print_json
from metapop._core.aliases import Columns
from metapop._core.result import scalars_of
from metapop._core.value import fields_of
from metapop._core.wording import figure, listing, percent
from metapop._version import VERSION

if TYPE_CHECKING:
    from metapop.abundance.viability.comparison import ViabilityComparison
    from metapop.abundance.viability.result import Viability
    from metapop.local.stages.model import Stages

FIRST = ("--stages", "--initial", "--horizon", "--quasi-extinction", "--report")
_YEARS_SHOWN = 10


def configure(parser: argparse.ArgumentParser) -> None:
    add = (group := parser.add_argument_group("the answer")).add_argument
    add("--horizon", type=_options.whole(1), default=100, metavar="N", help="years (default: 100)")
    add(
        "--quasi-extinction",
        type=float,
        default=0.0,
        metavar="N",
        help="the total that counts as lost (default: 0)",
    )
    add(
        "--counted",
        type=_options.names,
        metavar="STAGE,...",
        help="the stages in the total (default: all)",
    )
    add("--replicates", type=_options.whole(1), default=1000, metavar="N", help="runs (default: 1000)")
    _options.add_top(group, "patches in the table")
    add("--output", metavar="PATH", help="write each patch's results as .csv, .gpkg or .geojson")
    add("--report", metavar="PATH", help="write a self-contained HTML page")
    _stage_model.add_model(parser)
    _actions.add_actions(parser)
    _options_files.add_landscape(parser)
    _options.add_run(parser)


def _stages(life: Stages) -> Columns:
    """Where patches have their own matrices, no one table would be true."""
    if life.per == "patch":
        return {"stage": life.names}
    figures = {"stable_share": life.stable_stages, "reproductive_value": life.reproductive_values}
    return {"stage": life.names, **figures, "elasticity": life.elasticities.sum(axis=0)}


def _growth(life: Stages) -> str:
    low, high = (figure(extreme(life.growth_rate)) for extreme in (np.min, np.max))
    rate = low if low == high else f"from {low} to {high}, by patch"
    return f"The growth rate of the matrix, without crowding or chance, is {rate}."


def _tables(found: Viability, life: Stages, most: int) -> dict[str, Columns]:
    shown = np.unique(np.linspace(0, found.horizon, _YEARS_SHOWN + 1).round().astype(int))
    years = {name: column[shown] for name, column in found.to_dict().items()}
    tables: dict[str, Columns] = {
        "By year": {
            "year": years["year"],
            "risk (95% interval)": _report.risks(years["risk"], years["low"], years["high"]),
            **{
                name: list(map(figure, years[key]))
                for name, key in (("5%", "q05"), ("median", "median"), ("95%", "q95"))
            },
            "patches occupied": years["occupied"],
        }
    }
    if life.per != "patch":
        tables["Stages"] = {name.replace("_", " "): column for name, column in _stages(life).items()}
    order = np.argsort(-found.final_abundance, kind="stable")[:most]
    if len(order) and len(found.model) > 1:
        patches = {name: column[order] for name, column in found.by_patch().items()}
        some = (
            ""
            if len(order) == len(found.model)
            else f" (the largest {len(order):,} of {len(found.model):,}; see --top)"
        )
        tables[f"Patches at the horizon{some}"] = {
            "id": list(map(str, patches["id"])),
            "occupied": list(map(percent, patches["occupancy"])),
            "mean abundance": list(map(figure, patches["final_abundance"])),
        }
    if found.actions:
        handled = [
            "-" if not hasattr(a, "number") else figure(n)
            for a, n in zip(found.actions, found.handled, strict=True)
        ]
        tables["Actions"] = {
            "action": list(map(repr, found.actions)),
            "individuals in all, on average": handled,
        }
    return tables


def _summary(found: Viability, life: Stages, change: ViabilityComparison | None) -> dict[str, Any]:
    """The JSON keys of the answer."""
    keys = {"patches": len(found.model), "risk": found.value, "risk_interval": found.interval}
    keys |= _report.attributes(
        found, "expected_minimum", "expected_minimum_interval", "median_time", "warnings"
    )
    actions = [
        {"name": type(action).__name__, **fields_of(action), "handled": handled}
        for action, handled in zip(found.actions, found.handled, strict=True)
    ]
    if change is not None:
        figures = {
            name: value
            for name, value in scalars_of(change).items()
            if name not in ("seed", "stream_version")
        }
        keys["comparison"] = figures | {"minimum_change_interval": change.minimum_change_interval}
    return keys | {
        "growth_rate": life.growth_rate,
        "stages": _report.records(_stages(life)),
        "years": _report.records(found.to_dict()),
        "thresholds": _report.records(found.by_threshold()),
        "by_patch": _report.records(found.by_patch()),
        "actions": actions,
    }


def run(args: argparse.Namespace) -> None:
    from metapop.io import files, output
    from metapop.plot.report.viability import viability_page

    inputs = [args.file, *_stage_model.paths(args)]
    _report.check_outputs(inputs, args.output, args.report)
    source = _options_files.read_landscape(args) if args.file is not None or args.example else None
    if source is None:
        _report.check_csv(args.output, inputs)
    elif args.output is not None:
        output.check_patch_output(args.output, source)
    _report.check_outputs(source.inputs if source else (), args.output, args.report)
    model, life, initial, assumptions = _stage_model.set_up(args, source.landscape if source else None)
    ids = (model.dispersal[0] if isinstance(model.dispersal, tuple) else model.dispersal).ids
    options = {name: getattr(args, name) for name in ("horizon", "quasi_extinction", "counted", "replicates")}
    options |= _options.running(args)
    found = model.viability(
        initial=initial, actions=_actions.actions(args, ids.tolist()), rng=args.seed, **options
    )
    baseline = model.viability(initial=initial, rng=found.seed, **options) if found.actions else None
    change = None if baseline is None else found.compare(baseline)
    headline, *rest = found.findings
    findings = [headline, *(change.findings if change else ()), *rest, _growth(life)]
    assumptions = [
        *(source.landscape.notes if source else ()),
        *assumptions,
        f"The total counts {listing(found.counted)}.",
        f"The intervals are the error of {len(found.totals):,} runs, with seed {found.seed}; "
        "they leave out errors in the matrix.",
    ]
    tables = _tables(found, life, args.top)
    if args.output is not None and source is not None:
        output.write_patches(args.output, source, found.by_patch())
    elif args.output is not None:
        output.write_csv(args.output, found.by_patch())
    if args.report is not None:
        page = viability_page(found, baseline, findings, tables, assumptions, args.command_line)
        files.write_text(args.report, page)
    if args.json:
        settings = _report.attributes(found, "horizon", "quasi_extinction", "counted", "seed")
        settings |= _report.attributes(life, "density", "K") | {
            "replicates": len(found.totals),
            "rate": args.rate,
            "noise": args.noise,
        }
        context = {"findings": findings, "assumptions": assumptions, "settings": settings}
        print_json(
            _summary(found, life, change)
            | context
            | {"input": source and source.summary(), "version": VERSION}
        )
        return
    _report.paragraphs(findings)
    for title, columns in tables.items():
        _report.table(title, columns)
    _report.closing(assumptions, args.output, args.report)
