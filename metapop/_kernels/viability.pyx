"""Runs that are managed and counted year by year, and whose states are never kept."""

from libc.stdint cimport int64_t, uint8_t, uint64_t

import numpy as np

from metapop._kernels.apportion cimport keep_at_most
from metapop._kernels.binomial cimport binomial
from metapop._kernels.block cimport FOR_ACTIONS, Block, Lanes, report, salt_for, stepped
from metapop._kernels.ends cimport draw_states
from metapop._kernels.iterate cimport step
from metapop._kernels.plan cimport DENSITIES
from metapop._kernels.stream cimport draw, salted, unit
from metapop._kernels.vec cimport WIDTH, iload, load, splat, store, vec, vmax, vmin

cdef enum:  # columns of `moves`, and of `amounts`
    ACTION = 0
    SOURCE = 1
    DESTINATION = 2
    NUMBER = 0
    SHARE = 1
    SURVIVAL = 2


cdef class Management:
    """Actions, and parameters that change with time.

    A row of `moves` is (action, source, destination), with −1 for the world outside. For each action,
    `amounts` is (number, share, survival), and `stages` is 1 for those that it applies to. `active` is
    [year][action]. In the step to a year, the plan's `slots` hold schedule[rows[year]], [slot][patch].
    """

    cdef const int64_t[:, ::1] moves
    cdef const double[:, ::1] amounts, stages
    cdef const uint8_t[:, ::1] active
    cdef const int64_t[::1] slots, rows
    cdef const double[:, :, ::1] schedule

    def __init__(self, moves, amounts, stages, active, slots, schedule, rows):
        self.moves, self.amounts, self.stages, self.active = moves, amounts, stages, active
        self.slots, self.schedule, self.rows = slots, schedule, rows

    cdef void set_parameters(self, Block* b, int64_t year) noexcept nogil:
        cdef Py_ssize_t v, i, e
        cdef double* values
        if year > 1 and self.rows[year] == self.rows[year - 1]:
            return
        for v in range(self.slots.shape[0]):
            values = b.field[self.slots[v]].values
            for i in range(b.model.n):
                for e in range(i * b.lanes, (i + 1) * b.lanes):
                    values[e] = self.schedule[self.rows[year], v, i]

    cdef void act(self, Block* b, int64_t year, const double* weights, double* group, double* handled) noexcept nogil:
        """Take each move's group from its source, and add its survivors to its destination.

        `group` is scratch, [species + 1][span]. `handled`, [lane][action], counts those taken or released.
        """
        cdef Py_ssize_t move, action, source, destination, k, span = b.span, actions = self.amounts.shape[0]
        cdef int s, species = b.model.species
        cdef bint whole = b.model.rule != DENSITIES
        cdef double number
        cdef double* x
        cdef uint64_t salt
        for move in range(self.moves.shape[0]):
            action, source, destination = self.moves[move, ACTION], self.moves[move, SOURCE], self.moves[move, DESTINATION]
            if not self.active[year, action]:
                continue
            number, salt = self.amounts[action, NUMBER], salted(salt_for(year, FOR_ACTIONS, 0), move)
            for s in range(species):
                for k in range(span):  # the world outside has enough in every stage
                    group[s * span + k] = self.stages[action, s] * (
                        number if source < 0 else
                        weights[source] * b.x[s * b.stride + source * b.lanes + min(k, b.lanes - 1)])
            thin(b, group, self.amounts[action, SHARE], salted(salt, 0))
            for k from 0 <= k < span by WIDTH:
                keep_at_most(group + k, span, species, splat(number), whole,
                             unit(draw(iload(b.lane_keys + k), salted(salt, 1))))
            for s in range(species):
                for k in range(b.live):
                    handled[k * actions + action] += group[s * span + k]
                for k in range(b.lanes if source >= 0 else 0):
                    x = b.x + s * b.stride + source * b.lanes + k
                    # Taking everyone leaves exactly nobody, whatever the rounding of the weight.
                    x[0] = 0.0 if group[s * span + k] >= weights[source] * x[0] else (
                        max(x[0] - group[s * span + k] / weights[source], 0.0))
            if destination < 0:
                continue
            thin(b, group, self.amounts[action, SURVIVAL], salted(salt, 2))
            for s in range(species):
                for k in range(b.lanes):
                    b.x[s * b.stride + destination * b.lanes + k] += group[s * span + k] / weights[destination]


