# A model as the kernels see it: plain structs, whose arrays a Python object keeps alive.

from libc.stdint cimport int32_t, int64_t

cpdef enum:  # maps; those before SCALAR_MAPS have one species and a formula in maps.pxd
    LOGISTIC, RICKER, BEVERTON_HOLT, HASSELL, SIGMOIDAL, TENT, ALLEE_RICKER
    SCALAR_MAPS
    NICHOLSON_BAILEY, CALLBACK, EQUATIONS, STAGES

cpdef enum:  # operations of a program; machine.pyx has their formulas
    COPY, ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, NEGATE, ABS, SQRT, EXP, EXPM1, LOG, SIN, COS, TANH
    MIN, MAX, LESS, AT_MOST, EQUALS, WHERE
    PLUS_PRODUCT, MINUS_PRODUCT, SUM_OF_PRODUCTS, DIFFERENCE_OF_PRODUCTS, TRIPLE_PRODUCT
    TIMES_DIFFERENCE, PRODUCT_TIMES_DIFFERENCE, OVER_LINEAR
    TIMES_EXP, TIMES_EXP_OF_PRODUCT, TIMES_EXP_OF_SCALED_DIFFERENCE
    OPERATIONS

cpdef enum:  # the first slots of a STAGES map: this year's two factors, K, and then the rates
    BIRTH_FACTOR, ODDS_FACTOR, CAPACITY, RATES

cpdef enum:  # what a state holds
    DENSITIES, ROUNDED, AGENTS

cpdef enum:  # how a run ends
    RUNNING, EXTINCT, DIVERGED, COHERENT

cpdef enum:  # how a matrix is stored
    EQUAL, STENCIL, SPARSE, DENSE

cpdef enum:  # slots of parameters: these, then PER_SPECIES for each species, then those of each map
    UNIT, NOISE_SD, SHOCK_CHANCE, SHOCK_SD, CATASTROPHE_CHANCE
    SPECIES_SLOTS

cpdef enum:
    RATE, LOW, HIGH
    PER_SPECIES

cdef enum:  # models that have a fused loop
    UNFUSED, PAIR, RING, ALL_TO_ALL
    NOISY_MAPS = 2  # the first maps, which keep it under environmental noise

cdef enum:
    FLUSH_EVERY = 64  # steps between settings of subnormal densities to 0
    PANEL = 8  # rows that a dense matrix stores side by side
    MAX_ROUNDS = 40

# A user's function over `count` points: (x, parameters, out, count, stride). Returns 1 on success.
ctypedef int (*Compiled)(const double*, const double*, double*, Py_ssize_t, Py_ssize_t) noexcept nogil


cdef struct Matrix:  # diag(keep − rate · leave) + rate · T
    int kind, shape
    Py_ssize_t n, runs
    const double* keep
    const double* leave
    const double* weights  # CSR values; for DENSE, [panel][column][row in panel]
    const int64_t* indptr
    const int32_t* indices
    const int64_t* starts  # STENCIL: rows starts[r]…starts[r + 1] are shifted copies of one another


cdef struct Alias:  # row n is an alias table over the outcomes 0…2^shift − 1
    const double* entries
    Py_ssize_t rows
    int shift


cdef struct Routes:  # where individuals go; target n means death on the way
    # Round 0 draws the emigrants. With more rounds, round k sends some of those left to targets[k − 1].
    int rounds
    const double* chances  # [round][source]
    Alias tables[MAX_ROUNDS]
    const int32_t* targets
    # With one round, each emigrant picks from its source's links, or from all other patches if there are none.
    const int64_t* indptr
    const double* cumulative
    Alias choices  # row j picks one of source j's first links; its last column stands for all the others


cdef struct Instruction:  # operands are numbered: the state, the slots, the registers, then the outputs
    int32_t operation, clip, target
    int32_t operands[4]


cdef struct Code:
    const Instruction* instructions
    Py_ssize_t count
    int species, slots, registers, outputs
    bint partial  # whether a finite state can give NaN


cdef struct Life:  # the transitions of a STAGES map, by source
    const int32_t* starts
    # Slot RATES + k is the share of the survivors still left that go to targets[k]. A stage's last
    # transition takes all that are left, so its table is that of the stage's survival.
    const int32_t* targets
    Alias* tables
    const int32_t* born  # whether each stage receives births
    bint ceiling


cdef struct Years:  # a set of matrices, of which each step draws one
    const double* rates  # [slot from RATES on][year]
    Py_ssize_t count, slots
    bint shared


cdef struct Correlation:  # between the patches
    double common
    Matrix* factor  # a square root of the correlation matrix; NULL if `common` serves all pairs


cdef struct Variation:  # in births and survival
    bint present
    double births, survival, together
    Correlation patches


cdef struct Phase:
    int kind, first, slots
    bint has_jacobian
    Compiled value, jacobian
    Code values, slopes  # the map; and the map with its Jacobian
    Life life
    Years years


cdef struct Slot:
    double value
    const double* patches  # one value a patch, or NULL


cdef struct Model:
    Py_ssize_t n
    int species, rule, phases, slots, fused, registers
    bint ends_with_any, environment, shocks, catastrophes
    Correlation correlation  # of the environment
    Variation variation
    double mortality  # in a catastrophe
    const int32_t* regions  # for each patch, the first that catastrophes strike with it; or NULL
    double cost  # rough nanoseconds for one step of one replicate
    Phase* phase
    Slot* slot
    Matrix* matrix  # one a species
    Routes* routes  # one a species
    Alias offspring
    void* call  # the Python function behind CALLBACK maps, which also reports an equation's NaN


cdef class Coupling:
    cdef Matrix matrix
    cdef object arrays


cdef class Program:
    cdef Code code
    cdef object array


cdef class Plan:
    cdef Model model
    cdef list kept

    cdef Phase* phase_at(self, int index) except NULL
