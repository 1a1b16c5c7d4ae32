"""Where a name leads: to a member of a family such as the maps, or to a public or savable class."""

from __future__ import annotations

import importlib
import os
import re
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")
K = TypeVar("K", bound=type)


def _plain(name: str) -> str:
    return re.sub(r"[\s_–-]", "", name.lower())


class Family(dict[str, type[T]]):
    """Classes by the name that the command and study files give them."""

    def __init__(self) -> None:
        self._spellings: dict[str, str] = {}

    def member(self, name: str, *aliases: str) -> Callable[[K], K]:
        """A decorator that adds a class under ``name``."""

        def add(kind: K) -> K:
            self[name] = kind
            self._spellings |= {_plain(word): name for word in (name, kind.__name__, *aliases)}
            return kind

        return add

    def name_of(self, word: str) -> str:
        """The name that ``word`` spells, or else ``word``. Capitals, spaces and dashes do not matter."""
        return self._spellings.get(_plain(word), word)


def _exports(stub: str) -> dict[str, str]:
    """The module of each name that a stub exports. Type checkers read the same list."""
    with open(os.path.join(os.path.dirname(__file__), stub), encoding="utf-8") as file:
        lines = re.findall(r"^from (metapop\.\S+) import \(?\s*\w+ as (\w+)", file.read(), re.M)
    return {name: module for module, name in lines}


PUBLIC = _exports("__init__.pyi")
RESULTS = _exports("results.pyi")
#: Classes that users never meet, but that are saved inside those that they do.
_PARTS = {
    **dict.fromkeys(
        ("Coordinates", "DenseDistances", "SparseDistances"), "metapop.habitat.geometry.distances"
    ),
    "Links": "metapop.dispersal.links",
}
HOMES = PUBLIC | RESULTS | _PARTS


def find(name: str) -> Any:  # noqa: ANN401  (a class or function of any kind)
    """What a name in `HOMES` stands for. Its module is loaded only now."""
    return getattr(importlib.import_module(HOMES[name]), name)
