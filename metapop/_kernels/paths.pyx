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

cdef enum:  # the state of a node while paths are mended
    OPEN, ABOVE_MENDED, MENDED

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


cdef struct Crossing:  # a link outside the tree, as one of its ends lists it
    int32_t other
    double slack  # how much more than the best path it costs to reach the link's head this way


cdef struct Place:  # a node of the tree
    int32_t node, parent
    int32_t end  # its subtree is the places from its own up to this
    int32_t branch  # its ancestor just below the source
    int32_t low_in, high_in  # the least and greatest place with a crossing into its subtree
    int32_t low_out, high_out  # and with a crossing from it
    double own, below  # weight times worth: its own, and that of its whole subtree


cdef class Removal(Search):
    """What the paths from a source lose with each node, or each link. Every node must be a stepping stone.

    Only the paths through it change: the subtree below it in the source's tree. Nodes are given *places*
    in depth-first order, so that a subtree is a range. The subtree is mended by a Dijkstra search on each
    node's *delay*, the rise in its cost. A link of the tree adds no delay, so mending a node mends all that
    is left below it, and only the *crossings*, the other links, need the heap. A part of the subtree that no
    crossing enters or leaves is passed over in one step.
    """

    cdef const int64_t[::1] back_starts
    cdef const int32_t[::1] tails
    cdef const double[::1] back_costs, raised
    cdef bint of_links
    cdef object _buffers
    cdef Place* tree
    cdef Crossing* entering
    cdef Crossing* leaving
    cdef int64_t[::1] first_entering, first_leaving
    cdef int32_t[::1] place_of, size, free
    cdef uint8_t[::1] state
    cdef double[::1] offered

    def __init__(self, back_starts, tails, back_costs, raised, *graph):
        """The graph is also given with a row for each destination.

        ``raised`` is None to remove nodes. Otherwise it is the rise in each link's cost: infinity removes it.
        """
        Search.__init__(self, *graph)
        self.back_starts, self.tails, self.back_costs = back_starts, tails, back_costs
        self.of_links = raised is not None
        if self.of_links:
            self.raised = raised
        n = self.weights.shape[0]
        cdef uint8_t[::1] tree = np.empty(n * sizeof(Place), dtype=np.uint8)
        cdef uint8_t[:, ::1] crossings = np.empty((2, (len(tails) + 1) * sizeof(Crossing)), dtype=np.uint8)
        self._buffers = (tree, crossings)
        self.tree = <Place*>&tree[0]
        self.entering, self.leaving = <Crossing*>&crossings[0, 0], <Crossing*>&crossings[1, 0]
        self.first_entering, self.first_leaving = np.zeros((2, n + 2), dtype=np.int64)
        self.place_of, self.size, self.free = np.zeros((3, n), dtype=np.int32)
        self.state, self.offered = np.zeros(n, dtype=np.uint8), np.zeros(n)

    cdef void number_tree(self) noexcept nogil:
        cdef int32_t at, u, place, above, source = self.order[0]
        cdef double own
        for at in range(self.count):
            self.size[self.order[at]] = 1
        for at in range(self.count - 1, 0, -1):
            self.size[self.parent[self.order[at]]] += self.size[self.order[at]]
        self.tree[0] = Place(source, 0, self.count, 0, 0, 0, 0, 0, 0.0, 0.0)
        self.place_of[source], self.free[0] = 0, 1
        for at in range(1, self.count):
            u = self.order[at]
            above = self.place_of[self.parent[u]]
            place = self.free[above]
            self.free[above] += self.size[u]
            self.place_of[u], self.free[place] = place, place + 1
            own = self.weights[u] * self.worth(self.reached[u])
            self.tree[place] = Place(
                u, above, place + self.size[u], self.tree[above].branch if above else place,
                place, place, place, place, own, own,
            )

    cdef void list_crossings(self) noexcept nogil:
        cdef Place* tree = self.tree
        cdef Place* above
        cdef int32_t place, tail, u, v
        cdef int64_t link, entry, stop, count = 0
        cdef double slack, safe
        memset(&self.first_leaving[0], 0, (self.count + 2) * sizeof(int64_t))
        for place in range(1, self.count):
            # A crossing from another branch outlasts any removal above this node, so no dearer one matters.
            v, safe, stop = tree[place].node, INFINITY, count
            self.first_entering[place] = count
            self.steps += self.back_starts[v + 1] - self.back_starts[v]
            for link in range(self.back_starts[v], self.back_starts[v + 1]):
                u = self.tails[link]
                slack = self.reached[u] + self.back_costs[link] - self.reached[v]
                if slack < safe and u != self.parent[v]:
                    tail, slack = self.place_of[u], max(slack, 0.0)
                    if tree[tail].branch != tree[place].branch:
                        safe = slack
                    else:
                        self.entering[stop] = Crossing(tail, slack)
                        stop += 1
            for entry in range(count, stop):
                if self.entering[entry].slack < safe:
                    tail = self.entering[entry].other
                    self.entering[count] = self.entering[entry]
                    count += 1
                    self.first_leaving[tail + 2] += 1
                    tree[place].low_in = min(tree[place].low_in, tail)
                    tree[place].high_in = max(tree[place].high_in, tail)
                    tree[tail].low_out = min(tree[tail].low_out, place)
                    tree[tail].high_out = max(tree[tail].high_out, place)
            if safe < INFINITY:  # it is as good as a crossing from the source
                self.entering[count] = Crossing(0, safe)
                count += 1
                tree[place].low_in = 0
        self.first_entering[self.count] = count
        for place in range(self.count):  # a counting sort lists the same crossings by their tails
            self.first_leaving[place + 2] += self.first_leaving[place + 1]
        for place in range(self.count - 1, 0, -1):
            for entry in range(self.first_entering[place], self.first_entering[place + 1]):
                tail = self.entering[entry].other
                if tail:
                    self.leaving[self.first_leaving[tail + 1]] = Crossing(place, self.entering[entry].slack)
                    self.first_leaving[tail + 1] += 1
            above = &tree[tree[place].parent]
            above.below += tree[place].below
            above.low_in, above.high_in = min(above.low_in, tree[place].low_in), max(above.high_in, tree[place].high_in)
            above.low_out = min(above.low_out, tree[place].low_out)
            above.high_out = max(above.high_out, tree[place].high_out)

    cdef void offer_entries(self, int32_t cut, int32_t first, double delay) noexcept nogil:
        """Start the heap with the crossings into the subtree of ``cut``, from its place ``first`` on.

        ``delay`` is that of the old paths, which is infinite if they are broken.
        """
        cdef Place* tree = self.tree
        cdef int32_t place = first, end = tree[cut].end, tail
        cdef int64_t entry
        cdef double best, inherited
        cdef bint top
        while place < end:
            top = tree[place].parent < first
            inherited = delay if top else self.offered[tree[place].parent]
            if inherited == 0 or (tree[place].low_in >= cut and tree[place].high_in < end):
                if top:
                    offer(&self.heap, place, delay)
                place = tree[place].end
                continue
            best = inherited
            self.steps += 2 + self.first_entering[place + 1] - self.first_entering[place]
            for entry in range(self.first_entering[place], self.first_entering[place + 1]):
                tail = self.entering[entry].other
                if tail < cut or tail >= end:
                    best = min(best, self.entering[entry].slack)
            if top or best < inherited:
                offer(&self.heap, place, best)
            self.offered[place] = best
            place += 1

    cdef double hop_loss(self, int32_t first, int32_t end, double delay) noexcept nogil:
        """The loss of a range of places under 1/(1 + cost), where a delay is no common factor."""
        cdef int32_t place
        cdef double lost = 0.0
        for place in range(first, end):
            lost += self.tree[place].own * delay / (1 + self.reached[self.tree[place].node] + delay)
        self.steps += end - first
        return lost

    cdef double mend(self, int32_t top, double delay, int32_t first, int32_t end) noexcept nogil:
        """Give ``delay`` to what is unmended from ``top`` down, offer its crossings, and return its loss."""
        cdef Place* tree = self.tree
        cdef uint8_t* state = &self.state[0]
        cdef int32_t place = top, stop = tree[top].end, after, head
        cdef int64_t entry
        cdef double held = 0.0, lost = 0.0
        cdef bint by_node = self.hops and 0 < delay < INFINITY
        cdef bint helps_others = delay < INFINITY and (top > first or stop < end)
        while place < stop:
            after = tree[place].end
            if state[place] == MENDED:
                place = after
                continue
            if state[place] == OPEN and not (
                helps_others and (tree[place].low_out < top or tree[place].high_out >= stop)
            ):
                held += tree[place].below
            else:
                held += tree[place].own
                after = place + 1
                self.steps += 2 + self.first_leaving[place + 1] - self.first_leaving[place]
                for entry in range(self.first_leaving[place], self.first_leaving[place + 1]):
                    head = self.leaving[entry].other
                    if (first <= head < top or stop <= head < end) and state[head] != MENDED:
                        offer(&self.heap, head, delay + self.leaving[entry].slack)
            if by_node:
                lost += self.hop_loss(place, after, delay)
            place = after
        memset(&state[top], MENDED, stop - top)
        place = tree[top].parent
        while place >= first and state[place] == OPEN:
            state[place] = ABOVE_MENDED
            place = tree[place].parent
        return lost if by_node else -expm1(-delay) * held

    cdef double loss(self, int32_t cut, int32_t first, double delay) noexcept nogil:
        cdef int32_t end = self.tree[cut].end, top
        cdef double lost = 0.0
        memset(&self.state[first], OPEN, end - first)
        self.offer_entries(cut, first, delay)
        while self.heap.size:
            delay = self.heap.keys[0]
            top = take(&self.heap)
            self.steps += HEAP_STEPS
            if self.state[top] != MENDED:
                lost += self.mend(top, delay, first, end)
                if top == first and self.tree[top].end == end:
                    clear(&self.heap)
        return lost

    def run(self, int32_t first, int32_t last, double[::1] out):
        """``out`` has an entry for each node, which leaves out the paths that end there; or for each link."""
        cdef int32_t source, cut, node
        cdef int64_t link
        self.steps = 0
        with nogil:
            for source in range(first, last):
                self.search(source)
                self.number_tree()
                self.list_crossings()
                for cut in range(1, self.count):
                    node = self.tree[cut].node
                    link = self.via[node]
                    if self.of_links:
                        if self.raised[link] > 0:
                            out[link] += self.weights[source] * self.loss(cut, cut, self.raised[link])
                    elif self.tree[cut].end > cut + 1:
                        out[node] += self.weights[source] * self.loss(cut, cut + 1, INFINITY)
        return self.steps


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
