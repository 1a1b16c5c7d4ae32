"""The networks of a landscape: what each could do alone, and how it fares within the whole."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from metapop._core import intervals
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool
from metapop._core.result import Result, result
from metapop._core.value import cached, fields_of
from metapop.abundance.coherence.criteria import Coherence
from metapop.abundance.model import Metapopulation
from metapop.abundance.system import matrices_of
from metapop.catastrophes.approximation import CatastropheApproximation
from metapop.catastrophes.model import CatastropheModel
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import subset
from metapop.planning.assessment.populations import Populations, generators, subdominants
from metapop.planning.assessment.runs import fates
from metapop.planning.habitat import Habitat, Partition

_CRITERIA = ("subdominant", "growth", "bound")
_THREADED = 300  # a network with more patches gets all the threads; smaller ones take one each


@result
class Networks(Result):
    """One entry a network, those with most patches first. What was not asked for is None.

    Attributes
    ----------
    patches, area, capacity : ndarray
        The number of patches, their total area, and their capacity with no others.
    persists : ndarray of bool
        Whether that capacity exceeds the threshold. A network above it can still die out by chance.
    coherence, reason : sequence of str
        The verdict of `Metapopulation.coherence`, and why.
    marginal : ndarray of bool
        Whether the verdict is within the error of the local exponent.
    subdominant, growth, bound : ndarray
        abs(λ), e^μ·abs(λ) and r·contraction. NaN where they do not apply, as ``reason`` explains.
    risk, risk_low, risk_high : ndarray
        The chance of being empty at the horizon, in runs of the whole landscape, and its 95% interval.
    diverged : ndarray
        The runs that grew without bound while the network was occupied. They count as survivors.
    extinction_times : ndarray
        Network × replicate: the generation from which it stays empty to the horizon, or −1.
    survival_coefficient : ndarray
        Under catastrophes, a rare species spreads in the network alone if this exceeds 1.
    expected_size : ndarray
        Its individuals under catastrophes, with the species established in the whole landscape.
    size_converged : ndarray of bool
        Whether the approximation of that size converged. A chaotic map can prevent it.
    bistable : ndarray of bool
        Whether an established population lasts there alone, although a rare one would die out.
    size_caveat : sequence of str
        Why its expected size may be too high, as near the threshold; otherwise empty.
    surveyed, occupied, present, risk_unaided, ever_empty, expected, expected_low, expected_high, decline :
    ndarray
        With a species: as for `Groups`.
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
    bistable: Bools | None = None
    size_caveat: tuple[str, ...] | None = None
    surveyed: Ints | None = None
    occupied: Ints | None = None
    present: Floats | None = None
    risk_unaided: Floats | None = None
    ever_empty: Floats | None = None
    expected: Floats | None = None
    expected_low: Floats | None = None
    expected_high: Floats | None = None
    decline: Floats | None = None
    _added = {
        2: dict.fromkeys(("bistable", "size_caveat", "surveyed", "occupied", "present", "ever_empty"))
        | dict.fromkeys(("expected", "expected_low", "expected_high", "decline", "risk_unaided"))
    }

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
    """The populations of a landscape.

    Risks and sizes come from the whole landscape, so that migrants and bad years cross between networks,
    and the link distance only groups them. Coherence and the survival coefficient describe a network alone.
    """

    def __init__(
        self, habitat: Habitat, parts: Partition, options: Populations, reference: Landscape
    ) -> None:
        self._habitat, self._parts, self._options, self._reference = habitat, parts, options, reference
        count = len(parts)
        self._reasons, self._caveats = [""] * count, [""] * count
        self._columns: dict[str, Any] = {name: np.full(count, np.nan) for name in _CRITERIA}
        self._columns.update(coherence=np.zeros(count, dtype="U14"), marginal=np.zeros(count, dtype=bool))
        #: The fields of an assessment that describe the whole landscape.
        self.whole: dict[str, Any] = {}

    def columns(self, seed: int, workers: int | None, progress: bool | None) -> dict[str, Any]:
        """The fields of `Networks`."""
        parts, options, columns = self._parts, self._options, self._columns
        self._judge_small()
        waiting = np.flatnonzero(columns["coherence"] == "")
        if options.catastrophes is not None:
            waiting = np.arange(len(parts))
            columns.update(
                survival_coefficient=np.zeros(len(parts)), bistable=np.zeros(len(parts), dtype=bool)
            )
        large = parts.sizes[waiting] > _THREADED
        for k in waiting[large].tolist():
            self._study(k, workers, progress)
        pool.run(
            lambda k: self._study(k, 1),
            waiting[~large].tolist(),
            workers=workers,
            progress=progress,
            label="networks",
        )
        if options.catastrophes is not None:
            self._expect_sizes()
        if options.individuals is not None:
            self._simulate(seed, workers, progress)
        return columns | {"reason": tuple(self._reasons)}

    @cached
    def _whole_model(self) -> Metapopulation:
        return self._options._model(self._reference, self._habitat.kernel, self._habitat.land)

    @cached
    def _whole_sizes(self) -> CatastropheApproximation:
        return self._under_catastrophes(self._whole_model, slice(None)).approximate(established=True)

    def _expect_sizes(self) -> None:
        found, labels = self._whole_sizes, self._parts.labels
        sizes = np.bincount(labels, found.sizes)
        self._columns.update(expected_size=sizes, size_converged=np.full(len(sizes), found.converged))
        self._columns["size_caveat"] = tuple(self._caveats)
        self.whole.update(expected_sizes=found.sizes, survival_coefficient=found.survival_coefficient)
        self.whole.update(bistable=found.bistable, size_caveat=found.caveat)

    def _simulate(self, seed: int, workers: int | None, progress: bool | None) -> None:
        count = self._options.replicates
        found = fates(self._whole_model, self._parts.labels, self._options, seed, workers, progress)
        risk, _, (low, high) = intervals.proportion((found.times >= 0).sum(axis=1), count)
        self._columns.update(risk=risk, risk_low=low, risk_high=high)
        self._columns.update(extinction_times=found.times, diverged=found.diverged.sum(axis=1))
        self.whole["risk"], _, self.whole["risk_interval"] = intervals.proportion(
            int(found.lost.sum()), count
        )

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
        if len(self._parts) == 1:
            return self._whole_model
        members = self._parts.members(k)
        return self._options._model(
            self._reference, self._habitat.kernel, subset(self._habitat.land, members), members
        )

    def _under_catastrophes(self, model: Metapopulation, members: Ints | slice) -> CatastropheModel:
        scale = self._options._scale(self._reference, self._habitat.land.effective_areas[members])
        return self._options._catastrophe_model(model.local, matrices_of(model)[0], scale)

    def _study(self, k: int, workers: int | None, progress: bool | None = None) -> None:
        """Network k alone."""
        columns, model = self._columns, self._model(k)
        if not columns["coherence"][k]:
            self._record(k, model.replace(noise=()).coherence(workers=workers, progress=progress))
        if self._options.catastrophes is None:
            return
        alone = self._under_catastrophes(model, self._parts.members(k))
        # Solving for the sizes of a large network again would double the time, only to repeat the warnings.
        if (
            len(model) > max(_THREADED, len(self._habitat.land) / 2)
            and (coefficient := alone.survival_coefficient()) > 1
        ):
            columns["survival_coefficient"][k], self._caveats[k] = coefficient, self._whole_sizes.caveat
            return
        found = self._whole_sizes if len(self._parts) == 1 else alone.approximate(established=True)
        columns["survival_coefficient"][k] = found.survival_coefficient
        columns["bistable"][k], self._caveats[k] = found.bistable, found.caveat
