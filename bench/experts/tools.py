"""Elementary functions and random numbers that LLVM can vectorise, which it cannot do with libm's."""

from __future__ import annotations

import math

import numpy as np
from numba import njit

from metapop._core.checks import Floats

fast = njit(fastmath=True, error_model="numpy")
#: For code whose order of operations matters. It may still fuse a multiplication with an addition.
ordered = njit(fastmath={"contract"}, error_model="numpy", forceinline=True)
inline = njit(fastmath=True, error_model="numpy", forceinline=True)

U = np.uint64
_ROUNDER = 1.5 * 2.0**52  # adding this leaves the nearest integer in a float's last bits
_ONE, _ROOT_HALF = (U(np.float64(x).view(U)) for x in (1.0, 0.5**0.5))
_LOG_2 = math.log(2)
# Taylor coefficients, highest first, to within about 1e-14 on the ranges used.
_EXP = tuple(1 / math.factorial(k) for k in range(11, -1, -1))
_ATANH = tuple(2 / k for k in range(17, 0, -2))
_SIN = tuple((-1) ** (k // 2) / math.factorial(k) for k in range(17, 0, -2))


@inline
def _horner(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@ordered
def exp(x: float) -> float:
    """For x between −700 and 700."""
    shifted = x * (1 / _LOG_2) + _ROUNDER
    rest = x - (shifted - _ROUNDER) * _LOG_2
    return U(np.float64(_horner(_EXP, rest)).view(U) + (np.float64(shifted).view(U) << U(52))).view(
        np.float64
    )


@ordered
def log(x: float) -> float:
    """For positive x."""
    bits = np.float64(x).view(U)
    power = np.int64(bits - _ROOT_HALF) >> 52
    rest = U(bits - (U(power) << U(52))).view(np.float64)
    s = (rest - 1) / (rest + 1)
    return np.int32(power) * _LOG_2 + s * _horner(_ATANH, s * s)


@inline
def random_bits(counter: int) -> int:
    """The SplitMix64 generator's output at this place in its stream."""
    z = U(counter) * U(0x9E3779B97F4A7C15)
    z = (z ^ (z >> U(30))) * U(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> U(27))) * U(0x94D049BB133111EB)
    return z ^ (z >> U(31))


@ordered
def uniform(counter: int) -> float:
    return U(random_bits(counter) >> U(12) | _ONE).view(np.float64) - 1.0


@fast
def fill_normal(out: Floats, counter: int) -> None:
    """An even number of normal variates by the Box–Muller method, which has no branch."""
    half = len(out) // 2
    first, second = out[:half], out[half:]
    for k in range(half):
        radius = np.sqrt(-2 * log(1 - uniform(counter + k)))
        angle = np.pi * (uniform(counter + half + k) - 0.5)
        sine = angle * _horner(_SIN, angle * angle)
        first[k] = radius * (1 - 2 * sine * sine)
        second[k] = radius * 2 * sine * np.sqrt(abs(1 - sine * sine))
