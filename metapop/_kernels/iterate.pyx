"""Coupled-map iteration: steps blocks of replicates, and watches them as they go."""

from libc.math cimport INFINITY
from libc.stdint cimport int8_t

import numpy as np

from metapop._kernels.agents cimport step_agents
from metapop._kernels.block cimport Field, Lanes, at, read_states, report, stepped, write_states
from metapop._kernels.coupling cimport couple
from metapop._kernels.ends cimport draw_states, find_outcomes, outcome, presence, sum_species
from metapop._kernels.fused cimport run_stretch
from metapop._kernels.growth cimport grow
from metapop._kernels.noise cimport draw_environment, draw_normals, draw_vital_rates, scale_by_environment, strike
from metapop._kernels.plan cimport (
    AGENTS, COHERENT, DENSITIES, DIVERGED, FLUSH_EVERY, LOGISTIC, PER_SPECIES, RATE, ROUNDED, RUNNING, SPECIES_SLOTS,
    STAGES, UNIT,
)
from metapop._kernels.single cimport begin_single, end_single, run_stretch as run_single
from metapop._kernels.vec cimport (
    WIDTH, at_most, flags, flushed, indicator, less, load, mask, select, splat, store, vec, vfloor, vmax, vmin,
)


cdef inline void disperse(Block* b) noexcept nogil:
    cdef int s
    cdef Py_ssize_t e, count = b.count
    cdef Field rate
    cdef double* x
    cdef const double* y
    for s in range(b.model.species):
        rate, x, y = b.field[SPECIES_SLOTS + PER_SPECIES * s + RATE], b.x + s * b.stride, b.y + s * b.stride
        if b.model.species == 1 or rate.mask or rate.values[0] != 0:
            couple(&b.model.matrix[s], y, x, b.lanes, rate, b.lanes, b.totals)
            continue
        for e from 0 <= e < count by WIDTH:  # a stage that stays put; adding 0 turns −0 into 0, as `couple` does
            store(x + e, load(y + e) + 0.0)


cdef inline vec nearest(vec x) noexcept nogil:
    """Round halves up, including those that arithmetic left a few ulps short."""
    return vfloor(x + (0.5 + vmin(x * 1e-14, splat(1e-3))))


cdef int step_rounded(Block* b, int64_t t) except -1 nogil:
    """Dispersal, catastrophes and growth, each rounded to whole individuals."""
    cdef Py_ssize_t e, count = b.count
    cdef double* x = b.y
    cdef double* y = b.x
    b.x, b.y = x, y
    disperse(b)
    strike(b, t)
    for e from 0 <= e < count by WIDTH:
        store(y + e, nearest(load(x + e)) / at(b.field[UNIT], e))
    grow(b, t, y, x, NULL)
    for e from 0 <= e < count by WIDTH:
        store(x + e, nearest(load(x + e) * at(b.field[UNIT], e)))
    return 0


cdef int step(Block* b, int64_t t, double* jacobian) except -1 nogil:
    """Take b.x from step t to step t + 1. For densities, `jacobian` may ask for that of growth."""
    cdef Py_ssize_t e, species = b.model.species
    if b.model.phases > 1 or b.model.phase.kind == STAGES:
        draw_vital_rates(b, t)
    if b.model.rule == AGENTS:
        return step_agents(b, t)
    if b.model.rule == ROUNDED:
        return step_rounded(b, t)
    grow(b, t, b.x, b.y, jacobian)
    if b.model.environment:
        draw_environment(b, t)
        scale_by_environment(b, b.y, species)
        if jacobian:
            scale_by_environment(b, jacobian, species * species)
    disperse(b)
    if b.model.shocks or b.model.catastrophes:
        strike(b, t)
    if (t + 1) % FLUSH_EVERY == 0:  # a dying population would otherwise stay subnormal for ever
        for e from 0 <= e < species * b.stride by WIDTH:
            store(b.x + e, flushed(load(b.x + e)))
    return 0


cdef inline bint is_single(const Block* b) noexcept nogil:
    """Whether one run is quicker number by number than in vectors across its patches."""
    return b.model.fused and b.lanes == 1 and b.model.n <= (12 if b.model.phase.kind == LOGISTIC else 3)


