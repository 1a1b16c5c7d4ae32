"""The dispersal rates over which each coherence verdict holds."""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any

import numpy as np

from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.result import Result, result
from metapop.abundance.coherence.criteria import Coherence
from metapop.abundance.coherence.verdict import coherence
from metapop.abundance.system import System, qualified_name
from metapop.dispersal.shares import max_rate, need_shares

_GRID = 32
_PRECISION = 1e-10


@result
class CoherenceRanges(Result):
    """Consecutive ranges of the dispersal rate, each with one verdict.

    ``ranges["possible"]`` lists the (low, high) of one verdict.

    Attributes
    ----------
    verdicts : tuple of str
    low, high : ndarray
        The ends of each range. A boundary of "impossible" carries the error of the local exponent.
    """

    verdicts: tuple[str, ...]
    low: Floats
    high: Floats
    parameter: str
    model: System

    def __getitem__(self, verdict: str) -> list[tuple[float, float]]:
        if verdict not in ("impossible", "possible", "inevitable", "not applicable"):
            raise KeyError(f"{verdict!r} is not a verdict")
        ranges = zip(self.verdicts, self.low.tolist(), self.high.tolist(), strict=True)
        return [(low, high) for name, low, high in ranges if name == verdict]

    def to_dict(self) -> dict[str, Any]:
        """One row a range."""
        return {"verdict": list(self.verdicts), "low": self.low, "high": self.high}


def coherence_ranges(
    model: System,
    *,
    parameter: str = "rate",
    steps: int = 20_000,
    burn_in: int = 2_000,
    workers: int | None = None,
    progress: bool | None = None,
) -> CoherenceRanges:
    """The ranges of the dispersal rate in which coherence is impossible, possible and inevitable.

    These are vertical slices of Fig. 1 in Earn, Levin & Rohani (2000). The verdict is found at 33 rates
    and where each criterion is best met, and each change is then located to 1e-10. That finds every
    range when dispersal is symmetric and nobody dies on the way; otherwise a narrow one can be missed.

    Parameters
    ----------
    parameter : str
        Which rate, when each species has its own: ``"dispersal0__rate"``, for example.
    steps, burn_in, workers, progress : optional
        As for `coherence`.

    Returns
    -------
    CoherenceRanges

    References
    ----------
    Earn, Levin & Rohani (2000). Coherence and conservation. Science 290.

    Examples
    --------
    >>> model = mp.Metapopulation(mp.Logistic(3.9), mp.DispersalMatrix.equal(10, 0.5))
    >>> model.coherence_ranges().verdicts
    ('impossible', 'possible', 'inevitable')
    """
    from scipy.optimize import minimize_scalar

    name = qualified_name(model, parameter)
    if not name.startswith("dispersal"):
        raise ValueError(f"parameter must be a dispersal rate, got {parameter!r}; use sweep for the others")
    matrix = model._matrices[int(name[len("dispersal") : -len("__rate")] or 0)]
    need_shares(matrix, "coherence_ranges")

    @functools.cache
    def at(rate: float) -> Coherence:
        pool.tick()
        return coherence(model.replace(**{name: rate}), steps=steps, burn_in=burn_in, workers=workers)

    def margin(rate: float, field: str) -> float:
        found = getattr(at(float(rate)), field)
        return math.inf if found is None else found

    def changes(low: float, high: float) -> list[tuple[float, str]]:
        if at(low).verdict == at(high).verdict:
            return []
        middle = (low + high) / 2
        if high - low < _PRECISION:
            return [(middle, at(high).verdict)]
        return changes(low, middle) + changes(middle, high)

    with pool.job(None, "coherence", progress):
        grid = np.linspace(0, max_rate(matrix), _GRID + 1).tolist()
        rates = set(grid)
        for field in ("growth", "bound"):
            best = min(range(_GRID + 1), key=lambda index: margin(grid[index], field))
            around = grid[max(best - 1, 0)], grid[min(best + 1, _GRID)]
            if margin(grid[best], field) >= 1 and all(margin(rate, field) < math.inf for rate in around):
                nearest = functools.partial(margin, field=field)
                found = minimize_scalar(
                    nearest, bounds=around, method="bounded", options={"xatol": _PRECISION}
                )
                rates.add(float(found.x))
        starts = [(0.0, at(0.0).verdict)]
        for low, high in itertools.pairwise(sorted(rates)):
            starts += changes(low, high)
    # Drop any verdict that holds at one rate alone, and join what that leaves side by side.
    following = [rate for rate, _ in starts[1:]] + [grid[-1]]
    wide = [start for start, end in zip(starts, following, strict=True) if end - start[0] > 2 * _PRECISION]
    starts = [next(group) for _, group in itertools.groupby(wide or starts, key=lambda start: start[1])]
    ends = np.array([0.0, *(rate for rate, _ in starts[1:]), grid[-1]])
    verdicts = tuple(verdict for _, verdict in starts)
    return CoherenceRanges(verdicts=verdicts, low=ends[:-1], high=ends[1:], parameter=name, model=model)
