"""The local map's step over a block, with its Jacobian on request."""

from libc.string cimport memcpy

import numpy as np

from metapop._kernels.block cimport Field, Lanes, at, read_states, write_states
from metapop._kernels.machine cimport execute
from metapop._kernels.maps cimport begin_formula, end_formula
from metapop._kernels.plan cimport (
    CALLBACK, HIGH, PER_SPECIES, SCALAR_MAPS, SPECIES_SLOTS, Code, Compiled, Phase,
)
from metapop._kernels.vec cimport (
    WIDTH, Reduced, at_most, flags, less, load, mask, positive, select, specialize, splat, store, vec, vmax, vmin,
)


cdef struct Pass:
    const double* x
    double* y
    double* slope
    Py_ssize_t count
    Field a, b, c


cdef inline void sweep(int kind, const Pass* given, bint uniform, bint slopes) noexcept nogil:
    cdef Pass p = given[0]
    cdef Py_ssize_t e
    cdef vec a = at(p.a, 0), b = at(p.b, 0), c = at(p.c, 0), value, slope
    cdef Reduced half, next = begin_formula(kind, load(p.x), a, b, c)
    for e from 0 <= e < p.count by WIDTH:
        if not uniform:
            a, b, c = at(p.a, e + WIDTH), at(p.b, e + WIDTH), at(p.c, e + WIDTH)
        half, next = next, begin_formula(kind, load(p.x + e + WIDTH), a, b, c)
        if not uniform:
            a, b, c = at(p.a, e), at(p.b, e), at(p.c, e)
        value = end_formula(kind, half, load(p.x + e), a, b, c, &slope)
        store(p.y + e, positive(value))
        if slopes:
            store(p.slope + e, select(less(value, splat(0.0)), splat(0.0), slope))


cdef inline void grow_scalar(int kind, void* given) noexcept nogil:
    cdef const Pass* p = <const Pass*>given
    if p.slope:
        sweep(kind, p, False, True)
    elif p.a.mask | p.b.mask | p.c.mask:
        sweep(kind, p, False, False)
    else:
        sweep(kind, p, True, False)


cdef object view(const Block* b, const double* values, Py_ssize_t rows):
    if rows == 0:
        return None
    return np.asarray(<double[:rows, :b.stride]><double*>values)[:, :b.count]


cdef bint any_nan(const Block* b, double* values, Py_ssize_t rows, bint clip) noexcept nogil:
    """With `clip`, the same pass raises negative values to 0."""
    cdef Py_ssize_t row, e, count = b.count
    cdef mask numbers = at_most(splat(0.0), splat(0.0))
    cdef vec value
    for row in range(rows):
        for e from 0 <= e < count by WIDTH:
            value = load(values + e)
            numbers = numbers & at_most(value, value)
            if clip:
                store(values + e, positive(value))
        values += b.stride
    return flags(numbers) != (1 << WIDTH) - 1


cdef int call(Block* b, int phase, bint jacobian, const double* x, double* out, bint clip) except -1 nogil:
    """Call the user's function. If the compiled one fails, Python runs it again and says why."""
    cdef const Phase* p = &b.model.phase[phase]
    cdef Compiled compiled = p.jacobian if jacobian else p.value
    cdef const double* parameters = b.field[p.first].values if p.slots else b.x
    cdef Py_ssize_t species = b.model.species, rows = species * species if jacobian else species, row, e
    for row in range(rows):
        for e in range(b.count, b.count + (-b.count & (WIDTH - 1))):
            out[row * b.stride + e] = 0.0
    if compiled and compiled(x, parameters, out, b.count, b.stride) == 1 and not any_nan(b, out, rows, clip):
        return 0
    with gil:
        (<object>b.model.call)(phase, jacobian, view(b, x, species), view(b, parameters, p.slots), view(b, out, rows))
    any_nan(b, out, rows, clip)
    return 0


cdef int differences(Block* b, int phase, const double* x, double* jacobian) except -1 nogil:
    """Central differences, kept inside the domain wherever the point itself is."""
    cdef Py_ssize_t e, row, column, species = b.model.species, stride = b.stride
    cdef double* moved = b.spare[0]
    cdef double* entry
    cdef int side
    cdef vec point, high, step, below, above
    for column in range(species):
        memcpy(moved, x, species * stride * sizeof(double))
        for side in range(3):
            for e from 0 <= e < b.count by WIDTH:
                point = load(x + column * stride + e)
                high = at(b.field[SPECIES_SLOTS + PER_SPECIES * column + HIGH], e)
                step = 6e-6 * vmax(1e-3 * high, point)
                below = positive(point - step)
                above = select(at_most(point, high), vmin(high, point + step), point + step)
                if side < 2:
                    store(moved + column * stride + e, select(less(splat(side), splat(1.0)), below, above))
                    continue
                for row in range(species):
                    entry = jacobian + (row * species + column) * stride + e
                    store(entry, (load(b.spare[2] + row * stride + e) - load(b.spare[1] + row * stride + e))
                          / (above - below))
            if side < 2:
                call(b, phase, False, moved, b.spare[1 + side], False)
    return 0


