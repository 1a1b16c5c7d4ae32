"""A system of whole numbers that grow deterministically, for the engine."""

from __future__ import annotations

from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.value import cached
from metapop._kernels import plan
from metapop.abundance.system import System
from metapop.dispersal.matrix import DispersalMatrix
from metapop.local.base import LocalMap
from metapop.local.interface import Parameter
from metapop.local.noise import Catastrophes


class RoundedSystem(System):
    """One species of counts, stepped as in Adler & Nuernberger (1994).

    A step is dispersal N ← M·N, rounded; catastrophes; then growth N ← u·f(N/u), rounded, with halves
    going up. u is ``n0`` for a patch of mean size, and in proportion for the rest. Give `engine.advance`
    the starting counts.
    """

    _fields = (*System._fields, "n0")
    n0: float

    def __init__(
        self, local: LocalMap, dispersal: DispersalMatrix, probability: ArrayLike, n0: float
    ) -> None:
        super().__init__(local, dispersal, [Catastrophes(probability)])
        self._assign(n0=float(n0))

    @property
    def probability(self) -> Parameter:
        """The chance that a patch is emptied in a generation."""
        return checks.instance("noise", self.noise[0], Catastrophes).probability

    @cached
    def _rule(self) -> int:
        return plan.ROUNDED

    @cached
    def _unit(self) -> Parameter:
        return self._by_size(self.n0)
