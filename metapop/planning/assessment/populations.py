"""The populations that live in a landscape's networks."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from metapop._core import checks
from metapop._core.checks import Floats, Ints
from metapop._core.value import Value, cached, fields_of, rebuild, remembered
from metapop._core.wording import option
from metapop.abundance.coherence.criteria import Coherence, judge
from metapop.abundance.model import Metapopulation
from metapop.catastrophes.model import CatastropheModel, in_densities
from metapop.dispersal import flows
from metapop.dispersal.matrix import DispersalMatrix
from metapop.dispersal.shares import links_of, max_rate
from metapop.habitat.kernels import KernelLike
from metapop.habitat.landscape import Landscape
from metapop.local.base import LocalMap
from metapop.local.interface import individuals_at_unit_density, map_of_patches, traits
from metapop.local.noise import Catastrophes, Demographic, Noise


@remembered
def _mean_area(land: Landscape) -> float:
    return math.fsum(land.effective_areas) / len(land)


class Populations(Value):
    """The options that put populations in the patches.

    The dispersal constant κ, and the individuals that a unit of area holds, are those of one reference
    landscape. They stay fixed across its networks, corridors and scenarios.

    Attributes
    ----------
    local : LocalMap
    rate : float
        The largest share that leaves a patch of the reference landscape.
    individuals : float or None
        N₀ of a patch of the reference landscape's mean area.
    noise : tuple
        Noise other than demographic.
    catastrophes : float or None
        The chance that a patch is emptied in a generation.
    horizon, replicates : int
        The length and the number of the runs that estimate a risk.
    """

    _fields = ("local", "rate", "individuals", "noise", "catastrophes", "horizon", "replicates")
    local: LocalMap
    rate: float
    individuals: float | None
    noise: tuple[Noise, ...]
    catastrophes: float | None
    horizon: int
    replicates: int

    @property
    def _by_patch(self) -> bool:
        """Whether some parameter has one value a patch."""
        values = (value for kind in self.noise for value in fields_of(kind).values())
        return traits(self.local).patches is not None or any(
            isinstance(value, np.ndarray) for value in values
        )

    def _scale(self, reference: Landscape, areas: Floats) -> float:
        """The mean of these areas, in mean areas of the reference."""
        return math.fsum(areas) / len(areas) / _mean_area(reference)

    def _kappa(self, reference: Landscape, kernel: KernelLike) -> float:
        """The share of patch j that goes to patch i is κ·Aᵢ·k(dᵢⱼ)."""
        largest = float(flows.outflows(reference, kernel).max())
        return self.rate / largest if largest > 1e-290 else 0.0

    def _check_leaving(self, largest: float) -> None:
        if largest > 1 + 1e-9:
            raise ValueError(
                f"at rate {self.rate:g}, the changed landscape would send more than all of a patch's "
                f"individuals away: lower the rate to {self.rate / largest:.3g} or less"
            )

    def _model(
        self, reference: Landscape, kernel: KernelLike, part: Landscape, members: Ints | None = None
    ) -> Metapopulation:
        """The model of ``part``. ``members`` picks its values from parameters that have one a patch."""
        dispersal = DispersalMatrix.from_landscape(part, kernel, 0.0, reference=reference)
        self._check_leaving(self.rate * float(links_of(dispersal).leave.max()))
        noise = [kind if members is None else _noise_of_patches(kind, members) for kind in self.noise]
        if self.catastrophes is not None:
            noise.append(Catastrophes(self.catastrophes))
        if self.individuals is not None:
            noise.append(Demographic(self.individuals * self._scale(reference, part.effective_areas)))
        local = self.local if members is None else map_of_patches(self.local, members)
        return Metapopulation(local, dispersal.replace(rate=min(self.rate, max_rate(dispersal))), noise)

    def _catastrophe_model(
        self, local: LocalMap, dispersal: DispersalMatrix, scale: float
    ) -> CatastropheModel:
        """The catastrophe model with the same carrying capacities as `_model`. ``scale`` is from `_scale`."""
        n0 = scale
        if self.individuals is not None:
            n0 = scale * self.individuals * individuals_at_unit_density(local)
        return CatastropheModel(local, dispersal, probability=self.catastrophes, n0=n0)

    @cached
    def _local_criteria(self) -> Coherence | None:
        """The local map's side of the coherence criteria, if it is the same in all patches and applies."""
        if traits(self.local).patches is not None:
            return None
        found = Metapopulation(self.local, DispersalMatrix.equal(2, 0.25)).coherence(progress=False)
        return None if found.local_exponent is None else found

    def _judged(self, subdominant: float) -> Coherence:
        """The verdict for balanced flows with this abs(λ). It needs `_local_criteria`."""
        lone = self._local_criteria
        assert lone is not None and lone.local_exponent is not None
        return judge(subdominant, lone.local_exponent, lone.exponent_stderr or 0, lone.max_slope, subdominant)


