"""Best paths through a graph of patches, from one source at a time.

A graph is in CSR form, a row for each source: the links from node u are ``starts[u]:starts[u + 1]``, and
lead to ``heads`` at ``costs``. A path's *worth* is exp(−cost), or with ``hops`` 1/(1 + cost). Only the
first ``transit`` nodes are stepping stones: any other can start or end a path, but not carry one.

Each ``run`` takes the sources ``first:last``, adds to ``out``, and returns its number of steps.
"""

import numpy as np

from libc.math cimport INFINITY, exp, expm1
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memset

from metapop._kernels.heap cimport Heap, clear, offer, take

cdef enum:
    HEAP_STEPS = 16  # settling a node takes about as long as looking at this many links
    MOST_WITNESSES = 32
    TRIED = 128  # a bit in a link's count of detours: its head has served as a witness

#: Path costs within this share of each other are equal.
cdef double TIE = 1e-11


def count_detours(
    const int64_t[::1] starts,
    const int32_t[::1] heads,
    const double[::1] costs,
    int32_t transit,
    int wanted,
    int32_t first,
    int32_t last,
    int64_t[::1] link_to,
    uint8_t[::1] detours,
):
    """For the links from ``first:last``, count up to ``wanted`` cheaper paths of two links.

    Each goes through a different node, its witness. Only the nearest neighbours that lack detours of
    their own are tried, so some detours are missed. ``link_to`` is scratch that starts and ends as −1.
    """
    cdef int32_t u, witness
    cdef int64_t link, nearest, onward
    cdef int _turn
    with nogil:
        for u in range(first, last):
            for link in range(starts[u], starts[u + 1]):
                link_to[heads[link]] = link
            for _turn in range(MOST_WITNESSES):
                nearest = -1
                for link in range(starts[u], starts[u + 1]):
                    if detours[link] < wanted and heads[link] < transit:
                        if nearest < 0 or costs[link] < costs[nearest]:
                            nearest = link
                if nearest < 0:
                    break
                detours[nearest] |= TRIED
                witness = heads[nearest]
                for onward in range(starts[witness], starts[witness + 1]):
                    link = link_to[heads[onward]]
                    # The margin keeps every link that rounding could make part of a tie.
                    if link >= 0 and costs[nearest] + costs[onward] < costs[link] * (1 - 1e-6) - 1e-8:
                        detours[link] += detours[link] < wanted
            for link in range(starts[u], starts[u + 1]):
                link_to[heads[link]] = -1
                detours[link] &= TRIED - 1


cdef class Search:
    """Dijkstra's search, as far as the cost ``limit``. It holds scratch space, so each thread needs its own."""

    cdef const int64_t[::1] starts
    cdef const int32_t[::1] heads
    cdef const double[::1] costs, weights
    cdef int32_t transit
    cdef double limit
    cdef bint hops
    cdef Heap heap
    cdef object _heap_arrays
    cdef int64_t steps
    # The last search: its nodes in the order of their costs, and by node the cost and the link that ends there.
    cdef int32_t count
    cdef int32_t[::1] order, parent
    cdef int64_t[::1] via
    cdef double[::1] reached

    def __init__(self, starts, heads, costs, weights, int32_t transit, double limit, bint hops):
        self.starts, self.heads, self.costs, self.weights = starts, heads, costs, weights
        self.transit, self.limit, self.hops = transit, limit, hops
        n = len(weights)
        cdef int32_t[:, ::1] slots = np.full((2, n + 1), -1, dtype=np.int32)
        cdef double[::1] keys = np.zeros(n + 1)
        self._heap_arrays = (slots, keys)
        self.heap = Heap(&slots[0, 0], &keys[0], &slots[1, 0], 0)
        self.order, self.parent = np.empty((2, n), dtype=np.int32)
        self.via, self.reached = np.empty(n, dtype=np.int64), np.full(n, np.inf)

    cdef inline double worth(self, double cost) noexcept nogil:
        return 1 / (1 + cost) if self.hops else exp(-cost)

    cdef void search(self, int32_t source) noexcept nogil:
        cdef double* reached = &self.reached[0]
        cdef int32_t u, v, count = 0
        cdef int64_t link
        cdef double here, total
        for u in range(self.count):
            reached[self.order[u]] = INFINITY
        reached[source] = 0.0
        offer(&self.heap, source, 0.0)
        while self.heap.size:
            u = take(&self.heap)
            self.order[count], here = u, reached[u]
            count += 1
            if u >= self.transit and u != source:
                continue
            self.steps += HEAP_STEPS + self.starts[u + 1] - self.starts[u]
            for link in range(self.starts[u], self.starts[u + 1]):
                v, total = self.heads[link], here + self.costs[link]
                if total < reached[v] and total <= self.limit:
                    reached[v], self.parent[v], self.via[v] = total, u, link
                    offer(&self.heap, v, total)
        self.count = count

    def rows(self, const int64_t[::1] sources, double[:, ::1] out):
        """out[k, v] = the worth of the best path from ``sources[k]`` to v. ``out`` starts as zeros."""
        cdef Py_ssize_t k
        cdef int32_t at
        with nogil:
            for k in range(sources.shape[0]):
                self.search(<int32_t>sources[k])
                for at in range(self.count):
                    out[k, self.order[at]] = self.worth(self.reached[self.order[at]])

    def neighbourhoods(self, int32_t size):
        """All the nodes, in an order in which each run of ``size`` is close together. Call it only once.

        A run is a ball, grown among the nodes that are left from one on the rim of the last ball.
        """
        cdef int32_t n = <int32_t>self.weights.shape[0], unseen = 0, at, u
        cdef uint8_t[::1] taken = np.zeros(n, dtype=np.uint8)
        cdef int64_t link
        cdef double here
        with nogil:
            for at in range(n):
                if not self.heap.size:
                    while taken[unseen]:
                        unseen += 1
                    offer(&self.heap, unseen, 0.0)
                here = self.heap.keys[0]
                u = take(&self.heap)
                if at % size == 0:
                    clear(&self.heap)
                self.order[at], taken[u] = u, True
                for link in range(self.starts[u], self.starts[u + 1]):
                    if not taken[self.heads[link]]:
                        offer(&self.heap, self.heads[link], here + self.costs[link])
        return np.array(self.order, dtype=np.int64)


