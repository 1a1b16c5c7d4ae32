/* A SIMD register as a type that Cython treats like a double.
 *
 * `mp_vec` holds MP_WIDTH doubles: 8 with AVX-512, 4 with AVX2, 2 with SSE2, NEON and other GCC or Clang
 * builds, and 1 with other compilers or MP_SCALAR. Every operation acts on each lane alone and rounds as
 * IEEE 754 says, so a result never depends on the width.
 */
#ifndef MP_VEC_H
#define MP_VEC_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#if !defined(__GNUC__) || defined(MP_SCALAR)
#define MP_WIDTH 1
#define MP_INSTRUCTIONS "scalar"
#elif defined(__AVX512DQ__)
#define MP_WIDTH 8
#define MP_INSTRUCTIONS "AVX-512"
#elif defined(__AVX2__)
#define MP_WIDTH 4
#define MP_INSTRUCTIONS "AVX2"
#elif defined(__SSE2__)
#define MP_WIDTH 2
#define MP_INSTRUCTIONS "SSE2"
#elif defined(__aarch64__)
#define MP_WIDTH 2
#define MP_INSTRUCTIONS "NEON"
#define MP_NEON
#else
#define MP_WIDTH 2
#define MP_INSTRUCTIONS "generic vector"
#endif

/* Loops are specialised by inlining them with constant arguments, so `cdef inline` must mean it. */
#undef CYTHON_INLINE
#ifdef __GNUC__
#define CYTHON_INLINE inline __attribute__((always_inline))
#define mp_prefetch(p) __builtin_prefetch(p)
#else
#define CYTHON_INLINE __forceinline
#define mp_prefetch(p) ((void)0)
#endif
#define MP static CYTHON_INLINE

#if MP_WIDTH == 1
typedef double mp_vec;
typedef uint64_t mp_ivec;
#define mp_lane(v, i) (v)
#define MP_TEST(c) (-(uint64_t)(c))
#else
typedef double mp_vec __attribute__((vector_size(8 * MP_WIDTH), aligned(8)));
typedef uint64_t mp_ivec __attribute__((vector_size(8 * MP_WIDTH), aligned(8)));
#define mp_lane(v, i) ((v)[i])
#define MP_TEST(c) ((mp_ivec)(c))
#endif
#define MP_EACH for (int i = 0; i < MP_WIDTH; i++)

MP mp_vec mp_load(const double *p) { return *(const mp_vec *)p; }
MP void mp_store(double *p, mp_vec v) { *(mp_vec *)p = v; }
MP mp_ivec mp_iload(const uint64_t *p) { return *(const mp_ivec *)p; }
MP void mp_istore(uint64_t *p, mp_ivec v) { *(mp_ivec *)p = v; }
MP mp_vec mp_splat(double x) { mp_vec zero = {0}; return x - zero; }
MP mp_ivec mp_isplat(uint64_t x) { mp_ivec zero = {0}; return x + zero; }
MP mp_ivec mp_bits(mp_vec v) { mp_ivec r; memcpy(&r, &v, sizeof r); return r; }
MP mp_vec mp_from_bits(mp_ivec v) { mp_vec r; memcpy(&r, &v, sizeof r); return r; }
MP mp_ivec mp_iota(void) { mp_ivec r = {0}; MP_EACH mp_lane(r, i) = (uint64_t)i; return r; }

#if MP_WIDTH >= 4
#include <immintrin.h>
#elif MP_WIDTH == 2 && defined(__SSE2__)
#include <emmintrin.h>
#elif defined(MP_NEON)
#include <arm_neon.h>
#endif

