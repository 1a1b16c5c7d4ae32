"""Fit colonisation, extinction and dispersal to repeated surveys, and test the forecasts.

A count above 0 means occupied, and a gap means not visited. With --until, each later survey is forecast
from the one before, and scored beside two baselines. One survey gives the threshold only, and needs --scale.

examples:
  metapop fit patches.csv surveys.csv --length-unit km --area-unit ha
  metapop fit patches.csv surveys.csv --survey-columns id=Patch,time=Year,value=Nests --until 2012
  metapop fit patches.csv surveys.csv --fit-exponents all --json
"""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from metapop._commands import _options, _options_files, _options_kernel, _options_output
from metapop._commands._options_output import print_notes, print_table, say

if TYPE_CHECKING:
    from metapop.habitat.landscape import Landscape
    from metapop.occupancy.inference.results import OccupancyFit

_EXPONENTS = ("extinction", "emigration", "immigration")


def _exponents(text: str) -> list[str]:
    names = list(_EXPONENTS) if text == "all" else [name.strip() for name in text.split(",")]
    if not set(names) <= set(_EXPONENTS):
        raise argparse.ArgumentTypeError(f"must be all, or some of {','.join(_EXPONENTS)}, got {text[:60]!r}")
    return names


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="PATCHES", help="a table, GIS layer or raster of patches")
    add = parser.add_argument_group("fitting").add_argument
    add("--until", type=float, metavar="YEAR", help="fit the surveys up to this one, and forecast the rest")
    add(
        "--fit-exponents", type=_exponents, metavar="NAME,...", help=f"all, or some of {','.join(_EXPONENTS)}"
    )
    add("--fix-scale", action="store_true", help="hold the scale at --scale (default: it is fitted)")
    add(
        "--errors",
        choices=("auto", "model", "years"),
        default="auto",
        help="standard errors from the model, or from the spread between years (default: by a test)",
    )
    add("--link-distance", metavar="LENGTH", help="for one survey: the distance that joins a network")
    _options_kernel.add_kernel(parser, required=False)
    _options_files.add_landscape(parser, file=False)
    _options_files.add_series(parser, prefix="survey-", metavar="SURVEYS")
    _options.add_run(parser, seed=False)


def run(args: argparse.Namespace) -> None:
    from metapop.occupancy.model import OccupancyModel

    if args.fix_scale and args.scale is None:
        raise ValueError("--fix-scale needs --scale, such as --scale 500m")
    land = _options_files.read_landscape(args, args.file, reach=1.0 if args.fix_scale else None).landscape
    series = _options_files.read_series(args)
    single = len(series.times) == 1 or (args.until is not None and (series.times <= args.until).sum() == 1)
    if single and args.scale is None:
        raise ValueError("one survey gives the threshold only, and needs --scale, such as --scale 500m")
    link = args.link_distance and _options_kernel.length(args.link_distance, land, "--link-distance")
    progress = _options.running(args)["progress"]
    fit = OccupancyModel.fit(
        land,
        series,
        until=args.until,
        kernel=_options_kernel.kernel(args, land, scale=None if args.scale else 1.0),
        fit_scale=not args.fix_scale,
        exponents=args.fit_exponents or False,
        errors=args.errors,
        link_distance=link,
        progress=progress,
        **_options_kernel.exponents(args),
    )
    report = _summary(fit, land)
    report.update(kernel=args.kernel, reading=[*land.notes, *series.notes])
    if fit.model is not None:
        report["capacity"] = fit.model.capacity(**_options.running(args)).value
        report["persists"] = report["capacity"] > fit.threshold
        if fit.surveys.times[-1] > fit.until:
            found = fit.forecast(progress=progress)
            report["forecast"] = {
                name: getattr(found, name) for name in ("brier", "brier_last", "brier_constant")
            }
            report["forecast"]["surveys"] = found.to_dict()
    if args.json:
        _options_output.print_json(report)
    else:
        _print(report, fit)


def _summary(fit: OccupancyFit, land: Landscape) -> dict[str, Any]:
    names = (
        *("threshold", "estimates", "stderr", "interval", "errors", "converged", "log_likelihood", "aic"),
        *("transitions", "colonizations", "extinctions", "impossible", "unknown_ids", "notes"),
    )
    return {
        "patches": len(land),
        "length_unit": land.length_unit,
        "area_unit": land.area_unit,
        "times": fit.surveys.times[fit.surveys.times <= fit.until],
        **{name: getattr(fit, name) for name in names},
        **dict.fromkeys(("capacity", "persists", "forecast")),
    }


def _print(report: dict[str, Any], fit: OccupancyFit) -> None:
    times, units = report["times"], (report["length_unit"], report["area_unit"])
    span = f"{len(times):,} surveys, {times[0]:g} to {times[-1]:g}" if len(times) > 1 else "one survey"
    say(f"{report['patches']:,} patches, {span}")
    print_notes(report["reading"])
    if fit.transitions:
        say(
            f"  {fit.transitions:,} pairs of successive visits show {fit.colonizations:,} colonisations and "
            f"{fit.extinctions:,} extinctions."
        )
    length, area = (unit or "the file's unit" for unit in units)
    say("", f"Estimates ({report['kernel']} kernel, lengths in {length}, areas in {area})")
    headings = ("parameter", "estimate", "std. error", "95% from", "to")
    print_table(dict(zip(headings, fit.to_dict().values(), strict=True)), digits=4)
    if fit.model is not None:
        outcome = "above the threshold: it persists" if report["persists"] else "too low: it dies out"
        say(
            f"  Log-likelihood {fit.log_likelihood:.2f}, AIC {fit.aic:.2f}.",
            f"  The landscape's capacity for this species is {report['capacity']:.4g}, {outcome}.",
        )
    print_notes(fit.notes)
    if found := report["forecast"]:
        table = found["surveys"]
        say("", "Each later survey forecast from the one before (Brier scores: lower is better)")
        scores = {"model": "brier", "as last year": "brier_last", "constant rates": "brier_constant"}
        counts = {"patches": table["patches"], "occupied": table["observed"], "expected": table["expected"]}
        print_table(
            {"survey": [*(f"{time:g}" for time in table["time"]), "all"]}
            | {name: [round(count) for count in (*row, row.sum())] for name, row in counts.items()}
            | {name: [f"{score:.4f}" for score in (*table[key], found[key])] for name, key in scores.items()}
        )
        better = [name for name, key in scores.items() if found[key] < found["brier"]]
        say(
            f"  The model does worse than: {', '.join(better)}."
            if better
            else "  No baseline beats the model."
        )
