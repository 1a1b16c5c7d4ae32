"""The main job: will the species persist here, and which patches matter most?"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core.aliases import Columns, Seed
from metapop._core.checks import Ints
from metapop._core.parallel import pool
from metapop._core.result import result
from metapop.dispersal import flows
from metapop.habitat.kernels import KernelLike
from metapop.habitat.landscape import Landscape
from metapop.local.base import LocalMap
from metapop.local.noise import Noise
from metapop.occupancy.projection.margin import margin
from metapop.occupancy.species import SpeciesLike
from metapop.planning.assessment import sentences, verdict
from metapop.planning.assessment.groups import Grouping, members_of
from metapop.planning.assessment.losses import patch_losses
from metapop.planning.assessment.networks import Dynamics, Networks, capacities
from metapop.planning.assessment.outlook import Projected
from metapop.planning.assessment.result import Assessed, TopPatches
from metapop.planning.assessment.settings import Settings, checked_arguments
from metapop.planning.habitat import Habitat, Partition
from metapop.planning.subject import Subject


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
    outlook : Outlook
        With a species: the past, and the future year by year.
    groups : Groups
        With a species: the user's own areas.
    losses : PatchLosses
        With a species: the patches, ranked by what their loss would do.
    threshold_interval, ratio_interval : tuple of float
        With a fit: 95% intervals of δ, and of λ/δ.
    connected_area, importance : float and ndarray
        With ``connectivity``: the equivalent connected area, and each patch's dPC in percent.
    landscape, species, kernel, exponents, link_distance, populations
        What was assessed. ``populations`` has ``local``, ``rate``, ``individuals``, ``noise``,
        ``catastrophes``, ``horizon`` and ``replicates``.
    """

    findings = property(sentences.findings)
    actions = property(verdict.actions)
    warnings = property(sentences.warnings)
    assumptions = property(sentences.assumptions)


