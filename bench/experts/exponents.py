"""Lyapunov exponents, with one logarithm or one QR factorisation for many steps."""

from __future__ import annotations

import numpy as np
from numba import njit

from bench.experts.maps import logistic_pair
from bench.experts.tools import fast, log
from metapop._core.checks import Floats

_BLOCK = 256  # values of r side by side
_STRETCH = 50  # steps to a logarithm
_UNROLLED = 5  # steps that a value spends in a register


@fast
def over_r(rs: Floats, start: float, steps: int, burn_in: int) -> Floats:
    found = np.zeros(len(rs))
    for first in range(0, len(rs), _BLOCK):
        r, total = rs[first : first + _BLOCK], found[first : first + _BLOCK]
        x, product = np.full(len(r), start), np.ones(len(r))
        for stretch in range(-burn_in // _STRETCH, steps // _STRETCH):
            for _ in range(_STRETCH // _UNROLLED):
                for k in range(len(r)):
                    now, slopes = x[k], product[k]
                    for _ in range(_UNROLLED):
                        slopes *= 1 - 2 * now
                        now = r[k] * (now - now * now)
                    x[k], product[k] = now, slopes
            for k in range(len(r)):
                total[k] += log(max(abs(product[k]), 1e-300)) * (stretch >= 0)
                product[k] = 1.0
    return found / steps + np.log(rs)


@fast
def of_pairs(rs: Floats, rates: Floats, steps: int, burn_in: int, start: tuple[float, float]) -> Floats:
    """The largest exponent of two logistic patches, for every r and rate."""
    n = len(rates)
    found = np.zeros((len(rs), n))
    for i, r in enumerate(rs):
        x, y, u, v = np.full(n, start[0]), np.full(n, start[1]), np.full(n, 0.8), np.full(n, 0.6)
        stay, move, total = r * (1 - rates), r * rates, found[i]
        for stretch in range(-burn_in // _STRETCH, steps // _STRETCH):
            for _ in range(_STRETCH):
                for k in range(n):
                    du, dv = (1 - 2 * x[k]) * u[k], (1 - 2 * y[k]) * v[k]
                    u[k], v[k] = stay[k] * du + move[k] * dv, stay[k] * dv + move[k] * du
                for k in range(n):
                    x[k], y[k] = logistic_pair(x[k], y[k], r, rates[k])
            for k in range(n):
                length = max(abs(u[k]) + abs(v[k]), 1e-300)
                u[k], v[k] = u[k] / length, v[k] / length
                total[k] += log(length) * (stretch >= 0)
    return found / steps


@njit(error_model="numpy")  # not fast-math, so that it follows the same chaotic orbit as the others
def ring_spectrum(r: float, rate: float, start: Floats, steps: int, every: int) -> Floats:
    """With a QR factorisation ``every`` few steps, at some cost to the accuracy of the lowest exponents."""
    n = len(start)
    x, q, pushed, total = start.copy(), np.eye(n), np.empty((n, n)), np.zeros(n)
    for step in range(1, steps + 1):
        y, slopes = r * x * (1 - x), r * (1 - 2 * x)
        for i in range(n):
            left, own, right, out = q[i - 1], q[i], q[i + 1 - n], pushed[i]
            a, b, c = rate / 2 * slopes[i - 1], (1 - rate) * slopes[i], rate / 2 * slopes[i + 1 - n]
            for j in range(n):
                out[j] = a * left[j] + b * own[j] + c * right[j]
            x[i] = (1 - rate) * y[i] + rate / 2 * (y[i - 1] + y[i + 1 - n])
        q, pushed = pushed, q
        if step % every == 0:
            basis, upper = np.linalg.qr(q)
            q = np.ascontiguousarray(basis)
            total += np.log(np.abs(np.diag(upper)))
    return np.sort(total)[::-1] / steps
