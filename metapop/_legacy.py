"""Names that released pickles and checkpoints still use. Rows are added here, and never removed."""

from __future__ import annotations

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

from metapop import _registry

#: A pickle names the module of each class. These modules have moved, and stand-ins pass their names on.
MOVED = {
    "metapop.dynamics": """
        attractor basins bifurcation_curve bifurcations catastrophe_approximation catastrophe_simulation
        checkerboard coherence_probability coherence_ranges criteria extinction_rates extinction_risk
        iterate lifetime_exact lifetime_proxies lifetime_simulation lifetime_splitting lyapunov
        occupancy_equilibrium occupancy_fit occupancy_forecast occupancy_simulation occupancy_surveys
        occupancy_trajectory optimal_rate orbit_diagram orbits return_maps
    """,
    "metapop.habitat": "capacity dispersal geometry links loss neighbourhoods potential threshold",
    "metapop.io": "archive",
    "metapop.models": "catastrophe metapopulation occupancy",
    "metapop.studies": """
        assess assess_networks assess_populations corridors reserves scenarios sweep sweep_result synchrony
        synchrony_correlogram
    """,
}
#: A checkpoint knows a method by the class that defined it. By subject: methods now defined elsewhere.
FORMER_METHODS = {
    "habitat": {
        "Analyses": "after_loss capacity clumping",
        "Edits": "select to_units with_areas with_corridor with_patch with_quality without",
        "Landscape": "distances networks",
        "Responses": "addition_gain area_response estimate_threshold habitat_loss local removal_loss "
        "supporting_radius",
    },
    "dispersal": {"DispersalMatrix": "immigration_potential potential_summary subdominant"},
    "local": {"LocalMap": "lyapunov"},
    "occupancy": {
        "OccupancyModel": "empty_habitat equilibrium fit settling_time simulate trajectory transition"
    },
}


def released_name(module: str, name: str) -> str:
    """The qualified name under which checkpoints know one of our functions."""
    owners = FORMER_METHODS.get(module.split(".")[1], {})
    return next((f"{owner}.{name}" for owner, names in owners.items() if name in names.split()), name)


def moved(name: str) -> object:
    """The ``__getattr__`` of a module that has moved."""
    if name not in _registry.HOMES:
        raise AttributeError(name)
    return _registry.find(name)


class _StandIns:
    """Makes a moved module when it is imported. It is asked last, so a real module or folder comes first."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, module = name.rpartition(".")
        known = name in MOVED or module in MOVED.get(package, "").split()
        return ModuleSpec(name, self, is_package=name in MOVED) if known else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = moved


sys.meta_path.append(_StandIns())
