"""How the numerator of PC or IIC changes with one patch or one link. Patches go by position."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from metapop._core import exact
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool
from metapop._kernels import paths, pathsums
from metapop.habitat.connectivity.graph import PatchGraph
from metapop.habitat.connectivity.network import Network, require_steps
from metapop.habitat.geometry.distances import places
from metapop.habitat.pairs import row_spans
from metapop.habitat.patches import distances_between

_HELD = 2**22  # entries in each of the arrays of paths to and from a chunk of candidates
_FEW_ENDS = 64  # of corridors: up to this many, one index without each is quicker than mending paths
_SOURCES = 16  # rows of p* that meet all the candidates of a chunk while they are in the cache


class _BestPaths:
    """Rows and columns of p*, over the kept patches and some absent ones, which no path passes through."""

    def __init__(self, graph: PatchGraph, kept: Bools | None = None, absent: Ints | None = None) -> None:
        self.graph = graph
        if graph.direct:
            self.weights, self.nodes = graph.areas * graph.mask(kept), np.arange(len(graph.land))
            return
        self._forward = graph.network(kept, absent)
        self._backward = self._forward if graph.symmetric else self._forward.reversed()
        self.weights = self._forward.weights
        self.nodes = np.full(len(graph.land), -1)  # of each patch
        self.nodes[self._forward.members] = np.arange(len(self.weights))

    def leaving(self, nodes: Ints, *, threads: bool = True) -> Floats:
        """p* from each of these nodes to every node."""
        if self.graph.direct:
            return self.graph.link_worths(self.graph.land._geometry.rows(nodes))
        return self._forward.rows(nodes, self.graph.workers if threads else 1)

    def entering(self, nodes: Ints) -> Floats:
        """p* to each of these nodes from every node."""
        return self.leaving(nodes) if self.graph.direct else self._backward.rows(nodes, self.graph.workers)

    def at_ends(self, tails: Ints, heads: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """For links between these patches, p* to the tails, to the heads, from the tails and the heads."""
        ends, row = np.unique(self.nodes[np.append(tails, heads)], return_inverse=True)
        tail, head = row.reshape(2, -1)
        entering = self.entering(ends)
        to_ends = entering[tail], entering[head]
        if self.graph.symmetric:
            return *to_ends, *to_ends
        leaving = self.leaving(ends)
        return *to_ends, leaving[tail], leaving[head]

    def extended(self, rows: Floats, worths: Floats) -> Floats:
        """The worth of each row's paths with one more link."""
        return rows / (1 + rows) if self.graph.hops else rows * worths[:, None]

    def chunks(self, count: int) -> list[slice]:
        """Candidates, as many at a time as memory allows."""
        return pool.spans(count, max(1, _HELD // len(self.weights)))

    def shortcut_gains(self, inward: Floats, onward: Floats, chunks: int) -> Floats:
        """Σᵢⱼ aᵢ·aⱼ·max(0, the path from i to j by a shortcut − p*ᵢⱼ), for one of so many chunks of them."""
        graph, weights = self.graph, self.weights
        inward = np.where((inward >= graph.floor) & (weights > 0), inward, 0.0)
        sources = np.flatnonzero(inward.any(axis=0))
        per_row = len(weights) if graph.direct else self._forward.links.nnz + 16 * len(weights)
        steps = chunks * (np.count_nonzero(inward) * len(weights) / 4 + len(sources) * per_row)
        require_steps(steps, f"the gain from each of about {chunks * len(inward):,} candidates", "try fewer")

        def gains(span: slice) -> Floats:
            rows, out = sources[span], np.zeros(len(inward))
            entries = np.ascontiguousarray(inward[:, rows])
            pathsums.shortcut_gains(
                self.leaving(rows, threads=False), weights[rows], weights, entries, onward, graph.hops, out
            )
            return out

        parts = pool.run(gains, pool.spans(len(sources), _SOURCES), workers=graph.workers)
        return sum(parts, np.zeros(len(inward)))


def _removal_losses(network: Network, raised: Floats | None, label: str, progress: bool | None) -> Floats:
    back = network.reversed()
    arguments = (*back.structure, back.costs, raised, *network.search_arguments())
    size = len(network.members) if raised is None else len(raised)
    return network.summed(lambda: paths.Removal(*arguments), size, label, progress)


def _losses_at_ends(graph: PatchGraph, kept: Bools, ends: Ints, progress: bool | None) -> Floats:
    """Where only the ends of corridors can be connectors, the index is found again without each of them."""
    losses = np.zeros(len(kept))
    if len(ends := ends[kept[ends]]):
        with pool.job(len(ends), "patch importance", progress):
            whole, own = graph.numerator(kept), graph.patch_scores(kept)
            for end in ends:
                losses[end] = max(
                    whole - own[end] - graph.numerator(kept & (np.arange(len(kept)) != end)), 0.0
                )
                pool.tick(1)
    return losses


def connector_losses(graph: PatchGraph, kept: Bools | None = None, progress: bool | None = None) -> Floats:
    """What the pairs of other patches lose with each kept patch."""
    if graph.only_corridors and len(ends := np.unique(graph.land._corridors)) <= _FEW_ENDS:
        return _losses_at_ends(graph, graph.mask(kept), ends, progress)
    with pool.job(None, "links", progress):
        network = graph.network(kept, detours=2)
    return network.by_patch(_removal_losses(network, None, "patch importance", progress), len(graph.land))


def connector_gains(graph: PatchGraph, kept: Bools, candidates: Ints, progress: bool | None = None) -> Floats:
    """What the pairs of kept patches gain from each absent candidate alone."""
    gains = np.zeros(len(candidates))
    if graph.direct or not len(candidates):
        return gains
    with pool.job(len(candidates), "candidates", progress):
        best = _BestPaths(graph, kept, np.unique(candidates))
        for span in (chunks := best.chunks(len(candidates))):
            nodes = best.nodes[candidates[span]]
            onward = best.leaving(nodes)
            gains[span] = best.shortcut_gains(
                onward if graph.symmetric else best.entering(nodes), onward, len(chunks)
            )
            pool.tick(len(nodes))
    return gains


def _by_link(
    best: _BestPaths, tails: Ints, measure: Callable[[Ints, int], Floats], progress: bool | None
) -> Floats:
    """``measure(links, chunks)`` for chunks of links that lie together, and so share their ends' searches."""
    found, order = np.zeros(len(tails)), np.argsort(best.nodes[tails], kind="stable")
    with pool.job(len(tails), "link gains", progress):
        for span in (chunks := best.chunks(len(tails))):
            found[order[span]] = measure(order[span], len(chunks))
            pool.tick(span.stop - span.start)
    return found


def link_gains(
    graph: PatchGraph,
    kept: Bools | None,
    tails: Ints,
    heads: Ints,
    worths: Floats,
    progress: bool | None = None,
) -> Floats:
    """What the numerator gains from each one-way link alone, if it had this worth."""
    if not len(tails):
        return np.zeros(0)
    best = _BestPaths(graph, kept)

    def gains(links: Ints, chunks: int) -> Floats:
        to_tail, to_head, _, from_head = best.at_ends(tails[links], heads[links])
        inward = best.extended(to_tail, worths[links])
        inward[inward <= to_head * (1 + 1e-14)] = 0.0  # such a source gains nothing beyond the head either
        return best.shortcut_gains(inward, from_head, chunks)

    return _by_link(best, tails, gains, progress)


def _link_scores(graph: PatchGraph, tails: Ints, heads: Ints, worths: Floats) -> Floats:
    """Estimates of `link_gains`, as if a pair's gain were a product of one factor for each of its ends."""
    if not len(tails):
        return np.zeros(0)
    best = _BestPaths(graph)

    def scores(links: Ints, _chunks: int) -> Floats:
        to_tail, to_head, from_tail, from_head = best.at_ends(tails[links], heads[links])
        # What the link adds to the path from each source to its head, and from its tail to each destination.
        arriving = np.maximum(best.extended(to_tail, worths[links]) - to_head, 0.0)
        departing = np.maximum(best.extended(from_head, worths[links]) - from_tail, 0.0)
        own = arriving[np.arange(len(links)), best.nodes[tails[links]]]  # from the tail to the head
        product = (arriving @ best.weights) * (departing @ best.weights)
        return np.divide(product, own, out=np.zeros(len(links)), where=own > 1e-12 * worths[links])

    return _by_link(best, tails, scores, None)


def _direct_link_losses(
    graph: PatchGraph, kept: Bools | None, tails: Ints, heads: Ints, worths: Floats, progress: bool | None
) -> Floats:
    """Only the link's own pair loses, and its next best path has two links."""
    best, n = _BestPaths(graph, kept), len(graph.land)
    require_steps(10.0 * n * len(tails), f"the importance of {len(tails):,} links", graph.advice)

    def losses(span: slice) -> Floats:
        a, b, row = tails[span], heads[span], np.arange(span.stop - span.start)
        detours = best.leaving(a) * best.entering(b)
        old = detours[row, a]
        detours[row, a] = detours[row, b] = 0.0
        new = np.maximum(detours.max(axis=1, where=best.weights > 0, initial=0.0), worths[span])
        return best.weights[a] * best.weights[b] * np.maximum(old - new, 0.0)

    spans = row_spans(len(tails), n)
    return np.concatenate(
        pool.run(losses, spans, workers=graph.workers, progress=progress, label="link importance")
    )


def link_losses(
    graph: PatchGraph,
    kept: Bools | None,
    tails: Ints,
    heads: Ints,
    worths: Floats,
    progress: bool | None = None,
) -> Floats:
    """What the numerator loses with each one-way link alone, if its worth fell to this. 0 removes it."""
    if not len(tails):
        return np.zeros(0)
    if graph.direct:
        return _direct_link_losses(graph, kept, tails, heads, worths, progress)
    with pool.job(None, "links", progress):
        network, n = graph.network(kept, detours=2), len(graph.land)
    losses = np.zeros(len(tails))
    if network.links.nnz:
        link = places(
            network.members[network.tails] * n + network.members[network.links.indices], tails * n + heads
        )
        found = link >= 0  # any other is no link, or is on no best path
        link, left = link[found], worths[found]
        raised = np.zeros(network.links.nnz)
        raised[link] = np.where(left > 0, -exact.log(left) - network.costs[link], np.inf)
        losses[found] = _removal_losses(network, raised, "link importance", progress)[link]
    return losses


def _corridor_links(graph: PatchGraph, a: Ints, b: Ints, factor: float) -> tuple[Ints, Ints, Floats, Floats]:
    """Tails, heads, old and new worths: of one direction of each corridor if both are alike, else of both."""
    tails, heads = (a, b) if graph.symmetric else (np.append(a, b), np.append(b, a))
    distances = distances_between(graph.land, heads, tails)
    changed = np.multiply(distances, factor, out=distances.copy(), where=distances < np.inf)
    return tails, heads, graph.link_worths(distances), graph.link_worths(changed)


def _both_ways(graph: PatchGraph, changes: Floats) -> Floats:
    """The two directions add up, because the paths from one source use a link in only one of them."""
    return 2 * changes if graph.symmetric else changes.reshape(2, -1).sum(axis=0)


def corridor_changes(graph: PatchGraph, a: Ints, b: Ints, factor: float) -> Floats:
    """How the numerator changes with each ``with_corridor(a, b, factor=factor)`` alone."""
    tails, heads, old, new = _corridor_links(graph, a, b, factor)
    changes, up, down = np.zeros(len(tails)), new > old, new < old
    changes[up] = link_gains(graph, None, tails[up], heads[up], new[up])
    changes[down] = -link_losses(graph, None, tails[down], heads[down], new[down])
    return _both_ways(graph, changes)


def corridor_scores(graph: PatchGraph, a: Ints, b: Ints, factor: float) -> Floats:
    """Estimates of `corridor_changes`, for screening, at the cost of a search from each end.

    A barrier's is its fall in probability, as if every path to one end and from the other crossed it.
    """
    tails, heads, old, new = _corridor_links(graph, a, b, factor)
    changes, up, down = np.zeros(len(tails)), new > old, new < old
    changes[up] = _link_scores(graph, tails[up], heads[up], new[up])
    if graph.direct:  # exact, and as cheap
        changes[down] = -link_losses(graph, None, tails[down], heads[down], new[down])
    elif down.any():
        inflow, outflow = graph.flows()
        changes[down] = ((new - old) * (graph.areas + inflow)[tails] * (graph.areas + outflow)[heads])[down]
    return _both_ways(graph, changes)
