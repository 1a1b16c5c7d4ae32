/* How many of the CPU paths this processor runs: 1 for the baseline alone, 2 with AVX2, 3 with AVX-512.
 * The build asks too, to choose what it compiles. */
#ifndef MP_CPU_H
#define MP_CPU_H

#if defined(__GNUC__) && defined(__x86_64__) && !defined(MP_SCALAR)
#include <cpuid.h>

/* __builtin_cpu_supports would do, but it needs a runtime library that not every toolchain links. */
static int mp_usable_paths(void) {
    const unsigned avx512 = bit_AVX512F | bit_AVX512DQ | bit_AVX512VL | bit_AVX512BW;
    /* The system must also save the wide registers between threads, and these bits of XCR0 say that it does. */
    const unsigned saves_avx2 = 0x06, saves_avx512 = 0xE6;
    unsigned a, b, c, d, saved;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_OSXSAVE) || !(c & bit_AVX)) return 1;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d) || !(b & bit_AVX2) || (saved & saves_avx2) != saves_avx2) return 1;
    return (b & avx512) == avx512 && (saved & saves_avx512) == saves_avx512 ? 3 : 2;
}
#else
static int mp_usable_paths(void) { return 1; }
#endif

#endif
