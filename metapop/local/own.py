"""What users' own maps share, whether they come as functions or as equations."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.checks import Floats
from metapop.local.base import LocalMap
from metapop.local.interface import Limits, Parameter


class OwnMap(LocalMap):
    """A map with a given domain, and parameters of any names, which also read as attributes."""

    _bounded = False
    _domain: Floats
    _values: dict[str, Parameter]

    def _begin(self, domain: ArrayLike, extinct: str, parameters: Mapping[str, ArrayLike]) -> None:
        """Check and keep these, once the number of species is known."""
        domain = checks.array("domain", domain, ndim=(1, 2), minimum=0, maximum=1e100)
        if domain.shape not in ((2,), (self.species, 2)) or (domain[..., 0] >= domain[..., 1]).any():
            raise ValueError(
                f"domain must be (low, high) with low < high, or such a pair a species, got {domain.tolist()}"
            )
        self._assign(
            _domain=checks.frozen(np.broadcast_to(domain, (self.species, 2)).copy()),
            _ends_with_any=checks.choice("extinct", extinct, ("all", "any")) == "any",
            _values={},
        )
        self._set(**parameters)

    def _set(self, /, **values: ArrayLike) -> None:
        checked = {name: checks.number_or_array(name, value) for name, value in values.items()}
        self._assign(_values=self._values | checked)
        self._length  # noqa: B018  (checks that the arrays agree)

    @property
    def parameters(self) -> dict[str, Parameter]:
        return dict(self._values)

    def _limits(self) -> list[Limits]:
        return [(low, high) for low, high in self._domain.tolist()]

    def __getattr__(self, name: str) -> Parameter:
        try:
            return self.__dict__["_values"][name]
        except KeyError:
            raise AttributeError(f"this map has no attribute or parameter {name!r}") from None
