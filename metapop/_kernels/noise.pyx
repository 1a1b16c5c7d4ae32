"""Environmental noise, yearly vital rates, global shocks and catastrophes over a block."""

from libc.math cimport sqrt
from libc.stdint cimport uint64_t

from metapop._kernels.binomial cimport binomial
from metapop._kernels.block cimport (
    FOR_CASUALTIES, FOR_CATASTROPHE, FOR_NOISE, FOR_SHARED_NOISE, FOR_SHARED_VARIATION, FOR_SHOCK,
    FOR_SHOCK_ROUNDING, FOR_SHOCK_SIZE, FOR_VARIATION, FOR_YEAR, Field, at, salt_for,
)
from metapop._kernels.coupling cimport couple
from metapop._kernels.ends cimport sum_species
from metapop._kernels.normal cimport ZIGGURAT, fill_ziggurat, normal, normals
from metapop._kernels.plan cimport (
    AGENTS, BIRTH_FACTOR, CATASTROPHE_CHANCE, NOISE_SD, ODDS_FACTOR, RATES, SHOCK_CHANCE, SHOCK_SD, STAGES, UNIT,
    Correlation, Phase, Variation, Years,
)
from metapop._kernels.stream cimport Draws, draw, next_draw, open_draws, round_at_random, unit
from metapop._kernels.vec cimport (
    PAD, WIDTH, fetch, flags, iload, istore, less, load, mask, positive, select, splat, store, to_index, vec, vexp,
    vfloor, vmin,
)

cdef double ziggurat[ZIGGURAT]
fill_ziggurat(ziggurat)


cdef void correlated_normals(
    Block* b, Correlation correlation, uint64_t salt, uint64_t shared_salt, double* out
) noexcept nogil:
    """A standard normal variate for each patch."""
    cdef double ones[PAD]
    cdef Field rate
    cdef Py_ssize_t k, e
    cdef bint correlated = correlation.factor != NULL or correlation.common != 0
    cdef double* independent = b.spare[0] if correlated else out
    cdef double own
    cdef vec shared
    normals(ziggurat, b.keys, salt, independent, b.count)
    if not correlated:
        return
    if correlation.factor:
        for k in range(PAD):
            ones[k] = 1.0
        rate.values, rate.mask = ones, 0
        couple(correlation.factor, independent, out, b.lanes, rate, 1, b.totals)
        return
    own = sqrt(1.0 - correlation.common)
    for k from 0 <= k < b.span by WIDTH:
        shared = sqrt(correlation.common) * normal(ziggurat, iload(b.lane_keys + k), shared_salt)
        for e from k <= e < b.count by b.span:
            store(out + e, shared + own * load(independent + e))


cdef void draw_normals(Block* b, int64_t t) noexcept nogil:
    """b.factor = z, the standard normal variate behind each patch's environment."""
    correlated_normals(b, b.model.correlation, salt_for(t, FOR_NOISE, 0), salt_for(t, FOR_SHARED_NOISE, 0), b.factor)


cdef void draw_year(Block* b, int64_t t, const Years* years, const Field* rates) noexcept nogil:
    """Pick one of the years, for each lane or for each patch of it, and copy its rates into their slots."""
    cdef uint64_t* chosen = <uint64_t*>b.spare[0]
    cdef const uint64_t* keys = b.lane_keys if years.shared else b.keys
    cdef Py_ssize_t e, j, count = b.count, drawn = b.span if years.shared else b.count
    cdef uint64_t salt = salt_for(t, FOR_YEAR, 0)
    cdef double* values
    for e from 0 <= e < drawn by WIDTH:
        istore(chosen + e, to_index(
            vmin(vfloor(unit(draw(iload(keys + e), salt)) * splat(years.count)), splat(years.count - 1))))
    for j in range(years.slots):
        values = rates[j].values
        for e from 0 <= e < drawn by WIDTH:
            store(values + e, fetch(years.rates + j * years.count, chosen + e))
        for e from drawn <= e < count by WIDTH:
            store(values + e, load(values + e - drawn))


cdef void draw_vital_rates(Block* b, int64_t t) noexcept nogil:
    """Give the slots of a STAGES map this step's matrix, and its factors on births and on the odds of death."""
    cdef const Phase* phase = &b.model.phase[t % b.model.phases]
    cdef Variation v = b.model.variation
    cdef double* births
    cdef double* odds
    cdef Py_ssize_t e
    cdef double apart = sqrt(1.0 - v.together * v.together)
    cdef vec z
    if phase.years.count:
        draw_year(b, t, &phase.years, b.field + phase.first + RATES)
    if phase.kind != STAGES or not v.present:
        return
    births, odds = b.field[phase.first + BIRTH_FACTOR].values, b.field[phase.first + ODDS_FACTOR].values
    correlated_normals(b, v.patches, salt_for(t, FOR_VARIATION, 0), salt_for(t, FOR_SHARED_VARIATION, 0), births)
    if apart:
        correlated_normals(b, v.patches, salt_for(t, FOR_VARIATION, 1), salt_for(t, FOR_SHARED_VARIATION, 1), odds)
    for e from 0 <= e < b.count by WIDTH:
        z = v.together * load(births + e)
        if apart:
            z = z + apart * load(odds + e)
        store(odds + e, vexp(-v.survival * z))
        store(births + e, vexp(v.births * load(births + e) - 0.5 * v.births * v.births))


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


cdef void wider_catastrophes(Block* b, int64_t t) noexcept nogil:
    """Those that strike whole regions, or spare some. b.factor is left with the share that each patch keeps."""
    cdef Py_ssize_t i, k, e, lanes = b.lanes, count = b.count
    cdef uint64_t salt = salt_for(t, FOR_CATASTROPHE, 0)
    cdef double* spared = b.factor
    cdef double* x
    cdef int s
    for e from 0 <= e < count by WIDTH:
        store(spared + e, unit(draw(iload(b.keys + e), salt)))
    for i in range(b.model.n if b.model.regions else 0):
        for k in range(lanes):
            spared[i * lanes + k] = spared[b.model.regions[i] * lanes + k]
    for e from 0 <= e < count by WIDTH:
        store(spared + e, select(
            less(load(spared + e), at(b.field[CATASTROPHE_CHANCE], e)), splat(1.0 - b.model.mortality), splat(1.0)))
    for s in range(b.model.species):
        x = b.x + s * b.stride
        if b.model.rule == AGENTS:
            binomial(x, spared, x, b.keys, salt_for(t, FOR_CASUALTIES, s), count)
            continue
        for e from 0 <= e < count by WIDTH:
            store(x + e, load(x + e) * load(spared + e))


cdef void strike(Block* b, int64_t t) noexcept nogil:
    """What acts after dispersal: shocks, then catastrophes."""
    if b.model.shocks:
        shock(b, t)
    if b.model.catastrophes and (b.model.regions or b.model.mortality < 1):
        wider_catastrophes(b, t)
    elif b.model.catastrophes:
        catastrophes(b, t)
