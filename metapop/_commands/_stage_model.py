"""Flags that describe a model in stages, and its starting counts."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from metapop._commands import _flags, _options, _options_files, _options_kernel, _populations
from metapop._core import checks, exact
from metapop._core.checks import Floats
from metapop._core.wording import counted, listing
from metapop.habitat.labels import locate, refuse_invented_join
from metapop.habitat.patches import has_invented_ids

if TYPE_CHECKING:
    from metapop.abundance.model import Metapopulation
    from metapop.dispersal.matrix import DispersalMatrix
    from metapop.habitat.landscape import Landscape
    from metapop.io.stages import Counts
    from metapop.local.noise import Noise
    from metapop.local.stages.model import Stages


class Setup(NamedTuple):
    model: Metapopulation
    life: Stages
    initial: Floats
    assumptions: list[str]


def add_model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the life cycle").add_argument
    add(
        "--stages",
        nargs="+",
        action="extend",
        required=True,
        metavar="FILE",
        help="a stage matrix, or one for each year",
    )
    add("--initial", required=True, metavar="FILE", help="the counts now: a row a patch, a column a stage")
    add(
        "--fecundity",
        type=_options.names,
        nargs="+",
        metavar="X",
        help="files of the births, or the fertile stages (default: the first row)",
    )
    add("--per", choices=("year", "patch"), default="year", help="what several matrices are (default: year)")
    add("--independent-years", action="store_true", help="each patch draws its own year's matrix")
    add(
        "--stages-rows",
        choices=("destination", "source"),
        help="what a row of the matrix is (default: destination)",
    )
    add(
        "--density",
        choices=("ceiling", "beverton-holt", "ricker"),
        help="how crowding acts (default: it does not)",
    )
    add(
        "--K",
        "--capacity",
        dest="K",
        type=float,
        metavar="N",
        help="individuals that a patch of mean area holds",
    )
    add = (group := parser.add_argument_group("dispersal and chance")).add_argument
    add(
        "--rate",
        metavar="X",
        help="the largest share that leaves a patch in a year; or STAGE=X,... (default: 0)",
    )
    add("--scale", metavar="LENGTH", help="the dispersal kernel's scale, such as 500m")
    parser.set_defaults(scale_required=False)
    _options_kernel.add_family(group, "dispersal")
    examples = "variation:births=0.3,survival=0.5 or catastrophes:probability=0.02,mortality=0.5"
    add("--noise", action="append", default=[], metavar="KIND", help=f"such as {examples}")
    add(
        "--correlation-scale",
        metavar="LENGTH",
        help="years are correlated between patches as exp(-distance/this)",
    )
    add(
        "--regions",
        metavar="COLUMN",
        help="catastrophes strike patches alike in this column together; or 'all'",
    )
    add("--no-individuals", action="store_true", help="leave out the chance of each birth and death")
    _options_files.add_table(parser, "stages", columns=False)
    parser.get_default("reading_flags")["stages"].append("rows")
    _options_files.add_table(parser, "initial", columns=False)


def _fecundity(args: argparse.Namespace) -> list[str]:
    return [name for names in args.fecundity or () for name in names]


def paths(args: argparse.Namespace) -> list[str]:
    """The files that `set_up` may read, which no output may replace."""
    return [*args.stages, args.initial, *_fecundity(args)]


def _life(args: argparse.Namespace) -> Stages:
    from metapop.io.stages import read_stages

    fecundity = _fecundity(args) or None
    if len(args.stages) == 1 or args.per == "patch":
        _flags.no_effect(args, "without a matrix for each of several years", "independent_years")
    options = {"density": args.density, "K": args.K, "per": args.per}
    with _options_files.reading(args, "stages") as layout:
        return read_stages(
            args.stages, fecundity, shared_years=not args.independent_years, **options, **layout
        )


def _rates(text: str, life: Stages) -> list[float]:
    from metapop.local.stages.life_cycle import stage_mask

    try:
        given = _options.pairs(text).items() if "=" in text else [(None, text)]
        shares = {stage: float(share or "") for stage, share in given}
    except (ValueError, argparse.ArgumentTypeError):
        raise ValueError(
            f"--rate must be a share, or STAGE=SHARE pairs with each stage once; got {checks.brief(text)}"
        ) from None
    rates = np.zeros(life.species)
    for stage, share in shares.items():
        rates[stage_mask("--rate", stage, life.names)] = checks.number("--rate", share, minimum=0, maximum=1)
    return rates.tolist()


def _dispersal(
    args: argparse.Namespace, life: Stages, land: Landscape | None, counts: Counts
) -> list[DispersalMatrix]:
    from metapop.dispersal.matrix import DispersalMatrix

    if land is None:
        return [DispersalMatrix.equal(len(counts.values), 0).replace(ids=counts.ids)]
    if args.rate is None:
        _flags.no_effect(args, "without --rate", "scale", "kernel", "shape")
        return [DispersalMatrix.equal(len(land), 0).replace(sizes=land.effective_areas, ids=land.ids)]
    rates = _rates(args.rate, life)
    moving = DispersalMatrix.from_landscape(land, _options_kernel.kernel(args, land), max(rates))
    return [moving] if len(set(rates)) == 1 else [moving.replace(rate=rate) for rate in rates]


def _noise(args: argparse.Namespace, land: Landscape | None) -> list[Noise]:
    from metapop.local.noise import Catastrophes, Correlated, Demographic

    found = [_populations.noise(text) for text in args.noise]

    def change(kind: type[Noise], flag: str, needs: str, **values: object) -> None:
        if not any(isinstance(noise, kind) for noise in found):
            raise ValueError(f"{flag} needs --noise {needs}")
        found[:] = [x.replace(**values) if isinstance(x, kind) else x for x in found]  # type: ignore[arg-type]

    if any(isinstance(noise, Demographic) for noise in found):
        raise ValueError("--noise takes no demographic here: whole individuals are the default")
    if args.correlation_scale is not None and land is not None:
        flag = "--correlation-scale"
        scale = _options_kernel.positive_length(args.correlation_scale, land, flag)
        change(Correlated, flag, "variation:…", correlation=exact.exp(-land.distances() / scale))
    if args.regions is not None:
        columns = {} if land is None else land.attributes
        if args.regions != "all" and args.regions not in columns:
            raise ValueError(
                f"--regions must be one of {listing(['all', *columns])}, got {checks.brief(args.regions)}"
            )
        change(Catastrophes, "--regions", "catastrophes:…", regions=columns.get(args.regions, "all"))
    return found if args.no_individuals else [Demographic(1), *found]


def _placed(counts: Counts, land: Landscape | None, notes: list[str]) -> Floats:
    """The counts in the order of the patches."""
    name, rows = counts.table.name, len(counts.values)
    if land is None:
        return counts.values
    if counts.ids is None:
        if rows not in (1, len(land)):
            raise ValueError(
                f"{name} has {rows:,} rows for {len(land):,} patches: add a column of their IDs, headed id"
            )
        notes.append(
            f"{name} has no IDs, so its rows go to the patches in order."
            if rows > 1
            else f"Every patch starts with the one row of {name}."
        )
        return np.broadcast_to(counts.values, (len(land), counts.values.shape[1]))
    refuse_invented_join("the patches", has_invented_ids(land), name, False)
    places = locate(counts.ids, land.ids)
    if strangers := [counts.ids[row] for row in np.flatnonzero(places < 0)]:
        raise ValueError(
            f"{name} has {counted(len(strangers), 'patch')} that the landscape lacks: {listing(strangers, 5)}"
        )
    placed = np.zeros((len(land), counts.values.shape[1]))
    placed[places] = counts.values
    if rows < len(land):
        notes.append(f"{name} leaves out {counted(len(land) - rows, 'patch')}; any such starts empty.")
    return placed


def set_up(args: argparse.Namespace, land: Landscape | None) -> Setup:
    """Without a landscape, the patches are the rows of the counts: equal in size, and isolated."""
    from metapop.abundance.model import Metapopulation
    from metapop.io.stages import read_counts

    if land is None and (args.rate is not None or args.correlation_scale is not None):
        raise ValueError("--rate and --correlation-scale need distances: give a FILE of patches")
    life = _life(args)
    with _options_files.reading(args, "initial") as layout:
        counts = read_counts(args.initial, life.names, **layout)
    for row, _ in () if args.no_individuals else np.argwhere(counts.values % 1)[:1]:
        raise counts.table.error(
            row, None, "counts must be whole numbers; round them, or give --no-individuals"
        )
    notes = [*life.notes, *counts.table.notes]
    initial, dispersal = _placed(counts, land, notes), _dispersal(args, life, land, counts)
    model = Metapopulation(life, dispersal, _noise(args, land))
    if life.per == "patch":
        notes.append("The matrices go to the patches in the order of both.")
    if life.density is None:
        notes.append("There is no density dependence; see --density.")
    else:
        notes.append(f"Density dependence is {life.density}, with K = {life.K:g} in a patch of mean area.")
    if len(model) > 1 and args.rate is None:
        notes.append("Nobody disperses; see --rate and --scale.")
    if not args.noise and not (life.matrix.ndim == 3 and life.per == "year"):
        notes.append("All years are alike, which understates the risk; see --noise.")
    return Setup(model, life, initial, notes)
