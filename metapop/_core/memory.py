"""Taking memory, and refusing work that would not fit before any is taken."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

_PROCESS = Path("/proc/self")
_CGROUPS = Path("/sys/fs/cgroup")
_ASSUMED = 16e9  # bytes, on a system that does not tell
_SHARE_OF_ULIMIT = 0.75  # the rest is for libraries and the stacks of threads, which count against it too


class TooLargeError(ValueError, MemoryError):
    """A request needs more memory than the limit allows."""


def _physical() -> float:
    if sys.platform == "win32":
        import ctypes

        # MEMORYSTATUSEX as eight words: the first begins with its size, and the second is the total.
        status = (ctypes.c_uint64 * 8)(64)
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else _ASSUMED
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return _ASSUMED


def _cgroup_limits() -> Iterator[int]:
    """The limits of this process's control group and of those above it, as a container or SLURM sets."""
    groups = {"": "/", "memory": "/"}  # by controller; version 2 has a single tree, with no name
    with contextlib.suppress(OSError, ValueError):
        for line in (_PROCESS / "cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups.update(dict.fromkeys(controllers.split(","), group))
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups[controller].lstrip("/"))
        for folder in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                yield int((_CGROUPS / controller / folder / name).read_text())


@functools.cache
def _installed() -> float:
    return min([_physical(), *_cgroup_limits()])


def _left_by_ulimit() -> tuple[float, str]:
    """The bytes that the tighter of the two limits on address space still allows, and its name."""
    left = [(math.inf, "")]
    if sys.platform != "win32":
        import resource

        # Each with the field of /proc/self/statm that counts the pages in use.
        for kind, field, name in (
            (resource.RLIMIT_AS, 0, "ulimit -v"),
            (resource.RLIMIT_DATA, 5, "ulimit -d"),
        ):
            if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                with contextlib.suppress(OSError):
                    most -= int((_PROCESS / "statm").read_text().split()[field]) * resource.getpagesize()
                left.append((_SHARE_OF_ULIMIT * max(most, 0), name))
    return min(left)


def _chosen() -> float:
    given = os.environ.get("METAPOP_MAX_GB")
    if not given:
        return _installed() / 2
    with contextlib.suppress(ValueError):
        if float(given) > 0:
            return float(given) * 1e9
    raise ValueError(f"METAPOP_MAX_GB must be a positive number, got {given!r}")


def limit() -> float:
    """Bytes that one request may take: ``METAPOP_MAX_GB`` or half of the memory, within any ``ulimit``."""
    return min(_chosen(), _left_by_ulimit()[0])


def size_text(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def require(size: float, what: str, advice: str) -> None:
    """Raise unless ``size`` bytes are within the limit. ``advice`` names the option that shrinks it."""
    if size > 1e5 and size > limit():
        settings = [name for most, name in ((_chosen(), "METAPOP_MAX_GB"), _left_by_ulimit()) if size > most]
        raise TooLargeError(
            f"{what} needs {size_text(size)}, over the limit of {size_text(limit())}: {advice} "
            f"(or raise the limit with {' and '.join(settings)})"
        )


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
    """Zeros that start at a line of the cache. With NumPy's, a kernel fetches two lines a vector."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + 64, np.uint8)
    return room[-room.ctypes.data % 64 :][:size].view(dtype).reshape(shape)
