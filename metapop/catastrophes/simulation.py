"""Simulating patches under catastrophes (Adler & Nuernberger 1994, Section 2)."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, intervals
from metapop._core.aliases import Replicates, Seed
from metapop._core.checks import Floats
from metapop._core.result import result
from metapop._core.value import cached, fields_of
from metapop.abundance import simulation
from metapop.abundance.system import matrices_of
from metapop.catastrophes.one_patch import full_sizes
from metapop.catastrophes.system import RoundedSystem
from metapop.dispersal import potential


@result
class CatastropheSimulation(simulation.Simulation):
    """Counts of individuals, of shape ([replicate,] row, patch), and their summaries.

    Means are over every recorded row, so use ``burn_in`` to leave out the start. Runs that died out count
    as zero.
    """

    @property
    def _runs(self) -> np.ndarray:
        return self.states if self.replicates is not None else self.states[None]

    @cached
    def _run_means(self) -> Floats:
        return self._runs.mean(axis=1)

    @property
    def mean_sizes(self) -> Floats:
        """Each patch's mean number of individuals."""
        return self._run_means.mean(axis=0)

    @property
    def occupancy(self) -> Floats:
        """The share of the time that each patch is occupied."""
        return (self._runs > 0).mean(axis=(0, 1))

    @property
    def immigration(self) -> Floats:
        """Each patch's mean arrivals a generation, before rounding."""
        matrix = matrices_of(self.model)[0]
        return matrix.rate * potential.transfer(matrix)(self.mean_sizes)

    @property
    def value(self) -> float:
        """The mean number of individuals in a patch."""
        return float(self._run_means.mean())

    @property
    def stderr(self) -> float:
        """The standard error of `value` among replicates; infinite for one."""
        return intervals.mean(self._run_means.mean(axis=1))[1]

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval of `value`."""
        low, high = intervals.mean(self._run_means.mean(axis=1))[2]
        return max(low, 0.0), high

    @property
    def extinction_times(self) -> float | Floats:
        """Each run's first generation with no individuals, burn-in included; infinite if it had none."""
        times = np.where(self.extinct & (np.asarray(self.ended) >= 0), self.ended, np.inf)
        return times if times.ndim else float(times)

    @property
    def censored(self) -> int:
        """The number of runs that were still alive at the end."""
        return int(np.size(self.extinct) - np.count_nonzero(self.extinct))

    def _scalars(self) -> dict[str, Any]:
        return {"value": self.value, "stderr": self.stderr, "censored": self.censored} | super()._scalars()


def simulate(
    model: RoundedSystem,
    steps: int,
    *,
    initial: ArrayLike | None = None,
    replicates: Replicates | None = None,
    burn_in: int = 0,
    every: int = 1,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> CatastropheSimulation:
    """Run the generation of Adler & Nuernberger (1994): dispersal, catastrophes, growth.

    N ← M·N, rounded; each patch is emptied with probability x; N ← g(N), rounded. Halves go up.

    Parameters
    ----------
    steps : int
        Generations after the burn-in.
    initial : array_like, optional
        Counts of shape ([replicate,] patch), or one for all patches. By default every patch is full: at
        the middle of the map's domain, which is K for `BevertonHolt`.
    replicates, burn_in, every, rng, workers, progress : optional
        As for `Metapopulation.simulate`.

    Returns
    -------
    CatastropheSimulation
        Its ``states`` have shape ([replicate,] steps // every + 1, patch).

    References
    ----------
    Adler, F. R. & Nuernberger, B. (1994). Persistence in patchy irregular landscapes. Theoretical
    Population Biology 45, 41–75.

    Examples
    --------
    >>> d = mp.DispersalMatrix.ring(50, 0.25)
    >>> model = mp.CatastropheModel(mp.BevertonHolt(R=1.5, K=200), d, probability=0.05)
    >>> model.simulate(100, replicates=5, rng=1).states.shape
    (5, 101, 50)
    """
    if initial is None:
        initial = checks.array("the size of a full patch", np.floor(full_sizes(model) + 0.5), maximum=2**53)
    run = simulation.simulate(
        model,
        steps,
        initial=initial,
        replicates=replicates,
        burn_in=burn_in,
        every=every,
        rng=rng,
        workers=workers,
        progress=progress,
    )
    return CatastropheSimulation(**fields_of(run))
