"""Lifetimes from the Markov chain, with no sampling error.

Solving (I − Q)·τ = 1 as it stands loses as many digits as τ has. So the chain is cut at a few anchors,
one common state in each place where it lingers. An excursion between anchors is short, and its
occupation measure is found entry by entry to a relative accuracy. The small chain of the anchors is
then solved without a subtraction (Grassmann, Taksar & Heyman 1985).
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from metapop._core import memory
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.result import result
from metapop._linalg import arpack
from metapop.abundance.extinction.chain import Chain, check_model
from metapop.abundance.extinction.estimate import Lifetime
from metapop.abundance.system import System

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_FLOOR = 1e-130  # smaller measures are found to this absolute accuracy
_LONGEST = 1e100
_RESIDUAL, _TRUNCATION = 1e-11, 1e-8
_LINGERING = 1e6  # an excursion this much longer than its first steps needs another anchor
_MOST_ANCHORS = 12
_FIRST_TAIL, _SMALLEST_TAIL = 1e-17, 1e-125  # the chance that growth passes the counts that are followed


@result
class ExactLifetime(Lifetime):
    """A mean lifetime from the Markov chain. Its ``stderr`` is 0; see `Lifetime` for the rest.

    Attributes
    ----------
    quasi_stationary : ndarray or None
        The law of the counts at a census, in the long run, given survival: ``[a, b]`` is the chance of a
        individuals in the first patch and b in the second. One patch has one axis. A cycle of maps is
        averaged over its seasons. None if nothing lasts.
    decay_rate : float or None
        The chance of extinction in one generation, from that law.
    """

    quasi_stationary: Floats | None
    decay_rate: float | None

    def to_dict(self) -> dict[str, Any]:
        """The quasi-stationary distribution: one row for each state that has a chance."""
        law = np.zeros((0,) * len(self.model)) if self.quasi_stationary is None else self.quasi_stationary
        states = np.nonzero(law)
        counts = {f"count_{patch}": column for patch, column in enumerate(states)}
        return counts | {"probability": law[states]}


class _Excursion(NamedTuple):
    visits: Floats  # the mean number to each state
    arrivals: Floats  # the chance of ending at each anchor,
    dead: float  # in extinction,
    lost: float  # and past the largest counts
    error: float


class _Solution(NamedTuple):
    chain: Chain
    value: float
    error: float  # relative, from the solver
    dead: float
    lost: float
    settled: Floats  # close to the quasi-stationary measure


def _excursion(chain: Chain, source: Floats, anchors: list[int]) -> _Excursion | int:
    """From ``source`` until an anchor or the end; or else a state where the chain lingers."""
    from scipy.sparse.linalg import gmres

    def onward(measure: Floats) -> Floats:
        after = chain.step(measure)[0]
        after[anchors] = 0.0
        return after

    # The first steps give each entry its scale. Dividing by it makes GMRES accurate in the tails.
    visits, latest, steps = source.copy(), onward(source), 1
    while steps < 2000 and (latest > 0.25 * (visits + _FLOOR)).any():
        visits += latest
        latest, steps = onward(latest), steps + 1
    first, residual = visits + _FLOOR, latest
    for _ in range(8):
        scale = visits + _FLOOR
        scaled = arpack.operator(chain.size, lambda v, scale=scale: v - onward(v * scale) / scale)  # type: ignore[misc]
        change = gmres(scaled, residual / scale, rtol=1e-11, atol=_RESIDUAL / 3, restart=100, maxiter=1)[0]
        visits = np.abs(visits + change * scale)
        growth = visits / first
        if growth.max() > _LINGERING:
            break
        after, dead, lost = chain.step(visits)
        arrivals, after[anchors] = after[anchors], 0.0
        residual = source + after - visits
        worst = float((np.abs(residual) / (visits + _FLOOR)).max())
        if worst < _RESIDUAL:
            length = max(steps * float(growth.max()), float(visits.sum()))
            return _Excursion(visits, arrivals, dead, lost, (worst + 1e-13) * length)
    growth[anchors] = 0.0
    return int(np.where(growth > 0.01 * growth.max(), visits, 0.0).argmax())


def _fundamental(flow: Floats, ending: Floats) -> Floats:
    """(I − flow)⁻¹, where each row of ``flow`` and its ``ending`` sum to 1. The diagonal is never read."""
    count = len(flow)
    rows = np.hstack([flow, ending[:, None], np.eye(count)])
    for k in range(count):
        rows[k, k + 1 :] /= rows[k, k + 1 : count + 1].sum()
        rows[k + 1 :, k + 1 :] += np.outer(rows[k + 1 :, k], rows[k, k + 1 :])
    found = rows[:, count + 1 :]
    for k in reversed(range(count)):
        found[k] += rows[k, k + 1 : count] @ found[k + 1 :]
    return found


def _solve(chain: Chain) -> _Solution:
    common = chain.start
    for _ in range(12):
        after = chain.step(common)[0]
        if not after.any():
            break
        common = after / after.sum()
    anchors = [int(common.argmax())]
    parts: list[_Excursion] = []
    while len(parts) <= len(anchors):
        source = chain.start
        if len(parts) < len(anchors):
            source = (np.arange(chain.size) == anchors[len(parts)]).astype(np.float64)
        found = _excursion(chain, source, anchors)
        if isinstance(found, _Excursion):
            parts.append(found)
        elif len(anchors) < _MOST_ANCHORS:
            anchors, parts = [*anchors, found], []
        else:
            raise ValueError('the chain mixes too slowly for method="exact": use method="simulation"')
    flow = np.array([part.arrivals for part in parts])
    times, dead, lost = np.array([(part.visits.sum(), part.dead, part.lost) for part in parts]).T
    returns = _fundamental(flow[:-1], (dead + lost)[:-1] + 1e-20 / _LONGEST)
    counts = np.append(flow[-1] @ returns, 1.0)
    slowest = returns * times[:-1]
    for _ in range(40):  # squaring leaves the leading eigenvector
        slowest = slowest / slowest.max()
        slowest = slowest @ slowest
    # If the chain dies within a few returns to its anchors, guess the law from all its visits instead.
    weights = np.append(slowest.sum(axis=0), 0.0) if returns.max() > 10 else counts
    settled = sum(weight * part.visits for weight, part in zip(weights, parts, strict=True))
    error = 2 * max(part.error for part in parts)
    return _Solution(chain, float(counts @ times), error, counts @ dead, counts @ lost, np.asarray(settled))


def solve(model: System, initial: Floats | None) -> _Solution:
    """The chain's lifetime, with counts followed so far that few lives end by passing them."""
    check_model(model)
    tail = _FIRST_TAIL
    found = _solve(Chain(model, initial, tail))
    while found.lost > _TRUNCATION and found.value < _LONGEST and tail > _SMALLEST_TAIL:
        tail = max(tail * 1e-3 * _TRUNCATION * min(found.dead / found.lost, 1.0 / found.lost), _SMALLEST_TAIL)
        try:
            found = _solve(Chain(model, initial, tail))
        except memory.TooLargeError:
            break
    return found


