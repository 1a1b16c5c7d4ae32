"""Importing optional packages, with an error that names the extra."""

import importlib
from types import ModuleType


def need(module: str, extra: str, purpose: str) -> ModuleType:
    """Import ``module``, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        if not isinstance(error, ModuleNotFoundError):
            raise ImportError(
                f"{purpose} needs {module}, which is there but does not load: {error}"
            ) from error
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, from the '{extra}' extra of metapop-ecology: "
            f'run pip install ".[{extra}]" in the checkout'
        ) from error
