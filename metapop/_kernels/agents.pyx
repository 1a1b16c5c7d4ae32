"""One generation of whole individuals: binomial growth, then independent moves."""

from libc.math cimport sqrt
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy

from metapop._kernels.binomial cimport binomial, poisson_trials
from metapop._kernels.block cimport (
    FOR_MOVES, FOR_OFFSPRING, FOR_TRIALS, Field, Lanes, at, read_states, salt_for, write_states,
)
from metapop._kernels.growth cimport grow
from metapop._kernels.noise cimport draw_environment, scale_by_environment, strike
from metapop._kernels.plan cimport LOGISTIC, NICHOLSON_BAILEY, RICKER, UNIT, Alias, Phase, Routes
from metapop._kernels.stream cimport draw, round_at_random, salted, scalar_unit, site_offset
from metapop._kernels.vec cimport (
    WIDTH, bits, flags, from_bits, from_index, gather, iload, isplat, ivec, less, load, positive, select, splat,
    store, to_index, vec, vexp, vfloor, vmax, vmin,
)


cdef bint look_up(const Block* b, Alias table, const double* n, double* out, uint64_t salt) noexcept nogil:
    """Draw from row n of the table. Returns whether some n is past its last row, and so not drawn.

    An entry is 2^61 + 2^61 · (the chance of keeping its own column), with the other column in its low
    12 bits. Positive doubles order as their bits do, so one comparison settles the draw.
    """
    cdef Py_ssize_t e, count = b.count
    cdef const uint64_t* keys = b.keys
    cdef vec last = splat(table.rows - 1), most = splat(0.0), entry
    cdef ivec word, column
    for e from 0 <= e < count by WIDTH:
        most = vmax(most, load(n + e))
        word = draw(iload(keys + e), salt)
        column = word & isplat((1 << table.shift) - 1)
        entry = gather(table.entries, (to_index(vmin(load(n + e), last)) << table.shift) + column)
        store(out + e, from_index(bits(select(
            less(from_bits((word >> 3) | isplat(0x2000000000000FFFULL)), entry),
            from_bits(column), from_bits(bits(entry) & isplat(0xFFF))))))
    return flags(less(last, most)) != 0


cdef void sample_rest(
    const Block* b, Alias table, const double* n, const double* trials, double* chance, double* out, uint64_t salt
) noexcept nogil:
    """Draw Binomial(trials, chance) wherever n is past the table. `chance` is used up."""
    cdef Py_ssize_t e
    cdef vec last = splat(table.rows - 1)
    if table.rows == 0:
        binomial(trials, chance, out, b.keys, salt, b.count)
        return
    for e from 0 <= e < b.count by WIDTH:
        store(chance + e, select(less(last, load(n + e)), load(chance + e), splat(0.0)))
    binomial(trials, chance, chance, b.keys, salt, b.count)
    for e from 0 <= e < b.count by WIDTH:
        store(out + e, select(less(last, load(n + e)), load(chance + e), load(out + e)))


cdef int offspring_law(Block* b, int64_t t, double* trials, double* chance) except -1 nogil:
    """The next count is Binomial(trials, chance), once the trials are rounded at random."""
    cdef const Phase* phase = &b.model.phase[t % b.model.phases]
    cdef Field unit = b.field[UNIT], r
    cdef Py_ssize_t e, s, count = b.count
    cdef vec growth
    if phase.kind == LOGISTIC or phase.kind == RICKER:
        r = b.field[phase.first]
        growth = vexp(at(r, 0))
        for e from 0 <= e < count by WIDTH:
            if phase.kind == LOGISTIC:
                store(trials + e, at(r, e) * load(b.x + e))
                store(chance + e, positive(1.0 - load(b.x + e) / at(unit, e)))
                continue
            if r.mask:
                growth = vexp(at(r, e))
            store(trials + e, growth * load(b.x + e))
            store(chance + e, vexp(-at(r, e) * load(b.x + e) / at(unit, e)))
        if b.model.environment:
            scale_by_environment(b, trials, 1)
        return 0
    for s in range(b.model.species):
        for e from 0 <= e < count by WIDTH:
            store(trials + s * b.stride + e, load(b.x + s * b.stride + e) / at(unit, e))
    grow(b, t, trials, chance, NULL)
    if b.model.environment:
        scale_by_environment(b, chance, b.model.species)
    for s in range(b.model.species):
        for e from 0 <= e < count by WIDTH:
            store(trials + s * b.stride + e, splat(poisson_trials()))
            store(chance + s * b.stride + e,
                  vmin(load(chance + s * b.stride + e) * at(unit, e) * (1.0 / poisson_trials()), splat(1.0)))
    return 0


