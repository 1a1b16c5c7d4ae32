"""Two cheap stand-ins for the lifetime."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, intervals, seeds
from metapop._core.aliases import Replicates, Seed
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.result import RandomResult, result
from metapop._kernels import plan
from metapop.abundance.engine import stepping
from metapop.abundance.extinction.censuses import by_group
from metapop.abundance.system import System
from metapop.local.interface import traits

_HUGE = 1e120


@result
class LifetimeProxies(RandomResult):
    """Two numbers that should rise with the logarithm of the lifetime.

    Attributes
    ----------
    constancy, constancy_stderr : float or None
        mean² / (2·variance) of the total, while the population lasts. It is infinite for a total that
        never changes, and None if no run outlived the burn-in.
    lowest_total, lowest_total_stderr : float
        The lowest total density on the way from a random start, without noise, averaged over starts.
    lowest_totals : ndarray
        That of each start.
    censuses : int
        How many the constancy rests on.
    """

    constancy: float | None
    constancy_stderr: float | None
    lowest_total: float
    lowest_total_stderr: float
    lowest_totals: Floats
    censuses: int
    reason: str
    steps: int
    burn_in: int
    transient: int
    model: System


def _totals(model: System, record: Floats) -> Floats:
    """The sum over patches: of each species if any one's loss is the end, and else of all together."""
    record = np.fmin(record, _HUGE)  # which also replaces the NaN of an orbit that has diverged
    if model._rule == plan.DENSITIES:  # a density counts by its patch's size
        record = record * np.reshape(model._by_size(1.0), (-1, 1))
    totals = record.sum(axis=-2)
    return totals if traits(model.local).ends_with_any else totals.sum(axis=-1, keepdims=True)


def _moments(totals: Floats) -> Floats:
    """The count, mean and variance of each column."""
    return np.array([np.full(totals.shape[1], len(totals)), totals.mean(axis=0), totals.var(axis=0)])


def _constancy(moments: Floats) -> float:
    """For the censuses of all these groups together; of the least constant species."""
    counts, means, variances = moments.swapaxes(0, 1)
    mean = np.average(means, axis=0, weights=counts)
    spread = float((np.average(variances + (means - mean) ** 2, axis=0, weights=counts) / mean**2).max())
    return math.inf if spread < 1e-24 else 0.5 / spread


def _lowest(skeleton: System, keys: seeds.Keys, transient: int) -> Floats:
    states, lowest = None, np.full(len(keys), np.inf)
    for span in pool.spans(transient, 64):
        run = stepping.advance(skeleton, keys, states, span.stop - span.start, start=span.start, every=1)
        states, totals = run.states, _totals(skeleton, run.record)
        lowest = np.minimum(lowest, totals.min(axis=(1, 2)))
    return lowest


def lifetime_proxies(
    model: System,
    steps: int = 1_000,
    *,
    burn_in: int = 20,
    initial: ArrayLike | None = None,
    replicates: Replicates = 200,
    starts: int = 2_000,
    transient: int = 200,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> LifetimeProxies:
    """The two proxies of Ben Zion, Yaari & Shnerb (2010), for which no extinction need be waited for.

    They fit τ ≈ A·exp(B·n²/2σ²), with n and σ² the mean and variance of the total; and τ ≈ A′·exp(B′·Xₘ),
    with Xₘ the deterministic transient's lowest total, averaged over starts. The constants are unknown,
    so the proxies rank dispersal rates and give no lifetime. For hosts and parasitoids, each is that of
    the species for which it is lower.

    Parameters
    ----------
    steps, burn_in : int
        The generations that are measured in each noisy run, and those dropped before them.
    initial, replicates : optional
        The noisy runs' starts and number, as for `simulate`.
    starts, transient : int
        The number of random starts of the deterministic model, and the generations each is followed.
    rng, workers, progress : optional
        As for `simulate`.

    Returns
    -------
    LifetimeProxies

    References
    ----------
    Ben Zion, Y., Yaari, G. & Shnerb, N. M. (2010). Optimizing metapopulation sustainability through a
    checkerboard strategy. PLoS Computational Biology 6, e1000643.

    Examples
    --------
    >>> d = mp.DispersalMatrix.equal(2, 0.1)
    >>> model = mp.Metapopulation(mp.Ricker(2.83), d, noise=[mp.Demographic(30)])
    >>> weak, strong = (model.replace(rate=rate).lifetime_proxies(200, rng=1) for rate in (0.1, 0.4))
    >>> weak.constancy > strong.constancy
    True
    """
    steps, burn_in = checks.integer("steps", steps, minimum=2), checks.integer("burn_in", burn_in)
    indices, seed = seeds.replicate_indices(replicates), seeds.resolve(rng)
    transient = checks.integer("transient", transient, minimum=1)
    starts, skeleton = checks.integer("starts", starts, minimum=1), model._without()
    keys = seeds.keys(seeds.child(seed, 0), seeds.replicate_indices(starts, "starts"))
    parts = [keys[part] for part in pool.spans(starts, max(1, 2**12 // (len(model) * model.local.species)))]
    follow, totals = partial(_lowest, skeleton, transient=transient), partial(_totals, model)
    lowest = np.concatenate(pool.run(follow, parts, workers=workers, progress=progress, label="transients"))
    groups = np.array(
        by_group(model, initial, indices, seed, burn_in, steps, totals, _moments, workers, progress)
    )
    censuses = int(groups[:, 0, 0].sum()) if len(groups) else 0
    constancy = stderr = None
    if censuses < 2:
        reason = "no run outlived the burn-in: lower burn_in, or raise replicates"
    elif not (groups[:, 1] < 1e100).all() or not (groups[:, 1].max(axis=0) > 1e-100).all():
        reason = "the total grows without bound or fades away, so it has no constancy"
    else:
        constancy, stderr, reason = _constancy(groups), math.inf, ""
        if math.isinf(constancy):
            reason = "the total does not fluctuate, so its constancy is infinite"
        elif len(groups) > 1:  # the jackknife
            others = [_constancy(np.delete(groups, k, axis=0)) for k in range(len(groups))]
            stderr = float(np.std(others)) * math.sqrt(len(groups) - 1) if max(others) < math.inf else stderr
    lowest_total, lowest_stderr, _ = intervals.mean(lowest)
    return LifetimeProxies(
        constancy=constancy,
        constancy_stderr=stderr,
        lowest_total=lowest_total,
        lowest_total_stderr=lowest_stderr,
        lowest_totals=lowest,
        censuses=censuses,
        reason=reason,
        steps=steps,
        burn_in=burn_in,
        transient=transient,
        model=model,
        seed=seed,
    )