cdef int run(Block* b, int64_t t, int64_t steps, double* out) except -1 nogil:
    """Take several steps, unwatched. Where `is_single`, `out` may ask for the state after each."""
    cdef int64_t now, end = t + steps
    cdef int64_t longest = 1 + (2 << 20) // b.count if b.model.fused else 1  # between looks for Ctrl-C
    while t < end:
        now = min(end - t, longest)
        if b.model.fused and b.model.environment and (b.lanes > 1 or is_single(b)):
            now = 1
            draw_normals(b, t)
        if is_single(b):
            run_single(b, t, now, out)
            out += now * b.count if out else 0
        elif b.model.fused and b.lanes > 1:
            run_stretch(b, t, now, NULL)
        else:
            now = 1
            step(b, t, NULL)
        t += now
        stepped(b, now, 1.0)
    return 0


cdef Py_ssize_t watch(Block* b, int64_t t, double* over, int64_t* ended, int8_t* fates, double* states) noexcept nogil:
    """Note the runs that have just ended, keep their last state and empty their lanes. Returns how many."""
    cdef Py_ssize_t k, j, i, s, count = 0, n = b.model.n, species = b.model.species
    cdef double found[WIDTH]
    cdef double* x
    sum_species(b)
    for k from 0 <= k < b.live by WIDTH:
        if not flags(less(load(over + k), outcome(b, k))):
            continue
        store(found, outcome(b, k))
        for j in range(k, min(k + WIDTH, b.lanes)):
            if found[j - k] <= over[j]:
                continue
            for s in range(species):
                for i in range(n):
                    x = b.x + s * b.stride + i * b.lanes + j
                    if j < b.live:
                        states[((b.first + j) * n + i) * species + s] = x[0]
                    x[0] = 0.0
            over[j] = DIVERGED
            if j < b.live:
                ended[b.first + j], fates[b.first + j] = t, <int8_t>found[j - k]
                count += 1
    return count


cdef void keep_running(const Block* b, const double* over, double* states) noexcept nogil:
    cdef Py_ssize_t k, i, s, n = b.model.n, species = b.model.species
    for s in range(species):
        for i in range(n):
            for k in range(b.live):
                if over[k] < DIVERGED:
                    states[((b.first + k) * n + i) * species + s] = b.x[s * b.stride + i * b.lanes + k]


cdef inline void begin(Lanes lanes, Py_ssize_t first, const double* states, int64_t t) noexcept nogil:
    lanes.select(first)
    if states:
        read_states(&lanes.block, states)
    elif is_single(&lanes.block):
        begin_single(&lanes.block, t)
    else:
        draw_states(&lanes.block, t, lanes.block.x)


def advance(
    Lanes lanes not None, double[:, :, ::1] states not None, bint fresh, int64_t start, int64_t steps,
    double[:, :, :, ::1] record, int64_t skip, int64_t every, int64_t[::1] ended, int8_t[::1] fates not None,
    int ignored,
):
    """Take each of `states`, [replicate][patch][species], `steps` steps on from step `start`.

    With `fresh`, start from random states. `record`, if given, gets the state after skip, skip + every, …
    steps. `fates` gets how each run stands at its end. With `ended`, a run stops when it dies out or
    diverges; `ended` gets the step, `states` keeps the state at that step, and its later rows of `record` are not meaningful.
    `ignored` is RUNNING, or EXTINCT to let empty runs carry on.
    """
    cdef Block* b = &lanes.block
    cdef Py_ssize_t first = 0, k, row, running, size = b.model.n * b.model.species
    cdef Py_ssize_t rows = 0 if record is None else record.shape[1]
    cdef bint watching = ended is not None
    cdef double[::1] over = np.empty(b.span) if watching else None
    cdef int64_t done, now
    with nogil:
        while first < states.shape[0]:
            begin(lanes, first, NULL if fresh else &states[0, 0, 0], start)
            for k in range(b.span if watching else 0):
                over[k] = ignored if k < b.live else DIVERGED
            done, row, running = 0, 0, b.live
            while True:
                if row < rows and done == skip + row * every:
                    write_states(b, b.x, &record[first, row, 0, 0], rows * size)
                    row += 1
                if done == steps or running == 0:
                    break
                if every == 1 and 0 < row < rows and is_single(b) and not watching:
                    run(b, start + done, steps - done, &record[first, row, 0, 0])
                    done, row = steps, rows
                    continue
                now = 1 if watching else (skip + row * every if row < rows else steps) - done
                run(b, start + done, now, NULL)
                done += now
                if watching:
                    running -= watch(b, start + done, &over[0], &ended[0], &fates[0], &states[0, 0, 0])
            b.unreported += b.live * (steps - done)
            if watching:
                keep_running(b, &over[0], &states[0, 0, 0])
            else:
                write_states(b, b.x, &states[first, 0, 0], size)
            if is_single(b):
                end_single(b)
            else:
                find_outcomes(b)
            for k in range(b.live):
                if not (watching and over[k] == DIVERGED):
                    fates[first + k] = <int8_t>b.spare[0][k]
            first += b.lanes
        report(b)


