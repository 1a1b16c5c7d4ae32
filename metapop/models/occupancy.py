"""The spatially realistic Levins model, deterministic and stochastic."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from metapop._core import checks
from metapop._core.checks import Floats
from metapop.dynamics import occupancy_equilibrium, occupancy_fit, occupancy_simulation, occupancy_trajectory
from metapop.dynamics.occupancy import OccupancyRates, chance_occupied, gain
from metapop.dynamics.occupancy_surveys import gather
from metapop.habitat.kernels import Exponential
from metapop.habitat.landscape import Landscape

if TYPE_CHECKING:
    from metapop.dynamics.occupancy_equilibrium import OccupancyEquilibrium
    from metapop.dynamics.occupancy_fit import OccupancyFit
    from metapop.dynamics.occupancy_simulation import OccupancySimulation
    from metapop.dynamics.occupancy_trajectory import OccupancyTrajectory, SettlingTime


class OccupancyModel(OccupancyRates):
    """Patches that are colonised from their neighbours and go extinct (Hanski & Ovaskainen 2000).

    The probability that patch i is occupied follows ::

        dpᵢ/dt = Cᵢ·(1 − pᵢ) − Eᵢ·pᵢ,   Cᵢ = c·Aᵢ^im·Σⱼ k(dᵢⱼ)·Aⱼ^em·pⱼ,   Eᵢ = e/Aᵢ^ex,

    where A is area × quality. The species persists if the landscape's capacity exceeds δ = e/c.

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
    """

    def equilibrium(
        self, *, tol: float = 1e-9, workers: int | None = None, progress: bool | None = None
    ) -> OccupancyEquilibrium:
        """The stable solution of pᵢ = Cᵢ/(Cᵢ + Eᵢ), by Newton's method, which stays quick near the threshold.

        Parameters
        ----------
        tol : float
            The error allowed, as a share of the largest probability.
        """
        return occupancy_equilibrium.equilibrium(self, tol=tol, workers=workers, progress=progress)

    def empty_habitat(
        self, original: Landscape | None = None, *, workers: int | None = None, progress: bool | None = None
    ) -> float:
        """The share of habitat empty at equilibrium: h·(1 − p_A) (Hanski & Ovaskainen 2000, Eq. 5).

        Parameters
        ----------
        original : Landscape, optional
            The landscape before habitat was lost, of which the share h is left. By default h = 1.
        """
        whole = self.landscape if original is None else self._comparable("original", original)
        empty = self.equilibrium(workers=workers, progress=progress).empty_area
        return empty / float(whole.effective_areas.sum())

    def trajectory(
        self,
        times: Any,
        *,
        initial: Any = None,
        tol: float | None = None,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> OccupancyTrajectory:
        """Solve the differential equation from time 0.

        Parameters
        ----------
        times : float or array_like
            The times to report, or the last of 101 evenly spaced ones.
        initial : float, array_like or "equilibrium", optional
            The probabilities at time 0. By default every patch is occupied.
        tol : float, optional
            The relative error allowed in each step of the solver: by default 1e-9 for up to 600 patches, and
            1e-5 for more.
        """
        start = self._initial(initial, workers)
        return occupancy_trajectory.trajectory(
            self, times, start, tol=tol, workers=workers, progress=progress
        )

    def settling_time(
        self,
        changed: Landscape,
        *,
        remaining: float = 0.05,
        max_time: float | None = None,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> SettlingTime:
        """How long occupancy takes to reach its new equilibrium after habitat is lost or changed.

        Patches start from this model's equilibrium. The time grows without bound as the changed landscape's
        capacity nears the threshold, from either side.

        Parameters
        ----------
        changed : Landscape
            The landscape afterwards. Patches are matched by ID, and new ones start empty.
        remaining : float
            It has settled when this share of the distance from the new equilibrium is left.
        max_time : float, optional
            Stop here, and say that it has not settled.
        """
        after = self.replace(land=self._comparable("changed", changed))
        return occupancy_trajectory.settling_time(
            self, after, remaining=remaining, max_time=max_time, workers=workers, progress=progress
        )

    def transition(self, occupied: Any, *, dt: float = 1.0, workers: int | None = None) -> Floats:
        """Each patch's probability of being occupied one step of `simulate` after this state.

        Parameters
        ----------
        occupied : array_like
            For each patch, 0, 1, or a probability, such as the ``occupancy`` of a fit.
        """
        now, dt = self._chances("occupied", occupied), checks.number("dt", dt, above=0, maximum=1e30)
        return chance_occupied(now, gain(self, 1e-15, workers)(now) * dt, self._factors[2] * dt)

    def simulate(
        self,
        steps: int,
        *,
        initial: Any = None,
        replicates: Any = None,
        burn_in: int = 0,
        every: int = 1,
        dt: float = 1.0,
        regional_sd: float = 0.0,
        regional_scale: float | None = None,
        keep_states: bool = True,
        method: str = "auto",
        tol: float = 1e-9,
        rng: Any = None,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> OccupancySimulation:
        """Run the stochastic model, in which each patch is either occupied or empty.

        With Cᵢ held at the step's start and g = 1 − exp(−(Cᵢ + Eᵢ)·dt), an empty patch is colonised with
        probability g·Cᵢ/(Cᵢ + Eᵢ), and an occupied one is lost with probability g·Eᵢ/(Cᵢ + Eᵢ).

        Parameters
        ----------
        steps : int
            Steps after the burn-in. There are ``steps // every + 1`` records, the first at its end.
        initial : float, array_like or "equilibrium", optional
            Whether, or with what probability, each patch starts occupied. By default all do.
        replicates : int or list of int, optional
            How many runs, or which. A run depends only on its number and the seed.
        dt : float
            The length of a step.
        regional_sd, regional_scale : float
            Regional stochasticity. Each step, Eᵢ is multiplied by exp(σzᵢ − σ²/2), whose mean is 1.
            σ is ``regional_sd``, and the standard normal zᵢ have correlation exp(−d/``regional_scale``).
        keep_states : bool
            False keeps only the summaries, and saves a byte for each patch, record and run.
        method : {"auto", "events", "sums"}
            Both draw from the same law. "events" stores the links, and is much the quicker. "sums" stores
            none, and needs coordinates; "auto" takes it above 100 million links.
        tol : float
            With "events", two patches are unlinked if k between them is under this share of k to each
            one's nearest patch.
        """
        return occupancy_simulation.simulate(
            self,
            steps,
            initial=self._initial(initial, workers),
            replicates=replicates,
            burn_in=burn_in,
            every=every,
            dt=dt,
            regional_sd=regional_sd,
            regional_scale=regional_scale,
            keep_states=keep_states,
            method=method,
            tol=tol,
            rng=rng,
            workers=workers,
            progress=progress,
        )

    @classmethod
    def fit(
        cls,
        land: Landscape,
        surveys: Any,
        *,
        years: Any = None,
        columns: Any = None,
        until: float | None = None,
        kernel: Any = None,
        fit_scale: bool | None = None,
        exponents: Any = False,
        extinction_exponent: float = 1.0,
        emigration_exponent: float = 1.0,
        immigration_exponent: float = 0.0,
        self_colonization: bool = False,
        errors: str = "auto",
        link_distance: float | None = None,
        progress: bool | None = None,
    ) -> OccupancyFit:
        """Estimate both rates and the dispersal scale from repeated surveys, by maximum likelihood.

        The likelihood is that of `simulate`, with one step from each survey to the next, over the patches
        visited at both. As a source, an unvisited patch counts at its probability given the earlier surveys.
        A visit is taken never to miss the species. One survey gives the threshold only, and needs ``kernel``.

        Parameters
        ----------
        surveys
            An array of years × patches in the landscape's order, with NaN where not visited; a long table, as
            a dict of columns or a DataFrame; a DataFrame with a column for each patch ID; or the result of
            `read_series`. A count above 0 means occupied.
        years : array_like, optional
            The time of each row of an array: 0, 1, 2… by default. They need not be evenly spaced.
        columns : dict, optional
            A long table's headers for ``"patch"``, ``"year"`` and ``"occupied"``, if they are unusual.
        until : float, optional
            Fit only the surveys up to this time, and keep the rest for the result's ``forecast()``.
        kernel : DispersalKernel or function, optional
            The kernel's family and shape: exponential by default.
        fit_scale : bool, optional
            False holds the kernel's scale. By default it is fitted, unless the kernel is a plain function.
        exponents : bool or list of str
            Also fit all three area exponents, or some of ``"extinction"``, ``"emigration"`` and
            ``"immigration"``. The others stay as the next three arguments give them.
        errors : {"auto", "model", "years"}
            Standard errors from the Fisher information; or no smaller than those from leaving out one year at
            a time. ``"auto"`` takes the second if a test at the 1% level finds that years differ.
        link_distance : float, optional
            For one survey: average the threshold over the networks at this distance.
        """
        template = cls(
            land,
            Exponential(1.0) if kernel is None else kernel,
            colonization=1.0,
            extinction=1.0,
            extinction_exponent=extinction_exponent,
            emigration_exponent=emigration_exponent,
            immigration_exponent=immigration_exponent,
            self_colonization=self_colonization,
        )
        return occupancy_fit.fit(
            template,
            gather(surveys, land.ids, years, columns),
            kernel_given=kernel is not None,
            fit_scale=fit_scale,
            exponents=exponents,
            until=until,
            errors=errors,
            link_distance=link_distance,
            progress=progress,
        )

    def _initial(self, initial: Any, workers: int | None) -> Floats:
        if isinstance(initial, str):
            checks.choice("initial", initial, ["equilibrium"])
            return self.equilibrium(workers=workers).probabilities
        return self._chances("initial", 1.0 if initial is None else initial)

    def _chances(self, name: str, given: Any) -> Floats:
        found, n = checks.array(name, given, ndim=(0, 1), minimum=0, maximum=1), len(self.landscape)
        if found.ndim and len(found) != n:
            raise ValueError(
                f"{name} must be one value, or one for each of {n:,} patches, got {len(found):,}"
            )
        return found if found.ndim else np.full(n, found)

    def _comparable(self, name: str, other: Any) -> Landscape:
        land = checks.instance(name, other, Landscape)
        for unit in ("length_unit", "area_unit"):
            own, theirs = getattr(self.landscape, unit), getattr(land, unit)
            if own and theirs and own != theirs:
                raise ValueError(
                    f"{name} must have the model's {unit}, {own!r}, got {theirs!r}: use to_units"
                )
        return land