#if MP_WIDTH == 8
typedef __mmask8 mp_mask;
#define MP_X86(op) _mm512_##op##_pd
MP mp_mask mp_less(mp_vec a, mp_vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
MP mp_mask mp_at_most(mp_vec a, mp_vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_LE_OQ); }
MP mp_vec mp_select(mp_mask m, mp_vec a, mp_vec b) { return _mm512_mask_blend_pd(m, b, a); }
MP unsigned mp_flags(mp_mask m) { return m; }
MP mp_vec mp_floor(mp_vec v) { return _mm512_roundscale_pd(v, _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC); }
MP int mp_pack(double *p, mp_mask m, mp_vec v) {
    mp_store(p, _mm512_maskz_compress_pd(m, v));
    return __builtin_popcount(m);
}
#else
typedef mp_ivec mp_mask;
MP mp_mask mp_less(mp_vec a, mp_vec b) { return MP_TEST(a < b); }
MP mp_mask mp_at_most(mp_vec a, mp_vec b) { return MP_TEST(a <= b); }
#if MP_WIDTH == 4
#define MP_X86(op) _mm256_##op##_pd
MP mp_vec mp_select(mp_mask m, mp_vec a, mp_vec b) { return _mm256_blendv_pd(b, a, (__m256d)m); }
MP unsigned mp_flags(mp_mask m) { return (unsigned)_mm256_movemask_pd((__m256d)m); }
MP mp_vec mp_floor(mp_vec v) { return _mm256_floor_pd(v); }
#else
#if MP_WIDTH == 2 && defined(__SSE2__)
#define MP_X86(op) _mm_##op##_pd
#endif
MP mp_vec mp_select(mp_mask m, mp_vec a, mp_vec b) {
#if MP_WIDTH == 1
    return m ? a : b;
#elif defined(MP_NEON)
    return (mp_vec)vbslq_f64((uint64x2_t)m, (float64x2_t)a, (float64x2_t)b);
#else
    return mp_from_bits((m & mp_bits(a)) | (~m & mp_bits(b)));
#endif
}
MP unsigned mp_flags(mp_mask m) { unsigned r = 0; MP_EACH r |= (unsigned)(mp_lane(m, i) & 1) << i; return r; }
#ifdef MP_NEON
MP mp_vec mp_floor(mp_vec v) { return (mp_vec)vrndmq_f64((float64x2_t)v); }
#else
MP mp_vec mp_floor(mp_vec v) { MP_EACH mp_lane(v, i) = floor(mp_lane(v, i)); return v; }
#endif
#endif
#if MP_WIDTH == 4
MP int mp_pack(double *p, mp_mask m, mp_vec v) {
#define MP_PICK(a, b, c) {2 * a, 2 * a + 1, 2 * b, 2 * b + 1, 2 * c, 2 * c + 1, 6, 7}
    static const int32_t order[16][8] = {
        MP_PICK(0, 0, 0), MP_PICK(0, 0, 0), MP_PICK(1, 0, 0), MP_PICK(0, 1, 0), MP_PICK(2, 0, 0), MP_PICK(0, 2, 0),
        MP_PICK(1, 2, 0), MP_PICK(0, 1, 2), MP_PICK(3, 0, 0), MP_PICK(0, 3, 0), MP_PICK(1, 3, 0), MP_PICK(0, 1, 3),
        MP_PICK(2, 3, 0), MP_PICK(0, 2, 3), MP_PICK(1, 2, 3), MP_PICK(0, 1, 2)};
    unsigned chosen = mp_flags(m);
    mp_store(p, (mp_vec)_mm256_permutevar8x32_ps((__m256)v, _mm256_loadu_si256((const __m256i *)order[chosen])));
    return __builtin_popcount(chosen);
}
#else
MP int mp_pack(double *p, mp_mask m, mp_vec v) {
    int count = 0;
    MP_EACH { p[count] = mp_lane(v, i); count += (int)(mp_lane(m, i) & 1); }
    return count;
}
#endif
#endif

/* max and min give their second argument when either is NaN, as x86 does and NEON's own do not. */
#ifdef MP_X86
MP mp_vec mp_max(mp_vec a, mp_vec b) { return MP_X86(max)(a, b); }
MP mp_vec mp_min(mp_vec a, mp_vec b) { return MP_X86(min)(a, b); }
MP mp_vec mp_sqrt(mp_vec v) { return MP_X86(sqrt)(v); }
#else
MP mp_vec mp_max(mp_vec a, mp_vec b) { return mp_select(mp_less(b, a), a, b); }
MP mp_vec mp_min(mp_vec a, mp_vec b) { return mp_select(mp_less(a, b), a, b); }
#ifdef MP_NEON
MP mp_vec mp_sqrt(mp_vec v) { return (mp_vec)vsqrtq_f64((float64x2_t)v); }
#else
MP mp_vec mp_sqrt(mp_vec v) { MP_EACH mp_lane(v, i) = sqrt(mp_lane(v, i)); return v; }
#endif
#endif

/* max(0, x), keeping NaN. For one number, a branch keeps the test off the chain of dependent steps. */
MP mp_vec mp_positive(mp_vec x) {
#if MP_WIDTH == 1 && defined(__GNUC__)
    if (__builtin_expect(x < 0, 0)) { __asm__ volatile(""); return 0; }
    return x;
#else
    return mp_max(mp_splat(0.0), x);
#endif
}

/* p[k[i]] for each lane i, and with mp_fetch_two also p[k[i] + 1]. These use plain loads, because the
 * gather instruction is twice as slow on the many Intel processors whose microcode guards it. Write the
 * indices in an earlier loop: reading them back from a vector that was just stored stalls. */
