"""The dispersal step for densities: x = (diag(keep − rate · leave) + rate · T) y, in each lane.

Every sum runs in the order of the sources, whether a vector spans lanes or patches.
"""

from libc.stdint cimport int32_t

from metapop._kernels.block cimport at
from metapop._kernels.ends cimport sum_patches
from metapop._kernels.plan cimport EQUAL, PANEL, RING, SPARSE, STENCIL
from metapop._kernels.vec cimport WIDTH, lane, load, positive, splat, store, vec


cdef struct Pass:
    const Matrix* m
    const double* y
    double* x
    Py_ssize_t lanes
    Field rate
    Py_ssize_t period  # the rates repeat after this many elements


cdef inline vec staying(const Matrix* m, Py_ssize_t i, vec rate) noexcept nogil:
    return positive(m.keep[i] - rate * m.leave[i])


cdef void couple_equal(Pass p, double* totals) noexcept nogil:
    cdef Py_ssize_t k, e, n = p.m.n, span = max(p.lanes, WIDTH)
    cdef vec rate, stay, share, total
    sum_patches(p.y, n, p.lanes, totals)
    for k from 0 <= k < span by WIDTH:
        rate = at(p.rate, k % p.period if p.rate.mask else 0)
        stay, share, total = staying(p.m, 0, rate), rate * (1.0 / max(n - 1, 1)), load(totals + k)
        for e from k <= e < n * p.lanes by span:
            store(p.x + e, stay * load(p.y + e) + share * (total - load(p.y + e)))


cdef inline void stencil_run(Pass p, Py_ssize_t row, Py_ssize_t end, Py_ssize_t degree) noexcept nogil:
    """Rows that are shifted copies of `row`. What overruns them is overwritten by the next run."""
    cdef const int32_t* sources = p.m.indices + p.m.indptr[row]
    cdef double weight = p.m.weights[p.m.indptr[row]] if degree else 0.0
    cdef Py_ssize_t k, e, j, length = (end - row) * p.lanes
    cdef const double* own = p.y + row * p.lanes
    cdef const double* near[4]
    cdef double* out = p.x + row * p.lanes
    cdef vec rate, stay, share, total
    for j in range(4):
        near[j] = p.y + sources[j] * p.lanes if j < degree else own
    for k from 0 <= k < p.period by WIDTH:
        rate = at(p.rate, k)
        stay, share = staying(p.m, row, rate), rate * weight
        for e from k <= e < length by p.period:
            total = load(near[0] + e)
            for j in range(1, min(degree, 4)):
                total = total + load(near[j] + e)
            for j in range(4, degree):
                total = total + load(p.y + sources[j] * p.lanes + e)
            store(out + e, stay * load(own + e) + share * total)


cdef void couple_stencil(Pass p) noexcept nogil:
    cdef Py_ssize_t run, row, end, degree
    for run in range(p.m.runs):
        row, end = p.m.starts[run], p.m.starts[run + 1]
        degree = p.m.indptr[row + 1] - p.m.indptr[row]
        if degree == 1:
            stencil_run(p, row, end, 1)
        elif degree == 2:
            stencil_run(p, row, end, 2)
        elif degree == 4:
            stencil_run(p, row, end, 4)
        else:
            stencil_run(p, row, end, degree)


cdef inline void couple_ring(const Matrix* m, const double* y, double* x, vec rate) noexcept nogil:
    """The stencil of one run on a ring, whose three runs of rows would cost more to set up than to do."""
    cdef vec stay = staying(m, 0, rate), share = rate * m.weights[0]
    cdef Py_ssize_t i, last = m.n - 1
    for i from 1 <= i < last by WIDTH:
        store(x + i, stay * load(y + i) + share * (load(y + i - 1) + load(y + i + 1)))
    x[0] = lane(stay, 0) * y[0] + lane(share, 0) * (y[1] + y[last])
    x[last] = lane(stay, 0) * y[last] + lane(share, 0) * (y[0] + y[last - 1])


cdef inline void finish(Pass p, Py_ssize_t i, Py_ssize_t k, vec arriving) noexcept nogil:
    cdef vec rate = at(p.rate, k % p.period if p.rate.mask else 0)
    store(p.x + i * p.lanes + k, staying(p.m, i, rate) * load(p.y + i * p.lanes + k) + rate * arriving)


cdef inline void sparse_row(Pass p, Py_ssize_t i, Py_ssize_t k, int vectors) noexcept nogil:
    cdef vec sums[4]
    cdef Py_ssize_t link
    cdef int v
    for v in range(vectors):
        sums[v] = splat(0.0)
    for link in range(p.m.indptr[i], p.m.indptr[i + 1]):
        for v in range(vectors):
            sums[v] = sums[v] + p.m.weights[link] * load(p.y + p.m.indices[link] * p.lanes + k + v * WIDTH)
    for v in range(vectors):
        finish(p, i, k + v * WIDTH, sums[v])


cdef void couple_sparse(Pass p) noexcept nogil:
    cdef Py_ssize_t i, k, link
    cdef double total
    for i in range(p.m.n):
        if p.lanes == 1:
            total = 0.0
            for link in range(p.m.indptr[i], p.m.indptr[i + 1]):
                total += p.m.weights[link] * p.y[p.m.indices[link]]
            finish(p, i, 0, splat(total))
            continue
        k = 0
        while k + 4 * WIDTH <= p.lanes:
            sparse_row(p, i, k, 4)
            k += 4 * WIDTH
        while k < p.lanes:
            sparse_row(p, i, k, 1)
            k += WIDTH


cdef void couple_dense(Pass p) noexcept nogil:
    cdef Py_ssize_t top, j, k, n = p.m.n
    cdef const double* panel
    cdef vec sums[PANEL]
    cdef double column[PANEL]
    cdef int r
    for top from 0 <= top < n by PANEL:
        panel = p.m.weights + top * n
        for k from 0 <= k < p.lanes by WIDTH:
            for r in range(PANEL):
                sums[r] = splat(0.0)
            if p.lanes == 1:
                for j in range(n):
                    for r in range(PANEL // WIDTH):
                        sums[r] = sums[r] + load(panel + j * PANEL + r * WIDTH) * p.y[j]
                for r in range(PANEL // WIDTH):
                    store(column + r * WIDTH, sums[r])
                for r in range(min(PANEL, n - top)):
                    finish(p, top + r, 0, splat(column[r]))
                continue
            for j in range(n):
                for r in range(PANEL):
                    sums[r] = sums[r] + panel[j * PANEL + r] * load(p.y + j * p.lanes + k)
            for r in range(PANEL):
                if top + r < n:
                    finish(p, top + r, k, sums[r])


cdef void couple(
    const Matrix* m, const double* y, double* x, Py_ssize_t lanes, Field rate, Py_ssize_t period, double* totals
) noexcept nogil:
    """Lane k has the rate in lane k % period of `rate`. `totals` is scratch, one value a lane."""
    cdef Pass p
    if lanes == 1 and m.shape == RING:
        couple_ring(m, y, x, at(rate, 0))
        return
    p.m, p.y, p.x, p.lanes, p.rate = m, y, x, lanes, rate
    p.period = period if rate.mask and period > 1 else WIDTH
    if m.kind == STENCIL:
        couple_stencil(p)
    elif m.kind == EQUAL:
        couple_equal(p, totals)
    elif m.kind == SPARSE:
        couple_sparse(p)
    else:
        couple_dense(p)
