"""The dispersal rate at which a population lives longest, or shortest."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, exact, intervals, seeds
from metapop._core.aliases import Replicates, Seed
from metapop._core.checks import Bools, Floats
from metapop._core.parallel import pool
from metapop._core.result import RandomResult, result
from metapop.abundance.engine import stepping
from metapop.abundance.extinction.by_chain import by_chain
from metapop.abundance.extinction.estimate import Lifetime
from metapop.abundance.extinction.lifetime import METHODS, extinction_time
from metapop.abundance.extinction.proxies import lifetime_proxies
from metapop.abundance.extinction.risk import need_noise
from metapop.abundance.system import System, qualified_name
from metapop.dispersal.shares import max_rate, need_shares

_TOLERANCE = 1e-4  # of the exact optimum
_REFINEMENTS, _RESAMPLES = 6, 200
_OPTIONS = ("replicates", "max_steps", "walkers", "look_ahead")


@result
class OptimalRate(RandomResult):
    """The best dispersal rate, and the curve of lifetimes that it comes from.

    Attributes
    ----------
    value, stderr : float
        The rate, and its standard error.
    interval : tuple of float
        A 95% interval. With "exact", with few rates, or among lower bounds, it runs between the nearest
        rates on either side that were shown to be worse.
    lifetime : float
        The mean lifetime at the nearest rate that was tried.
    at_edge : bool
        Whether the best rate may be the lowest or highest that was tried, or lie beyond it.
    reason : str
        Whether it is at an edge, and every rate at which the lifetime or a proxy is in doubt.
    rates, lifetimes, stderrs, intervals : ndarray
        The curve, by rising rate. ``intervals`` is rate × 2.
    lower_bounds : ndarray
        Where a lifetime is only a lower bound.
    constancy, lowest_total : ndarray or None
        The proxies of `lifetime_proxies` at each rate. ``constancy`` is NaN where it does not exist.
    constancy_rate, lowest_total_rate : float or None
        The rate, of those tried, that each proxy would choose.
    """

    value: float
    stderr: float
    interval: tuple[float, float]
    lifetime: float
    at_edge: bool
    reason: str
    constancy_rate: float | None
    lowest_total_rate: float | None
    rates: Floats
    lifetimes: Floats
    stderrs: Floats
    intervals: Floats
    lower_bounds: Bools
    constancy: Floats | None
    lowest_total: Floats | None
    goal: str
    method: str
    parameter: str
    options: dict[str, Any]
    initial: Floats | None
    model: System

    def to_dict(self) -> dict[str, Any]:
        """The curve: one row a rate."""
        columns = {"rate": self.rates, "lifetime": self.lifetimes, "stderr": self.stderrs}
        columns |= {"low": self.intervals[:, 0], "high": self.intervals[:, 1]}
        proxies = {"constancy": self.constancy, "lowest_total": self.lowest_total}
        return columns | {"lower_bound": self.lower_bounds} | ({} if self.constancy is None else proxies)


class _Curve:
    """The lifetimes found so far. A score is their logarithm, signed so that higher is better."""

    def __init__(self, measure: Callable[[float, int], Lifetime], sign: float) -> None:
        self.measure, self.sign = measure, sign
        self.found: dict[float, Lifetime] = {}

    def score(self, rate: float) -> float:
        if (rate := float(rate)) not in self.found:
            self.found[rate] = self.measure(rate, len(self.found))
            pool.tick(1)
        return self.sign * math.log(self.found[rate].value)

    def column(self, name: str) -> np.ndarray:
        return np.array([getattr(self.found[rate], name) for rate in sorted(self.found)])

    @property
    def rates(self) -> Floats:
        return np.array(sorted(self.found))

    def contenders(self) -> tuple[int, int]:
        """The first and last rate whose interval is not wholly worse than some other's."""
        worst, best = np.sort(self.sign * np.log(self.column("interval")), axis=1).T
        possible = np.flatnonzero(best >= worst.max())
        return int(possible[0]), int(possible[-1])

    def bracket(self) -> slice:
        first, last = self.contenders()
        return slice(max(first - 1, 0), last + 2)


def _refine(curve: _Curve, method: str) -> None:
    """Try more rates where the optimum may be."""
    low, high = curve.rates[curve.bracket()][[0, -1]]
    if method == "exact" and not curve.column("lower_bound").any():
        from scipy.optimize import minimize_scalar

        first, last = curve.contenders()
        edge = {0: low + _TOLERANCE, len(curve.found) - 1: high - _TOLERANCE}.get(first)
        best = curve.score(curve.rates[first])
        if first < last or edge is None or (low < edge < high and curve.score(edge) > best):
            options: Any = {"xatol": _TOLERANCE}
            minimize_scalar(lambda x: -curve.score(x), bounds=(low, high), method="bounded", options=options)
        return
    for rate in np.linspace(low, high, _REFINEMENTS + 2)[1:-1]:
        curve.score(rate)


