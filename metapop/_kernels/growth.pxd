from libc.stdint cimport int64_t

from metapop._kernels.block cimport Block

cdef int grow(Block* b, int64_t t, const double* x, double* y, double* jacobian) except -1 nogil
