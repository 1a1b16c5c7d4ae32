"""Running one batch of a grid on the thread or in the process that an executor chose."""

from __future__ import annotations

import pickle
import threading
import time

from metapop._core.parallel import pool
from metapop._core.parallel.batching import Work
from metapop._core.parallel.blas import one_blas_thread
from metapop._core.parallel.grid_table import Batch

_HELD = 2  # studies that a worker remembers

Outcome = tuple[Batch, float] | None  # a batch and its seconds; None if the worker lacks the work

#: In a worker process, the work of recent studies by their token.
unpacked: dict[str, Work] = {}
#: In a Dask worker, the pickled work of running studies.
delivered: dict[str, bytes] = {}
_unpacking = threading.Lock()


def compute(work: Work, start: int, stop: int, seconds: float, parent: pool.Job | None = None) -> Outcome:
    """One batch on one thread. It stops with the job ``parent``, never with one inherited through fork."""
    found: list[Batch] = []
    with pool.under(parent), one_blas_thread(), pool.job(None, "", False, inside_task=True):
        began = time.perf_counter()
        work(start, stop, seconds, found.append)
    return (found[0], time.perf_counter() - began) if found else None


def sweep_cells(token: str, pickled: bytes | None, start: int, stop: int, seconds: float) -> Outcome:
    """One batch in a worker process, which unpacks each study once."""
    with _unpacking:
        if token not in unpacked:
            pickled = pickled or delivered.get(token)
            if pickled is None:
                return None
            for old in list(unpacked)[: 1 - _HELD]:
                del unpacked[old]
            unpacked[token] = pickle.loads(pickled)
        work = unpacked[token]
    return compute(work, start, stop, seconds)
