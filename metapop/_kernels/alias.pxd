# Drawing from the alias tables that tables.pyx builds.

from metapop._kernels.plan cimport Alias
from metapop._kernels.vec cimport bits, from_bits, gather, isplat, ivec, less, select, vec


cdef inline ivec pick(Alias table, ivec row, ivec word) noexcept nogil:
    """The column that 64 random bits choose in each row.

    An entry is 2^61 + 2^61 · (the chance of keeping its own column), with the other column in its low
    12 bits. Positive doubles order as their bits do, so one comparison settles the draw.
    """
    cdef ivec column = word & isplat((1 << table.shift) - 1)
    cdef vec entry = gather(table.entries, (row << table.shift) + column)
    return bits(select(
        less(from_bits((word >> 3) | isplat(0x2000000000000FFFULL)), entry),
        from_bits(column), from_bits(bits(entry) & isplat(0xFFF))))
