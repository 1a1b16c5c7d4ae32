"""The register machine that runs equations. Each instruction is one vector loop over a tile of the block.

A compound instruction rounds exactly as the plain ones that it stands for, so it changes no bit.
"""

from libc.math cimport INFINITY, NAN

from metapop._kernels.block cimport Field, Sweep, Sweeps, at
from metapop._kernels.plan cimport (
    ABS, ADD, AT_MOST, COPY, COS, DIFFERENCE_OF_PRODUCTS, DIVIDE, EQUALS, EXP, EXPM1, LESS, LOG, MAX, MIN,
    MINUS_PRODUCT, MULTIPLY, NEGATE, OPERATIONS, OVER_LINEAR, PLUS_PRODUCT, POWER, PRODUCT_TIMES_DIFFERENCE,
    SIN, SQRT, SUBTRACT, SUM_OF_PRODUCTS, TANH, TIMES_DIFFERENCE, TIMES_EXP, TIMES_EXP_OF_PRODUCT,
    TIMES_EXP_OF_SCALED_DIFFERENCE, TRIPLE_PRODUCT, WHERE, Instruction,
)
from metapop._kernels.vec cimport (
    PAD, WIDTH, Reduced, at_most, begin_exp, end_exp, indicator, less, load, mask, select, specialize, splat,
    store, vabs, vec, vexpm1, vfloor, vlog, vmax, vmin, vpow, vsqrt,
)


cdef struct Pass:
    const Sweep* sweep
    Py_ssize_t count


cdef inline mask equal(vec a, vec b) noexcept nogil:
    return at_most(a, b) & at_most(b, a)


cdef inline vec fraction(vec x) noexcept nogil:
    return x - vfloor(x)


cdef inline vec power(vec x, vec exponent) noexcept nogil:
    """As NumPy's: a negative number has only whole powers, and anything to the power 0 is 1."""
    cdef vec size = vpow(vabs(x), exponent), odd = fraction(0.5 * exponent)
    cdef vec of_negative = select(equal(odd, splat(0.0)), size, select(equal(odd, splat(0.5)), -size, splat(NAN)))
    return select(equal(exponent, splat(0.0)), splat(1.0), select(less(x, splat(0.0)), of_negative, size))


cdef inline vec sine(vec x, double quarter_turns) noexcept nogil:
    """sin(x + quarter_turns · π/2), by Taylor's series about the nearest multiple of π/2.

    That multiple is taken off in three parts, which is exact to rounding up to |x| = 1e6. Beyond, the
    error is about the gap between x and the next double.
    """
    cdef vec k = vfloor(x * 0.6366197723675814 + 0.5)
    cdef vec r = ((x - k * 1.5707963267341256) - k * 6.077100506303966e-11) - k * 2.0222662487959506e-21
    cdef vec z, odd, even, found, turn = fraction(0.25 * (k + quarter_turns))
    r = vmin(splat(1.0), vmax(splat(-1.0), r))
    z = r * r
    odd = 1.0 / 362880 - z * (1.0 / 39916800 - z * (1.0 / 6227020800.0 - z * (
        1.0 / 1307674368000.0 - z * (1.0 / 355687428096000.0))))
    odd = r - r * z * (1.0 / 6 - z * (1.0 / 120 - z * (1.0 / 5040 - z * odd)))
    even = 1.0 / 40320 - z * (1.0 / 3628800 - z * (1.0 / 479001600 - z * (
        1.0 / 87178291200.0 - z * (1.0 / 20922789888000.0))))
    even = 1.0 - z * (0.5 - z * (1.0 / 24 - z * (1.0 / 720 - z * even)))
    found = select(less(fraction(2.0 * turn), splat(0.25)), odd, even)
    return select(less(turn, splat(0.5)), found, -found)


cdef inline vec hyperbolic_tangent(vec x) noexcept nogil:
    cdef vec shortfall = vexpm1(-2.0 * vabs(x))
    cdef vec size = (0.0 - shortfall) / (shortfall + 2.0)
    return select(less(x, splat(0.0)), -size, size)


cdef inline vec compute(int operation, vec a, vec b, vec c, vec d) noexcept nogil:
    """Any operation without `exp`. Operands that it does not use are never loaded."""
    if operation == COPY:
        return a
    if operation == ADD:
        return a + b
    if operation == SUBTRACT:
        return a - b
    if operation == MULTIPLY:
        return a * b
    if operation == DIVIDE:
        return a / b
    if operation == POWER:
        return power(a, b)
    if operation == NEGATE:
        return -a
    if operation == ABS:
        return vabs(a)
    if operation == SQRT:
        return vsqrt(a)
    if operation == EXPM1:
        return vexpm1(a)
    if operation == LOG:
        return select(less(a, splat(0.0)), splat(NAN), vlog(a))
    if operation == SIN or operation == COS:
        return sine(a, operation == COS)
    if operation == TANH:
        return hyperbolic_tangent(a)
    if operation == MIN:  # a NaN on either side is passed on
        return select(at_most(a, a), vmin(a, b), a)
    if operation == MAX:
        return select(at_most(a, a), vmax(a, b), a)
    if operation == LESS:
        return indicator(less(a, b))
    if operation == AT_MOST:
        return indicator(at_most(a, b))
    if operation == EQUALS:
        return indicator(equal(a, b))
    if operation == WHERE:
        return select(equal(a, splat(0.0)), c, b)
    if operation == PLUS_PRODUCT:
        return a + b * c
    if operation == MINUS_PRODUCT:
        return a - b * c
    if operation == SUM_OF_PRODUCTS:
        return a * b + c * d
    if operation == DIFFERENCE_OF_PRODUCTS:
        return a * b - c * d
    if operation == TRIPLE_PRODUCT:
        return a * b * c
    if operation == TIMES_DIFFERENCE:
        return a * (b - c)
    if operation == PRODUCT_TIMES_DIFFERENCE:
        return a * b * (c - d)
    return a / (b + c * d)  # OVER_LINEAR


