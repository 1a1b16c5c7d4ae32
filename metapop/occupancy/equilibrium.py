"""The equilibrium of the spatially realistic Levins model."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.result import Result, result
from metapop._linalg import arpack
from metapop.habitat.landscape import Landscape
from metapop.occupancy.gain import Gain, Product, stored_gain, worth_storing
from metapop.occupancy.rates import OccupancyRates, chances, comparable

_NEWTON_STEPS = 200
_ROUGH = 0.03  # the most that the Jacobian and the first steps leave out, as a share of the margin
_NEARLY_FINE = 1e3  # a product this near to full accuracy costs almost as much, so it is made in full


@result
class OccupancyEquilibrium(Result):
    """Each patch's long-run probability of being occupied. Areas here are area × quality.

    Attributes
    ----------
    probabilities : ndarray
        In the order of ``ids``. All 0 unless the species ``persists``.
    persists : bool
        Whether ``capacity`` λ exceeds ``threshold`` δ, or there is no extinction.
    mean, area_weighted, value_weighted : float
        The mean probability: plain, weighted by area (p_A), and weighted by patch value (p_λ).
    approximation : float
        max(0, 1 − δ/λ), which is close to p_λ (Hanski & Ovaskainen 2000, Eq. 4).
    empty_area : float
        Σ Aᵢ(1 − pᵢ), in ``area_unit``.
    error : float
        The largest change in a probability at the last Newton step, which estimates the error left.
    converged : bool
        Whether that is within ``tol`` times the largest probability, or as near as rounding allows: about
        1e-15/(1 − δ/λ) times it.
    """

    persists: bool
    mean: float
    area_weighted: float
    value_weighted: float
    approximation: float
    empty_area: float
    area_unit: str | None
    capacity: float
    threshold: float
    probabilities: Floats
    error: float
    converged: bool
    iterations: int
    tol: float
    model: OccupancyRates

    @property
    def value(self) -> float:
        """The mean probability."""
        return self.mean

    @property
    def ids(self) -> np.ndarray:
        """The patches' names."""
        return self.model.landscape.ids

    def to_dict(self) -> dict[str, Any]:
        """One row for each patch."""
        return {"id": self.ids, "probability": self.probabilities}


def equilibrium(
    model: OccupancyRates, *, tol: float = 1e-9, workers: int | None = None, progress: bool | None = None
) -> OccupancyEquilibrium:
    """The stable solution of pᵢ = Cᵢ/(Cᵢ + Eᵢ), by Newton's method, which stays quick near the threshold.

    Parameters
    ----------
    tol : float
        The error allowed, as a share of the largest probability.

    Examples
    --------
    Two patches in one place, each of which colonises the other at the rate 1:

    >>> land = mp.Landscape([[0, 0], [0, 0]], 1.0)
    >>> model = mp.OccupancyModel(land, mp.Exponential(1.0), colonization=1, extinction=0.25)
    >>> round(model.equilibrium().mean, 6)
    0.75
    """
    tol = checks.number("tol", tol, minimum=1e-13, maximum=0.1)
    land, threshold = model.landscape, model.threshold
    with pool.job(None, "equilibrium", progress):
        capacity = model.capacity(tol=tol, workers=workers)
        low, high = capacity.bounds
        if low <= threshold <= high and tol > 1e-13:
            capacity = model.capacity(tol=1e-13, workers=workers)
        supported = capacity.value > threshold * (1 + 1e-14)
        p, error, iterations, margin = np.full(len(land), float(threshold == 0)), 0.0, 0, 1.0
        if supported and threshold > 0:
            margin = 1 - threshold / capacity.value
            p, error, iterations = _newton(model, tol, margin, workers)
    values = capacity.patch_values
    return OccupancyEquilibrium(
        persists=bool(p.any()),
        mean=float(p.mean()),
        area_weighted=min(1.0, float(p @ model._area_shares)),
        value_weighted=float(np.average(p, weights=values)) if supported else float(p[0]),
        approximation=1 - threshold / capacity.value if supported else float(p[0]),
        empty_area=float((1 - p) @ land.effective_areas),
        area_unit=land.area_unit,
        capacity=capacity.value,
        threshold=threshold,
        probabilities=p,
        error=error,
        converged=bool(error <= max(tol, 1e-15 / margin) * p.max()),
        iterations=iterations,
        tol=tol,
        model=model,
    )


