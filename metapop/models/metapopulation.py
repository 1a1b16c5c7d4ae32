"""Abundance in coupled patches."""

from __future__ import annotations

from metapop.dynamics.attractor import attractor
from metapop.dynamics.basins import basins
from metapop.dynamics.bifurcation_curve import bifurcation_curve
from metapop.dynamics.bifurcations import bifurcations
from metapop.dynamics.checkerboard import checkerboard
from metapop.dynamics.coherence import coherence
from metapop.dynamics.coherence_probability import coherence_probability
from metapop.dynamics.coherence_ranges import coherence_ranges
from metapop.dynamics.extinction_rates import extinction_rates
from metapop.dynamics.extinction_risk import extinction_risk
from metapop.dynamics.iterate import simulate
from metapop.dynamics.lifetime import extinction_time
from metapop.dynamics.lifetime_proxies import lifetime_proxies
from metapop.dynamics.lyapunov import lyapunov
from metapop.dynamics.optimal_rate import optimal_rate
from metapop.dynamics.orbit_diagram import orbit_diagram
from metapop.dynamics.orbits import periodic_orbit, periodic_orbits
from metapop.dynamics.return_maps import return_maps
from metapop.dynamics.system import System


class Metapopulation(System):
    """Local growth in patches that dispersal joins: xᵢ′ = Σⱼ Mᵢⱼ·f(xⱼ) (Earn, Levin & Rohani 2000).

    A generation is growth (with environmental noise), dispersal, shocks, catastrophes, then census.

    Parameters
    ----------
    local : LocalMap
        Growth inside a patch.
    dispersal : DispersalMatrix or sequence of them
        One matrix for all species, or one for each.
    noise : sequence, optional
        Any of `Demographic`, `Environmental`, `GlobalShocks` and `Catastrophes`, each at most once.

    Examples
    --------
    >>> model = mp.Metapopulation(mp.Logistic(3.9), mp.DispersalMatrix.ring(10, 0.5))
    >>> model.simulate(100, rng=1).states.shape
    (101, 10)
    """

    # Each analysis is a function of a model, in a file of its own; here it becomes a method.
    simulate = simulate
    lyapunov = lyapunov
    coherence_probability = coherence_probability
    extinction_rates = extinction_rates
    extinction_risk = extinction_risk
    attractor = attractor
    basins = basins
    bifurcation_curve = bifurcation_curve
    bifurcations = bifurcations
    checkerboard = checkerboard
    coherence = coherence
    coherence_ranges = coherence_ranges
    extinction_time = extinction_time
    lifetime_proxies = lifetime_proxies
    optimal_rate = optimal_rate
    orbit_diagram = orbit_diagram
    periodic_orbit = periodic_orbit
    periodic_orbits = periodic_orbits
    return_maps = return_maps
