"""Weighted ensembles: grading walkers by how low their totals will fall, and resampling them."""

from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

cpdef enum:
    CELLS = 1024  # 32 to an octave, from 2^-26 to 2^6
    OCTAVES = 2048  # of a double


cdef inline int64_t leading_bits(double x, int dropped) noexcept nogil:
    """These rise with log x. A NaN of either sign comes last."""
    cdef uint64_t word
    memcpy(&word, &x, sizeof(double))
    return <int64_t>((word & 0x7FFFFFFFFFFFFFFFULL) >> dropped)


def grade(
    const double[:, :, :, ::1] paths not None, const double[:, ::1] scale not None, bint weakest,
    const double[::1] weights not None, double[:, ::1] totals not None, int32_t[:, ::1] cells not None,
    double[:, ::1] histogram not None,
):
    """Sum paths[walker][step][site][kind] · scale over the sites, and add each weight to its total's cell.

    The kinds are summed too, or with `weakest` the smallest counts.
    """
    cdef Py_ssize_t k, j, i, s, n = paths.shape[2], kinds = paths.shape[3]
    cdef int64_t cell
    cdef double total, own
    cdef const double* x
    with nogil:
        for k in range(paths.shape[0]):
            for j in range(paths.shape[1]):
                x, total = &paths[k, j, 0, 0], 0.0
                for s in range(kinds):
                    own = 0.0
                    for i in range(n):
                        own += x[i * kinds + s] * scale[i, s]
                    total = min(total, own) if weakest and s else total + own
                cell = min(max(leading_bits(total, 47) - (1023 - 26) * 32, 0), CELLS - 1)
                totals[k, j], cells[k, j] = total, <int32_t>cell
                histogram[j, cell] += weights[k]


def resample(
    const int32_t[:, ::1] cells not None, const double[:, ::1] importance not None,
    const double[::1] weights not None, Py_ssize_t wanted, double offset, int32_t[::1] bins not None,
    int64_t[::1] parents not None, double[::1] new_weights not None,
):
    """Draw about `wanted` walkers in proportion to weight · importance, and return how many.

    A walker's importance is the sum over its cells. Each octave of it is a bin, which keeps its weight
    and at least one walker, and is sampled systematically from `offset` in (0, 1). The outputs need room
    for `wanted` + OCTAVES; `bins` is working space.
    """
    cdef double mass[OCTAVES]
    cdef double claim[OCTAVES]
    cdef double reached[OCTAVES]
    cdef double density[OCTAVES]
    cdef Py_ssize_t left[OCTAVES]
    cdef Py_ssize_t k, j, b, copies, count = 0
    cdef double own, claims = 0.0
    with nogil:
        for b in range(OCTAVES):
            mass[b] = claim[b] = 0.0
        for k in range(cells.shape[0]):
            own = 0.0
            for j in range(cells.shape[1]):
                own += importance[j, cells[k, j]]
            b = <Py_ssize_t>leading_bits(own, 52)
            bins[k] = <int32_t>b
            mass[b] += weights[k]
            claim[b] += weights[k] * own
            claims += weights[k] * own
        for b in range(OCTAVES):
            left[b], reached[b], density[b] = 0, offset, 0.0
            if mass[b] > 1e-290:
                left[b] = max(1, <Py_ssize_t>(claim[b] / claims * wanted + 0.5))
                density[b] = left[b] / mass[b]
                mass[b] /= left[b]
        for k in range(cells.shape[0]):
            b = bins[k]
            reached[b] += weights[k] * density[b]
            copies = min(<Py_ssize_t>reached[b], left[b])
            reached[b] -= copies
            left[b] -= copies
            for j in range(count, count + copies):
                parents[j], new_weights[j] = k, mass[b]
            count += copies
    return count
