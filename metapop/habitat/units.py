"""Names of units of length and area, and conversion between them."""

from __future__ import annotations

import re
from fractions import Fraction

from metapop._core import checks

_FOOT = Fraction("0.3048")
#: Metres in each unit of length.
LENGTHS = {
    "mm": Fraction(1, 1000),
    "cm": Fraction(1, 100),
    "m": Fraction(1),
    "km": Fraction(1000),
    "ft": _FOOT,
    "us-ft": Fraction(1200, 3937),
    "yd": 3 * _FOOT,
    "mi": 5280 * _FOOT,
}
#: Square metres in each unit of area.
AREAS = {f"{name}2": size**2 for name, size in LENGTHS.items()} | {
    "ha": Fraction(10_000),
    "acre": 43_560 * _FOOT**2,
}

_PREFIXES = ("milli", "centi", "", "kilo")
_SPELLINGS = {
    **{f"{prefix}{metre}": f"{prefix[:1]}m" for prefix in _PREFIXES for metre in ("metre", "meter")},
    **dict.fromkeys(("foot", "feet"), "ft"),
    **dict.fromkeys(("usft", "ftus", "ussurveyfoot", "ussurveyfeet"), "us-ft"),
    "yard": "yd",
    "mile": "mi",
    "hectare": "ha",
    "ac": "acre",
}
_SQUARED = re.compile(r"(?:square|sq)(.+)|(.+?)(?:2|²|squared|sq)")
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d].*?)?\s*")


def _plain(word: str) -> str | None:
    for form in (word, word.removesuffix("s") if len(word) > 3 else word):
        name = _SPELLINGS.get(form, form)
        if name in LENGTHS or name in AREAS:
            return name
    return None


def recognize(text: str) -> str | None:
    """Our name for a unit in any usual spelling (``Hectares``, ``m²``, ``sq. km``), or None."""
    word = re.sub(r"[\s_.^*-]", "", text.lower())
    if squared := _SQUARED.fullmatch(word):
        side = _plain(squared[1] or squared[2])
        return f"{side}2" if side in LENGTHS else None
    return _plain(word)


def _unit(name: str, value: object, known: dict[str, Fraction]) -> str:
    found = recognize(value) if isinstance(value, str) else None
    return checks.choice(name, found if found in known else value, known)


def length_unit(value: object, name: str = "length_unit") -> str | None:
    """Our name for a unit of length. None, for unknown, stays None."""
    return None if value is None else _unit(name, value, LENGTHS)


def area_unit(value: object, name: str = "area_unit") -> str | None:
    """Our name for a unit of area. None, for unknown, stays None."""
    return None if value is None else _unit(name, value, AREAS)


def factor(source: str, target: str) -> float:
    """What a number in ``source`` units is multiplied by to be in ``target`` units of the same kind."""
    known = LENGTHS if recognize(source) in LENGTHS else AREAS
    return float(known[_unit("unit", source, known)] / known[_unit("unit", target, known)])


def raised(unit: str, power: float) -> str:
    """A unit of area to a power, such as ``ha^2`` or ``km^4``."""
    return f"{unit[:-1]}^{2 * power:g}" if unit.endswith("2") else f"{unit}^{power:g}"


def _parse(name: str, text: str, known: dict[str, Fraction], example: str) -> tuple[float, str | None]:
    match = _QUANTITY.fullmatch(text) if len(text) < 100 else None
    if match is None:
        raise ValueError(
            f"{name} must be a number with an optional unit, such as {example}, got {checks.brief(text)}"
        )
    unit = match[2] and _unit(f"the unit of {name}", match[2], known)
    return checks.number(name, float(match[1])), unit


def parse_length(text: str, name: str = "distance") -> tuple[float, str | None]:
    """``"500m"`` as ``(500.0, "m")``. A bare number has the unit None."""
    return _parse(name, text, LENGTHS, "500m or 1.5km")


def parse_area(text: str, name: str = "area") -> tuple[float, str | None]:
    """``"20 ha"`` as ``(20.0, "ha")``. A bare number has the unit None."""
    return _parse(name, text, AREAS, "20ha or 1.5km2")
