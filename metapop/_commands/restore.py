"""Where to restore so many hectares, as new patches or enlargements, and what each site gains.

Without --within or --sites, new patches are tried on a grid near the existing ones, whatever the ground.

examples:
  metapop restore --example --budget 10ha
  metapop restore patches.csv --species species.zip --budget 10ha --within meadows.gpkg --output sites.gpkg
  metapop restore patches.csv --surveys surveys.csv --budget 10ha --sites offers.csv
  metapop restore patches.csv --scale 1km --budget 5ha --kind enlarge --site-area 1ha
"""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from metapop._commands import _areas, _options, _options_files, _options_kernel, _report, _species, _subject
from metapop._commands._flags import no_effect
from metapop._commands._printing import print_json
from metapop._core.wording import figure, option, percent

if TYPE_CHECKING:
    from metapop.habitat.landscape import Landscape
    from metapop.io.gis.overlays import Polygons
    from metapop.io.patches import Source
    from metapop.planning.restoration.result import Restoration

FIRST = ("--budget", "--surveys", "--species", "--within", "--sites", "--output", "--example")


def configure(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the choice")
    add = group.add_argument
    add("--budget", required=True, metavar="AREA", help="the area to restore, such as 10ha")
    add("--within", metavar="FILE", help="polygons that the sites must lie in")
    add("--sites", metavar="FILE", help="the only sites to try: a table or layer, with their areas")
    add("--kind", choices=("both", "new", "enlarge"), default="both", help="(default: both)")
    add("--site-area", metavar="AREA", help="the area of each site (default: about a tenth of the budget)")
    _subject.add_objective(group)
    _options.add_top(group, "sites to show", 40)
    add("--output", metavar="PATH", help="write the sites as .csv, .gpkg or .geojson")
    _subject.add_subject(parser)
    _options_files.add_landscape(parser)
    _areas.add_layer(parser, "within")
    _options_files.add_patches(parser, "sites")
    _options.add_run(parser)


def _offered(listed: Source, mask: Polygons | None, source: Source) -> Landscape:
    """The listed sites that lie within the mask, if there is one."""
    sites, land = listed.landscape, source.landscape
    # Stated units become km and ha, and unstated ones stay as they are, so both files must be alike.
    for name in ("length_unit", "area_unit") if sites.geographic == land.geographic else ():
        for bare, stated, prefix in ((listed, source, "sites"), (source, listed, "")):
            if getattr(bare.landscape, name) is None and getattr(stated.landscape, name) is not None:
                raise ValueError(
                    f"{bare.name} does not state its {name.replace('_', ' ')}: give it, as with "
                    f"{option(name, getattr(stated, name), prefix=prefix)}"
                )
    own, other = listed.patches.crs, source.patches.crs
    if (
        own is not None
        and other is not None
        and not land.geographic
        and not own.equals(other, ignore_axis_order=True)
    ):
        raise ValueError(
            f"{listed.name} is not in the reference system of {source.name}: reproject it in a GIS"
        )
    if mask is None or sites.xy is None:
        return sites
    if not (inside := mask.index_of(sites.xy) >= 0).any():
        raise ValueError("none of the --sites lies in a polygon of --within: leave one of them out")
    return sites.select(inside)


def _print(found: Restoration, most: int) -> None:
    _report.paragraphs(found.findings)
    rows, land = found.to_dict(), found.landscape
    columns = {name: rows[name] for name in ("order", "id", "kind")}
    for axis, unit in (("x", land.length_unit), ("y", land.length_unit), ("lon", None), ("lat", None)):
        if axis in rows:
            columns[_report.headed(axis, unit)] = [figure(value, digits=7) for value in rows[axis]]
    columns[_report.headed("area", land.area_unit)] = found.area
    if found.risk is not None:
        columns["risk then"] = [percent(risk) for risk in rows["risk"]] if found.risk.any() else None
        columns["patches occupied then"] = rows["occupancy"]
    gain = {"capacity": "capacity_change", "connectivity": "connected_area_change"}.get(
        found.objective, "occupancy_change"
    )
    columns[f"gain in {gain.removesuffix('_change').replace('_', ' ')}"] = [
        figure(value, digits=2) for value in rows[gain]
    ]
    if not found.measured.all():
        columns["from"] = [
            ("computed" if found.risk is None else "simulated") if flag else "screened"
            for flag in found.measured
        ]
    _report.table("The sites in order, each with those before it", columns, most)


def run(args: argparse.Namespace) -> None:
    from metapop.io import output
    from metapop.planning.restoration.plan import plan_restoration

    reach = _subject.reach(args, example_surveys=True)
    _report.check_outputs([args.file, *_species.paths(args), args.within, args.sites], args.output)
    source = _options_files.read_landscape(args, reach=reach)
    within: Any = _areas.read_layer(args, "within", source)
    inputs = [] if within is None else list(within.inputs)
    if args.sites is not None:
        no_effect(args, "with --sites, which are new patches with their own areas", "kind", "site_area")
        listed = _options_files.read_patches(args, args.sites, "sites")
        inputs += listed.inputs
        within = _offered(listed, within, source)
    _report.check_outputs(inputs, args.output)
    if args.output is not None:
        output.check_patch_output(args.output, source, layer="sites")
    budget = _options_kernel.area(args.budget, source.landscape, "--budget")
    land, described = source.landscape, _subject.describe(args, source)
    options = described.options | _subject.objective(args)
    if args.sites is None:
        options["kind"] = args.kind
        options["site_area"] = args.site_area and _options_kernel.area(args.site_area, land, "--site-area")
    found = plan_restoration(land, described.given, budget, within=within, **options)
    if args.output is not None:
        columns = _report.with_units(found.to_dict(), land)
        if found.xy is None:
            output.write_csv(args.output, columns, source.inputs)
        else:
            output.write_features(args.output, source, columns, found.xy, layer="sites")
    if not args.json:
        _print(found, args.top)
        _report.closing(found.assumptions, args.output)
        return
    keys = {"patches": len(land), "gain": found.value, "sites": _report.records(found.to_dict())}
    keys |= _report.attributes(found, "objective", "cost", "budget", "candidates", "threshold", "findings")
    for name in ("capacity", "connected_area", "risk", "occupancy"):
        if (totals := getattr(found, name)) is not None:
            keys |= {f"{name}_before": totals[0], name: totals[-1]}
    if found.risk is not None:
        keys |= _report.attributes(found, "risk_change_interval", "risk_change_clear")
        keys |= _report.attributes(found, "occupancy_change_interval", "occupancy_change_clear")
    print_json(keys | _report.context(found, described, source))
