"""The main job: will the species persist here, and which patches matter most?"""

from __future__ import annotations

from typing import Any

import numpy as np

from metapop._core import checks, intervals, memory, pool, seeds
from metapop._core.checks import Floats, Ints
from metapop._core.result import RandomResult, Result, result
from metapop.habitat import flows
from metapop.habitat.kernels import DispersalKernel
from metapop.habitat.landscape import Landscape
from metapop.local.base import LocalMap
from metapop.models.metapopulation import Metapopulation
from metapop.studies import assess_words
from metapop.studies.assess_habitat import Habitat, Partition
from metapop.studies.assess_networks import Dynamics, Networks, capacities
from metapop.studies.assess_populations import Populations, populations


@result
class TopPatches(Result):
    """The patches of highest value, best first.

    Attributes
    ----------
    ids, area, network : ndarray
        Their names, areas and network numbers.
    value : ndarray
        Each one's first-order share of the capacity.
    removal_loss : ndarray
        The exact fall in capacity if that patch alone is lost.
    """

    ids: np.ndarray
    area: Floats
    network: Ints
    value: Floats
    removal_loss: Floats

    def __len__(self) -> int:
        return len(self.ids)

    def to_dict(self) -> dict[str, Any]:
        """One row a patch."""
        return {"id": self.ids} | {name: getattr(self, name) for name in self._fields[1:]}


