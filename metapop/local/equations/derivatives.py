"""Exact Jacobians, by carrying each node's partial derivatives forward through the graph."""

from __future__ import annotations

from collections.abc import Sequence

from metapop._kernels import plan
from metapop.local.equations.graph import COMPARISONS, STATE, Graph

#: Functions whose slope can be infinite where their value is finite, as that of sqrt is at 0.
_STEEP = (plan.SQRT, plan.POWER, plan.LOG)


class _Rules:
    """The chain rule for each operation. A derivative that is 0 everywhere leaves no terms behind."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.make, self.zero = graph, graph.make, graph.zero
        self.steep: set[int] = set()

    def plus(self, a: int, b: int) -> int:
        return b if a == self.zero else a if b == self.zero else self.make(plan.ADD, a, b)

    def minus(self, a: int, b: int) -> int:
        if b == self.zero:
            return a
        return self.make(plan.NEGATE, b) if a == self.zero else self.make(plan.SUBTRACT, a, b)

    def times(self, a: int, b: int, *, b_is_steep: bool = False) -> int:
        """a·b. If b can be infinite, it is 0 wherever a is, so that x·sqrt(x) has slope 0 at 0."""
        if self.zero in (a, b):
            return self.zero
        product = self.make(plan.MULTIPLY, a, b)
        return self.make(plan.WHERE, a, product, self.zero) if b_is_steep else product

    def either(self, condition: int, a: int, b: int) -> int:
        return a if a == b else self.make(plan.WHERE, condition, a, b)

    def derivative(self, index: int, slopes: list[int]) -> int:
        """Of a node, given those of its arguments."""
        operation, arguments, _ = self.graph.nodes[index]
        make, one = self.make, self.graph.one
        (a, b), (da, db) = (arguments[0], arguments[-1]), (slopes[0], slopes[-1])
        match operation:
            case plan.ADD:
                return self.plus(da, db)
            case plan.SUBTRACT:
                return self.minus(da, db)
            case plan.NEGATE:
                return self.minus(self.zero, da)
            case plan.MULTIPLY:
                return self.plus(
                    self.times(b, da, b_is_steep=a in self.steep),
                    self.times(a, db, b_is_steep=b in self.steep),
                )
            case plan.DIVIDE:
                return make(plan.DIVIDE, self.minus(da, self.times(index, db, b_is_steep=b in self.steep)), b)
            case plan.POWER:
                by_base = self.times(b, make(plan.POWER, a, make(plan.SUBTRACT, b, one)), b_is_steep=True)
                by_exponent = self.times(index, make(plan.LOG, a), b_is_steep=True)
                return self.plus(self.times(da, by_base, b_is_steep=True), self.times(db, by_exponent))
            case plan.SQRT:
                return self.times(da, make(plan.DIVIDE, self.graph.number(0.5), index), b_is_steep=True)
            case plan.EXP:
                return self.times(index, da)
            case plan.EXPM1:
                return self.times(make(plan.EXP, a), da)
            case plan.LOG:
                return make(plan.DIVIDE, da, a)
            case plan.SIN:
                return self.times(make(plan.COS, a), da)
            case plan.COS:
                return self.minus(self.zero, self.times(make(plan.SIN, a), da))
            case plan.TANH:
                return self.times(self.minus(one, make(plan.MULTIPLY, index, index)), da)
            case plan.ABS:
                return self.either(make(plan.LESS, a, self.zero), self.minus(self.zero, da), da)
            case plan.MIN:
                return self.either(make(plan.LESS, b, a), db, da)
            case plan.MAX:
                return self.either(make(plan.LESS, a, b), db, da)
        return self.either(a, slopes[1], slopes[2])  # WHERE


def jacobian(graph: Graph, roots: Sequence[int]) -> list[int]:
    """The nodes of ∂fᵢ/∂xⱼ, row by row, for as many species as there are roots."""
    rules = _Rules(graph)
    partials: dict[int, dict[int, int]] = {}  # of each node, by the species that it depends on
    for index in graph.needed(roots):
        operation, arguments, position = graph.nodes[index]
        partials[index] = {int(position): graph.one} if operation == STATE else {}
        if operation in COMPARISONS or not graph.varies[index]:
            continue
        if operation in _STEEP or rules.steep.intersection(arguments):
            rules.steep.add(index)
        known = [partials[argument] for argument in arguments]
        for species in sorted(set().union(*known)):
            slope = rules.derivative(index, [own.get(species, graph.zero) for own in known])
            if slope != graph.zero:
                partials[index][species] = slope
    return [partials[root].get(species, graph.zero) for root in roots for species in range(len(roots))]


def clipped(graph: Graph, roots: Sequence[int], slopes: Sequence[int]) -> list[int]:
    """The Jacobian of max(0, f), from that of f."""
    rules, species = _Rules(graph), len(roots)
    below = [graph.make(plan.LESS, root, graph.zero) for root in roots]
    return [rules.either(below[at // species], graph.zero, slope) for at, slope in enumerate(slopes)]
