"""The classes that a saved file may hold. A file names a class, and only this table says where it lives."""

from __future__ import annotations

import importlib

from metapop._core.value import Value

# Files are read by these names for ever: a class may move to another module, but renaming it, or any of
# its fields, needs a migration.
_CLASSES = {
    "dynamics.attractor": ("Attractor",),
    "dynamics.basins": ("Basins",),
    "dynamics.bifurcation_curve": ("BifurcationCurve",),
    "dynamics.bifurcations": ("Bifurcation", "Bifurcations", "OrbitBranch"),
    "dynamics.catastrophe_approximation": ("CatastropheApproximation",),
    "dynamics.catastrophe_simulation": ("CatastropheSimulation",),
    "dynamics.checkerboard": ("Checkerboard",),
    "dynamics.coherence_probability": ("CoherenceProbability",),
    "dynamics.coherence_ranges": ("CoherenceRanges",),
    "dynamics.criteria": ("Coherence",),
    "dynamics.extinction_rates": ("ExtinctionRates",),
    "dynamics.extinction_risk": ("ExtinctionRisk",),
    "dynamics.iterate": ("Simulation",),
    "dynamics.lifetime_exact": ("ExactLifetime",),
    "dynamics.lifetime_proxies": ("LifetimeProxies",),
    "dynamics.lifetime_simulation": ("SimulatedLifetime",),
    "dynamics.lifetime_splitting": ("SplittingLifetime",),
    "dynamics.lyapunov": ("LyapunovSpectrum",),
    "dynamics.occupancy_equilibrium": ("OccupancyEquilibrium",),
    "dynamics.occupancy_fit": ("OccupancyFit",),
    "dynamics.occupancy_forecast": ("OccupancyForecast",),
    "dynamics.occupancy_simulation": ("OccupancySimulation",),
    "dynamics.occupancy_surveys": ("Surveys",),
    "dynamics.occupancy_trajectory": ("OccupancyTrajectory", "SettlingTime"),
    "dynamics.optimal_rate": ("OptimalRate",),
    "dynamics.orbit_diagram": ("OrbitDiagram",),
    "dynamics.orbits": ("PeriodicOrbit", "PeriodicOrbits"),
    "dynamics.return_maps": ("ReturnMaps",),
    "habitat.capacity": ("Capacity",),
    "habitat.clumping": ("Clumping",),
    "habitat.dispersal": ("DispersalMatrix",),
    "habitat.geometry": ("Coordinates", "DenseDistances", "SparseDistances"),
    "habitat.kernels": ("Exponential", "FunctionKernel", "Gaussian", "LogSech", "PowerLaw", "RegionalKernel"),
    "habitat.landscape": ("Landscape",),
    "habitat.links": ("Links",),
    "habitat.loss": ("HabitatLoss",),
    "habitat.neighbourhoods": ("LocalCapacity", "SupportingRadius"),
    "habitat.potential": ("PotentialSummary",),
    "habitat.threshold": ("ThresholdEstimate",),
    "io.distances": ("Distances",),
    "io.observed": ("ObservedSeries",),
    "local.cycle": ("Cycle",),
    "local.function": ("FunctionMap",),
    "local.maps": (
        "AlleeRicker",
        "BevertonHolt",
        "Hassell",
        "Logistic",
        "NicholsonBailey",
        "Ricker",
        "Sigmoidal",
        "Tent",
    ),
    "local.noise": ("Catastrophes", "Demographic", "Environmental", "GlobalShocks"),
    "models.catastrophe": ("CatastropheModel",),
    "models.metapopulation": ("Metapopulation",),
    "models.occupancy": ("OccupancyModel",),
    "studies.assess": ("Assessment", "TopPatches"),
    "studies.assess_networks": ("Networks",),
    "studies.assess_populations": ("Populations",),
    "studies.corridors": ("CorridorRanking",),
    "studies.reserves": ("BudgetCurve", "Reserve"),
    "studies.scenarios": ("ScaleSensitivity", "ScenarioComparison"),
    "studies.sweep_result": ("Sweep",),
    "studies.synchrony": ("Synchrony",),
    "studies.synchrony_correlogram": ("Correlogram",),
}
HOMES = {name: f"metapop.{module}" for module, names in _CLASSES.items() for name in names}


def find_class(name: str) -> type[Value] | None:
    return getattr(importlib.import_module(HOMES[name]), name) if name in HOMES else None
