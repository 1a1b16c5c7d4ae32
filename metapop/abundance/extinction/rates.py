"""How often patches, and the whole system, die out."""

from __future__ import annotations

import numpy as np

from metapop._core import checks, intervals, memory, seeds
from metapop._core.aliases import Replicates, Seed
from metapop._core.parallel import side_by_side
from metapop._core.result import RandomResult, result
from metapop._kernels import block, iterate
from metapop.abundance.engine.plans import workload
from metapop.abundance.system import System

_PARTS = 20


@result
class ExtinctionRates(RandomResult):
    """Local and global extinctions in a long run that restarts after each global one.

    Attributes
    ----------
    local_rate, local_stderr : float
        Entries into emptiness for each patch and year, and the standard error from 20 parts of the run.
    global_rate, global_stderr : float
        The same for the whole system.
    value, stderr : float
        The global rate and its error again, as the headline.
    local_count, global_count : int
        The events that were seen. A count of 0 bounds its rate only, at about 3 over the years run.
    diverged : int
        The restarts that followed an overflow instead.
    """

    value: float
    stderr: float
    local_rate: float
    local_stderr: float
    global_rate: float
    global_stderr: float
    local_count: int
    global_count: int
    diverged: int
    steps: int
    replicates: int
    model: System


def extinction_rates(
    model: System,
    steps: int = 50_000,
    *,
    replicates: Replicates = 1,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> ExtinctionRates:
    """The yearly rates of local and global extinction (Earn, Levin & Rohani 2000, Fig. 3).

    A patch that holds some at one census and none at the next is a local extinction. When all patches
    are empty that is a global one too, and the run restarts from a random state. Coherent patches die
    together, so the two rates are then equal.

    Parameters
    ----------
    steps : int
        Years in each run.
    replicates : int or list of int
        Runs to pool.
    rng, workers, progress : optional
        As for `simulate`.

    Returns
    -------
    ExtinctionRates

    References
    ----------
    Earn, D. J. D., Levin, S. A. & Rohani, P. (2000). Coherence and conservation. Science 290, 1360–1364.

    Examples
    --------
    >>> d = mp.DispersalMatrix.equal(2, 0.1)
    >>> model = mp.Metapopulation(mp.Ricker(1), d, noise=[mp.Catastrophes(0.3)])
    >>> round(model.extinction_rates(rng=1).global_rate, 2)  # both are struck: 0.3²
    0.09
    """
    steps, seed = checks.integer("steps", steps, minimum=1), seeds.resolve(rng)
    keys, parts = seeds.keys(seed, seeds.replicate_indices(replicates)), min(_PARTS, steps)
    memory.require(64 * len(keys) * parts, f"{len(keys):,} replicates", "ask for fewer")
    counts = np.zeros((len(keys), parts, 3), dtype=np.int64)

    def work(lanes: block.Lanes, part: slice) -> None:
        iterate.tally(lanes, steps, counts[part])

    side_by_side.run_blocks(
        workload(model), keys, work, steps=steps, workers=workers, progress=progress, label="extinctions"
    )
    rates = counts.reshape(-1, 3) * (parts / steps)
    local, local_stderr, _ = intervals.mean(rates[:, 0] / len(model))
    whole, whole_stderr, _ = intervals.mean(rates[:, 1])
    local_count, global_count, diverged = counts.sum(axis=(0, 1)).tolist()
    return ExtinctionRates(
        value=whole,
        stderr=whole_stderr,
        local_rate=local,
        local_stderr=local_stderr,
        global_rate=whole,
        global_stderr=whole_stderr,
        local_count=local_count,
        global_count=global_count,
        diverged=diverged,
        steps=steps,
        replicates=len(keys),
        model=model,
        seed=seed,
    )