def _peaks(
    rates: Floats, scores: Floats, errors: Floats, fine: Floats, seed: int
) -> tuple[Floats, int, float]:
    """The tops of the fitted curve and of redrawn ones; the fit's degrees of freedom, and χ² for each.

    A cubic in √rate follows the usual curve, which climbs steeply and falls slowly.
    """
    count, first, last = len(rates), *np.sqrt(rates[[0, -1]])
    terms = min(4, count, max(3, count - 2))
    design, drawn = (np.vander((np.sqrt(x) - first) / (last - first or 1), terms) for x in (rates, fine))
    design, scores = design / errors[:, None], scores / errors
    solver = np.linalg.pinv(design)
    misfit = float(np.square(design @ solver @ scores - scores).sum()) / max(count - terms, 1)
    noise = exact.normal(seeds.keys(seed, np.arange(_RESAMPLES * count))).reshape(_RESAMPLES, count)
    redrawn = np.vstack([scores, scores + noise * math.sqrt(max(misfit, 1))])
    return fine[(drawn @ solver @ redrawn.T).argmax(axis=0)], count - terms, misfit


def _estimate(curve: _Curve, seed: int) -> tuple[float, float, tuple[float, float]]:
    """The best rate, its standard error and its interval. The error comes from redrawing the curve."""
    near, rates, values = curve.bracket(), curve.rates, curve.column("value")
    scores, errors = curve.sign * np.log(values), curve.column("stderr") / values
    low, high = rates[near][[0, -1]].tolist()
    unsure = np.isinf(curve.column("interval")[:, 1])
    if len(chosen := rates[curve.column("lower_bound")]) and curve.sign > 0:
        return float(chosen[len(chosen) // 2]), math.inf, (low, high)
    best = int(scores.argmax())
    if unsure[best] or not errors[near].all():
        return float(rates[best]), math.inf if unsure[best] else 0.0, (low, high)
    places = np.arange(len(rates))
    for reach in (3, 2, 1):  # a sharp peak needs a narrow window
        wanted = ((places >= near.start) & (places < near.stop)) | (abs(places - best) <= reach)
        used = wanted & ~unsure & (errors > 0)
        fine = np.linspace(max(low, rates[used][0]), min(high, rates[used][-1]), 801)
        peaks, spare, misfit = _peaks(rates[used], scores[used], errors[used], fine, seed)
        if misfit < 4:
            break
    value, stderr = float(peaks[0]), float(peaks[1:].std(ddof=1))
    if spare >= 3 and low < value < high and not unsure[near].any():
        half = intervals.student(spare) * stderr + (high - low) / 800
        low, high = max(low, value - half), min(high, value + half)
    return value, stderr, (low, high)


def _doubts(what: str, rates: Floats, reasons: list[str], best: float) -> list[str]:
    """A note that names the rates that have a ``reason``, and gives that of the one nearest to the best."""
    doubtful = {float(rates[k]): reason for k, reason in enumerate(reasons) if reason}
    if not doubtful:
        return []
    nearest = min(doubtful, key=lambda rate: abs(rate - best))
    listed = ", ".join(f"{rate:.4g}" for rate in doubtful)
    where = f"{len(doubtful)} of {len(rates)} rates ({listed})"
    return [f"the {what} is in doubt at {where}: at rate {nearest:.4g}, {doubtful[nearest]}"]


def optimal_rate(
    model: System,
    rates: ArrayLike | None = None,
    *,
    goal: str = "max",
    method: str = "simulation",
    initial: ArrayLike | None = None,
    refine: bool = True,
    proxies: bool = True,
    parameter: str = "rate",
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Replicates | None,
) -> OptimalRate:
    """The dispersal rate D that maximises the mean lifetime τ(D) (Ben Zion, Yaari & Shnerb 2010).

    With "exact", the best rate of the grid is polished to 1e-4 by Brent's method. Otherwise six more
    rates are tried near it, and the answer is the top of a cubic in √D fitted to log τ there.

    Parameters
    ----------
    rates : array_like, optional
        At least two rates to try; the answer lies within their range. By default 13, from 0 to
        1 − 1/patches and closer together near 0.
    goal : {"max", "min"}
        "min" seeks the shortest lifetime, for pest control.
    method, initial : optional
        As for `extinction_time`.
    refine : bool
        Whether to try further rates between those given.
    proxies : bool
        Whether to give `lifetime_proxies` at each rate too.
    parameter : str
        Which rate, when each species has its own: ``"dispersal1__rate"``.
    rng, workers, progress : optional
        As for `simulate`.
    **options
        ``replicates``, ``max_steps``, ``walkers`` and ``look_ahead``, for `extinction_time` at each rate.

    Returns
    -------
    OptimalRate

    References
    ----------
    Ben Zion, Y., Yaari, G. & Shnerb, N. M. (2010). Optimizing metapopulation sustainability through a
    checkerboard strategy. PLoS Computational Biology 6, e1000643.

    Examples
    --------
    >>> d = mp.DispersalMatrix.equal(2, 0.17)
    >>> model = mp.Metapopulation(mp.Logistic(4), d, noise=[mp.Demographic(20)])
    >>> model.optimal_rate([0, 0.05, 0.17], method="exact", refine=False, proxies=False).value
    0.17
    """
    need_noise(model, "optimal_rate")
    sign = 1.0 if checks.choice("goal", goal, ("max", "min")) == "max" else -1.0
    method, seed = checks.choice("method", method, METHODS), seeds.resolve(rng)
    refine, proxies = checks.flag("refine", refine), checks.flag("proxies", proxies)
    for name in options.keys() - _OPTIONS:
        known = (*_OPTIONS, "rates", "goal", "method", "initial", "refine", "proxies", "parameter")
        raise TypeError(f"optimal_rate has no option {name!r}.{checks.suggestion(name, known)}")
    parameter = qualified_name(model, checks.instance("parameter", parameter, str))
    if not parameter.startswith("dispersal"):
        raise ValueError(f"parameter must be a dispersal rate, got {parameter!r}")
    matrix = model._matrices[int(parameter.partition("__")[0].removeprefix("dispersal") or 0)]
    need_shares(matrix, "optimal_rate")
    if len(model) == 1 or max_rate(matrix) == 0:
        raise ValueError("optimal_rate needs patches that dispersal joins, and this model has none")
    if rates is None:
        rates = min(1 - 1 / len(model), max_rate(matrix)) * np.linspace(0, 1, 13) ** 2
    grid = np.unique(checks.array("rates", rates, ndim=1, minimum=0, maximum=max_rate(matrix)))
    if len(grid) < 2:
        raise ValueError(f"rates must hold at least two different values, got {checks.brief(rates)}")
    starts = None if initial is None else stepping.starts(model, initial, None)

    def measure(rate: float, index: int) -> Lifetime:
        changed = model.replace(**{parameter: rate})
        if method == "exact" and not options:
            return by_chain(changed, starts, None, law=False)
        own = seeds.child(seed, index)
        return extinction_time(changed, initial, method=method, rng=own, workers=workers, **options)  # type: ignore[arg-type]

    curve, proxy_values, proxy_doubts = _Curve(measure, sign), None, []
    with pool.job(len(grid) + (_REFINEMENTS if refine else 0), "dispersal rates", progress):
        for rate in grid:
            curve.score(rate)
        if refine:
            _refine(curve, method)
        if proxies:  # one seed for all rates, which makes their curves smooth
            start = initial if starts is not None and len(starts) == 1 else None
            each = [
                lifetime_proxies(model.replace(**{parameter: rate}), initial=start, rng=seed, workers=workers)
                for rate in curve.rates.tolist()
            ]
            proxy_doubts = [p.reason for p in each]
            proxy_values = np.array([(p.constancy, p.lowest_total) for p in each], dtype=np.float64).T.copy()
    value, stderr, interval = _estimate(curve, seed)
    tried, (first, last) = curve.rates, curve.contenders()
    at_lowest = first == 0 and interval[0] == tried[0]
    at_highest = last == len(tried) - 1 and interval[1] == tried[-1]
    at_edge = bool(at_lowest or at_highest)
    notes = ["the best rate may be at an end of the rates that were tried, or beyond it"] if at_edge else []
    notes += _doubts("lifetime", tried, curve.column("reason").tolist(), value)
    notes += _doubts("constancy", tried, proxy_doubts, value)
    choices = [
        None if np.isnan(proxy).all() else float(tried[np.nanargmax(sign * proxy)])
        for proxy in (np.full((2, 1), np.nan) if proxy_values is None else proxy_values)
    ]
    return OptimalRate(
        value=value,
        stderr=stderr,
        interval=interval,
        lifetime=float(curve.column("value")[np.abs(tried - value).argmin()]),
        at_edge=at_edge,
        reason="; ".join(notes),
        constancy_rate=choices[0],
        lowest_total_rate=choices[1],
        rates=tried,
        lifetimes=curve.column("value"),
        stderrs=curve.column("stderr"),
        intervals=curve.column("interval"),
        lower_bounds=curve.column("lower_bound"),
        constancy=None if proxy_values is None else proxy_values[0],
        lowest_total=None if proxy_values is None else proxy_values[1],
        goal=goal,
        method=method,
        parameter=parameter,
        options={name: v if v is None or np.ndim(v) == 0 else np.array(v) for name, v in options.items()},
        initial=starts,
        model=model,
        seed=seed,
    )
