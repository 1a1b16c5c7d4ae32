"""Compute the connectivity indices PC and IIC, and each patch's importance to them.

--dispersal gives PC, and --link-distance gives IIC; each takes several distances between commas. A patch's
dPC is the percent of the index that is lost with it, split into intra, flux and connector.

examples:
  metapop connectivity --example
  metapop connectivity patches.gpkg --dispersal 10km --probability 0.5 --distance edge --output dpc.gpkg
  metapop connectivity patches.csv --dispersal 1km,5km --min-probability 0.01 --landscape-area 2500km2
  metapop connectivity patches.csv --link-distance 2km --betweenness --links links.csv --map map.png
  metapop connectivity nodes.txt --probabilities probabilities.txt --output importance.csv
"""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from metapop._commands import _connectivity_output as _output
from metapop._commands import _flags, _options, _options_files, _options_kernel, _report
from metapop._core import checks
from metapop.habitat.connectivity.betweenness import WEIGHTS
from metapop.habitat.connectivity.network import TooManyStepsError
from metapop.habitat.kernels import KERNELS, Exponential, ScaledKernel, distance_at
from metapop.habitat.patches import indices_of

if TYPE_CHECKING:
    from metapop._core.checks import Bools
    from metapop.habitat.connectivity.importance import PatchImportance
    from metapop.habitat.connectivity.result import Connectivity
    from metapop.habitat.landscape import Landscape
    from metapop.io.patches import Source

FIRST = (
    "--dispersal",
    "--probability",
    "--link-distance",
    "--distance",
    "--landscape-area",
    "--output",
    "--map",
)
#: Converting a file to km rounds its distances. This keeps a pair exactly at --link-distance unlinked.
_JUST_UNDER = 1 - 1e-11


class _Index(NamedTuple):
    """One index to compute: the distance as the user wrote it, and a kernel or a link distance."""

    label: str
    kernel: ScaledKernel | None
    link_distance: float | None


def _distances(text: str) -> list[str]:
    parts = [part.replace(" ", "") for part in text.split(",")]
    if any(part[:1] == "0" and part[1:2].isdecimal() for part in parts[1:]):
        raise argparse.ArgumentTypeError(f"takes commas between distances, not inside one, got {text[:60]!r}")
    return parts


