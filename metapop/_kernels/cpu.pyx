"""Which builds of the kernels this processor can run."""

cdef extern from "cpu.h":
    int mp_usable_paths()

cdef extern from "vec.h":
    const char* MP_INSTRUCTIONS


def supported_paths():
    """Names of the usable CPU paths, narrowest first."""
    return ["baseline", "avx2", "avx512"][:mp_usable_paths()]


def baseline_instructions():
    """What the baseline path is made of, such as "NEON" or "scalar"."""
    return MP_INSTRUCTIONS.decode("ascii")
