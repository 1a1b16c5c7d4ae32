"""Handing out the cells of a grid in batches that each take about the same time."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from typing import Protocol

from metapop._core.parallel.grid_table import Batch

_GROWTH = 8  # the most that one batch may exceed the last
_MOST = 2**14  # cells in a batch


class SchedulerLostError(ConnectionError):
    """The Dask scheduler stopped, or could no longer be reached, in the middle of a run."""


class Work(Protocol):
    """What computes cells. A cell's result must not depend on the batch that it is in."""

    #: The fewest cells that are worth running together.
    least: int

    def __call__(self, start: int, stop: int, seconds: float, keep: Callable[[Batch], None]) -> None:
        """Pass ``keep`` one batch that begins at ``start``. It may end early, after about ``seconds``."""


class Batches:
    """The cells still to do, handed out in batches that each take about ``seconds``."""

    def __init__(self, count: int, done: Iterable[Batch], least: int, seconds: float) -> None:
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

    def finished(self, batch: Batch, stop: int, seconds: float) -> None:
        """Learn from a batch that was to end at ``stop`` and took ``seconds``."""
        cells = batch.stop - batch.start
        fitting = cells * self.seconds / max(seconds, 1e-9)
        self._size = max(1, int(min(fitting, _GROWTH * max(cells, self._size), _MOST)))
        self.give_back(batch.stop, stop)
