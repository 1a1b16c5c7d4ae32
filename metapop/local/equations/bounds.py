"""A proven bound on a map's slope, by interval arithmetic with branch and bound.

First find a box [0, top] that holds the domain and that the map never leaves. Averaging between patches
stays in it too, so a bound on the Jacobian's norm over the box is all that the coherence criterion needs.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from metapop._core.checks import Floats
from metapop._kernels import plan
from metapop.local.equations.graph import COMPARISONS, STATE, Graph
from metapop.local.equations.program import Compiled

#: The least and greatest value in each of many boxes. NaN where the expression may be undefined.
Interval = tuple[Floats, Floats]

_SLACK = 1e-14  # each result is widened by this share, many times the error of NumPy's functions
_RISING = {plan.EXP: np.exp, plan.EXPM1: np.expm1, plan.LOG: np.log, plan.SQRT: np.sqrt, plan.TANH: np.tanh}
_SPLITS, _ROUNDS = 1024, 64  # boxes that are halved in a round, and rounds for one maximum
_ENLARGEMENTS = 12
_MOST_WORK = 4e7  # operations on one box, for a whole bound; about a second or two
_CALL_WORK = 500  # what a call of NumPy costs, in boxes


class SlopeBound(NamedTuple):
    """``slope`` bounds the Jacobian's 2-norm wherever each species is between 0 and its ``top``."""

    slope: float
    top: Floats


def _hull(*values: Floats) -> Interval:
    stacked = np.stack(np.broadcast_arrays(*values))
    return stacked.min(axis=0), stacked.max(axis=0)