cdef int grow_callback(Block* b, int phase, const double* x, double* y, double* jacobian) except -1 nogil:
    cdef Py_ssize_t e, row, column, species = b.model.species, stride = b.stride, count = b.count
    cdef double* entry
    call(b, phase, False, x, y, jacobian == NULL)
    if not jacobian:
        return 0
    if b.model.phase[phase].has_jacobian:
        call(b, phase, True, x, jacobian, False)
    else:
        differences(b, phase, x, jacobian)
    for row in range(species):
        for column in range(species):
            entry = jacobian + (row * species + column) * stride
            for e from 0 <= e < count by WIDTH:
                store(entry + e, select(less(load(y + row * stride + e), splat(0.0)), splat(0.0), load(entry + e)))
        entry = y + row * stride
        for e from 0 <= e < count by WIDTH:
            store(entry + e, positive(load(entry + e)))
    return 0


cdef int refuse_nan(Block* b, int index, bint jacobian, const double* x, const double* out) except -1 nogil:
    """Have Python raise for the first NaN at a point that has not diverged."""
    cdef Py_ssize_t e, row, s, species = b.model.species, stride = b.stride
    cdef const Field* slots = b.field + b.model.phase[index].first
    cdef bint bounded
    for e in range(b.count):
        bounded = True
        for s in range(species):
            bounded = bounded and x[s * stride + e] < 1e100
        for row in range((species * species if jacobian else species) if bounded else 0):
            if out[row * stride + e] != out[row * stride + e]:
                with gil:
                    (<object>b.model.call)(
                        index, jacobian, row, [x[s * stride + e] for s in range(species)],
                        [slots[s].values[e & slots[s].mask] for s in range(b.model.phase[index].slots)])
    return 0


cdef int grow_equations(Block* b, int index, const double* x, double* y, double* jacobian) except -1 nogil:
    cdef const Phase* phase = &b.model.phase[index]
    cdef const Code* code = &phase.slopes if jacobian else &phase.values
    cdef Py_ssize_t species = b.model.species
    execute(b, phase, code, x, y, jacobian)
    if code.partial and any_nan(b, y, species, False):
        refuse_nan(b, index, False, x, y)
    if code.partial and jacobian and any_nan(b, jacobian, species * species, False):
        refuse_nan(b, index, True, x, jacobian)
    return 0


cdef int grow(Block* b, int64_t t, const double* x, double* y, double* jacobian) except -1 nogil:
    """y = max(0, f(x)) with the map of step t. `jacobian`, [row][column][stride], may be NULL."""
    cdef int index = t % b.model.phases if b.model.phases > 1 else 0
    cdef const Phase* phase = &b.model.phase[index]
    cdef Pass p
    if phase.kind == CALLBACK:
        return grow_callback(b, index, x, y, jacobian)
    if phase.kind >= SCALAR_MAPS:
        return grow_equations(b, index, x, y, jacobian)
    p.x, p.y, p.slope, p.count = x, y, jacobian, b.count
    p.a = b.field[phase.first]
    p.b = b.field[phase.first + min(1, phase.slots - 1)]
    p.c = b.field[phase.first + min(2, phase.slots - 1)]
    specialize(grow_scalar, phase.kind, SCALAR_MAPS, &p)
    return 0


def evaluate(Lanes lanes not None, int64_t t, const double[::1] x, double[::1] y, double[:, ::1] jacobian):
    """The map at the points x, [point][species]; each point is a patch of the one lane.

    `jacobian` is None, or [row · species + column][stride] with the stride that `stride` gives.
    """
    cdef Block* b = &lanes.block
    cdef double* slopes = NULL if jacobian is None else &jacobian[0, 0]
    with nogil:
        lanes.select(0)
        read_states(b, &x[0])
        grow(b, t, b.x, b.y, slopes)
        write_states(b, b.y, &y[0], 0)


def stride(Lanes lanes not None):
    return lanes.block.stride
