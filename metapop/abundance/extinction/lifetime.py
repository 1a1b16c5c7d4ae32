"""The mean time to extinction, by any of three methods."""

from __future__ import annotations

from numpy.typing import ArrayLike

from metapop._core import checks, seeds
from metapop._core.aliases import Replicates, Seed
from metapop.abundance.engine import stepping
from metapop.abundance.extinction import by_splitting
from metapop.abundance.extinction.by_chain import ExactLifetime, by_chain
from metapop.abundance.extinction.by_simulation import SimulatedLifetime, by_simulation
from metapop.abundance.extinction.by_splitting import SplittingLifetime
from metapop.abundance.extinction.risk import need_noise
from metapop.abundance.system import System

METHODS = ("simulation", "exact", "splitting")


def extinction_time(
    model: System,
    initial: ArrayLike | None = None,
    *,
    method: str = "simulation",
    replicates: Replicates | None = None,
    max_steps: int | None = None,
    walkers: int | None = None,
    look_ahead: int | None = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> SimulatedLifetime | ExactLifetime | SplittingLifetime:
    """The mean number of generations until no individuals are left (Ben Zion, Yaari & Shnerb 2010).

    τ = Σₜ P(alive after t generations), so a population that is gone after its first step lived for 1.
    Hosts and parasitoids have ended when either is gone.

    Parameters
    ----------
    initial : array_like, optional
        As for `simulate`: counts, in a model with individuals. By default each start is random.
        Several starts give the mean over them; a simulation then runs one replicate from each.
    method : {"simulation", "exact", "splitting"}
        "simulation" runs each replicate to its end, and suits lifetimes up to about 10⁶. "exact" solves
        the Markov chain of one species in one or two patches. "splitting" is a weighted ensemble
        (Huber & Kim 1996), for long lifetimes in any model.
    replicates : int or list of int, optional
        How many independent runs, or which: by default 1,000 simulations, or 20 ensembles.
    max_steps : int, optional
        Where a run stops. A simulation's default is 2,000,000 / (patches × species) generations, and
        at least 100. An ensemble's is 300, after a plain burn-in five times as long. What is alive by
        then gets an exponential remaining life.
    walkers : int, optional
        For "splitting", the size of an ensemble: by default 4,000, and fewer beyond 16 patches.
    look_ahead : int, optional
        For "splitting", how many generations ahead a crash is looked for: by default 3.
    rng, workers, progress : optional
        As for `simulate`. "exact" uses no random numbers, and ignores ``replicates`` and ``max_steps``.

    Returns
    -------
    SimulatedLifetime, ExactLifetime or SplittingLifetime
        Each has ``value``, ``stderr``, ``interval``, ``censored``, ``lower_bound`` and ``reason``.

    Raises
    ------
    ValueError
        If the model has no noise, or "exact" does not cover it or finds its chain too large.

    References
    ----------
    Ben Zion, Y., Yaari, G. & Shnerb, N. M. (2010). Optimizing metapopulation sustainability through a
    checkerboard strategy. PLoS Computational Biology 6, e1000643.

    Examples
    --------
    >>> d = mp.DispersalMatrix.equal(2, 0.17)
    >>> model = mp.Metapopulation(mp.Logistic(4), d, noise=[mp.Demographic(20)])
    >>> round(model.extinction_time([5, 10], method="exact").value, 3)
    160.261
    """
    need_noise(model, "extinction_time")
    checks.choice("method", method, METHODS)
    if method != "splitting" and not (walkers is None and look_ahead is None):
        raise ValueError(f'walkers and look_ahead belong to method="splitting", got method={method!r}')
    if max_steps is not None:
        max_steps = checks.integer("max_steps", max_steps, minimum=8 if method == "splitting" else 1)
    indices, seed = None if replicates is None else seeds.replicate_indices(replicates), seeds.resolve(rng)
    starts = None if initial is None else stepping.starts(model, initial, None)
    if method == "exact":
        return by_chain(model, starts, progress)
    if method == "splitting":
        walkers = by_splitting.default_walkers(model) if walkers is None else walkers
        effort = by_splitting.Effort(
            checks.integer("walkers", walkers, minimum=10),
            checks.integer("look_ahead", 3 if look_ahead is None else look_ahead, minimum=1, maximum=100),
            max_steps or by_splitting.STEPS,
        )
        indices = seeds.replicate_indices(by_splitting.RUNS) if indices is None else indices
        return by_splitting.by_splitting(model, starts, indices, effort, seed, workers, progress)
    several = len(starts) if starts is not None and len(starts) > 1 else None
    indices = seeds.replicate_indices(several or 1_000) if indices is None else indices
    if several:
        starts = stepping.starts(model, initial, len(indices))
    return by_simulation(model, starts, indices, max_steps, seed, workers, progress)
