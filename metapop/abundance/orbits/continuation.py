"""Following a curve of periodic orbits through parameter space, round its folds (Keller 1977)."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop.abundance.orbits import periodic, skeleton
from metapop.abundance.orbits.family import Family
from metapop.abundance.system import System

_MOST_POINTS = 20_000
_MOST_FAILURES = 200
_MULTIPLIER_STEP = 0.08  # the furthest that multipliers may move in a step, so that no crossing is skipped

ENDS = {
    "range": "it reached the end of the range",
    "edge": "it became degenerate, just short of the end of the range",
    "closed": "it closed into a loop",
    "negative": "a density reached zero",
    "halved": "the orbit merged with one of half its period",
    "real": "the multipliers became real",
    "unbounded": "the densities grew without bound",
    "stalled": "it could not be followed further, as at a kink of the map or a degenerate point",
    "long": f"it ran to {_MOST_POINTS:,} points",
}


class Problem:
    """The equations F(xₜ) = xₜ₊₁ in the unknowns u: all the points, then the parameters.

    Parameters are scaled to run from 0 to 1 over ``box``, and no model is ever made outside it.
    Densities are scaled so that moving all of them by a typical density has length 1.
    """

    shortest = 1e-9  # the shortest step, below which the curve counts as lost
    last_step = np.inf  # the longest that may overshoot the curve's end
    reuses_jacobian = True

    def __init__(self, family: Family, box: Floats, points: Floats, typical: Floats) -> None:
        skeleton.need_small(points.size, "period × patches × species")
        self.family, self.box, self.shape, self.size = family, box, points.shape, points.size
        self.typical = np.broadcast_to(typical, points.shape).ravel()
        self.unit = self.typical * np.sqrt(points.size)
        self.width, self._made = np.ptp(box, axis=1), functools.lru_cache(8)(family)
        self._multipliers: dict[bytes, np.ndarray] = {}

    def pack(self, points: Floats, values: Floats | float) -> Floats:
        return np.r_[points.ravel() / self.unit, (values - self.box[:, 0]) / self.width]

    def points(self, u: Floats) -> Floats:
        return (u[: self.size] * self.unit).reshape(self.shape)

    def values(self, u: Floats) -> Floats:
        share, (low, high) = u[self.size :], self.box.T
        return np.minimum(np.maximum(low * (1 - share) + high * share, low), high)

    def model(self, u: Floats) -> System:
        return self._made(*self.values(u).tolist())

    def multipliers(self, u: Floats) -> np.ndarray:
        if (key := u.tobytes()) not in self._multipliers:
            self._multipliers[key] = skeleton.multipliers(self.model(u), self.points(u))
        return self._multipliers[key]

    def mismatch(self, u: Floats) -> Floats:
        return skeleton.mismatch(self.model(u), self.points(u)[None]).ravel() / self.typical

    def orbit(self, u: Floats) -> periodic.PeriodicOrbit:
        residual = float(np.abs(self.mismatch(u)).max())
        return periodic.described(self.model(u), np.maximum(self.points(u), 0), residual)

    def jacobian(self, u: Floats) -> Floats:
        found = np.zeros((self.size, len(u)))
        steps = skeleton.jacobians(self.model(u), self.points(u)[None])[0]
        rows = np.arange(self.size).reshape(len(steps), -1)
        found[rows[:, :, None], rows[:, None, :]] = steps
        found[rows, np.roll(rows, -1, axis=0)] -= 1
        found[:, : self.size] *= self.unit / self.typical[:, None]
        for j in range(self.size, len(u)):
            low, high = u.copy(), u.copy()
            low[j], high[j] = np.clip(np.clip(u[j], 0, 1) + np.array([-1e-5, 1e-5]), 0, 1)
            found[:, j] = (self.mismatch(high) - self.mismatch(low)) / (high[j] - low[j])
        return found

    def prepare(self, u: Floats) -> Floats:
        """Where a correction should begin, given the predicted point."""
        return u

    def accept(self, u: Floats) -> np.ndarray:
        """Take note that the curve has reached u, and return its multipliers."""
        return self.multipliers(u)

    def equations(self, u: Floats) -> tuple[Floats, Callable[[], Floats]]:
        """The residuals, and a function that gives their Jacobian."""
        return self.mismatch(u), lambda: self.jacobian(u)

    def ending(self, before: Floats, u: Floats) -> str | None:
        """Why the curve should end with this step, as a key of ENDS."""
        if (u[: self.size] < -1e-7).any():
            return "negative"
        if u[: self.size].max() > 1e8:
            return "unbounded"
        return "halved" if self.halves(before) @ self.halves(u) < -1e-20 else None

    def halves(self, u: Floats) -> Floats:
        """The first half of the orbit less the second; nothing if its period cannot halve."""
        if self.shape[0] % (2 * skeleton.seasons(self.family.model)):
            return np.zeros(0)
        return u[: self.size // 2] - u[self.size // 2 : self.size]

    def correct(self, guess: Floats, normal: Floats) -> Floats | None:
        """The solution in the plane through ``guess`` across ``normal``, by Newton's method."""
        with np.errstate(all="ignore"):
            u, last, system = self.prepare(guess), np.inf, None
            for _ in range(16):
                pool.tick()
                if not np.abs(u - guess).max() < max(1, np.abs(guess).max()):
                    return None
                wrong, jacobian = self.equations(u)
                wrong = np.r_[wrong, normal @ (u - guess)]
                size = np.abs(wrong).max() / max(1, np.abs(u[: self.size] * self.unit / self.typical).max())
                if size <= 2e-15 or last / 4 < size <= 1e-12:
                    return u if (np.abs(u[self.size :] - 0.5) <= 0.5 + 1e-12).all() else None
                if system is None or size > last / 100 or not self.reuses_jacobian:
                    system = np.vstack([jacobian(), normal])
                last = size
                if not (np.isfinite(system).all() and np.isfinite(wrong).all()):
                    return None
                u = u - self.solve(system, wrong)
        return None

    def solve(self, system: Floats, wrong: Floats) -> np.ndarray:
        try:
            return np.linalg.solve(system, wrong)
        except np.linalg.LinAlgError:
            return np.linalg.lstsq(system, wrong, rcond=None)[0]


