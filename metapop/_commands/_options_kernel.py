"""Flags for the dispersal kernel, and for quantities with units."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from metapop._core import checks
from metapop.habitat import units
from metapop.habitat.kernels import KERNELS, ScaledKernel

if TYPE_CHECKING:
    from metapop.habitat.landscape import Landscape

EXPONENTS = {"extinction": 1.0, "emigration": 1.0, "immigration": 0.0}
AREA_FLAGS = (*(f"{name}_exponent" for name in EXPONENTS), "self_colonization")
_NO_SCALE = "give the species' dispersal distance with --scale, such as --scale 500m"


def _shapes() -> dict[str, str]:
    """The name of the second parameter, for each kernel that has one beside its scale."""
    return {name: kind._fields[1] for name, kind in KERNELS.items() if len(kind._fields) > 1}


def add_family(group: argparse._ArgumentGroup, what: str) -> None:
    """``--kernel`` and ``--shape``, which say how ``what`` falls with distance."""
    group.add_argument(
        "--kernel",
        type=KERNELS.name_of,
        choices=tuple(KERNELS),
        default="exponential",
        help=f"how {what} falls with distance (default: exponential, exp(-d/scale))",
    )
    group.add_argument(
        "--shape",
        "--exponent",
        type=float,
        metavar="X",
        help=", or ".join(f"the {shape} of {name}" for name, shape in _shapes().items()),
    )


def add_kernel(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    """``--scale``, ``--kernel`` and its shape, the area exponents and ``--self-colonization``."""
    parser.set_defaults(scale_required=required)
    group = parser.add_argument_group("dispersal and area")
    group.add_argument(
        "--scale", metavar="LENGTH", help="the kernel's scale, such as 500m or 1.5km (with --example: 1km)"
    )
    add_family(group, "colonisation")
    for name, default in EXPONENTS.items():
        group.add_argument(
            f"--{name}-exponent",
            type=float,
            default=default,
            metavar="X",
            help=f"{name} {'falls' if name == 'extinction' else 'grows'} as area to this power (default: "
            f"{default:g})",
        )
    group.add_argument("--self-colonization", action="store_true", help="let a patch colonise itself")


def exponents(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of ``Landscape.capacity`` for the exponents and self-colonisation."""
    return {name: getattr(args, name) for name in AREA_FLAGS}


def _converted(
    flag: str,
    text: str,
    parse: Callable[[str, str], tuple[float, str | None]],
    target: str | None,
    unit_flag: str,
) -> float:
    value, unit = parse(text, flag)
    checks.number(flag, value, minimum=0)
    if unit and target is None:
        raise ValueError(
            f"{flag} is in {unit}, but the file does not state its own unit: give {unit_flag}, or a bare "
            "number in the file's unit"
        )
    return float(value * units.factor(unit, target) if unit and target else value)


def length(text: str, land: Landscape | str | None, flag: str) -> float:
    """A flag's distance, such as ``500m``, in the unit of a landscape, or in the unit given."""
    unit = land if land is None or isinstance(land, str) else land.length_unit
    return _converted(flag, text, units.parse_length, unit, "--length-unit")


def positive_length(text: str, land: Landscape | str | None, flag: str) -> float:
    return checks.number(flag, length(text, land, flag), above=0)


def area(text: str, land: Landscape, flag: str) -> float:
    """A flag's area, such as ``20ha``, in the landscape's unit."""
    return _converted(flag, text, units.parse_area, land.area_unit, "--area-unit")


def scale_text(args: argparse.Namespace) -> str | None:
    text = getattr(args, "scale", None) or ("1km" if getattr(args, "example", False) else None)
    if text is None and getattr(args, "scale_required", False):
        raise ValueError(_NO_SCALE)
    return text if hasattr(args, "scale_required") else None


def warn_of_bare_scale(args: argparse.Namespace, file_unit: str | None) -> None:
    if (text := scale_text(args)) and file_unit in units.LENGTHS:
        warn_of_bare_number("--scale", text, file_unit)


def warn_of_bare_number(flag: str, text: str, file_unit: str | None) -> None:
    """Warn that a length or an area without a unit is in km or ha, if the file is not."""
    parse, assumed = (units.parse_length, "km") if file_unit in units.LENGTHS else (units.parse_area, "ha")
    if file_unit not in (None, assumed) and not parse(text, flag)[1]:
        message = f"{flag} {text} means {text} {assumed}; for the file's own unit write {text}{file_unit}"
        warnings.warn(message, stacklevel=2)


def kernel(
    args: argparse.Namespace, land: Landscape | str | None, *, scale: float | None = None
) -> ScaledKernel:
    """The kernel that the flags describe, in the landscape's unit. ``scale`` stands in for ``--scale``."""
    if scale is None:
        if (text := scale_text(args)) is None:
            raise ValueError(_NO_SCALE)
        scale = positive_length(text, land, "--scale")
    return KERNELS[args.kernel](scale, **shape(args))


def shape(args: argparse.Namespace) -> dict[str, float]:
    """The keyword that ``--kernel`` takes beside its scale, if it has one."""
    shapes = _shapes()
    if args.kernel not in shapes:
        if args.shape is not None:
            raise ValueError(f"--shape belongs to --kernel {' or '.join(shapes)}, not {args.kernel}")
        return {}
    if args.shape is None:
        raise ValueError(f"--kernel {args.kernel} needs --{shapes[args.kernel]}")
    return {shapes[args.kernel]: checks.number("--shape", args.shape, above=0)}
