"""Learn a species from repeated surveys, and test its forecasts.

A count above 0 means occupied, and a gap means not visited. --auto is the recommended fit: it keeps the
terms that the surveys support. Without it, only the terms that you name are fitted. With --until, each later
survey is forecast from the one before, and scored beside two baselines. One survey gives the threshold only,
and needs --scale; with --auto it gives Hanski's incidence function.

examples:
  metapop fit patches.csv surveys.csv --auto --covariates grazing --save species.zip
  metapop fit patches.csv surveys.csv --survey-columns id=Patch,time=Year,value=Nests --until 2012
  metapop fit patches.csv surveys.csv --fit-exponents all --effects years,patches --json
  metapop fit surveys.csv --no-spatial --detection fit --covariates detection:date
"""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from metapop._commands import _flags, _options, _options_files, _options_kernel, _species
from metapop._commands._options_kernel import EXPONENTS
from metapop._commands._printing import print_json, print_notes, print_table, say
from metapop._core import wording

if TYPE_CHECKING:
    from metapop.habitat.landscape import Landscape
    from metapop.io.observed import ObservedSeries
    from metapop.occupancy.incidence import IncidenceFit
    from metapop.occupancy.inference.results import OccupancyFit

FIRST = ("--auto", "--covariates", "--until", "--save", "--output", "--survey-columns")
_FIELDS = (
    *("threshold", "estimates", "stderr", "interval", "errors", "converged", "log_likelihood", "aic"),
    *("transitions", "colonizations", "extinctions", "impossible", "undetermined", "effects", "notes"),
)
_BRIERS = {"model": "brier", "as last year": "brier_last", "constant rates": "brier_constant"}


def _exponents(text: str) -> list[str]:
    names = list(EXPONENTS) if text == "all" else [name.strip() for name in text.split(",")]
    if not set(names) <= set(EXPONENTS):
        raise argparse.ArgumentTypeError(f"must be all, or some of {','.join(EXPONENTS)}, got {text[:60]!r}")
    return names


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="PATCHES", help="a table, GIS layer or raster of patches")
    group = parser.add_argument_group("fitting")
    add = group.add_argument
    add("--auto", action="store_true", help="keep the terms that the surveys support (recommended)")
    _species.add_fitting(group)
    add("--effects", type=_species.names, metavar="NAME,...", help="some of years,patches,background,rescue")
    add(
        "--fit-exponents",
        type=_exponents,
        nargs="?",
        const=list(EXPONENTS),
        metavar="NAME,...",
        help=f"all, or some of {','.join(EXPONENTS)}",
    )
    add("--no-spatial", action="store_true", help="no colonisation between patches; PATCHES may be left out")
    add(
        "--errors",
        choices=("auto", "model", "years"),
        default="auto",
        help="standard errors from the model, or from the spread between years (default: by a test)",
    )
    add("--link-distance", metavar="LENGTH", help="for one survey: the distance that joins a network")
    add("--save", metavar="FILE", help="save the species with its checks, for --species of other commands")
    add("--output", metavar="FILE", help="write each patch's occupancy and rates: .csv, .gpkg or .geojson")
    _options_kernel.add_kernel(parser, required=False)
    _options_files.add_landscape(parser, file=False)
    _options_files.add_series(parser, prefix="survey-", metavar="SURVEYS")
    # A lone file is the surveys. An optional positional would be settled before the flags that may follow it.
    next(action for action in parser._actions if action.dest == "series").required = False
    _options.add_run(parser)


def run(args: argparse.Namespace) -> None:
    from metapop.io import files, output
    from metapop.io.saving.archive import save

    source = None
    if args.series is not None:
        source = _options_files.read_landscape(args, args.file, reach=1.0 if args.fix_scale else None)
    elif args.no_spatial:
        args.series = args.file
    else:
        raise ValueError("give both PATCHES and SURVEYS, or the surveys alone with --no-spatial")
    inputs = [args.series, *(source.inputs if source else ())]
    targets = [files.check_output(args.save, inputs)] if args.save else []
    if args.output and source:
        files.check_output(args.output, [args.series])
        targets.append(output.check_patch_output(args.output, source))
    elif args.output:
        if not args.output.lower().endswith(".csv"):
            raise ValueError(
                "without PATCHES the sites have no positions: end the name of --output with .csv"
            )
        targets.append(files.check_output(args.output, inputs))
    if len({target.resolve() for target in targets}) < len(targets):
        raise ValueError("--save and --output must be different files")

    land = source.landscape if source else None
    series = _species.read_surveys(args, repeats=args.auto or args.detection not in (None, 1))
    fit = _recommended(args, land, series) if args.auto else _as_asked(args, land, series)
    if args.save:
        fit = _ready_to_save(args, fit)
        save(fit, args.save)
    if args.output and source:
        output.write_patches(args.output, source, _patch_columns(fit))
    elif args.output:
        output.write_csv(args.output, {"id": fit.surveys.ids} | _patch_columns(fit), inputs)
    report = _summary(args, fit, land)
    report["reading"] = [*(land.notes if land else ()), *series.notes]
    if args.json:
        print_json(report)
    else:
        _print(report, fit)
        print_notes(f"Wrote {path}." for path in (args.save, args.output) if path)


