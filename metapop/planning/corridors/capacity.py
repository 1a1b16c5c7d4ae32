"""What corridors do to the capacity: a screen for all of them, and exact values for the leaders."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from metapop._core import memory
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._core.value import cached
from metapop._core.wording import option
from metapop._linalg import arpack
from metapop.habitat import pairs
from metapop.habitat.capacity.solution import leading_vector, left_vector, matrix_of, solve_again
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import PatchPairs, distances_between, pair_indices
from metapop.planning.habitat import Habitat
from metapop.planning.worth.protocol import Candidates

#: The leading eigenvectors that the screen uses. With no more patches than this, it is exact.
MODES = 24
_RIVALS = 12  # those after the first, where they must be found by iteration


def given_pairs(land: Landscape, candidates: PatchPairs) -> tuple[Ints, Ints]:
    """The positions of the two ends of each of a user's candidates."""
    rule = "a number, or pairs of patch IDs such as [(a, b), (a, c)]"
    a, b = pair_indices(land, candidates, "candidates", rule)
    if not len(a):
        raise ValueError(f"candidates must be {rule}, got none")
    unreachable = np.isinf(distances_between(land, a, b)) & np.isinf(distances_between(land, b, a))
    for at in np.flatnonzero((a == b) | unreachable)[:1]:
        land.with_corridor(land.ids[a[at]], land.ids[b[at]])  # raises, with the reason
    return a, b


