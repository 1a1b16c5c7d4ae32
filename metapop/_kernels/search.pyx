"""Plane geometry: which point each ray meets first, and moving points by how crowded a place is."""

from libc.math cimport INFINITY, M_PI, exp2, floor, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memmove

from metapop._kernels.stream cimport salted, scalar_unit

cpdef enum:
    DONE, OUTPUT_FULL, SCRATCH_FULL

# A quadrant's directions are u(t) = (1 − t, t) for t from 0 to 1. Whether a point is in sight, and which
# of two has the nearer foot on the ray, are then linear in t, and no trigonometry is needed to decide.
cdef struct Arc:
    double start
    double x, y  # the point that these rays meet, in the quadrant's own axes
    int64_t point  # −1 for none

cdef struct Quadrant:
    Arc *arcs  # in order, followed by a marker that starts at 1
    Py_ssize_t count
    double reach  # no point whose squared distance, less the squared radius, exceeds this can win


cdef inline double angle(double y, double x) noexcept nogil:
    """atan2 for x, y ≥ 0, with the same bits on every machine."""
    cdef int k
    cdef double total = 0.0, z
    for k in range(3):
        x += sqrt(x * x + y * y)
    z = y / x
    for k in range(25, 0, -2):
        total = 1.0 / k - z * z * total
    return 8.0 * z * total


cdef inline void clip(double at_0, double at_1, double *low, double *high) noexcept nogil:
    """Narrow [low, high] to where the line through these two values is positive."""
    if at_0 <= 0 and at_1 <= 0:
        high[0] = -1.0
    elif at_0 < 0:
        low[0] = max(low[0], at_0 / (at_0 - at_1))
    elif at_1 < 0:
        high[0] = min(high[0], at_0 / (at_0 - at_1))


cdef inline Py_ssize_t append(Arc *arcs, Py_ssize_t count, double start, const Arc *seen) noexcept nogil:
    if count and arcs[count - 1].point == seen.point and arcs[count - 1].x == seen.x and (
        arcs[count - 1].y == seen.y
    ):
        return count
    arcs[count] = seen[0]
    arcs[count].start = start
    return count + 1


cdef bint insert(
    Quadrant *quadrant, Arc *spare, Py_ssize_t room, Arc seen, double sine, double cosine
) noexcept nogil:
    """Give a point the directions in which it is met first. False if there is no room."""
    cdef Arc *arcs = quadrant.arcs
    cdef double low = 0.0, high = 1.0, a, b
    cdef Py_ssize_t first = 0, last = quadrant.count, middle, made = 0
    clip(sine * seen.x - cosine * seen.y, cosine * seen.x + sine * seen.y, &low, &high)
    clip(sine * seen.x + cosine * seen.y, sine * seen.y - cosine * seen.x, &low, &high)
    if low >= high:
        return True
    if 3 * quadrant.count + 1 > room:
        return False
    while last - first > 1:
        middle = (first + last) // 2
        if arcs[middle].start <= low:
            first = middle
        else:
            last = middle
    last = first
    while arcs[last].start < high:
        a, b = max(low, arcs[last].start), min(high, arcs[last + 1].start)
        if arcs[last].point >= 0:
            clip(arcs[last].x - seen.x, arcs[last].y - seen.y, &a, &b)
        if a >= b or a > arcs[last].start:
            made = append(spare, made, arcs[last].start, &arcs[last])
        if a < b:
            made = append(spare, made, a, &seen)
            if b < arcs[last + 1].start:
                made = append(spare, made, b, &arcs[last])
        last += 1
    if made != last - first:
        memmove(&arcs[first + made], &arcs[last], (quadrant.count + 1 - last) * sizeof(Arc))
    memcpy(&arcs[first], spare, made * sizeof(Arc))
    quadrant.count += made - (last - first)
    return True


cdef double farthest(Quadrant *quadrant) noexcept nogil:
    cdef Py_ssize_t k
    cdef Arc *arcs = quadrant.arcs
    quadrant.reach = 0.0
    for k in range(quadrant.count):
        if arcs[k].point < 0:
            quadrant.reach = INFINITY
            break
        quadrant.reach = max(quadrant.reach, arcs[k].x * arcs[k].x + arcs[k].y * arcs[k].y)
    return quadrant.reach


cdef inline Py_ssize_t wrapped(Py_ssize_t index, Py_ssize_t count) noexcept nogil:
    index = index % count
    return index + count if index < 0 else index


