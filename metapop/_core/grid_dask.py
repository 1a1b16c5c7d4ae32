"""Giving a large study to each worker of a Dask cluster once, also to workers that join or restart."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from distributed import WorkerPlugin

from metapop._core import grid_executors


class _Delivery(WorkerPlugin):
    def __init__(self, token: str, packed: bytes) -> None:
        self.token, self.packed = token, packed

    def setup(self, worker: Any) -> None:
        grid_executors.delivered[self.token] = self.packed

    def teardown(self, worker: Any) -> None:
        grid_executors.delivered.pop(self.token, None)
        grid_executors._held.pop(self.token, None)


@contextlib.contextmanager
def delivering(client: Any, token: str, packed: bytes) -> Iterator[None]:
    """Keep the study on every worker while the block runs."""
    name = f"metapop-{token}"
    client.register_plugin(_Delivery(token, packed), name=name)
    try:
        yield
    finally:
        with contextlib.suppress(Exception):  # the cluster may be gone, and must not hide why
            client.unregister_worker_plugin(name)