cdef class Betweenness(Search):
    """Brandes's (2001) count of the best paths through each node. Paths that tie share their pair."""

    cdef const double[::1] probabilities
    cdef int32_t[::1] rank
    cdef double[::1] paths, pairs, flow, chance

    def __init__(self, probabilities, *graph):
        Search.__init__(self, *graph)
        self.probabilities = probabilities
        self.rank = np.zeros(self.weights.shape[0], dtype=np.int32)
        self.paths, self.pairs, self.flow, self.chance = np.zeros((4, self.weights.shape[0]))

    cdef inline bint is_best(self, int32_t u, int64_t link) noexcept nogil:
        cdef int32_t v = self.heads[link]
        return self.reached[u] + self.costs[link] <= self.reached[v] * (1 + TIE) and self.rank[v] > self.rank[u]

    def run(self, int32_t first, int32_t last, double[:, ::1] out):
        """``out[0]`` counts ordered pairs, and ``out[1]`` weighs each by its weights and its path's worth."""
        cdef int32_t source, at, u, v
        cdef int64_t link
        cdef double pairs, flow
        self.steps = 0
        with nogil:
            for source in range(first, last):
                self.search(source)
                for at in range(self.count):
                    u = self.order[at]
                    self.rank[u], self.paths[u] = at, at == 0
                    if self.hops or at == 0:
                        self.chance[u] = self.worth(self.reached[u])
                    else:  # not from the cost, which need not be −log p
                        self.chance[u] = self.chance[self.parent[u]] * self.probabilities[self.via[u]]
                for at in range(self.count):
                    u = self.order[at]
                    for link in range(self.starts[u], self.starts[u + 1]):
                        if self.is_best(u, link):
                            self.paths[self.heads[link]] += self.paths[u]
                # `pairs` and `flow` hold, for each one path to a node, what ends there or goes on from it.
                for at in range(self.count - 1, 0, -1):
                    u, pairs, flow = self.order[at], 0.0, 0.0
                    for link in range(self.starts[u], self.starts[u + 1]):
                        if self.is_best(u, link):
                            v = self.heads[link]
                            pairs += self.pairs[v]
                            flow += self.flow[v]
                    out[0, u] += self.paths[u] * pairs
                    out[1, u] += self.paths[u] * flow * self.weights[source]
                    self.pairs[u] = pairs + 1 / self.paths[u]
                    self.flow[u] = flow + self.weights[u] * self.chance[u] / self.paths[u]
        return 3 * self.steps


include "path_removal.pxi"


cdef class HopSums:
    """Breadth-first search from 64 sources at once, each a bit of a word (Then et al. 2014)."""

    cdef const int64_t[::1] starts
    cdef const int32_t[::1] heads
    cdef const double[::1] weights
    cdef int32_t transit
    cdef uint64_t[::1] seen, front, arriving
    cdef int32_t[::1] active, touched

    def __init__(self, starts, heads, weights, int32_t transit):
        self.starts, self.heads, self.weights, self.transit = starts, heads, weights, transit
        self.seen, self.front, self.arriving = np.zeros((3, len(weights)), dtype=np.uint64)
        self.active, self.touched = np.zeros((2, len(weights) + 1), dtype=np.int32)

    def run(self, int32_t first, int32_t last, double[::1] out):
        """out[v] += Σ weight/(1 + the fewest links) over at most 64 sources, other than v itself."""
        cdef double weight_of[8][256]  # the total weight of the sources in each value of each byte
        cdef uint64_t* seen = &self.seen[0]
        cdef uint64_t* arriving = &self.arriving[0]
        cdef int32_t* touched = &self.touched[0]
        cdef int32_t count = last - first, found, at, u, v, level = 0
        cdef int64_t link, steps = 0
        cdef int byte, bit, bits
        cdef uint64_t front, new
        cdef double total
        with nogil:
            memset(seen, 0, self.seen.shape[0] * sizeof(uint64_t))
            memset(weight_of, 0, sizeof(weight_of))
            for at in range(count):
                self.active[at], self.front[at] = first + at, <uint64_t>1 << at
                seen[first + at] = self.front[at]
                byte, bit = at // 8, 1 << at % 8
                for bits in range(bit):
                    weight_of[byte][bit + bits] = weight_of[byte][bits] + self.weights[first + at]
            while count:
                found, level = 0, level + 1
                for at in range(count):
                    u, front = self.active[at], self.front[at]
                    steps += 8 + self.starts[u + 1] - self.starts[u]
                    for link in range(self.starts[u], self.starts[u + 1]):
                        v = self.heads[link]
                        new = front & ~seen[v]
                        touched[found] = v  # kept only if v is new to this level: a branch would be mispredicted
                        found += (new != 0) & (arriving[v] == 0)
                        arriving[v] |= new
                count = 0
                for at in range(found):
                    v, total = touched[at], 0.0
                    new, arriving[v] = arriving[v], 0
                    seen[v] |= new
                    for byte in range(8):
                        total += weight_of[byte][(new >> 8 * byte) & 255]
                    out[v] += total / (1 + level)
                    if v < self.transit:
                        self.active[count], self.front[count] = v, new
                        count += 1
        return steps