def sight(
    const double[:, ::1] xy, const int64_t[:, ::1] cell, const int64_t[::1] cell_start,
    Py_ssize_t columns, Py_ssize_t rows, double cell_side, double width, double height,
    double radius, double cutoff, double half, Py_ssize_t source, Py_ssize_t stop, Py_ssize_t most_visits,
    double[:, :, ::1] scratch, int64_t[:, ::1] pairs, double[:, ::1] found,
):
    """The arcs of directions from each source, as (target, source) in pairs and (angle, distance) in found.

    Points are distinct and sorted by cell. Cells are at least cell_side wide, and width is 0 on a plane.
    scratch has the shape (5, room, 4). Returns the status, the next source, the number of arcs, and the
    largest share of a source's rays that were given up after most_visits, discounted by 2^(−distance/half).
    """
    cdef Quadrant quadrants[4]
    cdef Arc seen
    cdef Arc *arcs
    cdef Arc *spare = <Arc *>&scratch[4, 0, 0]
    cdef Py_ssize_t room = scratch.shape[1], written = 0, visits = 0, before
    cdef Py_ssize_t ring, column, row, step, home_column, home_row, c, r, k, q, total
    cdef double shift_x, shift_y, squared, beyond, sine, cosine, reach, a, b, weight, lost, most_lost = 0.0
    cdef bint torus = width > 0
    cdef int status = DONE
    with nogil:
        while source < stop and status == DONE and visits < 2000000:
            for q in range(4):
                arcs = quadrants[q].arcs = <Arc *>&scratch[q, 0, 0]
                arcs[0].start, arcs[0].x, arcs[0].y, arcs[0].point, arcs[1].start = 0.0, 0.0, 0.0, -1, 1.0
                quadrants[q].count, quadrants[q].reach = 1, INFINITY
            home_column, home_row, before, ring = cell[source, 0], cell[source, 1], visits, 0
            weight = lost = 0.0
            while status == DONE:
                row = home_row - ring if torus else max(home_row - ring, 0)
                while row <= home_row + ring and (torus or row < rows):
                    step = 1 if row == home_row - ring or row == home_row + ring else 2 * ring
                    column = home_column - ring
                    if step == 1 and not torus:
                        column = max(column, 0)
                    while column <= home_column + ring and (torus or column < columns):
                        if torus or column >= 0:
                            c, r = wrapped(column, columns), wrapped(row, rows)
                            shift_x, shift_y = (column - c) // columns * width, (row - r) // rows * height
                            c += r * columns
                            visits += 1 + cell_start[c + 1] - cell_start[c]
                            for k in range(cell_start[c], cell_start[c + 1]):
                                seen.x = xy[k, 0] - xy[source, 0] + shift_x
                                seen.y = xy[k, 1] - xy[source, 1] + shift_y
                                squared = seen.x * seen.x + seen.y * seen.y
                                if k == source or squared > cutoff * cutoff:
                                    continue
                                seen.point, beyond = k, squared - radius * radius
                                sine = radius if beyond > 0 else 1.0
                                cosine = sqrt(max(beyond, 0.0))
                                for q in range(4):
                                    if beyond <= quadrants[q].reach and min(seen.x, seen.y) > -radius:
                                        if not insert(&quadrants[q], spare, room, seen, sine, cosine):
                                            status = SCRATCH_FULL
                                    seen.x, seen.y = seen.y, -seen.x
                        column += step
                    row += 1
                reach = 0.0
                for q in range(4):
                    reach = max(reach, farthest(&quadrants[q]))
                a = ring * cell_side  # every point not yet visited is at least this far
                if a > cutoff or a * a - radius * radius > reach or (not torus and ring >= max(columns, rows)):
                    break
                if visits - before > most_visits:
                    weight = exp2(-a / half) / (2 * M_PI)
                    break
                ring += 1
            total = quadrants[0].count + quadrants[1].count + quadrants[2].count + quadrants[3].count
            if status == DONE and written + total > pairs.shape[0]:
                status = OUTPUT_FULL
            if status != DONE:
                break
            for q in range(4):
                arcs = quadrants[q].arcs
                for k in range(quadrants[q].count):
                    a, b = arcs[k].start, arcs[k + 1].start
                    a = angle(b - a, (1 - a) * (1 - b) + a * b)
                    if arcs[k].point < 0:
                        lost += weight * a
                    else:
                        pairs[written, 0], pairs[written, 1] = arcs[k].point, source
                        found[written, 0] = a
                        found[written, 1] = sqrt(arcs[k].x * arcs[k].x + arcs[k].y * arcs[k].y)
                        written += 1
            source, most_lost = source + 1, max(most_lost, lost)
    return status, source, written, most_lost


