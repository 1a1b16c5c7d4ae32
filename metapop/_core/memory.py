"""Refusing work that would not fit, before any memory is taken."""

from __future__ import annotations

import contextlib
import functools
import os


class TooLargeError(ValueError, MemoryError):
    """A request needs more memory than the limit allows."""


@functools.cache
def _installed() -> int:
    sizes = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError), open(path) as file:
            sizes.append(int(file.read()))
    return min(sizes, default=16 * 10**9)


def limit() -> float:
    """Bytes that one request may take: ``METAPOP_MAX_GB``, or half of the machine's memory."""
    given = os.environ.get("METAPOP_MAX_GB")
    if not given:
        return _installed() / 2
    with contextlib.suppress(ValueError):
        if float(given) > 0:
            return float(given) * 1e9
    raise ValueError(f"METAPOP_MAX_GB must be a positive number, got {given!r}")


def size_text(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def require(size: float, what: str, advice: str) -> None:
    """Raise unless ``size`` bytes are within the limit. ``advice`` names the option that shrinks it."""
    if size > 1e5 and size > limit():
        raise TooLargeError(
            f"{what} needs {size_text(size)}, over the limit of {size_text(limit())}: {advice} "
            "(or raise the limit with METAPOP_MAX_GB)"
        )
