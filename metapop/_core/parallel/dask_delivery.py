"""Giving a large study to each worker of a Dask cluster once, also to workers that join or restart."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from distributed import Client, Worker, WorkerPlugin

from metapop._core.parallel import worker as worker_state


class _Delivery(WorkerPlugin):
    def __init__(self, token: str, pickled: bytes) -> None:
        self.token, self.pickled = token, pickled

    def setup(self, worker: Worker) -> None:
        worker_state.delivered[self.token] = self.pickled

    def teardown(self, worker: Worker) -> None:
        worker_state.delivered.pop(self.token, None)
        worker_state.unpacked.pop(self.token, None)


@contextlib.contextmanager
def delivering(client: Client, token: str, pickled: bytes) -> Iterator[None]:
    """Keep the study on every worker while the block runs."""
    name = f"metapop-{token}"
    client.register_plugin(_Delivery(token, pickled), name=name)
    try:
        yield
    finally:
        with contextlib.suppress(Exception):  # the cluster may be gone, and must not hide why
            if client.status == "running":
                client.unregister_worker_plugin(name)
