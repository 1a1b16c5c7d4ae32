"""Lyapunov accumulation.

Growth factors are multiplied together, with their binary exponents stripped as they go, so a whole
segment of an orbit needs one logarithm.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t, uint64_t

import numpy as np

from metapop._kernels.block cimport (
    FOR_TANGENT, Block, Field, Lanes, at, read_states, report, salt_for, stepped, write_states,
)
from metapop._kernels.coupling cimport couple
from metapop._kernels.ends cimport draw_states, sum_patches
from metapop._kernels.fused cimport stays_below_one
from metapop._kernels.iterate cimport step
from metapop._kernels.maps cimport UNCLIPPED, formula
from metapop._kernels.plan cimport FLUSH_EVERY, LOGISTIC, PAIR, PER_SPECIES, RATE, SPECIES_SLOTS
from metapop._kernels.stream cimport salted, scalar_unit
from metapop._kernels.vec cimport (
    PAD, WIDTH, at_most, bits, flags, flushed, from_bits, from_index, indicator, inverse, iota, isplat, ivec,
    less, load, padded, positive, select, specialize, splat, store, vabs, vec, vlog, vmax, vmin, vsqrt,
)

cdef enum:
    CHAINS = 8  # independent vectors in flight, to hide the latency of each
    STRIP = 8  # steps between strippings of the exponent


cdef inline vec strip(vec product, vec* exponent) noexcept nogil:
    """Move the binary exponent of |product| into `exponent`, which becomes −∞ for a product of 0."""
    cdef vec size = vabs(product)
    exponent[0] = exponent[0] + select(
        at_most(size, splat(0.0)), splat(-INFINITY), from_index(bits(size) >> 52) - 1023.0)
    return from_bits((bits(size) & isplat(0x000FFFFFFFFFFFFFULL)) | isplat(0x3FF0000000000000ULL))


cdef inline vec logarithm(vec product, vec exponent) noexcept nogil:
    return vlog(product) + exponent * 0.6931471805599453


cdef struct Orbits:  # CHAINS vectors of uncoupled orbits
    double* x
    const double* parameters
    double* logs
    Py_ssize_t gap
    int64_t burn_in, steps


cdef inline vec next_of(int kind, vec x, vec a, vec b, vec c, vec* slope) noexcept nogil:
    """The logistic map's slope comes without its factor r, which `follow` adds once."""
    cdef vec found = formula(kind, x, a, b, c, slope)
    if kind == LOGISTIC or kind == UNCLIPPED:
        slope[0] = (1.0 - x) - x
    return found if kind == UNCLIPPED else positive(found)


cdef inline void follow(int kind, void* given) noexcept nogil:
    cdef Orbits o = (<Orbits*>given)[0]
    cdef vec x[CHAINS]
    cdef vec a[CHAINS]
    cdef vec b[CHAINS]
    cdef vec c[CHAINS]
    cdef vec product[CHAINS]
    cdef vec exponent[CHAINS]
    cdef vec slope, total
    # Unclipped, a slope is 0 or between 2^-53 and 1, so a product of 16 is safe.
    cdef int64_t t, done = 0, stride = 16 if kind == UNCLIPPED else STRIP
    cdef int v
    for v in range(CHAINS):
        x[v], product[v], exponent[v] = load(o.x + v * WIDTH), splat(1.0), splat(0.0)
        a[v], b[v] = load(o.parameters + v * WIDTH), load(o.parameters + o.gap + v * WIDTH)
        c[v] = load(o.parameters + 2 * o.gap + v * WIDTH)
    while done < o.burn_in + o.steps:
        if done < o.burn_in:
            for t in range(min(4 * STRIP, o.burn_in - done)):
                for v in range(CHAINS):
                    x[v] = next_of(kind, x[v], a[v], b[v], c[v], &slope)
            done = min(done + 4 * STRIP, o.burn_in)
        else:
            for t in range(min(stride, o.burn_in + o.steps - done)):
                for v in range(CHAINS):
                    x[v] = next_of(kind, x[v], a[v], b[v], c[v], &slope)
                    product[v] = product[v] * slope
            done += stride
            for v in range(CHAINS):
                product[v] = strip(product[v], &exponent[v])
        for v in range(0 if kind == UNCLIPPED else CHAINS):  # subnormal numbers are a hundred times slower
            x[v] = select(less(x[v], splat(1e-280)), splat(0.0), x[v])
    for v in range(CHAINS):
        total = logarithm(product[v], exponent[v])
        if (kind == LOGISTIC or kind == UNCLIPPED) and o.steps:
            total = total + vlog(a[v]) * <double>o.steps
        store(o.x + v * WIDTH, x[v])
        store(o.logs + v * WIDTH, load(o.logs + v * WIDTH) + total)


