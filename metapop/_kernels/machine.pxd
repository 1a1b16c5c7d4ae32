from metapop._kernels.block cimport Block
from metapop._kernels.plan cimport Code, Phase

cdef void execute(
    const Block* b, const Phase* phase, const Code* code, const double* x, double* y, double* more
) noexcept nogil
