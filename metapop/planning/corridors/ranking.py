"""Which corridor to build: what each adds to the capacity, and what it does to synchrony and risk."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from metapop._core import checks, seeds
from metapop._core.aliases import Seed
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._core.result import result
from metapop._core.wording import option
from metapop.habitat.kernels import KernelLike
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import distances_between
from metapop.local.base import LocalMap
from metapop.local.noise import Noise
from metapop.planning.assessment.habitat import Habitat, Partition
from metapop.planning.assessment.populations import paired_risks, populations
from metapop.planning.assessment.sentences import sentence, unbounded
from metapop.planning.corridors import sentences
from metapop.planning.corridors.capacity import Candidates, Gains, Pairs, best_pairs, given_pairs
from metapop.planning.corridors.coherence import Effects
from metapop.planning.corridors.result import RISKS, RankedCorridors

GOALS = ("conserve", "eradicate")
_ROUNDS = 8  # of exact values for the leaders, each of which can bring in new leaders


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
        low, high = columns["risk_change_low"], columns["risk_change_high"]
        if ranked_by == "subdominant_change":
            return int(np.where(low > 0, columns["risk_change"], 0).argmax()) if (low > 0).any() else None
        for prefix in ("", "whole_"):
            low, high = columns[f"{prefix}risk_change_low"], columns[f"{prefix}risk_change_high"]
            serves &= low <= 0 if goal == "conserve" else high >= 0
    return int(serves.argmax()) if serves.any() else None


def rank_corridors(
    land: Landscape,
    kernel: KernelLike,
    candidates: int | Pairs = 10_000,
    *,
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
    kernel : DispersalKernel or function of distance
    candidates : sequence of pairs, or int
        Pairs of patch IDs; or how many of the most promising pairs to generate.
    factor : float
        Below 1 for corridors, above 1 for barriers.
    goal : {"conserve", "eradicate"}
        To conserve, the largest gain in capacity comes first. To eradicate, the largest loss does; but
        with ``local``, corridors are ranked by how far they lower abs(λ).
    max_length : float, optional
        The longest corridor to generate. By default there is no limit for up to 1,000 patches, and
        beyond that it is 5 times the kernel's scale.
    exact, simulate : int
        How many leaders to compute exactly, and how many to simulate if there are ``individuals``.
    link_distance, local, rate, individuals, noise, catastrophes, horizon, replicates : optional
        As for `assess`. ``link_distance=np.inf`` takes the landscape as one network.
    rng, workers, progress, **exponents : optional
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
    habitat, seed = Habitat(land, kernel, exponents), seeds.resolve(rng)
    options = populations(len(land), local, rate, individuals, noise, catastrophes, horizon, replicates)
    factor = checks.number("factor", factor, minimum=0, maximum=1e100)
    goal = checks.choice("goal", goal, GOALS)
    exact, simulate = checks.integer("exact", exact), checks.integer("simulate", simulate)
    if options is None or options.individuals is None:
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
    gains, effects = Gains(habitat, factor, workers, progress), None
    by_synchrony = goal == "eradicate" and options is not None and factor < 1 and habitat.symmetric
    with pool.job(None, "corridors", progress):
        if options is not None and link_distance is not None:
            effects = Effects(habitat, Partition(land, link_distance), options, factor)

        def promise(some: Candidates) -> Floats:
            if by_synchrony and effects:
                return -np.diff(effects.screened(some)[0], axis=0)[0]
            return gains.promise(some)

        if found is None:
            if max_length is None:
                max_length = 5 * habitat.scale if len(land) > 1000 else np.inf
            found = best_pairs(habitat, factor, count, max_length, promise)
        found, columns = _ranked(found, gains, effects, max(exact, simulate), goal, by_synchrony)
    columns.update(a=land.ids[found.a], b=land.ids[found.b], first_order_gain=gains.first_order(found))
    columns["distance"] = np.minimum(
        distances_between(land, found.a, found.b), distances_between(land, found.b, found.a)
    )
    warnings = [sentence(gains.capacity.reason)] if gains.capacity.reason else []
    if effects is not None and options is not None and options.individuals is not None:
        dead = effects.extinctions(found.at(slice(simulate)), seed, workers=workers, progress=progress)
        for prefix, runs in (("", dead.near), ("whole_", dead.whole)):
            risks = np.full((len(RISKS), len(found.a)), np.nan)
            risks[:, :simulate] = paired_risks(*runs)
            columns.update(zip((prefix + name for name in RISKS), risks, strict=True))
        riskier = (columns["risk_change_low"] > 0) | (columns["whole_risk_change_low"] > 0)
        columns.update(
            simulated=np.arange(len(found.a)) < simulate, raises_both=riskier & (columns["capacity_gain"] > 0)
        )
        if dead.diverged:
            warnings.append(unbounded(dead.diverged))
    ranked_by = "subdominant_change" if by_synchrony else "capacity_gain"
    best = _best(columns, goal, ranked_by)
    return CorridorRanking(
        value=float(columns["capacity_gain"][0]),
        capacity=gains.capacity.value,
        unit=gains.capacity.unit,
        best=None if best is None else (columns["a"][best].item(), columns["b"][best].item()),
        goal=goal,
        ranked_by=ranked_by,
        factor=factor,
        landscape=land,
        kernel=habitat.kernel,
        exponents=habitat.exponents,
        link_distance=link_distance,
        populations=options,
        warnings=tuple(warnings),
        seed=seed,
        **columns,
    )


def _ranked(
    found: Candidates, gains: Gains, effects: Effects | None, leaders: int, goal: str, by_synchrony: bool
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
    for _ in range(_ROUNDS):
        ranks = order()
        if not deciding(ranks[:leaders]):
            break
    else:  # the screen is too hopeful to exhaust, so the best of those computed come first
        ranks = order()
        first = ranks[(settled if by_synchrony else known)[ranks]][:leaders]
        ranks = np.append(first, ranks[~np.isin(ranks, first)])
    other(ranks[:leaders])
    columns = {"capacity_gain": gain[ranks], "exact": (known & settled)[ranks]}
    if effects is not None:
        before, after = moduli = moduli[:, ranks]
        columns.update(subdominant_before=before, subdominant_change=after - before)
        verdicts, marginal = effects.verdicts(moduli)
        columns.update(
            coherence_before=verdicts[0], coherence_after=verdicts[1], marginal=marginal.any(axis=0)
        )
    return found.at(ranks), columns