cdef bint stay_inside(const Orbits* o) noexcept nogil:
    """Whether these logistic orbits can neither pass 1 nor sink towards 0."""
    cdef Py_ssize_t e
    for e in range(CHAINS * WIDTH):
        if not (1 <= o.parameters[e] <= 4 and (o.x[e] == 0 or 1e-200 < o.x[e] <= 1)):
            return False
    return True


def uncoupled(int kind, const double[:, ::1] parameters, double[::1] x, int64_t burn_in, int64_t steps,
              double[::1] logs, Py_ssize_t first, Py_ssize_t last):
    """Step the orbits first…last of a built-in map, and add Σ log|f′| after the burn-in to `logs`.

    `parameters` is [3][orbit]. `first` and `last` are multiples of 64.
    """
    cdef Orbits o
    cdef Py_ssize_t e = first
    o.gap, o.burn_in, o.steps = parameters.shape[1], burn_in, steps
    with nogil:
        while e < last:
            o.x, o.parameters, o.logs = &x[e], &parameters[0, e], &logs[e]
            specialize(follow, UNCLIPPED if kind == LOGISTIC and stay_inside(&o) else kind, UNCLIPPED + 1, &o)
            e += CHAINS * WIDTH


include "tangents.pxi"
include "tangent_pairs.pxi"


def spectrum(
    Lanes lanes not None, double[:, :, ::1] states not None, bint fresh, int64_t start, int64_t burn_in,
    int64_t steps, bint transverse, double[:, :, ::1] logs, int64_t[:, ::1] lost,
):
    """The growth of k tangent vectors along each orbit (Benettin et al. 1980).

    `logs`, [replicate][segment][k], gets the log growth over equal segments of `steps`. `lost` counts the
    steps at which a vector fell into the span of those before it, to rounding. `states` ends as the final
    state. With `transverse`, the patches are held equal and only differences between them are followed.
    """
    cdef Block* b = &lanes.block
    cdef Tangents q
    cdef Py_ssize_t first = 0, k = logs.shape[2], segments = logs.shape[1], segment, j, column, place
    cdef Py_ssize_t species = b.model.species
    cdef int64_t t, end, interval = 4 if k == 1 else 1
    cdef bint in_pairs = k == 1 and b.model.fused == PAIR and not (transverse or b.model.environment)
    cdef double effort = 2.0 + k + 0.1 * k * k * species
    cdef double[::1] memory = open_tangents(&q, b, k)
    with nogil:
        while first < states.shape[0]:
            lanes.select(first)
            if fresh:
                draw_states(b, start, b.x)
            else:
                read_states(b, &states[0, 0, 0])
            t = start
            for j in range(b.lanes):
                for column in range(k):
                    seed_tangent(&q, b, column, j, t)
            for segment in range(-2, segments):  # −2 makes the vectors orthonormal, and −1 is the burn-in
                end = start + (burn_in if segment > -2 else 0)
                if segment >= 0:
                    end += steps // segments * (segment + 1) + min(steps % segments, segment + 1)
                for j in range(q.span):
                    q.product[j], q.exponent[j], q.lost[j] = 1.0, 0.0, 0.0
                if segment == -2:
                    orthonormalise(&q, b, t)
                while t < end and in_pairs:
                    j = min(end - t, 4096)
                    push_pairs(&q, b, t, j)
                    t += j
                    if t == end:
                        orthonormalise(&q, b, t)
                    stepped(b, j, 2.0)
                while t < end:
                    if transverse:
                        level_patches(b)
                    step(b, t, q.jacobian)
                    push(&q, b, transverse)
                    t += 1
                    if t == end or (t - start) % interval == 0:
                        orthonormalise(&q, b, t)
                    stepped(b, 1, effort)
                if segment < 0:
                    continue
                for j from 0 <= j < q.span by WIDTH:
                    store(q.product + j, logarithm(load(q.product + j), load(q.exponent + j)))
                for j in range(b.live):
                    for column in range(k):
                        place = column * b.lanes + j
                        logs[first + j, segment, column] = q.product[place]
                        lost[first + j, column] += <int64_t>q.lost[place]
            write_states(b, b.x, &states[first, 0, 0], b.model.n * species)
            first += b.lanes
        report(b)
