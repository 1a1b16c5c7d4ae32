"""The main job: will the species persist here, and which patches matter most?"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from metapop._core import checks, seeds
from metapop._core.aliases import Seed
from metapop._core.parallel import pool
from metapop._core.result import result
from metapop.dispersal import flows
from metapop.habitat.kernels import KernelLike
from metapop.habitat.landscape import Landscape
from metapop.local.base import LocalMap
from metapop.local.noise import Noise
from metapop.planning.assessment import sentences
from metapop.planning.assessment.habitat import Habitat, Partition
from metapop.planning.assessment.networks import Dynamics, Networks, capacities
from metapop.planning.assessment.populations import Populations, populations
from metapop.planning.assessment.result import Assessed, TopPatches


@result
class Assessment(Assessed):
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
        Whether λ > δ. That is a condition for persistence, and no guarantee against chance extinction.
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
        The chance of dying out in the whole landscape within the horizon.
    risk_interval : tuple of float
        Its 95% interval.
    expected_sizes : ndarray
        Each patch's mean number of individuals under catastrophes, once the species is established.
    survival_coefficient, bistable, size_caveat
        Under catastrophes, for the whole landscape: see `Networks`.
    landscape, kernel, exponents, link_distance, populations
        What was assessed. ``populations`` has ``local``, ``rate``, ``individuals``, ``noise``,
        ``catastrophes``, ``horizon`` and ``replicates``.
    """

    findings = property(sentences.findings)
    warnings = property(sentences.warnings)
    assumptions = property(sentences.assumptions)


def assess(
    land: Landscape,
    kernel: KernelLike,
    *,
    threshold: float | None = None,
    top: int = 10,
    link_distance: float | None = None,
    local: LocalMap | None = None,
    rate: float | None = None,
    individuals: float | None = None,
    noise: Noise | Sequence[Noise] = (),
    catastrophes: float | None = None,
    horizon: int = 100,
    replicates: int = 200,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
    **exponents: float,
) -> Assessment:
    """Whether a species persists in a landscape, which patches matter most, and what its networks risk.

    A species can persist only if the capacity λ exceeds its threshold δ (Hanski & Ovaskainen 2000). Risks
    come from runs of the whole landscape, as `DispersalMatrix.from_landscape` joins it: networks only group
    the results.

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
        The length and the number of the runs.
    rng, workers, progress : optional
        A seed or generator, the threads to use (default: all), and whether to show bars.
    **exponents
        ``extinction_exponent``, ``emigration_exponent``, ``immigration_exponent`` and
        ``self_colonization``, as for `Landscape.capacity`.

    Returns
    -------
    Assessment

    References
    ----------
    Hanski & Ovaskainen (2000). The metapopulation capacity of a fragmented landscape. Nature 404, 755–758.

    Earn, Levin & Rohani (2000). Coherence and conservation. Science 290, 1360–1364.

    Examples
    --------
    >>> land = mp.Landscape([[0, 0], [1, 0], [5, 0]], [2, 3, 1], ids=["a", "b", "c"])
    >>> found = mp.assess(land, mp.Exponential(1.0), threshold=1)
    >>> round(found.capacity, 2), found.persists
    (2.21, True)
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
    dynamics = None if options is None else Dynamics(habitat, parts, options, reference)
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
        columns |= dynamics.columns(seed, workers, progress)
        leaving = options._kappa(reference, habitat.kernel) * flows.outflows(land, habitat.kernel)
        found.update(median_leaving=float(np.median(leaving)), **dynamics.whole)
        if options._local_criteria is not None:
            found.update(
                local_exponent=options._local_criteria.local_exponent,
                max_slope=options._local_criteria.max_slope,
            )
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
