"""Environmental noise, global shocks and catastrophes over a block."""

from libc.math cimport sqrt
from libc.stdint cimport uint64_t

from metapop._kernels.block cimport (
    FOR_CATASTROPHE, FOR_NOISE, FOR_SHARED_NOISE, FOR_SHOCK, FOR_SHOCK_ROUNDING, FOR_SHOCK_SIZE, Field, at,
    salt_for,
)
from metapop._kernels.coupling cimport couple
from metapop._kernels.ends cimport sum_species
from metapop._kernels.normal cimport ZIGGURAT, fill_ziggurat, normal, normals
from metapop._kernels.plan cimport AGENTS, CATASTROPHE_CHANCE, NOISE_SD, SHOCK_CHANCE, SHOCK_SD, UNIT
from metapop._kernels.stream cimport Draws, draw, next_draw, open_draws, round_at_random, unit
from metapop._kernels.vec cimport (
    PAD, WIDTH, flags, iload, less, load, mask, positive, select, splat, store, vec,
)

cdef double ziggurat[ZIGGURAT]
fill_ziggurat(ziggurat)


cdef void correlate(Block* b, int64_t t, const double* independent) noexcept nogil:
    """Leave correlated standard normal variates in b.factor."""
    cdef double ones[PAD]
    cdef Field rate
    cdef Py_ssize_t k, e
    cdef double own = sqrt(1.0 - b.model.correlation)
    cdef vec shared
    if b.model.factor:
        for k in range(PAD):
            ones[k] = 1.0
        rate.values, rate.mask = ones, 0
        couple(b.model.factor, independent, b.factor, b.lanes, rate, 1, b.totals)
        return
    for k from 0 <= k < b.span by WIDTH:
        shared = sqrt(b.model.correlation) * normal(
            ziggurat, iload(b.lane_keys + k), salt_for(t, FOR_SHARED_NOISE, 0))
        for e from k <= e < b.count by b.span:
            store(b.factor + e, shared + own * load(independent + e))


cdef void draw_normals(Block* b, int64_t t) noexcept nogil:
    """b.factor = z, the standard normal variate behind each patch's environment."""
    cdef bint correlated = b.model.factor != NULL or b.model.correlation != 0
    normals(ziggurat, b.keys, salt_for(t, FOR_NOISE, 0), b.spare[0] if correlated else b.factor, b.count)
    if correlated:
        correlate(b, t, b.spare[0])


cdef void draw_environment(Block* b, int64_t t) noexcept nogil:
    """b.factor = max(0, 1 + sd · z) for each patch."""
    cdef Py_ssize_t e, count = b.count
    cdef double* factor = b.factor
    cdef Field sd = b.field[NOISE_SD]
    draw_normals(b, t)
    for e from 0 <= e < count by WIDTH:
        store(factor + e, noise_factor(at(sd, e), load(factor + e)))


cdef void scale_by_environment(const Block* b, double* values, Py_ssize_t rows) noexcept nogil:
    cdef Py_ssize_t row, e, count = b.count
    cdef const double* factor = b.factor
    for row in range(rows):
        for e from 0 <= e < count by WIDTH:
            store(values + e, load(values + e) * load(factor + e))
        values += b.stride


cdef void shock(Block* b, int64_t t) noexcept nogil:
    """Add one normal draw to every patch of the lanes that are hit. What has died out stays so."""
    cdef Py_ssize_t k, e
    cdef int s
    cdef bint summed = False
    cdef mask hit
    cdef vec size, added
    cdef double* x
    cdef uint64_t salt = salt_for(t, FOR_SHOCK, 0), rounding
    for k from 0 <= k < b.span by WIDTH:
        hit = less(unit(draw(iload(b.lane_keys + k), salt)), at(b.field[SHOCK_CHANCE], k))
        if not flags(hit):
            continue
        if not summed:
            sum_species(b)
            summed = True
        size = at(b.field[SHOCK_SD], k) * normal(ziggurat, iload(b.lane_keys + k), salt_for(t, FOR_SHOCK_SIZE, 0))
        for s in range(b.model.species):
            x, rounding = b.x + s * b.stride, salt_for(t, FOR_SHOCK_ROUNDING, s)
            for e from k <= e < b.count by b.span:
                added = select(hit & less(splat(0.0), load(b.totals + s * b.span + k)), size, splat(0.0))
                if b.model.rule == AGENTS:
                    added = round_at_random(added * at(b.field[UNIT], e), iload(b.keys + e), rounding)
                store(x + e, positive(load(x + e) + added))


cdef void catastrophes(Block* b, int64_t t) noexcept nogil:
    cdef Py_ssize_t e, count = b.count, stride = b.stride
    cdef int s, species = b.model.species
    cdef Field chance = b.field[CATASTROPHE_CHANCE]
    cdef double* x = b.x
    cdef mask hit
    cdef Draws draws
    open_draws(&draws, b.keys, salt_for(t, FOR_CATASTROPHE, 0))
    for e from 0 <= e < count by WIDTH:
        hit = less(unit(next_draw(&draws)), at(chance, e))
        store(x + e, select(hit, splat(0.0), load(x + e)))
        for s in range(1, species):
            store(x + s * stride + e, select(hit, splat(0.0), load(x + s * stride + e)))


cdef void strike(Block* b, int64_t t) noexcept nogil:
    """What acts after dispersal: shocks, then catastrophes."""
    if b.model.shocks:
        shock(b, t)
    if b.model.catastrophes:
        catastrophes(b, t)
