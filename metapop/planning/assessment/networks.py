"""Each network of a landscape, taken alone."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from metapop._core import intervals, memory, seeds
from metapop._core.checks import Bools, Floats
from metapop._core.parallel import pool
from metapop._core.result import Result, result
from metapop._core.value import fields_of
from metapop.abundance.coherence.criteria import Coherence
from metapop.abundance.model import Metapopulation
from metapop.abundance.system import matrices_of
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import subset
from metapop.planning.assessment.habitat import Habitat, Partition
from metapop.planning.assessment.populations import Populations, generators, subdominants

_CRITERIA = ("subdominant", "growth", "bound")


@result
class Networks(Result):
    """One entry a network, those with most patches first. What was not asked for is None.

    Attributes
    ----------
    patches, area, capacity : ndarray
        The number of patches, their total area, and their capacity with no others.
    persists : ndarray of bool
        Whether that capacity exceeds the threshold.
    coherence, reason : sequence of str
        The verdict of `Metapopulation.coherence`, and why.
    marginal : ndarray of bool
        Whether the verdict is within the error of the local exponent.
    subdominant, growth, bound : ndarray
        abs(λ), e^μ·abs(λ) and r·contraction. NaN where they do not apply, as ``reason`` explains.
    risk, risk_low, risk_high : ndarray
        The chance of extinction within the horizon, and Wilson's 95% interval.
    diverged : ndarray
        The runs that grew without bound. They count as survivors.
    extinction_times : ndarray
        Network × replicate: the generation of extinction, or −1.
    survival_coefficient, expected_size : ndarray
        Under catastrophes: the network persists if the first exceeds 1, with this many individuals.
    size_converged : ndarray of bool
        Whether the approximation of that size converged. A chaotic map can prevent it.
    """

    patches: NDArray[np.int64]
    area: Floats
    capacity: Floats
    persists: Bools | None = None
    coherence: NDArray[np.str_] | None = None
    reason: tuple[str, ...] | None = None
    marginal: Bools | None = None
    subdominant: Floats | None = None
    growth: Floats | None = None
    bound: Floats | None = None
    risk: Floats | None = None
    risk_low: Floats | None = None
    risk_high: Floats | None = None
    diverged: NDArray[np.int64] | None = None
    extinction_times: NDArray[np.int32] | None = None
    survival_coefficient: Floats | None = None
    expected_size: Floats | None = None
    size_converged: Bools | None = None

    def __len__(self) -> int:
        return len(self.patches)

    def to_dict(self) -> dict[str, Any]:
        """One row a network. They are numbered from 1."""
        columns = {name: column for name, column in fields_of(self).items() if column is not None}
        columns.pop("extinction_times", None)
        return {"network": np.arange(1, len(self) + 1)} | columns


def capacities(
    habitat: Habitat, parts: Partition, whole: float, workers: int | None, progress: bool | None
) -> Floats:
    if len(parts) == 1:
        return np.array([whole])
    found = np.empty(len(parts))
    for networks, groups in parts.stacks():
        found[networks] = habitat.leading(habitat.blocks(groups))
    with pool.job(int(parts.sizes[parts.large()].sum()), "networks", progress):
        for k in parts.large():
            part = subset(habitat.land, parts.members(k))
            found[k] = habitat.capacity(part, workers=workers).value
            pool.tick(len(part))
    return np.minimum(found, whole)  # a part cannot exceed the whole, except by rounding


class Dynamics:
    """Coherence, risk and catastrophes in each network. Network k draws from child k of the seed."""

    def __init__(
        self, habitat: Habitat, parts: Partition, options: Populations, reference: Landscape, seed: int
    ) -> None:
        self._habitat, self._parts, self._options, self._seed = habitat, parts, options, seed
        self._reference, count = reference, len(parts)
        self._reasons = [""] * count
        self._columns: dict[str, Any] = {name: np.full(count, np.nan) for name in _CRITERIA}
        self._columns.update(coherence=np.zeros(count, dtype="U14"), marginal=np.zeros(count, dtype=bool))
        self.sizes: Floats | None = None
        if options.individuals is not None:
            what = f"{options.replicates:,} replicates of {count:,} networks"
            memory.require(6 * count * options.replicates, what, "ask for fewer replicates")
            times = np.empty((count, options.replicates), dtype=np.int32)
            self._columns.update(extinction_times=times, diverged=np.zeros(count, dtype=np.int64))
        if options.catastrophes is not None:
            self._columns["survival_coefficient"], self.sizes = np.zeros(count), np.zeros(len(habitat.land))
            self._columns["size_converged"] = np.zeros(count, dtype=bool)

    def columns(self, workers: int | None, progress: bool | None) -> dict[str, Any]:
        parts, options, columns = self._parts, self._options, self._columns
        self._judge_small()
        if options.individuals is None and options.catastrophes is None:
            waiting = np.flatnonzero(columns["coherence"] == "")
        else:
            waiting = np.arange(len(parts))
        large = parts.sizes[waiting] > 300
        for k in waiting[large].tolist():
            self._study(k, workers=workers, progress=progress)
        rest = waiting[~large].tolist()
        # A few networks leave the threads to their replicates; many take a thread each.
        cores = pool.worker_count(workers)
        outer, inner = (cores, 1) if len(rest) > 4 * cores else (1, cores)
        pool.run(
            lambda k: self._study(k, workers=inner), rest, workers=outer, progress=progress, label="networks"
        )
        if options.individuals is not None:
            dead = (columns["extinction_times"] >= 0).sum(axis=1)
            risk, _, (low, high) = intervals.proportion(dead, options.replicates)
            columns.update(risk=risk, risk_low=low, risk_high=high)
        if self.sizes is not None:
            columns["expected_size"] = np.bincount(parts.labels, self.sizes)
        return columns | {"reason": tuple(self._reasons)}

    def _record(self, k: int, found: Coherence) -> None:
        columns, self._reasons[k] = self._columns, found.reason
        columns["coherence"][k], columns["marginal"][k] = found.verdict, found.marginal
        for name in _CRITERIA:
            if (value := getattr(found, name)) is not None:
                columns[name][k] = value

    def _judge_small(self) -> None:
        habitat, options = self._habitat, self._options
        kappa = options._kappa(self._reference, habitat.kernel)
        for networks, groups in self._parts.stacks():
            if groups.shape[1] == 1:
                lone = self._model(int(networks[0])).coherence()
                self._columns["coherence"][networks] = lone.verdict
                for k in networks.tolist():
                    self._reasons[k] = lone.reason
            elif habitat.symmetric and options._local_criteria is not None:
                stack = generators(habitat.kernels(groups), habitat.land.effective_areas[groups], kappa)
                for k, modulus in zip(networks.tolist(), subdominants(stack).tolist(), strict=True):
                    self._record(k, options._judged(modulus))

    def _model(self, k: int) -> Metapopulation:
        land, members = self._habitat.land, self._parts.members(k)
        part = land if len(members) == len(land) else subset(land, members)
        return self._options._model(self._reference, self._habitat.kernel, part, members)

    def _study(self, k: int, workers: int | None, progress: bool | None = None) -> None:
        run: dict[str, Any] = {"workers": workers, "progress": progress}
        options, columns, model = self._options, self._columns, self._model(k)
        if not columns["coherence"][k]:
            self._record(k, model.replace(noise=()).coherence(**run))
        if self.sizes is not None:
            members = self._parts.members(k)
            scale = options._scale(self._reference, self._habitat.land.effective_areas[members])
            found = options._catastrophe_model(model.local, matrices_of(model)[0], scale).approximate()
            columns["survival_coefficient"][k], self.sizes[members] = found.survival_coefficient, found.sizes
            columns["size_converged"][k] = found.converged
        if options.individuals is not None:
            rng = seeds.child(self._seed, k)
            risk = model.extinction_risk(options.horizon, replicates=options.replicates, rng=rng, **run)
            columns["extinction_times"][k], columns["diverged"][k] = risk.times, risk.diverged
