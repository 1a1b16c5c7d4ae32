from libc.stdint cimport int64_t

from metapop._kernels.block cimport Block

cdef void run_stretch(const Block* b, int64_t start, int64_t steps, double* out) noexcept nogil
cdef bint stays_below_one(const Block* b) noexcept nogil
