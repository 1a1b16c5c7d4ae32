# The Gaussian field of regional stochasticity, for several replicates at once.

from libc.stdint cimport int32_t, uint64_t

from metapop._kernels.normal cimport normal
from metapop._kernels.stream cimport site_offset
from metapop._kernels.vec cimport WIDTH, iload, isplat, load, splat, store, vec


cdef inline void fill_field(
    const double* ziggurat, const uint64_t* keys, uint64_t salt, const int32_t[::1] names,
    const int32_t[::1] order, const int32_t[:, ::1] parents, const double[:, ::1] slopes,
    const double[::1] spread, double[:, ::1] field,
) noexcept nogil:
    """Site order[k] is Σ slopes[k]·field[parents[k]] + spread[k]·N(0, 1), with the draws of names[k]."""
    cdef Py_ssize_t k, j, block, r
    cdef vec z
    for k in range(order.shape[0]):
        for block in range(field.shape[1] // WIDTH):
            r = block * WIDTH
            z = splat(0.0)
            if spread[k] > 0:
                z = normal(ziggurat, iload(keys + r) + isplat(site_offset(names[k])), salt) * spread[k]
            for j in range(min(k, parents.shape[1])):
                z = z + load(&field[parents[k, j], r]) * slopes[k, j]
            store(&field[order[k], r], z)
