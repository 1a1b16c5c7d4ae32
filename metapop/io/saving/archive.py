"""Saving and loading landscapes, matrices, maps, models and results."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from metapop._core import checks, seeds, wording
from metapop._core.aliases import FilePath
from metapop._version import FORMAT, VERSION
from metapop.io import files
from metapop.io.saving import container
from metapop.io.saving.json_tree import Decoder, Encoder, function_name

#: ``MIGRATIONS[n](document, arrays)`` changes a file's contents in place, from format n to n + 1.
#: A step that only adds fields needs none: see ``Value._added``.
MIGRATIONS: dict[int, Callable[[dict[str, Any], dict[str, np.ndarray]], None]] = {}


def save(obj: object, path: FilePath) -> None:
    """Write a landscape, kernel, matrix, map, model or result to a file that later releases will open.

    The file is a zip of JSON and arrays, which ``numpy.load`` also opens. It records the release that wrote
    it, and a result brings its model, options and seed. It replaces ``path`` whole or not at all.

    Parameters
    ----------
    obj
        The object; or a list, tuple or dict of such objects, numbers, text and arrays. Of a function of
        your own, only the name is saved.
    path : path
        Any name serves, and no suffix is added.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     mp.save({"map": mp.Logistic(3.9), "years": 50}, f"{folder}/study.zip")
    ...     mp.load(f"{folder}/study.zip")["years"]
    50
    """
    if files.is_path(obj):
        raise TypeError(f"save takes the object first and the path second, got {checks.brief(obj)} first")
    encoder = Encoder()
    tree = encoder.tree(obj, type(obj).__name__)
    document = {
        "format": FORMAT,
        "version": VERSION,
        "stream_version": seeds.STREAM_VERSION,
        "functions": list(encoder.functions),
        "object": tree,
    }
    with files.whole(path) as draft, open(draft, "wb") as file:
        container.write(file, document, encoder.arrays)


def _by_name(functions: object) -> dict[str, Any]:
    if functions is None or isinstance(functions, Mapping):
        named = dict(functions or {})
    else:
        named = {function_name(f): f for f in (functions if isinstance(functions, Iterable) else [functions])}
    if not all(isinstance(name, str) and callable(function) for name, function in named.items()):
        raise TypeError(f"functions must be a dict from names to functions, got {checks.brief(functions)}")
    return named


def load(
    path: FilePath,
    functions: Mapping[str, Callable[..., Any]] | Iterable[Callable[..., Any]] | None = None,
) -> Any:  # noqa: ANN401  (a file may hold any of our objects)
    """Read what `save` wrote. Nothing that the file names is imported or run.

    Parameters
    ----------
    path : path
    functions : dict or list, optional
        Your own functions that the object holds, by the names they were saved under. In a list, each
        goes by its own name.

    Raises
    ------
    ValueError
        If the file is truncated, altered or of a newer format, or needs a function that was not given.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     mp.save(mp.example_landscape(), f"{folder}/land.zip")
    ...     len(mp.load(f"{folder}/land.zip"))
    150
    """
    source, given = files.local(path, "path"), _by_name(functions)
    if not source.is_file():
        raise ValueError(f"cannot load {str(source)!r}: it is not an ordinary file")
    with open(source, "rb") as file:
        try:
            document, arrays = container.read(file, FORMAT)
            for step in range(document["format"], FORMAT):
                if step in MIGRATIONS:
                    MIGRATIONS[step](document, arrays)
            missing = [name for name in document["functions"] if name not in given]
            if not missing:
                return Decoder(arrays, given, document["format"]).value(document["object"])
        except MemoryError:
            raise
        except container.NewerFormatError as error:
            raise ValueError(f"cannot load {str(source)!r}: {error}") from None
        except Exception as error:  # damage can show as almost any error of zipfile, zlib or json
            raise ValueError(
                f"cannot load {str(source)!r}: it is damaged, altered or not a file from metapop's save "
                f"({wording.printable(error)[:300]})"
            ) from error
    raise ValueError(
        f"{str(source)!r} holds only the name of your own function {wording.listing(missing)}: "
        f"supply each again, as functions={{{checks.brief(missing[0])}: ...}}"
    )
