"""The classes that metapop returns, for annotations and ``isinstance``. They are never built by hand."""

from metapop import _registry

# The stub beside this file lists them. Each loads on first use.
__all__ = sorted(_registry.RESULTS)


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _registry.find(name)


def __dir__() -> list[str]:
    return __all__
