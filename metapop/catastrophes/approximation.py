"""Persistence and mean sizes under catastrophes, without simulation (Adler & Nuernberger 1994, Section 3)."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.result import Result, result
from metapop.abundance.system import matrices_of
from metapop.catastrophes.one_patch import PatchNumbers, full_sizes
from metapop.catastrophes.system import RoundedSystem
from metapop.dispersal import potential

METHODS = ("full", "averaged", "homogeneous")
_TOLERANCE = 1e-10
_NEGLIGIBLE = 1e-12  # immigration under this share of that among full patches counts as none
_NEAR_THRESHOLD = 10  # below this survival coefficient, sizes are often over twice those simulated
_FEW_IMMIGRANTS = 1.0  # a generation; below this, rounding often leaves a patch with none
_OFTEN = 1e-4  # as a chance in one generation: a tenth of all runs in 1,000 generations


@result
class CatastropheApproximation(Result):
    """Mean patch sizes at the balance of catastrophes and recolonisation.

    Attributes
    ----------
    value : float
        The mean of ``sizes``.
    sizes, immigration : ndarray
        Each patch's mean number of individuals, and of arrivals a generation.
    success : float or None
        The share of dispersers that arrive; None when there are none.
    survival_coefficient : float
        By this method. A rare species spreads if it is above 1.
    persists : bool
        Whether any size is above zero.
    bistable : bool
        Whether the coefficient is at most 1 and yet an established population can last.
    converged : bool
    residual : float
        How far immigration is from what the sizes send, relative to its largest value.
    caveat : str
        Why the sizes may be well above those of `simulate`, as near the threshold; otherwise empty.
    reason : str
        The verdict in words, with the caveat.
    method : str
    established : bool
    model : CatastropheModel
    """

    value: float
    sizes: Floats
    immigration: Floats
    success: float | None
    survival_coefficient: float
    persists: bool
    bistable: bool
    converged: bool
    residual: float
    reason: str
    method: str
    established: bool
    model: RoundedSystem
    caveat: str = ""
    _added = {2: {"caveat": ""}}

    def to_dict(self) -> dict[str, Any]:
        return {"id": matrices_of(self.model)[0].ids, "size": self.sizes, "immigration": self.immigration}


class _Balance:
    """The equations q = offdiag(M)·v(q)."""

    def __init__(self, model: RoundedSystem) -> None:
        self.matrix, self.patches, self.n = matrices_of(model)[0], PatchNumbers.of(model), len(model)
        self._transfer = potential.transfer(self.matrix)
        self.relative = np.broadcast_to(model._by_size(1.0), self.n)
        self.full = self.arrivals(np.maximum(2 * full_sizes(model), 1.0))

    def arrivals(self, sizes: Floats) -> Floats:
        return self.matrix.rate * self._transfer(sizes if len(sizes) == self.n else sizes.repeat(self.n))

    def typical(self, sizes: Floats) -> float:
        """d·(E + V/E)·N for equal patches of size N: the immigration that the average immigrant meets."""
        arrivals = self.arrivals(sizes)
        total = arrivals.sum()
        return float((arrivals / total * arrivals / self.relative).sum()) if total > 0 else 0.0

    def sizes_at(self, typical: ArrayLike) -> Floats:
        """Sizes when every patch has the same immigration for its size."""
        return self.patches.mean_size(np.multiply.outer(typical, self.relative[: len(self.patches.chance)]))

    def coefficient(self, method: str) -> float:
        slope = np.broadcast_to(self.patches.slope(), self.n)
        if np.isinf(slope).any():
            return np.inf
        if method != "full":
            return self.typical(slope * self.relative)
        return (
            self.matrix.rate * potential.leading_eigenvalue(self.matrix, slope) if self.matrix.rate else 0.0
        )

    def solve_averaged(self) -> tuple[float, float]:
        """The largest q* = d·(E + V/E)·v(q*), and its residual."""
        from scipy.optimize import brentq

        def excess(trials: ArrayLike) -> Floats:
            return np.array([self.typical(sizes) for sizes in self.sizes_at(trials)]) / np.asarray(trials) - 1

        top = float((self.full / self.relative).max())
        if top == 0:
            return 0.0, 0.0
        while excess([top])[0] > 0:  # this ends: mean_size raises if sizes grow without bound
            top *= 16
        # Scan downwards for the first root: finely over five decades, then coarsely over seven more.
        trials = top * np.concatenate([0.8 ** np.arange(48), 0.8**48 * 0.25 ** np.arange(13)])
        for span in pool.spans(len(trials), max(1, 2**13 // len(self.patches.chance))):
            if (rising := excess(trials[span]) > 0).any():
                at = span.start + int(np.argmax(rising))
                low, high = trials[at], trials[max(at - 1, 0)]
                if excess([low])[0] <= 0 or excess([high])[0] > 0:  # a root on the grid, to rounding
                    low, high = 0.9 * low, 1.1 * high
                root = brentq(lambda q: excess([q])[0], low, high, xtol=1e-300, rtol=1e-13, disp=False)
                return root, abs(float(excess([root])[0]))
        return 0.0, 0.0

    def solve_full(self, negligible: float) -> tuple[Floats, float]:
        """The q that iteration reaches from full patches, and its residual.

        It is zero once it has fallen to the share ``negligible`` of where it began.
        Each evaluation of v serves many steps of the linearised iteration, so this ends as Newton's method
        but, unlike it, is not drawn to the unstable solutions of a v that is not concave.
        """
        q, error, steps, stalled, previous = self.full, 1.0, 4, 0, self.full
        best = (q, np.inf)
        for _ in range(200):
            if not q.max() > negligible * self.full.max():
                return np.zeros(self.n), 0.0
            # While the error is large, a wide difference smooths the rough v of a chaotic map.
            nudge = min(max(error / 10, 1e-7), 0.05) * np.maximum(q, 1e-100)
            sizes, nudged = self.patches.mean_size(np.array([q, q + nudge]))
            missing = self.arrivals(sizes) - q
            error = float(abs(missing).max() / q.max())
            stalled = 0 if error < 0.9 * best[1] or (missing * previous >= 0).all() else stalled + 1
            if error < best[1] or q.sum() < best[0].sum() / 2:
                best = (q, error)
            if error <= _TOLERANCE / 100 or stalled >= (3 if best[1] < 1e-4 else 25):
                break
            change = _linear_steps(self.arrivals, (nudged - sizes) / nudge, q, missing, steps)
            steps = min(2 * steps, 2**13) if stalled < 3 else max(steps // 4, 1)
            q, previous = q + change / max(1, stalled - 4), missing
        return np.where(best[0] > _NEGLIGIBLE * best[0].max(), best[0], 0.0), best[1]


def _linear_steps(
    arrivals: Callable[[Floats], Floats], slope: Floats, q: Floats, missing: Floats, steps: int
) -> Floats:
    """The change in q after some steps of the linearised iteration, kept within a factor of 8."""
    damping = 1 / (1 + float(arrivals(np.maximum(-slope, 0)).max())) if slope.min() < 0 else 1.0
    low, high = -0.875 * q, np.maximum(7 * q, missing)
    change, scale = np.zeros(len(q)), abs(missing).max()
    for _ in range(steps):
        move = damping * (missing + arrivals(slope * change) - change)
        move = np.minimum(np.maximum(move, low - change), high - change)
        change += move
        if abs(move).max() < 1e-3 * damping * scale:
            break
        pool.tick()
    return change


def survival_coefficient(
    model: RoundedSystem, *, method: str = "full", progress: bool | None = None
) -> float:
    """d·v′(0)·μ: the colonies that one colony founds while the species is rare. It persists above 1.

    In general it is the leading eigenvalue of offdiag(M)·diag(vⱼ′(0)), which is 0 for a lone patch
    (Adler & Nuernberger 1994, Eq. 3.13). It is infinite if a patch has no catastrophes and holds a
    population by itself.

    Parameters
    ----------
    method : {"full", "averaged", "homogeneous"}
        The last two put E + V/E in place of μ.
    progress : bool, optional

    References
    ----------
    Adler, F. R. & Nuernberger, B. (1994). Persistence in patchy irregular landscapes. Theoretical
    Population Biology 45, 41–75.

    Examples
    --------
    >>> d = mp.DispersalMatrix.ring(50, 0.25)
    >>> model = mp.CatastropheModel(mp.BevertonHolt(R=1.5, K=200), d, probability=0.05)
    >>> round(model.survival_coefficient(), 2)  # 0.25 × 278.75 × 1
    69.69
    """
    with pool.job(None, "survival coefficient", progress):
        return _Balance(model).coefficient(checks.choice("method", method, METHODS))


def _reason(coefficient: float, lasting: bool, established: bool, residual: float) -> str:
    if coefficient == np.inf:
        text = "A patch without catastrophes holds a population by itself"
    elif coefficient > 1:
        text = f"The survival coefficient, {coefficient:.6g}, is above the threshold of 1"
        text += "" if lasting else ", but by too little for sizes to be told from zero"
    else:
        text = f"The survival coefficient, {coefficient:.6g}, is at or below the threshold of 1"
        if not lasting:
            text += ", so the species dies out"
        else:
            text += ", so a rare species dies out" + (
                ", but v is not concave and an established one has these sizes"
                if established
                else " and the sizes are zero; but v is not concave, and an established one can last "
                "(pass established=True)"
            )
    if residual > _TOLERANCE:
        text += f"; the equations hold only to {residual:.1g}, as happens when local growth is chaotic"
    return text + "."


def _caveat(model: RoundedSystem, coefficient: float, sizes: Floats, immigration: Floats) -> str:
    """Where the approximation fails, because it gives each patch a steady stream of immigrants."""
    if not sizes.any():
        return ""
    chance = np.broadcast_to(model.probability, len(model))
    all_struck = float(chance[sizes > 0].prod())
    if coefficient < _NEAR_THRESHOLD:
        text = (
            f"Near the threshold (a survival coefficient under {_NEAR_THRESHOLD}) the approximation often "
            "overestimates: its sizes can be 2 to 3 times the simulated mean, or the species can die out"
        )
    elif sizes[(immigration < _FEW_IMMIGRANTS) & (chance > 0)].sum() > sizes.sum() / 4:
        text = (
            "Many patches get under one immigrant a generation, so the approximation can overestimate: "
            "in whole individuals they may never be recolonised"
        )
    elif all_struck > _OFTEN:
        text = (
            f"Catastrophes empty every patch at once every {1 / all_struck:,.0f} generations on average, so "
            "the approximation overestimates in the long run: its sizes hold only while the species lasts"
        )
    else:
        return ""
    return f"{text}. Check it by simulation."


def approximate(
    model: RoundedSystem, *, method: str = "full", established: bool = False, progress: bool | None = None
) -> CatastropheApproximation:
    """Mean patch sizes, if each patch met only the average of the others (Adler & Nuernberger 1994).

    Parameters
    ----------
    method : {"full", "averaged", "homogeneous"}
        "full" solves q = d·T·v(q). "averaged" solves q* = d·(E + V/E)·v(q*) and gives patch i the immigration
        d·v(q*)·sᵢ, where s is the immigration potential. "homogeneous" gives every patch v(q*).
    established : bool
        With a survival coefficient of at most 1 the sizes are zero. If v is not concave there may be a
        positive solution too, which the result flags as ``bistable``; True returns that one.
    progress : bool, optional

    References
    ----------
    Adler, F. R. & Nuernberger, B. (1994). Persistence in patchy irregular landscapes. Theoretical
    Population Biology 45, 41–75.

    Examples
    --------
    >>> d = mp.DispersalMatrix.ring(50, 0.25)
    >>> model = mp.CatastropheModel(mp.BevertonHolt(R=1.5, K=200), d, probability=0.05)
    >>> found = model.approximate()
    >>> found.persists, found.caveat
    (True, '')
    """
    method, established = checks.choice("method", method, METHODS), checks.flag("established", established)
    with pool.job(None, "approximating", progress):
        balance = _Balance(model)
        coefficient = balance.coefficient(method)
        if method == "full":
            q, residual = balance.solve_full(_NEGLIGIBLE if coefficient > 1 else 1e-6)
        else:
            typical, residual = balance.solve_averaged()
            uniform = method == "homogeneous"
            q = typical * balance.relative if uniform else balance.arrivals(balance.sizes_at(typical))
        sizes = balance.patches.mean_size(q)
    lasting = bool(sizes.any())
    bistable = lasting and coefficient <= 1
    if bistable and not established:
        sizes, q, residual = np.zeros(len(q)), np.zeros(len(q)), 0.0
    dispersers = float((balance.matrix.leaving * sizes).sum())
    caveat = _caveat(model, coefficient, sizes, q)
    return CatastropheApproximation(
        value=float(sizes.mean()),
        sizes=sizes,
        immigration=q,
        success=float(q.sum()) / dispersers if dispersers > 0 else None,
        survival_coefficient=coefficient,
        persists=bool(sizes.any()),
        bistable=bistable,
        converged=residual <= _TOLERANCE,
        residual=residual,
        caveat=caveat,
        reason=f"{_reason(coefficient, lasting, established, residual)} {caveat}".rstrip(),
        method=method,
        established=established,
        model=model,
    )
