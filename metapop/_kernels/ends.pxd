# How runs begin and end: random starts, totals and outcomes. These are inline so that `single` gets its
# own, without vectors: one 512-bit instruction slows some processors by a quarter for a millisecond,
# which costs a short run more than all of its arithmetic.

from libc.stdint cimport int64_t, uint64_t

from metapop._kernels.block cimport FOR_START, FOR_START_ROUNDING, Block, Field, at, salt_for
from metapop._kernels.plan cimport AGENTS, DENSITIES, DIVERGED, HIGH, LOW, PER_SPECIES, SPECIES_SLOTS, UNIT
from metapop._kernels.stream cimport draw, round_at_random, unit
from metapop._kernels.vec cimport PAD, WIDTH, at_most, iload, indicator, load, mask, select, splat, store, vec, vmin


cdef inline void draw_states(Block* b, int64_t t, double* out) noexcept nogil:
    """Draw each patch uniformly from the map's domain. Counts are rounded at random."""
    cdef Py_ssize_t e, count = b.count
    cdef int s
    cdef uint64_t salt
    cdef const uint64_t* keys = b.keys
    cdef Field low, high
    cdef double* x
    for s in range(b.model.species):
        low, high = b.field[SPECIES_SLOTS + PER_SPECIES * s + LOW], b.field[SPECIES_SLOTS + PER_SPECIES * s + HIGH]
        x, salt = out + s * b.stride, salt_for(t, FOR_START, s)
        for e from 0 <= e < count by WIDTH:
            store(x + e, at(low, e) + (at(high, e) - at(low, e)) * unit(draw(iload(keys + e), salt)))
        if b.model.rule == AGENTS:
            salt = salt_for(t, FOR_START_ROUNDING, s)
            for e from 0 <= e < count by WIDTH:
                store(x + e, round_at_random(load(x + e) * at(b.field[UNIT], e), iload(keys + e), salt))


cdef inline void sum_patches(const double* x, Py_ssize_t n, Py_ssize_t lanes, double* out) noexcept nogil:
    """Each lane's sum over the patches, in their order. One lane fills PAD places."""
    cdef Py_ssize_t i, k
    cdef double single = 0.0
    cdef vec total
    if lanes == 1:
        for i in range(n):
            single += x[i]
        for k from 0 <= k < PAD by WIDTH:
            store(out + k, splat(single))
        return
    for k from 0 <= k < lanes by WIDTH:
        total = load(x + k)
        for i in range(1, n):
            total = total + load(x + i * lanes + k)
        store(out + k, total)


cdef inline void sum_species(Block* b) noexcept nogil:
    cdef int s
    for s in range(b.model.species):
        sum_patches(b.x + s * b.stride, b.model.n, b.lanes, b.totals + s * b.span)


cdef inline vec presence(const Block* b, const double* values, Py_ssize_t gap) noexcept nogil:
    """Positive where the system is alive, given one value for each species."""
    cdef vec found = load(values)
    cdef int s
    for s in range(1, b.model.species):
        found = vmin(found, load(values + s * gap)) if b.model.ends_with_any else found + load(values + s * gap)
    return found


cdef inline vec outcome(const Block* b, Py_ssize_t k) noexcept nogil:
    """RUNNING, EXTINCT or DIVERGED for the lanes from k, once the species are summed."""
    cdef vec limit = splat(1.7976931348623157e308 if b.model.rule == DENSITIES else 9007199254740992.0)
    cdef mask bounded = at_most(load(b.totals + k), limit)
    cdef int s
    for s in range(1, b.model.species):
        bounded = bounded & at_most(load(b.totals + s * b.span + k), limit)
    return select(bounded, indicator(at_most(presence(b, b.totals + k, b.span), splat(0.0))), splat(DIVERGED))


cdef inline void find_outcomes(Block* b) noexcept nogil:
    """Leave each lane's outcome in the first spare array."""
    cdef Py_ssize_t k
    sum_species(b)
    for k from 0 <= k < b.live by WIDTH:
        store(b.spare[0] + k, outcome(b, k))
