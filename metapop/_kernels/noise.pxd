from libc.stdint cimport int64_t

from metapop._kernels.block cimport Block
from metapop._kernels.vec cimport positive, vec

cdef void draw_normals(Block* b, int64_t t) noexcept nogil
cdef void draw_environment(Block* b, int64_t t) noexcept nogil
cdef void draw_vital_rates(Block* b, int64_t t) noexcept nogil
cdef void scale_by_environment(const Block* b, double* values, Py_ssize_t rows) noexcept nogil
cdef void strike(Block* b, int64_t t) noexcept nogil


cdef inline vec noise_factor(vec sd, vec z) noexcept nogil:
    return positive(1.0 + sd * z)
