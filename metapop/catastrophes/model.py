"""Patches that catastrophes empty and dispersers refill."""

from __future__ import annotations

from collections import defaultdict
from typing import Any, Self

import numpy as np

from metapop._core import checks
from metapop._core.value import shown
from metapop.abundance.system import qualified_name
from metapop.catastrophes.approximation import approximate, survival_coefficient
from metapop.catastrophes.one_patch import mean_size, mean_size_slope
from metapop.catastrophes.simulation import simulate
from metapop.catastrophes.system import RoundedSystem
from metapop.dispersal.matrix import DispersalMatrix
from metapop.dispersal.shares import need_shares
from metapop.local.base import LocalMap
from metapop.local.interface import Parameter, seasons_of, traits
from metapop.local.maps import AlleeRicker, Sigmoidal
from metapop.local.noise import Catastrophes


def in_densities(local: LocalMap) -> bool:
    """Whether a map has no parameter for its scale, or would fill a patch with one individual."""
    unscaled = any(isinstance(season, (AlleeRicker, Sigmoidal)) for season in seasons_of(local))
    return unscaled or bool(np.max(traits(local).limits[0][1]) <= 2)


class CatastropheModel(RoundedSystem):
    """Whole numbers of individuals in patches that are emptied at random (Adler & Nuernberger 1994).

    A generation is dispersal, catastrophes, then growth g(n) = n0·f(n/n0).

    Parameters
    ----------
    local : LocalMap
        Growth f of one species. With patch sizes, it is that of a patch of mean size, and the capacity of
        the others is in proportion.
    dispersal : DispersalMatrix
    probability : float or array_like
        x, the chance that a patch is emptied in a generation: one number, or one a patch.
    n0 : float, optional
        The individuals at density 1. A map in densities, such as `Ricker`, needs it; a map in individuals,
        such as ``BevertonHolt(R=1.5, K=200)``, does not.

    References
    ----------
    Adler, F. R. & Nuernberger, B. (1994). Persistence in patchy irregular landscapes. Theoretical
    Population Biology 45, 41–75.

    Examples
    --------
    >>> d = mp.DispersalMatrix.ring(50, 0.25)
    >>> model = mp.CatastropheModel(mp.BevertonHolt(R=1.5, K=200), d, probability=0.05)
    >>> round(model.mean_size(1.0), 4)
    35.9379
    """

    dispersal: DispersalMatrix

    def __init__(
        self, local: LocalMap, dispersal: DispersalMatrix, *, probability: object, n0: float | None = None
    ) -> None:
        checks.instance("dispersal", dispersal, DispersalMatrix)
        super().__init__(local, dispersal, checks.number_or_array("probability", probability), 1.0)
        if n0 is not None:
            self._assign(n0=checks.number("n0", n0, minimum=1e-100, maximum=2.0**53))
        elif in_densities(local):
            raise ValueError(
                f"{local!r} is a map in densities, so it needs n0=, the number of individuals at density 1 "
                "(pass n0=1 if it does count individuals)"
            )

    mean_size = mean_size
    mean_size_slope = mean_size_slope
    survival_coefficient = survival_coefficient
    approximate = approximate
    simulate = simulate

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Every parameter that `replace` takes, by its qualified name."""
        return super().parameters | {"individuals__n0": self.n0}

    def replace(self, **changes: object) -> Self:
        """A copy with other parameters, such as ``R=1.8, rate=0.5, probability=0.1``, or other parts.

        The parts are ``local=`` and ``dispersal=``. A name that the map shares with the model is qualified
        as in `parameters`.
        """
        local = checks.instance("local", changes.pop("local", self.local), LocalMap)
        dispersal = checks.instance("dispersal", changes.pop("dispersal", self.dispersal), DispersalMatrix)
        named = RoundedSystem(local, dispersal, 0.0, 1.0)
        named._assign(_names=(*named.parameters, "individuals__n0"))
        groups: dict[str, dict[str, Any]] = defaultdict(dict)
        for name, value in changes.items():
            part, _, own = qualified_name(named, name).partition("__")
            groups[part][own] = value
        # An n0 that was never given is not passed on, so a new map in densities is refused without one.
        n0 = None if local is not self.local and self.n0 == 1 else self.n0
        return type(self)(
            local.replace(**groups["local"]),
            dispersal.replace(**groups["dispersal"]),
            probability=groups["catastrophes"].get("probability", self.probability),
            n0=groups["individuals"].get("n0", n0),
        )

    def __repr__(self) -> str:
        n0 = "" if self.n0 == 1 else f", n0={shown(self.n0)}"
        return (
            f"CatastropheModel({self.local!r}, {self.dispersal!r}, probability={shown(self.probability)}{n0})"
        )

    def _verify(self) -> None:
        if checks.instance("local", self.local, LocalMap).species != 1:
            raise ValueError(f"local must be a map of one species, got one of {self.local.species}")
        super()._verify()
        if [type(noise) for noise in self.noise] != [Catastrophes] or self.noise[0] != Catastrophes(
            self.probability
        ):
            raise ValueError("the only noise of a CatastropheModel is its catastrophes")
        need_shares(self.dispersal, "CatastropheModel")
        checks.number("n0", self.__dict__.get("n0", 1.0), minimum=1e-100, maximum=2.0**53)
