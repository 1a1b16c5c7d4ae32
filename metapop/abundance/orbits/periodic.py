"""Periodic orbits, stable or not, by Newton's method."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, memory, seeds
from metapop._core.aliases import Seed
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.result import Result, result
from metapop._core.seeds import STREAM_VERSION
from metapop.abundance.engine import stepping
from metapop.abundance.engine.plans import workload
from metapop.abundance.orbits import phase, skeleton
from metapop.abundance.orbits.listing import Listing
from metapop.abundance.system import System

NEUTRAL = 1e-9  # a multiplier this close to the unit circle is on it
_TOL = 1e-12
_ITERATIONS = 60


@result
class PeriodicOrbit(Result):
    """A fixed point or cycle of the model without its noise.

    Attributes
    ----------
    period : int
        The minimal period, which may be a divisor of the one asked for.
    points : ndarray
        (period, patch[, species]): the densities at each step.
    multipliers : ndarray
        The complex eigenvalues of the Jacobian over the minimal period, the largest modulus first.
    stable : bool
        Whether the search converged and every multiplier is inside the unit circle.
    unstable_directions : int
        How many are outside it.
    phase : str or None
        The pattern of the first two patches, as in `attractor`; None for a fixed point.
    converged : bool
        If False, ``points`` is only the best attempt, and there are no multipliers.
    residual : float
        The largest abs(F(xₜ) − xₜ₊₁), as a share of a typical density.
    reason : str
        What to know about the answer, if anything.
    """

    period: int
    points: Floats
    multipliers: np.ndarray
    stable: bool
    unstable_directions: int
    phase: str | None
    converged: bool
    residual: float
    reason: str
    model: System

    def to_dict(self) -> dict[str, Any]:
        """The long table: step, patch, [species,] density."""
        return skeleton.columns(self.model, {"step": np.arange(self.period)}, self.points)


@result
class PeriodicOrbits(Listing):
    """A list of distinct `PeriodicOrbit`, the most stable first.

    Attributes
    ----------
    hits : ndarray
        How many starts led to each. If some were hit only once or twice, others were probably missed.
    starts, failed : int
        How many starts were tried, and how many did not converge.
    """

    hits: np.ndarray
    period: int
    starts: int
    failed: int
    model: System
    seed: int
    stream_version: int = STREAM_VERSION

    def to_dict(self) -> dict[str, Any]:
        """One row an orbit."""
        return self._table("period", "stable", "unstable_directions", "phase") | {"hits": self.hits}


def _sizes(values: Floats, scale: Floats) -> Floats:
    return np.nan_to_num(np.abs(values / scale).max(axis=(1, 2, 3)), nan=np.inf, posinf=np.inf)


def _newton_step(model: System, points: Floats, wrong: Floats) -> Floats:
    """Solve Jₜ·δₜ − δₜ₊₁ = −wrongₜ round the cycle, by reducing it to δ₀."""
    slopes = skeleton.jacobians(model, points)
    count, period, size = slopes.shape[:3]
    wrong = wrong.reshape(count, period, size, 1)
    product, carried = slopes[:, 0], wrong[:, 0]
    for t in range(1, period):
        product, carried = slopes[:, t] @ product, slopes[:, t] @ carried + wrong[:, t]
    system = np.nan_to_num(np.eye(size) - product, posinf=0, neginf=0)
    change = np.empty_like(wrong)
    try:
        change[:, 0] = np.linalg.solve(system, carried)
    except np.linalg.LinAlgError:  # only the singular ones take another route
        singular = np.linalg.slogdet(system)[0] == 0
        change[singular, 0] = np.linalg.pinv(system[singular]) @ carried[singular]
        change[~singular, 0] = np.linalg.solve(system[~singular], carried[~singular])
    for t in range(1, period):
        change[:, t] = slopes[:, t - 1] @ change[:, t - 1] + wrong[:, t - 1]
    return np.nan_to_num(change, posinf=0, neginf=0).reshape(points.shape)


def solve(model: System, guesses: Floats, iterations: int = _ITERATIONS) -> tuple[Floats, Floats]:
    """Damped Newton on all the points of many cycles at once. Returns them, and their residuals."""
    points, scale = guesses.copy(), skeleton.domain(model)[1].max(axis=0)
    with np.errstate(all="ignore"):
        wrong = skeleton.mismatch(model, points)
        sizes = _sizes(wrong, scale)
        active = np.flatnonzero(np.isfinite(sizes) & (sizes > 0))
        for _ in range(iterations):
            if not len(active):
                break
            change, trying = _newton_step(model, points[active], wrong[active]), active
            for _ in range(12):  # go on until rounding stops all progress, which degenerate orbits need
                moved = np.clip(points[trying] + change, 0, 1e100)
                found = skeleton.mismatch(model, moved)
                better = _sizes(found, scale) < sizes[trying]
                taken = trying[better]
                points[taken], wrong[taken] = moved[better], found[better]
                sizes[taken] = _sizes(found[better], scale)
                done = ~better & (sizes[trying] < 1e-15)
                active = np.setdiff1d(active, trying[done])
                trying, change = trying[~better & ~done], change[~better & ~done] / 2
                if not len(trying):
                    break
            active = active[~np.isin(active, trying) & (sizes[active] > 1e-30)]
            pool.tick()
        return points, _sizes(wrong, np.maximum(scale, points.max(axis=(1, 2), keepdims=True)))


def _uncertainty(multipliers: np.ndarray, residual: float) -> float:
    """How far from the true orbit rounding can leave its points, as a share of a typical density."""
    return float(np.clip(1e3 * (residual + 1e-16) / max(np.abs(1 - multipliers).min(), 1e-30), 1e-9, 1e-4))


def described(model: System, points: Floats, residual: float, *notes: str) -> PeriodicOrbit:
    """The result for points that close, step × patch × species, cut to their minimal period."""
    values, period = skeleton.multipliers(model, points), len(points)
    near = _uncertainty(values, residual) * skeleton.scale(model, points)
    for shorter in range(skeleton.seasons(model), period // 2 + 1, skeleton.seasons(model)):
        if period % shorter == 0 and (np.abs(points - np.roll(points, shorter, axis=0)) <= near).all():
            cut, left = solve(model._without(), points[None, :shorter])
            if left[0] <= max(residual, _TOL):
                return described(model, cut[0], left[0], *notes, f"Its period is {shorter}, not {period}.")
    moduli, pattern = np.abs(values), None
    if len(model) > 1 and period > 1:
        x, y = points[None, :, 0, 0], points[None, :, 1, 0]
        pattern = phase.patterns(x, y, periodic=True, same=phase.alike(model, 0, 1))[0][0]
    neutral = "A multiplier lies on the unit circle." if (np.abs(moduli - 1) <= NEUTRAL).any() else ""
    return PeriodicOrbit(
        period=period,
        points=points.reshape(period, *model._shape).copy(),
        multipliers=values,
        stable=bool(moduli[0] < 1 - NEUTRAL),
        unstable_directions=int((moduli > 1 + NEUTRAL).sum()),
        phase=pattern,
        converged=True,
        residual=float(residual),
        reason=skeleton.explained(model, *notes, neutral),
        model=model,
    )


def _checked_period(model: System, period: int) -> int:
    period, size = checks.integer("period", period, minimum=1, maximum=10_000), workload(model).size
    if period % skeleton.seasons(model):
        raise ValueError(
            f"period must be a multiple of the map's {skeleton.seasons(model)} seasons, got {period}"
        )
    skeleton.need_small(size, "patches × species")
    memory.require(8 * (period + 4) * size**2, f"the Jacobians of period {period:,}", "lower the period")
    return period


def _followed(model: System, states: Floats, period: int, skip: int = 0) -> Floats:
    """The first ``period`` states after ``skip`` steps, as a guess at a cycle."""
    record = skeleton.trajectories(model, states, period, skip)
    return np.where(np.abs(record) < 1e100, record, states[:, None])


def periodic_orbit(
    model: System,
    period: int,
    guess: ArrayLike | PeriodicOrbit,
    *,
    tol: float = _TOL,
    max_iterations: int = _ITERATIONS,
) -> PeriodicOrbit:
    """A fixed point or cycle near a guess, stable or not, with its multipliers.

    Newton's method solves F(xₜ) = xₜ₊₁ for all the points at once, with the last step returning to the
    first. The multipliers are the eigenvalues of the product of the Jacobians M·diag(f′(xₜ)) round the
    cycle (Kendall & Fox 1998). Noise is left out, and states are densities.

    Parameters
    ----------
    period : int
        For a seasonal map, a multiple of the number of seasons; the orbit starts in the first.
    guess : array_like or PeriodicOrbit
        One state, (patch[, species]), or all ``period`` of them. Give all for a long unstable orbit.
    tol : float
        The largest residual that counts as converged, as a share of a typical density.
    max_iterations : int
        The most Newton steps.

    Returns
    -------
    PeriodicOrbit
        With its minimal period. Check ``converged``.

    References
    ----------
    Kendall, B. E. & Fox, G. A. (1998). Spatial structure, environmental heterogeneity, and population
    dynamics: analysis of the coupled logistic map. Theoretical Population Biology 54, 11–37.

    Examples
    --------
    >>> model = mp.Metapopulation(mp.Logistic(4), mp.DispersalMatrix.ring(2, 0.17))
    >>> model.periodic_orbit(2, [0.9, 0.5]).points[0].round(6).tolist()
    [0.893799, 0.484989]
    """
    period, plain = _checked_period(model, period), model._without()
    tol = checks.number("tol", tol, above=0, maximum=1e-3)
    iterations = checks.integer("max_iterations", max_iterations, minimum=1)
    if isinstance(guess, PeriodicOrbit):
        guess = guess.points if guess.period == period else guess.points[0]
    given = stepping.starts(plain, guess, None, "guess")
    if len(given) not in (1, period):
        raise ValueError(f"guess must be one state, or all {period} of the cycle, got {len(given)} states")
    cycle = given[None] if len(given) > 1 else _followed(plain, given, period)
    points, residuals = solve(plain, cycle, iterations)
    if residuals[0] <= tol:
        return described(model, points[0], residuals[0])
    failure = f"Newton's method did not converge: the residual is {residuals[0]:.3g}."
    return PeriodicOrbit(
        period=period,
        points=points.reshape(period, *model._shape),
        multipliers=np.empty(0, dtype=complex),
        stable=False,
        unstable_directions=0,
        phase=None,
        converged=False,
        residual=float(residuals[0]),
        reason=skeleton.explained(model, failure, "Try another guess, or search with periodic_orbits."),
        model=model,
    )


def _guesses(model: System, period: int, seed: int, indices: np.ndarray) -> Floats:
    """In turn: unrelated points, a trajectory's start, a stretch of it later, and equal patches."""
    drawn = skeleton.random_starts(model, seed, (indices[:, None] * period + np.arange(period)).ravel())
    guesses = drawn.reshape(len(indices), period, *drawn.shape[1:])
    for turn, skip in ((1, 0), (2, skeleton.whole_years(model, 100))):
        if (chosen := indices % 4 == turn).any():
            guesses[chosen] = _followed(model, guesses[chosen, 0], period, skip)
    guesses[indices % 8 == 3] = guesses[indices % 8 == 3][:, :, :1]
    guesses[indices == 0] = 0
    return guesses


