"""One run of a model that has a fused loop. This module is compiled with vectors of one number."""

from metapop._kernels.ends cimport draw_states, find_outcomes

include "fused.pxi"


cdef void begin_single(Block* b, int64_t t) noexcept nogil:
    draw_states(b, t, b.x)


cdef void end_single(Block* b) noexcept nogil:
    find_outcomes(b)
