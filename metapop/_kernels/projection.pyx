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
    WIDTH, from_index, iload, indicator, iota, isplat, less, load, mask, pack, splat, store, vec, vexp,
    vexpm1, vlog1p, vmax, vmin,
)

cpdef enum:
    RUNS = 8

cdef enum:
    TILE = 8  # targets that a source reaches at once; see occupancy/links.py
    SITES = 32  # in a batch
    ROOM = (SITES + 1) * RUNS

cdef enum:
    OUTCOME, FIELD, FIRST_NORMAL, SECOND_NORMAL  # purposes of draws

cdef extern from * nogil:
    """
    #if defined(__GNUC__) && !defined(MP_SCALAR)
    typedef float mp_eight __attribute__((vector_size(32), aligned(4)));
    #define mp_add_eight(sums, sent, weights) (*(mp_eight *)(sums) += *(const mp_eight *)(weights) * (sent))
    #else
    #define mp_add_eight(sums, sent, weights) for (int t = 0; t < 8; t++) (sums)[t] += (weights)[t] * (sent)
    #endif
    """
    # sums += sent·weights, for a tile. Compilers do not vectorise this loop by themselves.
    void add_eight "mp_add_eight"(float* sums, float sent, const float* weights)

cdef double ziggurat[ZIGGURAT]
fill_ziggurat(ziggurat)

cdef struct Law:
    bint incidence  # Hanski's (1994) step, in place of that of Hanski & Ovaskainen (2000)
    double outside  # added to every sum
    double background, rescue, rescue_unit
    double gain_sd, loss_shared, loss_own  # the Cholesky factor of a step's effects on the two log rates
    double field_sd


def narrow(const double[::1] values, double largest, float[::1] out):
    """The values over their largest, in single precision and with none subnormal."""
    cdef Py_ssize_t e
    cdef double share, factor = 1 / largest
    with nogil:
        for e in range(values.shape[0]):
            share = values[e] * factor
            out[e] = <float>(share if share > 1e-30 else 0.0)


cdef void add_sources(
    const int64_t[::1] starts, const int64_t[::1] stops, const int32_t[::1] tiles, const float[::1] weights,
    const float[::1] emit, const double[:, ::1] state, float[:, ::1] sums,
) noexcept nogil:
    """Each run pays only for the sources that it has on."""
    cdef Py_ssize_t j, e, r, count
    cdef float* rows[RUNS]
    cdef float* row
    cdef float sent
    memset(&sums[0, 0], 0, RUNS * sums.shape[1] * sizeof(float))
    for j in range(state.shape[0]):
        count, sent = 0, emit[j]
        for r in range(RUNS):  # with no branch, which would often be mispredicted
            rows[count] = &sums[r, 0]
            count += state[j, r] > 0
        for r in range(count):
            row = rows[r]
            for e in range(starts[j], stops[j]):
                add_eight(row + TILE * <Py_ssize_t>tiles[e], sent, &weights[TILE * e])


cdef inline vec luck(const uint64_t* keys, int32_t name, uint64_t salt) noexcept nogil:
    return unit(draw(iload(keys) + isplat(site_offset(name)), salt))


cdef struct Batch:  # pairs of a site and a run that may be on after this step
    Py_ssize_t count
    double place[ROOM]  # in the state
    double was[ROOM]
    double arrivals[ROOM]
    double loss[ROOM]
    double luck[ROOM]  # the uniform number


cdef inline void enter(Batch* b, const Law* law, vec place, vec was, vec arrivals, vec loss, vec drawn) noexcept nogil:
    """An empty site's chance is under its rate of gain, so most are known to stay empty with no more work."""
    cdef mask unsettled = less(drawn, was + (arrivals + law.background) * (1 + 1e-9))
    pack(b.place + b.count, unsettled, place)
    pack(b.was + b.count, unsettled, was)
    pack(b.arrivals + b.count, unsettled, arrivals)
    pack(b.loss + b.count, unsettled, loss)
    b.count += pack(b.luck + b.count, unsettled, drawn)


cdef inline vec chance_on(const Law* law, vec was, vec arrivals, vec loss) noexcept nogil:
    cdef vec gain, rate, turned
    if law.incidence:
        gain = arrivals * arrivals / (arrivals * arrivals + 1.0)
        return gain + was * (1.0 - gain) * (1.0 - vmin(loss, splat(1.0)))
    gain = arrivals + law.background
    rate = vmax(gain + loss, splat(1e-300))
    turned = -vexpm1(-rate)
    return was * (1.0 - turned) + turned * gain / rate