def _eigenpairs(operator: LinearOperator, guess: Floats) -> tuple[np.ndarray, np.ndarray]:
    if len(guess) < 64:  # too small for ARPACK's basis
        return np.linalg.eig(operator @ np.eye(len(guess)))
    return arpack.eigenpairs(
        operator.matvec, guess, symmetric=False, which="LR", tol=1e-12, restarts=50, basis=30
    )


def _quasi_stationary(chain: Chain, guess: Floats) -> tuple[Floats, float] | tuple[None, None]:
    """The leading left eigenvector as a census, and the share of it that dies in a generation."""
    measure = guess / guess.sum()
    for _ in range(4):
        after = chain.step(measure)[0]
        if after.sum() < 1e-12:
            return None, None
        if (np.abs(after - after.sum() * measure) <= 1e-10 * (measure + _FLOOR)).all():
            break
        scale = measure + after + _FLOOR
        scaled = arpack.operator(chain.size, lambda v, scale=scale: chain.step(v * scale)[0] / scale)  # type: ignore[misc]
        try:
            values, vectors = _eigenpairs(scaled, measure / scale)
        except arpack.UnconvergedError:
            return None, None
        measure = np.abs(vectors[:, values.real.argmax()]) * scale
        measure /= measure.sum()
        if (measure >= 1e-3 * (scale - _FLOOR)).all():  # the scale was right, so every entry is
            break
    censuses = [chain.census(grown) for grown in measure.reshape(chain.shape)]
    law, dead = sum(joint for joint, _ in censuses), sum(died for _, died in censuses)
    return (law / np.sum(law), dead) if np.sum(law) > 1e-12 else (None, None)  # type: ignore[return-value]


def by_chain(
    model: System, initial: Floats | None, progress: bool | None, *, law: bool = True
) -> ExactLifetime:
    with pool.job(None, "solving the chain", progress):
        found = solve(model, initial)
        settled, decay_rate = _quasi_stationary(found.chain, found.settled) if law else (None, None)
    value, reason = max(found.value, 1.0), ""
    if value >= _LONGEST:
        value, decay_rate, reason = _LONGEST, None, "the lifetime is beyond 1e100 generations"
    elif found.lost > 1e-4:
        reason = "counts can pass the largest that the exact chain holds, so the value is a lower bound"
    high = math.inf if reason else value * (1 + found.error + 2 * float(found.lost))
    return ExactLifetime(
        value=value,
        stderr=0.0,
        interval=(value if reason else max(1.0, value * (1 - found.error)), high),
        censored=0,
        lower_bound=bool(reason),
        reason=reason,
        method="exact",
        initial=initial,
        model=model,
        quasi_stationary=settled if settled is None or len(model) == 2 else settled[:, 0],
        decay_rate=decay_rate,
    )