def _magnitude(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _undefined_where(undefined: np.ndarray, found: Interval) -> Interval:
    return np.where(undefined, np.nan, found[0]), np.where(undefined, np.nan, found[1])


def _wave(function: np.ufunc, peak: float, a: Interval) -> Interval:
    """sin or cos, which is 1 at ``peak`` and −1 half a turn on."""

    def passes(angle: float) -> np.ndarray:
        first, last = ((end - angle) / (2 * math.pi) for end in a)
        margin = _SLACK * (1 + abs(first) + abs(last))
        return np.floor(last + margin) >= first - margin

    low, high = _hull(function(a[0]), function(a[1]))
    return np.where(passes(peak + math.pi), -1.0, low), np.where(passes(peak), 1.0, high)


def _power(a: Interval, b: Interval) -> Interval:
    corners = _hull(*(base**exponent for base in a for exponent in b))
    whole = (b[0] == b[1]) & (b[0] == np.floor(b[0]))
    through_zero = (a[0] < 0) & (a[1] >= 0)
    low = np.where(through_zero, np.minimum(corners[0], 0), corners[0])
    return _undefined_where((a[0] < 0) & (~whole | (through_zero & (b[0] < 0))), (low, corners[1]))


def _enclose(operation: int, arguments: Sequence[Interval]) -> Interval:
    a, b = arguments[0], arguments[-1]
    match operation:
        case plan.ADD:
            return a[0] + b[0], a[1] + b[1]
        case plan.SUBTRACT:
            return a[0] - b[1], a[1] - b[0]
        case plan.NEGATE:
            return -a[1], -a[0]
        case plan.MULTIPLY if a is b:
            low, high = _magnitude(a)
            return low * low, high * high
        case plan.MULTIPLY:
            return _hull(*(x * y for x in a for y in b))
        case plan.DIVIDE:
            return _undefined_where((b[0] <= 0) & (b[1] >= 0), _hull(*(x / y for x in a for y in b)))
        case plan.POWER:
            return _power(a, b)
        case plan.ABS:
            return _magnitude(a)
        case plan.SIN:
            return _wave(np.sin, math.pi / 2, a)
        case plan.COS:
            return _wave(np.cos, 0.0, a)
        case plan.MIN:
            return np.minimum(a[0], b[0]), np.minimum(a[1], b[1])
        case plan.MAX:
            return np.maximum(a[0], b[0]), np.maximum(a[1], b[1])
        case plan.LESS:  # the only comparison that derivatives use
            return np.where(a[1] < b[0], 1.0, 0.0), np.where(a[0] >= b[1], 0.0, 1.0)
        case plan.WHERE:
            true, false, yes = (a[0] > 0) | (a[1] < 0), (a[0] == 0) & (a[1] == 0), arguments[1]
            both = _hull(*yes, *b)
            low, high = (np.where(true, yes[k], np.where(false, b[k], both[k])) for k in range(2))
            return low, high
    return _RISING[operation](a[0]), _RISING[operation](a[1])


class _Search:
    """Maxima of a graph's nodes over boxes of states, within one budget of work."""

    def __init__(self, graph: Graph, parameters: Sequence[float]) -> None:
        self.graph, self.work = graph, 0.0
        fixed = graph.evaluate((i for i, varies in enumerate(graph.varies) if not varies), parameters)
        self.fixed = {index: (np.array([value]), np.array([value])) for index, value in fixed.items()}

    def over(self, roots: Sequence[int]) -> Callable[[Floats, Floats], Floats]:
        """A function from boxes, each box × species, to the ends of the roots: root × end × box."""
        order = [index for index in self.graph.needed(roots) if self.graph.varies[index]]

        def enclose(low: Floats, high: Floats) -> Floats:
            self.work += (len(order) + len(roots)) * (len(low) + _CALL_WORK)
            found = dict(self.fixed)
            for index in order:
                operation, arguments, position = self.graph.nodes[index]
                if operation == STATE:
                    found[index] = low[:, int(position)], high[:, int(position)]
                    continue
                least, most = _enclose(operation, [found[argument] for argument in arguments])
                found[index] = least - _SLACK * abs(least), most + _SLACK * abs(most)
            return np.array([[np.broadcast_to(end, len(low)) for end in found[root]] for root in roots])

        return enclose

    def maximum(
        self, bound: Callable[[Floats, Floats], Floats], top: Floats, enough: float, tolerance: float
    ) -> float:
        """A number that a function never exceeds in [0, top], given a ``bound`` on it over any box.

        The boxes with the highest bounds are halved, until those are below ``enough`` or near a value met.
        """
        low, high = np.zeros((1, len(top))), top[None]
        waiting = np.empty((0, 2 * len(top) + 1))  # each row is a box's bound, then its two corners
        met, settled, ceiling = 0.0, 0.0, math.inf
        for _ in range(_ROUNDS):
            if self.work > _MOST_WORK:
                break
            middle = (low + high) / 2
            found = np.nan_to_num(
                bound(np.vstack([low, middle]), np.vstack([high, middle])), nan=np.inf, posinf=np.inf
            )
            met = max(met, found[len(low) :].max())
            if met == math.inf:
                return math.inf
            boxes = np.vstack([waiting, np.column_stack([found[: len(low)], low, high])])
            done = boxes[:, 0] <= max(enough, met * (1 + tolerance))
            settled, boxes = max(settled, boxes[done, 0].max(initial=0)), boxes[~done]
            ceiling = max(settled, boxes[:, 0].max(initial=0))
            if not len(boxes):
                break
            boxes = boxes[np.argsort(-boxes[:, 0], kind="stable")]
            waiting, (low, high) = boxes[_SPLITS:], np.hsplit(boxes[:_SPLITS, 1:], 2)
            widest = np.arange(len(top)) == ((high - low) / top).argmax(axis=1)[:, None]
            middle = (low + high) / 2
            low, high = (
                np.vstack([low, np.where(widest, middle, low)]),
                np.vstack([np.where(widest, middle, high), high]),
            )
        return float(ceiling)


def _can_jump(graph: Graph, roots: Sequence[int]) -> bool:
    """Whether the state decides a comparison or a `where`. No slope bounds the differences across a jump."""
    nodes = ((index, graph.nodes[index]) for index in graph.needed(roots))
    return any(
        graph.varies[index]
        if operation in COMPARISONS
        else operation == plan.WHERE and graph.varies[arguments[0]]
        for index, (operation, arguments, _) in nodes
    )


def _kept_box(search: _Search, roots: Sequence[int], top: Floats) -> Floats | None:
    """The top of a box that the map never leaves, at least as high as that given."""
    enclosures = [search.over([root]) for root in roots]

    def highest(species: int) -> float:
        return search.maximum(lambda *box: enclosures[species](*box)[0].max(axis=0), top, top[species], 1e-2)

    for turn in range(_ENLARGEMENTS):
        reached = np.array([highest(species) for species in range(len(roots))])
        if (reached <= top).all():
            return top
        if not np.isfinite(reached).all():
            break
        top = np.where(reached > top, reached * (1 + 0.02 * 2**turn), top)
    return None


def slope_bound(compiled: Compiled, parameters: Sequence[float], domain_top: Floats) -> SlopeBound | None:
    """None if the map may jump, keeps no box that was found, or has no bounded slope there."""
    graph, species = compiled.graph, len(compiled.roots)
    if _can_jump(graph, compiled.roots):
        return None
    search = _Search(graph, parameters)
    slopes = search.over(compiled.slopes)

    def norm(low: Floats, high: Floats) -> Floats:
        """No matrix has a larger 2-norm than that of the bounds on its entries' sizes."""
        sizes = abs(slopes(low, high)).max(axis=1).T.reshape(-1, species, species)
        if species == 1:
            return sizes[:, 0, 0]
        finite = np.isfinite(sizes).all(axis=(1, 2))
        sizes[~finite] = 0
        search.work += 10 * sizes.size
        return np.where(finite, np.linalg.norm(sizes, 2, axis=(1, 2)) * (1 + 100 * _SLACK), np.inf)

    with np.errstate(all="ignore"):
        top = _kept_box(search, compiled.roots, domain_top)
        if top is None:
            return None
        slope = search.maximum(norm, top, 0.0, 1e-6 if species == 1 else 1e-2)
    return SlopeBound(slope, top) if math.isfinite(slope) else None
