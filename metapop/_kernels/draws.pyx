"""Keys, samplers and elementary functions over whole arrays."""

from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from metapop._kernels.normal cimport ZIGGURAT, fill_ziggurat, normal
from metapop._kernels.stream cimport draw, mix, salted, unit
from metapop._kernels.vec cimport (
    WIDTH, bits, iload, iota, isplat, load, splat, store, vec, vexp, vexpm1, vlog, vlog1p, vpow,
)

cdef double ziggurat[ZIGGURAT]
fill_ziggurat(ziggurat)

cpdef enum:
    EXP, EXPM1, LOG, LOG1P, POWER, UNIFORM, NORMAL


def keys(const uint64_t[::1] seeds, const int64_t[::1] indices, uint64_t[::1] out):
    """out[k] = hash(seed, indices[k]), with one seed or one for each index."""
    cdef Py_ssize_t k
    cdef bint shared = seeds.shape[0] == 1
    cdef uint64_t root = salted(seeds[0], 0) if shared else 0
    with nogil:
        for k in range(indices.shape[0]):
            out[k] = salted(root if shared else salted(seeds[k], 0), <uint64_t>indices[k])


cdef inline vec evaluate(int function, vec x, double power, uint64_t salt) noexcept nogil:
    if function == EXP:
        return vexp(x)
    if function == EXPM1:
        return vexpm1(x)
    if function == LOG:
        return vlog(x)
    if function == LOG1P:
        return vlog1p(x)
    if function == POWER:
        return vpow(x, splat(power))
    if function == UNIFORM:
        return unit(draw(bits(x), salt))
    return normal(ziggurat, bits(x), salt)


def apply(int function, double[::1] values, double power=0.0, uint64_t purpose=0):
    """Replace each value by a function of it. UNIFORM and NORMAL read its 64 bits as a key."""
    cdef Py_ssize_t count = values.shape[0], e = 0
    cdef uint64_t salt = salted(0, purpose)
    cdef double rest[WIDTH]
    with nogil:
        while e + WIDTH <= count:
            store(&values[e], evaluate(function, load(&values[e]), power, salt))
            e += WIDTH
        if e < count:
            store(rest, splat(1.0))
            memcpy(rest, &values[e], (count - e) * sizeof(double))
            store(rest, evaluate(function, load(rest), power, salt))
            memcpy(&values[e], rest, (count - e) * sizeof(double))
