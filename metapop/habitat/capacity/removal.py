"""The capacity that is lost when a patch is removed, for all patches at once.

For symmetric S with eigenpairs (λₖ, vₖ), the leading eigenvalue without patch i is λ − δ, where

    δ·g(δ) = v₁ᵢ²,   g(δ) = Σₖ₌₂… vₖᵢ² / (λ − δ − λₖ),   0 ≤ δ ≤ λ − λ₂.

That is solved on the *core*, the patches where the leading eigenvector has weight. A loss that comes
near the gap to the next eigenvalue may leave a cluster outside the core with the largest eigenvalue, so
those few patches are solved again on the whole landscape.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from metapop._core import memory
from metapop._core.aliases import PatchIds
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._linalg import eigen
from metapop.habitat.capacity.solution import Solution, capacity_without, chosen, matrix_of
from metapop.habitat.capacity.solve import solve_dense

_WHOLE_SPECTRUM = 700  # patches up to which every eigenvector is found
_FEW = 12  # up to this many patches, solving without each in turn is quicker than using a large core
_MOST_STEPS = 400  # of Lanczos
_BISECTIONS = 52  # one for each bit of a double


def _bisect(g: Callable[[Floats], Floats], shares: Floats, limit: float) -> Floats:
    """The root of δ·g(δ) = share, for a matrix whose leading eigenvalue is 1."""
    low, high = np.zeros(len(shares)), np.minimum(shares / np.maximum(1 - shares, 1e-300), limit)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            under = middle * g(middle) < shares
            low, high = np.where(under, middle, low), np.where(under, high, middle)
    return high


def _from_spectrum(block: Floats, wanted: Ints) -> Floats:
    values, vectors = np.linalg.eigh(block)
    gaps, squares = values[-1] - values[:-1], vectors[wanted] ** 2
    rest = squares[:, :-1]
    return _bisect(lambda loss: (rest / (gaps - loss[:, None])).sum(axis=1), squares[:, -1], gaps[-1])


def _by_quadrature(block: Floats, leading: eigen.Eigenpair, wanted: Ints, tol: float) -> Floats:
    """The losses, with g found by Gauss quadrature.

    One Lanczos recurrence starts from each patch, orthogonal to the leading eigenvector. They advance
    together, so that a step is one product of matrices.

    A patch that has not settled gets an infinite loss, so that it is solved on the whole landscape.
    """
    v, losses, active = leading.right, np.full(len(wanted), np.inf), np.arange(len(wanted))
    q = -v[wanted, None] * v
    q[active, wanted] += 1
    length = np.linalg.norm(q, axis=1)
    previous, estimate = np.zeros_like(q), np.full(len(wanted), np.inf)
    alphas: list[Floats] = []
    betas: list[Floats] = []

    def g(loss: Floats) -> Floats:
        tail = np.zeros(len(loss))
        for alpha, beta in zip(alphas[::-1], betas[::-1], strict=True):
            pivot = leading.value - loss - alpha - tail
            tail = np.where(pivot > 0, beta**2 / pivot, np.inf)
        return tail

    for step in range(1, _MOST_STEPS):
        q /= np.maximum(length, 1e-150)[:, None]
        image = q @ block - length[:, None] * previous
        alphas.append(np.einsum("ij,ij->i", image, q))
        betas.append(length)
        image -= alphas[-1][:, None] * q + (image @ v)[:, None] * v
        previous, q, length = q, image, np.linalg.norm(image, axis=1)
        pool.tick()
        if step % 2 == 0:
            before, estimate = estimate, _bisect(g, v[wanted[active]] ** 2, 1.0)
            settled = np.abs(estimate - before) <= 0.2 * tol / step
            losses[active[settled]] = estimate[settled]
            if settled.all():
                break
            active, q, previous, length, estimate = (
                rows[~settled] for rows in (active, q, previous, length, estimate)
            )
            alphas, betas = ([row[~settled] for row in rows] for rows in (alphas, betas))
    return losses


def _second_eigenvalue(block: Floats, leading: eigen.Eigenpair) -> float:
    v = leading.right

    def deflated(x: Floats, error: float) -> tuple[Floats, float]:
        return block @ x + x - (leading.value + 1) * (v @ x) * v, 0.0

    return eigen.lanczos(deflated, np.random.default_rng(0).standard_normal(len(v)), 1e-7).high - 1


def _within_core(
    block: Floats, wanted: Ints, symmetric: bool, tol: float, workers: int | None
) -> tuple[Floats, float]:
    """Losses in a matrix whose eigenvalue is about 1, and the largest loss that needs no check."""
    if symmetric and len(block) <= _WHOLE_SPECTRUM:
        return _from_spectrum(block, wanted), np.inf
    leading = solve_dense(block, max(tol / 10, 1e-13), symmetric=symmetric)
    if symmetric:
        chunks = [wanted[span] for span in pool.spans(len(wanted), min(max(2**29 // block.size, 16), 256))]
        losses = pool.run(lambda chunk: _by_quadrature(block, leading, chunk, tol), chunks, workers=workers)
        return np.concatenate(losses), 0.9 * (leading.value - _second_eigenvalue(block, leading))

    def without(at: int) -> float:
        rest = np.delete(np.delete(block, at, axis=0), at, axis=1)
        return leading.value - solve_dense(rest, tol, symmetric=False).value

    return np.array(pool.run(without, wanted.tolist(), workers=workers)), np.inf


def removal_loss(
    cap: Solution, ids: PatchIds | None = None, *, workers: int | None = None, progress: bool | None = None
) -> Floats:
    """The capacity that is lost by removing each patch alone: λ − λ(without it), within ``tol`` × λ.

    It can be far less than the patch's first-order value, when another cluster takes over.

    Parameters
    ----------
    ids : optional
        One patch or several; by default all.

    Returns
    -------
    ndarray
        In the order of ``ids``.

    Examples
    --------
    >>> cap = mp.Landscape([[0, 0], [1, 0]], [2, 3]).capacity(mp.Exponential(half_distance=1))
    >>> cap.patch_values.round(6).tolist(), cap.removal_loss().round(6).tolist()
    ([1.5, 1.5], [3.0, 3.0])
    """
    indices = chosen(cap, ids)
    n, pool_size = len(cap.landscape), pool.worker_count(workers)
    losses = cap.patch_values.copy()  # outside the core, the first-order value is within tol
    shares = cap._left * cap._right
    core = np.flatnonzero(shares > (cap.tol * 1e-3 if n > 200 else 0.0))
    wanted = np.intersect1d(indices, core)
    if not len(wanted):
        return losses[indices]
    with pool.job(None, "removal loss", progress):
        matrix = matrix_of(cap, 1)

        def afresh(patch: int) -> float:
            return cap.value - capacity_without(cap, matrix, patch)

        size = 20 * len(core) ** 2
        quicker = len(core) > _WHOLE_SPECTRUM and len(wanted) <= _FEW
        if not (len(core) == 1 or quicker or (size > memory.limit() and len(wanted) <= 1000)):
            what = f"the removal loss of every patch, when {len(core):,} of them hold up the capacity,"
            memory.require(size, what, "name up to 1,000 patches with ids=, or loosen the capacity's tol")
            block = cap._block(core)
            block /= cap.value
            found, safe = _within_core(
                block, np.searchsorted(core, wanted), matrix.symmetric, cap.tol, pool_size
            )
            losses[wanted] = cap.value * found
            if len(core) < n:  # the gap λ − λ₂ of the whole landscape is at least any one exact loss
                top = int(shares.argmax())
                losses[top] = afresh(top)
                safe = min(safe, 0.9 * losses[top] / cap.value)
                wanted, found = wanted[wanted != top], found[wanted != top]
            wanted = wanted[found > max(safe, cap.tol / 4)]
        losses[wanted] = pool.run(afresh, wanted.tolist(), workers=pool_size)
    return np.clip(losses[indices], 0.0, cap.value)
