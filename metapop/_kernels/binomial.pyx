"""Exact binomial variates for arrays of counts and probabilities.

A mean below 30 is drawn by inversion, and a larger one by transformed rejection (Hörmann 1993). The
draws of each kind are packed together, so that every pass works on full vectors.
"""

from metapop._kernels.stream cimport draw, salted, unit
from metapop._kernels.vec cimport (
    PAD, WIDTH, at_most, bits, flags, from_bits, from_index, iload, indicator, inverse, iota, isplat, less, load,
    mask, pack, select, splat, store, vabs, vec, vexp, vfloor, vlog, vmax, vmin, vsqrt,
)

cdef enum:
    BATCH = 256
    TERMS = 112  # with a mean under 30, the mass beyond is under 1e-29

cdef double reciprocal[TERMS]
for _term in range(TERMS):
    reciprocal[_term] = 1.0 / (_term + 1)


cdef struct Queue:  # draws still to make, with p ≤ 1/2
    Py_ssize_t count
    double n[BATCH + PAD]
    double p[BATCH + PAD]
    double keys[BATCH + PAD]
    double places[BATCH + PAD]


cdef inline void enqueue(Queue* q, Py_ssize_t at, mask chosen, vec n, vec p, vec keys, vec places) noexcept nogil:
    pack(q.n + at, chosen, n)
    pack(q.p + at, chosen, p)
    pack(q.keys + at, chosen, keys)
    q.count = at + pack(q.places + at, chosen, places)


cdef inline void fill_up(Queue* q, double n, double p) noexcept nogil:
    """Complete the last vector with harmless draws, whose results go to a spare place."""
    store(q.n + q.count, splat(n))
    store(q.p + q.count, splat(p))
    store(q.keys + q.count, splat(0.0))
    store(q.places + q.count, from_bits(isplat(BATCH)))


cdef inline void deliver(double* out, const double* places, vec values) noexcept nogil:
    cdef double found[WIDTH]
    cdef int i
    store(found, values)
    for i in range(WIDTH):
        out[(<const uint64_t*>places)[i]] = found[i]


cdef inline vec log_ratio(vec x, vec over) noexcept nogil:
    """log(1 + x), given about 1/(1 + x)."""
    cdef vec u = x + 1.0
    return vlog(u) + (x - (u - 1.0)) * over


cdef void invert(Queue* q, double* out) noexcept nogil:
    """Search upwards from 0. This queue holds each draw's uniform number in place of its key."""
    cdef Py_ssize_t e, at, term, k, v, count = q.count
    cdef vec over
    cdef vec[2] odds, mass, rest, found, left
    cdef double start[BATCH + PAD]
    fill_up(q, 0.0, 0.0)
    for e from 0 <= e < count by WIDTH:
        over = inverse(1.0 - load(q.p + e))
        store(start + e, load(q.n + e) * log_ratio(-load(q.p + e), over))
        store(q.p + e, load(q.p + e) * over)
    for e from 0 <= e < count by WIDTH:
        store(start + e, vexp(load(start + e)))
    for e from 0 <= e < count by 2 * WIDTH:  # two vectors at once, as each term waits for the last
        for v in range(2):
            at = e + v * WIDTH if e + WIDTH < count else e
            left[v], odds[v], mass[v], found[v] = load(q.n + at), load(q.p + at), load(start + at), splat(0.0)
            rest[v] = load(q.keys + at) - mass[v]
        for term in range(0, TERMS, 4):
            for k in range(4):  # a lane that is done stays so, as its `rest` only falls
                for v in range(2):
                    found[v] = found[v] + indicator(less(splat(0.0), rest[v]))
                    mass[v] = mass[v] * (left[v] * odds[v] * reciprocal[term + k])
                    rest[v], left[v] = rest[v] - mass[v], left[v] - 1.0
            if not flags(less(splat(0.0), rest[0]) | less(splat(0.0), rest[1])):
                break
        for v in range(2):
            at = e + v * WIDTH if e + WIDTH < count else e
            deliver(out, q.places + at, vmin(found[v], load(q.n + at)))


cdef inline vec stirling(vec r) noexcept nogil:
    """log Γ(z) less Stirling's formula, for r = 1/z. Where z is too small for it, the mass is below 1e-12."""
    cdef vec s = r * r
    return r * (1.0 / 12 - s * (1.0 / 360 - s * (1.0 / 1260 - s * (1.0 / 1680 - s * (1.0 / 1188)))))


