"""The kinds of noise that a model can have, in any combination."""

from __future__ import annotations

from typing import ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, memory
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.value import Value, cached, fields_of, shown
from metapop._kernels import plan
from metapop._registry import Family
from metapop.local.interface import Parameter

#: The built-in kinds of noise, for the command, study files and the conformance tests.
NOISES = Family["Noise"]()


class Noise(Value):
    """The base of every kind of noise."""

    #: The name that qualifies its parameters, and the kernels' slot for each that has one.
    _prefix: ClassVar[str]
    _slots: ClassVar[dict[str, int]] = {}

    def replace(self, **changes: ArrayLike) -> Self:
        """A copy with other values of some parameters."""
        return type(self)(**(fields_of(self) | changes))

    def _verify(self) -> None:
        self.replace()

    @property
    def _parameters(self) -> dict[str, Parameter]:
        return fields_of(self)


class Correlated(Noise):
    """Noise whose draws are correlated between patches."""

    correlation: Parameter

    def _correlate(self, correlation: ArrayLike) -> None:
        matrix = checks.array("correlation", correlation, ndim=(0, 2), minimum=-1 - 1e-9, maximum=1 + 1e-9)
        if not matrix.ndim:
            correlation = checks.number("correlation", correlation, minimum=0, maximum=1)
        elif matrix.shape != (len(matrix),) * 2 or not matrix.size:
            raise ValueError(f"correlation must be a number or a square matrix, got shape {matrix.shape}")
        elif abs(matrix - matrix.T).max() > 1e-9 or abs(matrix.diagonal() - 1).max() > 1e-9:
            raise ValueError("correlation must be symmetric, with 1 on its diagonal")
        self._assign(correlation=matrix if matrix.ndim else correlation)
        self._factor  # noqa: B018  (checks that the matrix is a correlation matrix)

    def replace(self, **changes: ArrayLike) -> Self:
        """A copy with other values of some parameters."""
        if "correlation" in changes:
            return super().replace(**changes)
        made = super().replace(correlation=0.0, **changes)
        made._assign(correlation=self.correlation, _factor=self._factor)  # which is slow to find again
        return made

    def _verify(self) -> None:
        super().replace()

    @cached
    def _factor(self) -> plan.Coupling | None:
        if isinstance(self.correlation, float):
            return None
        root = _square_root(self.correlation)
        rows, columns = np.nonzero(root)
        indptr = np.searchsorted(rows, np.arange(len(root) + 1)).astype(np.int64)
        nothing = np.zeros(len(root))
        return plan.Coupling(nothing, nothing, indptr, columns.astype(np.int32), root[rows, columns])


@NOISES.member("demographic")
class Demographic(Noise):
    """Whole individuals, each of which breeds and moves at random (Ben Zion, Yaari & Shnerb 2010).

    `Logistic`, `Ricker` and `NicholsonBailey` have the paper's binomial rules. Under any other map the
    next count is Poisson with mean N₀·f(n/N₀). Fluctuations shrink like 1/√N₀.

    Parameters
    ----------
    n0 : float
        N₀, the scale of a patch's population. With patch sizes it is that of a patch of mean size.

    References
    ----------
    Ben Zion, Yaari & Shnerb (2010). Optimizing metapopulation sustainability through a checkerboard
    strategy. PLoS Computational Biology 6.

    Examples
    --------
    >>> model = mp.Metapopulation(mp.Ricker(2), mp.DispersalMatrix.ring(3, 0.1), [mp.Demographic(50)])
    >>> model.simulate(10, rng=1).states.dtype.name
    'int64'
    """

    _fields = ("n0",)
    _prefix = "demographic"
    n0: float

    def __init__(self, n0: float) -> None:
        self._assign(n0=checks.number("n0", n0, minimum=1e-100, maximum=2**53))


