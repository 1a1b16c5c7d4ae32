"""Distances, and functions of them, over whole arrays."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from metapop._kernels.decay cimport Decay, Metric, decayed, distance
from metapop._kernels.vec cimport WIDTH, less, load, select, splat, store, vec


cdef inline vec load_some(const double* p, Py_ssize_t count) noexcept nogil:
    cdef double rest[WIDTH]
    if count >= WIDTH:
        return load(p)
    store(rest, splat(1.0))
    memcpy(rest, p, count * sizeof(double))
    return load(rest)


cdef inline void store_some(double* p, Py_ssize_t count, vec values) noexcept nogil:
    cdef double rest[WIDTH]
    if count >= WIDTH:
        store(p, values)
    else:
        store(rest, values)
        memcpy(p, rest, count * sizeof(double))
    return


def decay(tuple parameters, const double[::1] distances, double[::1] out):
    """out = k(distances), and 0 at infinity."""
    cdef Decay law
    law.kind, law.rate, law.shape, law.gamma, law.beta = parameters
    cdef Py_ssize_t count = distances.shape[0], e = 0
    cdef vec d
    with nogil:
        while e < count:
            d = load_some(&distances[e], count - e)
            store_some(&out[e], count - e, select(less(d, splat(INFINITY)), decayed(law.kind, &law, d), splat(0.0)))
            e += WIDTH


def table(tuple parameters, const double[:, ::1] a, const double[:, ::1] b, double[:, ::1] out):
    """out[i, j] = the distance from point a[:, i] to point b[:, j]. Points have three coordinates."""
    cdef Metric metric
    metric.kind, metric.width, metric.height = parameters
    cdef Py_ssize_t count = b.shape[1], i, j, left
    with nogil:
        for i in range(a.shape[1]):
            j = 0
            while j < count:
                left = count - j
                store_some(&out[i, j], left, distance(
                    metric.kind, &metric, splat(a[0, i]), splat(a[1, i]), splat(a[2, i]),
                    load_some(&b[0, j], left), load_some(&b[1, j], left), load_some(&b[2, j], left)))
                j += WIDTH


def pairs(tuple parameters, const double[:, ::1] points, const int64_t[::1] a, const int64_t[::1] b,
          double[::1] out):
    """out[e] = the distance between the points a[e] and b[e]."""
    cdef Metric metric
    metric.kind, metric.width, metric.height = parameters
    cdef Py_ssize_t count = a.shape[0], e = 0, at
    cdef int k, axis
    cdef double ends[6][WIDTH]
    with nogil:
        while e < count:
            for k in range(WIDTH):
                at = min(e + k, count - 1)
                for axis in range(3):
                    ends[axis][k] = points[axis, a[at]]
                    ends[3 + axis][k] = points[axis, b[at]]
            store_some(&out[e], count - e, distance(
                metric.kind, &metric, load(ends[0]), load(ends[1]), load(ends[2]),
                load(ends[3]), load(ends[4]), load(ends[5])))
            e += WIDTH
