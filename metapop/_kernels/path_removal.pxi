# Part of paths.pyx: what the best paths lose with one node or one link.

cdef enum:  # the state of a node while paths are mended
    OPEN, ABOVE_MENDED, MENDED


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
