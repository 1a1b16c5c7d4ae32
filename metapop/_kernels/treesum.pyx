"""Sums of k(distance) × weight over points, with no stored matrix, and the power step over them.

Points are sorted so that every run of 8 (a leaf), 64, 512… is compact. Runs are the nodes of a tree,
stored a level at a time, leaves first, each level padded to a multiple of 8. A node whose greatest
possible share of a sum is under a threshold is left out, and that bound is added to the sum's slack.
"""

from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t

from metapop._kernels.decay cimport METRICS, SHAPES, SPHERE, TORUS, Decay, Metric, decayed, distance
from metapop._kernels.vec cimport (
    WIDTH, at_most, bits, flags, from_index, gather, iota, isplat, less, load, positive, prefetch, select,
    specialize, splat, store, vabs, vec, vmax, vmin,
)

cpdef enum:
    LEAF = 8
    TABLE_SHIFT = 47  # a squared distance's bits, shifted by this, index the table of ceilings


cdef struct Point:
    double at[4]  # three coordinates, and the point's first position


cdef Py_ssize_t divide(Point* points, Py_ssize_t count) noexcept nogil:
    """Split points across their longest axis, between two whole nodes. Returns the size of the first part."""
    cdef double low[3]
    cdef double high[3]
    cdef Py_ssize_t node = LEAF, first = 0, last = count - 1, middle, i, j, ahead
    cdef int axis = 0, k
    cdef uint64_t state = count
    cdef double pivot
    cdef Point moved
    for k in range(3):
        low[k] = high[k] = points[0].at[k]
    for i in range(count):
        for k in range(3):
            low[k], high[k] = min(low[k], points[i].at[k]), max(high[k], points[i].at[k])
    for k in range(3):
        if high[k] - low[k] > high[axis] - low[axis]:
            axis = k
    while node * LEAF < count:
        node *= LEAF
    middle = node * ((count + node - 1) // node // 2)
    while first < last:  # quickselect, with no branch on the data
        state = state * 6364136223846793005ULL + 1442695040888963407ULL
        pivot = points[first + <Py_ssize_t>(((state >> 32) * <uint64_t>(last - first + 1)) >> 32)].at[axis]
        j = first
        for i in range(first, last + 1):
            moved = points[i]
            ahead = moved.at[axis] < pivot
            points[i] = points[j]
            points[j] = moved
            j += ahead
        if j == first:  # the pivot is the least: take all that equal it
            for i in range(first, last + 1):
                if points[i].at[axis] == pivot:
                    points[i], points[j] = points[j], points[i]
                    j += 1
            if j >= middle:
                break
        if j == middle:
            break
        if j < middle:
            first = j
        else:
            last = j - 1
    return middle


cdef void divide_fully(Point* points, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t middle
    if count > LEAF:
        middle = divide(points, count)
        divide_fully(points, middle)
        divide_fully(points + middle, count - middle)


def arrange(double[:, ::1] points, bint fully):
    """Sort more than 8 rows of (x, y, z, position) into nodes, or only into two parts. Returns the split."""
    cdef Point* rows = <Point*>&points[0, 0]
    cdef Py_ssize_t middle
    with nogil:
        middle = divide(rows, points.shape[0])
        if fully:
            divide_fully(rows, middle)
            divide_fully(rows + middle, points.shape[0] - middle)
    return middle


def enclose(const double[:, ::1] points, const int64_t[::1] levels, const int64_t[::1] counts,
            double[:, ::1] boxes):
    """Each node's lowest (rows 0 to 2) and highest (rows 3 to 5) coordinates."""
    cdef Py_ssize_t level, node, child, below
    cdef int axis
    cdef const double* lows
    cdef const double* highs
    cdef double low, high
    with nogil:
        for axis in range(3):
            lows = highs = &points[axis, 0]
            below = points.shape[1]
            for level in range(counts.shape[0]):
                for node in range(counts[level]):
                    low, high = lows[LEAF * node], highs[LEAF * node]
                    for child in range(LEAF * node, min(LEAF * node + LEAF, below)):
                        low, high = min(low, lows[child]), max(high, highs[child])
                    boxes[axis, levels[level] + node], boxes[3 + axis, levels[level] + node] = low, high
                lows, highs = &boxes[axis, levels[level]], &boxes[3 + axis, levels[level]]
                below = counts[level]


def weigh(const int64_t[::1] levels, const double[::1] weights, const double[::1] x, double[::1] sources,
          double[::1] masses):
    """sources = weights × x, and each node's sum of their sizes. ``masses`` starts at zero."""
    cdef Py_ssize_t level, e, k
    cdef double mass
    with nogil:
        for e in range(x.shape[0] // LEAF):
            mass = 0.0
            for k in range(LEAF * e, LEAF * e + LEAF):
                sources[k] = weights[k] * x[k]
                mass += fabs(sources[k])
            masses[e] = mass
        for level in range(1, levels.shape[0] - 1):
            for e in range(levels[level] - levels[level - 1]):
                masses[levels[level] + e // LEAF] += masses[levels[level - 1] + e]


cdef struct Job:
    Metric metric
    Decay decay
    const double* points[3]
    const double* boxes[6]
    const int64_t* levels
    Py_ssize_t depth
    const double* ceilings
    double nearest, farthest  # the squared distances at the ends of the table
    const double* sources
    const double* masses
    Py_ssize_t leaf, count  # the target, and how many leaves are near it
    int32_t* near
    int32_t* spare
    double* out
    double* blocks  # if not NULL, where to write k itself: 64 values for each near leaf


cdef inline vec gap(const Job* job, int axis, Py_ssize_t node) noexcept nogil:
    """Along one axis, between the target leaf and each of some nodes."""
    cdef vec ahead = load(job.boxes[axis] + node) - job.boxes[3 + axis][job.leaf]
    cdef vec behind = job.boxes[axis][job.leaf] - load(job.boxes[3 + axis] + node)
    cdef vec found = vmax(ahead, behind)
    if job.metric.kind == TORUS:
        found = vmin(found, vmin(ahead, behind) + (job.metric.height if axis else job.metric.width))
    return positive(found)


cdef double find_near(Job* job, double threshold) noexcept nogil:
    """List the leaves that may add more than the threshold. Returns the most that the rest can add."""
    cdef double left_out[LEAF]
    cdef Py_ssize_t level, e, first, node, opened, count = 1
    cdef int w, k
    cdef unsigned wanted
    cdef uint64_t base = (<const uint64_t*>&job.nearest)[0] >> TABLE_SHIFT
    cdef vec x, y, square, bound
    for k in range(LEAF):
        left_out[k] = 0.0
    job.near[0] = 0
    for level in range(job.depth - 1, -1, -1):
        opened = 0
        for e in range(count):
            first, wanted = LEAF * job.near[e], 0
            for w in range(LEAF // WIDTH):
                node = job.levels[level] + first + w * WIDTH
                x, y = gap(job, 0, node), gap(job, 1, node)
                square = x * x + y * y
                if job.metric.kind == SPHERE:
                    x = gap(job, 2, node)
                    square = square + x * x
                square = vmin(vmax(square, splat(job.nearest)), splat(job.farthest))
                bound = gather(job.ceilings, (bits(square) >> TABLE_SHIFT) - isplat(base)) * load(job.masses + node)
                wanted |= flags(less(splat(threshold), bound)) << (w * WIDTH)
                store(left_out + w * WIDTH,
                      load(left_out + w * WIDTH) + select(less(splat(threshold), bound), splat(0.0), bound))
            for k in range(LEAF):
                job.spare[opened] = <int32_t>(first + k)
                opened += (wanted >> k) & 1
        job.near, job.spare, count = job.spare, job.near, opened
    job.count = count
    for k in range(1, LEAF):
        left_out[0] += left_out[k]
    return left_out[0]


cdef inline void add_near(int kind, void* argument) noexcept nogil:
    """The next leaf's distances are found while this one's are used, so that roots overlap exponentials."""
    cdef const Job* job = <const Job*>argument
    cdef Metric metric = job.metric
    cdef Decay decay = job.decay
    cdef Py_ssize_t e, first, ahead, target
    cdef int w, j
    cdef vec x, y, z, k, total, own
    cdef vec d[LEAF]
    cdef double* blocks = job.blocks
    cdef const double* sources = job.sources
    cdef const double* xs = job.points[0]
    cdef const double* ys = job.points[1]
    cdef const double* zs = job.points[2]
    for w in range(LEAF // WIDTH):
        target, ahead = LEAF * job.leaf + w * WIDTH, LEAF * job.near[0]
        x, y, z = load(xs + target), load(ys + target), load(zs + target)
        own, total = from_index(iota()) + <double>(w * WIDTH), splat(0.0)
        for j in range(LEAF):
            d[j] = distance(
                kind // SHAPES, &metric, x, y, z, splat(xs[ahead + j]), splat(ys[ahead + j]), splat(zs[ahead + j]))
        for e in range(job.count):
            first, ahead = ahead, LEAF * job.near[min(e + 1, job.count - 1)]
            for j in range(LEAF):
                k = decayed(kind % SHAPES, &decay, d[j])
                d[j] = distance(
                    kind // SHAPES, &metric, x, y, z, splat(xs[ahead + j]), splat(ys[ahead + j]), splat(zs[ahead + j]))
                if first == LEAF * job.leaf:
                    k = select(at_most(vabs(own - <double>j), splat(0.0)), splat(0.0), k)
                if blocks != NULL:
                    store(blocks + (e * LEAF + j) * LEAF + w * WIDTH, k)
                total = total + k * sources[first + j]
        store(job.out + target, total)
    return


cdef void evaluate(Job* job) noexcept nogil:
    specialize(add_near, job.metric.kind * SHAPES + job.decay.kind, METRICS * SHAPES, job)


cdef void recall(Job* job, int64_t* index, Py_ssize_t last, double* blocks, Py_ssize_t room) noexcept nogil:
    """The same sums in the same order, through the blocks of k that earlier ones left.

    The index is a hash table with no second tries: each entry is a pair of leaves over 20 bits that
    name its block. Its last entry counts the blocks in use.
    """
    cdef Py_ssize_t used = index[last], count = job.count, missing = 0, e
    cdef int64_t key, first_key = 1 + job.leaf * (job.levels[1] + 1)
    cdef int32_t* near = job.near
    cdef const double* block
    cdef const double* later
    cdef int w, j
    cdef vec total
    if used + count > room:
        for e in range(count):
            missing += index[(first_key + near[e]) & (last - 1)] >> 20 != first_key + near[e]
        if used + missing > room:
            evaluate(job)
            return
        missing = 0
    for e in range(count):
        key = first_key + near[e]
        if index[key & (last - 1)] >> 20 != key:
            index[key & (last - 1)] = key << 20 | (used + missing)
            job.spare[missing] = near[e]
            missing += 1
    if missing:
        job.near, job.count, job.blocks = job.spare, missing, blocks + used * LEAF * LEAF
        evaluate(job)
        job.near, job.count, job.blocks = near, count, NULL
        index[last] = used + missing
    if missing == count:
        return
    for e in range(count):
        job.spare[e] = index[(first_key + near[e]) & (last - 1)] & 0xFFFFF
    for w in range(LEAF // WIDTH):
        total = splat(0.0)
        for e in range(count):
            block = blocks + job.spare[e] * LEAF * LEAF + w * WIDTH
            later = blocks + job.spare[min(e + 4, count - 1)] * LEAF * LEAF
            for j in range(LEAF):
                prefetch(later + LEAF * j)
                total = total + load(block + LEAF * j) * job.sources[LEAF * near[e] + j]
        store(job.out + LEAF * job.leaf + w * WIDTH, total)


def sums(tuple metric, decay, const double[:, ::1] points, const double[:, ::1] boxes, const int64_t[::1] levels,
         const double[::1] ceilings, double nearest, double farthest, const double[::1] sources,
         const double[::1] masses, const double[::1] heaviest, double threshold, const int64_t[::1] targets,
         double[::1] out, double[::1] slack, int32_t[:, ::1] scratch, Py_ssize_t budget,
         int64_t[:, ::1] listed=None, int64_t[::1] index=None, double[:, ::1] blocks=None):
    """out[i] = Σ k(i, j)·sources[j] over j ≠ i, for the points of each target leaf.

    A node is left out when its bound, times the leaf's ``heaviest``, is at most the threshold. Stops
    once ``budget`` pairs of leaves are done, and returns the numbers of targets and of pairs done. With
    no ``decay``, it only writes the pairs of leaves in ``listed``. ``blocks`` (under 2^20 rows of 64)
    keeps values of k between calls, with an ``index`` of zeros: a power of two above the number of
    leaves, plus one.
    """
    cdef Job job
    cdef Py_ssize_t done = 0, pairs = 0, e
    cdef bint summing = decay is not None, recalling = index is not None
    job.metric.kind, job.metric.width, job.metric.height = metric
    if summing:
        job.decay.kind, job.decay.rate, job.decay.shape, job.decay.gamma, job.decay.beta = decay
    for e in range(3):
        job.points[e], job.boxes[e], job.boxes[3 + e] = &points[e, 0], &boxes[e, 0], &boxes[3 + e, 0]
    job.levels, job.depth = &levels[0], levels.shape[0] - 1
    job.ceilings, job.nearest, job.farthest = &ceilings[0], nearest, farthest
    job.sources, job.masses, job.out = &sources[0], &masses[0], &out[0]
    job.near, job.spare, job.blocks = &scratch[0, 0], &scratch[1, 0], NULL
    with nogil:
        while done < targets.shape[0] and pairs < budget:
            job.leaf = targets[done]
            done += 1
            if heaviest[job.leaf] == 0:
                continue
            slack[job.leaf] = find_near(&job, threshold / heaviest[job.leaf])
            if not summing:
                for e in range(job.count):
                    listed[0, pairs + e], listed[1, pairs + e] = job.leaf, job.near[e]
            elif job.count and recalling:
                recall(&job, &index[0], index.shape[0] - 1, &blocks[0, 0], blocks.shape[0])
            elif job.count:
                evaluate(&job)
            pairs += job.count
    return done, pairs


def power_step(double[::1] x, const double[::1] image, double shift):
    """Given a unit vector x and its image Sx, replace x by (S + shift·θ)x at unit length.

    Returns θ = x·Sx and the length of the residual Sx − θx. The shift keeps an eigenvalue −θ from
    making the iteration swing for ever.
    """
    cdef Py_ssize_t i, n = x.shape[0]
    cdef double theta = 0.0, residual = 0.0, length = 0.0, miss
    with nogil:
        for i in range(n):
            theta += x[i] * image[i]
        for i in range(n):
            miss = image[i] - theta * x[i]
            residual += miss * miss
            x[i] = image[i] + shift * theta * x[i]
            length += x[i] * x[i]
        length = 1.0 / sqrt(length)
        for i in range(n):
            x[i] *= length
    return theta, sqrt(residual)
