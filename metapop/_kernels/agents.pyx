"""One generation of whole individuals: binomial growth, then independent moves."""

from libc.math cimport sqrt
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy, memset

from metapop._kernels.alias cimport aim, pick
from metapop._kernels.apportion cimport keep_at_most
from metapop._kernels.binomial cimport binomial, poisson_trials
from metapop._kernels.block cimport (
    FOR_CEILING, FOR_MOVES, FOR_OFFSPRING, FOR_SURVIVAL, FOR_TRIALS, Field, Lanes, at, read_states, salt_for,
    write_states,
)
from metapop._kernels.growth cimport grow
from metapop._kernels.machine cimport execute
from metapop._kernels.noise cimport draw_environment, scale_by_environment, strike
from metapop._kernels.plan cimport (
    CALLBACK, CAPACITY, LOGISTIC, NICHOLSON_BAILEY, PER_SPECIES, RATE, RATES, RICKER, SPECIES_SLOTS, STAGES, UNIT,
    Alias, Life, Phase, Routes,
)
from metapop._kernels.stream cimport Draws, draw, next_draw, open_draws, round_at_random, salted, scalar_unit, site_offset, unit
from metapop._kernels.vec cimport (
    PAD, WIDTH, aligned, flags, from_index, iload, iota, isplat, istore, ivec, less, load, padded, positive, prefetch,
    select, splat, store, to_index, vec, vexp, vfloor, vmax, vmin,
)

cdef enum:
    MOVE_SALTS = 64  # the later rounds of a split take their salts from this counter on
    AHEAD = 32  # draws are aimed this far ahead of being picked, so that hashing overlaps the table's loads
    TILE = 1024  # elements that go through a whole step together, so that they stay in cache


cdef bint look_up(const Block* b, Alias table, const double* n, double* out, uint64_t salt) noexcept nogil:
    """Draw from row n of the table. Returns whether some n is past its last row, and so not drawn."""
    cdef uint64_t room[2 * AHEAD + PAD]
    cdef uint64_t* places = <uint64_t*>aligned(room)
    cdef uint64_t* chances = <uint64_t*>out
    cdef Py_ssize_t e, next, count = b.count
    cdef vec last = splat(table.rows - 1), most = splat(0.0)
    cdef Draws draws
    open_draws(&draws, b.keys, salt)
    for e from -AHEAD <= e < count by WIDTH:
        next = e + AHEAD
        if next < count:
            most = vmax(most, load(n + next))
            aim(table, to_index(vmin(load(n + next), last)), next_draw(&draws),
                places + (next & (2 * AHEAD - 1)), chances + next)
        if e >= 0:
            store(out + e, from_index(pick(table, places + (e & (2 * AHEAD - 1)), chances + e)))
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
    cdef Field size = b.field[UNIT], r
    cdef Py_ssize_t e, s, count = b.count
    cdef vec growth
    if phase.kind == LOGISTIC or phase.kind == RICKER:
        r = b.field[phase.first]
        growth = vexp(at(r, 0))
        for e from 0 <= e < count by WIDTH:
            if phase.kind == LOGISTIC:
                store(trials + e, at(r, e) * load(b.x + e))
                store(chance + e, positive(1.0 - load(b.x + e) / at(size, e)))
                continue
            if r.mask:
                growth = vexp(at(r, e))
            store(trials + e, growth * load(b.x + e))
            store(chance + e, vexp(-at(r, e) * load(b.x + e) / at(size, e)))
        if b.model.environment:
            scale_by_environment(b, trials, 1)
        return 0
    for s in range(b.model.species):
        for e from 0 <= e < count by WIDTH:
            store(trials + s * b.stride + e, load(b.x + s * b.stride + e) / at(size, e))
    grow(b, t, trials, chance, NULL)
    if b.model.environment:
        scale_by_environment(b, chance, b.model.species)
    for s in range(b.model.species):
        for e from 0 <= e < count by WIDTH:
            store(trials + s * b.stride + e, splat(poisson_trials()))
            store(chance + s * b.stride + e,
                  vmin(load(chance + s * b.stride + e) * at(size, e) * (1.0 / poisson_trials()), splat(1.0)))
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


include "stages.pxi"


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
    if kind == STAGES:
        pass_through_stages(b, t, &b.model.phase[t % b.model.phases])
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
            store(b.y + e, vmin(load(b.y + e), -vfloor(-at(b.field[UNIT], e))))  # N₀, rounded up
    return 0


