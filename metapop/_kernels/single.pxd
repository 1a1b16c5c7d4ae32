from libc.stdint cimport int64_t

from metapop._kernels.block cimport Block

cdef void run_stretch(const Block* b, int64_t start, int64_t steps, double* out) noexcept nogil
cdef void begin_single(Block* b, int64_t t) noexcept nogil
cdef void end_single(Block* b) noexcept nogil