def periodic_orbits(
    model: System,
    period: int,
    *,
    starts: int = 1_000,
    divisors: bool = False,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> PeriodicOrbits:
    """The distinct orbits of one period that `periodic_orbit` finds from many random starts.

    Mirror images, such as the anti-phase pairs of Kendall & Fox (1998), are distinct; the same cycle
    entered at another step is not. No search can promise to find every orbit: see ``hits``.

    Parameters
    ----------
    period : int
        The minimal period.
    starts : int
        How many guesses to try.
    divisors : bool
        Also list the orbits whose minimal period divides ``period``.
    rng, workers, progress : optional
        As for `simulate`.

    Returns
    -------
    PeriodicOrbits
        A list of `PeriodicOrbit`.

    References
    ----------
    Kendall, B. E. & Fox, G. A. (1998). Spatial structure, environmental heterogeneity, and population
    dynamics: analysis of the coupled logistic map. Theoretical Population Biology 54, 11–37.

    Examples
    --------
    >>> model = mp.Metapopulation(mp.Logistic(4), mp.DispersalMatrix.ring(2, 0.17))
    >>> [orbit.phase for orbit in model.periodic_orbits(2, starts=100, rng=1) if orbit.stable]
    ['strictly out-of-phase']
    """
    period, plain = _checked_period(model, period), model._without()
    starts, divisors = checks.integer("starts", starts, minimum=1), checks.flag("divisors", divisors)
    seed, size, year = seeds.resolve(rng), workload(plain).size, skeleton.seasons(model)
    memory.require(40 * starts * period * size, f"starts={starts:,}", "try fewer starts")

    def work(part: slice) -> Floats:
        points, residuals = solve(plain, _guesses(plain, period, seed, np.arange(part.start, part.stop)))
        return points[residuals <= _TOL]

    parts = pool.spans(starts, max(1, min(1024, 2**18 // (period * size**2))))
    left = np.concatenate(pool.run(work, parts, workers=workers, progress=progress, label="orbits"))
    failed, found = starts - len(left), []
    while len(left):
        first = left[0]
        residual = float(np.abs(skeleton.mismatch(plain, first[None]) / skeleton.scale(model, first)).max())
        near = 10 * _uncertainty(skeleton.multipliers(plain, first), residual) * skeleton.scale(model, first)
        turns = [np.roll(first, -t, axis=0) for t in range(0, period, year)]
        same = np.any([(np.abs(left - turn) <= near).all(axis=(1, 2, 3)) for turn in turns], axis=0)
        canonical = max(turns, key=lambda turn: np.round(turn / near).ravel().tolist())
        orbit = described(model, canonical, residual)
        if divisors or orbit.period == period:
            found.append((orbit, int(same.sum())))
        left = left[~same]
        pool.tick()
    found.sort(key=lambda x: (x[0].period, float(f"{abs(x[0].multipliers[0]):.7g}"), x[0].points.tolist()))
    return PeriodicOrbits(
        _items=tuple(orbit for orbit, _ in found),
        hits=np.array([hits for _, hits in found], dtype=np.int64),
        period=period,
        starts=starts,
        failed=failed,
        model=model,
        seed=seed,
    )
