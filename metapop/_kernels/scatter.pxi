# Moves along many links: each emigrant picks its own.

cdef enum:
    QUEUE = 512


cdef uint64_t GOLDEN = 0x9E3779B97F4A7C15ULL  # between the keys of one patch's emigrants


cdef struct Emigrants:  # of one source, waiting to be placed
    uint64_t keys[QUEUE + PAD]
    unsigned short lanes[QUEUE + PAD]


cdef inline Py_ssize_t target_of(const Routes* r, Py_ssize_t source, Py_ssize_t link) noexcept nogil:
    return r.targets[r.indptr[source] + link] if r.indptr else link + (link >= source)


cdef double scatter_crowd(
    Block* b, const Routes* r, Py_ssize_t source, Py_ssize_t links, double crowd, uint64_t key, double* x
) noexcept nogil:
    """Place most of a large crowd at once, and return how many are left.

    Independent Poisson counts, given their sum, are multinomial. So draw them with a sum a little
    below the crowd, and keep them unless it is exceeded.
    """
    cdef double trials[64]
    cdef double chance[64]
    cdef uint64_t keys[64]
    cdef double* counts = b.spare[2]
    cdef const double* cumulative = r.cumulative + r.indptr[source] if r.indptr else NULL
    cdef Py_ssize_t start, k, link
    cdef double mean, total, share
    while crowd > 4 * links + 32:
        key = salted(key, 0)
        mean = (crowd - 3.0 * sqrt(crowd)) / poisson_trials()
        for start in range(0, links, 64):
            for k in range(64):
                link = min(start + k, links - 1)
                share = cumulative[link] - (cumulative[link - 1] if link else 0.0) if cumulative else 1.0 / links
                trials[k], chance[k], keys[k] = poisson_trials(), mean * share, key + site_offset(link)
            binomial(trials, chance, counts + start, keys, key, min(64, links - start))
        total = 0.0
        for link in range(links):
            total += counts[link]
        if total <= crowd:
            crowd -= total
            for link in range(links):
                x[target_of(r, source, link) * b.lanes] += counts[link]
    return crowd


cdef Py_ssize_t far_link(const double* cumulative, Py_ssize_t low, Py_ssize_t high, uint64_t key) noexcept nogil:
    """One of the links low…high, which share the last column of their source's table."""
    cdef double u = cumulative[low - 1] + (1.0 - cumulative[low - 1]) * scalar_unit(salted(~key, 1))
    cdef Py_ssize_t middle
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle] < u:
            low = middle + 1
        else:
            high = middle
    return low


cdef void place(
    const Block* b, const Routes* r, Py_ssize_t source, Py_ssize_t links, const Emigrants* waiting, Py_ssize_t count,
    double* x,
) noexcept nogil:
    """Draw everyone's link, and then move them. Neither loop waits on a branch or on the one before."""
    cdef uint64_t room[2 * QUEUE + PAD]
    cdef uint64_t* chosen = <uint64_t*>aligned(room)
    cdef uint64_t* places = chosen + QUEUE
    cdef Py_ssize_t e, link, lanes = b.lanes, last = (1 << r.choices.shift) - 1
    cdef const int32_t* targets = r.targets + r.indptr[source] if r.indptr else NULL
    cdef unsigned char* tallies = b.tallies + (r - b.model.routes) * b.stride
    cdef ivec word
    for e from 0 <= e < count by WIDTH:
        word = draw(iload(waiting.keys + e), 0)
        if targets:
            aim(r.choices, isplat(source), word, places + e, chosen + e)
        else:
            istore(chosen + e, to_index(vfloor(unit(word) * splat(links))))
    for e from 0 <= e < (count if targets else 0) by WIDTH:
        istore(chosen + e, pick(r.choices, places + e, chosen + e))
    for e in range(count):
        link = chosen[e]
        if not targets:
            link += link >= source
        elif link == last:
            link = targets[far_link(r.cumulative + r.indptr[source], last, links - 1, waiting.keys[e])]
        else:
            link = targets[link]
        link = link * lanes + waiting.lanes[e]
        tallies[link] += 1
        if tallies[link] == 0:
            x[link] += 256.0


cdef void scatter(Block* b, const Routes* r, const double* leaving, double* x, uint64_t salt) noexcept nogil:
    cdef Emigrants waiting
    cdef Py_ssize_t i, source, k, links, one, many, e, count, lanes = b.lanes
    cdef ivec steps = iota() * isplat(GOLDEN)
    cdef double crowd
    cdef uint64_t key
    for i in range(b.patches):
        source, count = b.patch + i, 0
        links = r.indptr[source + 1] - r.indptr[source] if r.indptr else b.model.n - 1
        for e in range(0, 1 << r.choices.shift if r.indptr and b.live > 16 and source + 1 < b.model.n else 0, 8):
            prefetch(r.choices.entries + ((source + 1) << r.choices.shift) + e)
            prefetch(r.targets + r.indptr[source + 1] + e // 2)
        for k in range(b.live if links else 0):
            crowd, key = leaving[i * lanes + k], b.keys[i * lanes + k] ^ salt
            if crowd > 9007199254740992.0:  # the run ends here, as an overflow
                x[source * lanes + k] += crowd
                continue
            if crowd > 4 * links + 32:
                crowd = scatter_crowd(b, r, source, links, crowd, salted(key, salt), x + k)
            one, many = 0, <Py_ssize_t>crowd
            while True:  # queue PAD at a time; those past the crowd are overwritten
                for e from 0 <= e < PAD by WIDTH:
                    istore(waiting.keys + count + e, steps + isplat(key + <uint64_t>(one + e) * GOLDEN))
                for e in range(PAD):
                    waiting.lanes[count + e] = k
                count += min(PAD, many - one)
                one += PAD
                if count > QUEUE - PAD:
                    place(b, r, source, links, &waiting, count, x)
                    count = 0
                if one >= many:
                    break
        place(b, r, source, links, &waiting, count, x)


cdef void add_tallies(const Block* b, int species) noexcept nogil:
    """Finish the step's moves: bring the arrivals that `place` counted into b.y."""
    cdef unsigned char* tallies = b.tallies + species * b.stride
    cdef double* x = b.y + species * b.stride
    cdef Py_ssize_t e, count = b.count
    for e in range(count):
        x[e] += tallies[e]
    memset(tallies, 0, count)
