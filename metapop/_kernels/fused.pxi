# Whole steps in one loop, for the commonest models: a built-in map on a pair, a ring or equal coupling.
# The arithmetic is that of growth, noise and coupling, operation for operation.

from metapop._kernels.block cimport at
from metapop._kernels.maps cimport UNCLIPPED, begin_formula, end_formula
from metapop._kernels.noise cimport noise_factor
from metapop._kernels.plan cimport (
    FLUSH_EVERY, LOGISTIC, NOISE_SD, NOISY_MAPS, PAIR, RATE, RING, SPECIES_SLOTS, Matrix, Phase,
)
from metapop._kernels.vec cimport (
    WIDTH, Reduced, at_most, flags, flushed, load, mask, positive, specialize, splat, store, vec,
)


cdef struct Stretch:
    const Block* b
    int64_t start, steps
    double* out


cdef struct Terms:  # the numbers of one vector of lanes
    vec a, b, c, stay, share
    bint noisy
    vec sd
    const double* normals  # this step's, one for each element


cdef inline void read_terms(const Block* b, Py_ssize_t e, bint noisy, Terms* terms) noexcept nogil:
    cdef const Phase* phase = b.model.phase
    cdef const Matrix* m = b.model.matrix
    cdef vec rate = at(b.field[SPECIES_SLOTS + RATE], e)
    terms.a = at(b.field[phase.first], e)
    terms.b = at(b.field[phase.first + min(1, phase.slots - 1)], e)
    terms.c = at(b.field[phase.first + min(2, phase.slots - 1)], e)
    terms.stay = positive(m.keep[0] - rate * m.leave[0])
    terms.share = rate * (m.weights[0] if m.weights else 1.0 / max(m.n - 1, 1))
    terms.noisy, terms.sd, terms.normals = noisy, at(b.field[NOISE_SD], e), b.factor


cdef inline Reduced begun(int kind, const Terms* terms, vec x) noexcept nogil:
    return begin_formula(kind, x, terms.a, terms.b, terms.c)


cdef inline vec grown(int kind, const Terms* terms, Reduced half, vec x, Py_ssize_t e) noexcept nogil:
    cdef vec slope
    if kind == UNCLIPPED:
        return end_formula(kind, half, x, terms.a, terms.b, terms.c, &slope)
    x = positive(end_formula(kind, half, x, terms.a, terms.b, terms.c, &slope))
    return x * noise_factor(terms.sd, load(terms.normals + e)) if terms.noisy else x


cdef inline vec grown_in_turn(
    int kind, const Terms* terms, Reduced* next, const double* x, Py_ssize_t e, Py_ssize_t lanes
) noexcept nogil:
    """Element e, which `next` has begun. It then begins the next patch, or the spare row after the last."""
    cdef Reduced half = next[0]
    next[0] = begun(kind, terms, load(x + e + lanes))
    return grown(kind, terms, half, load(x + e), e)


cdef inline void step_pairs(int kind, const Stretch* s, Py_ssize_t k, int vectors, bint noisy) noexcept nogil:
    """Both patches stay in registers for the whole stretch."""
    cdef Terms left[4]
    cdef Terms right[4]
    cdef vec x[4]
    cdef vec y[4]
    cdef Reduced halves[4][2]
    cdef vec f, g
    cdef double* out = s.out
    cdef double* state = s.b.x + k
    cdef Py_ssize_t lanes = s.b.lanes
    cdef int64_t t
    cdef int v
    for v in range(vectors):
        read_terms(s.b, k + v * WIDTH, noisy, &left[v])
        read_terms(s.b, lanes + k + v * WIDTH, noisy, &right[v])
        x[v], y[v] = load(state + v * WIDTH), load(state + lanes + v * WIDTH)
    for t in range(s.start, s.start + s.steps):
        for v in range(vectors):
            halves[v][0], halves[v][1] = begun(kind, &left[v], x[v]), begun(kind, &right[v], y[v])
        for v in range(vectors):
            f = grown(kind, &left[v], halves[v][0], x[v], k + v * WIDTH)
            g = grown(kind, &right[v], halves[v][1], y[v], lanes + k + v * WIDTH)
            x[v], y[v] = left[v].stay * f + left[v].share * g, left[v].stay * g + left[v].share * f
        if (t + 1) & (FLUSH_EVERY - 1) == 0:
            for v in range(vectors):
                x[v], y[v] = flushed(x[v]), flushed(y[v])
        if WIDTH == 1 and out:
            store(out, x[0])
            store(out + 1, y[0])
            out += 2
    for v in range(vectors):
        store(state + v * WIDTH, x[v])
        store(state + lanes + v * WIDTH, y[v])


