"""How the numerator of PC or IIC changes with one patch or one link. Patches go by position."""

from __future__ import annotations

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

    def leaving(self, nodes: Ints) -> Floats:
        """p* from each of these nodes to every node."""
        if self.graph.direct:
            return self.graph.link_worths(self.graph.land._geometry.rows(nodes))
        return self._forward.rows(nodes)

    def entering(self, nodes: Ints) -> Floats:
        """p* to each of these nodes from every node."""
        return self.leaving(nodes) if self.graph.direct else self._backward.rows(nodes)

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
                self.leaving(rows), weights[rows], weights, entries, onward, graph.hops, out
            )
            return out

        parts = pool.run(gains, pool.spans(len(sources), _SOURCES), workers=graph.workers)
        return sum(parts, np.zeros(len(inward)))


def _removal_losses(network: Network, raised: Floats | None, label: str, progress: bool | None) -> Floats:
    back = network.reversed()
    arguments = (*back.structure, back.costs, raised, *network.search_arguments())
    size = len(network.members) if raised is None else len(raised)
    return network.summed(lambda: paths.Removal(*arguments), size, label, progress)


def connector_losses(graph: PatchGraph, kept: Bools | None = None, progress: bool | None = None) -> Floats:
    """What the pairs of other patches lose with each kept patch."""
    if graph.direct:
        return np.zeros(len(graph.land))
    with pool.job(None, "links", progress):
        network = graph.network(kept, detours=2)
    return network.by_patch(_removal_losses(network, None, "patch importance", progress), len(graph.land))


def patch_losses(graph: PatchGraph, kept: Bools | None = None) -> Floats:
    """What the numerator loses with each kept patch alone; 0 for the others."""
    return graph.mask(kept) * (graph.patch_scores(kept) + connector_losses(graph, kept))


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


def patch_gains(graph: PatchGraph, kept: Bools, candidates: Ints) -> Floats:
    """What the numerator gains from each absent candidate alone."""
    return graph.patch_scores(kept)[candidates] + connector_gains(graph, kept, candidates)


def link_gains(
    graph: PatchGraph,
    kept: Bools | None,
    tails: Ints,
    heads: Ints,
    worths: Floats,
    progress: bool | None = None,
) -> Floats:
    """What the numerator gains from each one-way link alone, if it had this worth."""
    gains = np.zeros(len(tails))
    if not len(tails):
        return gains
    with pool.job(len(tails), "link gains", progress):
        best = _BestPaths(graph, kept)
        for span in (chunks := best.chunks(len(tails))):
            to_tail, to_head = (best.entering(best.nodes[ends[span]]) for ends in (tails, heads))
            onward = to_head if graph.symmetric else best.leaving(best.nodes[heads[span]])
            inward = to_tail / (1 + to_tail) if graph.hops else to_tail * worths[span, None]
            inward[inward <= to_head * (1 + 1e-14)] = (
                0.0  # such a source gains nothing, beyond the head either
            )
            gains[span] = best.shortcut_gains(inward, onward, len(chunks))
            pool.tick(len(inward))
    return gains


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
    """Cheap estimates of `corridor_changes`, for screening. Under PC each is at least as far from 0.

    A score is the change in p* between the two ends, as if every path to one and from the other shared it.
    """
    tails, heads, old, new = _corridor_links(graph, a, b, factor)
    if graph.direct and factor > 1:  # exact, and as cheap
        return corridor_changes(graph, a, b, factor)
    between = old if graph.direct else _best_between(graph, tails, heads)
    change = np.where(old >= between * (1 - 1e-9), new - old, np.maximum(new - between, 0.0))
    inflow, outflow = graph.flows()
    return _both_ways(graph, change * (graph.areas + inflow)[tails] * (graph.areas + outflow)[heads])


def _best_between(graph: PatchGraph, tails: Ints, heads: Ints) -> Floats:
    """p* from each tail to its head."""
    best, between = _BestPaths(graph), np.zeros(len(tails))
    sources, row = np.unique(tails, return_inverse=True)

    def fill(span: slice) -> None:
        here = (row >= span.start) & (row < span.stop)
        between[here] = best.leaving(best.nodes[sources[span]])[
            row[here] - span.start, best.nodes[heads[here]]
        ]

    pool.run(fill, row_spans(len(sources), len(graph.land)), workers=graph.workers)
    return between