cdef inline vec log_mass(vec n, vec p, vec mode, vec k) noexcept nogil:
    """log(P(k) / P(mode)), in a form that does not cancel when n is near 2^53."""
    cdef vec d = k - mode
    cdef vec m1 = mode + 1.0, m2 = n - mode + 1.0, k1 = k + 1.0, k2 = n - k + 1.0
    cdef vec over_m = inverse(m1 * m2), over_k = inverse(k1 * k2)
    cdef vec rm1 = m2 * over_m, rm2 = m1 * over_m, rk1 = k2 * over_k, rk2 = k1 * over_k
    return (
        d * vlog(p * m2 / ((1.0 - p) * m1))
        - (k + 0.5) * log_ratio(d * rm1, m1 * rk1)
        - (k2 - 0.5) * log_ratio(-d * rm2, m2 * rk2)
        + ((stirling(rm1) + stirling(rm2)) - (stirling(rk1) + stirling(rk2)))
    )


cdef inline void attempt(Queue* q, Queue* failed, uint64_t salt, double* out, bint full) noexcept nogil:
    """Propose a value for each draw. Without `full`, accept only those that the squeeze settles."""
    cdef Py_ssize_t e, count = q.count
    cdef uint64_t first = salted(salt, 0), second = salted(salt, 1)
    cdef vec n, p, keys, places, mean, sd, a, b, u, v, edge, mode, k, inside
    cdef mask accepted
    fill_up(q, 100.0, 0.5)
    failed.count = 0
    for e from 0 <= e < count by WIDTH:
        n, p, keys, places = load(q.n + e), load(q.p + e), load(q.keys + e), load(q.places + e)
        mean = n * p
        sd = vsqrt(mean * (1.0 - p))
        b = 1.15 + 2.53 * sd
        a = 0.0248 * b + 0.01 * p - 0.0873
        u = unit(draw(bits(keys), first)) - 0.5
        v = unit(draw(bits(keys), second))
        edge = 0.5 - vabs(u)
        mode = vfloor(mean + p)
        k = mode + vfloor((2.0 * a / edge + b) * u + ((mean - mode) + 0.5))
        accepted = at_most(splat(0.07), edge) & at_most(v * b, 0.92 * b - 4.2)
        if full:
            inside = vmax(splat(0.0), vmin(n, k))
            edge = edge * edge
            accepted = accepted | (
                at_most(k, n) & at_most(splat(0.0), k)
                & at_most(vlog(v * sd * (2.83 * b + 5.1) * edge / (b * (a + b * edge))), log_mass(n, p, mode, inside))
            )
        deliver(out, q.places + e, k)
        enqueue(failed, failed.count, ~accepted & less(from_index(bits(places)), splat(BATCH)), n, p, keys, places)


cdef void reject(Queue* q, Queue* other, uint64_t salt, double* out) noexcept nogil:
    attempt(q, other, salt, out, False)
    while other.count:
        q, other = other, q
        attempt(q, other, salt, out, True)
        salt = salted(salt, 2)


cdef void binomial(
    const double* n, const double* p, double* out, const uint64_t* keys, uint64_t salt, Py_ssize_t count
) noexcept nogil:
    """out ~ Binomial(n, p), each from its own key. The arrays are read and written in whole vectors."""
    cdef Queue small, large
    cdef double found[BATCH + PAD]
    cdef Py_ssize_t start, size, e
    cdef vec trials, chance, mean, places, key, u
    cdef mask real, searched, proposed
    for start from 0 <= start < count by BATCH:
        size = min(BATCH, count - start)
        small.count = large.count = 0
        for e from 0 <= e < size by WIDTH:
            trials, chance = vmin(splat(poisson_trials()), load(n + start + e)), load(p + start + e)
            chance = vmin(chance, 1.0 - chance)
            mean = trials * chance
            places, key = from_bits(iota() + isplat(e)), from_bits(iload(keys + start + e))
            real = less(from_index(bits(places)), splat(size))
            store(found + e, splat(0.0))
            u = unit(draw(bits(key), salt))
            # The chance of 0 is at least 1 − mean, so a smaller u needs no search.
            searched, proposed = real & less(1.0 - mean, u) & less(mean, splat(30.0)), real & at_most(splat(30.0), mean)
            enqueue(&small, small.count, searched, trials, chance, u, places)
            if flags(proposed):
                enqueue(&large, large.count, proposed, trials, chance, key, places)
        invert(&small, found)
        reject(&large, &small, salt, found)
        for e from 0 <= e < size by WIDTH:
            store(out + start + e, select(
                less(splat(0.5), load(p + start + e)), load(n + start + e) - load(found + e), load(found + e)))


def sample(const double[::1] n, const double[::1] p, const uint64_t[::1] keys, double[::1] out):
    """One variate for each key. All four arrays have the same length, a multiple of 8."""
    if not (n.shape[0] == p.shape[0] == keys.shape[0] == out.shape[0]) or n.shape[0] % PAD or not n.shape[0]:
        raise ValueError("the arrays must have one length, a multiple of 8")
    with nogil:
        binomial(&n[0], &p[0], &out[0], &keys[0], salted(0, 0), n.shape[0])
