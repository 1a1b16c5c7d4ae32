"""The least distance between shapes whose outlines do not cross.

A shape is a range of pieces, and a piece is a chain of at most ``PIECE`` points in space. Each has a
ball (x, y, z, radius) round it, so that most pairs of pieces are never opened.
"""

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t, uint64_t

from metapop._kernels.vec cimport (
    PAD, WIDTH, at_most, flags, from_index, iota, less, load, select, splat, store, vec, vmax,
)

cdef enum:
    MOST = 33

PIECE = MOST
SPARE = PAD  # the rows of coordinates are this much longer than the points, since vectors overrun a piece


cdef struct Chain:
    const double* x
    const double* y
    const double* z
    int count
    double ahead[MOST + PAD]  # each point's place along a direction


cdef inline double apart(const double* p, const double* q) noexcept nogil:
    cdef double x = p[0] - q[0], y = p[1] - q[1], z = p[2] - q[2]
    return sqrt(x * x + y * y + z * z)


cdef inline double to_segment(const Chain* a, int i, const Chain* b, int k) noexcept nogil:
    """The squared distance from point i of one chain to the segment between points k and k + 1 of another."""
    cdef double x = a.x[i] - b.x[k], y = a.y[i] - b.y[k], z = a.z[i] - b.z[k]
    cdef double u = b.x[k + 1] - b.x[k], v = b.y[k + 1] - b.y[k], w = b.z[k + 1] - b.z[k]
    cdef double t = x * u + y * v + z * w, length = u * u + v * v + w * w
    if t > 0:
        t = t / length if t < length else 1.0
        x, y, z = x - t * u, y - t * v, z - t * w
    return x * x + y * y + z * z


cdef inline void open_chain(Chain* c, const double* points, Py_ssize_t row, const int64_t* span) noexcept nogil:
    c.x, c.y, c.z = points + span[0], points + row + span[0], points + 2 * row + span[0]
    c.count = <int>(span[1] - span[0])


cdef inline double project(Chain* c, const double* origin, double x, double y, double z) noexcept nogil:
    """Fill in each point's place along a direction, and return the foremost."""
    cdef double tops[WIDTH]
    cdef vec place, top = splat(-INFINITY), index = from_index(iota())
    cdef int k
    for k from 0 <= k < c.count by WIDTH:
        place = (load(c.x + k) - origin[0]) * x + (load(c.y + k) - origin[1]) * y + (load(c.z + k) - origin[2]) * z
        place = select(less(index, splat(c.count)), place, splat(-INFINITY))
        store(c.ahead + k, place)
        top, index = vmax(top, place), index + <double>WIDTH
    store(tops, top)
    for k in range(1, WIDTH):
        tops[0] = max(tops[0], tops[k])
    return tops[0]


cdef inline uint64_t front(const Chain* c, double floor) noexcept nogil:
    """One bit for each point that is at least this far ahead."""
    cdef uint64_t found = 0
    cdef int k
    for k from 0 <= k < c.count by WIDTH:
        found |= <uint64_t>flags(at_most(splat(floor), load(c.ahead + k))) << k
    return found & ((1ULL << c.count) - 1)


cdef inline int lowest(uint64_t members) noexcept nogil:
    """The place of the lowest bit, read from its exponent as a float; 0 if there is none."""
    cdef double power = <int64_t>(members & (~members + 1))
    return max(<int>((<const uint64_t*>&power)[0] >> 52) - 1023, 0)


cdef inline double points_to_segments(
    const Chain* a, uint64_t front_a, const Chain* b, uint64_t front_b, double best
) noexcept nogil:
    """From the front points of one piece to the segments that end at front points of the other."""
    cdef uint64_t left, segments = (front_b | front_b >> 1) & ((1ULL << (b.count - 1)) - 1)
    while front_a:
        left = segments
        while left:
            best = min(best, to_segment(a, lowest(front_a), b, lowest(left)))
            left &= left - 1
        front_a &= front_a - 1
    return best


