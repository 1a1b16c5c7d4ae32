"""Continuing a periodic orbit in one parameter, and locating its bifurcations."""

from __future__ import annotations

import functools
import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._core.result import Result, result
from metapop.abundance.orbits import continuation, periodic, skeleton
from metapop.abundance.orbits.family import Family
from metapop.abundance.orbits.listing import Listing
from metapop.abundance.orbits.periodic import NEUTRAL, PeriodicOrbit
from metapop.abundance.system import System

REAL = 1e-5  # the largest angle of a multiplier that counts as real


@result
class Bifurcation(Result):
    """A place where multipliers of an orbit reach the unit circle.

    Attributes
    ----------
    kind : str
        "fold" (+1, and the branch turns back), "branch point" (+1, and another branch meets it),
        "period doubling" (−1) or "neimark-sacker" (a complex pair).
    parameter, value : str, float
        What was varied, and where this happens.
    rotation_number : float or None
        For "neimark-sacker", the multiplier's angle over 2π, between 0 and ½, for one period of the orbit.
    multiplier : complex
        The one on the circle.
    multiplicity : int
        How many multipliers, or complex pairs, get there together. Symmetry often makes it 2.
    unstable_before, unstable_after : int
        How many multipliers are outside the circle on either side, in the order of the branch.
    orbit : PeriodicOrbit
        The orbit there, whose ``model`` has the parameter at ``value``.
    """

    kind: str
    parameter: str
    value: float
    rotation_number: float | None
    multiplicity: int
    unstable_before: int
    unstable_after: int
    orbit: PeriodicOrbit
    _multiplier: tuple[float, float]

    @property
    def multiplier(self) -> complex:
        """The multiplier on the unit circle; of a pair, the one above the real axis."""
        return complex(*self._multiplier)


@result
class OrbitBranch(Result):
    """An orbit followed through a range of one parameter, in order along the curve.

    Attributes
    ----------
    values : ndarray
        The parameter at each place. It turns back at a fold.
    points : ndarray
        (place, period, patch[, species]).
    multipliers : ndarray
        (place, multiplier), the largest modulus first.
    unstable_directions : ndarray
        How many of them are outside the unit circle.
    complete : bool
        False if the branch was lost before it came to a natural end.
    reason : str
        Why it ends, unless at the ends of the range.
    """

    parameter: str
    values: Floats
    points: Floats
    multipliers: np.ndarray
    unstable_directions: Ints
    complete: bool
    reason: str
    model: System

    @property
    def stable(self) -> np.ndarray:
        """Whether no multiplier is outside the unit circle, at each place."""
        return self.unstable_directions == 0

    def to_dict(self) -> dict[str, Any]:
        """The long table: place, value, stable, step, patch, [species,] density."""
        axes = {"place": np.arange(len(self.values)), "step": np.arange(self.points.shape[1])}
        table = skeleton.columns(self.model, axes, self.points)
        place = table["place"]
        return {"place": place, "value": self.values[place], "stable": self.stable[place]} | table


@result
class Bifurcations(Listing):
    """A list of `Bifurcation`, by rising value. ``branch`` is the `OrbitBranch` that they lie on."""

    branch: OrbitBranch

    def to_dict(self) -> dict[str, Any]:
        """One row a bifurcation."""
        return self._table(
            "kind", "value", "rotation_number", "multiplicity", "unstable_before", "unstable_after"
        )


def _kind(multiplier: complex) -> str:
    angle = abs(np.angle(multiplier))
    return "branch point" if angle < REAL else "period doubling" if angle > np.pi - REAL else "neimark-sacker"


