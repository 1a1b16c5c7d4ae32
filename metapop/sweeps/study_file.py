"""Reading a study from a TOML file. The file holds data only: it cannot name code to run."""

from __future__ import annotations

import difflib
import functools
import inspect
import tomllib
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from metapop._core import checks, exact, memory
from metapop._core.aliases import FilePath
from metapop._registry import Family
from metapop.io import files
from metapop.local.maps import MAPS
from metapop.local.noise import NOISES, prefix_of
from metapop.sweeps import study_model
from metapop.sweeps.study_model import KINDS, PARTS, Section, arguments

_LISTS = ("dispersal", "local", "noise")  # one a species, one a season, one a kind
_RANGE = ("start", "stop", "count", "log")
_NOT_OPTIONS = ("self", "model", "rng", "workers", "progress")


class Study(NamedTuple):
    """The arguments of a sweep, and the files that they came from."""

    model: Any
    analysis: str
    over: dict[str, Any]
    options: dict[str, Any]
    seed: int | None
    text: str
    inputs: list[Path]


def _known(word: object, known: Collection[str], what: str, where: str) -> str:
    if not isinstance(word, str) or word not in known:
        near = difflib.get_close_matches(str(word), known, n=1, cutoff=0)
        raise ValueError(
            f"unknown {what} {checks.brief(word)} {where}."
            + (f" Did you mean {near[0]!r}? The choices are {', '.join(known)}." if near else "")
        )
    return word


def _table(name: str, value: object) -> Section:
    if not isinstance(value, dict):
        raise ValueError(f"{name} must be a section, written [{name}], got {checks.brief(value)}")
    return dict(value)


def _keys(section: str, table: Section) -> list[str]:
    return [key for key in arguments(section, table) if key not in PARTS]


def _section(name: str, given: object, usual: str | None) -> Section:
    table = _table(name, given)
    usual = next((kind for kind in ("file", "equations") if kind in table and kind in KINDS[name]), usual)
    if "kind" not in table and usual is None:
        for key in table:
            every = {"kind": None} | {
                own: None for kind in KINDS[name] for own in _keys(name, {"kind": kind})
            }
            _known(key, every, "key", f"in [{name}]")
        raise ValueError(f"[{name}] needs a kind: one of {', '.join(KINDS[name])}")
    kind, kinds = table.get("kind", usual), KINDS[name]
    family = MAPS if name == "local" else kinds
    if isinstance(family, Family) and isinstance(kind, str):
        kind = family.name_of(kind)
    kind = table["kind"] = _known(kind, kinds, "kind", f"in [{name}]")
    for key in table:
        _known(key, ["kind", *_keys(name, table)], "key", f"in [{name}] of kind {kind!r}")
    return {"seed": 1} | table if kind == "random" else table


def _sections(document: dict[str, Any]) -> dict[str, list[Any]]:
    usual = {"kernel": "exponential", "model": "metapopulation" if "local" in document else "occupancy"}
    if "landscape" in document:
        usual["dispersal"] = "landscape"
    scaled = "landscape" in document and "scale" in _table("grid", document["grid"])
    found = {}
    for name in KINDS:
        implied = name == "model" or (name == "kernel" and scaled)
        given = document.get(name, {} if implied else [])
        tables = given if isinstance(given, list) and (name in _LISTS or not given) else [given]
        if tables:
            found[name] = [_section(name, table, usual.get(name)) for table in tables]
    used = {"model"}
    for name, table in [(section, table) for section in reversed(found) for table in found[section]]:
        if name not in used:
            raise ValueError(f"[{name}] is not used by this study: remove it, or change a kind so that it is")
        for key, parameter in arguments(name, table).items():
            used.add(PARTS.get(key, name))
            if key in PARTS and PARTS[key] not in found and parameter.default is parameter.empty:
                raise ValueError(f"a {name} of kind {table['kind']!r} needs a section [{PARTS[key]}]")
    return found


def _axis(name: str, given: object) -> list[object] | np.ndarray:
    if isinstance(given, list) and given:
        return given
    if not isinstance(given, dict):
        raise ValueError(
            f"{name} in [grid] must be a list of values, or {{start = …, stop = …, count = …}}, "
            f"got {checks.brief(given)}"
        )
    for key in given:
        _known(key, _RANGE, "key", f"in the range of {name}")
    log = checks.flag(f"{name}.log", given.get("log", False))
    ends = [checks.number(f"{name}.{key}", given.get(key), above=0 if log else None) for key in _RANGE[:2]]
    count = checks.integer(f"{name}.count", given.get("count"), minimum=2)
    memory.require(100 * count, f"{name}.count = {count:,}", "sweep fewer values")
    with np.errstate(all="ignore"):
        low, high = exact.log(ends).tolist() if log else ends
        values = exact.exp(np.linspace(low, high, count)) if log else np.linspace(low, high, count)
    return np.concatenate([ends[:1], values[1:-1], ends[1:]])


