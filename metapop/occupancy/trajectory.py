"""The spatially realistic Levins model through time, and how long it takes to settle."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, memory
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.result import Result, result
from metapop._linalg import arpack
from metapop.habitat.labels import locate
from metapop.habitat.landscape import Landscape
from metapop.occupancy.equilibrium import OccupancyEquilibrium, equilibrium, initial_chances
from metapop.occupancy.gain import Gain, Product, stored_gain, strongest_links, worth_storing
from metapop.occupancy.rates import OccupancyRates, comparable

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_MOST_STEPS = 20_000
_DIAGONAL_TRIES = 2
_ROUGH = 0.03  # what a product for the Jacobian may leave out


@result
class OccupancyTrajectory(Result):
    """Occupancy probabilities through time.

    Attributes
    ----------
    times : ndarray
    probabilities : ndarray
        Time × patch.
    mean, area_weighted : ndarray
        Their mean at each time: plain, and weighted by area × quality.
    """

    times: Floats
    probabilities: Floats
    mean: Floats
    area_weighted: Floats
    model: OccupancyRates
    initial: Floats
    tol: float

    def to_dict(self) -> dict[str, Any]:
        """One row for each time."""
        return {"time": self.times, "mean": self.mean, "area_weighted": self.area_weighted}


@result
class SettlingTime(Result):
    """How long occupancy takes to follow a change in the landscape.

    Attributes
    ----------
    value : float
        The time at which the distance Σ Aᵢ·abs(pᵢ − qᵢ) from the new equilibrium q first falls to the share
        ``remaining`` of what it was just after the change. If not ``settled``, it is a lower bound.
    settled : bool
    debt : float
        The share of the new landscape's area that is occupied just after the change, less the share at the
        new equilibrium: the extinction debt, or if negative a credit.
    before, after : OccupancyEquilibrium
        The equilibria of the two landscapes.
    times, area_weighted : ndarray
        The occupied share of the area on the way, at the solver's own steps.
    """

    value: float
    settled: bool
    debt: float
    remaining: float
    before: OccupancyEquilibrium
    after: OccupancyEquilibrium
    times: Floats
    area_weighted: Floats

    def to_dict(self) -> dict[str, Any]:
        """One row for each of ``times``."""
        return {"time": self.times, "area_weighted": self.area_weighted}


class _IterativeJacobian:
    """J = diag(1 − p)·G − diag(C + E), for a landscape too large to factorise I − c·J at each new step size.

    The solver is given the diagonal, which is enough for short steps. It asks again whenever its Newton
    iteration fails, and after a few tries its linear solves become GMRES with a ``rough`` G. An error
    here can only slow that iteration, which tests itself with the full product.
    """

    def __init__(self, arriving: Product, rough: Product, loss: Floats) -> None:
        self._arriving, self._rough, self._loss = arriving, rough, loss
        self._requests = 0

    def __call__(self, _: float, p: Floats) -> csc_array:
        from scipy.sparse import diags_array

        self._requests += 1
        self._empty, self._turnover = 1 - p, np.maximum(self._arriving(p), 0.0) + self._loss
        self._size = np.abs(p) + max(0.01 * p.max(), 1e-300)  # in proportion to the errors allowed
        return diags_array(-self._turnover, format="csc")

    def solve(self, diagonal: Floats, b: Floats) -> Floats:
        """The x with (I − c·J)·x = b, given that matrix's diagonal 1 + c·(C + E)."""
        from scipy.sparse.linalg import gmres

        if self._requests <= _DIAGONAL_TRIES:
            return b / diagonal
        c, size = (diagonal.max() - 1) / max(self._turnover.max(), 1e-300), self._size
        slope = c * self._empty / diagonal / size
        operator = arpack.operator(len(b), lambda y: y - slope * self._rough(y * size))
        return size * gmres(operator, b / diagonal / size, rtol=0.02, atol=0.0, restart=40, maxiter=1)[0]


def _steps(
    model: OccupancyRates, start: Floats, end: float, rtol: float, atol: float, workers: int | None
) -> Iterator[Any]:
    """The solver after each step. It is implicit, as small patches turn over far faster than large."""
    from scipy.integrate import BDF

    loss, matrix = model._factors[2], model._gain_matrix
    arriving: Product
    rough: Product
    if worth_storing(model):
        stored = stored_gain(model, rtol)
        arriving, rough = stored.dot, strongest_links(stored).dot
    else:
        gain = Gain(model, workers)
        arriving, rough = gain.within(rtol / 100), gain.within(_ROUGH)

    def change(_: float, p: Floats) -> Floats:
        pool.tick()
        return arriving(p) * (1 - p) - loss * p

    def dense(_: float, p: Floats) -> Floats:
        return np.diag(-np.maximum(arriving(p), 0.0) - loss) + (1 - p)[:, None] * np.asarray(matrix)

    fastest = float((arriving(np.ones(len(start))) + loss).max())
    first = min(end, math.sqrt(rtol) * 0.1 / fastest) if fastest else end
    iterative = _IterativeJacobian(arriving, rough, loss)
    jacobian: Any = iterative if matrix is None else dense
    solver: Any = BDF(change, 0.0, start, end, rtol=rtol, atol=atol, jac=jacobian, first_step=first)
    if matrix is None:
        solver.lu, solver.solve_lu = lambda shifted: shifted.diagonal(), iterative.solve
    for _ in range(_MOST_STEPS):
        solver.step()
        if solver.status == "failed":
            return
        yield solver
        if solver.status == "finished":
            return