cdef void settle(Batch* b, const Law* law, double* state) noexcept nogil:
    """Write the outcomes, and empty the batch. In short loops, the processor overlaps several turns."""
    cdef double eased[ROOM]
    cdef Py_ssize_t k
    cdef vec chance
    if law.rescue > 0 and not law.incidence:
        for k from 0 <= k < b.count by WIDTH:
            store(eased + k, vlog1p(load(b.arrivals + k) * law.rescue_unit))
        for k from 0 <= k < b.count by WIDTH:
            store(b.loss + k, load(b.loss + k) * vexp(load(eased + k) * -law.rescue))
    for k from 0 <= k < b.count by WIDTH:
        chance = chance_on(law, load(b.was + k), load(b.arrivals + k), load(b.loss + k))
        store(b.was + k, indicator(less(load(b.luck + k), chance)))
    for k in range(b.count):
        state[<Py_ssize_t>b.place[k]] = b.was[k]
    b.count = 0


def advance(
    Law law, const int64_t[::1] starts, const int64_t[::1] stops, const int32_t[::1] tiles,
    const int64_t[::1] slots, const float[::1] weights,
    const float[::1] emit, const double[::1] attract, const double[::1] loss, const double[::1] initial,
    const int32_t[::1] names, const int32_t[::1] field_names, const int32_t[::1] order,
    const int32_t[:, ::1] parents, const double[:, ::1] slopes, const double[::1] spread, double[:, ::1] field,
    const uint64_t[::1] keys, double[:, ::1] state, float[:, ::1] sums,
    const int64_t[::1] group_starts, const int64_t[::1] members, const double[::1] sizes,
    const double[::1] counted, int32_t[:, :, ::1] counts, double[:, ::1] covered, int32_t[:, ::1] tally,
    uint8_t[:, :, ::1] history, int64_t first, int64_t last,
):
    """Do the steps from `first` up to `last`. Step 0 draws the `initial` state. Rates are per step.

    The links are a `SourceLinks`. `state` is site × run, and `sums` is room for run × slot. `counts` (run × step ×
    group), `covered` (run × step, the sum of `sizes`) and `history` (run × step × site, or empty) start as zeros.
    `tally` (step × site) goes up by the number of runs, of those `counted`, that have the site on. Returns False
    once all are over.
    """
    cdef Py_ssize_t n = state.shape[0], base, count, i, r, g, e
    cdef int64_t step
    cdef double gain_factor[RUNS]
    cdef double loss_factor[RUNS]
    cdef double arriving[SITES][RUNS]
    cdef double total[RUNS]
    cdef double on
    cdef uint64_t salt, outcome
    cdef bint alive = True
    cdef vec z, rate, lanes = from_index(iota())
    cdef Batch batch
    memset(&batch, 0, sizeof(batch))
    with nogil:
        for step in range(first, last):
            salt = salted(salted(1, step), 0)
            outcome = salted(salt, OUTCOME)
            if step:
                add_sources(starts, stops, tiles, weights, emit, state, sums)
                for r from 0 <= r < RUNS by WIDTH:
                    z = normal(ziggurat, iload(&keys[r]), salted(salt, FIRST_NORMAL))
                    store(gain_factor + r, vexp(z * law.gain_sd))
                    z = z * law.loss_shared + normal(ziggurat, iload(&keys[r]), salted(salt, SECOND_NORMAL)) * law.loss_own
                    store(loss_factor + r, vexp(z))
                if law.field_sd > 0:
                    fill_field(ziggurat, &keys[0], salted(salt, FIELD), field_names, order, parents, slopes, spread, field)
                for base from 0 <= base < n by SITES:
                    count = min(SITES, n - base)
                    for i in range(count):
                        for r in range(RUNS):
                            arriving[i][r] = sums[r, slots[base + i]]
                    for i in range(base, base + count):
                        for r from 0 <= r < RUNS by WIDTH:
                            rate = load(loss_factor + r) * loss[i]
                            if law.field_sd > 0:
                                rate = rate * vexp((load(&field[i, r]) - 0.5 * law.field_sd) * law.field_sd)
                            z = (load(&arriving[i - base][r]) + law.outside) * load(gain_factor + r) * attract[i]
                            enter(
                                &batch, &law, lanes + <double>(RUNS * i + r), load(&state[i, r]),
                                vmin(z, splat(1e100)), vmin(rate, splat(1e100)), luck(&keys[r], names[i], outcome))
                    settle(&batch, &law, &state[0, 0])
            else:
                for i in range(n):
                    for r from 0 <= r < RUNS by WIDTH:
                        store(&state[i, r], indicator(less(luck(&keys[r], names[i], outcome), splat(initial[i]))))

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
