# The built-in maps of one species. Every kernel gets its formulas from here.

from metapop._kernels.plan cimport BEVERTON_HOLT, HASSELL, LOGISTIC, RICKER, SIGMOIDAL, TENT
from metapop._kernels.vec cimport inverse, less, select, splat, vec, vexp, vlog, vmin, vpow


cdef inline vec formula(int kind, vec x, vec a, vec b, vec c, vec* slope) noexcept nogil:
    """f(x) before clipping, and f′(x), for the parameters a, b, c. A slope that is not used costs nothing."""
    cdef vec g, h
    if kind == LOGISTIC:
        g = 1.0 - x
        slope[0] = a * (g - x)
        return a * x * g
    if kind == RICKER:
        g = vexp(a * (1.0 - x))
        slope[0] = g * (1.0 - a * x)
        return x * g
    if kind == BEVERTON_HOLT:
        g = 1.0 + (a - 1.0) / b * x
        slope[0] = a / (g * g)
        return a * x / g
    if kind == HASSELL:
        h = 1.0 + b * x
        g = a * vexp(-c * vlog(h))
        slope[0] = g * (1.0 - c * b * x / h)
        return x * g
    if kind == SIGMOIDAL:
        g = inverse(1.0 + vpow(x, b))
        slope[0] = a * g * (1.0 - b * (1.0 - g))
        return a * x * g
    if kind == TENT:
        slope[0] = select(less(x, splat(0.5)), a, -a)
        return a * vmin(1.0 - x, x)
    g = vexp(a * (1.0 - x) * (x - b))  # ALLEE_RICKER
    slope[0] = g * (1.0 + a * x * (1.0 + b - 2.0 * x))
    return x * g
