"""Links as the compiled searches take them, and the loop that runs a search from every source."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol, Self

import numpy as np

from metapop._core import exact
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._core.value import cached
from metapop._kernels import paths, pathsums

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: The worth of one link under IIC, 1/(1 + 1).
ONE_HOP = 0.5
MOST_STEPS = 3e11  # a step is a look at one link; this many take one core up to half an hour
_HOP_SOURCES = 64
_CHUNK = 2**22  # about the links looked at between two checks for Ctrl-C
_GROUPS = 64  # the most parts into which the sources are split for threads
_SAMPLE = 8  # searches from which the work of all is estimated


class Searcher(Protocol):
    def run(self, first: int, last: int, out: np.ndarray) -> int: ...


class TooManyStepsError(ValueError):
    """A search would take too long."""


def require_steps(steps: float, what: str, advice: str) -> None:
    if steps > MOST_STEPS:
        raise TooManyStepsError(
            f"{what} needs about {steps:.2g} steps, over the limit of {MOST_STEPS:.0g}: {advice}"
        )


@dataclasses.dataclass(frozen=True)
class Network:
    """Some of a landscape's patches, renumbered as nodes, and the links between them.

    Attributes
    ----------
    members : ndarray
        Each node's position in the landscape.
    links : csr_array
        Each link's worth, with a row for each source: its probability, or `ONE_HOP`.
    weights : ndarray
        Each node's area, or 0 if its patch is absent.
    present, transit : int
        The first ``present`` nodes exist, and the first ``transit`` of those can be stepping stones.
    floor : float
        Paths less probable than this may be left out.
    hops : bool
        Whether a path's worth is 1/(1 + its links), in place of the product of their probabilities.
    advice : str
        How a user can shrink work that is refused.
    """

    members: Ints
    links: csr_array
    weights: Floats
    present: int
    transit: int
    floor: float
    hops: bool
    advice: str
    workers: int | None

    @cached
    def structure(self) -> tuple[Ints, np.ndarray]:
        """Where each node's links start, and their heads."""
        return self.links.indptr.astype(np.int64), self.links.indices.astype(np.int32, copy=False)

    @cached
    def costs(self) -> Floats:
        """What each link adds to a path's cost."""
        return np.ones(self.links.nnz) if self.hops else -exact.log(self.links.data)

    @property
    def tails(self) -> Ints:
        """The node from which each link starts."""
        return np.repeat(np.arange(self.links.shape[0]), np.diff(self.links.indptr))

    def search_arguments(self) -> tuple[Ints, np.ndarray, Floats, Floats, int, float, bool]:
        """What `paths.Search` takes."""
        limit = math.inf if self.hops else -math.log(self.floor)
        return (*self.structure, self.costs, self.weights, self.transit, limit, self.hops)

    def reversed(self) -> Self:
        return dataclasses.replace(self, links=self.links.T.tocsr())

    def by_patch(self, values: Floats, count: int) -> Floats:
        """Values of the nodes as an array over all ``count`` patches, with 0 for the others."""
        out = np.zeros(count)
        out[self.members] = values
        return out

    def pruned(self, detours: int, costs: Floats | None = None) -> Self:
        """Without links that have this many better detours, each through another stepping stone.

        With one detour a link is on no best path. With two it is on none even after any one patch or
        link is removed. A thin-tailed kernel leaves only a few links a patch.
        """
        starts, heads = self.structure
        costs = self.costs if costs is None else costs
        found, n = np.zeros(len(heads), dtype=np.uint8), len(self.members)

        def count(rows: slice) -> None:
            scratch = np.full(n, -1, dtype=np.int64)
            paths.count_detours(
                starts, heads, costs, self.transit, detours, rows.start, rows.stop, scratch, found
            )

        rows = self.links.shape[0]
        pool.run(count, pool.spans(rows, 1 + _CHUNK // 8 * rows // (len(heads) + 1)), workers=self.workers)
        kept = np.flatnonzero(found < detours)
        parts = (self.links.data[kept], heads[kept], np.searchsorted(kept, starts))
        return dataclasses.replace(self, links=type(self.links)(parts, shape=self.links.shape))

    def neighbourhood_order(self) -> Ints:
        """The nodes in an order that makes each batch of `inflow` a group of neighbours."""
        return paths.Search(*self.search_arguments()).neighbourhoods(self._batch)

    @property
    def _batch(self) -> int:
        return _HOP_SOURCES if self.hops else pathsums.SOURCES

    def inflow(self, progress: bool | None = None) -> Floats:
        """For each node j, Σᵢ aᵢ·p*ᵢⱼ over the other present nodes."""

        def searcher() -> Searcher:
            if self.hops:
                return paths.HopSums(*self.structure, self.weights, self.transit)
            return pathsums.ProductSums(
                *self.structure, self.links.data, self.weights, self.transit, self.floor
            )

        return self.summed(searcher, len(self.members), "connectivity", progress, batch=self._batch)

    def rows(self, sources: Ints, workers: int | None) -> Floats:
        """p* from each of these nodes to every node."""
        out = np.zeros((len(sources), len(self.members)))
        sources = sources.astype(np.int64, copy=False)

        def fill(span: slice) -> None:
            paths.Search(*self.search_arguments()).rows(sources[span], out[span])

        pool.run(fill, pool.spans(len(sources), self._sources_per_call), workers=workers)
        return out

    @property
    def _sources_per_call(self) -> int:
        return 1 + _CHUNK // (16 * len(self.members) + self.links.nnz + 1)

    def summed(
        self,
        searcher: Callable[[], Searcher],
        shape: int | tuple[int, int],
        label: str,
        progress: bool | None,
        *,
        batch: int | None = None,
    ) -> Floats:
        """The sum of what a search adds from each present node. Its bits do not depend on the threads."""
        spans = pool.spans(self.present, batch or self._sources_per_call)
        count = min(_GROUPS, len(spans), 1 + self.present // self._sources_per_call)

        def work(group: list[slice]) -> Floats:
            search, out = searcher(), np.zeros(shape)
            for span in group:
                search.run(span.start, span.stop, out)
                pool.tick(span.stop - span.start)
            return out

        total, threads = np.zeros(shape), pool.worker_count(self.workers)
        with pool.job(self.present, label, progress, gathers=True):
            if len(spans) > _GROUPS:
                self._check_size(searcher(), spans, np.zeros(shape), label)
            for wave in pool.spans(count, threads):  # so that only one array a thread is held
                groups = [spans[first::count] for first in range(wave.start, wave.stop)]
                for part in pool.run(work, groups, workers=threads, total=self.present):
                    total += part
        return total

    def _check_size(self, search: Searcher, spans: list[slice], scratch: Floats, label: str) -> None:
        steps = 0
        for span in spans[len(spans) // (2 * _SAMPLE) :: len(spans) // _SAMPLE][:_SAMPLE]:
            steps += search.run(span.start, span.stop, scratch)
            pool.tick()
        what = f"{label}, with {self.present:,} patches and {self.links.nnz:,} links,"
        require_steps(steps / _SAMPLE * len(spans), what, self.advice)
