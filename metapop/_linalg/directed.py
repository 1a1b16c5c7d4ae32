"""The largest eigenvalues of an irreducible non-negative matrix that has no symmetric form."""

from __future__ import annotations

import cmath
import contextlib
import math
from typing import TYPE_CHECKING

import numpy as np

from metapop._core import memory
from metapop._core.checks import Floats
from metapop._linalg import arnoldi, arpack
from metapop._linalg.arpack import UnconvergedError
from metapop._linalg.shift_invert import along_tree, factorised, is_narrow

if TYPE_CHECKING:
    from scipy.sparse import csr_array


DENSE = 1000  # up to this size, compute every eigenvalue
_BASIS = 240  # the most vectors in the search round the Perron root
_ACCURATE, _LOCATED = 1e-11, 1e-4  # the residuals at which an eigenvalue is known fully, and roughly


def eigenvalues(dense: Floats) -> np.ndarray:
    """Every eigenvalue but the rightmost, with defective ones repaired.

    Rounding splits a Jordan block of size k into k eigenvalues about 1e-16^(1/k) apart, but their mean
    stays accurate. Such a cluster is ill-conditioned, and its polynomial is (z − mean)ᵏ to rounding.
    """
    from scipy import linalg

    scale = abs(dense).sum(axis=0).max()
    values, left, right = linalg.eig(dense / scale, left=True)
    suspect = abs(np.einsum("ij,ij->j", left.conj(), right)) < 1e-6
    perron = np.argmax(values.real)
    suspect[perron] = False
    for index in np.flatnonzero(suspect):
        others = np.flatnonzero(suspect)
        others = (
            others[np.argsort(abs(values[others] - values[index]))][:64] if suspect[index] else others[:0]
        )
        for count in range(len(others), 1, -1):
            cluster = values[others[:count]]
            offsets = cluster - cluster.mean()
            if abs(offsets @ offsets) < 1e-13 and abs(np.poly(offsets)[1:]).max() < 1e-13:
                values[others[:count]], suspect[others[:count]] = cluster.mean(), False
                break
    return scale * np.delete(values, perron)


def _arnoldi(
    n: int, apply: arpack.Product, count: int, tol: float, restarts: int, basis: int, kind: type = float
) -> np.ndarray:
    """Eigenvalues of largest modulus. Raises ``UnconvergedError``, which holds those that converged."""
    first: np.ndarray = arpack.start(n).astype(kind)
    return arpack.eigenpairs(
        apply, first, count, symmetric=False, tol=tol, restarts=restarts, basis=basis, vectors=False
    ).values


def _nearest(matrix: csr_array, shift: complex, count: int, tol: float, restarts: int) -> np.ndarray:
    """Those of the eigenvalues nearest to ``shift`` that converge."""
    solve = factorised(matrix, shift)
    try:
        return shift - 1 / _arnoldi(matrix.shape[0], solve, count, tol, restarts, 2 * count + 12, type(shift))
    except UnconvergedError as partial:
        return shift - 1 / partial.found.values


def rightmost(matrix: csr_array, bound: float) -> float:
    """The real eigenvalue that lies furthest right, and at most at ``bound``."""
    n = matrix.shape[0]
    if n <= 150:
        return float(np.linalg.eigvals(matrix.toarray()).real.max())
    lift = 0.2 * abs(bound) - 1.2 * min(matrix.diagonal().min(), 0.0)  # makes it the largest in modulus

    def iterated(restarts: int) -> float:
        return float(_arnoldi(n, lambda x: matrix @ x + lift * x, 1, 1e-13, restarts, 30)[0].real - lift)

    with contextlib.suppress(UnconvergedError):
        return iterated(15)
    if n <= DENSE:
        return float(np.linalg.eigvals(matrix.toarray()).real.max())
    if not is_narrow(matrix):
        return iterated(2000)
    shift = bound + 1e-9 * lift
    for _ in range(12):
        found = _nearest(matrix, shift, 1, 1e-3, 200)
        if not len(found):
            break
        distance = abs(shift - found[0])
        if distance < 1e-10 * lift:
            return float(found[0].real)
        shift = float(found[0].real + 1e-2 * distance)
    raise UnconvergedError(n)