@result
class Assessment(RandomResult):
    """What `assess` finds. What was not asked for is None.

    Attributes
    ----------
    value, capacity : float
        Both are the metapopulation capacity λ.
    bounds : tuple of float
        Limits between which λ lies.
    unit, reason : str
        The unit of λ, if known; and why, if λ is 0 or its bounds are wide.
    threshold : float
        The species' extinction threshold δ.
    persists : bool
        Whether λ > δ.
    patch_values, network : ndarray
        For each patch, its first-order share of λ and its network's number. Networks are numbered from 1.
    top_patches : TopPatches
    networks : Networks
        Network k is entry k − 1 of each column.
    local_exponent, max_slope : float
        μ and r of the coherence criteria, if all patches share them.
    median_leaving : float
        The median over patches of the share that leaves in a generation. The largest is the rate.
    risk : float
        The chance that every network dies out within the horizon.
    risk_interval : tuple of float
        Its 95% interval.
    expected_sizes : ndarray
        Each patch's mean number of individuals under catastrophes.
    landscape, kernel, exponents, link_distance, populations
        What was assessed. ``populations`` has ``local``, ``rate``, ``individuals``, ``noise``,
        ``catastrophes``, ``horizon`` and ``replicates``.
    """

    value: float
    capacity: float
    bounds: tuple[float, float]
    unit: str | None
    reason: str | None
    threshold: float | None
    persists: bool | None
    patch_values: Floats
    network: Ints
    top_patches: TopPatches
    networks: Networks
    local_exponent: float | None = None
    max_slope: float | None = None
    median_leaving: float | None = None
    risk: float | None = None
    risk_interval: tuple[float, float] | None = None
    expected_sizes: Floats | None = None
    landscape: Landscape
    kernel: DispersalKernel
    exponents: dict[str, Any]
    link_distance: float
    populations: Populations | None
    _reference: Landscape

    @property
    def findings(self) -> tuple[str, ...]:
        """The answer in plain sentences, the main one first."""
        return assess_words.findings(self)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the answer rests on, in plain sentences."""
        return assess_words.assumptions(self)

    def to_dict(self) -> dict[str, Any]:
        """One row a patch. ``removal_loss`` is computed for the top patches only, and is NaN elsewhere."""
        land, count = self.landscape, len(self.landscape)
        rank, loss = np.empty(count, dtype=np.int64), np.full(count, np.nan)
        order = np.argsort(-self.patch_values, kind="stable")
        rank[order], loss[order[: len(self.top_patches)]] = (
            np.arange(1, count + 1),
            self.top_patches.removal_loss,
        )
        columns = land.to_dict() | {"value": self.patch_values, "rank": rank, "removal_loss": loss}
        if self.expected_sizes is not None:
            columns["expected_size"] = self.expected_sizes
        columns["network"] = self.network
        for name in ("patches", "capacity", "persists", "coherence", "risk", "survival_coefficient"):
            if (column := getattr(self.networks, name)) is not None:
                columns[f"network_{name}"] = column[self.network - 1]
        return columns

    def risk_curve(self, network: int | None = None) -> dict[str, Any]:
        """The chance of extinction by each generation, as columns: generation, risk, low and high.

        Parameters
        ----------
        network : int, optional
            A network's number. By default, the chance that all of them have died out.
        """
        times = self.networks.extinction_times
        if times is None or self.populations is None:
            raise ValueError("there is no risk curve, because the assessment was made without individuals")
        horizon = self.populations.horizon
        memory.require(48 * horizon, f"a curve of {horizon:,} generations", "use networks.extinction_times")
        if network is not None:
            times = times[self._row(network), None]
        ends = times.max(axis=0)[(times >= 0).all(axis=0)]
        dead = np.bincount(ends, minlength=horizon + 1).cumsum()
        risk, _, (low, high) = intervals.proportion(dead, times.shape[1])
        return {"generation": np.arange(horizon + 1), "risk": risk, "low": low, "high": high}

    def model(self, network: int = 1) -> Metapopulation:
        """The model of one network, exactly as it was assessed, for any further analysis."""
        if self.populations is None:
            raise ValueError("there is no model, because the assessment was made without local and rate")
        members = np.flatnonzero(self.network == self._row(network) + 1)
        return self.populations._model(self._reference, self.kernel, self.landscape._subset(members), members)

    def _row(self, network: int) -> int:
        return checks.integer("network", network, minimum=1, maximum=len(self.networks)) - 1


def assess(
    land: Landscape,
    kernel: Any,
    *,
    threshold: float | None = None,
    top: int = 10,
    link_distance: float | None = None,
    local: LocalMap | None = None,
    rate: float | None = None,
    individuals: float | None = None,
    noise: Any = (),
    catastrophes: float | None = None,
    horizon: int = 100,
    replicates: int = 200,
    rng: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    **exponents: Any,
) -> Assessment:
    """Whether a species persists in a landscape, which patches matter most, and what its networks risk.

    The species persists if the capacity λ exceeds its threshold δ (Hanski & Ovaskainen 2000). Each network
    is then taken alone, as `DispersalMatrix.from_landscape` joins it. The dispersal constant κ and the
    individuals that a unit of area holds are set once, from the whole landscape.

    Parameters
    ----------
    land : Landscape
    kernel : DispersalKernel or function of distance
    threshold : float, optional
        δ = e/c, in the units of capacity: the square of the landscape's unit of area, by default.
    top : int
        How many of the most valuable patches get an exact removal loss.
    link_distance : float, optional
        The longest step within a network. By default 1.5 times the kernel's scale, which for a function is
        the distance at which it has fallen to 1/e of its peak.
    local, rate : LocalMap and float, optional
        Growth in a patch, and the largest share that leaves one. They add each network's coherence
        verdict (Earn, Levin & Rohani 2000).
    individuals : float, optional
        N₀ of a patch of mean area. It adds each network's risk of extinction (Ben Zion, Yaari & Shnerb 2010).
    noise : sequence, optional
        `Environmental` or `GlobalShocks`, for those simulations.
    catastrophes : float, optional
        The chance that a patch is emptied in a generation. It adds each network's survival coefficient
        and expected size (Adler & Nuernberger 1994), and acts in the simulations.
    horizon, replicates : int
        The generations and the runs of each network.
    rng, workers, progress : optional
        A seed or generator, the threads to use (default: all), and whether to show bars.
    **exponents
        ``extinction_exponent``, ``emigration_exponent``, ``immigration_exponent`` and
        ``self_colonization``, as for `Landscape.capacity`.

    Returns
    -------
    Assessment
    """
    habitat = Habitat(land, kernel, exponents)
    options = populations(len(land), local, rate, individuals, noise, catastrophes, horizon, replicates)
    return assessed(
        habitat, options, land, threshold, top, link_distance, seeds.resolve(rng), workers, progress
    )


def assessed(
    habitat: Habitat,
    options: Populations | None,
    reference: Landscape,
    threshold: float | None,
    top: int,
    link_distance: float | None,
    seed: int,
    workers: int | None,
    progress: bool | None,
) -> Assessment:
    """`assess`, with κ and the individuals of a unit of area taken from ``reference``."""
    land, distance, top = habitat.land, habitat.link_distance(link_distance), checks.integer("top", top)
    threshold = None if threshold is None else checks.number("threshold", threshold, minimum=0)
    pool.worker_count(workers)
    run: dict[str, Any] = {"workers": workers, "progress": progress}
    parts = Partition(land, distance)
    dynamics = None if options is None else Dynamics(habitat, parts, options, reference, seed)
    capacity = habitat.capacity(**run)
    best = np.argsort(-capacity.patch_values, kind="stable")[:top]
    top_patches = TopPatches(
        ids=land.ids[best],
        area=land.areas[best],
        network=parts.labels[best] + 1,
        value=capacity.patch_values[best],
        removal_loss=capacity.removal_loss(land.ids[best], **run) if top else np.empty(0),
    )
    alone = capacities(habitat, parts, capacity.value, **run)
    columns: dict[str, Any] = {
        "patches": parts.sizes,
        "area": np.bincount(parts.labels, land.areas),
        "capacity": alone,
    }
    found: dict[str, Any] = {}
    if options is not None and dynamics is not None:
        columns |= dynamics.columns(workers, progress)
        leaving = options._kappa(reference, habitat.kernel) * flows.outflows(land, habitat.kernel)
        found.update(median_leaving=float(np.median(leaving)), expected_sizes=dynamics.sizes)
        if options._lone is not None:
            found.update(local_exponent=options._lone.local_exponent, max_slope=options._lone.max_slope)
        if options.individuals is not None:
            lost = int((columns["extinction_times"] >= 0).all(axis=0).sum())
            found["risk"], _, found["risk_interval"] = intervals.proportion(lost, options.replicates)
    return Assessment(
        value=capacity.value,
        capacity=capacity.value,
        bounds=capacity.bounds,
        unit=capacity.unit,
        reason=capacity.reason,
        threshold=threshold,
        persists=None if threshold is None else capacity.value > threshold,
        patch_values=capacity.patch_values,
        network=parts.labels + 1,
        top_patches=top_patches,
        networks=Networks(persists=None if threshold is None else alone > threshold, **columns),
        landscape=land,
        kernel=habitat.kernel,
        exponents=habitat.exponents,
        link_distance=distance,
        populations=options,
        _reference=reference,
        seed=seed,
        **found,
    )
