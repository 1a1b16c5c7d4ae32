"""Patch IDs: exact text, or whole numbers."""

from __future__ import annotations

import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from metapop._core import checks, memory
from metapop._core.checks import Ints
from metapop._core.wording import listing, option

Label = TypeVar("Label", bound=Hashable)
_INVISIBLE = re.compile("[\xad\u200b-\u200f\u202a-\u202e\u2060-\u2064\u2066-\u2069\ufeff]")
_SPACES = re.compile("[\xa0\u1680\u2000-\u200a\u202f\u205f\u3000]")
_HYPHENS = re.compile("[\u2010\u2011]")


def canonical(label: str) -> str:
    """One spelling for text that looks the same: plain spaces, nothing invisible, and composed accents."""
    if label.isascii():
        return label
    plain = _HYPHENS.sub("-", _SPACES.sub(" ", _INVISIBLE.sub("", label)))
    return unicodedata.normalize("NFC", plain).strip()


def numbered_apart(names: list[str]) -> list[str]:
    """Distinct names, in which those that are shared become ``Newton (1)`` and ``Newton (2)``."""
    counts, last, found = Counter(names), Counter[str](), []
    for name in names:
        label = name
        while counts[name] > 1 and label in counts:
            last[name] += 1
            label = f"{name} ({last[name]})"
        found.append(label)
    return found


def _is_whole(label: object) -> bool:
    return isinstance(label, numbers.Integral) and not isinstance(label, bool)


def listed(ids: object, name: str) -> list[Any]:
    """One ID or several, as a list."""
    if isinstance(ids, (np.ndarray, range)):
        if getattr(ids, "ndim", 1) > 1:
            raise ValueError(f"{name} must be a flat list, got {checks.brief(ids)}")
        count = ids.size if isinstance(ids, np.ndarray) else len(ids[: 2**53])
        memory.require(40 * count, f"a list of {count:,} {name}", "pass fewer")
    if hasattr(ids, "tolist"):
        ids = ids.tolist()
    if isinstance(ids, (str, numbers.Number)):
        return [ids]
    if not isinstance(ids, Iterable) or isinstance(ids, bytes):
        raise TypeError(f"{name} must be a patch ID or a list of them, got {checks.brief(ids)}")
    return list(ids)


def coded(labels: Sequence[Label]) -> tuple[Ints, list[Label]]:
    """Each label's place among the distinct labels, and those in the order in which they first come."""
    codes = {label: at for at, label in enumerate(dict.fromkeys(labels))}
    return np.fromiter(map(codes.__getitem__, labels), np.int64, len(labels)), list(codes)


def first_repeat(labels: Sequence[Hashable]) -> tuple[int, int] | None:
    """The two places of the first label that comes again."""
    if len(set(labels)) == len(labels):
        return None
    first: dict[Hashable, int] = {}
    return next((first[label], at) for at, label in enumerate(labels) if first.setdefault(label, at) != at)


def checked_ids(ids: object, count: int) -> np.ndarray:
    """Distinct IDs, as a read-only array of text or of int64."""
    labels = listed(ids, "ids")
    if len(labels) != count:
        raise ValueError(f"ids must hold one ID for each of {count:,} patches, got {len(labels):,}")
    kinds = set(map(type, labels))
    if all(issubclass(kind, str) for kind in kinds):
        longest = max(map(len, labels))
        memory.require(4 * longest * count, f"ids of up to {longest:,} characters", "shorten the longest")
        if "\0" in "".join(labels):
            raise ValueError("ids must not hold the character NUL")
        found = np.array(labels, dtype=f"U{max(longest, 1)}")
    elif all(issubclass(kind, numbers.Integral) and kind is not bool for kind in kinds):
        if not -(2**63) <= min(labels) <= max(labels) < 2**63:
            raise ValueError("ids that are numbers must fit in 64 bits: pass them as text")
        found = np.array(labels, dtype=np.int64)
    else:
        names = " and ".join(sorted(kind.__name__ for kind in kinds))
        raise TypeError(f"ids must be all text or all whole numbers, got {names}")
    if twice := first_repeat(labels):
        a, b = twice
        raise ValueError(f"ids must be distinct, got {checks.brief(labels[a])} at ids[{a}] and ids[{b}]")
    return checks.frozen(found)


