from libc.stdint cimport int64_t

from metapop._kernels.block cimport Block

cdef void draw_environment(Block* b, int64_t t) noexcept nogil
cdef void scale_by_environment(const Block* b, double* values, Py_ssize_t rows) noexcept nogil
cdef void strike(Block* b, int64_t t) noexcept nogil
