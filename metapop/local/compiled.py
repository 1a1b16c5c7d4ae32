"""Compiling a user's function with Numba, to a C callback that the kernels call without the GIL."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from metapop._core.extras import need

if TYPE_CHECKING:
    from numba.core.ccallback import CFunc

# The callback returns 1 on success. After anything else the kernel runs the function again in Python,
# which raises the user's own exception, or names the NaN or the shape.
_SOURCE = """
def block(x, p, out, count):
    {body}
    return 1

def callback(x, p, out, count, stride):
    try:
        points, parameters = carray(x, ({species}, stride)), carray(p, ({slots}, stride))
        return block(points, parameters, carray(out, ({rows}, stride)), count)
    except Exception:
        return 0
"""


def _bodies(names: tuple[str, ...], species: int, jacobian: bool) -> list[str]:
    """Ways to call the function, fastest first: point by point, then on whole arrays."""

    def arguments(at: str) -> str:
        return "".join(f", {name}=p[{slot}, {at}]" for slot, name in enumerate(names))

    shape = ("count",) if species == 1 else ("count", species, species) if jacobian else ("count", species)
    entry = "e" if species == 1 else f"e, row // {species}, row % {species}" if jacobian else "e, row"
    points = "x[0, :count]" if species == 1 else "x[:, :count].T"
    whole = f"""found = f({points}.copy(){arguments(":count")})
    if found.shape != ({", ".join(map(str, shape))},):
        return 0
    for row in range(len(out)):
        for e in range(count):
            out[row, e] = found[{entry}]"""
    each = f"for e in range(count):\n        out[0, e] = f(x[0, e]{arguments('e')})"
    return [each, whole] if species == 1 else [whole]


@functools.cache  # for good: plans hold only the address, and Numba never frees compiled code anyway
def _callback(function: Callable[..., Any], names: tuple[str, ...], species: int, jacobian: bool) -> CFunc:
    numba = need("numba", "numba", "compile=True")
    jit = numba.njit(error_model="numpy")
    pointer = numba.types.CPointer(numba.float64)
    signature = numba.intc(pointer, pointer, pointer, numba.intp, numba.intp)
    failure = None
    for body in _bodies(names, species, jacobian):
        source = _SOURCE.format(body=body, species=species, slots=len(names), rows=species ** (1 + jacobian))
        try:
            scope = {"f": jit(getattr(function, "py_func", function)), "carray": numba.carray}
            exec(source, scope)  # our own text; the names in it are checked identifiers
            scope["block"] = jit(scope["block"])
            return numba.cfunc(signature, error_model="numpy")(scope["callback"])
        except Exception as error:
            failure = error
    name = getattr(function, "__name__", "the function")
    raise TypeError(
        f"Numba cannot compile {name} as a function of x and {list(names)} that returns the right shape; "
        "mend it, or leave out compile=True, or write the map for LocalMap.from_equations, which is faster "
        "and needs no Numba. Numba's reason is shown above."
    ) from failure


def address(function: Callable[..., Any], names: tuple[str, ...], species: int, jacobian: bool) -> int:
    return _callback(function, names, species, jacobian).address or 0
