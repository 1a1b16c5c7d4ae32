"""Holding BLAS to one thread while ours run.

Its own threads would spin on our cores between calls, and change the order of sums. On Windows, OpenBLAS
can also hang when two of our threads ask for them at once.
"""

from __future__ import annotations

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController


@functools.cache
def _libraries(with_scipy: bool) -> ThreadpoolController:
    """SciPy has a BLAS of its own, which is found only once it is loaded."""
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


_holders: list[None] = []  # one for each block in progress
_restorers: dict[bool, Callable[[], None]] = {}  # of the settings from before the first
_limiting = threading.Lock()
if hasattr(os, "register_at_fork"):  # a child must not inherit the lock held
    os.register_at_fork(
        before=_limiting.acquire, after_in_parent=_limiting.release, after_in_child=_limiting.release
    )


@contextlib.contextmanager
def _setting() -> Iterator[None]:
    """From threadpoolctl 3.8, a thread that sets OpenBLAS's limit silences all others until it lets go."""
    with _limiting:
        yield
        for library in _libraries(max(_restorers)).lib_controllers:
            if hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread()
        if not _holders:
            _restorers.clear()


@contextlib.contextmanager
def one_blas_thread(*, load_scipy: bool = True) -> Iterator[None]:
    """Without ``load_scipy``, which takes a tenth of a second, its BLAS is held only if it is loaded."""
    if load_scipy:
        import scipy.linalg  # noqa: F401
    with_scipy = "scipy.linalg._flapack" in sys.modules
    with _setting():
        limit = _libraries(with_scipy).limit(limits=1, user_api="blas")
        _restorers.setdefault(with_scipy, limit.restore_original_limits)
        _holders.append(None)
    try:
        yield
    finally:
        with _setting():
            _holders.pop()
            for restore in () if _holders else reversed(_restorers.values()):
                restore()