cdef inline Reduced begin(int operation, const Sweep* p, Py_ssize_t e) noexcept nogil:
    if operation == EXP:
        return begin_exp(at(p.a, e))
    if operation == TIMES_EXP:
        return begin_exp(at(p.b, e))
    if operation == TIMES_EXP_OF_PRODUCT:
        return begin_exp(at(p.b, e) * at(p.c, e))
    return begin_exp(at(p.b, e) * (at(p.c, e) - at(p.d, e)))


cdef inline vec beside(Field field, Py_ssize_t e, Py_ssize_t offset) noexcept nogil:
    return load(field.values + (e & field.mask) + offset)


cdef inline void sweep(int operation, void* given) noexcept nogil:
    cdef const Sweep* own = (<Pass*>given).sweep
    cdef Sweep p
    cdef double* out = own.out
    cdef vec value, floor = splat(own.floor)
    cdef Reduced half, next
    cdef Py_ssize_t e, k, count = (<Pass*>given).count
    # Plain arithmetic takes several vectors a turn, as counting would cost as much as the work.
    cdef Py_ssize_t vectors = 1 if DIVIDE <= operation <= TANH else PAD // WIDTH
    p.a, p.b, p.c, p.d = own.a, own.b, own.c, own.d  # a copy that no store can be thought to change
    if operation != EXP and operation < TIMES_EXP:
        for e from 0 <= e < count by vectors * WIDTH:
            for k from 0 <= k < vectors * WIDTH by WIDTH:
                value = compute(operation, beside(p.a, e, k), beside(p.b, e, k), beside(p.c, e, k), beside(p.d, e, k))
                store(out + e + k, vmax(floor, value))
        return
    next = begin(operation, &p, 0)  # one vector ahead, as in growth.pyx
    for e from 0 <= e < count by WIDTH:
        half = next
        if e + WIDTH < count:
            next = begin(operation, &p, e + WIDTH)
        value = end_exp(half)
        store(out + e, vmax(floor, value if operation == EXP else at(p.a, e) * value))


cdef inline Field operand(
    const Block* b, const Field* slots, const Code* code, const double* x, Py_ssize_t start, int index
) noexcept nogil:
    if index < code.species:
        return Field(<double*>x + index * b.stride + start, -1)
    index -= code.species
    if index < code.slots:
        return Field(slots[index].values + (start & slots[index].mask), slots[index].mask)
    return Field(b.registers + (index - code.slots) * (b.tile + PAD), -1)


cdef void resolve(
    const Block* b, const Field* slots, const Code* code, const double* x, double* y, double* more, Py_ssize_t start
) noexcept nogil:
    """Fill b.sweeps for the tile that begins at `start`."""
    cdef const Instruction* step
    cdef Sweep* s
    cdef Py_ssize_t k, row, species = code.species
    b.sweeps[0] = Sweeps(code, x + start, y, more, b.sweeps.list)
    for k in range(code.count):
        step, s = code.instructions + k, b.sweeps.list + k
        s.a, s.b = operand(b, slots, code, x, start, step.operands[0]), operand(b, slots, code, x, start, step.operands[1])
        s.c, s.d = operand(b, slots, code, x, start, step.operands[2]), operand(b, slots, code, x, start, step.operands[3])
        s.operation, s.floor = step.operation, 0.0 if step.clip else -INFINITY
        row = step.target - species - code.slots - code.registers
        if row < 0:
            s.out = operand(b, slots, code, x, start, step.target).values
        else:
            s.out = (y + row * b.stride if row < species else more + (row - species) * b.stride) + start


cdef void execute(
    const Block* b, const Phase* phase, const Code* code, const double* x, double* y, double* more
) noexcept nogil:
    """Run a program on the state x. Its first outputs, one a species, go to y, and the others to `more`."""
    cdef const Sweeps* ready = b.sweeps
    cdef Pass p
    cdef Py_ssize_t start, k
    for start from 0 <= start < b.count by b.tile:
        # A part of a block, as individuals are stepped in, has slots of its own, and is always resolved anew.
        if not (b.patches == b.model.n and ready.code == code and ready.x == x + start and ready.y == y
                and ready.more == more):
            resolve(b, b.field + phase.first, code, x, y, more, start)
        p.count = min(b.tile, b.count - start)
        for k in range(code.count):
            p.sweep = ready.list + k
            specialize(sweep, p.sweep.operation, OPERATIONS, &p)


def apply(int operation, const double[:, ::1] operands not None, double[::1] out not None):
    """One instruction over arrays. `out` is a multiple of 8 long, and each of the 4 operands 8 longer."""
    cdef Sweep s
    cdef Pass p
    if not 0 <= operation < OPERATIONS:
        raise ValueError(f"there is no operation {operation}")
    if not out.shape[0] or out.shape[0] % PAD or operands.shape[0] != 4 or operands.shape[1] != out.shape[0] + PAD:
        raise ValueError("the operands do not fit the result")
    s.a, s.b = Field(<double*>&operands[0, 0], -1), Field(<double*>&operands[1, 0], -1)
    s.c, s.d = Field(<double*>&operands[2, 0], -1), Field(<double*>&operands[3, 0], -1)
    s.out, s.floor, p.sweep, p.count = &out[0], -INFINITY, &s, out.shape[0]
    with nogil:
        specialize(sweep, operation, OPERATIONS, &p)
