"""What every tool starts from: a landscape, and either a kernel or a whole species."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike

from metapop._core import checks, seeds
from metapop._core.aliases import Seed
from metapop._core.checks import Bools
from metapop._core.parallel import pool
from metapop._core.wording import counted, option
from metapop.habitat.kernels import KernelLike
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import marked_as_candidates
from metapop.occupancy.projection.margin import weighted_landscape
from metapop.occupancy.rates import OccupancyRates
from metapop.occupancy.species import SpeciesLike, as_species, is_species
from metapop.planning.futures import Futures
from metapop.planning.habitat import EXPONENTS, Habitat

Objective = Literal["persistence", "occupancy", "capacity", "connectivity"]
OBJECTIVES = ("persistence", "occupancy", "capacity", "connectivity")
SIMULATED = OBJECTIVES[:2]
_POOR_COVERAGE = 0.6  # of a band that should hold nine surveys in ten


def note_unused(reason: str, **options: object) -> None:
    """Warn of those options that were given, and can have no effect. None stands for not given."""
    if names := [option(name) for name, value in options.items() if value is not None]:
        warnings.warn(
            f"{' and '.join(names)} {'has' if len(names) == 1 else 'have'} no effect: {reason}", stacklevel=3
        )


def either(
    kernel: KernelLike | SpeciesLike | None, species: KernelLike | SpeciesLike | None
) -> KernelLike | SpeciesLike:
    """The second argument of every tool goes by two names."""
    if kernel is not None and species is not None:
        raise TypeError("give kernel or species, not both: they are two names for one argument")
    given = species if kernel is None else kernel
    if given is None:
        raise TypeError("give a dispersal kernel, or a species: a fit or an OccupancyModel")
    return given


class Subject:
    """``futures`` runs the species forward, and is None if there is only a kernel.

    ``empty`` marks the sites that are offered for restoration.
    """

    def __init__(
        self,
        land: Landscape,
        given: KernelLike | SpeciesLike,
        exponents: Mapping[str, object],
        *,
        horizon: int,
        rng: Seed,
        workers: int | None,
        initial: ArrayLike | None = None,
        empty: Bools | None = None,
        regional_sd: float = 0.0,
        regional_scale: float | None = None,
    ) -> None:
        self.land = checks.instance("land", land, Landscape)
        self.seed, self.workers = seeds.resolve(rng), workers
        pool.worker_count(workers)
        horizon = checks.integer("horizon", horizon, minimum=1, maximum=2**31 - 1)
        regional_sd = checks.number("regional_sd", regional_sd, minimum=0)
        self.futures: Futures | None = None
        self.threshold: float | None = None
        self._weighted, self._offered = False, empty
        self.species: Any  # declared apart, or mypy would narrow it to the union of kernels and species
        self.species = given
        if not is_species(given):
            self.habitat = Habitat(land, self.species, exponents)
            self.kernel, self.exponents = self.habitat.kernel, self.habitat.exponents
            unused = {
                "initial": initial,
                "regional_sd": regional_sd or None,
                "regional_scale": regional_scale,
            }
            note_unused("a kernel alone cannot be run forward; give a fit or an OccupancyModel", **unused)
            return
        known = as_species(self.species)
        if not known.spatial:
            raise ValueError(
                "the species was fitted without space, so it cannot say what one patch does for another: "
                "fit it with the patches' positions"
            )
        Habitat(land, known.model.kernel, exponents)  # refuses a misspelt option
        note_unused("the species has its own", **exponents)
        self.kernel = known.model.kernel
        self.exponents = {name: getattr(known.model, name) for name in EXPONENTS}
        self.threshold = None if known.incidence else known.model.threshold
        self._weighted = not known.incidence and not isinstance(given, OccupancyRates)
        regional: dict[str, Any] = {"regional_sd": regional_sd, "regional_scale": regional_scale}
        self.futures = Futures(
            land, self.species, horizon, self.seed, workers, initial=initial, empty=empty, **regional
        )
        self.habitat = self.habitat_of(land)

    def on(self, changed: Landscape) -> Subject:
        """The same species, with the same draws, in another landscape."""
        other = copy.copy(self)
        other.land, other.habitat = changed, self.habitat_of(changed)
        return other

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the input and the fit warn of. Every result repeats these."""
        said, marked = [], marked_as_candidates(self.land)
        if count := int((marked if self._offered is None else marked & ~self._offered).sum()):
            said.append(
                f"The column 'existing' marks {counted(count, 'patch')} as not there yet, but such patches "
                "count as habitat here. Leave them out, or offer them to a reserve as sites to restore."
            )
        if self.futures is None:
            return tuple(said)
        said += self.futures.cautions
        held = getattr(self.species, "checks", None)
        if as_species(self.species).incidence:
            said.append(
                "The species comes from one survey, taken to show a steady state. If it is declining, "
                "these figures are too hopeful."
            )
        if not getattr(self.species, "converged", True):
            said.append("The fit did not converge, so every figure here is rough.")
        if held is not None:
            if held.brier >= min(held.brier_last, held.brier_constant):
                said.append(
                    "On surveys that it had not seen, the model forecast no better than a simple rule."
                )
            if held.inside < _POOR_COVERAGE * len(held.times):
                said.append(
                    f"Of {counted(len(held.times), 'survey')} that the model had not seen, only "
                    f"{held.inside} fell inside its band, so the real uncertainty is wider than shown."
                )
        return tuple(said)

    def habitat_of(self, land: Landscape) -> Habitat:
        """For the capacity of any landscape. A fit's covariates and patch effects count as quality."""
        if not self._weighted:
            return Habitat(land, self.kernel, self.exponents)
        own = {"self_colonization": self.exponents["self_colonization"]}
        return Habitat(weighted_landscape(self.species, land), self.kernel, own)

    def unit(self, of_capacity: str | None) -> str | None:
        """A fit's capacity has no useful unit: it means something only beside the threshold."""
        return None if self._weighted else of_capacity

    def objective(self, given: Objective | None, min_probability: float = 0.0) -> str:
        """By default persistence for a species, and capacity for a kernel."""
        min_probability = checks.number("min_probability", min_probability, minimum=0, maximum=1)
        default = "capacity" if self.futures is None else "persistence"
        name = checks.choice("objective", default if given is None else given, OBJECTIVES)
        if name in SIMULATED and self.futures is None:
            raise ValueError(
                f"{option('objective', name)} needs a species to run forward, not only a kernel: give "
                f"{option('species')} a fit to surveys, or choose {option('objective', 'capacity')}"
            )
        if name != "connectivity":
            note_unused(
                "it belongs to the objective of connectivity", min_probability=min_probability or None
            )
        return name
