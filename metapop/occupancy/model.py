"""The spatially realistic Levins model, deterministic and stochastic."""

from metapop.occupancy.equilibrium import empty_habitat, equilibrium
from metapop.occupancy.gain import transition
from metapop.occupancy.inference.fit import fit
from metapop.occupancy.rates import OccupancyRates
from metapop.occupancy.simulation.simulate import simulate
from metapop.occupancy.trajectory import settling_time, trajectory


class OccupancyModel(OccupancyRates):
    """Patches that are colonised from their neighbours and go extinct (Hanski & Ovaskainen 2000).

    The probability that patch i is occupied follows ::

        dpᵢ/dt = Cᵢ·(1 − pᵢ) − Eᵢ·pᵢ,   Cᵢ = c·Aᵢ^im·Σⱼ k(dᵢⱼ)·Aⱼ^em·pⱼ,   Eᵢ = e/Aᵢ^ex,

    where A is area × quality. The species spreads when rare if the capacity exceeds δ = e/c.

    Parameters
    ----------
    land : Landscape
        Kept as the attribute ``landscape``.
    kernel : DispersalKernel or function of distance
    colonization, extinction : float
        c, above 0, and e, at least 0: per unit of time, for areas in the landscape's own unit.
    extinction_exponent, emigration_exponent, immigration_exponent : float
        ex, em and im. The defaults are the paper's.
    self_colonization : bool
        Whether the sum includes j = i, with k = 1.

    References
    ----------
    Hanski, I. & Ovaskainen, O. (2000). The metapopulation capacity of a fragmented landscape. Nature 404.

    Examples
    --------
    >>> land = mp.Landscape([[0, 0], [0, 0]], [1, 1])
    >>> model = mp.OccupancyModel(land, mp.Exponential(1.0), colonization=2.0, extinction=0.5)
    >>> round(model.equilibrium().mean, 6)  # 1 − δ/λ
    0.75
    """

    equilibrium = equilibrium
    empty_habitat = empty_habitat
    trajectory = trajectory
    settling_time = settling_time
    transition = transition
    simulate = simulate
    fit = classmethod(fit)
