"""A filter for two-state sites that switch each other on, with its slopes in the parameters.

`state[i, q]` holds two probabilities: that site i has the q-th value of its lasting effect and is on, and
that it has that value and is off. Their derivatives have one *lane* for each parameter. Rows of lanes are padded
to whole tiles, and only the first `lanes` are in use. `slopes[i, k // TILE, q, :, k % TILE]` holds lane k, so that
those in use lie together: the time goes into fetching them from memory.
"""

from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memset

from metapop._kernels.vec cimport (
    WIDTH, less, load, mask, prefetch, select, splat, store, vec, vexp, vexpm1, vlog1p, vmax,
)

cpdef enum:  # the rows of `roles`, each 1 in the lanes of the parameters that act in that way
    GAIN, LOSS, EMISSION, SCALE, BACKGROUND, RESCUE, LASTING, ROLES

cpdef enum:
    TILE = 8  # targets that a source reaches at once; see occupancy/links.py

cdef enum:
    BATCH = 64  # terms of a sum whose rows fit the nearest cache together
    MOST_NODES = 16

cdef double TINY = 1e-280  # a smaller probability counts as none


def sources(
    const double[:, :, ::1] state, const double[:, :, :, :, ::1] slopes, Py_ssize_t lanes,
    const double[::1] emit, double[:, ::1] sent, double[:, ::1] sent_slopes,
):
    """What each site sends: `sent[j]` is emit·P(on), and 1 if that is uncertain and so has slopes."""
    cdef Py_ssize_t j, q, k
    cdef double on, off
    cdef vec total
    with nogil:
        for j in range(state.shape[0]):
            on, off = 0.0, 0.0
            for q in range(state.shape[1]):
                on += state[j, q, 0]
                off += state[j, q, 1]
            sent[j, 0], sent[j, 1] = emit[j] * on, on > 0 and off > 0 and lanes > 0
            if sent[j, 1]:
                for k from 0 <= k < lanes by WIDTH:
                    total = splat(0.0)
                    for q in range(state.shape[1]):
                        total = total + load(&slopes[j, k // TILE, q, 0, k % TILE])
                    store(&sent_slopes[j, k], total * emit[j])


cdef inline void add_products(
    double* out, Py_ssize_t width, Py_ssize_t lanes, const double** left, const double** right, Py_ssize_t count
) noexcept nogil:
    """out[t, k] += Σ left[m][t]·right[m][k] over m, for a tile of rows that are `width` apart."""
    cdef Py_ssize_t k, m, t
    cdef vec totals[TILE]
    cdef vec values
    for k from 0 <= k < lanes by WIDTH:
        for t in range(TILE):
            totals[t] = load(out + t * width + k)
        for m in range(count):
            values = load(right[m] + k)
            for t in range(TILE):
                totals[t] = totals[t] + values * left[m][t]
        for t in range(TILE):
            store(out + t * width + k, totals[t])


def spread(
    const int64_t[::1] starts, const int32_t[::1] origins, const double[:, ::1] weights,
    const double[::1] log_areas, const double[:, ::1] sent, const double[:, ::1] sent_slopes,
    Py_ssize_t lanes, double[:, ::1] sums, double[:, ::1] sum_slopes, Py_ssize_t first, Py_ssize_t last,
):
    """Add up what reaches the tiles that hold the slots from `first` to `last`. The links are a `TileLinks`.

    `weights` has two rows: the kernel, and its slope in log scale. `sums[:, slot]` gets the sum and its slopes
    in the emigration exponent and in log scale; `sum_slopes[slot]` gets its slopes through the sources' states.
    """
    cdef Py_ssize_t slot, e, j, m, t, stop, count, unsure, width = sum_slopes.shape[1]
    cdef Py_ssize_t entries[BATCH]
    cdef const double* left[BATCH]
    cdef const double* right[BATCH]
    cdef vec weight, total, by_area, by_scale
    with nogil:
        for slot from first <= slot < last by TILE:
            for m in range(3):
                memset(&sums[m, slot], 0, TILE * sizeof(double))
            memset(&sum_slopes[slot, 0], 0, TILE * width * sizeof(double))
            e, stop = starts[slot // TILE], starts[slot // TILE + 1]
            while e < stop:
                count, unsure = 0, 0
                while e < stop and count < BATCH:  # pick the sources with no branch, which would be mispredicted
                    entries[count] = e
                    count += sent[origins[e], 0] != 0
                    for m in range(2):
                        prefetch(&weights[m, TILE * entries[max(count - 1, 0)]])
                    e += 1
                for t from 0 <= t < TILE by WIDTH:
                    total, by_area = load(&sums[0, slot + t]), load(&sums[1, slot + t])
                    by_scale = load(&sums[2, slot + t])
                    for m in range(count):
                        j, weight = origins[entries[m]], load(&weights[0, TILE * entries[m] + t])
                        total = total + weight * sent[j, 0]
                        by_area = by_area + weight * (sent[j, 0] * log_areas[j])
                        by_scale = by_scale + load(&weights[1, TILE * entries[m] + t]) * sent[j, 0]
                    store(&sums[0, slot + t], total)
                    store(&sums[1, slot + t], by_area)
                    store(&sums[2, slot + t], by_scale)
                for m in range(count):
                    j = origins[entries[m]]
                    left[unsure], right[unsure] = &weights[0, TILE * entries[m]], &sent_slopes[j, 0]
                    unsure += sent[j, 1] != 0
                add_products(&sum_slopes[slot, 0], width, lanes, left, right, unsure)


cdef struct Step:  # of several sites at one value of the lasting effect
    double stay_on[WIDTH]
    double stay_off[WIDTH]
    double gained[WIDTH]
    double lost[WIDTH]
    # The slopes of P(on) in the on rate, the log of the off rate, arrivals, log f, and the rescue effect.
    double by_gain[WIDTH]
    double by_log_loss[WIDTH]
    double by_arrivals[WIDTH]
    double by_lasting[WIDTH]
    double by_rescue[WIDTH]


cdef inline void find_step(
    Step* step, vec on, vec off, vec arrivals, vec off_rate, double background, double rescue, double rescue_unit
) noexcept nogil:
    cdef vec on_rate = arrivals + background, eased = splat(0.0)
    if rescue_unit > 0:
        eased = vlog1p(arrivals * rescue_unit)
        off_rate = off_rate * vexp(eased * -rescue)
    cdef vec rate = vmax(on_rate + off_rate, splat(TINY))
    cdef vec kept = vexp(-rate), turned = -vexpm1(-rate)
    cdef mask slow = less(rate, splat(0.5))  # the smaller of the two must keep its relative precision
    kept, turned = select(slow, 1.0 - turned, kept), select(slow, turned, 1.0 - kept)
    cdef vec up = on_rate / rate, down = off_rate / rate
    cdef vec pull = kept * (off * up - on * down), turning = (on + off) * turned / rate
    cdef vec by_gain = pull + turning * down, by_log_loss = (pull - turning * up) * off_rate
    cdef vec by_arrivals = by_gain - by_log_loss * (rescue * rescue_unit) / (arrivals * rescue_unit + 1.0)
    store(step.stay_on, kept + turned * up)
    store(step.stay_off, kept + turned * down)
    store(step.gained, turned * up)
    store(step.lost, turned * down)
    store(step.by_gain, by_gain)
    store(step.by_log_loss, by_log_loss)
    store(step.by_arrivals, by_arrivals)
    store(step.by_lasting, by_arrivals * arrivals - by_log_loss)
    store(step.by_rescue, -by_log_loss * eased)


def advance(
    double[:, :, ::1] state, double[:, :, :, :, ::1] slopes, Py_ssize_t lanes, const int64_t[::1] sites,
    const double[:, ::1] sums, const double[:, ::1] sum_slopes, const double[::1] attract,
    const double[::1] loss, const double[:, ::1] columns, const double[:, ::1] roles,
    const double[:, ::1] lasting, double background, double rescue, double rescue_unit,
    double[:, :, ::1] moves, Py_ssize_t first, Py_ssize_t last,
):
    """One step of the `sites` in the slots from `first` to `last`. Rates are per step.

    With f = lasting[q, 0], a site has A = f·attract·sum arrivals, is switched on at the rate A + background,
    and off at (loss/f)·(1 + rescue_unit·A)^−rescue. `lasting[q, 1]` is the slope of log f, and
    `columns[i]` holds the slopes of log attract and log loss. `moves[i, q]`, unless it is empty, gets the
    chances of being on afterwards, if on and if off before.
    """
    cdef Py_ssize_t base, slot, count, s, i, q, k, nodes = state.shape[1]
    cdef double plain[WIDTH]
    cdef double own_loss[WIDTH]
    cdef double on[WIDTH]
    cdef double off[WIDTH]
    cdef double was_on, was_off
    cdef double* row
    cdef Step steps[MOST_NODES]
    cdef const Step* step
    cdef vec d_plain, d_log_loss, change, d_on, d_off
    if nodes > MOST_NODES:
        raise ValueError(f"a lasting effect may take at most {MOST_NODES} values")
    store(plain, splat(0.0))
    store(own_loss, splat(0.0))
    store(on, splat(0.0))
    store(off, splat(0.0))
    with nogil:
        for base from first <= base < last by WIDTH:
            count = min(WIDTH, last - base)
            for s in range(count):
                i = sites[base + s]
                plain[s], own_loss[s] = attract[i] * sums[0, base + s], loss[i]
            for q in range(nodes):
                for s in range(count):
                    i = sites[base + s]
                    on[s], off[s] = state[i, q, 0], state[i, q, 1]
                find_step(
                    &steps[q], load(on), load(off), load(plain) * lasting[q, 0], load(own_loss) * (1 / lasting[q, 0]),
                    background, rescue, rescue_unit)
            for s in range(count):
                slot, i = base + s, sites[base + s]
                for q in range(nodes):
                    step, was_on, was_off = &steps[q], state[i, q, 0], state[i, q, 1]
                    state[i, q, 0] = was_on * step.stay_on[s] + was_off * step.gained[s]
                    state[i, q, 1] = was_off * step.stay_off[s] + was_on * step.lost[s]
                    if moves.shape[0]:
                        moves[i, q, 0], moves[i, q, 1] = step.stay_on[s], step.gained[s]
                for k from 0 <= k < lanes by WIDTH:
                    d_plain = (
                        load(&sum_slopes[slot, k]) + load(&roles[GAIN, k]) * load(&columns[i, k]) * sums[0, slot]
                        + load(&roles[EMISSION, k]) * sums[1, slot] + load(&roles[SCALE, k]) * sums[2, slot]
                    ) * attract[i]
                    d_log_loss = load(&roles[LOSS, k]) * load(&columns[i, k])
                    for q in range(nodes):
                        step, row = &steps[q], &slopes[i, k // TILE, q, 0, k % TILE]
                        change = (
                            d_plain * (step.by_arrivals[s] * lasting[q, 0]) + d_log_loss * step.by_log_loss[s]
                            + load(&roles[BACKGROUND, k]) * step.by_gain[s]
                            + load(&roles[LASTING, k]) * (step.by_lasting[s] * lasting[q, 1])
                            + load(&roles[RESCUE, k]) * step.by_rescue[s]
                        )
                        d_on, d_off = load(row), load(row + TILE)
                        store(row, d_on * step.stay_on[s] + d_off * step.gained[s] + change)
                        store(row + TILE, d_off * step.stay_off[s] + d_on * step.lost[s] - change)


def observe(
    double[:, :, ::1] state, double[:, :, :, :, ::1] slopes, Py_ssize_t lanes, const double[::1] seen,
    const double[::1] missed, const double[:, ::1] missed_slopes,
    double[::1] chances, double[::1] residuals, double[:, ::1] whitened, Py_ssize_t first, Py_ssize_t last,
):
    """Condition the sites from `first` to `last` on a survey.

    `seen` is 1, 0 or NaN, and a site that is on is `missed` with this chance.
    `chances` gets the probability of each outcome. For the chance π of being seen, `residuals` and
    `whitened` get seen − π and the slopes of π, both over √(π(1 − π)); they are 0 if π is 0 or 1.
    An outcome that was ruled out is believed all the same.
    """
    cdef Py_ssize_t i, q, k, side, nodes = state.shape[1]
    cdef double on, off, found, unseen, scale, miss
    cdef double* row
    cdef vec d_on, d_miss, d_unseen
    with nogil:
        for i in range(first, last):
            if seen[i] != seen[i]:
                continue
            on, off, miss = 0.0, 0.0, missed[i]
            for q in range(nodes):
                on += state[i, q, 0]
                off += state[i, q, 1]
            found, unseen = on * (1 - miss), off + on * miss
            chances[i] = found if seen[i] else unseen
            scale = 1 / sqrt(found * unseen) if min(found, unseen) >= TINY else 0.0
            residuals[i] = scale * (unseen if seen[i] else -found)
            if chances[i] < TINY:
                side = 0 if seen[i] else 1
                for q in range(nodes):
                    state[i, q, side] += state[i, q, 1 - side]
                    state[i, q, 1 - side] = 0.0
                memset(&slopes[i, 0, 0, 0, 0], 0, 2 * nodes * whitened.shape[1] * sizeof(double))
                memset(&whitened[i, 0], 0, whitened.shape[1] * sizeof(double))
                continue
            for k from 0 <= k < lanes by WIDTH:
                d_on, d_miss = splat(0.0), load(&missed_slopes[i, k])
                for q in range(nodes):
                    d_on = d_on + load(&slopes[i, k // TILE, q, 0, k % TILE])
                d_unseen = d_miss * on - d_on * (1 - miss)
                store(&whitened[i, k], d_unseen * -scale)
                for q in range(nodes):
                    row = &slopes[i, k // TILE, q, 0, k % TILE]  # of being on; that of being off follows it
                    if seen[i]:
                        store(row, (load(row) - d_on * (state[i, q, 0] / on)) * (1 / on))
                        store(row + TILE, splat(0.0))
                    else:
                        store(row, (
                            load(row) * miss + d_miss * state[i, q, 0]
                            - d_unseen * (state[i, q, 0] * miss / unseen)) * (1 / unseen))
                        store(row + TILE, (load(row + TILE) - d_unseen * (state[i, q, 1] / unseen)) * (1 / unseen))
            for q in range(nodes):
                state[i, q, 0] = state[i, q, 0] / on if seen[i] else state[i, q, 0] * miss / unseen
                state[i, q, 1] = 0.0 if seen[i] else state[i, q, 1] / unseen


def add_scores(
    const uint8_t[::1] scored, const double[::1] residuals, const double[:, ::1] whitened, Py_ssize_t lanes,
    double[::1] score, double[:, ::1] information, Py_ssize_t first, Py_ssize_t last,
):
    """Add the score and the lower triangle of the information of the `scored` sites, after `observe`."""
    cdef Py_ssize_t i = first, k, m, row, count
    cdef const double* left[BATCH]
    cdef const double* right[BATCH]
    with nogil:
        while i < last:
            count = 0
            while i < last and count < BATCH:
                if scored[i]:
                    right[count] = &whitened[i, 0]
                    count += 1
                    for k from 0 <= k < lanes by WIDTH:
                        store(&score[k], load(&score[k]) + load(&whitened[i, k]) * residuals[i])
                i += 1
            for row from 0 <= row < lanes by TILE:
                for m in range(count):
                    left[m] = right[m] + row
                add_products(&information[row, 0], information.shape[1], row + TILE, left, right, count)
