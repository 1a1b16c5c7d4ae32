"""One patch under catastrophes and steady immigration (Adler & Nuernberger 1994, Eqs. 3.1–3.13)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, memory
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._kernels import block, growth, plan
from metapop.abundance.system import matrices_of
from metapop.catastrophes.system import RoundedSystem
from metapop.dispersal.shares import staying_shares
from metapop.local import packing
from metapop.local.base import LocalMap
from metapop.local.interface import seasons_of, traits

_BLOCK = 24  # generations between tests for convergence; it holds whole cycles of the common periods
_MOST_BLOCKS = 200


def _growth(local: LocalMap, shape: tuple[int, ...]) -> Callable[[int, Floats, Floats], None]:
    """The map for arrays of this shape, set up once: calling `local` itself costs a hundred times more."""
    count = math.prod(shape)
    memory.require(
        400 * count * len(seasons_of(local)), f"the mean size at {count:,} values of q", "pass fewer"
    )
    values = [v if isinstance(v, float) else np.broadcast_to(v, shape).ravel() for v in packing.slots(local)]
    packed = packing.pack(local, count, values, plan.DENSITIES, 0.0)
    lanes = block.Lanes(packed, 1, packing.NO_KEY, None, None, pool.tick)

    return lambda step, densities, out: growth.evaluate(lanes, step, densities.ravel(), out.ravel(), None)


class PatchNumbers(NamedTuple):
    """The patches' own numbers. Each array holds one value a patch, or just one if all are alike."""

    local: LocalMap
    staying: Floats
    unit: Floats
    chance: Floats

    @classmethod
    def of(cls, model: RoundedSystem) -> PatchNumbers:
        rows = np.broadcast_arrays(staying_shares(matrices_of(model)[0]), model._unit, model.probability)
        alike = traits(model.local).patches is None and all(np.ptp(row) <= 1e-14 * row.max() for row in rows)
        return cls(model.local, *(row[:1] if alike else row for row in rows))

    def _history(self, first: Floats, immigration: Floats | float, season: int) -> tuple[Floats, Floats]:
        """For nₜ₊₁ = g(staying·nₜ + immigration): Σₜ x·(1 − x)ᵗ⁻¹·nₜ, and the plain sum of the nₜ followed.

        The series is closed by repeating its last block for ever, which is exact once nₜ has settled on a
        point or a short cycle. If it never does and x is tiny, the orbit's last half stands for the rest.
        """
        chance, length = self.chance, _BLOCK * len(seasons_of(self.local))
        ages = (1 - chance) ** np.arange(length + 1)[:, None]
        past = followed = late = np.zeros(first.shape)
        weight, mean = np.ones_like(chance), np.inf
        grow, orbit = _growth(self.local, first.shape), np.empty((length + 1, *first.shape))
        orbit[-1], inflow = first / self.unit, immigration / self.unit
        for index in range(_MOST_BLOCKS):
            orbit[0] = orbit[-1]
            for age in range(length):
                grow(season + age, self.staying * orbit[age] + inflow, orbit[age + 1])
            total = self.unit * np.einsum("tp,t...p->...p", ages[:-1], orbit[:-1])
            if not total.max() < 1e150:
                raise ValueError("the local population grows without bound, so a patch has no mean size")
            past, followed, weight = past + chance * weight * total, followed + total, weight * ages[-1]
            level = total / ages[:-1].sum(axis=0)
            before, mean = mean, past + weight * level
            if (abs(mean - before) <= 1e-13 * mean + 1e-16 * (chance == 0)).all():
                return mean, followed
            late = late + level * (index >= _MOST_BLOCKS // 2)
            pool.tick()
        return past + weight * late / (_MOST_BLOCKS // 2), followed

    def _expected(self, first: Floats, immigration: Floats | float) -> tuple[Floats, Floats]:
        """`_history`, averaged over the season in which the patch was founded."""
        seasons = range(len(seasons_of(self.local)))
        with np.errstate(over="ignore", invalid="ignore"):
            mean, followed = np.mean(
                [self._history(first, immigration, season) for season in seasons], axis=0
            )
        return np.where((self.chance == 0) & (mean < 1e-12), 0.0, mean), followed

    def mean_size(self, immigration: Floats) -> Floats:
        """v(q). The last axis of q is that of the patches, unless they are alike."""
        shape = np.broadcast_shapes(immigration.shape, self.chance.shape)
        immigration = np.broadcast_to(immigration, shape)
        founded = -np.expm1(-immigration)
        first = np.divide(immigration, founded, out=np.ones(shape), where=founded > 0)
        occupied = np.divide(founded, founded + self.chance, out=np.ones(shape), where=self.chance > 0)
        return occupied * self._expected(first, immigration)[0]

    def slope(self) -> Floats:
        """v′(0): the individuals that one founder's colony holds, summed over its life."""
        mean, followed = self._expected(np.ones_like(self.chance), 0.0)
        with np.errstate(over="ignore"):
            return np.divide(
                mean, self.chance, out=np.where(mean > 0, np.inf, followed), where=self.chance > 0
            )


def full_sizes(model: RoundedSystem) -> Floats:
    """Individuals at the middle of the map's domain, which is K for Beverton–Holt growth."""
    low, high = traits(model.local).limits[0]
    return np.broadcast_to((low + high) / 2 * model._unit, len(model))


def mean_size(model: RoundedSystem, q: ArrayLike) -> float | Floats:
    """v(q), the mean size of a patch that receives q immigrants a generation.

    v(q) = Σₜ pₜ·nₜ, with π = 1 − e^(−q), pₜ = (1 − x)ᵗ⁻¹·x·π/(x + π), n₁ = q/π and
    nₜ₊₁ = g((1 − d)·nₜ + q) (Adler & Nuernberger 1994, Eq. 3.5). With x = 0 it is the long-run size of a
    colony that is never lost.

    Parameters
    ----------
    q : float or array_like

    Returns
    -------
    float or ndarray
        Of the shape of ``q`` if the patches are alike. If they differ in size, parameters or the share that
        stays, each has its own v: ``q`` is broadcast against a last axis of patches.

    References
    ----------
    Adler, F. R. & Nuernberger, B. (1994). Persistence in patchy irregular landscapes. Theoretical
    Population Biology 45, 41–75.

    Examples
    --------
    >>> d = mp.DispersalMatrix.ring(50, 0.25)
    >>> model = mp.CatastropheModel(mp.BevertonHolt(R=1.5, K=200), d, probability=0.05)
    >>> round(model.mean_size(10), 4)
    91.4799
    """
    patches, q = PatchNumbers.of(model), checks.array("q", q, minimum=0, maximum=1e100)
    alike = len(patches.chance) == 1
    if not alike and q.shape[-1:] not in ((), (1,), (len(model),)):
        raise ValueError(
            f"the patches differ, so the last axis of q must have length {len(model):,}, got shape {q.shape}"
        )
    if q.size == 0:
        raise ValueError("q must hold at least one value, got none")
    found = patches.mean_size(q)
    return float(found[0]) if alike and q.ndim == 0 else found


def mean_size_slope(model: RoundedSystem) -> float | Floats:
    """v′(0) = Σₜ (1 − x)ᵗ⁻¹·nₜ for one founder and no more immigrants (Adler & Nuernberger 1994, Eq. 3.12).

    It is a float if the patches are alike, otherwise one value a patch; and infinite for a colony that is
    never lost.

    Examples
    --------
    >>> d = mp.DispersalMatrix.ring(50, 0.25)
    >>> model = mp.CatastropheModel(mp.BevertonHolt(R=1.5, K=200), d, probability=0.05)
    >>> round(model.mean_size_slope(), 4)
    278.7503
    """
    found = PatchNumbers.of(model).slope()
    return float(found[0]) if len(found) == 1 else found
