"""Will a species persist in a fragmented landscape, and what would change that?"""

import importlib as _importlib

from metapop import _kernels, _legacy, _registry  # noqa: F401  (_kernels fails early, with advice, if it is not built)
from metapop._version import VERSION as __version__  # noqa: F401

# The stub beside this file lists the public names, for type checkers and for us. Each loads on first use.
__all__ = sorted(_registry.PUBLIC)
_MODULES = ("plot", "results")


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return _importlib.import_module(f"metapop.{name}")
    if name not in __all__:
        raise AttributeError(f"module 'metapop' has no attribute {name!r}")
    found = globals()[name] = _registry.find(name)
    return found


def __dir__() -> list[str]:
    return [*__all__, "__version__", *_MODULES]
