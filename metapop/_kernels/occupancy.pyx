"""Two-state sites that switch each other on, and the Gaussian field that scales their switching off.

Over one step, site i is switched off at rate E and on at rate C = Σ w[i, j]·state[j], with the states
held at the step's start. Its state at the end is set by the last such event, or stays if there was
none. So we walk back from the end through a Poisson process of rate E + Σ w[i, j], give each event a
source j in proportion to w[i, j], and skip it if that source is off. This is exact, and takes a draw
or two where the sum for C takes a whole row. After a run of skipped events the sum is done after all.
"""

from libc.math cimport NAN
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from metapop._kernels.field cimport fill_field
from metapop._kernels.normal cimport ZIGGURAT, fill_ziggurat
from metapop._kernels.stream cimport draw, mix, salted, scalar_unit, site_offset, unit
from metapop._kernels.vec cimport (
    PAD, WIDTH, at_most, bits, gather, isplat, ivec, lane, less, load, mask, pack, padded, prefetch,
    slog, splat, store, to_index, vec, vexp, vexpm1,
)

cpdef enum:
    LANES = 128  # the most replicates in one call

cdef enum:
    START, FIELD, SUMMED, EVENTS  # purposes of draws; each event takes two, from EVENTS on
    MOST_TURNS = 64

cdef double ziggurat[ZIGGURAT]
fill_ziggurat(ziggurat)


cdef struct Row:
    const int32_t* sources
    const double* weights
    Py_ssize_t length
    # The total is cut into `slots` equal parts. For each: its source if it has only one, or else ~(the entry
    # in which it begins); and the sum of the weights before that entry.
    const int32_t* entry
    const double* before
    Py_ssize_t slots
    double total


def compress(
    const double[:, ::1] block, Py_ssize_t first, const double[::1] floors,
    int64_t[::1] indptr, int32_t[::1] indices, double[::1] values,
):
    """Append rows from `first` on to a CSR matrix: the entries that reach their row's or column's floor."""
    cdef Py_ssize_t i, j, stored = indptr[first]
    cdef double floor
    with nogil:
        for i in range(block.shape[0]):
            floor = floors[first + i]
            for j in range(block.shape[1]):
                indices[stored], values[stored] = <int32_t>j, block[i, j]
                stored += block[i, j] >= min(floor, floors[j])
            indptr[first + i + 1] = stored


def index_rows(
    const int64_t[::1] indptr, const int32_t[::1] indices, double[::1] weights,
    const double[::1] row_factor, const double[::1] column_factor,
    const int64_t[::1] slotptr, int32_t[::1] entry, double[::1] before, double[::1] totals,
    Py_ssize_t first, Py_ssize_t last,
):
    """Scale these rows in place, and fill their totals and guide tables."""
    cdef Py_ssize_t i, e, slot, slots
    cdef double total, passed, width
    with nogil:
        for i in range(first, last):
            total = 0.0
            for e in range(indptr[i], indptr[i + 1]):
                weights[e] = weights[e] * column_factor[indices[e]] * row_factor[i]
                total += weights[e]
            totals[i] = total
            slots = slotptr[i + 1] - slotptr[i]
            width = total / slots
            e = indptr[i]
            passed = 0.0
            for slot in range(slots):
                while e + 1 < indptr[i + 1] and passed + weights[e] <= slot * width:
                    passed += weights[e]
                    e += 1
                entry[slotptr[i] + slot] = ~<int32_t>(e - indptr[i])
                if total > 0 and passed + weights[e] >= (slot + 1) * width:
                    entry[slotptr[i] + slot] = indices[e]
                before[slotptr[i] + slot] = passed


cdef inline Py_ssize_t source_at(const Row* row, Py_ssize_t slot, double position) noexcept nogil:
    """The source whose weight covers this position, in a slot that has several."""
    cdef Py_ssize_t e = ~row.entry[slot]
    cdef double passed = row.before[slot] + row.weights[e]
    while passed <= position and e + 1 < row.length:
        e += 1
        passed += row.weights[e]
    return row.sources[e]


cdef uint8_t by_sum(
    const Row* row, const uint8_t* state, Py_ssize_t stride, uint8_t was, double off, double time, double u,
) noexcept nogil:
    """The state after `time`, from the two-state chain's closed form."""
    cdef double on = 0.0, changed
    cdef Py_ssize_t e
    for e in range(row.length):
        on += row.weights[e] * state[row.sources[e] * stride]
    if not on + off > 0:
        return was
    changed = -lane(vexpm1(splat(-(on + off) * time)), 0) / (on + off)
    return u >= changed * off if was else u < changed * on


