"""The chunked thread pool.

Kernels release the GIL and are called in bounded chunks. Between chunks the caller calls `tick`,
which moves the progress bar and raises once the job has been stopped. Threads live only as long as
one call, so nothing is left behind and forking is safe.
"""

from __future__ import annotations

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from metapop._core import checks
from metapop._core.parallel.blas import one_blas_thread

if TYPE_CHECKING:
    from tqdm import tqdm

T = TypeVar("T")
R = TypeVar("R")

_BAR_DELAY = 1.5  # seconds before a bar that nobody asked for appears
_here = threading.local()


class _Stopped(BaseException):
    """Unwinds a worker whose job has failed or been interrupted elsewhere."""


class Job:
    """A stop flag and a progress bar, shared by the threads of one call that calls `tick`.

    ``total`` may be unknown. With ``gathers``, the progress of the jobs directly inside counts as its own.
    """

    def __init__(
        self,
        total: float | None,
        label: str,
        progress: bool | None = None,
        *,
        inside_task: bool = False,
        gathers: bool = False,
    ) -> None:
        if progress is not None and progress is not False:
            progress = checks.flag("progress", progress)
        self.gathers = gathers
        self.parent: Job | None = getattr(_here, "job", None)
        self.inside_task: bool = inside_task or (self.parent is not None and self.parent.inside_task)
        self.stopped = False
        self.done = 0.0
        self._total, self._label = total, label
        # A job inside another shows no bar of its own, unless asked.
        self._progress = False if progress is None and self.parent is not None else progress
        self._due = time.monotonic() + (_BAR_DELAY if progress is None else 0.0)
        self._owner = threading.get_ident()
        self._bar: Any = None

    def poll(self) -> None:
        if self.stopped:
            raise _Stopped
        if self.parent is not None:
            self.parent.poll()
        if self._progress is False or threading.get_ident() != self._owner or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + 0.1
        if self._bar is None:
            if self._progress is None and not _has_viewer():
                self._progress = False
                return
            self._bar = _new_bar(self._total, self._label, self.done)
        self._bar.update(min(self.done, self._total or self.done) - self._bar.n)

    def __enter__(self) -> Job:
        _here.job = self
        return self

    def __exit__(self, *_: object) -> None:
        _here.job = self.parent
        if self._bar is not None:
            self._bar.close()


def _has_viewer() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def _new_bar(total: float | None, label: str, done: float) -> tqdm:
    from tqdm.auto import tqdm

    quiet = type("Bar", (tqdm,), {"monitor_interval": 0})  # the monitor is a thread that would outlive us
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}" if total else "{desc}: {elapsed}"
    return quiet(total=total, initial=done, desc=label, leave=False, bar_format=layout, miniters=0)


def tick(amount: float = 0.0) -> None:
    """Add to the progress of the innermost job, and stop here if it was interrupted."""
    current = getattr(_here, "job", None)
    if current is not None:
        current.done += amount
        if current.parent is not None and current.parent.gathers:
            current.parent.done += amount
        current.poll()


job = Job  # reads better in a with statement


@contextlib.contextmanager
def under(parent: Job | None) -> Iterator[None]:
    """Run a block as part of ``parent``, not of this thread's own job. If that stops, the block ends."""
    before, _here.job = getattr(_here, "job", None), parent
    try:
        with contextlib.suppress(_Stopped):
            yield
    finally:
        _here.job = before


def is_idle() -> bool:
    """Whether this thread is outside every job, so that `tick` does nothing."""
    return getattr(_here, "job", None) is None


def worker_count(workers: int | None) -> int:
    """Threads to use: by default every usable core, but one inside another pool's task."""
    if workers is not None:
        return checks.integer("workers", workers, minimum=1, maximum=4096)
    current = getattr(_here, "job", None)
    if current is not None and current.inside_task:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spans(count: int, size: int) -> list[slice]:
    """``range(count)`` in consecutive slices of at most ``size``."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def run(
    work: Callable[[T], R],
    tasks: Sequence[T],
    *,
    workers: int | None,
    progress: bool | None = False,
    total: float | None = None,
    label: str = "",
) -> list[R]:
    """``[work(task) for task in tasks]`` on threads, in the order of the tasks.

    With no ``total``, each finished task is one step of progress; otherwise ``work`` reports its own
    through `tick`. The first error, or Ctrl-C, stops every thread at its next `tick` and is raised here.
    """
    threads = min(worker_count(workers), len(tasks))
    # BLAS is held for one thread too, so that their number changes no result.
    with (
        one_blas_thread(load_scipy=False) if len(tasks) > 1 else contextlib.nullcontext(),
        Job(len(tasks) if total is None else total, label, progress, inside_task=True) as current,
    ):
        if threads > 1:
            return _threaded(current, work, tasks, threads, total is None)
        results = []
        for task in tasks:
            results.append(work(task))
            tick(total is None)
        return results


def _threaded(current: Job, work: Callable[[T], R], tasks: Sequence[T], threads: int, step: float) -> list[R]:
    results: list[Any] = [None] * len(tasks)
    waiting = iter(range(len(tasks)))
    lock = threading.Lock()
    errors: list[BaseException] = []

    def drain() -> None:
        while True:
            with lock:
                index = next(waiting, None)
            if index is None:
                return
            results[index] = work(tasks[index])
            tick(step)

    def assist(finished: threading.Event) -> None:
        try:
            with under(current):
                drain()
        except BaseException as error:
            errors.append(error)
            current.stopped = True
        finally:
            finished.set()

    helpers: list[tuple[threading.Thread, threading.Event]] = []
    try:
        for _ in range(threads - 1):
            finished = threading.Event()
            helpers.append((threading.Thread(target=assist, args=(finished,)), finished))
            try:
                helpers[-1][0].start()
            except RuntimeError:  # a ulimit leaves no room for it, so fewer threads do the work
                helpers.pop()
                break
        drain()
        for _, finished in helpers:
            while not finished.wait(0.1):
                current.poll()
        current.poll()
    except _Stopped:
        if not errors:
            raise
    finally:
        current.stopped = True
        for thread, _ in helpers:
            if thread.ident is not None:
                thread.join()
    if errors:
        raise errors[0]
    return results