cdef void parasitise(Block* b, int64_t t) noexcept nogil:
    """Nicholson–Bailey: hosts that escape leave hosts, and the rest leave parasitoids."""
    cdef const Field* p = b.field + b.model.phase[t % b.model.phases].first
    cdef Py_ssize_t e, stride = b.stride
    cdef double* chance = b.spare[0]
    cdef uint64_t hosts = salt_for(t, FOR_TRIALS, 0), parasitoids = salt_for(t, FOR_TRIALS, 1)
    for e from 0 <= e < b.count by WIDTH:
        store(chance + e, vexp(-at(p[2], e) * load(b.x + stride + e) / at(b.field[UNIT], e)))
    binomial(b.x, chance, b.y, b.keys, salt_for(t, FOR_OFFSPRING, 0), b.count)
    for e from 0 <= e < b.count by WIDTH:
        store(b.y + stride + e, at(p[1], e) * (load(b.x + e) - load(b.y + e)))
        store(b.y + e, at(p[0], e) * load(b.y + e))
    if b.model.environment:
        scale_by_environment(b, b.y, 2)
    for e from 0 <= e < b.count by WIDTH:
        store(b.y + e, round_at_random(load(b.y + e), iload(b.keys + e), hosts))
        store(b.y + stride + e, round_at_random(load(b.y + stride + e), iload(b.keys + e), parasitoids))


cdef int reproduce(Block* b, int64_t t) except -1 nogil:
    cdef int kind = b.model.phase[t % b.model.phases].kind, s
    cdef Alias table = b.model.offspring
    cdef double* trials = b.spare[0]
    cdef double* chance = b.spare[1]
    cdef Py_ssize_t e, shift
    cdef uint64_t salt
    if kind == NICHOLSON_BAILEY:
        parasitise(b, t)
        return 0
    if table.rows and not look_up(b, table, b.x, b.y, salt_for(t, FOR_OFFSPRING, 0)):
        return 0
    offspring_law(b, t, trials, chance)
    if kind == LOGISTIC or kind == RICKER:
        salt = salt_for(t, FOR_TRIALS, 0)
        for e from 0 <= e < b.count by WIDTH:
            store(trials + e, round_at_random(load(trials + e), iload(b.keys + e), salt))
    for s in range(b.model.species):
        shift = s * b.stride
        sample_rest(b, table, b.x + shift, trials + shift, chance + shift, b.y + shift, salt_for(t, FOR_OFFSPRING, s))
    if kind == LOGISTIC:
        for e from 0 <= e < b.count by WIDTH:
            store(b.y + e, vmin(load(b.y + e), -vfloor(-at(b.field[UNIT], e))))
    return 0


cdef void thin(Block* b, const Routes* routes, int turn, double* n, double* taken, uint64_t salt) noexcept nogil:
    """Move a binomial share of n, with the chances of this round, into `taken`."""
    cdef Alias table = routes.tables[turn]
    cdef const double* chances = routes.chances + turn * b.model.n
    cdef double* chance = b.spare[2]
    cdef Py_ssize_t i, e, lanes = b.lanes, count = b.count
    if table.rows == 0 or look_up(b, table, n, taken, salt):
        if lanes == 1:
            memcpy(chance, chances, count * sizeof(double))
        else:
            for i in range(b.model.n):
                for e from i * lanes <= e < (i + 1) * lanes by WIDTH:
                    store(chance + e, splat(chances[i]))
        sample_rest(b, table, n, n, chance, taken, salt)
    for e from 0 <= e < count by WIDTH:
        store(n + e, load(n + e) - load(taken + e))


