"""Pictures of the main results, and the report.

Each picture takes ``ax=``, draws on it and returns it; with none, it makes a new figure. Matplotlib's
settings are left alone. Pictures need the ``plot`` extra, and `write_report` needs nothing.
"""

from metapop.plot._checks import checks
from metapop.plot._connectivity import importance
from metapop.plot._curves import budget, correlogram, habitat_loss, lifetime, survival
from metapop.plot._grids import basins, coherence_regions, sweep
from metapop.plot._lattices import animation, snapshot
from metapop.plot._maps import gains, patches
from metapop.plot._orbits import bifurcations, orbit_diagram
from metapop.plot._series import space_time, time_series
from metapop.plot._viability import abundance_fan, elasticities, risk_curve
from metapop.plot.report.page import write_report

__all__ = [
    "abundance_fan",
    "animation",
    "basins",
    "bifurcations",
    "budget",
    "checks",
    "coherence_regions",
    "correlogram",
    "elasticities",
    "gains",
    "habitat_loss",
    "importance",
    "lifetime",
    "orbit_diagram",
    "patches",
    "risk_curve",
    "snapshot",
    "space_time",
    "survival",
    "sweep",
    "time_series",
    "write_report",
]
