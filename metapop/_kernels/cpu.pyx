"""Which builds of the kernels this processor can run."""

cdef extern from *:
    """
    #if defined(__GNUC__) && defined(__x86_64__)
    #define mp_avx2() __builtin_cpu_supports("avx2")
    #define mp_avx512() (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") \\
        && __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw"))
    #else
    #define mp_avx2() 0
    #define mp_avx512() 0
    #endif
    """
    bint mp_avx2()
    bint mp_avx512()


def supported_paths():
    """Names of the usable CPU paths, narrowest first."""
    return ["baseline"] + ["avx2"] * bool(mp_avx2()) + ["avx512"] * bool(mp_avx512())
