# A block: several replicates side by side, and the scratch memory to step them.
#
# Element patch · lanes + lane of an array belongs to that patch of that replicate. `lanes` is a multiple
# of PAD, so that a vector spans replicates, or 1, so that it spans patches. Loops run over the flat array
# either way, do the same arithmetic on each element, and may overrun its end by one vector.

from libc.stdint cimport int64_t, uint64_t

from metapop._kernels.plan cimport Code, Model
from metapop._kernels.stream cimport salted
from metapop._kernels.vec cimport PAD, load, vec

cdef enum:  # purposes of draws; a new one goes last, as the numbers are part of the streams
    FOR_START, FOR_START_ROUNDING, FOR_TANGENT, FOR_NOISE, FOR_SHARED_NOISE
    FOR_SHOCK, FOR_SHOCK_SIZE, FOR_SHOCK_ROUNDING, FOR_CATASTROPHE
    FOR_TRIALS, FOR_OFFSPRING, FOR_MOVES
    FOR_SURVIVAL, FOR_CEILING, FOR_YEAR, FOR_VARIATION, FOR_SHARED_VARIATION, FOR_CASUALTIES, FOR_ACTIONS

cdef enum:
    SPARE = 4  # scratch arrays, each as long as a state


cdef struct Field:  # a parameter: a full array (mask −1), or one vector that serves every element (mask 0)
    double* values
    Py_ssize_t mask


cdef struct Sweep:  # one instruction of a program, with the addresses of one tile
    Field a, b, c, d
    double* out
    double floor  # results are raised to this: 0 clips growth, and −∞ changes nothing
    int operation


cdef struct Sweeps:  # a whole program so resolved, and what for; a small block finds them ready at every step
    const Code* code
    const double* x
    double* y
    double* more
    Sweep* list


cdef struct Block:
    const Model* model
    Py_ssize_t lanes, span  # span = max(lanes, PAD): the length of an array with one value a lane
    Py_ssize_t count  # patches · lanes
    Py_ssize_t stride  # from one species' array to the next
    Py_ssize_t first, live  # the replicates that are loaded; spare lanes repeat the last one
    bint varied  # whether some parameter differs between lanes
    Py_ssize_t patch, patches  # the patches that the arrays begin at, and cover
    double* x  # the state
    double* y  # the state after growth
    double* spare[SPARE]
    double* totals  # [species][span]
    double* factor  # this step's environmental noise; after a partial catastrophe, the share that it spared
    double* registers  # of a program, each `tile` + PAD long
    Sweeps* sweeps
    Py_ssize_t tile  # the elements that go through a whole program together
    unsigned char* tallies  # arrivals that are counted a byte at a time, so as to stay in cache
    uint64_t* keys
    uint64_t* lane_keys
    Field* field  # one a slot, then as many again for a tile's own
    double unreported  # replicate-steps done since the last tick
    void* tick


cdef class Lanes:
    cdef Block block
    cdef object plan, tick
    cdef void* memory
    cdef const uint64_t[::1] keys
    cdef const int64_t[::1] varied
    cdef const double[:, ::1] values

    cdef void select(self, Py_ssize_t first) noexcept nogil

cdef void read_states(Block* b, const double* states) noexcept nogil
cdef void write_states(const Block* b, const double* x, double* out, Py_ssize_t gap) noexcept nogil
cdef int report(Block* b) except -1 nogil


cdef inline vec at(Field field, Py_ssize_t e) noexcept nogil:
    return load(field.values + (e & field.mask))


cdef inline uint64_t salt_for(int64_t t, int purpose, int species) noexcept nogil:
    return salted(salted(purpose, species), t)


cdef inline int stepped(Block* b, int64_t steps, double effort) except -1 nogil:
    """Count steps, and return to Python every 20 ms or so to show progress and answer Ctrl-C."""
    b.unreported += b.live * steps
    if b.unreported * b.model.cost * effort > 2e7:
        return report(b)
    return 0