cdef mask level(const Block* b, int species, Py_ssize_t k, double tolerance) noexcept nogil:
    """Whether max − min ≤ tolerance · mean over the patches."""
    cdef const double* x = b.x + species * b.stride + k
    cdef vec low = splat(INFINITY), high = splat(0.0)
    cdef Py_ssize_t i
    for i in range(b.model.n):
        low, high = vmin(low, load(x + i * b.lanes)), vmax(high, load(x + i * b.lanes))
    return at_most(high - low, load(b.totals + species * b.span + k) * (tolerance / b.model.n))


cdef void judge(Block* b, double tolerance, int8_t* fates) noexcept nogil:
    cdef Py_ssize_t k, j, s
    cdef double found[WIDTH]
    cdef mask coherent
    find_outcomes(b)
    if b.model.rule != DENSITIES:
        for s in range(b.model.species):
            for k from 0 <= k < b.count by WIDTH:
                store(b.x + s * b.stride + k, load(b.x + s * b.stride + k) / at(b.field[UNIT], k))
        sum_species(b)
    for k from 0 <= k < b.live by WIDTH:
        coherent = at_most(load(b.spare[0] + k), splat(RUNNING))
        for s in range(b.model.species):
            coherent = coherent & level(b, s, k, tolerance)
        store(found, select(coherent, splat(COHERENT), load(b.spare[0] + k)))
        for j in range(min(WIDTH, b.live - k)):
            fates[b.first + k + j] = <int8_t>found[j]


def coherence(Lanes lanes not None, int64_t steps, double tolerance, int8_t[::1] fates):
    """From random starts, how each run stands after `steps`."""
    cdef Block* b = &lanes.block
    cdef Py_ssize_t first = 0
    with nogil:
        while first < fates.shape[0]:
            begin(lanes, first, NULL, 0)
            run(b, 0, steps, NULL)
            judge(b, tolerance, &fates[0])
            first += b.lanes
        report(b)


def tally(Lanes lanes not None, int64_t steps, int64_t[:, :, ::1] counts):
    """Count extinctions, and restart at random after a global one or a divergence.

    `counts` is [replicate][part of the run][local, global, diverged], and starts at zero.
    """
    cdef Block* b = &lanes.block
    cdef Py_ssize_t first = 0, k, e, i, s, part, parts = counts.shape[1]
    cdef double[:, ::1] work = np.empty((2, b.stride))
    cdef double* before = &work[0, 0]
    cdef double* lost = &work[1, 0]
    cdef const double* fate = b.spare[0]
    cdef bint drawn
    cdef int64_t t
    cdef vec now
    with nogil:
        while first < counts.shape[0]:
            begin(lanes, first, NULL, 0)
            for t in range(steps):
                for e from 0 <= e < b.count by WIDTH:
                    store(before + e, presence(b, b.x + e, b.stride))
                step(b, t, NULL)
                for e from 0 <= e < b.count by WIDTH:
                    now = presence(b, b.x + e, b.stride)
                    store(lost + e, indicator(less(splat(0.0), load(before + e)) & at_most(now, splat(0.0))))
                find_outcomes(b)
                part, drawn = <Py_ssize_t>(<double>t * parts / steps), False
                for k in range(b.live):
                    for i in range(b.model.n):
                        counts[first + k, part, 0] += <int64_t>lost[i * b.lanes + k]
                    if fate[k] == RUNNING:
                        continue
                    counts[first + k, part, <Py_ssize_t>fate[k]] += 1
                    if not drawn:
                        draw_states(b, t + 1, b.y)
                        drawn = True
                    for s in range(b.model.species):
                        for i in range(b.model.n):
                            e = s * b.stride + i * b.lanes + k
                            b.x[e] = b.y[e]
                stepped(b, 1, 2.0)
            first += b.lanes
        report(b)
