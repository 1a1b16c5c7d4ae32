"""Expressions as a graph in which each distinct one is stored once, after those that it is made from.

Nothing here regroups a sum or a product, so an equation rounds as it is written.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from metapop._core import checks
from metapop._kernels import machine, plan
from metapop.local.equations import syntax
from metapop.local.interface import Parameter

#: Leaves. An INPUT is a parameter that the kernels may rewrite, so nothing is computed from it in advance.
NUMBER, STATE, PARAMETER, INPUT = -1, -2, -3, -4
COMMUTATIVE = (plan.ADD, plan.MULTIPLY)
COMPARISONS = (plan.LESS, plan.AT_MOST, plan.EQUALS)
MOST_NODES = 100_000
_PAD = 8  # the kernels' widest vector
_LARGEST_WHOLE_POWER = 64  # up to here, by multiplying
_OPERATIONS = {
    **{"+": plan.ADD, "-": plan.SUBTRACT, "*": plan.MULTIPLY, "/": plan.DIVIDE, "^": plan.POWER},
    **{"<": plan.LESS, "<=": plan.AT_MOST, "==": plan.EQUALS},
    **{name: getattr(plan, name.upper()) for name in syntax.FUNCTIONS},
}


class Node(NamedTuple):
    """An operation of the kernels on earlier nodes; or a leaf, whose ``value`` is its number or position."""

    operation: int
    arguments: tuple[int, ...] = ()
    value: float = 0.0


def apply(operation: int, *arguments: Parameter) -> Parameter:
    """One operation on numbers or rows, with the kernels' own bits."""
    lengths = [len(row) for row in arguments if isinstance(row, np.ndarray)]
    count = max(lengths, default=1)
    out = np.empty(-(-count // _PAD) * _PAD)
    operands = np.ones((4, len(out) + _PAD))
    for row, argument in zip(operands, arguments, strict=False):
        row[:count] = argument
    machine.apply(operation, operands, out)
    return out[:count] if lengths else float(out[0])


class Graph:
    """A growing list of nodes, each known by its position.

    ``varies`` says of each whether it can change from step to step. The others are computed once.
    """

    def __init__(self, most: int = MOST_NODES) -> None:
        self.nodes: list[Node] = []
        self.varies: list[bool] = []
        self._known: dict[object, int] = {}
        self._most = most
        self.zero, self.one = self.number(0.0), self.number(1.0)

    def _stored(self, node: Node, key: object, varies: bool) -> int:
        if key not in self._known:
            if len(self.nodes) >= self._most:
                raise ValueError(
                    f"the equations and their derivatives must need at most {self._most:,} operations: "
                    "use fewer species or shorter equations"
                )
            self._known[key] = len(self.nodes)
            self.nodes.append(node)
            self.varies.append(varies)
        return self._known[key]

    def number(self, value: float) -> int:
        return self._stored(Node(NUMBER, (), value), value.hex(), False)  # the text tells −0 from 0

    def leaf(self, kind: int, position: int) -> int:
        node = Node(kind, (), position)
        return self._stored(node, node, kind != PARAMETER)

    def constant(self, index: int) -> float | None:
        node = self.nodes[index]
        return node.value if node.operation == NUMBER else None

    def make(self, operation: int, *arguments: int) -> int:
        """The node of an operation, with constants folded and factors of 1 dropped."""
        if all(self.nodes[index].operation == NUMBER for index in arguments):
            return self.number(float(apply(operation, *(self.nodes[index].value for index in arguments))))
        first, last = arguments[0], arguments[-1]
        if operation in (plan.MULTIPLY, plan.DIVIDE) and last == self.one:
            return first
        if operation == plan.MULTIPLY and first == self.one:
            return last
        if operation == plan.NEGATE and self.nodes[first].operation == plan.NEGATE:
            return self.nodes[first].arguments[0]
        if operation == plan.WHERE and (condition := self.constant(first)) is not None:
            return arguments[1] if condition else last
        if operation == plan.POWER and (exponent := self.constant(last)) is not None:
            if exponent == 0.5:
                return self.make(plan.SQRT, first)
            if exponent.is_integer() and abs(exponent) <= _LARGEST_WHOLE_POWER:
                return self._whole_power(first, int(exponent))
        node = Node(operation, tuple(sorted(arguments)) if operation in COMMUTATIVE else arguments)
        return self._stored(node, node, any(self.varies[index] for index in arguments))

    def _whole_power(self, base: int, exponent: int) -> int:
        if exponent <= 0:
            return (
                self.make(plan.DIVIDE, self.one, self._whole_power(base, -exponent)) if exponent else self.one
            )
        half = self._whole_power(base, exponent // 2)
        square = self.make(plan.MULTIPLY, half, half)
        return self.make(plan.MULTIPLY, square, base) if exponent % 2 else square

    def combine(self, operation: int, terms: Sequence[int]) -> int:
        """The sum, product, least or greatest of some nodes, from the left; 0 if there are none."""
        return functools.reduce(functools.partial(self.make, operation), terms) if terms else self.zero

    def needed(self, roots: Iterable[int]) -> list[int]:
        """The nodes that these are made from, themselves included, in order."""
        found = set(roots)
        for index in range(max(found, default=-1), -1, -1):
            if index in found:
                found.update(self.nodes[index].arguments)
        return sorted(found)

    def evaluate(self, order: Iterable[int], parameters: Sequence[Parameter]) -> dict[int, Parameter]:
        """The values of nodes that do not vary, in an order such as `needed` gives."""
        values: dict[int, Parameter] = {}
        for index in order:
            operation, arguments, value = self.nodes[index]
            if arguments:
                values[index] = apply(operation, *(values[argument] for argument in arguments))
            else:
                values[index] = value if operation == NUMBER else parameters[int(value)]
        return values

    def read(self, source: syntax.Source, names: Mapping[str, int]) -> int:
        """The node of an equation, given those of the names that it may use."""
        stack: list[int] = []
        for term in syntax.parse(source):
            if term.kind == "number":
                stack.append(self.number(float(term.text)))
            elif term.kind == "operation":
                stack.append(self._operate(term.text, syntax.pop_arguments(stack, term)))
            elif term.text in names or term.text == "pi":
                stack.append(names[term.text] if term.text in names else self.number(math.pi))
            else:
                raise source.error(term.place, _unknown(term.text, list(names)))
        return stack[0]

    def _operate(self, text: str, arguments: list[int]) -> int:
        if text == "-" and len(arguments) == 1:
            return self.make(plan.NEGATE, *arguments)
        if text in (">", ">="):
            return self.make(_OPERATIONS[text.replace(">", "<")], *reversed(arguments))
        if text == "!=":
            return self.make(plan.SUBTRACT, self.one, self.make(plan.EQUALS, *arguments))
        if text in ("min", "max"):
            return self.combine(_OPERATIONS[text], arguments)
        return self.make(_OPERATIONS[text], *arguments)


def _unknown(name: str, known: list[str]) -> str:
    if name in syntax.FUNCTIONS:
        return f"{name} is a function; write {name}(…)"
    if name == "e":
        return "unknown name 'e'. Write exp(…) for its powers, or give it a value."
    same_letters = [other for other in known if other.lower() == name.lower()]
    hint = checks.suggestion(same_letters[0] if same_letters else name, known)
    return (
        f"unknown name {checks.brief(name)}.{hint} Known so far: {checks.brief(', '.join(known))}. "
        "A parameter needs a value."
    )
