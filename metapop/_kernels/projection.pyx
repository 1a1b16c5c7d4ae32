"""Runs of two-state sites that switch each other on, `RUNS` at a time, with draws that go by name.

A site is on after a step if its one uniform number is under its chance. That chance is higher if it was on,
and rises with every source. So two landscapes that share names give paired runs, and the poorer one never
has a site on that the richer one has off.
"""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memset

from metapop._kernels.field cimport fill_field
from metapop._kernels.normal cimport ZIGGURAT, fill_ziggurat, normal
from metapop._kernels.stream cimport draw, salted, site_offset, unit
from metapop._kernels.vec cimport (
    WIDTH, iload, indicator, isplat, ivec, less, load, splat, store, vec, vexp, vexpm1, vlog1p, vmax, vmin,
)

cpdef enum:
    RUNS = 8

cdef enum:
    OUTCOME, FIELD, FIRST_NORMAL, SECOND_NORMAL  # purposes of draws

cdef extern from * nogil:
    """
    #if defined(__GNUC__) && !defined(MP_SCALAR)
    typedef float mp_eight __attribute__((vector_size(32), aligned(4)));
    #define mp_add_eight(row, weight, sent) (*(mp_eight *)(row) += *(const mp_eight *)(sent) * (weight))
    #else
    #define mp_add_eight(row, weight, sent) for (int r = 0; r < 8; r++) (row)[r] += (sent)[r] * (weight)
    #endif
    """
    # row += weight·sent, for the 8 `RUNS`. Compilers do not vectorise this loop by themselves.
    void add_eight "mp_add_eight"(float* row, float weight, const float* sent)

cdef double ziggurat[ZIGGURAT]
fill_ziggurat(ziggurat)

cdef struct Law:
    bint incidence  # Hanski's (1994) step, in place of that of Hanski & Ovaskainen (2000)
    double outside  # added to every sum
    double background, rescue, rescue_unit
    double gain_sd, loss_shared, loss_own  # the Cholesky factor of a step's effects on the two log rates
    double field_sd


def narrow(const double[::1] values, float[::1] out):
    """The values over their largest, which is returned, in single precision and with none subnormal."""
    cdef Py_ssize_t e
    cdef double top = 1e-300, share, factor
    with nogil:
        for e in range(values.shape[0]):
            top = max(top, values[e])
        factor = 1 / top
        for e in range(values.shape[0]):
            share = values[e] * factor
            out[e] = <float>(share if share > 1e-30 else 0.0)
    return top


cdef void add_sources(
    const int64_t[::1] starts, const int32_t[::1] targets, const float[::1] weights, const float[::1] emit,
    const double[:, ::1] state, float[:, ::1] sums,
) noexcept nogil:
    cdef Py_ssize_t j, e, r
    cdef float sent[RUNS]
    cdef double on
    cdef float* totals = &sums[0, 0]
    memset(totals, 0, sums.shape[0] * RUNS * sizeof(float))
    for j in range(state.shape[0]):
        on = 0.0
        for r in range(RUNS):
            on += state[j, r]
            sent[r] = <float>state[j, r] * emit[j]
        if on == 0:
            continue
        for e in range(starts[j], starts[j + 1]):
            add_eight(totals + RUNS * <Py_ssize_t>targets[e], weights[e], sent)


cdef inline vec chance_on(const Law* law, vec was, vec arrivals, vec loss) noexcept nogil:
    cdef vec gain, rate, turned
    if law.incidence:
        gain = arrivals * arrivals / (arrivals * arrivals + 1.0)
        return gain + was * (1.0 - gain) * (1.0 - vmin(loss, splat(1.0)))
    if law.rescue > 0:
        loss = loss * vexp(vlog1p(arrivals * law.rescue_unit) * -law.rescue)
    gain = arrivals + law.background
    rate = vmax(gain + loss, splat(1e-300))
    turned = -vexpm1(-rate)
    return was * (1.0 - turned) + turned * gain / rate


