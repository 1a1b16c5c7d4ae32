"""Flags that put populations in the patches, and the ``NAME:PARAMETER=VALUE`` that names a map or a noise."""

from __future__ import annotations

import argparse
import inspect
from typing import TYPE_CHECKING, Any, TypeVar

from metapop._commands import _equations, _options_kernel
from metapop._core import checks
from metapop._registry import Family
from metapop.local.maps import MAPS
from metapop.local.noise import NOISES

if TYPE_CHECKING:
    from metapop.habitat.landscape import Landscape
    from metapop.local.base import LocalMap
    from metapop.local.noise import Noise

T = TypeVar("T")


def _from_text(text: str, family: Family[T], flag: str) -> T:
    """``ricker:r=2.8`` as ``Ricker(r=2.8)``. Values without names go to the parameters in order."""
    name, _, rest = text.partition(":")
    kind = family.get(family.name_of(name))
    if kind is None:
        raise ValueError(
            f"{flag} must name one of {', '.join(family)}, got {checks.brief(name)}."
            + checks.suggestion(name, family)
        )
    parameters = inspect.signature(kind).parameters
    needed = [key for key, parameter in parameters.items() if parameter.default is parameter.empty]
    form = f"write {flag} {name}:{','.join(f'{key}=NUMBER' for key in needed)}"
    spelled, values = {key.lower(): key for key in parameters}, {}
    for at, entry in enumerate(rest.split(",") if rest.strip() else ()):
        given, named, number = entry.rpartition("=")
        key = spelled.get(given.strip().lower()) if named else next(iter(list(parameters)[at:]), None)
        if key is None:
            raise ValueError(
                f"{flag} cannot place {checks.brief(entry)}: {name} has {', '.join(parameters)}; {form}"
            )
        if key in values:
            raise ValueError(f"{flag} gives {key} twice: {form}")
        try:
            values[key] = float(number)
        except ValueError:
            raise ValueError(f"{flag} needs a number for {key}, got {checks.brief(number)}") from None
    if missing := [key for key in needed if key not in values]:
        raise ValueError(f"{flag} lacks {' and '.join(missing)}: {form}")
    try:
        return kind(**values)
    except ValueError as error:
        raise ValueError(f"{flag} {name}: {error}") from None


def local_map(text: str) -> LocalMap:
    if _equations.is_equation(text):
        return _equations.local_map(text, "--local")
    return _from_text(text, MAPS, "--local")


def noise(text: str) -> Noise:
    return _from_text(text, NOISES, "--noise")


def add_populations(parser: argparse.ArgumentParser) -> None:
    """``--link-distance``, ``--local``, ``--rate``, ``--individuals`` and what goes with them."""
    add = parser.add_argument_group("networks and their populations").add_argument
    add("--link-distance", metavar="LENGTH", help="the longest step in a network (default: 1.5 x scale)")
    add(
        "--local",
        metavar="MAP",
        help=f"growth in a patch, such as ricker:r=2.8 or 'x*exp(r*(1-x)):r=2.8'; "
        f"the named maps are {', '.join(MAPS)}",
    )
    add("--rate", type=float, metavar="X", help="the largest share that leaves a patch in a generation")
    add(
        "--individuals",
        type=float,
        metavar="N",
        help="N0 of a patch of mean area; simulates the risk of extinction",
    )
    add("--catastrophes", type=float, metavar="P", help="the chance that a patch is emptied in a generation")
    add(
        "--noise",
        action="append",
        default=[],
        metavar="KIND",
        help="more noise in simulations: environmental:sd=0.2 or shocks:probability=0.1,sd=0.35",
    )


def populations(args: argparse.Namespace, has_species: bool) -> dict[str, Any]:
    """The keywords of those flags, but for the link distance. A species takes the place of individuals."""
    options = {"local": None if args.local is None else local_map(args.local), "rate": args.rate}
    if has_species:
        return options
    options.update(individuals=args.individuals, catastrophes=args.catastrophes)
    options["noise"] = [noise(text) for text in args.noise]
    return options | {"horizon": args.horizon or 100, "replicates": args.replicates or 200}


def link_distance(args: argparse.Namespace, land: Landscape) -> float | None:
    if args.link_distance is None:
        return None
    return _options_kernel.length(args.link_distance, land, "--link-distance")