cdef inline Py_ssize_t turns(Py_ssize_t length) noexcept nogil:
    """How many events to try before summing a row of this length."""
    return min(2 + length // 16, MOST_TURNS)


cdef inline Py_ssize_t step_site(
    const Row* row, Py_ssize_t site, const uint8_t* state, uint8_t* out, Py_ssize_t stride,
    const uint64_t* keys, const double* living, Py_ssize_t count,
    const double* off, const double* quiet, const uint64_t* salts,
) noexcept nogil:
    """One site of the living replicates, whose `out` is 0. `quiet` is the chance of no event.

    Returns the work done.
    """
    cdef double waiting[LANES + PAD]
    cdef double product[LANES + PAD]
    cdef double position[LANES + PAD]
    cdef double stayed[LANES + PAD]
    cdef int32_t slot[LANES]
    cdef int32_t source[LANES]
    cdef int32_t mixed[LANES]
    cdef uint64_t offset = site_offset(site)
    cdef Py_ssize_t turn, k, m, r, kept, searches, still = 0, work = 0
    cdef double per_slot = row.slots / max(row.total, 1e-300)
    cdef uint8_t found
    cdef vec who, left, mark, floor
    cdef ivec at, key
    cdef mask arrived
    for k in range(padded(count) // WIDTH):
        store(waiting + k * WIDTH, load(living + k * WIDTH))
        store(product + k * WIDTH, splat(1.0))
    for turn in range(turns(row.length)):
        # Events lie −log(u)/rate apart, so the step's start is passed when the product of u is `quiet`.
        store(waiting + count, splat(0.0))
        store(product + count, splat(NAN))  # fails every comparison
        kept = 0
        for k in range((count + WIDTH - 1) // WIDTH):
            who = load(waiting + k * WIDTH)
            at = to_index(who)
            key = bits(gather(<const double*>keys, at)) + isplat(offset)
            floor = gather(quiet, at)
            left = load(product + k * WIDTH) * unit(draw(key, salts[EVENTS + 2 * turn]))
            mark = unit(draw(key, salts[EVENTS + 2 * turn + 1])) * (gather(off, at) + row.total)
            still += pack(stayed + still, at_most(left, floor), who)
            arrived = less(floor, left) & less(mark, splat(row.total))
            pack(waiting + kept, arrived, who)
            pack(product + kept, arrived, left)
            kept += pack(position + kept, arrived, mark)
        work += count + kept
        searches = 0
        for k in range(kept):
            slot[k] = <int32_t>min(<Py_ssize_t>(position[k] * per_slot), row.slots - 1)
            source[k] = row.entry[slot[k]]
            mixed[searches] = <int32_t>k
            searches += source[k] < 0
        for m in range(searches):
            k = mixed[m]
            prefetch(row.before + slot[k])
            prefetch(row.weights + ~source[k])
            prefetch(row.sources + ~source[k])
        for m in range(searches):
            k = mixed[m]
            source[k] = <int32_t>source_at(row, slot[k], position[k])
        count = 0
        for k in range(kept):
            r = <Py_ssize_t>waiting[k]
            found = state[source[k] * stride + r]
            out[r] = found
            waiting[count], product[count] = waiting[k], product[k]
            count += found ^ 1
        if count == 0:
            break
    for k in range(still):
        r = <Py_ssize_t>stayed[k]
        out[r] = state[site * stride + r]
    for k in range(count):
        r = <Py_ssize_t>waiting[k]
        out[r] = by_sum(
            row, state + r, stride, state[site * stride + r], off[r],
            1.0 + slog(product[k]) / (row.total + off[r]),
            scalar_unit(mix((keys[r] + offset) ^ salts[SUMMED])),
        )
    return work + count * (row.length // 4)


def start(const uint64_t[::1] keys, const double[::1] chances, uint8_t[:, ::1] state):
    """Switch site i of each replicate on with probability chances[i]."""
    cdef Py_ssize_t i, r
    cdef uint64_t salt = salted(salted(0, 0), START)
    with nogil:
        for i in range(state.shape[0]):
            for r in range(state.shape[1]):
                state[i, r] = scalar_unit(mix((keys[r] + site_offset(i)) ^ salt)) < chances[i]


def draw_field(
    const uint64_t[::1] keys, int64_t step, const int32_t[::1] order, const int32_t[:, ::1] parents,
    const double[:, ::1] slopes, const double[::1] spread, double[:, ::1] field,
):
    """The field that `advance` draws at this step."""
    with nogil:
        fill_field(
            ziggurat, &keys[0], salted(salted(0, step), FIELD), order, order, parents, slopes, spread, field
        )


def regress(double[:, :, ::1] covariance, Py_ssize_t first, double[:, ::1] slopes, double[::1] variance):
    """For each matrix k, regress its last variable on the first min(first + k, size − 1) others.

    The matrices are overwritten. A variable that the earlier ones determine gets no slope. Where a matrix
    is not a covariance, the variance is negative.
    """
    cdef Py_ssize_t k, a, b, c, count, last = covariance.shape[1] - 1
    cdef double pivot, factor, worst
    cdef double* top
    cdef double* below
    with nogil:
        for k in range(covariance.shape[0]):
            count = min(first + k, last)
            worst = 0.0
            for a in range(count):
                top = &covariance[k, a, 0]
                pivot = top[a]
                worst = min(worst, pivot)
                if pivot < 1e-12:
                    continue
                for b in range(a + 1, count):
                    below = &covariance[k, b, 0]
                    factor = top[b] / pivot
                    for c in range(b, last + 1):
                        below[c] -= factor * top[c]
                covariance[k, last, last] -= top[last] / pivot * top[last]
            variance[k] = worst if worst < -1e-9 else covariance[k, last, last]
            for a in range(last - 1, -1, -1):
                slopes[k, a] = 0.0
                if a < count and covariance[k, a, a] >= 1e-12:
                    factor = covariance[k, a, last]
                    for b in range(a + 1, count):
                        factor -= covariance[k, a, b] * slopes[k, b]
                    slopes[k, a] = factor / covariance[k, a, a]


def advance(
    const int64_t[::1] indptr, const int32_t[::1] indices, const double[::1] weights,
    const int64_t[::1] slotptr, const int32_t[::1] entry, const double[::1] before,
    const double[::1] totals, const double[::1] off_rates, const double[::1] no_event,
    const int32_t[::1] order, const int32_t[:, ::1] parents, const double[:, ::1] slopes,
    const double[::1] spread, double sd, double[:, ::1] field,
    const uint64_t[::1] keys, uint8_t[:, ::1] state, uint8_t[:, ::1] spare, int64_t[::1] ended,
    int64_t step, int64_t stop, int64_t burn_in, int64_t every, const double[::1] sizes,
    int64_t[:, ::1] counts, double[:, ::1] sums, uint8_t[:, :, ::1] history, int64_t budget,
):
    """Do steps from `step` up to `stop`, or until the budget of work is spent. Returns the next step.

    Rates are per step. `state` is site × replicate; `keys` and `field` are padded. Step 0 only records.
    `ended` is −1, or the step at which a replicate had no site on. `counts`, `sums` (of `sizes`) and
    `history` (which may be empty) are replicate × record, and start as zeros.
    """
    cdef Py_ssize_t n = state.shape[0], lanes = state.shape[1], i, k, r, count, record
    cdef double living[LANES]
    cdef int32_t on[LANES]
    cdef double size[LANES]
    cdef double off[LANES]
    cdef double quiet[LANES]
    cdef uint64_t salts[EVENTS + 2 * MOST_TURNS]
    cdef Py_ssize_t salts_used = 0
    cdef uint8_t* now = &state[0, 0]
    cdef uint8_t* then = &spare[0, 0]
    cdef vec rate
    cdef Row row
    with nogil:
        memset(living, 0, sizeof(living))
        for i in range(n):
            salts_used = max(salts_used, turns(indptr[i + 1] - indptr[i]))
        while step < stop and budget > 0:
            count = 0
            for r in range(lanes):
                living[count] = r
                count += ended[r] < 0
            if count == 0:
                step = stop
                break
            if step > 0:
                for k in range(EVENTS + 2 * salts_used):
                    salts[k] = salted(salted(0, step), k)
                if sd > 0:
                    fill_field(ziggurat, &keys[0], salts[FIELD], order, order, parents, slopes, spread, field)
                memset(then, 0, n * lanes)
                for i in range(n):
                    row.sources, row.weights = &indices[0] + indptr[i], &weights[0] + indptr[i]
                    row.entry, row.before = &entry[slotptr[i]], &before[slotptr[i]]
                    row.length, row.slots = indptr[i + 1] - indptr[i], slotptr[i + 1] - slotptr[i]
                    row.total = totals[i]
                    for k in range(padded(lanes) // WIDTH):
                        r = k * WIDTH
                        if sd > 0:
                            rate = vexp(load(&field[i, r]) * sd - 0.5 * sd * sd) * off_rates[i]
                            store(off + r, rate)
                            store(quiet + r, vexp(-(rate + row.total)))
                        else:
                            store(off + r, splat(off_rates[i]))
                            store(quiet + r, splat(no_event[i]))
                    budget -= step_site(
                        &row, i, now, then + i * lanes, lanes, &keys[0], living, count, off, quiet, salts
                    )
                now, then = then, now
            budget -= 16 + n * padded(lanes) * (1 + parents.shape[1] // 8) // 4
            for r in range(lanes):
                on[r], size[r] = 0, 0.0
            for i in range(n):
                for r in range(lanes):
                    on[r] += now[i * lanes + r]
                    size[r] += sizes[i] * now[i * lanes + r]
            for r in range(lanes):
                if on[r] == 0 and ended[r] < 0:
                    ended[r] = step
            if step >= burn_in and (step - burn_in) % every == 0:
                record = (step - burn_in) // every
                for r in range(lanes):
                    counts[r, record], sums[r, record] = on[r], size[r]
                    if history.shape[0] and on[r]:
                        for i in range(n):
                            history[r, record, i] = now[i * lanes + r]
            step += 1
        if now != &state[0, 0]:
            memcpy(&state[0, 0], now, n * lanes)
    return step
