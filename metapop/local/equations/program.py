"""Turning a graph into instructions for the kernels' register machine.

Whatever depends on parameters alone is computed beforehand, and reaches the kernels in a slot of its own.
It can then differ by patch and by lane, like any parameter.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence

from metapop._kernels import plan
from metapop._kernels.plan import ADD, DIVIDE, EXP, MULTIPLY, SUBTRACT
from metapop.local.equations import derivatives
from metapop.local.equations.graph import COMMUTATIVE, INPUT, PARAMETER, STATE, Graph
from metapop.local.interface import Parameter

#: An operation and the patterns of its arguments; None matches any node, which becomes an operand.
Pattern = tuple["int | Pattern | None", ...]

_PRODUCT, _DIFFERENCE = (MULTIPLY, None, None), (SUBTRACT, None, None)
#: Instructions that do several operations in one pass over memory, the most rewarding first.
_COMPOUND: dict[int, Pattern] = {
    plan.TIMES_EXP_OF_SCALED_DIFFERENCE: (MULTIPLY, None, (EXP, (MULTIPLY, None, _DIFFERENCE))),
    plan.TIMES_EXP_OF_PRODUCT: (MULTIPLY, None, (EXP, _PRODUCT)),
    plan.TIMES_EXP: (MULTIPLY, None, (EXP, None)),
    plan.PRODUCT_TIMES_DIFFERENCE: (MULTIPLY, _PRODUCT, _DIFFERENCE),
    plan.TIMES_DIFFERENCE: (MULTIPLY, None, _DIFFERENCE),
    plan.TRIPLE_PRODUCT: (MULTIPLY, _PRODUCT, None),
    plan.SUM_OF_PRODUCTS: (ADD, _PRODUCT, _PRODUCT),
    plan.PLUS_PRODUCT: (ADD, None, _PRODUCT),
    plan.DIFFERENCE_OF_PRODUCTS: (SUBTRACT, _PRODUCT, _PRODUCT),
    plan.MINUS_PRODUCT: (SUBTRACT, None, _PRODUCT),
    plan.OVER_LINEAR: (DIVIDE, None, (ADD, None, _PRODUCT)),
}
#: Operations that can make NaN of finite numbers.
_PARTIAL = (DIVIDE, plan.POWER, plan.SQRT, plan.LOG)


class _Selection:
    """The instructions that compute some roots: for each node that gets one, its operation and operands."""

    def __init__(self, graph: Graph, roots: Sequence[int]) -> None:
        self.graph, self.roots = graph, roots
        computed = [i for i in graph.needed(roots) if graph.varies[i] and graph.nodes[i].arguments]
        self.uses = Counter(roots) + Counter(a for i in computed for a in graph.nodes[i].arguments)
        self.partial = any(self._can_fail(index) for index in computed)
        chosen: dict[int, tuple[int, Sequence[int]]] = {}
        self.read = set(roots)
        for index in reversed(computed):
            if index in self.read:
                chosen[index] = self._best(index)
                self.read.update(chosen[index][1])
        self.steps = dict(reversed(chosen.items()))

    def _can_fail(self, index: int) -> bool:
        operation, arguments, _ = self.graph.nodes[index]
        return operation in _PARTIAL and not (operation == DIVIDE and self.graph.constant(arguments[1]))

    def _best(self, index: int) -> tuple[int, Sequence[int]]:
        for operation, pattern in _COMPOUND.items():
            if operands := self._match(pattern, index):
                return operation, operands
        return self.graph.nodes[index][:2]

    def _match(self, pattern: Pattern, index: int) -> list[int]:
        """The operands with which a node fits a pattern, or none."""
        operation, arguments, _ = self.graph.nodes[index]
        if operation != pattern[0]:
            return []
        for order in (arguments, arguments[::-1]) if operation in COMMUTATIVE else (arguments,):
            parts = [self._operands(inner, node) for inner, node in zip(pattern[1:], order, strict=True)]
            if all(parts):
                return [operand for part in parts for operand in part]
        return []

    def _operands(self, pattern: int | Pattern | None, index: int) -> list[int]:
        if not isinstance(pattern, tuple):
            return [index]
        absorbable = self.graph.varies[index] and self.uses[index] == 1
        return self._match(pattern, index) if absorbable else []

    def program(self, places: dict[int, int], species: int, slots: int) -> plan.Program:
        """Give out registers, and write the instructions. The first roots, one a species, are clipped."""
        outputs = defaultdict(list)
        for row, root in enumerate(self.roots):
            outputs[root].append(row)
        last_use = {operand: index for index, (_, operands) in self.steps.items() for operand in operands}
        places, first_register, registers = dict(places), species + slots, 0
        free: list[int] = []
        rows: list[list[int]] = []

        def emit(operation: int, target: int, operands: Sequence[int]) -> None:
            """A negative target is ~(an output's row), as outputs are numbered once registers are counted."""
            read = [places[operand] for operand in operands]
            rows.append([operation, -species <= target < 0, target, *read, *[0] * (4 - len(read))])

        for index in [*(root for root in outputs if root not in self.steps), *self.steps]:
            if index in self.steps:
                operation, operands = self.steps[index]
                free += sorted({places[o] for o in operands if o in self.steps and last_use[o] == index})
                if self.uses[index] == 1 and index in outputs:
                    emit(operation, ~outputs[index][0], operands)
                    continue
                if not free:
                    free.append(first_register + registers)
                    registers += 1
                places[index] = free.pop()
                emit(operation, places[index], operands)
            for row in outputs.get(index, ()):
                emit(plan.COPY, ~row, [index])
        for instruction in rows:
            if instruction[2] < 0:
                instruction[2] = first_register + registers + ~instruction[2]
        return plan.Program(rows, species, slots, registers, len(self.roots), self.partial)


class Compiled:
    """The programs of a map, whatever the values of its parameters.

    Parameters
    ----------
    roots : sequence of int
        The nodes of the outputs.
    species, given : int
        How many states there are, and how many parameters and inputs.
    differentiate : bool
        Whether the outputs are the next state, whose Jacobian is then compiled too.
    slopes : sequence of int, optional
        The nodes of that Jacobian, if it is not to be derived.
    """

    def __init__(
        self,
        graph: Graph,
        roots: Sequence[int],
        species: int,
        given: int,
        *,
        differentiate: bool = True,
        slopes: Sequence[int] = (),
    ) -> None:
        self.graph, self.roots, self.slopes = graph, roots, []
        selections = [_Selection(graph, roots)]
        if differentiate:
            self.slopes = derivatives.clipped(graph, roots, slopes or derivatives.jacobian(graph, roots))
            selections.append(_Selection(graph, [*roots, *self.slopes]))
        places: dict[int, int] = {}
        self._derived: list[int] = []
        for index in sorted(set().union(*(selection.read for selection in selections))):
            operation, _, position = graph.nodes[index]
            if operation in (STATE, PARAMETER, INPUT):
                places[index] = int(position) + (0 if operation == STATE else species)
            elif not graph.varies[index]:
                places[index] = species + given + len(self._derived)
                self._derived.append(index)
        self._order = graph.needed(self._derived)
        #: The slots, beyond those given, that the map itself reads; the others serve only its Jacobian.
        self.value_slots = [given + at for at, i in enumerate(self._derived) if i in selections[0].read]
        self.programs = [each.program(places, species, given + len(self._derived)) for each in selections]

    def slots(self, given: Sequence[Parameter]) -> list[Parameter]:
        """The parameters and inputs, then what is computed from them."""
        values = self.graph.evaluate(self._order, given)
        return [*given, *(values[index] for index in self._derived)]

    def attach(self, made: plan.Plan, phase: int) -> None:
        made.set_programs(phase, self.programs[0], self.programs[1] if self.slopes else None)