cdef inline void step_ring(
    int kind, const Terms* p, const double* x, double* out, Py_ssize_t k, Py_ssize_t n, Py_ssize_t lanes
) noexcept nogil:
    cdef Reduced next = begun(kind, p, load(x + k))
    cdef vec first = grown_in_turn(kind, p, &next, x, k, lanes)
    cdef vec second = grown_in_turn(kind, p, &next, x, k + lanes, lanes)
    cdef vec behind = first, here = second, ahead
    cdef Py_ssize_t e
    for e from k + 2 * lanes <= e < n * lanes by lanes:
        ahead = grown_in_turn(kind, p, &next, x, e, lanes)
        store(out + e - lanes, p.stay * here + p.share * (behind + ahead))
        behind, here = here, ahead
    store(out + k + (n - 1) * lanes, p.stay * here + p.share * (behind + first))
    store(out + k, p.stay * first + p.share * (second + here))


cdef inline void step_equal(
    int kind, const Terms* p, const double* x, double* out, Py_ssize_t k, Py_ssize_t n, Py_ssize_t lanes
) noexcept nogil:
    cdef Reduced next = begun(kind, p, load(x + k))
    cdef vec total = grown_in_turn(kind, p, &next, x, k, lanes), here
    cdef Py_ssize_t e
    store(out + k, total)
    for e from k + lanes <= e < n * lanes by lanes:
        here = grown_in_turn(kind, p, &next, x, e, lanes)
        store(out + e, here)
        total = total + here
    for e from k <= e < n * lanes by lanes:
        store(out + e, p.stay * load(out + e) + p.share * (total - load(out + e)))


cdef inline void step_many(int kind, const Stretch* s, bint ring, bint uniform, bint noisy) noexcept nogil:
    cdef Py_ssize_t k, n = s.b.model.n, lanes = s.b.lanes if WIDTH > 1 or not s.out else 1
    cdef double* x = s.b.x
    cdef double* out = x
    cdef double* row = s.out
    cdef int64_t t
    cdef Terms terms
    read_terms(s.b, 0, noisy, &terms)
    for t in range(s.start, s.start + s.steps):
        if WIDTH == 1 and row:
            out = row
            row += n
        for k from 0 <= k < lanes by WIDTH:
            if not uniform:
                read_terms(s.b, k, noisy, &terms)
            if ring:
                step_ring(kind, &terms, x, out, k, n, lanes)
            else:
                step_equal(kind, &terms, x, out, k, n, lanes)
        x = out
        if (t + 1) & (FLUSH_EVERY - 1) == 0:
            for k from 0 <= k < n * lanes by WIDTH:
                store(x + k, flushed(load(x + k)))
    for k in range(n if x != s.b.x else 0):
        s.b.x[k] = x[k]


cdef inline void step_shape(int kind, const Stretch* s, bint noisy) noexcept nogil:
    cdef Py_ssize_t k = 0
    if s.b.model.fused == PAIR:
        while kind == UNCLIPPED and k + 4 * WIDTH <= s.b.lanes:  # so short a step would wait for the last
            step_pairs(kind, s, k, 4, noisy)
            k += 4 * WIDTH
        while not noisy and k + 2 * WIDTH <= s.b.lanes:
            step_pairs(kind, s, k, 2, noisy)
            k += 2 * WIDTH
        while k < s.b.lanes:
            step_pairs(kind, s, k, 1, noisy)
            k += WIDTH
    elif s.b.model.fused != RING:
        step_many(kind, s, False, s.b.lanes == 1, noisy)
    elif s.b.varied and s.b.lanes > 1:
        step_many(kind, s, True, False, noisy)
    else:
        step_many(kind, s, True, True, noisy)


cdef inline void step_all(int kind, void* given) noexcept nogil:
    cdef Stretch s = (<Stretch*>given)[0]
    if kind < NOISY_MAPS and s.b.model.environment:
        step_shape(kind, &s, True)
    else:
        step_shape(kind, &s, False)


cdef bint stays_below_one(const Block* b) noexcept nogil:
    """Whether no logistic density is above 1, and the most that a patch can receive is not either."""
    cdef double neighbours = 2.0 if b.model.fused == RING else b.model.n - 1
    cdef mask below = at_most(splat(0.0), splat(1.0))
    cdef Py_ssize_t e
    cdef Terms p
    for e from 0 <= e < b.count by WIDTH:
        below = below & at_most(load(b.x + e), splat(1.0))
    for e from 0 <= e < (2 if b.model.fused == PAIR else 1) * b.lanes by WIDTH:
        read_terms(b, e, False, &p)
        below = below & at_most(p.a * (p.stay + p.share * neighbours), splat(3.999))
    return flags(below) == (1 << WIDTH) - 1


cdef void run_stretch(const Block* b, int64_t start, int64_t steps, double* out) noexcept nogil:
    """Take `steps` steps; with noise, one, after `draw_normals`. With one lane, `out` may ask for each state."""
    cdef int kind = b.model.phase.kind
    cdef Stretch s
    s.b, s.start, s.steps, s.out = b, start, steps, out
    if kind == LOGISTIC and steps >= 32 and stays_below_one(b):
        kind = UNCLIPPED
    specialize(step_all, kind, UNCLIPPED + 1, &s)
