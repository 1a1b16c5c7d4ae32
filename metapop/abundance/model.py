"""Abundance in coupled patches."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from metapop.abundance.coherence.probability import batched_coherence_probability, coherence_probability
from metapop.abundance.coherence.ranges import coherence_ranges
from metapop.abundance.coherence.verdict import batched_coherence, coherence
from metapop.abundance.extinction.checkerboard import checkerboard
from metapop.abundance.extinction.lifetime import extinction_time
from metapop.abundance.extinction.optimal_rate import optimal_rate
from metapop.abundance.extinction.proxies import lifetime_proxies
from metapop.abundance.extinction.rates import extinction_rates
from metapop.abundance.extinction.risk import extinction_risk
from metapop.abundance.lyapunov import batched_lyapunov, lyapunov
from metapop.abundance.orbits.attractor import attractor, batched_attractor
from metapop.abundance.orbits.basins import basins
from metapop.abundance.orbits.bifurcation_curve import bifurcation_curve
from metapop.abundance.orbits.bifurcations import bifurcations
from metapop.abundance.orbits.orbit_diagram import orbit_diagram
from metapop.abundance.orbits.periodic import periodic_orbit, periodic_orbits
from metapop.abundance.orbits.return_maps import return_maps
from metapop.abundance.simulation import simulate
from metapop.abundance.system import System
from metapop.abundance.viability.analysis import viability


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
        Any of `Demographic`, `Environmental`, `VitalVariation`, `GlobalShocks` and `Catastrophes`,
        each at most once.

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
    viability = viability


#: Analyses whose cells a sweep can run side by side, each with the function that does so. That function
#: takes (model, seeds, vary, **options), and gives the single numbers of the result as one array each.
BATCHED: dict[Callable[..., object], Callable[..., dict[str, Any]]] = {
    attractor: batched_attractor,
    coherence: batched_coherence,
    coherence_probability: batched_coherence_probability,
    lyapunov: batched_lyapunov,
}