# A field on a periodic grid: the sum over points of a function of distance, given as a table.
cdef struct Field:
    double *values
    Py_ssize_t columns, rows
    double step_x, step_y  # between nodes, in units of the table's spacing
    const double *table
    Py_ssize_t entries


cdef Field field_of(double[:, ::1] values, double step_x, double step_y, const double[::1] table):
    return Field(&values[0, 0], values.shape[1], values.shape[0], step_x, step_y, &table[0], table.shape[0])


cdef double stamp(Field *field, double x, double y, double sign) noexcept nogil:
    """Add or take away the point at node coordinates (x, y); return the change in the sum of squares."""
    cdef double limit = field.entries - 1, change = 0.0, dx, dy, distance, added
    cdef Py_ssize_t wide = <Py_ssize_t>min(2 * limit / field.step_x + 2, <double>field.columns)
    cdef Py_ssize_t tall = <Py_ssize_t>min(2 * limit / field.step_y + 2, <double>field.rows)
    cdef Py_ssize_t left = <Py_ssize_t>floor(x - 0.5 * wide) + 1, top = <Py_ssize_t>floor(y - 0.5 * tall) + 1
    cdef Py_ssize_t i, j, k, column
    cdef double *row
    for j in range(top, top + tall):
        row, dy = field.values + wrapped(j, field.rows) * field.columns, (j - y) * field.step_y
        column = wrapped(left, field.columns)
        for i in range(left, left + wide):
            dx = (i - x) * field.step_x
            distance = sqrt(dx * dx + dy * dy)
            if distance < limit:
                k = <Py_ssize_t>distance
                added = sign * (field.table[k] + (distance - k) * (field.table[k + 1] - field.table[k]))
                change += added * (2 * row[column] + added)
                row[column] += added
            column = column + 1 if column + 1 < field.columns else 0
    return change


cdef inline double height_at(Field *field, double x, double y) noexcept nogil:
    cdef Py_ssize_t i = <Py_ssize_t>x, j = <Py_ssize_t>y
    cdef Py_ssize_t left = i % field.columns, right = (i + 1) % field.columns
    cdef double *near = field.values + j % field.rows * field.columns
    cdef double *far = field.values + (j + 1) % field.rows * field.columns
    x, y = x - i, y - j
    return (1 - y) * ((1 - x) * near[left] + x * near[right]) + y * ((1 - x) * far[left] + x * far[right])


def accumulate(
    double[:, ::1] values, double step_x, double step_y, const double[::1] table, const double[:, ::1] points
):
    """Add points, whose coordinates are shares of the grid's sides, to the field."""
    cdef Field field = field_of(values, step_x, step_y, table)
    cdef Py_ssize_t k
    with nogil:
        for k in range(points.shape[0]):
            stamp(&field, points[k, 0] * field.columns, points[k, 1] * field.rows, 1.0)


def relocate(
    double[:, ::1] values, double step_x, double step_y, const double[::1] table, double[:, ::1] points,
    uint64_t key, Py_ssize_t moves, Py_ssize_t candidates, double wanted,
):
    """Move random points to the best of some random places, until the sum of squares changes by wanted.

    The best place has the highest field if wanted > 0, else the lowest. A move that would pass the goal
    by more than it was short of it is undone. Returns the change.
    """
    cdef Field field = field_of(values, step_x, step_y, table)
    cdef Py_ssize_t move, k, _, n = points.shape[0]
    cdef double sign = 1.0 if wanted > 0 else -1.0, change = 0.0, gained, best, score, x, y, to_x = 0, to_y = 0
    cdef uint64_t salt
    with nogil:
        for move in range(moves):
            salt = salted(key, move)
            k = <Py_ssize_t>(salted(salt, 0) % <uint64_t>n)
            gained, best = stamp(&field, points[k, 0] * field.columns, points[k, 1] * field.rows, -1.0), -INFINITY
            for _ in range(candidates):
                x, y, salt = scalar_unit(salted(salt, 1)), scalar_unit(salted(salt, 2)), salted(salt, 3)
                score = sign * height_at(&field, x * field.columns, y * field.rows)
                if score > best:
                    best, to_x, to_y = score, x, y
            gained += stamp(&field, to_x * field.columns, to_y * field.rows, 1.0)
            if sign * gained > 2 * sign * (wanted - change):
                stamp(&field, to_x * field.columns, to_y * field.rows, -1.0)
                stamp(&field, points[k, 0] * field.columns, points[k, 1] * field.rows, 1.0)
                continue
            points[k, 0], points[k, 1] = to_x, to_y
            change += gained
            if sign * (change - wanted) >= 0:
                break
    return change
