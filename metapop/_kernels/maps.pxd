# The built-in maps of one species. Every kernel gets its formulas from here.

from metapop._kernels.plan cimport ALLEE_RICKER, BEVERTON_HOLT, HASSELL, LOGISTIC, RICKER, SCALAR_MAPS, SIGMOIDAL, TENT
from metapop._kernels.vec cimport Reduced, begin_exp, end_exp, inverse, less, select, splat, vec, vlog, vmin, vpow

cdef enum:
    UNCLIPPED = SCALAR_MAPS  # the logistic map, where no density can pass 1


cdef inline Reduced begin_formula(int kind, vec x, vec a, vec b, vec c) noexcept nogil:
    """The first half of the map's exponential, if it has one.

    A loop that begins one element ahead keeps the processor busy through that long chain of dependent steps.
    """
    if kind == HASSELL:
        return begin_exp(-c * vlog(1.0 + b * x))
    if kind == ALLEE_RICKER:
        return begin_exp(a * (1.0 - x) * (x - b))
    return begin_exp(a * (1.0 - x))


cdef inline vec end_formula(int kind, Reduced begun, vec x, vec a, vec b, vec c, vec* slope) noexcept nogil:
    """f(x) before clipping, and f′(x), for the parameters a, b, c. What is not used costs nothing."""
    cdef vec g, h
    if kind == LOGISTIC or kind == UNCLIPPED:
        g = 1.0 - x
        slope[0] = a * (g - x)
        return a * x * g
    if kind == RICKER:
        g = end_exp(begun)
        slope[0] = g * (1.0 - a * x)
        return x * g
    if kind == BEVERTON_HOLT:
        g = 1.0 + (a - 1.0) / b * x
        slope[0] = a / (g * g)
        return a * x / g
    if kind == HASSELL:
        h = 1.0 + b * x
        g = a * end_exp(begun)
        slope[0] = g * (1.0 - c * b * x / h)
        return x * g
    if kind == SIGMOIDAL:
        g = inverse(1.0 + vpow(x, b))
        slope[0] = a * g * (1.0 - b * (1.0 - g))
        return a * x * g
    if kind == TENT:
        slope[0] = select(less(x, splat(0.5)), a, -a)
        return a * vmin(1.0 - x, x)
    g = end_exp(begun)  # ALLEE_RICKER
    slope[0] = g * (1.0 + a * x * (1.0 + b - 2.0 * x))
    return x * g


cdef inline vec formula(int kind, vec x, vec a, vec b, vec c, vec* slope) noexcept nogil:
    return end_formula(kind, begin_formula(kind, x, a, b, c), x, a, b, c, slope)