def _recommended(
    args: argparse.Namespace, land: Landscape | None, series: ObservedSeries
) -> OccupancyFit | IncidenceFit:
    if args.no_spatial and land is not None:
        raise ValueError("--auto with --no-spatial takes the surveys alone: leave out PATCHES")
    _flags.no_effect(args, "with --auto, which chooses the terms", "effects", "fit_exponents", "errors")
    return _species.fitted_species(args, land, series)


def _as_asked(args: argparse.Namespace, land: Landscape | None, series: ObservedSeries) -> OccupancyFit:
    from metapop.occupancy.model import OccupancyModel

    options: dict[str, Any] = _options_kernel.exponents(args) if land else {}
    if land is not None and not args.no_spatial:
        _species.check_fixed_scale(args)
        fitted = series.times if args.until is None else series.times[series.times <= args.until]
        if len(fitted) == 1 and args.scale is None:
            raise ValueError("one survey gives the threshold only, and needs --scale, such as --scale 500m")
        options["kernel"] = _options_kernel.kernel(args, land, scale=None if args.scale else 1.0)
        options["fit_scale"] = not args.fix_scale
        if args.link_distance:
            options["link_distance"] = _options_kernel.length(args.link_distance, land, "--link-distance")
    with wording.as_flags(_species.RENAMED):
        return OccupancyModel.fit(
            land,
            series,
            until=args.until,
            exponents=args.fit_exponents or False,
            effects=args.effects or (),
            detection=1.0 if args.detection is None else args.detection,
            covariates=_species.placed_covariates(args, detection=args.detection == "fit"),
            factors=args.factors or (),
            step=args.step,
            spatial=not args.no_spatial,
            errors=args.errors,
            rng=args.seed,
            **options,
            **_options.running(args),
        )


def _ready_to_save(args: argparse.Namespace, fit: OccupancyFit | IncidenceFit) -> OccupancyFit | IncidenceFit:
    from metapop.occupancy.inference.results import OccupancyFit
    from metapop.occupancy.selection import checked_if_possible

    if not isinstance(fit, OccupancyFit) or args.auto:
        return fit
    if not fit.transitions:
        raise ValueError("one survey gives the threshold only, which is no species to --save: add --auto")
    return checked_if_possible(fit, args.seed or 0, **_options.running(args))


def _patch_columns(fit: OccupancyFit | IncidenceFit) -> dict[str, Any]:
    from metapop.occupancy.inference.tables import patch_table
    from metapop.occupancy.surveys import up_to

    return patch_table(
        fit, up_to(fit.surveys, fit.until), fit.occupancy, getattr(fit, "occupancy_history", None)
    )


def _summary(
    args: argparse.Namespace, fit: OccupancyFit | IncidenceFit, land: Landscape | None
) -> dict[str, Any]:
    from metapop.occupancy.inference.results import OccupancyFit
    from metapop.occupancy.projection.margin import margin

    report = {
        "patches": len(fit.surveys.ids),
        "length_unit": land.length_unit if land else None,
        "area_unit": land.area_unit if land else None,
        "times": fit.surveys.times[fit.surveys.times <= fit.until],
        **{name: getattr(fit, name, None) for name in _FIELDS},
        "unknown_ids": fit.surveys.unknown_ids,
        "kernel": None if args.no_spatial else args.kernel,
        **dict.fromkeys(("capacity", "persists", "capacity_ratio", "capacity_ratio_interval", "forecast")),
        **dict.fromkeys(("comparison", "checks")),
        "threshold_notes": (),
    }
    if not isinstance(fit, OccupancyFit) or not fit.transitions:
        return report
    if found := margin(fit, workers=args.workers):
        report.update(capacity=found.capacity.value, persists=found.ratio > 1, threshold_notes=found.notes)
        report.update(capacity_ratio=found.ratio, capacity_ratio_interval=found.ratio_interval)
    if fit.surveys.times[-1] > fit.until:
        ahead = fit.forecast(**_options.running(args))
        report["forecast"] = {name: getattr(ahead, name) for name in _BRIERS.values()} | {
            "surveys": ahead.to_dict()
        }
    if fit.comparison is not None:
        report["comparison"] = fit.comparison.to_dict()
    if checks := fit.checks:
        scalars = ("fitted_until", *_BRIERS.values(), "brier_projected", "inside", "calibration", "notes")
        report["checks"] = {name: getattr(checks, name) for name in scalars} | {"surveys": checks.to_dict()}
    return report