def _is_periodic(matrix: csr_array) -> bool:
    """Whether the lengths of all cycles have a common factor."""
    depth = along_tree(matrix, lambda patch, parent: 1.0).astype(np.int64)
    slack = np.repeat(depth, np.diff(matrix.indptr)) + 1 - depth[matrix.indices]
    return bool(np.gcd.reduce(slack) > 1)


def _by_powers(matrix: csr_array, root: float, restarts: int) -> float:
    """Arnoldi iteration on a power of the matrix, which spreads out the largest moduli."""
    n, unit = matrix.shape[0], matrix / root
    rough = np.sort(abs(_arnoldi(n, unit.dot, 2, 0.05, restarts, 30)))[0]
    power = int(min(max(-6 / math.log(min(max(rough, 1e-9), 0.999)), 1), 100))

    def apply(x: Floats) -> Floats:
        for _ in range(power):
            x = np.asarray(unit @ x)
        return x

    return float(root * np.sort(abs(_arnoldi(n, apply, 7, 1e-9, restarts, 40)))[-2] ** (1 / power))


def _rivals_within(root: float, least: float, best: float) -> float:
    """How far from the root an eigenvalue can be whose modulus exceeds ``best``.

    Every eigenvalue lies in the disc through the root that is centred at the ``least`` diagonal entry.
    """
    return math.sqrt(max(root**2 - best**2, 0.0) * (root - least) / least) if least > 0 else math.inf


def _round_the_root(matrix: csr_array, root: float, least: float) -> tuple[np.ndarray, float]:
    """Eigenvalues near the root, and a distance from it within which no other has a larger modulus.

    One factorisation serves, and the search widens until no rival can lie further out, if that is feasible.
    """
    n, shift = matrix.shape[0], root + 1e-7 * (root - least)
    most = int(np.clip(memory.limit() / (32 * n), 40, _BASIS))
    known, reach = np.empty(0), 0.0
    for inverses, residuals in arnoldi.estimates(factorised(matrix, shift), n, most):
        order = np.argsort(-abs(inverses))[1:]  # the first is the root
        distances, residuals, values = 1 / abs(inverses[order]), residuals[order], shift - 1 / inverses[order]
        if not len(known := values[residuals <= _ACCURATE]):
            continue
        best = abs(known).max()
        beaten = (residuals <= _LOCATED) & (abs(values) + 10 * residuals * distances < best)
        settled = np.logical_and.accumulate((residuals <= _ACCURATE) | beaten)
        reach, needed = float(distances[settled].max(initial=0.0)), _rivals_within(root, least, best)
        if reach > needed or (len(values) > most / 3 and needed > 20 * reach):
            break
    return known, reach


def _by_shifts(matrix: csr_array, root: float) -> float | None:
    """Shift and invert at the Perron root, then if need be along the circle through it."""
    least = float(matrix.diagonal().min())
    found, reach = _round_the_root(matrix, root, least)
    if not len(found):
        return None
    best, blur = float(abs(found).max()), abs(found - root).min() / 2
    if reach > _rivals_within(root, least, best):
        return best
    first = max(reach / root, blur / root, 1e-12)
    doubling = [first * 2**k for k in range(42) if first * 2**k < math.pi]
    short_cycles = {2 * math.pi * j / k for k in range(2, 7) for j in range(1, k // 2 + 1)}
    for turn in sorted([*doubling, *short_cycles]):
        if 2 * root * math.sin(turn / 4) >= _rivals_within(root, least, best):
            break
        found = _nearest(matrix, cmath.rect(root * (1 + 1e-9), turn), 4, _ACCURATE, 3)
        best = float(abs(found[abs(found - root) > blur]).max(initial=best))
    return best


def second_modulus(matrix: csr_array, root: float) -> float:
    """The second largest modulus among the eigenvalues of a large matrix with the Perron root ``root``."""
    matrix.eliminate_zeros()
    if _is_periodic(matrix):
        return root
    # Where every patch is a few steps from every other, mixing is usually fast and the gap wide.
    if along_tree(matrix, lambda patch, parent: 1.0).max() < 25:
        with contextlib.suppress(UnconvergedError):
            return _by_powers(matrix, root, 60)
    if is_narrow(matrix) and (best := _by_shifts(matrix, root)) is not None:
        return best
    return _by_powers(matrix, root, 200)