class _Search:
    """Finds the bifurcations on a traced branch. A place on it is the index of a point, plus a fraction."""

    def __init__(self, problem: continuation.Problem, path: Floats, spectra: np.ndarray) -> None:
        self.problem, self.path, self.excess = problem, path, np.minimum(np.abs(spectra), 1e100) - 1
        self.last, self.jumps = len(path) - 1, False
        self.arc = functools.cache(functools.partial(continuation.arc, problem, path))
        self.multipliers = functools.cache(lambda place: problem.multipliers(self.at(place)))

    def at(self, place: float) -> Floats:
        i = max(0, min(int(place), self.last - 1))
        return self.arc(i)(place - i)

    def outside(self, k: int, sign: float = 1) -> Callable[[float], float]:
        """How far the k-th largest multiplier is outside the circle. It is 0 where their count changes."""
        return lambda place: sign * (abs(self.multipliers(place)[k]) - 1)

    def crossings(self) -> Iterator[tuple[float, int]]:
        for k, excess in enumerate(self.excess.T):
            clear = np.flatnonzero(np.abs(excess) > NEUTRAL).tolist()
            for i, j in itertools.pairwise(clear):
                if excess[i] * excess[j] < 0:
                    yield continuation.root(self.outside(k), i, j), k
            # Between points, a multiplier may cross and return, or one may leave as another enters.
            for i in clear:
                low, high = max(i - 1, 0), min(i + 1, self.last)
                gaps = excess[low : high + 1] * np.sign(excess[i])
                if low + gaps.argmin() == i and gaps.min() < np.ptp(gaps):
                    inward = self.outside(k, np.sign(excess[i]))
                    deepest = continuation.lowest(inward, low, high)
                    if inward(deepest) < -NEUTRAL:
                        yield continuation.root(inward, low, deepest), k
                        yield continuation.root(inward, deepest, high), k

    def turns(self) -> Iterator[float]:
        """The places where the parameter turns back."""
        change = np.diff(self.path[:, -1])
        for i in np.flatnonzero((change[:-1] * change[1:] < 0) & (np.abs(np.diff(change)) > 1e-12)).tolist():
            yield continuation.root(lambda s: self.at(s + 1e-3)[-1] - self.at(s - 1e-3)[-1], i, i + 2)

    def halving(self, i: int) -> float:
        way = self.problem.halves(self.path[i])
        return continuation.root(lambda place: float(self.problem.halves(self.at(place)) @ way), i, i + 1)

    def event(self, place: float, kind: str, multiplier: complex, count: int) -> Bifurcation:
        u, rotation = self.at(place), abs(float(np.angle(multiplier))) / (2 * np.pi)
        before, after = (
            int((np.abs(self.multipliers(float(np.clip(place + side, 0, self.last)))) > 1 + 1e-12).sum())
            for side in (-1e-3, 1e-3)
        )
        return Bifurcation(
            kind=kind,
            parameter=self.problem.family.names[0],
            value=float(self.problem.values(u)[0]),
            rotation_number=rotation if kind == "neimark-sacker" else None,
            multiplicity=count,
            unstable_before=before,
            unstable_after=after,
            orbit=self.problem.orbit(u),
            _multiplier=(float(multiplier.real), abs(float(multiplier.imag))),
        )

    def events(self, ends: tuple[str, str]) -> dict[float, list[Bifurcation]]:
        """The bifurcations by place."""
        found: dict[float, list[Bifurcation]] = {}
        for end, i in zip(ends, (0, self.last - 1), strict=True):
            if end == "halved":
                place = self.halving(i)
                found[place] = [self.event(place, "period doubling", -1 + 0j, 1)]
        turns = [turn for turn in self.turns() if all(abs(turn - place) > 0.01 for place in found)]
        groups: dict[float, set[int]] = {}
        for place, k in sorted(self.crossings()):
            same = (p for p in list(groups)[-1:] if np.abs(self.at(p) - self.at(place)).max() < 1e-8)
            groups.setdefault(next(same, place), set()).add(k)
        for place, ranks in groups.items():
            critical = self.multipliers(place)[sorted(ranks)]
            if np.abs(np.abs(critical) - 1).max() > 1e-4:
                self.jumps = True
                continue
            angles = np.abs(np.angle(critical))
            for part in np.split(np.argsort(angles), np.flatnonzero(np.diff(np.sort(angles)) > REAL) + 1):
                kind, count = _kind(critical[part[0]]), len(part)
                near = [turn for turn in turns if abs(turn - place) < 0.01]
                if kind == "branch point" and near:
                    turns.remove(near[0])
                    kind = "fold" if count == 1 else kind
                count = (count + 1) // 2 if kind == "neimark-sacker" else count
                found.setdefault(place, []).append(self.event(place, kind, critical[part[0]], count))
        for place in turns:  # a multiplier touches +1 without crossing: the tip of a pitchfork
            touching = int((np.abs(self.multipliers(place) - 1) < 1e-4).sum())
            if touching:
                found.setdefault(place, []).append(self.event(place, "branch point", 1 + 0j, touching))
        return found


def nearest_value(family: Family, box: Floats, points: Floats) -> Floats:
    """The parameters within ``box`` at which the points come closest to being an orbit."""
    from scipy.optimize import least_squares

    problem = continuation.Problem(family, box, points, skeleton.scale(family.model, points))
    state = problem.pack(points, box[:, 0])[: points.size]

    def wrong(share: ArrayLike) -> Floats:
        return np.nan_to_num(problem.mismatch(np.r_[state, share]), nan=1e10).clip(-1e10, 1e10)

    grid = itertools.product(np.linspace(0.02, 0.98, 9), repeat=len(box))
    first = min(grid, key=lambda share: np.abs(wrong(share)).max())
    with np.errstate(all="ignore"):
        best = least_squares(wrong, first, bounds=(0, 1), xtol=1e-14, ftol=1e-14, gtol=1e-15).x
    return problem.values(np.r_[state, best if np.isfinite(best).all() else first])


def points_of(model: System, orbit: PeriodicOrbit) -> Floats:
    """A user's orbit as step × patch × species."""
    checks.instance("orbit", orbit, PeriodicOrbit)
    if not orbit.converged:
        raise ValueError(f"orbit must have converged, but its residual is {orbit.residual:.3g}")
    if orbit.points.shape[1:] != model._shape or orbit.period % skeleton.seasons(model):
        raise ValueError(
            f"orbit does not fit this model: its points have shape {orbit.points.shape}, for states of shape "
            f"{model._shape} and {skeleton.seasons(model)} season(s)"
        )
    return orbit.points.reshape(orbit.period, len(model), -1)