def _moved(before: np.ndarray, after: np.ndarray) -> float:
    """How far the multipliers went, on a scale that shrinks large ones."""
    with np.errstate(invalid="ignore"):
        a, b = (np.nan_to_num(values / (1 + np.abs(values))) for values in (before, after))
    return max(np.abs(np.sort(part(a)) - np.sort(part(b))).max() for part in (np.real, np.abs))


def _step(problem: Problem, u: Floats, tangent: Floats, length: float) -> tuple[Floats | None, bool]:
    """The next point, and whether it is on the edge of the range."""
    guess, normal = u + length * tangent, tangent
    outside = [j for j in range(problem.size, len(u)) if not 0 <= guess[j] <= 1]
    if outside:
        length, j = min((((guess[j] > 1) - u[j]) / tangent[j], j) for j in outside)
        guess, normal = u + length * tangent, np.eye(1, len(u), j)[0]
    found = problem.correct(guess, normal)
    if found is None or np.linalg.norm(found - guess) > 0.15 * length + 1e-10:
        return None, False
    return found, bool(outside)


def _strayed(problem: Problem, u: Floats, found: Floats) -> bool:
    """Whether a step may have crossed to another branch, which can happen only near a multiplier of 1."""
    before, after = (np.abs(problem.multipliers(v) - 1).min() for v in (u, found))
    if len(u) > problem.size + 1 or min(before, after) > 0.2 or after < 1e-7:
        return False
    chord = (found - u) / np.linalg.norm(found - u)
    return bool(abs(tangent_at(problem, found, chord) @ chord) < 0.998)


def _one_way(
    problem: Problem, start: Floats, tangent: Floats, longest: float
) -> tuple[list[Floats], list[np.ndarray], str]:
    path, spectra, length, first = [start], [problem.accept(start)], longest / 8, tangent
    failures = 0
    while len(path) < _MOST_POINTS:
        u = path[-1]
        share, heading = u[problem.size :], tangent[problem.size :]
        if (((share < 1e-12) & (heading < 0)) | ((share > 1 - 1e-12) & (heading > 0))).any():
            return path, spectra, "range"
        found, at_edge = _step(problem, u, tangent, length)
        if found is not None and (
            (length > 1e-5 and _strayed(problem, u, found))
            or (length > problem.last_step and problem.ending(u, found))
        ):
            found = None
        moved = np.inf if found is None else _moved(spectra[-1], problem.multipliers(found))
        if found is None or (moved > _MULTIPLIER_STEP and length > 100 * problem.shortest):
            length, failures = length / 2, failures + (found is None)
            if length < problem.shortest or failures > _MOST_FAILURES:
                beside = (np.abs(share - 0.5) > 0.5 - max(1e-5, 20 * problem.shortest)).any()
                return path, spectra, "edge" if beside and len(path) > 1 else "stalled"
            if len(path) > 1 and length < np.linalg.norm(u - path[-2]) / 4:  # the last chord is too coarse
                tangent = tangent_at(problem, u, tangent)
            continue
        chord = np.linalg.norm(found - u)
        tangent = (found - u) / chord
        along = (start - u) @ tangent
        closed = len(path) > 5 and 0 < along <= chord and tangent @ first > 0.9
        if closed and np.linalg.norm(u + along * tangent - start) < 0.05 * chord:
            return [*path, start], [*spectra, spectra[0]], "closed"
        path.append(found)
        spectra.append(problem.accept(found))
        if end := problem.ending(u, found) or ("range" if at_edge else None):
            return path, spectra, end
        length = min(length * (1.5 if moved < 0.05 else 1), longest * max(1, np.abs(found).max()))
    return path, spectra, "long"