cdef void thin(Block* b, const Routes* routes, int turn, double* n, double* taken, uint64_t salt) noexcept nogil:
    """Move a binomial share of n, with the chances of this round, into `taken`."""
    cdef Alias table = routes.tables[turn]
    cdef const double* chances = routes.chances + turn * b.model.n + b.patch
    cdef double* chance = b.spare[2]
    cdef Py_ssize_t i, e, lanes = b.lanes, count = b.count
    if table.rows == 0 or look_up(b, table, n, taken, salt):
        if lanes == 1:
            memcpy(chance, chances, count * sizeof(double))
        else:
            for i in range(b.patches):
                for e from i * lanes <= e < (i + 1) * lanes by WIDTH:
                    store(chance + e, splat(chances[i]))
        sample_rest(b, table, n, n, chance, taken, salt)
    for e from 0 <= e < count by WIDTH:
        store(n + e, load(n + e) - load(taken + e))


cdef void send(const Block* b, const int32_t* targets, const double* moving, double* x) noexcept nogil:
    cdef Py_ssize_t i, k, lanes = b.lanes
    cdef double* target
    for i in range(b.patches):
        target = x + targets[i] * lanes
        if lanes == 1:
            target[0] += moving[i]
            continue
        for k from 0 <= k < lanes by WIDTH:
            store(target + k, load(target + k) + load(moving + i * lanes + k))


include "scatter.pxi"


cdef void move(Block* b, int64_t t, int species, double* arrivals) noexcept nogil:
    """Take the emigrants of one species out of b.y, and add them to `arrivals`, which covers all patches."""
    cdef const Routes* routes = &b.model.routes[species]
    cdef const int32_t* targets = routes.targets + b.patch
    cdef double* leaving = b.spare[0]
    cdef uint64_t salt = salt_for(t, FOR_MOVES, species)
    cdef int turn
    if b.field[SPECIES_SLOTS + PER_SPECIES * species + RATE].values[0] == 0:
        return
    thin(b, routes, 0, b.y + species * b.stride, leaving, salt)
    if routes.rounds == 1:
        scatter(b, routes, leaving, arrivals, salted(salt, MOVE_SALTS))
        return
    for turn in range(1, routes.rounds - 1):
        thin(b, routes, turn, leaving, b.spare[1], salted(salt, MOVE_SALTS + turn))
        send(b, targets + (turn - 1) * b.model.n, b.spare[1], arrivals)
    send(b, targets + (routes.rounds - 2) * b.model.n, leaving, arrivals)


cdef int step_tiles(const Block* b, int64_t t, Py_ssize_t patches) except -1 nogil:
    """Fill b.y with the next counts, a few patches at a time."""
    cdef Block tile = b[0]
    cdef Py_ssize_t first, shift, k, e
    cdef int s
    cdef double* arrivals
    memset(b.y, 0, b.model.species * b.stride * sizeof(double))
    tile.y, tile.field = b.spare[3], b.field + b.model.slots
    for first from 0 <= first < b.model.n by patches:
        shift, tile.patch, tile.patches = first * b.lanes, first, min(patches, b.model.n - first)
        tile.count, tile.x, tile.keys, tile.factor = tile.patches * b.lanes, b.x + shift, b.keys + shift, b.factor + shift
        for k in range(b.model.slots):
            tile.field[k].values, tile.field[k].mask = b.field[k].values + (shift & b.field[k].mask), b.field[k].mask
        reproduce(&tile, t)
        for s in range(b.model.species):
            arrivals = b.y + s * b.stride
            move(&tile, t, s, arrivals)
            for e from 0 <= e < tile.count by WIDTH:
                store(arrivals + shift + e, load(arrivals + shift + e) + load(tile.y + s * b.stride + e))
    return 0


cdef int step_agents(Block* b, int64_t t) except -1 nogil:
    cdef int s
    cdef Py_ssize_t e
    if b.model.environment:
        draw_environment(b, t)
    for s in range(b.model.species):
        for e in range(b.count, b.count + (-b.count & (WIDTH - 1))):
            b.x[s * b.stride + e] = 0.0
    if b.count > 2 * TILE and b.model.phase[t % b.model.phases].kind != CALLBACK:
        step_tiles(b, t, max(1, TILE // b.lanes))
    else:
        reproduce(b, t)
        for s in range(b.model.species):
            move(b, t, s, b.y + s * b.stride)
    for s in range(b.model.species):
        if b.model.routes[s].rounds == 1:
            add_tallies(b, s)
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
