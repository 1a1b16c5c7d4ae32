"""Which corridor to build: what each adds to the capacity, and what it does to synchrony and risk."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.aliases import Columns, Seed
from metapop._core.checks import Floats, Ints
from metapop._core.intervals import paired_risks
from metapop._core.parallel import pool
from metapop._core.result import result
from metapop._core.wording import option
from metapop.habitat.kernels import KernelLike
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import PatchPairs, distances_between
from metapop.local.base import LocalMap
from metapop.local.noise import Noise
from metapop.occupancy.species import SpeciesLike
from metapop.planning import wording
from metapop.planning.assessment.sentences import sentence, unbounded
from metapop.planning.assessment.settings import populations_for
from metapop.planning.corridors import sentences
from metapop.planning.corridors.capacity import Gains, best_pairs, given_pairs
from metapop.planning.corridors.coherence import Effects, Extinctions
from metapop.planning.corridors.result import OCCUPANCY, RISKS, RankedCorridors
from metapop.planning.futures import difference, lost, mean_occupied
from metapop.planning.habitat import Habitat, Partition
from metapop.planning.subject import SIMULATED, Objective, Subject, either
from metapop.planning.worth.connectivity import ConnectivityGains
from metapop.planning.worth.protocol import Candidates, CorridorWorth
from metapop.planning.worth.simulated import SimulatedGains

GOALS = ("conserve", "eradicate")
_SYNCHRONY_ROUNDS = 8


@result
class CorridorRanking(RankedCorridors):
    """Candidate corridors, one entry each, best first. What was not asked for is None.

    Coherence and risk are those of the network that holds a corridor, or of the two that it joins. Every
    risk comes from runs of the whole landscape.

    Attributes
    ----------
    value : float
        The gain in capacity from the first candidate.
    capacity : float
        The capacity with none of them, in ``unit``.
    best : tuple or None
        The two patches of the candidate to choose, or None if none that was examined serves the goal.
    ranked_by : str
        The column that sets the order.
    a, b, distance : ndarray
        The two patches, and how far apart they are without the corridor.
    capacity_gain, first_order_gain : ndarray
        The change in capacity, and its first-order estimate.
    exact : ndarray of bool
        Where ``capacity_gain`` and abs(λ) are exact. Elsewhere they are the screen's estimates.
    subdominant_before, subdominant_change : ndarray
        abs(λ), and its change. With asymmetric distances they are NaN where not ``exact``.
    coherence_before, coherence_after : ndarray
        The verdicts of `Metapopulation.coherence`.
    simulated : ndarray of bool
        Where risks were simulated. Elsewhere they are NaN.
    risk_before, risk_after, risk_change, risk_change_low, risk_change_high : ndarray
        The chance of extinction within the horizon, its change, and a 95% interval for the change.
    whole_risk_before, whole_risk_after, whole_risk_change, whole_risk_change_low, whole_risk_change_high
        The same for the whole landscape. These do not depend on the link distance.
    raises_both : ndarray of bool
        Where the capacity rises, and so does either risk, beyond sampling error.
    gain : ndarray
        For another ``objective`` than capacity, what sets the order: the change in the equivalent connected
        area, or with a species the screen's estimate of the patches occupied that a candidate adds.
    occupancy_change, occupancy_change_low, occupancy_change_high, clear : ndarray
        With a species, where simulated: the change in the patches occupied, averaged over the years; its 95%
        interval; and whether the change in the objective is beyond the noise of the runs. The risks are then
        those of the whole landscape.
    marginal : ndarray of bool
        Where a coherence verdict is too close to call.
    warnings : tuple of str
        What the capacity and the simulations warn of.
    """

    findings = property(sentences.findings)
    assumptions = property(sentences.assumptions)


def _best(columns: dict[str, Any], goal: str, ranked_by: str) -> int | None:
    """The first candidate that simulation does not speak against; for synchrony, the deadliest."""
    change = columns[ranked_by]
    serves = change < 0 if goal == "eradicate" else np.full(len(change), change.any())
    if "simulated" in columns and columns["simulated"].any():
        if ranked_by == "subdominant_change":
            deadlier = columns["risk_change_low"] > 0
            return int(np.where(deadlier, columns["risk_change"], 0).argmax()) if deadlier.any() else None
        for prefix in ("", "whole_"):
            low, high = columns[f"{prefix}risk_change_low"], columns[f"{prefix}risk_change_high"]
            serves &= low <= 0 if goal == "conserve" else high >= 0
    return int(serves.argmax()) if serves.any() else None


def rank_corridors(
    land: Landscape,
    kernel: KernelLike | SpeciesLike | None = None,
    candidates: int | PatchPairs = 10_000,
    *,
    species: KernelLike | SpeciesLike | None = None,
    objective: Objective | None = None,
    initial: ArrayLike | None = None,
    regional_sd: float = 0.0,
    regional_scale: float | None = None,
    min_probability: float = 0.0,
    factor: float = 0.5,
    goal: str = "conserve",
    max_length: float | None = None,
    exact: int = 10,
    simulate: int = 3,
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
) -> CorridorRanking:
    """Rank corridors, each taken alone, by what they do for a species or against a pest.

    A corridor multiplies the distance between two patches by ``factor``. That raises the capacity, by
    2·x_a·x_b·A_a·A_b·Δk to first order (Hanski & Ovaskainen 2000). It also lowers abs(λ), which can bring
    patches into step and so raise the risk that all die out at once (Earn, Levin & Rohani 2000). All
    candidates are screened by perturbation, the leaders are computed exactly, and the best few simulated.

    Parameters
    ----------
    land : Landscape
    kernel, species : DispersalKernel, function of distance, fit or OccupancyModel
        Two names for one argument.
    candidates : sequence of pairs, or int
        Pairs of patch IDs; or how many of the most promising pairs to generate.
    objective : {"persistence", "occupancy", "capacity", "connectivity"}, optional
        What sets the order, as for `select_reserve`.
    factor : float
        Below 1 for corridors, above 1 for barriers.
    goal : {"conserve", "eradicate"}
        To conserve, the largest gain in capacity comes first. To eradicate, the largest loss does; but
        with ``local``, corridors are ranked by how far they lower abs(λ).
    max_length : float, optional
        The longest corridor to generate. By default there is no limit for up to 1,000 patches, and
        beyond that it is 5 times the kernel's scale.
    exact, simulate : int
        How many leaders to compute exactly, and how many to simulate, with a species or ``individuals``.
    link_distance, local, rate, individuals, noise, catastrophes, horizon, replicates : optional
        As for `assess`. ``link_distance=np.inf`` takes the landscape as one network.
    initial, regional_sd, regional_scale, min_probability, rng, workers, progress, **exponents : optional
        As for `assess`.

    Returns
    -------
    CorridorRanking

    References
    ----------
    Hanski & Ovaskainen (2000). The metapopulation capacity of a fragmented landscape. Nature 404, 755–758.

    Earn, Levin & Rohani (2000). Coherence and conservation. Science 290, 1360–1364.

    Examples
    --------
    >>> land = mp.Landscape([[0, 0], [1, 0], [5, 0]], [2, 3, 1], ids=["a", "b", "c"])
    >>> mp.rank_corridors(land, mp.Exponential(1.0)).best
    ('a', 'b')
    """
    subject = Subject(
        land,
        either(kernel, species),
        exponents,
        horizon=horizon,
        rng=rng,
        workers=workers,
        initial=initial,
        regional_sd=regional_sd,
        regional_scale=regional_scale,
    )
    aim, futures = subject.objective(objective, min_probability), subject.futures
    habitat = Habitat(land, subject.kernel, subject.exponents)
    options = populations_for(subject, local, rate, individuals, noise, catastrophes, horizon, replicates)
    factor = checks.number("factor", factor, minimum=0, maximum=1e100)
    goal = checks.choice("goal", goal, GOALS)
    exact, simulate = checks.integer("exact", exact), checks.integer("simulate", simulate)
    if futures is None and (options is None or options.individuals is None):
        simulate = 0
        if catastrophes is not None:
            raise ValueError(
                f"{option('catastrophes')} needs {option('individuals')} too: it acts only in simulations"
            )
    if max_length is not None:
        max_length = checks.number("max_length", max_length, minimum=0, finite=False)
    if isinstance(candidates, (int, float, np.number)):
        count, found = checks.integer("candidates", candidates, minimum=1), None
    elif max_length is None:
        found = Candidates.between(habitat, *given_pairs(land, candidates), factor)
    else:
        raise ValueError(
            f"{option('max_length')} limits generated candidates, so it cannot go with a list of them"
        )
    link_distance = (
        None if options is None and link_distance is None else habitat.link_distance(link_distance)
    )
    by_capacity = Gains(subject.habitat, factor, workers, progress)
    capacity, effects, simulated = by_capacity.capacity, None, None
    by_synchrony = (
        goal == "eradicate" and aim == "capacity" and options is not None and factor < 1 and habitat.symmetric
    )
    warnings = [*subject.warnings, *([sentence(capacity.reason)] if capacity.reason else [])]
    with pool.job(None, "corridors", progress):
        if options is not None and link_distance is not None:
            effects = Effects(habitat, Partition(land, link_distance), options, factor)
        if futures is not None:
            measure = aim if aim in SIMULATED else "persistence"
            simulated = SimulatedGains(subject, futures, measure, factor, replicates)
        gains: CorridorWorth = by_capacity
        if aim == "connectivity":
            gains = ConnectivityGains(subject, factor, min_probability)
        elif aim in SIMULATED and simulated is not None:
            gains = simulated

        def promise(some: Candidates) -> Floats:
            if by_synchrony and effects:
                return -np.diff(effects.screened(some)[0], axis=0)[0]
            return gains.promise(some)

        if found is None:
            if max_length is None:
                max_length = 5 * habitat.scale if len(land) > 1000 else np.inf
            found = best_pairs(habitat, factor, count, max_length, promise)
        leaders = simulate if gains is simulated else max(exact, simulate)
        found, columns = _ranked(found, gains, effects, leaders, goal, by_synchrony)
        if gains is by_capacity:
            columns["capacity_gain"] = columns.pop("gain")
        else:
            columns["capacity_gain"] = by_capacity.screened(found)
            columns["capacity_gain"][:leaders] = by_capacity.exact(found.at(slice(leaders)))
        if simulated is not None:
            columns |= _projected(simulated, found, simulate)
            columns |= {"gain": simulated.screened(found)} if gains is simulated else {}
        elif effects is not None and options is not None and options.individuals is not None:
            dead = effects.extinctions(found.at(slice(simulate)), subject.seed, workers, progress)
            columns |= _risks(dead, len(found.a))
            warnings += [unbounded(dead.diverged)] if dead.diverged else []
    if "simulated" in columns:
        riskier = (columns["risk_change_low"] > 0) | (columns["whole_risk_change_low"] > 0)
        columns["raises_both"] = riskier & (columns["capacity_gain"] > 0)
    columns.update(a=land.ids[found.a], b=land.ids[found.b], first_order_gain=by_capacity.first_order(found))
    columns["distance"] = np.minimum(
        distances_between(land, found.a, found.b), distances_between(land, found.b, found.a)
    )
    ranked_by = "subdominant_change" if by_synchrony else "capacity_gain" if gains is by_capacity else "gain"
    best = _best(columns, goal, ranked_by)
    if simulated is not None and gains is simulated and simulate:
        # The order is that of the runs, and the best must serve the goal by more than their noise.
        ranked_by = "risk_change" if aim == "persistence" else "occupancy_change"
        changes = simulated.exact(found.at(slice(simulate)))
        helps = columns["clear"][:simulate] & (changes > 0 if goal == "conserve" else changes < 0)
        best = int(helps.argmax()) if best is not None and helps.any() else None
    return CorridorRanking(
        value=float(columns["capacity_gain"][0]),
        capacity=capacity.value,
        unit=subject.unit(capacity.unit),
        best=None if best is None else (columns["a"][best].item(), columns["b"][best].item()),
        goal=goal,
        objective=aim,
        ranked_by=ranked_by,
        factor=factor,
        landscape=land,
        kernel=habitat.kernel,
        exponents=habitat.exponents,
        link_distance=link_distance,
        populations=options,
        horizon=None if futures is None else futures.horizon,
        replicates=None if futures is None else replicates,
        notes=() if futures is None else wording.run_notes(futures, replicates),
        warnings=tuple(warnings),
        seed=subject.seed,
        **columns,
    )


def _risks(dead: Extinctions, count: int) -> Columns:
    """The columns that runs of populations give."""
    columns: Columns = {"simulated": np.arange(count) < dead.near.shape[1]}
    for prefix, runs in (("", dead.near), ("whole_", dead.whole)):
        risks = np.full((len(RISKS), count), np.nan)
        risks[:, columns["simulated"]] = paired_risks(*runs)
        columns.update(zip((prefix + name for name in RISKS), risks, strict=True))
    return columns


def _projected(gains: SimulatedGains, found: Candidates, simulate: int) -> Columns:
    """The columns that runs of a species give."""
    before, table = gains.before, np.full((9, len(found.a)), np.nan)
    for row, after in enumerate(gains.runs(found.at(slice(simulate)))):
        risk, occupancy, own = (
            difference(measure(before), measure(after), before.draw)
            for measure in (lost, mean_occupied, gains.measure)
        )
        table[:, row] = lost(before).mean(), lost(after).mean(), *risk[:3], *occupancy[:3], own.clear
    columns: Columns = dict(zip((*RISKS, *OCCUPANCY), table[:8], strict=True))
    columns |= {f"whole_{name}": columns[name] for name in RISKS}
    return columns | {"simulated": ~np.isnan(table[0]), "clear": table[8] == 1}


def _ranked(
    found: Candidates,
    gains: CorridorWorth,
    effects: Effects | None,
    leaders: int,
    goal: str,
    by_synchrony: bool,
) -> tuple[Candidates, dict[str, Any]]:
    """The candidates in order. An exact value can unseat a leader, so its successor is computed in turn."""
    count, gain = len(found.a), gains.screened(found)
    known = np.full(count, gains.all_exact)
    moduli, settled = (
        (np.zeros((2, count)), np.ones(count, dtype=bool)) if effects is None else effects.screened(found)
    )

    def order() -> Ints:
        key = moduli[1] - moduli[0] if by_synchrony else gain if goal == "eradicate" else -gain
        return np.argsort(key, kind="stable")

    def settle_gains(rows: Ints) -> bool:
        rows = rows[~known[rows]]
        gain[rows], known[rows] = gains.exact(found.at(rows)), True
        return bool(len(rows))

    def settle_moduli(rows: Ints) -> bool:
        rows = rows[~settled[rows]]
        if effects is not None:
            moduli[:, rows], settled[rows] = effects.exact(found.at(rows)), True
        return bool(len(rows))

    deciding, other = (settle_moduli, settle_gains) if by_synchrony else (settle_gains, settle_moduli)
    for _ in range(_SYNCHRONY_ROUNDS if by_synchrony else gains.rounds):
        ranks = order()
        if not deciding(ranks[:leaders]):
            break
    else:  # the screen is too hopeful to exhaust, so the best of those computed come first
        ranks = order()
        first = ranks[(settled if by_synchrony else known)[ranks]][:leaders]
        ranks = np.append(first, ranks[~np.isin(ranks, first)])
    other(ranks[:leaders])
    columns = {"gain": gain[ranks], "exact": (known & settled)[ranks]}
    if effects is not None:
        before, after = moduli = moduli[:, ranks]
        columns.update(subdominant_before=before, subdominant_change=after - before)
        verdicts, marginal = effects.verdicts(moduli)
        columns.update(
            coherence_before=verdicts[0], coherence_after=verdicts[1], marginal=marginal.any(axis=0)
        )
    return found.at(ranks), columns
