"""Flags that give a command its species: from surveys, or from a saved fit."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from metapop._commands import _flags, _options, _options_files, _options_kernel
from metapop._core import wording
from metapop._core.value import evolve

if TYPE_CHECKING:
    from metapop.habitat.landscape import Landscape
    from metapop.io.observed import ObservedSeries
    from metapop.occupancy.incidence import IncidenceFit
    from metapop.occupancy.inference.results import OccupancyFit

#: The keywords of a fit whose flags go by another name.
RENAMED = {"exponents": "fit_exponents", "kernel": "scale"}


def names(text: str) -> list[str]:
    listed = [name.strip() for name in text.split(",")]
    if not all(listed):
        raise argparse.ArgumentTypeError(f"must be names between commas, got {text[:60]!r}")
    return listed


def _detection(text: str) -> float | str:
    try:
        return text if text == "fit" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a probability or fit, got {text[:60]!r}") from None


def add_fitting(group: argparse._ArgumentGroup) -> None:
    """The flags that `metapop fit` shares with the commands that fit a species on the way."""
    add = group.add_argument
    add(
        "--covariates",
        type=names,
        action="extend",
        metavar="NAME,...",
        help="columns of either file that may matter to the species; extinction:NAME says to what, as do "
        "colonization:NAME and detection:NAME",
    )
    add(
        "--factors",
        type=names,
        action="extend",
        metavar="NAME,...",
        help="numeric covariates that are categories",
    )
    add("--until", type=float, metavar="YEAR", help="fit the surveys up to this one, and forecast the rest")
    add("--detection", type=_detection, metavar="P", help="the chance that a visit finds the species, or fit")
    add("--step", type=float, default=1.0, metavar="YEARS", help="the species' time step (default: 1)")
    add("--fix-scale", action="store_true", help="hold the scale at --scale (default: it is fitted)")
    add("--minimum-area", metavar="AREA", help="for one survey: the area at which extinction is certain")


def add_species(parser: argparse.ArgumentParser) -> None:
    """``--surveys`` with the flags that read and fit them, and ``--species``. It needs `add_kernel`."""
    group = parser.add_argument_group("the species")
    group.add_argument("--species", metavar="FILE", help="a species saved by metapop fit --save")
    add_fitting(group)
    _options_files.add_series(parser, prefix="survey-", metavar="FILE", flag="--surveys")


def given(args: argparse.Namespace) -> bool:
    return args.series is not None or args.species is not None


def paths(args: argparse.Namespace) -> list[str]:
    """The files that `read_species` reads, which no output may replace."""
    return [path for path in (args.series, args.species) if path is not None]


def read_surveys(args: argparse.Namespace, *, repeats: bool) -> ObservedSeries:
    """With ``repeats``, a site's rows for one time are visits, unless a flag says otherwise."""
    combined = args.survey_aggregate is not None
    return _options_files.read_series(args, **{"visits": True} if repeats and not combined else {})


def placed_covariates(args: argparse.Namespace, *, detection: bool) -> dict[str, list[str]]:
    """``--covariates`` by what they act on. A bare name acts on both rates, and on ``detection`` if asked."""
    from metapop.occupancy.inference.request import TARGETS

    placed: dict[str, list[str]] = {}
    everywhere = ["colonization", "extinction", "detection"] if detection else ["colonization", "extinction"]
    for text in args.covariates or ():
        target, _, name = text.replace("colonisation:", "colonization:").partition(":")
        named = target in TARGETS and name
        for acts_on in [target] if named else everywhere:
            placed.setdefault(acts_on, []).append(name if named else text)
    return placed


def check_fixed_scale(args: argparse.Namespace) -> None:
    if args.fix_scale and args.scale is None:
        raise ValueError("--fix-scale needs --scale, such as --scale 500m")


def fitted_species(
    args: argparse.Namespace, land: Landscape | None, series: ObservedSeries
) -> OccupancyFit | IncidenceFit:
    """`fit_species` with these flags."""
    from metapop.occupancy.selection import fit_species

    check_fixed_scale(args)
    options: dict[str, Any] = {}
    if land is not None:
        if args.scale is not None or _flags.typed(args, "kernel", "shape"):
            options["kernel"] = _options_kernel.kernel(args, land, scale=None if args.scale else 1.0)
        if args.scale is None or args.fix_scale:
            options["fit_scale"] = not args.fix_scale
        if args.minimum_area is not None:
            options["minimum_area"] = _options_kernel.area(args.minimum_area, land, "--minimum-area")
    # Whether detection is fitted is known only later, so bare names are left for the fit to place.
    bare = not any(":" in name for name in args.covariates or ())
    with wording.as_flags(RENAMED):
        return fit_species(
            land,
            series,
            covariates=(args.covariates or ())
            if bare
            else placed_covariates(args, detection=args.detection == "fit"),
            factors=args.factors or (),
            until=args.until,
            detection=args.detection,
            step=args.step,
            rng=getattr(args, "seed", None),
            **options,
            **_options.running(args),
        )


def read_species(args: argparse.Namespace, land: Landscape) -> OccupancyFit | IncidenceFit | None:
    """The species that the flags give, if any. Its notes start with how the surveys were read.

    A saved species keeps the landscape that it was fitted on, whose patches are matched to ``land`` by ID.
    """
    if args.species is None:
        if args.series is None:
            return None
        series = read_surveys(args, repeats=True)
        found = fitted_species(args, land, series)
        return evolve(found, notes=(*series.notes, *found.notes))
    if args.series is not None:
        raise ValueError("give either --surveys or --species: a saved species already holds its surveys")
    return _loaded(args.species, land)


def _loaded(path: str, land: Landscape) -> OccupancyFit | IncidenceFit:
    from metapop.habitat import labels
    from metapop.habitat.labels import locate
    from metapop.habitat.patches import has_invented_ids
    from metapop.io.saving.archive import load
    from metapop.occupancy.incidence import IncidenceFit
    from metapop.occupancy.inference.results import OccupancyFit
    from metapop.occupancy.species import as_species

    found = load(path)
    if not isinstance(found, (OccupancyFit, IncidenceFit)):
        raise ValueError(
            f"--species needs a file from metapop fit --save, but this holds a {type(found).__name__}"
        )
    own = as_species(found).model.landscape
    labels.refuse_invented_join(
        "the saved species", has_invented_ids(own), "the patches", has_invented_ids(land)
    )
    if (own.length_unit, own.area_unit) != (land.length_unit, land.area_unit):
        theirs, ours = (f"{x.length_unit or 'unstated'} and {x.area_unit or 'unstated'}" for x in (own, land))
        raise ValueError(
            f"the species was fitted with lengths and areas in units {theirs}, but the patches are in "
            f"{ours}: read them with the same --length-unit and --area-unit, or fit it again with metapop "
            "fit --save"
        )
    if (locate(land.ids, own.ids) < 0).all():
        raise ValueError("the saved species was fitted on other patches: none of these IDs is among them")
    return found