cdef void send(const Block* b, const int32_t* targets, const double* moving, double* x) noexcept nogil:
    cdef Py_ssize_t i, k, lanes = b.lanes
    cdef double* target
    for i in range(b.model.n):
        target = x + targets[i] * lanes
        if lanes == 1:
            target[0] += moving[i]
            continue
        for k from 0 <= k < lanes by WIDTH:
            store(target + k, load(target + k) + load(moving + i * lanes + k))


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


cdef void scatter(Block* b, const Routes* r, const double* leaving, double* x, uint64_t salt) noexcept nogil:
    """Let each emigrant pick its target."""
    cdef Py_ssize_t source, k, links, link, one, lanes = b.lanes, n = b.model.n
    cdef const double* cumulative = NULL
    cdef const int32_t* guide = NULL
    cdef double crowd, u
    cdef uint64_t key
    for source in range(n):
        links = r.indptr[source + 1] - r.indptr[source] if r.indptr else n - 1
        if r.indptr:
            cumulative, guide = r.cumulative + r.indptr[source], r.guide + source * r.guides
        for k in range(b.live if links else 0):
            crowd, key = leaving[source * lanes + k], b.keys[source * lanes + k] ^ salt
            if crowd > 9007199254740992.0:  # the run ends here, as an overflow
                x[source * lanes + k] += crowd
                continue
            if crowd > 4 * links + 32:
                crowd = scatter_crowd(b, r, source, links, crowd, key, x + k)
            for one in range(<Py_ssize_t>crowd):
                u = scalar_unit(salted(key, one + 1))
                if cumulative:
                    link = guide[<Py_ssize_t>(u * r.guides)]
                    while cumulative[link] < u:
                        link += 1
                else:
                    link = <Py_ssize_t>(u * links)
                x[target_of(r, source, link) * lanes + k] += 1.0


cdef void move(Block* b, int64_t t, int species) noexcept nogil:
    """Disperse one species of b.y in place."""
    cdef const Routes* routes = &b.model.routes[species]
    cdef double* x = b.y + species * b.stride
    cdef double* leaving = b.spare[0]
    cdef uint64_t salt = salt_for(t, FOR_MOVES, species)
    cdef int turn
    thin(b, routes, 0, x, leaving, salt)
    if routes.rounds == 1:
        scatter(b, routes, leaving, x, salted(salt, 64))
        return
    for turn in range(1, routes.rounds - 1):
        thin(b, routes, turn, leaving, b.spare[1], salted(salt, 64 + turn))
        send(b, routes.targets + (turn - 1) * b.model.n, b.spare[1], x)
    send(b, routes.targets + (routes.rounds - 2) * b.model.n, leaving, x)


cdef int step_agents(Block* b, int64_t t) except -1 nogil:
    cdef int s
    cdef Py_ssize_t e
    if b.model.environment:
        draw_environment(b, t)
    for s in range(b.model.species):
        for e in range(b.count, b.count + (-b.count & (WIDTH - 1))):
            b.x[s * b.stride + e] = 0.0
    reproduce(b, t)
    for s in range(b.model.species):
        move(b, t, s)
    b.x, b.y = b.y, b.x
    strike(b, t)
    return 0


def law(Lanes lanes not None, const double[::1] counts, double[::1] trials, double[::1] chance):
    """The binomial law of the offspring of these counts; each is a patch of the one lane."""
    cdef Block* b = &lanes.block
    with nogil:
        lanes.select(0)
        read_states(b, &counts[0])
        offspring_law(b, 0, b.spare[0], b.spare[1])
        write_states(b, b.spare[0], &trials[0], 0)
        write_states(b, b.spare[1], &chance[0], 0)
