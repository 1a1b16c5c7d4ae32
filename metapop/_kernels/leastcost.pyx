"""Dijkstra's search over a grid of costs with eight neighbours, from one set of cells to the others.

The grid has a border of infinite cost, so no step is checked against its edge.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from metapop._kernels.heap cimport Heap, put, remove_first, rise


def advance(
    const double[::1] costs,
    int32_t width,
    const double[:, ::1] steps,
    const int32_t[::1] first,
    const int32_t[::1] following,
    const int32_t[::1] owners,
    const int32_t[::1] sources,
    int32_t source,
    bint free_ends,
    double[::1] reached,
    int32_t[:, ::1] work,
    double[::1] keys,
    int64_t[::1] state,
    double[::1] limit,
    double[::1] best,
    int64_t budget,
):
    """Settle up to ``budget`` more cells, and return whether the search is over.

    ``steps[row]`` holds the lengths of a step to each neighbour, row by row. ``first[cell]`` starts a
    chain of entries, linked by ``following``, whose ``owners`` are the sets that hold the cell. ``best``
    receives the least cost to each set numbered above ``source``, as far as ``limit[0]``. With
    ``free_ends``, the half steps inside the two sets cost nothing.

    ``state`` starts as zeros. ``reached`` starts and ends as infinity; ``work`` and ``keys`` are scratch.
    """
    cdef Heap heap = Heap(&work[0, 0], &keys[0], &work[1, 0], state[0])
    cdef int32_t* touched = &work[2, 0]
    cdef int64_t count = state[1], found = state[2], wanted = best.shape[0] - source - 1, k
    cdef int32_t cell, near, entry
    cdef int way, across, down
    cdef double here, own, total, arrival, length, bound = limit[0]
    cdef const double* lengths
    cdef bint over = False
    with nogil:
        if count == 0:
            for k in range(sources.shape[0]):
                cell = sources[k]
                reached[cell] = 0.0
                touched[k] = cell
                put(&heap, k, cell, 0.0)
            heap.size = count = sources.shape[0]
        while budget > 0:
            budget -= 1
            if heap.size == 0 or heap.keys[0] > bound:
                over = True
                break
            cell, here = heap.items[0], heap.keys[0]
            remove_first(&heap)
            own = 0.0 if free_ends and here == 0 else costs[cell]
            lengths = &steps[cell // width, 0]
            for way in range(9):
                down, across = (way // 3 - 1) * width, way % 3 - 1
                near = cell + down + across
                if (costs[near] == INFINITY and not (free_ends and first[near] >= 0)) or (
                    down and across and costs[cell + down] == INFINITY and costs[cell + across] == INFINITY
                ):
                    continue
                length = lengths[way] / 2
                total = here + length * (own + costs[near])
                entry = first[near]
                while entry >= 0:
                    arrival = here + length * own if free_ends else total
                    if owners[entry] > source and arrival < best[owners[entry]]:
                        found += best[owners[entry]] == INFINITY
                        best[owners[entry]] = arrival
                    entry = following[entry]
                if total < reached[near] and total <= bound:
                    if reached[near] == INFINITY:
                        touched[count] = near
                        count += 1
                        heap.size += 1
                        rise(&heap, heap.size - 1, near, total)
                    else:
                        rise(&heap, heap.places[near], near, total)
                    reached[near] = total
            if found == wanted:  # nothing beyond the furthest set can matter now
                found += 1
                total = 0.0
                for k in range(source + 1, best.shape[0]):
                    total = max(total, best[k])
                bound = min(bound, total)
        if over:
            for k in range(count):
                reached[touched[k]] = INFINITY
    state[0], state[1], state[2], limit[0] = heap.size, count, found, bound
    return over