@NOISES.member("environmental")
class Environmental(Correlated):
    """Good and bad years: growth is multiplied by max(0, 1 + z), z ~ N(0, sd²), in each patch and year.

    On the logistic map this is the rᵢ(t) = r·(1 + z) of Earn, Levin & Rohani (2000). Among individuals
    it scales the number of trials. All species of a patch share its z. Among individuals in `Stages` it
    scales the births, and survival up to 1; `VitalVariation` suits those better.

    Parameters
    ----------
    sd : float or array_like
        The standard deviation of z: one number, or one a patch.
    correlation : float or array_like
        The correlation of z between patches: one number from 0 to 1, or a patch × patch matrix such
        as ``np.exp(-land.distances() / 5)``.

    References
    ----------
    Earn, Levin & Rohani (2000). Coherence and conservation. Science 290.

    Examples
    --------
    >>> mp.Environmental(0.2, correlation=0.5)
    Environmental(sd=0.2, correlation=0.5)
    """

    _fields = ("sd", "correlation")
    _prefix = "environmental"
    _slots = {"sd": plan.NOISE_SD}
    sd: Parameter

    def __init__(self, sd: ArrayLike, *, correlation: ArrayLike = 0.0) -> None:
        self._assign(sd=checks.number_or_array("sd", sd, minimum=0, maximum=1e6))
        self._correlate(correlation)

    # Released checkpoints know this method as Environmental.replace, so it cannot be merely inherited.
    def replace(self, **changes: ArrayLike) -> Self:
        """A copy with other values of some parameters."""
        return super().replace(**changes)


@NOISES.member("vital-variation", "variation")
class VitalVariation(Correlated):
    """Good and bad years for the births and survival of `Stages`. The mean of every rate stays as given.

    In each patch and year all births are multiplied by one log-normal factor, and the logit of every
    stage's survival is shifted by one normal draw, so that survival stays within 0 and 1.

    Parameters
    ----------
    births : float
        The coefficient of variation of the births.
    survival : float
        The standard deviation of the logit. That of a survival s is about s·(1 − s) times as much.
    correlation : float or array_like
        Of the normal draws, between patches: one number from 0 to 1, or a patch × patch matrix such as
        ``np.exp(-land.distances() / 5)``.
    together : float
        Their correlation between births and survival. By default a bad year is bad for both.

    Examples
    --------
    >>> mp.VitalVariation(births=0.3, survival=0.5, correlation=0.8)
    VitalVariation(births=0.3, survival=0.5, correlation=0.8, together=1)
    """

    _fields = ("births", "survival", "correlation", "together")
    _prefix = "variation"
    births: float
    survival: float
    together: float

    def __init__(
        self,
        births: float = 0.0,
        survival: float = 0.0,
        *,
        correlation: ArrayLike = 0.0,
        together: float = 1.0,
    ) -> None:
        self._assign(
            births=checks.number("births", births, minimum=0, maximum=100),
            survival=checks.number("survival", survival, minimum=0, maximum=5),
            together=checks.number("together", together, minimum=-1, maximum=1),
        )
        self._correlate(correlation)


def _square_root(matrix: Floats) -> Floats:
    """L with L·Lᵀ = matrix, by Cholesky's method with pivoting, which allows perfect correlation.

    LAPACK would be quicker, but its last bits differ between machines, and these feed the orbit.
    """
    n = len(matrix)
    memory.require(48 * n * n, f"a correlation matrix of {n:,} patches", "give one number as the correlation")
    columns, left = np.zeros((n, n)), np.ones(n)
    for rank in range(n):
        pivot = int(left.argmax())
        if left[pivot] < 1e-12:
            break
        column = matrix[pivot].copy()
        for part in pool.spans(rank, 32):  # a sum down the rows adds them in order, on any machine
            column -= (columns[part] * columns[part, pivot, None]).sum(axis=0)
        columns[rank] = column / np.sqrt(left[pivot])
        left = left - columns[rank] * columns[rank]
        left[pivot] = 0
        pool.tick()
    if left.min() < -1e-6 or abs(columns.T @ columns - matrix).max() > 1e-6:
        raise ValueError("correlation must be positive semidefinite, but it has a negative eigenvalue")
    return columns.T