def best_pairs(
    habitat: Habitat, factor: float, count: int, longest: float, score: Callable[[Candidates], Floats]
) -> Candidates:
    """Of the pairs at most ``longest`` apart, the ``count`` with the highest score."""
    land, kept, scores = habitat.land, np.empty(0, dtype=np.int64), np.empty(0)
    n = len(land)
    memory.require(400 * min(count, n * n // 2), f"{count:,} candidates", "ask for fewer")
    for i, j, distance in pairs.near_pairs(land, longest):
        once = (
            (i < j) if habitat.symmetric else (i < j) | (distances_between(land, j, i) > min(longest, 1e150))
        )
        once &= distance < np.inf
        a, b = np.minimum(i, j)[once], np.maximum(i, j)[once]
        if not len(a):
            continue
        kept = np.append(kept, a * n + b)
        scores = np.append(scores, score(Candidates.between(habitat, a, b, factor)))
        if len(kept) > count:
            best = np.argpartition(-scores, count)[:count]
            kept, scores = kept[best], scores[best]
    if not len(kept):
        within = "to join"
        if longest < np.inf:
            within = f"within {longest:g} of each other: raise {option('max_length')}"
        raise ValueError(f"there are no candidates, because the landscape has no two patches {within}")
    return Candidates.between(habitat, *np.divmod(np.sort(kept), n), factor)


class Gains:
    """A corridor adds δ = w_a·w_b·(k(factor·d) − k(d)) to two entries of the matrix S."""

    def __init__(self, habitat: Habitat, factor: float, workers: int | None, progress: bool | None) -> None:
        self._habitat, self._factor, self._workers = habitat, factor, workers
        self.capacity = habitat.capacity(workers=workers, progress=progress)
        self.all_exact, self.rounds = len(habitat.land) <= MODES, 8

    def _entries(self, found: Candidates) -> tuple[Floats, Floats]:
        weights = self._habitat.weights.values
        both = weights[found.a] * weights[found.b]
        return both * found.there, both * found.back

    def first_order(self, found: Candidates) -> Floats:
        """leftᵀ·ΔS·right, which is 2·δ·x_a·x_b for symmetric distances."""
        left, right = left_vector(self.capacity), leading_vector(self.capacity)
        there, back = self._entries(found)
        change = left[found.a] * there * right[found.b] + left[found.b] * back * right[found.a]
        return change * self._habitat.weights.factor

    def promise(self, found: Candidates) -> Floats:
        """A quick score for choosing among millions of pairs. It also sees the leader's rivals."""
        size, factor = abs(self._entries(found)[0]), self._habitat.weights.factor
        leading = self.capacity.value / factor or 1.0
        rivals = self._prominence[found.a] * self._prominence[found.b]
        return abs(self.first_order(found)) / factor + size * (rivals + 0.01 * size / leading)

    @cached
    def _prominence(self) -> Floats:
        if not self._habitat.symmetric or not self.capacity.value:
            return np.zeros(len(self._habitat.land))
        values, vectors, _ = self._modes
        return np.sqrt(vectors**2 @ np.maximum(values / values[-1], 0) ** 4)

    @cached
    def _modes(self) -> tuple[Floats, Floats, Floats]:
        """Orthonormal columns V near the leading eigenvectors of a symmetric S, with Vᵀ·S·V diagonal.

        Returns that diagonal, with the leader last, V, and the residuals S·V − V·diagonal.
        """
        n, leading = len(self._habitat.land), self.capacity.value / self._habitat.weights.factor
        if n <= 500:
            values, vectors = np.linalg.eigh(self._habitat.blocks(np.arange(n)[None])[0])
            return values[-MODES:], vectors[:, -MODES:], np.zeros((n, MODES))
        matrix = matrix_of(self.capacity, self._workers)
        leader = leading_vector(self.capacity) / np.linalg.norm(leading_vector(self.capacity))

        def product(x: Floats, error: float) -> Floats:
            return matrix.to_patches(matrix.multiply(matrix.to_slots(x), error * leading)[0])

        def rough(x: Floats) -> Floats:
            y = product(x, 3e-3) / leading + x
            return y - leader * (leader @ y)

        try:
            loose: dict[str, Any] = {"which": "LA", "tol": 1e-2, "restarts": 3, "basis": 4 * _RIVALS}
            vectors = arpack.eigenpairs(rough, arpack.start(n), _RIVALS, symmetric=True, **loose).vectors
        except arpack.UnconvergedError as stopped:
            vectors = stopped.found.vectors
        rivals = np.linalg.qr(np.column_stack([leader, vectors]))[0][:, 1:]
        images = np.array([product(x, 1e-5) for x in rivals.T]).reshape(-1, n).T
        images -= np.outer(leader, leader @ images)
        values, mixtures = np.linalg.eigh(rivals.T @ images)
        rivals = rivals @ mixtures
        residuals = np.column_stack([images @ mixtures - rivals * values, np.zeros(n)])
        return np.append(np.minimum(values, leading), leading), np.column_stack([rivals, leader]), residuals

    def screened(self, found: Candidates) -> Floats:
        gains = np.empty(len(found.a))
        for part in pool.spans(len(gains), 1000):
            some = found.at(part)
            first = self.first_order(some)
            whole = self._direct(some) if self.all_exact else self._projected(some, first)
            # A difference of two eigenvalues cannot resolve what the first order still can.
            gains[part] = np.where(
                np.maximum(abs(whole), abs(first)) < 1e-11 * self.capacity.value, first, whole
            )
            pool.tick(len(first))
        return self._signed(found, gains)

    def _direct(self, found: Candidates) -> Floats:
        block = self._habitat.blocks(np.arange(len(self._habitat.land))[None])
        stack, each = block.repeat(len(found.a), 0), np.arange(len(found.a))
        there, back = self._entries(found)
        stack[each, found.a, found.b] += there
        stack[each, found.b, found.a] += back
        return self._habitat.leading(stack) - self._habitat.leading(block)

    def _projected(self, found: Candidates, first: Floats) -> Floats:
        """The Rayleigh–Ritz value in the span of the leading modes and the two ends themselves.

        The first order sees only the leading cluster. This also sees a corridor that lifts a rival past it.
        """
        habitat, (there, back) = self._habitat, self._entries(found)
        ends = np.column_stack([found.a, found.b])
        own = habitat.blocks(ends)
        if not habitat.symmetric or not self.capacity.value:
            own[:, 0, 1] += there
            own[:, 1, 0] += back
            alone = habitat.leading(own) - self.capacity.value
            return np.maximum(first, alone)
        values, vectors, residuals = self._modes
        m, seen = len(values), vectors[ends]
        # An orthonormal basis for the part of the two ends that lies outside the span of the modes.
        lengths, axes = np.linalg.eigh(np.eye(2) - seen @ seen.swapaxes(1, 2))
        roots = np.sqrt(np.where(lengths > 1e-2, lengths, 0.0))[:, None, :]
        inverse = np.divide(axes, roots, out=np.zeros_like(axes), where=roots > 0)
        coordinates = np.concatenate([seen, axes * roots], axis=2)
        small = there[:, None, None] * coordinates[:, 0, :, None] * coordinates[:, 1, None, :]
        small = small + small.swapaxes(1, 2)
        small[:, np.arange(m), np.arange(m)] += values
        missed = residuals[ends].swapaxes(1, 2)
        crossed = seen @ missed
        own -= (seen * values) @ seen.swapaxes(1, 2) + crossed + crossed.swapaxes(1, 2)
        small[:, m:, m:] += inverse.swapaxes(1, 2) @ own @ inverse
        small[:, m:, :m] += (missed @ inverse).swapaxes(1, 2)  # only the lower triangle is read
        return habitat.leading(small) - values[-1] * habitat.weights.factor

    def exact(self, found: Candidates) -> Floats:
        land, capacity = self._habitat.land, self.capacity

        def gain(at: int) -> float:
            changed = land.with_corridor(land.ids[found.a[at]], land.ids[found.b[at]], factor=self._factor)
            after = solve_again(capacity, changed, start=leading_vector(capacity), workers=1)
            return after.value - capacity.value

        gains = np.array(pool.run(gain, range(len(found.a)), workers=self._workers))
        first = self.first_order(found)
        unresolved = np.maximum(abs(gains), abs(first)) < capacity.tol * capacity.value
        return self._signed(found, np.where(unresolved, first, gains))

    @staticmethod
    def _signed(found: Candidates, gains: Floats) -> Floats:
        """Raising entries of a non-negative matrix never lowers its leading eigenvalue, nor the reverse."""
        gains = np.where((found.there >= 0) & (found.back >= 0), np.maximum(gains, 0.0), gains)
        return np.where((found.there <= 0) & (found.back <= 0), np.minimum(gains, 0.0), gains)
