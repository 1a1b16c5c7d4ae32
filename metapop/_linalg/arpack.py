"""A few eigenvalues of a matrix that is known only by its products, through SciPy's ARPACK."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from metapop._core.checks import Floats
from metapop._core.parallel import pool

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

Product = Callable[[np.ndarray], np.ndarray]


class Eigenpairs(NamedTuple):
    """The eigenvalues that converged, and their vectors as columns if those were asked for."""

    values: np.ndarray
    vectors: np.ndarray


class UnconvergedError(np.linalg.LinAlgError):
    """Some eigenvalues were not found in the restarts allowed. ``found`` holds the others."""

    def __init__(self, n: int, found: Eigenpairs | None = None) -> None:
        super().__init__(
            f"the eigenvalues of this matrix of {n:,} patches lie too close together to be told apart"
        )
        self.n, self.found = n, found or Eigenpairs(np.empty(0), np.empty((n, 0)))

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return type(self), (self.n,)


def operator(n: int, apply: Product, dtype: np.dtype | type = np.float64) -> LinearOperator:
    """A SciPy operator that can be interrupted between products."""
    from scipy.sparse.linalg import LinearOperator

    def product(x: np.ndarray) -> np.ndarray:
        pool.tick()
        return apply(x.ravel())

    return LinearOperator((n, n), matvec=product, dtype=dtype)


def start(n: int) -> Floats:
    """A fixed starting vector with no structure, so that results repeat."""
    return np.random.default_rng(0).random(n) + 0.5


def eigenpairs(
    apply: Product,
    first: np.ndarray,
    count: int = 1,
    *,
    symmetric: bool,
    which: Literal["LM", "LA", "LR"] = "LM",
    tol: float,
    restarts: int | None = None,
    basis: int | None = None,
    vectors: bool = True,
) -> Eigenpairs:
    """The ``count`` eigenvalues of largest modulus ("LM"), value ("LA") or real part ("LR").

    The iteration starts from the vector ``first``, and keeps ``basis`` vectors between restarts.
    """
    from scipy.sparse import linalg

    solver: Callable[..., np.ndarray] = linalg.eigsh if symmetric else linalg.eigs
    n, options = len(first), {"v0": first, "tol": tol, "maxiter": restarts, "ncv": basis}
    try:
        found = solver(
            operator(n, apply, first.dtype), count, which=which, return_eigenvectors=vectors, **options
        )
    except linalg.ArpackNoConvergence as stopped:
        raise UnconvergedError(n, Eigenpairs(stopped.eigenvalues, stopped.eigenvectors)) from None
    except linalg.ArpackError:
        raise UnconvergedError(n) from None
    return Eigenpairs(*found) if vectors else Eigenpairs(found, np.empty((n, 0)))