def configure(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the index")
    add = group.add_argument
    lengths: dict[str, Any] = {"type": _distances, "action": "extend", "default": [], "metavar": "LENGTH,..."}
    add(
        "--dispersal", **lengths, help="for PC: the distance that is crossed with --probability, such as 10km"
    )
    add("--probability", type=float, metavar="P", help="of crossing --dispersal (default: 0.5, a median)")
    _options_kernel.add_family(group, "a link's probability")
    add("--probabilities", metavar="FILE", help="for PC: each link's probability, as in Conefor's file")
    add(
        "--min-probability",
        type=float,
        default=0.0,
        metavar="P",
        help="drop less probable links (default: 0)",
    )
    add("--link-distance", **lengths, help="for IIC: patches closer than this are linked")
    add("--landscape-area", metavar="AREA", help="the whole study area, without which there is no PC or IIC")
    add("--tol", type=float, metavar="X", help="the share of PC that improbable paths left out may hold")
    add = (group := parser.add_argument_group("patches and links")).add_argument
    add("--no-importance", action="store_true", help="only the index, which is much quicker")
    add("--existing", metavar="COLUMN", help="1 for a patch, 0 for a candidate to add (default: 'existing')")
    add("--add", action="append", default=[], metavar="ID,...", help="these patches are candidates to add")
    add("--betweenness", action="store_true", help="count the best paths through each patch")
    add("--weights", choices=WEIGHTS, help="a link's cost for --betweenness: -log p, 1/p or 1 (default: log)")
    add("--links", metavar="PATH", help="write each link's importance, as .csv, .gpkg or .geojson")
    add(
        "--improve",
        nargs=2,
        action="append",
        default=[],
        metavar=("A", "B"),
        help="the gain from a certain link between two patches; may be repeated",
    )
    _options.add_top(group, "rows to show")
    add("--output", metavar="PATH", help="write each patch's importance, as .csv, .gpkg or .geojson")
    add("--map", metavar="PATH", help="draw it, as .png, .pdf or .svg")
    _options_files.add_landscape(parser)
    _options_files.add_probabilities(parser)
    _options.add_run(parser, seed=False)


def _check_flags(args: argparse.Namespace) -> None:
    """Refuse flags that contradict each other, and note those that have no effect."""
    given = args.probabilities is not None
    if args.example and not (args.dispersal or args.link_distance or given):
        args.dispersal = ["1km"]
    if given and (args.dispersal or args.link_distance):
        raise ValueError(
            "--probabilities gives the links themselves: leave out --dispersal and --link-distance"
        )
    if not (given or args.dispersal or args.link_distance):
        raise ValueError("give a distance, such as --dispersal 10km for PC or --link-distance 10km for IIC")
    if not args.dispersal:
        _flags.no_effect(args, "without --dispersal", "probability", "kernel", "shape")
    if not (args.dispersal or given):
        _flags.no_effect(args, "on IIC", "min_probability", "tol")
    if not args.betweenness:
        _flags.no_effect(args, "without --betweenness", "weights")
    if args.weights not in (None, "links") and not (args.dispersal or given):
        raise ValueError(
            f"--weights {args.weights} goes with --dispersal: the links of IIC have no probability"
        )
    if args.no_importance and (args.map or (args.output and not args.betweenness)):
        raise ValueError("--output and --map show each patch's importance: leave out --no-importance")
    if args.probability is not None and not 0 < args.probability < 1:
        raise ValueError(f"--probability must be above 0 and below 1, got {args.probability:g}")
    checks.number("--min-probability", args.min_probability, minimum=0, maximum=1)
    one_file = args.links and args.output and Path(args.links).resolve() == Path(args.output).resolve()
    if one_file and Path(args.links).suffix.lower() != ".gpkg":
        raise ValueError("--links and --output can be one file only if it is a .gpkg")


def _indices(args: argparse.Namespace, land: Landscape | str) -> list[_Index]:
    """What the flags ask for, in the unit of a landscape or in the unit given."""
    if args.probabilities is not None:  # the reader stores −log p as the distance
        return [_Index("", Exponential(1.0), None)]

    found = []
    for text in dict.fromkeys(args.dispersal):
        length = _options_kernel.positive_length(text, land, "--dispersal")
        kernel = KERNELS[args.kernel].through(length, args.probability or 0.5, **_options_kernel.shape(args))
        found.append(_Index(text, kernel, None))
    for text in dict.fromkeys(args.link_distance):
        found.append(_Index(text, None, _options_kernel.positive_length(text, land, "--link-distance")))
    return found


def _read(args: argparse.Namespace) -> Source:
    """The landscape, with distances between edges or by least cost searched as far as any link can go."""
    from metapop.io.landscapes import kernel_reach

    def longest(index: _Index) -> float:
        if index.kernel is None:
            return index.link_distance or 0.0
        return (
            distance_at(index.kernel, args.min_probability)
            if args.min_probability
            else kernel_reach(index.kernel)
        )

    reach = max(map(longest, _indices(args, "km"))) * (1 + 1e-6)
    if args.max_distance is None and (args.distance == "edge" or args.resistance) and math.isfinite(reach):
        args.max_distance = f"{reach!r}km"
    source = _options_files.read_landscape(args, reach=None)
    for flag, texts in (("--dispersal", args.dispersal), ("--link-distance", args.link_distance)):
        for text in texts:
            _options_kernel.warn_of_bare_number(flag, text, source.length_unit)
    if args.landscape_area is not None:
        _options_kernel.warn_of_bare_number("--landscape-area", args.landscape_area, source.area_unit)
    return source


def _candidates(args: argparse.Namespace, source: Source) -> Bools:
    land = source.landscape
    marks = land.attributes.get("existing", np.ones(len(land)))
    if args.existing is not None or marks.dtype.kind != "f":
        marks = source.numbers(args.existing or "existing", "existing")
    if (wrong := ~np.isin(marks, (0, 1))).any():
        raise ValueError(
            f"the column {args.existing or 'existing'!r} must be 1 for a patch and 0 for a candidate, got "
            f"{marks[wrong][0]:g} for patch {checks.brief(land.ids[wrong][0])}"
        )
    candidates = marks == 0
    candidates[indices_of(land, _report.patch_ids(args.add, land, "--add"))] = True
    return candidates


def _importance(found: Connectivity, running: dict[str, Any]) -> PatchImportance:
    try:
        return found.importance(**running)
    except TooManyStepsError as error:
        raise ValueError(f"{error}. --no-importance gives the index alone") from None


def _analyse(
    args: argparse.Namespace, land: Landscape, index: _Index, shared: dict[str, Any]
) -> _output.Analysis:
    running = _options.running(args)
    if index.link_distance is None:
        found = land.connectivity(
            index.kernel, min_probability=args.min_probability, tol=args.tol, **shared, **running
        )
    else:
        found = land.connectivity(link_distance=index.link_distance * _JUST_UNDER, **shared, **running)
    weights = args.weights if found.name == "PC" else None
    return _output.Analysis(
        label=index.label,
        found=found,
        improved=found.link_gain(args.improve, **running) if args.improve else None,
        importance=None if args.no_importance else _importance(found, running),
        gains=found.candidate_gain(**running) if len(found.ids) < len(land) else None,
        betweenness=found.betweenness(weights=weights, **running) if args.betweenness else None,
        links=found.link_importance(**running) if args.links else None,
    )


def run(args: argparse.Namespace) -> None:
    _check_flags(args)
    source = _read(args)
    land, candidates = source.landscape, _candidates(args, source)
    _output.check_paths(args, source)
    indices_of(land, [end for pair in args.improve for end in pair], "--improve")
    area = (
        None
        if args.landscape_area is None
        else _options_kernel.area(args.landscape_area, land, "--landscape-area")
    )
    shared = {"landscape_area": area, "candidates": candidates}
    analyses = [_analyse(args, land, index, shared) for index in _indices(args, land)]
    _output.write(args, source, analyses)
    (_output.print_as_json if args.json else _output.print_report)(args, source, analyses)