def _slots(sections: dict[str, list[Any]]) -> Iterator[tuple[str, str, Section, str]]:
    """The full name of each key that the grid may vary, with its section, table and key."""
    for section, tables in sections.items():
        for at, table in enumerate(tables):
            prefix = section
            if section == "noise":
                prefix = prefix_of(NOISES[table["kind"]])
            elif len(tables) > 1:
                prefix = f"local__season{at}" if section == "local" else f"{section}{at}"
            if table["kind"] != "file" or section == "dispersal":
                for key in ["rate"] if table["kind"] == "file" else _keys(section, table):
                    yield key if section == "model" else f"{prefix}__{key}", section, table, key


def _place_axes(
    sections: dict[str, list[Any]], over: dict[str, Any], offered: list[str]
) -> dict[str, tuple[str, str]]:
    """The (section, key) of each axis that changes the model's structure, so that ``replace`` will not do."""
    slots, places = list(_slots(sections)), {}
    for name, values in over.items():
        found = [slot for slot in slots if f"__{slot[0]}".endswith(f"__{name}")]
        if len(found) > 1:
            raise ValueError(f"{name!r} in [grid] is ambiguous: use one of {', '.join(s[0] for s in found)}")
        if not found:
            _known(name, dict.fromkeys([*(slot[3] for slot in slots), *offered]), "key", "in [grid]")
            continue
        _, section, table, key = found[0]
        if section in ("landscape", "kernel") or (section == "dispersal" and key != "rate"):
            if len(sections[section]) > 1:
                raise ValueError(
                    f"with a matrix for each species, [grid] can vary only their rates, not {name}"
                )
            places[name] = section, key
        if table["kind"] != "file":
            table.setdefault(key, values[len(values) // 2])
    return places


def _analysis(document: dict[str, Any], kind: Callable[..., object]) -> tuple[str, dict[str, Any], list[str]]:
    """The name of the analysis, the options given, and the names of all its options."""
    given = document["analysis"]
    options = {"name": given} if isinstance(given, str) else _table("analysis", given)
    methods = [
        n for n in dir(kind) if n[0] != "_" and n != "replace" and inspect.isfunction(getattr(kind, n))
    ]
    if "name" not in options:
        for key in (key for key, value in options.items() if value in methods):
            _known(key, ["name"], "key", "in [analysis]")
        raise ValueError(f"[analysis] needs a name: one of {', '.join(methods)}")
    name = _known(options.pop("name"), methods, "analysis", f"for a {kind.__name__}")
    found = inspect.signature(getattr(kind, name)).parameters.values()
    offered = [p.name for p in found if p.name not in _NOT_OPTIONS and p.kind is not p.VAR_KEYWORD]
    for key in options:
        _known(key, ["name", "keep", *offered], "key", f"in [analysis] of {name}")
    return name, options, offered


def read_study(path: FilePath) -> Study:
    """Check every key of a study file, and build its model. Paths in it are relative to the file."""
    source = files.local(path, "the study")
    try:
        text = files.read_bytes(source).decode("utf-8-sig")
        document = tomllib.loads(text)
    except (UnicodeDecodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"{source.name} is not valid TOML in UTF-8: {error}") from None
    for key in document:
        _known(key, ["seed", *KINDS, "analysis", "grid"], "key", f"in {source.name}")
    for name in ("analysis", "grid"):
        if not document.get(name):
            raise ValueError(f"{source.name} needs a section [{name}]")
    sections = _sections(document)
    model = sections["model"][0]
    analysis, options, offered = _analysis(document, KINDS["model"][model["kind"]])
    over = {name: _axis(name, given) for name, given in _table("grid", document["grid"]).items()}
    places = _place_axes(sections, over, offered)
    if model["kind"] == "occupancy" and analysis == "capacity":  # which depends on neither rate
        sections["model"] = [{"colonization": 1.0, "extinction": 1.0} | model]
    inputs = [source]
    for name, tables in sections.items():
        for at, table in enumerate(tables):
            for key, parameter in arguments(name, table).items():
                if parameter.default is parameter.empty and key not in table and key not in PARTS:
                    raise ValueError(f"[{name}] of kind {table['kind']!r} needs {key}, there or in [grid]")
            if table["kind"] == "file":  # read here and once: workers need not see the file
                for key in ("file", "distances", "resistance"):
                    if isinstance(table.get(key), str):
                        table[key] = source.parent / Path(table[key]).expanduser()
                        inputs.append(table[key])
                tables[at] = study_model.build_part(name, table, {})
    made: Any = functools.partial(study_model.build, sections, places)
    made.__signature__ = inspect.Signature(
        [inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY) for n in places]
    )
    seed = checks.integer("seed", document["seed"], maximum=2**63) if "seed" in document else None
    return Study(made if places else made(), analysis, over, options, seed, text, inputs)