@NOISES.member("global-shocks", "shocks")
class GlobalShocks(Noise):
    """Rare events that add one draw of N(0, sd²) to the density of every patch, after dispersal.

    Densities are then clipped at zero (Earn, Levin & Rohani 2000, Fig. 3). Counts are rounded at
    random, and a species that has died out is never revived.

    Parameters
    ----------
    probability : float
        The chance of a shock in a year.
    sd : float
        Its standard deviation, in units of density.

    References
    ----------
    Earn, Levin & Rohani (2000). Coherence and conservation. Science 290.

    Examples
    --------
    >>> mp.GlobalShocks(0.1, 0.35)
    GlobalShocks(probability=0.1, sd=0.35)
    """

    _fields = ("probability", "sd")
    _prefix = "shocks"
    _slots = {"probability": plan.SHOCK_CHANCE, "sd": plan.SHOCK_SD}
    probability: float
    sd: float

    def __init__(self, probability: float, sd: float) -> None:
        self._assign(
            probability=checks.number("probability", probability, minimum=0, maximum=1),
            sd=checks.number("sd", sd, minimum=0, maximum=1e100),
        )


@NOISES.member("catastrophes")
class Catastrophes(Noise):
    """Rare events, after dispersal and shocks. By default each empties one patch (Adler & Nuernberger 1994).

    Parameters
    ----------
    probability : float or array_like
        The chance in a year: one number, or one a patch.
    mortality : float
        The share that dies; among individuals, each one's chance.
    regions : sequence or "all", optional
        A label for each patch. Those with the same label are struck together.

    References
    ----------
    Adler & Nuernberger (1994). Persistence in patchy irregular landscapes. Theoretical Population
    Biology 45.

    Examples
    --------
    >>> mp.Catastrophes(0.05).probability
    0.05
    """

    _fields = ("probability", "mortality", "regions")
    _added = {2: {"mortality": 1.0, "regions": None}}
    _prefix = "catastrophes"
    _slots = {"probability": plan.CATASTROPHE_CHANCE}
    probability: Parameter
    mortality: float
    regions: np.ndarray | Literal["all"] | None

    def __init__(
        self, probability: ArrayLike, *, mortality: float = 1.0, regions: ArrayLike | None = None
    ) -> None:
        if isinstance(regions, str):
            checks.choice("regions, unless it has a label for each patch,", regions, ("all",))
        elif regions is not None:
            regions = checks.numbers_or_text("regions", regions)
            if regions.ndim != 1 or (regions != regions).any() or "" in regions.tolist():
                raise ValueError("regions must be one row, with a label for every patch")
        self._assign(
            probability=checks.number_or_array("probability", probability, minimum=0, maximum=1),
            mortality=checks.number("mortality", mortality, minimum=0, maximum=1),
            regions=regions,
        )

    @property
    def _parameters(self) -> dict[str, Parameter]:
        wider = {} if empties_single_patches(self) else {"mortality": self.mortality}
        return {"probability": self.probability, **wider}

    def __repr__(self) -> str:
        given = self._parameters if self.regions is None else fields_of(self)
        return f"Catastrophes({', '.join(f'{name}={shown(value)}' for name, value in given.items())})"


def empties_single_patches(noise: Catastrophes) -> bool:
    return noise.mortality == 1 and noise.regions is None


def region_leaders(noise: Catastrophes, patches: int) -> np.ndarray | None:
    """For each patch, the first patch of its region."""
    if noise.regions is None:
        return None
    labels = np.zeros(patches) if isinstance(noise.regions, str) else noise.regions
    _, first, region = np.unique(labels, return_index=True, return_inverse=True)
    return first[region].astype(np.int32)


def parameters_of(noise: Noise) -> dict[str, Parameter]:
    """The fields that a model's ``replace`` can change."""
    return noise._parameters


def prefix_of(noise: Noise | type[Noise]) -> str:
    """What qualifies its parameters in a model, as in ``shocks__sd``."""
    return noise._prefix


def kernel_slots(noise: Noise) -> dict[str, int]:
    """The kernels' slot for each parameter that has one."""
    return noise._slots


def correlation_of(noise: Correlated) -> tuple[float, plan.Coupling | None]:
    """The correlation that all pairs share, and None; or else 0, and L with L·Lᵀ the matrix of them."""
    return noise.correlation if isinstance(noise.correlation, float) else 0.0, noise._factor