def positions(known: np.ndarray, order: Ints, ids: object, name: str) -> Ints:
    """Where each of ``ids`` stands in ``known``, which ``order`` sorts. A mask of patches serves too."""
    text = known.dtype.kind == "U"
    if not (isinstance(ids, np.ndarray) and ids.ndim == 1 and ids.dtype.kind in ("b", known.dtype.kind)):
        labels = listed(ids, name)
        if labels and all(isinstance(label, (bool, np.bool_)) for label in labels):
            return positions(known, order, np.array(labels), name)
        if text and not all(label.isascii() for label in labels if isinstance(label, str)):
            exact = set(known.tolist())  # a reader has made the known IDs canonical
            labels = [canonical(one) if isinstance(one, str) and one not in exact else one for one in labels]
        for label in labels:
            if not (isinstance(label, str) if text else _is_whole(label)):
                raise ValueError(
                    f"{name} names no patch with {checks.brief(label)}: this landscape's IDs are "
                    f"{'text' if text else 'whole numbers'}, such as {checks.brief(known[0])}"
                )
            # NumPy would silently cut or wrap a label that does not fit the type of the known ones.
            if "\0" in label or len(label) > known.itemsize // 4 if text else not -(2**63) <= label < 2**63:
                raise ValueError(f"{name} names no patch with {checks.brief(label)}")
        ids = np.array(labels, dtype=known.dtype)
    if ids.dtype.kind == "b":
        if len(ids) != len(known):
            raise ValueError(f"{name}, as a mask, must have {len(known):,} entries, got {len(ids):,}")
        return np.flatnonzero(ids)
    found = order[np.minimum(np.searchsorted(known, ids, sorter=order), len(known) - 1)]
    if (missing := known[found] != ids).any():
        raise ValueError(f"{name} names no patch with {checks.brief(ids[np.argmax(missing)])}")
    return found


def as_text(ids: object, name: str = "ids") -> np.ndarray:
    """IDs as text, so that 7, 7.0 and "7" name the same patch."""
    try:
        listed = np.asarray(ids)
    except ValueError:  # rows of unequal length
        listed = np.empty(())
    if listed.ndim != 1:
        raise ValueError(f"{name} must be a list of names, got {checks.brief(ids)}")
    if listed.dtype.kind in "Uiu":
        return listed.astype(str)
    entries = listed.tolist()
    for row, entry in enumerate(entries):
        if entry is None or type(entry).__name__ == "NAType" or entry != entry:
            raise ValueError(f"{name} has no name at position {row}")
    return np.array(
        [int(x) if isinstance(x, float) and x.is_integer() else x for x in entries], object
    ).astype(str)


def distinct_text(ids: object, count: int, name: str = "ids") -> np.ndarray:
    """`as_text` for the names of ``count`` columns."""
    text = as_text(ids, name)
    if len(text) != count:
        raise ValueError(f"{name} must hold {count:,} names, one for each column, got {len(text):,}")
    names, uses = np.unique(text, return_counts=True)
    if (uses > 1).any():
        raise ValueError(f"{name} must be distinct, got {checks.brief(names[uses.argmax()])} more than once")
    return text


def locate(wanted: object, among: object) -> Ints:
    """The position of each wanted ID among the others, or −1."""
    places = {name: k for k, name in enumerate(as_text(among).tolist())}
    return np.array([places.get(name, -1) for name in as_text(wanted).tolist()], dtype=np.int64)


def unused(known: np.ndarray) -> int | str:
    """An ID for a new patch."""
    if known.dtype.kind != "U":
        return int(known.max()) + 1
    taken = set(known[np.char.startswith(known, "new")].tolist())
    return next(label for k in range(1, len(taken) + 2) if (label := f"new{k}") not in taken)


def refuse_invented_join(
    first: str,
    first_invented: bool,
    second: str,
    second_invented: bool,
    *,
    prefixes: tuple[str, str] = ("", ""),
) -> None:
    """Raise if one of two tables has real IDs and the other only the row numbers that its reader gave it.

    Two tables that both lack IDs match by position. ``first`` and ``second`` name them, as "the surveys",
    and ``prefixes`` are what the command puts before the flags of each, as "survey".
    """
    if first_invented != second_invented:
        bare, named = (first, second) if first_invented else (second, first)
        advice = option("columns", {"id": "NAME"}, prefix=prefixes[0 if first_invented else 1])
        raise ValueError(
            f"{bare} cannot be matched to {named}, because only {named} came with IDs. "
            f"Name the column of IDs when reading {bare}, with {advice}, or add one"
        )


def refuse_namesakes(sites: Iterable[object], patches: Iterable[object]) -> None:
    """Raise if sites that `numbered_apart` has renamed could each be the one patch of their shared name."""
    known = set(map(str, patches))
    numbered = (re.fullmatch(r"(.+) \(\d+\)", name) for name in map(str, sites) if name not in known)
    counts = Counter(match[1] for match in numbered if match and match[1] in known)
    if shared := [name for name, count in counts.items() if count > 1]:
        raise ValueError(
            f"several sites are named {listing(shared, 5)}, so they cannot be matched by name: give each "
            "its own ID in both files"
        )