cdef double between_pieces(
    const double* points, Py_ssize_t row, const int64_t* span_a, const double* ball_a,
    const int64_t* span_b, const double* ball_b, double best,
) noexcept nogil:
    """Along the line between the centres, only what lies near the front of each piece can be nearest."""
    cdef Chain a, b
    open_chain(&a, points, row, span_a)
    open_chain(&b, points, row, span_b)
    cdef double length = apart(ball_a, ball_b)
    if a.count == 1 and b.count == 1:
        return min(best, length)
    cdef double unit = 1 / length if length > 0 else 0.0
    cdef double x = (ball_b[0] - ball_a[0]) * unit
    cdef double y = (ball_b[1] - ball_a[1]) * unit
    cdef double z = (ball_b[2] - ball_a[2]) * unit
    cdef double top_a = project(&a, ball_a, x, y, z), top_b = project(&b, ball_b, -x, -y, -z)
    # A pair that is nearer than the two foremost points lies no further behind them than `depth`.
    cdef int i = lowest(front(&a, top_a)), j = lowest(front(&b, top_b))
    x, y, z = a.x[i] - b.x[j], a.y[i] - b.y[j], a.z[i] - b.z[j]
    cdef double depth = min(best, sqrt(x * x + y * y + z * z)) - (length - top_a - top_b)
    depth += 1e-12 * (length + ball_a[3] + ball_b[3])
    cdef uint64_t front_a = front(&a, top_a - depth), front_b = front(&b, top_b - depth)
    cdef double square = points_to_segments(&a, front_a, &b, front_b, INFINITY)
    return min(best, sqrt(points_to_segments(&b, front_b, &a, front_a, square)))


cdef inline double clearance(const double* ball_a, const double* ball_b) noexcept nogil:
    return apart(ball_a, ball_b) - ball_a[3] - ball_b[3]


cdef inline int64_t nearest(const double* balls, int64_t start, int64_t stop, const double* ball) noexcept nogil:
    cdef int64_t k, found = start
    cdef double gap, least = INFINITY
    if stop - start > 1:
        for k in range(start, stop):
            gap = apart(balls + 4 * k, ball)
            if gap < least:
                least, found = gap, k
    return found


def gaps(
    const double[:, ::1] points,
    const int64_t[:, ::1] spans,
    const double[:, ::1] piece_balls,
    const int64_t[::1] starts,
    const double[:, ::1] shape_balls,
    int64_t shape,
    const int64_t[::1] others,
    double reach,
    double[::1] out,
):
    """From one shape to each of the others. Those surely beyond ``reach`` get infinity.

    ``points`` has a row for each axis.
    """
    cdef const double* xyz = &points[0, 0]
    cdef const double* balls = &piece_balls[0, 0]
    cdef const double* far
    cdef int64_t other, a, b, first_a, first_b
    cdef Py_ssize_t k, row = points.shape[1]
    cdef double best
    with nogil:
        for k in range(others.shape[0]):
            other = others[k]
            far = &shape_balls[other, 0]
            if clearance(&shape_balls[shape, 0], far) > reach:
                out[k] = INFINITY
                continue
            first_a = nearest(balls, starts[shape], starts[shape + 1], far)
            first_b = nearest(balls, starts[other], starts[other + 1], balls + 4 * first_a)
            best = between_pieces(
                xyz, row, &spans[first_a, 0], balls + 4 * first_a, &spans[first_b, 0], balls + 4 * first_b, INFINITY
            )
            if starts[shape + 1] - starts[shape] + starts[other + 1] - starts[other] > 2:
                for a in range(starts[shape], starts[shape + 1]):
                    if clearance(balls + 4 * a, far) >= best:
                        continue
                    for b in range(starts[other], starts[other + 1]):
                        if (a != first_a or b != first_b) and clearance(balls + 4 * a, balls + 4 * b) < best:
                            best = between_pieces(
                                xyz, row, &spans[a, 0], balls + 4 * a, &spans[b, 0], balls + 4 * b, best
                            )
            out[k] = best