def _noise_of_patches(noise: Noise, members: Ints) -> Noise:
    """Its rows of one value a patch, and its matrix of correlations, cut down to these patches."""
    arrays = {name: value for name, value in fields_of(noise).items() if isinstance(value, np.ndarray)}
    if not arrays:
        return noise
    return noise.replace(**{name: value[np.ix_(*[members] * value.ndim)] for name, value in arrays.items()})


def generators(kernels: Floats, areas: Floats, kappa: float) -> Floats:
    """The symmetric form of I − M, for each of a stack of symmetric matrices of k and rows of areas."""
    roots = np.sqrt(kappa * areas)
    found = -kernels * roots[..., :, None] * roots[..., None, :]
    diagonal = np.arange(areas.shape[-1])
    found[..., diagonal, diagonal] = kappa * (kernels @ areas[..., None])[..., 0]
    return found


def subdominants(stack: Floats) -> Floats:
    """abs(λ) for each of a stack of `generators` of two or more patches."""
    return np.minimum(abs(1 - np.linalg.eigvalsh(stack)[..., 1:]).max(axis=-1), 1.0)


def given_noise(noise: Noise | Sequence[Noise]) -> Noise | Sequence[Noise] | None:
    """None for an empty list, which is the default."""
    return None if isinstance(noise, (tuple, list)) and not noise else noise


def populations(
    patches: int,
    local: LocalMap | None,
    rate: float | None,
    individuals: float | None,
    noise: Noise | Sequence[Noise],
    catastrophes: float | None,
    horizon: int,
    replicates: int,
) -> Populations | None:
    """The checked options, or None if there is no local map."""
    horizon = checks.integer("horizon", horizon, minimum=1, maximum=2**31 - 1)
    replicates = checks.integer("replicates", replicates, minimum=1)
    if local is None or rate is None:
        given = {"local": local, "rate": rate, "individuals": individuals, "catastrophes": catastrophes}
        for name, value in (given | {"noise": given_noise(noise)}).items():
            if value is not None:
                missing = " and ".join(
                    option(needed) for needed in ("local", "rate") if given[needed] is None
                )
                raise ValueError(f"{option(name)} needs {missing} too, to say how populations grow and move")
        return None
    # A model of the right size checks the map, the noise and every parameter that has one value a patch.
    noise = Metapopulation(local, DispersalMatrix.equal(patches, 0.0), noise).noise
    for kind, name in ((Demographic, "individuals"), (Catastrophes, "catastrophes")):
        if any(isinstance(entry, kind) for entry in noise):
            raise ValueError(f"give {kind.__name__} noise as {option(name)}, not in noise")
    if individuals is not None:
        individuals = checks.number("individuals", individuals, above=0, maximum=1e12)
        individuals_at_unit_density(local)
    elif noise:
        raise ValueError(
            f"{option('noise')} needs {option('individuals')} too: it acts only in the simulations"
        )
    if catastrophes is not None:
        catastrophes = checks.number("catastrophes", catastrophes, minimum=0, maximum=1)
        if individuals is None and in_densities(local):
            raise ValueError(
                f"{local!r} is a map in densities, "
                f"so {option('catastrophes')} needs {option('individuals')} too"
            )
    rate = checks.number("rate", rate, minimum=0, maximum=1)
    values = (local, rate, individuals, noise, catastrophes, horizon, replicates)
    return rebuild(Populations, dict(zip(Populations._fields, values, strict=True)))
