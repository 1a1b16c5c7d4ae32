"""Holding BLAS to one thread while ours run: its own would spin on their cores between calls."""

from __future__ import annotations

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController


@functools.cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded to be found)
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


_limits: list[Any] = []  # one for each run in progress; the first holds the settings to restore
_limiting = threading.Lock()
if hasattr(os, "register_at_fork"):  # a child must not inherit the lock held
    os.register_at_fork(
        before=_limiting.acquire, after_in_parent=_limiting.release, after_in_child=_limiting.release
    )


@contextlib.contextmanager
def _setting(blas: ThreadpoolController) -> Iterator[None]:
    """From threadpoolctl 3.8, a thread that sets OpenBLAS's limit silences all others until it lets go."""
    with _limiting:
        yield
        for library in blas.lib_controllers:
            if hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """More threads would crowd the cores, and could change the order of sums."""
    blas = _blas()
    with _setting(blas):
        _limits.append(blas.limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _setting(blas):
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()
