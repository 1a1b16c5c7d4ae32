"""Builds the tables that agents draw from."""

from libc.math cimport floor
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy, memset

import numpy as np

cdef enum:
    WIDEST = 4096  # an entry has 12 bits for its other column
    OCTAVES = 64


cdef void add_binomial(double n, double p, double weight, double* mass, Py_ssize_t last) noexcept nogil:
    """Add weight · Binomial(n, p) to mass[0…last]; what lies beyond goes to mass[last]."""
    cdef double mode = min(floor((n + 1.0) * p), n), total = 0.0, term, k
    cdef int turn
    for turn in range(2):  # the first finds the sum, so that no factorial is needed
        term, k = weight / total if turn else 1.0, mode
        while k <= n and term > 1e-25:
            if turn:
                mass[<Py_ssize_t>min(k, last)] += term
            else:
                total += term
            term = term * (n - k) * p / ((k + 1.0) * (1.0 - p)) if k < n else 0.0
            k += 1.0
        term, k = weight / total if turn else 1.0, mode
        while k > 0 and term > 1e-25:
            term = term * k * (1.0 - p) / ((n - k + 1.0) * p)
            k -= 1.0
            if turn:
                mass[<Py_ssize_t>min(k, last)] += term
            else:
                total += term


cdef void fill_alias(double* mass, Py_ssize_t width, double* row) noexcept nogil:
    """Walker's alias table (Vose 1991), in the format that `pick` in alias.pxd reads. `mass` is used up."""
    cdef int32_t order[WIDEST]
    cdef Py_ssize_t small = 0, large = width, k, own, other, top = 0
    cdef uint64_t word
    for k in range(width):
        mass[k] *= width
        top = k if mass[k] > mass[top] else top
        if mass[k] < 1.0:
            order[small] = k
            small += 1
        else:
            large -= 1
            order[large] = k
    for k in range(width):  # `large` is the donor, and joins the small ones by moving on
        own = order[k]
        other = order[large] if k < large < width else own if mass[own] > 0.5 else top
        word = 0x2000000000000000ULL | other
        if other != own:
            word |= min(<uint64_t>(mass[own] * 562949953421312.0 + 0.5), 562949953421311ULL) << 12
            mass[other] -= 1.0 - mass[own]
        if k < large < width and mass[other] < 1.0:
            mass[other] = max(mass[other], 0.0)
            large += 1
        elif k == large:
            large += 1
        memcpy(row + own, &word, sizeof(word))


def alias(const double[::1] trials, const double[::1] chance, Py_ssize_t last, double[:, ::1] out):
    """Row k of `out` draws min(Binomial(trials[k], chance[k]), last), the trials rounded at random."""
    cdef double mass[WIDEST]
    cdef double whole
    cdef Py_ssize_t k, width = out.shape[1]
    if not last < width <= WIDEST or width & (width - 1):
        raise ValueError(f"the width must be a power of two, above {last} and at most {WIDEST}")
    with nogil:
        for k in range(trials.shape[0]):
            memset(mass, 0, width * sizeof(double))
            whole = floor(trials[k])
            add_binomial(whole, chance[k], 1.0 - (trials[k] - whole), mass, last)
            if trials[k] > whole:
                add_binomial(whole + 1.0, chance[k], trials[k] - whole, mass, last)
            fill_alias(mass, width, &out[k, 0])


cdef inline int octave(double share) noexcept nogil:
    """About −log2(share), from its exponent bits."""
    cdef uint64_t word
    memcpy(&word, &share, sizeof(word))
    return max(0, min(OCTAVES - 1, 1023 - <int>(word >> 52)))


cdef void sort_links(
    int32_t* targets, double* shares, Py_ssize_t count, double total, int32_t* old_targets, double* old_shares
) noexcept nogil:
    """Divide one source's weights by their total, and put them in falling octaves."""
    cdef Py_ssize_t places[OCTAVES + 1]
    cdef Py_ssize_t k, place
    memset(places, 0, sizeof(places))
    for k in range(count):
        old_targets[k], old_shares[k] = targets[k], shares[k] / total
        places[octave(old_shares[k]) + 1] += 1
    for k in range(OCTAVES):
        places[k + 1] += places[k]
    for k in range(count):
        place = places[octave(old_shares[k])]
        places[octave(old_shares[k])] = place + 1
        targets[place], shares[place] = old_targets[k], old_shares[k]


def by_source(
    const int64_t[::1] indptr, const int32_t[::1] indices, const double[::1] weights, const double[::1] leave
):
    """Each source's targets and their shares of its emigrants, roughly the largest first.

    The input is CSR with rows as targets. A source whose weights fall short of `leave` gets one more
    link, to the target n. Returns (indptr, targets, shares).
    """
    cdef Py_ssize_t n = leave.shape[0], i, k, j
    cdef double[::1] dying = np.array(leave), spare_shares = np.empty(n + 1), shares
    cdef int64_t[::1] starts = np.zeros(n + 1, dtype=np.int64), ends = np.zeros(n, dtype=np.int64)
    cdef int32_t[::1] spare_targets = np.empty(n + 1, dtype=np.int32), targets
    with nogil:
        for k in range(indptr[n]):
            dying[indices[k]] -= weights[k]
            ends[indices[k]] += 1
        for j in range(n):
            starts[j + 1] = starts[j] + ends[j] + (dying[j] > 1e-11 * leave[j])
            ends[j] = starts[j]
    targets, shares = np.empty(starts[n], dtype=np.int32), np.empty(starts[n])
    with nogil:
        for i in range(n):
            for k in range(indptr[i], indptr[i + 1]):
                j = indices[k]
                targets[ends[j]], shares[ends[j]] = i, weights[k]
                ends[j] += 1
        for j in range(n):
            if ends[j] < starts[j + 1]:
                targets[ends[j]], shares[ends[j]] = n, dying[j]
            if starts[j] < starts[j + 1]:
                sort_links(&targets[starts[j]], &shares[starts[j]], starts[j + 1] - starts[j], leave[j],
                           &spare_targets[0], &spare_shares[0])
    return np.asarray(starts), np.asarray(targets), np.asarray(shares)


def accumulate(const int64_t[::1] indptr, double[::1] shares, double[:, ::1] choices):
    """Turn each source's shares into cumulative ones that end at 1, and fill its alias table.

    The table's last column stands for every link that has none of its own.
    """
    cdef double mass[WIDEST]
    cdef Py_ssize_t j, k, width = choices.shape[1]
    cdef double total
    with nogil:
        for j in range(choices.shape[0]):
            memset(mass, 0, width * sizeof(double))
            total, mass[0] = 0.0, indptr[j] == indptr[j + 1]
            for k in range(indptr[j], indptr[j + 1]):
                mass[min(k - indptr[j], width - 1)] += shares[k]
                total = 1.0 if k == indptr[j + 1] - 1 else min(total + shares[k], 1.0)
                shares[k] = total
            fill_alias(mass, width, &choices[j, 0])
