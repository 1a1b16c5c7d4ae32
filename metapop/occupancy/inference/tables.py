"""A fit, patch by patch."""

from __future__ import annotations

import numpy as np

from metapop._core.aliases import Columns
from metapop._core.checks import Floats
from metapop.occupancy.species import FittedSpecies
from metapop.occupancy.surveys import Surveys
from metapop.occupancy.terms import value_of


def patch_table(fit: FittedSpecies, surveys: Surveys, occupancy: Floats, history: Floats | None) -> Columns:
    """What was seen in each patch, and its chance of being occupied at the last fitted survey.

    With a ``history``, also its extinction rate in a median year, its lasting effect, and that chance in each
    survey.
    """
    seen = surveys.values
    columns = {
        "surveys": (~np.isnan(seen)).sum(axis=0),
        "found": (seen > 0).sum(axis=0),
        "occupancy": occupancy,
    }
    if history is None:
        return columns
    species, at = fit._species, np.arange(len(occupancy))
    columns["extinction_rate"] = species.typical_rates(species.model.landscape, at)[2]
    if variance := value_of(species.terms, species.theta, "patch_variance"):
        columns["patch_effect"] = np.sqrt(variance) * species.mean_effects(at)
    return columns | {f"occupancy_{time:.10g}": row for time, row in zip(surveys.times, history, strict=True)}
