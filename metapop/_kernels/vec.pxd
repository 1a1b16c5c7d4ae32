# Vector arithmetic, and the elementary functions that every orbit is built from. They use no libm, so
# they give the same bits on every machine.
#
# Loops that step by WIDTH are written `for e from 0 <= e < n by WIDTH`, because Cython makes a C loop of
# `range` only if its step is a literal number.

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t

ctypedef void (*specialized)(int, void*) noexcept nogil

cdef extern from "vec.h" nogil:
    enum: WIDTH "MP_WIDTH"
    ctypedef double vec "mp_vec"
    ctypedef uint64_t ivec "mp_ivec"
    ctypedef uint64_t mask "mp_mask"

    vec load "mp_load"(const double*)
    void store "mp_store"(double*, vec)
    ivec iload "mp_iload"(const uint64_t*)
    void istore "mp_istore"(uint64_t*, ivec)
    vec splat "mp_splat"(double)
    ivec isplat "mp_isplat"(uint64_t)
    ivec iota "mp_iota"()
    double lane "mp_lane"(vec, int)
    uint64_t ilane "mp_lane"(ivec, int)
    ivec bits "mp_bits"(vec)
    vec from_bits "mp_from_bits"(ivec)
    mask less "mp_less"(vec, vec)
    mask at_most "mp_at_most"(vec, vec)
    vec select "mp_select"(mask, vec, vec)
    unsigned flags "mp_flags"(mask)
    int pack "mp_pack"(double*, mask, vec)
    vec gather "mp_gather"(const double*, ivec)
    vec fetch "mp_fetch"(const double*, const uint64_t*)
    vec fetch_two "mp_fetch_two"(const double*, const uint64_t*, vec*)
    void* aligned "mp_aligned"(void*)
    vec positive "mp_positive"(vec)
    vec vfloor "mp_floor"(vec)
    vec vmax "mp_max"(vec, vec)
    vec vmin "mp_min"(vec, vec)
    vec vsqrt "mp_sqrt"(vec)
    ivec mul32 "mp_mul32"(ivec, ivec)
    void prefetch "mp_prefetch"(const void*)
    void specialize "mp_specialize"(specialized, int kind, int count, void*)

cdef enum:
    PAD = 8  # the widest WIDTH: arrays that a loop may overrun are this much longer


cdef inline Py_ssize_t padded(Py_ssize_t count) noexcept nogil:
    return (count + PAD - 1) // PAD * PAD


cdef inline vec vabs(vec x) noexcept nogil:
    return from_bits(bits(x) & isplat(0x7FFFFFFFFFFFFFFFULL))


cdef inline vec flushed(vec x) noexcept nogil:
    """0 in place of a subnormal x ≥ 0, on which arithmetic is a hundred times slower."""
    return select(less(x, splat(2.2250738585072014e-308)), splat(0.0), x)


cdef inline vec inverse(vec x) noexcept nogil:
    return splat(1.0) / x


cdef inline vec indicator(mask m) noexcept nogil:
    return select(m, splat(1.0), splat(0.0))


cdef inline ivec to_index(vec x) noexcept nogil:
    """A whole number in [0, 2^52) as an integer."""
    return bits(x + 4503599627370496.0) & isplat(0x000FFFFFFFFFFFFFULL)


cdef inline vec from_index(ivec k) noexcept nogil:
    return from_bits(k | isplat(0x4330000000000000ULL)) - 4503599627370496.0


cdef struct Reduced:  # exp(x) = 2 · half_scale · exp(r), with r small
    vec r, half_scale


cdef inline Reduced reduced(vec x) noexcept nogil:
    """For x in [-708, 710]."""
    cdef vec shifted = x * 1.4426950408889634 + 6755399441056766.0  # 1.5 · 2^52 + 1022 rounds to a whole number
    cdef vec k = shifted - 6755399441056766.0
    cdef Reduced parts
    parts.r = (x - k * 0.6931471803691238) - k * 1.9082149292705877e-10
    parts.half_scale = from_bits(bits(shifted) << 52)
    return parts


cdef inline vec small_expm1(vec r) noexcept nogil:
    cdef vec r2 = r * r
    cdef vec r4 = r2 * r2
    cdef vec low = (0.5000000000000001 + r * 0.16666666666666669) + r2 * (
        0.041666666666623824 + r * 0.008333333333330039)
    cdef vec middle = (0.0013888888917367081 + r * 0.00019841269863171557) + r2 * (
        2.4801521057868204e-05 + r * 2.7557268276905696e-06)
    cdef vec high = 2.7620201591031547e-07 + r * 2.5100472505694996e-08
    return r + r2 * (low + r4 * (middle + r4 * high))


cdef inline Reduced begin_exp(vec x) noexcept nogil:
    cdef Reduced parts = reduced(vmin(splat(710.0), vmax(splat(-708.0), x)))
    parts.half_scale = select(less(x, splat(-708.0)), splat(0.0), parts.half_scale)
    return parts


cdef inline vec end_exp(Reduced parts) noexcept nogil:
    cdef vec q = small_expm1(parts.r) + 1.0
    return (q + q) * parts.half_scale


cdef inline vec vexp(vec x) noexcept nogil:
    """exp(x) within one ulp; 0 below -708, where the result would soon be subnormal."""
    return end_exp(begin_exp(x))


cdef inline vec vexpm1(vec x) noexcept nogil:
    cdef Reduced parts = reduced(vmin(splat(710.0), vmax(splat(-700.0), x)))
    return (small_expm1(parts.r) * parts.half_scale + (parts.half_scale - 0.5)) * 2.0


cdef inline vec vlog(vec x) noexcept nogil:
    """log(x) within one ulp, for x ≥ 0."""
    cdef mask tiny = less(x, splat(2.2250738585072014e-308))
    cdef ivec word = bits(select(tiny, x * 18014398509481984.0, x)) + isplat(0x00095F619980C433ULL)
    cdef vec k = from_index(word >> 52) - select(tiny, splat(1077.0), splat(1023.0))
    cdef vec f = from_bits((word & isplat(0x000FFFFFFFFFFFFFULL)) + isplat(0x3FE6A09E667F3BCDULL)) - 1.0
    cdef vec s = f / (f + 2.0)
    cdef vec z = s * s
    cdef vec z2 = z * z
    cdef vec series = z * (
        (0.666666666666667 + z * 0.3999999999989889)
        + z2 * ((0.28571428626253836 + z * 0.22222211089379496)
                + z2 * ((0.1818289243253687 + z * 0.15331611722055008) + z2 * 0.14617807153417325)))
    cdef vec half_square = 0.5 * f * f
    cdef vec result = k * 0.6931471803691238 + (
        f - (half_square - (s * (half_square + series) + k * 1.9082149292705877e-10)))
    result = select(less(x, splat(INFINITY)), result, x)
    return select(at_most(x, splat(0.0)), splat(-INFINITY), result)


cdef inline vec vlog1p(vec x) noexcept nogil:
    """log(1 + x), for finite x ≥ -1."""
    cdef vec u = x + 1.0
    return vlog(u) + (x - (u - 1.0)) / vmax(splat(1e-300), u)


cdef inline vec vpow(vec x, vec power) noexcept nogil:
    """x^power for x ≥ 0, with 0^0 = 1."""
    return vexp(power * vmax(splat(-1e300), vlog(x)))


cdef inline double sexp(double x) noexcept nogil:
    return lane(vexp(splat(x)), 0)


cdef inline double slog(double x) noexcept nogil:
    return lane(vlog(splat(x)), 0)