class _RunningRates:
    """C at each iterate, by adding the change since the last, since a small change reaches less far."""

    def __init__(self, gain: Gain) -> None:
        self._gain, self._error = gain, np.inf
        self._p = self._rates = np.empty(0)
        self._left_out: Floats | float = 0.0

    def __call__(self, p: Floats, error: float, *, from_above: bool) -> Floats:
        """Within ``error``, as `Gain` measures it. ``from_above`` adds the most that was left out."""
        if self._gain.cuts and self._error < 0.95 * error:
            allowed = (error - self._error) / 3
            change, left_out = self._gain.bounded(p - self._p, allowed)
            self._rates, self._left_out = self._rates + change, self._left_out + left_out
            self._error += allowed
        else:
            self._error = error / 2
            self._rates, self._left_out = self._gain.bounded(p, self._error)
        self._p = p
        return np.maximum(self._rates + self._left_out if from_above else self._rates, 0.0)


def _newton(
    model: OccupancyRates, tol: float, margin: float, workers: int | None
) -> tuple[Floats, float, int]:
    """The largest solution of p = C(p)/(C(p) + E), with the size of the last step and the number taken.

    The map is increasing and concave, so Newton's steps from p = 1 fall towards that solution and never
    past it. Near the threshold each halves p, where plain iteration would take about λ/(λ − δ) rounds.
    Rough products keep that so: the early steps overstate C, and what the Jacobian leaves out only
    shortens a step. Near the threshold p is in proportion to the ``margin`` 1 − δ/λ, so a cut weighs more.
    """
    from scipy.sparse.linalg import gmres

    gain, loss = Gain(model, workers), model._factors[2]
    rates = _RunningRates(gain)
    stored = stored_gain(model, margin / 100) if worth_storing(model) and not gain.cuts else None
    fine, rough = tol * margin / 10, _ROUGH * margin
    cut = max(rough, fine) if gain.cuts else fine

    def mapped(p: Floats) -> tuple[Floats, Floats]:
        rate = rates(p, cut * p.max(), from_above=cut > fine)
        total = rate + loss
        return rate / total, loss / total / total

    n = len(loss)
    p, error, iteration = np.ones(n), np.inf, 0
    for iteration in range(1, _NEWTON_STEPS + 1):  # noqa: B007
        p = mapped(p)[0]  # a plain round puts small and remote patches in step with their sources
        if not p.any() or (cut == fine and error <= max(tol, 1e-15 / margin) * p.max()):
            break
        # The next step will be about the square of the last, and C must be much closer than that.
        cut = min(cut, margin * min(error / p.max(), 1.0) ** 3 / 10)
        cut = cut if cut > _NEARLY_FINE * fine else fine
        image, slope = mapped(p)
        size = p + 1e-3 * p.max()  # measured against p, each row of the Jacobian sums to under 1
        product = gain.within(rough) if stored is None else stored.dot

        def jacobian(
            y: Floats, size: Floats = size, slope: Floats = slope, product: Product = product
        ) -> Floats:
            return y - slope * product(y * size) / size

        operator = arpack.operator(n, jacobian)
        step = size * gmres(operator, (p - image) / size, rtol=1e-3, atol=0.0, restart=80, maxiter=5)[0]
        previous, error = error, float(np.abs(step).max())
        # Slow progress means that some cluster is nearer to its own threshold than the whole is.
        if error > previous / 5:
            rough = max(rough / 10, 1e-6 * margin)
        # A step magnifies the residual, and it magnifies what C left out just as much.
        residual = float(np.abs(p - image).max())
        if gain.cuts and fine * error > tol * residual > 0:
            fine = tol * residual / error / 10
        p = np.clip(p - step, 0.01 * p, 1.0)
    # Rounding λ by one part in 1e16 moves p by one part in 1e16 × margin.
    return p, max(error, 2e-16 / margin * p.max()) if p.any() else 0.0, iteration


def empty_habitat(
    model: OccupancyRates,
    original: Landscape | None = None,
    *,
    workers: int | None = None,
    progress: bool | None = None,
) -> float:
    """The share of habitat empty at equilibrium: h·(1 − p_A) (Hanski & Ovaskainen 2000, Eq. 5).

    Parameters
    ----------
    original : Landscape, optional
        The landscape before habitat was lost, of which the share h is left. By default h = 1.
    """
    whole = model.landscape if original is None else comparable(model, "original", original)
    empty = equilibrium(model, workers=workers, progress=progress).empty_area
    return empty / float(whole.effective_areas.sum())


def initial_chances(model: OccupancyRates, initial: ArrayLike | None, workers: int | None) -> Floats:
    if isinstance(initial, str):
        checks.choice("initial", initial, ["equilibrium"])
        return equilibrium(model, workers=workers).probabilities
    return chances(len(model.landscape), "initial", 1.0 if initial is None else initial)
