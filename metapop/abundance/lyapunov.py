"""Lyapunov exponents of a coupled system."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, memory, seeds
from metapop._core.aliases import Columns, Seed
from metapop._core.checks import Floats
from metapop._core.parallel import side_by_side
from metapop._core.result import RandomResult, result
from metapop._core.seeds import Keys
from metapop._kernels import lyapunov as kernel
from metapop._kernels.block import Lanes
from metapop.abundance.engine import plans, stepping
from metapop.abundance.engine.plans import workload
from metapop.abundance.system import System
from metapop.local.noise import Catastrophes, Demographic, GlobalShocks

SEGMENTS = 16


class Spectra(NamedTuple):
    """The exponents of many orbits, each replicate × k, descending; NaN where ``diverged``."""

    exponents: Floats
    stderr: Floats
    segments: Floats  # replicate × segment × k: the exponents over each part of the orbit
    states: Floats  # the last states
    diverged: Any
    blurred: Any  # whether rounding limits the lowest exponents


def spectra(
    model: System,
    keys: Keys,
    states: Floats | None,
    *,
    steps: int,
    burn_in: int,
    k: int,
    start: int = 0,
    transverse: bool = False,
    vary: Mapping[str, ArrayLike] | None = None,
    workers: int | None = 1,
    progress: bool | None = False,
) -> Spectra:
    """The first ``k`` exponents from each start, for a model in densities.

    Arguments are as in `stepping.advance`. With ``transverse``, they are those across a coherent orbit.
    """
    count, load, fresh = len(keys), workload(model), states is None
    parts = min(SEGMENTS, steps)
    memory.require(16 * k * load.size, f"following {k:,} exponents of {len(model):,} patches", "lower k=")
    memory.require(32 * count * parts * k, f"the exponents of {count:,} orbits", "ask for fewer")
    states = stepping.allocate(model, count) if states is None else states
    logs, lost = np.empty((count, parts, k)), np.zeros((count, k), dtype=np.int64)

    def work(lanes: Lanes, part: slice) -> None:
        kernel.spectrum(lanes, states[part], fresh, start, burn_in, steps, transverse, logs[part], lost[part])

    side_by_side.run_blocks(
        load,
        keys,
        work,
        steps=burn_in + steps,
        varied=plans.varied(model, vary, count),
        copies=2 * k,
        workers=workers,
        progress=progress,
        label="exponents",
    )
    diverged = ~np.isfinite(states).all(axis=(1, 2)) | ~(logs < np.inf).all(axis=(1, 2))
    logs[diverged] = 0
    # A direction that a singular matrix or an emptied patch removes is left only as rounding error.
    emptied = model._noise(Catastrophes) or model._noise(GlobalShocks)
    gone = (lost > (0 if emptied else steps // 2)) | np.isneginf(logs).any(axis=1)
    logs = np.where(gone[:, None], 0, logs)
    rates = logs / (steps // parts + (np.arange(parts) < steps % parts))[:, None]
    exponents, squares = np.zeros((count, k)), np.zeros((count, k))
    for part in range(parts):  # in this order, so that an orbit gives the same bits alone and in a batch
        exponents += logs[:, part]
    exponents /= steps
    for part in range(parts):
        squares += (rates[:, part] - exponents) ** 2
    stderr = np.sqrt(squares / (parts * (parts - 1))) if parts > 1 else np.full((count, k), np.inf)
    exponents[gone], rates = -np.inf, np.where(gone[:, None], -np.inf, rates)
    exponents[diverged] = stderr[diverged] = rates[diverged] = np.nan
    if k > 1:
        order = np.argsort(-exponents, axis=1, kind="stable")
        exponents, stderr = np.take_along_axis(exponents, order, 1), np.take_along_axis(stderr, order, 1)
        rates = np.take_along_axis(rates, order[:, None], 2)
    return Spectra(exponents, stderr, rates, states, diverged, ((lost > 0) & ~gone).any(axis=1))


@result
class LyapunovSpectrum(RandomResult):
    """The Lyapunov exponents along one orbit, in natural logarithms a step.

    Attributes
    ----------
    value, stderr : float
        The largest exponent, and its standard error from 16 parts of the orbit.
    exponents, stderrs : ndarray
        All that were asked for, descending. −∞ marks a direction that vanishes exactly.
    status : str
        "ok"; "superstable" if the largest is −∞; "extinct" if the orbit ended with nobody left;
        or "diverged", and then the exponents are NaN.
    reason : str
        What to know about a status other than "ok", or about how the exponents were found.
    """

    value: float
    stderr: float
    exponents: Floats
    stderrs: Floats
    status: str
    reason: str
    steps: int
    burn_in: int
    model: System

    def to_dict(self) -> dict[str, Any]:
        """One row an exponent."""
        ranks = np.arange(1, len(self.exponents) + 1)
        return {"rank": ranks, "exponent": self.exponents, "stderr": self.stderrs}


_REASONS = {
    "ok": "",
    "superstable": "The orbit meets a point of zero slope, so nearby orbits merge with it exactly.",
    "extinct": "The population died out, so the exponents are, in part or whole, those of the empty state.",
    "diverged": "The orbit grew without bound, so it has no exponents.",
}


def _explained(model: System, found: Spectra) -> tuple[np.ndarray, np.ndarray]:
    """Each orbit's status, and its reason."""
    causes = [found.diverged, stepping.is_extinct(model, found.states), np.isneginf(found.exponents[:, 0])]
    cause = np.select(causes, [3, 2, 1], 0)
    left_out = "Demographic noise is left out." if model._noise(Demographic) else ""
    blurred = "The lowest exponents are limited by rounding, and may be lower still."
    reasons = [
        " ".join(filter(None, (text, more, left_out))) for text in _REASONS.values() for more in ("", blurred)
    ]
    return np.array(list(_REASONS))[cause], np.array(reasons, dtype=object)[2 * cause + found.blurred]