def trajectory(
    model: OccupancyRates,
    times: ArrayLike,
    *,
    initial: ArrayLike | None = None,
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

    Examples
    --------
    Two patches in one place, each of which colonises the other at the rate 1:

    >>> land = mp.Landscape([[0, 0], [0, 0]], 1.0)
    >>> model = mp.OccupancyModel(land, mp.Exponential(1.0), colonization=1, extinction=0.25)
    >>> model.trajectory([0, 1, 50]).mean.round(3).tolist()
    [1.0, 0.85, 0.75]
    """
    initial = initial_chances(model, initial, workers)
    if tol is None:
        tol = 1e-5 if model._gain_matrix is None else 1e-9
    tol = checks.number("tol", tol, minimum=1e-12, maximum=0.01)
    times = checks.number_or_array("times", times, minimum=0, maximum=1e100)
    times = np.linspace(0, times, 101) if isinstance(times, float) else times
    if (np.diff(times) < 0).any():
        raise ValueError(f"times must not decrease, got {checks.brief(times.tolist())}")
    n = len(initial)
    memory.require(8 * n * len(times), f"{len(times):,} times of {n:,} patches", "ask for fewer times")
    found = np.tile(initial, (len(times), 1))
    done, reached = int(np.searchsorted(times, 0, side="right")), 0.0
    if done < len(times) and initial.any():
        with pool.job(times[-1], "trajectory", progress):
            atol = max(0.01 * tol * initial.max(), 1e-300)
            for solver in _steps(model, initial, times[-1], tol, atol, workers):
                passed = int(np.searchsorted(times, solver.t, side="right"))
                if passed > done:
                    found[done:passed] = np.clip(solver.dense_output()(times[done:passed]).T, 0, 1)
                pool.tick(solver.t - reached)
                done, reached = passed, solver.t
        if done < len(times):
            raise ValueError(
                f"the solver reached only time {reached:g} of {times[-1]:g} in its limit of {_MOST_STEPS:,} "
                "steps: ask for earlier times or a larger tol, or use equilibrium()"
            )
    return OccupancyTrajectory(
        times=times,
        probabilities=found,
        mean=found.mean(axis=1),
        area_weighted=found @ model._area_shares,
        model=model,
        initial=initial,
        tol=tol,
    )


def settling_time(
    old: OccupancyRates,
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
    from scipy.optimize import brentq

    new = old.replace(land=comparable(old, "changed", changed))
    remaining = checks.number("remaining", remaining, minimum=1e-4, maximum=0.999)
    end = 1e100 if max_time is None else checks.number("max_time", max_time, above=0, maximum=1e100)
    at = locate(new.landscape.ids, old.landscape.ids)
    if (at < 0).all():
        raise ValueError("the changed landscape shares no patch ID with the model's: make it with without()")
    with pool.job(None, "settling", progress):
        before, after = (equilibrium(m, tol=1e-9, workers=workers, progress=None) for m in (old, new))
        start, shares = np.where(at >= 0, before.probabilities[at], 0.0), new._area_shares

        def distance(p: Floats) -> float:
            return float(np.abs(p - after.probabilities) @ shares)

        goal = remaining * distance(start)
        times, occupied = [0.0], [float(start @ shares)]
        settled = distance(start) <= 100 * (before.error + after.error) + 1e-14  # nothing measurable changed
        error = goal * (1e-4 if new._gain_matrix is None else 1e-7)
        rtol = max(error / max(start.max(), 1e-300), 1e-12)
        if not settled and start.any():
            for solver in _steps(new, start, end, rtol, error, workers):
                time, p = solver.t, solver.y
                if settled := distance(p) <= goal:
                    path = solver.dense_output()
                    time = brentq(
                        lambda t, f=path: distance(f(t)) - goal, solver.t_old, time, xtol=1e-12 * time
                    )
                    p = path(time)
                times.append(float(time))
                occupied.append(float(p @ shares))
                if settled:
                    break
    return SettlingTime(
        value=times[-1],
        settled=settled,
        debt=occupied[0] - after.area_weighted,
        remaining=remaining,
        before=before,
        after=after,
        times=np.array(times),
        area_weighted=np.array(occupied),
    )
