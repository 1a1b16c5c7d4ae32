"""Tracing a bifurcation through two parameters."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._core.result import Result, result
from metapop.abundance.orbits import continuation, skeleton
from metapop.abundance.orbits.bifurcations import Bifurcation, nearest_value, points_of
from metapop.abundance.orbits.family import Family
from metapop.abundance.system import System

_WEIGHT = 1e-5  # of the multiplier's equation, which cannot be met as closely as the orbit's


@result
class BifurcationCurve(Result):
    """A boundary in two parameters, in order along it. ``curve["r"]`` is one parameter's values.

    Attributes
    ----------
    kind : str
        As in `Bifurcation`.
    parameters : tuple of str
        The two names.
    values : ndarray
        (place, 2): the two parameters.
    points : ndarray
        (place, period, patch[, species]): the orbit there.
    rotation_numbers : ndarray or None
        At each place, for "neimark-sacker".
    unstable_directions : ndarray
        How many other multipliers are outside the unit circle. Where it is 0, the curve bounds stability.
    complete : bool
        False if the curve was lost before it came to a natural end.
    reason : str
        Why it ends, unless at the edges of the ranges.
    """

    kind: str
    parameters: tuple[str, ...]
    values: Floats
    points: Floats
    rotation_numbers: Floats | None
    unstable_directions: Ints
    complete: bool
    reason: str
    model: System

    def __getitem__(self, name: str) -> Floats:
        return self.values[:, self.parameters.index(checks.choice("the parameter", name, self.parameters))]

    def to_dict(self) -> dict[str, Any]:
        """One row a place on the curve."""
        table: dict[str, Any] = {name: self[name] for name in self.parameters}
        if self.rotation_numbers is not None:
            table["rotation_number"] = self.rotation_numbers
        return table | {"unstable_directions": self.unstable_directions}


class _Boundary(continuation.Problem):
    """The orbit's equations, and one more: that a chosen multiplier stays on the unit circle."""

    last_step = 4e-4
    kind: str
    target: complex
    gradient: Floats
    origin: tuple[Floats, complex]  # where both halves of the curve begin, and the multiplier there

    def critical(self, u: Floats) -> complex:
        values = self.multipliers(u)
        return complex(values[np.abs(values - self.target).argmin()])

    def excess(self, u: Floats) -> float:
        if self.kind != "neimark-sacker":
            return _WEIGHT * (self.critical(u).real * self.target.real - 1)
        # The product of the pair stays smooth where it meets the real axis.
        values = self.multipliers(u)
        one = np.abs(values - self.target).argmin()
        others = np.delete(values, one)
        return _WEIGHT * float((values[one] * others[np.abs(others - values[one].conj()).argmin()]).real - 1)

    def _slope(self, u: Floats, way: Floats) -> float:
        low, high = (u + side * way for side in (-1e-6, 1e-6))
        inside = [v if (np.abs(v[self.size :] - 0.5) <= 0.5).all() else u for v in (low, high)]
        run = float((inside[1] - inside[0]) @ way / (way @ way))
        return (self.excess(inside[1]) - self.excess(inside[0])) / run if run else 0.0

    def _off_curve(self, u: Floats) -> Floats:
        """An orbit a little off the curve. Two branches meet on it, and only here can they be told apart."""
        moves = 2e-4 * np.r_[np.eye(2, len(u), self.size), -np.eye(2, len(u), self.size)]
        inside = [v for v in u + moves if (np.abs(v[self.size :] - 0.5) < 0.5).all()]
        u = max(inside, key=lambda v: abs(self.excess(v)))
        for _ in range(3):
            change = super().solve(self.jacobian(u)[:, : self.size], self.mismatch(u))
            if not np.abs(change).max() < 0.1:
                break
            u[: self.size] -= change
        return u

    def prepare(self, u: Floats) -> Floats:
        """Find the multiplier's gradient along the surface of orbits, which is all that Newton needs."""
        u = u.copy()
        u[self.size :] = np.clip(u[self.size :], 1e-5, 1 - 1e-5)
        if self.kind == "branch point":
            u = self._off_curve(u)
        jacobian = np.nan_to_num(self.jacobian(u), posinf=0, neginf=0)
        if self.kind == "fold":
            ways = duals = np.linalg.svd(jacobian)[2][-2:]
        else:
            follows = np.linalg.lstsq(jacobian[:, :-2], -jacobian[:, -2:], rcond=None)[0]
            ways, duals = np.c_[follows.T, np.eye(2)], np.eye(2, len(u), self.size)
        lengths = np.linalg.norm(ways, axis=1)
        self.gradient = (lengths * [self._slope(u, way) for way in ways / lengths[:, None]]) @ duals
        return u

    def solve(self, system: Floats, wrong: Floats) -> np.ndarray:
        if self.kind != "branch point":
            return super().solve(system, wrong)
        # Leave out the direction of the other branch, along which rounding would be magnified.
        rows = np.ones(len(system))
        rows[-2:] = np.maximum(np.abs(system[-2:]).max(axis=1), 1e-300)
        return np.linalg.lstsq(system / rows[:, None], wrong / rows, rcond=1e-8)[0]

    def accept(self, u: Floats) -> np.ndarray:
        if self.kind == "neimark-sacker":
            if np.array_equal(u, self.origin[0]):
                self.target = self.origin[1]
            self.target = self.critical(u)
        return self.multipliers(u)

    def equations(self, u: Floats) -> tuple[Floats, Callable[[], Floats]]:
        return np.r_[self.mismatch(u), self.excess(u)], lambda: np.vstack([self.jacobian(u), self.gradient])

    def ending(self, before: Floats, u: Floats) -> str | None:
        critical = self.critical(u)
        real = self.kind == "neimark-sacker" and critical.imag == 0 and abs(abs(critical) - 1) > 1e-7
        return "real" if real else super().ending(before, u)


