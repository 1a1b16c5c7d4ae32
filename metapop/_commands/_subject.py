"""What the decision commands share: the species or kernel that their flags describe, and its options."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from metapop._commands import _options, _options_kernel, _species
from metapop._commands._flags import no_effect, typed
from metapop._commands._options_kernel import AREA_FLAGS

if TYPE_CHECKING:
    from metapop.io.patches import Source
    from metapop.occupancy.species import SpeciesLike

_DEFAULT_YEARS, _DEFAULT_RUNS = 50, 1_000
_PATCH_YEARS = 2.4e8  # that can be simulated in about a minute
_OBJECTIVES = ("persistence", "occupancy", "capacity", "connectivity")
#: Any of these describes a species, so that ``--example`` does not bring its surveys.
_OWN_DESCRIPTION = ("scale", "kernel", "threshold", "local", "colonization", "extinction", *AREA_FLAGS)
_START = ("initial", "regional_sd", "regional_scale")
WITHOUT_SPECIES = "without a species: give --surveys or --species"


def add_subject(parser: argparse.ArgumentParser) -> None:
    """Surveys, a saved species, rates from the literature, or only a kernel."""
    _species.add_species(parser)
    add = parser.add_argument_group("running the species forward").add_argument
    add(
        "--horizon",
        type=_options.whole(1),
        metavar="YEARS",
        help=f"how far ahead (default: {_DEFAULT_YEARS}; with --individuals, 100 generations)",
    )
    add(
        "--replicates",
        type=_options.whole(2),
        metavar="N",
        help="simulated runs (default: by the size of the job)",
    )
    add(
        "--initial",
        metavar="COLUMN",
        help="the patches occupied at the start, as 1 and 0 or chances (default: the last survey, or all)",
    )
    add = parser.add_argument_group(
        "rates from the literature, in place of surveys; they need --scale"
    ).add_argument
    add(
        "--colonization",
        "--colonisation",
        type=float,
        metavar="C",
        help="a year, for each ha of occupied habitat at no distance",
    )
    add("--extinction", type=float, metavar="E", help="a year, for a patch of 1 ha")
    add("--regional-sd", type=float, metavar="X", help="good and bad years: the deviation of log extinction")
    add("--regional-scale", metavar="LENGTH", help="how far they are shared (default: everywhere)")
    _options_kernel.add_kernel(parser)


def add_objective(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--objective", choices=_OBJECTIVES, help="(default: persistence with a species, or else capacity)"
    )
    add_min_probability(group)


def add_min_probability(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--min-probability", type=float, default=0.0, metavar="P", help="for connectivity: drop weaker links"
    )


def reach(args: argparse.Namespace, wanted: float | None = 1.0, *, example_surveys: bool) -> float | None:
    """Call this before the landscape is read: it settles where the species comes from.

    Returns how far distances must be searched, which is all the way if the scale is still to be learnt.
    ``--example`` brings its own surveys if ``example_surveys``, unless the flags describe a species.
    """
    if args.example and example_surveys and not _species.given(args) and not typed(args, *_OWN_DESCRIPTION):
        from metapop.io.example_surveys import EXAMPLE_SURVEYS

        args.series = str(EXAMPLE_SURVEYS)
    if not _species.given(args):
        if args.scale is None and not args.example:
            raise ValueError(
                "say what the species is: give its surveys with --surveys FILE, a saved fit with --species "
                "FILE, or at least its dispersal distance, such as --scale 500m"
            )
        return wanted
    args.scale_required = False
    return None


def default_runs(options: dict[str, Any], patches: int, landscapes: int, fewest: int) -> int:
    """A thousand, or fewer if that many runs of so many landscapes would take more than about a minute."""
    runs = _PATCH_YEARS / (patches * options["horizon"] * landscapes)
    return int(min(max(runs, fewest), _DEFAULT_RUNS)) // 8 * 8


def asks_for_runs(args: argparse.Namespace) -> bool:
    """Whether a flag was given that only a species can answer."""
    return typed(args, "horizon", "count", "group_by") or args.objective in ("persistence", "occupancy")


class Described(NamedTuple):
    #: A fit, an `OccupancyModel` or a kernel.
    given: Any
    #: Keywords for the library's call.
    options: dict[str, Any]
    is_species: bool


def _from_rates(args: argparse.Namespace, source: Source) -> SpeciesLike | None:
    from metapop.occupancy.model import OccupancyModel

    if args.colonization is None and args.extinction is None:
        return None
    if args.colonization is None or args.extinction is None:
        raise ValueError("rates from the literature need both --colonization and --extinction")
    land, rates = source.landscape, {"colonization": args.colonization, "extinction": args.extinction}
    return OccupancyModel(
        land, _options_kernel.kernel(args, land), **rates, **_options_kernel.exponents(args)
    )


def _start(args: argparse.Namespace, source: Source) -> dict[str, Any]:
    options: dict[str, Any] = {}
    if args.initial is not None:
        options["initial"] = np.minimum(source.numbers(args.initial, "initial"), 1.0)  # a count is presence
    if args.regional_sd is None:
        no_effect(args, "without --regional-sd", "regional_scale")
        return options
    shared = (
        np.inf
        if args.regional_scale is None
        else _options_kernel.length(args.regional_scale, source.landscape, "--regional-scale")
    )
    return options | {"regional_sd": args.regional_sd, "regional_scale": shared}


def describe(args: argparse.Namespace, source: Source) -> Described:
    """The species or the kernel. Surveys are fitted here, so check the outputs first."""
    from metapop._core import seeds

    options = _options.running(args)
    args.seed = options["rng"] = seeds.resolve(args.seed)
    species: SpeciesLike | None
    if _species.given(args):
        no_effect(args, "beside --surveys or --species", "colonization", "extinction", "threshold")
        if args.species is not None:
            no_effect(args, "with --species, which has its own", "scale", "kernel", "shape", *AREA_FLAGS)
        species = _species.read_species(args, source.landscape)
    else:
        species = _from_rates(args, source)
    if species is None:
        no_effect(args, WITHOUT_SPECIES, *_START)
        if getattr(args, "individuals", None) is None:
            no_effect(args, WITHOUT_SPECIES, "horizon", "replicates", "seed", "simulate")
        kernel = _options_kernel.kernel(args, source.landscape)
        return Described(kernel, options | _options_kernel.exponents(args), is_species=False)
    no_effect(args, "with a species, which has its own", "threshold")
    no_effect(args, "with a species, which gives the risk", "individuals", "noise", "catastrophes")
    options |= _start(args, source) | {"horizon": args.horizon or _DEFAULT_YEARS}
    if args.replicates is not None:
        options["replicates"] = args.replicates
    return Described(species, options, is_species=True)


def objective(args: argparse.Namespace) -> dict[str, Any]:
    if args.objective == "connectivity":
        return {"objective": args.objective, "min_probability": args.min_probability}
    no_effect(args, "without --objective connectivity", "min_probability")
    return {"objective": args.objective}
