# Counter-based random bits. A draw is a hash of where it is used: the replicate's key, the patch, the
# step and the purpose. The hash is the SplitMix64 finaliser (Steele, Lea & Flood 2014).

from libc.stdint cimport uint64_t

from metapop._kernels.vec cimport WIDTH, from_bits, iload, indicator, isplat, ivec, less, vec, vfloor


cdef inline uint64_t mix(uint64_t z) noexcept nogil:
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline uint64_t salted(uint64_t salt, uint64_t word) noexcept nogil:
    """A new salt from an old one and a counter. Use one salt for each step and purpose."""
    return mix(salt + (word + 1) * 0x9E3779B97F4A7C15ULL)


cdef inline uint64_t site_offset(Py_ssize_t site) noexcept nogil:
    """Added to a replicate's key to give the key of one of its patches."""
    return <uint64_t>(site + 1) * 0xD1B54A32D192ED03ULL


cdef inline ivec first_round(ivec keys, uint64_t salt) noexcept nogil:
    cdef ivec z = keys ^ isplat(salt)
    return (z ^ (z >> 30)) * isplat(0xBF58476D1CE4E5B9ULL)


cdef inline ivec second_round(ivec z) noexcept nogil:
    return (z ^ (z >> 27)) * isplat(0x94D049BB133111EBULL)


cdef inline ivec draw(ivec keys, uint64_t salt) noexcept nogil:
    """64 random bits for each key; lane by lane, this is mix(key ^ salt)."""
    cdef ivec z = second_round(first_round(keys, salt))
    return z ^ (z >> 31)


cdef struct Draws:  # `draw` along an array, with each slow multiplication begun a turn before it is needed
    const uint64_t* keys
    uint64_t salt
    ivec once, twice


cdef inline void open_draws(Draws* d, const uint64_t* keys, uint64_t salt) noexcept nogil:
    """The keys are read two vectors past the last that is drawn."""
    d.twice, d.once = second_round(first_round(iload(keys), salt)), first_round(iload(keys + WIDTH), salt)
    d.keys, d.salt = keys + 2 * WIDTH, salt


cdef inline ivec next_draw(Draws* d) noexcept nogil:
    cdef ivec z = d.twice
    d.twice = second_round(d.once)
    d.once = first_round(iload(d.keys), d.salt)
    d.keys += WIDTH
    return z ^ (z >> 31)


cdef inline vec unit(ivec word) noexcept nogil:
    """The top 52 bits as a uniform number strictly between 0 and 1."""
    return from_bits((word >> 12) | isplat(0x3FF0000000000000ULL)) - 0.99999999999999989


cdef inline double scalar_unit(uint64_t word) noexcept nogil:
    return (<double><long long>(word >> 12) + 0.5) * 2.220446049250313e-16


cdef inline vec round_at_random(vec x, ivec keys, uint64_t salt) noexcept nogil:
    """Round up with a probability equal to the fractional part."""
    cdef vec whole = vfloor(x)
    return whole + indicator(less(unit(draw(keys, salt)), x - whole))
