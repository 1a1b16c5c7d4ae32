# Exact normal variates by the ziggurat method (Marsaglia & Tsang 2000), with 1,024 layers.

from libc.math cimport fabs, sqrt
from libc.stdint cimport uint64_t

from metapop._kernels.stream cimport Draws, mix, next_draw, open_draws, salted, scalar_unit
from metapop._kernels.vec cimport (
    PAD, WIDTH, aligned, at_most, fetch_two, flags, from_bits, isplat, istore, ivec, load, sexp, slog,
    store, vabs, vec,
)

cdef enum:
    NORMAL_BATCH = 1024
    AHEAD = 32  # keys that are hashed before their layers are looked up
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
    cdef double x, tail, drop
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
        # Across a layer the density falls by exp(−drop), which is between 1 − drop and 1 − drop + drop²/2.
        drop = 0.5 * (x * x - table[layer + 1] * table[layer + 1])
        if tail < height[layer + 1] * (1.0 - drop):
            return x
        if tail < height[layer + 1] * (1.0 - drop * (1.0 - 0.5 * drop)) and tail < sexp(-0.5 * x * x):
            return x
        word = salted(seed, turn)


cdef inline void propose(ivec word, uint64_t* layers, double* points) noexcept nogil:
    """A layer for each word, and 2 + 2u less half a step."""
    istore(layers, word & isplat(LAYERS - 1))
    store(points, from_bits((word >> 12) | isplat(0x4000000000000000ULL)))


cdef inline int lowest_flag(unsigned lanes) noexcept nogil:
    """The place of the lowest of 8 bits that is set, with no branch."""
    lanes &= ~lanes + 1
    return ((lanes & 0xAA) != 0) + 2 * ((lanes & 0xCC) != 0) + 4 * ((lanes & 0xF0) != 0)


cdef inline void normals(
    const double* table, const uint64_t* keys, uint64_t salt, double* out, Py_ssize_t count
) noexcept nogil:
    """A standard normal variate for each key, in whole vectors. `table` comes from fill_ziggurat."""
    cdef uint64_t room[2 * AHEAD + PAD]
    cdef uint64_t* layers = <uint64_t*>aligned(room)
    cdef unsigned short places[NORMAL_BATCH]
    cdef unsigned char outside[NORMAL_BATCH]
    cdef Py_ssize_t start, size, e, i
    cdef unsigned missed, lanes
    cdef vec x, inner
    cdef Draws draws
    open_draws(&draws, keys, salt)
    for start from 0 <= start < count by NORMAL_BATCH:
        size, missed = min(NORMAL_BATCH, count - start), 0
        for e from 0 <= e < min(size, AHEAD) by WIDTH:
            propose(next_draw(&draws), layers + e, out + start + e)
        for e from 0 <= e < size by WIDTH:
            if e + AHEAD < size:
                propose(next_draw(&draws), layers + ((e + AHEAD) & (2 * AHEAD - 1)), out + start + e + AHEAD)
            x = fetch_two(table, layers + (e & (2 * AHEAD - 1)), &inner)
            x = ((load(out + start + e) - 3.0) + 2.220446049250313e-16) * x
            store(out + start + e, x)
            places[missed], outside[missed] = e, flags(at_most(inner, vabs(x)))
            missed += flags(at_most(inner, vabs(x))) != 0
        for i in range(missed):
            lanes = outside[i]
            while lanes:
                e = start + places[i] + lowest_flag(lanes)
                out[e], lanes = normal_edge(table, mix(keys[e] ^ salt)), lanes & (lanes - 1)


cdef inline vec normal(const double* table, ivec keys, uint64_t salt) noexcept nogil:
    """`normals` for one vector of keys."""
    cdef uint64_t own[3 * WIDTH]
    cdef double found[WIDTH]
    cdef int k
    for k in range(3):
        istore(own + k * WIDTH, keys)
    normals(table, own, salt, found, WIDTH)
    return load(found)
