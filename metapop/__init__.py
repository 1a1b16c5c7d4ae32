"""Will a species persist in a fragmented landscape, and what would change that?"""

import importlib as _importlib
import os as _os
import re as _re

from metapop import _kernels  # noqa: F401  (fails early, with advice, in an unbuilt checkout)
from metapop._version import VERSION as __version__  # noqa: F401

# The stub beside this file lists the public names, for type checkers and for us. Each loads on first use.
with open(_os.path.join(_os.path.dirname(__file__), "__init__.pyi"), encoding="utf-8") as _stub:
    _HOMES = {
        name: home for home, name in _re.findall(r"^from (\S+) import \w+ as (\w+)$", _stub.read(), _re.M)
    }

__all__ = sorted(name for name in _HOMES if name != "plot")


def __getattr__(name: str) -> object:
    if name == "plot":
        return _importlib.import_module("metapop.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'metapop' has no attribute {name!r}")
    found = globals()[name] = getattr(_importlib.import_module(_HOMES[name]), name)
    return found


def __dir__() -> list[str]:
    return [*__all__, "__version__", "plot"]