def bifurcation_curve(
    model: System,
    bifurcation: Bifurcation,
    function: Callable[[float, float], System] | None = None,
    first: ArrayLike | None = None,
    second: ArrayLike | None = None,
    /,
    *,
    start: ArrayLike | None = None,
    max_step: float = 0.02,
    progress: bool | None = None,
    **named: ArrayLike,
) -> BifurcationCurve:
    """Trace a bifurcation as two parameters change: a boundary such as those in Kendall & Fox (1998, Fig. 2).

    The orbit is continued with one more equation, which keeps the critical multiplier on the unit circle.
    A branch point lasts only while the symmetry that causes it does. Noise is left out.

    Parameters
    ----------
    bifurcation : Bifurcation
        One that `bifurcations` found.
    function, first, second : optional
        In place of names: a function from two numbers to a model, and the range of each.
    start : (float, float), optional
        The two values at the bifurcation. By default those in its model or, for a function, those in
        the ranges that fit best.
    max_step, progress : optional
        As for `bifurcations`.
    **named
        The two parameters and their ranges, such as ``r=(3, 4), rate=(0, 0.25)``.

    Returns
    -------
    BifurcationCurve

    References
    ----------
    Kendall, B. E. & Fox, G. A. (1998). Spatial structure, environmental heterogeneity, and population
    dynamics: analysis of the coupled logistic map. Theoretical Population Biology 54, 11–37.

    Examples
    --------
    >>> model = mp.Metapopulation(mp.Logistic(4), mp.DispersalMatrix.ring(2, 0.17))
    >>> torus = model.bifurcations(model.periodic_orbit(2, [0.9, 0.5]), rate=(0.1, 0.18))[0]
    >>> curve = model.bifurcation_curve(torus, r=(3.8, 4), rate=(0.05, 0.2), max_step=0.1)
    >>> g = 1 - 2 * curve["rate"]
    >>> np.allclose(curve["r"], 1 + np.sqrt(1 + 3 / g + 2 / g**2))
    True
    """
    bifurcation = checks.instance("bifurcation", bifurcation, Bifurcation)
    points = points_of(model, bifurcation.orbit)
    family = Family(model, function, [first, second], named, "r=(3, 4), rate=(0, 0.25)")
    max_step, box = checks.number("max_step", max_step, minimum=1e-4, maximum=0.2), family.ranges()
    if start is not None:
        values = checks.array("start", start, ndim=1)
        if len(values) != 2:
            raise ValueError(f"start must hold the values of the two parameters, got {checks.brief(start)}")
    else:
        values = nearest_value(family, box, points) if function else family.values_in(bifurcation.orbit.model)
    where = ", ".join(f"{name}={value:.10g}" for name, value in zip(family.names, values, strict=True))
    if ((values < box[:, 0]) | (values > box[:, 1])).any():
        raise ValueError(f"the ranges must hold the bifurcation, which is at {where}")
    problem = _Boundary(family, box, points, skeleton.scale(family(*values), points))
    problem.kind, problem.target = bifurcation.kind, bifurcation.multiplier
    singular = bifurcation.kind == "branch point"
    problem.shortest, problem.reuses_jacobian = 1e-4 if singular else 1e-6, not singular
    with pool.job(None, "continuing", progress):
        u = problem.pack(points, values)
        if np.abs(problem.equations(u)[0]).max() > 1e-13:
            corrected = problem.correct(u, continuation.tangent_at(problem, u))
            if corrected is None:
                raise ValueError(
                    f"there is no {bifurcation.kind} of this orbit near {where}: find it in this model, "
                    "or give its values as start="
                )
            u = corrected
        problem.origin = (u, problem.target)
        path, spectra, ends = continuation.trace(problem, u, max_step)
    overshot = [int(end in ("negative", "halved", "real")) for end in ends]
    kept = slice(overshot[0], len(path) - overshot[1])
    path, spectra, rotation = path[kept], spectra[kept], None
    if bifurcation.kind == "neimark-sacker":
        off_circle = np.abs(np.abs(spectra) - 1) + 1e-6 * (spectra.imag == 0)
        rotation = np.abs(np.angle(spectra[np.arange(len(path)), off_circle.argmin(axis=1)])) / (2 * np.pi)
    curve = BifurcationCurve(
        kind=bifurcation.kind,
        parameters=family.names,
        values=np.array([problem.values(u) for u in path]),
        points=np.maximum([problem.points(u).reshape(-1, *model._shape) for u in path], 0),
        rotation_numbers=rotation,
        unstable_directions=(np.abs(spectra) > 1 + 1e-6).sum(axis=1),
        complete=not {"stalled", "long"} & set(ends),
        reason=skeleton.explained(model, continuation.why_it_ends(ends)),
        model=model,
    )
    if not curve.complete:
        warnings.warn(f"the curve is incomplete. {curve.reason}", stacklevel=2)
    return curve