def _branch(search: _Search, found: dict[float, list[Bifurcation]], ends: tuple[str, str]) -> OrbitBranch:
    """The traced points with the bifurcations among them, less any overshoot at the ends."""
    problem = search.problem
    first, last = (int(end in ("negative", "halved")) for end in ends)
    places = {float(i): search.path[i] for i in range(first, search.last + 1 - last)}
    places |= {place: search.at(place) for place in found}
    path = [places[place] for place in sorted(places)]
    spectra, model = np.array([problem.multipliers(u) for u in path]), problem.family.model
    jumps = "A multiplier jumps across the unit circle at a kink of the map, which is not listed."
    return OrbitBranch(
        parameter=problem.family.names[0],
        values=np.array([problem.values(u)[0] for u in path]),
        points=np.maximum([problem.points(u).reshape(-1, *model._shape) for u in path], 0),
        multipliers=spectra,
        unstable_directions=(np.abs(spectra) > 1 + 1e-7).sum(axis=1),
        complete=not {"stalled", "long"} & set(ends),
        reason=skeleton.explained(model, continuation.why_it_ends(ends), jumps if search.jumps else ""),
        model=model,
    )


def bifurcations(
    model: System,
    orbit: PeriodicOrbit,
    parameter: str | Callable[[float], System] | None = None,
    bounds: ArrayLike | None = None,
    /,
    *,
    start: float | None = None,
    max_step: float = 0.02,
    progress: bool | None = None,
    **named: ArrayLike,
) -> Bifurcations:
    """Follow an orbit through a range of one parameter, and locate its bifurcations to 1e-8.

    The orbit may be unstable, and is followed both ways, round folds, by arclength continuation
    (Keller 1977). A bifurcation is a change in the number of multipliers outside the unit circle, so
    the double multipliers of symmetric systems are found too. Noise is left out.

    Parameters
    ----------
    orbit : PeriodicOrbit
        From `periodic_orbit`.
    parameter, bounds : optional
        A name, or a function from one number to a model; and its range, (low, high).
    start : float, optional
        The value at which ``orbit`` is an orbit. By default the one in the orbit's model or, for a
        function, the one in the range that fits best.
    max_step : float
        The longest step, as a share of the range or of a typical density.
    progress : bool, optional
        Whether to show that work is going on.
    **named
        The parameter and its range as a keyword, such as ``rate=(0.05, 0.24)``.

    Returns
    -------
    Bifurcations
        A list of `Bifurcation` by rising value, with the continued orbit as ``branch``.

    References
    ----------
    Kendall, B. E. & Fox, G. A. (1998). Spatial structure, environmental heterogeneity, and population
    dynamics: analysis of the coupled logistic map. Theoretical Population Biology 54, 11–37.

    Examples
    --------
    >>> model = mp.Metapopulation(mp.Logistic(4), mp.DispersalMatrix.ring(2, 0.17))
    >>> found = model.bifurcations(model.periodic_orbit(2, [0.9, 0.5]), rate=(0.05, 0.24))
    >>> [(b.kind, round(b.value, 6)) for b in found]
    [('neimark-sacker', 0.13925), ('branch point', 0.193814)]
    """
    points = points_of(model, orbit)
    family = Family(model, parameter, [bounds], named, "rate=(0.05, 0.24)")
    max_step, wanted = checks.number("max_step", max_step, minimum=1e-4, maximum=0.2), family.ranges()
    if start is not None:
        value = checks.number("start", start)
    elif family.function:
        value = nearest_value(family, wanted, points)[0]
    else:
        value = family.values_in(orbit.model)[0]
    box = np.array([[min(wanted[0, 0], value), max(wanted[0, 1], value)]])
    with pool.job(None, "continuing", progress):
        solved, residuals = periodic.solve(family(value)._without(), points[None])
        if residuals[0] > 1e-10 or periodic.described(family(value), solved[0], 0).period != orbit.period:
            raise ValueError(
                f"no orbit of period {orbit.period} lies near this one at {family.names[0]}={value:.10g}: "
                "find it in this model, or give its value as start="
            )
        problem = continuation.Problem(family, box, solved[0], skeleton.scale(family(value), solved[0]))
        path, spectra, ends = continuation.trace(problem, problem.pack(solved[0], value), max_step)
        search = _Search(problem, path, spectra)
        found = search.events(ends) if len(path) > 1 else {}
        found = {place: found[place] for place in found if search.at(place)[:-1].min() > -1e-7}
        branch = _branch(search, found, ends)
    if not branch.complete:
        warnings.warn(f"bifurcations may have been missed. {branch.reason}", stacklevel=2)
    inside = [b for place in sorted(found) for b in found[place] if wanted[0, 0] <= b.value <= wanted[0, 1]]
    return Bifurcations(_items=tuple(sorted(inside, key=lambda b: b.value)), branch=branch)
