"""The sections of a study file that describe its model: their keys, and what each builds."""

from __future__ import annotations

import inspect
from collections import ChainMap
from collections.abc import Callable, Mapping
from typing import Any

from metapop.abundance.model import Metapopulation
from metapop.catastrophes.model import CatastropheModel
from metapop.dispersal.matrix import DispersalMatrix
from metapop.habitat import kernels, units
from metapop.habitat.landscape import Landscape
from metapop.io.landscapes import example_landscape, read_landscape
from metapop.io.matrices import read_dispersal
from metapop.local import maps, noise
from metapop.local.base import LocalMap
from metapop.local.equations.maps import parameter_names
from metapop.occupancy.model import OccupancyModel

#: For each section, the function behind each ``kind``. Its arguments are the section's other keys.
KINDS: dict[str, Mapping[str, Callable[..., Any]]] = {
    "landscape": {"file": read_landscape, "example": example_landscape, "random": Landscape.random},
    "kernel": kernels.KERNELS,
    "dispersal": {
        "equal": DispersalMatrix.equal,
        "ring": DispersalMatrix.ring,
        "chain": DispersalMatrix.chain,
        "lattice": DispersalMatrix.lattice,
        "landscape": DispersalMatrix.from_landscape,
        "search": DispersalMatrix.from_search,
        "file": read_dispersal,
    },
    "local": ChainMap({"equations": LocalMap.from_equations}, maps.MAPS),  # type: ignore[arg-type]
    "noise": noise.NOISES,
    "model": {"metapopulation": Metapopulation, "occupancy": OccupancyModel, "catastrophe": CatastropheModel},
}
#: Arguments that are whole sections.
PARTS = {
    "land": "landscape",
    **{name: name for name in ("landscape", "kernel", "dispersal", "local", "noise")},
}
_SPELLED = {"source": "file", "path": "file", "rng": "seed"}
_LENGTHS = ("scale", "half_distance", "detection_radius")
_OWN_PARAMETER = inspect.Parameter("parameter", inspect.Parameter.KEYWORD_ONLY)

Section = dict[str, Any]


def arguments(section: str, table: Section) -> dict[str, inspect.Parameter]:
    """The arguments of a table's function, by their names in the file. Equations add their parameters."""
    found = inspect.signature(KINDS[section][table["kind"]]).parameters.values()
    usable = (p for p in found if p.kind is not p.VAR_KEYWORD and p.name not in ("workers", "progress"))
    named = {_SPELLED.get(p.name, p.name): p for p in usable}
    if section == "local" and table["kind"] == "equations" and "equations" in table:
        own = [name for name in parameter_names(table["equations"], table.get("let")) if name != "pi"]
        if taken := [name for name in own if name in ("kind", *named, *PARTS)]:
            raise ValueError(f"in [local], a parameter cannot be called {taken[0]!r}: rename it")
        named |= dict.fromkeys(own, _OWN_PARAMETER)
    return named


def _length(key: str, text: str, land: Landscape | None) -> float:
    value, unit = units.parse_length(text, key)
    if unit is None:
        return value
    if land is None or land.length_unit is None:
        raise ValueError(f"{key} is in {unit}, but [landscape] has no length_unit")
    return value * units.factor(unit, land.length_unit)


def build_part(section: str, table: Section, parts: Mapping[str, Any]) -> object:
    """What one table describes. ``parts`` holds what the sections before it made."""
    given = {}
    for key, parameter in arguments(section, table).items():
        if parameter is _OWN_PARAMETER:
            given[key] = table[key]
        elif key in PARTS and PARTS[key] in parts:
            given[parameter.name] = parts[PARTS[key]]
        elif key in _LENGTHS and isinstance(table.get(key), str):
            given[parameter.name] = _length(key, table[key], parts.get("landscape"))
        elif key in table:
            given[parameter.name] = table[key]
    positional = [given.pop("equations")] if "equations" in given else []
    try:
        made = KINDS[section][table["kind"]](*positional, **given)
    except (TypeError, ValueError) as error:
        raise ValueError(f"in [{section}], {error}") from error
    if isinstance(made, Landscape):
        return made.to_units(length=made.length_unit and "km", area=made.area_unit and "ha")
    return made


def build(
    sections: Mapping[str, list[Any]], places: Mapping[str, tuple[str, str]], /, **values: object
) -> object:
    """The model, with each of ``values`` put in the (section, key) that ``places`` gives for it.

    An entry of a section is a table, or a part that has been built already.
    """
    parts: dict[str, Any] = {}
    for section in (name for name in KINDS if name in sections):
        changes = {places[name][1]: value for name, value in values.items() if places[name][0] == section}
        made: list[Any] = [
            build_part(section, entry | changes, parts) if isinstance(entry, dict) else entry
            for entry in sections[section]
        ]
        if section == "local" and len(made) > 1:
            made = [LocalMap.cycle(made)]
        parts[section] = made if section == "noise" or len(made) > 1 else made[0]
    return parts["model"]