def tangent_at(problem: Problem, u: Floats, wanted: Floats | None = None) -> Floats:
    """The curve's tangent. Where several curves meet, the nearest to ``wanted``: by default the last axis."""
    wanted = np.eye(1, len(u), len(u) - 1)[0] if wanted is None else wanted
    with np.errstate(all="ignore"):
        jacobian = problem.equations(problem.prepare(u))[1]()
    if not np.isfinite(jacobian).all():
        return wanted
    jacobian /= np.maximum(np.abs(jacobian).max(axis=1, keepdims=True), 1e-8)
    _, values, vectors = np.linalg.svd(jacobian)
    free = vectors[np.count_nonzero(values > 1e-9 * values[0]) :]
    found = free.T @ (free @ wanted)
    return found / np.linalg.norm(found) if np.linalg.norm(found) > 1e-6 else vectors[-1]


def trace(problem: Problem, start: Floats, longest: float) -> tuple[Floats, np.ndarray, tuple[str, str]]:
    """The curve through ``start`` in both directions: its points, their multipliers, and why it ends."""
    problem.accept(start)
    tangent = tangent_at(problem, start)
    path, spectra, end = _one_way(problem, start, tangent, longest)
    if end == "closed":
        return np.array(path), np.array(spectra), (end, end)
    back, earlier, beginning = _one_way(problem, start, -tangent, longest)
    return np.array(back[:0:-1] + path), np.array(earlier[:0:-1] + spectra), (beginning, end)


def arc(problem: Problem, path: Floats, i: int) -> Callable[[float], Floats]:
    """The curve from point i to the next, as a polynomial on [0, 1].

    Newton's method loses half its digits at a branch point. A polynomial through points nearby does not.
    """
    chebyshev = np.polynomial.chebyshev
    chord = path[i + 1] - path[i]
    near = path[max(i - 1, 0) : i + 3]
    places = 2 * (near - path[i]) @ chord / (chord @ chord) - 1
    useful = (np.abs(np.abs(places) - 1) < 1e-6) | ((np.abs(places) > 1.1) & (np.abs(places) < 12))
    design = chebyshev.chebvander(places[useful], useful.sum() - 1)
    rough = np.linalg.lstsq(design, near[useful], rcond=None)[0]
    best, error = rough, np.inf
    for count in (8, 10, 14):
        if error <= 1e-10:
            break
        nodes = chebyshev.chebpts1(count)
        found = [problem.correct(guess, chord) for guess in chebyshev.chebval(nodes, rough).T]
        if all(u is not None for u in found):
            fitted = chebyshev.chebfit(nodes, np.array(found), count - 1)
            if np.abs(fitted[-1]).max() < error:
                best, error = fitted, np.abs(fitted[-1]).max()
    return lambda s: np.asarray(chebyshev.chebval(2 * s - 1, best))


def root(function: Callable[[float], float], low: float, high: float) -> float:
    """A zero between two places, or the better of them if the sign does not change."""
    from scipy.optimize import brentq

    ends = function(low), function(high)
    if not ends[0] * ends[1] < 0:
        return low if abs(ends[0]) <= abs(ends[1]) else high
    return float(brentq(function, low, high, xtol=1e-13, disp=False))


def lowest(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import minimize_scalar

    found = minimize_scalar(
        lambda s: function(low + s), bounds=(0, high - low), method="bounded", options={"xatol": 1e-10}
    )
    return low + float(found.x)


def why_it_ends(ends: tuple[str, str]) -> str:
    unusual = [ENDS[end] for end in dict.fromkeys(ends) if end != "range"]
    return f"The curve ends where {', and where '.join(unusual)}." if unusual else ""
