"""Functions that give the same bits on every machine, for anything that feeds an orbit.

NumPy's own ``exp``, ``log`` and ``power`` differ between processors in the last bit, and its samplers
between releases. On a column of a matrix, NumPy 1's even differ from call to call: it chooses a loop by
where the result happens to lie in memory. Sums, products, quotients and square roots are safe as they are.
"""

import numpy as np
from numpy.typing import ArrayLike

from metapop._core.checks import Floats
from metapop._core.seeds import Keys
from metapop._kernels import draws


def _applied(function: int, x: ArrayLike, power: float = 0.0, purpose: int = 0) -> Floats:
    values = np.array(x, dtype=np.float64, order="C")
    draws.apply(function, values.reshape(-1), power, purpose)
    return values


def exp(x: ArrayLike) -> Floats:
    """eˣ within one ulp, and 0 below −708."""
    return _applied(draws.EXP, x)


def expm1(x: ArrayLike) -> Floats:
    return _applied(draws.EXPM1, x)


def log(x: ArrayLike) -> Floats:
    """The natural logarithm of x ≥ 0, within one ulp."""
    return _applied(draws.LOG, x)


def log1p(x: ArrayLike) -> Floats:
    return _applied(draws.LOG1P, x)


def power(x: ArrayLike, exponent: float) -> Floats:
    """x ≥ 0 to a power; exact for the powers 0, ½, 1 and 2."""
    if exponent in (0, 0.5, 1, 2):
        values = np.array(x, dtype=np.float64)
        return np.sqrt(values) if exponent == 0.5 else values * values if exponent == 2 else values**exponent
    return _applied(draws.POWER, x, exponent)


def uniform(keys: Keys, purpose: int = 0) -> Floats:
    """One number in (0, 1) for each key. Different purposes give independent numbers."""
    return _applied(draws.UNIFORM, keys.view(np.float64), purpose=purpose)


def normal(keys: Keys, purpose: int = 0) -> Floats:
    """One standard normal number for each key."""
    return _applied(draws.NORMAL, keys.view(np.float64), purpose=purpose)
