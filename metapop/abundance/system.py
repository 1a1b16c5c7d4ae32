"""A local map, dispersal and noise: what every analysis here takes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from metapop._core import checks
from metapop._core.value import Value, cached, fields_of
from metapop._kernels import plan
from metapop.dispersal.matrix import DispersalMatrix
from metapop.dispersal.shares import links_of, need_shares
from metapop.local.base import LocalMap
from metapop.local.interface import (
    Parameter,
    Setting,
    individuals_at_unit_density,
    mean_map,
    seasons_of,
    species_axis,
    traits,
)
from metapop.local.noise import Demographic, Noise, VitalVariation, parameters_of, prefix_of
from metapop.local.stages.model import Stages, projection_of

N = TypeVar("N", bound=Noise)
Part = TypeVar("Part", LocalMap, DispersalMatrix, Noise)


class System(Value):
    """The parts of a `Metapopulation`, and their parameters by name."""

    _fields: ClassVar[tuple[str, ...]] = ("local", "dispersal", "noise")
    local: LocalMap
    dispersal: DispersalMatrix | tuple[DispersalMatrix, ...]
    noise: tuple[Noise, ...]

    def __init__(
        self,
        local: LocalMap,
        dispersal: DispersalMatrix | Sequence[DispersalMatrix],
        noise: Noise | Iterable[Noise] | None = (),
    ) -> None:
        if isinstance(dispersal, (list, tuple)) and all(isinstance(d, DispersalMatrix) for d in dispersal):
            dispersal = dispersal[0] if len(dispersal) == 1 else tuple(dispersal)
        noise = () if noise is None else tuple(noise) if isinstance(noise, Iterable) else (noise,)
        self._assign(local=local, dispersal=dispersal, noise=noise)
        self._verify()

    def _verify(self) -> None:
        local = checks.instance("local", self.local, LocalMap)
        matrices = self._matrices
        for d in matrices:
            checks.instance("dispersal", d, DispersalMatrix)
        if len(matrices) != local.species:
            raise ValueError(
                f"dispersal must be one matrix, or {local.species}, one a species; got {len(matrices)}"
            )
        n = self._shape[0]
        if local.species > 1 and any(
            len(d) != n or not np.array_equal(d.sizes, matrices[0].sizes) for d in matrices[1:]
        ):
            raise ValueError("the species' dispersal matrices must have the same patches and patch sizes")
        if traits(local).patches not in (None, n):
            raise ValueError(
                f"the map's parameters have {traits(local).patches} values, but there are {n} patches"
            )
        for noise in self.noise:
            if not isinstance(noise, Noise):
                raise TypeError(
                    "noise must list Demographic, Environmental, VitalVariation, GlobalShocks "
                    "or Catastrophes, "
                    f"got {checks.brief(noise)}"
                )
            if sum(type(other) is type(noise) for other in self.noise) > 1:
                raise ValueError(f"noise may hold each kind once, got {type(noise).__name__} twice")
            for name, value in fields_of(noise).items():
                if isinstance(value, np.ndarray) and len(value) != n:
                    raise ValueError(f"{name} has values for {len(value)} patches, but there are {n}")
            if isinstance(noise, VitalVariation):
                lives = [season for season in seasons_of(local) if isinstance(season, Stages)]
                if not lives:
                    raise ValueError(
                        "VitalVariation needs Stages as the local map; for others use Environmental"
                    )
                for life in lives:  # checks that births are apart from survival
                    projection_of(life, Setting(survival_sd=0.0))
            if isinstance(noise, Demographic):
                individuals_at_unit_density(local)
                for d in matrices:
                    need_shares(d, "Demographic noise")

    def __len__(self) -> int:
        return self._shape[0]

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Every parameter that `replace` takes, by its qualified name."""
        found = {f"local__{name}": value for name, value in self.local.parameters.items()}
        if isinstance(self.dispersal, tuple):
            found |= {f"dispersal{s}__rate": d.rate for s, d in enumerate(self.dispersal)}
        else:
            found["dispersal__rate"] = self.dispersal.rate
        for noise in self.noise:
            found |= {f"{prefix_of(noise)}__{name}": value for name, value in parameters_of(noise).items()}
        return found

    def replace(self, **changes: Any) -> Self:  # noqa: ANN401
        """A copy with other parameters, or other parts.

        Parameters
        ----------
        **changes
            Any parameter of the parts, such as ``r=3.9, rate=0.2, n0=50``; or ``local=``, ``dispersal=``
            or ``noise=`` themselves. Where two parts share a name, qualify it as `parameters` does:
            ``environmental__sd``, ``dispersal1__rate``.
        """
        parts = {name: changes.pop(name) for name in self._fields if name in changes}
        if parts:
            return type(self)(**(fields_of(self) | parts)).replace(**changes)
        grouped: dict[str, dict[str, Any]] = {}
        for name, value in changes.items():
            part, _, own = qualified_name(self, name).partition("__")
            if own in grouped.setdefault(part, {}):
                raise TypeError(f"{part}__{own} is given twice, under two names")
            grouped[part][own] = value

        def changed(part: Part, prefix: str) -> Part:
            return part.replace(**grouped[prefix]) if prefix in grouped else part

        dispersal = (
            tuple(changed(d, f"dispersal{s}") for s, d in enumerate(self.dispersal))
            if isinstance(self.dispersal, tuple)
            else changed(self.dispersal, "dispersal")
        )
        return type(self)(
            changed(self.local, "local"), dispersal, [changed(x, prefix_of(x)) for x in self.noise]
        )

    @cached
    def _names(self) -> tuple[str, ...]:
        return tuple(self.parameters)

    @cached
    def _matrices(self) -> tuple[DispersalMatrix, ...]:
        """One matrix for each species."""
        return self.dispersal if isinstance(self.dispersal, tuple) else (self.dispersal,) * self.local.species

    @cached
    def _shape(self) -> tuple[int, ...]:
        """The shape of one state as users see it: (patch[, species])."""
        return (len(self._matrices[0]), *species_axis(self.local))

    def _noise(self, kind: type[N]) -> N | None:
        return next((noise for noise in self.noise if isinstance(noise, kind)), None)

    def _without(self, kind: type[Noise] = Noise) -> Self:
        """The model less one kind of noise; by default, its deterministic skeleton."""
        kept = [noise for noise in self.noise if not isinstance(noise, kind)]
        local = mean_map(self.local) if kind is Noise else self.local
        return (
            self
            if len(kept) == len(self.noise) and local is self.local
            else self.replace(local=local, noise=kept)
        )

    @cached
    def _rule(self) -> int:
        return plan.DENSITIES if self._noise(Demographic) is None else plan.AGENTS

    @cached
    def _unit(self) -> Parameter:
        """The individuals at density 1, in each patch; 1 for a model in densities."""
        demographic = self._noise(Demographic)
        if demographic is None:
            return 1.0
        return self._by_size(demographic.n0 * individuals_at_unit_density(self.local))

    def _by_size(self, amount: float) -> Parameter:
        """An amount for a patch of mean size, in proportion for each patch."""
        sizes = links_of(self._matrices[0]).sizes
        return amount if sizes is None else sizes * (amount * len(sizes) / math.fsum(sizes))


def is_random(model: System) -> bool:
    """Whether it has noise, or a map that draws from a set of years."""
    return bool(model.noise) or traits(model.local).random


def matrices_of(model: System) -> tuple[DispersalMatrix, ...]:
    """One dispersal matrix for each species."""
    return model._matrices


def qualified_name(model: System, name: str) -> str:
    """The full name of a parameter, from any ending of it that fits only one."""
    name, known = checks.instance("a parameter's name", name, str), model._names
    found = [name] if name in known else [full for full in known if full.endswith(f"__{name}")]
    if len(found) > 1:
        raise ValueError(f"{name!r} is ambiguous in this model: use one of {', '.join(found)}")
    if not found:
        short = [full.rpartition("__")[2] for full in known]
        raise ValueError(
            f"this model has no parameter {checks.brief(name)}; it has {', '.join(known)}."
            f"{checks.suggestion(name, short)}"
        )
    return found[0]
