from libc.stdint cimport uint64_t

cdef void binomial(
    const double* n, const double* p, double* out, const uint64_t* keys, uint64_t salt, Py_ssize_t count
) noexcept nogil


cdef inline double poisson_trials() noexcept nogil:
    """2^120. With so many trials, a binomial law and the Poisson law of its mean agree beyond rounding."""
    return 1329227995784915872903807060280344576.0
