from libc.stdint cimport int64_t

from metapop._kernels.block cimport Block

cdef int step_agents(Block* b, int64_t t) except -1 nogil
