"""The Lyapunov exponent of an isolated patch, for many parameter values at once."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, seeds
from metapop._core.checks import Floats
from metapop._core.parallel import pool, side_by_side
from metapop._core.seeds import Keys
from metapop._kernels import iterate, plan
from metapop._kernels import lyapunov as kernel
from metapop._kernels.block import Lanes
from metapop.local import packing
from metapop.local.interface import ALONE, Growth, Setting, traits

_START = 0.5318309886  # of the way across the domain: near the equilibrium, and on no special orbit
_GROUP = 64  # orbits that the kernel takes at once
_CALL = 2**24  # steps, over all orbits, in one call of it
_WORTH_THREADS = 2e6  # steps, over all orbits
_RESTARTS = 16


class DivergedError(ValueError):
    """An isolated patch has no bounded orbit, and so no exponent."""


def _built_in(
    local: Growth, x: Floats, steps: int, burn_in: int, workers: int | None, progress: bool | None
) -> Floats:
    """Σ log|f′| by the loop that keeps whole orbits in registers. ``x`` ends as the last state."""
    count = len(x)
    size = -(-count // _GROUP) * _GROUP
    parameters, state, logs = np.ones((3, size)), np.zeros(size), np.zeros(size)
    state[:count] = x
    for row, value in zip(parameters, local.parameters.values(), strict=False):
        row[:count] = value
    total = burn_in + steps
    stretch = _CALL // _GROUP
    threads = pool.worker_count(workers) if size * total > _WORTH_THREADS else 1
    groups = max(1, min(stretch // total, -(-size // (_GROUP * threads))))

    def work(part: slice) -> None:
        for done in range(0, total, stretch):
            now = min(stretch, total - done)
            skip = min(max(burn_in - done, 0), now)
            kernel.uncoupled(local._kind, parameters, state, skip, now - skip, logs, part.start, part.stop)
            pool.tick(now * (part.stop - part.start))

    parts = pool.spans(size, groups * _GROUP)
    pool.run(work, parts, workers=threads, progress=progress, total=size * total, label="exponents")
    x[:] = state[:count]
    return logs[:count]


def _isolated(
    local: Growth, setting: Setting = ALONE
) -> tuple[side_by_side.Workload, side_by_side.Varied | None]:
    """One patch a replicate, each with its own parameters."""
    values = packing.slots(local, setting)
    cost = packing.growth_cost(local)
    shared: list[Any] = [value if isinstance(value, float) else 0.0 for value in values]
    made = packing.pack(local, 1, shared, plan.DENSITIES, cost, setting)
    for species in range(local.species):
        made.set_coupling(species, plan.Coupling(np.ones(1), np.zeros(1), None, None, None))
    lanes = side_by_side.best_lanes(local.species, reuses_matrix=False, calls_python=local._calls_python)
    return side_by_side.Workload(made, local.species, cost, lanes), packing.by_replicate(values)


def log_growth(
    local: Growth,
    x: Floats,
    steps: int,
    burn_in: int,
    workers: int | None,
    progress: bool | None,
    keys: Keys | None = None,
    setting: Setting = ALONE,
) -> Floats:
    """The log growth of a tangent vector from each row of ``x``, which ends as the last state."""
    load, varied = _isolated(local, setting)
    logs, lost = np.zeros((len(x), 1, 1)), np.zeros((len(x), 1), dtype=np.int64)

    def work(lanes: Lanes, part: slice) -> None:
        kernel.spectrum(lanes, x[part, None], False, 0, burn_in, steps, False, logs[part], lost[part])

    keys = seeds.keys(0, np.zeros(len(x))) if keys is None else keys
    options: dict[str, Any] = {"workers": workers, "progress": progress, "label": "exponents"}
    side_by_side.run_blocks(load, keys, work, steps=burn_in + steps, varied=varied, copies=2, **options)
    return logs[:, 0, 0]


def _slope(local: Growth, x: Floats, step: int = 0) -> Floats:
    return np.asarray(packing.evaluate(local, x, step, jacobian=True))


def _before_collapse(local: Growth, steps: int) -> float:
    """The mean of log|f′| over several orbits of one species, each up to where it stops moving."""
    period = len(local._seasons)
    steps = min(steps, 10_000) // period * period + period
    orbits = np.empty((_RESTARTS, steps + 1, 1, 1))
    fates = np.empty(_RESTARTS, dtype=np.int8)

    def work(lanes: Lanes, part: slice) -> None:
        iterate.advance(
            lanes, np.empty((_RESTARTS, 1, 1))[part], True, 0, steps, orbits[part], 0, 1, None, fates[part], 0
        )

    keys = seeds.keys(0, np.arange(_RESTARTS))
    side_by_side.run_blocks(_isolated(local)[0], keys, work, steps=steps, workers=1, progress=False, label="")
    x = orbits[:, :, 0, 0]
    moving = (x[:, :-period] != x[:, period:])[:, : steps - period]
    slopes = np.stack([_slope(local, x[:, t : steps - period : period], t) for t in range(period)], axis=-1)
    with np.errstate(divide="ignore"):
        logs = np.log(abs(slopes.reshape(_RESTARTS, -1)))
    return float(logs[moving].mean()) if moving.any() else float(np.log(abs(_slope(local, x[0, 0]))))


def _one_of(local: Growth, index: int) -> Growth:
    return local._replaced(
        {name: v[index] for name, v in local.parameters.items() if not isinstance(v, float)}
    )


def lyapunov(
    local: Growth,
    steps: int = 10_000,
    *,
    burn_in: int = 1_000,
    initial: ArrayLike | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Any:  # noqa: ANN401  (a float or an array)
    """The largest Lyapunov exponent of an isolated patch: μ = mean of log abs(f′(xₜ)).

    This is the μ of Earn, Levin & Rohani (2000). It is −∞ on a superstable orbit, and where growth
    is clipped to zero. An orbit that rounding drops onto an unstable fixed point, as in
    ``Tent(2)``, is averaged up to that moment, over several starts.

    Parameters
    ----------
    steps, burn_in : int
        The steps that are averaged, and those dropped before them.
    initial : float or array_like, optional
        The start, one value a species. By default, a fixed point near the middle of the domain.
    workers, progress : optional
        Threads to use (default: all), and whether to show a bar (default: on a terminal).

    Returns
    -------
    float or ndarray
        One exponent for each value of the parameters.

    Raises
    ------
    ValueError
        If the orbit diverges, as that of `NicholsonBailey` does.

    Examples
    --------
    >>> round(mp.Logistic(2.5).lyapunov(), 4)  # log 0.5, the slope at the equilibrium
    -0.6931
    """
    steps, burn_in = checks.integer("steps", steps, minimum=1), checks.integer("burn_in", burn_in)
    pool.worker_count(workers)
    x = np.empty((local._length or 1, local.species))
    if initial is None:
        for species, (low, high) in enumerate(local._limits()):
            x[:, species] = low + _START * (high - low)
    else:
        given = checks.array("initial", initial, minimum=0)
        if given.shape not in ((), x.shape, x.shape[1:], x.shape[: 1 + (local.species > 1)]):
            raise ValueError(f"initial must hold one value a species, got shape {given.shape}")
        x[:] = given.reshape(-1, local.species) if given.ndim else given
    moved = x.any(axis=1)
    if traits(local).scalar:
        found = _built_in(local, x[:, 0], steps, burn_in, workers, progress) / steps
    else:
        found = log_growth(local, x, steps, burn_in, workers, progress) / steps
    # An orbit that stops on a repelling point got there by rounding, clipping or overflow.
    lost = ~np.isfinite(x).all(axis=1) | np.isnan(found)
    stopped = (x == 0).any(axis=1) if local._ends_with_any else ~x.any(axis=1)
    stopped = stopped & moved & (found > 0)
    if local.species == 1 and len(local._seasons) == 1 and initial is None and not lost.any():
        stopped |= (packing.evaluate(local, x[:, 0], 0, jacobian=False) == x[:, 0]) & (found > 0)
        if (found < -30).any():  # a fixed point within rounding of a turning point is superstable
            below, above = (_slope(local, x[:, 0] * (1 + shift)) for shift in (-1e-15, 1e-15))
            found[(found < -30) & (np.sign(below) != np.sign(above))] = -np.inf
    if lost.any() or (stopped.any() and local.species > 1):
        culprit = _one_of(local, int((lost | stopped).argmax()))
        raise DivergedError(
            f"an isolated patch of {culprit!r} diverges, or swings until a species is lost, "
            "so it has no Lyapunov exponent"
        )
    for index in np.flatnonzero(stopped):
        found[index] = _before_collapse(_one_of(local, int(index)), steps)
    return found if local._length else float(found[0])
