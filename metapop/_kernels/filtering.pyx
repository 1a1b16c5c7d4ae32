"""A filter for two-state sites that switch each other on, with its slopes in the parameters.

`state[i, q]` holds two probabilities: that site i has the q-th value of its lasting effect and is on, and
that it has that value and is off. `slopes[i, q]` holds their derivatives, one *lane* for each parameter.
Rows of lanes are padded to whole vectors, and only the first `lanes` of them are in use.
"""

from libc.math cimport exp, expm1, log1p, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from metapop._kernels.vec cimport WIDTH, load, splat, store, vec

cpdef enum:  # the rows of `roles`, each 1 in the lanes of the parameters that act in that way
    GAIN, LOSS, EMISSION, SCALE, BACKGROUND, RESCUE, LASTING, ROLES

cdef double TINY = 1e-280  # a smaller probability counts as none


def sources(
    const double[:, :, ::1] state, const double[:, :, :, ::1] slopes, Py_ssize_t lanes,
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
                        total = total + load(&slopes[j, q, 0, k])
                    store(&sent_slopes[j, k], total * emit[j])


cdef inline Py_ssize_t first_from(
    const int32_t[::1] targets, Py_ssize_t low, Py_ssize_t high, Py_ssize_t site
) noexcept nogil:
    """The first link between `low` and `high` whose target is at least `site`."""
    cdef Py_ssize_t middle
    while low < high:
        middle = (low + high) // 2
        if targets[middle] < site:
            low = middle + 1
        else:
            high = middle
    return low


def spread(
    const int64_t[::1] starts, const int32_t[::1] targets, const double[:, ::1] weights,
    const double[::1] log_areas, const double[:, ::1] sent, const double[:, ::1] sent_slopes,
    Py_ssize_t lanes, double[:, ::1] sums, double[:, ::1] sum_slopes, Py_ssize_t first, Py_ssize_t last,
):
    """Add up what reaches the sites from `first` to `last`. Links are listed by source.

    `weights` has two rows: the kernel, and its slope in log scale. `sums[i]` gets the sum and its slopes
    in the emigration exponent and in log scale; `sum_slopes[i]` gets its slopes through the sources' states.
    """
    cdef Py_ssize_t j, e, k, low, high, width = sum_slopes.shape[1]
    cdef double amount, by_area, weight
    cdef double* row
    cdef double* totals = &sums[0, 0]
    cdef double* rows = &sum_slopes[0, 0]
    cdef const double* own
    with nogil:
        memset(totals + 3 * first, 0, 3 * (last - first) * sizeof(double))
        memset(rows + width * first, 0, width * (last - first) * sizeof(double))
        for j in range(sent.shape[0]):
            amount = sent[j, 0]
            if amount == 0:
                continue
            low, high = starts[j], starts[j + 1]
            if last - first < sums.shape[0]:
                low, high = first_from(targets, low, high, first), first_from(targets, low, high, last)
            by_area = amount * log_areas[j]
            for e in range(low, high):
                row, weight = totals + 3 * <Py_ssize_t>targets[e], weights[0, e]
                row[0] += weight * amount
                row[1] += weight * by_area
                row[2] += weights[1, e] * amount
            if sent[j, 1]:
                own = &sent_slopes[j, 0]
                for e in range(low, high):
                    row, weight = rows + width * targets[e], weights[0, e]
                    for k from 0 <= k < lanes by WIDTH:
                        store(row + k, load(row + k) + load(own + k) * weight)


def advance(
    double[:, :, ::1] state, double[:, :, :, ::1] slopes, Py_ssize_t lanes,
    const double[:, ::1] sums, const double[:, ::1] sum_slopes, const double[::1] attract,
    const double[::1] loss, const double[:, ::1] columns, const double[:, ::1] roles,
    const double[:, ::1] lasting, double background, double rescue, double rescue_unit,
    double[:, ::1] work, double[:, :, ::1] moves, Py_ssize_t first, Py_ssize_t last,
):
    """One step of the sites from `first` to `last`. Rates are per step.

    With f = lasting[q, 0], a site has A = f·attract·sum arrivals, is switched on at the rate A + background,
    and off at (loss/f)·(1 + rescue_unit·A)^−rescue. `lasting[q, 1]` is the slope of log f, and
    `columns[i]` holds the slopes of log attract and log loss. `moves[i, q]`, unless it is empty, gets the
    chances of being on afterwards, if on and if off before. `work` is two rows of scratch.
    """
    cdef Py_ssize_t i, q, k
    cdef double plain, arrivals, eased, on_rate, off_rate, rate, kept, turned, up, down, on, off
    cdef double stay_on, stay_off, pull, by_gain, by_log_loss, by_arrivals, by_lasting
    cdef vec change, d_on, d_off
    with nogil:
        for i in range(first, last):
            plain = attract[i] * sums[i, 0]
            for k from 0 <= k < lanes by WIDTH:
                change = load(&sum_slopes[i, k]) + load(&roles[GAIN, k]) * load(&columns[i, k]) * sums[i, 0]
                change = change + load(&roles[EMISSION, k]) * sums[i, 1] + load(&roles[SCALE, k]) * sums[i, 2]
                store(&work[0, k], change * attract[i])
                store(&work[1, k], load(&roles[LOSS, k]) * load(&columns[i, k]))
            for q in range(state.shape[1]):
                arrivals = plain * lasting[q, 0]
                on_rate, off_rate, eased = arrivals + background, loss[i] / lasting[q, 0], 0.0
                if rescue_unit > 0:
                    eased = log1p(rescue_unit * arrivals)
                    off_rate *= exp(-rescue * eased)
                rate = max(on_rate + off_rate, TINY)
                if rate < 0.5:  # the smaller of the two must keep its relative precision
                    turned = -expm1(-rate)
                    kept = 1 - turned
                else:
                    kept = exp(-rate)
                    turned = 1 - kept
                up, down = on_rate / rate, off_rate / rate
                stay_on, stay_off = kept + turned * up, kept + turned * down
                on, off = state[i, q, 0], state[i, q, 1]
                state[i, q, 0] = on * stay_on + off * turned * up
                state[i, q, 1] = off * stay_off + on * turned * down
                if moves.shape[0]:
                    moves[i, q, 0], moves[i, q, 1] = stay_on, turned * up

                # The slopes of P(on) in the on rate, the log of the off rate, arrivals, and log f.
                pull = kept * (off * up - on * down)
                by_gain = pull + (on + off) * turned * down / rate
                by_log_loss = (pull - (on + off) * turned * up / rate) * off_rate
                by_arrivals = by_gain - by_log_loss * rescue * rescue_unit / (1 + rescue_unit * arrivals)
                by_lasting = (by_arrivals * arrivals - by_log_loss) * lasting[q, 1]
                for k from 0 <= k < lanes by WIDTH:
                    change = (
                        load(&work[0, k]) * (by_arrivals * lasting[q, 0]) + load(&work[1, k]) * by_log_loss
                        + load(&roles[BACKGROUND, k]) * by_gain + load(&roles[LASTING, k]) * by_lasting
                        - load(&roles[RESCUE, k]) * (by_log_loss * eased)
                    )
                    d_on, d_off = load(&slopes[i, q, 0, k]), load(&slopes[i, q, 1, k])
                    store(&slopes[i, q, 0, k], d_on * stay_on + d_off * (turned * up) + change)
                    store(&slopes[i, q, 1, k], d_off * stay_off + d_on * (turned * down) - change)


def observe(
    double[:, :, ::1] state, double[:, :, :, ::1] slopes, Py_ssize_t lanes, const double[::1] seen,
    const double[::1] missed, const double[:, ::1] missed_slopes,
    double[::1] chances, double[::1] residuals, double[:, ::1] whitened,
):
    """Condition on a survey: `seen` is 1, 0 or NaN, and a site that is on is `missed` with this chance.

    `chances` gets the probability of each outcome. For the chance π of being seen, `residuals` and
    `whitened` get seen − π and the slopes of π, both over √(π(1 − π)); they are 0 if π is 0 or 1.
    An outcome that was ruled out is believed all the same.
    """
    cdef Py_ssize_t i, q, k, side, nodes = state.shape[1]
    cdef double on, off, found, unseen, scale, miss
    cdef vec d_on, d_miss, d_unseen
    with nogil:
        for i in range(state.shape[0]):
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
                memset(&slopes[i, 0, 0, 0], 0, 2 * nodes * slopes.shape[3] * sizeof(double))
                memset(&whitened[i, 0], 0, whitened.shape[1] * sizeof(double))
                continue
            for k from 0 <= k < lanes by WIDTH:
                d_on, d_miss = splat(0.0), load(&missed_slopes[i, k])
                for q in range(nodes):
                    d_on = d_on + load(&slopes[i, q, 0, k])
                d_unseen = d_miss * on - d_on * (1 - miss)
                store(&whitened[i, k], d_unseen * -scale)
                for q in range(nodes):
                    if seen[i]:
                        store(&slopes[i, q, 0, k], (load(&slopes[i, q, 0, k]) - d_on * (state[i, q, 0] / on)) * (1 / on))
                        store(&slopes[i, q, 1, k], splat(0.0))
                    else:
                        store(&slopes[i, q, 0, k], (
                            load(&slopes[i, q, 0, k]) * miss + d_miss * state[i, q, 0]
                            - d_unseen * (state[i, q, 0] * miss / unseen)) * (1 / unseen))
                        store(&slopes[i, q, 1, k], (
                            load(&slopes[i, q, 1, k]) - d_unseen * (state[i, q, 1] / unseen)) * (1 / unseen))
            for q in range(nodes):
                state[i, q, 0] = state[i, q, 0] / on if seen[i] else state[i, q, 0] * miss / unseen
                state[i, q, 1] = 0.0 if seen[i] else state[i, q, 1] / unseen
