"""Sending the batches of a grid to a ``concurrent.futures`` executor or a Dask cluster."""

from __future__ import annotations

import concurrent.futures as futures
import contextlib
import math
import os
import pickle
import sys
import time
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING

from metapop._core.parallel import pool
from metapop._core.parallel.batching import Batches, SchedulerLostError, Work
from metapop._core.parallel.grid_table import Batch
from metapop._core.parallel.worker import Outcome, compute, sweep_cells

if TYPE_CHECKING:
    from distributed import Client

_SMALL = 2**15  # bytes of work that may as well travel with every batch
_AHEAD = 2  # batches in flight for each worker, so that none waits for its next
_PATIENCE = 2.0  # seconds to wait for news of a Dask scheduler
_LOSSES = 3  # times that Dask may give up on one batch before we do


def _pickled(work: Work) -> bytes:
    try:
        from cloudpickle import dumps
    except ImportError:
        dumps = pickle.dumps
    try:
        return dumps(work)
    except Exception as error:
        raise TypeError(
            f"the sweep cannot be sent to other processes ({error}): define its functions at the top level "
            "of a module, and keep open files and locks out of them"
        ) from error


class _Route:
    """How batches reach the workers of one executor."""

    def __init__(self, executor: futures.Executor, work: Work, workers: int | None) -> None:
        self.executor, self.work, self.workers = executor, work, workers
        self.token = os.urandom(16).hex()
        self.shares_memory = isinstance(executor, futures.ThreadPoolExecutor)
        self.pickled = b"" if self.shares_memory else _pickled(work)
        self.copies_due = 0  # the next batches that must carry a large study

    def slots(self) -> int:
        return pool.worker_count(self.workers or getattr(self.executor, "_max_workers", None))

    def opened(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def check(self, error: BaseException | None = None) -> None:
        """Raise if the workers can no longer be reached, which may be the cause of ``error``."""

    def submit(self, span: tuple[int, int], seconds: float, job: pool.Job) -> futures.Future[Outcome]:
        if self.shares_memory:
            return self.executor.submit(compute, self.work, *span, seconds, job)
        carries = len(self.pickled) <= _SMALL or self.copies_due > 0
        self.copies_due = max(0, self.copies_due - 1)
        return self.executor.submit(
            sweep_cells, self.token, self.pickled if carries else None, *span, seconds
        )


class _DaskRoute(_Route):
    def __init__(self, client: Client, work: Work, workers: int | None) -> None:
        super().__init__(client.get_executor(pure=False), work, workers)
        self.client = client
        self.address = getattr(client.scheduler, "address", None)
        self._threads, self._asked = 1, -math.inf

    def slots(self) -> int:
        """Workers come and go, so the scheduler is asked again each second."""
        if not self.workers and time.monotonic() > self._asked + 1:
            with contextlib.suppress(OSError):  # it is busy; or gone, which `check` will find
                self._threads = max(1, sum(self.client.nthreads(callback_timeout=_PATIENCE).values()))
            self._asked = time.monotonic()
        return self.workers or self._threads

    def check(self, error: BaseException | None = None) -> None:
        # Dask cancels the batches a moment before it admits that the connection has gone.
        deadline = time.monotonic() + (_PATIENCE if isinstance(error, futures.CancelledError) else 0)
        while self.client.status == "running" and time.monotonic() < deadline:
            time.sleep(0.02)
        if self.client.status != "running":
            raise SchedulerLostError(
                f"the Dask scheduler at {self.address} was lost: it has stopped, as at a job's time limit, "
                "or the connection has broken"
            ) from error

    def opened(self) -> contextlib.AbstractContextManager[None]:
        from metapop._core.parallel.dask_delivery import delivering

        large = len(self.pickled) > _SMALL
        return delivering(self.client, self.token, self.pickled) if large else super().opened()


def distribute(
    work: Work,
    batches: Batches,
    keep: Callable[[Batch], None],
    executor: futures.Executor | Client,
    workers: int | None,
) -> None:
    """Run every batch through ``executor``, passing each to ``keep`` as it arrives."""
    dask = sys.modules.get("distributed")
    is_dask = dask is not None and isinstance(executor, dask.Client)
    kind: Callable[..., _Route] = _DaskRoute if is_dask else _Route
    route = kind(executor, work, workers)
    lost_worker = dask.KilledWorker if dask is not None else ()
    flying: dict[futures.Future[Outcome], tuple[int, int]] = {}
    losses: Counter[int] = Counter()

    def collect(future: futures.Future[Outcome]) -> None:
        start, stop = flying.pop(future)
        try:
            outcome = future.result()
        except lost_worker as error:
            losses[start] += 1
            if losses[start] >= _LOSSES:
                raise RuntimeError(f"workers keep dying in cells {start:,} to {stop - 1:,}") from error
            outcome = None
        if outcome is None:
            route.copies_due += 1
            batches.give_back(start, stop)
        else:
            keep(outcome[0])
            batches.finished(outcome[0], stop, outcome[1])

    with route.opened(), pool.job(None, "", False) as job:
        try:
            while flying or batches.left:
                route.check()
                slots = route.slots()
                while len(flying) < _AHEAD * slots and (span := batches.take(max(2, slots))):
                    flying[route.submit(span, batches.seconds, job)] = span
                for future in futures.wait(flying, 0.1, futures.FIRST_COMPLETED).done:
                    collect(future)
                pool.tick()
        except SchedulerLostError:
            raise
        except Exception as error:
            route.check(error)
            raise
        finally:  # keep what has finished, and drop the rest
            job.stopped = True
            begun = [future for future in flying if not future.cancel()]
            for future in futures.wait(begun, 0.5 if route.shares_memory else 0).done:
                with contextlib.suppress(Exception):
                    collect(future)