def assess(
    land: Landscape,
    kernel: KernelLike | SpeciesLike | None = None,
    *,
    species: KernelLike | SpeciesLike | None = None,
    groups: Grouping | None = None,
    initial: ArrayLike | None = None,
    regional_sd: float = 0.0,
    regional_scale: float | None = None,
    connectivity: bool = False,
    min_probability: float = 0.0,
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
    """The risk of losing a species from a landscape and its parts, and the patches that matter most.

    With a species, it is run forward from the last survey. With only a kernel, the capacity λ says whether it
    could persist: it must exceed the threshold δ (Hanski & Ovaskainen 2000). Every risk comes from runs of
    the whole landscape, and networks only group the results.

    Parameters
    ----------
    land : Landscape
    kernel, species : DispersalKernel, function of distance, fit or OccupancyModel
        Two names for one argument.
    groups : str, path, GeoDataFrame, array_like or dict, optional
        With a species, the areas to report on: an attribute's name, polygons, a label for each patch, or the
        IDs of each area's patches.
    initial : float or array_like, optional
        Each patch's chance of starting occupied. By default the last survey, or for a model, 1.
    regional_sd, regional_scale : float, optional
        Good and bad years, as in `OccupancyModel.simulate`.
    connectivity : bool
        Whether to add the ranks by the probability of connectivity.
    min_probability : float
        For that, as in `Landscape.connectivity`.
    threshold : float, optional
        δ = e/c, in the units of capacity: the square of the landscape's unit of area, by default.
    top : int
        How many of the most valuable patches get an exact removal loss. With a species, half as many
        again have their loss simulated.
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
        The length of the runs, in years or generations, and their number. Take 1,000 for a decision.
        With a species, the leading patches are each removed in at least about a tenth as many.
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
    >>> species = mp.OccupancyModel(land, mp.Exponential(1.0), colonization=0.3, extinction=0.3)
    >>> found = mp.assess(land, species, horizon=20, groups={"east": ["c"]}, rng=1)
    >>> bool(found.risk < found.groups.risk[0])
    True
    """
    subject, settings = checked_arguments(locals())
    return assessed(subject, settings, members_of(land, settings.groups))[0]


def _by_capacity(subject: Subject, settings: Settings, parts: Partition) -> tuple[dict[str, Any], Columns]:
    """Fields of the assessment, and of its networks."""
    land, threshold, workers, progress = subject.land, settings.threshold, subject.workers, settings.progress
    capacity = subject.habitat.capacity(workers=workers, progress=progress)
    best = np.argsort(-capacity.patch_values, kind="stable")[: settings.top]
    losses = capacity.removal_loss(land.ids[best], workers=workers, progress=progress)
    found: dict[str, Any] = {
        name: getattr(capacity, name) for name in ("value", "bounds", "reason", "patch_values")
    }
    found.update(capacity=capacity.value, unit=subject.unit(capacity.unit), threshold=threshold)
    found["persists"] = None if threshold is None else capacity.value > threshold
    found["top_patches"] = TopPatches(
        ids=land.ids[best],
        area=land.areas[best],
        network=parts.labels[best] + 1,
        value=capacity.patch_values[best],
        removal_loss=losses,
    )
    alone = capacities(subject.habitat, parts, capacity.value, workers, progress)
    columns = {"patches": parts.sizes, "area": np.bincount(parts.labels, land.areas), "capacity": alone}
    return found, columns | {"persists": None if threshold is None else alone > threshold}


def _by_projection(subject: Subject, parts: Partition, projected: Projected, top: int) -> dict[str, Any]:
    assert subject.futures is not None
    outlook = projected.outlook()
    found: dict[str, Any] = {"species": subject.species, "outlook": outlook, "groups": projected.groups()}
    found.update(
        risk=float(outlook.risk[-1]),
        risk_interval=(float(outlook.risk_low[-1]), float(outlook.risk_high[-1])),
    )
    if top:
        found["losses"] = patch_losses(subject, subject.futures, parts, projected.unaided, top)
    found["notes"] = tuple(getattr(subject.species, "notes", ()))
    if subject.futures.uncertain and (
        known := margin(subject.species, subject.land, workers=subject.workers)
    ):
        found.update(threshold_interval=known.threshold_interval, ratio_interval=known.ratio_interval)
        found["notes"] += known.notes
    return found


def assessed(
    subject: Subject, settings: Settings, groups: dict[str, Ints], *, ranked: bool = True
) -> tuple[Assessment, Projected | None]:
    """`assess`, and its runs if there is a species. Only if ``ranked`` are patches' losses simulated."""
    land, options, projected = subject.land, settings.populations, None
    parts = Partition(land, settings.link_distance)
    found, columns = _by_capacity(subject, settings, parts)
    if options is not None:
        dynamics = Dynamics(
            Habitat(land, subject.kernel, subject.exponents), parts, options, settings.reference
        )
        columns |= dynamics.columns(subject.seed, subject.workers, settings.progress)
        leaving = options._kappa(settings.reference, subject.kernel) * flows.outflows(land, subject.kernel)
        found.update(median_leaving=float(np.median(leaving)), **dynamics.whole)
        if (local := options._local_criteria) is not None:
            found.update(local_exponent=local.local_exponent, max_slope=local.max_slope)
    if subject.futures is not None:
        with pool.job(None, "running the species forward", settings.progress):
            projected = Projected(subject.futures, land, parts, groups, settings.replicates)
            columns |= projected.networks()
            found |= _by_projection(subject, parts, projected, settings.top if ranked else 0)
    if settings.min_probability is not None:
        run: dict[str, Any] = {"workers": subject.workers, "progress": settings.progress}
        # The subject warns of candidates. The index's own note on them advises a keyword that assess lacks.
        unmarked = land.with_attributes({"existing": np.ones(len(land))})
        index = unmarked.connectivity(subject.kernel, min_probability=settings.min_probability, **run)
        found.update(connected_area=index.value, notes=(*found.get("notes", ()), *index.notes))
        found["importance"] = index.importance(**run).total if ranked else None
    assessment = Assessment(
        network=parts.labels + 1,
        networks=Networks(**columns),
        landscape=land,
        kernel=subject.kernel,
        exponents=subject.exponents,
        link_distance=settings.link_distance,
        populations=options,
        cautions=subject.warnings,
        _reference=settings.reference,
        seed=subject.seed,
        **found,
    )
    return assessment, projected
