from libc.stdint cimport int64_t

from metapop._kernels.block cimport Block

cdef int step(Block* b, int64_t t, double* jacobian) except -1 nogil
