"""The sections of a study file that describe its model: their keys, and what each builds."""

from __future__ import annotations

import inspect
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
    "local": maps.MAPS,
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

Section = dict[str, Any]


def arguments(section: str, kind: str) -> dict[str, inspect.Parameter]:
    """The arguments of a section's function, by their names in the file."""
    found = inspect.signature(KINDS[section][kind]).parameters.values()
    usable = (p for p in found if p.kind is not p.VAR_KEYWORD and p.name not in ("workers", "progress"))
    return {_SPELLED.get(p.name, p.name): p for p in usable}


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
    for key, parameter in arguments(section, table["kind"]).items():
        if key in PARTS and PARTS[key] in parts:
            given[parameter.name] = parts[PARTS[key]]
        elif key in _LENGTHS and isinstance(table.get(key), str):
            given[parameter.name] = _length(key, table[key], parts.get("landscape"))
        elif key in table:
            given[parameter.name] = table[key]
    try:
        made = KINDS[section][table["kind"]](**given)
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
