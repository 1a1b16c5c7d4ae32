"""Will the species persist, which patches matter most, and what does each network risk?

Lengths are reported in km and areas in ha whenever the file's units are known, so --threshold is in ha^2.

examples:
  metapop assess --example
  metapop assess patches.csv --scale 500m --length-unit m --area-unit ha --threshold 3
  metapop assess patches.csv --scale 1km --local ricker:r=2.833 --rate 0.1 --individuals 20 --json
  metapop assess patches.csv --scale 1km --local beverton-holt:R=1.5,K=200 --rate 0.25 --catastrophes 0.05
  metapop assess patches.csv --scale 1km --threshold 3 --scales 500m,2km
  metapop assess habitat.gpkg --scale 2km --output results.gpkg --report report.html
"""

from __future__ import annotations

import argparse
import shlex
from typing import TYPE_CHECKING, Any

from metapop._commands import _options, _options_files, _options_kernel, _populations, _report, _sensitivity
from metapop._commands._options_output import print_json
from metapop._core.wording import figure

if TYPE_CHECKING:
    from metapop.planning.assessment.assess import Assessment


def add_answer(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("the answer")
    group.add_argument("--threshold", type=float, metavar="X", help="the capacity that the species needs")
    _options.add_top(group, "rows in each table")
    return group


def configure(parser: argparse.ArgumentParser) -> None:
    _options_kernel.add_kernel(parser)
    add = add_answer(parser).add_argument
    add("--scales", metavar="LOW,HIGH", help="also try scales over this range, or three or more listed ones")
    add("--output", metavar="PATH", help="write each patch's results as .csv, .gpkg or .geojson")
    add("--report", metavar="PATH", help="write a self-contained HTML page")
    _populations.add_populations(parser)
    _options_files.add_landscape(parser)
    _options.add_run(parser)


def summary(found: Assessment) -> dict[str, Any]:
    """The JSON keys of one assessment."""
    keys = {
        "patches": len(found.landscape),
        "area": found.landscape.areas.sum(),
        "capacity": found.value,
        "capacity_bounds": found.bounds,
        "threshold": found.threshold,
        "persists": found.persists,
    }
    for name in (
        "local_exponent",
        "max_slope",
        "median_leaving",
        "risk",
        "risk_interval",
        "survival_coefficient",
        "bistable",
    ):
        if (value := getattr(found, name)) is not None:
            keys[name] = value
    return keys | {
        "findings": found.findings,
        "warnings": found.warnings,
        "top_patches": _report.records(found.top_patches.to_dict()),
        "networks": _report.records(found.networks.to_dict()),
    }


def _print(found: Assessment, most: int) -> None:
    top, networks, area = found.top_patches, found.networks, _report.headed("area", found.landscape.area_unit)
    _report.paragraphs(found.findings)
    columns: dict[str, Any] = {"id": top.ids, area: top.area, "network": top.network, "value": top.value}
    _report.table(
        "Top patches: first-order value, and the exact loss of capacity if one is removed",
        columns | {"removal loss": top.removal_loss},
    )
    verdicts = None
    if networks.coherence is not None and networks.marginal is not None:
        marked = zip(networks.coherence[:most], networks.marginal[:most], strict=True)
        verdicts = [f"{verdict} (marginal)" if marginal else verdict for verdict, marginal in marked]
    columns = {
        "network": range(1, len(networks) + 1),
        "patches": networks.patches,
        area: networks.area,
        "capacity": networks.capacity,
        "above threshold": networks.persists,
        "coherence": verdicts,
        "|lambda|": _report.moduli(networks.subdominant, most),
        "growth": networks.growth,
        "risk (95% interval)": _report.ranges(networks.risk, networks.risk_low, networks.risk_high, most),
        "survival coefficient": networks.survival_coefficient,
        "expected size": networks.expected_size,
        "bistable": networks.bistable if networks.bistable is not None and networks.bistable.any() else None,
    }
    _report.table("Networks", columns, most)
    if found.local_exponent is not None and most:
        slope = (
            "" if found.max_slope is None else f", and inevitable if {figure(found.max_slope)} x |lambda| < 1"
        )
        rule = (
            f"Coherence is impossible if growth = exp({figure(found.local_exponent)}) x |lambda| > 1{slope}."
        )
        _report.paragraphs([rule], "  ")


def run(args: argparse.Namespace) -> None:
    import metapop
    from metapop.io import output

    options = _populations.populations(args) | _options_kernel.exponents(args) | _options.running(args)
    _report.check_outputs([args.file], args.output, args.report)
    source = _options_files.read_landscape(args, reach=_sensitivity.reach(args))
    land = source.landscape
    if args.output is not None:
        output.check_patch_output(args.output, source)
    _report.check_outputs(source.inputs, args.output, args.report)
    kernel, scales = _options_kernel.kernel(args, land), _sensitivity.scales(args, land)
    options.update(
        threshold=args.threshold, top=args.top, link_distance=_populations.link_distance(args, land)
    )
    found = metapop.assess(land, kernel, **options)
    options["rng"] = found.seed
    varied = None if scales is None else metapop.scale_sensitivity(land, kernel, scales, **options)
    if args.output is not None:
        output.write_patches(args.output, source, _report.with_units(found.to_dict(), land))
    if args.report is not None:
        metapop.plot.write_report(found, args.report, command=shlex.join(["metapop", *args.argv]))
    if args.json:
        extra = {} if varied is None else {"scale_sensitivity": _sensitivity.summary(varied)}
        print_json(summary(found) | extra | _report.context(args, found, source))
        return
    _print(found, args.top)
    if varied is not None:
        _sensitivity.print_report(varied)
    _report.closing(found.assumptions, args.output, args.report)