def advance(
    Law law, const int64_t[::1] starts, const int32_t[::1] targets, const float[::1] weights,
    const float[::1] emit, const double[::1] attract, const double[::1] loss, const double[::1] initial,
    const int32_t[::1] names, const int32_t[::1] field_names, const int32_t[::1] order,
    const int32_t[:, ::1] parents, const double[:, ::1] slopes, const double[::1] spread, double[:, ::1] field,
    const uint64_t[::1] keys, double[:, ::1] state, float[:, ::1] sums,
    const int64_t[::1] group_starts, const int64_t[::1] members, const double[::1] sizes,
    const double[::1] counted, int32_t[:, :, ::1] counts, double[:, ::1] covered, int32_t[:, ::1] tally,
    uint8_t[:, :, ::1] history, int64_t first, int64_t last,
):
    """Do the steps from `first` up to `last`. Step 0 draws the `initial` state. Rates are per step.

    Links are listed by source, and `state` is site × run. `counts` (run × step × group), `covered` (run × step,
    the sum of `sizes`) and `history` (run × step × site, or empty) start as zeros. `tally` (step × site) goes
    up by the number of runs, of those `counted`, that have the site on. Returns False once all are over.
    """
    cdef Py_ssize_t n = state.shape[0], i, r, g, e
    cdef int64_t step
    cdef double gain_factor[RUNS]
    cdef double loss_factor[RUNS]
    cdef double arriving[RUNS]
    cdef double total[RUNS]
    cdef double on
    cdef uint64_t salt, outcome
    cdef bint alive = True
    cdef vec z, chance, rate
    cdef ivec key
    with nogil:
        for step in range(first, last):
            salt = salted(salted(1, step), 0)
            outcome = salted(salt, OUTCOME)
            if step:
                add_sources(starts, targets, weights, emit, state, sums)
                for r from 0 <= r < RUNS by WIDTH:
                    z = normal(ziggurat, iload(&keys[r]), salted(salt, FIRST_NORMAL))
                    store(gain_factor + r, vexp(z * law.gain_sd))
                    z = z * law.loss_shared + normal(ziggurat, iload(&keys[r]), salted(salt, SECOND_NORMAL)) * law.loss_own
                    store(loss_factor + r, vexp(z))
                if law.field_sd > 0:
                    fill_field(ziggurat, &keys[0], salted(salt, FIELD), field_names, order, parents, slopes, spread, field)
            for i in range(n):
                if step:
                    for r in range(RUNS):
                        arriving[r] = sums[i, r]
                for r from 0 <= r < RUNS by WIDTH:
                    chance = splat(initial[i])
                    if step:
                        rate = load(loss_factor + r) * loss[i]
                        if law.field_sd > 0:
                            rate = rate * vexp((load(&field[i, r]) - 0.5 * law.field_sd) * law.field_sd)
                        z = vmin((load(arriving + r) + law.outside) * load(gain_factor + r) * attract[i], splat(1e100))
                        chance = chance_on(&law, load(&state[i, r]), z, vmin(rate, splat(1e100)))
                    key = iload(&keys[r]) + isplat(site_offset(names[i]))
                    store(&state[i, r], indicator(less(unit(draw(key, outcome)), chance)))

            memset(total, 0, sizeof(total))
            for i in range(n):
                on = 0.0
                for r in range(RUNS):
                    total[r] += state[i, r] * sizes[i]
                    on += state[i, r] * counted[r]
                tally[step, i] += <int32_t>on
            alive = law.background > 0 or law.outside > 0
            for r in range(RUNS):
                covered[r, step] = total[r]
                alive |= total[r] > 0
            if not alive:
                break
            for g in range(group_starts.shape[0] - 1):
                memset(total, 0, sizeof(total))
                for e in range(group_starts[g], group_starts[g + 1]):
                    for r from 0 <= r < RUNS by WIDTH:
                        store(total + r, load(total + r) + load(&state[members[e], r]))
                for r in range(RUNS):
                    counts[r, step, g] = <int32_t>total[r]
            for r in range(history.shape[0]):
                for i in range(n):
                    history[r, step, i] = state[i, r] > 0
    return alive
