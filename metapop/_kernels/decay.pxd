# Distances between points, and the built-in functions of distance.

from libc.math cimport NAN

from metapop._kernels.vec cimport (
    end_exp, less, mask, reduced, select, splat, vabs, vec, vexp, vexpm1, vlog, vlog1p, vmax, vmin, vsqrt,
)

cdef enum:
    PLANE, TORUS, SPHERE, METRICS

cdef enum:  # the `_kind` of each class in habitat/kernels.py is its place here
    EXPONENTIAL, GAUSSIAN, LOG_SECH, POWER_LAW, SHAPES

cdef struct Metric:
    int kind
    double width, height  # of a torus; a sphere's radius is its width

cdef struct Decay:
    int kind
    double rate, shape  # rate is 1/scale
    double gamma, beta  # of the factor 1 − gamma·exp(−beta·d)


cdef inline vec angle(vec y, vec x) noexcept nogil:
    """atan2(y, x) within two ulps, for x, y ≥ 0 that are finite and not both 0."""
    cdef vec low = vmin(x, y), high = vmax(x, y)
    cdef mask wide = less(high * 0.41421356237309503, low)
    cdef vec t = select(wide, low - high, low) / select(wide, low + high, high)
    cdef vec z = t * t, series = splat(0.0)
    cdef int k
    for k in range(19, 0, -1):  # the Taylor series; |t| ≤ tan(π/8)
        series = 1.0 / (2 * k + 1) - z * series
    t = (t - t * z * series) + select(wide, splat(0.7853981633974483), splat(0.0))
    return select(less(x, y), 1.5707963267948966 - t, t)


cdef inline vec distance(int kind, const Metric* metric, vec ax, vec ay, vec az, vec bx, vec by, vec bz) noexcept nogil:
    """Points on a torus lie inside it, and points on a sphere are unit vectors."""
    cdef vec x = ax - bx, y = ay - by, z, chord
    if kind == SPHERE:
        z = az - bz
        chord = vsqrt(x * x + y * y + z * z)
        x, y, z = ax + bx, ay + by, az + bz
        return angle(chord, vsqrt(x * x + y * y + z * z)) * (2.0 * metric.width)
    if kind == TORUS:
        x, y = vabs(x), vabs(y)
        x, y = vmin(x, metric.width - x), vmin(y, metric.height - y)
    return vsqrt(x * x + y * y)


cdef inline vec falling(vec x) noexcept nogil:
    """exp(x) for x ≤ 0: `vexp` without the steps that guard against overflow."""
    return select(less(x, splat(-708.0)), splat(0.0), end_exp(reduced(x)))


cdef inline vec decayed(int kind, const Decay* decay, vec d) noexcept nogil:
    cdef vec u = d * decay.rate, k
    if kind == EXPONENTIAL:
        k = falling(d * -decay.rate)
    elif kind == GAUSSIAN:
        k = falling(-0.5 * u * u)
    elif kind == LOG_SECH:
        k = angle(vmin(vexp(-decay.shape * vlog(u)), splat(1e300)), splat(1.0)) * 0.6366197723675814
    elif kind == POWER_LAW:
        k = vexp(-decay.shape * vlog1p(vmin(u, splat(1e300))))
    else:  # a kind without a formula must not pass for another
        k = splat(NAN)
    if decay.gamma != 0:
        k = k * ((1.0 - decay.gamma) - decay.gamma * vexpm1(-decay.beta * d))
    return k
