"""Sums over the most probable paths of a graph, for many sources at once. `paths` describes the graph."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memset

from metapop._kernels.heap cimport Heap, offer, take
from metapop._kernels.vec cimport WIDTH, flags, less, load, select, splat, store, vec, vmax

cdef enum:
    LANES = 32
    EAGER_SCANS = 12
    PARTS = 8  # partial sums, as many as the widest vector has, so that every CPU path adds in one order

SOURCES = LANES


cdef inline double largest(vec values) noexcept nogil:
    cdef double spread[WIDTH]
    cdef double top = 0.0
    cdef int k
    store(spread, values)
    for k in range(WIDTH):
        top = max(top, spread[k])
    return top


cdef class ProductSums:
    """A label-correcting search from 32 neighbouring sources, one a lane (Yanagisawa 2010).

    Nodes are scanned in the order of their best lane. Nearby sources share most of their paths, so few
    nodes are scanned more than a few times. One that has been scanned often waits instead for the turn of
    its best *improved* lane, which that scan makes final, as in Dijkstra's search. That bounds the work.

    Every probability of at least ``floor`` is exact, and any other may be too low.
    """

    cdef const int64_t[::1] starts
    cdef const int32_t[::1] heads
    cdef const double[::1] probabilities, weights
    cdef int32_t transit
    cdef double floor
    cdef Heap heap
    cdef object _heap_arrays
    cdef double[:, ::1] lanes
    cdef double[::1] best
    cdef int32_t[::1] touched
    cdef uint8_t[::1] scans

    def __init__(self, starts, heads, probabilities, weights, int32_t transit, double floor):
        self.starts, self.heads, self.probabilities, self.weights = starts, heads, probabilities, weights
        self.transit, self.floor = transit, floor
        n = len(weights)
        cdef int32_t[:, ::1] slots = np.full((2, n + 1), -1, dtype=np.int32)
        cdef double[::1] keys = np.zeros(n + 1)
        self._heap_arrays = (slots, keys)
        self.heap = Heap(&slots[0, 0], &keys[0], &slots[1, 0], 0)
        room = np.zeros((n + 1) * LANES)
        skip = -room.ctypes.data % 64 // 8  # a vector that straddles two cache lines loads slowly
        self.lanes = room[skip : skip + n * LANES].reshape(n, LANES)
        self.best, self.touched = np.zeros(n), np.zeros(n, dtype=np.int32)
        self.scans = np.zeros(n, dtype=np.uint8)

    def run(self, int32_t first, int32_t last, double[::1] out):
        """out[v] += Σ weight × probability over at most 32 sources, other than v itself."""
        cdef double* lanes = &self.lanes[0, 0]
        cdef double* best = &self.best[0]
        cdef double* there
        cdef double here[LANES]
        cdef double source_weights[LANES]
        cdef double parts[PARTS]
        cdef int32_t count = 0, u, v, at
        cdef int64_t link, steps = 0
        cdef int k, j
        cdef double p, top, floor = self.floor
        cdef vec new, old, gain, improved
        with nogil:
            memset(source_weights, 0, sizeof(source_weights))
            for u in range(first, last):
                self.lanes[u, u - first] = best[u] = 1.0
                source_weights[u - first], self.touched[count] = self.weights[u], u
                count += 1
                offer(&self.heap, u, -1.0)
            while self.heap.size:
                u = take(&self.heap)
                self.scans[u] += self.scans[u] < EAGER_SCANS
                steps += 32 + 4 * (self.starts[u + 1] - self.starts[u])
                for k in range(LANES):
                    here[k] = lanes[<int64_t>u * LANES + k]
                top = best[u]
                for link in range(self.starts[u], self.starts[u + 1]):
                    v, p = self.heads[link], self.probabilities[link]
                    if top * p < floor:
                        continue
                    there, gain = lanes + <int64_t>v * LANES, splat(0.0)
                    for k in range(LANES // WIDTH):
                        gain = vmax(gain, load(here + k * WIDTH) * p - load(there + k * WIDTH))
                    if not flags(less(splat(0.0), gain)):
                        continue
                    improved = splat(0.0)
                    for k in range(LANES // WIDTH):
                        new, old = load(here + k * WIDTH) * p, load(there + k * WIDTH)
                        improved = vmax(improved, select(less(old, new), new, splat(0.0)))
                        store(there + k * WIDTH, vmax(new, old))
                    if best[v] == 0:
                        self.touched[count] = v
                        count += 1
                    best[v] = max(best[v], top * p)
                    if v < self.transit and flags(less(splat(floor), improved)):
                        offer(&self.heap, v, -best[v] if self.scans[v] < EAGER_SCANS else -largest(improved))
            for u in range(first, last):
                self.lanes[u, u - first] = 0.0
            for at in range(count):
                v = self.touched[at]
                there = lanes + <int64_t>v * LANES
                memset(parts, 0, sizeof(parts))
                for k in range(LANES // PARTS):
                    for j in range(PARTS):
                        parts[j] += there[k * PARTS + j] * source_weights[k * PARTS + j]
                for j in range(PARTS):
                    out[v] += parts[j]
                memset(there, 0, LANES * sizeof(double))
                best[v], self.scans[v] = 0.0, 0
        return steps


cdef inline double improvement(bint hops, double inward, double onward, double old) noexcept nogil:
    """How far a path in two parts, of these worths, beats an old one. ``inward`` is above 0."""
    cdef double joined = inward * onward
    if hops:  # the margin keeps a tie in links from passing for a gain through rounding
        joined = joined / (inward + onward - joined)
        return joined - old if joined > old * (1 + 1e-12) else 0.0
    return joined - old if joined > old else 0.0


def shortcut_gains(
    const double[:, ::1] old,
    const double[::1] source_weights,
    const double[::1] weights,
    const double[:, ::1] inward,
    const double[:, ::1] onward,
    bint hops,
    double[::1] out,
):
    """out[c] += what some sources gain by a shortcut c, summed over their destinations.

    ``old[i, j]`` is the worth of the best path so far, ``inward[c, i]`` that of the path from source i
    to the end of the shortcut (0 to skip it), and ``onward[c, j]`` that of the path from there to j.
    """
    cdef Py_ssize_t c, i, j, block, n = weights.shape[0]
    cdef double parts[PARTS]
    cdef double entry, total
    cdef const double* before
    cdef const double* after
    cdef const double* sizes = &weights[0]
    with nogil:
        for c in range(inward.shape[0]):
            for i in range(inward.shape[1]):
                entry = inward[c, i]
                if entry == 0:
                    continue
                before, after, total = &old[i, 0], &onward[c, 0], 0.0
                memset(parts, 0, sizeof(parts))
                for block in range(n // PARTS):
                    for j in range(PARTS):
                        parts[j] += sizes[block * PARTS + j] * improvement(
                            hops, entry, after[block * PARTS + j], before[block * PARTS + j]
                        )
                for j in range(n - n % PARTS, n):
                    total += sizes[j] * improvement(hops, entry, after[j], before[j])
                for j in range(PARTS):
                    total += parts[j]
                out[c] += source_weights[i] * total
