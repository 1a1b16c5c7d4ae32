"""Running the numbered cells of a grid in batches, on threads or through an executor."""

from __future__ import annotations

import contextlib
import functools
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

from metapop._core import grid_table, pool
from metapop._core.grid_table import Block

_GROWTH = 8  # the most that one batch may exceed the last
_MOST = 2**14  # cells in a batch


class Work(Protocol):
    """What computes cells. A cell's result must not depend on the batch that it is in."""

    #: The fewest cells that are worth running together.
    least: int

    def __call__(self, start: int, stop: int, seconds: float, keep: Callable[[Block], None]) -> None:
        """Pass ``keep`` one block that begins at ``start``. It may end early, after about ``seconds``."""


class Batches:
    """The cells still to do, handed out in batches that each take about ``seconds``."""

    def __init__(self, count: int, done: Iterable[Block], least: int, seconds: float) -> None:
        self.seconds = seconds
        self._lock = threading.Lock()
        self._gaps: list[tuple[int, int]] = []  # the next is last
        for start, stop in [*sorted(((b.start, b.stop) for b in done), reverse=True), (0, 0)]:
            if stop < count:
                self._gaps.append((stop, count))
            count = start
        self.left = self._total = sum(stop - start for start, stop in self._gaps)
        self._least = self._size = least

    def take(self, slots: int) -> tuple[int, int] | None:
        """The next batch. They shrink towards the end, so that ``slots`` workers finish together."""
        with self._lock:
            if not self._gaps:
                return None
            share = self.left if slots == 1 else max(self.left // (2 * slots), self._size // _GROWTH)
            size = max(min(self._size, share), min(self._least, -(-self._total // slots)))
            if size > self._least:
                size -= size % self._least
            start, stop = self._gaps.pop()
            if start + size < stop:
                self._gaps.append((start + size, stop))
                stop = start + size
            self.left -= stop - start
            return start, stop

    def give_back(self, start: int, stop: int) -> None:
        with self._lock:
            if start < stop:
                self._gaps.append((start, stop))
                self.left += stop - start

    def finished(self, block: Block, stop: int, seconds: float) -> None:
        """Learn from a batch that was to end at ``stop`` and took ``seconds``."""
        cells = block.stop - block.start
        fitting = cells * self.seconds / max(seconds, 1e-9)
        self._size = max(1, int(min(fitting, _GROWTH * max(cells, self._size), _MOST)))
        self.give_back(block.stop, stop)


@functools.cache
def _blas() -> Any:
    try:
        import threadpoolctl
    except ImportError:
        return None
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded to be found)

    return threadpoolctl.ThreadpoolController()


_limits: list[Any] = []  # one for each run in progress; the first holds the settings to restore
_limiting = threading.Lock()
if hasattr(os, "register_at_fork"):  # a child must not inherit the lock held
    os.register_at_fork(
        before=_limiting.acquire, after_in_parent=_limiting.release, after_in_child=_limiting.release
    )


@contextlib.contextmanager
def _setting(blas: Any) -> Iterator[None]:
    """From threadpoolctl 3.8, a thread that sets OpenBLAS's limit silences all others until it lets go."""
    with _limiting:
        yield
        for library in blas.lib_controllers:
            if hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread a cell: more would crowd the cores, and could change the order of sums."""
    blas = _blas()
    if blas is None:
        yield
        return
    with _setting(blas):
        _limits.append(blas.limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _setting(blas):
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()


def run(
    work: Work,
    count: int,
    *,
    done: Iterable[Block] = (),
    record: Callable[[Block], None] | None = None,
    executor: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> list[Block]:
    """Blocks that cover ``count`` cells: those ``done`` before, and the rest, each passed to ``record``."""
    blocks = list(done)
    batches = Batches(count, blocks, work.least, 0.1 if executor is None else 1.0)
    lock = threading.Lock()

    def keep(block: Block) -> None:
        with lock:
            if record is not None and block.lasting:
                record(block)
            if not blocks:
                grid_table.require_room(block, count)
            blocks.append(block)
            bar.done += block.stop - block.start

    def drain(_: int) -> None:
        while span := batches.take(threads):
            began, found = time.perf_counter(), list[Block]()
            try:
                with pool.job(None, "", False):  # what a cell reports is not progress in cells
                    work(*span, batches.seconds, found.append)
            finally:  # an interrupted batch still hands over the cells it finished
                for block in found:
                    keep(block)
            batches.finished(found[0], span[1], time.perf_counter() - began)
            pool.tick()

    threads = min(pool.worker_count(workers), batches.left)
    with pool.job(count, "sweep", progress) as bar, one_blas_thread():
        bar.done = count - batches.left
        if batches.left and executor is None:
            pool.run(drain, range(threads), workers=threads)
        elif batches.left:
            from metapop._core.grid_executors import distribute

            distribute(work, batches, keep, executor, workers)
    return blocks
