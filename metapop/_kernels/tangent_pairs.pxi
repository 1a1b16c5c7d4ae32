# The largest exponent of a pair of patches without noise: the state and its tangent stay in registers.
# Only powers of two are taken out on the way, so no cut into stretches changes a bit.


cdef struct PairRun:
    const Block* b
    Tangents* q
    int64_t start, steps


cdef inline vec take(const double* values, bint single) noexcept nogil:
    return splat(values[0]) if single else load(values)


cdef inline void put(double* values, vec value, bint single) noexcept nogil:
    cdef double spread[WIDTH]
    if single:
        store(spread, value)
        values[0] = spread[0]
    else:
        store(values, value)


cdef inline vec term(const Block* b, Py_ssize_t slot, Py_ssize_t e) noexcept nogil:
    return take(b.field[slot].values + (e & b.field[slot].mask), b.lanes == 1)


cdef inline void follow_pairs(int kind, const PairRun* run, Py_ssize_t k, int vectors) noexcept nogil:
    cdef const Block* b = run.b
    cdef vec x[4]  # each of these is [vector][patch]
    cdef vec u[4]
    cdef vec p[4][3]
    cdef vec stay[2]
    cdef vec share[2]
    cdef vec exponent[2]
    cdef vec f, g, df, dg
    cdef ivec power
    cdef bint single = b.lanes == 1
    cdef Py_ssize_t e
    cdef int64_t t
    cdef int v, i
    for v in range(2 * vectors):
        e = v % 2 * b.lanes + k + v // 2 * WIDTH
        x[v], u[v] = take(b.x + e, single), take(run.q.q + e, single)
        for i in range(3):
            p[v][i] = term(b, b.model.phase.first + min(i, b.model.phase.slots - 1), e)
    for v in range(vectors):
        f = term(b, SPECIES_SLOTS + RATE, k + v * WIDTH)
        stay[v] = positive(b.model.matrix.keep[0] - f * b.model.matrix.leave[0])
        share[v] = f * (b.model.matrix.weights[0] if b.model.matrix.weights else 1.0)
        exponent[v] = take(run.q.exponent + k + v * WIDTH, single)
    for t in range(run.start, run.start + run.steps):
        for v in range(vectors):
            i = 2 * v
            f = formula(kind, x[i], p[i][0], p[i][1], p[i][2], &df)
            g = formula(kind, x[i + 1], p[i + 1][0], p[i + 1][1], p[i + 1][2], &dg)
            df, dg = df * u[i], dg * u[i + 1]
            if kind != UNCLIPPED:
                df, dg = select(less(f, splat(0.0)), splat(0.0), df), select(less(g, splat(0.0)), splat(0.0), dg)
                f, g = positive(f), positive(g)
            x[i], x[i + 1] = stay[v] * f + share[v] * g, stay[v] * g + share[v] * f
            u[i], u[i + 1] = stay[v] * df + share[v] * dg, stay[v] * dg + share[v] * df
        if t & 3 == 3:
            for v in range(vectors):
                i = 2 * v
                power = bits(vmin(vmax(vmax(vabs(u[i]), vabs(u[i + 1])), splat(1e-300)), splat(1e300))) >> 52
                exponent[v] = exponent[v] + (from_index(power) - 1023.0)
                f = from_bits((isplat(2046) - power) << 52)
                u[i], u[i + 1] = u[i] * f, u[i + 1] * f
            if (t + 1) & (FLUSH_EVERY - 1) == 0:
                for v in range(2 * vectors):
                    x[v] = flushed(x[v])
    for v in range(2 * vectors):
        e = v % 2 * b.lanes + k + v // 2 * WIDTH
        put(b.x + e, x[v], single)
        put(run.q.q + e, u[v], single)
    for v in range(vectors):
        put(run.q.exponent + k + v * WIDTH, exponent[v], single)


cdef inline void follow_all_pairs(int kind, void* given) noexcept nogil:
    cdef PairRun run = (<PairRun*>given)[0]
    cdef Py_ssize_t k = 0
    while k + 2 * WIDTH <= run.b.lanes:
        follow_pairs(kind, &run, k, 2)
        k += 2 * WIDTH
    if k < run.b.lanes:
        follow_pairs(kind, &run, k, 1)


cdef void push_pairs(Tangents* q, const Block* b, int64_t start, int64_t steps) noexcept nogil:
    cdef PairRun run
    run.b, run.q, run.start, run.steps = b, q, start, steps
    cdef int kind = b.model.phase.kind
    specialize(follow_all_pairs, UNCLIPPED if kind == LOGISTIC and stays_below_one(b) else kind, UNCLIPPED + 1, &run)
