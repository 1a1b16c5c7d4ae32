# Drawing from the alias tables that tables.pyx builds, in two loops: `aim`, then `pick`.

from libc.stdint cimport uint64_t

from metapop._kernels.plan cimport Alias
from metapop._kernels.vec cimport bits, fetch, from_bits, iload, isplat, istore, ivec, less, select, vec


cdef inline void aim(Alias table, ivec row, ivec word, uint64_t* place, uint64_t* chance) noexcept nogil:
    """Turn 64 random bits into an entry of each row, and a number to hold against it."""
    istore(place, (row << table.shift) + (word & isplat((1 << table.shift) - 1)))
    istore(chance, (word >> 3) | isplat(0x2000000000000FFFULL))


cdef inline ivec pick(Alias table, const uint64_t* place, const uint64_t* chance) noexcept nogil:
    """The columns that were drawn.

    An entry is 2^61 + 2^61 · (the chance of keeping its own column), with the other column in its low
    12 bits. Positive doubles order as their bits do, so one comparison settles the draw.
    """
    cdef vec entry = fetch(table.entries, place)
    cdef vec chosen = select(less(from_bits(iload(chance)), entry), from_bits(iload(place)), entry)
    return bits(chosen) & isplat((1 << table.shift) - 1)
