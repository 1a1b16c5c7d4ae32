# Sharing a number out among the stages, for ceilings, harvests and releases.

from metapop._kernels.vec cimport flags, indicator, less, load, select, splat, store, vec, vfloor, vmin


cdef inline vec total_of(const double* rows, Py_ssize_t gap, int count) noexcept nogil:
    cdef vec total = splat(0.0)
    cdef int s
    for s in range(count):
        total = total + load(rows + s * gap)
    return total


cdef inline void keep_at_most(double* rows, Py_ssize_t gap, int count, vec most, bint whole, vec u) noexcept nogil:
    """Where the rows add up to more than `most`, scale them down to it.

    With `whole`, the running sums are all rounded by the one uniform number u. Each row then keeps its
    share on average and never gains, and a whole `most` is met exactly.
    """
    cdef vec total = total_of(rows, gap, count), running = splat(0.0), before = splat(0.0), own, upto
    cdef int s
    if not flags(less(most, total)):
        return
    for s in range(count):
        own = load(rows + s * gap)
        running = running + own
        upto = most * (running / total)
        if whole:
            upto = vfloor(upto) + indicator(less(u, upto - vfloor(upto)))
        store(rows + s * gap, select(less(most, total), vmin(upto - before, own), own))
        before = upto
