"""Packs validated arrays into the structs that the kernels read."""

from libc.stdlib cimport calloc, free

import numpy as np


cdef const double* doubles(const double[::1] values) except? NULL:
    return &values[0] if values is not None and values.shape[0] else NULL


cdef const int64_t* longs(const int64_t[::1] values) except? NULL:
    return &values[0] if values is not None and values.shape[0] else NULL


cdef const int32_t* ints(const int32_t[::1] values) except? NULL:
    return &values[0] if values is not None and values.shape[0] else NULL


cdef Py_ssize_t find_runs(const Matrix* m, int64_t* starts) noexcept nogil:
    """Group consecutive rows that are shifted copies. Returns 0 unless each row has one weight."""
    cdef Py_ssize_t runs = 0, i, k, degree
    cdef bint copy
    for i in range(m.n):
        degree = m.indptr[i + 1] - m.indptr[i]
        copy = (i > 0 and degree == m.indptr[i] - m.indptr[i - 1]
                and m.keep[i] == m.keep[i - 1] and m.leave[i] == m.leave[i - 1])
        for k in range(m.indptr[i], m.indptr[i + 1]):
            if m.weights[k] != m.weights[m.indptr[i]]:
                return 0
            copy = copy and m.indices[k] == m.indices[k - degree] + 1 and m.weights[k] == m.weights[k - degree]
        if not copy:
            starts[runs] = i
            runs += 1
    starts[runs] = m.n
    return runs


cdef int find_shape(const Matrix* m) noexcept nogil:
    """PAIR or RING if every patch is linked alike to its neighbours on a circle, and to no other."""
    cdef Py_ssize_t i, k, n = m.n, degree = min(2, m.n - 1)
    if n < 2 or m.indptr[n] != degree * n:
        return UNFUSED
    for i in range(n):
        if m.indptr[i] != degree * i or m.keep[i] != m.keep[0] or m.leave[i] != m.leave[0]:
            return UNFUSED
        for k in range(degree * i, degree * (i + 1)):
            if m.weights[k] != m.weights[0] or (m.indices[k] + n - i) % n not in (1, n - 1):
                return UNFUSED
    return PAIR if n == 2 else RING


