"""Unequal patches, reduced to one map for each patch and one for their mean."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, memory, seeds
from metapop._core.aliases import Seed
from metapop._core.checks import Floats
from metapop._core.result import RandomResult, result
from metapop.abundance.engine import stepping
from metapop.abundance.engine.plans import workload
from metapop.abundance.orbits import skeleton
from metapop.abundance.system import System

_MOST_FOR_EIGENVALUES = 500


@result
class ReturnMaps(RandomResult):
    """Each patch's next density fitted to its own present one: xᵢ′ ≈ aᵢ + cᵢ·fᵢ(xᵢ).

    Arrays have shape (patch[, species]) unless they say otherwise.

    Attributes
    ----------
    a : ndarray
        The apparent constant immigration, or emigration if it is negative.
    gain : ndarray
        cᵢ, the factor on the patch's true map.
    b : ndarray
        The apparent growth factor at low density, cᵢ·fᵢ′(0). For the logistic map, x′ ≈ a + b·x·(1 − x).
    r_squared : ndarray
        The share of the variance that the fit explains.
    identified : ndarray
        False where fᵢ(xᵢ) does not vary, as at a fixed point. The four fields above are NaN there.
    ranges : ndarray
        The highest density less the lowest.
    range_ratio : float or None
        The smallest range over the largest, in the first species: the slope of a two-patch attractor.
    mean_error : float
        The root mean square error of x̄′ ≈ mean of fᵢ(x̄), with x̄ the mean density, in the first species.
        For logistic patches this is the logistic map at the mean r.
    effective_growth : float or None
        The leading eigenvalue of M·diag(fᵢ′(0)), for one step: the "effective r". Above 1, the population
        grows when rare. None for more than 500 patches × species.
    states : ndarray
        (step, patch[, species]): the orbit that was fitted.
    reason : str
        What to know about the answer, if anything.
    """

    a: Floats
    b: Floats
    gain: Floats
    r_squared: Floats
    identified: np.ndarray
    ranges: Floats
    range_ratio: float | None
    mean_error: float
    effective_growth: float | None
    states: Floats
    reason: str
    burn_in: int
    model: System

    def predict(self, x: ArrayLike, *, step: int = 0) -> Floats:
        """The fitted maps at densities ``x``, whose axes end in (patch[, species]); a patch axis may be 1."""
        return self.a + self.gain * self.model.local(x, step=step)

    def to_dict(self) -> dict[str, Any]:
        """One row a patch and species."""
        table = skeleton.columns(self.model, {}, self.a)
        del table["density"]
        names = ("a", "b", "gain", "r_squared", "identified")
        return table | {name: getattr(self, name).ravel() for name in names} | {"range": self.ranges.ravel()}


def return_maps(
    model: System,
    steps: int = 10_000,
    *,
    burn_in: int = 1_000,
    initial: ArrayLike | None = None,
    rng: Seed = None,
    progress: bool | None = None,
) -> ReturnMaps:
    """What each patch would seem to obey if it were studied alone (Kendall & Fox 1998, Eqs. 4 and 6).

    Along one orbit, least squares fits xᵢ′ = aᵢ + cᵢ·fᵢ(xᵢ): the patch's own map, rescaled, with constant
    immigration. Among unequal patches the fit can be close, and yet mistake both the growth rate and the
    role of dispersal. Noise is left out, and states are densities.

    Parameters
    ----------
    steps, burn_in : int
        The steps that are fitted, and those dropped before them.
    initial : array_like, optional
        The start, (patch[, species]); by default a random one.
    rng, progress : optional
        As for `simulate`.

    Returns
    -------
    ReturnMaps

    Raises
    ------
    ValueError
        If the orbit diverges.

    References
    ----------
    Kendall, B. E. & Fox, G. A. (1998). Spatial structure, environmental heterogeneity, and population
    dynamics: analysis of the coupled logistic map. Theoretical Population Biology 54, 11–37.

    Examples
    --------
    >>> model = mp.Metapopulation(mp.Logistic([4, 3.4]), mp.DispersalMatrix.ring(2, 0.25))
    >>> model.return_maps(rng=1).b.round(1).tolist()
    [3.6, 3.9]
    """
    plain, seed, year = model._without(), seeds.resolve(rng), skeleton.seasons(model)
    steps = checks.integer("steps", steps, minimum=max(2, year))
    burn_in = skeleton.whole_years(model, checks.integer("burn_in", burn_in))
    memory.require(64 * steps * workload(plain).size, f"fitting {steps:,} steps", "lower steps=")
    start = None if initial is None else stepping.starts(plain, initial, 1)
    run = stepping.advance(
        plain, seeds.keys(seed, [0]), start, burn_in + steps, every=1, skip=burn_in, progress=progress
    )
    states = run.record[0]
    if not (states < 1e150).all():
        raise ValueError("the orbit grew without bound, so it has no return maps")
    grown, following = skeleton.grow(plain, states[None, :-1])[0], states[1:]
    dx, dy = grown - grown.mean(axis=0), following - following.mean(axis=0)
    xx, xy, yy = ((u * v).sum(axis=0) for u, v in ((dx, dx), (dx, dy), (dy, dy)))
    identified = (np.ptp(grown, axis=0) > 1e-7 * skeleton.scale(plain, states)) & (xx > 0)
    gain = np.divide(xy, xx, out=np.full_like(xx, np.nan), where=identified)

    empty = np.zeros((year, *states.shape[1:]))
    slopes = np.diagonal(skeleton.grow(plain, empty[None], jacobian=True)[0], axis1=2, axis2=3)
    effective = None
    if empty[0].size <= _MOST_FOR_EIGENVALUES:
        effective = float(np.abs(skeleton.multipliers(plain, empty)[0]) ** (1 / year))
    weights = model._matrices[0].sizes[:, None]
    mean = (states * weights).sum(axis=1, keepdims=True) / weights.sum()
    pooled = skeleton.grow(plain, np.broadcast_to(mean, states.shape)[None, :-1])[0]
    errors = (pooled * weights).sum(axis=1) / weights.sum() - mean[1:, 0]
    ranges = np.ptp(states, axis=0)
    fitted = {
        "a": following.mean(axis=0) - gain * grown.mean(axis=0),
        "b": gain * np.abs(slopes.prod(axis=0)) ** (1 / year),
        "gain": gain,
        "r_squared": np.minimum(gain * xy / np.maximum(yy, 1e-300), 1),
        "identified": identified,
        "ranges": ranges,
    }
    steady = "Where growth does not vary along the orbit, no map can be fitted."
    return ReturnMaps(
        **{name: values.reshape(model._shape) for name, values in fitted.items()},
        range_ratio=float(ranges[:, 0].min() / ranges[:, 0].max()) if identified[:, 0].any() else None,
        mean_error=float(np.sqrt(np.mean(errors[:, 0] ** 2))),
        effective_growth=effective,
        states=states.reshape(-1, *model._shape),
        reason=skeleton.explained(model, "" if identified.all() else steady),
        burn_in=burn_in,
        model=model,
        seed=seed,
    )
