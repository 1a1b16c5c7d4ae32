"""The least distance between shapes whose outlines do not cross.

A shape is a range of pieces, and a piece is a chain of at most ``PIECE`` points in space. Each has a
ball (x, y, z, radius) round it, so that most pairs of pieces are never opened.
"""

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

cdef enum:
    MOST = 33

PIECE = MOST


cdef inline double apart(const double* p, const double* q) noexcept nogil:
    cdef double x = p[0] - q[0], y = p[1] - q[1], z = p[2] - q[2]
    return sqrt(x * x + y * y + z * z)


cdef inline double to_segment(const double* p, const double* s) noexcept nogil:
    """The squared distance from a point to the segment between two consecutive points."""
    cdef double x = p[0] - s[0], y = p[1] - s[1], z = p[2] - s[2]
    cdef double u = s[3] - s[0], v = s[4] - s[1], w = s[5] - s[2]
    cdef double t = x * u + y * v + z * w, length = u * u + v * v + w * w
    if t > 0:
        t = t / length if t < length else 1.0
        x, y, z = x - t * u, y - t * v, z - t * w
    return x * x + y * y + z * z


cdef inline double project(
    const double* points, int count, const double* origin, double x, double y, double z, double* out
) noexcept nogil:
    """Each point's place along a direction. Returns the foremost, from four maxima that do not wait."""
    cdef int k
    cdef double a = -INFINITY, b = -INFINITY, c = -INFINITY, d = -INFINITY
    cdef double x0 = origin[0], y0 = origin[1], z0 = origin[2]
    for k in range(count):
        out[k] = (points[3 * k] - x0) * x + (points[3 * k + 1] - y0) * y + (points[3 * k + 2] - z0) * z
    out[count] = out[count + 1] = out[count + 2] = -INFINITY
    for k in range(0, count, 4):
        a, b, c, d = max(a, out[k]), max(b, out[k + 1]), max(c, out[k + 2]), max(d, out[k + 3])
    return max(max(a, b), max(c, d))


cdef inline int front(const double* ahead, int count, double floor, int* out) noexcept nogil:
    cdef int k, found = 0
    for k in range(count):
        out[found] = k
        found += ahead[k] >= floor
    return found


cdef inline double points_to_segments(
    const double* a, const int* front_a, int found_a,
    const double* b, const int* front_b, int found_b, int count_b, double best,
) noexcept nogil:
    """From the front points of one piece to the segments that end at front points of the other."""
    cdef int i, j, k
    for i in range(found_a):
        for j in range(found_b):
            k = front_b[j]
            if k > 0 and (j == 0 or front_b[j - 1] < k - 1):
                best = min(best, to_segment(a + 3 * front_a[i], b + 3 * k - 3))
            if k + 1 < count_b:
                best = min(best, to_segment(a + 3 * front_a[i], b + 3 * k))
    return best


cdef double between_pieces(
    const double* points, const int64_t* span_a, const double* ball_a,
    const int64_t* span_b, const double* ball_b, double best,
) noexcept nogil:
    """Along the line between the centres, only what lies near the front of each piece can be nearest."""
    cdef double ahead_a[MOST + 3]
    cdef double ahead_b[MOST + 3]
    cdef int front_a[MOST]
    cdef int front_b[MOST]
    cdef const double* a = points + 3 * span_a[0]
    cdef const double* b = points + 3 * span_b[0]
    cdef int count_a = <int>(span_a[1] - span_a[0]), count_b = <int>(span_b[1] - span_b[0])
    cdef double length = apart(ball_a, ball_b), aside = ball_a[3] + ball_b[3]
    if count_a == 1 and count_b == 1:
        return min(best, length)
    cdef double unit = 1 / length if length > 0 else 0.0
    cdef double x = (ball_b[0] - ball_a[0]) * unit
    cdef double y = (ball_b[1] - ball_a[1]) * unit
    cdef double z = (ball_b[2] - ball_a[2]) * unit
    cdef double top_a = project(a, count_a, ball_a, x, y, z, ahead_a)
    cdef double top_b = project(b, count_b, ball_b, -x, -y, -z, ahead_b)
    # The two foremost points are `gap` apart along the line, and at most `aside` across it.
    cdef double gap = length - top_a - top_b
    cdef double depth = min(best, sqrt(gap * gap + aside * aside)) - gap + 1e-12 * (length + aside)
    cdef int found_a = front(ahead_a, count_a, top_a - depth, front_a)
    cdef int found_b = front(ahead_b, count_b, top_b - depth, front_b)
    cdef double square = points_to_segments(a, front_a, found_a, b, front_b, found_b, count_b, INFINITY)
    square = points_to_segments(b, front_b, found_b, a, front_a, found_a, count_a, square)
    return min(best, sqrt(square))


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
    """From one shape to each of the others. Those surely beyond ``reach`` get infinity."""
    cdef const double* xyz = &points[0, 0]
    cdef const double* balls = &piece_balls[0, 0]
    cdef const double* far
    cdef int64_t other, a, b, first_a, first_b
    cdef Py_ssize_t k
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
                xyz, &spans[first_a, 0], balls + 4 * first_a, &spans[first_b, 0], balls + 4 * first_b, INFINITY
            )
            if starts[shape + 1] - starts[shape] + starts[other + 1] - starts[other] > 2:
                for a in range(starts[shape], starts[shape + 1]):
                    if clearance(balls + 4 * a, far) >= best:
                        continue
                    for b in range(starts[other], starts[other + 1]):
                        if (a != first_a or b != first_b) and clearance(balls + 4 * a, balls + 4 * b) < best:
                            best = between_pieces(
                                xyz, &spans[a, 0], balls + 4 * a, &spans[b, 0], balls + 4 * b, best
                            )
            out[k] = best