cdef class Coupling:
    """A matrix in the storage that suits it. The choice depends on the matrix alone."""

    def __init__(self, keep, leave, indptr, indices, weights):
        cdef Matrix* m = &self.matrix
        cdef Py_ssize_t n = len(keep), i, k
        cdef int64_t[::1] starts
        cdef double[:, :, ::1] panels
        self.arrays = [keep, leave, indptr, indices, weights]
        m.n, m.keep, m.leave = n, doubles(keep), doubles(leave)
        m.indptr, m.indices, m.weights = longs(indptr), ints(indices), doubles(weights)
        if indptr is None:
            m.kind, m.shape = EQUAL, ALL_TO_ALL
            return
        if n < PANEL or m.indptr[n] < 0.4 * n * n:
            starts = np.empty(n + 1, dtype=np.int64)
            self.arrays.append(starts)
            m.starts = &starts[0]
            m.runs = find_runs(m, &starts[0])
            m.kind, m.shape = STENCIL if m.runs else SPARSE, find_shape(m)
            return
        panels = np.zeros(((n + PANEL - 1) // PANEL, n, PANEL))
        self.arrays.append(panels)
        with nogil:
            for i in range(n):
                for k in range(m.indptr[i], m.indptr[i + 1]):
                    panels[i // PANEL, m.indices[k], i % PANEL] = m.weights[k]
        m.kind, m.weights = DENSE, &panels[0, 0, 0]

    @property
    def kind(self):
        return self.matrix.kind


cdef int set_alias(Alias* alias, const double[:, ::1] table) except -1:
    if table is not None:
        alias.entries, alias.rows = &table[0, 0], table.shape[0]
        alias.shift = int(table.shape[1]).bit_length() - 1
    return 0


cdef class Program:
    """Instructions for machine.pyx, which trusts them, so they are copied and checked here.

    A row is (operation, clip, target, four operands).
    """

    def __init__(self, instructions, int species, int slots, int registers, int outputs, bint partial):
        cdef int32_t[:, ::1] rows = np.array(instructions, dtype=np.int32, order="C", ndmin=2)
        cdef Py_ssize_t k, j, first_register = <Py_ssize_t>species + slots, first_output = first_register + registers
        cdef const Instruction* step
        cdef unsigned char[::1] written
        if rows.shape[1] * sizeof(int32_t) != sizeof(Instruction) or not rows.shape[0]:
            raise ValueError("a program needs rows of seven numbers")
        if species < 1 or slots < 0 or not (0 <= registers <= rows.shape[0] and 0 < outputs <= rows.shape[0]):
            raise ValueError("a program's sizes do not fit its instructions")
        written = np.zeros(registers + outputs, dtype=np.uint8)
        for k in range(rows.shape[0]):
            step = <const Instruction*>&rows[k, 0]
            if not 0 <= step.operation < OPERATIONS:
                raise ValueError(f"instruction {k} has no known operation")
            for j in range(4):
                if not 0 <= step.operands[j] < first_output or (
                        step.operands[j] >= first_register and not written[step.operands[j] - first_register]):
                    raise ValueError(f"instruction {k} reads what holds no value")
            if not first_register <= step.target < first_output + outputs:
                raise ValueError(f"instruction {k} writes to neither a register nor an output")
            written[step.target - first_register] = True
        if not np.all(written[registers:]):
            raise ValueError("a program must write all its outputs")
        self.array = rows
        self.code = Code(<const Instruction*>&rows[0, 0], rows.shape[0], species, slots, registers, outputs, partial)

    def __len__(self):
        return self.code.count


cdef Correlation correlation_of(double common, Coupling factor):
    cdef Correlation found = Correlation(common, NULL)
    if factor is not None:
        found.factor = &factor.matrix
    return found


cdef class Plan:
    """Maps, parameters and noise.

    `phases` holds (kind, number of slots) for each map of the cycle. `slots` holds a float, or an array
    with one value a patch, for each slot.
    """

    def __init__(self, Py_ssize_t n, int species, int rule, list phases, list slots, call, double cost):
        cdef Model* m = &self.model
        cdef int k, first = SPECIES_SLOTS + PER_SPECIES * species
        self.kept = [slots, call]
        m.n, m.species, m.rule, m.phases, m.slots = n, species, rule, len(phases), len(slots)
        m.call, m.cost, m.mortality = <void*>call, cost, 1.0
        m.phase = <Phase*>calloc(m.phases, sizeof(Phase))
        m.slot = <Slot*>calloc(m.slots, sizeof(Slot))
        m.matrix = <Matrix*>calloc(species, sizeof(Matrix))
        m.routes = <Routes*>calloc(species if rule == AGENTS else 1, sizeof(Routes))
        if not (m.phase and m.slot and m.matrix and m.routes):
            raise MemoryError()
        for k in range(m.phases):
            m.phase[k].kind, m.phase[k].slots = phases[k]
            m.phase[k].first = first
            first += m.phase[k].slots
        if first != m.slots:
            raise ValueError(f"the maps need {first} slots, got {m.slots}")
        for k in range(m.slots):
            if isinstance(slots[k], float):
                m.slot[k].value = slots[k]
            elif len(slots[k]) == n:
                m.slot[k].patches = doubles(slots[k])
            else:
                raise ValueError(f"a parameter has {len(slots[k])} values for {n} patches")

    def __dealloc__(self):
        for k in range(self.model.phases if self.model.phase else 0):
            free(self.model.phase[k].life.tables)
        free(self.model.phase)
        free(self.model.slot)
        free(self.model.matrix)
        free(self.model.routes)

    @property
    def fused(self):
        return self.model.fused != UNFUSED

    def set_rules(self, bint ends_with_any, bint environment, bint shocks, bint catastrophes):
        self.model.ends_with_any, self.model.environment = ends_with_any, environment
        self.model.shocks, self.model.catastrophes = shocks, catastrophes

    def set_correlation(self, double correlation, Coupling factor):
        self.kept.append(factor)
        self.model.correlation = correlation_of(correlation, factor)

    def set_variation(self, double births, double survival, double together, double correlation, Coupling factor):
        """The standard deviations of log births and of the logit of survival, and their correlations."""
        self.kept.append(factor)
        self.model.variation = Variation(True, births, survival, together, correlation_of(correlation, factor))

    def set_catastrophes(self, double mortality, regions):
        self.kept.append(regions)
        self.model.mortality, self.model.regions = mortality, ints(regions)

    cdef Phase* phase_at(self, int index) except NULL:
        if not 0 <= index < self.model.phases:
            raise IndexError(f"there is no phase {index}")
        return &self.model.phase[index]

    def set_callback(self, int index, bint has_jacobian, size_t value, size_t jacobian):
        """`value` and `jacobian` are the addresses of compiled functions, or 0."""
        cdef Phase* phase = self.phase_at(index)
        phase.has_jacobian, phase.value, phase.jacobian = has_jacobian, <Compiled>value, <Compiled>jacobian

    def set_programs(self, int index, Program values not None, Program slopes):
        """For individuals in stages, `values` gives the mean births and then the chances of survival."""
        cdef Phase* phase = self.phase_at(index)
        cdef int species = self.model.species
        cdef bint counted = phase.kind == STAGES and self.model.rule == AGENTS
        cdef Program program
        if slopes is None and not counted:
            raise ValueError("a map needs the program of its Jacobian")
        for program, outputs in ((values, 2 * species if counted else species), (slopes, species * (1 + species))):
            if program is None:
                continue
            if (program.code.species, program.code.slots, program.code.outputs) != (species, phase.slots, outputs):
                raise ValueError("the program does not fit the map")
            self.model.registers = max(self.model.registers, program.code.registers)
        self.kept.append((values, slopes))
        phase.values = values.code
        if slopes is not None:
            phase.slopes = slopes.code

    def set_life(self, int index, starts, targets, list tables, born, bint ceiling):
        cdef Life* life = &self.phase_at(index).life
        cdef int k
        self.kept.append((starts, targets, tables, born))
        life.starts, life.targets, life.born, life.ceiling = ints(starts), ints(targets), ints(born), ceiling
        free(life.tables)
        life.tables = <Alias*>calloc(len(tables) + 1, sizeof(Alias))
        if not life.tables:
            raise MemoryError()
        for k in range(len(tables)):
            set_alias(&life.tables[k], tables[k])

    def set_years(self, int index, const double[:, ::1] rates not None, bint shared):
        cdef Phase* phase = self.phase_at(index)
        if not (0 < rates.shape[0] <= phase.slots - RATES and rates.shape[1]):
            raise ValueError("the yearly rates do not fit the map")
        self.kept.append(rates)
        phase.years = Years(&rates[0, 0], rates.shape[1], rates.shape[0], shared)

    def set_coupling(self, int species, Coupling coupling not None):
        """Call this after `set_rules`."""
        cdef Model* m = &self.model
        cdef int k
        self.kept.append(coupling)
        m.matrix[species] = coupling.matrix
        if m.rule != DENSITIES or m.phases > 1 or m.phase.kind >= SCALAR_MAPS:
            return
        if m.environment and (m.phase.kind >= NOISY_MAPS or m.slot[NOISE_SD].patches):
            return
        if not (m.shocks or m.catastrophes):
            m.fused = coupling.matrix.shape
        for k in range(m.phase.first, m.slots if m.fused != PAIR else 0):
            if m.slot[k].patches:
                m.fused = UNFUSED

    def set_offspring(self, table):
        self.kept.append(table)
        set_alias(&self.model.offspring, table)

    def set_routes(self, int species, chances, list tables, targets, indptr, cumulative, choices):
        cdef Routes* r = &self.model.routes[species]
        cdef int k
        if len(tables) > MAX_ROUNDS:
            raise ValueError(f"at most {MAX_ROUNDS} rounds are supported")
        self.kept.append((chances, tables, targets, indptr, cumulative, choices))
        r.rounds, r.chances, r.targets = len(tables), doubles(chances), ints(targets)
        r.indptr, r.cumulative = longs(indptr), doubles(cumulative)
        set_alias(&r.choices, choices)
        for k in range(r.rounds):
            set_alias(&r.tables[k], tables[k])
