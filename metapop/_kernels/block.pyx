"""Loading replicates into lanes, and reading them out again."""

from libc.stdlib cimport calloc, free

from metapop._kernels.plan cimport BIRTH_FACTOR, CALLBACK, ODDS_FACTOR, RATES, STAGES, Phase, Plan, Slot
from metapop._kernels.stream cimport site_offset
from metapop._kernels.vec cimport WIDTH, iload, isplat, istore, padded, store

cdef enum:
    LONGEST_TILE = 512
    REGISTER_ROOM = 8192  # doubles: tiles are shortened until all the registers fit in this, or nearly


cdef void widen_rewritten(Block* b, const Phase* phase) noexcept nogil:
    """Give a full array to each slot that a callback reads, or that is drawn anew at every step."""
    cdef Field* own = b.field + phase.first
    cdef Py_ssize_t j
    for j in range(phase.slots if phase.kind == CALLBACK else 0):
        own[j].mask = -1
    for j in range(phase.years.slots):
        own[RATES + j].mask = -1
    if phase.kind == STAGES and b.model.variation.present:
        own[BIRTH_FACTOR].mask = own[ODDS_FACTOR].mask = -1


cdef void fill_field(Block* b, Field field, Slot slot) noexcept nogil:
    cdef Py_ssize_t e, i, n = b.model.n
    if slot.patches == NULL:
        for e in range(b.stride if field.mask else PAD):
            field.values[e] = slot.value
        return
    for i in range(n):
        for e in range(i * b.lanes, (i + 1) * b.lanes if i < n - 1 else b.stride):
            field.values[e] = slot.patches[i]


cdef class Lanes:
    """The memory of a block, and the replicates that pass through it.

    Replicate k has the key keys[k], and the value values[v, k] in the slot varied[v]. One column
    of values serves all replicates.
    """

    def __init__(self, Plan plan not None, Py_ssize_t lanes, keys, varied, values, tick):
        cdef Block* b = &self.block
        cdef const Model* m = &plan.model
        cdef Py_ssize_t k, size, state, instructions = 0
        cdef double* cursor
        cdef Slot slot
        if lanes != 1 and (lanes < 1 or lanes % PAD):
            raise ValueError(f"lanes must be 1 or a multiple of {PAD}")
        shared = dict(zip(varied, values[:, 0])) if varied is not None and values.shape[1] == 1 else {}
        if shared:
            varied = None
        self.plan, self.tick, self.keys, self.varied, self.values = plan, tick, keys, varied, values
        b.model, b.tick, b.lanes, b.span, b.count = m, <void*>tick, lanes, padded(lanes), m.n * lanes
        b.stride = padded(b.count) + b.span  # one more row takes overruns, and those who die on the way
        b.varied, b.patches = varied is not None, m.n
        state = m.species * b.stride
        b.field = <Field*>calloc(2 * m.slots, sizeof(Field))
        if not b.field:
            raise MemoryError()
        for k in range(m.slots):
            b.field[k].mask = -1 if m.slot[k].patches else 0
        for k in range(0 if varied is None else self.varied.shape[0]):
            b.field[self.varied[k]].mask = -1
        for k in range(m.phases):
            widen_rewritten(b, &m.phase[k])
            instructions = max(instructions, m.phase[k].values.count, m.phase[k].slopes.count)
        b.sweeps = <Sweeps*>calloc(1, sizeof(Sweeps) + instructions * sizeof(Sweep))
        if not b.sweeps:
            raise MemoryError()
        b.sweeps.list = <Sweep*>(b.sweeps + 1)
        b.tile = min(padded(b.count), LONGEST_TILE, max(4 * PAD, REGISTER_ROOM // max(m.registers, 1) // PAD * PAD))
        size = (2 + SPARE) * state + 2 * b.stride + (m.species + 1) * b.span + state // 8 + PAD
        size += m.registers * (b.tile + PAD)
        for k in range(m.slots):
            size += b.stride if b.field[k].mask else PAD
        self.memory = calloc(size, sizeof(double))
        if not self.memory:
            raise MemoryError()
        b.x = <double*>((<size_t>self.memory + 63) // 64 * 64)
        b.y = b.x + state
        cursor = b.y + state
        for k in range(m.slots):
            b.field[k].values = cursor
            cursor += b.stride if b.field[k].mask else PAD
            slot = m.slot[k]
            if shared and k in shared:
                slot.value, slot.patches = shared[k], NULL
            fill_field(b, b.field[k], slot)
        b.registers = cursor
        cursor += m.registers * (b.tile + PAD)
        for k in range(SPARE):
            b.spare[k] = cursor + k * state
        b.factor = cursor + SPARE * state
        b.keys = <uint64_t*>(b.factor + b.stride)
        b.lane_keys = b.keys + b.stride
        b.totals = <double*>(b.lane_keys + b.span)
        b.tallies = <unsigned char*>(b.totals + m.species * b.span)

    def __dealloc__(self):
        free(self.memory)
        free(self.block.field)
        free(self.block.sweeps)

    cdef void select(self, Py_ssize_t first) noexcept nogil:
        """Point the lanes at the replicates from `first` on."""
        cdef Block* b = &self.block
        cdef Py_ssize_t i, k, v, n = b.model.n, lanes = b.lanes, span = b.span
        cdef const uint64_t* keys = &self.keys[first]
        cdef uint64_t* lane_keys = b.lane_keys
        cdef uint64_t* site_keys = b.keys
        cdef double* values
        cdef Py_ssize_t live = min(lanes, self.keys.shape[0] - first)
        b.first, b.live = first, live
        for k in range(live):
            lane_keys[k] = keys[k]
        for k in range(live, span):
            lane_keys[k] = keys[live - 1]
        for i in range(n):
            if lanes == 1:
                site_keys[i] = lane_keys[0] + site_offset(i)
            for k from 0 <= k < lanes // PAD * PAD by WIDTH:
                istore(site_keys + i * lanes + k, iload(lane_keys + k) + isplat(site_offset(i)))
        for v in range(0 if self.varied is None else self.varied.shape[0]):
            values = b.field[self.varied[v]].values
            for k in range(span):
                values[k] = self.values[v, first + min(k, live - 1)]
            for k from span <= k < b.stride by WIDTH:
                store(values + k, load(values + k - span))


cdef void read_states(Block* b, const double* states) noexcept nogil:
    """Load the selected replicates from an array of [replicate][patch][species]."""
    cdef Py_ssize_t i, k, s, n = b.model.n, species = b.model.species, lanes = b.lanes, live = b.live
    cdef const double* source
    cdef double* row
    for s in range(species):
        for i in range(n):
            source, row = states + (b.first * n + i) * species + s, b.x + s * b.stride + i * lanes
            for k in range(live):
                row[k] = source[k * n * species]
            for k in range(live, lanes):
                row[k] = row[live - 1]


cdef void write_states(const Block* b, const double* x, double* out, Py_ssize_t gap) noexcept nogil:
    """Copy lane k of x to out + k · gap, as [patch][species]."""
    cdef Py_ssize_t i, k, s, n = b.model.n, species = b.model.species, lanes = b.lanes, stride = b.stride
    if lanes == 1 and species == 1:
        for i in range(n):
            out[i] = x[i]
        return
    for k in range(b.live):
        for s in range(species):
            for i in range(n):
                out[k * gap + i * species + s] = x[s * stride + i * lanes + k]


cdef int report(Block* b) except -1 nogil:
    cdef double done = b.unreported
    b.unreported = 0
    with gil:
        (<object>b.tick)(done)
    return 0