cdef void thin(const Block* b, double* group, double share, uint64_t salt) noexcept nogil:
    """Keep a share of each stage of the group: exactly for densities, and binomially for individuals."""
    cdef double* chance = group + b.model.species * b.span
    cdef Py_ssize_t k
    cdef int s
    for k in range(b.span):
        chance[k] = share
    for s in range(b.model.species if share < 1 else 0):
        if b.model.rule == DENSITIES:
            for k in range(b.span):
                group[k] *= share
        else:
            binomial(group, chance, group, b.lane_keys, salted(salt, s), b.span)
        group += b.span


cdef void count_patches(Block* b, const double* counted, double limit) noexcept nogil:
    """Hold every value at `limit` or below. Leave each patch's counted total in the first spare array,
    and its largest value in the second."""
    cdef Py_ssize_t e, count = b.count, stride = b.stride
    cdef int s, species = b.model.species
    cdef vec own, total, largest
    for e from 0 <= e < count by WIDTH:
        total = largest = splat(0.0)
        for s in range(species):
            own = vmin(load(b.x + s * stride + e), splat(limit))
            store(b.x + s * stride + e, own)
            total, largest = total + own * counted[s], vmax(largest, own)
        store(b.spare[0] + e, total)
        store(b.spare[1] + e, largest)


cdef int64_t add_patch(
    const double* found, const double* largest, double weight, Py_ssize_t live, double* sums, double* peaks
) noexcept nogil:
    """Add one patch to each lane's sum and peak, and return in how many lanes it is occupied."""
    cdef int64_t occupied = 0
    cdef Py_ssize_t k
    for k in range(live):
        sums[k] += found[k] * weight
        peaks[k] = max(peaks[k], largest[k])
        occupied += found[k] > 0
    return occupied


cdef void load_initial(Block* b, const double* initial, Py_ssize_t gap, const double* weights) noexcept nogil:
    """Load abundances, [replicate][patch][species]; with a `gap` of 0, the same for all replicates."""
    cdef Py_ssize_t i, k, s, species = b.model.species
    for s in range(species):
        for i in range(b.model.n):
            for k in range(b.lanes):
                b.x[s * b.stride + i * b.lanes + k] = (
                    initial[(b.first + min(k, b.live - 1)) * gap + i * species + s] / weights[i])


def project(
    Lanes lanes not None, Management plan not None, const double[:, :, ::1] initial, const double[::1] weights,
    const double[::1] counted, double limit, double[:, ::1] totals, int64_t[:, ::1] occupied,
    double[:, ::1] final, double[:, ::1] handled, uint8_t[::1] capped,
):
    """Run each replicate to the last year. A year is a step, then the actions, then the census.

    `initial` is one start, one for each replicate, or None for random ones. A patch's abundance is its
    state times its weight, over the stages where `counted` is 1. `totals` is [replicate][year], and
    `final` [replicate][patch]. The runs with a patch occupied are added to `occupied`, [year][patch].
    `capped` marks the runs that reached `limit`.
    """
    cdef Block* b = &lanes.block
    cdef Py_ssize_t first = 0, i, k, n = b.model.n
    cdef double[:, ::1] scratch = np.empty((b.model.species + 3, b.span))
    cdef double* sums = &scratch[0, 0]
    cdef double* peaks = &scratch[1, 0]
    cdef bint fresh = initial is None
    cdef int64_t year
    for k in range(plan.slots.shape[0]):
        if not (0 <= plan.slots[k] < b.model.slots and b.field[plan.slots[k]].mask):
            raise ValueError("a parameter that changes with time needs one value a patch")
    with nogil:
        while first < totals.shape[0]:
            lanes.select(first)
            if fresh:
                draw_states(b, 0, b.x)
            else:
                load_initial(b, &initial[0, 0, 0], n * b.model.species if initial.shape[0] > 1 else 0, &weights[0])
            for k in range(b.live):
                peaks[k] = 0.0
            for year in range(totals.shape[1]):
                if year:
                    plan.set_parameters(b, year)
                    step(b, year - 1, NULL)
                    stepped(b, 1, 1.0)
                if plan.moves.shape[0]:
                    count_patches(b, &counted[0], limit)
                    plan.act(b, year, &weights[0], &scratch[2, 0], &handled[first, 0])
                count_patches(b, &counted[0], limit)
                for k in range(b.live):
                    sums[k] = 0.0
                for i in range(n):
                    occupied[year, i] += add_patch(
                        b.spare[0] + i * b.lanes, b.spare[1] + i * b.lanes, weights[i], b.live, sums, peaks)
                for k in range(b.live):
                    totals[first + k, year] = sums[k]
            for k in range(b.live):
                capped[first + k] = peaks[k] >= 0.5 * limit  # an action may have taken some since
                for i in range(n):
                    final[first + k, i] = b.spare[0][i * b.lanes + k] * weights[i]
            first += b.lanes
        report(b)
