# Exact normal variates by the ziggurat method (Marsaglia & Tsang 2000), with 1,024 layers.

from libc.math cimport fabs, sqrt
from libc.stdint cimport uint64_t

from metapop._kernels.stream cimport draw, salted, scalar_unit, unit
from metapop._kernels.vec cimport (
    WIDTH, at_most, flags, gather_two, ilane, isplat, ivec, load, sexp, slog, store, vabs, vec,
)

cdef enum:
    LAYERS = 1024
    ZIGGURAT = 2 * (LAYERS + 1)  # doubles in the table: each layer's right edge, then the density there


cdef inline void fill_ziggurat(double* table) noexcept nogil:
    cdef double edge = 4.038849846109504, area = 0.001226324646353088
    cdef double* height = table + LAYERS + 1
    cdef int i
    height[0] = 0.0
    height[1] = sexp(-0.5 * edge * edge)
    table[0] = area / height[1]
    table[1] = edge
    for i in range(2, LAYERS):
        height[i] = height[i - 1] + area / table[i - 1]
        table[i] = sqrt(-2.0 * slog(height[i]))
    table[LAYERS] = 0.0
    height[LAYERS] = 1.0


cdef inline double normal_edge(const double* table, uint64_t word) noexcept nogil:
    """Finish a draw whose first point fell outside its layer's rectangle."""
    cdef const double* height = table + LAYERS + 1
    cdef uint64_t seed = word, turn = 0
    cdef int layer
    cdef double x, tail
    while True:
        layer = word & (LAYERS - 1)
        x = (2.0 * scalar_unit(word) - 1.0) * table[layer]
        if fabs(x) < table[layer + 1]:
            return x
        while layer == 0:
            turn += 2
            tail = -slog(scalar_unit(salted(seed, turn - 1))) / table[1]
            if -2.0 * slog(scalar_unit(salted(seed, turn))) > tail * tail:
                return table[1] + tail if x > 0 else -table[1] - tail
        turn += 2
        tail = height[layer] + scalar_unit(salted(seed, turn - 1)) * (height[layer + 1] - height[layer])
        if tail < sexp(-0.5 * x * x):
            return x
        word = salted(seed, turn)


cdef inline vec normal(const double* table, ivec keys, uint64_t salt) noexcept nogil:
    """A standard normal variate for each key. `table` comes from fill_ziggurat."""
    cdef ivec word = draw(keys, salt)
    cdef ivec layer = word & isplat(LAYERS - 1)
    cdef vec inner
    cdef vec x = (2.0 * unit(word) - 1.0) * gather_two(table, layer, &inner)
    cdef unsigned outside = flags(at_most(inner, vabs(x)))
    cdef double mended[WIDTH]
    cdef int i
    if outside == 0:
        return x
    store(mended, x)
    for i in range(WIDTH):
        if outside >> i & 1:
            mended[i] = normal_edge(table, ilane(word, i))
    return load(mended)