def _print(report: dict[str, Any], fit: OccupancyFit | IncidenceFit) -> None:
    times, units = report["times"], (report["length_unit"], report["area_unit"])
    span = f"{len(times):,} surveys, {times[0]:g} to {times[-1]:g}" if len(times) > 1 else "one survey"
    say(f"{report['patches']:,} patches, {span}")
    print_notes(report["reading"])
    if report["transitions"]:
        say(
            f"  {report['transitions']:,} pairs of successive visits show {report['colonizations']:,} "
            f"colonisations and {report['extinctions']:,} extinctions."
        )
    if (tried := report["comparison"]) and tried["term"]:
        say("", "Terms tried, each beside those kept before it")
        columns = {"term": "term", "parameters": "parameters", "lowers AIC by": "aic_gain", "kept": "kept"}
        print_table(
            {
                heading: tried[key].round(1) if key == "aic_gain" else tried[key]
                for heading, key in columns.items()
            }
        )
    length, area = (unit or "the file's unit" for unit in units)
    setting = (
        f"{report['kernel']} kernel, lengths in {length}, areas in {area}" if report["kernel"] else "no space"
    )
    say("", f"Estimates ({setting})")
    headings = ("parameter", "estimate", "std. error", "95% from", "to")
    print_table(dict(zip(headings, fit.to_dict().values(), strict=True)), digits=4)
    if report["aic"] is not None:
        say(f"  Log-likelihood {report['log_likelihood']:.2f}, AIC {report['aic']:.2f}.")
    if report["capacity"] is not None:
        print_notes([*_threshold_lines(report), *report["threshold_notes"]])
    print_notes(fit.notes)
    if report["forecast"]:
        _print_forecast(report["forecast"])
    if report["checks"]:
        _print_checks(report["checks"], with_scores=not report["forecast"])


def _threshold_lines(report: dict[str, Any]) -> list[str]:
    """What the threshold shows: whether a rare species tends to spread, and not how long it lasts."""
    capacity = f"The landscape's capacity for this species is {report['capacity']:.4g}"
    if "threshold" in report["undetermined"]:
        return [f"{capacity}, but the surveys do not determine the threshold to compare it with."]
    low, high = report["capacity_ratio_interval"]
    if low > 1:
        meaning = "Above the threshold, the species tends to spread when rare. It can still die out by chance"
    elif high < 1:
        meaning = "Below the threshold, the species tends to decline when rare"
    else:
        meaning = "The surveys cannot tell on which side of the threshold the landscape lies"
    return [
        f"{capacity}, {report['capacity_ratio']:.3g} times the threshold (95%: {low:.3g} to {high:.3g}).",
        f"{meaning}: metapop assess gives the risk.",
    ]


def _verdict(scores: dict[str, Any]) -> str:
    better = [name for name, key in _BRIERS.items() if scores[key] < scores["brier"]]
    return f"The model does worse than: {', '.join(better)}." if better else "No baseline beats the model."


def _print_forecast(found: dict[str, Any]) -> None:
    table = found["surveys"]
    say("", "Each later survey forecast from the one before (Brier scores: lower is better)")
    counts = {"patches": table["patches"], "occupied": table["observed"], "expected": table["expected"]}
    print_table(
        {"survey": [*(f"{time:g}" for time in table["time"]), "all"]}
        | {name: [round(count) for count in (*row, row.sum())] for name, row in counts.items()}
        | {name: [f"{score:.4f}" for score in (*table[key], found[key])] for name, key in _BRIERS.items()}
    )
    print_notes([_verdict(found)])


def _print_checks(found: dict[str, Any], *, with_scores: bool) -> None:
    table = found["surveys"]
    say("", f"Later surveys beside a projection from {found['fitted_until']:g}")
    counts = {
        "visited": "patches",
        "occupied": "observed",
        "projected": "projected",
        "90% from": "low",
        "to": "high",
    }
    print_table(
        {"survey": [f"{time:g}" for time in table["time"]]}
        | {heading: [round(count) for count in table[key]] for heading, key in counts.items()}
    )
    lines = [f"Inside the band: {found['inside']} of {len(table['time'])}.", *found["notes"]]
    if with_scores:
        scores = ", ".join(f"{name} {found[key]:.4f}" for name, key in _BRIERS.items())
        lines += [f"Brier scores of forecasts one survey ahead (lower is better): {scores}.", _verdict(found)]
    print_notes(lines)