def _run(
    model: System,
    seed: int | Keys,
    steps: int = 10_000,
    *,
    burn_in: int = 1_000,
    k: int | None = None,
    initial: ArrayLike | None = None,
    **how: Any,  # noqa: ANN401
) -> Spectra:
    """`lyapunov` for one seed, or for several with ``vary=``. An orbit has the same bits either way."""
    steps, burn_in = checks.integer("steps", steps, minimum=1), checks.integer("burn_in", burn_in)
    size, count = len(model) * model.local.species, np.size(seed)
    k = size if k is None else checks.integer("k", k, minimum=1, maximum=size)
    states = None if initial is None else stepping.starts(model, initial, count)
    if states is not None:
        states /= np.reshape(model._unit, (-1, 1))
    keys = seeds.keys(seed, np.zeros(count))
    return spectra(model._without(Demographic), keys, states, steps=steps, burn_in=burn_in, k=k, **how)


def batched_lyapunov(model: System, seeds: Keys, vary: Mapping[str, ArrayLike], **options: Any) -> Columns:  # noqa: ANN401
    """The scalar fields of `lyapunov` for many cells of a sweep, run side by side."""
    found = _run(model, seeds, vary=vary, **options)
    status, reason = _explained(model, found)
    return {"value": found.exponents[:, 0], "stderr": found.stderr[:, 0], "status": status, "reason": reason}


def lyapunov(
    model: System,
    steps: int = 10_000,
    *,
    burn_in: int = 1_000,
    k: int | None = None,
    initial: ArrayLike | None = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> LyapunovSpectrum:
    """The Lyapunov exponents along one orbit, by repeated orthonormalisation (Benettin et al. 1980).

    On a coherent orbit they are μ + log abs(λₖ), for the local map's exponent μ and the eigenvalues λₖ
    of the dispersal matrix (Earn, Levin & Rohani 2000). With noise they follow the noisy orbit.
    `Demographic` noise has no derivative, and is left out.

    Parameters
    ----------
    steps, burn_in : int
        The steps that are averaged, and those dropped before them.
    k : int, optional
        How many exponents, the largest first; by default all. The time grows as patches × k².
    initial : array_like, optional
        The start, as for `simulate`; by default a random one.
    rng, workers, progress : optional
        As for `simulate`. One orbit uses one thread.

    Returns
    -------
    LyapunovSpectrum

    References
    ----------
    Benettin, Galgani, Giorgilli & Strelcyn (1980). Meccanica 15.

    Examples
    --------
    >>> model = mp.Metapopulation(mp.Logistic(3.9), mp.DispersalMatrix.equal(10, 0.5))
    >>> round(model.lyapunov(k=1, rng=1).value, 1)
    0.5
    """
    seed = seeds.resolve(rng)
    found = _run(
        model, seed, steps, burn_in=burn_in, k=k, initial=initial, workers=workers, progress=progress
    )
    status, reason = _explained(model, found)
    return LyapunovSpectrum(
        value=float(found.exponents[0, 0]),
        stderr=float(found.stderr[0, 0]),
        exponents=found.exponents[0],
        stderrs=found.stderr[0],
        status=str(status[0]),
        reason=reason[0],
        steps=int(steps),
        burn_in=int(burn_in),
        model=model,
        seed=seed,
    )
