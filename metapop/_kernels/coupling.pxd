from metapop._kernels.block cimport Field
from metapop._kernels.plan cimport Matrix

cdef void couple(
    const Matrix* m, const double* y, double* x, Py_ssize_t lanes, Field rate, Py_ssize_t period, double* totals
) noexcept nogil
