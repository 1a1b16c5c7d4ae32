"""Running the numbered cells of a grid in batches, on threads or through an executor."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from metapop._core.parallel import grid_table, pool
from metapop._core.parallel.batching import Batches, Work
from metapop._core.parallel.blas import one_blas_thread
from metapop._core.parallel.grid_table import Batch

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from distributed import Client


def run(
    work: Work,
    count: int,
    *,
    done: Iterable[Batch] = (),
    record: Callable[[Batch], None] | None = None,
    executor: Executor | Client | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> list[Batch]:
    """Batches that cover ``count`` cells: those ``done`` before, and the rest, each passed to ``record``."""
    finished = list(done)
    batches = Batches(count, finished, work.least, 0.1 if executor is None else 1.0)
    lock = threading.Lock()

    def keep(batch: Batch) -> None:
        with lock:
            if record is not None and batch.lasting:
                record(batch)
            if not finished:
                grid_table.require_room(batch, count)
            finished.append(batch)
            bar.done += batch.stop - batch.start

    def drain(_: int) -> None:
        while span := batches.take(threads):
            began, found = time.perf_counter(), list[Batch]()
            try:
                with pool.job(None, "", False):  # what a cell reports is not progress in cells
                    work(*span, batches.seconds, found.append)
            finally:  # an interrupted batch still hands over the cells it finished
                for batch in found:
                    keep(batch)
            batches.finished(found[0], span[1], time.perf_counter() - began)
            pool.tick()

    threads = min(pool.worker_count(workers), batches.left)
    with pool.job(count, "sweep", progress) as bar, one_blas_thread():
        bar.done = count - batches.left
        if not batches.left:
            return finished
        if executor is None:
            pool.run(drain, range(threads), workers=threads)
        else:
            from metapop._core.parallel.executors import distribute

            distribute(work, batches, keep, executor, workers)
    return finished