#if MP_WIDTH >= 4
#define MP_TWO(i) _mm_loadh_pd(_mm_load_sd(p + k[i]), p + k[i + 1])
#define MP_FOUR(i) _mm256_set_m128d(MP_TWO(i + 2), MP_TWO(i))
#define MP_PAIRS(i) _mm256_set_m128d(_mm_loadu_pd(p + k[i + 2]), _mm_loadu_pd(p + k[i]))
#if MP_WIDTH == 8
#define MP_JOIN(f, i) _mm512_insertf64x4(_mm512_castpd256_pd512(f(i)), f(i + 4), 1)
#else
#define MP_JOIN(f, i) f(i)
#endif
MP mp_vec mp_fetch(const double *p, const uint64_t *k) { return MP_JOIN(MP_FOUR, 0); }
MP mp_vec mp_fetch_two(const double *p, const uint64_t *k, mp_vec *next) {
    mp_vec even = MP_JOIN(MP_PAIRS, 0), odd = MP_JOIN(MP_PAIRS, 1);
    *next = MP_X86(unpackhi)(even, odd);
    return MP_X86(unpacklo)(even, odd);
}
#else
MP mp_vec mp_fetch(const double *p, const uint64_t *k) {
    mp_vec r = {0};
    MP_EACH mp_lane(r, i) = p[k[i]];
    return r;
}
MP mp_vec mp_fetch_two(const double *p, const uint64_t *k, mp_vec *next) {
    *next = mp_fetch(p + 1, k);
    return mp_fetch(p, k);
}
#endif

/* p[at] for each lane, when the indices are in a register. */
MP mp_vec mp_gather(const double *p, mp_ivec at) {
#if MP_WIDTH == 8
    return _mm512_i64gather_pd((__m512i)at, p, 8);
#else
    uint64_t k[MP_WIDTH];
    mp_istore(k, at);
    return mp_fetch(p, k);
#endif
}

/* 64-byte aligned room inside a local array that is 8 entries longer than it need be. */
#define mp_aligned(array) ((void *)(((uintptr_t)(array) + 63) & ~(uintptr_t)63))

/* The product of the low 32 bits of each lane. */
#if MP_WIDTH == 8
MP mp_ivec mp_mul32(mp_ivec a, mp_ivec b) { return (mp_ivec)_mm512_mul_epu32((__m512i)a, (__m512i)b); }
#elif MP_WIDTH == 4
MP mp_ivec mp_mul32(mp_ivec a, mp_ivec b) { return (mp_ivec)_mm256_mul_epu32((__m256i)a, (__m256i)b); }
#elif defined(MP_X86)
MP mp_ivec mp_mul32(mp_ivec a, mp_ivec b) { return (mp_ivec)_mm_mul_epu32((__m128i)a, (__m128i)b); }
#elif defined(MP_NEON)
MP mp_ivec mp_mul32(mp_ivec a, mp_ivec b) {
    return (mp_ivec)vmull_u32(vmovn_u64((uint64x2_t)a), vmovn_u64((uint64x2_t)b));
}
#else
MP mp_ivec mp_mul32(mp_ivec a, mp_ivec b) { return (a & 0xFFFFFFFFu) * (b & 0xFFFFFFFFu); }
#endif

/* Call an inline function with `kind` as a compile-time constant, so that it is compiled once a kind.
 * A count above MP_MOST_KINDS would skip the last kinds in silence, so it makes an array of negative size. */
#define MP_MOST_KINDS 32
#define MP_CASE(k, count, f, arg) if ((k) < (count) && mp_kind == (k)) f(k, arg); else
#define MP_FOUR_CASES(k, count, f, arg) \
    MP_CASE(k, count, f, arg) MP_CASE(k + 1, count, f, arg) MP_CASE(k + 2, count, f, arg) MP_CASE(k + 3, count, f, arg)
#define MP_SIXTEEN_CASES(k, count, f, arg) \
    MP_FOUR_CASES(k, count, f, arg) MP_FOUR_CASES(k + 4, count, f, arg) \
    MP_FOUR_CASES(k + 8, count, f, arg) MP_FOUR_CASES(k + 12, count, f, arg)
#define mp_specialize(f, kind, count, arg) do { \
    const int mp_kind = (kind); \
    (void)sizeof(struct { char too_many_kinds_to_specialize[(count) <= MP_MOST_KINDS ? 1 : -1]; }); \
    MP_SIXTEEN_CASES(0, count, f, arg) MP_SIXTEEN_CASES(16, count, f, arg) {} } while (0)

#endif
