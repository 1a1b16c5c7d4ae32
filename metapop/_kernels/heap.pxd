# A binary heap of numbered items, least key first, for Dijkstra's search.

from libc.stdint cimport int32_t, int64_t


cdef struct Heap:
    int32_t* items
    double* keys
    int32_t* places  # of each item in the heap
    int64_t size


cdef inline void put(Heap* heap, int64_t at, int32_t item, double key) noexcept nogil:
    heap.items[at] = item
    heap.keys[at] = key
    heap.places[item] = <int32_t>at


cdef inline void rise(Heap* heap, int64_t at, int32_t item, double key) noexcept nogil:
    cdef int64_t parent
    while at > 0:
        parent = (at - 1) >> 1
        if heap.keys[parent] <= key:
            break
        put(heap, at, heap.items[parent], heap.keys[parent])
        at = parent
    put(heap, at, item, key)


cdef inline void remove_first(Heap* heap) noexcept nogil:
    cdef int64_t at = 0, child = 1
    heap.size -= 1
    if heap.size == 0:
        return
    while child < heap.size:
        child += heap.keys[child + 1] < heap.keys[child] and child + 1 < heap.size
        put(heap, at, heap.items[child], heap.keys[child])
        at, child = child, 2 * child + 1
    rise(heap, at, heap.items[heap.size], heap.keys[heap.size])


cdef inline int32_t take(Heap* heap) noexcept nogil:
    """Remove the first item and return it. Its place becomes −1, as `offer` expects."""
    cdef int32_t item = heap.items[0]
    remove_first(heap)
    heap.places[item] = -1
    return item


cdef inline void offer(Heap* heap, int32_t item, double key) noexcept nogil:
    """Add an item, or lower its key. Items outside the heap must have the place −1."""
    if heap.places[item] < 0:
        heap.size += 1
        rise(heap, heap.size - 1, item, key)
    elif key < heap.keys[heap.places[item]]:
        rise(heap, heap.places[item], item, key)


cdef inline void clear(Heap* heap) noexcept nogil:
    while heap.size:
        heap.size -= 1
        heap.places[heap.items[heap.size]] = -1
