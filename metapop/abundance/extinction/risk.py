"""The chance of extinction within a horizon."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, intervals, memory, seeds
from metapop._core.aliases import Replicates, Seed
from metapop._core.checks import Ints
from metapop._core.result import RandomResult, result
from metapop.abundance.engine import stepping
from metapop.abundance.system import System, is_random


@result
class ExtinctionRisk(RandomResult):
    """The share of runs that died out within the horizon.

    Attributes
    ----------
    value, stderr : float
        The share, and its standard error.
    interval : tuple of float
        Wilson's 95% interval.
    times : ndarray
        The generation in which each run died out, or −1.
    censored : int
        The runs that did not, the ``diverged`` among them.
    """

    value: float
    stderr: float
    interval: tuple[float, float]
    times: Ints
    censored: int
    diverged: int
    horizon: int
    model: System

    def to_dict(self) -> dict[str, Any]:
        """The risk by each generation up to the horizon, with its interval."""
        memory.require(48 * self.horizon, f"a curve of {self.horizon:,} generations", "use the times instead")
        dead = np.bincount(self.times[self.times >= 0], minlength=self.horizon + 1).cumsum()
        risk, _, (low, high) = intervals.proportion(dead, len(self.times))
        return {"generation": np.arange(self.horizon + 1), "risk": risk, "low": low, "high": high}


def need_noise(model: System, analysis: str) -> None:
    if not is_random(model):
        raise ValueError(
            f"{analysis} needs a model with noise, such as noise=[Demographic(n0)]: "
            "a deterministic population has no chance of extinction"
        )


def extinction_risk(
    model: System,
    horizon: int = 100,
    *,
    initial: ArrayLike | None = None,
    replicates: Replicates = 1_000,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> ExtinctionRisk:
    """The probability that no individuals are left within ``horizon`` generations, by simulation.

    For a mean lifetime τ it is close to 1 − exp(−horizon/τ) (Ben Zion, Yaari & Shnerb 2010).

    Parameters
    ----------
    horizon : int
        Generations.
    initial, replicates, rng, workers, progress : optional
        As for `simulate`.

    Returns
    -------
    ExtinctionRisk

    References
    ----------
    Ben Zion, Y., Yaari, G. & Shnerb, N. M. (2010). Optimizing metapopulation sustainability through a
    checkerboard strategy. PLoS Computational Biology 6, e1000643.

    Examples
    --------
    >>> d = mp.DispersalMatrix.equal(2, 0.17)
    >>> model = mp.Metapopulation(mp.Logistic(4), d, noise=[mp.Demographic(20)])
    >>> round(model.extinction_risk(100, initial=[5, 10], replicates=10_000, rng=1).value, 1)
    0.5
    """
    need_noise(model, "extinction_risk")
    horizon, seed = checks.integer("horizon", horizon, minimum=1), seeds.resolve(rng)
    keys = seeds.keys(seed, seeds.replicate_indices(replicates))
    states = None if initial is None else stepping.starts(model, initial, len(keys))
    run = stepping.advance(model, keys, states, horizon, stop=True, workers=workers, progress=progress)
    dead = run.fates == stepping.EXTINCT
    value, stderr, interval = intervals.proportion(int(dead.sum()), len(keys))
    return ExtinctionRisk(
        value=value,
        stderr=stderr,
        interval=interval,
        times=np.where(dead, run.ended, -1),
        censored=int((~dead).sum()),
        diverged=int((run.fates == stepping.DIVERGED).sum()),
        horizon=horizon,
        model=model,
        seed=seed,
    )
