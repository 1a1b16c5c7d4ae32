# Tangent vectors of a block, and their Gram–Schmidt orthonormalisation.
#
# Entry (species, patch) of vector `column` in lane j is q[species · stride + patch · width + column · lanes + j].
# The dispersal step sees `width` lanes. With one replicate a SIMD vector spans columns; otherwise, replicates.


cdef struct Tangents:
    Py_ssize_t k, width, span, stride
    double* q
    double* grown
    double* jacobian
    # Each of these has one value for each column and lane.
    double* product
    double* exponent
    double* lost
    double* dots
    double* scale


cdef object open_tangents(Tangents* q, const Block* b, Py_ssize_t k):
    cdef Py_ssize_t species = b.model.species
    cdef double[::1] memory
    q.k = k
    q.width = padded(k) if b.lanes == 1 and k > 1 else k * b.lanes
    q.span = padded(q.width)
    q.stride = padded(b.model.n * q.width) + PAD
    memory = np.zeros(2 * species * q.stride + species * species * b.stride + 5 * q.span + PAD)
    q.q = <double*>((<size_t>&memory[0] + 63) // 64 * 64)
    q.grown = q.q + species * q.stride
    q.jacobian = q.grown + species * q.stride
    q.product = q.jacobian + species * species * b.stride
    q.exponent, q.lost = q.product + q.span, q.product + 2 * q.span
    q.dots, q.scale = q.product + 3 * q.span, q.product + 4 * q.span
    return memory


cdef void seed_tangent(Tangents* q, const Block* b, Py_ssize_t column, Py_ssize_t j, int64_t t) noexcept nogil:
    cdef Py_ssize_t i, s
    cdef uint64_t salt
    for s in range(b.model.species):
        salt = salted(salt_for(t, FOR_TANGENT, s), column)
        for i in range(b.model.n):
            q.q[s * q.stride + i * q.width + column * b.lanes + j] = (
                2.0 * scalar_unit(salted(b.keys[i * b.lanes + j], salt)) - 1.0)


cdef void level_patches(Block* b) noexcept nogil:
    cdef Py_ssize_t s, e
    for s in range(b.model.species):
        for e in range(b.lanes, b.count):
            b.x[s * b.stride + e] = b.x[s * b.stride + e - b.lanes]


cdef inline void weigh(
    const Tangents* q, const Block* b, const double* weights, const double* source, double* out, int how
) noexcept nogil:
    """Combine each tangent entry with its patch's weight: 0 multiplies, 1 also adds, 2 zeroes at weight 0."""
    cdef Py_ssize_t i, column, j, e, lanes = b.lanes, width = q.width
    cdef bint flat = width == lanes
    cdef vec weight, value
    for i in range(1 if flat else b.model.n):
        for j from 0 <= j < (b.count if flat else lanes) by WIDTH:
            weight = splat(weights[i]) if lanes == 1 and not flat else load(weights + i * lanes + j)
            for column in range(1 if flat else width // WIDTH if lanes == 1 else q.k):
                e = i * width + j + column * max(lanes, WIDTH)
                value = load(source + e)
                if how == 2:
                    store(out + e, select(at_most(weight, splat(0.0)), splat(0.0), value))
                else:
                    store(out + e, weight * value + load(out + e) if how else weight * value)


cdef void push(Tangents* q, Block* b, bint transverse) noexcept nogil:
    """Carry the vectors through the step that the block has just taken."""
    cdef Py_ssize_t row, column, i, j, species = b.model.species
    cdef double* out
    for row in range(species):
        out = q.grown + row * q.stride
        weigh(q, b, q.jacobian + row * species * b.stride, q.q, out, 0)
        for column in range(1, species):
            weigh(q, b, q.jacobian + (row * species + column) * b.stride, q.q + column * q.stride, out, 1)
    for row in range(species):
        out = q.q + row * q.stride
        couple(&b.model.matrix[row], q.grown + row * q.stride, out, q.width,
               b.field[SPECIES_SLOTS + PER_SPECIES * row + RATE], b.lanes, q.dots)
        if b.model.shocks or b.model.catastrophes:
            weigh(q, b, b.x + row * b.stride, out, out, 2)
        if b.model.catastrophes and b.model.mortality < 1:
            weigh(q, b, b.factor, out, out, 0)
        if transverse:
            sum_patches(out, b.model.n, q.width, q.dots)
            for i in range(b.model.n):
                for j in range(q.width):
                    out[i * q.width + j] -= q.dots[j] / b.model.n


cdef inline vec entry(const Tangents* q, Py_ssize_t e) noexcept nogil:
    """A vector of entries; with a width of 1, the one entry in every lane."""
    return splat(q.q[e]) if q.width == 1 else load(q.q + e)


cdef void rescale(Tangents* q, const Block* b) noexcept nogil:
    """Multiply each vector by its entry of q.scale."""
    cdef Py_ssize_t s, i, j, width = q.width, n = b.model.n
    cdef double* values
    cdef vec scale
    for s in range(b.model.species):
        values = q.q + s * q.stride
        for j from 0 <= j < width by WIDTH:
            scale = load(q.scale + j)
            for i from j <= i < n * width by max(width, WIDTH):
                store(values + i, load(values + i) * scale)


cdef void balance(Tangents* q, const Block* b) noexcept nogil:
    """Scale each vector by a power of two, so that its squares neither overflow nor vanish."""
    cdef Py_ssize_t s, i, j
    cdef vec largest
    cdef ivec power
    for j from 0 <= j < q.width by WIDTH:
        largest = splat(1e-300)
        for s in range(b.model.species):
            for i in range(b.model.n):
                largest = vmax(vabs(entry(q, s * q.stride + i * q.width + j)), largest)
        power = bits(vmin(largest, splat(1e300))) >> 52
        store(q.exponent + j, load(q.exponent + j) + (from_index(power) - 1023.0))
        store(q.scale + j, from_bits((isplat(2046) - power) << 52))
    rescale(q, b)


cdef inline void project(
    Tangents* q, const Block* b, Py_ssize_t pivot, Py_ssize_t first, Py_ssize_t gap, int vectors, bint subtract
) noexcept nogil:
    """For a few SIMD vectors of columns, leave their dot products with the pivot in q.dots.

    With `subtract`, first take q.dots times the column before the pivot from each, in the same pass.
    """
    cdef vec shares[4]
    cdef vec values[4]
    cdef vec sums[4]
    cdef vec own
    cdef Py_ssize_t s, i, width = q.width, lanes = b.lanes
    cdef double* row
    cdef int v
    for v in range(vectors):
        shares[v], sums[v] = load(q.dots + first + v * gap), splat(0.0)
    for s in range(b.model.species):
        row = q.q + s * q.stride
        for i in range(b.model.n):
            if subtract:
                own = splat(row[pivot - 1]) if lanes == 1 else load(row + pivot - lanes)
            for v in range(vectors):
                values[v] = load(row + first + v * gap)
                if subtract:
                    values[v] = values[v] - shares[v] * own
                    store(row + first + v * gap, values[v])
            own = splat(row[pivot]) if lanes == 1 else load(row + pivot)
            for v in range(vectors):
                sums[v] = sums[v] + values[v] * own
            row += width
    for v in range(vectors):
        store(q.dots + first + v * gap, sums[v])


cdef inline void project_all(Tangents* q, const Block* b, Py_ssize_t pivot, bint subtract) noexcept nogil:
    cdef Py_ssize_t first = pivot // WIDTH * WIDTH, gap = max(b.lanes, WIDTH)
    while first + 3 * gap < q.width:
        project(q, b, pivot, first, gap, 4, subtract)
        first += 4 * gap
    if first + 2 * gap < q.width:
        project(q, b, pivot, first, gap, 3, subtract)
    elif first + gap < q.width:
        project(q, b, pivot, first, gap, 2, subtract)
    elif first < q.width:
        project(q, b, pivot, first, gap, 1, subtract)


cdef int orthonormalise(Tangents* q, Block* b, int64_t t) except -1 nogil:
    """Modified Gram–Schmidt. The lengths go into the running products; a vector that vanished is drawn anew."""
    cdef Py_ssize_t j, column, pivot, first, e, lanes = b.lanes, gap = max(lanes, WIDTH)
    cdef bint vanished = False
    cdef vec square, weight, length, exponent
    balance(q, b)
    for column in range(q.k):
        if q.stride * b.model.species > 50_000 and column % 8 == 7:  # large enough for Ctrl-C to wait on
            report(b)
        for j from 0 <= j < lanes by WIDTH:
            pivot = column * lanes + j
            first = pivot // WIDTH * WIDTH
            if column == 0:
                project_all(q, b, pivot, False)
            square = splat(q.dots[pivot]) if lanes == 1 else load(q.dots + pivot)
            if lanes == 1 and q.width > 1:
                q.scale[pivot] = q.dots[pivot]
            else:
                store(q.scale + pivot, square)
            if column + 1 == q.k:
                continue
            weight = select(less(splat(1e-290), square), inverse(square), splat(0.0))
            for e from first <= e < q.width by gap:
                store(q.dots + e, select(
                    less(splat(pivot if lanes == 1 else -1), from_index(iota() + isplat(e))),
                    load(q.dots + e) * weight, splat(0.0)))
            project_all(q, b, pivot + lanes, True)
    for j from 0 <= j < q.width by WIDTH:
        square = load(q.scale + j)
        length, exponent = vsqrt(square), load(q.exponent + j)
        vanished |= flags(at_most(square, splat(0.0))) != 0
        store(q.lost + j, load(q.lost + j) + indicator(less(square, splat(1e-28))))
        store(q.product + j, strip(load(q.product + j) * length, &exponent))
        store(q.exponent + j, exponent)
        store(q.scale + j, select(at_most(square, splat(0.0)), splat(0.0), inverse(length)))
    rescale(q, b)
    for column in range(q.k if vanished else 0):
        for j in range(lanes):
            if q.scale[column * lanes + j] == 0:
                seed_tangent(q, b, column, j, t)
    return 0
