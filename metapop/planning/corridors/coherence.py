"""What corridors do to the populations of the one or two networks that each touches."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool
from metapop._core.value import cached
from metapop._linalg import arpack
from metapop._linalg.shift_invert import factorised, is_full, is_narrow
from metapop.abundance.model import Metapopulation
from metapop.abundance.system import matrices_of
from metapop.dispersal.shares import links_of
from metapop.dispersal.spectrum import spectrum_of
from metapop.habitat import pairs
from metapop.habitat.kernels import kernel_values
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import distances_between, geometry_of, subset
from metapop.planning.assessment.populations import Populations, generators, subdominants
from metapop.planning.assessment.runs import Fates, fates
from metapop.planning.corridors.capacity import MODES
from metapop.planning.habitat import Habitat, Partition
from metapop.planning.worth.protocol import Candidates

_DENSE = 300  # patches up to which a group's modes cost next to nothing
Key = tuple[int, int]  # the networks of a corridor's two ends
Product = Callable[[Floats], Floats]


class Extinctions(NamedTuple):
    """Whether each run died out, as before or after × candidate × replicate."""

    near: Bools  # in the one or two networks that the candidate touches
    whole: Bools
    diverged: int  # the most runs that grew without bound, in any one landscape


class _Group:
    """One network, or two that a corridor joins."""

    def __init__(self, land: Landscape, members: Ints, model: Metapopulation) -> None:
        self.land, self.members, self.model = land, members, model
        self.matrix = matrices_of(model)[0]

    @cached
    def _inverse(self) -> Product | None:
        """x ↦ (shift·I − G)⁻¹·x across the coherent state, for M = I + rate·G. None if no quicker."""
        matrix = self.matrix
        if (
            len(matrix) <= _DENSE
            or not geometry_of(self.land).symmetric
            or not 0 < matrix.leaving.max() < 0.25
        ):
            return None
        generator = spectrum_of(matrix).whole.matrix
        if not (is_full(generator) or is_narrow(generator)):
            return None
        self._shift = 1e-9 * float(links_of(matrix).leave.max())
        solve = factorised(generator, self._shift)
        level = np.sqrt(matrix.sizes / matrix.sizes.sum())

        def inverse(x: Floats) -> Floats:
            y = solve(x - level * (level @ x))
            return y - level * (level @ y)

        return inverse

    def _slowest(self, apply: Product, start: Floats) -> tuple[float, Floats]:
        (value,), vectors = arpack.eigenpairs(apply, start, symmetric=True, tol=1e-6, basis=8)
        return min(1 - self.matrix.rate * (1 / value - self._shift), 1.0), vectors[:, 0]

    @cached
    def mode(self) -> tuple[float, Floats]:
        """λ with its sign, and its pattern of densities v, with Σ Aᵢ·vᵢ² = 1."""
        if self._inverse is None:
            return spectrum_of(self.matrix).slowest_mode(self.matrix.rate)
        value, vector = self._slowest(self._inverse, arpack.start(len(self.matrix)))
        return value, vector / np.sqrt(self.matrix.sizes)

    def updated(self, a: int, b: int, flow: float) -> float | None:
        """abs(λ) with one more flow, by the Sherman–Morrison formula, if the short cut holds."""
        matrix, inverse = self.matrix, self._inverse
        if inverse is None or abs(flow) > 0.2 * matrix.sizes[[a, b]].min():  # λ might turn negative
            return None
        roots, link, weight = np.sqrt(matrix.sizes), np.zeros(len(matrix)), flow / matrix.rate
        link[a], link[b] = 1 / roots[a], -1 / roots[b]
        image = inverse(link)
        if (pivot := 1 + weight * (link @ image)) < 1e-6:  # a barrier all but cuts the network in two
            return None
        start = self.mode[1] * roots + 0.1 * image / np.linalg.norm(image)
        start += 0.01 * arpack.start(len(start)) / len(start) ** 0.5
        return self._slowest(lambda x: inverse(x) - image * (weight * (image @ x) / pivot), start)[0]


class Effects:
    """A corridor adds the flow κ·A_a·A_b·Δk each way, out of those who would have stayed."""

    def __init__(self, habitat: Habitat, parts: Partition, options: Populations, factor: float) -> None:
        self._habitat, self._parts, self._options, self._factor = habitat, parts, options, factor
        self._kappa = options._kappa(habitat.land, habitat.kernel)
        self._modes: dict[Key, tuple[float, Floats]] = {}
        self._crossings: dict[Key, float] = {}
        self._last: tuple[Key, _Group] | None = None  # only one, as it may be large

    def _grouped(self, found: Candidates) -> Iterator[tuple[Key, Ints]]:
        ends = np.sort(self._parts.labels[np.stack([found.a, found.b])], axis=0)
        codes = ends[0] * len(self._parts) + ends[1]
        order = np.argsort(codes, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(order) else ():
            yield (int(ends[0, rows[0]]), int(ends[1, rows[0]])), rows
            pool.tick()

    def _group(self, key: Key) -> _Group:
        if self._last is not None and self._last[0] == key:
            return self._last[1]
        members = self._parts.members(key)
        if len(members) > _DENSE:
            self._last = None
        land = subset(self._habitat.land, members)
        group = _Group(
            land, members, self._options._model(self._habitat.land, self._habitat.kernel, land, members)
        )
        if len(members) > _DENSE:
            self._last = key, group
        return group

    def _with(self, group: _Group, a: int, b: int) -> Metapopulation:
        whole = self._habitat.land
        changed = group.land.with_corridor(whole.ids[a], whole.ids[b], factor=self._factor)
        return self._options._model(whole, self._habitat.kernel, changed, group.members)

    def _flows(self, found: Candidates) -> Floats:
        areas = self._habitat.land.effective_areas
        return self._kappa * areas[found.a] * areas[found.b] * found.there

    def _mode(self, key: Key) -> tuple[float, Floats]:
        if key not in self._modes:
            alone = key[0] == key[1] and self._parts.sizes[key[0]] == 1
            self._modes[key] = (0.0, np.zeros(1)) if alone else self._group(key).mode
        return self._modes[key]

    def screened(self, found: Candidates) -> tuple[Floats, Bools]:
        """abs(λ) before and after, as two rows, and where that is exact. NaN for asymmetric distances."""
        moduli, exact = np.full((2, len(found.a)), np.nan), np.zeros(len(found.a), dtype=bool)
        for key, rows in self._grouped(found) if self._habitat.symmetric else ():
            some, members = found.at(rows), self._parts.members(key)
            (a, b), flows = np.searchsorted(members, [some.a, some.b]), self._flows(some)
            if len(members) <= MODES:
                moduli[:, rows], exact[rows] = self._direct(members, a, b, some.there), True
            elif key[0] == key[1] or len(members) <= _DENSE:
                value, pattern = self._mode(key)
                change = math.copysign(1, value) * flows * (pattern[a] - pattern[b]) ** 2
                moduli[0, rows], moduli[1, rows] = abs(value), abs(value) - change
            else:
                # Two large networks mix no faster than either does, nor than two well-mixed pools would.
                within = max(abs(self._mode((k, k))[0]) for k in key)
                pools = sum(1 / self._habitat.land.effective_areas[self._parts.members(k)].sum() for k in key)
                moduli[:, rows] = np.maximum(
                    within, 1 - pools * (self._crossing(key) + np.outer([0, 1], flows))
                )
        return np.clip(moduli, 0.0, 1.0), exact

    def _direct(self, members: Ints, a: Ints, b: Ints, changes: Floats) -> Floats:
        kernels, areas = self._habitat.kernels(members[None]), self._habitat.land.effective_areas[members]
        moduli = np.full((2, len(a)), subdominants(generators(kernels, areas, self._kappa))[0])
        for part in pool.spans(len(a), 1000):
            stack, each = kernels.repeat(len(a[part]), 0), np.arange(len(a[part]))
            stack[each, a[part], b[part]] += changes[part]
            stack[each, b[part], a[part]] += changes[part]
            stack = generators(stack, areas, self._kappa)
            self._options._check_leaving(float(stack.diagonal(axis1=1, axis2=2).max()))
            moduli[1, part] = subdominants(stack)
        return moduli

    def _crossing(self, key: Key) -> float:
        """The whole flow from one network to the other."""
        if key not in self._crossings:
            land, (first, second), total = self._habitat.land, map(self._parts.members, key), 0.0
            for rows in pairs.row_spans(len(second), len(first)):
                i, j = np.repeat(second[rows], len(first)), np.tile(first, len(second[rows]))
                areas = land.effective_areas[i] * land.effective_areas[j]
                total += float(kernel_values(self._habitat.kernel, distances_between(land, i, j)) @ areas)
                pool.tick()
            self._crossings[key] = self._kappa * total
        return self._crossings[key]

    def exact(self, found: Candidates) -> Floats:
        """abs(λ) before and after, as two rows."""
        moduli, flows = np.empty((2, len(found.a))), self._flows(found)
        for key, rows in self._grouped(found):
            group = self._group(key)
            moduli[0, rows] = abs(group.mode[0]) if self._habitat.symmetric else group.matrix.subdominant()
            for row in rows:
                ends = found.a[row], found.b[row]
                a, b = np.searchsorted(group.members, ends).tolist()
                quick = group.updated(a, b, flows[row])
                moduli[1, row] = (
                    matrices_of(self._with(group, *ends))[0].subdominant() if quick is None else quick
                )
        return moduli

    def verdicts(self, moduli: Floats) -> tuple[np.ndarray, Bools]:
        """The coherence verdict for each abs(λ), and whether it is too close to call."""
        if not self._habitat.symmetric or self._options._local_criteria is None:
            return np.full(moduli.shape, "not applicable"), np.zeros(moduli.shape, dtype=bool)
        distinct, places = np.unique(moduli.ravel(), return_inverse=True)
        judged = [self._options._judged(modulus) for modulus in distinct.tolist()]
        verdicts, marginal = zip(*((each.verdict, each.marginal) for each in judged), strict=True)
        places = places.reshape(moduli.shape)
        return np.array(verdicts)[places], np.array(marginal)[places]

    def extinctions(
        self, found: Candidates, seed: int, workers: int | None, progress: bool | None
    ) -> Extinctions:
        """Runs of the whole landscape without any candidate, and with each, all from the same draws."""
        land, kernel = self._habitat.land, self._habitat.kernel
        options, labels = self._options, self._parts.labels

        def simulated(changed: Landscape) -> Fates:
            return fates(options._model(land, kernel, changed), labels, options, seed, workers, progress)

        near, whole = np.empty((2, 2, len(found.a), options.replicates), dtype=bool)
        diverged, before = 0, None
        for row, ends in enumerate(np.column_stack([found.a, found.b])):
            before = before or simulated(land)
            after = simulated(land.with_corridor(*land.ids[ends], factor=self._factor))
            for side, runs in enumerate((before, after)):
                near[side, row], whole[side, row] = runs.times[labels[ends]].min(axis=0) >= 0, runs.lost
                diverged = max(diverged, int(runs.diverged.any(axis=0).sum()))
        return Extinctions(near, whole, diverged)
